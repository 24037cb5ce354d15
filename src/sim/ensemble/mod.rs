//! Many copies of one simulation, as columns.
//!
//! A step that is only arithmetic is one program for the column engine, which takes all steps on
//! one tile of members while that is in the cache. Any other model is stepped member by member.

mod advance;
mod start;

use std::sync::Arc;

use super::solve::{Progress, Solver, Tolerances};
use super::step::clock::Clock;
use super::step::stepper::Stepper;
use crate::compile::check::VariableId;
use crate::engine::lanes::{Column, ColumnMut, ColumnOptions, Job};
use crate::engine::memory::Memory;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::Slot;
use crate::model::Model;
use crate::value::{Array, List, Ty, Value};

/// Copies of one simulation, its members, that differ in some parameters or starting values.
///
/// A member that stops being finite goes on as it is, and does not hold up the others. So does one
/// that a solver cannot follow, whose states become NaN, and one that an event has stopped.
///
/// ```
/// use impel::{Method, Model};
///
/// let model = Model::parse("k = 1; x = 1; der(x) = -k * x; half = x / 2")?;
/// let rates = [1.0, 2.0, 3.0];
/// let mut ensemble = model.ensemble(Method::Rk4, 0.001, &[("k", (&rates).into())])?;
/// ensemble.step(1000)?;
///
/// let mut half = [0.0; 3];
/// ensemble.read(&mut [("half", (&mut half).into())])?;
/// assert!((half[2] - (-3_f64).exp() / 2.0).abs() < 1e-12);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Ensemble {
    model: Model,
    clock: Clock,
    /// The time of the members, which only with a solver can lie between the steps of the clock.
    now: f64,
    time: VariableId,
    members: usize,
    /// The variables that differ between the members: the states, and then the parameters.
    variables: Vec<VariableId>,
    /// One column for each scalar of those variables, with a row for each member.
    columns: Columns,
    /// The number of columns that hold states.
    moving: usize,
    stepping: Stepping,
    tolerances: Tolerances,
    options: ColumnOptions,
}

type Columns = Vec<Vec<f64>>;

/// The way in which the members take their steps.
#[derive(Clone)]
enum Stepping {
    Together(ColumnStep),
    OneByOne(Box<Stepper>),
    /// One solver takes each member in turn, from the progress that the member has kept.
    Solved(Box<Solver>, Vec<Member>),
}

/// The progress of a member and the count of its clock, once it has started.
type Member = Option<(Progress, u64)>;

/// One step as a program from the columns to the new columns of the states.
#[derive(Clone)]
struct ColumnStep {
    job: Arc<Job>,
    /// The values that all members share.
    memory: Memory,
    /// The slot for the number of steps so far.
    count: Slot,
}

impl Ensemble {
    /// Returns the number of members.
    pub fn members(&self) -> usize {
        self.members
    }

    /// Returns the time that all members are at.
    pub fn time(&self) -> f64 {
        self.now
    }

    /// Does for all members what [`Simulation::set_tolerances`](crate::Simulation::set_tolerances)
    /// does.
    ///
    /// # Errors
    /// Fails as that does.
    pub fn set_tolerances(&mut self, tolerances: Tolerances) -> Result<()> {
        self.tolerances = tolerances.check()?;
        Ok(())
    }

    /// Returns the time at which an event has stopped a member, if one has. The member keeps the
    /// states that it had then.
    pub fn stop_time(&self, member: usize) -> Option<f64> {
        let Stepping::Solved(_, members) = &self.stepping else {
            return None;
        };
        let (progress, _) = members.get(member)?.as_ref()?;
        progress.has_stopped.then_some(progress.now)
    }

    /// Takes `count` steps with every member.
    ///
    /// # Errors
    /// Fails if a rule fails, if `count` is over the budget of steps, or if the host interrupts. No
    /// member has then moved. The error of a rule has the [number](Error::row) of its member.
    pub fn step(&mut self, count: u64) -> Result<()> {
        self.advance(count, self.clock.time_after(count).max(self.now))
    }

    /// Advances every member to `time`. With a fixed step and no events, that must be a whole
    /// number of steps away.
    ///
    /// # Errors
    /// Fails as [`step`](Self::step) does, or if `time` is not such a time.
    pub fn advance_to(&mut self, time: f64) -> Result<()> {
        let refusal = |rule: &str| {
            let message = format!(
                "the time to advance to must be {rule}, not {}",
                Value::Number(time)
            );
            Err(Error::new(ErrorKind::Value, message))
        };
        if !(time >= self.now && time.is_finite()) {
            return refusal(&format!("at least {} and finite", Value::Number(self.now)));
        }
        if let Stepping::Solved(..) = self.stepping {
            return self.advance(
                self.clock.count_at(time).saturating_sub(self.clock.count),
                time,
            );
        }
        let count = self.clock.steps_until(time)?;
        if time - self.clock.time_after(count) > self.clock.rounding_at(time) {
            return refusal("a whole number of steps away");
        }
        self.step(count)
    }

    /// Fills each column with the values that a variable has now in the members: a state, or any
    /// formula.
    ///
    /// # Errors
    /// Fails if a column has the wrong name, type or length, or if a formula fails for a member.
    pub fn read(&mut self, outputs: &mut [(&str, ColumnMut)]) -> Result<()> {
        let mut wanted = Vec::new();
        for (name, column) in &*outputs {
            wanted.push(
                self.model
                    .bind_column(name, column.as_column().ty(), false)?,
            );
        }
        for (name, column) in &*outputs {
            let rows = column.as_column().len();
            if rows != self.members {
                let members = self.members;
                let message = format!(
                    "the column for `{name}` has {rows} rows, but there are {members} members"
                );
                return Err(Error::new(ErrorKind::Usage, message));
            }
        }
        let mut rest = &self.columns[..];
        let gather = |&id: &VariableId| {
            let example = self.model.input_value(id);
            let own = rest
                .split_off(..example.numbers().len())
                .unwrap_or_default();
            Gathered::new(&example, own, self.members)
        };
        let gathered: Vec<Gathered> = self.variables.iter().map(gather).collect();
        let inputs: Vec<Column> = gathered.iter().map(Gathered::as_column).collect();
        let mut outputs: Vec<ColumnMut> = outputs
            .iter_mut()
            .map(|(_, column)| column.reborrow())
            .collect();
        self.model.run_columns(
            (&self.variables, &inputs),
            (&wanted, &mut outputs),
            &self.options,
        )
    }
}

/// The values of one variable in all members, as a column needs them.
enum Gathered {
    /// Numbers, vectors or points, row after row.
    Scalars(Vec<f64>, Ty),
    Lists(Vec<Value>),
}

impl Gathered {
    /// Puts together values like `example`, from a column for each of their numbers.
    fn new(example: &Value, columns: &[Vec<f64>], members: usize) -> Self {
        let numbers = |row: usize| columns.iter().map(move |column| column[row]);
        let Some(like) = example.array() else {
            return Self::Scalars((0..members).flat_map(numbers).collect(), example.ty());
        };
        let list = |row| {
            let numbers: Vec<f64> = numbers(row).collect();
            List::of_array(Array::new(like.element(), like.shape(), &numbers)).into()
        };
        Self::Lists((0..members).map(list).collect())
    }

    fn as_column(&self) -> Column<'_> {
        match self {
            Self::Scalars(scalars, ty) => Column::of_scalars(scalars, *ty),
            Self::Lists(lists) => lists.into(),
        }
    }
}

impl std::fmt::Debug for Ensemble {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Ensemble")
            .field("members", &self.members)
            .field("time", &self.time())
            .finish_non_exhaustive()
    }
}
