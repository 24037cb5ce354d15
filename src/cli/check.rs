//! `impel check`: reports every error and warning in some files, and computes nothing.

use std::path::{Path, PathBuf};

use hashbrown::HashSet;

use super::arguments::Common;
use super::{Failure, Outcome, open, script};
use crate::error::{Error, ErrorKind};
use crate::model::Mode;
use crate::notation::files::Language;

/// Checks all the files, and fails with their errors if there are any.
pub(super) fn check(files: &[PathBuf], common: &Common) -> Outcome {
    let mut errors = Vec::new();
    for file in files {
        match errors_in(file, common) {
            Ok(found) | Err(Failure::Input(found)) => errors.extend(found),
            Err(other) => return Err(other),
        }
    }
    if errors.is_empty() {
        Ok(())
    } else {
        Err(Failure::Input(errors))
    }
}

/// Returns the errors in one file in the order of their places, and reports its warnings.
fn errors_in(file: &Path, common: &Common) -> Outcome<Vec<Error>> {
    let read = || open::source(file, &common.options());
    let (mut opened, mut errors) = match common.language(file) {
        Language::Script => {
            script::open(&read()?, None, common)?;
            return Ok(Vec::new());
        }
        Language::Tree => (open::file(file, common)?, Vec::new()),
        _ => open::formulas_with_errors(&read()?, common)?,
    };
    let model = &mut opened.model;
    let mut found = Vec::new();
    open::execute(model, &opened.statements, &mut Mode::Check(&mut found))?;
    found.extend(model.undefined_names());
    // The rules of a simulation can be checked only in a model that is otherwise correct.
    if found.is_empty()
        && errors.is_empty()
        && let Err(error) = model.rules().and_then(|rules| model.events(&rules))
    {
        found.push(error);
    }

    let unparsed_names: HashSet<String> = errors.iter().filter_map(defined_name).collect();
    found.retain(|error| !follows_from_another(error, &unparsed_names));
    errors.append(&mut found);

    let key = |error: &Error| {
        let place = error
            .location()
            .map(|at| (at.file().to_owned(), at.span().start));
        (place, error.message().to_owned())
    };
    errors.sort_by_cached_key(key);
    errors.dedup_by(|a, b| key(a) == key(b));
    Ok(errors)
}

/// Returns true if `error` is only a consequence of another error. That is so if it has no place
/// of its own, or if it misses a name that a statement with a syntax error would have defined.
fn follows_from_another(error: &Error, unparsed_names: &HashSet<String>) -> bool {
    error.location().is_none_or(|at| {
        error.kind() == ErrorKind::Name && unparsed_names.contains(leading_name(at.text()))
    })
}

/// Returns the name that `text` starts with, which may be empty.
fn leading_name(text: &str) -> &str {
    let text = text.trim_start();
    let end = text.find(|c: char| !c.is_alphanumeric() && c != '_');
    &text[..end.unwrap_or(text.len())]
}

/// Returns the name that a statement would have defined but for the syntax error `error`.
fn defined_name(error: &Error) -> Option<String> {
    let (line_before_error, _) = error.location()?.around();
    let statement = line_before_error.rsplit([';', '{']).next()?;
    let (left_side, _) = statement.split_once('=')?;
    Some(leading_name(left_side).to_owned())
}
