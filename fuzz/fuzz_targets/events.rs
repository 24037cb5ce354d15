//! Compares random runs with events and adaptive methods across engines, halts and saved states.
#![no_main]

#[allow(dead_code)]
#[path = "../../tests/support/mod.rs"]
mod support;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    support::events::runs_agree(bytes);
    support::events::damaged_states_are_safe(bytes);
    support::events::thresholds_agree(bytes);
    support::events::no_crossing_is_missed(bytes);
});
