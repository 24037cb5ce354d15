//! Any text through the parser and the checker, then native code against the interpreter.
#![no_main]

#[allow(dead_code)]
#[path = "../../tests/support/mod.rs"]
mod support;

libfuzzer_sys::fuzz_target!(|text: &str| support::checks::any_text_is_safe(text));
