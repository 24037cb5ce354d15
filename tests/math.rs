//! The elementary functions: their accuracy against correctly rounded ones, their special cases,
//! and their bits in every engine and width.
#![allow(clippy::field_reassign_with_default)]

use std::f64::consts::{FRAC_PI_2, PI};

use impel::{Engine, Formula, Options};

type Reference = fn(f64, f64) -> f64;

/// Each function with a correctly rounded reference, and with that of the standard library.
const FUNCTIONS: [(&str, Reference, Reference); 16] = [
    ("sin(x)", |x, _| pxfm::f_sin(x), |x, _| x.sin()),
    ("cos(x)", |x, _| pxfm::f_cos(x), |x, _| x.cos()),
    ("tan(x)", |x, _| pxfm::f_tan(x), |x, _| x.tan()),
    ("atan(x)", |x, _| pxfm::f_atan(x), |x, _| x.atan()),
    ("atan2(x, y)", pxfm::f_atan2, f64::atan2),
    ("exp(x)", |x, _| pxfm::f_exp(x), |x, _| x.exp()),
    ("log(x)", |x, _| pxfm::f_log(x), |x, _| x.ln()),
    ("log2(x)", |x, _| pxfm::f_log2(x), |x, _| x.log2()),
    ("log10(x)", |x, _| pxfm::f_log10(x), |x, _| x.log10()),
    ("x ^ y", pxfm::f_pow, f64::powf),
    ("tanh(x)", |x, _| pxfm::f_tanh(x), |x, _| x.tanh()),
    ("sinh(x)", |x, _| pxfm::f_sinh(x), |x, _| x.sinh()),
    ("cosh(x)", |x, _| pxfm::f_cosh(x), |x, _| x.cosh()),
    ("expm1(x)", |x, _| pxfm::f_expm1(x), |x, _| x.exp_m1()),
    ("log1p(x)", |x, _| pxfm::f_log1p(x), |x, _| x.ln_1p()),
    ("erf(x)", |x, _| pxfm::f_erf(x), |x, _| pxfm::f_erf(x)),
];

const SPECIAL: [f64; 9] = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    f64::INFINITY,
    f64::NEG_INFINITY,
    f64::NAN,
    5e-324,
    f64::MAX,
];

fn formula(text: &str, engine: Engine) -> Formula {
    let mut options = Options::default();
    options.engine = engine;
    Formula::with_options(text, &["x", "y"], options).unwrap()
}

fn same(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

/// Returns pairs of arguments: of any size, of ordinary size, and near the places where a function
/// is hardest to compute.
fn arguments(count: usize) -> Vec<[f64; 2]> {
    let mut state = 0x2545_F491_4F6C_DD1D_u64;
    let mut bits = move || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state
    };
    let mut pairs = Vec::new();
    for _ in 0..count / 10 {
        let [a, b] = [bits(), bits()].map(|bits| (bits >> 11) as f64 / (1_u64 << 52) as f64 - 1.0);
        let near_one = 1.0 + a * 10_f64.powf(-8.0 * b.abs());
        let quarter_turns = 10_f64.powf(14.0 * a.abs()).round();
        pairs.extend([
            [f64::from_bits(bits()), f64::from_bits(bits())],
            [f64::from_bits(bits() >> 1), b],
            [a, b],
            [a * 0.07, b * 2.0],
            [a * 25.0, b * 25.0],
            [a * 750.0, (b * 100.0).round()],
            [near_one, 745.0 * b / near_one.ln()],
            [quarter_turns * FRAC_PI_2, b],
            [((a * 4000.0).round() + 0.5) * PI / 16.0, b],
            [a * 1e-308, b * 1e-308],
        ]);
    }
    pairs
}

