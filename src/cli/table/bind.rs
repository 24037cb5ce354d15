//! Makes the columns of a file inputs of a model, each of the type that its cells and its readers allow.

use std::sync::Arc;

use hashbrown::HashSet;

use super::cells::{Numbers, boolean};
use super::layout::{Layout, Wanted, heading};
use crate::builtins::CONSTANTS;
use crate::check::VariableId;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::syntax::{Expression, Form, Statement};
use crate::value::{Date, Ty};

/// A column that the model reads.
pub(super) struct Bound {
    pub column: usize,
    pub name: String,
    pub id: VariableId,
    pub ty: Ty,
}

/// The names that columns can stand for. What `--set` has given a value is not among them.
pub(super) fn wanted(model: &mut Model, settings: &[String]) -> Wanted {
    let set_names: Vec<&str> =
        settings.iter().filter_map(|setting| Some(setting.split('=').next()?.trim().trim_matches('`'))).collect();
    let id_of = |name: &str| model.lookup(name).ok().flatten();
    let set: HashSet<VariableId> = set_names.iter().filter_map(|name| id_of(name)).collect();
    let (mut loose, mut strict) = (Vec::new(), Vec::new());
    for variable in model.variables().filter(|variable| !set.contains(&variable.id)) {
        // As in a formula, a property goes by its last name where that can mean no other.
        let name = variable.name();
        let short = name.rsplit_once('.').map(|(_, last)| last).filter(|last| id_of(last) == Some(variable.id));
        let names = if variable.is_input() { &mut loose } else { &mut strict };
        names.extend(short.map(str::to_owned));
        names.push(name);
    }
    let is_free = |name: &String| !set_names.contains(&name.as_str());
    loose.extend(model.undefined_variables().into_iter().map(|(name, _)| name));
    strict
        .extend(CONSTANTS.iter().map(|(name, _)| name.to_string()).filter(|name| model.has_seen(name)).filter(is_free));
    Wanted::new(loose, strict)
}

/// The types that a column could have, the likeliest first.
fn candidates(layout: &Layout, column: usize, declared: Option<Ty>) -> Vec<Ty> {
    let cells = || layout.sample.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty());
    let is_code = |cell: &str| cell.starts_with('0') && cell[1..].starts_with(|c: char| c.is_ascii_digit());
    // A few odd cells among numbers are faults, to be reported. Codes such as 007 keep their zeros if nothing computes with them.
    let guess = if 2 * cells().filter(|cell| Numbers::could_read(cell)).count() >= cells().count() {
        if cells().any(is_code) { Ty::Text } else { Ty::Number }
    } else if cells().all(|cell| cell.len() > 3 && boolean(cell).is_some()) {
        Ty::Boolean
    } else if cells().all(|cell| cell.contains('-') && cell.parse::<Date>().is_ok()) {
        Ty::Date
    } else {
        Ty::Text
    };
    let all = [Ty::Number, Ty::Text, Ty::Boolean, Ty::Date];
    declared.filter(|ty| all.contains(ty)).into_iter().chain([guess]).chain(all).collect()
}

pub(super) fn bind(model: &mut Model, layout: &Layout, bindings: Vec<(usize, String)>) -> Result<Vec<Bound>> {
    let declared =
        |model: &Model, name: &str| model.variable(name).ok().and_then(|variable| variable.kind()).map(Ty::from);
    let choices: Vec<Vec<Ty>> = bindings
        .iter()
        .map(|(column, name)| {
            candidates(layout, *column, declared(model, name).or(model.is_only_joined(name).then_some(Ty::Text)))
        })
        .collect();
    let declare = |model: &mut Model, types: &[Ty]| {
        model.declare_inputs(bindings.iter().map(|(_, name)| name.as_str()).zip(types.iter().copied()), false)
    };
    let mut types: Vec<Ty> = choices.iter().map(|choices| choices[0]).collect();
    let ids = declare(model, &types).or_else(|_| {
        // With the others left open, each column in turn takes the first type that its readers accept.
        types.fill(Ty::Any);
        for (index, choices) in choices.iter().enumerate() {
            let mut accepts = |&ty: &Ty| {
                types[index] = ty;
                declare(model, &types).is_ok()
            };
            types[index] = choices.iter().copied().find(&mut accepts).unwrap_or(choices[0]);
        }
        declare(model, &types)
    })?;
    Ok(bindings
        .into_iter()
        .zip(ids)
        .zip(types)
        .map(|(((column, name), id), ty)| Bound { column, name, id, ty })
        .collect())
}

