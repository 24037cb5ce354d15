//! One row of a data file, and how it is cut into cells.
//!
//! The `csv` crate cannot do this job: it drops the quotes of `"Big" box`, does not see a quote
//! after padding, and does not tell the spaces inside quotes from those around them.

use memchr::memchr3;

use crate::notation::files::decode_narrow;

/// The way that a cell is written in its file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quoting {
    /// The cell is not enclosed in quotes. Any quotes in it are part of its text.
    Bare,
    Quoted,
}

/// The reason that some bytes do not start with a whole row.
pub(super) enum Fault {
    /// The row may go on after these bytes.
    Unfinished,
    /// A quote opens a cell, and none closes it.
    OpenQuote,
    /// The quote that opens a cell is closed in the middle of a cell on a later line. The second
    /// quote was probably meant to open another cell, and the rows between the two would be lost.
    StrayQuote,
}

/// The cells of one row. A `Row` can be parsed into again and again, and keeps its memory.
#[derive(Default)]
pub(crate) struct Row {
    /// The cells without their quotes, with a separator between each two.
    bytes: Vec<u8>,
    /// The offset in `bytes` at which each cell ends.
    ends: Vec<usize>,
    /// The quoting of each cell. It is empty if the row has no quote in it.
    quotings: Vec<Quoting>,
    /// The line that the row starts on, counted from 1.
    pub line: u64,
}

