//! Encodes the few x86-64 instructions that the [AVX emitter](super::avx) needs.
//!
//! An instruction is a prefix (REX for integers, VEX or EVEX for vectors), an opcode, and a ModRM
//! byte that names the operands, followed for memory by a SIB byte and an offset. A register's
//! number has four bits: the low three go into the ModRM or SIB byte, and the high one into the
//! prefix. EVEX has room for a fifth. `tests/encoder.rs` checks every form against a disassembler.

/// A general-purpose register. The variants are in the order of their numbers in an encoding.
#[derive(Clone, Copy)]
pub(super) enum Gpr {
    Rax,
    Rcx,
    Rdx,
    Rbx,
    Rsp,
    Rbp,
    Rsi,
    Rdi,
    R8,
    R9,
    R10,
    R11,
    R12,
    R13,
    R14,
    R15,
}

/// The size of the vectors that instructions work on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Width {
    /// The 256 bits of AVX.
    Ymm,
    /// The 512 bits of AVX-512.
    Zmm,
}

impl Width {
    pub fn bytes(self) -> i32 {
        match self {
            Self::Ymm => 32,
            Self::Zmm => 64,
        }
    }

    pub fn register_count(self) -> u8 {
        match self {
            Self::Ymm => 16,
            Self::Zmm => 32,
        }
    }
}

/// A vector register, by its number. Where an instruction takes a mask register of AVX-512 as an
/// operand, this stands for that.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Vector(pub u8);

/// The last operand of a vector instruction, which is the only one that can be in memory.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Register(Vector),
    /// The memory at `base + index + offset`.
    Memory {
        base: Gpr,
        index: Option<Gpr>,
        offset: i32,
    },
}

impl Operand {
    /// Returns the memory at `base + offset`.
    pub fn at(base: Gpr, offset: i32) -> Self {
        Self::Memory {
            base,
            index: None,
            offset,
        }
    }
}

impl From<Vector> for Operand {
    fn from(register: Vector) -> Self {
        Self::Register(register)
    }
}

/// The table that an opcode belongs to, named after the bytes that select it without VEX.
#[derive(Clone, Copy)]
enum OpcodeMap {
    X0F = 1,
    X0F38 = 2,
    X0F3A = 3,
}

/// The encoding of an instruction on a vector of `f64`s.
#[derive(Clone, Copy)]
pub(super) struct Vex {
    map: OpcodeMap,
    opcode: u8,
    /// The byte that follows the operands, if there is one.
    immediate: Option<u8>,
    /// The bits that stand for the prefix byte which the instruction would have without VEX.
    prefix: u8,
    /// The mask register of AVX-512 that selects the elements, or 0 for none.
    mask: u8,
    /// Set if the operand in memory is one number, which stands for all elements. That needs AVX-512.
    broadcasts: bool,
}

const PREFIX_66: u8 = 0b01;
const PREFIX_F3: u8 = 0b10;

impl Vex {
    pub const LOAD: Self = Self::plain(0x10);
    pub const STORE: Self = Self::plain(0x11);
    pub const SQRT: Self = Self::plain(0x51);
    pub const AND: Self = Self::plain(0x54);
    pub const OR: Self = Self::plain(0x56);
    pub const XOR: Self = Self::plain(0x57);
    pub const ADD: Self = Self::plain(0x58);
    pub const MULTIPLY: Self = Self::plain(0x59);
    pub const SUBTRACT: Self = Self::plain(0x5c);
    pub const MIN: Self = Self::plain(0x5d);
    pub const DIVIDE: Self = Self::plain(0x5e);
    pub const MAX: Self = Self::plain(0x5f);
    pub const EQUAL: Self = Self::compare(0);
    pub const LESS: Self = Self::compare(1);
    pub const LESS_OR_EQUAL: Self = Self::compare(2);
    pub const UNORDERED: Self = Self::compare(3);
    pub const NOT_EQUAL: Self = Self::compare(4);
    /// Holds also where an operand is NaN.
    pub const NOT_LESS: Self = Self::compare(5);
    /// Copies one number from memory into all elements.
    pub const BROADCAST: Self = Self::extended(0x19);
    /// Sets all bits of the elements that a mask register selects, and clears the others.
    pub const FROM_MASK: Self = Self {
        map: OpcodeMap::X0F38,
        prefix: PREFIX_F3,
        ..Self::plain(0x38)
    };
    /// Gathers the signs of the elements in a mask register.
    pub const TO_MASK: Self = Self {
        opcode: 0x39,
        ..Self::FROM_MASK
    };
    pub const FLOOR: Self = Self::round(1);
    pub const CEIL: Self = Self::round(2);
    pub const TRUNC: Self = Self::round(3);

