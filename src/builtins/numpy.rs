//! The names that NumPy and numexpr have for functions, with their meanings there.

use super::Meaning::{Binary, Expansion, Routine1, Routine2, Unary};
use super::{Builtin, builtin, one, routines, same_as};
use crate::ir::Binary::{And, CopySign, Max, Min, NotEqual, Or};
use crate::ir::Scalar::Known;
use crate::ir::Unary::Not;
use crate::ir::{self, Builder, Course, Scalar, Scalars};
use crate::math;

/// An entry that is another name for a function of numbers.
macro_rules! alias {
    ($name:literal $usage:literal = $original:literal, $($parameter:ident),+) => {
        builtin!(Function $name, concat!($name, $usage), concat!("The same as `", $original, "`."),
            ($($parameter),+) -> Number = Expansion(|b, s| same_as($original, b, s)))
    };
}

#[rustfmt::skip]
pub(super) static TABLE: &[Builtin] = &[
    builtin!(Function "where", "where(c, a, b)", "The same as `if`."),
    alias!("arcsin" "(x)" = "asin", Number),
    alias!("arccos" "(x)" = "acos", Number),
    alias!("arctan" "(x)" = "atan", Number),
    alias!("arctan2" "(y, x)" = "atan2", Number, Number),
    alias!("arcsinh" "(x)" = "asinh", Number),
    alias!("arccosh" "(x)" = "acosh", Number),
    alias!("arctanh" "(x)" = "atanh", Number),
    alias!("maximum" "(a, b)" = "max", Number, Number),
    alias!("minimum" "(a, b)" = "min", Number, Number),
    alias!("power" "(x, y)" = "pow", Number, Number),
    alias!("absolute" "(x)" = "abs", Number),
    alias!("fabs" "(x)" = "abs", Number),
    alias!("square" "(x)" = "sqr", Number),
    alias!("clip" "(x, low, high)" = "clamp", Number, Number, Number),
    alias!("radians" "(x)" = "rad", Number),
    alias!("deg2rad" "(x)" = "rad", Number),
    alias!("degrees" "(x)" = "deg", Number),
    alias!("rad2deg" "(x)" = "deg", Number),
    builtin!(Function "fmax", "fmax(a, b)", "The greater; if one is `nan`, the other.",
        (Number, Number) -> Number = Expansion(|b, s| ignoring_nan(b, Max, s))),
    builtin!(Function "fmin", "fmin(a, b)", "The lesser; if one is `nan`, the other.",
        (Number, Number) -> Number = Expansion(|b, s| ignoring_nan(b, Min, s))),
    builtin!(Function "fmod", "fmod(a, b)", "The same as `a % b`.",
        (Number, Number) -> Number = Routine2(routines::REMAINDER)),
    builtin!(Function "exp2", "exp2(x)", "The same as `2 ^ x`.",
        (Number) -> Number = Expansion(|b, s| one(routines::build_power(b, Known(2.0), s[0])))),
    builtin!(Function "rint", "rint(x)", "The nearest whole number; halves go to the even one.",
        (Number) -> Number = Routine1(ir::Routine1::new("rint", math::rint, &[]).with_course(Course::Staircase))),
    builtin!(Function "copysign", "copysign(a, b)", "`a` with the sign of `b`; `nan` if either is.",
        (Number, Number) -> Number = Expansion(copy_sign)),
    builtin!(Function "logical_and", "logical_and(a, b)", "`a and b`, with both evaluated.",
        (Boolean, Boolean) -> Boolean = Binary(And)),
    builtin!(Function "logical_or", "logical_or(a, b)", "`a or b`, with both evaluated.",
        (Boolean, Boolean) -> Boolean = Binary(Or)),
    builtin!(Function "logical_xor", "logical_xor(a, b)", "The same as `xor`.",
        (Boolean, Boolean) -> Boolean = Binary(NotEqual)),
    builtin!(Function "logical_not", "logical_not(a)", "The same as `not a`.",
        (Boolean) -> Boolean = Unary(Not)),
];

fn ignoring_nan(builder: &mut Builder, extreme: ir::Binary, scalars: &[Scalar]) -> Scalars {
    let mut unless_nan = |own: Scalar, other: Scalar| {
        let is_nan = builder.binary(NotEqual, own, own);
        builder.select(is_nan, other, own)
    };
    let first = unless_nan(scalars[0], scalars[1]);
    let second = unless_nan(scalars[1], scalars[0]);
    one(builder.binary(extreme, first, second))
}

/// Adds `copysign`. The sign of a NaN differs between the engines, so it must not be copied.
fn copy_sign(builder: &mut Builder, scalars: &[Scalar]) -> Scalars {
    let signed = builder.binary(CopySign, scalars[0], scalars[1]);
    let is_nan = builder.binary(NotEqual, scalars[1], scalars[1]);
    one(builder.select(is_nan, Known(f64::NAN), signed))
}
