//! Finds the first time at which a switch on a tape changes its value.

use smallvec::SmallVec;

use super::tape::{Node, Tape};
use crate::ir::{Interval, Reg, periods};

/// After this many ranges, a search compares only the values at single times. Interval arithmetic
/// cannot decide everything, such as `sin(time) > sin(time)`.
const MOST_RANGES: usize = 400;

/// Returns the place of a number in the order of all numbers.
fn rank(time: f64) -> i64 {
    let magnitude = time.abs().to_bits() as i64;
    if time < 0.0 { -magnitude } else { magnitude }
}

/// Returns the number that halves the count of numbers from `from` to `to`, if any lies between
/// them. Halving this way ends within 64 rounds, also near 0.
pub(crate) fn middle(from: f64, to: f64) -> Option<f64> {
    let middle = i64::midpoint(rank(from), rank(to));
    let time = f64::from_bits(middle.unsigned_abs()).copysign(middle as f64);
    (from < time && time < to).then_some(time)
}

/// The working memory for searches.
#[derive(Clone, Default)]
pub(crate) struct Search {
    /// The range of each node.
    ranges: Vec<Interval>,
    /// The value of each switch at the start.
    start: Vec<f64>,
}

impl Search {
    /// Returns the first time after `from`, and up to `to`, at which a switch differs from what it
    /// is at `from`. `state` gives the range of a number of the states over a range of times.
    pub fn first_switch(
        &mut self,
        tape: &Tape,
        [mut from, to]: [f64; 2],
        state: impl Fn(usize, Interval) -> Interval,
    ) -> Option<f64> {
        self.ranges.resize(tape.nodes.len(), Interval::WHOLE);
        self.enclose(tape, Interval::point(from), &state);
        self.start.clear();
        let value = |switch: &Reg| self.ranges[switch.index()].low;
        self.start.extend(tape.switches.iter().map(value));

        // Nothing has changed up to `from`. These are the ends of the ranges after it, nearest
        // last.
        let mut ends = SmallVec::<[f64; 72]>::from_slice(&[to]);
        if let Some(guess) = self.first_knot(tape, [from, to], &state) {
            let margin = 4.0 * f64::EPSILON * guess.abs();
            let around = [guess + margin, guess - margin];
            ends.extend(around.into_iter().filter(|&end| from < end && end < to));
        }
        let mut range_count = 0;
        while let Some(&end) = ends.last() {
            let middle = middle(from, end);
            range_count += 1;
            let times = match middle {
                Some(_) if range_count <= MOST_RANGES => Interval::between(from, end),
                _ => Interval::point(end),
            };
            self.enclose(tape, times, &state);
            let mut switches = tape.switches.iter().zip(&self.start);
            if switches.all(|(switch, &start)| self.ranges[switch.index()].is_only(start)) {
                from = end;
                ends.pop();
            } else if let Some(middle) = middle {
                ends.push(middle);
            } else {
                return Some(end);
            }
        }
        None
    }

    /// Guesses the time of the first knot of a table, as if its operand were linear in the time.
    /// That saves most rounds of the bisection. The ranges must be those at `from`.
    fn first_knot(
        &mut self,
        tape: &Tape,
        [from, to]: [f64; 2],
        state: impl Fn(usize, Interval) -> Interval,
    ) -> Option<f64> {
        let lookup = |switch: &Reg| match tape.nodes[switch.index()] {
            Node::Knots(x, table) => {
                let knots = tape.tables[table as usize].numbers();
                let knot = knots.get(self.ranges[switch.index()].low as usize)?;
                Some((x, self.ranges[x.index()].low, *knot))
            }
            _ => None,
        };
        let lookups: SmallVec<[_; 8]> = tape.switches.iter().filter_map(lookup).take(8).collect();
        if lookups.is_empty() {
            return None;
        }
        self.enclose(tape, Interval::point(to), state);
        let times = lookups.iter().map(|&(x, start, knot)| {
            from + (knot - start) / (self.ranges[x.index()].low - start) * (to - from)
        });
        times.filter(|&time| time > from).min_by(f64::total_cmp)
    }

    fn enclose(
        &mut self,
        tape: &Tape,
        times: Interval,
        state: impl Fn(usize, Interval) -> Interval,
    ) {
        for reg in &tape.needed {
            let of = |operand: Reg| self.ranges[operand.index()];
            self.ranges[reg.index()] = match tape.nodes[reg.index()] {
                Node::Time => times,
                Node::State(index) => state(index as usize, times),
                Node::Op(op) => op.enclose(of),
                Node::Periods(routine, a, b) => {
                    Interval::over(of(a), of(b), |x, y| periods(routine.run, x, y))
                }
                Node::Knots(x, table) => {
                    let knots = tape.tables[table as usize].numbers();
                    let count = |x: f64| knots.partition_point(|&knot| knot <= x) as f64;
                    Interval::between(count(of(x).low), count(of(x).high))
                }
                Node::Unknown | Node::Anything => Interval::WHOLE,
            };
        }
    }
}
