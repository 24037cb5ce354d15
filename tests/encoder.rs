//! Checks the encoder of vector instructions against a disassembler.

#[allow(dead_code)]
#[path = "../src/engine/jit/vector/x86.rs"]
mod x86;

use iced_x86::{Decoder, DecoderOptions, Instruction, OpKind, Register};
use x86::Gpr::*;
use x86::{Assembler, Gpr, Operand, Vector, Vex, Width};

const GENERAL: [Gpr; 16] = [
    Rax, Rcx, Rdx, Rbx, Rsp, Rbp, Rsi, Rdi, R8, R9, R10, R11, R12, R13, R14, R15,
];

/// Offsets on both sides of each limit of the short forms.
const OFFSETS: [i32; 12] = [
    0, 8, 64, 127, 128, -128, -129, 1016, 1024, 8128, 8192, -8256,
];

fn general(register: Gpr) -> String {
    format!("{:?}", Register::RAX + register as u32)
}

fn memory(base: Gpr, index: Option<Gpr>, offset: i32) -> String {
    format!(
        "[{} {} {offset}]",
        general(base),
        index.map_or("None".into(), general)
    )
}

fn vector(width: Width, Vector(number): Vector) -> String {
    format!("{}MM{number}", if width == Width::Zmm { 'Z' } else { 'Y' })
}

/// Describes an instruction as its mnemonic, its operands and any mask.
fn describe(instruction: Instruction) -> String {
    let mut words = vec![format!("{:?}", instruction.mnemonic()).to_lowercase()];
    for operand in 0..instruction.op_count() {
        words.push(match instruction.op_kind(operand) {
            OpKind::Register => format!("{:?}", instruction.op_register(operand)),
            OpKind::NearBranch64 => instruction.near_branch64().to_string(),
            OpKind::Memory => {
                assert!(instruction.memory_index_scale() == 1);
                let (base, index) = (instruction.memory_base(), instruction.memory_index());
                format!(
                    "[{base:?} {index:?} {}]{}",
                    instruction.memory_displacement64() as i64,
                    if instruction.is_broadcast() {
                        " to all"
                    } else {
                        ""
                    }
                )
            }
            _ => (instruction.immediate(operand) as i64).to_string(),
        });
    }
    if instruction.op_mask() != Register::None {
        assert!(instruction.merging_masking());
        words.push(format!("under {:?}", instruction.op_mask()));
    }
    words.join(" ")
}

/// Returns the instructions that `emit` appends.
fn disassembled(width: Width, emit: impl FnOnce(&mut Assembler)) -> String {
    let mut code = Assembler::new(width);
    emit(&mut code);
    let bytes = code.into_bytes();
    let instructions = Decoder::new(64, &bytes, DecoderOptions::NONE).into_iter();
    instructions.map(describe).collect::<Vec<_>>().join("; ")
}

/// Returns each register and many places in memory, with their descriptions.
fn operands(width: Width) -> Vec<(Operand, String)> {
    let registers = (0..width.register_count()).map(Vector);
    let mut all: Vec<_> = registers
        .map(|own| (own.into(), vector(width, own)))
        .collect();
    for base in GENERAL {
        for index in [None, Some(Rax), Some(Rbp), Some(R12)] {
            for offset in OFFSETS {
                all.push((
                    Operand::Memory {
                        base,
                        index,
                        offset,
                    },
                    memory(base, index, offset),
                ));
            }
        }
    }
    all
}

/// Calls `check` for both widths and all last operands, with other registers that take every
/// number.
fn for_all_operands(check: impl Fn(Width, [Vector; 2], Operand, &str)) {
    for width in [Width::Ymm, Width::Zmm] {
        for (round, (operand, text)) in operands(width).into_iter().enumerate() {
            let register =
                |number: usize| Vector((number % usize::from(width.register_count())) as u8);
            check(
                width,
                [register(round * 7), register(round * 3 + round / 32)],
                operand,
                &text,
            );
        }
    }
}

