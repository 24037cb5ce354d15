//! Collects the rows of a run, and hands them to Python as arrays.

use impel::run::Observer;
use impel::{Error, Firing, List, Model, Output, Simulation, Statistics, Type};
use numpy::PyArray1;
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

use crate::arrays::Form;

/// A variable that has a row in the results.
pub struct Recorded {
    pub name: String,
    output: Outputs,
    /// The form of one row.
    pub form: Form,
    pub numbers: Vec<f64>,
}

enum Outputs {
    Number(Output<f64>),
    Boolean(Output<bool>),
    Vector(Output<[f64; 2]>),
    Point(Output<[f64; 3]>),
    List(Output<List>),
}

impl Recorded {
    fn new(model: &mut Model, name: String) -> impel::Result<Self> {
        let value = model.value(&name)?;
        let output = match value.kind() {
            Type::Boolean => Outputs::Boolean(model.output(&name)?),
            Type::Vector => Outputs::Vector(model.output(&name)?),
            Type::Point => Outputs::Point(model.output(&name)?),
            Type::List => Outputs::List(model.output(&name)?),
            _ => Outputs::Number(model.output(&name)?),
        };
        // The numbers of a list whose rows differ in length lie end to end.
        let form = match (Form::of(&value), &output) {
            (Some(form), _) => form,
            (None, &Outputs::List(output)) => Form {
                shape: vec![model.get_slice(output)?.len()],
                element: Type::Number,
            },
            (None, _) => Form {
                shape: Vec::new(),
                element: Type::Number,
            },
        };
        Ok(Self {
            name,
            output,
            form,
            numbers: Vec::new(),
        })
    }

    fn read(&mut self, model: &mut Model) -> impel::Result<()> {
        match self.output {
            Outputs::Number(output) => self.numbers.push(model.get(output)?),
            Outputs::Boolean(output) => self.numbers.push(model.get(output)?.into()),
            Outputs::Vector(output) => self.numbers.extend(model.get(output)?),
            Outputs::Point(output) => self.numbers.extend(model.get(output)?),
            Outputs::List(output) => self.push(model.get_slice(output)?)?,
        }
        Ok(())
    }

    /// Adds the numbers of one value, which must fit the form.
    pub fn push(&mut self, numbers: &[f64]) -> impel::Result<()> {
        let count = self.form.count();
        if numbers.len() != count {
            return Err(Error::host(format!(
                "`{}` cannot be recorded: it had {count} numbers, and now has {}",
                self.name,
                numbers.len()
            )));
        }
        self.numbers.extend_from_slice(numbers);
        Ok(())
    }
}

/// The reason why a run has ended early.
pub enum Failure {
    Engine(Error),
    OutOfMemory,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Engine(error)
    }
}

impl Failure {
    pub fn into_exception(self, py: Python<'_>) -> PyErr {
        match self {
            Self::Engine(error) => crate::errors::raise(py, &error),
            Self::OutOfMemory => {
                PyMemoryError::new_err("the rows of this run do not fit into memory")
            }
        }
    }
}

/// The results of a run so far.
pub struct Recording {
    pub times: Vec<f64>,
    pub variables: Vec<Recorded>,
    /// The number of members in an ensemble, each of which has a value in each row.
    pub members: Option<usize>,
    /// The time at which the run ends.
    until: f64,
    /// Set if the rows are the points of a smooth curve.
    pub follows_curve: bool,
    firings: Vec<Firing>,
    warnings: Vec<String>,
}

impl Recording {
    /// Prepares to record `names`, or else the states.
    pub fn new(
        simulation: &mut Simulation,
        names: Option<Vec<String>>,
        until: f64,
    ) -> impel::Result<Self> {
        let names = names.map_or_else(|| simulation.states(), Ok)?;
        let names = names.into_iter().filter(|name| name != "time");
        Ok(Self {
            times: Vec::new(),
            variables: names
                .map(|name| Recorded::new(simulation, name))
                .collect::<impel::Result<_>>()?,
            members: None,
            until,
            follows_curve: false,
            firings: Vec::new(),
            warnings: Vec::new(),
        })
    }

    /// Makes room for so many further rows.
    pub fn reserve(&mut self, rows: usize) -> Result<(), Failure> {
        let values = rows.saturating_mul(self.members.unwrap_or(1));
        let mut variables = self.variables.iter_mut();
        (self.times.try_reserve(rows))
            .and_then(|()| {
                variables.try_for_each(|own| {
                    own.numbers
                        .try_reserve(values.saturating_mul(own.form.count()))
                })
            })
            .map_err(|_| Failure::OutOfMemory)
    }

    /// Ends a row, whose values have been added.
    pub fn end_row(&mut self, time: f64) {
        // The last step may pass the end by a rounding error.
        self.times.push(time.min(self.until));
    }

    /// Gives an `impel.Run` the complete rows.
    pub fn deliver(self, run: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, rows) = (run.py(), self.times.len());
        run.set_item("time", PyArray1::from_vec(py, self.times))?;
        for Recorded {
            name,
            form,
            mut numbers,
            ..
        } in self.variables
        {
            let shape: Vec<usize> = [rows]
                .into_iter()
                .chain(self.members)
                .chain(form.shape)
                .collect();
            numbers.truncate(shape.iter().product());
            let array = PyArray1::from_vec(py, numbers).call_method1("reshape", (shape,))?;
            run.call_method1("_add", (name, array, form.element.to_string()))?;
        }
        run.call_method1("_note", (firings(&self.firings), self.warnings))?;
        Ok(())
    }
}

impl Observer for Recording {
    type Failure = Failure;

    fn draws(&self) -> bool {
        self.follows_curve
    }

    #[inline]
    fn record(
        &mut self,
        simulation: &mut Simulation,
        is_row: bool,
        is_point: bool,
    ) -> Result<(), Failure> {
        if if self.follows_curve { is_point } else { is_row } {
            self.reserve(1)?;
            self.variables
                .iter_mut()
                .try_for_each(|own| own.read(simulation))?;
            self.end_row(simulation.time());
        }
        Ok(())
    }

    fn mark(&mut self, firings: &[Firing]) {
        self.firings.extend_from_slice(firings);
    }

    fn update(&mut self, _: f64) -> Result<(), Failure> {
        Ok(())
    }

    fn warn(&mut self, warning: String) {
        self.warnings.push(crate::errors::without_flags(&warning));
    }
}

/// Returns the fields of an `impel.Firing` for each.
pub fn firings(all: &[Firing]) -> Vec<(f64, usize, String)> {
    all.iter()
        .map(|own| (own.time(), own.event(), own.condition().into()))
        .collect()
}

/// Returns the fields of `impel.Statistics`.
pub fn counts(own: Statistics) -> [u64; 7] {
    [
        own.steps,
        own.stiff_steps,
        own.rejected_steps,
        own.evaluations,
        own.jacobians,
        own.factorisations,
        own.events,
    ]
}
