//! Generates random models of many like parts, both with lists and written out, and compares them.

use std::fmt::Write;

use arbitrary::Unstructured;
use impel::{Engine, Method, Model};

use super::models::{fingerprint, model};

/// The lengths of the lists. Some are next to a whole number of vectors, and the last has two
/// blocks.
const LENGTHS: [usize; 10] = [1, 2, 5, 17, 24, 25, 47, 70, 70, 530];

/// The operations, with `$` for each operand. The first [`ITEMWISE`] of them go item by item.
#[rustfmt::skip]
const OPERATIONS: &[&str] = &[
    "$ + $", "$ - $", "$ * $", "$ / $", "$ + $", "$ * $", "-$", "$ ^ 2", "$ ^ $", "sin($)", "exp($)",
    "log($)", "sqrt($)", "abs($)", "floor($)", "mod($, $)", "$ % $", "min($, $)", "atan2($, $)",
    "erfc($)", "random($, $)", "randn($)", "clamp($, $, $)", "length(POINT($, $, $))",
    "[$, $].Rotate($).X", "cos($)", "tan($)", "tanh($)", "expm1($)", "cosh($)",
    "if($ < $, $, $)", "number($ >= $ and not ($ == $))", "twice($)", "interp($, {0, 1, 3}, {2, 0, 1})",
    "switch(k > 1, $, $ > 0, $, $)",
];
const ITEMWISE: usize = 30;

