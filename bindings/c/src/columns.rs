//! Evaluates formulas and models over many rows at once.

use std::borrow::Cow;
use std::ffi::c_char;
use std::ops::Range;

use impel::{Column, ColumnMut, ColumnOptions};

use crate::formula::ImpelFormula;
use crate::model::{ImpelModel, with};
use crate::pointers::{array, array_mut, given, text};
use crate::status::{ImpelStatus, Result, guarded, misuse};

/// The options for evaluating columns. Passing NULL is the same as setting every field to zero.
#[repr(C)]
pub struct ImpelColumnOptions {
    /// The most threads to use. 0 allows one for each core, and with 1 no thread is started.
    pub threads: usize,
    /// This has no effect. Columns always give the bits that a single call gives.
    pub exact: bool,
}

/// The values of a variable, row after row.
#[repr(C)]
pub struct ImpelInputColumn {
    /// The name of the variable.
    pub name: *const c_char,
    /// The numbers in a row: 1, or 2 for a vector, or 3 for a point.
    pub width: usize,
    /// `width` numbers for each row.
    pub values: *const f64,
}

/// Room for the values of a variable, row after row.
#[repr(C)]
pub struct ImpelOutputColumn {
    /// The name of the variable.
    pub name: *const c_char,
    /// The numbers in a row: 1, or 2 for a vector, or 3 for a point.
    pub width: usize,
    /// `width` numbers for each row.
    pub values: *mut f64,
}

pub(crate) fn options_of(how: Option<&ImpelColumnOptions>) -> ColumnOptions {
    let mut options = ColumnOptions::default();
    if let Some(how) = how {
        (options.threads, options.exact) =
            (Some(how.threads).filter(|&threads| threads > 0), how.exact);
    }
    options
}

fn length(rows: usize, width: usize) -> Result<usize> {
    if (1..=3).contains(&width) {
        Ok(rows.saturating_mul(width))
    } else {
        Err(misuse("the width of a column is 1, 2 or 3"))
    }
}

fn extent(values: *const f64, length: usize) -> Range<usize> {
    values.addr()
        ..values
            .addr()
            .saturating_add(length.saturating_mul(size_of::<f64>()))
}

fn overlaps(range: &Range<usize>, others: &[Range<usize>]) -> bool {
    others
        .iter()
        .any(|other| range.start < other.end && other.start < range.end)
}

/// Fails if any two of these arrays overlap. Each comes with its length.
#[inline]
pub(crate) fn apart<const N: usize>(arrays: [(*const f64, usize); N]) -> Result {
    let extents = arrays.map(|(values, length)| extent(values, length));
    let is_shared =
        |index: usize| !extents[index].is_empty() && overlaps(&extents[index], &extents[..index]);
    match (1..N).any(is_shared) {
        true => Err(misuse("two of the arrays overlap")),
        false => Ok(()),
    }
}

/// Reads an input column. If the column overlaps an output, it is copied, so that computing in
/// place gives the right answer.
unsafe fn input<'a>(
    values: *const f64,
    length: usize,
    written: &[Range<usize>],
) -> Result<Cow<'a, [f64]>> {
    // SAFETY: by the rules of the header; an input that overlaps an output is borrowed only for the
    // copy.
    let numbers = unsafe { array(values, length, "a column") }?;
    Ok(if overlaps(&extent(values, length), written) {
        numbers.to_vec().into()
    } else {
        numbers.into()
    })
}

/// Evaluates a formula for each of `rows` rows, with one column for each of its `count` parameters.
/// `out` may overlap the columns, at the cost of a copy. If a row fails, `out` is partly written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_formula_eval_columns(
    formula: Option<&ImpelFormula>,
    columns: *const *const f64,
    count: usize,
    rows: usize,
    how: Option<&ImpelColumnOptions>,
    out: *mut f64,
) -> ImpelStatus {
    guarded(|| {
        let (formula, written) = (given(formula, "formula")?, [extent(out, rows)]);
        // SAFETY: by the rules of the header, and no borrowed input overlaps `out`.
        let (columns, out) = unsafe {
            let columns = array(columns, count, "columns")?
                .iter()
                .map(|&values| input(values, rows, &written));
            (
                columns.collect::<Result<Vec<_>>>()?,
                array_mut(out, rows, "out")?,
            )
        };
        let columns: Vec<&[f64]> = columns.iter().map(|column| &**column).collect();
        Ok(formula
            .0
            .eval_columns_with(&columns, out, &options_of(how))?)
    })
}

/// Computes the outputs for each of `rows` rows of the inputs. The values in the model do not
/// change. An output may overlap an input, at the cost of a copy, but not another output. If a row
/// fails, the outputs are partly written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_model_eval_columns(
    model: Option<&ImpelModel>,
    inputs: *const ImpelInputColumn,
    input_count: usize,
    outputs: *const ImpelOutputColumn,
    output_count: usize,
    rows: usize,
    how: Option<&ImpelColumnOptions>,
) -> ImpelStatus {
    guarded(|| {
        // SAFETY: by the rules of the header.
        let (inputs, outputs) = unsafe {
            (
                array(inputs, input_count, "inputs")?,
                array(outputs, output_count, "outputs")?,
            )
        };
        let mut written = Vec::new();
        for output in outputs {
            let range = extent(output.values, length(rows, output.width)?);
            if overlaps(&range, &written) {
                return Err(misuse("two outputs overlap"));
            }
            written.push(range);
        }
        // SAFETY: by the rules of the header.
        let read = |column: &ImpelInputColumn| unsafe {
            Ok((
                text(column.name, "name")?,
                column.width,
                input(column.values, length(rows, column.width)?, &written)?,
            ))
        };
        let inputs = inputs.iter().map(read).collect::<Result<Vec<_>>>()?;
        let inputs: Vec<_> = inputs
            .iter()
            .map(|(name, width, numbers)| (*name, column(numbers, *width)))
            .collect();
        // SAFETY: by the rules of the header, and this column overlaps no other output and no
        // borrowed input.
        let write = |column: &ImpelOutputColumn| unsafe {
            let numbers = array_mut(column.values, length(rows, column.width)?, "a column")?;
            Ok((
                text(column.name, "name")?,
                column_mut(numbers, column.width),
            ))
        };
        let mut outputs = outputs.iter().map(write).collect::<Result<Vec<_>>>()?;
        with(model, |model| {
            Ok(model.eval_columns_with(&inputs, &mut outputs, &options_of(how))?)
        })
    })
}

pub(crate) fn column(numbers: &[f64], width: usize) -> Column<'_> {
    match width {
        2 => numbers.as_chunks::<2>().0.into(),
        3 => numbers.as_chunks::<3>().0.into(),
        _ => numbers.into(),
    }
}

pub(crate) fn column_mut(numbers: &mut [f64], width: usize) -> ColumnMut<'_> {
    match width {
        2 => numbers.as_chunks_mut::<2>().0.into(),
        3 => numbers.as_chunks_mut::<3>().0.into(),
        _ => numbers.into(),
    }
}
