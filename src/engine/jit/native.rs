//! Compiled programs and loops, and the one place that calls into them.
#![allow(unsafe_code)]

use super::link::{FuncId, Linked};
use super::pages::Placed;
use crate::engine::interp::{Bytecode, Context, Slots};
use crate::ir::{Budget, Site, Uniform};

/// The data that the code of a program points to, and its demands on the slots.
pub(crate) struct Data {
    pub constants: Box<[f64]>,
    /// The bytecode for the calls that native code leaves to the interpreter. A program with no
    /// calls needs none.
    pub bytecode: Option<Box<Bytecode>>,
    pub slot_count: usize,
    pub stores: bool,
}

/// The entry of a program. It takes the slots, and a context that a program with no calls does not
/// look at.
pub(crate) type Entry = unsafe extern "C" fn(*mut f64, *mut ()) -> f64;

/// Calls the method of a script for native code.
///
/// # Safety
/// `numbers` must point to one number for each operand of the site.
pub(super) unsafe extern "C" fn call_script(
    site: &Site,
    budget: &mut Budget,
    numbers: *const f64,
) -> f64 {
    let crate::ir::Callee::Script(script) = &site.callee else {
        return f64::NAN;
    };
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
    _memory: Placed,
}

impl Native {
    /// Takes the function `id` of `code` as the entry of the program that has `data`.
    pub(super) fn new(code: &Linked, id: FuncId, data: Data) -> Self {
        // SAFETY: an entry function is compiled with this signature, in the platform's C
        // convention.
        let entry = unsafe { std::mem::transmute::<usize, Entry>(code.address(id)) };
        Self {
            entry,
            data,
            _memory: code.memory.clone(),
        }
    }

    /// Returns the entry, if the program makes no calls. It may be called for as long as `self`
    /// lives.
    #[inline]
    pub fn plain_entry(&self) -> Option<Entry> {
        self.data.bytecode.is_none().then_some(self.entry)
    }

    /// Returns how many slots the program needs.
    pub fn slot_count(&self) -> usize {
        self.data.slot_count
    }

    /// Runs a program that makes no calls.
    #[inline]
    pub fn run_plain(&self, slots: Slots) -> f64 {
        assert!(self.data.bytecode.is_none());
        // SAFETY: the code touches only the slots that `pointer_for` checks, and its data, which
        // `self` keeps alive.
        unsafe {
            (self.entry)(
                slots.pointer_for(self.data.slot_count, self.data.stores),
                std::ptr::null_mut(),
            )
        }
    }

    #[inline]
    pub fn run(&self, slots: Slots, context: &mut Context) -> f64 {
        // SAFETY: as in `run_plain`, and the context is exclusively ours for the call.
        unsafe {
            (self.entry)(
                slots.pointer_for(self.data.slot_count, self.data.stores),
                std::ptr::from_mut(context).cast(),
            )
        }
    }
}

type StageEntry = unsafe extern "C" fn(*const *mut f64, *const Uniform, usize);

/// The compiled loops of a plan for columns.
pub(crate) struct NativeStages {
    entries: Vec<StageEntry>,
    _memory: Placed,
}

impl NativeStages {
    /// Takes the functions `ids` of `code` as the stages.
    pub(super) fn new(code: Linked, ids: &[FuncId]) -> Self {
        let entry = |&id: &FuncId| {
            // SAFETY: a stage is compiled with this signature, in the platform's C convention.
            unsafe { std::mem::transmute::<usize, StageEntry>(code.address(id)) }
        };
        Self {
            entries: ids.iter().map(entry).collect(),
            _memory: code.memory,
        }
    }

    /// Runs one stage on `rows` rows.
    ///
    /// # Safety
    /// There must be a value for each uniform of the stage, and an address for each of its streams.
    /// Those must be valid for `rows` rounded up to a [`ROW_GROUP`](crate::ir::ROW_GROUP), and for
    /// writing if the stage writes them. `rows` must not be 0.
    #[inline]
    pub unsafe fn run(
        &self,
        stage: usize,
        streams: &[*mut f64],
        uniforms: &[Uniform],
        rows: usize,
    ) {
        // SAFETY: as the caller promises; the code lives as long as `self`.
        unsafe { self.entries[stage](streams.as_ptr(), uniforms.as_ptr(), rows * size_of::<f64>()) }
    }
}
