//! Tests the column engine: lengths, types, threads, the row-by-row fallback, and the accuracy of
//! the elementary functions.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use impel::{ColumnOptions, Engine, ErrorKind, Formula, Function, Model, Options, Value};

fn options(engine: Engine) -> Options {
    let mut options = Options::default();
    options.engine = engine;
    options
}

/// Returns column options with the given value of `exact`, which must not change any result.
fn column_options(exact: bool) -> ColumnOptions {
    let mut options = ColumnOptions::default();
    options.exact = exact;
    options
}

fn bits(numbers: &[f64]) -> Vec<u64> {
    numbers.iter().map(|number| number.to_bits()).collect()
}

#[test]
fn a_row_does_not_depend_on_its_place_the_length_the_threads_or_the_engine() {
    let text = "if(x > 0, sqrt(x) + log(x), sin(x * 1e7)^2) + abs(max(x, tanh(x)))^1.5 + exp(-x)";
    let xs: Vec<f64> = (0..100_003)
        .map(|row| f64::from(row).sin() * 300.0)
        .collect();
    let run = |engine: Engine, xs: &[f64], threads: Option<usize>| {
        let mut out = vec![0.0; xs.len()];
        let mut how = ColumnOptions::default();
        how.threads = threads;
        Formula::with_options(text, &["x"], options(engine))
            .unwrap()
            .eval_columns_with(&[xs], &mut out, &how)
            .unwrap();
        assert!(
            out.iter().all(|number| number.is_finite()),
            "a NaN in the branch not taken has leaked"
        );
        bits(&out)
    };
    let whole = run(Engine::Jit, &xs, Some(1));
    let interpreted = Formula::with_options(text, &["x"], options(Engine::Interp)).unwrap();
    let alone: Vec<f64> = xs
        .iter()
        .map(|&x| interpreted.eval(&[x]).unwrap())
        .collect();
    assert!(whole == bits(&alone));
    for (engine, threads) in [
        (Engine::Jit, None),
        (Engine::Interp, Some(3)),
        (Engine::Auto, Some(2)),
    ] {
        assert!(run(engine, &xs, threads) == whole);
    }
    for (start, length) in [
        (0, 0),
        (1, 1),
        (3, 7),
        (5, 24),
        (1, 25),
        (7, 511),
        (9, 1025),
    ] {
        assert_eq!(
            run(Engine::Jit, &xs[start..][..length], None),
            whole[start..][..length]
        );
    }
}

#[test]
fn a_model_takes_and_gives_every_type_and_follows_its_scalars() {
    for engine in [Engine::Interp, Engine::Jit] {
        let mut model = Model::with_options(options(engine));
        let source = "
            p = POINT(); on = true; name = ''
            gains = {2, 3}; i = 1; k = gains[i]
            q = if(on, p * k, -p); near = q.X < 5; label = name & q.X";
        model.run(source).unwrap();
        let points: Vec<[f64; 3]> = (0..11).map(|row| [f64::from(row), 1.0, 2.0]).collect();
        let (on, names): (Vec<bool>, Vec<Value>) = (0..11)
            .map(|row| (row != 1, Value::from(["a", "b"][row % 2])))
            .unzip();
        let run = |model: &mut Model| {
            let mut q = [[0.0; 3]; 11];
            let mut near = [false; 11];
            let mut label = vec![Value::Boolean(false); 11];
            let mut k = [0.0; 11];
            let inputs = [
                ("p", (&points).into()),
                ("on", (&on).into()),
                ("name", (&names).into()),
            ];
            model.eval_columns(
                &inputs,
                &mut [
                    ("label", (&mut label).into()),
                    ("q", (&mut q).into()),
                    ("near", (&mut near).into()),
                    ("k", (&mut k).into()),
                ],
            )?;
            Ok::<_, impel::Error>(format!(
                "{:?} {:?} {:?} {} {}",
                q[1],
                q[10],
                &near[1..4],
                label[9],
                k[10]
            ))
        };
        assert_eq!(
            run(&mut model).unwrap(),
            "[-1.0, -1.0, -2.0] [20.0, 2.0, 4.0] [true, true, false] b18 2"
        );
        model.set_value("i", 3.0).unwrap();
        assert_eq!(run(&mut model).unwrap_err().kind(), ErrorKind::Value);
        model.set_value("i", 2.0).unwrap();
        assert_eq!(
            run(&mut model).unwrap(),
            "[-1.0, -1.0, -2.0] [30.0, 3.0, 6.0] [true, false, false] b27 3"
        );
        model.run("q = p").unwrap();
        assert_eq!(
            run(&mut model).unwrap(),
            "[1.0, 1.0, 2.0] [10.0, 1.0, 2.0] [true, true, true] b9 3"
        );
        assert_eq!(model.value("q").unwrap(), [0.0; 3].into());
    }
}

