//! Finds the separator and the header of a data file, by where the names of the model stand in it.

use hashbrown::{HashMap, HashSet};

use super::input::{Input, Row};
use crate::error::{Error, ErrorKind, Result, excerpt, list_in_words};

/// So many rows may stand above the header, and so many are looked at in all.
const TITLE_ROWS: usize = 50;
const SAMPLE_ROWS: usize = 5000;

/// The names that columns can stand for.
pub(super) struct Wanted {
    exact: HashSet<String>,
    by_lower_case: HashMap<String, Vec<String>>,
}

impl Wanted {
    /// Only `loose` names are matched in another letter case.
    pub fn new(loose: Vec<String>, strict: Vec<String>) -> Self {
        let mut by_lower_case = HashMap::<_, Vec<_>>::new();
        loose.iter().for_each(|name| by_lower_case.entry(name.to_lowercase()).or_default().push(name.clone()));
        Self { exact: loose.into_iter().chain(strict).collect(), by_lower_case }
    }

    /// The names that a heading can mean.
    fn meanings(&self, heading: &str) -> &[String] {
        self.exact
            .get(heading)
            .map(std::slice::from_ref)
            .or_else(|| self.by_lower_case.get(&heading.to_lowercase()).map(Vec::as_slice))
            .unwrap_or_default()
    }

    fn count_in(&self, row: &Row) -> usize {
        (0..row.cells.len()).filter(|&column| !self.meanings(heading(row, column)).is_empty()).count()
    }
}

/// After a space, a quote is part of the cell for a reader of CSV, but not for the one who typed it.
pub(super) fn heading(row: &Row, column: usize) -> &str {
    let cell = row.cell(column);
    cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).unwrap_or(cell)
}

pub(super) struct Layout {
    pub separator: u8,
    /// The number of rows above the header.
    pub titles: usize,
    pub header: Row,
    pub sample: Vec<Row>,
}

impl Layout {
    pub fn of(input: &Input, chosen: Option<u8>, wanted: &Wanted) -> Result<Self> {
        let first_line = input.head.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let stated = match first_line.strip_prefix(b"\"").unwrap_or(first_line) {
            [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', separator, ..] if separator.is_ascii() => Some(*separator),
            _ => None,
        };
        let candidates = chosen.or(stated).map_or(vec![b'|', b'\t', b';', b','], |separator| vec![separator]);
        let layouts = candidates
            .into_iter()
            .filter_map(|separator| Self::with(input, separator, usize::from(stated.is_some()), wanted));
        let best = layouts.max_by_key(|layout| {
            let (width, rows) = (layout.header.cells.len(), &layout.sample);
            // Single numbers with decimal commas are too wide for their header.
            (
                wanted.count_in(&layout.header),
                width > 1,
                rows.iter().all(|row| row.width() <= width),
                width,
                layout.separator == b';' && rows.iter().any(|row| row.cell(0).contains(',')),
            )
        });
        best.ok_or_else(|| match input.sample(b',').next(&mut Row::default()) {
            Err(error) => error,
            Ok(_) => Error::new(ErrorKind::Value, format!("{} has no header", input.name))
                .with_hint("its first row names the columns"),
        })
    }

    /// The header is the first row that has the most names, and with none, the first of the widest.
    fn with(input: &Input, separator: u8, skipped: usize, wanted: &Wanted) -> Option<Self> {
        let mut rows = input.sample(separator).take(SAMPLE_ROWS);
        let score = |&index: &usize| (wanted.count_in(&rows[index]), rows[index].width() > 1);
        let titles = (skipped..rows.len().min(TITLE_ROWS)).rev().max_by_key(score)?;
        let sample = rows.split_off(titles + 1);
        Some(Self { separator, titles, header: rows.pop()?, sample })
    }

    /// The columns that stand for names, with those names.
    pub fn bindings(&self, file: &str, wanted: &Wanted) -> Result<Vec<(usize, String)>> {
        let headings: Vec<&str> = (0..self.header.cells.len()).map(|column| heading(&self.header, column)).collect();
        let exact: HashSet<&str> = headings.iter().copied().collect();
        let (mut bindings, mut columns) = (Vec::new(), HashMap::new());
        for (column, &heading) in headings.iter().enumerate() {
            let fail =
                |message: String| Error::new(ErrorKind::Name, message).in_cell(file, self.header.line(), column + 1);
            // A name that has a column in its own spelling needs no other.
            let meanings: Vec<&String> = wanted
                .meanings(heading)
                .iter()
                .filter(|name| *name == heading || !exact.contains(name.as_str()))
                .collect();
            match meanings[..] {
                [] => {}
                [name] if let Some(other) = columns.insert(name, column) => {
                    return Err(fail(format!(
                        "columns {} and {} both stand for `{}`",
                        other + 1,
                        column + 1,
                        excerpt(name)
                    ))
                    .with_hint("rename one of them"));
                }
                [name] => bindings.push((column, name.clone())),
                _ => {
                    let names: Vec<String> = meanings.iter().map(|name| format!("`{}`", excerpt(name))).collect();
                    let error = fail(format!(
                        "the column `{}` could stand for {}",
                        excerpt(heading),
                        list_in_words(&names, "or")
                    ));
                    return Err(error.with_hint("spell it as the variable that is meant"));
                }
            }
        }
        Ok(bindings)
    }
}
