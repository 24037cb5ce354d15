//! An edit: definitions that have been entered in the table of names, but not checked yet. Every
//! edit must end in [`Model::commit`] or [`Model::abandon`].

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use crate::builtins::NAMESPACE;
use crate::compile::check::{
    Definition, Facts, FunctionId, Overload, Undo, VariableId, Visibility, Watch,
};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::notation::{self, Symbol};
use crate::value::Value;

/// An event as it was defined.
#[derive(Clone)]
pub(crate) struct DefinedEvent {
    pub scope: VariableId,
    /// Its condition, printed.
    pub text: Arc<str>,
    /// The number of events before it in the same text that have this scope and condition.
    pub twins: usize,
    pub syntax: Arc<notation::Event>,
    pub condition: VariableId,
    /// The variables for the target and the value of each assignment.
    pub assignments: Vec<[VariableId; 2]>,
}

/// A group of definitions that take effect together or not at all.
#[derive(Default)]
pub(crate) struct Edit {
    /// The changes to the table of names, for undoing them.
    pub log: Vec<Undo>,
    /// The variables that the edit defines, in the order of their definitions.
    pub variables: Vec<VariableId>,
    /// The functions that the edit defines.
    pub functions: Vec<FunctionId>,
    /// The events that the edit defines.
    pub events: Vec<DefinedEvent>,
    /// The objects that have gained members, and the pointers that have been redefined.
    pub grown: Vec<VariableId>,
    /// The new values of inputs, which are stored once the edit is accepted.
    pub values: Vec<(VariableId, Value)>,
    /// The facts of the variables that the edit defines without a formula.
    pub facts: HashMap<VariableId, Facts>,
    /// The former sources of each older variable that has been linked again, for undoing that.
    pub old_reads: Vec<(VariableId, Vec<VariableId>)>,
    /// The index of the first variable that the edit has added.
    pub first_new: usize,
    /// The variables that the edit defines although they existed already.
    pub redefined: HashSet<VariableId>,
    /// Set when the meaning of any name may have changed.
    pub affects_all: bool,
    /// Set when no function will be defined after the edit, so no type error needs to wait for one.
    pub is_final: bool,
}

impl Edit {
    /// Sets the value of a variable that this edit defines as [`Definition::Value`].
    pub fn give(&mut self, id: VariableId, value: Value) {
        self.facts.insert(id, Facts::infallible(value.ty()));
        self.values.push((id, value));
    }

    /// Returns whether the edit changes nothing.
    pub fn is_empty(&self) -> bool {
        self.log.is_empty() && !self.affects_all
    }

    /// Returns whether the edit has added the variable `id`.
    pub fn is_new(&self, id: VariableId) -> bool {
        id.index() >= self.first_new
    }
}

impl Model {
    /// Starts an empty edit.
    pub(crate) fn begin_edit(&self) -> Edit {
        Edit {
            first_new: self.names.variables.len(),
            ..Edit::default()
        }
    }

    /// Returns whether `edit` has added or redefined the variable `id`.
    pub(crate) fn is_defined_in(&self, edit: &Edit, id: VariableId) -> bool {
        edit.is_new(id) || edit.redefined.contains(&id)
    }

    /// Restores the names and the links to what they were before `edit`.
    pub(crate) fn abandon(&mut self, edit: Edit) {
        let mut relinked = Vec::new();
        for (id, reads) in edit.old_reads.into_iter().rev() {
            self.graph.links.set_reads(id, &reads);
            relinked.push(id);
        }
        for index in edit.first_new..self.names.variables.len() {
            self.graph.links.set_reads(VariableId(index as u32), &[]);
        }
        let repaired = self.graph.repair(&relinked);
        debug_assert!(repaired.is_ok(), "the graph had no cycle before");
        self.names.undo(edit.log);
        self.checker.forget();
    }

    /// Adds a variable or an object to `scope`, which must have no member of that name yet.
    fn add(
        &mut self,
        edit: &mut Edit,
        scope: VariableId,
        name: Symbol,
        definition: Definition,
        visibility: Visibility,
    ) -> Result<VariableId> {
        if scope != VariableId::ROOT && edit.grown.last() != Some(&scope) {
            edit.grown.push(scope);
        }
        self.names
            .add_variable(scope, name, definition, visibility, &mut edit.log)
    }

