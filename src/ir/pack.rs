//! Gathers independent calls of one function into one call on a vector.
//!
//! The pass copies a function in order. At each call of a kernel, it looks ahead for further calls
//! of that kernel whose arguments can already be computed, and moves them up with the arithmetic
//! that they need. A kernel gives the same bits in every width, so no result changes.
//!
//! The look ahead ends at the first label that a jump from before the call leads to. Up to there,
//! every path passes through the call, so what is computed at the call is available wherever it is
//! needed. A call may even be moved out of a branch: a kernel has no effect and cannot fail, so
//! computing it in vain only takes time.

use smallvec::SmallVec;

use super::{Class, Function, Label, Op, Reg, Site, Slot};
use crate::math::{COSINE_PHASE, Kernel, SINE_PHASE};

/// How many operations ahead to look. This bounds the time of the pass, and the number of results
/// that are held until their use.
const LOOKAHEAD: usize = 512;

/// A call in a branch is moved out of it only with at most this many cycles of arithmetic.
const MOST_SPECULATED_CYCLES: u64 = 16;

/// A pack takes at most this many arguments, which is how many C passes in registers.
const MOST_ARGUMENTS: usize = 8;

/// A call of a kernel.
#[derive(Clone, Copy)]
struct Call {
    index: usize,
    kernel: Kernel,
    first: Reg,
    second: Option<Reg>,
}

impl Call {
    fn at(function: &Function, index: usize) -> Option<Self> {
        let (kernel, first, second) = match function.ops[index] {
            Op::Routine1(routine, a) => (routine.kernel?, a, None),
            Op::Routine2(routine, a, b) => (routine.kernel?, a, Some(b)),
            _ => return None,
        };
        Some(Self {
            index,
            kernel,
            first,
            second,
        })
    }

    /// Returns the most general kernel that can compute this call. Calls of one family can share a
    /// pack.
    fn family(self) -> Kernel {
        match self.kernel {
            Kernel::Sin | Kernel::Cos => Kernel::SinOrCos,
            // `Pow` is called only with exponents for which the two agree.
            Kernel::Pow => Kernel::Power,
            kernel => kernel,
        }
    }

    /// Says whether the call may be taken out of a branch. A branch around a logarithm or a power
    /// usually guards it against special arguments, which take the slow path.
    fn may_be_speculated(self) -> bool {
        matches!(
            self.family(),
            Kernel::SinOrCos | Kernel::Exp | Kernel::Tanh | Kernel::Atan
        )
    }
}

type Calls = SmallVec<[Call; MOST_ARGUMENTS]>;

/// Returns the kernel that computes all of `calls`, which are of one family.
fn common_kernel(calls: &[Call]) -> Kernel {
    let first = calls[0];
    if calls.iter().all(|call| call.kernel == first.kernel) {
        first.kernel
    } else {
        first.family()
    }
}

/// Says whether `calls` fit in one pack.
fn fit(calls: &[Call]) -> bool {
    let has_two_arguments = calls[0].second.is_some() || common_kernel(calls) == Kernel::SinOrCos;
    calls.len() * if has_two_arguments { 2 } else { 1 } <= MOST_ARGUMENTS
}

struct Packer<'a> {
    source: &'a Function,
    sites: &'a [Site],
    out: Function,
    /// The new register of each operation that has been copied.
    copies: Vec<Option<Reg>>,
    /// For each label, whether a jump to it has been copied.
    is_targeted: Vec<bool>,
    /// For each operation from the current call on, the cycles needed to compute it now, or `None`
    /// if it cannot be computed yet.
    costs: Vec<Option<u64>>,
}

impl Function {
    /// Returns a copy with packs in it, or `None` if the function has too few calls for one.
    /// `sites` are those of its program.
    pub fn packed(&self, sites: &[Site]) -> Option<Self> {
        (0..self.ops.len())
            .filter_map(|index| Call::at(self, index))
            .nth(1)?;
        let mut packer = Packer {
            source: self,
            sites,
            out: Self {
                ops: Vec::with_capacity(self.ops.len()),
                lists: Vec::new(),
                ..*self
            },
            copies: vec![None; self.ops.len()],
            is_targeted: vec![false; self.label_count],
            costs: Vec::new(),
        };
        for index in 0..self.ops.len() {
            if packer.copies[index].is_some() || self.ops[index] == Op::Nothing {
                continue;
            }
            match Call::at(self, index).map(|call| packer.gather(call)) {
                Some(calls) if calls.len() > 1 => packer.add_pack(&calls),
                _ => packer.copy(index),
            }
        }
        Some(packer.out)
    }
}

