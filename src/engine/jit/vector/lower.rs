//! Lowers the operations of a stage to primitive vector instructions, for both emitters.
//!
//! A boolean has two forms. In streams, uniforms and arithmetic it is the number 0 or 1. A vector
//! comparison gives a mask instead, whose bits are all ones or all zeros, and a selection needs
//! one. So the result of a boolean operation stays a mask, and is converted only where a number is
//! needed. A chain of comparisons, logic and selections then converts nothing.

use crate::ir::{Binary, Lane, LaneOp, Stage, Stream, Unary};
use crate::math::Kernel;

/// An instruction with one operand.
#[derive(Clone, Copy)]
pub(super) enum UnaryInstruction {
    Sqrt,
    Floor,
    Ceil,
    Trunc,
}

/// An instruction with two operands, `a` and `b`. The comparisons give masks.
#[derive(Clone, Copy)]
pub(super) enum Instruction {
    Add,
    Subtract,
    Multiply,
    Divide,
    BitAnd,
    BitOr,
    BitXor,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    /// Tests whether either operand is NaN.
    Unordered,
    /// `if a < b { a } else { b }`, as x86's `minpd`. It gives `b` on a tie or a NaN.
    PickLess,
    /// `if a > b { a } else { b }`, as x86's `maxpd`. It gives `b` on a tie or a NaN.
    PickGreater,
}

/// A constant that the lowering needs in every element of a vector.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Constant {
    Zero,
    One,
    SignBit,
    /// All bits but the sign.
    MagnitudeBits,
}

impl Constant {
    pub fn bits(self) -> u64 {
        match self {
            Self::Zero => 0,
            Self::One => 1.0_f64.to_bits(),
            Self::SignBit => 1 << 63,
            Self::MagnitudeBits => u64::MAX >> 1,
        }
    }
}

/// The register that an instruction writes to. Cranelift allocates its own, and ignores this.
#[derive(Clone, Copy)]
pub(super) enum Place {
    /// The scratch register for the first operand of the operation.
    First,
    /// The scratch register for the second operand.
    Second,
    /// The scratch register for the third operand, or for an intermediate value.
    Third,
    /// One more scratch register, which [`Primitives::with_constant`] overwrites.
    Spare,
    /// The register of the operation's result. It may also hold an operand, so only the last
    /// instruction of the operation may write it.
    Result,
}

/// The instructions that an emitter provides. Each works on the vector that is being emitted.
pub(super) trait Primitives {
    /// A vector in a register.
    type Register: Copy;
    /// A vector in a register or, if the emitter's instructions can read it there, in memory.
    type Operand: Copy + From<Self::Register>;

    /// Returns the stage that is being emitted.
    fn stage(&self) -> &Stage;

    /// Returns the value of `lane` in the form in which it is held. It may use `scratch`.
    fn fetch(&mut self, lane: Lane, scratch: Place) -> Self::Operand;

    /// Returns the register that holds `operand`, after loading it into `scratch` if necessary.
    fn in_register(&mut self, operand: Self::Operand, scratch: Place) -> Self::Register;

    /// Returns the two operands of an instruction as numbers.
    fn numbers(&mut self, a: Lane, b: Lane) -> (Self::Register, Self::Operand);

    /// Writes `value` to a stream.
    fn store(&mut self, stream: Stream, value: Self::Register);

    /// Emits an instruction with one operand, whose result goes to [`Place::Result`].
    fn unary(&mut self, instruction: UnaryInstruction, a: Self::Operand) -> Self::Register;

    /// Emits an instruction with two operands.
    fn binary(
        &mut self,
        instruction: Instruction,
        a: Self::Register,
        b: Self::Operand,
        to: Place,
    ) -> Self::Register;

    /// Emits an instruction on `a` and a constant. The instruction must be commutative.
    fn with_constant(
        &mut self,
        instruction: Instruction,
        a: Self::Operand,
        constant: Constant,
        to: Place,
    ) -> Self::Register;

    // The two instruction sets have different best sequences for the next three operations. Each
    // result goes to `Place::Result`.

    /// Returns a mask that is set where `a` is false.
    fn not(&mut self, a: Lane) -> Self::Register;

    /// Returns the magnitude of one number with the sign of another.
    fn copy_sign(&mut self, magnitude: Lane, sign: Lane) -> Self::Register;

