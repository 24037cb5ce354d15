//! Random simulations on every engine, and in an ensemble.
#![no_main]

#[allow(dead_code)]
#[path = "../../tests/support/mod.rs"]
mod support;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| support::calculus::simulations_agree(bytes));
