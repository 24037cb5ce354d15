//! Turns the nodes that the grammar has collected into a statement.
//!
//! The grammar parses the left side of a definition as an expression. This module checks that it is
//! a path, or a path with parameters.

use std::sync::Arc;

use hashbrown::HashSet;

use super::comprehension::too_deep;
use super::{Actions, Parsed};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::notation::ast::{BlockId, Event, Expression, Form, Node, NodeKind, Path, Word};
use crate::notation::{RuleKind, Symbol};
use crate::source::Span;

impl Actions<'_> {
    /// Builds the statement that has just been parsed, and clears the nodes for the next one, even
    /// after an error. If the statement opens an object, `block` becomes the block of that object.
    pub fn finish(&mut self, parsed: Result<Parsed>, block: BlockId) -> Result<Form> {
        self.finish_with(parsed, |actions, parsed| actions.form(parsed, block))
    }

    /// Does what [`finish`](Self::finish) does for a statement at `span` inside an event, and adds
    /// it to that.
    pub fn finish_in(
        &mut self,
        parsed: Result<Parsed>,
        event: &mut Event,
        span: Span,
    ) -> Result<()> {
        self.finish_with(parsed, |actions, parsed| {
            match parsed {
                Parsed::Bare if actions.source.slice(span).eq_ignore_ascii_case("stop") => event.stops = true,
                Parsed::Value { left } => {
                    actions.path(&actions.nodes[..left])?;
                    let value = actions.take_expression(left);
                    event.assignments.push([actions.take_expression(0), value]);
                }
                _ => {
                    let message = "an event holds only assignments with `:=`, and `stop`".into();
                    let hint = "write it as in `when h <= 0 { v := -v }`; for a choice, use `if(...)` in the value";
                    return Err(actions.error(span, message, hint));
                }
            }
            Ok(())
        })
    }

    fn finish_with<T>(
        &mut self,
        parsed: Result<Parsed>,
        build: impl FnOnce(&mut Self, Parsed) -> Result<T>,
    ) -> Result<T> {
        let built = match self.too_deep.take() {
            Some(span) => Err(too_deep().at(self.source.at(span))),
            None => parsed.and_then(|parsed| build(self, parsed)),
        };
        self.nodes.clear();
        self.nestings.clear();
        built
    }

    /// Builds a statement of the kind `parsed` from the nodes.
    fn form(&mut self, parsed: Parsed, opens: BlockId) -> Result<Form> {
        Ok(match parsed {
            Parsed::Bare => Form::Bare(self.take_expression(0)),
            Parsed::Event => Form::Event(Arc::new(Event {
                condition: self.take_expression(0),
                assignments: Vec::new(),
                stops: false,
            })),
            Parsed::Use { file, span } => Form::Use {
                file,
                location: self.source.at(span),
            },
            Parsed::Object => Form::Object {
                path: self.path(&self.nodes)?,
                opens,
                source: Arc::clone(self.source),
            },
            Parsed::Value { left } => Form::Value {
                path: self.path(&self.nodes[..left])?,
                formula: self.take_expression(left),
            },
            Parsed::Formula { left } => self.definition(left)?,
        })
    }

    /// Builds a definition with `=`, whose left side is the first `left` nodes. It defines a
    /// function if that side has the form of a call, and otherwise a variable.
    fn definition(&mut self, left: usize) -> Result<Form> {
        let root = left - 1;
        let span = self.nodes[root].span;
        let (symbol, parameter_count) = match self.nodes[root].kind {
            NodeKind::Call { name, count, .. } => (name, count as usize),
            NodeKind::Method { name, count, .. } => {
                // The first operand is the receiver.
                let parameter_count = count as usize - 1;
                if parameter_count == 1 {
                    self.refuse_misplaced_rule(name, span)?;
                }
                (name, parameter_count)
            }
            _ => {
                return Ok(Form::Formula {
                    path: self.path(&self.nodes[..left])?,
                    formula: self.take_expression(left),
                });
            }
        };
        // The lexer has checked that each parameter is a name, and so a single node.
        let (object, parameters) = self.nodes[..root].split_at(root - parameter_count);
        let mut path = self.path(object)?;
        path.push(Word { symbol, span });
        Ok(Form::Function {
            path,
            parameters: self.parameters(parameters)?,
            body: self.take_expression(left),
            is_local: false,
        })
    }

    /// Refuses `Ball.der(x) = ...`, which would define a function where the rule `der(Ball.x)` was
    /// probably meant. `span` covers the left side.
    fn refuse_misplaced_rule(&self, method: Symbol, span: Span) -> Result<()> {
        let keyword = self.symbols.text(method).to_lowercase();
        if RuleKind::of_keyword(&keyword).is_none() || self.source.slice(span).contains('`') {
            return Ok(());
        }
        let message = format!("the path of a state goes inside `{keyword}( )`");
        let hint =
            format!("write `{keyword}(Ball.x) = ...`; a function of this name needs backticks");
        Err(self.error(span, message, &hint))
    }

    /// Removes all nodes but the first `left`, and returns them as an expression.
    fn take_expression(&mut self, left: usize) -> Arc<Expression> {
        // An expression with no left side is its own target.
        let target_end = if left == 0 { self.nodes.len() } else { left };
        let target = self.nodes[target_end - 1].span;
        let mut nodes: Box<[Node]> = self.nodes.drain(left..).collect();
        // The indices of receivers were counted from the start of the statement.
        for node in &mut nodes {
            if let NodeKind::Method { receiver, .. } = &mut node.kind {
                *receiver -= left as u32;
            }
        }
        Arc::new(Expression {
            nodes,
            source: Arc::clone(self.source),
            target,
            is_from_tree: false,
            alias: None,
        })
    }

    /// Converts `nodes` to a path. Fails unless they are a name followed by members.
    fn path(&self, nodes: &[Node]) -> Result<Path> {
        use NodeKind::{Item, Key, Member, Name};
        let mut path = Path::new();
        for node in nodes {
            let symbol = match node.kind {
                Name(symbol) if path.is_empty() => symbol,
                Member(symbol) | Key(symbol) | Item(symbol) if !path.is_empty() => symbol,
                _ => return Err(self.not_a_path(nodes[nodes.len() - 1].span)),
            };
            path.push(Word {
                symbol,
                span: node.span,
            });
        }
        Ok(path)
    }

    /// Returns the error for a left side at `span` that is not a path.
    fn not_a_path(&self, span: Span) -> Error {
        let text = excerpt(self.source.slice(span));
        let hint = "the left side is a name or a property, as `x` or `Line.Start`; a function is \
                    defined with `=`";
        self.error(span, format!("`{text}` cannot be given a value"), hint)
    }

    /// Converts `nodes` to the parameters of a function. Fails if a name is repeated.
    fn parameters(&self, nodes: &[Node]) -> Result<Arc<[Symbol]>> {
        let mut seen = HashSet::new();
        let parameter = |node: &Node| match node.kind {
            NodeKind::Name(name) if seen.insert(name) => Ok(name),
            _ => {
                let name = excerpt(self.source.slice(node.span));
                let message = format!("the parameter `{name}` stands twice");
                Err(self.error(node.span, message, "give each parameter a name of its own"))
            }
        };
        nodes.iter().map(parameter).collect()
    }

    /// Returns a syntax error at `span`.
    fn error(&self, span: Span, message: String, hint: &str) -> Error {
        Error::new(ErrorKind::Syntax, message)
            .with_hint(hint)
            .at(self.source.at(span))
    }
}
