//! The table of operators, functions and members.
//!
//! Each entry gives a name, a line of documentation, and for each signature its meaning and its
//! derivative. The checker, the folder, the engines and the function reference all read this table,
//! so adding a function takes only one entry in one of its [parts](PARTS).
//!
//! The short closures in the entries call their arguments `a`. Those that build arithmetic call the
//! builder `b` and the scalars of the operands `s`.

mod arrays;
mod bounded;
mod dates;
mod derivatives;
mod first_release;
mod foreign;
mod format;
mod geometry;
mod intervals;
mod itemwise;
mod lists;
mod numbers;
mod numpy;
mod operators;
mod overloads;
mod random;
mod routines;
mod special;
mod text;
mod tree_operators;
mod units;

use std::sync::LazyLock;

pub(crate) use arrays::{
    Collector, UNCOUNTABLE, bad_count, bad_range, empty, lengths_differ, range_length, spaced_item,
};
pub(crate) use foreign::{foreign_constant, foreign_function};
pub(crate) use format::minutes_for_month;
pub(crate) use format::parse_date;
pub(crate) use lists::{bad_index, derivative_of_table, item, table_falls, table_is_uneven};
pub(crate) use overloads::{Selection, dispatch, wrong_count};
#[cfg(feature = "cli")]
pub(crate) use tree_operators::step;
pub(crate) use units::{drops_units, keeps_units};

use crate::error::{Error, ErrorKind, Result};
use crate::ir::{Argument, Binary, Builder, Routine1, Routine2, Scalar, Scalars, Unary};
use crate::options::Limits;
use crate::value::{List, Ty, Value};

/// The syntax in which a built-in is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Notation {
    /// `a + b`, or any other form that is written with symbols or keywords.
    Operator,
    /// `name(...)`
    Function,
    /// `value.Name`
    Member,
    /// `value.Name(...)`
    Method,
}

/// An entry of the table: an operator, a function, a member or a method.
pub(crate) struct Builtin {
    pub notation: Notation,
    pub name: &'static str,
    /// An example of its use, with names for its operands.
    pub usage: &'static str,
    /// Its line in the function reference.
    pub doc: &'static str,
    /// Its signatures, of which the first that fits is used. There are none for `diff` and for the
    /// choices that evaluate lazily, such as `if`. The checker knows those by name.
    pub overloads: &'static [Overload],
}

/// One signature of a built-in, with what it computes.
pub(crate) struct Overload {
    pub parameters: &'static [Ty],
    /// Whether the last parameter takes any number of arguments, including none.
    pub repeats: bool,
    pub result: Ty,
    pub meaning: Meaning,
}

/// The way in which an overload computes its result.
pub(crate) enum Meaning {
    /// An operation that is applied to each scalar of the operand.
    Unary(Unary),
    /// An operation that is applied to the matching scalars of the two operands.
    Binary(Binary),
    /// A call of a routine with one number.
    Routine1(Routine1),
    /// A call of a routine with two numbers.
    Routine2(Routine2),
    /// A function that builds the arithmetic for the result. It is given the scalars of all
    /// operands in one slice.
    Expansion(fn(&mut Builder, &[Scalar]) -> Scalars),
    /// A function that is called on values when the formula runs, and may fail.
    Runtime(Runtime),
    /// A run-time function of lists, with what it does to their items.
    OfItems(Runtime, OverItems),
    /// A run-time function that may give a different result each time.
    Volatile(Runtime),
}

/// The operation that a function performs on the items of a list. It determines the function's
/// derivative, and its form inside a loop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OverItems {
    /// Makes a list of its operands.
    Literal,
    /// Counts from one number to another.
    Range,
    /// Spaces a count of numbers evenly.
    Spaced,
    /// Counts the items.
    Length,
    /// Combines the items from left to right.
    Fold(Binary),
    /// Averages the items.
    Mean,
    /// Picks the item at a position.
    Item,
    /// Picks the items at a list of positions.
    Gather,
    /// Sums the products of two lists.
    Dot,
    /// Adds items at the end.
    Append,
    /// Interpolates in a table.
    Lookup,
}

/// A function on values. Its arguments have the types that its overload declares.
pub(crate) type Runtime = fn(&[Argument], &Limits) -> Result<Value>;

impl Overload {
    /// Returns the function on values, or `None` if the overload is arithmetic on scalars.
    pub fn runtime(&self) -> Option<Runtime> {
        match self.meaning {
            Meaning::Runtime(run) | Meaning::OfItems(run, _) | Meaning::Volatile(run) => Some(run),
            _ => None,
        }
    }

    /// Returns whether the result may differ between calls with the same arguments.
    pub fn is_volatile(&self) -> bool {
        matches!(self.meaning, Meaning::Volatile(_))
    }

    /// Builds the arithmetic of an overload that has no [`runtime`](Self::runtime) function.
    pub fn expand(&'static self, builder: &mut Builder, scalars: &[Scalar]) -> Scalars {
        match &self.meaning {
            Meaning::Unary(op) => scalars.iter().map(|&a| builder.unary(*op, a)).collect(),
            Meaning::Binary(op) => pairs(scalars)
                .map(|(a, b)| builder.binary(*op, a, b))
                .collect(),
            Meaning::Routine1(routine) => one(builder.routine1(routine, scalars[0])),
            Meaning::Routine2(routine) => one(builder.routine2(routine, scalars[0], scalars[1])),
            Meaning::Expansion(expand) => expand(builder, scalars),
            Meaning::Runtime(_) | Meaning::OfItems(..) | Meaning::Volatile(_) => Scalars::new(),
        }
    }
}

