//! The chain rule for one operation.
//!
//! A derivative is a sum, over the paths from a variable to a result, of the product of the
//! derivatives on each path. Carrying a [`Flow`] along one edge is the same in either direction, so
//! forward and reverse mode share these rules.

use smallvec::{SmallVec, smallvec};

use super::Scalar::Known;
use super::{Binary, Builder, Norm, Op, Reg, Scalar, Unary};

/// The product of the derivatives along one path so far, or the sum of several such products.
#[derive(Clone, Copy)]
pub(crate) struct Flow {
    pub value: Scalar,
    /// A boolean that says whether the value counts. A path through a branch that is not taken
    /// does not count, even if its value is NaN.
    pub live: Scalar,
}

impl Flow {
    pub const ONE: Self = Self {
        value: Known(1.0),
        live: Known(1.0),
    };
}

impl Op {
    /// Returns the operands with which the value changes smoothly. An operation that is
    /// piecewise constant has none.
    pub fn smooth_operands(&self) -> SmallVec<[Reg; 2]> {
        match *self {
            Op::Mark(a) | Op::Unary(Unary::Negate | Unary::Abs | Unary::Sqrt, a) => smallvec![a],
            Op::Binary(Binary::CopySign, a, _) => smallvec![a],
            Op::Binary(op, a, b) if !op.gives_boolean() => smallvec![a, b],
            Op::Select(_, yes, no) => smallvec![yes, no],
            Op::Norm(_, point) => point[..].into(),
            Op::List(op, operands) => op
                .smooth_operand()
                .map(|at| operands[at])
                .into_iter()
                .collect(),
            Op::Routine1(routine, a) => {
                std::iter::once(a).take(routine.derivatives.len()).collect()
            }
            Op::Routine2(routine, a, b) => {
                [a, b].into_iter().take(routine.derivatives.len()).collect()
            }
            _ => SmallVec::new(),
        }
    }
}

impl Builder {
    /// Returns the [smooth operands](Op::smooth_operands) of the operation of `reg`.
    pub fn smooth_operands(&self, reg: Reg) -> SmallVec<[Reg; 2]> {
        self.function.ops[reg.index()].smooth_operands()
    }

    /// Carries `flow` along the edge between `reg` and its smooth operand at `position`.
    pub fn along(&mut self, reg: Reg, position: usize, flow: Flow) -> Flow {
        let result = Scalar::Reg(reg);
        let d = flow.value;
        // The condition under which this edge counts.
        let mut gate = Known(1.0);
        let op = self.function.ops[reg.index()];
        let (a, b) = match op {
            Op::Unary(_, a) | Op::Routine1(_, a) | Op::Select(a, ..) => {
                (self.scalar(a), Known(0.0))
            }
            Op::Binary(_, a, b) | Op::Routine2(_, a, b) => (self.scalar(a), self.scalar(b)),
            Op::Norm(norm, point) => return self.along_norm(norm, point, position, flow),
            _ => return flow,
        };
        let (own, other) = if position == 0 { (a, b) } else { (b, a) };
        let value = match op {
            Op::Unary(Unary::Negate, _) => self.unary(Unary::Negate, d),
            Op::Unary(Unary::Sqrt, _) => self.algebra([d, result], |[d, root]| d / (2.0 * root)),
            // This is `abs`, whose derivative at 0 is taken to be 0.
            Op::Unary(..) => {
                gate = self.binary(Binary::NotEqual, a, Known(0.0));
                self.times_sign(d, a)
            }
            Op::Binary(Binary::Subtract, ..) if position == 1 => self.unary(Unary::Negate, d),
            Op::Binary(Binary::Multiply, ..) => self.multiply(d, other),
            Op::Binary(Binary::Divide, ..) if position == 0 => self.divide(d, b),
            Op::Binary(Binary::Divide, _, divisor) => {
                if self.grows_exponentially(divisor) {
                    gate = self.is_unsaturated(result, b);
                }
                self.algebra([d, b, result], |[d, b, quotient]| -(d / b * quotient))
            }
            Op::Binary(Binary::CopySign, ..) => {
                let unsigned = self.times_sign(d, a);
                self.times_sign(unsigned, b)
            }
            // On a tie, each operand gets half of the derivative, so that their order does not
            // matter.
            Op::Binary(op @ (Binary::Min | Binary::Max), ..) => {
                let (low, high) = if op == Binary::Min {
                    (other, own)
                } else {
                    (own, other)
                };
                let loses = self.binary(Binary::Less, low, high);
                gate = self.unary(Unary::Not, loses);
                let ties = self.binary(Binary::Equal, a, b);
                let share = self.select(ties, Known(0.5), Known(1.0));
                self.multiply(d, share)
            }
            Op::Select(..) => {
                gate = if position == 0 {
                    a
                } else {
                    self.unary(Unary::Not, a)
                };
                d
            }
            Op::Routine1(super::Routine { derivatives, .. }, _)
            | Op::Routine2(super::Routine { derivatives, .. }, ..) => {
                let derivative = self.algebra([a, b, result], derivatives[position]);
                self.multiply(d, derivative)
            }
            _ => d,
        };
        Flow {
            value,
            live: self.binary(Binary::And, flow.live, gate),
        }
    }

