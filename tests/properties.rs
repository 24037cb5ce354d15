//! Runs the checks in `support/` on random input from a fixed seed.
//!
//! Set `PROPTEST_CASES` to try more than 256 cases of each.

mod support;

use std::ops::Range;

use impel::Engine;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use support::programs::Operation;
use support::{calculus, checks, edits, events, lists, masks, models, scripts, text};

/// The pieces that random text is made of, to be read as formulas.
#[rustfmt::skip]
const FORMULA_PIECES: &[&str] = &[
    "x", "y", "f", "A", "1", "2.5", "1e", "0x", "pi", "if", "sin", "POINT", "format", "date", "len",
    "true", "not ", " and ", "(", ")", "(", ")", "[", "]", "{", "}", "{{", "}}", "'''", "\"", "'",
    "`", "\\", ",", ",", ";", "\n", "\r", ".", "=", "=", ":=", "+", "-", "*", "^", "**", "&", "<",
    "?", ":", "~", "#", "/*", " ", "é", "−", "cm", "use ", "x = 1;", "f(x) = ", "A { ", ".X",
    "diff(", "der(x)", ", x)", "\"N2\"", "..", " for x in ", " if ", "sum(", "1..3", "when ", "stop",
];

/// The pieces that random text is made of, to be read as scripts.
#[rustfmt::skip]
const SCRIPT_PIECES: &[&str] = &[
    "x", "a", "T", "1", "0.5", "\"s\"", "\"", "null", "true", "this", "super", ".f", "(", ")",
    "(x)", "[", "]", "[1]", "{", "}", "{}", ";", ";", ",", "=", "+", "-", "/", "<", "==", "&&", "!",
    ":", "~", "/*", " def ", " if ", " else ", " while ", " for ", " return ", " break ", " try ",
    " catch ", " finally ", " throw ", " new ", " int ", " is ", " as ", " class ", " extends ",
    " const ", "strsub", "max",
];

/// The pieces that random text is made of, to be read as trees.
#[rustfmt::skip]
const TREE_PIECES: &[&str] = &[
    "a", "b", "f", "1", "2.px", "#F", "void", "'t'", "\"${a}\"", "\"", "`", "${", "a: ", "b: ",
    "@c: ", "f: (a)", "@", ".", ".1", "(", ")", "(a)", "()", "[", "]", "{", "}", "{a: 1}", "[1, b]",
    "{(a)}", ", ", "; ", "\n", " + ", " * ", " / ", " | ", " ? ", " & ", " != ", " ~ ", " @ ", "!",
    "-", "//", "é", "a: 2; ", "b: (a",
];

/// The characters that have a meaning in a mask, as a regular expression for up to eight of them.
const MASK: &str = "[0#.,;%Ee+'\"\\\\NFGXDCRByMdHhmsfFtK19 ]{0,8}";

fn config() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 2000,
        ..Config::default()
    }
}

/// Makes strings of bytes, from which a check draws its choices.
fn random_bytes(length: Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    vec(any::<u8>(), length)
}

/// Makes texts that each consist of fewer than `limit` pieces.
fn random_text(pieces: &'static [&'static str], limit: usize) -> impl Strategy<Value = String> {
    vec(prop::sample::select(pieces), 1..limit).prop_map(|pieces| pieces.concat())
}

/// Makes numbers of any size, numbers of everyday size, and whole numbers.
fn random_number() -> impl Strategy<Value = f64> {
    prop_oneof![any::<f64>(), -1e4..1e4, (0.0..1e20).prop_map(f64::floor)]
}

