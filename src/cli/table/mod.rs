//! `impel table`: a model over the rows of a CSV file, in chunks.

mod bind;
mod cells;
mod chunk;
mod input;
mod layout;
mod quotes;
mod writer;

pub(super) use cells::defused;

use std::io::{IsTerminal, Read};
use std::path::PathBuf;

use cells::{Mark, Numbers};
use chunk::Calculator;
use clap::Args;
use encoding_rs::Encoding;
use input::{Input, Records, Row};
use layout::Layout;
use writer::Writer;

use super::arguments::{Common, Destination, names};
use super::output::{Output, report};
use super::{Failure, Outcome, open};
use crate::error::{Error, ErrorKind, Result};
use crate::value::Ty;

/// A chunk has at most so many rows, and is not added to once its rows or its results have about so many bytes.
const CHUNK_ROWS: usize = 2048;
const CHUNK_BYTES: usize = 4 << 20;

#[derive(Args)]
pub(super) struct Table {
    file: PathBuf,
    /// A CSV file with a header; `-` is standard input
    data: PathBuf,
    /// Add just these variables, not every formula that reads a column
    #[arg(long, value_name = "A,B")]
    print: Vec<String>,
    /// What separates the cells, if the file does not show it: one character, or `tab`
    #[arg(long, value_parser = separator)]
    separator: Option<u8>,
    /// The decimal mark, if the file does not show it
    #[arg(long, value_enum)]
    decimal: Option<Mark>,
    /// The encoding, such as `gbk` or `windows-1251`, if it is not Unicode or Windows-1252
    #[arg(long, value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Put no ' before computed text that a spreadsheet would run as a formula
    #[arg(long)]
    raw: bool,
    /// Use at most so many threads
    #[arg(long, value_name = "N")]
    threads: Option<std::num::NonZeroUsize>,
    #[command(flatten)]
    to: Destination,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("there is no such encoding")
}

fn separator(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"comma" => Ok(b','),
        b"semicolon" => Ok(b';'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("it is one ASCII character, or `tab`"),
    }
}

pub(super) fn table(arguments: &Table, common: &Common) -> Outcome {
    if arguments.file.as_os_str() == "-" && arguments.data.as_os_str() == "-" {
        return Err(Failure::Usage("the formulas and the data cannot both come from standard input".into()));
    }
    let opened = open::file(&arguments.file, common)?;
    let stored = bind::stored_values(&opened.statements);
    let mut model = opened.define()?;
    // A bar would be torn up by rows on the same terminal.
    let input = Input::open(
        &arguments.data,
        arguments.encoding,
        arguments.to.output.is_some() || !std::io::stdout().is_terminal(),
    )?;
    let (file, wanted) = (input.name.clone(), bind::wanted(&mut model, &common.set));
    let layout = Layout::of(&input, arguments.separator, &wanted)?;
    let bound = bind::bind(&mut model, &layout, layout.bindings(&file, &wanted)?)?;
    bind::refuse_stored(&model, &stored, &bound)?;
    let outputs = bind::outputs(&mut model, &names(&arguments.print), &bound, &layout, &file)?;

    let numeric = bound
        .iter()
        .filter(|bound| bound.ty == Ty::Number)
        .flat_map(|bound| layout.sample.iter().map(|row| row.cell(bound.column)));
    let numbers = Numbers::of(arguments.decimal, layout.separator, numeric);
    let widths: Vec<usize> = outputs
        .iter()
        .map(|&(_, id)| model.variable_at(id).kind().map_or(1, |kind| Ty::from(kind).width().max(1)))
        .collect();
    let mut out = Output::open(arguments.to.output.as_deref())?;
    let mut writer = Writer::new(&layout, numbers, arguments.raw, widths);
    writer.header(&layout.header, outputs.iter().map(|(name, _)| name.as_str()));

    let ids = outputs.iter().map(|&(_, id)| id).collect();
    let mut calculator = Calculator::new(&file, model, bound, ids, numbers, arguments.threads.map(Into::into));
    let (mut records, mut rows) = (input.records(layout.separator), Vec::new());
    records.take(layout.titles + 1);
    // Results can be large, so chunks start small and grow while they stay in bounds.
    let mut most = 1;
    loop {
        let count = fill(&mut records, &mut rows, most, layout.header.cells.len(), &file)?;
        calculator.compute(&rows[..count])?;
        rows[..count].iter().enumerate().for_each(|(index, row)| writer.row(row, index, &calculator));
        let written = writer.drain_into(&mut out)?;
        if count == 0 {
            break;
        }
        most = (count * CHUNK_BYTES / written).clamp(1, CHUNK_ROWS).min(most * 16);
    }
    drop(records);
    if let (count, Some((line, column))) = calculator.empty_cells {
        let cells = if count == 1 {
            "1 cell is empty; the results that need it".into()
        } else {
            format!("{count} cells are empty, of which this is the first; the results that need them")
        };
        report(&format_args!("{file}:{line}:{column}: warning: {cells} are left empty"));
    }
    out.finish()
}

/// Reads the rows of the next chunk into the start of `rows`, and returns their number.
fn fill(
    records: &mut Records<impl Read>,
    rows: &mut Vec<Row>,
    most: usize,
    columns: usize,
    file: &str,
) -> Result<usize> {
    // Records keep their memory, which is good for short ones only.
    rows.retain(|row| row.cells.as_slice().len() + 8 * row.cells.len() < CHUNK_BYTES / CHUNK_ROWS * 4);
    rows.resize_with(most, Row::default);
    let mut bytes = 0;
    for (count, row) in rows.iter_mut().enumerate() {
        if bytes > CHUNK_BYTES || !records.next(row)? {
            return Ok(count);
        }
        if row.cells.len() > columns && row.width() > columns {
            return Err(Error::new(
                ErrorKind::Value,
                format!("this row has {} cells, and the header {columns}", row.width()),
            )
            .with_hint(
                "a cell with the separator in it, such as a decimal comma, goes in quotes; `--separator` names another",
            )
            .in_cell(file, row.line(), columns + 1));
        }
        bytes += row.cells.as_slice().len() + 8 * row.cells.len();
    }
    Ok(most)
}
