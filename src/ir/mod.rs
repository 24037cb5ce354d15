//! The typed intermediate form that every engine runs.
//!
//! A function is a flat list of operations in SSA form. Vectors and points are already split into
//! scalars, and a boolean is the scalar 0 or 1. Any other value lives in a register of
//! [`Class::Value`], and only a [`Site`] works on it.
//!
//! Engines rely on these invariants, which [`Builder`] and its callers keep:
//! - Jumps go forward. A jump to a label with results passes all of them, and control never falls
//!   into such a label.
//! - A run stores a slot at most once, on every path, and never after it loads that slot. So an
//!   engine may load a slot late or again, and [`Op::Constant`] and [`Op::Load`] may be used where
//!   they do not dominate. A load must not move up past a store, nor past a site that stores.
//! - After a call that can fail comes an [`Op::Guard`], before any use of its results.
//!
//! Work on lists is done by [`Loops`], which sites call.
//!
//! The passes are `flatten` (choices to selects), `hoist` (invariants out of a loop), `split` (a
//! program into independent pieces) and `pack` (calls of one function into one vector call).

mod algebra;
mod budget;
mod builder;
mod chain_rule;
mod choice;
mod dependence;
mod fault;
mod flatten;
mod function;
mod hoist;
mod interval;
mod list_op;
mod loops;
mod norm;
#[cfg(feature = "jit")]
mod pack;
mod program;
mod routine;
mod scalar;
mod site;
mod split;
mod stage;

pub(crate) use algebra::Algebraic;
pub(crate) use budget::Budget;
pub(crate) use builder::{Builder, Scalar, Scalars};
pub(crate) use chain_rule::Flow;
pub(crate) use choice::Choice;
pub(crate) use dependence::{Counters, Dependence};
pub(crate) use fault::Fault;
pub(crate) use function::{Function, Op, Regs};
pub(crate) use hoist::Fixed;
pub(crate) use interval::{Interval, periods};
pub(crate) use list_op::{ListOp, Purpose};
pub(crate) use loops::{Check, Delivery, Extracted, LoopCall, Loops, Product};
pub(crate) use program::Program;
pub(crate) use routine::{Course, Derivative, Routine, Routine1, Routine2};
pub(crate) use scalar::{Binary, Norm, Unary};
pub(crate) use site::{Argument, Callee, Evaluate, Operand, ScriptCall, Site, TypedCall, mismatch};
pub(crate) use stage::{Lane, LaneOp, ROW_GROUP, Stage, Stream, Uniform};

/// An index into the array of numeric values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Slot(pub u32);

impl Slot {
    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn plus(self, offset: usize) -> Self {
        Self(self.0 + offset as u32)
    }
}

/// An index into the array of all other values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Cell(pub u32);

/// A register, which holds the value of the operation with this index in its function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Reg(pub u32);

impl Reg {
    pub fn index(self) -> usize {
        self.0 as usize
    }

    pub fn plus(self, offset: usize) -> Self {
        Self(self.0 + offset as u32)
    }
}

/// The target of a jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Label(pub u32);

/// An index into [`Program::sites`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SiteId(pub u32);

/// The sort of value that a register holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Class {
    Scalar,
    Value,
}