#[test]
fn instructions_with_two_operands_decode_as_meant() {
    let arithmetic = [
        (Vex::ADD, "vaddpd"),
        (Vex::SUBTRACT, "vsubpd"),
        (Vex::MULTIPLY, "vmulpd"),
        (Vex::DIVIDE, "vdivpd"),
        (Vex::MIN, "vminpd"),
        (Vex::MAX, "vmaxpd"),
        (Vex::AND, "vandpd"),
        (Vex::OR, "vorpd"),
        (Vex::XOR, "vxorpd"),
    ];
    let only_wide = [
        (Vex::ADD_BITS, "vpaddq"),
        (Vex::SUBTRACT_BITS, "vpsubq"),
        (Vex::SHIFT_LEFT, "vpsllvq"),
        (Vex::SHIFT_RIGHT, "vpsrlvq"),
        (Vex::LOOK_UP, "vpermt2pd"),
        (Vex::OWN_TIMES_SECOND_PLUS_FIRST, "vfmadd132pd"),
        (Vex::OWN_TIMES_FIRST_PLUS_SECOND, "vfmadd213pd"),
        (Vex::PRODUCT_PLUS_OWN, "vfmadd231pd"),
    ];
    let comparisons = [
        Vex::EQUAL,
        Vex::LESS,
        Vex::LESS_OR_EQUAL,
        Vex::UNORDERED,
        Vex::NOT_EQUAL,
        Vex::NOT_LESS,
    ];
    for_all_operands(|width, [out, first], second, text| {
        let found = |op, out| disassembled(width, |code| code.binary(op, out, first, second));
        let sources = format!("{} {text}", vector(width, first));
        let all = format!("{} {sources}", vector(width, out));
        for (op, name) in arithmetic {
            assert_eq!(found(op, out), format!("{name} {all}"));
        }
        for (op, name) in arithmetic
            .into_iter()
            .chain(only_wide)
            .filter(|_| width == Width::Zmm)
        {
            assert_eq!(found(op, out), format!("{name} {all}"));
            if let Operand::Memory { .. } = second {
                assert_eq!(
                    found(op.of_one_number(), out),
                    format!("{name} {all} to all")
                );
            }
        }
        let mask = Vector(1 + out.0 % 7);
        for (predicate, op) in comparisons.into_iter().enumerate() {
            match width {
                Width::Ymm => assert_eq!(found(op, out), format!("vcmppd {all} {predicate}")),
                Width::Zmm => assert_eq!(
                    found(op, mask),
                    format!("vcmppd K{} {sources} {predicate}", mask.0)
                ),
            }
        }
        match width {
            Width::Ymm => assert_eq!(
                found(Vex::blend(first), out),
                format!("vblendvpd {all} YMM{}", first.0)
            ),
            Width::Zmm => assert_eq!(
                found(Vex::blend_under(mask), out),
                format!("vblendmpd {all} under K{}", mask.0)
            ),
        }
    });
}

#[test]
fn instructions_with_one_operand_decode_as_meant() {
    for_all_operands(|width, [out, _], operand, text| {
        let found = |op| disassembled(width, |code| code.unary(op, out, operand));
        let register = vector(width, out);
        assert_eq!(found(Vex::LOAD), format!("vmovupd {register} {text}"));
        assert_eq!(found(Vex::STORE), format!("vmovupd {text} {register}"));
        assert_eq!(found(Vex::SQRT), format!("vsqrtpd {register} {text}"));
        let round = if width == Width::Zmm {
            "vrndscalepd"
        } else {
            "vroundpd"
        };
        for (op, mode) in [(Vex::FLOOR, 9), (Vex::CEIL, 10), (Vex::TRUNC, 11)] {
            assert_eq!(found(op), format!("{round} {register} {text} {mode}"));
        }
        if let Operand::Memory { .. } = operand {
            assert_eq!(
                found(Vex::BROADCAST),
                format!("vbroadcastsd {register} {text}")
            );
        }
    });
    for (number, mask) in (0..32).zip((1..8).cycle()) {
        let found = disassembled(Width::Zmm, |code| {
            code.unary(Vex::FROM_MASK, Vector(number), Vector(mask).into());
            code.unary(Vex::TO_MASK, Vector(mask), Vector(number).into());
        });
        assert_eq!(
            found,
            format!("vpmovm2q ZMM{number} K{mask}; vpmovq2m K{mask} ZMM{number}")
        );
    }
}

#[test]
fn integer_instructions_decode_as_meant() {
    for (first, second) in GENERAL
        .into_iter()
        .flat_map(|first| GENERAL.map(|second| (first, second)))
    {
        for offset in OFFSETS {
            let found = disassembled(Width::Zmm, |code| {
                code.push(first);
                code.set(first, 1 << 62);
                let target = code.position();
                code.load(first, second, offset);
                code.add(first, offset);
                for wanted in [true, false] {
                    let jump = code.jump_if_less(first, second, wanted);
                    code.aim(jump, target);
                }
                code.copy(first, second);
                code.call(second);
                code.pop(second);
                code.clear_upper_halves();
                code.leave();
            });
            let (a, b, place) = (
                general(first),
                general(second),
                memory(second, None, offset),
            );
            let wanted = format!(
                "push {a}; mov {a} {}; mov {a} {place}; add {a} {offset}; cmp {a} {b}; jl 12; \
                 cmp {a} {b}; jge 12; mov {a} {b}; call {b}; pop {b}; vzeroupper; ret",
                1_u64 << 62
            );
            assert_eq!(found, wanted);
        }
    }
}

#[test]
fn a_call_under_a_mask_decodes_as_meant() {
    let found = disassembled(Width::Zmm, |code| {
        let call = code.call_if_any(Vector(3));
        code.aim(call, 100);
    });
    assert_eq!(found, "kortestw K3 K3; je 11; call 100");
}
