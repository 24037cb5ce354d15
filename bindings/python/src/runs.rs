//! Whole runs of a simulation or an ensemble.

use std::sync::{Mutex, PoisonError};

use impel::run::{Journey, Request, Rows, Schedule};
use impel::{
    Column, ColumnMut, ColumnOptions, Ensemble, ErrorKind, Model, Simulation, Tolerances, Type,
    Value,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::Form;
use crate::buffers::Numbers;
use crate::errors::{raise, without_flags};
use crate::recording::{Failure, Recording, counts};
use crate::{sequences, values, work};

/// The arguments that choose the method, as `_Stepping` in Python has them.
#[derive(FromPyObject)]
pub struct Stepping {
    method: Option<String>,
    dt: Option<f64>,
    rtol: Option<f64>,
    atol: Option<f64>,
    longest_step: Option<f64>,
    has_times: bool,
}

impl Stepping {
    pub fn request(&self) -> impel::Result<Request> {
        let mut tolerances = Tolerances::default();
        tolerances.relative = self.rtol.unwrap_or(tolerances.relative);
        tolerances.absolute = self.atol.unwrap_or(tolerances.absolute);
        tolerances.longest_step = self.longest_step.unwrap_or(tolerances.longest_step);
        Ok(Request {
            method: self.method.as_deref().map(str::parse).transpose()?,
            dt: self.dt,
            tolerances: self
                .rtol
                .or(self.atol)
                .or(self.longest_step)
                .map(|_| tolerances),
            has_times: self.has_times,
        })
    }
}

/// The arguments that choose the rows, as `_Rows` in Python has them.
#[derive(FromPyObject)]
pub struct Wanted {
    until: f64,
    at: Option<Vec<f64>>,
    every: u64,
    outputs: Option<Vec<String>>,
}

/// Returns the exception for an error, which is a `ValueError` if the arguments of a run are its
/// cause.
pub fn of_arguments(py: Python<'_>, error: &impel::Error) -> PyErr {
    match (error.kind(), error.location()) {
        (ErrorKind::Usage, None) => PyValueError::new_err(without_flags(error.message())),
        _ => raise(py, error),
    }
}

/// A compiled simulation at its start. Each run is on a copy, which shares the code.
#[pyclass(frozen, module = "impel._native")]
pub struct Runner {
    start: Mutex<(Model, Simulation)>,
    request: Request,
}

impl Runner {
    pub fn new(model: &Model, request: Request) -> impel::Result<Self> {
        let mut model = model.clone();
        let (mut simulation, _) = request.start(&mut model)?;
        simulation.compile()?;
        Ok(Self {
            start: Mutex::new((model, simulation)),
            request,
        })
    }

    /// Returns the model and its simulation with some variables set, and whether that has a step.
    fn begin(
        &self,
        py: Python<'_>,
        parameters: Vec<(String, Bound<'_, PyAny>)>,
    ) -> PyResult<(Model, Simulation, bool)> {
        let convert =
            |(name, value): (String, Bound<'_, PyAny>)| Ok((name, values::from_python(&value, 0)?));
        let parameters: Vec<(String, Value)> = parameters
            .into_iter()
            .map(convert)
            .collect::<PyResult<_>>()?;
        work::run(py, || {
            let (mut model, mut compiled) = self
                .start
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .clone();
            if parameters.is_empty() && !Request::may_start_otherwise(&model) {
                let has_step = self.request.settle(&mut model)?.1.is_some();
                return Ok((model, compiled, has_step));
            }
            for (name, value) in &parameters {
                model.variable(name)?;
                sequences::assign(&mut model, name, value.clone())?;
            }
            let (mut fresh, has_step) = self.request.start(&mut model)?;
            let state = fresh.save()?;
            // The compiled code does not fit if the method or the length of a state has changed.
            let fits = compiled.method() == fresh.method()
                && parameters.iter().all(|(name, value)| {
                    sequences::assign(&mut compiled, name, value.clone()).is_ok()
                })
                && compiled.restore(&state).is_ok();
            Ok((model, if fits { compiled } else { fresh }, has_step))
        })
    }
}

fn prepare(
    py: Python<'_>,
    simulation: &mut Simulation,
    has_step: bool,
    wanted: Wanted,
) -> PyResult<(Schedule, Recording)> {
    let recording = work::run(py, || {
        Recording::new(simulation, wanted.outputs, wanted.until)
    })?;
    let schedule = Schedule::new(simulation, has_step, wanted.until, wanted.at, wanted.every);
    Ok((
        schedule.map_err(|error| of_arguments(py, &error))?,
        recording,
    ))
}

/// Returns how many rows a schedule has at least.
fn least_rows(schedule: &Schedule) -> usize {
    let rows = match &schedule.rows {
        Rows::Grid(steps) => steps.div_ceil(schedule.every) + 1,
        Rows::Given(times) => (times.len() as u64).div_ceil(schedule.every),
        Rows::OwnSteps => 0,
    };
    rows.try_into().unwrap_or(usize::MAX)
}

#[pymethods]
impl Runner {
    /// Fills `run`, which is an `impel.Run`, also up to an error.
    fn simulate(
        &self,
        parameters: Vec<(String, Bound<'_, PyAny>)>,
        wanted: Wanted,
        run: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let py = run.py();
        let (_, mut simulation, has_step) = self.begin(py, parameters)?;
        let (schedule, mut recording) = prepare(py, &mut simulation, has_step, wanted)?;
        recording.follows_curve = matches!(schedule.rows, Rows::OwnSteps) && schedule.every == 1;
        let outcome = work::detached(py, || {
            recording.reserve(least_rows(&schedule))?;
            Journey::new(&mut simulation, &schedule, &mut recording).run()
        })?;
        // Python code may run from here on, so the cause of the error is taken first.
        let outcome = outcome.map_err(|failure| failure.into_exception(py));
        let stop_time = simulation.has_stopped().then(|| simulation.time());
        run.call_method1("_end", (stop_time, counts(simulation.statistics())))?;
        recording.deliver(run).and(outcome)
    }

    /// Does the same for an ensemble, whose members are the rows of `columns`.
    fn sweep(
        &self,
        parameters: Vec<(String, Bound<'_, PyAny>)>,
        columns: Vec<(String, Bound<'_, PyAny>)>,
        wanted: Wanted,
        threads: Option<usize>,
        run: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let py = run.py();
        let (mut model, mut simulation, has_step) = self.begin(py, parameters)?;
        let (schedule, mut recording) = prepare(py, &mut simulation, has_step, wanted)?;
        let mut members = Vec::new();
        for (name, array) in &columns {
            let example = work::run(py, || model.value(name))?;
            members.push((
                name.as_str(),
                Members::new(name, &example, &Numbers::new(array)?)?,
            ));
        }
        let (mut ensemble, is_adaptive) = work::run(py, || {
            let (method, dt) = self.request.settle(&mut model)?;
            let columns: Vec<_> = members
                .iter()
                .map(|(name, own)| (*name, own.column()))
                .collect();
            let mut options = ColumnOptions::default();
            options.threads = threads;
            let mut ensemble =
                model.ensemble_with(method, dt.unwrap_or(1.0), &columns, &options)?;
            ensemble.set_tolerances(self.request.tolerances.unwrap_or_default())?;
            Ok((ensemble, method.is_adaptive()))
        })?;
        recording.members = Some(ensemble.members());
        let outcome = work::detached(py, || {
            follow(&mut ensemble, &schedule, is_adaptive, &mut recording)
        })?;
        let outcome = outcome.map_err(|failure| failure.into_exception(py));
        let stop_time = |member| ensemble.stop_time(member).unwrap_or(f64::NAN);
        run.setattr(
            "stop_time",
            numpy::PyArray1::from_iter(py, (0..ensemble.members()).map(stop_time)),
        )?;
        recording.deliver(run).and(outcome)
    }
}

/// The values that one variable has in the members of an ensemble.
enum Members {
    Numbers(Vec<f64>, Type),
    Booleans(Vec<bool>),
    Lists(Vec<Value>),
}

impl Members {
    /// Reads an array that has a value like `example` for each member.
    fn new(name: &str, example: &Value, array: &Numbers) -> PyResult<Self> {
        let form = Form::of(example).filter(|form| array.shape().get(1..) == Some(&form.shape));
        let Some(form) = form else {
            let (found, wanted) = (
                array.shape(),
                Form::of(example).map(|form| form.shape).unwrap_or_default(),
            );
            return Err(PyValueError::new_err(format!(
                "`{name}` needs a value of the shape {wanted:?} for each member, but its array has the shape {found:?}"
            )));
        };
        let numbers = array.as_slice();
        Ok(match example.kind() {
            Type::List => {
                let row =
                    |member: usize| form.value(&numbers[member * form.count()..][..form.count()]);
                Self::Lists((0..array.shape()[0]).map(row).collect())
            }
            Type::Boolean => Self::Booleans(numbers.iter().map(|&own| own != 0.0).collect()),
            ty => Self::Numbers(numbers.into(), ty),
        })
    }

    fn column(&self) -> Column<'_> {
        match self {
            Self::Numbers(numbers, Type::Vector) => numbers.as_chunks::<2>().0.into(),
            Self::Numbers(numbers, Type::Point) => numbers.as_chunks::<3>().0.into(),
            Self::Numbers(numbers, _) => numbers.into(),
            Self::Booleans(booleans) => booleans.into(),
            Self::Lists(lists) => lists.into(),
        }
    }
}

/// Takes an ensemble through the rows of a schedule. Its members share no steps of their own, so in
/// place of those it has the start and the end.
fn follow(
    ensemble: &mut Ensemble,
    schedule: &Schedule,
    is_adaptive: bool,
    recording: &mut Recording,
) -> Result<(), Failure> {
    recording.reserve(least_rows(schedule))?;
    let Schedule {
        start,
        until,
        every,
        ..
    } = *schedule;
    let mut times = vec![start, until];
    match &schedule.rows {
        Rows::OwnSteps => {}
        Rows::Given(given) => {
            let is_wanted = |&(index, _): &(usize, f64)| {
                (index as u64).is_multiple_of(every) || index + 1 == given.len()
            };
            times = given
                .iter()
                .copied()
                .enumerate()
                .filter(is_wanted)
                .map(|(_, time)| time)
                .collect();
        }
        &Rows::Grid(mut steps) => {
            record(ensemble, recording)?;
            while steps > 0 {
                ensemble.step(steps.min(every))?;
                steps = steps.saturating_sub(every);
                record(ensemble, recording)?;
            }
            let has_rest =
                is_adaptive && until - ensemble.time() > 4.0 * f64::EPSILON * until.abs();
            times = Vec::from_iter(has_rest.then_some(until));
        }
    }
    for time in times {
        ensemble.advance_to(time)?;
        record(ensemble, recording)?;
    }
    Ok(())
}

fn record(ensemble: &mut Ensemble, recording: &mut Recording) -> Result<(), Failure> {
    recording.reserve(1)?;
    let members = ensemble.members();
    for variable in &mut recording.variables {
        if variable.form.shape.is_empty() && variable.form.element == Type::Number {
            let start = variable.numbers.len();
            variable.numbers.resize(start + members, 0.0);
            ensemble.read(&mut [(
                &variable.name,
                ColumnMut::from(&mut variable.numbers[start..]),
            )])?;
            continue;
        }
        let mut values = vec![Value::Null; members];
        ensemble.read(&mut [(&variable.name, ColumnMut::from(&mut values))])?;
        values
            .iter()
            .try_for_each(|value| variable.push(value.numbers()))?;
    }
    recording.end_row(ensemble.time());
    Ok(())
}
