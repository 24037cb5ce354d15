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

    /// Runs a program that makes no calls, and returns its result.
    #[inline]
    pub fn run_plain(&self, slots: Slots) -> f64 {
        assert!(self.is_plain());
        let slots = slots.pointer_for(self.slot_count, self.stores);
        // SAFETY: `pointer_for` has checked the slots, and the program is plain.
        unsafe { self.run_plain_unchecked(slots) }
    }

    /// # Safety
    /// The program must be plain, and `slots` must point to all that it reads and writes.
    #[inline(always)]
    pub unsafe fn run_plain_unchecked(&self, slots: *mut f64) -> f64 {
        let mut registers = [MaybeUninit::<f64>::uninit(); STACK_REGISTERS];
        // SAFETY: a plain program has no more registers than these, writes each before it reads it, and starts at 0.
        unsafe { self.run_arithmetic(0, slots, registers.as_mut_ptr().cast()).1 }
    }

    /// Runs from `position` up to an instruction that is no arithmetic. Returns its position, and the result if it is
    /// `Finish`.
    ///
    /// # Safety
    /// `slots` must point to all that the program reads and writes, and `scalars` to the registers of the function that
    /// `position` lies in, as the instructions before it have left them.
    #[inline(always)]
    pub(super) unsafe fn run_arithmetic(&self, position: usize, slots: *mut f64, scalars: *mut f64) -> (usize, f64) {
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
                    Code::Add => Binary::Add.apply(a(), b()),
                    Code::Subtract => Binary::Subtract.apply(a(), b()),
                    Code::Multiply => Binary::Multiply.apply(a(), b()),
                    Code::Divide => Binary::Divide.apply(a(), b()),
                    Code::LastAdd => Binary::Add.apply(last, a()),
                    Code::LastSubtract => Binary::Subtract.apply(last, a()),
                    Code::LastMultiply => Binary::Multiply.apply(last, a()),
                    Code::LastDivide => Binary::Divide.apply(last, a()),
                    Code::SubtractLast => Binary::Subtract.apply(a(), last),
                    Code::DivideLast => Binary::Divide.apply(a(), last),
                    Code::Move => a(),
                    Code::Negate => Unary::Negate.apply(a()),
                    Code::Abs => Unary::Abs.apply(a()),
                    Code::Sqrt => Unary::Sqrt.apply(a()),
                    Code::Min => Binary::Min.apply(a(), b()),
                    Code::Max => Binary::Max.apply(a(), b()),
                    Code::Less => Binary::Less.apply(a(), b()),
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