    // The rest are used only with AVX-512. The first four treat the elements as integers.
    pub const ADD_BITS: Self = Self::plain(0xd4);
    pub const SUBTRACT_BITS: Self = Self::plain(0xfb);
    pub const SHIFT_LEFT: Self = Self::extended(0x47);
    pub const SHIFT_RIGHT: Self = Self::extended(0x45);
    /// Picks from the 16 elements of the output and the second operand, by the first.
    pub const LOOK_UP: Self = Self::extended(0x7f);
    // These are the forms of fused multiply-add. "Own" is what the output holds before.
    pub const OWN_TIMES_SECOND_PLUS_FIRST: Self = Self::extended(0x98);
    pub const OWN_TIMES_FIRST_PLUS_SECOND: Self = Self::extended(0xa8);
    pub const PRODUCT_PLUS_OWN: Self = Self::extended(0xb8);

    /// Returns the form whose operand in memory is one number.
    pub const fn of_one_number(self) -> Self {
        Self {
            broadcasts: true,
            ..self
        }
    }

    const fn extended(opcode: u8) -> Self {
        Self {
            map: OpcodeMap::X0F38,
            ..Self::plain(opcode)
        }
    }

    const fn plain(opcode: u8) -> Self {
        Self {
            map: OpcodeMap::X0F,
            opcode,
            immediate: None,
            prefix: PREFIX_66,
            mask: 0,
            broadcasts: false,
        }
    }

    /// Returns `vcmppd` with the given predicate.
    const fn compare(predicate: u8) -> Self {
        Self {
            immediate: Some(predicate),
            ..Self::plain(COMPARE)
        }
    }

    /// Says whether this is a comparison. With AVX-512, its result goes to a mask register.
    pub fn compares(self) -> bool {
        self.opcode == COMPARE
    }

    /// Returns `vroundpd` with the given rounding mode.
    const fn round(mode: u8) -> Self {
        const NO_INEXACT_EXCEPTION: u8 = 8;
        Self {
            map: OpcodeMap::X0F3A,
            immediate: Some(mode | NO_INEXACT_EXCEPTION),
            ..Self::plain(0x09)
        }
    }

    /// Returns `vblendvpd`, which gives its second operand where `mask` is set, and else its first.
    pub const fn blend(mask: Vector) -> Self {
        Self {
            map: OpcodeMap::X0F3A,
            immediate: Some(mask.0 << 4),
            ..Self::plain(0x4b)
        }
    }

    /// Returns `vblendmpd`, which does the same for AVX-512 under a mask register.
    pub const fn blend_under(mask: Vector) -> Self {
        Self {
            map: OpcodeMap::X0F38,
            mask: mask.0,
            ..Self::plain(0x65)
        }
    }
}

/// The first byte of a VEX prefix of three bytes.
const VEX: u8 = 0xc4;
/// The bit of its last byte that selects vectors of 256 bits.
const VEX_256: u8 = 0b100;
/// The first byte of an EVEX prefix.
const EVEX: u8 = 0x62;
/// The bits of its third byte that select elements of 64 bits, with one that is always set.
const EVEX_DOUBLES: u8 = 0x84;
/// The bits of its last byte that select vectors of 512 bits.
const EVEX_512: u8 = 0x40;
/// The opcode of `vcmppd`.
const COMPARE: u8 = 0xc2;
/// The REX prefix that selects 64-bit operands.
const REX_W: u8 = 0x48;

// The top two bits of a ModRM byte say what kind of operand its low three bits name.
const MODE_8_BIT_OFFSET: u8 = 0x40;
const MODE_32_BIT_OFFSET: u8 = 0x80;
const MODE_REGISTER: u8 = 0xc0;
/// The low bits of a ModRM byte that is followed by a SIB byte.
const HAS_SIB: u8 = 0b100;

