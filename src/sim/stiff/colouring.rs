//! Groups the columns of a matrix that share no row, as Curtis, Powell and Reid do.
//!
//! One product of the matrix with a vector then gives all columns of a group. A stencil has a few
//! groups, however long its list is.

use super::Pattern;

/// If comparing the columns would take more steps than this, each is a group by itself. The matrix
/// is then so full that little is lost.
const MOST_WORK: usize = 1 << 28;

pub(super) struct Colouring {
    /// For each colour, its columns.
    pub groups: Pattern,
    /// For each column, the indices of its entries.
    entries: Pattern,
    /// The row of each entry.
    rows: Vec<usize>,
}

impl Colouring {
    pub fn new(pattern: &Pattern) -> Self {
        let size = pattern.size();
        let entries = Pattern::of_groups(size, pattern.columns());
        let rows: Vec<usize> = pattern.places().map(|(row, _)| row).collect();
        let work: usize = (0..size).map(|row| pattern.row(row).len().pow(2)).sum();
        let mut colours: Vec<usize> = (0..size).collect();
        if work <= MOST_WORK {
            // For each colour, this has the last column that could not take it.
            let mut refused = vec![usize::MAX; size];
            for column in 0..size {
                let neighbours = entries
                    .row(column)
                    .iter()
                    .flat_map(|&entry| pattern.row(rows[entry]));
                for &earlier in neighbours.filter(|&&other| other < column) {
                    refused[colours[earlier]] = column;
                }
                colours[column] = refused
                    .iter()
                    .position(|&own| own != column)
                    .unwrap_or(column);
            }
        }
        let count = colours.iter().max().map_or(0, |last| last + 1);
        Self {
            groups: Pattern::of_groups(count, &colours),
            entries,
            rows,
        }
    }

    /// Returns the columns of each colour.
    pub fn each_group(&self) -> impl Iterator<Item = &[usize]> {
        (0..self.groups.size()).map(|colour| self.groups.row(colour))
    }

    /// Gives the entries in `columns` their values, from a function of the row and the column.
    pub fn spread(
        &self,
        columns: &[usize],
        entries: &mut [f64],
        value: impl Fn(usize, usize) -> f64,
    ) {
        for &column in columns {
            for &entry in self.entries.row(column) {
                entries[entry] = value(self.rows[entry], column);
            }
        }
    }
}