    /// Carries `flow` between a norm and the coordinate `axis` of its point. At the origin, the
    /// length has the derivative 0, as `abs` has.
    fn along_norm(&mut self, norm: Norm, point: [Reg; 3], axis: usize, flow: Flow) -> Flow {
        let point = point.map(|reg| self.scalar(reg));
        let length = self.norm(Norm::Length, point);
        let unit = self.norm(Norm::UNITS[axis], point);
        let Some(own_axis) = norm.axis() else {
            let is_off_origin = self.binary(Binary::NotEqual, length, Known(0.0));
            let live = self.binary(Binary::And, flow.live, is_off_origin);
            return Flow {
                value: self.multiply(flow.value, unit),
                live,
            };
        };
        let identity = f64::from(u8::from(own_axis == axis));
        let own_unit = self.norm(norm, point);
        let value = self.algebra(
            [flow.value, own_unit, unit, length],
            |[change, own_unit, unit, length]| change * ((identity - own_unit * unit) / length),
        );
        Flow { value, ..flow }
    }

    /// Says whether `reg` is computed, within a few operations, from a function such as `exp`.
    /// Ordinary arguments make those overflow, as in a logistic curve far from its middle.
    fn grows_exponentially(&self, reg: Reg) -> bool {
        const MOST_VISITED: usize = 32;
        let mut found: SmallVec<[Reg; 8]> = smallvec![reg];
        for next in 0..MOST_VISITED {
            let Some(&reg) = found.get(next) else { break };
            match self.function.ops[reg.index()] {
                op if op.is_routine() => return true,
                // The search stops at a mark, because the operations before it depend on how
                // formulas are grouped into programs.
                Op::Mark(_) => {}
                _ => found.extend(self.smooth_operands(reg)),
            }
        }
        false
    }

    /// Returns a boolean that is false if a huge divisor has made the quotient zero. The derivative
    /// is then practically 0 too, but the chain rule would divide infinity by infinity.
    fn is_unsaturated(&mut self, quotient: Scalar, divisor: Scalar) -> Scalar {
        const HUGE: f64 = 1e290;
        let quotient = self.unary(Unary::Abs, quotient);
        let divisor = self.unary(Unary::Abs, divisor);
        let is_tiny = self.binary(Binary::Less, quotient, Known(1e20 / HUGE));
        let is_huge = self.binary(Binary::Less, Known(HUGE), divisor);
        let is_saturated = self.binary(Binary::And, is_tiny, is_huge);
        self.unary(Unary::Not, is_saturated)
    }

    /// Multiplies `value` by the sign of `of`. The sign of a NaN differs between the engines, so a
    /// NaN gives NaN.
    fn times_sign(&mut self, value: Scalar, of: Scalar) -> Scalar {
        let unit = self.binary(Binary::CopySign, Known(1.0), of);
        let is_number = self.binary(Binary::Equal, of, of);
        let sign = self.select(is_number, unit, Known(f64::NAN));
        self.multiply(value, sign)
    }

    /// Adds `part` to `total`.
    pub fn merge(&mut self, total: &mut Option<Flow>, part: Flow) {
        *total = Some(match *total {
            None => part,
            Some(Flow { value, live }) if live == part.live => Flow {
                value: self.add(value, part.value),
                live,
            },
            Some(Flow { value, live }) if self.unary(Unary::Not, live) == part.live => Flow {
                value: self.select(live, value, part.value),
                live: Known(1.0),
            },
            Some(flow) => {
                let (a, b) = (self.settled(Some(flow)), self.settled(Some(part)));
                Flow {
                    value: self.add(a, b),
                    live: self.binary(Binary::Or, flow.live, part.live),
                }
            }
        });
    }

    /// Returns the value of a flow, or 0 if there is no flow or it is not live.
    pub fn settled(&mut self, flow: Option<Flow>) -> Scalar {
        flow.map_or(Known(0.0), |flow| {
            self.select(flow.live, flow.value, Known(0.0))
        })
    }
}
