//! The actions of the grammar, which build the nodes of a statement as its rules are reduced.
//!
//! An LR parser reduces operands before their operator, which is the postfix order of an
//! expression. So most actions only append a node. Their `start` and `end` are the byte offsets of
//! the text of that node, including its operands.

mod comprehension;
mod statement;

use std::borrow::Cow;
use std::sync::Arc;

use crate::error::Warning;
use crate::notation::ast::{Node, NodeKind, Operator};
use crate::notation::{RuleKind, Symbol, Symbols};
use crate::options::Precedence;
use crate::source::{Source, Span};

/// The kind of statement that the grammar has recognised. Its nodes are in [`Actions`].
pub(crate) enum Parsed {
    /// An expression that stands alone.
    Bare,
    /// `target = expression`, where the first `left` nodes are the target.
    Formula { left: usize },
    /// `target := expression`, where the first `left` nodes are the target.
    Value { left: usize },
    /// `path {`
    Object,
    /// `when condition {`
    Event,
    /// `use "file"`
    Use { file: Arc<str>, span: Span },
}

/// A run of `+` and `-` before a value.
#[derive(Clone, Copy)]
pub(crate) struct Signs {
    /// The byte offset of the first sign.
    pub start: usize,
    /// Whether the number of `-` signs is odd.
    pub negative: bool,
}

/// Collects the nodes of the statement that is being parsed.
pub(crate) struct Actions<'a> {
    source: &'a Arc<Source>,
    symbols: &'a mut Symbols,
    /// The rule for `-x^2`. If none was chosen, the sign is taken first and there is a warning.
    precedence: Option<Precedence>,
    nodes: Vec<Node>,
    nestings: Vec<comprehension::Nesting>,
    /// The first comprehension of the statement that nests too deeply.
    too_deep: Option<Span>,
    pub warnings: Vec<Warning>,
}

impl<'a> Actions<'a> {
    pub fn new(
        source: &'a Arc<Source>,
        symbols: &'a mut Symbols,
        precedence: Option<Precedence>,
    ) -> Self {
        Self {
            source,
            symbols,
            precedence,
            nodes: Vec::with_capacity(32),
            nestings: Vec::new(),
            too_deep: None,
            warnings: Vec::new(),
        }
    }

    /// Returns the number of nodes that the statement has so far.
    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    /// Appends a node.
    pub fn push(&mut self, kind: NodeKind, start: usize, end: usize) {
        self.nodes.push(Node {
            kind,
            span: Span::new(start, end),
        });
    }

    /// Appends an operator, whose operands are the last `count` subtrees.
    pub fn operator(&mut self, operator: Operator, count: u32, start: usize, end: usize) {
        self.push(NodeKind::Operator { operator, count }, start, end);
    }

    /// Appends a text literal.
    pub fn text(&mut self, text: Arc<str>, start: usize, end: usize) {
        self.push(NodeKind::Text(Box::new(text)), start, end);
    }

    /// Appends the name at `span`.
    pub fn name(&mut self, span: Span) {
        let kind = NodeKind::Name(self.intern(span));
        self.nodes.push(Node { kind, span });
    }

    /// Appends a call with `count` arguments. Two forms only look like calls: a rule such as
    /// `der(x)`, and `IMP~CORE~outer(n)`, which is how [`NodeKind::Outer`] is printed.
    pub fn call(&mut self, name: Span, count: u32, end: usize) {
        let written = self.source.slice(name);
        let folded = self.symbols.intern_folded(&unquote(written));
        let span = Span::new(name.start as usize, end);
        if count == 1 {
            let is_rule_keyword = !written.starts_with('`')
                && RuleKind::of_keyword(self.symbols.text(folded)).is_some();
            if is_rule_keyword && self.turn_path_into_rule(folded, span) {
                return;
            }
            if self.symbols.text(folded) == "imp~core~outer"
                && let Some(argument) = self.nodes.last_mut()
                && let NodeKind::Number(levels) = argument.kind
            {
                argument.kind = NodeKind::Outer(levels as u32);
                argument.span = span;
                return;
            }
        }
        let name = self.intern(name);
        let kind = NodeKind::Call {
            name,
            folded,
            count,
        };
        self.nodes.push(Node { kind, span });
    }

    /// Turns the path in the last nodes into the path of its rule, so that `A.x` becomes the member
    /// `der(x)` of `A`. Returns false, and changes nothing, if those nodes are not a path.
    fn turn_path_into_rule(&mut self, keyword: Symbol, span: Span) -> bool {
        use NodeKind::{Item, Key, Member, Name};
        let mut kinds = self.nodes.iter().map(|node| &node.kind);
        let root = kinds.rfind(|kind| !matches!(kind, Member(_) | Key(_) | Item(_)));
        if !matches!(root, Some(Name(_))) {
            return false;
        }
        let Some(last) = self.nodes.last_mut() else {
            return false;
        };
        let (Name(state) | Member(state) | Key(state)) = last.kind else {
            return false;
        };
        let keyword = self.symbols.text(keyword);
        let rule = format!("{keyword}({})", self.symbols.text(state));
        let rule = self.symbols.intern(&rule);
        last.kind = match last.kind {
            Name(_) => Name(rule),
            _ => Member(rule),
        };
        last.span = span;
        true
    }

