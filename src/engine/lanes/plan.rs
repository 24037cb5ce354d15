//! Cuts a function without jumps into the passes that run on each block of rows. The plan does not
//! depend on the width of the vectors.
//!
//! A pass is one routine, one call, or a fused loop of arithmetic and inlined kernels. Values go from one pass to
//! another through streams, which costs a store and a load, so the planner keeps such values few:
//! it delays arithmetic until a routine or an output needs it.

use std::sync::Arc;

use hashbrown::HashMap;

use crate::ir::{
    Binary, Function, Lane, LaneOp, Op, Reg, Routine1, Routine2, SiteId, Slot, Stage, Stream,
    Uniform,
};
use crate::math::Kernel;

/// The most operations in one loop. A loop of this length still runs from the processor's cache of
/// decoded instructions.
const LONGEST_STAGE: usize = 96;

/// The most kernels in one loop, for the same reason.
const MOST_KERNELS: usize = 8;

/// The approximate time in nanoseconds that a row spends on one stream, one routine and one other
/// operation.
const STREAM_COST: f64 = 0.3;
const ROUTINE_COST: f64 = 2.0;
const ARITHMETIC_COST: f64 = 0.15;

/// Returns how many rows a block of so many streams should have. Together the streams then fill
/// three quarters of a common first-level cache.
pub(crate) fn rows_in_cache(stream_count: usize) -> usize {
    const BLOCK_NUMBERS: usize = 3072;
    (BLOCK_NUMBERS / stream_count.max(1)).clamp(64, 512)
}

/// Returns the kernel and the operand of an operation that is a routine, but needs no pass of its own.
fn inlined(op: &Op) -> Option<(Kernel, Reg)> {
    match *op {
        Op::Routine1(routine, a) => Some((routine.kernel.filter(|own| own.is_inlined())?, a)),
        _ => None,
    }
}

