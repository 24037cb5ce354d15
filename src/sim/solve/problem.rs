//! All that a method needs from a model: the rates, their switches in time, and the tolerances.

use super::equations::Equations;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::Interval;
use crate::model::Model;
use crate::sim::step::clock::may_go_on;
use crate::sim::trace::{Search, Tracing};
use crate::value::Value;

/// The error that a method may make in each step: for each number of the states, about
/// `absolute + relative * size`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tolerances {
    /// The default is 1e-6.
    pub relative: f64,
    /// The default is 1e-9. A state that stays below this is not followed.
    pub absolute: f64,
    /// No step is longer than this, so none passes over a smooth pulse that is wider. The default
    /// is infinite.
    pub longest_step: f64,
}

impl Default for Tolerances {
    fn default() -> Self {
        Self::new(1e-6, 1e-9)
    }
}

impl Tolerances {
    /// Returns these tolerances, with no bound on the steps.
    pub const fn new(relative: f64, absolute: f64) -> Self {
        Self {
            relative,
            absolute,
            longest_step: f64::INFINITY,
        }
    }

    /// Refuses tolerances that no method could keep, or that would mean nothing.
    pub(crate) fn check(self) -> Result<Self> {
        let refusal = |what: &str, rule: &str, found: f64| {
            let message = format!("the {what} must be {rule}, not {}", Value::Number(found));
            Err(Error::new(ErrorKind::Value, message))
        };
        if !(1e-14..1.0).contains(&self.relative) {
            return refusal(
                "relative tolerance",
                "at least 1e-14 and below 1",
                self.relative,
            );
        }
        if !(1e-100..f64::INFINITY).contains(&self.absolute) {
            return refusal(
                "absolute tolerance",
                "at least 1e-100 and finite",
                self.absolute,
            );
        }
        if !(1e-100..).contains(&self.longest_step) {
            return refusal("longest step", "at least 1e-100", self.longest_step);
        }
        Ok(self)
    }

    /// Returns the error that is allowed in a number of this size.
    #[inline(always)]
    pub(crate) fn at(self, number: f64) -> f64 {
        self.absolute + self.relative * number.abs()
    }
}

/// The work that a simulation has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// The steps that were accepted.
    pub steps: u64,
    /// How many of those the stiff method took.
    pub stiff_steps: u64,
    /// The steps that were tried, and then tried again with another length.
    pub rejected_steps: u64,
    /// The evaluations of all rates.
    pub evaluations: u64,
    /// The evaluations of the Jacobian.
    pub jacobians: u64,
    /// The factorisations of the matrix of the stiff method.
    pub factorisations: u64,
    /// The firings of events.
    pub events: u64,
}

/// Looks ahead for the times at which the rates jump or have a kink.
#[derive(Clone)]
pub(super) struct Switches {
    pub tracing: Tracing,
    search: Search,
    /// No switch lies before this time.
    clear_until: f64,
    /// Set if one lies at it.
    is_found: bool,
}

impl Switches {
    pub fn new(tracing: Tracing) -> Self {
        Self {
            tracing,
            search: Search::default(),
            clear_until: f64::NAN,
            is_found: false,
        }
    }

    /// Forgets what lies ahead, and looks again from `time`.
    pub fn start_at(&mut self, time: f64) {
        self.clear_until = time;
        self.is_found = false;
    }

    /// Returns the next switch, which is sure to be known if it is not after `time`.
    fn next(&mut self, time: f64) -> Option<f64> {
        let tape = self.tracing.tape();
        if !self.is_found && time > self.clear_until && tape.has_switches() {
            // One search serves several steps.
            let end = (time + 8.0 * (time - self.clear_until)).min(f64::MAX);
            let found = self
                .search
                .first_switch(tape, [self.clear_until, end], |_, _| Interval::WHOLE);
            self.is_found = found.is_some();
            self.clear_until = found.unwrap_or(end);
        }
        self.is_found.then_some(self.clear_until)
    }

    /// Says whether a switch has been found at `time`.
    pub fn is_at(&self, time: f64) -> bool {
        self.is_found && self.clear_until == time
    }
}

pub(super) struct Problem<'a> {
    pub model: &'a mut Model,
    pub equations: &'a mut Equations,
    pub switches: Option<&'a mut Switches>,
    pub statistics: &'a mut Statistics,
    pub tolerances: Tolerances,
    /// No step may pass this time.
    pub limit: f64,
}

impl Problem<'_> {
    #[inline]
    pub fn rates(&mut self, time: f64, states: &[f64], rates: &mut [f64]) -> Result<()> {
        self.statistics.evaluations += 1;
        self.equations.rates(self.model, time, states, rates)
    }

    /// Returns the time that a step must not pass, which is right at least up to `time`.
    #[inline]
    pub fn barrier(&mut self, time: f64) -> f64 {
        let Some(switches) = &mut self.switches else {
            return self.limit;
        };
        let switch = switches.next(time.min(self.limit)).unwrap_or(f64::INFINITY);
        self.equations.latest_time = switch.next_down();
        switch.min(self.limit)
    }

    /// Counts a step against the budget, and looks for an interrupt.
    #[inline]
    pub fn spend_step(&mut self) -> Result<()> {
        let steps_left = &mut self.equations.replica.steps_left;
        may_go_on(self.model.options(), *steps_left)?;
        *steps_left -= 1;
        Ok(())
    }
}

/// A step that is to be tried. Its time is kept in two parts, so that the steps after a restart can
/// be shorter than the spacing of the numbers near `origin`.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    /// The time of the last restart.
    pub origin: f64,
    /// The time from there to the start of the step.
    pub offset: f64,
    pub length: f64,
}

impl Span {
    /// Returns the time at a fraction of the step.
    #[inline(always)]
    pub fn time_at(self, fraction: f64) -> f64 {
        self.origin + (self.offset + self.length * fraction)
    }
}

/// The outcome of trying a step.
pub(super) struct Attempt {
    pub is_accepted: bool,
    /// The length for the next try.
    pub next_length: f64,
}
