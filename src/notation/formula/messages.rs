//! Syntax errors, explained for someone who writes formulas and does not know the grammar.
//!
//! The errors about brackets and stray characters are shared with the other notations.

use std::convert::Infallible;
use std::sync::Arc;

use lalrpop_util::ParseError;

use super::foreign;
use super::token::{Spanned, Token, span_of};
use crate::error::{Error, ErrorKind, excerpt};
use crate::source::{Source, Span};
use crate::value::Unit;

/// Returns a syntax error at `span`.
fn error(
    source: &Arc<Source>,
    span: Span,
    message: impl Into<String>,
    hint: impl Into<String>,
) -> Error {
    Error::new(ErrorKind::Syntax, message)
        .with_hint(hint)
        .at(source.at(span))
}

/// An opening bracket in the source.
struct Bracket {
    open: &'static str,
    /// The bracket that would close it.
    close: &'static str,
    span: Span,
}

impl Bracket {
    /// Returns the bracket that the token at `span` opens.
    fn opened_by(source: &Source, mut span: Span) -> Self {
        let (open, close) = match source.slice(span) {
            "${" => ("${", "}"),
            "(" => ("(", ")"),
            "[" => ("[", "]"),
            "{" => ("{", "}"),
            _ => {
                // The token is a part of a template, and its last two bytes open a hole.
                span.start = span.end - 2;
                ("{{", "}}")
            }
        };
        Self { open, close, span }
    }
}

/// Returns the error for the bracket at `opener`, which is never closed.
pub(crate) fn unclosed(source: &Arc<Source>, opener: Span) -> Error {
    /// The number of characters after the bracket that are searched for a `;`.
    const LOOKAHEAD: usize = 200;

    let Bracket { open, close, span } = Bracket::opened_by(source, opener);
    let message = format!("this `{open}` is never closed");
    let hint = format!("add the `{close}` that belongs to it");
    let error = error(source, span, message, hint);

    // Spreadsheets in many countries separate arguments with semicolons, so look for a `;` and then
    // the closing bracket on the same line.
    let following = source.text[span.end as usize..].chars().take(LOOKAHEAD);
    let mut line = following.take_while(|c| !matches!(c, '\n' | '\r'));
    if line.any(|c| c == ';') && line.any(|c| close.starts_with(c)) {
        return error.with_hint(
            "if that comes after a `;`, which ends the statement, separate the arguments with `,`",
        );
    }
    error
}

/// Returns the error for the closing bracket at the offset `closer`, which does not match the
/// innermost open bracket. `opener` is that bracket, or `None` if none is open.
pub(crate) fn mismatched(source: &Arc<Source>, opener: Option<Span>, closer: usize) -> Error {
    let span = Span::new(closer, closer + 1);
    let found = source.slice(span);
    let Some(opener) = opener else {
        let message = format!("this `{found}` closes nothing");
        let hint = "remove it, or add the bracket that opens it";
        return error(source, span, message, hint);
    };
    let bracket = Bracket::opened_by(source, opener);
    let opened_at = source.at(bracket.span);
    let message = format!("expected `{}`, but found `{found}`", bracket.close);
    let hint = format!("the `{}` at {opened_at} is still open", bracket.open);
    error(source, span, message, hint)
}

/// Returns the error for the character at `start`, which begins no token.
pub(crate) fn stray_character(source: &Arc<Source>, start: usize) -> Error {
    let found = source.text[start..].chars().next().unwrap_or(' ');
    let shown = if found.is_control() {
        found.escape_unicode().to_string()
    } else {
        found.to_string()
    };
    Error::new(ErrorKind::Syntax, format!("`{shown}` has no meaning here"))
        .at(source.at(Span::new(start, start + found.len_utf8())))
}

/// Returns the error of [`stray_character`], with a hint on what to write in a formula instead.
pub(super) fn stray_in_formula(source: &Arc<Source>, start: usize) -> Error {
    let found = source.text[start..].chars().next().unwrap_or(' ');
    let before = source.text[..start].trim_end();
    let hint = match found {
        '|' => "write `or` or `||` to join conditions, and `abs(x)` for an absolute value",
        '~' if source.text[start..].starts_with("~=") => "write `!=` for \"not equal\"",
        '~' if !before.ends_with(char::is_alphanumeric) => "write `not` for the opposite",
        '~' => "`~` joins a namespace and a function with no spaces, as in `MY~OWN~f(x)`",
        '–' | '—' => "this is a dash; write `-` for a minus",
        '²' | '³' => "write a power with `^`, as in `x^2`",
        '·' | '⋅' | '∗' => "write `*` to multiply",
        '√' => "write `sqrt(x)`",
        '°' => "write `rad(30)` for 30 degrees",
        '‘' | '’' => "write text in straight quotes, as \"text\" or 'text'",
        '\\' => "a statement goes on by itself inside brackets and after an operator",
        '\0' | '\u{fffd}' => "this does not look like a text file",
        _ => "text goes in quotes, and a name with unusual characters in backticks",
    };
    stray_character(source, start).with_hint(hint)
}

