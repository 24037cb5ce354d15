//! Takes fixed steps.
//!
//! The steps run on a [replica](super::replica) of the model, and the states are copied out after
//! them. The fused loop, if there is one, runs for as long as all is well. Any other step is taken
//! stage by stage, which is the one place where a step can fail.

use super::clock::{Clock, may_go_on};
use super::lists::are_finite;
use super::loss::{self, at_time};
use super::method::{Method, Rows};
use super::plan::{PlacedRule, Plan};
use super::replica::Replica;
use crate::engine::memory::Memory;
use crate::engine::tier::Direct;
use crate::error::{Error, Result};
use crate::math::vectorised;
use crate::model::{Model, Rule};
use crate::notation::RuleKind;
use crate::value::{Array, List, Value};

/// The fused loop comes back after this many steps, to look for an interrupt.
const STEPS_AT_ONCE: u64 = 1024;

#[derive(Clone)]
pub(crate) struct Stepper {
    pub replica: Replica,
    /// The fused loop, once it is native code that makes no calls.
    direct: Option<Direct>,
    /// The states at the start of a step.
    old: Vec<f64>,
    /// For each state, the weighted sum of its rates so far, or its next value.
    sums: Vec<f64>,
    /// If set, a state may stop being finite without an error.
    pub lets_diverge: bool,
}

impl Stepper {
    pub fn new(model: &mut Model, method: Method) -> Result<Self> {
        Self::planned(model, method, true)
    }

    fn planned(model: &mut Model, method: Method, hoists_calls: bool) -> Result<Self> {
        let plan = Plan::of_steps(model, method, hoists_calls)?;
        Ok(Self {
            direct: None,
            old: vec![0.0; plan.width],
            sums: vec![0.0; plan.width],
            lets_diverge: false,
            replica: Replica::new(plan),
        })
    }

    /// Takes `count` steps as one request, and sets the states and the time in the model. If a step
    /// fails, those before it stay taken. The stepper's plan must have been made from the model's
    /// current definitions.
    pub fn run(&mut self, model: &mut Model, clock: &mut Clock, count: u64) -> Result<()> {
        self.take_in(model, clock)?;
        self.advance_and_publish(model, clock, count)
    }

    /// Does what [`run`](Self::run) does, if the replica [is current](Replica::is_current).
    #[inline(always)]
    pub fn run_current(&mut self, model: &mut Model, clock: &mut Clock, count: u64) -> Result<()> {
        self.replica.steps_left = model.options().limits.step_budget();
        self.advance_and_publish(model, clock, count)
    }

    #[inline(always)]
    fn advance_and_publish(
        &mut self,
        model: &mut Model,
        clock: &mut Clock,
        count: u64,
    ) -> Result<()> {
        let end = clock.after(count);
        let Replica {
            plan,
            memory,
            steps_left,
            ..
        } = &mut self.replica;
        // The usual call takes a few steps in native code, and is done after this.
        if let Some(direct) = &self.direct
            && (1..=STEPS_AT_ONCE.min(*steps_left)).contains(&(end - clock.count))
            && !model.options().interrupt.is_triggered()
        {
            plan.slots.set_range(&mut memory.slots, clock.count, end);
            direct.run(&mut memory.slots);
            let reached = plan.slots.count_in(&memory.slots);
            *steps_left -= reached - clock.count;
            clock.count = reached;
        }
        let outcome = if clock.count < end {
            self.advance_with_lists(model, clock, end)
        } else {
            Ok(())
        };
        let plan = &*self.replica.plan;
        let own_slots = &self.replica.memory.slots[..];
        let model_slots = model.publish(&plan.published);
        for &[from, to] in &plan.outlets {
            model_slots[to as usize] = own_slots[from as usize];
        }
        model_slots[plan.time_outlet] = clock.time();
        outcome
    }

    /// Starts a request, and copies from the model all that the host has set.
    fn take_in(&mut self, model: &mut Model, clock: &Clock) -> Result<()> {
        self.replica.steps_left = model.options().limits.step_budget();
        if self.replica.take_in(model, clock).is_err() {
            return self.start_over_without_hoisted_calls(model, clock);
        }
        Ok(())
    }

    /// Plans anew after a call in the prologue has failed, since a step might not come to that
    /// call.
    #[cold]
    fn start_over_without_hoisted_calls(&mut self, model: &mut Model, clock: &Clock) -> Result<()> {
        debug_assert!(self.replica.plan.hoists_calls, "only a call can fail");
        *self = Self {
            lets_diverge: self.lets_diverge,
            ..Self::planned(model, self.replica.plan.method, false)?
        };
        self.take_in(model, clock)
    }

