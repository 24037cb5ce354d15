//! Prints a digest of all the values that some seeded random programs compute. `tools/emulate`
//! compares those of several processors.

#[allow(dead_code)]
mod support;

use impel::{Engine, Formula, Value};
use support::models::{fingerprint, options, take_digest};
use support::programs::seeded_bytes;
use support::{calculus, checks, events, lists};

type Check = fn(&[u8]);

#[test]
#[ignore = "means something only beside the digests of another machine"]
fn print_digests() {
    let kinds: [(&str, Check, u32); 5] = [
        ("programs", checks::engines_agree, 300),
        (
            "derivatives",
            |bytes| _ = calculus::derivatives_match_differences(bytes),
            200,
        ),
        ("simulations", calculus::simulations_agree, 100),
        ("events", events::runs_agree, 60),
        ("lists", lists::lists_agree, 20),
    ];
    println!();
    for (name, check, count) in kinds {
        (0..count).for_each(|seed| check(&seeded_bytes(seed, 800)));
        print_digest(name);
    }

    let [xs, ys] = [1, 2].map(arguments);
    let mut results = vec![0.0; xs.len()];
    for name in FUNCTIONS.split(' ') {
        let text = name.replace("()", "(x)");
        let formula = Formula::with_options(&text, &["x", "y"], options(Engine::Jit)).unwrap();
        formula.eval_columns(&[&xs, &ys], &mut results).unwrap();
        for &result in &results {
            fingerprint(Ok(Value::Number(result)));
        }
        print_digest(name);
    }
}

const FUNCTIONS: &str = "sin() cos() tan() asin() acos() atan() atan2(x,y) sinh() cosh() tanh() \
    asinh() acosh() atanh() exp() expm1() log() log1p() log2() log10() x^y cbrt() hypot(x,y) erf() \
    erfc() gamma() lgamma() x%y mod(x,y) round() rint() min(x,y) max(x,y) random(x,y) randn()";

fn print_digest(name: &str) {
    let (count, digest) = take_digest();
    assert!(count > 0, "{name} has computed nothing");
    println!("digest of {count} values from {name}: {digest:016x}");
}

/// Returns numbers of which a quarter have any bits at all, and the rest have ordinary sizes.
fn arguments(seed: u32) -> Vec<f64> {
    let bytes = seeded_bytes(seed, 8 * 20_000);
    let words = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&own| i64::from_le_bytes(own));
    let number = |(word, scale): (i64, f64)| match scale {
        0.0 => f64::from_bits(word as u64),
        _ => word as f64 / i64::MAX as f64 * scale,
    };
    words
        .zip([0.0, 1.0, 30.0, 750.0].into_iter().cycle())
        .map(number)
        .collect()
}