/// Returns an error that explains why the grammar refused the statement made of `tokens`. The lexer
/// has already checked that its brackets match.
pub(super) fn explain(
    fault: ParseError<usize, Token, Infallible>,
    tokens: &[Spanned],
    source: &Arc<Source>,
) -> Error {
    let index = match fault {
        ParseError::UnrecognizedToken { token, .. } | ParseError::ExtraToken { token } => {
            let (refused_start, ..) = token;
            tokens.partition_point(|&(start, ..)| start < refused_start)
        }
        _ => tokens.len(),
    };
    let before = tokens[..index].last();
    let found = tokens.get(index);
    let foreign_hint = foreign::hint(tokens, index, source);
    if let Some(error) = unfinished_clause(tokens, index, source) {
        return error;
    }
    if let [first @ (_, Token::Name, _), _, ..] = tokens
        && index == 1
        && source.slice(span_of(first)).eq_ignore_ascii_case("when")
    {
        let hint =
            "write it as in `when h <= 0 { v := -v }`, with the `{` on the line of the condition";
        return error(
            source,
            span_of(first),
            "this event has no block in braces",
            hint,
        );
    }
    match before {
        Some(name @ (_, Token::Qualified, _)) => {
            let message = format!("`{}` needs its arguments in brackets", quote(source, name));
            let hint =
                "only functions have namespaces; an object's property is written `Object.Name`";
            error(source, span_of(name), message, hint)
        }
        Some(dot @ (_, Token::Dot, _)) => {
            let message = "expected the name of a member after `.`";
            let hint = foreign_hint.unwrap_or_else(|| "write it as in `p.X`".into());
            error(source, span_of(dot), message, hint)
        }
        _ => {
            let Explanation { message, hint } = unexpected(source, before, found);
            let span = found.or(before).map(span_of).unwrap_or_default();
            error(source, span, message, foreign_hint.unwrap_or(hint))
        }
    }
}

/// Returns the error for the token at `index`, if it breaks the `for name in list` of a
/// comprehension or follows that with a comma.
fn unfinished_clause(tokens: &[Spanned], index: usize, source: &Arc<Source>) -> Option<Error> {
    use Token::*;
    let found = span_of(tokens.get(index)?);
    let hint = "write a comprehension as `{f(i) for i in list}`";
    let message = match &tokens[..index] {
        [.., (_, For, _)] => "expected a name after `for`",
        [.., (_, For, _), _] => "expected `in` after the name",
        before if tokens[index].1 == Comma && is_in_comprehension(before) => {
            "a comprehension beside other items needs braces of its own"
        }
        _ => return None,
    };
    Some(error(source, found, message, hint))
}

/// Says whether the innermost bracket that is open after `tokens` holds a `for`.
fn is_in_comprehension(tokens: &[Spanned]) -> bool {
    let mut closed = 0;
    for (_, token, _) in tokens.iter().rev() {
        match token {
            Token::For if closed == 0 => return true,
            Token::CloseRound | Token::CloseSquare | Token::CloseCurly => closed += 1,
            _ if token.opens_bracket() && closed == 0 => return false,
            _ if token.opens_bracket() => closed -= 1,
            _ => {}
        }
    }
    false
}

/// Returns the text of a token, shortened to fit in a message.
fn quote(source: &Source, token: &Spanned) -> String {
    excerpt(source.slice(span_of(token)))
}

/// The words of a syntax error, without its location.
struct Explanation {
    message: String,
    hint: String,
}

impl Explanation {
    fn new(message: impl Into<String>, hint: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            hint: hint.into(),
        }
    }

    /// Explains a `?` whose `:` never comes.
    fn unfinished_choice() -> Self {
        Self::new(
            "this choice has no `:`",
            "write a choice as `condition ? a : b`",
        )
    }
}