    /// Does what [`advance`](Self::advance) does, and then shares the lists with the model.
    #[inline(never)]
    fn advance_with_lists(&mut self, model: &mut Model, clock: &mut Clock, end: u64) -> Result<()> {
        self.replica.check_shapes(model)?;
        let outcome = self.advance(model, clock, end);
        for list in &self.replica.plan.lists {
            model.publish_list(list.rule.state, list.value(&self.replica.memory).clone());
        }
        outcome
    }

    /// Takes steps until the count is `end`.
    fn advance(&mut self, model: &Model, clock: &mut Clock, end: u64) -> Result<()> {
        let options = model.options();
        while clock.count < end {
            let Replica {
                plan,
                memory,
                steps_left,
                ..
            } = &mut self.replica;
            may_go_on(options, *steps_left)?;
            let left = end - clock.count;
            if let Some(fused) = plan.fused.as_ref().and_then(|fused| fused.advance(1, left)) {
                if self.direct.is_none() {
                    self.direct = Direct::new(fused);
                }
                let goal = clock.count + left.min(STEPS_AT_ONCE).min(*steps_left);
                plan.slots.set_range(&mut memory.slots, clock.count, goal);
                memory
                    .run(fused.code(), options, steps_left)
                    .into_result()?;
                let reached = plan.slots.count_in(&memory.slots);
                *steps_left -= reached - clock.count;
                clock.count = reached;
                if reached == goal {
                    continue;
                }
            }
            *steps_left -= 1;
            self.old.copy_from_slice(&memory.slots[..plan.width]);
            for list in &plan.lists {
                list.start_step(memory);
            }
            let outcome = self.step_by_stages(model, clock);
            let Replica { plan, memory, .. } = &mut self.replica;
            let lost = match outcome {
                Ok(()) if !self.lets_diverge => first_lost(plan, model, &self.old, memory),
                _ => None,
            };
            if outcome.is_err() || lost.is_some() {
                for list in &plan.lists {
                    list.undo_step(memory);
                }
                memory.slots[..plan.width].copy_from_slice(&self.old);
                return lost.map_or(outcome, |lost| Err(self.divergence(model, clock, lost)));
            }
            clock.count += 1;
        }
        Ok(())
    }

    /// Takes one step from the states that `old` has a copy of. A failure leaves the memory's
    /// states at some stage of the step.
    fn step_by_stages(&mut self, model: &Model, clock: &Clock) -> Result<()> {
        let Self {
            replica, old, sums, ..
        } = self;
        let Plan {
            rated,
            width,
            method,
            ..
        } = *replica.plan;
        let is_rate = |list: &super::lists::ListState| list.rule.kind == RuleKind::Rate;
        let has_rates = rated > 0 || replica.plan.lists.iter().any(is_rate);
        for index in 0..if has_rates { method.stages().len() } else { 1 } {
            run_stage(replica, model, clock, index)?;
            let Replica { plan, memory, .. } = replica;
            plan.lists
                .iter()
                .filter(|list| is_rate(list))
                .for_each(|list| list.adopt(memory));
            let (states, values) = memory.slots[..2 * width].split_at_mut(width);
            if index == 0 {
                sums[rated..].copy_from_slice(&values[rated..]);
            }
            let rows = Rows {
                states: &mut states[..rated],
                sums: &mut sums[..rated],
                old: &old[..rated],
                rates: &values[..rated],
            };
            vectorised(
                #[inline(always)]
                || method.end_stage(index, clock.dt, rows),
            );
        }
        let Replica { plan, memory, .. } = replica;
        plan.lists
            .iter()
            .filter(|list| !is_rate(list))
            .for_each(|list| list.adopt(memory));
        memory.slots[rated..width].copy_from_slice(&sums[rated..]);
        Ok(())
    }

    /// Returns the error for a state that the next step would lose.
    #[cold]
    fn divergence(&self, model: &Model, clock: &Clock, (rule, name, values): Lost) -> Error {
        let Replica { plan, memory, .. } = &self.replica;
        let end = clock.time_after(1);
        let mut culprit = None;
        // Running the stages again must have no effects.
        if !plan.is_volatile {
            let mut model = model.clone();
            for own in &plan.placed {
                model.set_scalars(own.rule.state, &memory.slots[own.state..][..own.width]);
            }
            for list in &plan.lists {
                model.set_numbers(list.rule.state, list.value(memory).numbers());
            }
            let step = (plan.method, clock.time(), clock.dt);
            culprit = loss::culprit(model, plan.time, &plan.rules, step).unwrap_or_default();
        }
        model.at_definition(loss::diverged(&name, values, end, culprit), rule.formula)
    }

