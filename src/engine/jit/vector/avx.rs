//! Emits a stage as a loop over the vectors of AVX or AVX-512, which Cranelift does not have.
//!
//! | register | holds |
//! |---|---|
//! | `rdi` | the first argument: the table of the streams' addresses |
//! | `rsi` | the second argument: the address of the uniforms |
//! | `rdx` | the third argument: the length of a stream in bytes |
//! | `rax` | the offset in bytes of the current rows in every stream |
//! | `r8`-`r15`, `rbx`, `rbp` | the addresses of the first ten streams |
//! | `rcx` | the address of the latest other stream that was used, or that of a kernel |
//! | `rsp` | the address of the spilled results; above lie three constants and the saved registers |
//! | the first vector registers | the results of operations, in [groups](super::registers) |
//! | the next | as many uniforms as there is room for |
//! | the last 13 | in a stage with [kernels](super::kernels), their intermediate results |
//! | the last four | the operands of one operation that had to be loaded or converted, and a constant |
//! | `k1` | with AVX-512, a comparison or a condition on its way from or to a vector |
//! | `k2`-`k7` | with AVX-512, the conditions that are uniform |

use cranelift_codegen::isa::{CallConv, TargetIsa};

use super::kernels::{self, Inlined};
use super::lower::{self, Constant, Instruction, Place, Primitives, UnaryInstruction};
use super::registers::{Allocation, Home};
use super::x86::Gpr::{
    R8, R9, R10, R11, R12, R13, R14, R15, Rax, Rbp, Rbx, Rcx, Rdi, Rdx, Rsi, Rsp,
};
use super::x86::{Assembler, Gpr, Jump, Operand, Vector, Vex, Width};
use crate::engine::jit::target::has_avx;
use crate::ir::{Lane, LaneOp, ROW_GROUP, Stage, Stream, Uniform};
use crate::math::{Kernel, has_avx512};

/// The number of scratch registers that the longest operations need.
const SCRATCH_REGISTERS: u8 = 4;

const SCRATCH_MASK: Vector = Vector(1);
const FIRST_UNIFORM_MASK: u8 = 2;
const UNIFORM_MASKS: usize = 6;

const STREAM_TABLE: Gpr = Rdi;
const UNIFORMS: Gpr = Rsi;
const LENGTH: Gpr = Rdx;
const OFFSET: Gpr = Rax;
const STREAM_ADDRESSES: [Gpr; 10] = [R8, R9, R10, R11, Rbx, Rbp, R12, R13, R14, R15];
const OTHER_ADDRESS: Gpr = Rcx;

/// The registers that the System V calling convention requires a function to preserve.
const CALLEE_SAVED: [Gpr; 6] = [Rbx, Rbp, R12, R13, R14, R15];

/// The other registers whose values the loop needs after a call.
const CALLER_SAVED: [Gpr; 8] = [Rax, Rdx, Rsi, Rdi, R8, R9, R10, R11];

/// The constants that lie on the stack, from the stack pointer upwards.
const STACK_CONSTANTS: [Constant; 3] = [Constant::One, Constant::SignBit, Constant::MagnitudeBits];

/// Returns the machine code of a stage, as a function with [this
/// signature](super::clif::signature).
///
/// Returns `None` if the machine lacks AVX or the System V calling convention.
pub(crate) fn stage(isa: &dyn TargetIsa, stage: &Stage) -> Option<Vec<u8>> {
    if !has_avx(isa) || isa.default_call_conv() != CallConv::SystemV {
        return None;
    }
    let width = if has_avx512() { Width::Zmm } else { Width::Ymm };
    let has_kernels = stage.ops.iter().any(|op| matches!(op, LaneOp::Kernel(..)));
    let reserved = if has_kernels {
        kernels::REGISTERS
    } else {
        SCRATCH_REGISTERS
    };
    let registers = width.register_count() - reserved;
    let vectors = ROW_GROUP * size_of::<f64>() / width.bytes() as usize;
    let allocation = Allocation::new(stage, registers, vectors as u8);
    let conditions = stage.ops.iter().filter_map(|op| match *op {
        LaneOp::Select(condition, ..) if width == Width::Zmm => Some(condition),
        _ => None,
    });
    let operands = stage.ops.iter().flat_map(LaneOp::operands);
    let mut emitter = Emitter {
        code: Assembler::new(width),
        stage,
        width,
        resident_streams: lower::first_streams(stage, STREAM_ADDRESSES.len()),
        resident_uniforms: first_uniforms(operands, (registers - allocation.used_registers).into()),
        resident_conditions: first_uniforms(conditions, UNIFORM_MASKS),
        allocation,
        other_stream: None,
        scratch_uniforms: Default::default(),
        op_index: 0,
        vector: 0,
        repairs: Vec::new(),
    };
    emitter.prologue();
    emitter.loops();
    emitter.epilogue();
    emitter.repair_routine();
    Some(emitter.code.into_bytes())
}

