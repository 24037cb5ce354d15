//! Takes one step after another with the method at hand, and keeps the last for dense output.

use super::archive::Archive;
use super::bdf::Bdf;
use super::choice::Choice;
use super::explicit::Explicit;
use super::fixed::Fixed;
use super::interpolant::{Interpolant, TERMS};
use super::problem::{Attempt, Problem, Span};
use super::watchdog::Watchdog;
use crate::error::{ErrorKind, Result};
use crate::math;
use crate::sim::step::clock::Clock;
use crate::sim::step::lists::are_finite;
use crate::sim::step::method::Method;

/// The most rejections in a row. Each shortens the step, mostly to a quarter.
const MOST_REJECTIONS: usize = 150;

/// The reason why no step can be taken, although no rule has failed for good.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Impasse {
    /// Even a step of this length has failed.
    Shrunk(f64),
    /// A step of this length, which is fixed, makes a state infinite or NaN.
    Diverged(f64),
    Stuck,
}

#[derive(Clone)]
pub(super) struct Integrator {
    method: Method,
    /// Each method is made when it is first needed.
    explicit: Option<Explicit>,
    stiff: Option<Box<Bdf>>,
    fixed: Option<Fixed>,
    is_stiff: bool,
    /// Set if the method is to change before the next step.
    changes: bool,
    /// Set if no step has been taken since the last restart. The states are then those of `start`.
    is_fresh: bool,
    /// The states at the last restart, and their rates.
    start: [Vec<f64>; 2],
    /// The last step, and the time at its end.
    span: Span,
    pub end: f64,
    /// The length for the next attempt, or 0 if it has to be guessed.
    next_length: f64,
    choice: Choice,
    pub watchdog: Watchdog,
    interpolant: Interpolant,
    is_interpolated: bool,
    /// Two rows for guessing the first step.
    spare: [Vec<f64>; 2],
}

impl Integrator {
    pub fn new(method: Method, size: usize) -> Self {
        Self {
            method,
            explicit: matches!(method, Method::Auto | Method::Explicit)
                .then(|| Explicit::new(size)),
            stiff: None,
            fixed: (!method.is_adaptive()).then(|| Fixed::new(method, size)),
            is_stiff: method == Method::Stiff,
            changes: false,
            is_fresh: true,
            start: [vec![0.0; size], vec![0.0; size]],
            span: Span::default(),
            end: 0.0,
            next_length: 0.0,
            choice: Choice::default(),
            watchdog: Watchdog::new(size),
            interpolant: Interpolant {
                coefficients: vec![[0.0; TERMS]; size],
                ..Interpolant::default()
            },
            is_interpolated: false,
            spare: [vec![0.0; size], vec![0.0; size]],
        }
    }

    /// Forgets all that earlier steps have taught it, but keeps its code.
    pub fn forget(&mut self) {
        self.is_stiff = self.method == Method::Stiff;
        self.changes = false;
        self.next_length = 0.0;
        self.choice = Choice::default();
        self.watchdog.reset();
    }

    /// Makes and compiles the code of the stiff method now, if the run may come to need it. For
    /// lists, that can take far longer than a run that is not stiff.
    pub fn compile(&mut self, problem: &mut Problem) {
        let has_lists = !problem.equations.replica.plan.lists.is_empty();
        if self.method == Method::Stiff || (self.method == Method::Auto && !has_lists) {
            let matrix = &mut self
                .stiff
                .get_or_insert_with(|| Bdf::new(problem).into())
                .matrix;
            matrix.compile();
            // A step that needs the matrix finds the same error.
            _ = matrix.refresh(problem);
        }
    }

    /// Notes that the inputs of the model have changed.
    pub fn outdate(&mut self) {
        if let Some(stiff) = &mut self.stiff {
            stiff.matrix.is_outdated = true;
        }
    }

