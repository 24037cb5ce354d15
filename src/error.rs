//! Errors and warnings, and how they are shown.

use std::fmt;
use std::sync::Arc;

use unicode_width::UnicodeWidthStr;

use crate::source::Location;

/// The result of anything in Impel that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text does not follow the notation.
    Syntax,
    /// A name is not defined, is ambiguous, or cannot be used in this way.
    Name,
    /// An operation got the wrong type or number of values.
    Type,
    /// A definition depends on itself, or a file uses itself.
    Cycle,
    /// A value has the right type but cannot be used: an index out of range, an impossible date.
    Value,
    /// One of the [`Limits`](crate::Limits) was reached.
    Limit,
    /// The host stopped the work through an [`Interrupt`](crate::Interrupt).
    Interrupted,
    /// A function or object of the host failed or panicked.
    Host,
    /// A file could not be read or written.
    File,
    /// The host passed a handle or a slice that does not fit.
    Usage,
}

/// The contents of an [`Error`]. They are kept behind a pointer so that a `Result` stays small.
#[derive(Clone)]
struct Report {
    kind: ErrorKind,
    message: String,
    /// Advice on how to fix the error, with one hint on each line.
    hint: Option<String>,
    location: Option<Location>,
    /// The index of the row that failed, if a formula was evaluated over columns.
    row: Option<usize>,
    /// A position in a data file, as `file:line:column`. It cannot be a [`Location`], because data
    /// files are not kept as source text.
    cell: Option<String>,
}

/// An error, with its cause, its location in the source and, where possible, a hint.
///
/// It prints as `file:line:column`, the message, the marked line and the hint. It is one pointer
/// wide and cheap to clone.
///
/// ```
/// use impel::{ErrorKind, Model};
///
/// let mut model = Model::parse("velocity = 3")?;
/// let error = model.eval("velocty * 2").unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Name);
/// assert_eq!(error.message(), "`velocty` is not defined");
/// assert_eq!(error.hint(), Some("did you mean `velocity`?"));
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Error(Arc<Report>);

impl Error {
    /// Returns an error that has no location and no hint yet.
    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Report {
            kind,
            message: message.into(),
            hint: None,
            location: None,
            row: None,
            cell: None,
        }))
    }

    /// Creates an error for a host function or object to return. Impel adds the location of the
    /// call.
    pub fn host(message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Host, message.to_string())
    }

    /// Returns the first of `errors`, since the library reports one error at a time.
    pub(crate) fn first(errors: Vec<Self>) -> Self {
        errors
            .into_iter()
            .next()
            .unwrap_or_else(|| Self::new(ErrorKind::Syntax, "the text cannot be read"))
    }

    /// Sets the location, unless the error already has one. The code nearest to the fault sets it
    /// first, and knows it most exactly.
    #[cold]
    pub(crate) fn at(mut self, location: Location) -> Self {
        if self.0.location.is_none() {
            Arc::make_mut(&mut self.0).location = Some(location);
        }
        self
    }

    /// Records the index of the row in which the error occurred.
    #[cold]
    pub(crate) fn in_row(mut self, row: usize) -> Self {
        Arc::make_mut(&mut self.0).row = Some(row);
        self
    }

    /// Removes the index of the row, for a caller that reports the position in another way.
    #[cfg(feature = "cli")]
    pub(crate) fn without_row(mut self) -> Self {
        Arc::make_mut(&mut self.0).row = None;
        self
    }

    /// Records the cell of a data file that caused the error.
    pub(crate) fn in_cell(mut self, file: &str, line: u64, column: usize) -> Self {
        Arc::make_mut(&mut self.0).cell = Some(format!("{file}:{line}:{column}"));
        self
    }

    /// Replaces the hints by what `change` makes of them.
    pub(crate) fn with_changed_hints(mut self, change: impl FnOnce(&str) -> String) -> Self {
        let report = Arc::make_mut(&mut self.0);
        report.hint = report.hint.as_deref().map(change);
        self
    }

    /// Adds a hint, after any that the error already has.
    #[cold]
    pub(crate) fn with_hint(mut self, hint: impl Into<String>) -> Self {
        let report = Arc::make_mut(&mut self.0);
        let hint = hint.into();
        report.hint = Some(match report.hint.take() {
            Some(earlier) => format!("{earlier}\n{hint}"),
            None => hint,
        });
        self
    }

    /// Adds a "did you mean" hint if one of the `known` names is spelled almost like `word`.
    #[cold]
    pub(crate) fn suggesting<'a>(
        self,
        word: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        match nearest(word, known) {
            Some(name) => self.with_hint(format!("did you mean `{name}`?")),
            None => self,
        }
    }

    /// Returns the category of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the cause of the error, on one line and without the location.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Returns advice on how to fix the error, if there is any.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// Returns where in the source the error is. A mistake in a call from the host has no location.
    pub fn location(&self) -> Option<&Location> {
        self.0.location.as_ref()
    }

    /// Returns the index of the row that failed, if the error arose in an evaluation over columns.
    pub fn row(&self) -> Option<usize> {
        self.0.row
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(cell) = &self.0.cell {
            write!(out, "{cell}: ")?;
        }
        render(out, "error", self.message(), self.location(), self.hint())?;
        if let Some(row) = self.row() {
            write!(out, "\n  in the row with the index {row}")?;
        }
        Ok(())
    }
}

// `unwrap` and a `main` that returns an error both print with `Debug`, so it has to be readable.
impl fmt::Debug for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl std::error::Error for Error {}

