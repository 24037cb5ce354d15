//! Cuts formula text into the tokens of one statement at a time.
//!
//! Four things depend on context, and are settled here so that the grammar stays LALR(1): whether
//! a line break ends the statement, whether `=` defines or compares, whether `{` opens an object
//! or a list, and whether `for`, `in` and `if` are keywords or names.

use std::sync::Arc;

use logos::Logos;

use super::lexeme::{Lexeme, keyword};
use super::messages;
use super::token::{Spanned, Token, span_of};
use crate::builtins::{self, Notation};
use crate::error::{Error, Result};
use crate::notation::RuleKind;
use crate::source::{Source, Span};
use crate::value::literals::{self, Flaw, Read};
use crate::value::{Ty, Unit};

/// The reason why a statement ended.
pub(super) enum Stop {
    /// A `;` or a line break.
    Separator,
    /// The `{` that opens an object.
    Open(Span),
    /// The `}` that closes an object.
    Close,
    /// The end of the text.
    End,
}

/// The kinds of statement that start with a head, which names what they define.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Head {
    /// `head = formula`
    Definition,
    /// `head {`
    Object,
}

/// Reads a source text, and holds the tokens of the current statement.
pub(super) struct Lexer<'a> {
    source: &'a Arc<Source>,
    inner: logos::Lexer<'a, Lexeme>,
    /// The unit to which a length such as `2cm` is converted.
    base_unit: Unit,
    tokens: Vec<Spanned>,
    /// The indices in `tokens` of the brackets and template holes that are still open.
    brackets: Vec<usize>,
    /// The open brackets that hold a `for`, as in `brackets`.
    comprehensions: Vec<usize>,
    /// Whether the statement has had a `=`, a `:=` or a `{`. Only the first of these can end its
    /// head.
    past_head: bool,
    /// Whether the text has ended inside a comment or a template.
    pub is_cut_off: bool,
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a Arc<Source>, base_unit: Unit) -> Self {
        let inner = Lexeme::lexer(&source.text);
        Self {
            source,
            inner,
            base_unit,
            tokens: Vec::with_capacity(32),
            brackets: Vec::new(),
            comprehensions: Vec::new(),
            past_head: false,
            is_cut_off: false,
        }
    }

    /// Returns the tokens of the statement that was read last.
    pub fn tokens(&self) -> &[Spanned] {
        &self.tokens
    }

    /// Reads the tokens of the next statement. Returns why it ended, and its first error if it has
    /// one. After an error it still reads to the end, so that the next statement starts cleanly.
    pub fn next_statement(&mut self, in_object: bool) -> (Stop, Option<Error>) {
        self.tokens.clear();
        self.brackets.clear();
        self.comprehensions.clear();
        self.past_head = false;
        let mut fault = None;
        let stop = loop {
            match self.advance(in_object, fault.is_some()) {
                Ok(None) => {}
                Ok(Some(stop)) => break stop,
                Err(error) => fault = fault.or(Some(error)),
            }
        };
        if fault.is_none()
            && let Some(&opener) = self.brackets.last()
        {
            fault = Some(messages::unclosed(
                self.source,
                span_of(&self.tokens[opener]),
            ));
        }
        (stop, fault)
    }

    /// Reads one lexeme, and adds its token if it has one. Returns a [`Stop`] if it ends the
    /// statement. `failed` says that the statement has had an error, after which any line break
    /// ends it.
    fn advance(&mut self, in_object: bool, failed: bool) -> Result<Option<Stop>> {
        let Some(lexeme) = self.inner.next() else {
            return Ok(Some(Stop::End));
        };
        let start = self.inner.span().start;
        let token = match lexeme.map_err(|()| messages::stray_in_formula(self.source, start))? {
            Lexeme::Semicolon => return Ok(Some(Stop::Separator)),
            Lexeme::LineBreak => {
                // A statement continues on the next line inside brackets and after an operator.
                let is_complete = self.brackets.is_empty()
                    && self
                        .tokens
                        .last()
                        .is_none_or(|(_, last, _)| last.ends_value());
                return Ok((is_complete || failed).then_some(Stop::Separator));
            }
            Lexeme::Comment => {
                self.skip_comment(start)?;
                return Ok(None);
            }
            Lexeme::Number => Token::Number(self.literal(start, number_before_range)?),
            Lexeme::Quote => self.quoted(start)?,
            Lexeme::Template => self.template(start, Token::TemplateHead, Token::Text)?,
            Lexeme::Word if self.apply_unit(start) => return Ok(None),
            Lexeme::Word if self.inner.slice().contains('~') => Token::Qualified,
            // After a point, even a keyword is the name of a member.
            Lexeme::Word if matches!(self.tokens.last(), Some((_, Token::Dot, _))) => Token::Name,
            Lexeme::Word => keyword(self.inner.slice()).unwrap_or_else(|| self.name_or_clause()),
            Lexeme::Mark(Token::DotDot) if self.inner.remainder().starts_with('.') => {
                let hint = "write a range as `1..5`, and a fraction after it as `0..0.5`";
                self.inner.bump(1);
                return Err(
                    Flaw::new(0..3, "`...` has no meaning here", hint).at(self.source, start)
                );
            }
            Lexeme::Mark(Token::Define) if !self.ends_head(Head::Definition) => Token::Equal,
            Lexeme::Mark(Token::OpenCurly)
                if self.ends_head(Head::Object) || self.ends_condition() =>
            {
                self.tokens.push((start, Token::OpenObject, start + 1));
                return Ok(Some(Stop::Open(Span::new(start, start + 1))));
            }
            Lexeme::Mark(Token::CloseCurly) if in_object && self.brackets.is_empty() => {
                return Ok(Some(Stop::Close));
            }
            Lexeme::Mark(token @ (Token::CloseRound | Token::CloseSquare | Token::CloseCurly)) => {
                self.close(start, token)?
            }
            Lexeme::Mark(token) => token,
        };
        if token.opens_bracket() {
            self.brackets.push(self.tokens.len());
        }
        self.past_head |= token == Token::Assign;
        self.tokens.push((start, token, self.inner.span().end));
        Ok(None)
    }

    /// Returns the token for a word that is not reserved. The keywords of a comprehension follow a
    /// value, where a name can never stand.
    fn name_or_clause(&mut self) -> Token {
        let Some(&bracket) = self.brackets.last() else {
            return Token::Name;
        };
        let is = |keyword: &str| self.inner.slice().eq_ignore_ascii_case(keyword);
        match &self.tokens[..] {
            [.., (_, Token::For, _), (_, Token::Name, _)] if is("in") => Token::In,
            [.., (_, last, _)] if last.ends_value() && is("for") => {
                self.comprehensions.push(bracket);
                Token::For
            }
            [.., (_, last, _)]
                if last.ends_value()
                    && is("if")
                    && self.comprehensions.last() == Some(&bracket) =>
            {
                Token::If
            }
            _ => Token::Name,
        }
    }

    /// Reads the literal at `start` with `read`, and moves past it even if it is faulty.
    fn literal<T>(&mut self, start: usize, read: fn(&str) -> Read<T>) -> Result<T> {
        let (length, value) = read(&self.source.text[start..]);
        self.inner.bump(start + length - self.inner.span().end);
        value.map_err(|flaw| flaw.at(self.source, start))
    }

    /// Reads text in quotes or a name in backticks.
    fn quoted(&mut self, start: usize) -> Result<Token> {
        let content = self.literal(start, literals::quoted)?;
        if self.source.text[start..].starts_with('`') {
            if content.is_empty() {
                let hint = "write a name between the backticks";
                return Err(Flaw::new(0..2, "this name is empty", hint).at(self.source, start));
            }
            return Ok(Token::Name);
        }
        // `use` is a keyword only when it starts a statement and text follows it. Anywhere else it
        // is an ordinary name.
        if let [(from, token @ Token::Name, to)] = &mut self.tokens[..]
            && self.source.text[*from..*to].eq_ignore_ascii_case("use")
        {
            *token = Token::Use;
        }
        Ok(Token::Text(content.into()))
    }

    /// Moves past the block comment whose `/*` is at `start`.
    fn skip_comment(&mut self, start: usize) -> Result<()> {
        let Some(end) = self.inner.remainder().find("*/") else {
            self.cut_off();
            let flaw = Flaw::new(0..2, "this comment is never closed", "end it with `*/`");
            return Err(flaw.at(self.source, start));
        };
        self.inner.bump(end + "*/".len());
        Ok(())
    }

    /// Skips the rest of the text, which is all inside an unclosed comment or template.
    fn cut_off(&mut self) {
        self.is_cut_off = true;
        self.inner.bump(self.inner.remainder().len());
    }

    /// Reads the text of a template up to its next hole or its end. The token is made by
    /// `before_hole` in the first case, and by `at_end` in the second.
    fn template(
        &mut self,
        start: usize,
        before_hole: fn(Arc<str>) -> Token,
        at_end: fn(Arc<str>) -> Token,
    ) -> Result<Token> {
        let Some(part) = literals::template_part(self.inner.remainder()) else {
            let opener = 0..self.inner.slice().len();
            self.cut_off();
            let flaw = Flaw::new(opener, "this template is never closed", "end it with '''");
            return Err(flaw.at(self.source, start));
        };
        self.inner.bump(part.length);
        let make_token = if part.has_hole { before_hole } else { at_end };
        Ok(make_token(part.text.into()))
    }

    /// Checks that `closer` matches the innermost open bracket, and returns its token. If it closes
    /// a hole, the token is the next part of the template.
    fn close(&mut self, start: usize, closer: Token) -> Result<Token> {
        let opener = self.brackets.pop();
        while self
            .comprehensions
            .pop_if(|own| Some(*own) == opener)
            .is_some()
        {}
        let opener = opener.map(|index| &self.tokens[index]);
        match (opener.map(|(_, token, _)| token), &closer) {
            (Some(Token::OpenRound), Token::CloseRound)
            | (Some(Token::OpenSquare), Token::CloseSquare)
            | (Some(Token::OpenCurly), Token::CloseCurly) => Ok(closer),
            (Some(Token::TemplateHead(_) | Token::TemplateMiddle(_)), Token::CloseCurly)
                if self.inner.remainder().starts_with('}') =>
            {
                self.inner.bump(1);
                self.template(start, Token::TemplateMiddle, Token::TemplateTail)
            }
            _ => Err(messages::mismatched(
                self.source,
                opener.map(span_of),
                start,
            )),
        }
    }

    /// Converts the previous number to the base unit if the word at `start` is a unit that directly
    /// follows it, as in `2cm`. Returns whether it did so.
    fn apply_unit(&mut self, start: usize) -> bool {
        if let Some((from, Token::Number(length), to)) = self.tokens.last_mut()
            && *to == start
            && !self.source.text[*from..*to].ends_with(char::is_alphabetic)
            && let Some(unit) = Unit::from_suffix(self.inner.slice())
        {
            *length = unit.convert(*length, self.base_unit);
            *to = self.inner.span().end;
            return true;
        }
        false
    }

    /// Returns whether the tokens so far are `when` and a condition, and if so makes that word a
    /// keyword. In any other statement, no `{` can follow a value.
    fn ends_condition(&mut self) -> bool {
        let [(from, first @ Token::Name, to), .., (_, last, _)] = &mut self.tokens[..] else {
            return false;
        };
        let is_event = last.ends_value()
            && self.brackets.is_empty()
            && self.source.text[*from..*to].eq_ignore_ascii_case("when");
        if is_event {
            *first = Token::When;
        }
        is_event
    }

    /// Returns whether the tokens so far are the head of a statement of the given kind. Only the
    /// first call in a statement can return true.
    fn ends_head(&mut self, head: Head) -> bool {
        use Token::*;
        if self.past_head {
            return false;
        }
        self.past_head = true;
        let [first @ (_, Name | Qualified, _), rest @ ..] = &self.tokens[..] else {
            return false;
        };
        let is_rule_keyword = || {
            let word = self.source.slice(span_of(first));
            RuleKind::of_keyword(&word.to_ascii_lowercase()).is_some()
        };
        // In `der(A.x) = ...`, the path in the brackets must itself be something that can be
        // defined.
        if let [
            (_, OpenRound, _),
            (_, Name, _),
            steps @ ..,
            (_, CloseRound, _),
        ] = rest
            && is_rule_keyword()
            && steps.iter().all(|(_, token, _)| *token != Comma)
        {
            return head == Head::Definition && continues_head(steps, head);
        }
        continues_head(rest, head)
    }
}

