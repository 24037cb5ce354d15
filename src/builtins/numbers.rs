//! Functions of numbers.

use std::f64::consts::PI;

use super::Meaning::{Expansion, Routine1, Routine2, Runtime, Unary};
use super::{Builtin, builtin, lists, math, one, pairs, reduce};
use crate::ir::Binary::{CopySign, Less, Max, Min, NotEqual};
use crate::ir::Scalar::Known;
use crate::ir::Unary::{Abs, Ceil, Floor, Sqrt, Trunc};
use crate::ir::{Builder, Routine, Scalar, Scalars};

/// An entry for a routine of one number.
macro_rules! routine {
    ($name:literal, $run:ident, $doc:literal) => {
        builtin!(Function $name, concat!($name, "(x)"), $doc,
            (Number) -> Number = Routine1(Routine { name: stringify!($run), run: math::$run }))
    };
}

#[rustfmt::skip]
pub(super) static TABLE: [Builtin; 45] = [
    routine!("sin", sin, "The sine of an angle in radians."),
    routine!("cos", cos, "The cosine of an angle in radians."),
    routine!("tan", tan, "The tangent of an angle in radians."),
    routine!("asin", asin, "The angle in radians that has this sine."),
    routine!("acos", acos, "The angle in radians that has this cosine."),
    routine!("atan", atan, "The angle in radians that has this tangent."),
    builtin!(Function "atan2", "atan2(y, x)", "The angle of `[x, y]` in radians, from -pi to pi.",
        (Number, Number) -> Number = Routine2(Routine { name: "atan2", run: math::atan2 })),
    routine!("sinh", sinh, "The hyperbolic sine."),
    routine!("cosh", cosh, "The hyperbolic cosine."),
    routine!("tanh", tanh, "The hyperbolic tangent."),
    routine!("asinh", asinh, "The inverse of `sinh`."),
    routine!("acosh", acosh, "The inverse of `cosh`."),
    routine!("atanh", atanh, "The inverse of `tanh`."),
    routine!("exp", exp, "`e` to the power `x`."),
    routine!("expm1", expm1, "`exp(x) - 1`, accurate for small `x`."),
    routine!("log", log, "The natural logarithm."),
    routine!("ln", log, "The same as `log`."),
    routine!("log1p", log1p, "`log(1 + x)`, accurate for small `x`."),
    routine!("log2", log2, "The logarithm to base 2."),
    routine!("log10", log10, "The logarithm to base 10."),
    builtin!(Function "pow", "pow(x, y)", "The same as `x ^ y`.",
        (Number, Number) -> Number = Expansion(|b, s| one(math::build_power(b, s[0], s[1])))),
    builtin!(Function "sqr", "sqr(x)", "The square.",
        (Number) -> Number = Expansion(|b, s| one(b.multiply(s[0], s[0])))),
    builtin!(Function "sqrt", "sqrt(x)", "The square root; `nan` below 0.",
        (Number) -> Number = Unary(Sqrt)),
    routine!("cbrt", cbrt, "The cube root."),
    builtin!(Function "hypot", "hypot(x, y)", "`sqrt(x^2 + y^2)`, without overflow on the way.",
        (Number, Number) -> Number = Routine2(Routine { name: "hypot", run: math::hypot })),
    routine!("erf", erf, "The error function."),
    routine!("erfc", erfc, "`1 - erf(x)`, accurate for large `x`."),
    routine!("gamma", tgamma, "The gamma function: `gamma(n + 1)` is the factorial of `n`."),
    builtin!(Function "abs", "abs(x)", "The absolute value.",
        (Number) -> Number = Unary(Abs)),
    builtin!(Function "sign", "sign(x)", "-1, 0 or 1; `nan` for `nan`.",
        (Number) -> Number = Expansion(sign)),
    builtin!(Function "floor", "floor(x)", "The greatest whole number that is not above `x`.",
        (Number) -> Number = Unary(Floor)),
    builtin!(Function "ceil", "ceil(x)", "The least whole number that is not below `x`.",
        (Number) -> Number = Unary(Ceil)),
    builtin!(Function "trunc", "trunc(x)", "`x` without its fraction.",
        (Number) -> Number = Unary(Trunc)),
    builtin!(Function "frac", "frac(x)", "`x - trunc(x)`, which has the sign of `x`.",
        (Number) -> Number = Expansion(|b, s| { let whole = b.unary(Trunc, s[0]); one(b.subtract(s[0], whole)) })),
    builtin!(Function "round", "round(x, digits)", "`x` to so many decimals, or to none; halves go away from zero.",
        (Number) -> Number = Expansion(round);
        (Number, Number) -> Number = Routine2(Routine { name: "round", run: math::round_to_digits })),
    builtin!(Function "mod", "mod(a, b)", "The remainder, with the sign of `b`.",
        (Number, Number) -> Number = Routine2(Routine { name: "mod", run: math::modulo })),
    builtin!(Function "min", "min(a, b, ...)", "The least of some numbers or of a list; `nan` if any is.",
        (Number; Number..) -> Number = Expansion(|b, s| one(reduce(b, Min, s)));
        (List) -> Number = Runtime(|a, _| lists::extreme(Min, a))),
    builtin!(Function "max", "max(a, b, ...)", "The greatest of some numbers or of a list; `nan` if any is.",
        (Number; Number..) -> Number = Expansion(|b, s| one(reduce(b, Max, s)));
        (List) -> Number = Runtime(|a, _| lists::extreme(Max, a))),
    builtin!(Function "clamp", "clamp(x, low, high)", "`min(max(x, low), high)`.",
        (Number, Number, Number) -> Number = Expansion(|b, s| { let raised = b.binary(Max, s[0], s[1]); one(b.binary(Min, raised, s[2])) })),
    builtin!(Function "lerp", "lerp(a, b, t)", "`a + (b - a) * t`.",
        (Number, Number, Number) -> Number = Expansion(lerp);
        (Vector, Vector, Number) -> Vector = Expansion(lerp);
        (Point, Point, Number) -> Point = Expansion(lerp)),
    builtin!(Function "deg", "deg(x)", "Radians as degrees.",
        (Number) -> Number = Expansion(|b, s| one(b.multiply(s[0], Known(180.0 / PI))))),
    builtin!(Function "rad", "rad(x)", "Degrees as radians.",
        (Number) -> Number = Expansion(|b, s| one(b.multiply(s[0], Known(PI / 180.0))))),
    builtin!(Function "isnan", "isnan(x)", "Whether `x` is `nan`.",
        (Number) -> Boolean = Expansion(|b, s| one(b.binary(NotEqual, s[0], s[0])))),
    builtin!(Function "isfinite", "isfinite(x)", "Whether `x` is neither infinite nor `nan`.",
        (Number) -> Boolean = Expansion(|b, s| { let size = b.unary(Abs, s[0]); one(b.binary(Less, size, Known(f64::INFINITY))) })),
    builtin!(Function "number", "number(v)", "1 or 0 for a boolean, or the number that a text spells.",
        (Number) -> Number = Expansion(super::operators::same);
        (Boolean) -> Number = Expansion(super::operators::same);
        (Text) -> Number = Runtime(super::text::read_number)),
];

fn sign(builder: &mut Builder, scalars: &[Scalar]) -> Scalars {
    let (size, unit) = (builder.unary(Abs, scalars[0]), builder.binary(CopySign, Known(1.0), scalars[0]));
    let has_sign = builder.binary(Less, Known(0.0), size);
    one(builder.select(has_sign, unit, size))
}

fn round(builder: &mut Builder, scalars: &[Scalar]) -> Scalars {
    // A full half would carry the number just below 0.5 up to 1.
    let almost_half = builder.binary(CopySign, Known(0.5_f64.next_down()), scalars[0]);
    let pushed = builder.add(scalars[0], almost_half);
    one(builder.unary(Trunc, pushed))
}

fn lerp(builder: &mut Builder, scalars: &[Scalar]) -> Scalars {
    let last = scalars.len() - 1;
    let blend = |(from, to)| {
        let distance = builder.subtract(to, from);
        let part = builder.multiply(distance, scalars[last]);
        builder.add(from, part)
    };
    pairs(&scalars[..last]).map(blend).collect()
}
