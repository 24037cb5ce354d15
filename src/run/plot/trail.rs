//! Thins a curve that may return to where it has been, such as an orbit.
//!
//! A grid that is finer than the pixels is laid over the curve. A stroke is drawn only when the
//! curve enters another cell, and only one stroke is kept for each pair of cells, so further laps
//! of an orbit add almost nothing. The grid becomes coarser as the curve spreads out, and whenever
//! there are too many strokes.

use hashbrown::HashSet;

use super::{Point, X, Y};

/// A new grid has this many cells across the curve. It is kept until the curve's extent doubles, or
/// there are too many strokes.
const CELLS_ACROSS: f64 = 1500.0;
const MAX_STROKES: usize = 150_000;

/// The column and the row of a cell in the grid.
type Cell = [i64; 2];

/// A straight piece of the curve.
#[derive(Clone, Copy)]
struct Stroke {
    from: Point,
    to: Point,
}

/// The outermost points of a curve, for each axis.
#[derive(Clone, Copy)]
struct Extremes {
    least: [Point; 2],
    greatest: [Point; 2],
}

/// A thinned curve that may move in any direction.
#[derive(Default)]
pub(super) struct Trail {
    strokes: Vec<Stroke>,
    /// The pairs of cells that a stroke already joins, each pair in sorted order.
    joined: HashSet<[Cell; 2]>,
    /// The width and the height of a cell. They only grow, and are 0 while the curve has no extent.
    cell_size: [f64; 2],
    extremes: Option<Extremes>,
    /// The stroke from the end of the last one to the latest point. It is `None` after a gap.
    pending: Option<Stroke>,
}

impl Trail {
    /// Adds the next point, or a gap for `None`.
    pub fn add(&mut self, point: Option<Point>) {
        let Some(point) = point else {
            if let Some(stroke) = self.pending.take() {
                self.keep(stroke);
            }
            return;
        };
        self.extend_grid_to(point);
        let mut from = self.pending.map_or(point, |stroke| stroke.from);
        if self.cell_of(from) != self.cell_of(point) {
            self.keep(Stroke { from, to: point });
            from = point;
        }
        self.pending = Some(Stroke { from, to: point });
    }

    /// Updates the extremes for `point`, and enlarges the cells if the curve has outgrown them.
    fn extend_grid_to(&mut self, point: Point) {
        let Extremes { least, greatest } = self.extremes.get_or_insert(Extremes {
            least: [point; 2],
            greatest: [point; 2],
        });
        let old_size = self.cell_size;
        for axis in [X, Y] {
            if point[axis] < least[axis][axis] {
                least[axis] = point;
            }
            if point[axis] > greatest[axis][axis] {
                greatest[axis] = point;
            }
            // Dividing first keeps the difference of two huge numbers finite.
            let size = greatest[axis][axis] / CELLS_ACROSS - least[axis][axis] / CELLS_ACROSS;
            if size > 2.0 * self.cell_size[axis] {
                self.cell_size[axis] = size;
            }
        }
        if self.cell_size != old_size {
            self.regrid();
        }
    }

    fn cell_of(&self, point: Point) -> Cell {
        [X, Y].map(|axis| (point[axis] / self.cell_size[axis]).floor() as i64)
    }

    /// Stores a stroke unless another joins the same cells. Doubles the size of the cells if that
    /// makes too many strokes.
    fn keep(&mut self, stroke: Stroke) {
        let mut cells = [self.cell_of(stroke.from), self.cell_of(stroke.to)];
        cells.sort_unstable();
        if self.joined.insert(cells) {
            self.strokes.push(stroke);
        }
        if self.strokes.len() > MAX_STROKES {
            self.cell_size = self
                .cell_size
                .map(|size| (2.0 * size).max(f64::MIN_POSITIVE));
            self.regrid();
        }
    }

    /// Thins the stored strokes again, after the cells have grown.
    fn regrid(&mut self) {
        self.joined.clear();
        let strokes = std::mem::take(&mut self.strokes);
        for run in connected_runs(&strokes) {
            let mut from = run[0].from;
            for (index, &Stroke { to, .. }) in run.iter().enumerate() {
                let is_last = index + 1 == run.len();
                if is_last || self.cell_of(from) != self.cell_of(to) {
                    self.keep(Stroke { from, to });
                    from = to;
                }
            }
        }
    }

    /// Returns the unbroken pieces of the curve. Each extreme is added as a line of one point, so
    /// that thinning never changes the range of an axis.
    pub fn lines(&self) -> Vec<Vec<Point>> {
        let strokes: Vec<Stroke> = self.strokes.iter().copied().chain(self.pending).collect();
        let mut lines = Vec::new();
        for run in connected_runs(&strokes) {
            let mut line = vec![run[0].from];
            line.extend(run.iter().map(|stroke| stroke.to));
            lines.push(line);
        }
        if let Some(Extremes { least, greatest }) = self.extremes {
            lines.extend(least.into_iter().chain(greatest).map(|point| vec![point]));
        }
        lines
    }
}

/// Splits strokes into runs in which each stroke starts where the one before it ends.
fn connected_runs(strokes: &[Stroke]) -> impl Iterator<Item = &[Stroke]> {
    strokes.chunk_by(|a, b| a.to == b.from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_laps_stay_one_circle() {
        let mut trail = Trail::default();
        for step in 0..2_000_000 {
            let angle = f64::from(step) * 0.01;
            trail.add(Some([angle.cos(), angle.sin()]));
        }
        assert!(trail.strokes.len() < MAX_STROKES);
        for Stroke { from, to } in trail.strokes {
            let length = (from[X] - to[X]).hypot(from[Y] - to[Y]);
            assert!(length < 0.02, "no stroke cuts across");
        }
    }
}
