//! Works out the method, the end of a run and the times of its rows, from the flags and the model.

use super::Flags;
use crate::cli::arguments::names;
use crate::cli::{Failure, Outcome};
use crate::error::{Error, ErrorKind, excerpt};
use crate::model::Model;
use crate::run::{Request, Schedule};
use crate::sim::{Simulation, Tolerances};
use crate::value::{Ty, Value};

/// Starts the simulation that the flags ask for.
pub(super) fn start(flags: &Flags, mut model: Model) -> Outcome<(Simulation, Schedule)> {
    let [time_id, dt_id] = model.clock()?;
    let step = |text: &String| flag_value(&model, "the step --dt", text, |dt| dt > 0.0, "above 0");
    let dt = flags.dt.as_ref().map(step).transpose()?;
    if let Some(dt) = dt {
        model.set_scalars(dt_id, &[dt]);
    }
    let given = flags
        .at
        .as_ref()
        .map(|text| given_times(&model, text))
        .transpose()?;
    let last_given = given.as_ref().and_then(|times| times.last().copied());
    let until = end_time(flags, &model, model.input_scalars(time_id)[0], last_given)?;

    let request = Request {
        method: flags.method,
        dt,
        tolerances: tolerances(flags),
        has_times: given.is_some(),
    };
    let (mut simulation, has_step) = request.start(&mut model).map_err(of_flags)?;
    if !has_step && names(&flags.print).contains(&"dt") {
        return Err(Failure::Usage(
            "this run has no `dt` to print: give one with --dt".into(),
        ));
    }
    let schedule = Schedule::new(&mut simulation, has_step, until, given, flags.every);
    Ok((simulation, schedule.map_err(of_flags)?))
}

/// Turns an error into a failure, which is one of the flags if they are its cause.
pub(super) fn of_flags(error: Error) -> Failure {
    match (error.kind(), error.location()) {
        (ErrorKind::Usage, None) => Failure::Usage(error.message().into()),
        _ => error.into(),
    }
}

/// Returns the tolerances, if a flag gives any.
fn tolerances(flags: &Flags) -> Option<Tolerances> {
    let defaults = Tolerances::default();
    flags.rtol.or(flags.atol).or(flags.longest_step)?;
    Some(Tolerances {
        relative: flags.rtol.unwrap_or(defaults.relative),
        absolute: flags.atol.unwrap_or(defaults.absolute),
        longest_step: flags.longest_step.unwrap_or(defaults.longest_step),
    })
}

/// Returns the times of `--at`.
fn given_times(model: &Model, text: &str) -> Outcome<Vec<f64>> {
    let refusal = |reason: String| Failure::Usage(format!("--at takes rising times{reason}"));
    let plain: Result<Vec<f64>, _> = text.split(',').map(|own| own.trim().parse()).collect();
    plain.or_else(|_| {
        let list = model.clone().eval(&format!("{{{text}}}"));
        let list = list.map_err(|error| refusal(format!(": {}", error.message())))?;
        match list.numbers() {
            times @ [_, ..] if list.ty().innermost() == Ty::Number => Ok(times.to_vec()),
            _ => Err(refusal(format!(", not `{}`", excerpt(text)))),
        }
    })
}

/// Returns the time at which the run ends, which is not before the last time of `--at`.
fn end_time(flags: &Flags, model: &Model, start: f64, last_given: Option<f64>) -> Outcome<f64> {
    let least = last_given.unwrap_or(start);
    let Some(text) = &flags.until else {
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