    /// Appends the step `.name`.
    pub fn member(&mut self, name: Span, start: usize, end: usize) {
        let kind = NodeKind::Member(self.intern(name));
        self.push(kind, start, end);
    }

    /// Appends a method call with `count` arguments. `receiver` is the index of the last node
    /// before the point.
    pub fn method(&mut self, receiver: usize, name: Span, count: u32, start: usize, end: usize) {
        // Name resolution looks up the lower-case name among the functions of the receiver. It
        // cannot intern names itself, so that is done here.
        self.symbols
            .intern_folded(&unquote(self.source.slice(name)));
        let kind = NodeKind::Method {
            name: self.intern(name),
            receiver: receiver as u32,
            count: count + 1,
        };
        self.push(kind, start, end);
    }

    /// Appends `a[...]`, whose `[` is at the offset `open`. A lone name, whole number or text in
    /// the brackets may stand for a member, and then becomes part of the new node.
    pub fn index(&mut self, open: usize, start: usize, end: usize) {
        let last = &self.nodes[self.nodes.len() - 1];
        // Round brackets, as in `a[(i)]`, ask for an index. They leave no node, so look at the
        // text.
        let bracketed = self.source.text[open + 1..].trim_start().starts_with('(');
        let kind = match &last.kind {
            NodeKind::Name(name) if !bracketed => NodeKind::Key(*name),
            &NodeKind::Number(number @ 1.0..1e9) if number.fract() == 0.0 && !bracketed => {
                NodeKind::Item(self.symbols.intern(&number.to_string()))
            }
            NodeKind::Text(text) if !text.is_empty() && !text.contains(['\n', '\r']) => {
                NodeKind::Member(self.symbols.intern(text))
            }
            _ => return self.operator(Operator::Index, 2, start, end),
        };
        self.nodes.pop();
        self.push(kind, start, end);
    }

    /// Appends the one operator that a run of signs amounts to.
    pub fn signs(&mut self, signs: Signs, end: usize) {
        let operator = if signs.negative {
            Operator::Negate
        } else {
            Operator::Plus
        };
        self.operator(operator, 1, signs.start, end);
    }

    /// Applies the signs of `-x^y` to the base, unless the precedence rule puts the power first.
    /// The grammar calls this before it reads the exponent.
    pub fn signed_base(&mut self, signs: Signs, end: usize) {
        if self.precedence != Some(Precedence::Math) {
            self.signs(signs, end);
        }
    }

    /// Appends the power in `-x^y`, and then the signs if [`Self::signed_base`] has not applied
    /// them. `base` is the offset at which `x` starts.
    pub fn signed_power(&mut self, signs: Signs, base: usize, end: usize) {
        if self.precedence == Some(Precedence::Math) {
            self.operator(Operator::Power, 2, base, end);
            return self.signs(signs, end);
        }
        self.operator(Operator::Power, 2, signs.start, end);
        if self.precedence.is_none() && signs.negative {
            self.warn_of_sign(Span::new(signs.start, end), &self.source.text[base..end]);
        }
    }

    /// Warns that the sign in `-x^y` is taken before the power. `power` is the text after the sign.
    fn warn_of_sign(&mut self, span: Span, power: &str) {
        const MAX_QUOTED_BYTES: usize = 40;
        // The message shows `x^y` in place of a power that is long or nested.
        let is_simple = power.len() <= MAX_QUOTED_BYTES
            && power.matches('^').count() == 1
            && !power.contains(['\n', '\r']);
        let (base, exponent) = match power.split_once('^') {
            Some((base, exponent)) if is_simple => (base.trim(), exponent.trim()),
            _ => ("x", "y"),
        };
        let message = format!(
            "the sign is taken before the power here: this is `(-{base})^{exponent}`, not \
             `-({base}^{exponent})`"
        );
        let hint = "write the one that you mean, or choose a rule with a first line \
                    `#! precedence: math` or `#! precedence: sign`";
        let warning = Warning::new(message, hint.into(), self.source.at(span));
        self.warnings.push(warning);
    }

    /// Interns the name that is written at the span `name`.
    fn intern(&mut self, name: Span) -> Symbol {
        self.symbols.intern(&unquote(self.source.slice(name)))
    }
}

/// Returns the name that a token spells, without any backticks around it.
fn unquote(name: &str) -> Cow<'_, str> {
    let inner = name
        .strip_prefix('`')
        .and_then(|name| name.strip_suffix('`'));
    match inner {
        Some(inner) => inner.replace("``", "`").into(),
        None => name.into(),
    }
}
