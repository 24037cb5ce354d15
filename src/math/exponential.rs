//! The exponential function, and the hyperbolic functions that derive from it.
//!
//! The argument is split into `k` steps of `ln(2) / 16` and a rest `r`. A table gives the factor
//! of `2^(k / 16)` that lies between 1 and 2. The remaining factor is a whole power of two, which
//! is added to the exponent.

use super::coefficients::{EXP, EXP_STEP, LN_2, POWERS_OF_TWO};
use super::kernel::{Definition, everywhere};
use super::lanes::{Lanes, ROUNDER, Register, Sum};

/// An argument of smaller magnitude than this has a result that is a normal number.
pub const LARGEST_EXPONENT: f64 = 708.0;

/// The exponential of a smaller argument than this rounds to 0.
pub const SURE_TO_VANISH: f64 = -746.0;

/// An argument, split into whole steps and a rest.
struct Reduced<R> {
    /// The exponential of the steps, and its relative error.
    scale: Lanes<R>,
    scale_error: Lanes<R>,
    steps: Lanes<R>,
    /// The argument minus `steps` times the high part of the step size. This difference is exact.
    rest: Lanes<R>,
}

#[inline(always)]
fn reduce<R: Register>(x: Lanes<R>) -> Reduced<R> {
    let rounded = x.mul_add(1.0 / EXP_STEP[0], ROUNDER);
    let steps = rounded - ROUNDER;
    let [power, scale_error] = rounded.look_up(&POWERS_OF_TWO);
    Reduced {
        // The shift puts `steps / 16` in the exponent. The table's entries compensate for the
        // fractional bits, which land in the mantissa.
        scale: power.add_bits(rounded.shift_left::<48>()),
        scale_error,
        steps,
        rest: steps.mul_add(-EXP_STEP[0], x),
    }
}

/// Returns `exp(x)` for an `x` below [`LARGEST_EXPONENT`] in size. `low` is a small part of the
/// argument that `x` had no room for.
#[inline(always)]
pub fn exponential<R: Register>(x: Lanes<R>, low: Option<Lanes<R>>) -> Lanes<R> {
    let reduced = reduce(x);
    let r = match low {
        Some(low) => reduced.rest + reduced.steps.mul_add(-EXP_STEP[1], low),
        None => reduced.steps.mul_add(-EXP_STEP[1], reduced.rest),
    };
    let growth = (r * r).mul_add(r.polynomial(EXP), r + reduced.scale_error);
    reduced.scale.mul_add(growth, reduced.scale)
}

pub struct Exp;

impl Definition for Exp {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        (exponential(x, None), x.abs().less(LARGEST_EXPONENT))
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        // A bell curve is 0 nearly everywhere, and the library is slow to find that.
        if x < SURE_TO_VANISH {
            0.0
        } else {
            libm::exp(x)
        }
    }
}

/// Returns `exp(x) - 1` in two parts, for an `x` below [`LARGEST_EXPONENT`] in size.
///
/// The power of two less 1 is not exact if `x` is far from 0. With `keeps_all`, its rounding error
/// is kept too.
#[inline(always)]
fn growth<R: Register>(x: Lanes<R>, keeps_all: bool) -> Sum<R> {
    let Reduced {
        scale,
        scale_error,
        steps,
        rest: r,
    } = reduce(x);
    let errors = steps.mul_add(-EXP_STEP[1], scale_error);
    let square = r * r;
    let grown_errors = errors.mul_add(square.mul_add(0.5, r), errors);
    let small_terms = square.mul_add(r.polynomial(EXP), grown_errors);
    let base = Sum::of_any(scale, (-1.0).into());
    let sum = Sum::of_product(scale, r, base.high);
    let low = if keeps_all {
        sum.low + base.low
    } else {
        sum.low
    };
    Sum {
        high: sum.high,
        low: scale.mul_add(small_terms, low),
    }
}

/// Returns `exp(x) / 2` for an `x` from [`LARGEST_EXPONENT`] on, where `exp(x)` alone may overflow.
#[inline(always)]
fn half_exponential(x: f64) -> f64 {
    const SURE_TO_OVERFLOW: f64 = 711.0;
    if x > SURE_TO_OVERFLOW {
        return f64::INFINITY;
    }
    // This is `exp(x) / 32`. The high part of the difference is exact.
    let [high, low] = LN_2.map(|part| 5.0 * part);
    16.0 * exponential(Lanes(x - high), Some(Lanes(-low))).0
}

pub struct Expm1;

impl Definition for Expm1 {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        // The result has the sign of `x`, also where that is -0.
        let result = growth(x, true).rounded().abs().xor_bits(x.sign());
        (result, x.abs().less(LARGEST_EXPONENT))
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        libm::expm1(x)
    }
}

/// `sinh(x)` is half the difference of `exp(x) - 1` and `exp(-x) - 1`. Those have opposite signs,
/// so nothing cancels.
pub struct Sinh;

impl Definition for Sinh {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        let rising = growth(x.abs(), true);
        let falling = growth(-x.abs(), true);
        let twice = Sum::of(rising.high, -falling.high).plus(rising.low - falling.low);
        (
            (twice.rounded() * 0.5).xor_bits(x.sign()),
            x.abs().less(LARGEST_EXPONENT),
        )
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        half_exponential(x.abs()).copysign(x)
    }
}

/// `cosh(x)` is 1 plus half the sum of the same two terms.
pub struct Cosh;

impl Definition for Cosh {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        let rising = growth(x.abs(), true);
        let falling = growth(-x.abs(), true);
        let excess = Sum::of(rising.high, falling.high).plus(rising.low + falling.low);
        let twice = Sum::of_any(excess.high, 2.0.into()).plus(excess.low);
        (twice.rounded() * 0.5, x.abs().less(LARGEST_EXPONENT))
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        half_exponential(x.abs())
    }
}

/// `tanh(x)` is `m / (m + 2)` with `m = exp(2 x) - 1`. Both terms are kept in two parts, because
/// their roundings would otherwise add up to more than the last bit.
pub struct Tanh;

impl Definition for Tanh {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        /// For arguments at least this large, the result rounds to 1.
        const SATURATED: f64 = 20.0;
        let size = Lanes::from(SATURATED).min(x.abs());
        // An error of 1 in a huge `m` is the same in both terms, and so cancels.
        let dividend = growth(size + size, false);
        let divisor = Sum::of(dividend.high.max(2.0), dividend.high.min(2.0)).plus(dividend.low);
        (
            dividend.divided_by(divisor).xor_bits(x.sign()),
            everywhere::<R>(),
        )
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        libm::tanh(x)
    }
}
