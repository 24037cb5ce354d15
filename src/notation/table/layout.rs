//! Finds the separator and the header of a data file.
//!
//! The start of the file is parsed with each likely separator. Title rows may stand above the
//! header, so the header is found by where the names of the model appear.

use super::{Input, Notice, Quoting, Row, is_value};
use crate::error::{Error, ErrorKind, Result, excerpt};

/// The header must be among this many rows at the start of the file.
const HEADER_SEARCH_ROWS: usize = 50;
/// The layout and the types of the columns are guessed from at most this many rows.
const SAMPLE_ROWS: usize = 5000;
/// The separators that are tried. If several fit equally well, the last of them wins.
const SEPARATORS: [u8; 4] = [b'|', b'\t', b';', b','];

/// Knows the names that headings are likely to have.
pub(crate) trait Headings {
    /// Returns true if a cell with this text would match a name.
    fn matches(&self, cell: &str) -> bool;

    /// Returns the number of different names that the cells of `row` match, and that have no value
    /// unless a column gives them one.
    fn needed_in(&self, _: &Row) -> usize {
        0
    }

    /// Returns the number of cells in `row` that match a name.
    fn count_in(&self, row: &Row) -> usize {
        row.cells().filter(|cell| self.matches(cell)).count()
    }
}

/// The structure of a data file, as its start shows it.
pub(crate) struct Layout {
    pub separator: u8,
    /// The number of rows above the header.
    pub title_rows: usize,
    pub header: Row,
    /// The first rows below the header.
    pub sample: Vec<Row>,
    pub has_byte_order_mark: bool,
    /// A warning, if the sample looks as if it had another encoding.
    pub code_page_doubt: Option<Notice>,
}

/// The evidence that a separator is the right one. The fields are compared in order, so the
/// strongest evidence comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    matching_headings: usize,
    has_several_columns: bool,
    /// This is false for a single column of numbers whose decimal commas are taken for separators.
    rows_fit_header: bool,
    columns: usize,
    /// Commas inside bare cells that semicolons separate are probably decimal marks. A quoted
    /// comma is no such sign, because a file with commas as separators has to quote it.
    suggests_decimal_commas: bool,
}

impl Layout {
    /// Finds the layout of `input`. `chosen` is the separator that `--separator` gives.
    pub fn of(input: &Input, chosen: Option<u8>, wanted: &dyn Headings) -> Result<Self> {
        let stated = stated_separator(&input.head);
        let separators = match chosen.or(stated) {
            Some(separator) => vec![separator],
            None => SEPARATORS.to_vec(),
        };
        let skipped_rows = usize::from(stated.is_some());
        let best = separators
            .into_iter()
            .filter_map(|separator| Self::with_separator(input, separator, skipped_rows, wanted))
            .max_by_key(|layout| layout.fit(wanted));
        if let Some(layout) = best {
            return Ok(layout);
        }
        // If the first row cannot be parsed, its error says more than the one below.
        input.sample(b',').next(&mut Row::default())?;
        Err(
            Error::new(ErrorKind::Value, format!("{} has no header", input.name))
                .with_hint("its first row names the columns"),
        )
    }

    /// Returns the layout that one separator gives, or `None` if there is no row for a header. The
    /// first `skipped_rows` rows cannot be the header.
    fn with_separator(
        input: &Input,
        separator: u8,
        skipped_rows: usize,
        wanted: &dyn Headings,
    ) -> Option<Self> {
        let mut records = input.sample(separator);
        let mut rows = records.take(SAMPLE_ROWS);
        let likelier = |upper: usize, lower: usize| {
            let below = rows.get(lower + 1);
            if is_likelier_header(&rows[lower], below, &rows[upper], wanted) {
                lower
            } else {
                upper
            }
        };
        let title_rows = (skipped_rows..rows.len().min(HEADER_SEARCH_ROWS)).reduce(likelier)?;
        let sample = rows.split_off(title_rows + 1);
        let mut header = rows.pop()?;
        if has_row_numbers(&header, &sample) {
            header.shift_right(separator);
        }
        Some(Self {
            separator,
            title_rows,
            header,
            sample,
            has_byte_order_mark: input.has_byte_order_mark,
            code_page_doubt: records.code_page.doubt(),
        })
    }

