//! Finds the definitions that an expression depends on. This needs no types, so the model can order
//! its formulas by dependency before it checks them.

use std::sync::Arc;

use super::names::{FunctionId, Names, UserFunction, VariableId, Watch};
use super::resolve::{Binding, bind, bind_and_watch};
use super::view::View;
use crate::error::Result;
use crate::value::Ty;

/// The variables and user functions that an expression refers to directly.
#[derive(Default)]
pub(crate) struct Mentions {
    pub variables: Vec<VariableId>,
    pub functions: Vec<(FunctionId, Arc<UserFunction>)>,
    /// The places where a new definition would change what the expression refers to.
    pub watches: Vec<Watch>,
}

impl Mentions {
    /// Collects the mentions of an expression. Fails if a name is ambiguous, or if a call has a
    /// number of arguments that its function does not take.
    pub fn of(names: &Names, view: &View) -> Result<Self> {
        let mut mentions = Self::default();
        let mut objects = Vec::new();
        for binding in bind_and_watch(names, view, &mut mentions.watches)? {
            match binding {
                Binding::Variable(id) => mentions.variables.push(id),
                Binding::Object(id) => objects.push(id),
                Binding::User(id, function) => mentions.functions.push((id, function)),
                _ => {}
            }
        }
        objects.sort_unstable();
        objects.dedup();
        // An object that is used as a value reads all of its properties, at any depth.
        while let Some(object) = objects.pop() {
            mentions.watches.push(Watch::Members(object));
            for member in names.public_members(object) {
                if names.is_object(member) {
                    objects.push(member);
                } else {
                    mentions.variables.push(member);
                }
            }
        }
        Ok(mentions)
    }
}

impl Names {
    /// Returns the type that a variable had in the first release, which knew no arrays but lists of
    /// numbers. A formula that takes something out of another array could then be of any type.
    pub(super) fn coarse_type(&self, id: VariableId) -> Ty {
        let is_finer = |ty: Ty| ty.is_array() && ty != Ty::Numbers;
        let reads_finer = |binding: &Binding| matches!(*binding, Binding::Variable(read) if is_finer(self[read].facts.ty));
        let bindings = View::of_variable(self, id).and_then(|view| bind(self, &view).ok());
        match self[id].facts.ty {
            ty if ty.is_flat() && bindings.is_some_and(|all| all.iter().any(reads_finer)) => {
                Ty::Any
            }
            ty if is_finer(ty) => Ty::List,
            ty => ty,
        }
    }
}
