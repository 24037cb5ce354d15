//! Operations, and the functions that are lists of them.

use super::{Binary, Class, Label, ListOp, Norm, Reg, Routine1, Routine2, SiteId, Slot, Unary};
use crate::math::Kernel;

/// A list of registers, as a range in [`Function::lists`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Regs {
    start: u32,
    end: u32,
}

/// One operation. Its value, if it has one, is the register with its index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    /// A placeholder for an operation that was removed.
    Nothing,
    /// The bits of an `f64`.
    Constant(u64),
    Load(Slot),
    Store(Slot, Reg),
    /// A copy that is never folded or shared, so that a derivative can be taken with respect to it.
    /// No finished function has one.
    Mark(Reg),
    Unary(Unary, Reg),
    Binary(Binary, Reg, Reg),
    /// A condition, the value if it holds, and the value if not.
    Select(Reg, Reg, Reg),
    /// The length of the point with these coordinates, or a coordinate of its direction.
    Norm(Norm, [Reg; 3]),
    Routine1(&'static Routine1, Reg),
    Routine2(&'static Routine2, Reg, Reg),
    /// Computes a kernel in several lanes, each of which has an [`Op::Result`] after this. The list
    /// has the first argument of each lane, and then any second ones. Only native code sees it.
    #[cfg_attr(not(feature = "jit"), allow(dead_code))]
    Pack(Kernel, Regs),
    /// An operation of the graph of [loops](super::Loops), with as many of these operands as it
    /// takes. No finished function has one.
    List(ListOp, [Reg; 3]),
    Call(SiteId, Regs),
    /// One result of the call, pack or label before it. The results that open a function are its
    /// parameters.
    Result(Class),
    Label(Label),
    /// Jumps to the label, and passes these registers as the label's results.
    Jump(Label, Regs),
    JumpUnless(Reg, Label),
    /// Jumps if the call before it failed.
    Guard(Label),
    /// Ends the function. After a failure it has no values.
    Return(Regs),
}

impl Op {
    /// Says whether the operation has a value and no effect.
    pub fn is_pure(&self) -> bool {
        use Op::*;
        self.is_routine()
            || matches!(
                self,
                Constant(_) | Load(_) | Unary(..) | Binary(..) | Select(..) | Norm(..) | List(..)
            )
    }

    pub fn is_routine(&self) -> bool {
        matches!(self, Self::Routine1(..) | Self::Routine2(..))
    }

    /// Says whether the operation is a constant or a load. Those cost nothing by themselves, since
    /// engines read them right where they are used.
    pub fn is_leaf(&self) -> bool {
        matches!(self, Self::Constant(_) | Self::Load(_))
    }

    /// Returns about how many cycles a pure operation takes.
    pub fn cycles(&self) -> u64 {
        match self {
            Self::Binary(Binary::Divide, ..) | Self::Unary(Unary::Sqrt, _) => 5,
            Self::Unary(..) | Self::Binary(..) | Self::List(ListOp::Item, _) => 1,
            Self::Select(..) => 3,
            Self::Norm(..) => 10,
            Self::Routine1(..) | Self::Routine2(..) => 40,
            _ => 0,
        }
    }

    /// Calls `visit` with each register that the operation reads, except for those that lie in a
    /// list.
    #[inline]
    pub fn inline_operands(&self, mut visit: impl FnMut(Reg)) {
        match *self {
            Self::Store(_, a)
            | Self::Mark(a)
            | Self::Unary(_, a)
            | Self::Routine1(_, a)
            | Self::JumpUnless(a, _) => visit(a),
            Self::Binary(_, a, b) | Self::Routine2(_, a, b) => [a, b].into_iter().for_each(visit),
            Self::Select(a, b, c) | Self::Norm(_, [a, b, c]) => {
                [a, b, c].into_iter().for_each(visit)
            }
            Self::List(op, regs) => regs.into_iter().take(op.operand_count()).for_each(visit),
            _ => {}
        }
    }

    /// Returns the value of a constant or of arithmetic, given the values of the operands.
    #[inline]
    pub fn evaluate(&self, of: impl Fn(Reg) -> f64) -> Option<f64> {
        Some(match *self {
            Self::Constant(bits) => f64::from_bits(bits),
            Self::Unary(op, a) => op.apply(of(a)),
            Self::Binary(op, a, b) => op.apply(of(a), of(b)),
            Self::Select(condition, yes, no) => of(if of(condition) != 0.0 { yes } else { no }),
            Self::Routine1(routine, a) => (routine.run)(of(a)),
            Self::Routine2(routine, a, b) => (routine.run)(of(a), of(b)),
            _ => return None,
        })
    }

    /// Returns the operation with each operand replaced, except for those that lie in a list.
    pub fn renamed(self, rename: impl Fn(Reg) -> Reg) -> Self {
        match self {
            Self::Store(slot, a) => Self::Store(slot, rename(a)),
            Self::Mark(a) => Self::Mark(rename(a)),
            Self::Unary(op, a) => Self::Unary(op, rename(a)),
            Self::Binary(op, a, b) => Self::Binary(op, rename(a), rename(b)),
            Self::Select(a, b, c) => Self::Select(rename(a), rename(b), rename(c)),
            Self::Norm(norm, point) => Self::Norm(norm, point.map(rename)),
            Self::Routine1(routine, a) => Self::Routine1(routine, rename(a)),
            Self::Routine2(routine, a, b) => Self::Routine2(routine, rename(a), rename(b)),
            Self::List(op, mut operands) => {
                for operand in &mut operands[..op.operand_count()] {
                    *operand = rename(*operand);
                }
                Self::List(op, operands)
            }
            Self::JumpUnless(a, label) => Self::JumpUnless(rename(a), label),
            other => other,
        }
    }
}

/// A list of operations in SSA form.
#[derive(Clone, Debug, Default)]
pub(crate) struct Function {
    pub ops: Vec<Op>,
    /// The operands of the operations that take any number, end to end.
    pub lists: Vec<Reg>,
    pub label_count: usize,
    /// If set, the function runs in the interpreter, which keeps its last result. A call with the
    /// same arguments then gets that result at once.
    pub is_remembered: bool,
}

impl Function {
    pub fn regs(&self, regs: Regs) -> &[Reg] {
        &self.lists[regs.start as usize..regs.end as usize]
    }

    /// Keeps a list of registers for an operation to refer to.
    pub(super) fn add_list(&mut self, regs: impl IntoIterator<Item = Reg>) -> Regs {
        let start = self.lists.len() as u32;
        self.lists.extend(regs);
        Regs {
            start,
            end: self.lists.len() as u32,
        }
    }

    /// Calls `visit` with each register that `op` reads.
    #[inline]
    pub fn operands(&self, op: &Op, visit: impl FnMut(Reg)) {
        match *op {
            Op::Pack(_, regs) | Op::Call(_, regs) | Op::Jump(_, regs) | Op::Return(regs) => {
                self.regs(regs).iter().copied().for_each(visit)
            }
            _ => op.inline_operands(visit),
        }
    }

    /// Returns the registers of the consecutive results that start at `index`.
    pub fn results_from(&self, index: usize) -> impl ExactSizeIterator<Item = Reg> + use<> {
        let count = self.ops[index..]
            .iter()
            .take_while(|op| matches!(op, Op::Result(_)))
            .count();
        (index as u32..(index + count) as u32).map(Reg)
    }

    /// Returns the number of operations, as a measure of the work to compile the function.
    pub fn size(&self) -> usize {
        self.ops
            .iter()
            .filter(|op| !op.is_leaf() && **op != Op::Nothing)
            .count()
    }

    /// Removes each mark, and lets its readers read the register that it copies.
    pub(super) fn remove_marks(&mut self) {
        let mut originals: Vec<Reg> = Vec::with_capacity(self.ops.len());
        for (op, index) in self.ops.iter_mut().zip(0..) {
            *op = op.renamed(|reg| originals[reg.index()]);
            if let Op::Mark(original) = *op {
                *op = Op::Nothing;
                originals.push(original);
            } else {
                originals.push(Reg(index));
            }
        }
        for reg in &mut self.lists {
            *reg = originals[reg.index()];
        }
    }

    /// Removes the pure operations whose values nothing uses.
    pub(super) fn sweep(&mut self) {
        let mut used = vec![false; self.ops.len()];
        for index in (0..self.ops.len()).rev() {
            if self.ops[index].is_pure() && !used[index] {
                self.ops[index] = Op::Nothing;
            }
            self.operands(&self.ops[index], |reg| used[reg.index()] = true);
        }
    }
}
