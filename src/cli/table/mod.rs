//! `impel table`: computes a model for each row of a CSV file.
//!
//! `notation::table` turns the file into rows and finds its header, and `bind` makes its
//! columns inputs of the model. `outputs` chooses the variables to add. `stream` then takes the
//! rows in chunks through `chunk`, which computes them, and `writer`, so a file of any length takes
//! bounded memory.

mod bind;
mod chunk;
mod doubts;
mod input;
mod outputs;
mod stream;
mod uses;
mod wanted;
mod writer;

use std::io::IsTerminal;
use std::path::PathBuf;

use bind::Plan;
use chunk::Calculator;
use clap::Args;
use encoding_rs::Encoding;
use uses::Uses;
use wanted::Wanted;
use writer::Writer;

use super::arguments::{Common, Destination, names};
use super::output::{Output, report, report_warnings};
use super::{Failure, Outcome, open};
use crate::error::Result;
use crate::model::Model;
use crate::notation::table::{DateMask, Layout, Mark, Notice, Numbers, row_of_units};
use crate::value::Ty;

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
    /// How dates are spelled, such as `dd/MM/yyyy`, if a column does not show it; may be repeated
    #[arg(long, value_name = "MASK")]
    date_format: Vec<DateMask>,
    /// The encoding, such as `gbk` or `windows-1251`, if it is not Unicode or Windows-1252
    #[arg(long, value_parser = encoding)]
    encoding: Option<&'static Encoding>,
    /// Put no ' before computed text that a spreadsheet would run as a formula
    #[arg(long)]
    raw: bool,
    #[command(flatten)]
    to: Destination,
}

/// Parses the value of `--encoding`.
fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or("there is no such encoding")
}

/// Parses the value of `--separator`.
fn separator(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"comma" => Ok(b','),
        b"semicolon" => Ok(b';'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("it is one ASCII character, or `tab`"),
    }
}

/// Writes the data file with a column added for each result.
pub(super) fn table(arguments: &Table, common: &Common) -> Outcome {
    if arguments.file.as_os_str() == "-" && arguments.data.as_os_str() == "-" {
        return Err(Failure::Usage(
            "the formulas and the data cannot both come from standard input".into(),
        ));
    }
    let opened = open::file(&arguments.file, common)?;
    let stored = bind::stored_values(&opened.statements);
    let uses = Uses::of(&opened.statements, opened.model.symbols());
    if let Some(warning) = uses::rule_warning(&opened.statements, opened.model.symbols()) {
        report(&warning);
    }
    let mut model = opened
        .define()
        .map_err(|failure| bind::with_hint_on_stored(failure, &stored))?;

    // A progress bar would be torn up by rows on the same terminal.
    let shows_progress = arguments.to.output.is_some() || !std::io::stdout().is_terminal();
    let input = input::open(&arguments.data, arguments.encoding, shows_progress)?;
    let file = input.name.clone();
    let wanted = Wanted::of(&mut model, &common.set);
    let layout = Layout::of(&input, arguments.separator, &wanted)?;
    if let Some(notice) = &layout.code_page_doubt {
        warn(&file, notice);
    }

    let masks = &arguments.date_format;
    let bindings = wanted.bindings(&layout.header, &file)?;
    let bound = bind::bind(&mut model, &layout, bindings, &uses, masks)?;
    report_column_warnings(&mut model, &layout);
    for notice in doubts::near_constants(&model, &layout, &bound, &uses) {
        warn(&file, &notice);
    }
    bind::refuse_stored(&model, &stored, &bound)?;
    let outputs = outputs::choose(&mut model, &names(&arguments.print), &bound, &layout, &file)?;

    let numeric_cells = bound
        .iter()
        .filter(|bound| bound.ty == Ty::Number)
        .flat_map(|bound| layout.cells(bound.column));
    let numbers = Numbers::of(arguments.decimal, layout.separator, numeric_cells);
    let plan = Plan {
        formats: bound
            .iter()
            .map(|bound| bound.format(&layout, numbers, masks))
            .collect(),
        bound,
        outputs: outputs.iter().map(|output| output.id).collect(),
        has_isnull: !uses.hides_isnull,
    };

    let mut out = Output::open(arguments.to.output.as_deref())?;
    let mut writer = Writer::new(&layout, numbers, arguments.raw, &outputs);
    let mut records = input.records(layout.separator);
    // The rows above the header are dropped, and the writer already has the header.
    records.take(layout.title_rows + 1);
    let columns = plan
        .bound
        .iter()
        .map(|bound| bound.column)
        .zip(&plan.formats);
    if let Some(notice) = row_of_units(&layout, columns, &file)? {
        warn(&file, &notice);
        for units in records.take(1) {
            writer.uncomputed_row(&units);
        }
    }
    let calculator = Calculator::new(&file, model, plan, common.threads.map(Into::into));
    for notice in stream::run(records, &layout, &file, calculator, writer, &mut out)? {
        warn(&file, &notice);
    }
    out.finish()
}

/// Reports the warnings about the formulas that depend on the names and the types of the columns.
fn report_column_warnings(model: &mut Model, layout: &Layout) {
    let is_heading = |name: &str| layout.header.cells().any(|heading| heading == name);
    model.warn_of_divisions(&[], &is_heading);
    report_warnings(model);
}

/// Reports a warning about a cell of the data file called `file`.
fn warn(file: &str, notice: &Notice) {
    report(&format_args!("{file}:{notice}"));
}