/// Returns the indices of the first `count` different uniforms among `lanes`.
fn first_uniforms(lanes: impl Iterator<Item = Lane>, count: usize) -> Vec<u32> {
    let mut uniforms = Vec::new();
    for lane in lanes {
        match lane {
            Lane::Uniform(index) if uniforms.len() < count && !uniforms.contains(&index) => {
                uniforms.push(index);
            }
            _ => {}
        }
    }
    uniforms
}

struct Emitter<'a> {
    code: Assembler,
    stage: &'a Stage,
    width: Width,
    allocation: Allocation,
    /// The streams whose addresses stay in [`STREAM_ADDRESSES`].
    resident_streams: Vec<Stream>,
    /// The uniforms that stay in the registers after those of the results.
    resident_uniforms: Vec<u32>,
    /// The uniforms that stay in mask registers.
    resident_conditions: Vec<u32>,
    /// The stream whose address is in [`OTHER_ADDRESS`].
    other_stream: Option<Stream>,
    /// For each scratch register, the uniform that the current operation has left in it. All
    /// vectors of the operation can then share one broadcast.
    scratch_uniforms: [Option<u32>; SCRATCH_REGISTERS as usize],
    /// The index of the operation that is being emitted.
    op_index: usize,
    /// The index in the iteration of the vector that is being emitted.
    vector: u8,
    /// The calls of the [routine for rare arguments](Self::repair_routine).
    repairs: Vec<Jump>,
}