/// One sweep over the rows of a block.
pub(crate) enum Pass {
    /// The stage with this index.
    Fused(usize),
    /// A routine with its operands, and the stream for its results.
    Routine1(&'static Routine1, Lane, Stream),
    Routine2(&'static Routine2, Lane, Lane, Stream),
    Call(Call),
}

/// A call that the user of the plan makes, for all rows of a block at once.
pub(crate) struct Call {
    pub site: SiteId,
    pub operands: Vec<Lane>,
    pub results: Vec<Stream>,
}

/// Some operations that all rows share, and the uniforms that they give.
#[derive(Default)]
pub(crate) struct UniformOps {
    ops: Vec<(Reg, Op)>,
    /// The index of each of those uniforms, with its register.
    uniforms: Vec<(usize, Reg)>,
}

/// The passes for one function. The streams are numbered in this order: the coordinates of the
/// inputs, those of the outputs, and then the buffers.
pub(crate) struct Plan {
    function: Function,
    /// All operations that all rows share.
    pub uniform_ops: UniformOps,
    pub passes: Vec<Pass>,
    pub stages: Arc<Vec<Stage>>,
    pub stream_count: usize,
    /// The number of streams that are inputs or outputs.
    pub column_streams: usize,
    /// About how many nanoseconds a row takes.
    pub cost: f64,
}

/// The planner's notes on one register.
#[derive(Clone, Copy, Default)]
struct Notes {
    varies: bool,
    /// The index of the pass that computes it.
    made_in: Option<usize>,
    /// The index of the last pass that reads it.
    last_read: usize,
    /// The operand that stands for it as a uniform, or within its own stage.
    lane: Option<Lane>,
    /// The stream that holds it for other passes.
    home: Option<Stream>,
}

/// A register that goes to a stream of the outputs.
#[derive(Clone, Copy)]
struct Output {
    stream: Stream,
    reg: Reg,
}

struct Planner<'a> {
    function: &'a Function,
    notes: Vec<Notes>,
    /// The operations of each pass: one routine, or arithmetic.
    groups: Vec<Vec<Reg>>,
    uniforms: Vec<Reg>,
    stream_count: usize,
    /// The buffers whose values have been read for the last time.
    free: Vec<Stream>,
}

impl Plan {
    /// Plans a function that loads `inputs` and stores `outputs`. An output of `None` is the number
    /// that the function returns.
    ///
    /// Any other slot that it loads is the same for every row, and any other store is dropped. A
    /// call is a pass if an operand differs between the rows, or if `is_pass` says so. Any other
    /// call has one operand and one result.
    pub fn new(
        function: Function,
        inputs: &[Slot],
        outputs: &[Option<Slot>],
        is_pass: impl Fn(SiteId) -> bool,
    ) -> Self {
        let input_streams: HashMap<Slot, Stream> =
            inputs.iter().copied().zip((0..).map(Stream)).collect();
        let mut notes = vec![Notes::default(); function.ops.len()];
        let mut results: HashMap<Option<Slot>, Reg> = HashMap::new();
        for (index, op) in function.ops.iter().enumerate() {
            match *op {
                Op::Load(slot) => {
                    notes[index].home = input_streams.get(&slot).copied();
                    notes[index].varies = notes[index].home.is_some();
                }
                Op::Store(slot, reg) => _ = results.insert(Some(slot), reg),
                Op::Return(regs) => {
                    results.extend(function.regs(regs).first().map(|&reg| (None, reg)))
                }
                Op::Call(site, _) if is_pass(site) => notes[index].varies = true,
                Op::Result(_) => notes[index].varies = notes[index - 1].varies,
                _ => function.operands(op, |reg| notes[index].varies |= notes[reg.index()].varies),
            }
        }
        let outputs: Vec<Output> = (inputs.len() as u32..)
            .zip(outputs)
            .map(|(stream, slot)| Output {
                stream: Stream(stream),
                reg: results[slot],
            })
            .collect();
        let column_streams = inputs.len() + outputs.len();
        let mut planner = Planner {
            function: &function,
            notes,
            groups: Vec::new(),
            uniforms: Vec::new(),
            stream_count: column_streams,
            free: Vec::new(),
        };
        planner.group(&outputs);
        let cost_of = |reg: &Reg| {
            if function.ops[reg.index()].is_routine() {
                ROUTINE_COST
            } else {
                ARITHMETIC_COST
            }
        };
        let work: f64 = planner.groups.iter().flatten().map(cost_of).sum();
        let (passes, stages) = planner.passes(&outputs);
        let ops = (0..).map(Reg).zip(function.ops.iter().copied());
        let is_uniform = |(reg, op): &(Reg, Op)| {
            !planner.notes[reg.index()].varies && (op.is_pure() || matches!(op, Op::Call(..)))
        };
        let uniform_ops = UniformOps {
            ops: ops.filter(is_uniform).collect(),
            uniforms: planner.uniforms.iter().copied().enumerate().collect(),
        };
        Self {
            stream_count: planner.stream_count,
            column_streams,
            uniform_ops,
            function,
            passes,
            stages: Arc::new(stages),
            cost: STREAM_COST * column_streams as f64 + work,
        }
    }

    /// Returns the calls that are passes.
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.passes.iter().filter_map(|pass| match pass {
            Pass::Call(call) => Some(call),
            _ => None,
        })
    }

    /// Returns the uniforms of a plan without calls.
    pub fn uniforms(&self, slots: &[f64]) -> Vec<Uniform> {
        let (mut values, mut uniforms) = self.room_for_uniforms();
        self.compute_uniforms(
            &self.uniform_ops,
            slots,
            &mut values,
            &mut uniforms,
            |_, _| 0.0,
        );
        uniforms
    }

    /// Returns the two slices that [`compute_uniforms`](Self::compute_uniforms) fills.
    pub fn room_for_uniforms(&self) -> (Vec<f64>, Vec<Uniform>) {
        let uniforms = vec![Uniform::default(); self.uniform_ops.uniforms.len()];
        (vec![0.0; self.function.ops.len()], uniforms)
    }

    /// Computes some operations that all rows share, as the scalar engines would. `values` has the
    /// value of each register, and `call` makes a call.
    #[inline]
    pub fn compute_uniforms(
        &self,
        which: &UniformOps,
        slots: &[f64],
        values: &mut [f64],
        uniforms: &mut [Uniform],
        call: impl Fn(SiteId, f64) -> f64,
    ) {
        for &(reg, op) in &which.ops {
            match op {
                Op::Load(slot) => values[reg.index()] = slots[slot.index()],
                Op::Call(site, operands) => {
                    let operand = self.function.regs(operands)[0];
                    values[reg.index() + 1] = call(site, values[operand.index()]);
                }
                _ => values[reg.index()] = op.evaluate(|own| values[own.index()]).unwrap_or(0.0),
            }
        }
        for &(index, reg) in &which.uniforms {
            uniforms[index] = Uniform([values[reg.index()]; 2]);
        }
    }