    /// Returns `yes` where `condition` is true, and `no` elsewhere.
    fn select(&mut self, condition: Lane, yes: Lane, no: Lane) -> Self::Register;

    /// Returns the result of a kernel, in [`Place::Result`].
    fn kernel(&mut self, _kernel: Kernel, _argument: Lane) -> Self::Register {
        unreachable!("kernels are inlined only on machines with AVX-512")
    }
}

/// Emits one vector of `op`, and returns the register of its result.
pub(super) fn operation<E: Primitives>(emitter: &mut E, op: LaneOp) -> E::Register {
    match op {
        LaneOp::Unary(op, a) => unary(emitter, op, a),
        // Only the second operand of an x86 instruction can come from memory.
        LaneOp::Binary(op, a @ Lane::Stream(_), b) if op.commutes() => binary(emitter, op, b, a),
        LaneOp::Binary(op, a, b) => binary(emitter, op, a, b),
        // The bound is neither NaN nor zero, so one pick is enough. The value goes second, because
        // a pick gives its second operand if that is NaN.
        LaneOp::Bound(op, value, bound) => on_numbers(emitter, pick(op), bound, value),
        LaneOp::Select(condition, yes, no) => emitter.select(condition, yes, no),
        LaneOp::Kernel(kernel, a) => emitter.kernel(kernel, a),
        LaneOp::Write(stream, value) => {
            let value = number_in_register(emitter, value, Place::First);
            emitter.store(stream, value);
            value
        }
    }
}

fn unary<E: Primitives>(emitter: &mut E, op: Unary, a: Lane) -> E::Register {
    let on_bits = |emitter: &mut E, instruction, constant| {
        let a = number(emitter, a, Place::First);
        emitter.with_constant(instruction, a, constant, Place::Result)
    };
    let instruction = match op {
        Unary::Sqrt => UnaryInstruction::Sqrt,
        Unary::Floor => UnaryInstruction::Floor,
        Unary::Ceil => UnaryInstruction::Ceil,
        Unary::Trunc => UnaryInstruction::Trunc,
        Unary::Negate => return on_bits(emitter, Instruction::BitXor, Constant::SignBit),
        Unary::Abs => return on_bits(emitter, Instruction::BitAnd, Constant::MagnitudeBits),
        Unary::Not => return emitter.not(a),
    };
    let a = number(emitter, a, Place::First);
    emitter.unary(instruction, a)
}

fn binary<E: Primitives>(emitter: &mut E, op: Binary, a: Lane, b: Lane) -> E::Register {
    match op {
        Binary::Add => on_numbers(emitter, Instruction::Add, a, b),
        Binary::Subtract => on_numbers(emitter, Instruction::Subtract, a, b),
        Binary::Multiply => on_numbers(emitter, Instruction::Multiply, a, b),
        Binary::Divide => on_numbers(emitter, Instruction::Divide, a, b),
        Binary::Equal => on_numbers(emitter, Instruction::Equal, a, b),
        Binary::NotEqual => on_numbers(emitter, Instruction::NotEqual, a, b),
        Binary::Less => on_numbers(emitter, Instruction::Less, a, b),
        Binary::LessOrEqual => on_numbers(emitter, Instruction::LessOrEqual, a, b),
        Binary::And => on_masks(emitter, Instruction::BitAnd, a, b),
        Binary::Or => on_masks(emitter, Instruction::BitOr, a, b),
        Binary::Min | Binary::Max => min_or_max(emitter, op, a, b),
        Binary::CopySign => emitter.copy_sign(a, b),
    }
}

/// Emits an operation that is one instruction on two numbers.
fn on_numbers<E: Primitives>(
    emitter: &mut E,
    instruction: Instruction,
    a: Lane,
    b: Lane,
) -> E::Register {
    let (a, b) = emitter.numbers(a, b);
    emitter.binary(instruction, a, b, Place::Result)
}

/// Emits an operation that is one instruction on two masks.
fn on_masks<E: Primitives>(
    emitter: &mut E,
    instruction: Instruction,
    a: Lane,
    b: Lane,
) -> E::Register {
    let a = mask(emitter, a, Place::First);
    let b = mask(emitter, b, Place::Second);
    emitter.binary(instruction, a, b.into(), Place::Result)
}