/// The parts of the table, with their titles.
pub(crate) static PARTS: [(&str, &[Builtin]); 10] = [
    ("Operators and choices", &operators::TABLE),
    ("Numbers", &numbers::TABLE),
    ("More functions of numbers", special::TABLE),
    ("Vectors and points", &geometry::TABLE),
    ("Lists, intervals and objects", &lists::TABLE),
    ("Ranges and reductions", arrays::TABLE),
    ("Random numbers", random::TABLE),
    ("Text", &text::TABLE),
    ("Dates", &dates::TABLE),
    ("NumPy's spellings", numpy::TABLE),
];

/// The named constants. Any other definition of the same name takes precedence.
pub(crate) const CONSTANTS: [(&str, f64); 5] = [
    ("pi", std::f64::consts::PI),
    ("tau", std::f64::consts::TAU),
    ("e", std::f64::consts::E),
    ("inf", f64::INFINITY),
    ("nan", f64::NAN),
];

/// The namespace of the built-in functions.
pub(crate) const NAMESPACE: &str = "IMP~CORE~";

/// Returns the built-ins that the manual lists.
pub(crate) fn all() -> impl Iterator<Item = &'static Builtin> {
    PARTS.iter().flat_map(|(_, part)| *part)
}

/// Finds a built-in by its name, in any letter case.
pub(crate) fn find(notation: Notation, name: &str) -> Option<&'static Builtin> {
    // This is a hand-made hash table, because a hash map is reached only by a pointer into its
    // allocation. Valgrind would report one that is never freed to every host as a possible leak.
    static BUCKETS: LazyLock<[Vec<&Builtin>; 256]> = LazyLock::new(|| {
        let mut buckets = [const { Vec::new() }; 256];
        for builtin in all().chain(&tree_operators::TABLE).chain(&units::TABLE) {
            buckets[usize::from(hash(builtin.name))].push(builtin);
        }
        buckets
    });
    let matches = |builtin: &&Builtin| {
        builtin.notation == notation && builtin.name.eq_ignore_ascii_case(name)
    };
    let bucket = &BUCKETS[usize::from(hash(name))];
    bucket.iter().copied().rfind(matches)
}

/// Hashes a name without regard to letter case.
fn hash(name: &str) -> u8 {
    name.bytes().fold(0, |hash, byte| {
        hash.wrapping_mul(37)
            .wrapping_add(byte.to_ascii_lowercase())
    })
}

/// Builds an entry of the table.
///
/// It takes the notation, the name, the usage and the doc, and then
/// `(parameters) -> Result = meaning;` for each overload. A parameter that repeats comes last, as
/// in `(Number; Number..)`.
macro_rules! builtin {
    (
        $notation:ident $name:literal, $usage:expr, $doc:expr
        $(, $(
            ($($parameter:ident),* $(; $rest:ident ..)?) -> $result:ident = $meaning:expr
        );+ $(;)?)?
    ) => {
        $crate::builtins::Builtin {
            notation: $crate::builtins::Notation::$notation,
            name: $name,
            usage: $usage,
            doc: $doc,
            overloads: &[$($($crate::builtins::Overload {
                parameters: &[$($crate::value::Ty::$parameter,)* $($crate::value::Ty::$rest)?],
                repeats: !stringify!($($rest)?).is_empty(),
                result: $crate::value::Ty::$result,
                meaning: $meaning,
            }),+)?],
        }
    };
}
use builtin;

/// Builds the arithmetic of the function `name`, for an entry that is another spelling of it.
fn same_as(name: &str, builder: &mut Builder, scalars: &[Scalar]) -> Scalars {
    let builtin = find(Notation::Function, name).expect("the table names its own entries");
    builtin.overloads[0].expand(builder, scalars)
}

/// Returns a result that consists of one scalar.
fn one(scalar: Scalar) -> Scalars {
    smallvec::smallvec![scalar]
}

/// Returns the matching scalars of two operands of the same type, which lie end to end in
/// `scalars`.
fn pairs(scalars: &[Scalar]) -> impl Iterator<Item = (Scalar, Scalar)> {
    let (a, b) = scalars.split_at(scalars.len() / 2);
    a.iter().copied().zip(b.iter().copied())
}

/// Combines one or more scalars from left to right.
pub(crate) fn reduce(builder: &mut Builder, op: Binary, scalars: &[Scalar]) -> Scalar {
    scalars[1..]
        .iter()
        .fold(scalars[0], |total, &next| builder.binary(op, total, next))
}

/// Returns the error for an argument that has the right type but an unusable value.
fn bad_value(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Value, message)
}

/// Accessors for arguments whose types the overload has already checked.
trait Arguments {
    fn number(&self, index: usize) -> f64;
    fn text(&self, index: usize) -> &str;
    fn list(&self, index: usize) -> &List;
}

impl Arguments for [Argument<'_>] {
    fn number(&self, index: usize) -> f64 {
        self[index].as_number().unwrap_or(f64::NAN)
    }

    fn text(&self, index: usize) -> &str {
        self[index].as_text().unwrap_or_default()
    }

    fn list(&self, index: usize) -> &List {
        match &*self[index] {
            Value::List(list) => list,
            _ => unreachable!("the overload takes a list here"),
        }
    }
}
