//! Computes the results for a chunk of rows.
//!
//! Rows that have all of their cells are gathered into columns and computed together, which is
//! fast. A row with a missing cell is computed alone, in a second model whose inputs can hold an
//! error. That error reaches only the results that need the cell, so the others are still written.

use super::bind::{Bound, Plan};
use super::doubts;
use crate::compile::check::VariableId;
use crate::engine::lanes::{Column, ColumnMut, ColumnOptions};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::host::{Function, LazyArguments};
use crate::model::Model;
use crate::notation::table::{Format, Notice, Row, loses_digits};
use crate::value::{Ty, Type, Value};

/// The message of the error that an input holds in place of a missing cell.
const MISSING_CELL: &str = "the cell is missing";

/// The values of one variable for the complete rows of a chunk.
enum Values {
    Numbers(Vec<f64>),
    Others(Vec<Value>),
}

impl Values {
    /// Returns an empty column for values of type `ty`.
    fn of(ty: Ty) -> Self {
        if ty == Ty::Number {
            Self::Numbers(Vec::new())
        } else {
            Self::Others(Vec::new())
        }
    }

    fn resize(&mut self, length: usize) {
        match self {
            Self::Numbers(numbers) => numbers.resize(length, 0.0),
            Self::Others(values) => values.resize(length, Value::Boolean(false)),
        }
    }
}

/// The position of the results of one row.
#[derive(Clone, Copy)]
enum Place {
    /// The row has all of its cells, and its results are at this index of each output column.
    Complete(usize),
    /// The row has missing cells, and its results start at this index of `partial_results`.
    Partial(usize),
}

/// Computes one chunk after another, and holds the results of the latest.
pub(super) struct Calculator {
    /// The name of the data file, for messages.
    file: String,
    model: Model,
    /// The model for rows with missing cells. It is made when the first such row appears.
    partial_model: Option<Model>,
    plan: Plan,
    options: ColumnOptions,
    /// A column for each input of the plan.
    inputs: Vec<Values>,
    /// A column for each output of the plan.
    outputs: Vec<Values>,
    /// The position of the results of each row in the chunk.
    places: Vec<Place>,
    /// The results of the rows with missing cells, row after row. A result that needs a missing
    /// cell is `None`.
    partial_results: Vec<Option<Value>>,
    /// The number of missing cells in rows that have an empty result.
    missing_count: u64,
    /// The line and the column of the first cell that `missing_count` counts.
    first_missing: Option<(u64, usize)>,
    /// For each input, the warning about its first cell that lost digits, if any has.
    lost_digits: Vec<Option<Notice>>,
}

impl Calculator {
    pub fn new(file: &str, model: Model, plan: Plan, threads: Option<usize>) -> Self {
        let type_of = |&id: &VariableId| model.variable_at(id).kind().map_or(Ty::Any, Ty::from);
        Self {
            file: file.into(),
            partial_model: None,
            // Reading and writing take far longer than any function, so the results may as well be
            // those of `impel run`.
            options: ColumnOptions {
                exact: true,
                threads,
            },
            inputs: plan
                .bound
                .iter()
                .map(|bound| Values::of(bound.ty))
                .collect(),
            outputs: plan.outputs.iter().map(type_of).map(Values::of).collect(),
            places: Vec::new(),
            partial_results: Vec::new(),
            missing_count: 0,
            first_missing: None,
            lost_digits: plan.bound.iter().map(|_| None).collect(),
            model,
            plan,
        }
    }

    /// Returns the warnings about all rows that have been computed.
    pub fn into_notices(self) -> impl Iterator<Item = Notice> {
        let missing = self
            .first_missing
            .map(|(line, column)| doubts::missing_cells(self.missing_count, line, column));
        self.lost_digits.into_iter().flatten().chain(missing)
    }

    /// Returns a result if it is a number and its row has no missing cell. This is the fast path,
    /// and [`result`](Self::result) covers every case.
    #[inline]
    pub fn number(&self, row: usize, output: usize) -> Option<f64> {
        if let (Place::Complete(index), Values::Numbers(numbers)) =
            (self.places[row], &self.outputs[output])
        {
            Some(numbers[index])
        } else {
            None
        }
    }

    /// Returns a result of the latest chunk, or `None` if it needs a missing cell.
    #[inline]
    pub fn result(&self, row: usize, output: usize) -> Option<Value> {
        match (self.places[row], &self.outputs[output]) {
            (Place::Complete(index), Values::Numbers(numbers)) => Some(numbers[index].into()),
            (Place::Complete(index), Values::Others(values)) => Some(values[index].clone()),
            (Place::Partial(first), _) => self.partial_results[first + output].clone(),
        }
    }

    /// Computes the results for `rows`, in place of those of the previous chunk. Fails if a cell
    /// cannot be read or a formula fails.
    pub fn compute(&mut self, rows: &[Row]) -> Result<()> {
        self.places.clear();
        self.partial_results.clear();
        for values in &mut self.inputs {
            values.resize(rows.len());
        }
        let mut complete = 0;
        for row in rows {
            if self.read_complete(row, complete)? {
                self.places.push(Place::Complete(complete));
                complete += 1;
            } else {
                self.places.push(Place::Partial(self.partial_results.len()));
                self.compute_partial(row)?;
            }
        }
        for values in self.inputs.iter_mut().chain(&mut self.outputs) {
            values.resize(complete);
        }
        self.compute_columns().map_err(|error| {
            let has_failed = |place: &Place| match *place {
                Place::Complete(index) => error.row() == Some(index),
                Place::Partial(_) => false,
            };
            match self.places.iter().position(has_failed) {
                Some(failed) => self.blame_row(error, &rows[failed]),
                None => error,
            }
        })
    }