/// Reads a number, but leaves the point of `1..n` to the range. In `1..ToString()`, the first point
/// ends the number and the second starts a method, as they did before there were ranges.
fn number_before_range(text: &str) -> Read<f64> {
    let (length, number) = literals::number(text);
    let after = match text[length..].strip_prefix('.') {
        Some(after) if text[..length].ends_with('.') => after.trim_start(),
        _ => return (length, number),
    };
    let is_in_name = |c: char| c.is_alphanumeric() || c == '_' || c == '`';
    let (name, rest) = after.split_at(after.find(|c| !is_in_name(c)).unwrap_or(after.len()));
    let is_method = rest.trim_start().starts_with('(')
        && builtins::find(Notation::Method, name.trim_matches('`'))
            .is_some_and(|method| method.takes_first(Ty::Number));
    (length - usize::from(!is_method), number)
}

/// Returns whether `tokens` can follow the first name of a head. They must be the further steps of
/// a path, and in a definition they may end with a list of parameters.
fn continues_head(mut tokens: &[Spanned], head: Head) -> bool {
    use Token::*;
    loop {
        tokens = match tokens {
            [] => return true,
            [(_, Dot, _), (_, Name, _), rest @ ..] => rest,
            [
                (_, OpenSquare, _),
                (_, key, _),
                (_, CloseSquare, _),
                rest @ ..,
            ] => match key {
                Name | Text(_) => rest,
                // A number cannot be the last step before `=`, because `xs[2] = 5` is a comparison.
                Number(_) if !rest.is_empty() || head == Head::Object => rest,
                _ => return false,
            },
            [(_, OpenRound, _), parameters @ .., (_, CloseRound, _)] => {
                return head == Head::Definition
                    && parameters
                        .iter()
                        .all(|(_, token, _)| matches!(token, Name | Comma));
            }
            _ => return false,
        };
    }
}
