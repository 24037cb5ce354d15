//! Runs a formula over the rows of arrays.

use std::ops::Range;
use std::time::{Duration, Instant};

use impel::{Column, ColumnMut, ColumnOptions, Type};
use pyo3::prelude::*;
use smallvec::SmallVec;

use crate::buffers::{Booleans, Numbers};
use crate::errors::raise;
use crate::formula::Code;
use crate::work;

/// Up to this many operations keep the GIL, since releasing it would take longer than they do.
const FEW_OPERATIONS: usize = 1 << 16;

/// Up to this many rows are computed one by one, since vector loops take longer to set up.
const FEW_ROWS: usize = 12;

/// Plain arithmetic does not check for an interrupt, so columns run in pieces. The first has about
/// this many operations, or this many rows if the formula makes calls. Each later piece is sized to
/// take about `PIECE_TIME`.
const FIRST_OPERATIONS: usize = 1 << 25;
const FIRST_ROWS: usize = 1 << 15;
const PIECE_TIME: Duration = Duration::from_millis(50);

/// The values of one parameter.
#[derive(Clone, Copy)]
pub enum Argument<'a> {
    One(f64),
    Each(&'a [f64]),
}

/// The memory for one result.
pub enum Target<'a> {
    /// The numbers, with the count of those in a row.
    Numbers(&'a mut [f64], usize),
    Booleans(&'a mut [bool]),
}

impl Target<'_> {
    fn column(&mut self, rows: Range<usize>) -> ColumnMut<'_> {
        match self {
            Self::Booleans(booleans) => (&mut booleans[rows]).into(),
            Self::Numbers(numbers, 2) => (&mut numbers.as_chunks_mut::<2>().0[rows]).into(),
            Self::Numbers(numbers, 3) => (&mut numbers.as_chunks_mut::<3>().0[rows]).into(),
            Self::Numbers(numbers, _) => (&mut numbers[rows]).into(),
        }
    }
}

/// Returns how many numbers a value of a type has.
pub fn width(ty: Type) -> usize {
    match ty {
        Type::Vector => 2,
        Type::Point => 3,
        _ => 1,
    }
}

/// A new array for one result.
pub enum Fresh<'py> {
    Numbers(Numbers<'py>, usize),
    Booleans(Booleans<'py>),
}

impl<'py> Fresh<'py> {
    /// Makes an array with an item of the type `ty` for each place in `shape`.
    pub fn new(py: Python<'py>, shape: &[usize], ty: Type) -> PyResult<Self> {
        Ok(match (ty, width(ty)) {
            (Type::Boolean, _) => Self::Booleans(Booleans::new(py, shape)?),
            (_, 1) => Self::Numbers(Numbers::empty(py, shape)?, 1),
            (_, width) => Self::Numbers(Numbers::empty(py, &[shape, &[width]].concat())?, width),
        })
    }

    pub fn target(&mut self) -> Target<'_> {
        match self {
            Self::Numbers(numbers, width) => Target::Numbers(numbers.fresh(), *width),
            Self::Booleans(booleans) => Target::Booleans(booleans.as_mut_slice()),
        }
    }

    pub fn into_any(self) -> Bound<'py, PyAny> {
        match self {
            Self::Numbers(numbers, _) => numbers.into_any(),
            Self::Booleans(booleans) => booleans.into_any(),
        }
    }
}

/// One run of a formula over columns.
pub struct Pass<'a> {
    pub code: &'a Code,
    pub arguments: &'a [Argument<'a>],
    pub rows: usize,
    pub threads: Option<usize>,
    /// Errors number the rows from this one.
    pub first_row: usize,
}

impl<'a> Pass<'a> {
    pub fn fill(&self, py: Python<'_>, targets: &mut [Target]) -> PyResult<()> {
        let (is_short, size) = (self.code.is_short(), self.code.size().max(1));
        if is_short && self.rows.saturating_mul(size) <= FEW_OPERATIONS {
            return self
                .fill_rows(0..self.rows, targets)
                .map_err(|error| raise(py, &error));
        }
        let mut length = if is_short {
            FIRST_OPERATIONS / size
        } else {
            FIRST_ROWS
        };
        let mut start = 0;
        while start < self.rows {
            let rows = start..self.rows.min(start.saturating_add(length.max(1024)));
            let began = Instant::now();
            work::run(py, || self.fill_rows(rows.clone(), targets))
                .map_err(|exception| from_row(py, exception, self.first_row + start))?;
            let factor = PIECE_TIME.div_duration_f64(began.elapsed()).min(1000.0);
            (start, length) = (rows.end, (rows.len() as f64 * factor) as usize);
        }
        Ok(())
    }

    fn fill_rows(&self, rows: Range<usize>, targets: &mut [Target]) -> impel::Result<()> {
        if let (Code::Number(formula), [Target::Numbers(out, _)]) = (self.code, &mut *targets)
            && rows.len() <= FEW_ROWS
            && formula.is_plain()
        {
            let mut numbers = SmallVec::<[f64; 16]>::new();
            for row in rows {
                numbers.clear();
                for argument in self.arguments {
                    numbers.push(match *argument {
                        Argument::One(number) => number,
                        Argument::Each(numbers) => numbers[row],
                    });
                }
                out[row] = formula.eval(&numbers)?;
            }
            return Ok(());
        }
        let column = |argument: &Argument<'a>| match *argument {
            Argument::One(number) => Column::repeated(number, rows.len()),
            Argument::Each(numbers) => numbers[rows.clone()].into(),
        };
        let columns: SmallVec<[Column; 8]> = self.arguments.iter().map(column).collect();
        let mut options = ColumnOptions::default();
        options.threads = self.threads;
        match (self.code, targets) {
            (Code::Number(formula), [Target::Numbers(out, _)]) => {
                formula.eval_scalar_columns(&columns, &mut out[rows], &options)
            }
            (Code::General(formulas), targets) => {
                let mut results: Vec<ColumnMut> = targets
                    .iter_mut()
                    .map(|own| own.column(rows.clone()))
                    .collect();
                formulas.eval_columns_with(&columns, &mut results, &options)
            }
            (Code::Number(_), _) => unreachable!("a number has one array of numbers"),
        }
    }
}

fn from_row(py: Python<'_>, exception: PyErr, first: usize) -> PyErr {
    let value = exception.value(py);
    let row = value.getattr("row").and_then(|row| row.extract::<usize>());
    row.ok()
        .and_then(|row| value.setattr("row", first + row).err())
        .unwrap_or(exception)
}
