//! The chain rule for one operation.
//!
//! A derivative is a sum, over the paths from a variable to a result, of the product of the slopes on each path. Carrying
//! a [`Flow`] along one edge is the same in either direction, so forward and reverse mode share these rules.

use smallvec::{SmallVec, smallvec};

use super::Scalar::Known;
use super::{Binary, Builder, Op, Reg, Scalar, Unary};

/// A part of a derivative.
#[derive(Clone, Copy)]
pub(crate) struct Flow {
    pub value: Scalar,
    /// Whether it counts. One that has passed a branch that is not taken does not, even if its value is NaN.
    pub live: Scalar,
}

impl Flow {
    pub const ONE: Self = Self { value: Known(1.0), live: Known(1.0) };
}

impl Builder {
    /// The operands with which the value of `reg` changes smoothly. There are none for what is constant between steps.
    pub fn smooth_operands(&self, reg: Reg) -> SmallVec<[Reg; 2]> {
        match self.function.ops[reg.index()] {
            Op::Mark(a) | Op::Unary(Unary::Negate | Unary::Abs | Unary::Sqrt, a) => smallvec![a],
            Op::Binary(Binary::CopySign, a, _) => smallvec![a],
            Op::Binary(op, a, b) if !op.gives_boolean() => smallvec![a, b],
            Op::Select(_, yes, no) => smallvec![yes, no],
            Op::Routine1(routine, a) => std::iter::once(a).take(routine.slopes.len()).collect(),
            Op::Routine2(routine, a, b) => [a, b].into_iter().take(routine.slopes.len()).collect(),
            _ => SmallVec::new(),
        }
    }

    /// Carries `flow` along the edge between `reg` and its smooth operand at `position`.
    pub fn along(&mut self, reg: Reg, position: usize, flow: Flow) -> Flow {
        let (result, d, mut gate) = (Scalar::Reg(reg), flow.value, Known(1.0));
        let op = self.function.ops[reg.index()];
        let (a, b) = match op {
            Op::Unary(_, a) | Op::Routine1(_, a) | Op::Select(a, ..) => (self.scalar(a), Known(0.0)),
            Op::Binary(_, a, b) | Op::Routine2(_, a, b) => (self.scalar(a), self.scalar(b)),
            _ => return flow,
        };
        let (own, other) = if position == 0 { (a, b) } else { (b, a) };
        let value = match op {
            Op::Unary(Unary::Negate, _) => self.unary(Unary::Negate, d),
            Op::Unary(Unary::Sqrt, _) => self.algebra([d, result], |[d, root]| d / (2.0 * root)),
            Op::Unary(..) => {
                gate = self.binary(Binary::NotEqual, a, Known(0.0));
                self.times_sign(d, a)
            }
            Op::Binary(Binary::Subtract, ..) if position == 1 => self.unary(Unary::Negate, d),
            Op::Binary(Binary::Multiply, ..) => self.multiply(d, other),
            Op::Binary(Binary::Divide, ..) if position == 0 => self.divide(d, b),
            Op::Binary(Binary::Divide, ..) => self.algebra([d, b, result], |[d, b, quotient]| -(d / b * quotient)),
            Op::Binary(Binary::CopySign, ..) => {
                let unsigned = self.times_sign(d, a);
                self.times_sign(unsigned, b)
            }
            // A tie is shared, so that the order of the operands does not count.
            Op::Binary(op @ (Binary::Min | Binary::Max), ..) => {
                let (low, high) = if op == Binary::Min { (other, own) } else { (own, other) };
                let loses = self.binary(Binary::Less, low, high);
                gate = self.unary(Unary::Not, loses);
                let ties = self.binary(Binary::Equal, a, b);
                let share = self.select(ties, Known(0.5), Known(1.0));
                self.multiply(d, share)
            }
            Op::Select(..) => {
                gate = if position == 0 { a } else { self.unary(Unary::Not, a) };
                d
            }
            Op::Routine1(super::Routine { slopes, .. }, _) | Op::Routine2(super::Routine { slopes, .. }, ..) => {
                let slope = self.algebra([a, b, result], slopes[position]);
                self.multiply(d, slope)
            }
            _ => d,
        };
        Flow { value, live: self.binary(Binary::And, flow.live, gate) }
    }

    /// The sign of a NaN differs between the engines, so it must not show.
    fn times_sign(&mut self, value: Scalar, of: Scalar) -> Scalar {
        let (unit, is_number) = (self.binary(Binary::CopySign, Known(1.0), of), self.binary(Binary::Equal, of, of));
        let sign = self.select(is_number, unit, Known(f64::NAN));
        self.multiply(value, sign)
    }

    /// Adds `part` to `total`.
    pub fn merge(&mut self, total: &mut Option<Flow>, part: Flow) {
        *total = Some(match *total {
            None => part,
            Some(Flow { value, live }) if live == part.live => Flow { value: self.add(value, part.value), live },
            Some(Flow { value, live }) if self.unary(Unary::Not, live) == part.live => {
                Flow { value: self.select(live, value, part.value), live: Known(1.0) }
            }
            Some(flow) => {
                let (a, b) = (self.settled(Some(flow)), self.settled(Some(part)));
                Flow { value: self.add(a, b), live: self.binary(Binary::Or, flow.live, part.live) }
            }
        });
    }

    /// The number that a flow stands for.
    pub fn settled(&mut self, flow: Option<Flow>) -> Scalar {
        flow.map_or(Known(0.0), |flow| self.select(flow.live, flow.value, Known(0.0)))
    }
}
