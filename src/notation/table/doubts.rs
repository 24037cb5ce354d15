//! Recognises the rows of a table that hold no data.

use super::{Format, Layout, Notice, Row, is_missing, is_value};
use crate::error::{Result, excerpt};

/// A last row that starts with one of these words probably holds totals.
const TOTAL_LABELS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// Returns a warning if the first row below the header looks like a row of units. Such a row has no
/// number or date anywhere, and has a word in a column where one is needed.
///
/// # Errors
///
/// Fails if the only sign is a single word without brackets, which may as well be a faulty cell.
pub(crate) fn row_of_units<'a>(
    layout: &Layout,
    mut columns: impl Iterator<Item = (usize, &'a Format)>,
    file: &str,
) -> Result<Option<Notice>> {
    let [first, second, ..] = &layout.sample[..] else {
        return Ok(None);
    };
    if first.cells().any(is_value) || first.width() > layout.header.len() {
        return Ok(None);
    }
    let unreadable_cell = |(column, format): (usize, &Format)| {
        let below = second.cell(column);
        let error = format.read(first, column).err()?;
        (is_value(below) || is_missing(below)).then_some((column, error))
    };
    let Some((column, error)) = columns.find_map(unreadable_cell) else {
        return Ok(None);
    };
    let unit = first.cell(column);
    let words_over_values = first
        .cells()
        .zip(second.cells())
        .filter(|(cell, below)| !cell.is_empty() && is_value(below));
    if words_over_values.count() < 2 && !unit.starts_with(['[', '(']) {
        let hint = "if this is a row of units, put the unit in brackets, as in `[kg]`";
        return Err(error.with_hint(hint).in_cell(file, first.line, column + 1));
    }
    Ok(Some(Notice {
        line: first.line,
        column,
        message: format!(
            "\"{}\" is taken for a unit, and this row of units gets no results",
            excerpt(unit)
        ),
        hint: "if the row is data, correct the cell".into(),
    }))
}

/// Returns a warning if the last row of the file calls itself a total.
pub(crate) fn row_of_totals(last: &Row) -> Option<Notice> {
    let (column, label) = last
        .cells()
        .enumerate()
        .find(|(_, cell)| !cell.is_empty())?;
    let label = label.trim_end_matches(':');
    if !TOTAL_LABELS
        .iter()
        .any(|word| label.eq_ignore_ascii_case(word))
    {
        return None;
    }
    Some(Notice {
        line: last.line,
        column,
        message: "this looks like a row of totals, but its results are computed as for any other \
                  row"
        .into(),
        hint: "they are not the totals of their columns; remove the row if it is not data".into(),
    })
}
