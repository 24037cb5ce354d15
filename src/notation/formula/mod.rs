//! The formula notation: parses source text into flat syntax trees, and prints them again.
//!
//! The lexer cuts the text into statements, and the grammar parses one at a time, so that an error
//! in one statement does not hide those in the next. Nothing here knows what a name means.

mod actions;
mod foreign;
mod lexeme;
mod lexer;
mod lookalikes;
mod messages;
mod print;
mod token;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, clippy::pedantic, unused_imports)]
    grammar,
    "/formula.rs"
);

use std::sync::Arc;

use actions::Actions;
use lexer::{Lexer, Stop};
pub(crate) use lookalikes::FloorDivision;
use lookalikes::Lookalikes;
pub(crate) use messages::{mismatched, stray_character, unclosed};
#[cfg(feature = "cli")]
pub(crate) use print::write_tree;
pub(crate) use print::{write_expression, write_function_name, write_lone_name, write_name};

use token::Token;

use super::{BlockId, Form, Statement, Symbols};
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::options::{Options, Precedence};
use crate::source::{Source, Span};

/// The result of parsing one source text.
#[derive(Default)]
pub(crate) struct Parse {
    pub statements: Vec<Statement>,
    pub warnings: Vec<Warning>,
    /// The `//` comments that look like floor divisions. Each needs a warning only if the names in
    /// it turn out to be variables.
    pub divisions: Vec<FloorDivision>,
    /// One error for each statement that could not be parsed.
    pub errors: Vec<Error>,
}

/// A block whose `}` has not been read yet.
struct OpenBlock {
    id: BlockId,
    /// The span of its `{`.
    brace: Span,
    kind: BlockKind,
}

#[derive(Clone, Copy)]
enum BlockKind {
    Object,
    /// The block of the event that is the statement with this index.
    Event(usize),
    /// The block of an event whose head has an error, or a block inside an event.
    Faulty,
}

/// Parses `source` into statements. Those at its top level belong to the block `outer`.
///
/// `blocks` counts the blocks that have been opened so far, and each new block takes its number
/// from it.
pub(crate) fn parse(
    source: &Arc<Source>,
    symbols: &mut Symbols,
    options: &Options,
    outer: Option<BlockId>,
    blocks: &mut u32,
) -> Parse {
    let mut parse = Parse::default();
    let precedence = stated_precedence(source).unwrap_or_else(|error| {
        parse.errors.push(error);
        None
    });
    let mut actions = Actions::new(source, symbols, precedence.or(options.precedence));
    let mut lexer = Lexer::new(source, options.base_unit);
    let mut open: Vec<OpenBlock> = Vec::new();
    let mut lookalikes = Lookalikes::new(source);
    let parser = grammar::StatementParser::new();
    loop {
        let (stop, fault) = lexer.next_statement(!open.is_empty());
        let tokens = lexer.tokens();
        let block = open.last().map(|block| block.id).or(outer);
        let next_block = BlockId(*blocks);
        let around = open.last().map_or(BlockKind::Object, |block| block.kind);
        let is_object = matches!(around, BlockKind::Object)
            && !matches!(tokens.first(), Some((_, Token::When, _)));
        let mut kind = if is_object {
            BlockKind::Object
        } else {
            BlockKind::Faulty
        };
        if let Some(error) = fault {
            parse.errors.push(error);
        } else if let (Some(&(start, ..)), Some(&(.., end))) = (tokens.first(), tokens.last()) {
            let parsed = parser.parse(&mut actions, tokens.iter().cloned());
            if parsed.is_ok() {
                lookalikes.check_statement(tokens);
            }
            let parsed = parsed.map_err(|error| messages::explain(error, tokens, source));
            let outcome = match around {
                BlockKind::Event(index)
                    if let Form::Event(event) = &mut parse.statements[index].form =>
                {
                    actions.finish_in(parsed, Arc::make_mut(event), Span::new(start, end))
                }
                BlockKind::Object => actions.finish(parsed, next_block).map(|form| {
                    if let Form::Event(_) = form {
                        kind = BlockKind::Event(parse.statements.len());
                    }
                    parse.statements.push(Statement { block, form });
                }),
                _ => actions.finish(parsed, next_block).map(drop),
            };
            parse.errors.extend(outcome.err());
        }
        match stop {
            Stop::Separator => {}
            Stop::Open(brace) => {
                open.push(OpenBlock {
                    id: next_block,
                    brace,
                    kind,
                });
                *blocks += 1;
            }
            Stop::Close => {
                open.pop();
            }
            Stop::End => break,
        }
    }
    if let Some(block) = open.last() {
        parse.errors.push(messages::unclosed(source, block.brace));
    }
    let mut warnings = actions.warnings;
    warnings.append(&mut lookalikes.warnings);
    warnings.sort_by_key(|warning| warning.location().span().start);
    parse.warnings = warnings;
    parse.divisions = lookalikes.divisions;
    parse
}

/// Returns whether a statement or an object would still be open after `text` and a line break, so
/// that the REPL should ask for another line.
#[cfg(feature = "cli")]
pub(crate) fn is_unfinished(text: &str) -> bool {
    // A command of the REPL, such as `:help`, is always one line.
    if text.trim_start().starts_with(':') {
        return false;
    }
    let source = Source::new("", format!("{text}\n"));
    let mut lexer = Lexer::new(&source, Default::default());
    let mut open_objects = 0_usize;
    loop {
        let (stop, _) = lexer.next_statement(open_objects > 0);
        match stop {
            Stop::Separator => {}
            Stop::Open(_) => open_objects += 1,
            Stop::Close => open_objects -= 1,
            Stop::End => return open_objects > 0 || lexer.is_cut_off || !lexer.tokens().is_empty(),
        }
    }
}

/// Returns the rule that a `#! precedence: ...` line at the top of `source` chooses, if there is
/// such a line. It may follow other `#!` lines, such as that of an executable file.
fn stated_precedence(source: &Arc<Source>) -> Result<Option<Precedence>> {
    let mut rest = &*source.text;
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        if !rest.starts_with("#!") {
            return Ok(None);
        }
        let (line, after) = rest.split_at(rest.find(['\n', '\r']).unwrap_or(rest.len()));
        let directive = line["#!".len()..].trim().to_lowercase();
        let Some(setting) = directive.strip_prefix("precedence") else {
            rest = after;
            continue;
        };
        let rule = setting.trim_start().trim_start_matches([':', '=']);
        return match rule.split_whitespace().next() {
            Some("math") => Ok(Some(Precedence::Math)),
            Some("sign") => Ok(Some(Precedence::Sign)),
            _ => {
                let start = source.text.len() - rest.len();
                let location = source.at(Span::new(start, start + line.len()));
                let hint =
                    "write `#! precedence: math` for -(x^2), or `#! precedence: sign` for (-x)^2";
                let error = Error::new(ErrorKind::Syntax, "there is no such precedence rule");
                Err(error.with_hint(hint).at(location))
            }
        };
    }
}
