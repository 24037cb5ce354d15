//! The dense output of a step: a polynomial in the time for each number of the states.

use crate::ir::Interval;

/// The most coefficients of a polynomial.
pub(super) const TERMS: usize = 8;

/// The polynomials have Newton's form, `c0 + (θ - n0) (c1 + (θ - n1) (c2 + ...))`, in the fraction
/// `θ` of the step. The first node is 0. A state therefore starts exactly where the last step
/// ended, and rounding cannot take it back across a threshold that it has just passed.
#[derive(Clone, Default)]
pub(crate) struct Interpolant {
    /// The step starts at the time `origin + offset`.
    pub(super) origin: f64,
    pub(super) offset: f64,
    pub(super) length: f64,
    pub(super) degree: usize,
    pub(super) nodes: [f64; TERMS],
    pub(super) coefficients: Vec<[f64; TERMS]>,
}

impl Interpolant {
    fn fraction(&self, time: f64) -> f64 {
        (((time - self.origin) - self.offset) / self.length).clamp(0.0, 1.0)
    }

    #[inline]
    fn at(&self, coefficients: &[f64; TERMS], fraction: f64) -> f64 {
        let lower = coefficients.iter().zip(self.nodes).take(self.degree).rev();
        lower.fold(coefficients[self.degree], |value, (coefficient, node)| {
            coefficient + (fraction - node) * value
        })
    }

    /// Fills `out` with the numbers at `time`, from the one with the index `first` on.
    pub fn fill(&self, time: f64, first: usize, out: &mut [f64]) {
        let fraction = self.fraction(time);
        for (out, coefficients) in out.iter_mut().zip(&self.coefficients[first..]) {
            *out = self.at(coefficients, fraction);
        }
    }

    /// Returns a range that holds the number with this index at all of `times`.
    pub fn enclose(&self, index: usize, times: Interval) -> Interval {
        let coefficients = &self.coefficients[index];
        let (from, to) = (self.fraction(times.low), self.fraction(times.high));
        let first = self.at(coefficients, from);
        if from == to {
            return Interval::point(first);
        }
        let last = self.at(coefficients, to);
        // Horner's scheme bounds the sizes of the polynomial and of its first two derivatives.
        let (mut size, mut slope, mut curvature) = (0.0, 0.0, 0.0);
        for (coefficient, node) in coefficients
            .iter()
            .zip(self.nodes)
            .take(self.degree + 1)
            .rev()
        {
            let distance = (from - node).abs().max((to - node).abs());
            curvature = 2.0 * slope + distance * curvature;
            slope = size + distance * slope;
            size = coefficient.abs() + distance * size;
        }
        let bend = curvature * (to - from) * (to - from);
        let is_monotonic = (last - first).abs() > bend;
        let room = if is_monotonic { 0.0 } else { bend / 8.0 };
        Interval::between(first.min(last) - room, first.max(last) + room)
    }
}