#[test]
fn nearly_all_results_are_correctly_rounded_and_the_others_are_next_to_that() {
    let pairs = arguments(100_000);
    for (text, exact, _) in FUNCTIONS {
        let formula = formula(text, Engine::Auto);
        let mut misrounded = 0;
        for &[x, y] in &pairs {
            let is_multiplied = text == "x ^ y" && y == y.round() && y.abs() <= 16.0;
            let found = formula.eval(&[x, y]).unwrap();
            // The reference loses the sign of some results that underflow to 0.
            let is_right = same(found, exact(x, y)) || (found == 0.0 && exact(x, y) == 0.0);
            if !is_multiplied && !is_right {
                let distance = found.to_bits().abs_diff(exact(x, y).to_bits());
                assert_eq!(distance, 1, "{text} at {x:e}, {y:e} is {found:e}");
                misrounded += 1;
            }
        }
        assert!(misrounded < pairs.len() / 100, "{text}: {misrounded}");
    }
}

#[test]
fn remainders_are_exact_in_every_lane() {
    let mut pairs = arguments(20_000);
    pairs.extend(SPECIAL.iter().flat_map(|&x| SPECIAL.map(|y| [x, y])));
    // Multiples of the divisor, and their neighbours, are where a quotient rounds the wrong way.
    for [x, y] in pairs.clone() {
        let multiple = (x % 1e9).round() * y;
        pairs.extend([multiple.next_down(), multiple, multiple.next_up()].map(|x| [x, y]));
    }
    let [xs, ys] = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).collect::<Vec<_>>());
    let remainder = formula("x % y", Engine::Jit);
    let mut column = vec![0.0; pairs.len()];
    remainder.eval_columns(&[&xs, &ys], &mut column).unwrap();
    for ([x, y], found) in pairs.into_iter().zip(column) {
        assert!(same(found, x % y), "{x:e} % {y:e} is not {found:e}");
        assert!(same(remainder.eval(&[x, y]).unwrap(), found));
    }
}

#[test]
fn the_special_cases_are_those_of_c() {
    for (text, exact, standard) in FUNCTIONS {
        let formula = formula(text, Engine::Jit);
        for x in SPECIAL {
            for y in SPECIAL.into_iter().chain([0.5, 17.0, -17.0, 18.0]) {
                let found = formula.eval(&[x, y]).unwrap();
                // An ordinary result is right if it is correctly rounded, whatever C's is.
                assert!(
                    same(found, standard(x, y)) || (found.is_normal() && found == exact(x, y)),
                    "{text} at {x:e}, {y:e} is {found:e}"
                );
            }
        }
    }
}

#[test]
fn results_that_are_numbers_come_out_exactly() {
    let [log2, log10, power, gamma] =
        ["log2(x)", "log10(x)", "x ^ y", "gamma(x)"].map(|text| formula(text, Engine::Auto));
    let of = |formula: &Formula, x: f64, y: f64| formula.eval(&[x, y]).unwrap();
    let mut two = 5e-324;
    for exponent in (-1074..=1023).map(f64::from) {
        assert_eq!(of(&log2, two, 0.0), exponent);
        assert_eq!(of(&power, 2.0, exponent), two);
        two *= 2.0;
    }
    for exponent in -300..=300 {
        let ten: f64 = format!("1e{exponent}").parse().unwrap();
        assert_eq!(of(&log10, ten, 0.0), f64::from(exponent));
        if (0..=22).contains(&exponent) {
            assert_eq!(of(&power, 10.0, exponent.into()), ten);
        }
    }
    for root in (1..5000).map(f64::from) {
        assert_eq!(of(&power, root * root, 0.5), root);
        assert_eq!(of(&power, root * root, 1.5), root * root * root);
        assert_eq!(of(&power, root * root * root * root, 0.25), root);
    }
    assert_eq!(of(&power, -3.0, 33.0), -(3_u64.pow(33) as f64));
    assert_eq!(of(&gamma, 21.0, 0.0), 2_432_902_008_176_640_000.0);
}

/// Returns a formula that calls a function `count` times, of which the call `kept` alone counts.
fn among_others(call: &str, count: usize, kept: usize) -> String {
    let other = |index| {
        call.replace("(x", &format!("(x + {index}"))
            .replace("x ^", &format!("(x + {index}) ^"))
    };
    let definition = |index: usize| {
        format!(
            "c{index} = {}\n",
            if index == kept {
                call.into()
            } else {
                other(index + 1)
            }
        )
    };
    let definitions: String = (0..count).map(definition).collect();
    let comparisons: Vec<String> = (0..count)
        .map(|index| format!("number(c{index} < 0)"))
        .collect();
    format!(
        "{definitions}if({} < 0, 0, c{kept})",
        comparisons.join(" + ")
    )
}

