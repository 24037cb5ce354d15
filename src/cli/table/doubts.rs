//! Builds the warnings for a table that can be computed, but may not mean what its user thinks.

use super::bind::Bound;
use super::uses::Uses;
use crate::builtins::CONSTANTS;
use crate::error::excerpt;
use crate::model::Model;
use crate::notation::formula::write_name;
use crate::notation::table::Layout;
use crate::notation::table::{Notice, Row};
use crate::value::Value;

/// Returns a warning for each column that is not read because its heading differs in letter case
/// from a constant that the formulas use, such as `E` and `e`.
pub(super) fn near_constants(
    model: &Model,
    layout: &Layout,
    bound: &[Bound],
    uses: &Uses,
) -> Vec<Notice> {
    let is_in_use = |name: &&str| uses.is_read(name) && matches!(model.lookup(name), Ok(None));
    let constants: Vec<&str> = CONSTANTS
        .iter()
        .map(|&(name, _)| name)
        .filter(is_in_use)
        .collect();
    let mut notices = Vec::new();
    for (column, heading) in layout.header.cells().enumerate() {
        if let Some(constant) = constants
            .iter()
            .find(|name| heading.eq_ignore_ascii_case(name))
            && bound.iter().all(|bound| bound.column != column)
        {
            notices.push(Notice {
                line: layout.header.line,
                column,
                message: format!(
                    "the column `{heading}` is not read: `{constant}` in the formulas is the \
                     constant"
                ),
                hint: format!(
                    "write `{heading}` in the formulas to read the column, or rename the column"
                ),
            });
        }
    }
    notices
}

/// Returns the warning for a cell that lost digits when it was read as `number`. `name` is the
/// input that its column stands for.
pub(super) fn lost_digits(row: &Row, column: usize, name: &str, number: f64) -> Notice {
    let mut spelled = String::new();
    _ = write_name(&mut spelled, name);
    Notice {
        line: row.line,
        column,
        message: format!(
            "\"{}\" has more digits than a number holds, and is read as {}",
            excerpt(row.cell(column)),
            Value::Number(number)
        ),
        hint: format!(
            "if it is an identifier, make the column text with `{spelled} = \"\"` in the formulas"
        ),
    }
}

/// Returns the warning for `count` missing cells, of which the first is at `line` and `column`.
pub(super) fn missing_cells(count: u64, line: u64, column: usize) -> Notice {
    let cells = if count == 1 {
        "1 cell is empty or marked as missing; the results that need it".into()
    } else {
        format!(
            "{count} cells are empty or marked as missing, of which this is the first; the \
             results that need them"
        )
    };
    Notice {
        line,
        column,
        message: format!("{cells} are left empty"),
        hint: "a formula can supply a default, as in `if(isnull(x), 0, x)`".into(),
    }
}
