//! Watches the conditions of events through a step.
//!
//! A [trace](crate::sim::trace) gives the comparisons that the conditions consist of, also those in
//! other formulas and in loops. The search for the first that changes runs on the dense output, so
//! it sees a condition that holds only for a moment within a step. The model itself has the last
//! word: at each time that the search finds, and at the end of the step, it is asked for the
//! conditions on the [`Shortlist`].

use std::ops::Range;

use hashbrown::HashSet;

use super::archive::Archive;
use super::equations::Equations;
use super::integrator::Integrator;
use super::problem::Problem;
use super::shortlist::Shortlist;
use crate::compile::check::VariableId;
use crate::error::Result;
use crate::ir::{Interval, mismatch};
use crate::model::Model;
use crate::sim::trace::{Search, Subject, Tracing, middle};
use crate::value::Ty;

/// After a switch that is no firing, the search skips this share of the step. Within it, rounding
/// could make a comparison flicker.
const FLICKER: f64 = 1e-12;

/// If this many switches follow each other about that closely, the rest of the step is not
/// searched.
const MOST_FLICKERS: usize = 100;

/// How the conditions at some time differ from those that were last settled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    None,
    /// Some have turned false.
    Falls,
    /// One has turned true, or fails.
    Rises,
}

#[derive(Clone)]
pub(super) struct Conditions {
    ids: Vec<VariableId>,
    /// The value of each when it was last settled. It is `None` before the run starts.
    pub values: Vec<Option<bool>>,
    time: VariableId,
    /// The states with rates that they read, and the places of their numbers.
    pub watched: Vec<(VariableId, Range<usize>)>,
    /// The other variables that they read. The trace has the values of those as constants.
    constants: HashSet<VariableId>,
    tracing: Option<Tracing>,
    /// Set if one of the constants may have changed since the trace.
    is_outdated: bool,
    pub shortlist: Shortlist,
    search: Search,
    /// The search goes on from this time at the earliest.
    quiet_until: f64,
    flickers: usize,
    row: Vec<f64>,
}

/// Returns the value of a condition in the model.
pub(super) fn holds(model: &mut Model, id: VariableId) -> Result<bool> {
    let value = model.read(id)?;
    value
        .as_boolean()
        .ok_or_else(|| model.at_definition(mismatch(Ty::Boolean, value.ty()), id))
}

impl Conditions {
    pub fn new(model: &mut Model, ids: Vec<VariableId>, equations: &Equations) -> Self {
        let time = equations.replica.plan.time;
        let mut upstream: HashSet<VariableId> = model
            .upstream(ids.clone(), &HashSet::new())
            .into_iter()
            .collect();
        let states = equations
            .states
            .iter()
            .map(|(rule, numbers)| (rule.state, numbers.clone()));
        let watched: Vec<_> = states.filter(|(id, _)| upstream.remove(id)).collect();
        let all: Vec<VariableId> = equations
            .states
            .iter()
            .map(|(rule, _)| rule.state)
            .collect();
        let tracing =
            (!ids.is_empty()).then(|| Tracing::new(model, Subject::Switches, (time, &all), &ids));
        Self {
            values: vec![None; ids.len()],
            row: vec![0.0; watched.iter().map(|(_, own)| own.len()).max().unwrap_or(0)],
            constants: upstream,
            tracing: tracing.flatten(),
            is_outdated: true,
            shortlist: Shortlist::new(ids.len()),
            search: Search::default(),
            quiet_until: f64::NEG_INFINITY,
            flickers: 0,
            ids,
            time,
            watched,
        }
    }

    /// Notes that any input may have changed.
    pub fn outdate(&mut self) {
        self.is_outdated = true;
        self.shortlist.pick_all();
    }

    /// Notes that an event or a `next` rule has changed a state.
    pub fn note_change(&mut self, state: VariableId) {
        if self.constants.contains(&state) {
            self.outdate();
        }
    }

