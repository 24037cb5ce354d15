//! The syntax tree. An expression stores its nodes in postfix order, with the operands before their
//! operator, so a pass over it is a loop with a stack.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Symbol;
use crate::source::{Location, Source, Span};
use crate::value::Value;

/// An operation that has a syntax of its own, unlike a function that is called by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Negate,
    /// The unary `+`.
    Plus,
    Power,
    Multiply,
    Divide,
    Remainder,
    Add,
    Subtract,
    /// `a..b`
    Range,
    /// `a & b & c`, which joins any number of operands as text.
    Join,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Not,
    And,
    Or,
    /// `condition ? a : b`
    Conditional,
    /// `a[i]`
    Index,
    /// `[x, y]` or `[x, y, z]`, which makes a vector or a point.
    Coordinates,
    /// `{a, b, c}`
    List,
}

impl Operator {
    /// Returns how the operator is written, which is also its name in the table of built-ins.
    pub fn spelling(self) -> &'static str {
        match self {
            Self::Negate | Self::Subtract => "-",
            Self::Plus | Self::Add => "+",
            Self::Power => "^",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::Range => "..",
            Self::Join => "&",
            Self::Equal => "==",
            Self::NotEqual => "!=",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
            Self::Not => "not",
            Self::And => "and",
            Self::Or => "or",
            Self::Conditional => "? :",
            Self::Index => "a[i]",
            Self::Coordinates => "[ ]",
            Self::List => "{ }",
        }
    }
}

/// The meaning of a node. Its operands are the subtrees that come directly before it.
#[derive(Clone, Debug)]
pub(crate) enum NodeKind {
    Number(f64),
    Boolean(bool),
    /// A text literal. It is boxed to keep nodes small.
    Text(Box<Arc<str>>),
    Name(Symbol),
    /// The object that lies this many levels outside the object of the formula. The tree notation
    /// starts paths with it.
    Outer(u32),
    /// `a.name`, or `a["name"]`.
    Member(Symbol),
    /// `a[name]`, which is a member of `a` unless `a` turns out to be a list.
    Key(Symbol),
    /// `a[2]`, with the number interned as a name. It is a member if `a` is an object with a member
    /// of that name, and otherwise an index.
    Item(Symbol),
    /// A call of a function with `count` arguments.
    Call {
        /// The name as it was written.
        name: Symbol,
        /// The name in lower case, by which the function is looked up.
        folded: Symbol,
        count: u32,
    },
    /// `receiver.name(arguments)`
    Method {
        name: Symbol,
        /// The index of the last node of the receiver.
        receiver: u32,
        /// The number of operands, of which the receiver is the first.
        count: u32,
    },
    /// An operator with `count` operands.
    Operator {
        operator: Operator,
        count: u32,
    },
    /// The `for name in list` of a comprehension, with the list as its operand. The name is visible
    /// from here to the end of the comprehension.
    Each(Symbol),
    /// `{item for name in list if condition}`. Its operands are in the order of their evaluation:
    /// the [`Each`](Self::Each), then the condition if there is one, and then the item.
    Comprehension {
        has_condition: bool,
    },
}

impl NodeKind {
    /// Returns the number of operands that a node of this kind has.
    pub fn operand_count(&self) -> usize {
        match *self {
            Self::Number(_) | Self::Boolean(_) | Self::Text(_) | Self::Name(_) | Self::Outer(_) => {
                0
            }
            Self::Member(_) | Self::Key(_) | Self::Item(_) | Self::Each(_) => 1,
            Self::Comprehension { has_condition } => 2 + usize::from(has_condition),
            Self::Call { count, .. }
            | Self::Method { count, .. }
            | Self::Operator { count, .. } => count as usize,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub kind: NodeKind,
    /// The text of the node, including that of its operands.
    pub span: Span,
}

/// A parsed expression, with the source that its spans point into.
#[derive(Debug)]
pub(crate) struct Expression {
    /// The nodes in postfix order. There is at least one, and the last is the root.
    pub nodes: Box<[Node]>,
    pub source: Arc<Source>,
    /// The left side of the definition, if this expression is the right side of one. Otherwise this
    /// is the span of the expression itself.
    pub target: Span,
    /// Whether the expression was generated from the tree notation.
    pub is_from_tree: bool,
    /// The path of the object that this expression points to, if it is a pointer in a tree. A
    /// longer path that goes through the pointer continues from that object.
    pub alias: Option<Arc<Expression>>,
}

impl Expression {
    /// Returns the location of the whole expression.
    pub fn location(&self) -> Location {
        self.source.at(self.nodes[self.nodes.len() - 1].span)
    }

    /// Returns the location of [`Self::target`].
    pub fn target_location(&self) -> Location {
        self.source.at(self.target)
    }
}

/// A name, with the place where it is written.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Word {
    pub symbol: Symbol,
    pub span: Span,
}

/// The names on the left side of a definition, as in `a`, `a.b` or `a[b]`. There is at least one.
pub(crate) type Path = SmallVec<[Word; 1]>;

/// Identifies a `Name { ... }` block among all those that are loaded together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockId(pub u32);

/// A parsed statement. Blocks do not nest their statements; instead, each statement names its
/// block.
#[derive(Clone)]
pub(crate) struct Statement {
    /// The block that contains the statement, or `None` at the top level.
    pub block: Option<BlockId>,
    pub form: Form,
}

/// The kinds of statement.
#[derive(Clone)]
pub(crate) enum Form {
    /// `path = formula` defines a variable that follows what its formula reads.
    Formula {
        path: Path,
        formula: Arc<Expression>,
    },
    /// `path := formula` evaluates the formula once, and stores the result.
    Value {
        path: Path,
        formula: Arc<Expression>,
    },
    /// `path(parameters) = body` defines a function.
    Function {
        path: Path,
        parameters: Arc<[Symbol]>,
        body: Arc<Expression>,
        /// Whether formulas outside its own object need a path to call the function.
        is_local: bool,
    },
    /// `path {` defines an object, and opens a block for its members.
    Object {
        path: Path,
        /// The block that the statements inside the braces belong to.
        opens: BlockId,
        source: Arc<Source>,
    },
    /// `when condition { ... }` defines an event.
    Event(Arc<Event>),
    /// `use "file"` loads another file.
    Use { file: Arc<str>, location: Location },
    /// A column of a table, which the loader puts in place of the `use` that names its file. The
    /// path has the names of the table and of the column.
    Column {
        path: [Symbol; 2],
        values: Value,
        location: Location,
    },
    /// A compiled script, which the loader puts in place of the `use` that names it. Its type is
    /// erased because scripts are a later stage, which only the model knows.
    Script {
        path: Arc<str>,
        script: Arc<dyn std::any::Any + Send + Sync>,
        location: Location,
    },
    /// An expression that stands alone, and whose value is a result.
    Bare(Arc<Expression>),
}

/// The parts of `when condition { target := value; stop }`.
#[derive(Clone)]
pub(crate) struct Event {
    pub condition: Arc<Expression>,
    /// The target and the value of each assignment.
    pub assignments: Vec<[Arc<Expression>; 2]>,
    pub stops: bool,
}
