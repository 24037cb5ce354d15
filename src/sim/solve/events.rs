//! Fires events, and notices when they pile up.

use std::sync::Arc;

use super::archive::Archive;
use super::conditions::{Conditions, holds};
use super::problem::Problem;
use super::samples::{self, Samples};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::{Event, Model};
use crate::sim::step::loss::at_time;
use crate::value::Value;

/// The most rounds in which events may set each other off at one time.
const MOST_ROUNDS: usize = 1000;

/// The most times in a row that an event may fire again at once.
const MOST_ECHOES: usize = 50;

/// One firing of an event.
#[derive(Clone, Debug, PartialEq)]
pub struct Firing {
    time: f64,
    event: usize,
    condition: Arc<str>,
}

impl Firing {
    /// Returns the time at which the event fired.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// Returns the position of the event among those of the model, counted from 0 in the order of
    /// the source.
    pub fn event(&self) -> usize {
        self.event
    }

    /// Returns the condition of the event, as in `h <= 0`. For an event in an object, the path of
    /// that comes first, as in `Ball: h <= 0`.
    pub fn condition(&self) -> &str {
        &self.condition
    }
}

/// What is kept of the earlier firings of an event.
#[derive(Clone, Copy)]
struct Past {
    last_time: f64,
    /// The firings in a row that came at once after the one before.
    echoes: usize,
    /// The time by which its condition must turn false, since the event has turned the states back.
    deadline: f64,
    is_recent: bool,
}

const NO_PAST: Past = Past {
    last_time: f64::NEG_INFINITY,
    echoes: 0,
    deadline: f64::INFINITY,
    is_recent: false,
};

#[derive(Clone)]
pub(super) struct Events {
    pub all: Arc<[Event]>,
    pasts: Vec<Past>,
    /// The events that have a deadline, or have fired at the last time that was settled.
    recent: Vec<usize>,
    /// The events that fire in the current round.
    due: Vec<usize>,
    /// The firings in the current request.
    pub firings: Vec<Firing>,
    /// Set once an event has stopped the run.
    pub has_stopped: bool,
    /// Set once an event has assigned a new value, until the solver has seen that.
    pub has_assigned: bool,
    /// The values that the events of one round assign.
    values: Vec<Value>,
    numbers: Vec<f64>,
}

impl Events {
    pub fn new(all: Vec<Event>) -> Self {
        Self {
            pasts: vec![NO_PAST; all.len()],
            recent: Vec::with_capacity(all.len()),
            due: Vec::with_capacity(all.len()),
            firings: Vec::with_capacity(if all.is_empty() { 0 } else { 64 }),
            values: Vec::with_capacity(all.iter().map(|own| own.assignments.len()).sum()),
            numbers: Vec::with_capacity(3),
            has_stopped: false,
            has_assigned: false,
            all: all.into(),
        }
    }

    /// Forgets the earlier firings, since the host has changed something.
    pub fn forget(&mut self) {
        self.pasts.fill(NO_PAST);
        self.recent.clear();
    }

    /// Returns the next time at which a condition has to be looked at.
    pub fn deadline(&self) -> f64 {
        self.recent
            .iter()
            .map(|&index| self.pasts[index].deadline)
            .fold(f64::INFINITY, f64::min)
    }

    /// Fires the events whose conditions have turned true in the model, and then those that this
    /// sets off. `step` is the length of the last step.
    pub fn settle(
        &mut self,
        model: &mut Model,
        conditions: &mut Conditions,
        samples: &mut Samples,
        [now, step]: [f64; 2],
    ) -> Result<()> {
        self.recent.retain(|&index| {
            let past = &mut self.pasts[index];
            past.is_recent = past.last_time == now || past.deadline < f64::INFINITY;
            past.is_recent
        });
        for round in 0.. {
            model.begin_request();
            self.values.clear();
            self.due.clear();
            conditions.shortlist.mark_passed(model);
            for &index in conditions.shortlist.pick(model, &self.recent) {
                let (event, past) = (&self.all[index], &mut self.pasts[index]);
                let value = &mut conditions.values[index];
                let holds = holds(model, event.condition).map_err(|error| at_time(error, now))?;
                let is_firing = holds && *value == Some(false);
                if is_firing {
                    self.due.push(index);
                } else {
                    *value = Some(holds);
                }
                if !holds {
                    past.deadline = f64::INFINITY;
                }
                let is_echoing = is_firing && (past.echoes >= MOST_ECHOES || round >= MOST_ROUNDS);
                if is_echoing || now >= past.deadline {
                    return Err(piled_up(model, event, now));
                }
                for &(rule, id) in event.assignments.iter().filter(|_| is_firing) {
                    let value = model
                        .read(id)
                        .and_then(|value| samples::check(model, rule, &value).map(|()| value));
                    self.values
                        .push(value.map_err(|error| at_time(model.at_definition(error, id), now))?);
                }
            }
            if self.due.is_empty() {
                break;
            }
            self.fire(model, conditions, samples, [now, step]);
        }
        Ok(())
    }