impl Row {
    /// Returns the number of cells, including empty ones.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Returns the number of cells up to the last one that is not empty.
    pub fn width(&self) -> usize {
        (0..self.len())
            .rfind(|&column| !self.cell(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Returns the approximate memory that the row takes, in bytes.
    pub fn size(&self) -> usize {
        self.bytes.len() + size_of::<usize>() * self.len()
    }

    /// Returns true if every cell is empty or has only spaces.
    pub fn is_blank(&self) -> bool {
        // The first byte settles this for almost every row, without a look at the other cells.
        !self.bytes_of(0).first().is_some_and(u8::is_ascii_graphic) && self.width() == 0
    }

    /// Returns the whole row as it was typed, if it has no quote in it.
    pub fn as_plain_line(&self) -> Option<&[u8]> {
        self.quotings.is_empty().then_some(&self.bytes)
    }

    /// Returns a cell with its padding. Cells beyond the end of the row are empty.
    #[inline]
    pub fn bytes_of(&self, column: usize) -> &[u8] {
        let Some(&end) = self.ends.get(column) else {
            return &[];
        };
        let start = column
            .checked_sub(1)
            .map_or(0, |before| self.ends[before] + 1);
        &self.bytes[start..end]
    }

    /// Returns a cell without any spaces at its ends.
    pub fn cell(&self, column: usize) -> &str {
        self.text(column).trim()
    }

    /// Returns a cell as a text value, which keeps the spaces inside its quotes.
    pub fn text(&self, column: usize) -> &str {
        let text = std::str::from_utf8(self.bytes_of(column)).unwrap_or_default();
        if self.quoting(column) == Quoting::Quoted {
            text
        } else {
            text.trim()
        }
    }

    /// Returns each cell, without any spaces at its ends.
    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|column| self.cell(column))
    }

    pub fn quoting(&self, column: usize) -> Quoting {
        self.quotings.get(column).copied().unwrap_or(Quoting::Bare)
    }

    /// Puts an empty cell before the others.
    pub fn shift_right(&mut self, separator: u8) {
        self.bytes.insert(0, separator);
        for end in &mut self.ends {
            *end += 1;
        }
        self.ends.insert(0, 0);
        if !self.quotings.is_empty() {
            self.quotings.insert(0, Quoting::Bare);
        }
    }

    #[inline]
    pub(super) fn is_utf8(&self) -> bool {
        self.bytes.is_ascii() || std::str::from_utf8(&self.bytes).is_ok()
    }

    /// Converts the cells that are not UTF-8 from Windows-1252.
    pub(super) fn decode(&mut self, separator: u8) {
        let mut bytes = Vec::new();
        let mut ends = Vec::new();
        for column in 0..self.len() {
            bytes.extend_from_slice(decode_narrow(self.bytes_of(column)).as_bytes());
            ends.push(bytes.len());
            bytes.push(separator);
        }
        bytes.pop();
        self.bytes = bytes;
        self.ends = ends;
    }

    /// Returns the number of line ends inside the cells.
    pub(super) fn inner_lines(&self) -> u64 {
        if self.quotings.is_empty() {
            return 0;
        }
        // A carriage return and a line feed together count once.
        let ends_line = |&at: &usize| self.bytes[at..].first_chunk() != Some(b"\r\n");
        memchr::memchr2_iter(b'\n', b'\r', &self.bytes)
            .filter(ends_line)
            .count() as u64
    }

    /// Replaces this row with the one that `input` starts with, and returns the offset of its line
    /// end. `is_final` says that no more input follows.
    #[inline]
    pub(super) fn parse(
        &mut self,
        input: &[u8],
        separator: u8,
        is_final: bool,
    ) -> Result<usize, Fault> {
        self.bytes.clear();
        self.ends.clear();
        self.quotings.clear();
        let end = memchr3(b'\n', b'\r', b'"', input).unwrap_or(input.len());
        match input.get(end) {
            Some(b'"') => {
                return self.parse_with_quotes(&Text {
                    input,
                    separator,
                    is_final,
                });
            }
            None if !is_final => return Err(Fault::Unfinished),
            _ => {}
        }
        self.bytes.extend_from_slice(&input[..end]);
        // Cells are mostly too short for `memchr` to be faster than this.
        self.ends
            .extend((0..end).filter(|&at| input[at] == separator));
        self.ends.push(end);
        Ok(end)
    }

    /// Parses a row cell by cell. This is the slow path of [`parse`](Self::parse).
    fn parse_with_quotes(&mut self, text: &Text) -> Result<usize, Fault> {
        let mut start = 0;
        loop {
            let end = self.push_cell(text, start)?;
            self.ends.push(self.bytes.len());
            if text.input.get(end) != Some(&text.separator) {
                return Ok(end);
            }
            self.bytes.push(text.separator);
            start = end + 1;
        }
    }

    /// Adds the cell at `start`, and returns the offset of its end.
    fn push_cell(&mut self, text: &Text, start: usize) -> Result<usize, Fault> {
        let opening = text.past_padding(start);
        // After padding, a quote that makes no proper cell may be a ditto mark or stand for inches.
        let must_close = opening == start;
        // A bare cell ends at the first separator from here on.
        let mut search_start = start;
        if text.input.get(opening) == Some(&b'"') {
            match text.closing_quote(opening)? {
                Some(closing) => {
                    let inside = &text.input[opening + 1..closing];
                    let end = text.cell_end(closing + 1)?;
                    if end == text.past_padding(closing + 1) {
                        self.push_quoted(inside);
                        return Ok(end);
                    }
                    // Text follows the closing quote, as in `"Big" box`, so the quotes are text
                    // too.
                    if must_close {
                        if inside.iter().any(|byte| b"\r\n".contains(byte)) {
                            return Err(Fault::StrayQuote);
                        }
                        search_start = closing;
                    }
                }
                None if must_close => return Err(Fault::OpenQuote),
                None => {}
            }
        }
        let end = text.cell_end(search_start)?;
        self.bytes.extend_from_slice(&text.input[start..end]);
        self.quotings.push(Quoting::Bare);
        Ok(end)
    }

    /// Adds the text between the quotes of a cell, in which each quote is written twice.
    fn push_quoted(&mut self, mut inside: &[u8]) {
        while let Some(quote) = next_quote(inside) {
            self.bytes.extend_from_slice(&inside[..=quote]);
            inside = &inside[quote + 2..];
        }
        self.bytes.extend_from_slice(inside);
        self.quotings.push(Quoting::Quoted);
    }
}

fn next_quote(bytes: &[u8]) -> Option<usize> {
    bytes.iter().position(|&byte| byte == b'"')
}

/// The input from the start of a row on.
struct Text<'a> {
    input: &'a [u8],
    separator: u8,
    /// True if the file ends where `input` does.
    is_final: bool,
}

impl Text<'_> {
    /// Returns the offset after the spaces and tabs at `start`.
    fn past_padding(&self, start: usize) -> usize {
        let is_padding = |&&byte: &&u8| matches!(byte, b' ' | b'\t') && byte != self.separator;
        start + self.input[start..].iter().take_while(is_padding).count()
    }

    /// Returns the offset of the next separator or line end.
    fn cell_end(&self, start: usize) -> Result<usize, Fault> {
        match self.input[start..]
            .iter()
            .position(|&byte| byte == self.separator || byte == b'\n' || byte == b'\r')
        {
            Some(length) => Ok(start + length),
            None if self.is_final => Ok(self.input.len()),
            None => Err(Fault::Unfinished),
        }
    }

    /// Returns the offset of the next quote that is not written twice, or `None` if the file has
    /// none.
    fn closing_quote(&self, opening: usize) -> Result<Option<usize>, Fault> {
        let mut start = opening + 1;
        while let Some(length) = next_quote(&self.input[start..]) {
            let quote = start + length;
            if self.input.get(quote + 1) != Some(&b'"') {
                return Ok(Some(quote));
            }
            start = quote + 2;
        }
        if self.is_final {
            Ok(None)
        } else {
            Err(Fault::Unfinished)
        }
    }
}
