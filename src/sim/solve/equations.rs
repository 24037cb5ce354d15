//! The `der` rules of a model as a function from a row of numbers to a row of rates.

use std::ops::Range;

use crate::compile::check::VariableId;
use crate::error::{ErrorKind, Result};
use crate::ir::Slot;
use crate::model::{Model, Rule};
use crate::sim::step::plan::{Extra, Plan};
use crate::sim::step::replica::Replica;
use crate::value::{Recycler, Value};

/// Numbers that lie in a row both among the slots and among the states.
#[derive(Clone)]
struct Run {
    first_slot: usize,
    numbers: Range<usize>,
}

#[derive(Clone)]
pub(crate) struct Equations {
    pub replica: Replica,
    /// Each rule, with the places of its numbers in a row. The lists come last.
    pub states: Vec<(Rule, Range<usize>)>,
    runs: Vec<Run>,
    /// The earlier values of each list.
    recyclers: Vec<Recycler>,
    /// The rates are computed for no later time than this, so that a switch cannot act early.
    pub latest_time: f64,
}

impl Equations {
    /// Plans the rates of `rules`. The replica also follows the inputs `watched`, and `extra` may
    /// give it a fused program.
    pub fn new(
        model: &mut Model,
        rules: &[Rule],
        watched: &[VariableId],
        extra: Option<Extra>,
    ) -> Result<Self> {
        let plan = Plan::of_rates(model, rules, watched, extra)?;
        let mut placed = plan.placed.clone();
        placed.sort_unstable_by_key(|placed| placed.state);
        let mut states = Vec::new();
        let mut runs: Vec<Run> = Vec::new();
        let mut size = 0;
        for own in placed {
            let numbers = size..size + own.width;
            size = numbers.end;
            match runs.last_mut() {
                Some(run) if run.first_slot + run.numbers.len() == own.state => {
                    run.numbers.end = size
                }
                _ => runs.push(Run {
                    first_slot: own.state,
                    numbers: numbers.clone(),
                }),
            }
            states.push((own.rule, numbers));
        }
        for list in &plan.lists {
            let start = size;
            size += model.input_numbers(list.rule.state).len();
            states.push((list.rule, start..size));
        }
        Ok(Self {
            recyclers: vec![Recycler::default(); plan.lists.len()],
            replica: Replica::new(plan),
            states,
            runs,
            latest_time: f64::INFINITY,
        })
    }

    /// Returns how many numbers the states have.
    pub fn size(&self) -> usize {
        self.states.last().map_or(0, |(_, numbers)| numbers.end)
    }

    pub fn rules(&self) -> Vec<Rule> {
        self.states.iter().map(|&(rule, _)| rule).collect()
    }

    /// Fills `rates`. A rule that has no value for these states gives NaN, since a solver tries
    /// states that the solution may never have.
    ///
    /// # Errors
    /// Fails if a rule fails for any other reason.
    #[inline]
    pub fn rates(
        &mut self,
        model: &Model,
        time: f64,
        states: &[f64],
        rates: &mut [f64],
    ) -> Result<()> {
        let Replica {
            plan,
            memory,
            steps_left,
            ..
        } = &mut self.replica;
        if !plan.is_plain {
            return self.rates_in_general(model, time, states, rates);
        }
        memory.slots[plan.slots.time.index()] = time.min(self.latest_time);
        copy(&mut memory.slots, &states[..plan.width]);
        for program in &plan.rates {
            memory
                .run(program.for_run(), model.options(), steps_left)
                .into_result()?;
        }
        copy(rates, &memory.slots[plan.width..2 * plan.width]);
        Ok(())
    }

    #[inline(never)]
    fn rates_in_general(
        &mut self,
        model: &Model,
        time: f64,
        states: &[f64],
        rates: &mut [f64],
    ) -> Result<()> {
        let Replica { plan, memory, .. } = &mut self.replica;
        memory.slots[plan.slots.time.index()] = time.min(self.latest_time);
        for run in &self.runs {
            copy(
                &mut memory.slots[run.first_slot..],
                &states[run.numbers.clone()],
            );
        }
        let of_lists = &self.states[plan.placed.len()..];
        for ((list, (_, numbers)), recycler) in
            plan.lists.iter().zip(of_lists).zip(&mut self.recyclers)
        {
            if let Value::List(own) = &mut memory.cells[list.cells.state.0 as usize] {
                let place = recycler.overwrite(own, list.element(), &list.shape);
                place[..numbers.len()].copy_from_slice(&states[numbers.clone()]);
            }
        }
        self.replica.run(|plan| &plan.rates, model.options())?;
        match self.replica.finish_rules(model, false) {
            Err(error) if error.kind() == ErrorKind::Value => {
                rates.fill(f64::NAN);
                return Ok(());
            }
            outcome => outcome?,
        }
        let Replica { plan, memory, .. } = &self.replica;
        for run in &self.runs {
            let values = &memory.slots[plan.width + run.first_slot..];
            copy(
                &mut rates[run.numbers.clone()],
                &values[..run.numbers.len()],
            );
        }
        for (list, (_, numbers)) in plan.lists.iter().zip(of_lists) {
            rates[numbers.clone()].copy_from_slice(list.result(memory).numbers());
        }
        Ok(())
    }

    /// Returns the first of the slots that the fused program has for its own use.
    pub fn extra_slots(&self) -> Option<Slot> {
        self.replica.plan.extra.as_ref().map(|&(_, first)| first)
    }

    /// Copies the states from the model.
    pub fn read_states(&self, model: &Model, out: &mut [f64]) {
        for (rule, numbers) in &self.states {
            out[numbers.clone()].copy_from_slice(model.input_numbers(rule.state));
        }
    }

    /// Returns the name of the number with this index, such as `u[3]`, and its rule.
    pub fn name_of(&self, model: &Model, index: usize) -> Option<(String, Rule)> {
        let (rule, numbers) = self.states.iter().find(|(_, own)| own.contains(&index))?;
        let mut name = model.variable_at(rule.state).name();
        if let Some(array) = model.input_value(rule.state).array() {
            name += &array
                .shape()
                .indices_of((index - numbers.start) / array.element().width());
        }
        Some((name, *rule))
    }
}

/// Copies `numbers` to the start of `out`. A few that have just been stored one by one are loaded
/// one by one too, since a wider load would have to wait for the stores.
#[inline(always)]
fn copy(out: &mut [f64], numbers: &[f64]) {
    const FEW: usize = 16;
    if numbers.len() > FEW {
        return out[..numbers.len()].copy_from_slice(numbers);
    }
    for (out, &number) in out.iter_mut().zip(numbers) {
        *out = number;
        std::hint::black_box(());
    }
}
