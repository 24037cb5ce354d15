//! The memory that the programs of a plan run on, which mirrors the states and inputs of the model.
//!
//! Only what the host has set since the last time is copied in.

use std::sync::Arc;

use super::clock::Clock;
use super::lists::ListProgram;
use super::plan::{PlacedRule, Plan};
use super::prologue::Pending;
use crate::engine::memory::{Binding, Memory};
use crate::engine::tier::Tiered;
use crate::error::{Error, ErrorKind, Result, excerpt, list_in_words};
use crate::ir::mismatch;
use crate::model::{MirrorId, Model, Rule};
use crate::notation::RuleKind;
use crate::options::Options;
use crate::value::Ty;

#[derive(Clone)]
pub(crate) struct Replica {
    pub plan: Arc<Plan>,
    pub memory: Memory,
    /// Identifies this memory's copy of the inputs. The model holds the same identifier for as long
    /// as it tracks changes for this copy.
    mirror: MirrorId,
    pending: Pending,
    /// The steps that the current request may still take.
    pub steps_left: u64,
}

impl Replica {
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            memory: plan.memory.clone(),
            mirror: MirrorId::default(),
            pending: plan.prologue.all_pending(),
            steps_left: 0,
            plan,
        }
    }

    /// Says whether nothing has been defined or set in the model since it was last taken in.
    #[inline]
    pub fn is_current(&self, model: &Model) -> bool {
        self.plan.is_for(model)
            && model.is_mirrored_by(&self.mirror)
            && !model.has_outdated_mirror()
    }

    /// Copies from the model all that has been set, and runs what depends on that alone. Returns
    /// whether any value was new.
    ///
    /// # Errors
    /// Fails if a call that has been moved into the prologue fails.
    pub fn take_in(&mut self, model: &mut Model, clock: &Clock) -> Result<bool> {
        let Self {
            plan,
            memory,
            pending,
            ..
        } = self;
        if !model.is_mirrored_by(&self.mirror) {
            self.mirror = model.start_mirror(plan.mirrored.keys().copied());
        }
        let mut has_changed = false;
        while let Some(id) = model.next_outdated() {
            if let Some(&binding) = plan.mirrored.get(&id) {
                has_changed |= copy_in(plan, binding, model, memory, pending);
            }
        }
        for (slot, number) in plan.slots.settings(clock) {
            plan.prologue.write(slot, number, memory, pending);
        }
        plan.prologue
            .run(pending, memory, model.options(), &mut self.steps_left)?;
        // An error that comes from running out of steps says nothing about the inputs.
        if self.steps_left == 0 {
            pending.add_from(0);
            self.mirror = MirrorId::default();
        }
        Ok(has_changed)
    }

    /// Runs one group of the plan's programs.
    #[inline]
    pub fn run(&mut self, group: impl Fn(&Plan) -> &[Tiered], options: &Options) -> Result<()> {
        for program in group(&self.plan) {
            self.memory
                .run(program.for_run(), options, &mut self.steps_left)
                .into_result()?;
        }
        Ok(())
    }

    /// Runs the plan's [extra](Plan::extra) program.
    #[inline]
    pub fn run_extra(&mut self, options: &Options) -> Result<()> {
        self.run(
            |plan| {
                plan.extra
                    .as_ref()
                    .map_or(&[], |(program, _)| std::slice::from_ref(program))
            },
            options,
        )
    }

    /// Passes on the error of any rule that has failed, and copies the values that are not in the
    /// row of the rules to their places there. It then runs the programs of the lists: those with
    /// rates, and in the first stage of a step the others too.
    #[inline]
    pub fn finish_rules(&mut self, model: &Model, is_first_stage: bool) -> Result<()> {
        let Self {
            plan,
            memory,
            steps_left,
            ..
        } = self;
        for &PlacedRule {
            rule,
            state,
            width,
            value,
        } in &plan.fallible
        {
            let value = memory
                .read(value)
                .map_err(|error| in_rules(error, model, &[rule]))?;
            if value.ty() != rule.ty {
                return Err(model.at_definition(mismatch(rule.ty, value.ty()), rule.formula));
            }
            memory.slots[plan.width + state..][..width].copy_from_slice(value.scalars());
        }
        for ListProgram { rules, code } in &plan.list_programs {
            if is_first_stage || rules[0].kind == RuleKind::Rate {
                let outcome = memory.run(code.for_run(), model.options(), steps_left);
                outcome
                    .into_result()
                    .map_err(|error| in_rules(error, model, rules))?;
            }
        }
        Ok(())
    }

    /// Fails if the host has given a state other lengths.
    pub fn check_shapes(&self, model: &Model) -> Result<()> {
        self.plan
            .lists
            .iter()
            .try_for_each(|list| list.check_shape(model, &self.memory))
    }
}

/// Copies one input from the model, and notes which pieces of the prologue must therefore run
/// again. Returns whether its value was new.
#[inline]
fn copy_in(
    plan: &Plan,
    binding: Binding,
    model: &mut Model,
    memory: &mut Memory,
    pending: &mut Pending,
) -> bool {
    if binding.facts.ty.is_numeric() && !binding.facts.fallible {
        let numbers = binding.slots().zip(model.input_scalars(binding.id));
        return numbers.fold(false, |any, (slot, &number)| {
            any | plan.prologue.write(slot, number, memory, pending)
        });
    }
    let now = model.read(binding.id);
    let is_unchanged = match (&now, memory.read(binding)) {
        (Ok(now), Ok(before)) => now.is_unchanged_from(&before),
        _ => false,
    };
    if !is_unchanged {
        memory.write_outcome(binding, now);
        // The prologue reads no state.
        if !plan.lists.iter().any(|list| list.rule.state == binding.id) {
            pending.add_from(0);
        }
    }
    !is_unchanged
}

/// Adds to an error that it occurred in one of `rules`.
#[cold]
pub(crate) fn in_rules(error: Error, model: &Model, rules: &[Rule]) -> Error {
    let name = |rule: &Rule| format!("`{}`", excerpt(&model.variable_at(rule.state).name()));
    let names: Vec<String> = rules.iter().map(name).collect();
    let is_mixed = |rule: &Rule| rule.ty.is_array() && model.type_of(rule.formula) == Ty::Any;
    let may_be_mixed = error.kind() == ErrorKind::Type && rules.iter().any(is_mixed);
    let error = error.with_hint(format!(
        "this is in the rule of {}",
        list_in_words(&names, "or")
    ));
    match may_be_mixed {
        true => {
            error.with_hint("if one branch of a rule is a list, all must be: write `0 * u` for `0`")
        }
        false => error,
    }
}
