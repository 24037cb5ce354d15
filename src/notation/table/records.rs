//! Reads the rows of a data file one by one, with their line numbers, in bounded memory.

use std::io::Read;

use super::code_page::CodePage;
use super::row::{Fault, Row};
use crate::error::{Error, ErrorKind, Result};
use crate::notation::files::unreadable;

/// The smallest number of bytes that is read at a time.
const BLOCK_BYTES: usize = 1 << 16;

/// The limit on the bytes in a row. Without it, a quote that is never closed would make one row of
/// the whole file.
const LONGEST_ROW: usize = 32 << 20;

/// A reader of rows.
pub(crate) struct Records<R> {
    source: R,
    /// The name of the file in messages.
    name: String,
    separator: u8,
    buffer: Vec<u8>,
    /// The offset of the next row in `buffer`.
    start: usize,
    /// The line on which the next row starts.
    line: u64,
    /// True if the last row ended with a carriage return. A line feed after it is part of the same
    /// line end.
    after_return: bool,
    /// True if `source` has no more bytes, although `buffer` still may.
    is_exhausted: bool,
    /// The evidence about the encoding in the rows so far.
    pub code_page: CodePage,
}

impl<R: Read> Records<R> {
    pub(super) fn new(name: &str, source: R, separator: u8) -> Self {
        Self {
            source,
            name: name.into(),
            separator,
            buffer: Vec::new(),
            start: 0,
            line: 1,
            after_return: false,
            is_exhausted: false,
            code_page: CodePage::default(),
        }
    }

    /// Reads the next row that is not blank into `row`, with its cells in UTF-8. Returns false at
    /// the end of the file.
    pub fn next(&mut self, row: &mut Row) -> Result<bool> {
        loop {
            match self.buffer.get(self.start) {
                None if self.is_exhausted => return Ok(false),
                None => self.read_more()?,
                Some(b'\n') if self.after_return => {
                    self.start += 1;
                    self.after_return = false;
                }
                Some(_) => match row.parse(
                    &self.buffer[self.start..],
                    self.separator,
                    self.is_exhausted,
                ) {
                    Ok(end) => {
                        self.accept(row, end);
                        if !row.is_blank() {
                            return Ok(true);
                        }
                    }
                    Err(Fault::Unfinished) if self.buffer.len() - self.start <= LONGEST_ROW => {
                        self.read_more()?
                    }
                    Err(fault) => return Err(self.explain(&fault)),
                },
            }
        }
    }

    /// Returns the next `count` rows, or fewer if the file ends or a row has an error.
    pub fn take(&mut self, count: usize) -> Vec<Row> {
        let next = || {
            let mut row = Row::default();
            self.next(&mut row).ok()?.then_some(row)
        };
        std::iter::from_fn(next).take(count).collect()
    }

    /// Moves past a row that has been parsed, whose line end is at `end`.
    #[inline]
    fn accept(&mut self, row: &mut Row, end: usize) {
        self.after_return = self.buffer.get(self.start + end) == Some(&b'\r');
        self.start = self.buffer.len().min(self.start + end + 1);
        row.line = self.line;
        self.line += 1 + row.inner_lines();
        if !row.is_utf8() {
            self.code_page.observe(row);
            row.decode(self.separator);
        }
    }

    /// Drops the rows that have been read from the buffer, and appends more of the source.
    fn read_more(&mut self) -> Result<()> {
        self.buffer.drain(..self.start);
        self.start = 0;
        // A long row is parsed anew after each read, so the reads double in size.
        let pending = self.buffer.len();
        let wanted = pending.min(LONGEST_ROW - pending).max(BLOCK_BYTES);
        let mut block = self.source.by_ref().take(wanted as u64);
        let count = block
            .read_to_end(&mut self.buffer)
            .map_err(|error| unreadable(&self.name, &error))?;
        self.is_exhausted = count < wanted;
        Ok(())
    }

    /// Returns the error for the next row, which cannot be parsed.
    #[cold]
    fn explain(&self, fault: &Fault) -> Error {
        let limit = LONGEST_ROW >> 20;
        let message = match fault {
            Fault::Unfinished => &format!(
                "a quote in this row is never closed, or the row is over the limit of {limit} MiB"
            ),
            Fault::OpenQuote => "a quote in this row is never closed",
            Fault::StrayQuote => {
                "a quote in this row is closed only in the middle of a cell on a later line"
            }
        };
        Error::new(ErrorKind::Value, message)
            .with_hint(
                "close it where its cell ends; a quote inside a quoted cell is written twice",
            )
            .in_cell(&self.name, self.line, 1)
    }
}