#[test]
fn a_long_model_is_cut_into_loops_that_pass_values_on() {
    let line = |index: usize| {
        let [a, b, c] = [1, 7, 150].map(|back: usize| format!("v{}", index.saturating_sub(back)));
        let choice = format!("if({a} > {c}, {a} * 0.4 - {b} / 3, max({b}, -{c}) * 0.5 + v0)");
        let function = if index.is_multiple_of(170) { "cos" } else { "" };
        format!("v{index} = {function}({choice})\n")
    };
    let source = format!(
        "v0 = 0; label = 'v' & v300\n{}",
        (1..=600).map(line).collect::<String>()
    );
    let xs: Vec<f64> = (0..700).map(|row| f64::from(row).sin()).collect();
    for (engine, exact) in [
        (Engine::Interp, false),
        (Engine::Interp, true),
        (Engine::Jit, false),
        (Engine::Jit, true),
    ] {
        let mut model = Model::with_options(options(engine));
        model.run(&source).unwrap();
        let names = ["v600", "v17", "label", "v340"];
        let mut columns = [(); 4].map(|()| vec![Value::Boolean(false); xs.len()]);
        let mut outputs: Vec<_> = names
            .into_iter()
            .zip(columns.iter_mut().map(Into::into))
            .collect();
        model
            .eval_columns_with(
                &[("v0", (&xs).into())],
                &mut outputs,
                &column_options(exact),
            )
            .unwrap();
        for (row, &x) in xs.iter().enumerate() {
            model.set_value("v0", x).unwrap();
            assert_eq!(
                columns.each_ref().map(|column| column[row].clone()),
                names.map(|name| model.value(name).unwrap())
            );
        }
    }
}

#[test]
fn columns_that_do_not_fit_are_refused() {
    let formula = Formula::compile("a + b", &["a", "b"]).unwrap();
    let mut out = [0.0; 2];
    assert_eq!(
        formula
            .eval_columns(&[&[1.0, 2.0], &[1.0]], &mut out)
            .unwrap_err()
            .message(),
        "the columns differ in length: input 0 has 2 rows, and input 1 has 1"
    );
    assert_eq!(
        formula
            .eval_columns(&[&[1.0], &[1.0]], &mut out)
            .unwrap_err()
            .kind(),
        ErrorKind::Usage
    );
    assert_eq!(
        formula
            .eval_columns(&[&[1.0, 2.0]], &mut out)
            .unwrap_err()
            .kind(),
        ErrorKind::Usage
    );
    let mut model = Model::parse("a = 1; b = a * 2; w = a + later; O.p = 1").unwrap();
    let numbers = [1.0, 2.0];
    let values = [Value::Number(1.0), "x".into()];
    let mut kind = |inputs: &[(&str, impel::Column)], output: &str| {
        model
            .eval_columns(inputs, &mut [(output, (&mut out).into())])
            .unwrap_err()
            .kind()
    };
    assert_eq!(
        kind(&[("a", (&[true, false]).into())], "b"),
        ErrorKind::Type
    );
    assert_eq!(kind(&[("a", (&values).into())], "b"), ErrorKind::Type);
    assert_eq!(
        kind(&[("a", (&numbers).into()), ("a", (&numbers).into())], "b"),
        ErrorKind::Usage
    );
    assert_eq!(
        ["w", "nothing", "O"].map(|output| kind(&[("a", (&numbers).into())], output)),
        [ErrorKind::Name, ErrorKind::Name, ErrorKind::Usage]
    );
}

