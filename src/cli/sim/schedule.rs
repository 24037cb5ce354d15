//! Works out the method, the end of a run and the times of its rows, from the flags and the model.

use super::Sim;
use crate::cli::output::report;
use crate::cli::{Failure, Outcome};
use crate::error::excerpt;
use crate::model::Model;
use crate::sim::{Method, Simulation, Tolerances};
use crate::value::{Ty, Value};

const NOISE: &str = "warning: a rate changes each time that it is computed, so the tolerances mean \
    nothing\n  hint: draw the noise in a `next` rule, or use a fixed step";

/// The times at which rows are written.
pub(super) enum Rows {
    /// At the start, and after each of this many times `dt`.
    Grid(u64),
    Given(Vec<f64>),
    /// At the start, after each step of the method, and on both sides of each event.
    OwnSteps,
}

pub(super) struct Schedule {
    pub method: Method,
    pub start: f64,
    pub until: f64,
    pub rows: Rows,
    /// Only one in this many rows is written, and the last.
    pub every: u64,
}

/// Starts the simulation that the flags ask for.
pub(super) fn start(arguments: &Sim, mut model: Model) -> Outcome<(Simulation, Schedule)> {
    let [time_id, dt_id] = model.clock()?;
    let step = step(arguments, &mut model)?;
    let method = method(arguments, step.is_some())?;
    let start = model.input_scalars(time_id)[0];
    let given = arguments
        .at
        .as_ref()
        .map(|text| given_times(&model, text, start))
        .transpose()?;
    let last_given = given.as_ref().and_then(|times| times.last().copied());
    let until = end_time(arguments, &model, start, last_given)?;

    // Where no step is given, nothing may depend on the one that the simulation gets.
    let mut simulation = model.simulation(method, step.unwrap_or(1.0))?;
    if step.is_none() && (simulation.is_sampled() || simulation.is_read(dt_id)) {
        return Err(needs_step("this model has `next` rules or reads `dt`"));
    }
    if method.is_adaptive() && simulation.has_random_rates() {
        report(&NOISE);
    }
    let defaults = Tolerances::default();
    let tolerances = Tolerances {
        relative: arguments.rtol.unwrap_or(defaults.relative),
        absolute: arguments.atol.unwrap_or(defaults.absolute),
        longest_step: arguments.longest_step.unwrap_or(defaults.longest_step),
    };
    (simulation.set_tolerances(tolerances))
        .map_err(|error| Failure::Usage(error.message().into()))?;
    let refusal = |error: crate::Error| Failure::Usage(format!("--until: {}", error.message()));
    let steps = step
        .map(|_| simulation.steps_until(until))
        .transpose()
        .map_err(refusal)?;
    let schedule = Schedule {
        method,
        start,
        until,
        rows: given
            .map(Rows::Given)
            .or(steps.map(Rows::Grid))
            .unwrap_or(Rows::OwnSteps),
        every: arguments.every,
    };
    Ok((simulation, schedule))
}

/// Returns the step that `--dt` or else the file gives, and makes it the model's `dt`.
fn step(arguments: &Sim, model: &mut Model) -> Outcome<Option<f64>> {
    let [_, dt_id] = model.clock()?;
    let dt = match &arguments.dt {
        Some(text) => flag_value(model, "the step --dt", text, |dt| dt > 0.0, "above 0")?,
        None => model.input_scalars(dt_id)[0],
    };
    model.set_scalars(dt_id, &[dt]);
    // The clock holds NaN as its step if the file defines none.
    Ok(Some(dt).filter(|dt| !dt.is_nan()))
}

fn method(arguments: &Sim, has_step: bool) -> Outcome<Method> {
    let has_tolerance = arguments
        .rtol
        .or(arguments.atol)
        .or(arguments.longest_step)
        .is_some();
    match arguments.method {
        None if has_tolerance || arguments.at.is_some() || !has_step => Ok(Method::Auto),
        None => Ok(Method::Rk4),
        Some(method) if method.is_adaptive() => Ok(method),
        Some(_) if !has_step => Err(needs_step("this method has a fixed step")),
        Some(_) if has_tolerance => Err(Failure::Usage(
            "a fixed step keeps no tolerance: leave out --rtol, --atol and --longest-step, or use \
             --method auto"
                .into(),
        )),
        Some(method) => Ok(method),
    }
}

fn needs_step(reason: &str) -> Failure {
    Failure::Usage(format!(
        "{reason}: give the length of a step with --dt, or define `dt` in the file"
    ))
}

/// Returns the times of `--at`.
fn given_times(model: &Model, text: &str, start: f64) -> Outcome<Vec<f64>> {
    let refusal = |reason: String| Failure::Usage(format!("--at takes rising times{reason}"));
    let plain: Result<Vec<f64>, _> = text.split(',').map(|own| own.trim().parse()).collect();
    let times = plain.or_else(|_| {
        let list = model.clone().eval(&format!("{{{text}}}"));
        let list = list.map_err(|error| refusal(format!(": {}", error.message())))?;
        match list.numbers() {
            times @ [_, ..] if list.ty().innermost() == Ty::Number => Ok(times.to_vec()),
            _ => Err(refusal(format!(", not `{}`", excerpt(text)))),
        }
    })?;
    let mut earlier = start;
    for &time in &times {
        if !(time >= earlier && time.is_finite()) {
            let [time, earlier] = [time, earlier].map(Value::Number);
            return Err(refusal(format!(
                " that are finite, but {time} comes after {earlier}"
            )));
        }
        earlier = time;
    }
    Ok(times)
}

/// Returns the time at which the run ends, which is not before the last time of `--at`.
fn end_time(arguments: &Sim, model: &Model, start: f64, last_given: Option<f64>) -> Outcome<f64> {
    let least = last_given.unwrap_or(start);
    let Some(text) = &arguments.until else {
        return Ok(least);
    };
    let reason = if last_given.is_some() {
        ", the last time of --at,"
    } else {
        ""
    };
    let requirement = format!("at least {}{reason}", Value::Number(least));
    flag_value(model, "--until", text, |until| until >= least, &requirement)
}

/// Evaluates the text of a flag, which is a number or a formula over the model's variables. The
/// result must be finite and pass `is_valid`, which `requirement` puts into words.
fn flag_value(
    model: &Model,
    flag: &str,
    text: &str,
    is_valid: impl Fn(f64) -> bool,
    requirement: &str,
) -> Outcome<f64> {
    let value = match text.trim().parse() {
        Ok(number) => Value::Number(number),
        // The text runs in a copy, so that it cannot change the model.
        Err(_) => model.clone().eval(text).map_err(|error| {
            Failure::Usage(format!("{flag} takes a number: {}", error.message()))
        })?,
    };
    match value {
        Value::Number(number) if is_valid(number) && number.is_finite() => Ok(number),
        other => Err(Failure::Usage(format!(
            "{flag} must be {requirement} and finite, not {}",
            excerpt(&other.to_string())
        ))),
    }
}

/// Returns the warning for a run that took `steps` steps from `start` to `end`, and so did not
/// reach `until`. Its hint suggests a step that gets there exactly, with one step more.
pub(super) fn stops_short(start: f64, end: f64, until: f64, steps: u64) -> String {
    format!(
        "warning: the run stops at time {end}, since another whole step would pass --until \
         {until}\n  hint: to end there, choose a step that divides the time, such as --dt \
         {duration}/{steps}",
        end = Value::Number(end),
        until = Value::Number(until),
        duration = Value::Number(until - start),
        steps = steps + 1,
    )
}