    /// Defines or redefines the variable `name` in `scope`. A variable that exists keeps its
    /// visibility. Fails if the name is that of an object.
    pub(crate) fn define(
        &mut self,
        edit: &mut Edit,
        scope: VariableId,
        name: Symbol,
        definition: Definition,
        visibility: Visibility,
    ) -> Result<VariableId> {
        let id = match self.names.member(scope, name) {
            Some(id) if self.names.is_object(id) => {
                let name = excerpt(&self.names.spelled(id));
                let message = format!("`{name}` is an object, and cannot be given a value");
                let hint = format!("give the value to a property of it, as in `{name}.Value = 1`");
                return Err(Error::new(ErrorKind::Name, message).with_hint(hint));
            }
            Some(id) => {
                // If this was a pointer, the paths through it no longer lead where they did.
                if self.names.pointed_to(id).is_some() {
                    edit.grown.push(id);
                }
                self.names.redefine(id, definition, &mut edit.log);
                edit.redefined.insert(id);
                id
            }
            None => self.add(edit, scope, name, definition, visibility)?,
        };
        edit.variables.push(id);
        Ok(id)
    }

    /// Defines an overload of the function `name` in `scope`. Fails if the name is in the namespace
    /// of the built-ins.
    pub(crate) fn define_function(
        &mut self,
        edit: &mut Edit,
        scope: VariableId,
        name: Symbol,
        overload: Overload,
        visibility: Visibility,
    ) -> Result<()> {
        let upper_case = self.names.symbols.text(name).to_ascii_uppercase();
        if upper_case.starts_with(NAMESPACE) {
            let message = "the namespace `IMP~CORE` is for the built-in functions";
            let hint = "to hide a built-in, define a function of its plain name";
            return Err(Error::new(ErrorKind::Name, message).with_hint(hint));
        }
        let id = self
            .names
            .function_named(scope, name, visibility, &mut edit.log);
        self.names.define_function(id, overload, &mut edit.log);
        edit.functions.push(id);
        Ok(())
    }

    /// Returns the object `name` directly in `scope`, and creates it if the name is free. A pointer
    /// stands for the object that it points to. Fails for any other variable.
    pub(crate) fn object(
        &mut self,
        edit: &mut Edit,
        scope: VariableId,
        name: Symbol,
    ) -> Result<VariableId> {
        match self.names.member(scope, name) {
            Some(id) if self.names.is_object(id) => Ok(id),
            Some(id) if let Some(object) = self.names.pointed_to(id) => Ok(object),
            Some(id) => {
                let name = excerpt(&self.names.spelled(id));
                let message =
                    format!("`{name}` is a variable, so no part of it can be defined alone");
                let hint = format!("define it whole, as in `{name} = ...`");
                Err(Error::new(ErrorKind::Name, message).with_hint(hint))
            }
            None => {
                let empty = Definition::Object(Box::default());
                self.add(edit, scope, name, empty, Visibility::Everywhere)
            }
        }
    }

    /// Returns the object at `path` as seen from `scope`, and creates the objects that are missing.
    pub(crate) fn object_at(
        &mut self,
        edit: &mut Edit,
        scope: VariableId,
        path: &[Symbol],
    ) -> Result<VariableId> {
        let Some(&first) = path.first() else {
            return Ok(scope);
        };
        let mut object = self.scope_of_path(scope, first)?;
        for &name in path {
            object = self.object(edit, object, name)?;
        }
        Ok(object)
    }

    /// Returns the scope that holds `first`, the first name of a path that is written in `scope`.
    ///
    /// The name means a member of `scope` or an object below it, or else an object directly in a
    /// scope further out. If there is none of these, it is to be created in `scope`.
    fn scope_of_path(&self, scope: VariableId, first: Symbol) -> Result<VariableId> {
        let names = &self.names;
        if let Some(found) = names.nearest(Watch::Variable(scope, first))
            && (found.distance == 0 || names.is_object(VariableId(found.id)))
        {
            return Ok(names[names.only_variable(found)?].scope);
        }
        let holds_object = |&outer: &VariableId| {
            names
                .member(outer, first)
                .is_some_and(|id| names.is_object(id))
        };
        Ok(names.outwards(scope).find(holds_object).unwrap_or(scope))
    }
}
