//! Keeps the numbers of a heat map: a long list over time, or the last state of a grid.

use std::ops::Range;

use super::{Scale, TIME_COLUMN};
use crate::value::Array;

/// The most cells along either side of a map. More numbers than that are averaged or left out.
const MOST_CELLS: usize = 400;

/// A list that is drawn as colours.
pub(in crate::run) struct HeatMap {
    pub name: String,
    /// The columns of a row that hold the list.
    columns: Range<usize>,
    /// The length of each inner list, if the list is a grid.
    pub row_length: Option<usize>,
    /// Set if its items are lists.
    pub is_nested: bool,
    /// The scale of the time, unless the list is a grid.
    pub scale: Scale,
    /// The time and the numbers of the rows that are kept. A grid keeps only the last.
    kept: Vec<(f64, Vec<f64>)>,
    /// The number of rows so far, of which one in `stride` is kept.
    row_count: usize,
    stride: usize,
}

/// The cells of a map, line after line from the top.
pub(super) struct Cells {
    pub values: Vec<f64>,
    pub width: usize,
    /// The values of the horizontal axis at its left and right ends.
    pub x: [f64; 2],
    /// The values of the vertical axis at its top and bottom.
    pub y: [f64; 2],
    pub time: f64,
}

/// Returns the means of at most [`MOST_CELLS`] runs of nearly equal length.
fn thinned(count: usize, value: impl Fn(usize) -> f64) -> impl Iterator<Item = f64> {
    let cells = count.min(MOST_CELLS);
    (0..cells).map(move |cell| {
        let run = cell * count / cells..(cell + 1) * count / cells;
        let share = 1.0 / run.len() as f64;
        run.map(|index| value(index) * share).sum()
    })
}

impl HeatMap {
    pub fn new(name: String, columns: Range<usize>, array: &Array, scale: Scale) -> Self {
        let dimensions = array.shape().dimensions();
        let row_length = dimensions
            .as_ref()
            .filter(|own| own.len() == 2)
            .map(|own| own[1]);
        Self {
            name,
            columns,
            row_length,
            is_nested: dimensions.is_none_or(|own| own.len() > 1),
            scale: if row_length.is_some() {
                Scale::Linear
            } else {
                scale
            },
            kept: Vec::new(),
            row_count: 0,
            stride: 1,
        }
    }

    pub fn add(&mut self, row: &[f64]) {
        let numbers = &row[self.columns.clone()];
        if self.row_length.is_some() {
            self.kept = vec![(row[TIME_COLUMN], numbers.to_vec())];
            return;
        }
        let time = self.scale.position(row[TIME_COLUMN]);
        if !time.is_finite() {
            return;
        }
        // The latest row is kept until the next comes, so that the map reaches to the end.
        if self.row_count > 0 && !(self.row_count - 1).is_multiple_of(self.stride) {
            self.kept.pop();
        }
        let cells = thinned(numbers.len(), |index| numbers[index]);
        self.kept.push((time, cells.collect()));
        self.row_count += 1;
        if self.row_count > 2 * MOST_CELLS * self.stride {
            self.kept = std::mem::take(&mut self.kept)
                .into_iter()
                .step_by(2)
                .collect();
            self.stride *= 2;
        }
    }

    /// Returns the cells, or `None` if there has been no row.
    pub(super) fn cells(&self) -> Option<Cells> {
        let ((start, first), &(time, _)) = (self.kept.first()?, self.kept.last()?);
        let around = |count: usize| [0.5, count as f64 + 0.5];
        let Some(length) = self.row_length else {
            // The rows need not be evenly spaced, so each column shows the nearest.
            let middles: Vec<f64> = self
                .kept
                .windows(2)
                .map(|pair| pair[0].0.midpoint(pair[1].0))
                .collect();
            let nearest = |column: usize| {
                let share = (column as f64 + 0.5) / MOST_CELLS as f64;
                middles.partition_point(|&middle| middle < start * (1.0 - share) + time * share)
            };
            let rows: Vec<usize> = (0..MOST_CELLS).map(nearest).collect();
            let line = |cell: usize| rows.iter().map(move |&row| self.kept[row].1[cell]);
            return Some(Cells {
                values: (0..first.len()).flat_map(line).collect(),
                width: MOST_CELLS,
                x: [*start, time],
                y: around(self.columns.len()),
                time,
            });
        };
        let narrow = |row: &[f64]| thinned(length, |index| row[index]).collect();
        let rows: Vec<Vec<f64>> = first.chunks(length).map(narrow).collect();
        let width = rows[0].len();
        let column = |x: usize| thinned(rows.len(), |y| rows[y][x]).collect();
        let columns: Vec<Vec<f64>> = (0..width).map(column).collect();
        let line = |y: usize| columns.iter().map(move |column| column[y]);
        Some(Cells {
            values: (0..columns[0].len()).flat_map(line).collect(),
            width,
            x: around(length),
            y: around(rows.len()),
            time,
        })
    }
}
