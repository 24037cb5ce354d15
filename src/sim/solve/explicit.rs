//! The explicit method, DOP853.
//!
//! A step is a fixed series of sums of rows and evaluations of the rates. [`attempt`] lists those
//! once. They run on rows of numbers, or for a small model become one program in which all stages
//! stay in registers. Both give the same bits.

use std::ops::Range;

use super::archive::Archive;
use super::interpolant::Interpolant;
use super::problem::{Attempt, Problem, Span};
use super::tableau::{DENSE, ERRORS, STAGES, Weights};
use crate::compile::lower::Lowering;
use crate::error::Result;
use crate::ir::{Binary, Program, Scalar, Slot};
use crate::math::vectorised;
use crate::sim::step::fused::StepRules;

// The rows. Those from 1 to 16 hold the rates of the stages.
const OLD: usize = 0;
const LAST_STAGE: usize = 13;
const PROBE: usize = 17;
const NEW: usize = 18;
const ERROR_ROWS: [usize; 2] = [19, 20];
const ROW_COUNT: usize = 21;

/// The rows that are read after an attempt.
const KEPT_ROWS: [Range<usize>; 2] = [6..LAST_STAGE + 1, PROBE..ROW_COUNT];

/// A row is padded to a multiple of this many numbers.
const LANES: usize = 4;

/// A sum of rows takes this many numbers at a time.
const CHUNK: usize = 32;

/// The fused program has slots for the rows, and after them for the three parts of a [`Span`] and
/// for the latest time.
const TIME_SLOTS: usize = 4;

/// The operations that a step consists of.
trait Rows {
    /// Sets the row `out` to the weighted sum of some rates. If it `advances`, that is multiplied
    /// by the length of the step and added to the old states.
    fn sum(&mut self, out: usize, weights: Weights, advances: bool);

    /// Sets the row `out` to the rates for the row `states`, at a fraction of the step.
    fn rates(&mut self, out: usize, states: usize, at: f64) -> Result<()>;
}

/// Computes the stages with these numbers.
fn stages(rows: &mut impl Rows, numbers: Range<usize>) -> Result<()> {
    for number in numbers {
        let stage = &STAGES[number - 2];
        let states = if number == LAST_STAGE { NEW } else { PROBE };
        rows.sum(states, stage.weights, true);
        rows.rates(number, states, stage.at)?;
    }
    Ok(())
}

/// Computes the new states and the estimates of their errors, from the old states and their rates.
fn attempt(rows: &mut impl Rows) -> Result<()> {
    stages(rows, 2..LAST_STAGE + 1)?;
    for (out, weights) in ERROR_ROWS.into_iter().zip(ERRORS) {
        rows.sum(out, weights, false);
    }
    Ok(())
}

struct Numeric<'a, 'p> {
    method: &'a mut Explicit,
    problem: &'a mut Problem<'p>,
    span: Span,
}

impl Rows for Numeric<'_, '_> {
    fn sum(&mut self, out: usize, weights: Weights, advances: bool) {
        let Explicit { rows, stride, .. } = self.method;
        let (stride, length) = (*stride, advances.then_some(self.span.length));
        let (known, out) = rows.split_at_mut(out * stride);
        vectorised(
            #[inline(always)]
            || {
                let whole = stride / CHUNK * CHUNK;
                sum_in_chunks::<CHUNK>(known, (stride, 0), weights, length, &mut out[..whole]);
                // One pass takes all the rest, so that its sums need not wait for each other.
                let (place, rest) = ((stride, whole), &mut out[whole..stride]);
                match rest.len() {
                    4 => sum_in_chunks::<4>(known, place, weights, length, rest),
                    8 => sum_in_chunks::<8>(known, place, weights, length, rest),
                    12 => sum_in_chunks::<12>(known, place, weights, length, rest),
                    16 => sum_in_chunks::<16>(known, place, weights, length, rest),
                    20 => sum_in_chunks::<20>(known, place, weights, length, rest),
                    24 => sum_in_chunks::<24>(known, place, weights, length, rest),
                    _ => sum_in_chunks::<28>(known, place, weights, length, rest),
                }
            },
        );
    }

    #[inline]
    fn rates(&mut self, out: usize, states: usize, at: f64) -> Result<()> {
        let Explicit {
            rows, stride, size, ..
        } = self.method;
        let (earlier, later) = rows.split_at_mut(states * *stride);
        let rates = &mut earlier[out * *stride..][..*size];
        self.problem
            .rates(self.span.time_at(at), &later[..*size], rates)
    }
}

/// Does what [`Rows::sum`] does, for the numbers from `first` on.
#[inline(always)]
fn sum_in_chunks<const N: usize>(
    rows: &[f64],
    (stride, first): (usize, usize),
    weights: Weights,
    length: Option<f64>,
    out: &mut [f64],
) {
    for (index, out) in out.as_chunks_mut::<N>().0.iter_mut().enumerate() {
        let chunk = |row: usize| &rows[row * stride + first + index * N..][..N];
        let mut sums = [-0.0; N];
        for &(row, weight) in weights {
            for (sum, rate) in sums.iter_mut().zip(chunk(row)) {
                *sum += rate * weight;
            }
        }
        if let Some(length) = length {
            for (sum, old) in sums.iter_mut().zip(chunk(OLD)) {
                *sum = old + *sum * length;
            }
        }
        *out = sums;
    }
}

