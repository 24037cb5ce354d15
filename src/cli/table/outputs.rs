//! Chooses the variables whose values are added to each row.

use super::bind::{Bound, dependents};
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::notation::table::Layout;
use crate::value::Ty;

/// A variable that is added to each row.
pub(super) struct Added {
    pub name: String,
    pub id: VariableId,
    /// The number of its columns: one for each coordinate, or else just one.
    pub width: usize,
}

impl Added {
    fn new(model: &Model, name: String, id: VariableId) -> Self {
        let kind = model.variable_at(id).kind();
        let width = kind.map_or(1, |kind| Ty::from(kind).width().max(1));
        Self { name, id, width }
    }
}

/// Returns the `chosen` variables, or if none is chosen, every formula that reads a column.
///
/// # Errors
///
/// Fails if one of them needs a name that is neither defined nor a column, or if no formula reads a
/// column.
pub(super) fn choose(
    model: &mut Model,
    chosen: &[&str],
    bound: &[Bound],
    layout: &Layout,
    file: &str,
) -> Result<Vec<Added>> {
    let outputs = if chosen.is_empty() {
        by_default(model, bound)
    } else {
        by_name(model, chosen, layout, file)?
    };
    for output in &outputs {
        if model.variable_at(output.id).kind().is_none() {
            return Err(missing_column(model, output.id, layout, file));
        }
    }
    if outputs.is_empty() && chosen.is_empty() {
        return Err(Error::new(
            ErrorKind::Name,
            format!("no formula reads a column of {file}"),
        )
        .with_hint("a column with the name of a formula takes its place")
        .with_hint(layout.listing()));
    }
    Ok(outputs)
}

/// Returns the formulas that read a column. A formula that waits for an undefined name is included,
/// because that name was probably meant to be a column.
fn by_default(model: &Model, bound: &[Bound]) -> Vec<Added> {
    let dependents = dependents(model, bound);
    model
        .variables()
        .filter(|variable| dependents.contains(&variable.id) || variable.kind().is_none())
        .map(|variable| Added::new(model, variable.name(), variable.id))
        .collect()
}

/// Returns the variables called `names`. An object stands for all of its properties.
fn by_name(model: &mut Model, names: &[&str], layout: &Layout, file: &str) -> Result<Vec<Added>> {
    let mut outputs = Vec::new();
    for &name in names {
        let id = match model.find(name) {
            Ok(id) => id,
            // The output has every column of the input anyway.
            Err(_) if is_heading(name.trim_matches('`'), layout) => continue,
            Err(error) => {
                return Err(error.with_hint(format!("nor is it in {file}; {}", layout.listing())));
            }
        };
        if let Some(properties) = model.properties_of(id) {
            for property in properties {
                outputs.push(Added::new(
                    model,
                    model.variable_at(property).name(),
                    property,
                ));
            }
        } else {
            outputs.push(Added::new(model, name.to_owned(), id));
        }
    }
    Ok(outputs)
}

/// Returns true if `name` is a heading, in any letter case.
fn is_heading(name: &str, layout: &Layout) -> bool {
    let name = name.to_lowercase();
    layout
        .header
        .cells()
        .any(|heading| heading.to_lowercase() == name)
}

/// Returns the error for the formula `waiting`, which needs a name that is not defined. If a column
/// could have supplied that name, the error suggests one or lists them all.
fn missing_column(model: &mut Model, waiting: VariableId, layout: &Layout, file: &str) -> Error {
    let error = match model.read(waiting) {
        Err(error) => error,
        Ok(_) => Error::new(ErrorKind::Name, "a name is not defined"),
    };
    let span = error.location().map(|location| location.span());
    let mut undefined = model.undefined_variables().into_iter();
    let Some((name, location)) = undefined.find(|(_, first_use)| Some(first_use.span()) == span)
    else {
        return error;
    };
    let message = format!(
        "`{}` is neither defined nor a column of {file}",
        excerpt(&name)
    );
    let error = Error::new(ErrorKind::Name, message)
        .at(location)
        .suggesting(&name, layout.header.cells());
    if error.hint().is_some() {
        error
    } else {
        error.with_hint(layout.listing())
    }
}
