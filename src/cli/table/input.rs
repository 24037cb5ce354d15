//! The bytes of a data file as records of text, with their line numbers, in bounded memory.

use std::io::{self, Chain, Cursor, Read};
use std::path::Path;

use csv::ByteRecord;
use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::quotes::Quotes;
use crate::error::{Error, ErrorKind, Result};
use crate::source::unreadable;
use crate::source::{decode_narrow, utf16_of};

/// The layout and the types of a file are told from this much of it.
const HEAD_BYTES: u64 = 1 << 20;

/// A quote that is never closed would make one row of the whole file.
const LONGEST_ROW: usize = 32 << 20;

/// Turns every line end into `\n`, and ends the last line.
pub(super) struct Lines {
    inner: Box<dyn Read>,
    last: u8,
}

impl Read for Lines {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.inner.read(buffer)?;
            let Some(&last) = buffer[..count].last() else {
                let is_open = !matches!(std::mem::replace(&mut self.last, b'\n'), b'\n' | b'\r');
                return (if is_open { &b"\n"[..] } else { &[] }).read(buffer);
            };
            let mut before = std::mem::replace(&mut self.last, last);
            if before != b'\r' && !buffer[..count].contains(&b'\r') {
                return Ok(count);
            }
            let mut kept = 0;
            for index in 0..count {
                let byte = buffer[index];
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(byte != b'\n' || before != b'\r');
                before = byte;
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// An opened data file.
pub(super) struct Input {
    pub name: String,
    /// Its start, in UTF-8 or Windows-1252.
    pub head: Vec<u8>,
    rest: Lines,
}

impl Input {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>, shows_progress: bool) -> Result<Self> {
        let name = if path.as_os_str() == "-" { "<stdin>".into() } else { path.display().to_string() };
        let input = Self::read_head(path, encoding, shows_progress).map_err(|error| unreadable(&name, &error))?;
        if input.head.starts_with(b"PK\x03\x04") || input.head.starts_with(b"\xD0\xCF\x11\xE0") {
            return Err(Error::new(ErrorKind::File, format!("{name} is a workbook or an archive, not text"))
                .with_hint("save the sheet as CSV"));
        }
        Ok(Self { name, ..input })
    }

    fn read_head(path: &Path, encoding: Option<&'static Encoding>, shows_progress: bool) -> io::Result<Self> {
        let (mut raw, length): (Box<dyn Read>, _) = if path.as_os_str() == "-" {
            (Box::new(io::stdin()), None)
        } else {
            let file = std::fs::File::open(path)?;
            let length = file.metadata().ok().filter(std::fs::Metadata::is_file).map(|metadata| metadata.len());
            (Box::new(file), length)
        };
        if shows_progress && length.is_none_or(|length| length > HEAD_BYTES) {
            let template = if length.is_some() {
                "{wide_bar} {percent}% of {total_bytes}, {eta} left"
            } else {
                "{spinner} {bytes}"
            };
            let style = ProgressStyle::with_template(template).map_err(io::Error::other)?;
            let bar = length.map_or_else(ProgressBar::new_spinner, ProgressBar::new);
            raw = Box::new(bar.with_style(style).with_finish(ProgressFinish::AndClear).wrap_read(raw));
        }
        let mut start = Vec::new();
        raw.by_ref().take(512).read_to_end(&mut start)?;
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(encoding.or(utf16_of(&start))).bom_override(true).utf8_passthru(true).strip_bom(true);
        let (mut rest, mut head) =
            (Lines { inner: Box::new(decoder.build(Cursor::new(start).chain(raw))), last: b'\n' }, Vec::new());
        rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(Self { name: String::new(), head, rest })
    }

    /// The records of the whole lines in the head.
    pub fn sample(&self, separator: u8) -> Records<&[u8]> {
        let end = self.head.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
        Records::new(&self.name, &self.head[..end], separator)
    }

    pub fn records(self, separator: u8) -> Records<Chain<Cursor<Vec<u8>>, Lines>> {
        Records::new(&self.name, Cursor::new(self.head).chain(self.rest), separator)
    }
}

/// Counts the bytes since the last record, notes the end of the input, and follows its quotes.
struct Guard<R> {
    inner: R,
    since_record: usize,
    at_end: bool,
    quotes: Quotes,
}

impl<R: Read> Read for Guard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.since_record > LONGEST_ROW { 0 } else { self.inner.read(buffer)? };
        self.quotes.follow(&buffer[..count]);
        (self.since_record, self.at_end) = (self.since_record + count, count == 0);
        Ok(count)
    }
}

pub(super) struct Records<R> {
    reader: csv::Reader<Guard<R>>,
    name: String,
}

/// A record, and the line that it ends on.
#[derive(Default)]
pub(super) struct Row {
    /// Always valid UTF-8.
    pub cells: ByteRecord,
    last_line: u64,
}

impl Row {
    /// Without the spaces around it. A short row has empty cells at its end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).and_then(|cell| std::str::from_utf8(cell).ok()).unwrap_or_default().trim()
    }

    pub fn line(&self) -> u64 {
        self.last_line - self.cells.as_slice().iter().filter(|&&byte| byte == b'\n').count() as u64
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }
}

impl<R: Read> Records<R> {
    fn new(name: &str, bytes: R, separator: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(1 << 16);
        Self {
            reader: builder.from_reader(Guard {
                inner: bytes,
                since_record: 0,
                at_end: false,
                quotes: Quotes::new(separator),
            }),
            name: name.into(),
        }
    }

    /// Reads the next row that is not blank, if there is one.
    pub fn next(&mut self, row: &mut Row) -> Result<bool> {
        while self.reader.read_byte_record(&mut row.cells).map_err(|error| unreadable(&self.name, &error.into()))? {
            // Each line has its end, so only an open quote takes a record to the end of the input.
            let is_open = self.reader.get_ref().at_end;
            row.last_line = self.reader.position().line() - u64::from(!is_open);
            if is_open {
                let message = format!(
                    "a quote in this row is never closed, or the row is over the limit of {} MiB",
                    LONGEST_ROW >> 20
                );
                return Err(Error::new(ErrorKind::Value, message)
                    .with_hint("a quote inside a quoted cell is written twice")
                    .in_cell(&self.name, row.line(), 1));
            }
            if let Some(line) = self.reader.get_ref().quotes.stray.filter(|&line| line <= row.last_line) {
                return Err(Error::new(
                    ErrorKind::Value,
                    "a quote in this row is closed only in the middle of a cell on a later line",
                )
                .with_hint("close it where its cell ends; a quote inside a quoted cell is written twice")
                .in_cell(&self.name, line, 1));
            }
            self.reader.get_mut().since_record = 0;
            if !row.cells.as_slice().is_ascii() && row.cells.iter().any(|cell| std::str::from_utf8(cell).is_err()) {
                row.cells = row.cells.iter().map(decode_narrow).collect();
            }
            if row.cells.as_slice().first().is_some_and(u8::is_ascii_graphic) || row.width() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Up to so many rows, as far as they can be read.
    pub fn take(&mut self, count: usize) -> Vec<Row> {
        let next = || {
            let mut row = Row::default();
            self.next(&mut row).ok()?.then_some(row)
        };
        std::iter::from_fn(next).take(count).collect()
    }
}