    fn fit(&self, wanted: &dyn Headings) -> Fit {
        let columns = self.header.len();
        let has_bare_comma =
            |row: &Row| row.quoting(0) == Quoting::Bare && row.cell(0).contains(',');
        Fit {
            matching_headings: wanted.count_in(&self.header),
            has_several_columns: columns > 1,
            rows_fit_header: self.sample.iter().all(|row| row.width() <= columns),
            columns,
            suggests_decimal_commas: self.separator == b';'
                && self.sample.iter().any(has_bare_comma),
        }
    }

    /// Returns the cells of one column in the sample.
    pub fn cells(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.sample.iter().map(move |row| row.cell(column))
    }

    /// Returns a hint that lists the headings.
    pub fn listing(&self) -> String {
        let headings: Vec<&str> = self.header.cells().collect();
        format!("its columns are: {}", excerpt(&headings.join(", ")))
    }

    /// Returns the error for a row that has more cells than the header.
    #[cold]
    pub fn too_long(&self, row: &Row, file: &str) -> Error {
        let columns = self.header.len();
        let message = format!(
            "this row has {} cells, and the header {columns}",
            row.width()
        );
        let mut error = Error::new(ErrorKind::Value, message);
        if self.sample.iter().all(|row| row.len() == columns + 1) {
            error = error.with_hint(
                "if the first cells are row names, as R writes them, start the header with a \
                 separator",
            );
        }
        error
            .with_hint("a cell with the separator in it, such as a decimal comma, goes in quotes")
            .with_hint("`--separator` names another separator")
            .in_cell(file, row.line, columns + 1)
    }
}

/// Returns the separator that a first line such as `sep=;` states, as Excel reads it.
fn stated_separator(head: &[u8]) -> Option<u8> {
    let line = head.strip_prefix(b"\"").unwrap_or(head);
    let (key, rest) = line.split_first_chunk::<4>()?;
    let &separator = rest.first()?;
    let is_usable = separator.is_ascii() && !b"\"\r\n".contains(&separator);
    (key.eq_ignore_ascii_case(b"sep=") && is_usable).then_some(separator)
}

/// Returns true if `row` is more likely to be the header than `upper`, which is further up in the
/// file. `below` is the row after `row`.
fn is_likelier_header(row: &Row, below: Option<&Row>, upper: &Row, wanted: &dyn Headings) -> bool {
    let by_needed_names = wanted.needed_in(row).cmp(&wanted.needed_in(upper));
    if by_needed_names.is_ne() {
        return by_needed_names.is_gt();
    }
    let names = wanted.count_in(row);
    let upper_names = wanted.count_in(upper);
    if names <= upper_names {
        // On a tie, a single cell above a wider row is a title.
        return names == upper_names && upper.width() <= 1 && row.width() > 1;
    }
    // More names are not enough, because data can have names in it too: `USD,EUR,100`. Either a
    // name stands above a value, or two of the three weaker signs must hold.
    let has_name_above_value = below.is_some_and(|below| {
        (0..row.len())
            .any(|column| wanted.matches(row.cell(column)) && is_value(below.cell(column)))
    });
    let upper_is_no_header = upper_names == 0 || upper.cells().any(is_value);
    let upper_has_gaps = (1..row.width())
        .any(|column| upper.cell(column).is_empty() && !row.cell(column).is_empty());
    let is_all_words = !row.cells().any(is_value);
    let signs = [upper_is_no_header, upper_has_gaps, is_all_words];
    has_name_above_value || signs.into_iter().filter(|&sign| sign).count() >= 2
}

/// Returns true if each row starts with a row number that has no heading, as R writes them. Only R
/// quotes these numbers and leaves other numbers bare, which tells them from a column of data.
fn has_row_numbers(header: &Row, rows: &[Row]) -> bool {
    let is_numbered = |row: &Row| {
        row.len() == header.len() + 1
            && row.quoting(0) == Quoting::Quoted
            && row.cell(0).parse::<u64>().is_ok()
    };
    let has_bare_number = |row: &Row| {
        (1..row.len())
            .any(|column| row.quoting(column) == Quoting::Bare && is_value(row.cell(column)))
    };
    (0..header.len()).all(|column| header.quoting(column) == Quoting::Quoted)
        && rows.iter().all(is_numbered)
        && rows.iter().any(has_bare_number)
        && rows.iter().any(|row| row.width() > header.len())
}
