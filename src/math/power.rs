//! Powers: by multiplying for a small whole exponent, and else as `exp(y * log(x))`.

use super::exponential::{LARGEST_EXPONENT, SURE_TO_VANISH, exponential};
use super::kernel::{Definition, if_ordinary};
use super::lanes::{Lanes, ROUNDER, Register};
use super::logarithm::{is_positive_normal, precise_logarithm};

/// Whole exponents up to this size are done by multiplying, which loses less than one bit for each
/// step.
const LARGEST_MULTIPLIED: f64 = 16.0;

/// Says whether `x ^ exponent` is done by multiplying.
#[inline(always)]
pub(crate) fn is_multiplied(exponent: f64) -> bool {
    // The first test is the cheapest, and settles it for nearly all other numbers.
    exponent.to_bits() << 16 == 0
        && exponent.abs() <= LARGEST_MULTIPLIED
        && exponent == f64::from(exponent as i32)
}

/// Raises `base` to a power by repeated squaring. Returns `None` for the exponent 0.
#[inline(always)]
pub(crate) fn by_squaring<T: Copy>(
    base: T,
    exponent: u32,
    mut multiply: impl FnMut(T, T) -> T,
) -> Option<T> {
    let mut power = base;
    for bit in (0..exponent.checked_ilog2()?).rev() {
        power = multiply(power, power);
        if exponent >> bit & 1 == 1 {
            power = multiply(power, base);
        }
    }
    Some(power)
}

/// The power as C's `pow` defines it.
pub struct Pow;

impl Definition for Pow {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, y: Lanes<R>) -> (Lanes<R>, R::Mask) {
        let logarithm = precise_logarithm(x);
        let high = y * logarithm.high;
        let low = y.mul_add(logarithm.low, y.mul_add(logarithm.high, -high));
        let is_ordinary = R::both(is_positive_normal(x), high.abs().less(LARGEST_EXPONENT));
        (exponential(high, Some(low)), is_ordinary)
    }

    #[inline(always)]
    fn rare(x: f64, y: f64) -> f64 {
        // An even power must not depend on the sign of its base.
        if x < 0.0
            && y == y.trunc()
            && let Some(size) = if_ordinary::<Self>(-x, y)
        {
            let is_even = y * 0.5 == (y * 0.5).trunc();
            return if is_even { size } else { -size };
        }
        if is_positive_normal(Lanes(x)) && y * precise_logarithm(Lanes(x)).high.0 < SURE_TO_VANISH {
            return 0.0;
        }
        libm::pow(x, y)
    }
}

/// The operator `^`. It multiplies exactly as the code for a constant exponent does, so that the
/// result does not depend on whether the exponent was known.
pub struct Power;

impl Definition for Power {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, y: Lanes<R>) -> (Lanes<R>, R::Mask) {
        let (result, is_ordinary) = Pow::ordinary(x, y);
        let bounded = y.min(LARGEST_MULTIPLIED).max(-LARGEST_MULTIPLIED);
        let nearest_multiplied = (bounded + ROUNDER) - ROUNDER;
        let is_other = (y - nearest_multiplied).abs().greater(0.0);
        (result, R::both(is_ordinary, is_other))
    }

    #[inline(always)]
    fn rare(x: f64, y: f64) -> f64 {
        if !is_multiplied(y) {
            return Pow::rare(x, y);
        }
        let product = by_squaring(x, y.abs() as u32, |a, b| a * b).unwrap_or(1.0);
        if y < 0.0 { 1.0 / product } else { product }
    }

    #[inline(always)]
    fn is_plainly_rare(_: f64, y: f64) -> bool {
        is_multiplied(y)
    }
}
