//! Solves systems with the matrix `I - c J`, for one pattern of the Jacobian `J`.
//!
//! The pivots lie on the diagonal, in an order that keeps the fill-in low. So all that depends on
//! the pattern is worked out once, and a solve is two flat lists of updates. No rows are exchanged:
//! if a pivot is poor, Newton's iteration fails, and the shorter step that follows brings the
//! matrix nearer to the identity.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Pattern;
use crate::math::vectorised;

/// The most entries in the factors, and the most multiplications in one factorisation.
const MOST_ENTRIES: usize = 1 << 24;
const MOST_PRODUCTS: usize = 1 << 33;

/// One update `x[row] -= value * x[column]` of a solve.
#[derive(Clone, Copy)]
struct Update {
    row: u32,
    column: u32,
    value: f64,
}

/// The factors `L D U`, of which the first and the last have ones on their diagonals.
#[derive(Clone)]
pub(crate) struct Elimination {
    /// The row of the matrix for each pivot.
    order: Vec<usize>,
    /// The pattern of all factors together, in the order of the pivots.
    filled: Pattern,
    /// The index of the diagonal entry in each row of that.
    diagonals: Vec<usize>,
    /// The index there of each entry of the Jacobian.
    places: Vec<usize>,
    values: Vec<f64>,
    /// The updates for `L`, and then those for `U`, in the numbering of the matrix.
    updates: Vec<Update>,
    /// The index in `values` for each update.
    sources: Vec<usize>,
    lower_count: usize,
    /// The inverse of `D`, in the numbering of the matrix.
    inverses: Vec<f64>,
    /// The row that is being eliminated, at full length.
    row: Vec<f64>,
    /// The number of multiplications in a factorisation.
    pub products: usize,
}

impl Elimination {
    /// Plans the elimination for a pattern. Returns `None` if it would pass the limits.
    pub fn new(pattern: &Pattern) -> Option<Self> {
        let size = pattern.size();
        let (order, positions) = order_of_pivots(pattern);
        let (filled, diagonals, products) = fill_in(pattern, &order, &positions)?;
        let place = |(row, column): (usize, usize)| {
            let row = positions[row];
            filled.entries_of(row).start
                + filled
                    .row(row)
                    .partition_point(|&own| own < positions[column])
        };
        let places = pattern.places().map(place).collect();

        // Going column by column, each update is to another number than the one before it.
        let rows: Vec<usize> = filled.places().map(|(row, _)| row).collect();
        let by_column = Pattern::of_groups(size, filled.columns());
        let in_order = by_column.columns().iter().copied();
        let mut sources: Vec<usize> = in_order
            .clone()
            .filter(|&entry| rows[entry] > filled.columns()[entry])
            .collect();
        let lower_count = sources.len();
        sources.extend(
            in_order
                .rev()
                .filter(|&entry| rows[entry] < filled.columns()[entry]),
        );
        let update = |&entry: &usize| Update {
            row: order[rows[entry]] as u32,
            column: order[filled.columns()[entry]] as u32,
            value: 0.0,
        };
        Some(Self {
            updates: sources.iter().map(update).collect(),
            values: vec![0.0; filled.columns().len()],
            inverses: vec![0.0; size],
            row: vec![0.0; size],
            order,
            filled,
            diagonals,
            places,
            sources,
            lower_count,
            products,
        })
    }

    /// Returns the number of entries in the factors, which is also the work of a solve.
    pub fn entry_count(&self) -> usize {
        self.values.len()
    }

    /// Factorises `I - scale * J`, given the entries of `J`.
    pub fn factorise(&mut self, scale: f64, jacobian: &[f64]) {
        let Self {
            filled,
            diagonals,
            values,
            row,
            ..
        } = self;
        values.fill(0.0);
        for (&place, entry) in self.places.iter().zip(jacobian) {
            values[place] = -scale * entry;
        }
        let (starts, columns) = (filled.row_starts(), filled.columns());
        for (pivot, &diagonal) in diagonals.iter().enumerate() {
            let (start, end) = (starts[pivot], starts[pivot + 1]);
            for (&column, &value) in columns[start..end].iter().zip(&values[start..end]) {
                row[column] = value;
            }
            for entry in start..diagonal {
                let earlier = columns[entry];
                let factor = row[earlier];
                values[entry] = factor * values[diagonals[earlier]];
                let upper = diagonals[earlier] + 1..starts[earlier + 1];
                subtract(row, factor, &columns[upper.clone()], &values[upper]);
            }
            let inverse = 1.0 / (1.0 + row[pivot]);
            values[diagonal] = inverse;
            self.inverses[self.order[pivot]] = inverse;
            for entry in diagonal + 1..end {
                values[entry] = row[columns[entry]] * inverse;
            }
        }
        for (update, &source) in self.updates.iter_mut().zip(&self.sources) {
            update.value = values[source];
        }
    }

    /// Replaces the right side `x` by the solution.
    #[inline]
    pub fn solve(&self, x: &mut [f64]) {
        let apply = |updates: &[Update], x: &mut [f64]| {
            for update in updates {
                x[update.row as usize] -= update.value * x[update.column as usize];
            }
        };
        let (lower, upper) = self.updates.split_at(self.lower_count);
        apply(lower, x);
        for (number, inverse) in x.iter_mut().zip(&self.inverses) {
            *number *= inverse;
        }
        apply(upper, x);
    }
}