#[test]
fn volatile_calls_come_in_the_order_of_the_rows_and_the_first_failure_counts() {
    let mut model = Model::parse("x = 0; y = x + tick(); item = {1}[x]").unwrap();
    let calls = AtomicU32::new(0);
    model
        .register(
            "tick",
            Function::numeric(move || f64::from(calls.fetch_add(1, Relaxed))),
        )
        .unwrap();
    let mut xs = vec![1.0; 50_000];
    let mut out = vec![0.0; 50_000];
    model
        .eval_columns(&[("x", (&xs).into())], &mut [("y", (&mut out).into())])
        .unwrap();
    assert!(
        out.iter()
            .zip(1..)
            .all(|(&y, wanted)| y == f64::from(wanted))
    );
    xs[20_000] = 2.0;
    xs[45_000] = 3.0;
    assert_eq!(
        model
            .eval_columns(&[("x", (&xs).into())], &mut [("item", (&mut out).into())])
            .unwrap_err()
            .row(),
        Some(20_000)
    );
}

/// Returns arguments of every size and kind, many of them where the functions are hard to compute:
/// near 1, and near multiples of pi/2.
fn arguments(seed: u64) -> Vec<f64> {
    // This is the xorshift64 generator.
    let mut state = seed;
    let mut next = move || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state
    };
    let edges = [
        0.0,
        1.0,
        0.5,
        2.0,
        f64::INFINITY,
        f64::NAN,
        f64::MAX,
        f64::MIN_POSITIVE,
        5e-324,
        1e-90,
        1e6,
        1e22,
        700.0,
        709.7,
        745.0,
        19.0,
        20.0,
    ];
    let mut all: Vec<f64> = (0..4000)
        .map(|_| edges[next() as usize % edges.len()] * if next() & 1 == 0 { 1.0 } else { -1.0 })
        .collect();
    all.extend((0..400_000).map(|row| {
        let unit = (next() >> 11) as f64 / (1_u64 << 52) as f64 - 1.0;
        match row % 8 {
            0 => f64::from_bits(next()),
            1 | 2 => unit * 4.0,
            3 => unit * 750.0,
            4 => 1.0 + unit * 0.5_f64.powi((next() % 50) as i32),
            5 => (unit * 2.0_f64.powi((next() % 32) as i32)).round() * std::f64::consts::FRAC_PI_2,
            _ => unit * 2.0_f64.powi((next() % 80) as i32 - 45),
        }
    }));
    all
}

/// Columns must have the very bits of the interpreter. The interpreter may be one step from the
/// correctly rounded reference, which is at most 1.5 ULP from the true result.
#[test]
fn elementary_functions_are_accurate_and_have_the_same_bits_in_columns() {
    type Reference = fn(f64, f64) -> f64;
    let functions: [(&str, Reference); 10] = [
        ("sin(a)", |a, _| pxfm::f_sin(a)),
        ("cos(a)", |a, _| pxfm::f_cos(a)),
        ("tan(a)", |a, _| pxfm::f_tan(a)),
        ("atan(a)", |a, _| pxfm::f_atan(a)),
        ("exp(a)", |a, _| pxfm::f_exp(a)),
        ("log(a)", |a, _| pxfm::f_log(a)),
        ("tanh(a)", |a, _| pxfm::f_tanh(a)),
        // The reference loses the sign of a result that underflows.
        ("atan2(a, b)", |a, b| pxfm::f_atan2(a, b).copysign(a)),
        // The reference gives NaN at some edges, such as `1 ^ nan` and `1.8e308 ^ -0.5`, and on
        // AArch64 it takes some exponents for odd that are not. There the C library decides.
        ("a ^ b", |a, b| {
            Some(pxfm::f_pow(a, b))
                .filter(|power| !power.is_nan() && b.abs() < 1e18)
                .map_or(a.powf(b), |power| power.copysign(a.powf(b)))
        }),
        ("abs(a) ^ 412.3", |a, _| pxfm::f_pow(a.abs(), 412.3)),
    ];
    let a = arguments(0x1234_5678);
    let mut b = arguments(0x9876_5432);
    // The shifts pair each kind of argument with other kinds too.
    b[200_000..].rotate_left(1);
    b[300_000..].rotate_left(2);
    for (text, reference) in functions {
        let [interpreted, native] = [Engine::Interp, Engine::Jit]
            .map(|engine| Formula::with_options(text, &["a", "b"], options(engine)).unwrap());
        let mut alone = Vec::new();
        for (&a, &b) in a.iter().zip(&b) {
            let found = interpreted.eval(&[a, b]).unwrap();
            let wanted = reference(a, b);
            // Small whole powers are products, which round more than once.
            let is_product = text == "a ^ b" && b.fract() == 0.0 && b.abs() <= 16.0;
            assert!(
                is_product || steps_between(found, wanted) <= 1,
                "{text} at {a:e}, {b:e} is {found:e}, not {wanted:e}"
            );
            alone.push(found);
        }
        for formula in [&interpreted, &native] {
            for exact in [false, true] {
                assert_columns_give(&alone, formula, [&a, &b], exact, text);
            }
        }
    }
}

