//! The owner of executable memory, and the one place that calls into it.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::sync::Arc;

use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleReloc};

use crate::interp::{Bytecode, Context, Slots};
use crate::ir::{Budget, Site, Unary, Uniform};

/// A module that frees its code when it is dropped, which a bare `JITModule` does not.
pub(super) struct CodeMemory {
    module: ManuallyDrop<JITModule>,
    /// Set when code could not be placed. What is placed may call it, so none of it may be linked.
    broken: bool,
}

// SAFETY: a `JITModule` is not `Sync` because looking up a symbol fills a cache. That happens only in `seal`, which has
// it exclusively. Once shared, it is only asked for the addresses of finished functions.
unsafe impl Sync for CodeMemory {}

impl CodeMemory {
    pub fn new(isa: OwnedTargetIsa) -> Self {
        extern "C" fn floor(x: f64) -> f64 {
            Unary::Floor.apply(x)
        }
        extern "C" fn ceil(x: f64) -> f64 {
            Unary::Ceil.apply(x)
        }
        extern "C" fn trunc(x: f64) -> f64 {
            Unary::Trunc.apply(x)
        }
        let mut builder = JITBuilder::with_isa(isa, cranelift_module::default_libcall_names());
        // Without SSE4.1 Cranelift calls these by name, and it panics on a name that it cannot find.
        builder.symbols([("floor", floor as *const u8), ("ceil", ceil as *const u8), ("trunc", trunc as *const u8)]);
        Self { module: ManuallyDrop::new(JITModule::new(builder)), broken: false }
    }

    pub fn module(&self) -> &JITModule {
        &self.module
    }

    pub fn isa(&self) -> &dyn cranelift_codegen::isa::TargetIsa {
        self.module.isa()
    }

    /// The memory is sealed.
    pub fn address(&self, id: FuncId) -> usize {
        self.module.get_finalized_function(id).expose_provenance()
    }

    pub fn module_mut(&mut self) -> &mut JITModule {
        &mut self.module
    }

    pub fn define(
        &mut self,
        id: FuncId,
        alignment: u64,
        code: &[u8],
        relocations: &[ModuleReloc],
    ) -> Result<(), String> {
        let outcome = self.module.define_function_bytes(id, alignment, code, relocations);
        self.broken |= outcome.is_err();
        outcome.map_err(|error| format!("there is no memory for its code: {error}"))
    }

    pub fn seal(&mut self) -> Result<(), String> {
        if self.broken {
            return Err("there is no memory for its code".into());
        }
        self.module.finalize_definitions().map_err(|error| format!("executable memory was refused: {error}"))
    }
}

impl Drop for CodeMemory {
    fn drop(&mut self) {
        // SAFETY: code runs only through a `Native` or `NativeStages`, and each holds this memory, so none runs or can run again.
        unsafe { ManuallyDrop::take(&mut self.module).free_memory() }
    }
}

/// What the code of a program has the addresses of, and what it asks of the slots.
pub(super) struct Data {
    pub constants: Box<[f64]>,
    /// For the calls that native code leaves to the interpreter. A program with no calls needs none.
    pub bytecode: Option<Box<Bytecode>>,
    pub slot_count: usize,
    pub stores: bool,
}

/// The entry of a program. It takes the slots, and a context that a program with no calls does not look at.
pub(crate) type Entry = unsafe extern "C" fn(*mut f64, *mut ()) -> f64;

/// Calls the method of a script for native code.
///
/// # Safety
/// `numbers` has one for each operand of the site.
pub(super) unsafe extern "C" fn call_script(site: &Site, budget: &mut Budget, numbers: *const f64) -> f64 {
    let crate::ir::Callee::Script(script) = &site.callee else { return f64::NAN };
    // SAFETY: as the caller promises.
    let numbers = unsafe { std::slice::from_raw_parts(numbers, site.operands.len()) };
    crate::host::call_script(site, &**script, budget, numbers)
        .map_err(|error| budget.fault.raise(error))
        .unwrap_or(f64::NAN)
}

/// A compiled program.
pub(crate) struct Native {
    entry: Entry,
    data: Data,
    _memory: Arc<CodeMemory>,
}

impl Native {
    /// `id` is the entry function of a program in `memory`, which is sealed.
    pub(super) fn new(memory: &Arc<CodeMemory>, id: FuncId, data: Data) -> Self {
        // SAFETY: an entry function is compiled with this signature, in the platform's C convention.
        let entry = unsafe { std::mem::transmute::<*const u8, Entry>(memory.module.get_finalized_function(id)) };
        Self { entry, data, _memory: Arc::clone(memory) }
    }

    /// The entry, if the program makes no calls. It may be called for as long as `self` lives.
    #[inline]
    pub fn plain_entry(&self) -> Option<Entry> {
        self.data.bytecode.is_none().then_some(self.entry)
    }

    /// Runs a program that makes no calls.
    #[inline]
    pub fn run_plain(&self, slots: Slots) -> f64 {
        assert!(self.data.bytecode.is_none());
        // SAFETY: the code touches only the slots that `pointer_for` checks, and its data, which `self` keeps alive.
        unsafe { (self.entry)(slots.pointer_for(self.data.slot_count, self.data.stores), std::ptr::null_mut()) }
    }

    #[inline]
    pub fn run(&self, slots: Slots, context: &mut Context) -> f64 {
        // SAFETY: as in `run_plain`, and the context is exclusively ours for the call.
        unsafe {
            (self.entry)(slots.pointer_for(self.data.slot_count, self.data.stores), std::ptr::from_mut(context).cast())
        }
    }
}

type StageEntry = unsafe extern "C" fn(*const *mut f64, *const Uniform, usize);

/// The compiled loops of a plan for columns.
pub(crate) struct NativeStages {
    entries: Vec<StageEntry>,
    _memory: Box<CodeMemory>,
}

impl NativeStages {
    /// `ids` are stages in `memory`, which is sealed.
    pub(super) fn new(memory: CodeMemory, ids: &[FuncId]) -> Self {
        let entry = |&id: &FuncId| {
            // SAFETY: a stage is compiled with this signature, in the platform's C convention.
            unsafe { std::mem::transmute::<*const u8, StageEntry>(memory.module.get_finalized_function(id)) }
        };
        Self { entries: ids.iter().map(entry).collect(), _memory: Box::new(memory) }
    }

    /// # Safety
    /// There is an address for each stream of the stage, valid for `rows` numbers and for writing if the stage writes it,
    /// and a value for each of its uniforms. `rows` is a multiple of [`ROW_GROUP`](crate::ir::ROW_GROUP), and not 0.
    #[inline]
    pub unsafe fn run(&self, stage: usize, streams: &[*mut f64], uniforms: &[Uniform], rows: usize) {
        // SAFETY: as the caller promises; the code lives as long as `self`.
        unsafe { self.entries[stage](streams.as_ptr(), uniforms.as_ptr(), rows * size_of::<f64>()) }
    }
}
