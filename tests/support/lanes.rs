//! Checks the compiled loops over columns, one operation at a time.
//!
//! A loop keeps only a limited number of addresses and values in registers, and it holds a boolean
//! either as a mask or as a number. So each operation is tried with each kind of operand, and with
//! up to 14 other values alive.

use impel::{Engine, Formula};

use super::models::options;

const EDGES: [f64; 9] = [
    0.0,
    -0.0,
    1.0,
    -2.5,
    0.5,
    3.0,
    f64::INFINITY,
    f64::NAN,
    -1e-310,
];

/// The operations. `A` and `B` stand for operands.
const FORMS: [&str; 19] = [
    "A + B",
    "A - B",
    "A * B",
    "A / B",
    "min(A, B)",
    "max(A, B)",
    "if(A < B, A, B)",
    "if(A <= B, 2, A)",
    "number(A == B)",
    "number(A != B or not A > 0)",
    "number(A > 0 and B > 0)",
    "floor(A) * ceil(B)",
    "trunc(-A) - abs(B)",
    "sqrt(A) * round(B)",
    "sin(A) - cos(B)",
    "exp(A * 300) + tanh(B)",
    "tan(A) / expm1(B)",
    "sinh(A) * log(B) + cosh(B)",
    "sin(cos(sin(cos(sin(cos(sin(cos(sin(exp(A)) + B))))))))",
];

/// Two columns, a constant, a computed number and a computed boolean.
const OPERANDS: [&str; 5] = ["a", "b", "1.5", "(b * a)", "number(a < b)"];

/// The number of columns `c0`, `c1` and so on, which are positive and only take up registers.
const FILLERS: usize = 12;
const MOST_HELD: usize = 14;
const ROWS: usize = 100;

/// Wraps `inner` in `count` levels, each of which holds a value while the rest is computed.
///
/// The held value is -0, because `-(-0 - x)` has the bits of `x` even where `x` is a zero. With +0,
/// both zeros would come out as -0.
fn under_pressure(inner: &str, count: usize) -> String {
    let mut text = inner.to_owned();
    for level in (0..count).rev() {
        text = format!("-(c{} * 0 * (-{level}.5) - ({text}))", level % FILLERS);
    }
    text
}

/// Returns the fillers, and then `a` and `b`, which run through every pair of edge values. Each
/// column has one spare row at its start.
fn columns() -> Vec<Vec<f64>> {
    let rows = || 0..=ROWS;
    let mut columns = Vec::new();
    for index in 0..FILLERS {
        columns.push(rows().map(|row| (row + index) as f64).collect());
    }
    for period in [1, EDGES.len()] {
        columns.push(
            rows()
                .map(|row| EDGES[row / period % EDGES.len()])
                .collect(),
        );
    }
    columns
}

/// Checks that native code, over columns and for single rows, gives the bits that the interpreter
/// gives for the bare operation.
pub fn every_operation_takes_every_operand_under_any_pressure() {
    let fillers: Vec<String> = (0..FILLERS).map(|index| format!("c{index}")).collect();
    let names: Vec<&str> = fillers
        .iter()
        .map(String::as_str)
        .chain(["a", "b"])
        .collect();
    let columns = columns();
    // Without their first rows, the columns are not aligned to a vector of any width.
    let columns: Vec<&[f64]> = columns.iter().map(|column| &column[1..]).collect();

    let mut operations = Vec::new();
    for form in FORMS {
        for a in OPERANDS {
            operations.extend(OPERANDS.map(|b| form.replace('A', a).replace('B', b)));
        }
    }
    for (index, operation) in operations.iter().enumerate() {
        let text = under_pressure(operation, index % (MOST_HELD + 1));
        let bare = Formula::with_options(operation, &names, options(Engine::Interp)).unwrap();
        let native = Formula::with_options(&text, &names, options(Engine::Jit)).unwrap();
        // No operation gives this value, so a row that is never written shows.
        let mut out = [f64::MAX; ROWS];
        native.eval_columns(&columns, &mut out).unwrap();
        for (row, in_column) in out.iter().enumerate() {
            let arguments: Vec<f64> = columns.iter().map(|column| column[row]).collect();
            // The debug form shows the sign of zero, and is the same for all NaNs.
            let wanted = format!("{:?}", bare.eval(&arguments).unwrap());
            let alone = format!("{:?}", native.eval(&arguments).unwrap());
            assert_eq!(format!("{in_column:?}"), wanted, "row {row} of {text}");
            assert_eq!(alone, wanted, "row {row} alone of {text}");
        }
    }
}