struct Symbolic<'a, 'l> {
    step: &'a StepRules<'a>,
    lowering: Lowering<'l>,
    rows: Vec<Vec<Scalar>>,
    times: [Scalar; TIME_SLOTS],
}

impl Rows for Symbolic<'_, '_> {
    fn sum(&mut self, out: usize, weights: Weights, advances: bool) {
        let builder = &mut self.lowering.builder;
        let [.., length, _] = self.times;
        let number = |index: usize| {
            let mut total = None;
            for &(row, weight) in weights {
                let term = builder.multiply(self.rows[row][index], Scalar::Known(weight));
                total = Some(total.map_or(term, |total| builder.add(total, term)));
            }
            let total = total.unwrap_or(Scalar::Known(0.0));
            if !advances {
                return total;
            }
            builder.algebra(
                [self.rows[OLD][index], total, length],
                |[old, sum, length]| old + sum * length,
            )
        };
        self.rows[out] = (0..self.rows[OLD].len()).map(number).collect();
    }

    fn rates(&mut self, out: usize, states: usize, at: f64) -> Result<()> {
        let [origin, offset, length, latest] = self.times;
        let builder = &mut self.lowering.builder;
        let time = builder.algebra([origin, offset, length], |[origin, offset, length]| {
            origin + (offset + length * at)
        });
        let time = builder.binary(Binary::Min, time, latest);
        self.step
            .evaluate(&mut self.lowering, time, &self.rows[states]);
        let rates = self
            .step
            .rules
            .iter()
            .flat_map(|rule| self.lowering.peek(rule.formula).0);
        self.rows[out] = rates.collect();
        Ok(())
    }
}

/// Returns how many slots the fused program for so many numbers needs.
pub(super) fn slots_for(size: usize) -> usize {
    ROW_COUNT * size.next_multiple_of(LANES) + TIME_SLOTS
}

/// Returns the program that makes an attempt on its slots, which start at `first`.
pub(super) fn fused(step: &StepRules, mut lowering: Lowering, first: Slot) -> Program {
    let size: usize = step.rules.iter().map(|rule| rule.ty.width()).sum();
    let stride = size.next_multiple_of(LANES);
    let mut rows = vec![Vec::new(); ROW_COUNT];
    for row in [OLD, 1] {
        let load = |index: usize| lowering.builder.load(first.plus(row * stride + index));
        rows[row] = (0..size).map(load).collect();
    }
    let times = std::array::from_fn(|index| {
        lowering
            .builder
            .load(first.plus(ROW_COUNT * stride + index))
    });
    let mut symbolic = Symbolic {
        step,
        lowering,
        rows,
        times,
    };
    let outcome = attempt(&mut symbolic);
    debug_assert!(outcome.is_ok(), "lowering cannot fail");
    for row in KEPT_ROWS.into_iter().flatten() {
        for (index, &value) in symbolic.rows[row].iter().enumerate() {
            symbolic
                .lowering
                .builder
                .store(first.plus(row * stride + index), value);
        }
    }
    symbolic.lowering.finish()
}

#[derive(Clone)]
pub(super) struct Explicit {
    rows: Vec<f64>,
    size: usize,
    stride: usize,
    /// Set if the rows still describe an accepted step, whose result starts the next.
    has_stepped: bool,
    was_rejected: bool,
}

impl Explicit {
    pub const ORDER: f64 = 8.0;

