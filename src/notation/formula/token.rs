//! The tokens of the formula notation.

use std::sync::Arc;

use crate::source::Span;

/// A token, as the grammar receives it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Token {
    Number(f64),
    Boolean(bool),
    Text(Arc<str>),
    /// A name, with or without backticks. Its text is read from the source when it is needed.
    Name,
    /// The name of a function with its namespace, as in `A~B~name`.
    Qualified,
    /// The text of a template up to its first hole. A hole is an expression in `{{ }}`.
    TemplateHead(Arc<str>),
    /// The text of a template between two holes.
    TemplateMiddle(Arc<str>),
    /// The text of a template after its last hole.
    TemplateTail(Arc<str>),
    Use,
    /// The `when` of an event. Anywhere else, this word is a name.
    When,
    /// A `=` that defines a name. A `=` that compares is `Equal`.
    Define,
    /// `:=`
    Assign,
    /// A `{` that opens an object or an event. A `{` that opens a list is `OpenCurly`.
    OpenObject,
    Plus,
    Minus,
    Star,
    Slash,
    Percent,
    Caret,
    StarStar,
    Ampersand,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Not,
    And,
    Or,
    /// The keywords of a comprehension. Anywhere else, these words are names.
    For,
    In,
    If,
    DotDot,
    Question,
    Colon,
    Comma,
    Dot,
    OpenRound,
    CloseRound,
    OpenSquare,
    CloseSquare,
    OpenCurly,
    CloseCurly,
}

impl Token {
    /// Returns whether an expression can end with this token.
    pub fn ends_value(&self) -> bool {
        use Token::*;
        matches!(
            self,
            Number(_)
                | Boolean(_)
                | Text(_)
                | Name
                | Qualified
                | TemplateTail(_)
                | CloseRound
                | CloseSquare
                | CloseCurly
        )
    }

    /// Returns whether this token opens a bracket or a hole in a template.
    pub fn opens_bracket(&self) -> bool {
        use Token::*;
        matches!(
            self,
            OpenRound | OpenSquare | OpenCurly | TemplateHead(_) | TemplateMiddle(_)
        )
    }
}

/// A token between the byte offsets of its start and its end, which is the form that LALRPOP takes.
pub(super) type Spanned = (usize, Token, usize);

/// Returns the span of a token.
pub(super) fn span_of(&(start, _, end): &Spanned) -> Span {
    Span::new(start, end)
}