/// The formulas that read a column, however indirectly.
fn downstream(model: &Model, bound: &[Bound]) -> HashSet<VariableId> {
    let (mut pending, mut seen): (Vec<VariableId>, _) = (bound.iter().map(|bound| bound.id).collect(), HashSet::new());
    while let Some(id) = pending.pop() {
        pending.extend(model.variable_at(id).readers().map(|reader| reader.id).filter(|&reader| seen.insert(reader)));
    }
    seen
}

/// The right sides of `:=`.
pub(super) fn stored_values(statements: &[Statement]) -> Vec<Arc<Expression>> {
    let formula = |statement: &Statement| {
        if let Form::Value { formula, .. } = &statement.form { Some(Arc::clone(formula)) } else { None }
    };
    statements.iter().filter_map(formula).collect()
}

/// A `:=` runs once, before any row, so one that reads a column would silently give all rows one value.
pub(super) fn refuse_stored(model: &Model, stored: &[Arc<Expression>], bound: &[Bound]) -> Result<()> {
    let mut varying = downstream(model, bound);
    varying.extend(bound.iter().map(|bound| bound.id));
    let mut model = if stored.is_empty() { return Ok(()) } else { model.clone() };
    match stored.iter().find(|formula| model.reads_of(formula).iter().any(|id| varying.contains(id))) {
        Some(formula) => Err(Error::new(ErrorKind::Name, "this `:=` reads a column, but runs once, before any row")
            .with_hint("write `=`, which follows each row")
            .at(formula.target_location())),
        None => Ok(()),
    }
}

/// The variables to print: those chosen, or else every formula that reads a column. An object stands for its properties.
pub(super) fn outputs(
    model: &mut Model,
    chosen: &[&str],
    bound: &[Bound],
    layout: &Layout,
    file: &str,
) -> Result<Vec<(String, VariableId)>> {
    let seen = downstream(model, bound);
    // A formula that waits for a name probably waits for a column.
    let by_default = model
        .variables()
        .filter(|variable| chosen.is_empty() && (seen.contains(&variable.id) || variable.kind().is_none()));
    let mut outputs: Vec<(String, VariableId)> = by_default.map(|variable| (variable.name(), variable.id)).collect();
    for &name in chosen {
        let id = model.find(name)?;
        match model.properties_of(id) {
            Some(properties) => outputs.extend(properties.into_iter().map(|id| (model.variable_at(id).name(), id))),
            None => outputs.push((name.to_owned(), id)),
        }
    }
    if let Some(&(_, waiting)) = outputs.iter().find(|&&(_, id)| model.variable_at(id).kind().is_none()) {
        return Err(missing_column(model, waiting, layout, file));
    }
    if outputs.is_empty() {
        let headings: Vec<&str> =
            (0..layout.header.cells.len()).map(|column| heading(&layout.header, column)).collect();
        return Err(Error::new(ErrorKind::Name, format!("no formula reads a column of {file}"))
            .with_hint("a column with the name of a formula takes its place")
            .with_hint(format!("its columns are: {}", excerpt(&headings.join(", ")))));
    }
    Ok(outputs)
}

fn missing_column(model: &mut Model, waiting: VariableId, layout: &Layout, file: &str) -> Error {
    let error = model.read(waiting).err().unwrap_or_else(|| Error::new(ErrorKind::Name, "a name is not defined"));
    let is_here = |location: &crate::Location| error.location().is_some_and(|at| at.span() == location.span());
    let Some((name, location)) = model.undefined_variables().into_iter().find(|(_, location)| is_here(location)) else {
        return error;
    };
    let headings: Vec<&str> = (0..layout.header.cells.len()).map(|column| heading(&layout.header, column)).collect();
    let error = Error::new(ErrorKind::Name, format!("`{}` is neither defined nor a column of {file}", excerpt(&name)))
        .at(location);
    let error = error.suggesting(&name, headings.iter().copied());
    if error.hint().is_some() {
        error
    } else {
        error.with_hint(format!("its columns are: {}", excerpt(&headings.join(", "))))
    }
}
