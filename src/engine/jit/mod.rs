//! Native code, through Cranelift. Only this folder and `script::native` know Cranelift.
//!
//! Programs are compiled in batches, because making memory executable takes several system calls.
//! The code of a batch lives as long as any [`Native`] in it.

pub(crate) mod calls;
mod constants;
pub(crate) mod emit;
pub(crate) mod link;
mod loops;
mod native;
mod norm;
#[cfg(feature = "other-machines")]
pub mod other_machines;
mod pack_buffers;
pub(crate) mod pages;
pub(crate) mod target;
mod vector;

use std::borrow::Cow;

use cranelift_codegen::ir::{Function, Signature, UserFuncName};
use cranelift_codegen::isa::{OwnedTargetIsa, TargetIsa};
use cranelift_frontend::FunctionBuilderContext;
use emit::Environment;
use link::{FuncId, Image, Relocation, Unlinked};
use native::Data;
pub(crate) use native::{Native, NativeStages};

use super::interp::Bytecode;
use crate::ir::{Program, Stage};

/// The most operations that a compiled function may have. Beyond about this many, the time to
/// compile grows faster than the size.
const LARGEST_FUNCTION: usize = 100_000;

/// Returns the reason, if native code cannot be made on this machine.
pub(crate) fn unavailable() -> Option<&'static str> {
    target::host().err()
}

/// Writes one function of a group. It gets the machine, the identifiers of the whole group, the
/// index of the function in it, the function to fill, and scratch space.
pub(crate) type Emit<'a> =
    dyn Fn(&dyn TargetIsa, &[FuncId], usize, &mut Function, &mut FunctionBuilderContext) + 'a;

/// Programs that are compiled, but cannot run yet.
pub(crate) struct Batch {
    pub isa: &'static dyn TargetIsa,
    pub image: Image,
    context: cranelift_codegen::Context,
    builder_context: FunctionBuilderContext,
    programs: Vec<(FuncId, Data)>,
    /// The instructions of all functions so far, if they were asked for.
    pub listing: Option<String>,
    /// The most stack that one of its functions takes.
    pub largest_frame: usize,
}

impl Batch {
    pub fn new() -> Result<Self, String> {
        Ok(Self::for_machine(target::host()?))
    }

    pub fn for_machine(isa: &'static OwnedTargetIsa) -> Self {
        Self {
            isa: &**isa,
            image: Image::default(),
            context: cranelift_codegen::Context::new(),
            builder_context: FunctionBuilderContext::new(),
            programs: Vec::new(),
            listing: None,
            largest_frame: 0,
        }
    }

    /// Returns the machine code of `program`, as text.
    #[cfg(feature = "cli")]
    pub fn listing(program: &Program) -> Result<String, String> {
        let mut batch = Self {
            listing: Some(String::new()),
            ..Self::new()?
        };
        batch.add(program)?;
        Ok(batch.listing.unwrap_or_default())
    }

    /// Compiles `program` as the next of the batch, or says why it stays with the interpreter.
    pub fn add(&mut self, program: &Program) -> Result<(), String> {
        if program.first_dynamic_site().is_some() {
            return Err("it handles values that are not numeric".into());
        }
        // The offset of a slot has 31 bits.
        if program
            .functions
            .iter()
            .any(|function| function.size() > LARGEST_FUNCTION)
            || program.slot_count() >= 1 << 28
        {
            return Err("it is too large to compile".into());
        }
        let functions: Vec<_> = program
            .functions
            .iter()
            .map(|function| {
                function
                    .packed(&program.sites)
                    .map_or(Cow::Borrowed(function), Cow::Owned)
            })
            .collect();
        let (constants, indices) = constants::table(&functions);
        let bytecode = (!program.sites.is_empty()).then(|| Box::new(Bytecode::new(program)));
        let data = Data {
            constants,
            bytecode,
            slot_count: program.slot_count(),
            stores: program.stores(),
        };
        let signatures: Vec<_> = (0..program.functions.len())
            .map(|index| calls::signature(self.isa, program, index))
            .collect();
        let ids = self.define(
            &signatures,
            program.largest_frame,
            &|isa, ids, index, out, scratch| {
                let environment = Environment {
                    program,
                    functions: &functions,
                    data: &data,
                    indices: &indices,
                    ids,
                    signatures: &signatures,
                };
                emit::function(isa, &environment, index, out, scratch);
            },
        )?;
        self.programs.push((ids[0], data));
        Ok(())
    }

