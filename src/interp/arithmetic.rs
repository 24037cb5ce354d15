//! The interpreter's inner loop. Bounds checks would double its time, so the assembler does them once instead.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use super::code::{Bytecode, Code, Instruction};
use super::context::Slots;
use crate::ir::{Binary, Unary};

/// A program with no calls and at most so many registers runs without a context.
const STACK_REGISTERS: usize = 128;

impl Bytecode {
    /// Whether [`run_plain`](Self::run_plain) can run it.
    pub fn is_plain(&self) -> bool {
        self.sites.is_empty() && self.functions[0].scalars <= STACK_REGISTERS
    }

    /// Whether it has operations that are looked up in tables. A loop without them calls nothing, and so saves no registers.
    pub fn uses_tables(&self) -> bool {
        self.code
            .iter()
            .any(|instruction| matches!(instruction.code, Code::Unary | Code::Binary | Code::Routine1 | Code::Routine2))
    }

    /// Runs a program that makes no calls, and returns its result.
    #[inline]
    pub fn run_plain(&self, slots: Slots) -> f64 {
        assert!(self.is_plain());
        let slots = slots.pointer_for(self.slot_count, self.stores);
        // SAFETY: `pointer_for` has checked the slots, and the program is plain.
        unsafe { self.run_plain_unchecked::<true>(slots) }
    }

    /// Without `TABLES`, it is for a program that [uses none](Self::uses_tables).
    ///
    /// # Safety
    /// The program must be plain, and `slots` must point to all that it reads and writes.
    #[inline(always)]
    pub unsafe fn run_plain_unchecked<const TABLES: bool>(&self, slots: *mut f64) -> f64 {
        let mut registers = [MaybeUninit::<f64>::uninit(); STACK_REGISTERS];
        // SAFETY: a plain program has no more registers than these, writes each before it reads it, and starts at 0.
        unsafe { self.run_arithmetic::<TABLES>(0, slots, registers.as_mut_ptr().cast()).1 }
    }

    /// Runs from `position` up to an instruction that is no arithmetic. Returns its position, and the result if it is
    /// `Finish`.
    ///
    /// # Safety
    /// `slots` must point to all that the program reads and writes, and `scalars` to the registers of the function that
    /// `position` lies in, as the instructions before it have left them.
    #[inline(always)]
    pub(super) unsafe fn run_arithmetic<const TABLES: bool>(
        &self,
        position: usize,
        slots: *mut f64,
        scalars: *mut f64,
    ) -> (usize, f64) {
        let banks = [slots, self.constants.as_ptr().cast_mut(), scalars, std::ptr::null_mut()];
        let (start, tables) = (self.code.as_ptr(), &self.tables);
        // SAFETY: by the caller's promise and the invariants of `Bytecode`, every instruction and address is in bounds.
        unsafe {
            let (mut next, mut last) = (start.add(position), 0.0);
            loop {
                let instruction = &*next;
                let at =
                    |field: usize| banks[instruction.banks[field] as usize].add(instruction.indices[field] as usize);
                let (a, b) = (|| *at(Instruction::A), || *at(Instruction::B));
                let number = || instruction.indices[Instruction::B] as usize;
                next = next.add(1);
                last = match instruction.code {
                    Code::Add => a() + b(),
                    Code::Subtract => a() - b(),
                    Code::Multiply => a() * b(),
                    Code::Divide => a() / b(),
                    Code::LastAdd => last + a(),
                    Code::LastSubtract => last - a(),
                    Code::LastMultiply => last * a(),
                    Code::LastDivide => last / a(),
                    Code::SubtractLast => a() - last,
                    Code::DivideLast => a() / last,
                    Code::AddAdd => (last + a()) + b(),
                    Code::AddSubtract => (last + a()) - b(),
                    Code::AddMultiply => (last + a()) * b(),
                    Code::AddDivide => (last + a()) / b(),
                    Code::AddFrom => b() - (last + a()),
                    Code::AddInto => b() / (last + a()),
                    Code::SubtractAdd => (last - a()) + b(),
                    Code::SubtractSubtract => (last - a()) - b(),
                    Code::SubtractMultiply => (last - a()) * b(),
                    Code::SubtractDivide => (last - a()) / b(),
                    Code::SubtractFrom => b() - (last - a()),
                    Code::SubtractInto => b() / (last - a()),
                    Code::MultiplyAdd => (last * a()) + b(),
                    Code::MultiplySubtract => (last * a()) - b(),
                    Code::MultiplyMultiply => (last * a()) * b(),
                    Code::MultiplyDivide => (last * a()) / b(),
                    Code::MultiplyFrom => b() - (last * a()),
                    Code::MultiplyInto => b() / (last * a()),
                    Code::DivideAdd => (last / a()) + b(),
                    Code::DivideSubtract => (last / a()) - b(),
                    Code::DivideMultiply => (last / a()) * b(),
                    Code::DivideDivide => (last / a()) / b(),
                    Code::DivideFrom => b() - (last / a()),
                    Code::DivideInto => b() / (last / a()),
                    Code::FromAdd => (a() - last) + b(),
                    Code::FromSubtract => (a() - last) - b(),
                    Code::FromMultiply => (a() - last) * b(),
                    Code::FromDivide => (a() - last) / b(),
                    Code::FromFrom => b() - (a() - last),
                    Code::FromInto => b() / (a() - last),
                    Code::IntoAdd => (a() / last) + b(),
                    Code::IntoSubtract => (a() / last) - b(),
                    Code::IntoMultiply => (a() / last) * b(),
                    Code::IntoDivide => (a() / last) / b(),
                    Code::IntoFrom => b() - (a() / last),
                    Code::IntoInto => b() / (a() / last),
                    Code::Move => a(),
                    Code::Negate => Unary::Negate.apply(a()),
                    Code::Abs => Unary::Abs.apply(a()),
                    Code::Sqrt => Unary::Sqrt.apply(a()),
                    Code::Min => Binary::Min.apply(a(), b()),
                    Code::Max => Binary::Max.apply(a(), b()),
                    Code::Less => Binary::Less.apply(a(), b()),
                    Code::Unary | Code::Binary | Code::Routine1 | Code::Routine2 if !TABLES => return (0, f64::NAN),
                    Code::Unary => tables.unaries.get_unchecked(number()).apply(a()),
                    Code::Binary => tables.binaries.get_unchecked(number()).apply(last, a()),
                    Code::Routine1 => tables.routines1.get_unchecked(number())(a()),
                    Code::Routine2 => tables.routines2.get_unchecked(number())(last, a()),
                    Code::Select => std::hint::select_unpredictable(last != 0.0, a(), b()),
                    Code::JumpUnless if a() != 0.0 => continue,
                    Code::Jump | Code::JumpUnless => {
                        next = start.add(number());
                        continue;
                    }
                    Code::Finish => return (next.offset_from_unsigned(start) - 1, a()),
                    Code::MoveValue | Code::Call | Code::Return => return (next.offset_from_unsigned(start) - 1, 0.0),
                };
                *at(Instruction::TO) = last;
            }
        }
    }
}
