//! Thins a curve over time to the points that can be seen.
//!
//! The points are grouped into buckets of equal size, each narrower than a pixel. A bucket keeps
//! its first, lowest, highest and last point. These cover the same pixels as all of its points
//! would, so a peak of one row survives, where keeping every nth row would lose it. The length of
//! the run need not be known: when the buckets are used up, they are merged in pairs.

use super::{Point, X, Y};

/// The largest number of buckets, which gives a few for each pixel.
const MAX_BUCKETS: usize = 4096;

/// The points that stand for a run of consecutive points.
#[derive(Clone, Copy)]
struct Outline {
    first: Point,
    lowest: Point,
    highest: Point,
    last: Point,
}

impl Outline {
    /// Returns the outline of this run followed by the run `later`.
    fn merge(mut self, later: Self) -> Self {
        if later.lowest[Y] < self.lowest[Y] {
            self.lowest = later.lowest;
        }
        if later.highest[Y] > self.highest[Y] {
            self.highest = later.highest;
        }
        self.last = later.last;
        self
    }
}

/// A run of consecutive rows. A gap in the middle of it is too narrow to be seen, and is forgotten.
#[derive(Clone, Copy)]
struct Bucket {
    /// The outline of its points, or `None` if all of its rows are gaps.
    outline: Option<Outline>,
    starts_with_gap: bool,
    ends_with_gap: bool,
}

impl Bucket {
    /// Returns the bucket for one row.
    fn of(point: Option<Point>) -> Self {
        Self {
            outline: point.map(|point| Outline {
                first: point,
                lowest: point,
                highest: point,
                last: point,
            }),
            starts_with_gap: point.is_none(),
            ends_with_gap: point.is_none(),
        }
    }

    /// Returns the bucket for these rows followed by those of `later`.
    fn merge(self, later: Self) -> Self {
        let outline = match (self.outline, later.outline) {
            (Some(earlier), Some(later)) => Some(earlier.merge(later)),
            (earlier, later) => earlier.or(later),
        };
        Self {
            outline,
            starts_with_gap: self.starts_with_gap,
            ends_with_gap: later.ends_with_gap,
        }
    }
}

/// A thinned curve whose x only grows.
#[derive(Default)]
pub(super) struct Envelope {
    buckets: Vec<Bucket>,
    /// The number of times that the buckets have been merged. A full one has `1 << doublings` rows.
    doublings: u32,
    /// The number of rows so far.
    rows: u64,
}

impl Envelope {
    /// Adds the next point, or a gap for `None`.
    pub fn add(&mut self, point: Option<Point>) {
        if self.rows >> self.doublings == MAX_BUCKETS as u64 {
            let pairs = self.buckets.chunks_exact(2);
            self.buckets = pairs.map(|pair| pair[0].merge(pair[1])).collect();
            self.doublings += 1;
        }
        let index = (self.rows >> self.doublings) as usize;
        match self.buckets.get_mut(index) {
            Some(last) => *last = last.merge(Bucket::of(point)),
            None => self.buckets.push(Bucket::of(point)),
        }
        self.rows += 1;
    }

    /// Returns the pieces of the curve between its gaps, each in the order of time.
    pub fn lines(&self) -> Vec<Vec<Point>> {
        let mut lines = Vec::new();
        for run in self
            .buckets
            .chunk_by(|a, b| !a.ends_with_gap && !b.starts_with_gap)
        {
            let mut line: Vec<Point> = run
                .iter()
                .filter_map(|bucket| bucket.outline)
                .flat_map(|outline| [outline.first, outline.lowest, outline.highest, outline.last])
                .collect();
            // The highest point of a bucket may come before its lowest.
            line.sort_by(|a, b| a[X].total_cmp(&b[X]));
            line.dedup();
            if !line.is_empty() {
                lines.push(line);
            }
        }
        lines
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_point_peaks_survive_a_million_rows() {
        let mut envelope = Envelope::default();
        for row in 0..1_000_000 {
            let height = match row {
                333_333 => 7.0,
                777_777 => -5.0,
                _ => 0.0,
            };
            envelope.add(Some([f64::from(row), height]));
        }
        let [line] = &envelope.lines()[..] else {
            panic!("the curve has no gap")
        };
        assert!(line.len() <= 4 * MAX_BUCKETS);
        assert!(line.contains(&[333_333.0, 7.0]));
        assert!(line.contains(&[777_777.0, -5.0]));
    }

    #[test]
    fn a_gap_splits_a_curve() {
        let mut envelope = Envelope::default();
        for point in [Some([0.0, 1.0]), Some([1.0, 2.0]), None, Some([3.0, 1.0])] {
            envelope.add(point);
        }
        assert_eq!(
            envelope.lines(),
            [vec![[0.0, 1.0], [1.0, 2.0]], vec![[3.0, 1.0]]]
        );
    }
}