/// Explains why the token `found` cannot follow the token `before`. `None` stands for the start or
/// the end of the statement.
fn unexpected(source: &Source, before: Option<&Spanned>, found: Option<&Spanned>) -> Explanation {
    let found_text = found.map(|found| quote(source, found)).unwrap_or_default();
    let Some(before) = before else {
        return Explanation::new(
            format!("a statement cannot start with `{found_text}`"),
            "to go on from the line before, end that line with the operator",
        );
    };
    let before_text = quote(source, before);
    let (_, before, _) = before;
    match found {
        Some((_, found, _)) if before.ends_value() => {
            after_value(before, &before_text, found, &found_text)
        }
        Some((_, found, _)) => Explanation::new(
            format!("expected a value after `{before_text}`, but found `{found_text}`"),
            missing_value_hint(before, found),
        ),
        // The brackets match and the last value is complete, so only a `:` can be missing.
        None if before.ends_value() => Explanation::unfinished_choice(),
        None => Explanation::new(
            format!("expected a value after `{before_text}`"),
            "complete the formula, or remove the operator",
        ),
    }
}

/// Returns the hint for a token `found` that stands where a value should follow `before`.
fn missing_value_hint(before: &Token, found: &Token) -> &'static str {
    match (before, found) {
        (_, Token::Not) => "put the `not` and its condition in brackets",
        (Token::Define | Token::Equal, Token::Less | Token::Greater) => "write `<=` or `>=`",
        (Token::Percent, _) => {
            "`%` is the remainder of a division; write a percentage as `5 / 100`"
        }
        (_, Token::Define | Token::Equal) => {
            "to change a value, write `x := x + 1`; to compare, `==`"
        }
        _ => "add the value that is missing, or remove what is too much",
    }
}

/// Explains why `found` cannot follow `before`, which ends a complete value.
fn after_value(before: &Token, before_text: &str, found: &Token, found_text: &str) -> Explanation {
    use Token::*;
    match found {
        Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual => Explanation::new(
            "comparisons do not chain",
            "join them with `and`, as in `a < b and b < c`; a statement defines one name",
        ),
        DotDot => Explanation::new(
            "ranges do not chain",
            "for another step, write `start + step * (0..n)` or `linspace(start, end, count)`",
        ),
        For => Explanation::new(
            "this `for` needs braces around its comprehension",
            "each `for` has braces of its own, as in `{{i * j for j in js} for i in is}`; only a call's \
             one argument needs none",
        ),
        If => Explanation::new(
            "a comprehension has one condition",
            "join conditions with `and`",
        ),
        Comma => Explanation::new(
            "this comma separates nothing",
            "decimals take a point, as `2.5`; a vector is `[x, y]`; an item of a grid is `g[i][j]`; `;` \
             ends a statement",
        ),
        Assign => Explanation::new(
            "`:=` can only follow the name that starts a statement",
            "write `name := value` on a line of its own",
        ),
        Colon => Explanation::new(
            "this `:` has no `?` before it",
            "write a choice as `condition ? a : b`, and a definition as `name = value`",
        ),
        CloseRound | CloseSquare | CloseCurly | TemplateMiddle(_) | TemplateTail(_) => {
            Explanation::unfinished_choice()
        }
        Not => Explanation::new(
            format!("`{found_text}` cannot follow a value"),
            "write `!=` for \"not equal\", and `factorial(n)` for a factorial",
        ),
        _ => Explanation::new(
            format!("expected an operator between `{before_text}` and `{found_text}`"),
            missing_operator_hint(before, before_text, found, found_text),
        ),
    }
}

/// Returns the hint for two values that follow each other with no operator between them.
fn missing_operator_hint(left: &Token, left_text: &str, right: &Token, right_text: &str) -> String {
    use Token::*;
    let is_text = |token: &Token| matches!(token, Text(_) | TemplateHead(_) | TemplateTail(_));
    match (left, right) {
        _ if is_text(left) || is_text(right) => "join text with `&`".into(),
        (Name, Name) if right_text == "in" => {
            format!("to look for an item, write `any(item == {left_text} for item in list)`")
        }
        (Number(_), Name) if Unit::from_suffix(right_text).is_some() => {
            format!("a unit touches its number: `{left_text}{right_text}`")
        }
        (Number(_), Number(_)) => {
            "a number has one point and no spaces, as `1_000.5`; to multiply, write `*`".into()
        }
        (Name, Name | Number(_)) => format!(
            "to multiply, write `{left_text} * {right_text}`, and to call a function, \
             `{left_text}({right_text})`; a name with spaces goes in backticks"
        ),
        (_, OpenCurly) => "an object starts a statement, as in `Dial { Radius = 5 }`".into(),
        (CloseRound | CloseSquare, _) | (_, OpenRound) => {
            "there is no implicit multiplication: put `*` between them; a power of a function is \
             `f(x)^2`"
                .into()
        }
        _ => format!("there is no implicit multiplication: write `{left_text} * {right_text}`"),
    }
}
