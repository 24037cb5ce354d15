//! Writes the rows of the output, with the separator and the decimal mark of the input.

use super::chunk::Calculator;
use super::outputs::Added;
use crate::cli::Outcome;
use crate::cli::output::{Output, defused};
use crate::notation::table::Layout;
use crate::notation::table::{Numbers, Quoting, Row};
use crate::value::Value;

/// Gathers the CSV text of a chunk.
pub(super) struct Writer {
    /// The text so far. Within a row, each cell is followed by a separator.
    bytes: Vec<u8>,
    separator: u8,
    numbers: Numbers,
    /// True if `--raw` is given, so that computed text is written as it is.
    raw: bool,
    /// The number of columns for each output.
    widths: Vec<usize>,
    /// The number of columns in the input.
    columns: usize,
    /// Holds 1 for each byte that forces a cell into quotes, and 0 for the others.
    special: [u8; 256],
}

impl Writer {
    /// Returns a writer that already holds the header, with the columns for `outputs` added.
    pub fn new(layout: &Layout, numbers: Numbers, raw: bool, outputs: &[Added]) -> Self {
        let mut writer = Self {
            // Without its byte-order mark, a spreadsheet would take the output for a legacy code
            // page.
            bytes: if layout.has_byte_order_mark {
                "\u{feff}".into()
            } else {
                Vec::new()
            },
            separator: layout.separator,
            numbers,
            raw,
            widths: outputs.iter().map(|output| output.width).collect(),
            columns: layout.header.len(),
            special: std::array::from_fn(|byte| {
                u8::from([layout.separator, b'"', b'\n', b'\r'].contains(&(byte as u8)))
            }),
        };
        writer.header(&layout.header, outputs);
        writer
    }

    #[inline]
    fn needs_quotes(&self, text: &[u8]) -> bool {
        // Outside quotes, spaces at the ends of a cell are only padding.
        let has_padding = text.trim_ascii().len() < text.len();
        // Cells are short and rarely special, so a scan without branches is the fastest.
        has_padding
            || text
                .iter()
                .fold(0, |any, &byte| any | self.special[usize::from(byte)])
                != 0
    }

    /// Writes a cell, in quotes if it needs them, and a separator.
    #[inline]
    fn cell(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if self.needs_quotes(text) {
            self.bytes.push(b'"');
            for &byte in text {
                if byte == b'"' {
                    self.bytes.push(b'"');
                }
                self.bytes.push(byte);
            }
            self.bytes.push(b'"');
        } else {
            self.bytes.extend_from_slice(text);
        }
        self.bytes.push(self.separator);
    }

    /// Writes a cell of computed text, which is defused unless `--raw` is given.
    fn text(&mut self, text: &str) {
        if self.raw {
            self.cell(text);
        } else {
            self.cell(&*defused(text));
        }
    }

    /// Replaces the separator after the last cell with a line end.
    fn end_row(&mut self) {
        self.bytes.pop();
        self.bytes.push(b'\n');
    }

    fn header(&mut self, header: &Row, outputs: &[Added]) {
        self.input_cells(header);
        for Added { name, width, .. } in outputs {
            let suffixes = match *width {
                1 => &[""][..],
                width => &[".x", ".y", ".z"][..width],
            };
            for suffix in suffixes {
                self.text(&format!("{name}{suffix}"));
            }
        }
        self.end_row();
    }

    /// Writes the cells of the input as they were typed, leaving out only quotes that make no
    /// difference.
    #[inline]
    fn input_cells(&mut self, row: &Row) {
        if let Some(line) = row.as_plain_line().filter(|_| row.len() == self.columns) {
            self.bytes.extend_from_slice(line);
            self.bytes.push(self.separator);
            return;
        }
        for column in 0..self.columns {
            if row.quoting(column) == Quoting::Quoted {
                self.cell(row.bytes_of(column));
            } else {
                self.bytes.extend_from_slice(row.bytes_of(column));
                self.bytes.push(self.separator);
            }
        }
    }

    /// Writes a row that is not data, with no results.
    pub fn uncomputed_row(&mut self, row: &Row) {
        self.input_cells(row);
        self.value(None, self.widths.iter().sum());
        self.end_row();
    }

    /// Writes a row with its results. `index` is its position in the calculator's latest chunk.
    pub fn row(&mut self, row: &Row, index: usize, calculator: &Calculator) {
        self.input_cells(row);
        for output in 0..self.widths.len() {
            match calculator.number(index, output) {
                Some(number) => self.number(number),
                None => self.value(calculator.result(index, output), self.widths[output]),
            }
        }
        self.end_row();
    }

    /// Writes a number, in quotes if it has the separator in it.
    #[inline]
    fn number(&mut self, number: f64) {
        let start = self.bytes.len();
        self.numbers.write(number, &mut self.bytes);
        if self.numbers.may_hold(self.separator) {
            let text = self.bytes.split_off(start);
            self.cell(text);
        } else {
            self.bytes.push(self.separator);
        }
    }

    /// Writes a result into `width` cells, which stay empty for `None`.
    fn value(&mut self, value: Option<Value>, width: usize) {
        match value {
            None => {
                for _ in 0..width {
                    self.cell("");
                }
            }
            Some(value) if width > 1 || value.as_number().is_some() => {
                for &number in value.scalars().iter() {
                    self.number(number);
                }
            }
            Some(Value::Text(text)) => self.text(&text),
            Some(other) => self.text(&other.to_string()),
        }
    }

    /// Moves the gathered text to `out`, and returns its length in bytes.
    pub fn drain_into(&mut self, out: &mut Output) -> Outcome<usize> {
        out.bytes(&self.bytes)?;
        let count = self.bytes.len();
        self.bytes.clear();
        Ok(count)
    }
}
