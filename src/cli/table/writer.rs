//! The rows of the answer, in the separator and the decimal mark of the input.

use super::cells::{Numbers, defused};
use super::chunk::Calculator;
use super::input::Row;
use super::layout::Layout;
use crate::cli::Outcome;
use crate::cli::output::Output;
use crate::value::Value;

/// Gathers the text of a chunk.
pub(super) struct Writer {
    bytes: Vec<u8>,
    separator: u8,
    numbers: Numbers,
    raw: bool,
    /// The number of cells for each output, and for the input.
    widths: Vec<usize>,
    columns: usize,
    /// 1 for each byte that a cell must be quoted for.
    special: [u8; 256],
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
            special: std::array::from_fn(|byte| {
                u8::from([layout.separator, b'"', b'\n', b'\r'].contains(&(byte as u8)))
            }),
        }
    }

    #[inline]
    fn needs_quotes(&self, text: &[u8]) -> bool {
        text.iter().fold(0, |any, &byte| any | self.special[usize::from(byte)]) != 0
    }

    /// Writes a cell, in quotes if it needs them, and a separator.
    #[inline]
    fn cell(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if self.needs_quotes(text) {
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
        if row.cells.len() == self.columns && !self.needs_quotes(row.cells.as_slice()) {
            for cell in &row.cells {
                self.bytes.extend_from_slice(cell);
                self.bytes.push(self.separator);
            }
        } else {
            (0..self.columns).for_each(|column| self.cell(row.cells.get(column).unwrap_or_default()));
        }
        for output in 0..self.widths.len() {
            match calculator.number(index, output) {
                Some(number) => self.number(number),
                None => self.value(calculator.result(index, output), self.widths[output]),
            }
        }
        self.end_row();
    }

    #[inline]
    fn number(&mut self, number: f64) {
        let start = self.bytes.len();
        self.numbers.write(number, &mut self.bytes);
        if self.numbers.may_hold(self.separator) {
            let text = self.bytes.split_off(start);
            return self.cell(text);
        }
        self.bytes.push(self.separator);
    }

    fn value(&mut self, value: Option<Value>, width: usize) {
        match value {
            None => (0..width).for_each(|_| self.cell("")),
            Some(value) if width > 1 || value.as_number().is_some() => {
                value.scalars().iter().for_each(|&number| self.number(number))
            }
            Some(Value::Text(text)) => self.cell(&*defused(&text, self.raw)),
            Some(other) => self.cell(&*defused(&other.to_string(), self.raw)),
        }
    }

    /// Returns the number of bytes.
    pub fn drain_into(&mut self, out: &mut Output) -> Outcome<usize> {
        out.bytes(&self.bytes)?;
        Ok(self.bytes.drain(..).len())
    }
}