#[test]
fn every_engine_and_width_gives_the_same_bits() {
    let mut pairs = arguments(3000);
    pairs.extend(SPECIAL.iter().flat_map(|&x| SPECIAL.map(|y| [x, y])));
    let [xs, ys] = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).collect::<Vec<f64>>());
    for (text, ..) in FUNCTIONS {
        let interpreted = formula(text, Engine::Interp);
        let wanted: Vec<f64> = pairs
            .iter()
            .map(|pair| interpreted.eval(pair).unwrap())
            .collect();
        let mut column = vec![0.0; pairs.len()];
        interpreted.eval_columns(&[&xs, &ys], &mut column).unwrap();
        assert!(
            column.iter().zip(&wanted).all(|(&a, &b)| same(a, b)),
            "{text} in columns"
        );
        for (count, kept) in [(1, 0), (2, 1), (3, 2), (4, 0), (7, 5), (11, 9)] {
            let native = formula(&among_others(text, count, kept), Engine::Jit);
            for (pair, &wanted) in pairs.iter().zip(&wanted) {
                assert!(
                    same(native.eval(pair).unwrap(), wanted),
                    "{text} among {count} at {pair:?}"
                );
            }
        }
        for (&[x, y], &wanted) in pairs.iter().zip(&wanted).step_by(40) {
            let text = format!(
                "a = {x:e}; b = {y:e}; {}",
                text.replace("(x", "(a")
                    .replace("x ^", "a ^")
                    .replace('y', "b")
            );
            let folded = formula(&text.replace("NaN", "nan"), Engine::Interp);
            assert!(same(folded.eval(&[0.0, 0.0]).unwrap(), wanted), "{text}");
        }
    }
}

#[test]
fn packing_calls_changes_no_result() {
    let texts = [
        "sin(x) * 3 + sin(y / 2)",
        "sin(x) - cos(x) + cos(y) * sin(2 * y) + cos(x + y)",
        "cos(x + y) / sin(if(x < y, x, -y) * y) + cos(sin(y))",
        "cos(x) + exp(y) * cos(2 * y) + cos(log(y)) + sin(x * y) + exp(exp(x))",
        "if(x > 1, sin(x), cos(y)) + sin(y)",
        "exp(x) + if(y > 0, exp(y) + exp(-y), if(x > 0, exp(2 * x), 1)) + exp(x * y)",
        "if(x > 0, log(x) + log(x + 1), exp(y)) + exp(x) + log(y)",
        "x ^ 0.3 + x ^ y + y ^ 17 + 2 ^ x + y ^ x",
        "f(n) = if(n < 1, exp(x) + exp(y), f(n - 1) * tanh(n) + tanh(y)); exp(x) + f(3) + exp(-y)",
        "a = exp(x) + {1, 2}[if(y > 0, 1, 5)]; b = exp(y); if(x > 0, a, 0) + b + exp(x - y)",
    ];
    for text in texts {
        let [interpreted, native] =
            [Engine::Interp, Engine::Jit].map(|engine| formula(text, engine));
        for pair in arguments(3000) {
            match (interpreted.eval(&pair), native.eval(&pair)) {
                (Ok(wanted), Ok(found)) => assert!(same(found, wanted), "{text} at {pair:?}"),
                (wanted, found) => {
                    assert_eq!(format!("{found:?}"), format!("{wanted:?}"), "{text}")
                }
            }
        }
    }
}

#[test]
fn thousands_of_packs_fit_in_one_small_frame() {
    let terms: Vec<String> = (1..=6000)
        .map(|index| format!("exp(x / {index})"))
        .collect();
    let text = terms.join(" + ");
    let native = formula(&text, Engine::Jit);
    assert_eq!(native.is_native(), cfg!(feature = "jit"));
    assert_eq!(
        native.eval(&[0.3, 0.0]).unwrap(),
        formula(&text, Engine::Interp).eval(&[0.3, 0.0]).unwrap()
    );
}
