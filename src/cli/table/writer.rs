//! The rows of the answer, in the separator and the decimal mark of the input.

use super::cells::{Numbers, defused};
use super::chunk::Calculator;
use super::input::Row;
use super::layout::Layout;
use crate::cli::Outcome;
use crate::cli::output::Output;

/// Gathers the text of a chunk.
pub(super) struct Writer {
    bytes: Vec<u8>,
    separator: u8,
    numbers: Numbers,
    raw: bool,
    /// The number of cells for each output, and for the input.
    widths: Vec<usize>,
    columns: usize,
    text: String,
}

impl Writer {
    pub fn new(layout: &Layout, numbers: Numbers, raw: bool, widths: Vec<usize>) -> Self {
        Self {
            bytes: Vec::new(),
            separator: layout.separator,
            numbers,
            raw,
            widths,
            columns: layout.header.cells.len(),
            text: String::new(),
        }
    }

    /// Writes a cell, in quotes if it needs them, and a separator.
    #[inline]
    fn cell(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if text.iter().fold(false, |any, &byte| any | (byte == self.separator) | matches!(byte, b'"' | b'\n' | b'\r')) {
            self.bytes.push(b'"');
            self.bytes
                .extend(text.iter().flat_map(|&byte| std::iter::repeat_n(byte, if byte == b'"' { 2 } else { 1 })));
            self.bytes.push(b'"');
        } else {
            self.bytes.extend_from_slice(text);
        }
        self.bytes.push(self.separator);
    }

    fn end_row(&mut self) {
        self.bytes.pop();
        self.bytes.push(b'\n');
    }

    pub fn header<'a>(&mut self, header: &Row, outputs: impl Iterator<Item = &'a str>) {
        header.cells.iter().for_each(|cell| self.cell(cell));
        for (name, width) in outputs.zip(self.widths.clone()) {
            let suffixes = if width == 1 { &[""][..] } else { &[".x", ".y", ".z"][..width] };
            suffixes.iter().for_each(|suffix| self.cell(format!("{}{suffix}", defused(name, self.raw))));
        }
        self.end_row();
    }

    pub fn row(&mut self, row: &Row, index: usize, calculator: &Calculator) {
        (0..self.columns).for_each(|column| self.cell(row.cells.get(column).unwrap_or_default()));
        let mut text = std::mem::take(&mut self.text);
        for output in 0..self.widths.len() {
            match (calculator.result(index, output), self.widths[output]) {
                (None, width) => (0..width).for_each(|_| self.cell("")),
                (Some(value), 1) => self.cell(&*self.numbers.write(&value, self.raw, &mut text)),
                (Some(value), _) => value
                    .scalars()
                    .iter()
                    .for_each(|&number| self.cell(&*self.numbers.write(&number.into(), self.raw, &mut text))),
            }
        }
        self.text = text;
        self.end_row();
    }

    /// Returns the number of bytes.
    pub fn drain_into(&mut self, out: &mut Output) -> Outcome<usize> {
        out.bytes(&self.bytes)?;
        Ok(self.bytes.drain(..).len())
    }
}
