//! Finds the first time at which a switch on a tape changes its value.

use std::ops::Range;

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

/// A search narrows its [`Focus`] only if that has more nodes than this.
const FEW_NODES: usize = 32;

/// The part of a tape that is still undecided, up to some time.
#[derive(Clone)]
struct Focus {
    until: f64,
    /// The places in [`Search::regs`] of its switches, and of all nodes that those need, in order.
    switches: Range<usize>,
    nodes: Range<usize>,
}

/// The working memory for searches.
#[derive(Clone, Default)]
pub(crate) struct Search {
    /// The range of each node.
    ranges: Vec<Interval>,
    /// For each node that is a switch, its value at the start.
    start: Vec<f64>,
    /// Ever smaller parts of the tape, for ever shorter times. With many switches, most rounds of a
    /// bisection then look at just a few.
    foci: SmallVec<[Focus; 8]>,
    regs: Vec<Reg>,
    is_needed: Vec<bool>,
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
        self.begin(tape);
        self.enclose(tape, Interval::point(from), &state);
        for switch in &tape.switches {
            self.start[switch.index()] = self.ranges[switch.index()].low;
        }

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
            let switches = &self.regs[self.focus().switches];
            if !switches.iter().any(|&switch| self.may_change(switch)) {
                from = end;
                ends.pop();
                self.widen_after(end);
            } else if let Some(middle) = middle {
                ends.push(middle);
                if !times.is_point() {
                    self.narrow_until(tape, end);
                }
            } else {
                return Some(end);
            }
        }
        None
    }

    /// Makes room for a search, and focuses on the whole tape.
    fn begin(&mut self, tape: &Tape) {
        self.ranges.resize(tape.nodes.len(), Interval::WHOLE);
        self.start.resize(tape.nodes.len(), 0.0);
        self.is_needed.resize(tape.nodes.len(), false);
        self.regs.clear();
        // Each focus has at most a quarter of the nodes of the one before, so this is room for all.
        self.regs.reserve(5 * tape.needed.len());
        self.regs.extend(tape.switches.iter().chain(&tape.needed));
        self.foci.clear();
        self.foci.push(Focus {
            until: f64::INFINITY,
            switches: 0..tape.switches.len(),
            nodes: tape.switches.len()..self.regs.len(),
        });
    }

    fn focus(&self) -> Focus {
        self.foci[self.foci.len() - 1].clone()
    }

    /// Says whether the last range of a switch has more in it than its value at the start.
    fn may_change(&self, switch: Reg) -> bool {
        !self.ranges[switch.index()].is_only(self.start[switch.index()])
    }

    /// Focuses on the switches that may change in the last range, which ends at `until`, if those
    /// are much less work.
    fn narrow_until(&mut self, tape: &Tape, until: f64) {
        let Focus {
            switches, nodes, ..
        } = self.focus();
        let may_change = |&&switch: &&Reg| self.may_change(switch);
        if nodes.len() <= FEW_NODES
            || 4 * self.regs[switches.clone()]
                .iter()
                .filter(may_change)
                .count()
                > switches.len()
        {
            return;
        }
        let first_switch = self.regs.len();
        for place in switches {
            let switch = self.regs[place];
            if self.may_change(switch) {
                self.is_needed[switch.index()] = true;
                self.regs.push(switch);
            }
        }
        let first_node = self.regs.len();
        for place in nodes.clone().rev() {
            let reg = self.regs[place];
            if std::mem::take(&mut self.is_needed[reg.index()]) {
                tape.nodes[reg.index()].operands(|operand| self.is_needed[operand.index()] = true);
                self.regs.push(reg);
            }
        }
        self.regs[first_node..].reverse();
        if 4 * (self.regs.len() - first_node) > nodes.len() {
            return self.regs.truncate(first_switch);
        }
        self.foci.push(Focus {
            until,
            switches: first_switch..first_node,
            nodes: first_node..self.regs.len(),
        });
    }

    /// Drops each focus that holds only up to `time`.
    fn widen_after(&mut self, time: f64) {
        while self.foci.len() > 1 && self.focus().until <= time {
            self.regs.truncate(self.focus().switches.start);
            self.foci.pop();
        }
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
                let knots = tape.table(table);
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
        for reg in &self.regs[self.focus().nodes] {
            let of = |operand: Reg| self.ranges[operand.index()];
            self.ranges[reg.index()] = match tape.nodes[reg.index()] {
                Node::Time => times,
                Node::State(index) => state(index as usize, times),
                Node::Op(op) => op.enclose(of),
                Node::Periods(routine, a, b) => {
                    Interval::over(of(a), of(b), |x, y| periods(routine.run, x, y))
                }
                Node::Knots(x, table) => {
                    let knots = tape.table(table);
                    let count = |x: f64| knots.partition_point(|&knot| knot <= x) as f64;
                    Interval::between(count(of(x).low), count(of(x).high))
                }
                Node::Unknown | Node::Anything => Interval::WHOLE,
            };
        }
    }
}
