//! `impel repl`: the line editor around a [`Session`].

mod answer;
mod editing;
mod runs;
mod session;

use std::io::{BufRead, IsTerminal, Read};
use std::path::{Path, PathBuf};

use editing::Assistant;
use rustyline::error::ReadlineError;
use rustyline::{CompletionType, Config, Editor};
use session::{Next, Session};

use super::arguments::Common;
use super::output::{Output, report};
use super::{Failure, Outcome, open};
use crate::error::{Error, ErrorKind};
use crate::notation::files::decode_narrow;
use crate::notation::formula::is_unfinished;

/// The number of entries that the history keeps.
const HISTORY_ENTRIES: usize = 10_000;

/// From this length on, a piped entry is not checked for completeness after every line.
const LONG_ENTRY_BYTES: usize = 10_000;

/// Runs the prompt, starting with the definitions in `file` if there is one.
pub(super) fn repl(file: Option<&Path>, common: &Common) -> Outcome {
    let opened = match file {
        Some(file) => open::file(file, common)?,
        None => open::text("", common)?,
    };
    let mut session = Session::new(opened.define()?, Output::open(None)?);
    if std::io::stdin().is_terminal() {
        read_terminal(&mut session)?;
    } else {
        read_pipe(&mut session)?;
    }
    session.finish()
}

/// Reads entries from a pipe or a file, and runs each as soon as it is complete.
fn read_pipe(session: &mut Session) -> Outcome {
    let mut input = std::io::stdin().lock();
    let mut entry = String::new();
    loop {
        let limits = &session.model.options().limits;
        let mut line = Vec::new();
        // One byte over the limit is enough to refuse a line, however long it is.
        let length = input
            .by_ref()
            .take(limits.source_bytes as u64 + 1)
            .read_until(b'\n', &mut line)
            .map_err(unreadable)?;
        limits.admit_source("the entry", entry.len() + length)?;
        entry += &decode_narrow(&line);
        let is_at_end = length == 0;
        if is_at_end || is_complete(&entry, &line) {
            let next = session.enter(entry.trim_start_matches('\u{feff}').trim_end())?;
            if is_at_end || next == Next::Quit {
                return Ok(());
            }
            entry.clear();
        }
    }
}

/// Returns true if `entry`, which ends with `last_line`, needs no further lines.
fn is_complete(entry: &str, last_line: &[u8]) -> bool {
    // Scanning a long entry again for each line would take quadratic time. It is scanned only
    // after a line that is blank, or that may close a bracket, a text or a comment.
    let may_close = last_line
        .trim_ascii()
        .last()
        .is_none_or(|last| b")]}'/".contains(last));
    (entry.len() < LONG_ENTRY_BYTES || may_close) && !is_unfinished(entry)
}

/// Reads entries from a terminal, with line editing, completion and a history.
fn read_terminal(session: &mut Session) -> Outcome {
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .max_history_size(HISTORY_ENTRIES)
        .map_err(unreadable)?;
    let mut editor = Editor::with_config(config.build()).map_err(unreadable)?;
    // The prompt works without a history and without Ctrl-C, so their failures are ignored.
    let history = history_file();
    if let Some(path) = &history {
        _ = editor.load_history(path);
    }
    let interrupt = session.model.options().interrupt.clone();
    _ = ctrlc::set_handler(move || interrupt.trigger());
    session.say(format_args!(
        "Impel {}. Type a formula, or :help. Ctrl-D leaves.",
        env!("CARGO_PKG_VERSION")
    ))?;
    loop {
        // Each entry may define names, so the completions are collected anew.
        editor.set_helper(Some(Assistant::new(&session.model)));
        match editor.readline("> ") {
            Ok(entry) => {
                _ = editor.add_history_entry(entry.trim_end());
                if let Some(path) = &history {
                    _ = editor.append_history(path);
                }
                if session.enter(&entry)? == Next::Quit {
                    return Ok(());
                }
            }
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Eof) => return Ok(()),
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                report(&Error::new(ErrorKind::Syntax, "this input is not UTF-8"))
            }
            Err(error) => return Err(unreadable(error)),
        }
    }
}

/// Returns the path of the history: `$IMPEL_HISTORY`, or else a file in the user's XDG state
/// folder. An empty `$IMPEL_HISTORY` turns the file off.
fn history_file() -> Option<PathBuf> {
    if let Some(path) = std::env::var_os("IMPEL_HISTORY") {
        return (!path.is_empty()).then(|| path.into());
    }
    let state = match std::env::var_os("XDG_STATE_HOME") {
        Some(folder) if !folder.is_empty() => PathBuf::from(folder),
        _ => std::env::home_dir()?.join(".local/state"),
    };
    let folder = state.join("impel");
    std::fs::create_dir_all(&folder).ok()?;
    Some(folder.join("history"))
}

/// Returns the failure for standard input that cannot be read.
fn unreadable(error: impl std::fmt::Display) -> Failure {
    Error::new(ErrorKind::File, format!("cannot read the input: {error}")).into()
}