    /// Returns the numbers of the states that have rates, and a function that gives the rates now
    /// for any such numbers. The function works on a copy of the memory.
    pub fn linearised<'a>(
        &mut self,
        model: &'a mut Model,
        clock: &'a Clock,
    ) -> Result<(Vec<f64>, impl crate::sim::Rates + use<'a>)> {
        self.take_in(model, clock)?;
        self.replica.check_shapes(model)?;
        let mut replica = self.replica.clone();
        let plan = replica.plan.clone();
        let is_rate = |list: &&super::lists::ListState| list.rule.kind == RuleKind::Rate;
        let mut states = replica.memory.slots[..plan.rated].to_vec();
        for list in plan.lists.iter().filter(is_rate) {
            states.extend(list.value(&replica.memory).numbers());
        }
        let rates = move |mut states: &[f64], mut rates: &mut [f64]| {
            let scalars = states.split_off(..plan.rated).unwrap_or_default();
            replica.memory.slots[..plan.rated].copy_from_slice(scalars);
            for list in &plan.lists {
                if is_rate(&list) {
                    let own = states.split_off(..list.value(&replica.memory).numbers().len());
                    let array = Array::new(list.element(), &list.shape, own.unwrap_or_default());
                    replica.memory.cells[list.cells.state.0 as usize] =
                        List::of_array(array).into();
                }
                list.start_step(&mut replica.memory);
            }
            run_stage(&mut replica, model, clock, 0)?;
            let scalars = rates.split_off_mut(..plan.rated).unwrap_or_default();
            scalars.copy_from_slice(&replica.memory.slots[plan.width..][..plan.rated]);
            // The program of a list gives only the state at the next stage.
            let span = plan.method.span_after(0, clock.dt);
            let mut out = rates.iter_mut();
            for list in plan.lists.iter().filter(is_rate) {
                let [before, after] =
                    [list.value(&replica.memory), list.result(&replica.memory)].map(Value::numbers);
                for ((before, after), rate) in before.iter().zip(after).zip(&mut out) {
                    *rate = (after - before) / span;
                }
            }
            Ok(())
        };
        Ok((states, rates))
    }
}

/// Runs the programs of the stage with this index, in the step that the clock is at.
#[inline]
fn run_stage(replica: &mut Replica, model: &Model, clock: &Clock, index: usize) -> Result<()> {
    let Replica { plan, memory, .. } = replica;
    let time = plan.method.stages()[index].time(clock.grid, clock.count as f64);
    memory.slots[plan.slots.time.index()] = time;
    plan.stage_slots
        .set(&mut memory.slots, plan.method, index, clock.dt);
    let options = model.options();
    if index == 0 {
        replica.run(|plan| &plan.held, options)?;
    }
    replica.run(|plan| &plan.rates, options)?;
    if index == 0 {
        replica.run(|plan| &plan.nexts, options)?;
    }
    replica
        .finish_rules(model, index == 0)
        .map_err(|error| at_time(error, time))
}

/// A state that is not finite after a step: its rule, its name, and its values before and after.
type Lost = (Rule, String, [Value; 2]);

/// Returns a state that is not finite after a step from `old`, if there is one. It prefers one that
/// was not finite before the step.
fn first_lost(plan: &Plan, model: &Model, old: &[f64], memory: &Memory) -> Option<Lost> {
    let new = &memory.slots[..plan.width];
    if are_finite(new) {
        return plan.lists.iter().find_map(|list| {
            let (name, values) = list.first_lost(model, memory)?;
            Some((list.rule, name, values))
        });
    }
    let is_lost =
        |states: &[f64], placed: &PlacedRule| !are_finite(&states[placed.state..][..placed.width]);
    let lost = plan.placed.iter().filter(|placed| is_lost(new, placed));
    let PlacedRule { rule, state, .. } = *lost.min_by_key(|placed| !is_lost(old, placed))?;
    let values = [old, new].map(|states| Value::from_scalars(rule.ty, &states[state..]));
    Some((rule, model.variable_at(rule.state).name(), values))
}