    /// Compiles the loops of a plan for columns.
    pub fn stages(stages: &[Stage]) -> Result<NativeStages, String> {
        let mut batch = Self::new()?;
        let signatures = [vector::clif::signature(batch.isa)];
        let mut ids = Vec::new();
        for stage in stages {
            ids.push(match vector::avx::stage(batch.isa, stage) {
                Some(bytes) => batch.image.add(Unlinked {
                    bytes,
                    alignment: 64,
                    relocations: Vec::new(),
                }),
                // A stage is short, and so is its frame.
                None => batch.define(&signatures, usize::MAX, &|isa, _, _, out, scratch| {
                    vector::clif::stage(isa, stage, out, scratch);
                })?[0],
            });
        }
        Ok(NativeStages::new(batch.image.link()?, &ids))
    }

    /// Compiles functions that may call each other, and adds all of them to the image or none.
    pub fn define(
        &mut self,
        signatures: &[Signature],
        largest_frame: usize,
        emit: &Emit,
    ) -> Result<Vec<FuncId>, String> {
        let ids = self.image.next_ids(signatures.len());
        let mut functions = Vec::new();
        for (index, signature) in signatures.iter().enumerate() {
            let (function, frame) = self.compile(&ids, index, signature, emit)?;
            if frame > largest_frame {
                return Err("it needs more of the stack than `Limits::stack_bytes` allows".into());
            }
            self.largest_frame = self.largest_frame.max(frame);
            functions.push(function);
        }
        Ok(functions
            .into_iter()
            .map(|function| self.image.add(function))
            .collect())
    }

    /// Compiles the function at `index` among `ids`. Returns it with the size of its frame.
    fn compile(
        &mut self,
        ids: &[FuncId],
        index: usize,
        signature: &Signature,
        emit: &Emit,
    ) -> Result<(Unlinked, usize), String> {
        let id = ids[index];
        self.context.clear();
        self.context.set_disasm(self.listing.is_some());
        self.context.func.name = UserFuncName::user(0, id.0);
        self.context.func.signature = signature.clone();
        #[cfg(feature = "other-machines")]
        if crate::math::forgoes_extensions() {
            other_machines::compile_for_aarch64(self.isa, self.context.func.clone(), |isa, out| {
                emit(isa, ids, index, out, &mut self.builder_context)
            });
        }
        emit(
            self.isa,
            ids,
            index,
            &mut self.context.func,
            &mut self.builder_context,
        );
        self.context
            .compile(self.isa, &mut Default::default())
            .map_err(|error| format!("Cranelift refused it: {:?}", error.inner))?;
        let code = self
            .context
            .compiled_code()
            .ok_or("Cranelift made no code")?;
        if let (Some(listing), Some(text)) = (&mut self.listing, &code.vcode) {
            listing.push_str(text);
        }
        let translate = |relocation| Relocation::new(relocation, &self.context.func, id);
        let function = Unlinked {
            bytes: code.code_buffer().to_vec(),
            alignment: code
                .buffer
                .alignment
                .max(self.isa.function_alignment().preferred) as usize,
            relocations: code
                .buffer
                .relocs()
                .iter()
                .map(translate)
                .collect::<Result<_, _>>()?,
        };
        let frame = code
            .buffer
            .frame_layout()
            .map_or(0, |layout| layout.frame_to_fp_offset);
        Ok((function, frame as usize))
    }

    /// Makes the code executable, and returns the programs in the order in which they were added.
    pub fn finish(self) -> Result<Vec<Native>, String> {
        if self.programs.is_empty() {
            return Ok(Vec::new());
        }
        let code = self.image.link()?;
        Ok(self
            .programs
            .into_iter()
            .map(|(id, data)| Native::new(&code, id, data))
            .collect())
    }
}