    /// Goes on from `time`, with the states that the caller is to put in the result.
    pub fn restart(&mut self, time: f64) -> &mut [f64] {
        // Where the method is exact, as for a falling ball, each step is longer than the last. If
        // events cut them all short, they would grow until rounding spoiled the part that is used.
        if time < self.end {
            let used = (time - self.span.origin).max(self.span.length / 200.0);
            self.next_length = self.next_length.min(2.0 * used);
        }
        self.span = Span {
            origin: time,
            ..Span::default()
        };
        self.end = time;
        self.is_fresh = true;
        self.watchdog.count(true);
        &mut self.start[0]
    }

    /// Returns the states at the end of the last step.
    pub fn states(&self) -> &[f64] {
        match (&self.fixed, &self.stiff, &self.explicit) {
            _ if self.is_fresh => &self.start[0],
            (Some(fixed), ..) => &fixed.states,
            (_, Some(stiff), _) if self.is_stiff => stiff.states(),
            (.., Some(explicit)) => explicit.states(),
            _ => &self.start[0],
        }
    }

    /// Returns the length of the last step.
    pub fn last_length(&self) -> f64 {
        self.span.length
    }

    /// Returns the dense output of the last step, of which there must be one.
    pub fn interpolant(&mut self, problem: &mut Problem) -> Result<&Interpolant> {
        let out = &mut self.interpolant;
        if !self.is_interpolated {
            Span {
                origin: out.origin,
                offset: out.offset,
                length: out.length,
            } = self.span;
            match (&self.fixed, &self.stiff, &mut self.explicit) {
                (Some(fixed), ..) => fixed.interpolate(self.span.length, out),
                (_, Some(stiff), _) if self.is_stiff => stiff.interpolate(out),
                (.., Some(explicit)) => explicit.interpolate(problem, self.span, out)?,
                _ => {}
            }
            self.is_interpolated = true;
        }
        Ok(out)
    }

    /// Says whether the dense output has anything between the ends of the last step.
    pub fn has_stepped(&self) -> bool {
        !self.is_fresh
    }

    /// Takes one step that does not pass the problem's barrier.
    #[inline]
    pub fn step(&mut self, problem: &mut Problem, clock: &Clock) -> Result<Option<Impasse>> {
        self.is_interpolated = false;
        if self.fixed.is_some() {
            return self.step_fixed(problem, clock);
        }
        if std::mem::take(&mut self.changes) {
            self.change_method();
        }
        match self.step_adaptive(problem)? {
            Some(Impasse::Shrunk(_))
                if self.method == Method::Auto
                    && !self.is_stiff
                    && self.prepare_stiff(problem)? =>
            {
                self.change_method();
                self.step_adaptive(problem)
            }
            outcome => Ok(outcome),
        }
    }

    fn step_fixed(&mut self, problem: &mut Problem, clock: &Clock) -> Result<Option<Impasse>> {
        let Some(fixed) = &mut self.fixed else {
            return Ok(None);
        };
        problem.spend_step()?;
        if std::mem::take(&mut self.is_fresh) {
            fixed.states.copy_from_slice(&self.start[0]);
        }
        let whole = Some(clock).filter(|_| self.end == clock.time());
        self.span = Span {
            origin: self.end,
            offset: 0.0,
            length: whole.map_or(problem.limit - self.end, |_| clock.dt),
        };
        if !fixed.step(problem, self.span, whole)? {
            return Ok(Some(Impasse::Diverged(self.span.length)));
        }
        problem.statistics.steps += 1;
        self.end = problem.limit;
        Ok(None)
    }

    /// Restarts at the end of the last step, with the states that it has there.
    pub fn restart_here(&mut self, time: f64) {
        let mut states = std::mem::take(&mut self.spare[0]);
        states.copy_from_slice(self.states());
        self.restart(time).copy_from_slice(&states);
        self.spare[0] = states;
    }

    fn change_method(&mut self) {
        self.restart_here(self.end);
        self.is_stiff = !self.is_stiff;
        self.choice.restart();
    }

