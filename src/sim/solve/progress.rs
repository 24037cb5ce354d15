//! All that a solver needs, besides the states, to go on where it was.

use super::archive::Archive;
use super::problem::Tolerances;
use super::{Change, Solver};
use crate::compile::check::VariableId;
use crate::error::Result;
use crate::model::Model;
use crate::sim::step::clock::Clock;
use crate::value::Value;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Progress {
    pub now: f64,
    pub tolerances: Tolerances,
    pub has_stopped: bool,
    /// The condition of each event, or `None` if the run has not started.
    pub conditions: Vec<Option<bool>>,
    /// The results of the `next` rules for the current period, if they have been computed. Each has
    /// the index of its state.
    pub samples: Option<Vec<(usize, Value)>>,
    /// The memory of the method, which is valid only with the same formulas and inputs. If it is
    /// empty, the method starts anew.
    pub memory: Vec<u64>,
}

impl Progress {
    /// Returns the progress of a run that has yet to start from `now`.
    pub fn at(now: f64, tolerances: Tolerances) -> Self {
        Self {
            now,
            tolerances,
            has_stopped: false,
            conditions: Vec::new(),
            samples: None,
            memory: Vec::new(),
        }
    }
}

impl Solver {
    /// Returns the progress. The solver must have [caught up](Self::catch_up) with the model.
    pub fn progress(&mut self, model: &mut Model) -> Progress {
        let mut memory = Vec::new();
        if !self.is_at_start {
            self.exchange(&mut Archive::Writing(&mut memory), model);
        }
        let with_index = |(state, value): (VariableId, Value)| {
            (self.rules.partition_point(|rule| rule.state < state), value)
        };
        Progress {
            now: self.now,
            tolerances: self.tolerances,
            has_stopped: self.events.has_stopped,
            conditions: self.conditions.values.clone(),
            samples: (self.samples.are_taken)
                .then(|| self.samples.pending(model).map(with_index).collect()),
            memory,
        }
    }

    /// Goes on from `progress`, with the states, the time and the inputs that the model has.
    pub fn resume(&mut self, model: &mut Model, clock: &Clock, progress: &Progress) -> Result<()> {
        self.now = progress.now;
        self.tolerances = progress.tolerances;
        self.events.has_stopped = progress.has_stopped;
        self.events.firings.clear();
        self.conditions.values.fill(None);
        if progress.conditions.len() == self.conditions.values.len() {
            self.conditions.values.copy_from_slice(&progress.conditions);
        }
        let with_state =
            |(index, value): &(usize, Value)| Some((self.rules.get(*index)?.state, value.clone()));
        let pending: Option<Vec<_>> =
            (progress.samples.as_ref()).map(|all| all.iter().filter_map(with_state).collect());
        self.samples.resume(model, pending.as_deref());
        self.integrator.forget();
        self.equations.replica.steps_left = model.options().limits.step_budget();
        self.start_over(model, clock)?;
        self.is_at_start = progress.memory.is_empty();
        if !self.is_at_start {
            self.exchange(&mut Archive::Reading(progress.memory.iter()), model);
            if let Some(switches) = &mut self.switches {
                switches.start_at(self.integrator.end);
            }
        }
        Ok(())
    }

    /// Takes over the run of a solver that was made for earlier definitions.
    pub fn inherit(&mut self, earlier: &Self, model: &Model) {
        self.now = earlier.now;
        self.statistics = earlier.statistics;
        self.events.has_stopped = earlier.events.has_stopped;
        self.events.firings.clone_from(&earlier.events.firings);
        let conditions = earlier.events.all.iter().map(|event| event.condition);
        let values: hashbrown::HashMap<_, _> = conditions.zip(&earlier.conditions.values).collect();
        for (event, value) in self.events.all.iter().zip(&mut self.conditions.values) {
            *value = values.get(&event.condition).and_then(|&&value| value);
        }
        let pending: Vec<_> = earlier.samples.pending(model).collect();
        self.samples.resume(
            model,
            Some(&pending[..]).filter(|_| earlier.samples.are_taken),
        );
    }

    fn exchange(&mut self, archive: &mut Archive, model: &mut Model) {
        let [mut is_due, mut rises] = [self.change != Change::None, self.change == Change::Rises];
        archive.numbers([&mut self.reach]);
        archive.flags([&mut self.ends_at_switch, &mut is_due, &mut rises]);
        self.change = match (is_due, rises) {
            (false, _) => Change::None,
            (true, false) => Change::Falls,
            (true, true) => Change::Rises,
        };
        self.conditions.exchange(archive);
        self.events.exchange(archive);
        let (mut problem, integrator, ..) = self.split(model, f64::INFINITY);
        integrator.exchange(archive, &mut problem);
    }
}
