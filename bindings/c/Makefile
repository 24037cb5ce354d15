# make install PREFIX=...   the libraries, the headers, and the files for pkg-config and CMake
# make check                the tests and the examples, against such an installation
# make header               include/impel.h, after a change to src/

PREFIX ?= /usr/local
PROFILE ?= release
CARGO_TARGET_DIR ?= $(abspath ../target)
export CARGO_TARGET_DIR

BUILT := $(CARGO_TARGET_DIR)/$(if $(filter dev,$(PROFILE)),debug,$(PROFILE))
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' ../Cargo.toml)
ROOT = $(DESTDIR)$(PREFIX)

.PHONY: build install check header

build:
	cargo build --locked --profile $(PROFILE)

install: build
	install -d "$(ROOT)/include" "$(ROOT)/lib/pkgconfig" "$(ROOT)/lib/cmake/impel"
	install -m 644 include/impel.h include/impel.hpp "$(ROOT)/include/"
	install -m 644 "$(BUILT)/libimpel_c.a" "$(ROOT)/lib/libimpel.a"
	install -m 755 "$(BUILT)/libimpel_c.so" "$(ROOT)/lib/libimpel.so"
	sed -e 's|@PREFIX@|$(abspath $(PREFIX))|' -e 's|@VERSION@|$(VERSION)|' impel.pc.in > "$(ROOT)/lib/pkgconfig/impel.pc"
	install -m 644 cmake/impelConfig.cmake "$(ROOT)/lib/cmake/impel/"
	sed -e 's|@VERSION@|$(VERSION)|' cmake/impelConfigVersion.cmake.in > "$(ROOT)/lib/cmake/impel/impelConfigVersion.cmake"

check:
	cargo test --locked --profile $(PROFILE)
	$(MAKE) install PREFIX="$(CARGO_TARGET_DIR)/installed-c"
	tests/run "$(CARGO_TARGET_DIR)/installed-c"

header:
	WRITE_HEADER=1 cargo test --locked --test header
