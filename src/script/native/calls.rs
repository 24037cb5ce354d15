//! Emits calls. A call is inlined, made natively, or handed over to the interpreter.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    ExtFuncData, ExternalName, InstBuilder, StackSlot, StackSlotData, StackSlotKind,
    UserExternalName, Value,
};
use cranelift_frontend::FunctionBuilder;
use smallvec::SmallVec;

use super::emit::{Activation, Emitter, Exits, Returned, Values, type_of};
use super::{Task, body_signature};
use crate::engine::jit::calls::call_address;
use crate::script::infer::{Kind, Node, SpecialisationId};
use crate::script::layout::{FIRST_ROOT_WORD, Frame, OUTER_LIST_WORD, ROOT_COUNT_WORD, WORD};

/// The most nodes in a method that is inlined.
const LARGEST_INLINED: usize = 32;
/// The most levels of methods that are inlined into one another.
const DEEPEST_INLINED: usize = 2;
/// The number of inlined nodes after which nothing more is inlined into a function.
const MOST_INLINED: usize = 400;

/// Returns the address of a stack slot with room for at least `words` words, and never less than
/// two. All uses of `slot` in a function share it, so it grows to fit the largest.
fn buffer(builder: &mut FunctionBuilder, slot: &mut Option<StackSlot>, words: usize) -> Value {
    let slot = *slot.get_or_insert_with(|| {
        let align_shift = WORD.ilog2() as u8;
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, 2 * WORD as u32, align_shift);
        builder.create_sized_stack_slot(data)
    });
    let data = &mut builder.func.sized_stack_slots[slot];
    data.size = data.size.max((WORD * words) as u32);
    builder.ins().stack_addr(I64, slot, 0)
}

