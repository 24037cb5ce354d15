//! Finds the expressions whose types rest on a built-in that
//! [yields](crate::builtins::Builtin::yields) to a later function of the same name.

use std::sync::Arc;

use hashbrown::hash_map::Entry;
use hashbrown::{HashMap, HashSet};

use super::checker::Checker;
use super::names::{Names, VariableId};
use super::resolve::{Binding, bind};
use super::view::View;

impl Checker {
    /// Returns whether a function that is defined later could change the types in an expression.
    /// That is so if it calls a built-in that yields, directly or through any functions and
    /// variables.
    pub fn has_provisional_types(&mut self, names: &Names, view: &View) -> bool {
        // Each expression comes with the variable through which it was reached, if any.
        let mut pending = vec![(view.clone(), None)];
        let mut readers: HashMap<VariableId, Option<VariableId>> = HashMap::new();
        let mut seen_functions = HashSet::new();
        while let Some((view, owner)) = pending.pop() {
            for binding in bind(names, &view).unwrap_or_default() {
                let is_provisional = match binding {
                    Binding::Builtin(builtin) => builtin.yields(),
                    Binding::Variable(id) if let Some(&known) = self.provisional.get(&id) => known,
                    Binding::Variable(id) if let Entry::Vacant(entry) = readers.entry(id) => {
                        entry.insert(owner);
                        pending.extend(View::of_variable(names, id).map(|own| (own, Some(id))));
                        false
                    }
                    Binding::User(id, function)
                        if seen_functions.insert(Arc::as_ptr(&function)) =>
                    {
                        pending.push((View::of_function(names, id, &function), owner));
                        false
                    }
                    _ => false,
                };
                if is_provisional {
                    let path = std::iter::successors(owner, |id| readers[id]);
                    self.provisional.extend(path.map(|id| (id, true)));
                    return true;
                }
            }
        }
        self.provisional
            .extend(readers.into_keys().map(|id| (id, false)));
        false
    }
}
