//! Parses text into statements.
//!
//! The [`formula`] notation and the [`tree`] notation both produce the same [`Statement`]s, so the
//! later stages handle them alike. Scripts have a pipeline of their own, in [`crate::script`].

mod ast;
pub(crate) mod files;
pub(crate) mod formula;
mod rules;
mod symbols;
pub(crate) mod table;
pub(crate) mod tree;

pub(crate) use ast::{BlockId, Event, Expression, Form, Node, NodeKind, Operator, Statement, Word};
pub(crate) use rules::RuleKind;
pub(crate) use symbols::{Symbol, Symbols};

/// The prefix of the names of helper variables, which trees and events have. Such a variable
/// is left out of the value of its object, and out of every list of variables.
pub(crate) const HIDDEN: &str = "(hidden) ";