/// The text of an index, and its value for the counter `i` and the length `n`.
type Index = (&'static str, fn(usize, usize) -> usize);

const INDICES: &[Index] = &[
    ("i", |i, _| i),
    ("mod(i, n) + 1", |i, n| i % n + 1),
    ("mod(i - 2, n) + 1", |i, n| (i + n - 2 + n) % n + 1),
    ("min(i + 3, n)", |i, n| n.min(i + 3)),
    ("max(i - 1, 1)", |i, _| 1.max(i - 1)),
    ("n + 1 - i", |i, n| n + 1 - i),
    ("mod(7 * i, n) + 1", |i, n| 7 * i % n + 1),
    ("n", |_, n| n),
    (
        "if(mod(i, 40) == 0, i - 39, min(i + 1, n))",
        |i, n| match i % 40 {
            0 => i - 39,
            _ => n.min(i + 1),
        },
    ),
];

/// The lists, in the order of their definitions, each with the member that makes a number of an
/// item. The first two are states.
const LISTS: [(&str, &str); 6] = [
    ("u", ""),
    ("p", ".Y"),
    ("a", ""),
    ("q", ".X"),
    ("b", ""),
    ("c", ""),
];

/// The formula of an item.
enum Term {
    Leaf(&'static str),
    Counter,
    /// An item of the list with this index in [`LISTS`].
    Item(usize, Index),
    /// The next item of a list, or the term if there is none.
    NextOr(usize, Box<Term>),
    Operation(&'static str, Vec<Term>),
    /// The sum of `term * u[j]`, for each `j` up to the index but not above 4, and other than 2.
    Sum(Box<Term>, Index),
}

/// The form in which a term is written.
#[derive(Clone, Copy)]
enum Form {
    /// For the whole list, without a counter.
    Whole,
    Comprehension,
    /// For the item `i` of `n`.
    WrittenOut {
        i: usize,
        n: usize,
    },
}

impl Term {
    /// Makes a term that reads the first `lists` of [`LISTS`].
    fn new(bytes: &mut Unstructured, lists: usize, depth: usize, is_itemwise: bool) -> Self {
        let mut pick = |count: usize| bytes.choose_index(count).unwrap_or(0);
        let kind = pick(if depth == 0 { 5 } else { 16 });
        let (list, index) = (pick(lists), INDICES[pick(INDICES.len())]);
        let leaf = ["k", "0.5", "(-2)", "0", "time"][pick(5)];
        let operation = OPERATIONS[pick(if is_itemwise {
            ITEMWISE
        } else {
            OPERATIONS.len()
        })];
        let mut inner = || Self::new(bytes, lists, depth - 1, is_itemwise);
        match kind {
            0 => Self::Leaf(leaf),
            1 => Self::Counter,
            2..=4 => Self::Item(list, if is_itemwise { INDICES[0] } else { index }),
            5 if !is_itemwise => Self::NextOr(list, inner().into()),
            6 if !is_itemwise => Self::Sum(inner().into(), index),
            _ => Self::Operation(operation, operation.matches('$').map(|_| inner()).collect()),
        }
    }

    fn text(&self, form: Form) -> String {
        match (self, form) {
            (Self::Leaf(text), _) => text.to_string(),
            (Self::Counter, Form::Whole) => "(1..n)".into(),
            (Self::Counter, Form::Comprehension) => "i".into(),
            (Self::Counter, Form::WrittenOut { i, .. }) => i.to_string(),
            (&Self::Item(list, (text, index)), _) => {
                let (name, member) = LISTS[list];
                match form {
                    Form::Whole => format!("{name}{member}"),
                    Form::Comprehension => format!("{name}[{text}]{member}"),
                    Form::WrittenOut { i, n } => format!("{name}{}{member}", index(i, n)),
                }
            }
            (Self::NextOr(_, other), Form::WrittenOut { i, n }) if i == n => other.text(form),
            (Self::NextOr(list, other), _) => {
                let next = Self::Item(*list, ("i + 1", |i, _| i + 1)).text(form);
                match form {
                    Form::WrittenOut { .. } => next,
                    _ => format!("if(i < n, {next}, {})", other.text(form)),
                }
            }
            (Self::Operation(pattern, operands), _) => {
                let fill = |text: String, own: &Self| {
                    text.replacen('$', &format!("({})", own.text(form)), 1)
                };
                operands.iter().fold(pattern.to_string(), fill)
            }
            (Self::Sum(term, (_, last)), Form::WrittenOut { i, n }) => {
                let counters = (1..=last(i, n).min(4)).filter(|&j| j != 2);
                let terms: Vec<String> = counters
                    .map(|j| format!("({}) * u{j}", term.text(form)))
                    .collect();
                terms.join(" + ")
            }
            (Self::Sum(term, (last, _)), _) => {
                format!(
                    "sum(({}) * u[j] for j in 1..min({last}, 4) if j != 2)",
                    term.text(form)
                )
            }
        }
    }
}

/// Returns one model with lists and written out, and the length of the lists.
pub fn generate(bytes: &[u8]) -> ([String; 2], usize) {
    let bytes = &mut Unstructured::new(bytes);
    let n = *bytes.choose(&LENGTHS).unwrap_or(&1);
    let start = format!("n = {n}; k = 1.5; time = 0; twice(x) = x + x\n");
    let [mut with_lists, mut written_out] = [start.clone(), start];
    let mut define = |head: &str, term: Term, is_itemwise: bool| {
        let value = match is_itemwise {
            true => term.text(Form::Whole),
            false => format!("{{{} for i in 1..n}}", term.text(Form::Comprehension)),
        };
        _ = writeln!(with_lists, "{} = {value}", head.replace('#', ""));
        for i in 1..=n {
            let value = term.text(Form::WrittenOut { i, n });
            _ = writeln!(
                written_out,
                "{} = {value}",
                head.replace('#', &i.to_string())
            );
        }
    };
    let of_counters = |pattern: &'static str| {
        Term::Operation(
            pattern,
            pattern.matches('$').map(|_| Term::Counter).collect(),
        )
    };
    define("u#", of_counters("3 * sin($)"), false);
    define("p#", of_counters("POINT($, cos($), 1)"), true);
    // The rates stay finite, so that the steps go on.
    let definitions = [
        ("a#", 2, "$"),
        ("q#", 3, "[$, $]"),
        ("b#", 4, "$"),
        ("c#", 5, "$"),
        ("der(u#)", 6, "fmin(fmax($, -5), 5)"),
        ("der(p#)", 6, "POINT(1, fmin(fmax($, -5), 5), k)"),
    ];
    for (head, lists, pattern) in definitions {
        let is_itemwise = bytes.ratio(1, 4).unwrap_or(false);
        let mut operands: Vec<Term> = (pattern.matches('$'))
            .map(|_| Term::new(bytes, lists, 3, is_itemwise))
            .collect();
        // This makes a list of a term that has none.
        let first = std::mem::replace(&mut operands[0], Term::Counter);
        operands[0] = Term::Operation("$ - $", vec![first, Term::Item(0, INDICES[0])]);
        define(head, Term::Operation(pattern, operands), is_itemwise);
    }
    let items = |name: &str| (1..=n).map(|i| format!("{name}{i}")).collect::<Vec<_>>();
    with_lists += "total = sum(c); middle = mean(p)";
    for (name, _) in LISTS {
        _ = writeln!(written_out, "{name} = {{{}}}", items(name).join(", "));
    }
    let [c, p] = ["c", "p"].map(|name| items(name).join(" + "));
    _ = writeln!(written_out, "total = {c}; middle = ({p}) / n");
    ([with_lists, written_out], n)
}

/// Returns the bits of all lists and of their sums.
fn results(model: &mut Model) -> Vec<String> {
    let names = LISTS
        .map(|(name, _)| name)
        .into_iter()
        .chain(["total", "middle"]);
    names
        .map(|name| format!("{name} = {}", fingerprint(model.value(name))))
        .collect()
}

/// Returns the results of a model at the start, after a change, and after some steps.
fn history(engine: Engine, source: &str) -> Vec<String> {
    let mut model = model(engine, source);
    let mut all = results(&mut model);
    model.set_value("k", 0.25).unwrap();
    all.extend(results(&mut model));
    let mut simulation = model.simulation(Method::Rk4, 0.1).unwrap();
    simulation.step(2).unwrap();
    all.extend(results(&mut simulation));
    all
}

/// Checks that a model gives the same bits with lists and written out, on both engines.
pub fn lists_agree(bytes: &[u8]) {
    let ([with_lists, written_out], n) = generate(bytes);
    let wanted = history(Engine::Interp, &with_lists);
    let mut others = vec![(Engine::Jit, &with_lists), (Engine::Interp, &written_out)];
    // Compiling what does not become a loop takes too long for the longest.
    if n < 100 {
        others.push((Engine::Jit, &written_out));
    }
    for (engine, source) in others {
        for (found, wanted) in history(engine, source).iter().zip(&wanted) {
            let is_written_out = source == &written_out;
            assert!(
                found == wanted,
                "{engine:?}, written out: {is_written_out}\n{found}\n{wanted}\n{with_lists}"
            );
        }
    }
}
