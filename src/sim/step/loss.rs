//! Finds the formula at which a step stops being finite, and words the errors about that.

use super::lists::are_finite;
use super::method::Method;
use super::replica::in_rules;
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::{Model, Rule};
use crate::notation::RuleKind;
use crate::value::Value;

/// A rule that is not finite, with the first formula on the way to it that is not.
pub(crate) struct Culprit {
    pub rule: Rule,
    /// The sentence that names the formula.
    pub hint: String,
}

/// Adds to an error the time at which it occurred.
#[cold]
pub(crate) fn at_time(error: Error, time: f64) -> Error {
    error.with_hint(format!("this is at time {}", Value::Number(time)))
}

/// Goes through the stages of one step in `model`, formula by formula, and returns the first loss.
/// The step has a method, a starting time and a length.
///
/// # Errors
/// Fails if a rule does.
pub(crate) fn culprit(
    mut model: Model,
    time: VariableId,
    rules: &[Rule],
    (method, start, length): (Method, f64, f64),
) -> Result<Option<Culprit>> {
    let old: Vec<Vec<f64>> = rules
        .iter()
        .map(|rule| model.input_numbers(rule.state).to_vec())
        .collect();
    for (index, stage) in method.stages().iter().enumerate() {
        let now = start + stage.span(length);
        model.set_scalars(time, &[now]);
        model.begin_request();
        let mut moved = Vec::new();
        for (&rule, old) in rules.iter().zip(&old) {
            if index > 0 && rule.kind == RuleKind::Next {
                continue;
            }
            let located = |error, model: &Model| at_time(in_rules(error, model, &[rule]), now);
            let value = model
                .read(rule.formula)
                .map_err(|error| located(error, &model))?;
            if !are_finite(value.numbers()) {
                return Ok(
                    origin(&mut model, rules, rule.formula).map(|hint| Culprit { rule, hint })
                );
            }
            if rule.kind == RuleKind::Rate {
                let span = method.span_after(index, length);
                let rates = value.numbers().iter().cycle();
                let probe: Vec<f64> = old
                    .iter()
                    .zip(rates)
                    .map(|(old, rate)| old + rate * span)
                    .collect();
                moved.push((rule.state, probe));
            }
        }
        for (state, probe) in moved {
            if probe.len() == model.input_numbers(state).len() {
                model.set_numbers(state, &probe);
            }
        }
    }
    Ok(None)
}

/// Follows the values that are not finite back from the variable `id`, and describes the first.
/// Returns `None` if that is a state.
fn origin(model: &mut Model, rules: &[Rule], mut id: VariableId) -> Option<String> {
    let lost = |model: &mut Model, id: VariableId| {
        let value = model.read(id).ok()?;
        value
            .numbers()
            .iter()
            .copied()
            .find(|number| !number.is_finite())
    };
    loop {
        let sources: Vec<VariableId> = model.sources_of(id).collect();
        // An input that is infinite, such as a bound, is seldom the cause if a formula is lost too.
        let lost_sources = sources
            .into_iter()
            .filter(|&source| lost(model, source).is_some());
        let lost_sources: Vec<VariableId> = lost_sources.collect();
        match lost_sources
            .into_iter()
            .min_by_key(|&own| model.variable_at(own).is_input())
        {
            Some(source) => id = source,
            None => break,
        }
    }
    let number = Value::Number(lost(model, id)?);
    let name = excerpt(&model.variable_at(id).name());
    let is_state = rules.iter().any(|rule| rule.state == id);
    (!is_state)
        .then(|| format!("the first formula that is not finite is `{name}`, which gives {number}"))
}

/// Returns the error for a state that has gone from one value to another, which is not finite.
#[cold]
pub(crate) fn diverged(
    name: &str,
    [old, new]: [Value; 2],
    time: f64,
    culprit: Option<Culprit>,
) -> Error {
    let message = format!(
        "the state `{}` stops being finite at time {}: it is {new}",
        excerpt(name),
        Value::Number(time)
    );
    let error = Error::new(ErrorKind::Value, message);
    if !are_finite(old.scalars()) {
        return error.with_hint(format!("it starts as {old}"));
    }
    let hints = culprit.map(|own| own.hint).into_iter();
    hints
        .fold(error, Error::with_hint)
        .with_hint("look for a division by zero in its rule, or try a smaller step")
}
