//! Guesses the type of a column from its cells, and reads each cell as a value of that type.

use super::{DateMask, Dates, Numbers, Row, bad_cell};
use crate::error::Result;
use crate::value::{Date, Ty, Value};

/// The marks that R, pandas, databases, people, and spreadsheets in several languages write for a
/// missing value.
#[rustfmt::skip]
const MISSING: [&str; 24] = [
    "", "NA", "N/A", "N.A.", "<NA>", "NaT", "#N/A", "#NA", "#N/A N/A", "#NV", "#N/D", "#N/B",
    "NULL", "(null)", "\\N", "None", "nil", "missing", ".", "?", "-", "--", "–", "—",
];

/// The way that the cells of a column are read.
#[derive(Clone)]
pub(crate) enum Format {
    Number(Numbers),
    Date(Dates),
    Boolean,
    Text,
}

impl Format {
    /// Returns the format for a column of the type `ty`.
    pub fn of(ty: Ty, numbers: Numbers, dates: impl FnOnce() -> Dates) -> Self {
        match ty {
            Ty::Number => Self::Number(numbers),
            Ty::Date => Self::Date(dates()),
            Ty::Boolean => Self::Boolean,
            _ => Self::Text,
        }
    }

    /// Returns the value of a cell, or `None` if it is missing. In a column of text, only an empty
    /// cell is missing, and `NA` is a value.
    pub fn read(&self, row: &Row, column: usize) -> Result<Option<Value>> {
        let cell = row.cell(column);
        let value = match self {
            _ if cell.is_empty() => return Ok(None),
            Self::Text => Ok(row.text(column).into()),
            _ if is_missing(cell) => return Ok(None),
            Self::Number(numbers) => numbers.read(cell).map(Value::Number),
            // pandas writes `NaN` for a missing value of any type, but it is also a number.
            _ if cell.eq_ignore_ascii_case("nan") => return Ok(None),
            Self::Date(dates) => dates.read(cell).map(Value::Date),
            Self::Boolean => boolean(cell)
                .map(Value::Boolean)
                .ok_or_else(|| bad_cell(cell, "is neither true nor false")),
        };
        value.map(Some)
    }
}

/// Returns true if a cell is empty or marks a missing value.
pub(crate) fn is_missing(cell: &str) -> bool {
    // The first test spares most numbers the search.
    !cell.starts_with(|c: char| c.is_ascii_digit())
        && MISSING.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// Returns true if a cell is a number or a date, and so is not a heading.
pub(crate) fn is_value(cell: &str) -> bool {
    cell.contains(char::is_numeric) && (Numbers::could_read(cell) || Dates::could_read(cell))
}

/// Reads a cell as a boolean.
fn boolean(cell: &str) -> Option<bool> {
    let is_one_of = |words: [&str; 3]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    if is_one_of(["true", "yes", "1"]) {
        Some(true)
    } else if is_one_of(["false", "no", "0"]) {
        Some(false)
    } else {
        None
    }
}

/// Returns true if at least half of the cells pass `test`. The others are then errors, which are
/// reported when their rows are read.
fn mostly(cells: &[&str], test: impl Fn(&str) -> bool) -> bool {
    2 * cells.iter().filter(|cell| test(cell)).count() >= cells.len()
}

/// Returns the type for a column that is only copied or shown. Cells that would lose their
/// spelling, such as `007`, `$5` or `31/12/2012`, make it text.
pub(crate) fn plain_type<'a>(cells: impl Iterator<Item = &'a str>) -> Ty {
    let cells: Vec<&str> = cells.filter(|cell| !cell.is_empty()).collect();
    if mostly(&cells, Numbers::could_read_digits) {
        number_or_code(&cells)
    } else if are_booleans(&cells) {
        Ty::Boolean
    } else if cells
        .iter()
        .all(|cell| cell.contains('-') && cell.parse::<Date>().is_ok())
    {
        Ty::Date
    } else {
        Ty::Text
    }
}

/// Returns the type for a column that formulas compute with.
pub(crate) fn likely_type<'a>(cells: impl Iterator<Item = &'a str>, masks: &[DateMask]) -> Ty {
    let cells: Vec<&str> = cells.filter(|cell| !is_missing(cell)).collect();
    if !cells.is_empty() && mostly(&cells, |cell| Dates::fits_mask(masks, cell)) {
        Ty::Date
    } else if mostly(&cells, Numbers::could_read) {
        number_or_code(&cells)
    } else if are_booleans(&cells) {
        Ty::Boolean
    } else if mostly(&cells, Dates::could_read) {
        Ty::Date
    } else {
        Ty::Text
    }
}

/// Returns the type for a column of digits. It is text if there are codes such as `007`, which then
/// keep their zeros unless a formula needs a number.
fn number_or_code(cells: &[&str]) -> Ty {
    let is_code =
        |cell: &&str| cell.starts_with('0') && cell[1..].starts_with(|c: char| c.is_ascii_digit());
    if cells.iter().any(is_code) {
        Ty::Text
    } else {
        Ty::Number
    }
}

/// Returns true if every cell is `true` or `false`. Shorter spellings, such as `no` and `1`, are
/// read as booleans only where a formula needs one.
fn are_booleans(cells: &[&str]) -> bool {
    cells
        .iter()
        .all(|cell| cell.len() > 3 && boolean(cell).is_some())
}
