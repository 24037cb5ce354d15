//! The sine and the cosine of one number. They are off by less than 0.55 ULP, as glibc's are, and are faster: they neither
//! branch on the size of the angle nor look at the rounding mode. With no fused multiply-add, every processor gets the same bits.
//!
//! The angle is split into a whole number of steps and a small rest. A table has the sine and the cosine of the steps, and
//! short series give those of the rest.

use std::f64::consts::PI;

use super::math;

const STEPS_IN_A_TURN: usize = 256;
const QUARTER: usize = STEPS_IN_A_TURN / 4;

/// Below this, the steps have at most 26 bits.
const LARGEST_ANGLE: f64 = 1e6;

/// Adding this rounds to a whole number, and leaves it in the low bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// A number with twice the precision, as a high and a low part.
type Pair = (f64, f64);

const STEP: Pair = (PI / 128.0, 1.2246467991473532e-16 / 128.0);

/// The step in three parts. The first two have at most 27 bits, so their multiples are exact.
const STEP_PARTS: [f64; 3] = {
    let first = (STEP.0 * (1_u64 << 32) as f64 + ROUNDER - ROUNDER) / (1_u64 << 32) as f64;
    let second = ((STEP.0 - first + STEP.1) * (1_u64 << 59) as f64 + ROUNDER - ROUNDER) / (1_u64 << 59) as f64;
    [first, second, STEP.0 - first - second + STEP.1]
};

#[derive(Clone, Copy)]
#[repr(align(32))]
struct Row {
    sine: Pair,
    /// Its first part is -1, 0 or 1, by which multiplying is exact.
    cosine: Pair,
}

static TABLE: [Row; STEPS_IN_A_TURN] = {
    let (mut rows, mut steps) = ([Row { sine: (0.0, 0.0), cosine: (0.0, 0.0) }; STEPS_IN_A_TURN], 0);
    while steps < STEPS_IN_A_TURN {
        let (high, low) = sine_of_steps(steps + QUARTER);
        let whole = high + ROUNDER - ROUNDER;
        rows[steps] = Row { sine: sine_of_steps(steps), cosine: (whole, high - whole + low) };
        steps += 1;
    }
    rows
};

pub(super) extern "C" fn sin(x: f64) -> f64 {
    turned(x, 0).unwrap_or_else(|| math::sin(x))
}

pub(super) extern "C" fn cos(x: f64) -> f64 {
    turned(x, QUARTER).unwrap_or_else(|| math::cos(x))
}

/// The sine of `x` and so many more steps, unless `x` is huge, or so close to a zero that the step has too few digits.
#[inline(always)]
fn turned(x: f64, more: usize) -> Option<f64> {
    let rounded = x * (1.0 / STEP.0) + ROUNDER;
    let Row { sine, cosine } = TABLE[(rounded.to_bits() as usize).wrapping_add(more) % STEPS_IN_A_TURN];
    let steps = ROUNDER - rounded;
    let rough = x + steps * STEP_PARTS[0];
    let (exact, low) = (rough + steps * STEP_PARTS[1], steps * STEP_PARTS[2]);
    let rest = rough + steps * (STEP_PARTS[1] + STEP_PARTS[2]);
    let square = rest * rest;
    let fourth = square * square;
    let even = (square * (1.0 / 24.0) - 0.5) + fourth * (-1.0 / 720.0);
    let odd = (square * (1.0 / 120.0) - 1.0 / 6.0) + fourth * (-1.0 / 5040.0);
    let (lead, error) = sum(sine.0, cosine.0 * exact);
    let small = (sine.1 + cosine.0 * low + error) + cosine.1 * rest;
    let result = lead + ((small + sine.0 * square * even) + (cosine.0 + cosine.1) * rest * square * odd);
    (x.abs() < LARGEST_ANGLE && result.abs() > x.abs() * 1e-12).then_some(result)
}

/// The exact sum, if `a` is 0 or not the smaller.
#[inline(always)]
const fn sum(a: f64, b: f64) -> Pair {
    let high = a + b;
    (high, (a - high) + b)
}

const fn product(a: Pair, b: Pair) -> Pair {
    let high = a.0 * b.0;
    sum(high, a.0.mul_add(b.0, -high) + (a.0 * b.1 + a.1 * b.0))
}

/// By Taylor's series in the first quarter, from its smallest term on.
const fn sine_of_steps(steps: usize) -> Pair {
    let within = steps % (2 * QUARTER);
    let within = if within > QUARTER { 2 * QUARTER - within } else { within };
    let (angle, mut factor, mut order) = (product(STEP, (within as f64, 0.0)), (1.0, 0.0), 35.0);
    while order > 1.0 {
        let divisor: f64 = order * (order - 1.0);
        let inverse = (1.0 / divisor, (-1.0 / divisor).mul_add(divisor, 1.0) / divisor);
        let term = product(product(product(angle, angle), inverse), factor);
        let (high, low) = sum(1.0, -term.0);
        (factor, order) = (sum(high, low - term.1), order - 2.0);
    }
    let sign = if steps % STEPS_IN_A_TURN < 2 * QUARTER { 1.0 } else { -1.0 };
    product(product(angle, factor), (sign, 0.0))
}