    /// Computes the output columns from the input columns.
    fn compute_columns(&mut self) -> Result<()> {
        let ids: Vec<VariableId> = self.plan.bound.iter().map(|bound| bound.id).collect();
        let inputs = self.inputs.iter().map(|values| match values {
            Values::Numbers(numbers) => Column::from(numbers),
            Values::Others(values) => values.into(),
        });
        let outputs = self.outputs.iter_mut().map(|values| match values {
            Values::Numbers(numbers) => ColumnMut::from(numbers),
            Values::Others(values) => values.into(),
        });
        self.model.run_columns(
            (&ids, &inputs.collect::<Vec<_>>()),
            (&self.plan.outputs, &mut outputs.collect::<Vec<_>>()),
            &self.options,
        )
    }

    /// Adds the line of `row` to the error of a formula, in place of its index in the chunk.
    fn blame_row(&self, error: Error, row: &Row) -> Error {
        error
            .without_row()
            .with_hint(format!("this is for the row at {}:{}", self.file, row.line))
    }

    /// Reads the cell of `row` for the input at `position`. Returns `None` if the cell is missing.
    fn read(&mut self, row: &Row, position: usize) -> Result<Option<Value>> {
        let Bound { column, name, .. } = &self.plan.bound[position];
        let value = self.plan.formats[position]
            .read(row, *column)
            .map_err(|error| {
                let error = error.with_hint(format!("this is the column for `{}`", excerpt(name)));
                error.in_cell(&self.file, row.line, column + 1)
            })?;
        if let Some(Value::Number(number)) = value
            && self.lost_digits[position].is_none()
            && loses_digits(row.bytes_of(*column), number)
        {
            self.lost_digits[position] = Some(doubts::lost_digits(row, *column, name, number));
        }
        Ok(value)
    }

    /// Stores the cells of a row at `index` of the input columns. Returns false if one is missing.
    #[inline]
    fn read_complete(&mut self, row: &Row, index: usize) -> Result<bool> {
        for position in 0..self.inputs.len() {
            let cell = row.bytes_of(self.plan.bound[position].column);
            // Most cells are plain numbers, which are read without making a `Value`.
            if let Values::Numbers(numbers) = &mut self.inputs[position]
                && let Format::Number(format) = self.plan.formats[position]
                && let Some(number) = format.read_plain(cell)
                && (self.lost_digits[position].is_some() || !loses_digits(cell, number))
            {
                numbers[index] = number;
                continue;
            }
            let Some(value) = self.read(row, position)? else {
                return Ok(false);
            };
            match &mut self.inputs[position] {
                Values::Numbers(numbers) => numbers[index] = value.as_number().unwrap_or(f64::NAN),
                Values::Others(values) => values[index] = value,
            }
        }
        Ok(true)
    }

    /// Returns a copy of the model whose inputs can hold an error, and whose `isnull` knows that
    /// error.
    fn new_partial_model(&self) -> Result<Model> {
        let mut model = self.model.clone();
        let inputs = self
            .plan
            .bound
            .iter()
            .map(|bound| (bound.name.as_str(), bound.ty));
        model.declare_inputs(inputs, true)?;
        if self.plan.has_isnull {
            let isnull = Function::lazy(is_null_or_missing)
                .arguments(1)
                .returns(Type::Boolean)
                .pure();
            model.register("isnull", isnull)?;
        }
        Ok(model)
    }

    /// Computes a row that has missing cells, and appends its results to `partial_results`.
    fn compute_partial(&mut self, row: &Row) -> Result<()> {
        let mut model = match self.partial_model.take() {
            Some(model) => model,
            None => self.new_partial_model()?,
        };
        let mut missing = Vec::new();
        for position in 0..self.inputs.len() {
            let value = self.read(row, position)?;
            let bound = &self.plan.bound[position];
            if value.is_none() {
                missing.push(bound.column);
            }
            let value = value.ok_or_else(|| Error::new(ErrorKind::Usage, MISSING_CELL));
            model.give_input(bound.id, value);
        }
        model.begin_request();
        let first = self.partial_results.len();
        for &id in &self.plan.outputs {
            self.partial_results.push(match model.read(id) {
                Ok(value) => Some(value),
                Err(error) if is_missing_cell(&error) => None,
                Err(error) => return Err(self.blame_row(error, row)),
            });
        }
        if self.partial_results[first..].iter().any(Option::is_none) {
            self.missing_count += missing.len() as u64;
            if self.first_missing.is_none() {
                self.first_missing = missing.first().map(|&column| (row.line, column));
            }
        }
        self.partial_model = Some(model);
        Ok(())
    }
}

fn is_missing_cell(error: &Error) -> bool {
    error.kind() == ErrorKind::Usage && error.message() == MISSING_CELL
}

/// Implements `isnull` for a row with missing cells. The argument is lazy, so that its error can be
/// caught.
fn is_null_or_missing(arguments: &mut LazyArguments) -> Result<Value> {
    match arguments.evaluate(0) {
        Ok(value) => Ok(matches!(value, Value::Null | Value::Void).into()),
        Err(error) if is_missing_cell(&error) => Ok(true.into()),
        Err(error) => Err(error),
    }
}
