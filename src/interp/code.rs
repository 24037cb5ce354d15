//! The interpreter's instructions.

use std::sync::Arc;

use crate::ir::{Binary, Site, SiteId, Unary};

/// An array that instructions address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Bank {
    Slots,
    Constants,
    /// The scalar registers of the running function.
    Scalars,
    /// Its value registers. Arithmetic never names them.
    Values,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub bank: Bank,
    pub index: u32,
}

impl Address {
    /// Fills the fields that an instruction does not use.
    pub const NONE: Self = Self::number(0);

    /// An index into a table, or a position in the code.
    pub const fn number(index: u32) -> Self {
        Self { bank: Bank::Constants, index }
    }
}

/// Arithmetic writes its result to `to`, and keeps it as the *last* result too. Using that spares the next instruction a
/// trip through memory, which takes longer than the arithmetic itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[rustfmt::skip]
pub(super) enum Code {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// `last + a` and so on, then `a - last` and `a / last`.
    LastAdd,
    LastSubtract,
    LastMultiply,
    LastDivide,
    SubtractLast,
    DivideLast,
    /// Two of those in a row, the first with `a` and the second with `b`: half the dispatches for a chain.
    /// `From` stands for `SubtractLast`, and `Into` for `DivideLast`.
    AddAdd, AddSubtract, AddMultiply, AddDivide, AddFrom, AddInto,
    SubtractAdd, SubtractSubtract, SubtractMultiply, SubtractDivide, SubtractFrom, SubtractInto,
    MultiplyAdd, MultiplySubtract, MultiplyMultiply, MultiplyDivide, MultiplyFrom, MultiplyInto,
    DivideAdd, DivideSubtract, DivideMultiply, DivideDivide, DivideFrom, DivideInto,
    FromAdd, FromSubtract, FromMultiply, FromDivide, FromFrom, FromInto,
    IntoAdd, IntoSubtract, IntoMultiply, IntoDivide, IntoFrom, IntoInto,
    Move,
    Negate,
    Abs,
    Sqrt,
    Min,
    Max,
    Less,
    /// The operation with the number `b`, of `a`.
    Unary,
    Routine1,
    /// The operation with the number `b`, of `last` and `a`.
    Binary,
    Routine2,
    /// `a` if `last` holds, and else `b`.
    Select,
    /// To the position `b`.
    Jump,
    JumpUnless,
    /// Ends the entry function with the scalar `a`.
    Finish,
    MoveValue,
    /// Makes the call with the number `a`, and goes to the position `b` if it fails.
    Call,
    /// Returns the list with the number `a`.
    Return,
}

impl Code {
    /// The instruction that does `self` and then `next`, if there is one.
    #[rustfmt::skip]
    pub fn then(self, next: Self) -> Option<Self> {
        use Code::*;
        let link = |code: Self| [LastAdd, LastSubtract, LastMultiply, LastDivide, SubtractLast, DivideLast].iter().position(|&link| link == code);
        Some([
            [AddAdd, AddSubtract, AddMultiply, AddDivide, AddFrom, AddInto],
            [SubtractAdd, SubtractSubtract, SubtractMultiply, SubtractDivide, SubtractFrom, SubtractInto],
            [MultiplyAdd, MultiplySubtract, MultiplyMultiply, MultiplyDivide, MultiplyFrom, MultiplyInto],
            [DivideAdd, DivideSubtract, DivideMultiply, DivideDivide, DivideFrom, DivideInto],
            [FromAdd, FromSubtract, FromMultiply, FromDivide, FromFrom, FromInto],
            [IntoAdd, IntoSubtract, IntoMultiply, IntoDivide, IntoFrom, IntoInto],
        ][link(self)?][link(next)?])
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub code: Code,
    /// Of `to`, `a` and `b`. Kept apart from their indices, an instruction fits in 16 bytes.
    pub banks: [Bank; 3],
    pub indices: [u32; 3],
}

impl Instruction {
    pub const TO: usize = 0;
    pub const A: usize = 1;
    pub const B: usize = 2;
}

pub(super) struct Call {
    pub site: SiteId,
    pub operands: Box<[Address]>,
    pub results: Box<[Address]>,
}

/// Where a function starts, and how many registers it has. Its parameters are the first of them.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub start: usize,
    pub scalars: usize,
    pub values: usize,
}

/// The tables that only some programs need.
#[derive(Default)]
pub(super) struct Tables {
    pub unaries: Vec<Unary>,
    pub binaries: Vec<Binary>,
    pub routines1: Vec<extern "C" fn(f64) -> f64>,
    pub routines2: Vec<extern "C" fn(f64, f64) -> f64>,
    pub calls: Vec<Call>,
    pub returns: Vec<Box<[Address]>>,
    /// For each site that has deferred operands, where each starts.
    pub deferred: hashbrown::HashMap<SiteId, Box<[usize]>>,
}

/// An assembled program.
///
/// The inner loop does no checks, and relies on what the assembler makes sure of: each scalar address lies within its
/// bank, is written before it is read, and is no constant if it is written; each path ends in `Finish` or `Return`.
pub(crate) struct Bytecode {
    pub(super) code: Box<[Instruction]>,
    pub(super) constants: Box<[f64]>,
    pub(super) functions: Box<[Entry]>,
    pub(super) tables: Tables,
    pub(super) sites: Arc<[Site]>,
    pub(super) slot_count: usize,
    pub(super) stores: bool,
}

impl Bytecode {
    /// A measure of the work of one run.
    pub fn size(&self) -> usize {
        self.code.len()
    }
}
