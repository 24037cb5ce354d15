//! The places of the entries of a sparse matrix.

use std::ops::Range;

/// The entries of a square matrix that can be other than 0, in the form of compressed sparse rows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    starts: Vec<usize>,
    columns: Vec<usize>,
}

impl Pattern {
    /// Makes a pattern that has no rows yet.
    pub(crate) fn new() -> Self {
        Self {
            starts: vec![0],
            columns: Vec::new(),
        }
    }

    /// Adds a row that has entries in these columns, which must rise.
    pub(crate) fn push_row(&mut self, columns: impl IntoIterator<Item = usize>) {
        self.columns.extend(columns);
        self.starts.push(self.columns.len());
    }

    /// Returns the index of the first entry of each row, and then the number of entries.
    pub fn row_starts(&self) -> &[usize] {
        &self.starts
    }

    /// Returns the column of each entry. Within a row, the columns rise.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// Returns the number of rows.
    pub(crate) fn size(&self) -> usize {
        self.starts.len() - 1
    }

    /// Returns the indices of the entries in a row.
    pub(crate) fn entries_of(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    /// Returns the columns of the entries in a row.
    pub(crate) fn row(&self, row: usize) -> &[usize] {
        &self.columns[self.entries_of(row)]
    }

    /// Returns the row and the column of each entry.
    pub(crate) fn places(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size()).flat_map(|row| self.row(row).iter().map(move |&column| (row, column)))
    }

    /// Returns a pattern of `size` rows, whose row `r` has the index of each of `keys` that is `r`.
    pub(crate) fn of_groups(size: usize, keys: &[usize]) -> Self {
        let mut starts = vec![0; size + 1];
        keys.iter().for_each(|&key| starts[key + 1] += 1);
        (0..size).for_each(|row| starts[row + 1] += starts[row]);
        let mut next = starts.clone();
        let mut columns = vec![0; keys.len()];
        for (index, &key) in keys.iter().enumerate() {
            columns[next[key]] = index;
            next[key] += 1;
        }
        Self { starts, columns }
    }
}
