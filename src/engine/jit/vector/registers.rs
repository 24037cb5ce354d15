//! Gives the results of a stage their vector registers, for the [AVX emitter](super::avx).
//!
//! An instruction has to wait several cycles for the result of the one before it, while the
//! processor could start others. So each iteration works on several independent vectors, and each
//! operation is emitted for all of them in a row. The result of an operation therefore needs a
//! *group* of registers, one for each vector.
//!
//! A stage has no branches, so a result simply holds the lowest free group from its operation to
//! its last use. The fewer groups a stage needs, the larger they can be. Their size also
//! divides the vectors of a [`ROW_GROUP`](crate::ir::ROW_GROUP), so that a whole block leaves no rows
//! over. If even groups of one are too many, the results that live longest go to the stack,
//! from where instructions read them directly.

use crate::ir::{LaneOp, Stage};

/// The place of a result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    Group(u8),
    /// The vector with this index on the stack.
    Stack(u8),
}

pub(super) struct Allocation {
    /// The place of the result of each operation.
    pub homes: Vec<Home>,
    /// The number of registers in a group, which is the number of vectors in one iteration.
    pub group_size: u8,
    pub used_registers: u8,
    pub stack_vectors: u8,
}

impl Allocation {
    /// Allocates `registers` registers, for a loop whose row group has `vectors` vectors.
    pub fn new(stage: &Stage, registers: u8, vectors: u8) -> Self {
        let last_uses = stage.last_uses();
        let is_spilled = spilled(&last_uses, registers.into());
        let mut homes = Vec::with_capacity(stage.ops.len());
        // For each group and each vector on the stack, this has the last use of what it holds.
        let mut groups: Vec<usize> = Vec::new();
        let mut stack: Vec<usize> = Vec::new();
        for (index, op) in stage.ops.iter().enumerate() {
            // An operand is free at its last use, so that the result can take its place.
            let take = |places: &mut Vec<usize>| {
                let free = places.iter().position(|&until| until <= index);
                let place = free.unwrap_or(places.len());
                places.resize(places.len().max(place + 1), 0);
                places[place] = last_uses[index];
                place as u8
            };
            homes.push(match op {
                // A write leaves no result.
                LaneOp::Write(..) => Home::Group(0),
                _ if is_spilled[index] => Home::Stack(take(&mut stack)),
                _ => Home::Group(take(&mut groups)),
            });
        }
        let group_count = groups.len() as u8;
        let fits = |&size: &u8| vectors.is_multiple_of(size) && size * group_count <= registers;
        let group_size = (1..=vectors)
            .rfind(fits)
            .filter(|_| stack.is_empty())
            .unwrap_or(1);
        Self {
            homes,
            group_size,
            used_registers: group_size * group_count,
            stack_vectors: stack.len() as u8,
        }
    }
}

/// Says which results go to the stack, so that at most `registers` others are live at once.
fn spilled(last_uses: &[usize], registers: usize) -> Vec<bool> {
    let mut is_spilled = vec![false; last_uses.len()];
    let mut live: Vec<usize> = Vec::new();
    for index in 0..last_uses.len() {
        live.retain(|&earlier| last_uses[earlier] > index);
        live.push(index);
        if live.len() > registers {
            live.sort_unstable_by_key(|&result| last_uses[result]);
            is_spilled[live.pop().unwrap_or(index)] = true;
        }
    }
    is_spilled
}
