//! Lets the host inspect the variables of a model: their names, types, formulas and dependencies.

use hashbrown::HashSet;

use super::Model;
use super::schedule::graph::Id;
use super::storage::VariableKind;
use crate::compile::check::VariableId;
use crate::engine::tier::Executable;
use crate::error::Result;
use crate::notation::formula::{write_expression, write_name};
use crate::value::Type;

/// A read-only view of a variable of a [`Model`].
///
/// ```
/// let model = impel::Model::parse("k = 2; f(v) = k * v; a = 1; b = f(a)+1")?;
/// let b = model.variable("b")?;
/// assert_eq!(b.kind(), Some(impel::Type::Number));
/// assert_eq!(b.formula().as_deref(), Some("f(a) + 1"));
/// assert_eq!(b.reads().map(|read| read.name()).collect::<Vec<_>>(), ["k", "a"]);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Variable<'a> {
    model: &'a Model,
    pub(crate) id: VariableId,
}

impl Model {
    /// Finds a variable. For a coordinate such as `p.x`, or an item such as `u[2]`, it first
    /// defines a variable of that name.
    pub(crate) fn find_or_coordinate(&mut self, name: &str) -> Result<VariableId> {
        let is_axis = |axis: &str| {
            ["x", "y", "z"]
                .iter()
                .any(|own| axis.eq_ignore_ascii_case(own))
        };
        let mut whole = name
            .rsplit_once('.')
            .filter(|(_, axis)| is_axis(axis))
            .map_or(name, |(whole, _)| whole);
        while let Some((list, index)) = whole.strip_suffix(']').and_then(|own| own.rsplit_once('['))
            && index.parse::<usize>().is_ok()
        {
            whole = list;
        }
        if let Ok(None) = self.lookup(name)
            && let Ok(Some(id)) = self.lookup(whole)
            && (self.type_of(id).width() > 1
                || self.type_of(id).is_array()
                || name[whole.len()..].starts_with('['))
        {
            let mut text = String::new();
            _ = write_name(&mut text, name);
            self.run(&format!(
                "{text} = {}{}",
                self.names.spelled(id),
                &name[whole.len()..]
            ))?;
        }
        self.find(name)
    }

    /// Returns all variables, including those inside objects, in the order of their first
    /// definitions.
    pub fn variables(&self) -> impl Iterator<Item = Variable<'_>> {
        (0..self.names.variables.len() as u32)
            .map(VariableId)
            .filter(|&id| !self.names.is_object(id) && !self.names.is_hidden(id))
            .map(|id| self.variable_at(id))
    }

    /// Returns the variable or object with this name or path.
    ///
    /// # Errors
    ///
    /// Fails if the name is malformed, ambiguous or not defined.
    pub fn variable(&self, name: &str) -> Result<Variable<'_>> {
        self.find(name).map(|id| self.variable_at(id))
    }

    pub(crate) fn variable_at(&self, id: VariableId) -> Variable<'_> {
        Variable { model: self, id }
    }
}

impl<'a> Variable<'a> {
    /// Returns the full path of the variable, such as `Dial.Needle.Length`.
    pub fn name(&self) -> String {
        let names = &self.model.names;
        // Without backticks, a name with one of these characters would be read as several names.
        let is_ambiguous = names[self.id].scope != VariableId::ROOT
            && names
                .path(self.id)
                .iter()
                .any(|name| name.contains(['.', '`', '[', ']']));
        if is_ambiguous {
            names.spelled(self.id)
        } else {
            names.full_name(self.id)
        }
    }

    /// Returns the type of the variable, or `None` while its formula waits for a name to be
    /// defined.
    pub fn kind(&self) -> Option<Type> {
        let ty = self.model.type_of(self.id);
        ty.is_settled().then(|| ty.public())
    }

    /// Returns whether the variable is an input, which holds a value that the host can set instead
    /// of a formula.
    pub fn is_input(&self) -> bool {
        self.model.store[self.id].kind == VariableKind::Input
    }

    /// Returns whether the formula of the variable currently runs as native code.
    pub fn is_native(&self) -> bool {
        let region = self.model.store[self.id].region;
        let code = &self.model.schedule.regions[region.index()].code;
        code.as_ref().is_some_and(Executable::is_native)
    }

    /// Returns the formula of the variable as text, or `None` for an input or an object.
    pub fn formula(&self) -> Option<String> {
        let expression = self.model.names.formula(self.id)?;
        if self.is_input() {
            return None;
        }
        if expression.is_from_tree {
            return Some(expression.location().text().to_owned());
        }
        let mut text = String::new();
        write_expression(&mut text, expression, &self.model.names.symbols).ok()?;
        Some(text)
    }

    /// Returns the variables that the formula reads, directly or through the functions that it
    /// calls.
    pub fn reads(&self) -> impl Iterator<Item = Variable<'a>> + use<'a> {
        let model = self.model;
        self.past_hidden(|id| model.graph.links.reads(id).collect())
    }

    /// Returns the variables whose formulas read this one.
    pub fn readers(&self) -> impl Iterator<Item = Variable<'a>> + use<'a> {
        self.past_hidden(|id| {
            let mut readers = self.model.graph.links.readers(id).to_vec();
            readers.sort_unstable();
            readers
        })
    }

    /// Returns the distinct `neighbours` of the variable. A hidden one is replaced by its own
    /// neighbours.
    fn past_hidden<F: Fn(VariableId) -> Vec<VariableId>>(
        &self,
        neighbours: F,
    ) -> std::vec::IntoIter<Variable<'a>> {
        let model = self.model;
        let mut shown = Vec::new();
        for id in neighbours(self.id) {
            if model.names.is_hidden(id) {
                shown.extend(neighbours(id));
            } else {
                shown.push(id);
            }
        }
        let mut seen = HashSet::new();
        shown.retain(|&id| seen.insert(id));
        let variables: Vec<_> = shown.into_iter().map(|id| model.variable_at(id)).collect();
        variables.into_iter()
    }
}

impl std::fmt::Debug for Variable<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_tuple("Variable").field(&self.name()).finish()
    }
}
