//! Inputs that are known by their types before they have values, as the columns of a file are.

use super::Model;
use crate::check::{Definition, Facts, VariableId, Visibility};
use crate::error::Result;
use crate::source::Location;
use crate::value::{Ty, Value};

impl Model {
    /// Whether any text has used `name`.
    pub(crate) fn has_seen(&self, name: &str) -> bool {
        self.names.symbols.find(name).is_some()
    }

    /// The variables that formulas wait for, each with its first use.
    pub(crate) fn undefined_variables(&mut self) -> Vec<(String, Location)> {
        let missing = self.missing_names(self.waiting_views()).into_iter().filter(|missing| missing.is_variable);
        missing.map(|missing| (missing.name.clone(), missing.location())).collect()
    }

    /// Makes each name an input of a type, which can hold an error if it is to be `fallible`.
    pub(crate) fn declare_inputs<'a>(
        &mut self,
        inputs: impl Iterator<Item = (&'a str, Ty)>,
        fallible: bool,
    ) -> Result<Vec<VariableId>> {
        let mut ids = Vec::new();
        self.edit(|model, edit| {
            for (name, ty) in inputs {
                let (scope, symbol) = match model.lookup(name).ok().flatten() {
                    Some(id) => (model.names[id].scope, model.names[id].name),
                    None => (VariableId::ROOT, model.names.symbols.intern(name)),
                };
                let id = model.define(edit, scope, symbol, Definition::Value, Visibility::Everywhere)?;
                edit.facts.insert(id, Facts { ty, fallible });
                ids.push(id);
            }
            Ok(())
        })?;
        Ok(ids)
    }

    /// Gives a value of its type, or an error, to an input that was declared fallible.
    pub(crate) fn give_input(&mut self, id: VariableId, value: Result<Value>) {
        let (storage, facts) = (self.store[id].storage, self.names[id].facts);
        match value {
            Ok(value) => self.store.memory.write(storage, facts, value),
            Err(error) => self.store.memory.write_error(id, storage, facts, error),
        }
        self.schedule.input_changed(id);
    }
}
