//! Turns a CSV file that a text uses into the statements of an object.

use std::path::Path;

use crate::error::{Result, Warning};
use crate::model::Model;
use crate::notation::files::unreadable;
use crate::notation::table::{self, Column, Headings, Input};
use crate::notation::{BlockId, Form, Statement, Symbols};
use crate::source::Location;

/// A heading is likely if the text so far has used it as a name.
impl Headings for Symbols {
    fn matches(&self, cell: &str) -> bool {
        cell.starts_with(|c: char| !c.is_ascii_digit()) && self.find(cell).is_some()
    }
}

/// Says whether the name of a file is that of a table.
pub(super) fn is_table(path: &Path) -> bool {
    let has_extension = |own: &&str| {
        path.extension()
            .is_some_and(|found| found.eq_ignore_ascii_case(own))
    };
    ["csv", "tsv"].iter().any(has_extension) && path.is_file()
}

/// Replaces each of the reader's hints that names a flag of `impel table`, which `use` does not
/// have.
fn without_flags(hints: &str) -> String {
    const PLAIN_FORM: &str = "save the table as UTF-8 with commas between its cells, numbers as 1000.5 \
                              and dates as 2024-02-29";
    let lines = hints.lines().map(|hint| {
        if hint.contains("`--") {
            PLAIN_FORM
        } else {
            hint
        }
    });
    lines.collect::<Vec<_>>().join("\n")
}

impl Model {
    /// Returns a statement in `block` for each column of the table at `path`, which is used at
    /// `at`.
    pub(super) fn read_table(
        &mut self,
        path: &Path,
        block: Option<BlockId>,
        at: &Location,
    ) -> Result<Vec<Statement>> {
        let name = path.display().to_string();
        let file = std::fs::File::open(path).map_err(|error| unreadable(&name, &error))?;
        let input = Input::new(name.clone(), Box::new(file), None)?;
        let (columns, notices) = table::columns(input, &self.names.symbols, &self.options.limits)
            .map_err(|error| error.with_changed_hints(without_flags))?;
        self.warnings.extend(notices.into_iter().map(|notice| {
            let message = format!(
                "{name}:{}:{}: {}",
                notice.line,
                notice.column + 1,
                notice.message
            );
            Warning::new(message, without_flags(&notice.hint), at.clone())
        }));
        let symbols = &mut self.names.symbols;
        let object = symbols.intern(&path.file_stem().unwrap_or_default().to_string_lossy());
        let statement = |Column { heading, values }| {
            let form = Form::Column {
                // A name cannot hold a line break.
                path: [object, symbols.intern(&heading.replace(['\r', '\n'], " "))],
                values,
                location: at.clone(),
            };
            Statement { block, form }
        };
        Ok(columns.into_iter().map(statement).collect())
    }
}