/// Returns the rows in an order that keeps the fill-in low, and the position of each row in that.
fn order_of_pivots(pattern: &Pattern) -> (Vec<usize>, Vec<usize>) {
    let size = pattern.size();
    // A debug assertion in `amd` overflows unless the pattern has its diagonal.
    let mut whole = Pattern::new();
    for row in 0..size {
        let others = pattern.row(row).iter().copied();
        let (before, after) = (
            others.clone().filter(|&own| own < row),
            others.filter(|&own| own > row),
        );
        whole.push_row(before.chain([row]).chain(after));
    }
    match amd::order(
        size,
        whole.row_starts(),
        whole.columns(),
        &amd::Control::default(),
    ) {
        Ok((order, positions, _)) => (order, positions),
        Err(_) => ((0..size).collect(), (0..size).collect()),
    }
}

/// Subtracts `factor` times a sparse row from the full `row`.
#[inline(always)]
fn subtract(row: &mut [f64], factor: f64, columns: &[usize], values: &[f64]) {
    const LONG: usize = 12;
    match *columns {
        // The last rows of the factors have no gaps, and take most of the work.
        [first, .., last] if columns.len() >= LONG && last - first + 1 == columns.len() => {
            vectorised(
                #[inline(always)]
                || {
                    for (number, value) in row[first..=last].iter_mut().zip(values) {
                        *number -= factor * value;
                    }
                },
            )
        }
        _ => {
            for (&column, &value) in columns.iter().zip(values) {
                row[column] -= factor * value;
            }
        }
    }
}

/// Returns the pattern of the factors with the index of each diagonal entry, and the number of
/// multiplications. `positions` is the inverse of `order`.
///
/// Eisenstat and Liu's symmetric pruning makes this far quicker than a factorisation. If there are
/// entries at both `(i, k)` and `(k, i)`, with `k < i`, row `i` takes on all that row `k` has after
/// column `i`. Any later row finds those there, and need not look at them in row `k`.
fn fill_in(
    pattern: &Pattern,
    order: &[usize],
    positions: &[usize],
) -> Option<(Pattern, Vec<usize>, usize)> {
    let mut filled = Pattern::new();
    let mut diagonals: Vec<usize> = Vec::with_capacity(order.len());
    let mut pruned_ends: Vec<Option<usize>> = vec![None; order.len()];
    let mut products = 0;
    // For each column, this has the last row that has an entry in it.
    let mut last_rows = vec![usize::MAX; order.len()];
    let mut pending = BinaryHeap::new();
    let mut columns = Vec::new();
    for (pivot, &original) in order.iter().enumerate() {
        let mut is_new =
            |column: &usize| std::mem::replace(&mut last_rows[*column], pivot) != pivot;
        let own = pattern
            .row(original)
            .iter()
            .map(|&column| positions[column]);
        pending.extend(own.chain([pivot]).filter(&mut is_new).map(Reverse));
        while let Some(Reverse(column)) = pending.pop() {
            if column < pivot {
                let (start, end) = (diagonals[column] + 1, filled.entries_of(column).end);
                products += end - start;
                let pruned_end = &mut pruned_ends[column];
                let upper = &filled.columns()[start..pruned_end.unwrap_or(end)];
                if let Ok(place) = upper.binary_search(&pivot) {
                    *pruned_end = Some(start + place + 1);
                }
                pending.extend(upper.iter().copied().filter(&mut is_new).map(Reverse));
            } else if column == pivot {
                diagonals.push(filled.columns().len() + columns.len());
            }
            columns.push(column);
        }
        filled.push_row(columns.drain(..));
        if filled.columns().len() > MOST_ENTRIES || products > MOST_PRODUCTS {
            return None;
        }
    }
    Some((filled, diagonals, products))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_solve_undoes_the_product() {
        for size in (0..40).chain([60, 200]) {
            let mut pattern = Pattern::new();
            for row in 0..size {
                pattern.push_row((0..size).filter(|column| (row * 7 + column * column) % 11 < 2));
            }
            let entries: Vec<f64> = (0..pattern.columns().len())
                .map(|index| (index as f64).sin())
                .collect();
            let wanted: Vec<f64> = (0..size).map(|index| index as f64 - 2.5).collect();
            let mut x = wanted.clone();
            for ((row, column), entry) in pattern.places().zip(&entries) {
                x[row] -= 0.1 * entry * wanted[column];
            }
            let mut elimination = Elimination::new(&pattern).unwrap();
            elimination.factorise(0.1, &entries);
            elimination.solve(&mut x);
            assert!(
                x.iter().zip(&wanted).all(|(a, b)| (a - b).abs() < 1e-12),
                "{x:?}"
            );
        }
    }

    #[test]
    fn a_ring_and_an_arrow_fill_in_linearly() {
        const SIZE: usize = 2000;
        let mut pattern = Pattern::new();
        pattern.push_row(0..SIZE);
        for row in 1..SIZE {
            let near =
                |&column: &usize| column == 0 || [0, 1, SIZE - 2].contains(&row.abs_diff(column));
            pattern.push_row((0..SIZE).filter(near));
        }
        assert!(Elimination::new(&pattern).unwrap().entry_count() < 8 * SIZE);
    }
}
