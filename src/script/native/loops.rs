//! Emits a second copy of a [counted loop](CountedLoop), which leaves out the checks that a guard
//! before it has made for all its iterations.
//!
//! The guard tries out the first iteration, and the last one that there is fuel for. If a check in
//! either would not pass, the ordinary, checked copy runs instead, and fails at the right moment.
//! The checked copy also ends the loop and fetches new fuel, so the unchecked copy does neither.

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::F64;
use cranelift_codegen::ir::{Block, InstBuilder, MemFlagsData, Value};
use hashbrown::HashMap;

use super::emit::{Checks, Emitter, Values};
use crate::script::infer::loops::{CountedLoop, Counter, LoopNode, Variation};
use crate::script::infer::{Kind, vectors};
use crate::script::{Binary, Datum, Op, Place};

/// The most nodes in a loop that is unrolled.
const LONGEST_UNROLLED: usize = 40;
/// The number of iterations that an unrolled loop runs for each jump back.
const UNROLLED_ITERATIONS: usize = 4;
/// The most float constants that are kept in registers during a loop.
const MOST_HOISTED_FLOATS: usize = 6;

/// The values of one node in an iteration that the guard has tried out. Only those that are
/// invariant or linear are meaningful.
pub(super) struct Trial {
    pub inputs: Values,
    pub result: Option<Value>,
}

/// The facts that all iterations of an unchecked loop share.
pub(super) struct Guarded<'a> {
    pub counted: &'a CountedLoop,
    /// The trial of each node in the first iteration, and in the last.
    pub trials: Vec<Trial>,
    pub last_trials: Vec<Trial>,
    /// The last value of the counter that the guard has covered.
    pub last: Value,
    /// The head of the checked copy.
    checked: Block,
}