// The opcodes of integer instructions. The first three take a register in their low bits.
const PUSH: u8 = 0x50;
const POP: u8 = 0x58;
const MOV_IMMEDIATE: u8 = 0xb8;
const MOV: u8 = 0x8b;
const ADD_IMMEDIATE: u8 = 0x81;
const CMP: u8 = 0x3b;
const JUMP_IF_LESS: [u8; 2] = [0x0f, 0x8c];
const JUMP_UNLESS_LESS: [u8; 2] = [0x0f, 0x8d];
const SHORT_JUMP_IF_ZERO: u8 = 0x74;
const CALL: u8 = 0xe8;
/// This opcode takes its operation from the ModRM byte, in which 2 stands for a call.
const CALL_REGISTER: u8 = 0xff;
/// `kortestw`, without its ModRM byte.
const TEST_MASKS: [u8; 3] = [0xc5, 0xf8, 0x98];
const VZEROUPPER: [u8; 3] = [0xc5, 0xf8, 0x77];
const RET: u8 = 0xc3;

/// Returns the bits of a register's number that go into an opcode, a ModRM byte or a SIB byte.
fn low_bits(register: u8) -> u8 {
    register & 7
}

/// Returns the bit of a register's number that goes into a prefix.
fn high_bit(register: u8) -> u8 {
    register >> 3 & 1
}

/// Returns the bit of a register's number that only an EVEX prefix has room for.
fn fifth_bit(register: u8) -> u8 {
    register >> 4
}

/// A jump or a call whose target is still to be set. It holds the position of the instruction's end.
#[must_use]
pub(super) struct Jump(usize);

/// A buffer of machine code, with a method to append each kind of instruction.
pub(super) struct Assembler {
    width: Width,
    bytes: Vec<u8>,
}

