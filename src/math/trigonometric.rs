//! The sine, the cosine and the tangent.
//!
//! The angle is split into whole steps of 1/32 turn and a rest `r`. A table has the sine and the
//! cosine of the steps of a half turn, and the addition theorems do the rest. The zeros of all three
//! functions lie on steps, so a result near zero is about `r` and keeps all its digits.

use super::coefficients::{ANGLE_STEP, COS, SHORT_ANGLE_STEP, SIN, SINES, TAN};
use super::kernel::Definition;
use super::lanes::{Lanes, ROUNDER, Register, Sum};

/// The second argument of [`SinOrCos`]: the number of steps by which the function is ahead of the
/// sine. Its sign bit is set for the sine, which is an odd function.
pub(crate) const SINE_PHASE: f64 = -0.0;
pub(crate) const COSINE_PHASE: f64 = 8.0;

/// Below this, an angle has fewer than 2^27 steps.
const LARGEST_ORDINARY: f64 = 3e6;

/// For angles up to this, [`reduce_far`] is accurate.
const LARGEST_FAR: f64 = 1e12;

/// The sine and the cosine of a whole number of steps.
struct Step<R> {
    /// These two are for the steps that are left over from whole half turns.
    sine: Sum<R>,
    cosine: Sum<R>,
    /// A zero, which is negative if the number of half turns is odd.
    sign: Lanes<R>,
}

/// An angle, split into whole steps and a rest.
struct Reduced<R> {
    step: Step<R>,
    rest: Sum<R>,
}

/// Returns the nearest number of steps, and the sine and the cosine of that plus `phase`.
#[inline(always)]
fn nearest_step<R: Register>(angle: Lanes<R>, phase: Lanes<R>) -> (Lanes<R>, Step<R>) {
    let rounder = phase + ROUNDER;
    let rounded = angle.mul_add(1.0 / ANGLE_STEP[0], rounder);
    let [sine_high, sine_low, cosine_high, cosine_low] = rounded.look_up(&SINES);
    let sine = Sum {
        high: sine_high,
        low: sine_low,
    };
    let cosine = Sum {
        high: cosine_high,
        low: cosine_low,
    };
    let sign = rounded.shift_left::<59>().sign();
    (rounded - rounder, Step { sine, cosine, sign })
}

/// Splits an angle from 0 to [`LARGEST_ORDINARY`].
#[inline(always)]
fn reduce<R: Register>(angle: Lanes<R>, phase: Lanes<R>) -> Reduced<R> {
    let [first, second, third] = SHORT_ANGLE_STEP;
    let (steps, step) = nearest_step(angle, phase);
    // The first difference is exact, and so is the product with the second part.
    let mut rest = Sum::of_product(steps, (-second).into(), steps.mul_add(-first, angle));
    rest.low = steps.mul_add(-third, rest.low);
    Reduced { step, rest }
}

/// Splits an angle up to [`LARGEST_FAR`], whose steps are too many for an exact product.
#[inline(always)]
fn reduce_far(angle: f64, phase: f64) -> Reduced<f64> {
    let [first, second, third] = ANGLE_STEP;
    let (steps, step) = nearest_step(Lanes(angle), Lanes(phase));
    let exact = steps.mul_add(-first, angle);
    let product = steps * -second;
    let product_error = steps.mul_add(-third, steps.mul_add(-second, -product));
    let sum = Sum::of(exact, product);
    let rest = Sum::of(sum.high, sum.low + product_error);
    Reduced { step, rest }
}

/// Returns `a + b * (r + correction)`, where `a` and `b` come from one row of the table.
#[inline(always)]
fn turned<R: Register>(a: Sum<R>, b: Sum<R>, r: Lanes<R>, correction: Lanes<R>) -> Sum<R> {
    let small_terms = b.high.mul_add(correction, b.low.mul_add(r, a.low));
    Sum::of_product(b.high, r, a.high).plus(small_terms)
}

#[inline(always)]
fn sine_of<R: Register>(Reduced { step, rest }: Reduced<R>) -> Lanes<R> {
    let Step { sine, cosine, .. } = step;
    let r = rest.high;
    let square = r * r;
    let linear = Sum::of_product(cosine.high, r, sine.high);
    let low_parts = cosine
        .high
        .mul_add(rest.low, cosine.low.mul_add(r, sine.low));
    // The two polynomials go into separate sums, so that neither waits for the other.
    let odd_terms = (cosine.high * r * square).mul_add(square.polynomial(SIN), linear.low);
    let even_terms = (sine.high * square).mul_add(square.polynomial(COS), low_parts);
    (linear.high + (odd_terms + even_terms)).xor_bits(step.sign)
}

/// With `t = tan(r)`, the tangent is `(sine + cosine * t) / (cosine - sine * t)`.
#[inline(always)]
fn tangent_of<R: Register>(Reduced { step, rest }: Reduced<R>) -> Lanes<R> {
    let Step { sine, cosine, .. } = step;
    let r = rest.high;
    let square = r * r;
    let correction = (square * r).mul_add(square.polynomial(TAN), rest.low);
    turned(sine, cosine, r, correction).divided_by(turned(cosine, sine, -r, -correction))
}

/// The sine or the cosine, as the phase in `y` says. Both can then share one register.
pub struct SinOrCos;

impl Definition for SinOrCos {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, phase: Lanes<R>) -> (Lanes<R>, R::Mask) {
        let result = sine_of(reduce(x.abs(), phase)).xor_bits(x.and_bits(phase.sign()));
        (result, x.abs().less(LARGEST_ORDINARY))
    }

    #[inline(always)]
    fn rare(x: f64, phase: f64) -> f64 {
        let is_sine = phase == SINE_PHASE;
        if x.abs() < LARGEST_FAR {
            let result = sine_of(reduce_far(x.abs(), phase)).0;
            return if is_sine && x < 0.0 { -result } else { result };
        }
        if is_sine { libm::sin(x) } else { libm::cos(x) }
    }
}

pub struct Sin;

impl Definition for Sin {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        SinOrCos::ordinary(x, SINE_PHASE.into())
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        SinOrCos::rare(x, SINE_PHASE)
    }
}

pub struct Cos;

impl Definition for Cos {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        SinOrCos::ordinary(x, COSINE_PHASE.into())
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        SinOrCos::rare(x, COSINE_PHASE)
    }
}

pub struct Tan;

impl Definition for Tan {
    #[inline(always)]
    fn ordinary<R: Register>(x: Lanes<R>, _: Lanes<R>) -> (Lanes<R>, R::Mask) {
        let result = tangent_of(reduce(x.abs(), SINE_PHASE.into())).xor_bits(x.sign());
        (result, x.abs().less(LARGEST_ORDINARY))
    }

    #[inline(always)]
    fn rare(x: f64, _: f64) -> f64 {
        if x.abs() < LARGEST_FAR {
            return tangent_of(reduce_far(x.abs(), SINE_PHASE)).0 * x.signum();
        }
        libm::tan(x)
    }
}