    /// Does what the events of one round do, whose values have been computed.
    fn fire(
        &mut self,
        model: &mut Model,
        conditions: &mut Conditions,
        samples: &mut Samples,
        [now, step]: [f64; 2],
    ) {
        let mut values = self.values.drain(..);
        for &index in &self.due {
            let (event, past) = (&self.all[index], &mut self.pasts[index]);
            conditions.values[index] = Some(true);
            for (&(rule, _), value) in event.assignments.iter().zip(&mut values) {
                if samples::assign(model, rule.state, &value, &mut self.numbers) {
                    self.has_assigned = true;
                    conditions.note_change(rule.state);
                }
                samples.cancel(rule.state);
            }
            self.has_stopped |= event.stops;
            // The rounds at one time have a limit of their own.
            if now > past.last_time {
                let is_echo = now - past.last_time < (1e-12 * now.abs()).max(1e-10 * step);
                past.echoes = if is_echo { past.echoes + 1 } else { 0 };
            }
            past.last_time = now;
            if !std::mem::replace(&mut past.is_recent, true) {
                self.recent.push(index);
            }
            self.firings.push(Firing {
                time: now,
                event: index,
                condition: Arc::clone(&event.name),
            });
        }
    }

    /// Sets the deadline of each event that has just fired, and whose condition is about to turn
    /// false.
    ///
    /// A ball that bounces is still on the floor, and about to leave it. If the bounce is too small
    /// for the numbers to show, the condition never turns false, and no event would stop the fall.
    /// So this follows the new rates for as long as the states stay within their tolerances. It
    /// leaves the model with those states.
    pub fn set_deadlines(
        &mut self,
        problem: &mut Problem,
        conditions: &Conditions,
        (now, step): (f64, f64),
        (states, row): (&[f64], &mut [f64]),
    ) -> Result<()> {
        let lingers = |past: &Past, index: usize| {
            past.last_time == now && conditions.values[index] == Some(true)
        };
        let mut recent = self.recent.iter();
        if conditions.watched.is_empty() || !recent.any(|&own| lingers(&self.pasts[own], own)) {
            return Ok(());
        }
        problem.rates(now, states, row)?;
        let watched = conditions
            .watched
            .iter()
            .flat_map(|(_, numbers)| numbers.clone());
        let times = watched.map(|index| problem.tolerances.at(states[index]) / row[index].abs());
        let moment = times.fold(1e-6 * step.max(now.abs()), f64::min);
        row.iter_mut()
            .zip(states)
            .for_each(|(own, state)| *own = state + moment * *own);
        let model = &mut *problem.model;
        for (id, numbers) in &conditions.watched {
            model.set_numbers(*id, &row[numbers.clone()]);
        }
        model.set_scalars(problem.equations.replica.plan.time, &[now + moment]);
        model.begin_request();
        for &index in &self.recent {
            let (event, past) = (&self.all[index], &mut self.pasts[index]);
            if lingers(past, index) && matches!(holds(model, event.condition), Ok(false)) {
                past.deadline = now + 4.0 * moment.max(4.0 * f64::EPSILON * now.abs());
            } else {
                past.deadline = f64::INFINITY;
            }
        }
        Ok(())
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        self.recent.clear();
        for (index, past) in self.pasts.iter_mut().enumerate() {
            archive.numbers([&mut past.last_time, &mut past.deadline]);
            archive.counts([&mut past.echoes]);
            // The next time that is settled drops those that are not recent after all.
            past.is_recent = past.last_time > f64::NEG_INFINITY;
            if past.is_recent {
                self.recent.push(index);
            }
        }
    }
}

#[cold]
fn piled_up(model: &Model, event: &Event, time: f64) -> Error {
    let message = format!(
        "the event `{}` piles up at time {}: it comes again and again, with no time between",
        excerpt(&event.name),
        Value::Number(time)
    );
    let hint = "let the motion come to rest once it is small, leave a gap between two thresholds, or \
                end the run with `stop`";
    model.at_definition(
        Error::new(ErrorKind::Value, message).with_hint(hint),
        event.condition,
    )
}