impl Emitter<'_> {
    /// Returns the size of the spilled results. A stage is too short for them to fill a page, so
    /// the stack needs no probes.
    fn spill_bytes(&self) -> i32 {
        i32::from(self.allocation.stack_vectors) * self.width.bytes()
    }

    /// Saves the caller's registers, pushes the constants, and loads all that stays in registers.
    fn prologue(&mut self) {
        for register in CALLEE_SAVED {
            self.code.push(register);
        }
        for constant in STACK_CONSTANTS.into_iter().rev() {
            self.code.set(Rax, constant.bits());
            self.code.push(Rax);
        }
        self.code.add(Rsp, -self.spill_bytes());
        for (&stream, register) in self.resident_streams.iter().zip(STREAM_ADDRESSES) {
            let offset = lower::address_offset(stream);
            self.code.load(register, STREAM_TABLE, offset);
        }
        for (&index, register) in self
            .resident_uniforms
            .iter()
            .zip(self.allocation.used_registers..)
        {
            self.code
                .unary(Vex::BROADCAST, Vector(register), in_uniforms(index));
        }
        self.load_conditions();
    }

    fn load_conditions(&mut self) {
        self.scratch_uniforms.fill(None);
        for (index, mask) in self
            .resident_conditions
            .clone()
            .into_iter()
            .zip(FIRST_UNIFORM_MASK..)
        {
            self.test(Lane::Uniform(index), Vector(mask));
        }
    }

    /// Emits a loop that takes whole groups of vectors, and one that takes the rest one by one.
    fn loops(&mut self) {
        self.code.set(OFFSET, 0);
        let group_size = self.allocation.group_size;
        if group_size > 1 {
            let further_bytes = i32::from(group_size - 1) * self.width.bytes();
            self.code.add(LENGTH, -further_bytes);
            self.one_loop(group_size);
            self.code.add(LENGTH, further_bytes);
        }
        self.one_loop(1);
    }

    /// Emits a loop that takes so many vectors in each iteration, while the offset is below the length.
    fn one_loop(&mut self, vectors: u8) {
        self.other_stream = None;
        let skip = self.code.jump_if_less(OFFSET, LENGTH, false);
        let start = self.code.position();
        for (index, &op) in self.stage.ops.iter().enumerate() {
            self.op_index = index;
            self.scratch_uniforms.fill(None);
            for vector in 0..vectors {
                self.vector = vector;
                let result = lower::operation(self, op);
                if let spilled @ Operand::Memory { .. } = self.result_of(index) {
                    self.code.unary(Vex::STORE, result, spilled);
                }
            }
        }
        self.code
            .add(OFFSET, i32::from(vectors) * self.width.bytes());
        let repeat = self.code.jump_if_less(OFFSET, LENGTH, true);
        self.code.aim(repeat, start);
        self.code.aim(skip, self.code.position());
    }

    /// Drops the spilled results and the constants, restores the caller's registers and returns.
    fn epilogue(&mut self) {
        self.code.add(
            Rsp,
            self.spill_bytes() + size_of_val(&STACK_CONSTANTS.map(Constant::bits)) as i32,
        );
        for register in CALLEE_SAVED.into_iter().rev() {
            self.code.pop(register);
        }
        self.code.clear_upper_halves();
        self.code.leave();
    }

    /// Emits the routine that computes a kernel anew for a vector with rare arguments. It leaves the
    /// result where the kernel does, and keeps all registers that the loop needs.
    fn repair_routine(&mut self) {
        if self.repairs.is_empty() {
            return;
        }
        for call in std::mem::take(&mut self.repairs) {
            self.code.aim(call, self.code.position());
        }
        let width = self.width;
        let on_stack = |index: u8| Operand::at(Rsp, i32::from(index) * width.bytes());
        let kept = self.allocation.used_registers + self.resident_uniforms.len() as u8;
        // The loop's stack is aligned to 16 bytes. The further 8 make up for the return address.
        let frame = i32::from(1 + kept) * width.bytes() + 8;
        for register in CALLER_SAVED {
            self.code.push(register);
        }
        self.code.add(Rsp, -frame);
        self.code.unary(Vex::STORE, kernels::ARGUMENT, on_stack(0));
        for number in 0..kept {
            self.code
                .unary(Vex::STORE, Vector(number), on_stack(1 + number));
        }
        self.code.clear_upper_halves();
        self.code.copy(Rdi, kernels::BASE);
        self.code.copy(Rsi, Rsp);
        self.code.set(Rax, Inlined::repair as *const () as u64);
        self.code.call(Rax);

        self.code.unary(Vex::LOAD, kernels::RESULT, on_stack(0));
        for number in 0..kept {
            self.code
                .unary(Vex::LOAD, Vector(number), on_stack(1 + number));
        }
        self.code.add(Rsp, frame);
        for register in CALLER_SAVED.into_iter().rev() {
            self.code.pop(register);
        }
        self.load_conditions();
        self.code.leave();
    }

    /// Returns the place of the current vector of the result of an operation.
    fn result_of(&self, op_index: usize) -> Operand {
        match self.allocation.homes[op_index] {
            Home::Group(group) => Vector(group * self.allocation.group_size + self.vector).into(),
            Home::Stack(index) => Operand::at(Rsp, i32::from(index) * self.width.bytes()),
        }
    }

    fn scratch_register(&self, index: usize) -> Vector {
        Vector(self.width.register_count() - SCRATCH_REGISTERS + index as u8)
    }

    /// Returns the register of `place` for writing, and forgets any uniform that it holds. A result
    /// that is spilled passes through a scratch register.
    fn overwrite(&mut self, place: Place) -> Vector {
        let index = match (place, self.result_of(self.op_index)) {
            (Place::Result, Operand::Register(register)) => return register,
            (Place::Result, _) => Place::First as usize,
            _ => place as usize,
        };
        self.scratch_uniforms[index] = None;
        self.scratch_register(index)
    }

    /// Sets a mask register of AVX-512 where `condition` is true.
    fn test(&mut self, condition: Lane, mask: Vector) {
        let held = self.fetch(condition, Place::First);
        if lower::is_mask(self.stage, condition) {
            let vector = self.in_register(held, Place::First);
            self.code.unary(Vex::TO_MASK, mask, vector.into());
        } else {
            let zero = self.constant(Constant::Zero);
            self.code.binary(Vex::NOT_EQUAL, mask, zero, held);
        }
    }

    /// Returns the memory of the current vector of a stream. The operand is valid only until the
    /// next call, which may change [`OTHER_ADDRESS`].
    fn in_stream(&mut self, stream: Stream) -> Operand {
        let resident = self.resident_streams.iter().position(|&own| own == stream);
        if resident.is_none() && self.other_stream != Some(stream) {
            let offset = lower::address_offset(stream);
            self.code.load(OTHER_ADDRESS, STREAM_TABLE, offset);
            self.other_stream = Some(stream);
        }
        Operand::Memory {
            base: resident.map_or(OTHER_ADDRESS, |index| STREAM_ADDRESSES[index]),
            index: Some(OFFSET),
            offset: i32::from(self.vector) * self.width.bytes(),
        }
    }

    /// Returns the register of a uniform. One that has none of its own is broadcast into `scratch`,
    /// unless it is still there from the previous vector.
    fn uniform(&mut self, index: u32, scratch: Place) -> Vector {
        if let Some(position) = self.resident_uniforms.iter().position(|&own| own == index) {
            return Vector(self.allocation.used_registers + position as u8);
        }
        let register = self.scratch_register(scratch as usize);
        if self.scratch_uniforms[scratch as usize].replace(index) != Some(index) {
            self.code
                .unary(Vex::BROADCAST, register, in_uniforms(index));
        }
        register
    }

    /// Puts a constant into the spare register.
    fn constant(&mut self, constant: Constant) -> Vector {
        let spare = self.overwrite(Place::Spare);
        match STACK_CONSTANTS.iter().position(|&own| own == constant) {
            Some(index) => {
                let memory =
                    Operand::at(Rsp, self.spill_bytes() + (index * size_of::<f64>()) as i32);
                self.code.unary(Vex::BROADCAST, spare, memory);
            }
            // Zero is the only constant that is not on the stack.
            None => self.code.binary(Vex::XOR, spare, spare, spare.into()),
        }
        spare
    }
}

