//! Reads a whole table into a list for each column.

use super::{
    Dates, Format, Headings, Input, Layout, Notice, Numbers, Row, likely_type, row_of_totals,
    row_of_units,
};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::options::Limits;
use crate::value::{List, Ty, Type, Value};

/// A column that has a heading.
pub(crate) struct Column {
    pub heading: String,
    pub values: Value,
}

/// A column that is being read.
struct Reader {
    column: usize,
    format: Format,
    /// The cells so far: the numbers, or else the values.
    numbers: Vec<f64>,
    values: Vec<Value>,
    /// The count of the missing cells, and the line of the first.
    missing: (usize, u64),
    /// The error for the first cell that could not be read.
    fault: Option<Error>,
}

/// Returns the columns of a table, and the warnings about it. A missing number becomes NaN.
///
/// # Errors
/// Fails if the table is malformed or too large. A cell that cannot be read is an error if `wanted`
/// has its column, and otherwise that column is left out.
pub(crate) fn columns(
    input: Input,
    wanted: &dyn Headings,
    limits: &Limits,
) -> Result<(Vec<Column>, Vec<Notice>)> {
    let file = input.name.clone();
    let mut layout = Layout::of(&input, None, wanted)?;
    let mut notices: Vec<Notice> = layout.code_page_doubt.take().into_iter().collect();
    let mut readers = readers(&layout, &file)?;
    let is_wanted = |reader: &Reader| wanted.matches(layout.header.cell(reader.column));

    let mut records = input.records(layout.separator);
    records.take(layout.title_rows + 1);
    let formats = readers
        .iter()
        .filter(|own| is_wanted(own))
        .map(|own| (own.column, &own.format));
    if let Some(notice) = row_of_units(&layout, formats, &file)? {
        let message = "this row is taken for units, and is left out".into();
        notices.push(Notice { message, ..notice });
        records.take(1);
    }
    let (mut row, mut last) = (Row::default(), Row::default());
    let mut row_count = 0;
    while records.next(&mut row)? {
        if row.width() > layout.header.len() {
            return Err(layout.too_long(&row, &file));
        }
        row_count += 1;
        limits.admit_value("table", row_count * readers.len() * size_of::<f64>())?;
        readers
            .iter_mut()
            .for_each(|reader| reader.read(&row, &file));
        std::mem::swap(&mut row, &mut last);
    }
    notices.extend(row_of_totals(&last).map(|notice| Notice {
        message: "this looks like a row of totals, but is read as data".into(),
        hint: "remove the row if it is not data".into(),
        ..notice
    }));

    let mut columns = Vec::new();
    for reader in readers {
        let is_wanted = is_wanted(&reader);
        match (reader.fault, reader.missing) {
            (Some(error), _) if is_wanted => return Err(error),
            (Some(_), _) => continue,
            (None, (count @ 1.., line)) if is_wanted => notices.push(Notice {
                line,
                column: reader.column,
                message: match count {
                    1 => "this cell is empty or marked as missing".into(),
                    _ => format!(
                        "this is the first of {count} cells in its column that are empty or missing"
                    ),
                },
                hint: "a missing number is `nan`, and any other missing value is `null`".into(),
            }),
            _ => {}
        }
        let numbers = List::from_numbers(&reader.numbers, &[row_count], Type::Number);
        columns.push(Column {
            heading: layout.header.cell(reader.column).to_owned(),
            values: numbers.map_or_else(|| reader.values.into(), Value::List),
        });
    }
    Ok((columns, notices))
}

/// Returns a reader for each column that has a heading. Fails if two have the same.
fn readers(layout: &Layout, file: &str) -> Result<Vec<Reader>> {
    let headed = (0..layout.header.len()).filter(|&column| !layout.header.cell(column).is_empty());
    let type_of = |column: usize| match likely_type(layout.cells(column), &[]) {
        // Leading zeros, as in `09`, make no text of a column that is used for computing.
        Ty::Text if layout.cells(column).all(Numbers::could_read_digits) => Ty::Number,
        ty => ty,
    };
    let types: Vec<(usize, Ty)> = headed.map(|column| (column, type_of(column))).collect();
    let numeric = types.iter().filter(|&&(_, ty)| ty == Ty::Number);
    let numbers = Numbers::of(
        None,
        layout.separator,
        numeric.flat_map(|&(column, _)| layout.cells(column)),
    );
    let mut seen = hashbrown::HashSet::new();
    let reader = |&(column, ty): &(usize, Ty)| {
        let heading = layout.header.cell(column);
        if !seen.insert(heading) {
            let message = format!("two columns have the heading `{}`", excerpt(heading));
            let error = Error::new(ErrorKind::Name, message).with_hint("rename one of them");
            return Err(error.in_cell(file, layout.header.line, column + 1));
        }
        Ok(Reader {
            column,
            format: Format::of(ty, numbers, || Dates::of(&[], layout.cells(column))),
            numbers: Vec::new(),
            values: Vec::new(),
            missing: (0, 0),
            fault: None,
        })
    };
    types.iter().map(reader).collect()
}

impl Reader {
    fn read(&mut self, row: &Row, file: &str) {
        if self.fault.is_some() {
            return;
        }
        if let Format::Number(numbers) = self.format
            && let Some(number) = numbers.read_plain(row.bytes_of(self.column))
        {
            return self.numbers.push(number);
        }
        let value = self.format.read(row, self.column).unwrap_or_else(|error| {
            self.fault = Some(error.in_cell(file, row.line, self.column + 1));
            None
        });
        if value.is_none() {
            let (count, line) = self.missing;
            self.missing = (count + 1, if count == 0 { row.line } else { line });
        }
        match self.format {
            Format::Number(_) => self
                .numbers
                .push(value.and_then(|own| own.as_number()).unwrap_or(f64::NAN)),
            _ => self.values.push(value.unwrap_or(Value::Null)),
        }
    }
}
