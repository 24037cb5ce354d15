//! Follows formulas with the time and the states as symbols, and all else as the numbers that it is
//! now.
//!
//! The result is a [`tape`] of scalar operations, in which each loop is unrolled and each index is
//! known. It is never compiled, and answers two questions that the compiled code cannot:
//!
//! - When does a comparison or a `floor` next change its value? [`search`] finds that by interval
//!   arithmetic, so it misses no switch, however short.
//! - Which states does each rate depend on? That is the pattern of the Jacobian.

mod graph;
mod search;
mod tape;
mod tracer;

use std::sync::Arc;

use hashbrown::HashSet;
pub(super) use search::{Search, middle};
pub(super) use tape::{Subject, Tape, thresholds};
use tape::{Traced, UNKNOWN};
use thresholds::Threshold;
use tracer::{Labelled, Tracer};

use crate::compile::check::VariableId;
use crate::engine::memory::{Binding, Memory};
use crate::error::Result;
use crate::ir::Scalar;
use crate::model::{Cut, Invariants, Layout, Model};
use crate::value::Ty;

/// Some formulas of a model, ready to be traced again whenever its inputs change.
#[derive(Clone)]
pub(super) struct Tracing {
    formulas: Arc<Formulas>,
    /// The values that depend on neither the time nor a state.
    memory: Memory,
    tracer: Tracer,
}

struct Formulas {
    code: Labelled,
    time: Binding,
    states: Vec<Binding>,
    /// The variables whose values come from the model.
    shared: Vec<Binding>,
    /// The variables of which nothing but the lengths matters.
    hidden: Vec<Binding>,
    wanted: Vec<Binding>,
}

impl Tracing {
    /// Prepares to trace the formulas from `time` and `states` to `wanted`. Returns `None` if the
    /// subject is the time, and none of them depends on it.
    pub fn new(
        model: &mut Model,
        subject: Subject,
        (time, states): (VariableId, &[VariableId]),
        wanted: &[VariableId],
    ) -> Option<Self> {
        let is_about_time = subject == Subject::SwitchesInTime;
        if is_about_time && !model.is_read(time) {
            return None;
        }
        let cut = Cut {
            sources: &[states, &[time]].concat(),
            wanted,
            invariants: Invariants::Copied,
            repeats_volatile: true,
        };
        model.begin_request();
        let mut extraction = model.extract(cut, Layout::default());
        let bindings = |ids: &[VariableId]| ids.iter().map(|&id| extraction.layout[id]).collect();
        let (mut states, wanted): (Vec<Binding>, _) = (bindings(states), bindings(wanted));
        let mut hidden = Vec::new();
        if is_about_time {
            hidden.append(&mut states);
            let mut timed: HashSet<VariableId> = HashSet::from([time]);
            extraction.formulas.retain(|formula| {
                if model.sources_of(formula.id).any(|id| timed.contains(&id)) {
                    return timed.insert(formula.id);
                }
                hidden.push(extraction.layout[formula.id]);
                false
            });
            extraction.formulas.first()?;
        }
        let program = extraction.lower(model, |mut lowering| {
            lowering.opens_tables = true;
            extraction.add_all(&mut lowering, true);
            lowering.finish()
        });
        let formulas = Formulas {
            code: Labelled::new(program),
            time: extraction.layout[time],
            states,
            shared: extraction.shared,
            hidden,
            wanted,
        };
        Some(Self {
            formulas: Arc::new(formulas),
            memory: extraction.layout.into_memory(),
            tracer: Tracer::new(subject),
        })
    }

    /// Returns the tape of the last trace.
    pub fn tape(&self) -> &Tape {
        &self.tracer.tape
    }

    /// Makes the tape for the values that the model has now.
    ///
    /// # Errors
    /// Fails if the tape would pass its limit.
    pub fn trace(&mut self, model: &mut Model) -> Result<()> {
        let Formulas {
            code,
            time,
            states,
            shared,
            hidden,
            ..
        } = &*self.formulas;
        let tracer = &mut self.tracer;
        model.begin_request();
        model.export(shared, &mut self.memory);
        tracer.start(&self.memory);
        tracer.slots[time.storage.slot.index()] = tracer.tape.time();
        for state in states {
            for slot in state.slots() {
                tracer.slots[slot.index()] = tracer.tape.next_state();
            }
            if state.facts.ty.is_array()
                && let Some(array) = model.stored_value(state.id).array()
            {
                let numbers = array.numbers().iter().map(|_| tracer.tape.next_state());
                *tracer.cell(*state) = Traced::list_like(array, numbers.collect());
            }
        }
        for &variable in hidden {
            for slot in variable.slots() {
                tracer.slots[slot.index()] = UNKNOWN;
            }
            if !variable.facts.ty.is_numeric() {
                *tracer.cell(variable) = Traced::hidden(model.read(variable.id).ok());
            }
        }
        tracer.run(code, &model.options().limits);
        tracer.tape.finish()
    }

    /// Gives `take` the thresholds of the wanted boolean with this index. Says whether that changes
    /// nowhere else, and cannot fail.
    pub fn thresholds_of(&self, index: usize, take: impl FnMut(Threshold)) -> bool {
        let Binding { facts, storage, .. } = self.formulas.wanted[index];
        let Tracer { tape, slots, .. } = &self.tracer;
        facts.ty == Ty::Boolean
            && !facts.fallible
            && tape.thresholds_of(slots[storage.slot.index()], take)
    }

    /// Returns the values on the tape of the wanted variable with this index. A single value stands
    /// for all numbers of a list.
    pub fn result(&mut self, index: usize) -> Vec<Scalar> {
        let binding = self.formulas.wanted[index];
        if binding.facts.ty.is_numeric() {
            let value = |slot: crate::ir::Slot| self.tracer.slots[slot.index()];
            return binding.slots().map(value).collect();
        }
        match self.tracer.cell(binding).clone() {
            Traced::List(list) if !list.numbers.is_empty() => list.numbers.clone(),
            other => vec![self.tracer.tape.blurred(&other)],
        }
    }
}