/// Returns the memory of the uniform with this index.
fn in_uniforms(index: u32) -> Operand {
    Operand::at(UNIFORMS, index as i32 * size_of::<Uniform>() as i32)
}

impl Primitives for Emitter<'_> {
    type Register = Vector;
    type Operand = Operand;

    fn stage(&self) -> &Stage {
        self.stage
    }

    fn fetch(&mut self, lane: Lane, scratch: Place) -> Operand {
        match lane {
            Lane::Local(index) => self.result_of(index as usize),
            Lane::Stream(stream) => self.in_stream(stream),
            Lane::Uniform(index) => self.uniform(index, scratch).into(),
        }
    }

    fn in_register(&mut self, operand: Operand, scratch: Place) -> Vector {
        if let Operand::Register(register) = operand {
            return register;
        }
        let register = self.overwrite(scratch);
        self.code.unary(Vex::LOAD, register, operand);
        register
    }

    fn numbers(&mut self, a: Lane, b: Lane) -> (Vector, Operand) {
        let a = lower::number_in_register(self, a, Place::First);
        let b = lower::number(self, b, Place::Second);
        (a, b)
    }

    fn store(&mut self, stream: Stream, value: Vector) {
        let memory = self.in_stream(stream);
        self.code.unary(Vex::STORE, value, memory);
    }

    fn unary(&mut self, instruction: UnaryInstruction, a: Operand) -> Vector {
        let encoding = match instruction {
            UnaryInstruction::Sqrt => Vex::SQRT,
            UnaryInstruction::Floor => Vex::FLOOR,
            UnaryInstruction::Ceil => Vex::CEIL,
            UnaryInstruction::Trunc => Vex::TRUNC,
        };
        let out = self.overwrite(Place::Result);
        self.code.unary(encoding, out, a);
        out
    }

    fn binary(&mut self, instruction: Instruction, a: Vector, b: Operand, to: Place) -> Vector {
        let encoding = match instruction {
            Instruction::Add => Vex::ADD,
            Instruction::Subtract => Vex::SUBTRACT,
            Instruction::Multiply => Vex::MULTIPLY,
            Instruction::Divide => Vex::DIVIDE,
            Instruction::BitAnd => Vex::AND,
            Instruction::BitOr => Vex::OR,
            Instruction::BitXor => Vex::XOR,
            Instruction::Equal => Vex::EQUAL,
            Instruction::NotEqual => Vex::NOT_EQUAL,
            Instruction::Less => Vex::LESS,
            Instruction::LessOrEqual => Vex::LESS_OR_EQUAL,
            Instruction::Unordered => Vex::UNORDERED,
            Instruction::PickLess => Vex::MIN,
            Instruction::PickGreater => Vex::MAX,
        };
        let out = self.overwrite(to);
        if self.width == Width::Zmm && encoding.compares() {
            self.code.binary(encoding, SCRATCH_MASK, a, b);
            self.code.unary(Vex::FROM_MASK, out, SCRATCH_MASK.into());
        } else {
            self.code.binary(encoding, out, a, b);
        }
        out
    }

    fn with_constant(
        &mut self,
        instruction: Instruction,
        a: Operand,
        constant: Constant,
        to: Place,
    ) -> Vector {
        // The constant goes first, so that `a` can stay in memory.
        let constant = self.constant(constant);
        self.binary(instruction, constant, a, to)
    }

    fn not(&mut self, a: Lane) -> Vector {
        let a = lower::number(self, a, Place::First);
        self.with_constant(Instruction::Equal, a, Constant::Zero, Place::Result)
    }

    fn copy_sign(&mut self, magnitude: Lane, sign: Lane) -> Vector {
        use Instruction::{BitAnd, BitOr};
        let number = lower::number(self, magnitude, Place::First);
        let magnitude = self.with_constant(BitAnd, number, Constant::MagnitudeBits, Place::Third);
        let number = lower::number(self, sign, Place::Second);
        let sign = self.with_constant(BitAnd, number, Constant::SignBit, Place::Spare);
        self.binary(BitOr, magnitude, sign.into(), Place::Result)
    }

    fn select(&mut self, condition: Lane, yes: Lane, no: Lane) -> Vector {
        let is_condition = |&own: &u32| Lane::Uniform(own) == condition;
        let blend = match self.resident_conditions.iter().position(is_condition) {
            Some(position) => Vex::blend_under(Vector(FIRST_UNIFORM_MASK + position as u8)),
            None if self.width == Width::Zmm => {
                self.test(condition, SCRATCH_MASK);
                Vex::blend_under(SCRATCH_MASK)
            }
            None => Vex::blend(lower::mask(self, condition, Place::First)),
        };
        let no = lower::number_in_register(self, no, Place::Second);
        let yes = lower::number(self, yes, Place::Third);
        let out = self.overwrite(Place::Result);
        self.code.binary(blend, out, no, yes);
        out
    }

    fn kernel(&mut self, kernel: Kernel, argument: Lane) -> Vector {
        let inlined = Inlined::of(kernel);
        let argument = lower::number(self, argument, Place::First);
        self.code.unary(Vex::LOAD, kernels::ARGUMENT, argument);
        // The kernel overwrites the scratch registers, and the one for the address of a stream.
        self.scratch_uniforms.fill(None);
        self.other_stream = None;
        self.code
            .set(kernels::BASE, std::ptr::from_ref(inlined) as u64);
        self.code.append(&inlined.code);
        if inlined.has_rare_lanes {
            self.repairs
                .push(self.code.call_if_any(kernels::RARE_LANES));
        }
        let out = self.overwrite(Place::Result);
        self.code.unary(Vex::LOAD, out, kernels::RESULT.into());
        out
    }
}