proptest! {
    // Each case is a model of hundreds of formulas, or a run of hundreds of steps.
    #![proptest_config(Config { cases: config().cases / 4, ..config() })]

    #[test]
    fn lists_agree_with_their_formulas_written_out(bytes in random_bytes(300..1500)) {
        lists::lists_agree(&bytes);
    }

    #[test]
    fn runs_with_events_agree(bytes in random_bytes(100..400)) {
        events::runs_agree(&bytes);
    }

    #[test]
    fn damaged_states_are_safe(bytes in random_bytes(100..400)) {
        events::damaged_states_are_safe(&bytes);
    }

    #[test]
    fn sorted_thresholds_fire_as_others_do(bytes in random_bytes(100..250)) {
        events::thresholds_agree(&bytes);
    }

    #[test]
    fn no_crossing_is_missed(bytes in random_bytes(16..17)) {
        events::no_crossing_is_missed(&bytes);
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn the_folder_and_the_engines_agree(bytes in random_bytes(200..1200)) {
        checks::engines_agree(&bytes);
    }

    #[test]
    fn an_edited_model_equals_a_fresh_one(bytes in random_bytes(400..1200)) {
        edits::edits_match_a_fresh_model(&bytes);
    }

    #[test]
    fn derivatives_match_finite_differences(programs in vec(random_bytes(200..600), 3)) {
        for bytes in &programs {
            calculus::derivatives_match_differences(bytes);
        }
    }

    #[test]
    fn simulations_agree(bytes in random_bytes(200..800)) {
        calculus::simulations_agree(&bytes);
    }

    #[test]
    fn random_scripts_agree(bytes in random_bytes(200..800)) {
        scripts::random_scripts_agree(&bytes);
    }

    #[test]
    fn any_script_is_safe(sources in vec(random_text(SCRIPT_PIECES, 8), 20)) {
        for source in sources {
            scripts::any_script_is_safe(&(source + ";"));
        }
    }

    #[test]
    fn any_tree_is_safe(sources in vec(random_text(TREE_PIECES, 10), 40)) {
        for source in &sources {
            text::any_tree_is_safe(source);
        }
    }

    #[test]
    #[cfg(feature = "cli")]
    fn tables_are_safe_and_read_rightly(
        bytes in random_bytes(80..81),
        data in "[ab12,;.\"\n\r \t]{0,30}",
    ) {
        support::tables::dialects_are_read_rightly(&bytes);
        support::tables::any_table_is_safe(data.as_bytes());
    }

    #[test]
    fn any_mask_is_safe(number in random_number(), mask in MASK) {
        masks::any_mask_is_safe(number, &mask);
    }

    #[test]
    fn any_text_is_safe(sources in vec(random_text(FORMULA_PIECES, 12), 20)) {
        for source in &sources {
            text::any_text_is_safe(source);
        }
    }
}

/// Guards against a generator that makes nothing of interest, for which the checks would hold too.
#[test]
fn many_random_derivatives_can_be_measured_and_many_random_scripts_end() {
    let mut derivatives = 0;
    let mut calls = 0;
    for seed in 0..100 {
        let bytes = support::programs::seeded_bytes(seed, 400);
        derivatives += calculus::derivatives_match_differences(&bytes);
        calls += scripts::random_scripts_agree(&bytes);
    }
    assert!(derivatives > 30, "{derivatives} derivatives");
    assert!(calls > 60, "{calls} calls");
}

#[test]
fn only_a_singular_operation_excuses_a_derivative_that_is_not_finite() {
    let mut model = models::model(Engine::Interp, "x = 0.25");
    for (pattern, operand, wanted) in [
        ("sqrt($N)", "x", false),
        ("abs($N)", "(x - x)", false),
        ("normalize($V)", "[x, 1]", false),
        ("sqrt($N)", "(x - x)", true),
        ("cbrt($N)", "(x - x)", true),
        ("log($N)", "(-x)", true),
        ("(-2) ^ $N", "ceil(x)", true),
        ("normalize($V)", "[x - x, 0]", true),
    ] {
        let operands = vec![operand.to_owned()];
        let operation = Operation { pattern, operands };
        let found = calculus::is_singular(&mut model, &operation);
        assert_eq!(found, wanted, "{}", operation.text());
    }
}

#[test]
fn inputs_that_the_fuzzer_found_are_safe() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/regressions");
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let bytes = std::fs::read(&path).unwrap();
        let source = String::from_utf8_lossy(&bytes);
        match path.extension().unwrap().to_str().unwrap() {
            "impel" => text::any_text_is_safe(&source),
            "imp" => scripts::any_script_is_safe(&source),
            "tree" => text::any_tree_is_safe(&source),
            "programs" => checks::engines_agree(&bytes),
            "edits" => edits::edits_match_a_fresh_model(&bytes),
            "simulations" => calculus::simulations_agree(&bytes),
            "lists" => lists::lists_agree(&bytes),
            "events" => {
                events::runs_agree(&bytes);
                events::damaged_states_are_safe(&bytes);
                events::thresholds_agree(&bytes);
                events::no_crossing_is_missed(&bytes);
            }
            "scripts" => _ = scripts::random_scripts_agree(&bytes),
            #[cfg(feature = "cli")]
            "csv" => support::tables::any_table_is_safe(&bytes),
            other => assert!(other == "csv", "no check reads {}", path.display()),
        }
    }
}

#[test]
fn every_operation_on_columns_takes_every_kind_of_operand() {
    support::lanes::every_operation_takes_every_operand_under_any_pressure();
}