    /// Makes the stiff method ready, and says whether it can be used.
    fn prepare_stiff(&mut self, problem: &mut Problem) -> Result<bool> {
        let stiff = self.stiff.get_or_insert_with(|| Bdf::new(problem).into());
        match stiff.matrix.refresh(problem) {
            Err(error) if error.kind() == ErrorKind::Limit => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    #[inline]
    fn step_adaptive(&mut self, problem: &mut Problem) -> Result<Option<Impasse>> {
        if self.watchdog.is_due(self.end) {
            let mut watchdog = std::mem::take(&mut self.watchdog);
            let is_stuck = watchdog.barks(self.end, self.states(), problem.tolerances);
            self.watchdog = watchdog;
            if is_stuck {
                return Ok(Some(Impasse::Stuck));
            }
        }
        let mut span = self.span;
        span.offset += span.length;
        // A barrier within rounding error of the start, as for `time == 5`, takes no step.
        let near = self.end + 4.0 * f64::EPSILON * self.end.abs() + f64::MIN_POSITIVE;
        let barrier = problem.barrier(near);
        if barrier <= near {
            problem.spend_step()?;
            self.restart_here(barrier);
            return Ok(None);
        }
        if self.is_fresh && !self.start_method(problem)? {
            return Ok(Some(Impasse::Shrunk(0.0)));
        }
        for _ in 0..MOST_REJECTIONS {
            problem.spend_step()?;
            let wanted =
                (self.next_length.min(problem.tolerances.longest_step)).min(f64::MAX / 16.0);
            let barrier = problem.barrier(span.origin + (span.offset + 2.0 * wanted));
            let left = (barrier - span.origin) - span.offset;
            let lands = left <= 1.01 * wanted;
            // Two equal steps to a barrier are better than a long one and a sliver.
            span.length = if lands { left } else { wanted.min(left / 2.0) };
            if span.length <= 4.0 * f64::EPSILON * span.offset + f64::MIN_POSITIVE {
                if lands && left < wanted {
                    self.restart_here(barrier);
                    return Ok(None);
                }
                break;
            }
            let Attempt {
                is_accepted,
                next_length,
            } = self.attempt(problem, span)?;
            self.watchdog.count(!is_accepted);
            self.next_length = next_length;
            if !is_accepted {
                problem.statistics.rejected_steps += 1;
                continue;
            }
            if !self.is_stiff && next_length > span.length && span.length < wanted {
                self.next_length = next_length.max(wanted);
            }
            problem.statistics.steps += 1;
            self.is_fresh = false;
            self.span = span;
            self.end = if lands {
                barrier
            } else {
                span.time_at(1.0).min(barrier)
            };
            if self.method == Method::Auto {
                self.review_method(problem)?;
            }
            return Ok(None);
        }
        self.next_length = 0.0;
        self.restart_here(self.end);
        Ok(Some(Impasse::Shrunk(span.length)))
    }

    #[inline]
    fn attempt(&mut self, problem: &mut Problem, span: Span) -> Result<Attempt> {
        match (&mut self.stiff, &mut self.explicit) {
            (Some(stiff), _) if self.is_stiff => {
                let attempt = stiff.attempt(problem, span)?;
                problem.statistics.stiff_steps += u64::from(attempt.is_accepted);
                Ok(attempt)
            }
            (_, Some(explicit)) => explicit.attempt(problem, span),
            _ => unreachable!("the method has been started"),
        }
    }

    /// Starts the method from the states of the restart. Returns false if their rates are not
    /// finite.
    fn start_method(&mut self, problem: &mut Problem) -> Result<bool> {
        let [states, rates] = &mut self.start;
        problem.rates(self.end, states, rates)?;
        if !(are_finite(states) && are_finite(rates)) {
            return Ok(false);
        }
        match &mut self.explicit {
            Some(explicit) if !self.is_stiff => explicit.restart(states, rates),
            _ => self
                .stiff
                .get_or_insert_with(|| Bdf::new(problem).into())
                .restart(states, rates),
        }
        if self.is_stiff || self.next_length == 0.0 {
            self.next_length = self.first_length(problem)?;
        }
        Ok(true)
    }

    /// Guesses a length for the first step, from the rates and from how they change over a short
    /// one.
    fn first_length(&mut self, problem: &mut Problem) -> Result<f64> {
        const SHORT: f64 = 1e-6;
        let ([states, rates], [probe, change]) = (&self.start, &mut self.spare);
        let tolerances = problem.tolerances;
        let size = |row: &[f64]| {
            let scaled = row
                .iter()
                .zip(states)
                .map(|(own, &state)| own.abs() / tolerances.at(state));
            scaled.fold(0.0, f64::max)
        };
        let (height, speed) = (size(states), size(rates));
        let trial = if height.min(speed) > 1e-5 {
            0.01 * height / speed
        } else {
            SHORT
        };
        problem.barrier(self.end + trial);
        for ((probe, state), rate) in probe.iter_mut().zip(states).zip(rates) {
            *probe = state + trial * rate;
        }
        problem.rates(self.end + trial, probe, change)?;
        change
            .iter_mut()
            .zip(rates)
            .for_each(|(change, rate)| *change -= rate);
        let bend = size(change) / trial;
        let guess = match self.is_stiff {
            true => (0.5 / bend).sqrt(),
            false => math::pow(0.01 / bend.max(speed), 1.0 / Explicit::ORDER),
        };
        Ok(Some(guess.min(100.0 * trial))
            .filter(|length| length.is_normal())
            .unwrap_or(SHORT))
    }

    /// Decides after a step whether the other method is to take the next.
    #[inline]
    fn review_method(&mut self, problem: &mut Problem) -> Result<()> {
        let length = self.span.length;
        if self.is_stiff {
            if let Some(stiff) = self.stiff.as_mut().filter(|_| self.choice.is_due(length)) {
                self.changes = self
                    .choice
                    .finds_easy(stiff.stiffness(), stiff.matrix.costs);
            }
        } else if let Some(explicit) = self.explicit.as_ref().filter(|_| self.choice.is_curious())
            && self
                .choice
                .finds_stiff(length * explicit.stiffness(problem), self.start[0].len())
        {
            let is_usable = self.prepare_stiff(problem)?;
            let costs = self.stiff.as_ref().map(|stiff| stiff.matrix.costs);
            self.changes = self.choice.affords(costs.filter(|_| is_usable));
        }
        Ok(())
    }

    /// Returns the index of the number that changes fastest for its tolerance, at the end of the
    /// last step. A number that is not finite comes before all others.
    pub fn fastest(&mut self, problem: &mut Problem) -> Result<usize> {
        self.restart_here(self.end);
        let [states, rates] = &mut self.start;
        problem.rates(self.end, states, rates)?;
        if let Some(lost) = states.iter().position(|state| !state.is_finite()) {
            return Ok(lost);
        }
        let speed = |&index: &usize| {
            let speed = (rates[index] / problem.tolerances.at(states[index])).abs();
            // The bits of a NaN differ between the engines, so it counts as infinite.
            speed.min(f64::INFINITY).to_bits()
        };
        Ok((0..states.len()).rev().max_by_key(speed).unwrap_or(0))
    }

    pub fn exchange(&mut self, archive: &mut Archive, problem: &mut Problem) {
        let Span {
            origin,
            offset,
            length,
        } = &mut self.span;
        archive.numbers([origin, offset, length, &mut self.end, &mut self.next_length]);
        archive.flags([&mut self.is_stiff, &mut self.changes, &mut self.is_fresh]);
        self.is_stiff =
            self.method == Method::Stiff || (self.is_stiff && self.method == Method::Auto);
        self.is_interpolated &= !archive.is_reading();
        self.choice.exchange(archive);
        self.watchdog.exchange(archive);
        match (&mut self.fixed, &mut self.explicit) {
            _ if self.is_fresh => archive.numbers(&mut self.start[0]),
            (Some(fixed), _) => fixed.exchange(archive),
            (_, Some(explicit)) if !self.is_stiff => explicit.exchange(archive),
            _ => self
                .stiff
                .get_or_insert_with(|| Bdf::new(problem).into())
                .exchange(archive),
        }
    }
}
