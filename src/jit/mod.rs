//! Native code, through Cranelift. Nothing outside this folder knows Cranelift.
//!
//! Programs are compiled in batches, because memory is made executable and freed by the page. The code of a batch is
//! freed with the last [`Native`] in it.

mod calls;
mod constants;
mod emit;
#[cfg(test)]
mod machines;
mod memory;
pub(crate) mod methods;
mod pairs;
mod target;
mod vector;
mod wide;
mod x86;

use std::sync::Arc;

use cranelift_codegen::ir::{Function, Signature, UserFuncName};
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_module::{FuncId, Module, ModuleReloc};
use emit::Environment;
use memory::{CodeMemory, Data};
pub(crate) use memory::{Native, NativeStages};

use crate::interp::Bytecode;
use crate::ir::{Program, Stage};

/// Compiling takes longer than in proportion beyond about so many operations in one function.
const LARGEST_FUNCTION: usize = 100_000;

/// A function with a larger frame is left to the interpreter, whose registers are on the heap.
const LARGEST_FRAME: u32 = 256 << 10;

/// Why native code cannot be made on this machine, if so.
pub(crate) fn unavailable() -> Option<&'static str> {
    target::host().err()
}

/// Writes the function with an index, given the identifiers of all that are compiled with it.
type Emit<'a> = dyn Fn(&dyn TargetIsa, &[FuncId], usize, &mut Function, &mut FunctionBuilderContext) + 'a;

/// Programs that are compiled, but cannot run yet.
pub(crate) struct Batch {
    memory: CodeMemory,
    context: cranelift_codegen::Context,
    builder_context: FunctionBuilderContext,
    programs: Vec<(FuncId, Data)>,
    /// The instructions of all functions so far, if they were asked for.
    listing: Option<String>,
    largest_frame: u32,
}

impl Batch {
    pub fn new() -> Result<Self, String> {
        Ok(Self::for_machine(target::host()?))
    }

    fn for_machine(isa: &OwnedTargetIsa) -> Self {
        let memory = CodeMemory::new(isa.clone());
        let (context, builder_context) = (memory.module().make_context(), FunctionBuilderContext::new());
        Self { memory, context, builder_context, programs: Vec::new(), listing: None, largest_frame: 0 }
    }

    /// The machine code of `program`, as text.
    #[cfg(any(test, feature = "cli"))]
    pub fn listing(program: &Program) -> Result<String, String> {
        let mut batch = Self { listing: Some(String::new()), ..Self::new()? };
        batch.add(program)?;
        Ok(batch.listing.unwrap_or_default())
    }

    /// Compiles `program` as the next of the batch, or says why it stays with the interpreter.
    pub fn add(&mut self, program: &Program) -> Result<(), String> {
        if program.first_dynamic_site().is_some() {
            return Err("it handles values that are not numeric".into());
        }
        // The offset of a slot has 31 bits.
        if program.functions.iter().any(|function| function.size() > LARGEST_FUNCTION)
            || program.slot_count() >= 1 << 28
        {
            return Err("it is too large to compile".into());
        }
        let (constants, indices) = constants::table(program);
        let bytecode = (!program.sites.is_empty()).then(|| Box::new(Bytecode::new(program)));
        let data = Data { constants, bytecode, slot_count: program.slot_count(), stores: program.stores() };
        let isa = self.memory.module().isa();
        let signatures: Vec<_> =
            (0..program.functions.len()).map(|index| calls::signature(isa, program, index)).collect();
        let ids = self.define(&signatures, &|isa, ids, index, out, scratch| {
            let environment = Environment { program, data: &data, indices: &indices, ids, signatures: &signatures };
            emit::function(isa, &environment, index, out, scratch);
        })?;
        self.programs.push((ids[0], data));
        Ok(())
    }

    /// The loops of a plan for columns, in memory of their own.
    pub fn stages(stages: &[Stage]) -> Result<NativeStages, String> {
        let mut batch = Self::new()?;
        let signature = vector::signature(batch.memory.module().isa());
        let define = |stage| match wide::stage(batch.memory.module().isa(), stage) {
            Some(code) => {
                let id = batch.declare(&signature)?;
                batch.memory.define(id, 64, &code, &[]).map(|()| id)
            }
            None => batch
                .define(std::slice::from_ref(&signature), &|isa, _, _, out, scratch| {
                    vector::stage(isa, stage, out, scratch)
                })
                .map(|ids| ids[0]),
        };
        let ids = stages.iter().map(define).collect::<Result<Vec<_>, _>>()?;
        batch.memory.seal()?;
        Ok(NativeStages::new(batch.memory, &ids))
    }

    fn declare(&mut self, signature: &Signature) -> Result<FuncId, String> {
        self.memory.module_mut().declare_anonymous_function(signature).map_err(|error| error.to_string())
    }

    fn define(&mut self, signatures: &[Signature], emit: &Emit) -> Result<Vec<FuncId>, String> {
        let ids = signatures.iter().map(|signature| self.declare(signature)).collect::<Result<Vec<_>, _>>()?;
        // Nothing is defined until all has compiled: a function that calls an undefined one cannot be linked.
        let compiled = (0..ids.len())
            .map(|index| self.compile(&ids, index, &signatures[index], emit))
            .collect::<Result<Vec<_>, _>>()?;
        for (&id, (alignment, code, relocations)) in ids.iter().zip(compiled) {
            self.memory.define(id, alignment, &code, &relocations)?;
        }
        Ok(ids)
    }

    fn compile(
        &mut self,
        ids: &[FuncId],
        index: usize,
        signature: &Signature,
        emit: &Emit,
    ) -> Result<(u64, Vec<u8>, Vec<ModuleReloc>), String> {
        let (isa, id) = (self.memory.module().isa(), ids[index]);
        self.context.clear();
        self.context.set_disasm(self.listing.is_some());
        self.context.func.name = UserFuncName::user(0, id.as_u32());
        self.context.func.signature = signature.clone();
        #[cfg(test)]
        machines::compile_for_aarch64(self.context.func.clone(), |isa, out| {
            emit(isa, ids, index, out, &mut self.builder_context)
        });
        emit(isa, ids, index, &mut self.context.func, &mut self.builder_context);
        self.context
            .compile(isa, &mut Default::default())
            .map_err(|error| format!("Cranelift refused it: {:?}", error.inner))?;
        let code = self.context.compiled_code().ok_or("Cranelift made no code")?;
        let frame = code.buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset);
        self.largest_frame = self.largest_frame.max(frame);
        if frame > LARGEST_FRAME {
            return Err("it needs too much of the stack".into());
        }
        if let (Some(listing), Some(text)) = (&mut self.listing, &code.vcode) {
            listing.push_str(text);
        }
        let relocations = code
            .buffer
            .relocs()
            .iter()
            .map(|relocation| ModuleReloc::from_mach_reloc(relocation, &self.context.func, id));
        Ok((code.buffer.alignment.into(), code.code_buffer().to_vec(), relocations.collect()))
    }

    /// Makes the code executable, and returns the programs in the order in which they were added.
    pub fn finish(mut self) -> Result<Vec<Native>, String> {
        self.memory.seal()?;
        let memory = Arc::new(self.memory);
        Ok(self.programs.into_iter().map(|(id, data)| Native::new(&memory, id, data)).collect())
    }
}
