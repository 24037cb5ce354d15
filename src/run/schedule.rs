//! Works out the method of a run and the times of its rows.

use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::sim::{Method, Simulation, Tolerances};
use crate::value::Value;

/// What a user has asked of a run.
#[derive(Clone, Default)]
pub struct Request {
    pub method: Option<Method>,
    /// Without this, the model's own `dt` counts if it has one.
    pub dt: Option<f64>,
    pub tolerances: Option<Tolerances>,
    /// Set if the rows are at times of the user's choice.
    pub has_times: bool,
}

impl Request {
    /// Returns the method, and the step if there is one. A fixed step is the default only if a step
    /// is all that was given.
    ///
    /// # Errors
    /// Fails with [`ErrorKind::Usage`] if the choices do not go together. The message names the
    /// flags of the command.
    pub fn settle(&self, model: &mut Model) -> Result<(Method, Option<f64>)> {
        let [_, dt_id] = model.clock()?;
        // The clock holds NaN as its step if the file defines none.
        let step = self
            .dt
            .or(Some(model.input_scalars(dt_id)[0]).filter(|dt| !dt.is_nan()));
        let has_tolerances = self.tolerances.is_some();
        let method = match self.method {
            None if has_tolerances || self.has_times || step.is_none() => Method::Auto,
            None => Method::Rk4,
            Some(method) if method.is_adaptive() => method,
            Some(_) if step.is_none() => return Err(needs_step("this method has a fixed step")),
            Some(_) if has_tolerances => {
                let message = "a fixed step keeps no tolerance: leave out --rtol, --atol and \
                               --longest-step, or use --method auto";
                return Err(Error::new(ErrorKind::Usage, message));
            }
            Some(method) => method,
        };
        if step.is_none() && (model.has_next_rules() || model.is_read(dt_id)) {
            return Err(needs_step("this model has `next` rules or reads `dt`"));
        }
        Ok((method, step))
    }

    /// Says whether two starts of the same model may differ, because it has a volatile formula.
    pub fn may_start_otherwise(model: &Model) -> bool {
        model.has_volatile_formulas()
    }

    /// Starts the simulation, and says whether it has a step. If it has none, nothing depends on
    /// its `dt`.
    ///
    /// # Errors
    /// Fails as [`settle`](Self::settle) and [`Model::simulation`] do, or if the tolerances make no
    /// sense.
    pub fn start(&self, model: &mut Model) -> Result<(Simulation, bool)> {
        let (method, step) = self.settle(model)?;
        let mut simulation = model.simulation(method, step.unwrap_or(1.0))?;
        (simulation.set_tolerances(self.tolerances.unwrap_or_default()))
            .map_err(|error| Error::new(ErrorKind::Usage, error.message()))?;
        Ok((simulation, step.is_some()))
    }
}

fn needs_step(reason: &str) -> Error {
    let message =
        format!("{reason}: give the length of a step with --dt, or define `dt` in the model");
    Error::new(ErrorKind::Usage, message)
}

/// The times at which rows are written.
pub enum Rows {
    /// At the start, and after each of this many times `dt`.
    Grid(u64),
    Given(Vec<f64>),
    /// At the start, after each step of the method, and on both sides of each event.
    OwnSteps,
}

pub struct Schedule {
    pub start: f64,
    pub until: f64,
    pub rows: Rows,
    /// Only one in this many rows is written, and the last.
    pub every: u64,
}

impl Schedule {
    /// Plans a run with rows at the `given` times, or else after each step if the simulation
    /// `has_step`.
    ///
    /// # Errors
    /// Fails with [`ErrorKind::Usage`] unless the times rise from the simulation's up to `until`.
    pub fn new(
        simulation: &mut Simulation,
        has_step: bool,
        until: f64,
        given: Option<Vec<f64>>,
        every: u64,
    ) -> Result<Self> {
        let start = simulation.time();
        let mut earlier = start;
        for &time in given.iter().flatten() {
            if !(time >= earlier && time.is_finite()) {
                let [time, earlier] = [time, earlier].map(Value::Number);
                let message = format!(
                    "--at takes rising times that are finite, but {time} comes after {earlier}"
                );
                return Err(Error::new(ErrorKind::Usage, message));
            }
            earlier = time;
        }
        if !(until >= earlier && until.is_finite()) {
            let [until, earlier] = [until, earlier].map(Value::Number);
            let message =
                format!("the end of a run must be at least {earlier} and finite, not {until}");
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let steps = has_step.then(|| simulation.steps_until(until)).transpose();
        let steps = steps.map_err(|error| Error::new(ErrorKind::Usage, error.message()))?;
        let rows = given.map(Rows::Given).or(steps.map(Rows::Grid));
        Ok(Self {
            start,
            until,
            rows: rows.unwrap_or(Rows::OwnSteps),
            every: every.max(1),
        })
    }
}