impl Emitter<'_> {
    /// Emits the [entry](super::MethodEntry) of `method`. It loads the arguments from `buffer`,
    /// calls the body, and stores the results in `buffer`.
    pub fn entry(&mut self, method: SpecialisationId, buffer: Value) {
        let mut arguments = Values::new();
        for (index, &kind) in self.analysis[method].signature.arguments.iter().enumerate() {
            let bits = self.load(buffer, WORD * index);
            arguments.push(self.bitcast(bits, type_of(kind)));
        }
        let returned = self
            .call_natively(method, &arguments)
            .expect("a body is in the batch of its entry");
        self.store(returned.result, buffer, 0);
        if let Some(kind_index) = returned.kind_index {
            self.store(kind_index, buffer, WORD);
        }
        self.builder.ins().return_(&[returned.fuel]);
    }

    /// Emits a node that calls a method or makes an array, and the jumps to its successors. The
    /// result goes to the register `to`.
    pub fn call(&mut self, node: &Node, to: u32, inputs: &[Value]) {
        let native_callee = node
            .callee
            .filter(|&callee| self.analysis[callee].obstacle.is_none());
        let may_collect = native_callee.is_none_or(|callee| self.may_collect(callee));
        let outer_roots = if may_collect && !node.roots.is_empty() {
            Some(self.push_roots(&node.roots))
        } else {
            None
        };
        // A function has room for only one root list, which an inlined callee could overwrite.
        let is_inlined = outer_roots.is_none()
            && native_callee.is_some_and(|callee| self.is_worth_inlining(callee));
        // The receiver is the first input, and is not passed.
        let returned = match native_callee {
            Some(callee) if is_inlined => Some(self.inline(callee, &inputs[1..])),
            Some(callee) => self.call_natively(callee, &inputs[1..]),
            None => None,
        };
        let returned = returned.unwrap_or_else(|| self.hand_over_call(node, inputs));
        if let Some(outer) = outer_roots {
            self.store(outer, self.frame, offset_of!(Frame, roots));
        }
        self.builder.def_var(self.fuel, returned.fuel);

        // A callee that returns no kind at all can only have failed.
        let Some((last, others)) = node.next.split_last() else {
            return self.fail();
        };
        if !is_inlined {
            let has_failed = self.has_failed(returned);
            self.fail_if(has_failed);
        }
        // Each kind of result has its own version of the code after the call.
        for (index, edge) in others.iter().enumerate() {
            self.write(to, edge.kind, returned.result);
            let kind_index = returned
                .kind_index
                .expect("the callee returns several kinds");
            let has_this_kind = self.compare(IntCC::Equal, kind_index, index as i64);
            self.jump_if(has_this_kind, self.block_of(edge.node));
        }
        self.write(to, last.kind, returned.result);
        self.go_to(last.node);
    }

    /// Returns a flag that is set if a call has failed.
    pub fn has_failed(&mut self, returned: Returned) -> Value {
        self.compare(IntCC::SignedLessThan, returned.fuel, 0)
    }

    /// Returns true if garbage may be collected while `callee` runs.
    fn may_collect(&self, callee: SpecialisationId) -> bool {
        let method = &self.program[self.analysis[callee].signature.method];
        method
            .code
            .iter()
            .any(|instruction| instruction.op.may_collect())
    }

    /// Makes the arrays in the registers `roots` the innermost root list, so that the collector
    /// keeps them. Returns the address of the list that was innermost before.
    fn push_roots(&mut self, roots: &[u32]) -> Value {
        let words = FIRST_ROOT_WORD + roots.len();
        let list = buffer(&mut self.builder, &mut self.roots_slot, words);
        let outer = self.load(self.frame, offset_of!(Frame, roots));
        let count = self.int(roots.len() as i64);
        self.store(outer, list, WORD * OUTER_LIST_WORD);
        self.store(count, list, WORD * ROOT_COUNT_WORD);
        for (index, &register) in roots.iter().enumerate() {
            let array = self
                .builder
                .use_var(self.current.registers[register as usize].word);
            let heap_index = self.heap_index(array);
            self.store(heap_index, list, WORD * (FIRST_ROOT_WORD + index));
        }
        self.store(list, self.frame, offset_of!(Frame, roots));
        outer
    }

    fn is_worth_inlining(&self, callee: SpecialisationId) -> bool {
        self.analysis[callee].nodes.len() <= LARGEST_INLINED
            && self.current.inlining_level < DEEPEST_INLINED
            && self.inlined_nodes < MOST_INLINED
    }

    /// Emits the body of `callee` in place. If it fails, it jumps straight to the failure block of
    /// the current node.
    fn inline(&mut self, callee: SpecialisationId, arguments: &[Value]) -> Returned {
        let specialisation = &self.analysis[callee];
        let exits = Exits {
            returned: self.builder.create_block(),
            failed: self.failure_block(),
        };
        let inner = Activation {
            exits: Some(exits),
            inlining_level: self.current.inlining_level + 1,
            ..Activation::new(specialisation, self.current.depth)
        };
        let mut parameter = |ty| self.builder.append_block_param(exits.returned, ty);
        let returned = Returned {
            fuel: parameter(I64),
            result: parameter(inner.result_type()),
            kind_index: Some(parameter(I64)),
        };

        let outer = std::mem::replace(&mut self.current, inner);
        self.inlined_nodes += specialisation.nodes.len();
        self.body(arguments);
        self.current = outer;
        self.builder.switch_to_block(exits.returned);
        returned
    }

    /// Calls the native code of `callee`. Returns `None`, and emits nothing, if the callee is
    /// neither in this batch nor in an earlier one.
    fn call_natively(&mut self, callee: SpecialisationId, arguments: &[Value]) -> Option<Returned> {
        let index_in_batch = self.environment.body_indices.get(&callee);
        let earlier_address = (self.environment.context.earlier)(callee);
        if index_in_batch.is_none() && earlier_address.is_none() {
            return None;
        }
        let signature = self
            .builder
            .import_signature(body_signature(&self.analysis[callee]));
        let fuel = self.builder.use_var(self.fuel);
        let arguments = [&[self.frame, self.current.depth, fuel], arguments].concat();
        let call = if let Some(&index) = index_in_batch {
            let name = UserExternalName::new(0, self.function_ids[index].0);
            let name = self.builder.func.declare_imported_user_function(name);
            let function = self.builder.import_function(ExtFuncData {
                name: ExternalName::user(name),
                signature,
                // Only a recursive call is sure to be within reach of a relative address.
                colocated: Some(callee) == self.body_of,
                patchable: false,
            });
            self.builder.ins().call(function, &arguments)
        } else {
            let address = self.int(earlier_address? as i64);
            self.builder
                .ins()
                .call_indirect(signature, address, &arguments)
        };
        let results = self.builder.inst_results(call);
        Some(Returned {
            fuel: results[0],
            result: results[1],
            kind_index: results.get(2).copied(),
        })
    }

    /// Returns the task of running the whole of the current method.
    pub fn method_task(&self) -> Task {
        let specialisation = self.current.specialisation;
        Task {
            method: specialisation.signature.method,
            class: specialisation.signature.class,
            position: None,
            inputs: specialisation.signature.arguments.clone(),
            results: specialisation.returns[..].into(),
            fails: false,
        }
    }

    /// Returns the task of running the instruction of `node`, without using its result.
    pub fn node_task(&self, node: &Node) -> Task {
        Task {
            position: Some(node.position),
            inputs: node.inputs.clone(),
            results: SmallVec::new(),
            ..self.method_task()
        }
    }

    /// Lets the interpreter run a node that calls a method or makes an array.
    fn hand_over_call(&mut self, node: &Node, inputs: &[Value]) -> Returned {
        let mut task = self.node_task(node);
        // Inference gives a result that is not used the one kind `Null`, whatever it really is.
        let is_unused = matches!(node.next[..], [edge] if edge.kind == Kind::Null);
        if !is_unused {
            task.results = node.next.iter().map(|edge| edge.kind).collect();
        }
        self.hand_over(task, inputs)
    }

    /// Emits a [call of the interpreter](super::HandOver), which does `task` on `inputs`.
    pub fn hand_over(&mut self, task: Task, inputs: &[Value]) -> Returned {
        let buffer = buffer(&mut self.builder, &mut self.task_slot, inputs.len());
        for (index, (&input, kind)) in inputs.iter().zip(&task.inputs).enumerate() {
            let word = match kind {
                Kind::Array(_) => self.heap_index(input),
                _ => input,
            };
            self.store(word, buffer, WORD * index);
        }
        let task = Box::new(task);
        let task_address = self.address(&raw const *task);
        self.environment.tasks.borrow_mut().push(task);

        let fuel = self.builder.use_var(self.fuel);
        let arguments = [self.frame, task_address, buffer, self.current.depth, fuel];
        let function = self.environment.context.hand_over as usize;
        Returned {
            fuel: call_address(&mut self.builder, self.isa, function, &arguments, &[I64])[0],
            result: self.load(buffer, 0),
            kind_index: Some(self.load(buffer, WORD)),
        }
    }
}