impl Emitter<'_> {
    /// Emits the guard and the unchecked copy of a loop, starting in the current block. Both leave
    /// for `checked`, which is the head of the checked copy.
    pub fn unchecked_loop(&mut self, counted: &CountedLoop, checked: Block) {
        let guarded = self.guard(counted, checked);
        self.hoist_floats(counted);

        let is_short = counted.nodes.len() <= LONGEST_UNROLLED;
        let copies = if is_short { UNROLLED_ITERATIONS } else { 1 };
        let starts: Vec<Block> = (0..copies).map(|_| self.builder.create_block()).collect();
        let specialisation = self.current.specialisation;
        let method = &self.program[specialisation.signature.method];
        if let Some(roles) = vectors::roles(counted, method, &specialisation.nodes) {
            self.vector_loop(&guarded, &roles, starts[0]);
        } else {
            self.builder.ins().jump(starts[0], &[]);
        }
        for (copy, &start) in starts.iter().enumerate() {
            self.iteration(&guarded, start, starts[(copy + 1) % copies]);
        }
        self.checks = Checks::Fail;
        self.hoisted_floats.clear();
    }

    /// Emits the guard, which jumps to `checked` unless all its checks pass.
    fn guard<'a>(&mut self, counted: &'a CountedLoop, checked: Block) -> Guarded<'a> {
        let counter = counted.counter;
        self.checks = Checks::JumpTo(checked);
        let first = self.read(counter.register as usize, Kind::Int);
        let trials = self.try_iteration(counted, first);
        let bound = trials[counter.comparison].inputs[1];
        let step = trials[counter.update].inputs[1];
        let last = self.last_counter(counter, first, bound, step);
        let last_trials = self.try_iteration(counted, last);
        self.checks = Checks::Fail;
        Guarded {
            counted,
            trials,
            last_trials,
            last,
            checked,
        }
    }

    /// Emits the checks of the iteration in which the counter has the value `counter`. This writes
    /// no register and no array.
    fn try_iteration(&mut self, counted: &CountedLoop, counter: Value) -> Vec<Trial> {
        // This holds the values that the iteration would have written so far, by their registers.
        let mut written = HashMap::new();
        written.insert(counted.counter.register as usize, counter);
        let mut trials = Vec::new();
        for &LoopNode { node, variation } in &counted.nodes {
            let instruction = self.instruction(node);
            let mut inputs = self.inputs(node);
            for (input, operand) in inputs.iter_mut().zip(instruction.inputs()) {
                if let Some(register) = operand.as_register()
                    && let Some(&value) = written.get(&register)
                {
                    *input = value;
                }
            }
            let node = &self.current.specialisation.nodes[node];
            let result = match variation {
                Variation::Invariant | Variation::Linear => {
                    self.operation(instruction.op, &node.inputs, &inputs, node.next[0].kind)
                }
                Variation::Item => {
                    self.checked_index(inputs[0], inputs[1]);
                    None
                }
                Variation::Unknown => None,
            };
            if let Some(result) = result {
                written.insert(instruction.to as usize, result);
            }
            trials.push(Trial { inputs, result });
        }
        trials
    }

    /// Returns the furthest value that the counter may reach in the unchecked copy, which is
    /// limited by the bound and by the fuel. Leaves the guard if not even one iteration can run.
    fn last_counter(&mut self, counter: Counter, first: Value, bound: Value, step: Value) -> Value {
        let fuel = self.builder.use_var(self.fuel);
        let one = self.int(1);
        for must_be_positive in [fuel, step] {
            let is_not_positive = self.compare(IntCC::SignedLessThanOrEqual, must_be_positive, 0);
            self.fail_if(is_not_positive);
        }
        let (forwards, backwards) = if counter.rises {
            (Binary::Add, Binary::Subtract)
        } else {
            (Binary::Subtract, Binary::Add)
        };
        let by_bound = if counter.is_inclusive {
            bound
        } else {
            self.integer_arithmetic(backwards, bound, one)
        };
        let later_iterations = self.decrement(fuel);
        let distance = self.integer_arithmetic(Binary::Multiply, later_iterations, step);
        let by_fuel = self.integer_arithmetic(forwards, first, distance);
        let last = if counter.rises {
            self.builder.ins().smin(by_bound, by_fuel)
        } else {
            self.builder.ins().smax(by_bound, by_fuel)
        };
        let is_finished = self
            .builder
            .ins()
            .icmp(not_past(counter).complement(), first, last);
        self.fail_if(is_finished);
        last
    }

    /// Loads the first few float constants of a loop before it starts. They are loaded from memory,
    /// because Cranelift would build a plain constant again for each use inside the loop.
    fn hoist_floats(&mut self, counted: &CountedLoop) {
        let program = self.program;
        for member in &counted.nodes {
            for operand in self.instruction(member.node).inputs() {
                if let Place::Constant(constant) = operand.place()
                    && let Datum::Float(number) = &program.constants[constant]
                    && self.hoisted_floats.len() < MOST_HOISTED_FLOATS
                {
                    let address = self.address(std::ptr::from_ref(number));
                    let value = self
                        .builder
                        .ins()
                        .load(F64, MemFlagsData::trusted(), address, 0);
                    self.hoisted_floats.insert(number.to_bits(), value);
                }
            }
        }
    }

    /// Emits one iteration of the unchecked copy, from the block `start` to the block `next`.
    fn iteration(&mut self, guarded: &Guarded, start: Block, next: Block) {
        let nodes = &self.current.specialisation.nodes;
        let counted = guarded.counted;
        // Jumps within the iteration must stay in it, so its nodes get new blocks for a while.
        let mut saved_blocks = Vec::new();
        for member in counted
            .nodes
            .iter()
            .filter(|member| nodes[member.node].starts_block)
        {
            let is_head = saved_blocks.is_empty();
            let block = if is_head {
                start
            } else {
                self.builder.create_block()
            };
            let saved = self.current.blocks[member.node].replace(block);
            saved_blocks.push((member.node, saved));
        }

        for (index, &LoopNode { node, variation }) in counted.nodes.iter().enumerate() {
            let instruction = self.instruction(node);
            self.switch_to_node(node);
            if let Op::Loop(_) = instruction.op {
                self.end_iteration(guarded, next);
            } else if index == counted.counter.comparison + 1 {
                // This is the test of the loop, which passes for every counter up to the last.
                self.go_to(nodes[node].next[0].node);
            } else if let (Variation::Invariant, Some(result)) =
                (variation, guarded.trials[index].result)
            {
                // The guard has computed this value already.
                let edge = nodes[node].next[0];
                self.write(instruction.to, edge.kind, result);
                self.go_to(edge.node);
            } else {
                self.checks = match variation {
                    Variation::Unknown => Checks::Fail,
                    _ => Checks::Omit,
                };
                self.node(node);
            }
        }

        for (node, block) in saved_blocks {
            self.current.blocks[node] = block;
        }
    }

    /// Charges one step, and goes on to `next` unless the counter has passed its last value.
    fn end_iteration(&mut self, guarded: &Guarded, next: Block) {
        let counter = guarded.counted.counter;
        let fuel = self.builder.use_var(self.fuel);
        let value = self.read(counter.register as usize, Kind::Int);
        let fuel_left = self.decrement(fuel);
        self.builder.def_var(self.fuel, fuel_left);
        let goes_on = self
            .builder
            .ins()
            .icmp(not_past(counter), value, guarded.last);
        // Leaving through a cold block keeps the iterations next to each other in memory.
        let exit = self.cold_block();
        self.builder.ins().brif(goes_on, next, &[], exit, &[]);
        self.builder.switch_to_block(exit);
        self.builder.ins().jump(guarded.checked, &[]);
    }
}

/// Returns the comparison that holds between the counter and a value that it has not passed yet.
fn not_past(counter: Counter) -> IntCC {
    if counter.rises {
        IntCC::SignedLessThanOrEqual
    } else {
        IntCC::SignedGreaterThanOrEqual
    }
}