impl Assembler {
    pub fn new(width: Width) -> Self {
        Self {
            width,
            bytes: Vec::new(),
        }
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    /// Returns the offset at which the next instruction will start.
    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    /// Appends a vector instruction that writes `register` from `operand`, or for a store the
    /// reverse.
    pub fn unary(&mut self, op: Vex, register: Vector, operand: Operand) {
        // An unused first operand has the same encoding as `ymm0`.
        self.binary(op, register, Vector(0), operand);
    }

    /// Appends the vector instruction `out = op(first, second)`.
    pub fn binary(&mut self, op: Vex, out: Vector, first: Vector, second: Operand) {
        let (base, index) = match second {
            // The fifth bit of such a register goes where the high bit of an index would.
            Operand::Register(register) => (register.0, fifth_bit(register.0) << 3),
            Operand::Memory { base, index, .. } => (base as u8, index.map_or(0, |own| own as u8)),
        };
        // A prefix holds the high bits and the first operand inverted.
        let high_bits = !(high_bit(out.0) << 2 | high_bit(index) << 1 | high_bit(base)) << 5;
        let first_bits = (!first.0 & 0b1111) << 3;
        match self.width {
            Width::Ymm => self.bytes.extend([
                VEX,
                high_bits | op.map as u8,
                first_bits | VEX_256 | op.prefix,
            ]),
            Width::Zmm => self.bytes.extend([
                EVEX,
                high_bits | (fifth_bit(out.0) ^ 1) << 4 | op.map as u8,
                first_bits | EVEX_DOUBLES | op.prefix,
                EVEX_512 | u8::from(op.broadcasts) << 4 | (fifth_bit(first.0) ^ 1) << 3 | op.mask,
            ]),
        }
        self.bytes.push(op.opcode);
        // After an EVEX prefix, a short offset counts in units of the memory that is accessed.
        let unit = match self.width {
            Width::Ymm => 1,
            Width::Zmm if op.broadcasts || op.opcode == Vex::BROADCAST.opcode => {
                size_of::<f64>() as i32
            }
            Width::Zmm => self.width.bytes(),
        };
        match second {
            Operand::Register(register) => self.register_operands(out.0, register.0),
            Operand::Memory {
                base,
                index,
                offset,
            } => self.memory_operands(out.0, base, index, offset, unit),
        }
        if let Some(immediate) = op.immediate {
            self.bytes.push(immediate);
        }
    }

    /// Appends the ModRM byte for two registers.
    fn register_operands(&mut self, first: u8, second: u8) {
        self.bytes
            .push(MODE_REGISTER | low_bits(first) << 3 | low_bits(second));
    }

    /// Appends the ModRM byte, the SIB byte and the offset for a register and memory. With both a
    /// SIB byte and an offset, no base register is a special case. An offset of one byte is
    /// multiplied by `unit`.
    fn memory_operands(
        &mut self,
        register: u8,
        base: Gpr,
        index: Option<Gpr>,
        offset: i32,
        unit: i32,
    ) {
        let (mode, offset, offset_bytes) = match i8::try_from(offset / unit) {
            Ok(short) if offset % unit == 0 => (MODE_8_BIT_OFFSET, short.into(), 1),
            _ => (MODE_32_BIT_OFFSET, offset, 4),
        };
        // The stack pointer cannot be an index, so its number means that there is none.
        let index = index.unwrap_or(Gpr::Rsp);
        self.bytes.push(mode | low_bits(register) << 3 | HAS_SIB);
        self.bytes
            .push(low_bits(index as u8) << 3 | low_bits(base as u8));
        self.bytes.extend(&offset.to_le_bytes()[..offset_bytes]);
    }

    /// Appends the prefix and the opcode of a 64-bit integer instruction on two registers.
    fn integer_opcode(&mut self, opcode: u8, first: u8, second: u8) {
        self.bytes
            .push(REX_W | high_bit(first) << 2 | high_bit(second));
        self.bytes.push(opcode);
    }

    /// Appends a 64-bit integer instruction whose opcode includes its one register.
    fn opcode_with_register(&mut self, opcode: u8, register: Gpr) {
        self.integer_opcode(opcode | low_bits(register as u8), 0, register as u8);
    }

    /// Appends `mov out, [base + offset]`.
    pub fn load(&mut self, out: Gpr, base: Gpr, offset: i32) {
        self.integer_opcode(MOV, out as u8, base as u8);
        self.memory_operands(out as u8, base, None, offset, 1);
    }

    /// Appends `mov out, value`.
    pub fn set(&mut self, out: Gpr, value: u64) {
        self.opcode_with_register(MOV_IMMEDIATE, out);
        self.bytes.extend(value.to_le_bytes());
    }

    pub fn push(&mut self, register: Gpr) {
        self.opcode_with_register(PUSH, register);
    }

    pub fn pop(&mut self, register: Gpr) {
        self.opcode_with_register(POP, register);
    }

    /// Appends `add register, value`.
    pub fn add(&mut self, register: Gpr, value: i32) {
        // The 0 in place of a first register selects addition among the operations of this opcode.
        self.integer_opcode(ADD_IMMEDIATE, 0, register as u8);
        self.register_operands(0, register as u8);
        self.bytes.extend(value.to_le_bytes());
    }

    /// Appends `mov out, from`.
    pub fn copy(&mut self, out: Gpr, from: Gpr) {
        self.integer_opcode(MOV, out as u8, from as u8);
        self.register_operands(out as u8, from as u8);
    }

    /// Appends code that has no jumps to anywhere outside itself.
    pub fn append(&mut self, code: &[u8]) {
        self.bytes.extend(code);
    }

    /// Appends a jump that is taken if `a < b` has the value `wanted`. The numbers have signs.
    pub fn jump_if_less(&mut self, a: Gpr, b: Gpr, wanted: bool) -> Jump {
        self.integer_opcode(CMP, a as u8, b as u8);
        self.register_operands(a as u8, b as u8);
        self.jump(&if wanted {
            JUMP_IF_LESS
        } else {
            JUMP_UNLESS_LESS
        })
    }

    /// Appends a call that is made only if a mask register of AVX-512 has a bit set.
    pub fn call_if_any(&mut self, mask: Vector) -> Jump {
        const CALL_BYTES: u8 = 5;
        self.bytes.extend(TEST_MASKS);
        self.register_operands(mask.0, mask.0);
        self.bytes.extend([SHORT_JUMP_IF_ZERO, CALL_BYTES]);
        self.jump(&[CALL])
    }

    fn jump(&mut self, opcode: &[u8]) -> Jump {
        self.bytes.extend(opcode);
        self.bytes.extend(0_i32.to_le_bytes());
        Jump(self.position())
    }

    /// Makes a jump go to the position `target`.
    pub fn aim(&mut self, Jump(end): Jump, target: usize) {
        // The distance of a jump is counted from the end of the instruction.
        let distance = (target as i32 - end as i32).to_le_bytes();
        self.bytes[end - distance.len()..end].copy_from_slice(&distance);
    }

    /// Appends a call of the address in a register.
    pub fn call(&mut self, address: Gpr) {
        self.integer_opcode(CALL_REGISTER, 0, address as u8);
        self.register_operands(2, address as u8);
    }

    /// Clears the upper halves of the vector registers, which would slow down SSE code.
    pub fn clear_upper_halves(&mut self) {
        self.bytes.extend(VZEROUPPER);
    }

    pub fn leave(&mut self) {
        self.bytes.push(RET);
    }
}
