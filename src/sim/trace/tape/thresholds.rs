//! Finds the comparisons of the time or a state with a fixed number.
//!
//! A schedule of doses has thousands of those. Once they are sorted, the next that can change is
//! found by a binary search, and the others cost nothing.

use smallvec::{SmallVec, smallvec};

use super::{Node, Table, Tape};
use crate::ir::{Binary, Op, Reg, Scalar};

/// The most nodes that are followed to see whether a value consists of thresholds.
const MOST_VISITS: usize = 64;

/// A comparison has one value while its operand is below the level, and may have another from the
/// level on.
#[derive(Clone, Copy)]
pub(crate) struct Threshold {
    /// The node of the time, or of a number of the states.
    pub operand: Reg,
    pub level: f64,
}

/// Sorts `items` by the operands of their thresholds, and then by the levels.
pub(crate) fn sort<T>(items: &mut [(Threshold, T)]) {
    items.sort_unstable_by(|(a, _), (b, _)| {
        (a.operand.0.cmp(&b.operand.0)).then(a.level.total_cmp(&b.level))
    });
}

/// Splits sorted `items` into those of each operand.
pub(crate) fn by_operand<T>(items: &[(Threshold, T)]) -> impl Iterator<Item = &[(Threshold, T)]> {
    items.chunk_by(|(a, _), (b, _)| a.operand == b.operand)
}

impl Tape {
    /// Returns the index of the number of the states that the operand of a threshold stands for, or
    /// `None` for the time.
    pub fn state_at(&self, operand: Reg) -> Option<usize> {
        match self.nodes[operand.index()] {
            Node::State(index) => Some(index as usize),
            _ => None,
        }
    }

    /// Returns the thresholds of a node, if it compares the time or a state with a number.
    fn thresholds_at(&self, reg: Reg) -> Option<SmallVec<[Threshold; 2]>> {
        let Node::Op(Op::Binary(op, left, right)) = self.nodes[reg.index()] else {
            return None;
        };
        let (operand, bits) = match [left, right].map(|own| self.nodes[own.index()]) {
            [Node::Time | Node::State(_), Node::Op(Op::Constant(bits))] => (left, bits),
            [Node::Op(Op::Constant(bits)), Node::Time | Node::State(_)] => (right, bits),
            _ => return None,
        };
        let number = Some(f64::from_bits(bits)).filter(|number| number.is_finite())?;
        let [at, above] = [number, number.next_up()].map(|level| Threshold { operand, level });
        match (op, operand == left) {
            (Binary::Less, true) | (Binary::LessOrEqual, false) => Some(smallvec![at]),
            (Binary::Less, false) | (Binary::LessOrEqual, true) => Some(smallvec![above]),
            (Binary::Equal | Binary::NotEqual, _) => Some(smallvec![at, above]),
            _ => None,
        }
    }

    /// Gives `take` the thresholds of `value`, and says whether that is sure to change nowhere else.
    pub fn thresholds_of(&self, value: Scalar, mut take: impl FnMut(Threshold)) -> bool {
        // A node has at most three operands, so this never needs the heap.
        let mut pending = SmallVec::<[Reg; 4 * MOST_VISITS]>::new();
        pending.extend(value.reg());
        for _ in 0..MOST_VISITS {
            let Some(reg) = pending.pop() else {
                return self.is_exact;
            };
            match (self.thresholds_at(reg), self.nodes[reg.index()]) {
                (Some(own), _) => own.into_iter().for_each(&mut take),
                (None, Node::Op(op)) => op.inline_operands(|operand| pending.push(operand)),
                (None, _) => break,
            }
        }
        false
    }

    /// Replaces the switches at the thresholds of one operand by a single one, which counts the
    /// levels that it has reached.
    pub(super) fn merge_thresholds(&mut self) {
        let mut found = std::mem::take(&mut self.thresholds);
        let mut switches = std::mem::take(&mut self.switches);
        found.clear();
        switches.retain(|&switch| {
            let own = self.thresholds_at(switch);
            found.extend(own.iter().flatten().map(|&threshold| (threshold, switch)));
            own.is_none()
        });
        self.switches = switches;
        sort(&mut found);
        self.levels.clear();
        for group in by_operand(&found) {
            if let [(_, switch)] = group {
                self.switches.push(*switch);
                continue;
            }
            let first = self.levels.len();
            self.levels.extend(group.iter().map(|(own, _)| own.level));
            self.count_knots(group[0].0.operand, Table::Levels(first..self.levels.len()));
        }
        self.thresholds = found;
    }
}
