//! Decodes a data file. Its start is kept in memory, so that it can be parsed more
//! than once even if the file is a pipe.

use std::io::{self, Cursor, Read};

use encoding_rs::Encoding;
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Records;
use crate::error::{Error, ErrorKind, Result};
use crate::notation::files::{unreadable, utf16_of};

/// The layout and the types of a file are guessed from this many bytes at its start.
const HEAD_BYTES: u64 = 1 << 20;

/// UTF-16 without a byte-order mark is recognised from this many bytes.
const ENCODING_PROBE_BYTES: u64 = 512;

/// The first bytes of a ZIP archive, such as an `.xlsx` file, and of an older `.xls` file.
const WORKBOOK_SIGNATURES: [&[u8]; 2] = [b"PK\x03\x04", b"\xD0\xCF\x11\xE0"];

/// An opened data file.
pub(crate) struct Input {
    /// The name of the file in messages.
    pub name: String,
    /// The start of the file, in UTF-8 or Windows-1252. Other encodings have been turned into
    /// UTF-8.
    pub head: Vec<u8>,
    /// True if the file starts with a byte-order mark, which is not part of `head`.
    pub has_byte_order_mark: bool,
    /// The text after `head`.
    rest: Box<dyn Read>,
}

impl Input {
    /// Starts to read the bytes of the file called `name`. A byte-order mark takes precedence over
    /// `encoding`. Fails if the file cannot be read, or is a workbook.
    pub fn new(
        name: String,
        raw: Box<dyn Read>,
        encoding: Option<&'static Encoding>,
    ) -> Result<Self> {
        let input = Self::read_head(raw, encoding).map_err(|error| unreadable(&name, &error))?;
        if WORKBOOK_SIGNATURES
            .iter()
            .any(|signature| input.head.starts_with(signature))
        {
            return Err(Error::new(
                ErrorKind::File,
                format!("{name} is a workbook or an archive, not text"),
            )
            .with_hint("save the sheet as CSV"));
        }
        Ok(Self { name, ..input })
    }

    /// Sets up the decoder and reads the head. The caller fills in the name.
    fn read_head(mut raw: Box<dyn Read>, encoding: Option<&'static Encoding>) -> io::Result<Self> {
        let mut start = Vec::new();
        raw.by_ref()
            .take(ENCODING_PROBE_BYTES)
            .read_to_end(&mut start)?;
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder
            .encoding(encoding.or(utf16_of(&start)))
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true);
        let has_byte_order_mark = Encoding::for_bom(&start).is_some();
        let mut rest = Box::new(decoder.build(Cursor::new(start).chain(raw)));
        let mut head = Vec::new();
        rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(Self {
            name: String::new(),
            head,
            has_byte_order_mark,
            rest,
        })
    }

    /// Returns a reader for the rows in the whole lines of the head.
    pub fn sample(&self, separator: u8) -> Records<&[u8]> {
        let is_whole_file = self.head.len() < HEAD_BYTES as usize;
        let end = if is_whole_file {
            self.head.len()
        } else {
            memchr::memrchr2(b'\n', b'\r', &self.head).map_or(0, |last| last + 1)
        };
        Records::new(&self.name, &self.head[..end], separator)
    }

    /// Returns a reader for all rows of the file, from its first line on.
    pub fn records(self, separator: u8) -> Records<impl Read> {
        Records::new(
            &self.name,
            Cursor::new(self.head).chain(self.rest),
            separator,
        )
    }
}