/// Returns the distance between the bit patterns of two numbers. All NaNs count as the same.
fn steps_between(a: f64, b: f64) -> u64 {
    if a.is_nan() && b.is_nan() {
        return 0;
    }
    a.to_bits().abs_diff(b.to_bits())
}

/// Asserts that `formula`, whose source is `text`, gives the bits of `wanted` over two columns.
fn assert_columns_give(
    wanted: &[f64],
    formula: &Formula,
    inputs: [&[f64]; 2],
    exact: bool,
    text: &str,
) {
    let mut out = vec![0.0; wanted.len()];
    formula
        .eval_columns_with(&inputs, &mut out, &column_options(exact))
        .unwrap();
    for (row, (&found, &wanted)) in out.iter().zip(wanted).enumerate() {
        let [a, b] = inputs.map(|column| column[row]);
        assert!(
            steps_between(found, wanted) == 0,
            "{text} at {a:e}, {b:e} with exact = {exact} is {found:e}, not {wanted:e}"
        );
    }
}

#[test]
fn several_formulas_give_over_columns_what_they_give_for_each_row() {
    // The second text makes a call, and so runs row by row.
    for last in ["r * k", "{1, 2, 3}[1 + number(r > 1)] * k"] {
        let texts = ["r = hypot(x, 1); r > 2", "[x, 1] / r", last];
        let formulas = impel::Formulas::compile(&texts, &["x", "k"]).unwrap();
        let xs: Vec<f64> = (0..1003).map(|row| f64::from(row) / 200.0).collect();
        let (mut far, mut directions, mut scaled) =
            (vec![false; 1003], vec![[0.0; 2]; 1003], xs.clone());
        let columns = [(&xs).into(), impel::Column::repeated(3.0, xs.len())];
        let mut results = [
            (&mut far).into(),
            (&mut directions).into(),
            (&mut scaled).into(),
        ];
        formulas.eval_columns(&columns, &mut results).unwrap();
        results.swap(0, 1);
        assert!(formulas.eval_columns(&columns, &mut results).is_err());
        assert!(formulas.eval_columns(&columns[..1], &mut results).is_err());

        for (row, &x) in xs.iter().enumerate() {
            let mut wanted = [0.0; 4];
            formulas.eval(&[x, 3.0], &mut wanted).unwrap();
            let [dx, dy] = directions[row];
            assert_eq!([far[row].into(), dx, dy, scaled[row]], wanted);
        }
    }
}

#[test]
fn rare_arguments_leave_the_rest_of_a_loop_as_it_was() {
    // The conditions and the constants stay in registers, across the call for a rare argument.
    let text = "x = 0; up = true; down = false; k = 3
        y = if(up, k * x, 7) + exp(x) * if(down, 0.25, x / k) + if(up, sin(x), 1.5) + if(down, 1, k)";
    for engine in [Engine::Jit, Engine::Interp] {
        let mut options = Options::default();
        options.engine = engine;
        let mut model = Model::with_options(options);
        model.run(text).unwrap();
        for length in 1..100 {
            let rare = |row: usize| [-800.0, -1e7, -720.0][row % 3];
            let xs: Vec<f64> = (0..length)
                .map(|row| if row % 11 == 4 { rare(row) } else { row as f64 })
                .collect();
            let mut ys = vec![0.0; length];
            model
                .eval_columns(&[("x", (&xs).into())], &mut [("y", (&mut ys).into())])
                .unwrap();
            for (x, y) in xs.into_iter().zip(ys) {
                model.set_value("x", x).unwrap();
                assert_eq!(model.value("y").unwrap(), y.into(), "at {x}");
            }
        }
    }
}
