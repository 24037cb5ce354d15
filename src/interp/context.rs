//! What a running program works on besides its code, in every engine.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};

use super::machine::Resume;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::Fault;
use crate::options::{Limits, Options};
use crate::value::Value;

/// How much of the host's stack native recursion may use before the interpreter takes over.
const NATIVE_STACK: usize = 128 << 10;

/// A borrow of the slots, which may be read-only if the program stores nothing.
pub(crate) struct Slots<'a> {
    pointer: *mut f64,
    length: usize,
    writable: bool,
    borrow: PhantomData<&'a mut [f64]>,
}

impl<'a> Slots<'a> {
    #[inline]
    pub fn writable(slots: &'a mut [f64]) -> Self {
        Self { pointer: slots.as_mut_ptr(), length: slots.len(), writable: true, borrow: PhantomData }
    }

    #[inline]
    pub fn read_only(slots: &'a [f64]) -> Self {
        Self { pointer: slots.as_ptr().cast_mut(), length: slots.len(), writable: false, borrow: PhantomData }
    }

    /// The pointer to give to code that uses `count` slots.
    #[inline]
    pub fn pointer_for(self, count: usize, stores: bool) -> *mut f64 {
        assert!(
            count <= self.length && (self.writable || !stores),
            "a program is run only on the slots that it was made for"
        );
        self.pointer
    }
}

/// State that outlives a run: the errors that variables hold, and the interpreter's stacks, to be used again.
#[derive(Clone, Default)]
pub(crate) struct Workspace {
    pub errors: BTreeMap<u32, Error>,
    pub(super) scalars: Vec<f64>,
    pub(super) values: Vec<Value>,
    pub(super) callers: Vec<Resume>,
    /// How many lazy host functions are running.
    pub(super) lazy_depth: usize,
}

/// The state of one request. Native code reads and writes the fields up to `interrupt`.
#[repr(C)]
pub(crate) struct Context<'a> {
    pub fault: Fault,
    pub depth_left: usize,
    pub steps_left: u64,
    /// Native code makes no call of its own with its stack pointer below this.
    pub stack_floor: usize,
    pub interrupt: &'a AtomicBool,
    pub(super) limits: &'a Limits,
    pub(super) cells: &'a mut [Value],
    /// Made on first use, which most runs of native code never get to.
    pub(super) workspace: &'a mut Option<Box<Workspace>>,
}

impl Workspace {
    /// Makes room for a run of `program`, short of recursion.
    pub fn reserve_for(&mut self, program: &super::Bytecode) {
        self.scalars.reserve(program.functions.iter().map(|function| function.scalars).sum());
        self.values.reserve(program.functions.iter().map(|function| function.values).sum());
        self.callers.reserve(program.functions.len());
    }
}

impl<'a> Context<'a> {
    #[inline]
    pub fn new(options: &'a Options, cells: &'a mut [Value], workspace: &'a mut Option<Box<Workspace>>) -> Self {
        let here = 0_u8;
        Self {
            fault: Fault::default(),
            depth_left: options.limits.call_depth,
            steps_left: options.limits.steps.unwrap_or(u64::MAX),
            stack_floor: (&raw const here).addr().saturating_sub(NATIVE_STACK),
            interrupt: options.interrupt.flag(),
            limits: &options.limits,
            cells,
            workspace,
        }
    }

    /// Whether the request ran out of steps or was interrupted, so that its errors say nothing about the formulas.
    #[inline]
    pub fn was_cut_short(&self) -> bool {
        self.steps_left == 0
    }

    /// Accounts for a call of a user function.
    pub(super) fn enter(&mut self) -> Result<()> {
        let is_interrupted = self.interrupt.load(Ordering::Relaxed);
        if is_interrupted || self.steps_left == 0 {
            self.steps_left = 0;
            return Err(self.limits.why_stopped(is_interrupted));
        }
        if self.depth_left == 0 {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("this passes the call depth limit of {}", self.limits.call_depth),
            )
            .with_hint("a function that calls itself needs a case in which it does not"));
        }
        self.steps_left -= 1;
        self.depth_left -= 1;
        Ok(())
    }
}
