//! Emits a third copy of a counted loop, which takes several iterations at once if the nodes of the
//! loop have [roles](Role) for that.
//!
//! It runs between the guard and the unchecked copy, and always leaves the last iteration to that
//! copy. So it need not write any register but the counter.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::F64X2;
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Value};
use hashbrown::HashMap;

use super::arrays::ITEMS;
use super::emit::{Checks, Emitter};
use super::loops::Guarded;
use crate::script::infer::Kind;
use crate::script::infer::vectors::Role;
use crate::script::{Binary, Op};

/// The vectors in one round. Each has two floats, which is the most that Cranelift offers.
const VECTORS: usize = 2;
const VECTOR_BYTES: usize = 16;
const ITERATIONS: i64 = 2 * VECTORS as i64;

/// The value of a register during a round.
#[derive(Clone, Copy)]
enum Held {
    /// The value in the first iteration of the round.
    Scalar(Value),
    Vectors([Value; VECTORS]),
}

impl Emitter<'_> {
    /// Emits the loop over vectors, which goes on to the block `rest` when it can do no more.
    pub(super) fn vector_loop(&mut self, guarded: &Guarded, roles: &[Role], rest: Block) {
        self.checks = Checks::JumpTo(rest);
        self.check_independence(guarded, roles);
        self.checks = Checks::Omit;

        let register = guarded.counted.counter.register;
        let iterations = self.int(ITERATIONS);
        let head = self.builder.create_block();
        self.builder.ins().jump(head, &[]);
        self.builder.switch_to_block(head);
        let counter = self.read(register as usize, Kind::Int);
        // The difference is at most the fuel, so it cannot overflow.
        let left = self.builder.ins().isub(guarded.last, counter);
        let is_too_few = self.compare(IntCC::SignedLessThan, left, ITERATIONS);
        self.jump_if(is_too_few, rest);

        self.round(guarded, roles, counter);
        let next = self.builder.ins().iadd(counter, iterations);
        self.write(register, Kind::Int, next);
        let fuel = self.builder.use_var(self.fuel);
        let fuel_left = self.builder.ins().isub(fuel, iterations);
        self.builder.def_var(self.fuel, fuel_left);
        self.builder.ins().jump(head, &[]);
    }

    /// Checks that the counter and each index rise by 1, and that no iteration touches an item that
    /// another writes.
    fn check_independence(&mut self, guarded: &Guarded, roles: &[Role]) {
        let counter = guarded.counted.counter;
        let step = guarded.trials[counter.update].inputs[1];
        let is_uneven = self.compare(IntCC::NotEqual, step, 1);
        self.fail_if(is_uneven);
        let first = self.read(counter.register as usize, Kind::Int);
        let span = self.builder.ins().isub(guarded.last, first);

        let is_item = |&index: &usize| matches!(roles[index], Role::Access | Role::FixedRead);
        let accesses: Vec<usize> = (0..roles.len()).filter(is_item).collect();
        let place = |access: usize| [0, 1].map(|input| guarded.trials[access].inputs[input]);
        for &access in accesses.iter().filter(|&&own| roles[own] == Role::Access) {
            let [array, index] = place(access);
            let rise = (self.builder.ins()).isub(guarded.last_trials[access].inputs[1], index);
            let is_uneven = self.builder.ins().icmp(IntCC::NotEqual, rise, span);
            self.fail_if(is_uneven);
            if self.instruction(guarded.counted.nodes[access].node).op != Op::SetItem {
                continue;
            }
            for &other in accesses.iter().filter(|&&other| other != access) {
                let [other_array, other_index] = place(other);
                let mut clashes = self.builder.ins().icmp(IntCC::Equal, array, other_array);
                if roles[other] == Role::Access {
                    let differs = self.builder.ins().icmp(IntCC::NotEqual, index, other_index);
                    clashes = self.builder.ins().band(clashes, differs);
                }
                self.fail_if(clashes);
            }
        }
    }

    /// Emits the iterations from that in which the counter has the value `counter`.
    fn round(&mut self, guarded: &Guarded, roles: &[Role], counter: Value) {
        let mut written = HashMap::new();
        written.insert(
            guarded.counted.counter.register as usize,
            Held::Scalar(counter),
        );
        for ((member, trial), role) in guarded.counted.nodes.iter().zip(&guarded.trials).zip(roles)
        {
            let instruction = self.instruction(member.node);
            let operands = instruction.inputs();
            // What this round has not written is invariant, and so is as the guard has found it.
            let input = |position: usize| {
                let found = operands[position]
                    .as_register()
                    .and_then(|own| written.get(&own));
                found
                    .copied()
                    .unwrap_or(Held::Scalar(trial.inputs[position]))
            };
            let scalar = |position: usize| match input(position) {
                Held::Scalar(value) => value,
                Held::Vectors(_) => unreachable!("an array or an index is no vector"),
            };
            let result = match (role, instruction.op) {
                (Role::Control, _) => None,
                (Role::Invariant, _) => trial.result.map(Held::Scalar),
                (Role::Index, op) => {
                    let inputs: Vec<Value> = (0..operands.len()).map(scalar).collect();
                    let kinds = &self.current.specialisation.nodes[member.node].inputs;
                    self.operation(op, kinds, &inputs, Kind::Int)
                        .map(Held::Scalar)
                }
                (Role::FixedRead, _) => {
                    Some(Held::Scalar(self.item(scalar(0), scalar(1), Kind::Float)))
                }
                (Role::Access, Op::Item) => Some(self.load_vectors(scalar(0), scalar(1))),
                (Role::Access, _) => {
                    self.store_vectors(scalar(0), scalar(1), input(2));
                    None
                }
                (Role::Arithmetic, op) => {
                    Some(self.on_vectors(op, input(0), input(operands.len() - 1)))
                }
            };
            written.extend(result.map(|held| (instruction.to as usize, held)));
        }
    }

    fn vectors(&mut self, held: Held) -> [Value; VECTORS] {
        match held {
            Held::Vectors(vectors) => vectors,
            Held::Scalar(number) => {
                let float = self.float(number);
                [self.builder.ins().splat(F64X2, float); VECTORS]
            }
        }
    }

    fn load_vectors(&mut self, array: Value, index: Value) -> Held {
        let address = self.item_address(array, index, Kind::Float);
        let load = |vector| {
            self.builder
                .ins()
                .load(F64X2, unaligned(), address, offset_of(vector))
        };
        Held::Vectors(std::array::from_fn(load))
    }

    fn store_vectors(&mut self, array: Value, index: Value, value: Held) {
        let address = self.item_address(array, index, Kind::Float);
        for (vector, value) in self.vectors(value).into_iter().enumerate() {
            self.builder
                .ins()
                .store(unaligned(), value, address, offset_of(vector));
        }
    }

    /// Emits arithmetic. An operation with one operand ignores `b`.
    fn on_vectors(&mut self, op: Op, a: Held, b: Held) -> Held {
        let (a, b) = (self.vectors(a), self.vectors(b));
        Held::Vectors(std::array::from_fn(|vector| {
            let (instruction, a, b) = (self.builder.ins(), a[vector], b[vector]);
            match op {
                Op::Binary(Binary::Add) => instruction.fadd(a, b),
                Op::Binary(Binary::Subtract) => instruction.fsub(a, b),
                Op::Binary(Binary::Multiply) => instruction.fmul(a, b),
                Op::Binary(_) => instruction.fdiv(a, b),
                Op::Unary(_) => instruction.fneg(a),
                _ => a,
            }
        }))
    }
}

/// Returns the offset of one vector of a round from the address of its first item.
fn offset_of(vector: usize) -> i32 {
    (ITEMS + vector * VECTOR_BYTES) as i32
}

/// Returns the flags for an access that cannot fail, to items that are not aligned as vectors are.
fn unaligned() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}
