//! Reads a CSV file as people save it: its bytes as text, the text as rows, and the cells as
//! values.
//!
//! Nothing here knows of a model or prints anything. An ambiguous cell is an error, and a cell that
//! is only suspicious gives a [`Notice`] for the caller to show.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod cells;
mod code_page;
mod columns;
mod dates;
mod doubts;
mod input;
mod layout;
mod numbers;
mod records;
mod row;

use std::fmt;

pub(crate) use cells::{Format, is_missing, is_value, likely_type, plain_type};
pub(crate) use columns::{Column, columns};
pub(crate) use dates::{DateMask, Dates};
pub(crate) use doubts::{row_of_totals, row_of_units};
pub(crate) use input::Input;
pub(crate) use layout::{Headings, Layout};
pub(crate) use numbers::{Mark, Numbers, loses_digits};
pub(crate) use records::Records;
pub(crate) use row::{Quoting, Row};

use crate::error::{Error, ErrorKind, excerpt};

/// A warning about a cell of a data file. Its text starts with the line number, so the caller puts
/// the file's name before it.
pub(crate) struct Notice {
    pub line: u64,
    /// The column, counted from 0.
    pub column: usize,
    pub message: String,
    pub hint: String,
}

impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Control characters in a cell must not reach a terminal.
        let [message, hint] =
            [&self.message, &self.hint].map(|text| text.replace(char::is_control, "\u{fffd}"));
        write!(
            out,
            "{}:{}: warning: {message}\n  hint: {hint}",
            self.line,
            self.column + 1
        )
    }
}

/// Returns the error for a cell that cannot be read. `why` completes a sentence that starts with
/// the cell's text.
#[cold]
fn bad_cell(cell: &str, why: &str) -> Error {
    Error::new(ErrorKind::Value, format!("\"{}\" {why}", excerpt(cell)))
}

/// Returns the choice that has the most votes, or on a tie the choice of the first vote. There must
/// be at most two different choices.
fn majority<T: Copy + PartialEq>(mut votes: impl Iterator<Item = T>) -> Option<T> {
    let first = votes.next()?;
    let mut other = first;
    let mut lead_of_first = 1_isize;
    for vote in votes {
        if vote == first {
            lead_of_first += 1;
        } else {
            lead_of_first -= 1;
            other = vote;
        }
    }
    Some(if lead_of_first >= 0 { first } else { other })
}
