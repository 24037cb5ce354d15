//! Decides which type errors are put off. A definition with such an error is not refused: it waits,
//! and the error is reported when it is read.
//!
//! There are two reasons to put an error off. A later function that replaces a built-in may still
//! cure it, or it was already there in the model that this one is [restored](Model::restore) from.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::edit::Edit;
use super::statements::Mode;
use crate::compile::check::{VariableId, View};
use crate::error::{Error, ErrorKind};
use crate::model::Model;
use crate::notation::Expression;
use crate::value::Ty;

/// The definitions whose errors have been put off.
#[derive(Clone, Default)]
pub(in crate::model) struct PutOff {
    /// The variables that wait with an error, and some that once did.
    pub(super) variables: HashSet<VariableId>,
    /// The expressions that had an error when the model was restored, by their addresses. Holding
    /// them keeps those addresses from being used again.
    inherited: HashMap<usize, Arc<Expression>>,
}

fn address(view: &View) -> usize {
    Arc::as_ptr(&view.expression).addr()
}

impl Model {
    /// Returns whether `error`, which the check of `view` has found, is put off.
    pub(super) fn puts_off(&mut self, error: &Error, view: &View, mode: &Mode) -> bool {
        if !matches!(error.kind(), ErrorKind::Type | ErrorKind::Name) {
            return false;
        }
        if self.may_hold_error(view) {
            return true;
        }
        let is_inherited = matches!(mode, Mode::Restore);
        if is_inherited {
            let expression = Arc::clone(&view.expression);
            self.put_off.inherited.insert(address(view), expression);
        }
        is_inherited
    }

    /// Returns whether there is a reason to put off a type error in `view`.
    pub(super) fn may_hold_error(&mut self, view: &View) -> bool {
        self.put_off.inherited.contains_key(&address(view))
            || self.checker.has_provisional_types(&self.names, view)
    }

    /// Returns the variables that wait with an error, if `edit` changes one of the older variables
    /// in `changed`. Such a change can make the error final, although no type changes.
    pub(super) fn put_off_after(&mut self, edit: &Edit, changed: &[VariableId]) -> Vec<VariableId> {
        let waiting = &mut self.put_off.variables;
        if waiting.is_empty() || changed.iter().all(|&id| edit.is_new(id)) {
            return Vec::new();
        }
        let names = &self.names;
        waiting.retain(|&id| {
            id.index() < names.variables.len()
                && names[id].facts.ty == Ty::Unknown
                && names.formula(id).is_some()
        });
        waiting.iter().copied().collect()
    }
}