/// Returns the instruction that picks the lesser operand for `Min`, and else the greater.
fn pick(op: Binary) -> Instruction {
    match op {
        Binary::Min => Instruction::PickLess,
        _ => Instruction::PickGreater,
    }
}

/// Emits `Min` or `Max` as the IR defines them: NaN if either operand is, and with -0 below 0.
///
/// One pick gets both rules wrong in one order of its operands, so this picks in both orders. The
/// two results differ only if an operand is NaN or the operands are zeros of different signs. For
/// `Min`, their bitwise or keeps both the NaN and the sign of -0. For `Max`, their bitwise and
/// gives +0 but loses the NaN. The mask of an unordered comparison, which is itself a NaN, restores
/// it.
fn min_or_max<E: Primitives>(emitter: &mut E, op: Binary, a: Lane, b: Lane) -> E::Register {
    let (a, b) = emitter.numbers(a, b);
    let b = emitter.in_register(b, Place::Second);
    let forward = emitter.binary(pick(op), a, b.into(), Place::Third);
    let backward = emitter.binary(pick(op), b, a.into(), Place::Spare);
    if op == Binary::Min {
        return emitter.binary(Instruction::BitOr, forward, backward.into(), Place::Result);
    }
    let common = emitter.binary(Instruction::BitAnd, forward, backward.into(), Place::Third);
    let is_nan = emitter.binary(Instruction::Unordered, a, b.into(), Place::Spare);
    emitter.binary(Instruction::BitOr, common, is_nan.into(), Place::Result)
}

/// Returns whether `lane` is held as a mask, as the results of boolean operations are.
pub(super) fn is_mask(stage: &Stage, lane: Lane) -> bool {
    let Lane::Local(index) = lane else {
        return false;
    };
    match stage.ops[index as usize] {
        LaneOp::Unary(op, _) => op == Unary::Not,
        LaneOp::Binary(op, ..) => op.gives_boolean(),
        _ => false,
    }
}

/// Returns `lane` as a number. A mask is converted to 0 or 1 in `scratch`.
pub(super) fn number<E: Primitives>(emitter: &mut E, lane: Lane, scratch: Place) -> E::Operand {
    let held = emitter.fetch(lane, scratch);
    if !is_mask(emitter.stage(), lane) {
        return held;
    }
    let converted = emitter.with_constant(Instruction::BitAnd, held, Constant::One, scratch);
    converted.into()
}

/// Returns `lane` as a number in a register, which is `scratch` if it has none of its own.
pub(super) fn number_in_register<E: Primitives>(
    emitter: &mut E,
    lane: Lane,
    scratch: Place,
) -> E::Register {
    let operand = number(emitter, lane, scratch);
    emitter.in_register(operand, scratch)
}

/// Returns `lane` as a mask. A number is converted in `scratch`, and is true unless it is 0.
pub(super) fn mask<E: Primitives>(emitter: &mut E, lane: Lane, scratch: Place) -> E::Register {
    let held = emitter.fetch(lane, scratch);
    if is_mask(emitter.stage(), lane) {
        emitter.in_register(held, scratch)
    } else {
        emitter.with_constant(Instruction::NotEqual, held, Constant::Zero, scratch)
    }
}

/// Returns the lanes that `op` reads, followed by the stream that it writes, if any.
pub(super) fn lanes(op: &LaneOp) -> impl Iterator<Item = Lane> {
    let written = match *op {
        LaneOp::Write(stream, _) => Some(Lane::Stream(stream)),
        _ => None,
    };
    op.operands().chain(written)
}

/// Returns the first `count` different streams that a stage reads or writes.
pub(super) fn first_streams(stage: &Stage, count: usize) -> Vec<Stream> {
    let mut streams = Vec::new();
    for lane in stage.ops.iter().flat_map(lanes) {
        if let Lane::Stream(stream) = lane
            && streams.len() < count
            && !streams.contains(&stream)
        {
            streams.push(stream);
        }
    }
    streams
}

/// Returns the offset in bytes of a stream's entry in the table of addresses that a loop is given.
pub(super) fn address_offset(stream: Stream) -> i32 {
    stream.0 as i32 * size_of::<u64>() as i32
}
