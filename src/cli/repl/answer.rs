//! Gives the last value that the prompt has printed the name `ans`.
//!
//! It is no variable, since a formula would then follow each later answer. Its value is written
//! into an entry, and only where the name would otherwise be an error. So a variable of that name,
//! or a formula that waits for one, keeps its meaning.

use std::sync::Arc;

use crate::cli::Outcome;
use crate::cli::output::report;
use crate::error::Warning;
use crate::model::Model;
use crate::notation::{Expression, Form, NodeKind, Statement, Symbol};
use crate::source::{Source, Span};
use crate::value::Value;

const NAME: &str = "ans";

#[derive(Default)]
pub(super) struct Answer(pub Option<Value>);

impl Answer {
    /// Returns the text of an entry, with the value in place of its name.
    pub fn put_into(&self, source: Arc<Source>, model: &mut Model) -> Outcome<Arc<Source>> {
        let is_free = source.text.contains(NAME) && matches!(model.lookup(NAME), Ok(None));
        let Some(value) = self.0.as_ref().filter(|_| is_free) else {
            return Ok(source);
        };
        let mut scratch = Model::with_options(model.options().clone());
        let (statements, _) = scratch.load_what_parses(&source);
        let name = scratch.symbols().find(NAME);
        let Some(name) = name.filter(|&name| !statements.iter().any(|own| defines(own, name)))
        else {
            return Ok(source);
        };

        let mut text = source.text.to_string();
        for statement in statements.iter().rev() {
            match &statement.form {
                Form::Bare(formula) | Form::Value { formula, .. } => {
                    for span in uses(formula, name, &source).into_iter().rev() {
                        text.replace_range(span.range(), &format!("({value:?})"));
                    }
                }
                Form::Formula { formula, .. }
                    if let [span, ..] = uses(formula, name, &source)[..] =>
                {
                    let message = "in a formula, `ans` is a variable that has yet to be defined";
                    let hint = "to store the last answer, write `:=` in place of `=`";
                    report(&Warning::new(message.into(), hint.into(), source.at(span)));
                }
                _ => {}
            }
        }
        Ok(model.admit("<prompt>", &text)?)
    }
}

fn defines(statement: &Statement, name: Symbol) -> bool {
    let (Form::Formula { path, .. } | Form::Value { path, .. } | Form::Object { path, .. }) =
        &statement.form
    else {
        return false;
    };
    path.iter().any(|word| word.symbol == name)
}

/// Returns the places in `source` where an expression reads the variable `name`, in order.
fn uses(expression: &Expression, name: Symbol, source: &Arc<Source>) -> Vec<Span> {
    let nodes = expression.nodes.iter();
    let is_bound = nodes
        .clone()
        .any(|node| matches!(node.kind, NodeKind::Each(own) if own == name));
    if is_bound || !Arc::ptr_eq(&expression.source, source) {
        return Vec::new();
    }
    let reads = nodes.filter(|node| matches!(node.kind, NodeKind::Name(own) if own == name));
    let mut spans: Vec<Span> = reads.map(|node| node.span).collect();
    spans.sort_by_key(|span| span.range().start);
    spans
}
