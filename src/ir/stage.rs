//! Arithmetic over a block of rows, in the form that an emitter of any vector width takes.

use super::{Binary, Unary};
use crate::math::Kernel;

/// An array of one number for each row of a block: part of a column, or a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stream(pub u32);

/// An operand of a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lane {
    /// The value of the operation with this index in the stage.
    Local(u32),
    Stream(Stream),
    /// The number with this index among those that all rows share.
    Uniform(u32),
}

/// An operation that a stage does for each row.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LaneOp {
    Unary(Unary, Lane),
    Binary(Binary, Lane, Lane),
    /// `Min` or `Max`, where the second operand is known to be neither NaN nor zero.
    Bound(Binary, Lane, Lane),
    Select(Lane, Lane, Lane),
    /// A kernel that [is inlined](Kernel::is_inlined).
    Kernel(Kernel, Lane),
    Write(Stream, Lane),
}

impl LaneOp {
    pub fn operands(&self) -> impl Iterator<Item = Lane> {
        let (operands, count) = match *self {
            Self::Unary(_, a) | Self::Kernel(_, a) | Self::Write(_, a) => ([a; 3], 1),
            Self::Binary(_, a, b) | Self::Bound(_, a, b) => ([a, b, b], 2),
            Self::Select(a, b, c) => ([a, b, c], 3),
        };
        operands.into_iter().take(count)
    }
}

/// One fused loop. It reads no stream that it writes.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stage {
    pub ops: Vec<LaneOp>,
}

#[cfg(feature = "jit")]
impl Stage {
    /// Returns, for each operation, the index of the last one that uses its value, or 0.
    pub fn last_uses(&self) -> Vec<usize> {
        let mut last_uses = vec![0; self.ops.len()];
        for (index, op) in self.ops.iter().enumerate() {
            for lane in op.operands() {
                if let Lane::Local(local) = lane {
                    last_uses[local as usize] = index;
                }
            }
        }
        last_uses
    }
}

/// The length of every block is a multiple of this.
pub(crate) const ROW_GROUP: usize = 24;

/// A number that all rows share, as a vector that instructions can take from memory.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub(crate) struct Uniform(pub [f64; 2]);