impl Packer<'_> {
    /// Returns `leader`, and the later calls that are to be made with it.
    fn gather(&mut self, leader: Call) -> Calls {
        let mut calls = Calls::from_slice(&[leader]);
        let mut speculated = Calls::new();
        let mut stored = SmallVec::<[Slot; 16]>::new();
        let mut may_have_stored_any = false;
        let mut open_branches = SmallVec::<[Label; 4]>::new();
        self.costs.clear();
        self.costs.push(None);
        let ahead = self
            .source
            .ops
            .iter()
            .enumerate()
            .skip(leader.index + 1)
            .take(LOOKAHEAD);
        for (index, op) in ahead {
            match *op {
                Op::Return(_) => break,
                Op::Label(label) if self.is_targeted[label.0 as usize] => break,
                Op::Label(label) => open_branches.retain(|open| *open != label),
                Op::Jump(label, _) | Op::JumpUnless(_, label) => open_branches.push(label),
                Op::Store(slot, _) => stored.push(slot),
                Op::Call(site, _) => {
                    may_have_stored_any |= self.sites[site.0 as usize].stores_slots()
                }
                _ => {}
            }
            let operands_cost = self.cost_of_operands(op, leader.index);
            self.costs.push(match *op {
                _ if self.copies[index].is_some() => Some(0),
                Op::Load(slot) if may_have_stored_any || stored.contains(&slot) => None,
                Op::Constant(_) | Op::Load(_) | Op::Unary(..) | Op::Binary(..) | Op::Select(..) => {
                    operands_cost.map(|cost| cost.saturating_add(op.cycles()))
                }
                _ => None,
            });

            let Some(call) = Call::at(self.source, index) else {
                continue;
            };
            let Some(cost) = operands_cost else { continue };
            if call.family() != leader.family() || self.copies[index].is_some() {
                continue;
            }
            if open_branches.is_empty() {
                add_if_it_fits(&mut calls, call);
            } else if call.may_be_speculated() && cost <= MOST_SPECULATED_CYCLES {
                speculated.push(call);
            }
            if calls.len() == MOST_ARGUMENTS {
                break;
            }
        }
        // A branch is assumed to run half the time, so its calls count half when the width of the
        // pack is chosen. They then fill the lanes that are left.
        let width = (calls.len() + speculated.len().div_ceil(2)).next_power_of_two();
        for call in speculated.into_iter().take(width - calls.len()) {
            add_if_it_fits(&mut calls, call);
        }
        calls
    }

    /// Returns the cycles that it takes to compute the operands of `op` at the operation `leader`,
    /// or `None` if they are not available there.
    fn cost_of_operands(&self, op: &Op, leader: usize) -> Option<u64> {
        let mut total = Some(0_u64);
        self.source.operands(op, |reg| {
            let own = reg
                .index()
                .checked_sub(leader)
                .map_or(Some(0), |offset| self.costs[offset]);
            total = total.zip(own).map(|(total, own)| total.saturating_add(own));
        });
        total
    }

    fn push(&mut self, op: Op) -> Reg {
        self.out.ops.push(op);
        Reg(self.out.ops.len() as u32 - 1)
    }

    /// Copies an operation whose operands have been copied.
    fn copy(&mut self, index: usize) {
        let copies = &self.copies;
        let rename = |reg: Reg| copies[reg.index()].expect("operands come before their uses");
        let mut list = |regs| {
            self.out
                .add_list(self.source.regs(regs).iter().copied().map(rename))
        };
        let op = match self.source.ops[index] {
            Op::Call(site, regs) => Op::Call(site, list(regs)),
            Op::Jump(label, regs) => Op::Jump(label, list(regs)),
            Op::Return(regs) => Op::Return(list(regs)),
            op => op.renamed(rename),
        };
        if let Op::Jump(label, _) | Op::JumpUnless(_, label) | Op::Guard(label) = op {
            self.is_targeted[label.0 as usize] = true;
        }
        self.copies[index] = Some(self.push(op));
    }

    /// Copies an operation ahead of its turn, with all that it needs. Returns its new register.
    fn copy_early(&mut self, wanted: Reg) -> Reg {
        let mut pending = SmallVec::<[Reg; 16]>::new();
        loop {
            if let Some(copy) = self.copies[wanted.index()] {
                return copy;
            }
            let next = pending.pop().unwrap_or(wanted);
            let mut missing = None;
            self.source
                .operands(&self.source.ops[next.index()], |operand| {
                    if self.copies[operand.index()].is_none() {
                        missing.get_or_insert(operand);
                    }
                });
            match missing {
                Some(operand) => pending.extend([next, operand]),
                None => self.copy(next.index()),
            }
        }
    }

    fn add_pack(&mut self, calls: &[Call]) {
        let kernel = common_kernel(calls);
        let mut arguments: SmallVec<[Reg; MOST_ARGUMENTS]> = calls
            .iter()
            .map(|call| self.copy_early(call.first))
            .collect();
        for call in calls {
            if let Some(second) = call.second {
                arguments.push(self.copy_early(second));
            } else if kernel == Kernel::SinOrCos {
                let phase = if call.kernel == Kernel::Sin {
                    SINE_PHASE
                } else {
                    COSINE_PHASE
                };
                arguments.push(self.push(Op::Constant(phase.to_bits())));
            }
        }
        let arguments = self.out.add_list(arguments);
        self.push(Op::Pack(kernel, arguments));
        for call in calls {
            self.copies[call.index] = Some(self.push(Op::Result(Class::Scalar)));
        }
    }
}

fn add_if_it_fits(calls: &mut Calls, call: Call) {
    calls.push(call);
    if !fit(calls) {
        calls.pop();
    }
}