    pub fn new(size: usize) -> Self {
        let stride = size.next_multiple_of(LANES);
        Self {
            rows: vec![0.0; ROW_COUNT * stride],
            size,
            stride,
            has_stepped: false,
            was_rejected: false,
        }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[f64] {
        &self.rows[row * self.stride..][..self.size]
    }

    pub fn restart(&mut self, states: &[f64], rates: &[f64]) {
        self.rows[..self.size].copy_from_slice(states);
        self.rows[self.stride..][..self.size].copy_from_slice(rates);
        self.has_stepped = false;
        self.was_rejected = false;
    }

    /// Returns the states after the last step that was accepted.
    pub fn states(&self) -> &[f64] {
        self.row(if self.has_stepped { NEW } else { OLD })
    }

    #[inline]
    pub fn attempt(&mut self, problem: &mut Problem, span: Span) -> Result<Attempt> {
        let stride = self.stride;
        if std::mem::take(&mut self.has_stepped) {
            let (start, rest) = self.rows.split_at_mut(2 * stride);
            for (row, from) in start.chunks_exact_mut(stride.max(1)).zip([NEW, LAST_STAGE]) {
                copy_row(row, &rest[(from - 2) * stride..]);
            }
        }
        match problem.equations.extra_slots() {
            Some(first) => self.run_fused(problem, span, first)?,
            None => attempt(&mut Numeric {
                method: self,
                problem,
                span,
            })?,
        }

        let (mut high, mut low) = (0.0, 0.0);
        let errors = self.row(ERROR_ROWS[0]).iter().zip(self.row(ERROR_ROWS[1]));
        let mut check = 0.0;
        for ((old, new), (fifth, third)) in self.row(OLD).iter().zip(self.row(NEW)).zip(errors) {
            let weight = 1.0 / problem.tolerances.at(old.abs().max(new.abs()));
            high += (fifth * weight) * (fifth * weight);
            low += (third * weight) * (third * weight);
            check += new * 0.0;
        }
        // The sum `check` is NaN if a new state or a rate there is not finite, and else 0.
        check += self
            .row(LAST_STAGE)
            .iter()
            .map(|rate| rate * 0.0)
            .sum::<f64>();
        let scale = (self.size as f64 * (high + 0.01 * low)).max(f64::MIN_POSITIVE);
        let error = span.length * high / scale.sqrt() + check;

        let is_accepted = error <= 1.0;
        let most = if is_accepted && !self.was_rejected {
            6.0
        } else {
            1.0
        };
        let factor = 0.9 / error.sqrt().sqrt().sqrt();
        self.has_stepped = is_accepted;
        self.was_rejected = !is_accepted;
        Ok(Attempt {
            is_accepted,
            next_length: span.length * factor.max(0.25).min(most),
        })
    }

    #[inline]
    fn run_fused(&mut self, problem: &mut Problem, span: Span, first: Slot) -> Result<()> {
        let stride = self.stride;
        let times = [
            span.origin,
            span.offset,
            span.length,
            problem.equations.latest_time,
        ];
        let replica = &mut problem.equations.replica;
        let slots = &mut replica.memory.slots[first.index()..];
        copy_row(&mut slots[..2 * stride], &self.rows);
        slots[ROW_COUNT * stride..][..TIME_SLOTS].copy_from_slice(&times);
        problem.statistics.evaluations += LAST_STAGE as u64 - 1;
        replica.run_extra(problem.model.options())?;
        for rows in KEPT_ROWS {
            let numbers = rows.start * stride..rows.end * stride;
            copy_row(
                &mut self.rows[numbers.clone()],
                &replica.memory.slots[first.index() + numbers.start..],
            );
        }
        Ok(())
    }

    /// Returns an estimate of the largest eigenvalue of the Jacobian in size. It comes from the
    /// last two stages of an accepted step, which lie at one time.
    pub fn stiffness(&self, problem: &Problem) -> f64 {
        let states = self.row(NEW).iter().zip(self.row(PROBE));
        let rates = self.row(LAST_STAGE).iter().zip(self.row(LAST_STAGE - 1));
        let (mut state_change, mut rate_change) = (0.0, 0.0);
        for ((&new, probe), (last, earlier)) in states.zip(rates) {
            let weight = 1.0 / problem.tolerances.at(new);
            state_change += ((new - probe) * weight).powi(2);
            rate_change += ((last - earlier) * weight).powi(2);
        }
        if state_change > 0.0 {
            (rate_change / state_change).sqrt()
        } else {
            0.0
        }
    }

    /// Gives `out` the polynomials of the last step, which was accepted.
    pub fn interpolate(
        &mut self,
        problem: &mut Problem,
        span: Span,
        out: &mut Interpolant,
    ) -> Result<()> {
        stages(
            &mut Numeric {
                method: self,
                problem,
                span,
            },
            LAST_STAGE + 1..PROBE,
        )?;
        out.degree = 7;
        out.nodes = [0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0];
        for (index, coefficients) in out.coefficients.iter_mut().enumerate() {
            let number = |row: usize| self.rows[row * self.stride + index];
            let term = |&(row, weight): &(usize, f64)| number(row) * weight;
            let higher = DENSE.map(|weights| span.length * weights.iter().map(term).sum::<f64>());
            // If a later stage has failed, the cubic through the ends is what remains.
            let [d4, d5, d6, d7] = higher.map(|term| if term.is_finite() { term } else { 0.0 });
            let change = number(NEW) - number(OLD);
            let bend = span.length * number(1) - change;
            let twist = change - span.length * number(LAST_STAGE) - bend;
            *coefficients = [number(OLD), change, -bend, -twist, d4, d5, -d6, -d7];
        }
        Ok(())
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        archive.flags([&mut self.has_stepped, &mut self.was_rejected]);
        // The other rows are written before they are read.
        for rows in [OLD..2, KEPT_ROWS[0].clone(), NEW..NEW + 1] {
            archive.numbers(&mut self.rows[rows.start * self.stride..rows.end * self.stride]);
        }
    }
}

/// Fills `out` from the start of `numbers`. Both are made of whole chunks, which are few.
#[inline(always)]
fn copy_row(out: &mut [f64], numbers: &[f64]) {
    for (out, chunk) in out
        .as_chunks_mut::<LANES>()
        .0
        .iter_mut()
        .zip(numbers.as_chunks().0)
    {
        *out = *chunk;
    }
}