    /// Takes in the inputs that the model has now, if they have changed, and forgets the last step.
    pub fn restart(&mut self, model: &mut Model) -> Result<()> {
        (self.quiet_until, self.flickers) = (f64::NEG_INFINITY, 0);
        if let Some(tracing) = self.tracing.as_mut().filter(|_| self.is_outdated) {
            tracing.trace(model)?;
            self.shortlist.rebuild(tracing, |number| {
                let Some(number) = number else {
                    return (self.time, 0);
                };
                let place = self.watched.partition_point(|(_, own)| own.end <= number);
                let (state, numbers) = &self.watched[place];
                (*state, number - numbers.start)
            });
        }
        self.is_outdated = false;
        Ok(())
    }

    /// Looks through the last step from the time `from` up to `to`. Returns the first time at which
    /// something may have changed, or else `to`, and what has changed by then.
    pub fn scan(
        &mut self,
        problem: &mut Problem,
        integrator: &mut Integrator,
        [from, to]: [f64; 2],
    ) -> Result<(f64, Change)> {
        let Some(tracing) = &self.tracing else {
            return Ok((to, Change::None));
        };
        let start = from.max(self.quiet_until);
        let mut found = None;
        if start < to && tracing.tape().has_switches() {
            let is_needed = integrator.has_stepped() && !self.watched.is_empty();
            found = match is_needed {
                true => {
                    let dense = integrator.interpolant(problem)?;
                    self.search
                        .first_switch(tracing.tape(), [start, to], |index, times| {
                            dense.enclose(index, times)
                        })
                }
                false => self
                    .search
                    .first_switch(tracing.tape(), [start, to], |index, _| {
                        Interval::point(integrator.states()[index])
                    }),
            };
        }
        if let Some(time) = found {
            let flicker = FLICKER * integrator.last_length();
            let is_close = time - from <= 4.0 * flicker + 16.0 * f64::EPSILON * time.abs();
            self.flickers = if is_close { self.flickers + 1 } else { 0 };
            // The time itself has no noise, and `time == 5` must be seen to turn false again.
            let skip = if self.watched.is_empty() {
                0.0
            } else {
                flicker
            };
            self.quiet_until = if self.flickers > MOST_FLICKERS {
                to
            } else {
                time + skip
            };
        }

        let (mut early, mut late) = (from, found.unwrap_or(to));
        let mut change = self.change_at(problem, integrator, late)?;
        // Usually the search has found the very time. But it cannot see into the host's functions.
        let mut probe =
            Some(late.next_down()).filter(|&time| change != Change::None && time > from);
        while let Some(time) = probe {
            match self.change_at(problem, integrator, time)? {
                Change::None => early = time,
                earlier => (late, change) = (time, earlier),
            }
            probe = middle(early, late);
        }
        Ok((late, change))
    }

    /// Gives the model the time and the states that the conditions read, and compares the
    /// conditions.
    fn change_at(
        &mut self,
        problem: &mut Problem,
        integrator: &mut Integrator,
        time: f64,
    ) -> Result<Change> {
        for (id, numbers) in &self.watched {
            let row = &mut self.row[..numbers.len()];
            if time < integrator.end && integrator.has_stepped() {
                integrator
                    .interpolant(problem)?
                    .fill(time, numbers.start, row);
            } else {
                row.copy_from_slice(&integrator.states()[numbers.clone()]);
            }
            problem.model.set_numbers(*id, row);
        }
        let model = &mut *problem.model;
        model.set_scalars(self.time, &[time]);
        model.begin_request();
        let picked = self.shortlist.pick(model, &[]);
        let change = |&index: &usize| match holds(model, self.ids[index]) {
            Ok(value) if Some(value) == self.values[index] => Change::None,
            Ok(false) => Change::Falls,
            _ => Change::Rises,
        };
        Ok(picked.iter().map(change).max().unwrap_or(Change::None))
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        archive.numbers([&mut self.quiet_until]);
        archive.counts([&mut self.flickers]);
    }
}
