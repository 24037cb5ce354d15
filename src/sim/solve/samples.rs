//! The `next` rules of a run whose steps do not follow `dt`. They are computed at the start of each
//! period, and their states take the results at its end.

use super::conditions::Conditions;
use crate::builtins::lengths_differ;
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::ir::mismatch;
use crate::model::{Model, Rule};
use crate::notation::RuleKind;
use crate::sim::step::lists::are_finite;
use crate::sim::step::replica::in_rules;
use crate::value::{Value, is_same_number};

#[derive(Clone)]
struct Sample {
    rule: Rule,
    /// The value of the state when the rule was computed, and the result. A state that is given
    /// another value during the period keeps that.
    values: Option<[Value; 2]>,
}

#[derive(Clone)]
pub(super) struct Samples {
    all: Vec<Sample>,
    /// Set once the rules have been computed for the current period.
    pub are_taken: bool,
    /// Room for the numbers of a list.
    numbers: Vec<f64>,
}

impl Samples {
    pub fn new(rules: &[Rule]) -> Self {
        let sampled = rules
            .iter()
            .filter(|rule| rule.kind == RuleKind::Next && !rule.is_held());
        Self {
            all: sampled.map(|&rule| Sample { rule, values: None }).collect(),
            are_taken: false,
            numbers: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Computes the rules from what the model has now.
    pub fn take(&mut self, model: &mut Model) -> Result<()> {
        model.begin_request();
        for Sample { rule, values } in &mut self.all {
            let next = model
                .read(rule.formula)
                .map_err(|error| in_rules(error, model, &[*rule]))?;
            check(model, *rule, &next).map_err(|error| model.at_definition(error, rule.formula))?;
            *values = Some([model.input_value(rule.state), next]);
        }
        self.are_taken = true;
        Ok(())
    }

    /// Ends the period, and says whether any state has changed.
    pub fn apply(&mut self, model: &mut Model, conditions: &mut Conditions) -> bool {
        self.are_taken = false;
        let mut has_changed = false;
        for Sample { rule, values } in &mut self.all {
            if let Some([old, next]) = values.take()
                && holds(model, rule.state, old.numbers())
            {
                drop(old);
                if assign(model, rule.state, &next, &mut self.numbers) {
                    has_changed = true;
                    conditions.note_change(rule.state);
                }
            }
        }
        has_changed
    }

    /// Drops the result for a state that an event has assigned.
    pub fn cancel(&mut self, state: VariableId) {
        if let Ok(index) = self.all.binary_search_by_key(&state, |own| own.rule.state) {
            self.all[index].values = None;
        }
    }

    /// Returns the results that wait for the end of the period, each with its state.
    pub fn pending(&self, model: &Model) -> impl Iterator<Item = (VariableId, Value)> {
        self.all.iter().filter_map(|Sample { rule, values }| {
            let [old, next] = values.as_ref()?;
            holds(model, rule.state, old.numbers()).then(|| (rule.state, next.clone()))
        })
    }

    /// Replaces the results by `pending`, or with `None` has the rules computed anew.
    pub fn resume(&mut self, model: &Model, pending: Option<&[(VariableId, Value)]>) {
        self.are_taken = pending.is_some();
        self.all.iter_mut().for_each(|own| own.values = None);
        for (state, next) in pending.unwrap_or_default() {
            if let Ok(index) = self.all.binary_search_by_key(state, |own| own.rule.state)
                && check(model, self.all[index].rule, next).is_ok()
            {
                self.all[index].values = Some([model.input_value(*state), next.clone()]);
            }
        }
    }
}

/// Returns whether a state has just these numbers. One that is still NaN counts as unchanged.
fn holds(model: &Model, state: VariableId, numbers: &[f64]) -> bool {
    let held = model.input_numbers(state);
    held.len() == numbers.len()
        && held
            .iter()
            .zip(numbers)
            .all(|(&a, &b)| is_same_number(a, b))
}

/// Checks that the state of `rule` can take `value`. A list also takes one value for all its items.
pub(super) fn check(model: &Model, rule: Rule, value: &Value) -> Result<()> {
    if !value.fits(rule.ty) && value.ty() != rule.ty.innermost() {
        return Err(mismatch(rule.ty, value.ty()));
    }
    if let (Some(old), Some(new)) = (model.input_value(rule.state).array(), value.array())
        && let Some(lengths) = old.shape().first_difference(new.shape())
    {
        return Err(
            lengths_differ(lengths.map(|own| own as f64)).with_hint("a state keeps its length")
        );
    }
    if !are_finite(value.numbers()) {
        let name = excerpt(&model.variable_at(rule.state).name());
        let message = format!(
            "the state `{name}` stops being finite: it would be {}",
            excerpt(&value.to_string())
        );
        return Err(Error::new(ErrorKind::Value, message));
    }
    Ok(())
}

/// Gives a state a value that has been [checked](check), and says whether it is new. `room` is for
/// the numbers of a list that repeats one value.
pub(super) fn assign(
    model: &mut Model,
    state: VariableId,
    value: &Value,
    room: &mut Vec<f64>,
) -> bool {
    let old = model.input_numbers(state);
    room.clear();
    room.extend(value.numbers().iter().cycle().take(old.len()));
    let is_new = !holds(model, state, room);
    if is_new {
        model.set_numbers(state, room);
    }
    is_new
}
