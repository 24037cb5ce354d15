//! The control flow of a method, its calls, and what it hands over.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I64};
use cranelift_codegen::ir::{
    self as clif, Block, ExtFuncData, ExternalName, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind,
    UserExternalName, Value,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_module::FuncId;
use smallvec::SmallVec;

use super::{Environment, MOST_FUEL, Work, signature};
use crate::jit::calls::call_address;
use crate::script::{Datum, Frame, Instruction, Kind, NULL_ARRAY, Node, Op, SpecId, Specialisation};

pub(super) type Values = SmallVec<[Value; 4]>;

pub(super) struct Emitter<'a> {
    pub isa: &'a dyn TargetIsa,
    pub environment: &'a Environment<'a>,
    ids: &'a [FuncId],
    id: SpecId,
    pub own: &'a Specialisation,
    pub builder: FunctionBuilder<'a>,
    frame: Value,
    depth: Value,
    fuel: Variable,
    /// For each register, one for floats and one for all else.
    registers: Vec<[Variable; 2]>,
    /// The block of each node that is a head.
    heads: Vec<Option<Block>>,
    /// The cold block in which the node at hand fails, and those of earlier nodes with their inputs.
    failure: Option<Block>,
    failures: Vec<(Block, &'a Node, Values)>,
    /// Room on the stack for what is handed over, and for a list of roots.
    buffers: [Option<clif::StackSlot>; 2],
}

pub(super) fn function(
    isa: &dyn TargetIsa,
    environment: &Environment,
    ids: &[FuncId],
    (id, is_entry): (SpecId, bool),
    out: &mut clif::Function,
    scratch: &mut FunctionBuilderContext,
) {
    let (own, mut builder) = (&environment.analysis[id], FunctionBuilder::new(out, scratch));
    let start = builder.create_block();
    builder.append_block_params_for_function_params(start);
    builder.switch_to_block(start);
    let (parameters, fuel) = (builder.block_params(start).to_vec(), builder.declare_var(I64));
    builder.def_var(fuel, parameters[2]);
    let (frame, depth, (registers, heads, failure, failures, buffers)) =
        (parameters[0], parameters[1], Default::default());
    let mut emitter = Emitter {
        isa,
        environment,
        ids,
        id,
        own,
        builder,
        frame,
        depth,
        fuel,
        registers,
        heads,
        failure,
        failures,
        buffers,
    };
    if is_entry {
        emitter.entry(parameters[3])
    } else {
        emitter.method(&parameters[3..])
    }
    emitter.builder.seal_all_blocks();
    emitter.builder.finalize(isa.frontend_config());
}

impl<'a> Emitter<'a> {
    pub fn int(&mut self, number: i64) -> Value {
        self.builder.ins().iconst(I64, number)
    }

    pub fn null(&mut self) -> Value {
        self.int(NULL_ARRAY.as_ptr().addr() as i64)
    }

    pub fn compare(&mut self, condition: IntCC, a: Value, b: i64) -> Value {
        let b = self.int(b);
        self.builder.ins().icmp(condition, a, b)
    }

    fn less_one(&mut self, value: Value) -> Value {
        let minus_one = self.int(-1);
        self.builder.ins().iadd(value, minus_one)
    }

    pub fn load(&mut self, address: Value, offset: usize) -> Value {
        self.builder.ins().load(I64, MemFlagsData::trusted(), address, offset as i32)
    }

    pub fn store(&mut self, value: Value, address: Value, offset: usize) {
        self.builder.ins().store(MemFlagsData::trusted(), value, address, offset as i32);
    }

    /// The same bits, as a float or not.
    fn cast(&mut self, value: Value, is_float: bool) -> Value {
        let ty = if is_float { F64 } else { I64 };
        if self.builder.func.dfg.value_type(value) == ty {
            value
        } else {
            self.builder.ins().bitcast(ty, MemFlagsData::new(), value)
        }
    }

    pub fn constant(&mut self, datum: Datum) -> Value {
        match datum {
            Datum::Int(number) => self.int(number),
            Datum::Boolean(boolean) => self.int(boolean.into()),
            Datum::Float(number) => self.builder.ins().f64const(number),
            _ => self.null(),
        }
    }

    fn cold_block(&mut self) -> Block {
        let block = self.builder.create_block();
        self.builder.set_cold_block(block);
        block
    }

    /// Jumps to `away` if `flag` is not 0, and else goes on.
    fn leave_if(&mut self, flag: Value, away: Block) {
        let next = self.builder.create_block();
        self.builder.ins().brif(flag, away, &[], next, &[]);
        self.builder.switch_to_block(next);
    }

    fn failure(&mut self) -> Block {
        let block = self.failure.unwrap_or_else(|| self.cold_block());
        *self.failure.insert(block)
    }

    /// The node at hand fails if `flag` is not 0.
    pub fn fail_if(&mut self, flag: Value) {
        let failure = self.failure();
        self.leave_if(flag, failure);
    }

    fn buffer(&mut self, which: usize, words: usize) -> Value {
        let slot = *self.buffers[which].get_or_insert_with(|| {
            self.builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 16, 3))
        });
        let size = &mut self.builder.func.sized_stack_slots[slot].size;
        *size = (*size).max(8 * words as u32);
        self.builder.ins().stack_addr(I64, slot, 0)
    }

    fn entry(&mut self, buffer: Value) {
        let own = self.own;
        let argument = |(index, &kind): (usize, &Kind)| {
            let bits = self.load(buffer, 8 * index);
            self.cast(bits, kind == Kind::Float)
        };
        let arguments: Values = own.signature.arguments.iter().enumerate().map(argument).collect();
        let results = self.call_natively(self.id, &arguments).unwrap_or_default();
        results[1..].iter().enumerate().for_each(|(index, &result)| self.store(result, buffer, 8 * index));
        self.builder.ins().return_(&results[..1]);
    }

    fn method(&mut self, arguments: &[Value]) {
        let (own, program) = (self.own, self.environment.program);
        let method = &program[own.signature.method];
        self.registers = (0..method.registers).map(|_| [I64, F64].map(|ty| self.builder.declare_var(ty))).collect();
        self.heads = own.nodes.iter().map(|node| node.is_head.then(|| self.builder.create_block())).collect();
        for (register, (&kind, &value)) in (1..).zip(own.signature.arguments.iter().zip(arguments)) {
            self.define(register, kind, value);
        }
        // With no depth or no fuel left, the interpreter makes this call, or its error.
        let (depth, fuel, slow) = (self.depth, self.builder.use_var(self.fuel), self.cold_block());
        let (deeper, rest) = (self.less_one(depth), self.less_one(fuel));
        let either = self.builder.ins().bor(deeper, rest);
        let is_out = self.compare(IntCC::SignedLessThan, either, 0);
        self.leave_if(is_out, slow);
        self.builder.def_var(self.fuel, rest);
        self.jump(0);
        self.builder.switch_to_block(slow);
        let work = Work { inputs: own.signature.arguments.clone(), results: own.returns[..].into(), ..self.work(None) };
        let results = self.hand_over(work, arguments);
        self.give_back(&results);
        self.depth = deeper;

        for (index, node) in own.nodes.iter().enumerate() {
            self.heads[index].into_iter().for_each(|head| self.builder.switch_to_block(head));
            let instruction = method.code[node.position];
            let input = |(operand, &kind): (&crate::script::Operand, &Kind)| match operand.index() {
                Ok(_) if matches!(kind, Kind::Null | Kind::This) => self.null(),
                Ok(register) => self.builder.use_var(self.registers[register][usize::from(kind == Kind::Float)]),
                Err(constant) => self.constant(program.constants[constant]),
            };
            let inputs: Values = instruction.inputs().iter().zip(&node.inputs).map(input).collect();
            self.node(node, instruction, &inputs);
            // Those of a call are not needed to report its failure, and may be gone by then.
            let is_call = matches!(instruction.op, Op::Call { .. } | Op::NewArray { .. });
            self.failures
                .extend(self.failure.take().map(|block| (block, node, if is_call { Values::new() } else { inputs })));
        }
        for (block, node, inputs) in std::mem::take(&mut self.failures) {
            self.builder.switch_to_block(block);
            let results = self.hand_over(
                Work { inputs: node.inputs[..inputs.len()].into(), fails: true, ..self.work(Some(node)) },
                &inputs,
            );
            self.give_back(&results);
        }
    }

    fn work(&self, node: Option<&Node>) -> Work {
        let (signature, inputs) = (&self.own.signature, node.map(|node| node.inputs.clone()).unwrap_or_default());
        Work {
            method: signature.method,
            class: signature.class,
            position: node.map(|node| node.position),
            inputs,
            results: SmallVec::new(),
            fails: false,
        }
    }

    fn define(&mut self, register: u32, kind: Kind, value: Value) {
        let value = self.cast(value, kind == Kind::Float);
        self.builder.def_var(self.registers[register as usize][usize::from(kind == Kind::Float)], value);
    }

    /// Goes on with a node. One that is no head comes next anyway.
    fn jump(&mut self, node: usize) {
        self.heads[node].into_iter().for_each(|head| _ = self.builder.ins().jump(head, &[]));
    }

    fn give_back(&mut self, results: &[Value]) {
        let count = self.builder.func.signature.returns.len();
        self.builder.ins().return_(&results[..count]);
    }

    /// Returns the fuel, the result and the index of its kind.
    fn hand_over(&mut self, work: Work, inputs: &[Value]) -> Values {
        let buffer = self.buffer(0, inputs.len());
        for (index, (&input, kind)) in inputs.iter().zip(&work.inputs).enumerate() {
            let word = if let Kind::Array(_) = kind { self.load(input, 8) } else { input };
            self.store(word, buffer, 8 * index);
        }
        let work = Box::new(work);
        let arguments = [
            self.frame,
            self.int((&raw const *work).addr() as i64),
            buffer,
            self.depth,
            self.builder.use_var(self.fuel),
        ];
        self.environment.work.borrow_mut().push(work);
        let fuel =
            call_address(&mut self.builder, self.isa, self.environment.hand_over as usize, &arguments, Some(I64));
        fuel.into_iter().chain([0, 8].map(|offset| self.load(buffer, offset))).collect()
    }

    fn call_natively(&mut self, callee: SpecId, arguments: &[Value]) -> Option<Values> {
        let (own, earlier) = (self.environment.own.get(&callee), (self.environment.earlier)(callee));
        let signature = own
            .or(earlier.as_ref())
            .map(|_| self.builder.import_signature(signature(&self.environment.analysis[callee])))?;
        let arguments = [&[self.frame, self.depth, self.builder.use_var(self.fuel)], arguments].concat();
        let call = if let Some(&index) = own {
            let name =
                self.builder.func.declare_imported_user_function(UserExternalName::new(0, self.ids[index].as_u32()));
            // Only a method itself is sure to be near.
            let colocated = callee == self.id && !self.registers.is_empty();
            let callee = self.builder.import_function(ExtFuncData {
                name: ExternalName::user(name),
                signature,
                colocated,
                patchable: false,
            });
            self.builder.ins().call(callee, &arguments)
        } else {
            let address = self.int(earlier? as i64);
            self.builder.ins().call_indirect(signature, address, &arguments)
        };
        Some(self.builder.inst_results(call).into())
    }

    fn node(&mut self, node: &Node, instruction: Instruction, inputs: &[Value]) {
        match (instruction.op, &node.next[..]) {
            (Op::Return, _) => {
                let kind = self.own.returns.iter().position(|&kind| kind == node.inputs[0]).unwrap_or(0);
                let results = [self.builder.use_var(self.fuel), self.cast(inputs[0], false), self.int(kind as i64)];
                self.give_back(&results);
            }
            (Op::Call { .. } | Op::NewArray { .. }, _) => self.call(node, instruction.to, inputs),
            (_, []) => {
                let failure = self.failure();
                self.builder.ins().jump(failure, &[]);
            }
            (Op::Branch(when, _), &[(_, onwards), (_, target)]) => {
                let [yes, no] = if when { [target, onwards] } else { [onwards, target] }
                    .map(|node| self.heads[node].expect("control forks only to heads"));
                self.builder.ins().brif(inputs[0], yes, &[], no, &[]);
            }
            (op, &[(kind, next), ..]) => {
                if let Op::Loop(_) = op {
                    self.take_step();
                } else if let Some(result) = self.operation(op, &node.inputs, inputs, kind) {
                    self.define(instruction.to, kind, result);
                }
                self.jump(next);
            }
        }
    }

    /// Refuels without a call, around which the registers of a loop would have to be saved.
    fn take_step(&mut self) {
        let (refuel, onwards, fuel) = (self.cold_block(), self.builder.create_block(), self.builder.use_var(self.fuel));
        self.builder.ins().brif(fuel, onwards, &[], refuel, &[]);
        self.builder.switch_to_block(refuel);
        let (flag, left) =
            (self.load(self.frame, offset_of!(Frame, interrupt)), self.load(self.frame, offset_of!(Frame, steps_left)));
        let (is_interrupted, is_used_up) =
            (self.builder.ins().atomic_load(I8, MemFlagsData::trusted(), flag), self.compare(IntCC::Equal, left, 0));
        let must_stop = self.builder.ins().bor(is_interrupted, is_used_up);
        self.fail_if(must_stop);
        self.builder.current_block().into_iter().for_each(|block| self.builder.set_cold_block(block));
        let most = self.int(MOST_FUEL as i64);
        let fuel = self.builder.ins().umin(left, most);
        let left = self.builder.ins().isub(left, fuel);
        self.store(left, self.frame, offset_of!(Frame, steps_left));
        self.builder.def_var(self.fuel, fuel);
        self.builder.ins().jump(onwards, &[]);
        self.builder.switch_to_block(onwards);
        let fuel = self.builder.use_var(self.fuel);
        let rest = self.less_one(fuel);
        self.builder.def_var(self.fuel, rest);
    }

    /// Lists the arrays that the collector must keep. Returns the list that was innermost before.
    fn list_roots(&mut self, roots: &[u32]) -> Value {
        let (list, outer) = (self.buffer(1, 2 + roots.len()), self.load(self.frame, offset_of!(Frame, roots)));
        let count = self.int(roots.len() as i64);
        self.store(outer, list, 0);
        self.store(count, list, 8);
        for (index, &register) in roots.iter().enumerate() {
            let array = self.builder.use_var(self.registers[register as usize][0]);
            let id = self.load(array, 8);
            self.store(id, list, 16 + 8 * index);
        }
        self.store(list, self.frame, offset_of!(Frame, roots));
        outer
    }

    fn call(&mut self, node: &Node, to: u32, inputs: &[Value]) {
        let outer = (!node.roots.is_empty()).then(|| self.list_roots(&node.roots));
        let results = node.callee.and_then(|callee| self.call_natively(callee, &inputs[1..])).unwrap_or_else(|| {
            // A result that is not used is taken as `null`.
            let kinds =
                node.next.iter().map(|&(kind, _)| kind).filter(|&kind| kind != Kind::Null || node.next.len() > 1);
            self.hand_over(Work { results: kinds.collect(), ..self.work(Some(node)) }, inputs)
        });
        outer.into_iter().for_each(|outer| self.store(outer, self.frame, offset_of!(Frame, roots)));
        self.builder.def_var(self.fuel, results[0]);
        let Some((&(last_kind, last), others)) = node.next.split_last() else {
            let failure = self.failure();
            self.builder.ins().jump(failure, &[]);
            return;
        };
        let has_failed = self.compare(IntCC::SignedLessThan, results[0], 0);
        self.fail_if(has_failed);
        for (index, &(kind, next)) in others.iter().enumerate() {
            self.define(to, kind, results[1]);
            let is_this = self.compare(IntCC::Equal, results[2], index as i64);
            self.leave_if(is_this, self.heads[next].expect("control forks only to heads"));
        }
        self.define(to, last_kind, results[1]);
        self.jump(last);
    }
}
