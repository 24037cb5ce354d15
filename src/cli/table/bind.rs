//! Makes the columns of a file inputs of a model. Each gets a type that both its cells and the
//! formulas that read it allow.

use std::sync::Arc;

use hashbrown::HashSet;

use super::uses::Uses;
use super::wanted::Binding;
use crate::cli::Failure;
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result};
use crate::model::Model;
use crate::notation::table::Layout;
use crate::notation::table::{DateMask, Dates, Format, Numbers, likely_type, plain_type};
use crate::notation::{Expression, Form, Statement};
use crate::value::Ty;

/// The types that a column can have, in the order in which they are tried as a last resort.
const COLUMN_TYPES: [Ty; 4] = [Ty::Number, Ty::Text, Ty::Boolean, Ty::Date];

/// A column that has become an input of the model.
pub(super) struct Bound {
    pub column: usize,
    /// The name of the input, which may differ from the heading in letter case.
    pub name: String,
    pub id: VariableId,
    pub ty: Ty,
}

impl Bound {
    /// Returns the format in which the cells of this column are read.
    pub fn format(&self, layout: &Layout, numbers: Numbers, masks: &[DateMask]) -> Format {
        Format::of(self.ty, numbers, || {
            Dates::of(masks, layout.cells(self.column))
        })
    }
}

/// The inputs and the outputs of the computation for each row.
pub(super) struct Plan {
    pub bound: Vec<Bound>,
    /// The format of each column in `bound`.
    pub formats: Vec<Format>,
    pub outputs: Vec<VariableId>,
    /// True if `isnull` is the built-in function, which must then be true for a missing cell.
    pub has_isnull: bool,
}

/// Declares an input for each binding. Fails if the formulas accept none of a column's types.
pub(super) fn bind(
    model: &mut Model,
    layout: &Layout,
    bindings: Vec<Binding>,
    uses: &Uses,
    masks: &[DateMask],
) -> Result<Vec<Bound>> {
    let choices: Vec<Vec<Ty>> = bindings
        .iter()
        .map(|Binding { column, name }| {
            candidate_types(model, name, layout.cells(*column), uses, masks)
        })
        .collect();
    let mut types: Vec<Ty> = choices.iter().map(|choices| choices[0]).collect();
    let ids = match declare(model, &bindings, &types) {
        Ok(ids) => ids,
        Err(_) => {
            types = accepted_types(model, &bindings, &choices);
            declare(model, &bindings, &types)?
        }
    };
    let mut bound = Vec::new();
    for (index, Binding { column, name }) in bindings.into_iter().enumerate() {
        bound.push(Bound {
            column,
            name,
            id: ids[index],
            ty: types[index],
        });
    }
    Ok(bound)
}

/// Returns the types that the column for `name` could have, with the likeliest first.
fn candidate_types<'a>(
    model: &Model,
    name: &str,
    cells: impl Iterator<Item = &'a str> + Clone,
    uses: &Uses,
    masks: &[DateMask],
) -> Vec<Ty> {
    let mut types = Vec::new();
    // The formulas know best: they may give the name a value, or only ever join it to text.
    let defined = model
        .variable(name)
        .ok()
        .and_then(|variable| variable.kind());
    match defined.map(Ty::from) {
        Some(ty) if COLUMN_TYPES.contains(&ty) => types.push(ty),
        None if model.is_only_joined(name) => types.push(Ty::Text),
        _ => {}
    }
    if !uses.is_computed_with(name) {
        types.push(plain_type(cells.clone()));
    }
    types.push(likely_type(cells, masks));
    types.extend(COLUMN_TYPES);
    types
}

/// Gives each column in turn the first of its `choices` that the formulas accept, while the types
/// of the later columns are left open. If none is accepted, the column keeps its likeliest type.
fn accepted_types(model: &mut Model, bindings: &[Binding], choices: &[Vec<Ty>]) -> Vec<Ty> {
    let mut types = vec![Ty::Any; bindings.len()];
    for (index, choices) in choices.iter().enumerate() {
        let accepted = choices.iter().copied().find(|&ty| {
            types[index] = ty;
            declare(model, bindings, &types).is_ok()
        });
        types[index] = accepted.unwrap_or(choices[0]);
    }
    types
}

/// Makes each bound name an input of the type at the same position in `types`.
fn declare(model: &mut Model, bindings: &[Binding], types: &[Ty]) -> Result<Vec<VariableId>> {
    let names = bindings.iter().map(|binding| binding.name.as_str());
    model.declare_inputs(names.zip(types.iter().copied()), false)
}

/// Returns the formulas that read a column, directly or indirectly.
pub(super) fn dependents(model: &Model, bound: &[Bound]) -> HashSet<VariableId> {
    let mut pending: Vec<VariableId> = bound.iter().map(|bound| bound.id).collect();
    let mut found = HashSet::new();
    while let Some(id) = pending.pop() {
        for reader in model.variable_at(id).readers() {
            if found.insert(reader.id) {
                pending.push(reader.id);
            }
        }
    }
    found
}

/// Returns the right side of each `:=` statement.
pub(super) fn stored_values(statements: &[Statement]) -> Vec<Arc<Expression>> {
    let right_side = |statement: &Statement| match &statement.form {
        Form::Value { formula, .. } => Some(Arc::clone(formula)),
        _ => None,
    };
    statements.iter().filter_map(right_side).collect()
}

/// Adds a hint to an error about a missing name, if that may be a column which a `:=` reads.
pub(super) fn with_hint_on_stored(failure: Failure, stored: &[Arc<Expression>]) -> Failure {
    let hinted = |error: Error| match error.kind() {
        ErrorKind::Name => {
            error.with_hint("a `:=` runs once, before any row; to read a column, write `=`")
        }
        _ => error,
    };
    match failure {
        Failure::Input(errors) if !stored.is_empty() => {
            Failure::Input(errors.into_iter().map(hinted).collect())
        }
        other => other,
    }
}

/// Fails if the right side of a `:=` depends on a column. It runs once, before any row, so it would
/// silently give all rows the same value.
pub(super) fn refuse_stored(
    model: &Model,
    stored: &[Arc<Expression>],
    bound: &[Bound],
) -> Result<()> {
    if stored.is_empty() {
        return Ok(());
    }
    let mut varying = dependents(model, bound);
    varying.extend(bound.iter().map(|bound| bound.id));
    // `reads_of` needs a mutable model, and the one that computes the rows should stay as it is.
    let mut model = model.clone();
    for formula in stored {
        if model
            .reads_of(formula)
            .iter()
            .any(|id| varying.contains(id))
        {
            let message = "this `:=` reads a column, but runs once, before any row";
            return Err(Error::new(ErrorKind::Name, message)
                .with_hint("write `=`, which follows each row")
                .at(formula.target_location()));
        }
    }
    Ok(())
}