/// A report about text that was accepted, but may not mean what its writer thinks. It prints like
/// an [`Error`].
///
/// ```
/// let model = impel::Model::parse("x = 3; y = -x^2")?;
/// assert_eq!(model.warnings()[0].location().text(), "-x^2");
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Warning {
    message: String,
    hint: String,
    location: Location,
}

impl Warning {
    pub(crate) fn new(message: String, hint: String, location: Location) -> Self {
        Self {
            message,
            hint,
            location,
        }
    }

    /// Returns the cause of the warning, on one line and without the location.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// Returns advice on how to write the text so that its meaning is clear.
    pub fn hint(&self) -> &str {
        &self.hint
    }

    /// Returns the part of the source that the warning is about.
    pub fn location(&self) -> &Location {
        &self.location
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        render(
            out,
            "warning",
            &self.message,
            Some(&self.location),
            Some(&self.hint),
        )
    }
}

impl fmt::Debug for Warning {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// Writes an error or a warning: first the location and the message, then the marked source line,
/// and then the hints. `level` is the word `error` or `warning`.
fn render(
    out: &mut fmt::Formatter<'_>,
    level: &str,
    message: &str,
    location: Option<&Location>,
    hint: Option<&str>,
) -> fmt::Result {
    if let Some(location) = location {
        write!(out, "{location}: ")?;
    }
    write!(out, "{level}: {}", printable(message))?;
    if let Some(location) = location {
        mark_line(out, location)?;
    }
    for line in hint.unwrap_or_default().lines() {
        write!(out, "\n  hint: {}", printable(line))?;
    }
    Ok(())
}

/// Writes the source line of `location`, with `^` marks under the location. A long line is cut to a
/// window around the location.
fn mark_line(out: &mut fmt::Formatter<'_>, location: &Location) -> fmt::Result {
    const CHARACTERS_BEFORE: usize = 60;
    const CHARACTERS_AFTER: usize = 80;

    let (before, rest) = location.around();
    let before = match before.char_indices().nth_back(CHARACTERS_BEFORE) {
        Some((cut, _)) => format!("...{}", printable(&before[cut..])),
        None => printable(before),
    };
    let shown = start_of_line(rest, CHARACTERS_AFTER);
    let hidden = &rest[shown.len()..];
    let is_whole_line = hidden.is_empty() || hidden.starts_with(['\n', '\r']);
    let ellipsis = if is_whole_line { "" } else { "..." };
    let number = location.line().to_string();
    write!(out, "\n  {number} | {before}{}{ellipsis}", printable(shown))?;

    // The marks line up by width on the terminal, where some characters take two columns.
    let marked = printable(&shown[..location.span().len().min(shown.len())]);
    let margin = " ".repeat(number.len());
    let indent = " ".repeat(before.width());
    let marks = "^".repeat(marked.width().max(1));
    write!(out, "\n  {margin} | {indent}{marks}")
}

/// Returns the first line of `text`, cut to at most `max_characters`.
fn start_of_line(text: &str, max_characters: usize) -> &str {
    for (count, (offset, c)) in text.char_indices().enumerate() {
        if count == max_characters || c == '\n' || c == '\r' {
            return &text[..offset];
        }
    }
    text
}

/// Replaces the control characters in `text`, so that those in the input never reach a terminal.
fn printable(text: &str) -> String {
    text.replace('\t', "    ")
        .replace(char::is_control, "\u{fffd}")
}

/// Shortens `text` to one line that fits in a message, and appends `...` if anything was cut.
pub(crate) fn excerpt(text: &str) -> String {
    const MAX_CHARACTERS: usize = 60;
    let shown = start_of_line(text, MAX_CHARACTERS);
    if shown.len() == text.len() {
        text.to_owned()
    } else {
        format!("{shown}...")
    }
}

/// Joins words as a sentence does: "a, b and c". A long list ends with a count of the rest.
pub(crate) fn list_in_words(words: &[String], conjunction: &str) -> String {
    const MAX_SHOWN: usize = 12;
    match words {
        [] => String::new(),
        [only] => only.clone(),
        _ if words.len() > MAX_SHOWN => {
            let shown = words[..MAX_SHOWN].join(", ");
            format!("{shown} {conjunction} {} more", words.len() - MAX_SHOWN)
        }
        [first @ .., last] => format!("{} {conjunction} {last}", first.join(", ")),
    }
}

/// Returns the `known` name that `word` is most likely a misspelling of, if any is close enough.
///
/// Letter case is ignored. One edit is allowed for every three characters, up to three edits.
pub(crate) fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const CHARACTERS_PER_EDIT: usize = 3;
    const MAX_EDITS: usize = 3;
    /// Longer words get no suggestion, because the edit distance takes quadratic time.
    const MAX_LENGTH: usize = 64;

    let length = word.chars().count();
    if length > MAX_LENGTH {
        return None;
    }
    let lower = word.to_lowercase();
    let allowed = (length / CHARACTERS_PER_EDIT).min(MAX_EDITS);
    known
        .into_iter()
        .filter(|name| *name != word && name.chars().count().abs_diff(length) <= allowed)
        .map(|name| (strsim::osa_distance(&lower, &name.to_lowercase()), name))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, name)| name)
}

/// Checks that the host has passed a slice of the right length for `what`.
#[inline]
pub(crate) fn check_length(what: &str, found: usize, wanted: usize) -> Result<()> {
    #[cold]
    fn wrong_length(what: &str, found: usize, wanted: usize) -> Error {
        let message = format!("the slice for {what} must hold {wanted} numbers, not {found}");
        Error::new(ErrorKind::Usage, message)
    }
    if found == wanted {
        Ok(())
    } else {
        Err(wrong_length(what, found, wanted))
    }
}
