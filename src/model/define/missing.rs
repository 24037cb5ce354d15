//! Finds the undefined names that formulas wait for, and reports them.

use std::collections::VecDeque;

use hashbrown::HashSet;

use crate::compile::check::{Mentions, View};
use crate::error::{Error, ErrorKind, excerpt, list_in_words};
use crate::model::Model;
use crate::notation::NodeKind;
use crate::value::Ty;

/// A reason why a formula waits. Unless `error` is set, it is a name that is not defined.
pub(crate) struct Missing {
    /// The expression that uses the name.
    pub view: View,
    /// The index of the node that has the name.
    pub node: usize,
    /// The name or path as the formula spells it. The name of a variable has no backticks.
    pub name: String,
    /// Set if defining a variable of this name would supply it.
    pub is_variable: bool,
    /// A type error that has been put off. Such an entry has no name.
    pub error: Option<Error>,
}

impl Missing {
    /// Describes a formula that waits because its `error` has been put off.
    fn of_error(view: &View, error: Error) -> Self {
        Self {
            view: view.clone(),
            node: 0,
            name: String::new(),
            is_variable: false,
            error: Some(error),
        }
    }

    /// Returns the place in the source where the name is used.
    #[cfg(feature = "cli")]
    pub fn location(&self) -> crate::source::Location {
        let expression = &self.view.expression;
        expression.source.at(expression.nodes[self.node].span)
    }
}

impl Model {
    /// Returns the first use of each name that `views` wait for, directly or through their
    /// dependencies. The search is breadth-first, so the nearest names come first.
    pub(crate) fn missing_names(&mut self, views: impl IntoIterator<Item = View>) -> Vec<Missing> {
        let mut pending: VecDeque<View> = views.into_iter().collect();
        let mut found = Vec::new();
        let mut seen_names = HashSet::new();
        let mut seen_variables = HashSet::new();
        let mut seen_functions = HashSet::new();
        while let Some(view) = pending.pop_front() {
            match self.checker.check(&self.names, &view) {
                Ok(checked) => {
                    for node in checked.missing {
                        let missing = self.missing_at(&view, node as usize);
                        if seen_names.insert(missing.name.clone()) {
                            found.push(missing);
                        }
                    }
                }
                Err(error) if self.may_hold_error(&view) => {
                    found.push(Missing::of_error(&view, error));
                }
                Err(_) => {}
            }
            let mentions = Mentions::of(&self.names, &view).unwrap_or_default();
            for id in mentions.variables {
                if self.names[id].facts.ty == Ty::Unknown
                    && seen_variables.insert(id)
                    && let Some(formula) = View::of_variable(&self.names, id)
                {
                    pending.push_back(formula);
                }
            }
            for (id, function) in mentions.functions {
                if seen_functions.insert((id, function.parameters.len())) {
                    pending.push_back(View::of_function(&self.names, id, &function));
                }
            }
        }
        found
    }

    /// Describes the node of `view` at the index `node`, whose name is not defined.
    fn missing_at(&self, view: &View, node: usize) -> Missing {
        let expression = &view.expression;
        let kind = &expression.nodes[node].kind;
        let text = |name| self.names.symbols.text(name).to_owned();
        let name = match *kind {
            NodeKind::Name(name) | NodeKind::Call { name, .. } => text(name),
            // In `a[name]`, the name is a variable unless `a` is an object.
            NodeKind::Key(name) if self.names.object_before(view, node).is_none() => text(name),
            _ => excerpt(expression.source.slice(expression.nodes[node].span)),
        };
        Missing {
            view: view.clone(),
            node,
            name,
            is_variable: matches!(kind, NodeKind::Name(_) | NodeKind::Key(_)),
            error: None,
        }
    }

    /// Returns the error for reading an expression that waits for names.
    ///
    /// The error has a location, with one exception. While errors are being collected, the
    /// expression may wait for nothing but a formula that was refused.
    pub(crate) fn waiting_error(&mut self, view: Option<View>) -> Error {
        let missing = self.missing_names(view);
        if let Some(error) = missing.iter().find_map(|missing| missing.error.clone()) {
            return error;
        }
        let Some((first, others)) = missing.split_first() else {
            return Error::new(ErrorKind::Name, "this has no value");
        };
        let error = self.names.missing(&first.view, first.node);
        if others.is_empty() {
            return error;
        }
        let others: Vec<String> = others
            .iter()
            .map(|other| format!("`{}`", excerpt(&other.name)))
            .collect();
        error.with_hint(format!(
            "also not defined: {}",
            list_in_words(&others, "and")
        ))
    }

    /// Returns all expressions that may use an undefined name. These are the formulas that wait,
    /// and the bodies of all functions.
    #[cfg(feature = "cli")]
    pub(crate) fn waiting_views(&self) -> Vec<View> {
        use crate::compile::check::{FunctionId, Overload, VariableId};
        let names = &self.names;
        let mut views: Vec<View> = (0..names.variables.len() as u32)
            .map(VariableId)
            .filter(|&id| names[id].facts.ty == Ty::Unknown)
            .filter_map(|id| View::of_variable(names, id))
            .collect();
        for id in (0..names.functions.len() as u32).map(FunctionId) {
            for overload in &names[id].overloads {
                if let Overload::User(function) = overload {
                    views.push(View::of_function(names, id, function));
                }
            }
        }
        views
    }

    /// Returns an error for each name that some formula or function still waits for.
    #[cfg(feature = "cli")]
    pub(crate) fn undefined_names(&mut self) -> Vec<Error> {
        // Making a suggestion looks at every name in the model, so only the first errors get one.
        const WITH_HINTS: usize = 100;
        let missing = self.missing_names(self.waiting_views());
        let to_error = |(index, missing): (usize, Missing)| {
            if let Some(error) = missing.error {
                return error;
            }
            if index < WITH_HINTS {
                return self.names.missing(&missing.view, missing.node);
            }
            let message = format!("`{}` is not defined", excerpt(&missing.name));
            Error::new(ErrorKind::Name, message).at(missing.location())
        };
        missing.into_iter().enumerate().map(to_error).collect()
    }
}
