//! Computes the results for some rows of a file.

use super::bind::Bound;
use super::cells::Numbers;
use super::input::Row;
use crate::batch::{Column, ColumnMut, ColumnOptions};
use crate::check::VariableId;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::value::{Ty, Value};

/// The values of one variable for the complete rows of a chunk.
enum Values {
    Numbers(Vec<f64>),
    Others(Vec<Value>),
}

impl Values {
    fn of(ty: Ty) -> Self {
        if ty == Ty::Number { Self::Numbers(Vec::new()) } else { Self::Others(Vec::new()) }
    }

    fn resize(&mut self, length: usize) {
        match self {
            Self::Numbers(numbers) => numbers.resize(length, 0.0),
            Self::Others(values) => values.resize(length, Value::Boolean(false)),
        }
    }
}

/// Where the results of a row are.
#[derive(Clone, Copy)]
enum Place {
    Complete(usize),
    /// The row has empty cells.
    Partial(usize),
}

pub(super) struct Calculator {
    file: String,
    model: Model,
    /// For rows with empty cells, one at a time: its inputs can hold an error, which reaches just the results that need them.
    partial_model: Option<Model>,
    bound: Vec<Bound>,
    wanted: Vec<VariableId>,
    numbers: Numbers,
    options: ColumnOptions,
    inputs: Vec<Values>,
    outputs: Vec<Values>,
    places: Vec<Place>,
    partial: Vec<Option<Value>>,
    /// How many cells have left results empty, and the line and the column of the first.
    pub empty_cells: (u64, Option<(u64, usize)>),
}

impl Calculator {
    pub fn new(
        file: &str,
        model: Model,
        bound: Vec<Bound>,
        wanted: Vec<VariableId>,
        numbers: Numbers,
        threads: Option<usize>,
    ) -> Self {
        let type_of = |&id: &VariableId| model.variable_at(id).kind().map_or(Ty::Any, Ty::from);
        let (inputs, outputs) = (
            bound.iter().map(|bound| Values::of(bound.ty)).collect(),
            wanted.iter().map(type_of).map(Values::of).collect(),
        );
        // Reading and writing take far longer than any function, so the results may as well be those of `impel run`.
        let options = ColumnOptions { exact: true, threads };
        let (places, partial, empty_cells) = Default::default();
        Self {
            file: file.into(),
            model,
            partial_model: None,
            bound,
            wanted,
            numbers,
            options,
            inputs,
            outputs,
            places,
            partial,
            empty_cells,
        }
    }

    /// The short way to a result that is a number, in a row with no empty cell.
    #[inline]
    pub fn number(&self, row: usize, output: usize) -> Option<f64> {
        if let (Place::Complete(index), Values::Numbers(numbers)) = (self.places[row], &self.outputs[output]) {
            Some(numbers[index])
        } else {
            None
        }
    }

    /// `None` if it needs an empty cell.
    #[inline]
    pub fn result(&self, row: usize, output: usize) -> Option<Value> {
        match (self.places[row], &self.outputs[output]) {
            (Place::Complete(index), Values::Numbers(numbers)) => Some(numbers[index].into()),
            (Place::Complete(index), Values::Others(values)) => Some(values[index].clone()),
            (Place::Partial(first), _) => self.partial[first + output].clone(),
        }
    }

    pub fn compute(&mut self, rows: &[Row]) -> Result<()> {
        self.places.clear();
        self.partial.clear();
        self.inputs.iter_mut().for_each(|values| values.resize(rows.len()));
        let mut complete = 0;
        for row in rows {
            if self.read_complete(row, complete)? {
                self.places.push(Place::Complete(complete));
                complete += 1;
            } else {
                self.places.push(Place::Partial(self.partial.len()));
                self.compute_partial(row)?;
            }
        }
        self.inputs.iter_mut().chain(&mut self.outputs).for_each(|values| values.resize(complete));
        let ids: Vec<VariableId> = self.bound.iter().map(|bound| bound.id).collect();
        let inputs = self.inputs.iter().map(|values| match values {
            Values::Numbers(numbers) => Column::from(numbers),
            Values::Others(values) => values.into(),
        });
        let outputs = self.outputs.iter_mut().map(|values| match values {
            Values::Numbers(numbers) => ColumnMut::from(numbers),
            Values::Others(values) => values.into(),
        });
        let outcome = self.model.run_columns(
            (&ids, &inputs.collect::<Vec<_>>()),
            (&self.wanted, &mut outputs.collect::<Vec<_>>()),
            &self.options,
        );
        outcome.map_err(|error| {
            let failed = self
                .places
                .iter()
                .position(|&place| matches!(place, Place::Complete(index) if Some(index) == error.row()));
            failed.map_or_else(|| error.clone(), |index| self.for_row(error.clone(), &rows[index]))
        })
    }

    fn for_row(&self, error: Error, row: &Row) -> Error {
        error.without_row().with_hint(format!("this is for the row at {}:{}", self.file, row.line()))
    }

    #[cold]
    fn bad_cell(&self, error: Error, row: &Row, bound: &Bound) -> Error {
        error.with_hint(format!("this is the column for `{}`", excerpt(&bound.name))).in_cell(
            &self.file,
            row.line(),
            bound.column + 1,
        )
    }

    /// Puts the cells of a row at `index` of the inputs, unless one is empty.
    #[inline]
    fn read_complete(&mut self, row: &Row, index: usize) -> Result<bool> {
        for (position, bound) in self.bound.iter().enumerate() {
            let plain = || self.numbers.read_plain(row.cells.get(bound.column)?);
            if let Values::Numbers(numbers) = &mut self.inputs[position]
                && let Some(number) = plain()
            {
                numbers[index] = number;
                continue;
            }
            let cell = row.cell(bound.column);
            if cell.is_empty() {
                return Ok(false);
            }
            let value = self.numbers.value(cell, bound.ty).map_err(|error| self.bad_cell(error, row, bound))?;
            match &mut self.inputs[position] {
                Values::Numbers(numbers) => numbers[index] = value.as_number().unwrap_or(f64::NAN),
                Values::Others(values) => values[index] = value,
            }
        }
        Ok(true)
    }

    fn compute_partial(&mut self, row: &Row) -> Result<()> {
        let mut model = match self.partial_model.take() {
            Some(model) => model,
            None => {
                let mut model = self.model.clone();
                model.declare_inputs(self.bound.iter().map(|bound| (bound.name.as_str(), bound.ty)), true)?;
                model
            }
        };
        let mut empty = Vec::new();
        for bound in &self.bound {
            let value = match row.cell(bound.column) {
                "" => {
                    empty.push(bound.column + 1);
                    Err(Error::new(ErrorKind::Usage, "the cell is empty"))
                }
                cell => Ok(self.numbers.value(cell, bound.ty).map_err(|error| self.bad_cell(error, row, bound))?),
            };
            model.give_input(bound.id, value);
        }
        model.begin_request();
        let first = self.partial.len();
        for &id in &self.wanted {
            // Only the error of an empty cell has no place in the source.
            let result = model
                .read(id)
                .map(Some)
                .or_else(|error| if error.location().is_none() { Ok(None) } else { Err(self.for_row(error, row)) })?;
            self.partial.push(result);
        }
        if self.partial[first..].iter().any(Option::is_none) {
            self.empty_cells = (
                self.empty_cells.0 + empty.len() as u64,
                self.empty_cells.1.or_else(|| Some((row.line(), *empty.first()?))),
            );
        }
        self.partial_model = Some(model);
        Ok(())
    }
}