    /// Returns the shared operations that must be computed again after `slot` has changed.
    pub fn uniforms_after(&self, slot: Slot) -> UniformOps {
        let mut has_changed = vec![false; self.function.ops.len() + 1];
        let mut found = UniformOps::default();
        for &(reg, op) in &self.uniform_ops.ops {
            let mut changes = op == Op::Load(slot);
            (self.function).operands(&op, |operand| changes |= has_changed[operand.index()]);
            if changes {
                has_changed[reg.index() + usize::from(!op.is_pure())] = true;
                found.ops.push((reg, op));
            }
        }
        let uniforms = self.uniform_ops.uniforms.iter().copied();
        found
            .uniforms
            .extend(uniforms.filter(|(_, reg)| has_changed[reg.index()]));
        found
    }
}

impl Planner<'_> {
    /// Sorts the operations that the outputs need into groups, one for each pass.
    ///
    /// Routines and calls come in the order of the program. Before each comes the arithmetic that
    /// it needs and that no earlier pass has done.
    fn group(&mut self, outputs: &[Output]) {
        let function = self.function;
        let mut is_needed = vec![false; function.ops.len()];
        for output in outputs {
            is_needed[output.reg.index()] = true;
        }
        for (index, op) in function.ops.iter().enumerate().rev() {
            if is_needed[index] && matches!(op, Op::Result(_)) {
                is_needed[index - 1] = true;
            } else if is_needed[index] {
                function.operands(op, |reg| is_needed[reg.index()] = true);
            }
        }
        for (index, op) in function.ops.iter().enumerate() {
            let is_pass = (op.is_routine() && inlined(op).is_none()) || matches!(op, Op::Call(..));
            if is_needed[index] && self.notes[index].varies && is_pass {
                let mut operands = Vec::new();
                function.operands(op, |reg| operands.push(reg));
                self.group_arithmetic(operands);
                let results = function.results_from(index + 1);
                self.add_group(
                    &std::iter::once(Reg(index as u32))
                        .chain(results)
                        .collect::<Vec<_>>(),
                );
            }
        }
        self.group_arithmetic(outputs.iter().map(|output| output.reg).collect());
    }

    /// Adds groups for all that `wanted` needs and no group computes yet.
    fn group_arithmetic(&mut self, mut wanted: Vec<Reg>) {
        let mut members = Vec::new();
        while let Some(reg) = wanted.pop() {
            let notes = &mut self.notes[reg.index()];
            if notes.varies && notes.home.is_none() && notes.made_in.is_none() {
                // This marks it as seen, until `add_group` gives it its true pass.
                notes.made_in = Some(self.groups.len());
                members.push(reg);
                self.function
                    .operands(&self.function.ops[reg.index()], |operand| {
                        wanted.push(operand)
                    });
            }
        }
        members.sort_unstable();
        let mut rest = &members[..];
        while !rest.is_empty() {
            let is_kernel = |&at: &usize| inlined(&self.function.ops[rest[at].index()]).is_some();
            let longest = rest.len().min(LONGEST_STAGE);
            let too_many = (0..longest).filter(is_kernel).nth(MOST_KERNELS);
            let (group, later) = rest.split_at(too_many.unwrap_or(longest));
            self.add_group(group);
            rest = later;
        }
    }

    fn add_group(&mut self, group: &[Reg]) {
        let pass = self.groups.len();
        for reg in group {
            self.notes[reg.index()].made_in = Some(pass);
            let op = &self.function.ops[reg.index()];
            self.function
                .operands(op, |operand| self.notes[operand.index()].last_read = pass);
        }
        self.groups.push(group.to_vec());
    }

    /// Returns the operand by which a pass reads `reg`.
    fn lane(&mut self, reg: Reg, pass: usize) -> Lane {
        let notes = &mut self.notes[reg.index()];
        match notes.home {
            Some(stream) if notes.made_in != Some(pass) => Lane::Stream(stream),
            _ => *notes.lane.get_or_insert_with(|| {
                self.uniforms.push(reg);
                Lane::Uniform(self.uniforms.len() as u32 - 1)
            }),
        }
    }

    /// Returns the stream that `reg` is written to: its output, or else a buffer.
    fn home(&mut self, reg: Reg) -> Stream {
        *self.notes[reg.index()].home.get_or_insert_with(|| {
            self.free.pop().unwrap_or_else(|| {
                self.stream_count += 1;
                Stream(self.stream_count as u32 - 1)
            })
        })
    }

    /// Turns the groups into passes, and returns those with the stages that they refer to.
    fn passes(&mut self, outputs: &[Output]) -> (Vec<Pass>, Vec<Stage>) {
        let first_buffer = Stream(self.stream_count as u32);
        // A result is written straight to its output. An output that is an input, a uniform or
        // another output is copied at the end.
        let mut copies = Vec::new();
        for &output in outputs {
            let notes = &mut self.notes[output.reg.index()];
            if notes.varies && notes.home.is_none() {
                notes.home = Some(output.stream);
            } else {
                copies.push(output);
            }
        }
        let mut passes = Vec::new();
        let mut stages = Vec::new();
        for (pass, group) in std::mem::take(&mut self.groups).iter().enumerate() {
            passes.push(match self.function.ops[group[0].index()] {
                op @ Op::Routine1(routine, a) if inlined(&op).is_none() => {
                    Pass::Routine1(routine, self.lane(a, pass), self.home(group[0]))
                }
                Op::Routine2(routine, a, b) => Pass::Routine2(
                    routine,
                    self.lane(a, pass),
                    self.lane(b, pass),
                    self.home(group[0]),
                ),
                Op::Call(site, operands) => {
                    let operands = self.function.regs(operands).iter();
                    Pass::Call(Call {
                        site,
                        operands: operands.map(|&operand| self.lane(operand, pass)).collect(),
                        results: group[1..].iter().map(|&result| self.home(result)).collect(),
                    })
                }
                _ => {
                    stages.push(self.stage(group, pass));
                    Pass::Fused(stages.len() - 1)
                }
            });
            // Buffers are freed only after the pass, so that it never writes one that it reads.
            for reg in group {
                self.function
                    .operands(&self.function.ops[reg.index()], |operand| {
                        let notes = &mut self.notes[operand.index()];
                        if notes.last_read == pass {
                            self.free
                                .extend(notes.home.take_if(|home| *home >= first_buffer));
                        }
                    });
            }
        }
        for chunk in copies.chunks(LONGEST_STAGE) {
            let copy =
                |output: &Output| LaneOp::Write(output.stream, self.lane(output.reg, passes.len()));
            stages.push(Stage {
                ops: chunk.iter().map(copy).collect(),
            });
            passes.push(Pass::Fused(stages.len() - 1));
        }
        (passes, stages)
    }

    /// Returns the loop for a group of arithmetic.
    fn stage(&mut self, group: &[Reg], pass: usize) -> Stage {
        let function = self.function;
        let is_nonzero_constant = |reg: Reg| match function.ops[reg.index()] {
            Op::Constant(bits) => f64::from_bits(bits).abs() > 0.0,
            _ => false,
        };
        let mut ops = Vec::new();
        for &reg in group {
            let mut lane = |operand: Reg| self.lane(operand, pass);
            ops.push(match function.ops[reg.index()] {
                Op::Unary(op, a) => LaneOp::Unary(op, lane(a)),
                Op::Binary(op @ (Binary::Min | Binary::Max), a, b) if is_nonzero_constant(b) => {
                    LaneOp::Bound(op, lane(a), lane(b))
                }
                Op::Binary(op, a, b) => LaneOp::Binary(op, lane(a), lane(b)),
                Op::Select(condition, yes, no) => {
                    LaneOp::Select(lane(condition), lane(yes), lane(no))
                }
                op if let Some((kernel, a)) = inlined(&op) => LaneOp::Kernel(kernel, lane(a)),
                _ => continue,
            });
            let local = Lane::Local(ops.len() as u32 - 1);
            let notes = &mut self.notes[reg.index()];
            notes.lane = Some(local);
            if notes.last_read > pass || notes.home.is_some() {
                ops.push(LaneOp::Write(self.home(reg), local));
            }
        }
        Stage { ops }
    }
}
