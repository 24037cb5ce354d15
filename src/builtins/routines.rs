//! The routines that several entries of the table share, with their derivatives.

use super::derivatives::of;
use super::format::Decimal;
use crate::ir::{Builder, Course, Derivative, Routine1, Routine2, Scalar};
use crate::math::{self, Kernel};

/// The power with an exponent that is not known yet.
static POWER: Routine2 =
    Routine2::new("power", math::power, POWER_DERIVATIVES).with_kernel(Kernel::Power);

/// The power with a constant exponent that is not done by multiplying.
static REAL_POWER: Routine2 =
    Routine2::new("pow", math::pow, POWER_DERIVATIVES).with_kernel(Kernel::Pow);

const POWER_DERIVATIVES: &[Derivative] = &[
    |[x, y, _]| (y * of("pow", [x, y - 1.0])).unless_zero(y),
    |[x, _, result]| (result * of("log", [x])).unless_zero(result),
];

/// The remainder with the sign of the dividend.
pub(super) const REMAINDER: Routine2 =
    Routine2::new("fmod", math::fmod, REMAINDER_DERIVATIVES).with_kernel(Kernel::Fmod);

/// The remainder with the sign of the divisor.
pub(super) const MODULO: Routine2 =
    Routine2::new("mod", math::modulo, REMAINDER_DERIVATIVES).with_kernel(Kernel::Modulo);

/// The derivative by the divisor is minus the number of times that the divisor was taken away.
const REMAINDER_DERIVATIVES: &[Derivative] = &[
    |[a, ..]| a.constant(1.0),
    |[a, b, result]| of("round", [(result - a) / b]),
];

/// Adds `x ^ y`. A small whole exponent that is known becomes multiplications.
pub(super) fn build_power(builder: &mut Builder, x: Scalar, y: Scalar) -> Scalar {
    match y {
        Scalar::Known(y) if math::is_multiplied(y) => {
            let product = math::by_squaring(x, y.abs() as u32, |a, b| builder.multiply(a, b))
                .unwrap_or(Scalar::Known(1.0));
            if y < 0.0 {
                builder.divide(Scalar::Known(1.0), product)
            } else {
                product
            }
        }
        Scalar::Known(_) => builder.routine2(&REAL_POWER, x, y),
        Scalar::Reg(_) => builder.routine2(&POWER, x, y),
    }
}

pub(super) const ROUND_TO_DIGITS: Routine2 =
    Routine2::new("round", round_to_digits, &[]).with_course(Course::Staircase);

/// Rounds the shortest decimal spelling of `x`, so that `round(1.005, 2)` is 1.01 although 1.005 is
/// stored a little low.
extern "C" fn round_to_digits(x: f64, digits: f64) -> f64 {
    if digits.is_nan() {
        return digits;
    }
    if !x.is_finite() {
        return x;
    }
    let digits = digits.clamp(-400.0, 400.0) as i32;
    // Powers of ten are exact up to 1e22. So unless `x` is near a tie, one multiplication decides
    // which way it rounds, and one division gives the nearest number to that decimal.
    if digits.abs() <= 22 {
        let scale = math::whole_power(10.0, digits.abs());
        let scaled = if digits < 0 { x / scale } else { x * scale };
        if scaled.abs() < 1e12 && (scaled.fract().abs() - 0.5).abs() > 1e-3 {
            return if digits < 0 {
                scaled.round() * scale
            } else {
                scaled.round() / scale
            };
        }
    }
    Decimal::of(x).rounded(digits).to_number().copysign(x)
}

const DEGREE: f64 = std::f64::consts::PI / 180.0;

pub(super) static SINE_OF_DEGREES: Routine1 = Routine1::new(
    "sine of degrees",
    math::sine_of_degrees,
    &[|[x, ..]| x.with(|builder, x| builder.routine1(&COSINE_OF_DEGREES, x)) * DEGREE],
)
.with_course(Course::Wave {
    period: 360.0,
    crest: 90.0,
});

pub(super) static COSINE_OF_DEGREES: Routine1 = Routine1::new(
    "cosine of degrees",
    math::cosine_of_degrees,
    &[|[x, ..]| x.with(|builder, x| builder.routine1(&SINE_OF_DEGREES, x)) * -DEGREE],
)
.with_course(Course::Wave {
    period: 360.0,
    crest: 0.0,
});
