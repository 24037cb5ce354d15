//! Runs the passes of a plan on one block of rows.
#![allow(unsafe_code)]

use std::ops::Range;

use super::plan::{Call, Pass, Plan};
use super::portable::{self, Rows, Streams};
use crate::engine::tier::NativeStages;
use crate::ir::{Lane, ROW_GROUP, Stream, Uniform};
use crate::math::Kernel;

/// The numbers in a cache line, which are also the lanes of the widest kernel.
pub(super) const LINE: usize = 8;

/// The streams of a plan for one block. Each has a buffer of its own, and may for a while be
/// pointed at other memory instead.
pub(crate) struct Bench {
    /// The buffers, which are reached only through `start`. There is one for each stream, and then
    /// two for the uniform operands of routines.
    _memory: Vec<f64>,
    start: *mut f64,
    /// The length of a buffer, which is a multiple of [`ROW_GROUP`].
    capacity: usize,
    addresses: Vec<*mut f64>,
    /// The values of a stage that is interpreted.
    locals: Vec<Rows>,
}

// SAFETY: the pointers lead into the bench's own memory, or are followed only by `run`, whose
// caller vouches for them.
unsafe impl Send for Bench {}

/// A range of rows in each stream of a block.
///
/// Each address is valid for `rows.end` numbers while this exists, and for writing unless it is an
/// input's. No pass writes a stream while it holds another that overlaps it.
pub(crate) struct Window<'a> {
    addresses: &'a [*mut f64],
    rows: Range<usize>,
}

impl Window<'_> {
    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    pub fn address(&self, stream: Stream) -> *mut f64 {
        self.addresses[stream.0 as usize]
    }

    /// Returns the rows of an operand of a call, and those of one of its results.
    pub fn read_and_write(&mut self, operand: Stream, result: Stream) -> (&[f64], &mut [f64]) {
        assert_ne!(operand, result);
        let [from, to] = [operand, result].map(|stream| self.address(stream));
        // SAFETY: by the invariant of the type.
        unsafe {
            (
                std::slice::from_raw_parts(from.add(self.rows.start), self.rows.len()),
                std::slice::from_raw_parts_mut(to.add(self.rows.start), self.rows.len()),
            )
        }
    }
}

impl Streams for Window<'_> {
    fn read(&self, stream: Stream) -> &[f64] {
        // SAFETY: by the invariant of the type.
        unsafe {
            std::slice::from_raw_parts(self.address(stream).add(self.rows.start), self.rows.len())
        }
    }

    fn write(&mut self, stream: Stream) -> &mut [f64] {
        // SAFETY: by the invariant of the type; a plan writes no input.
        unsafe {
            std::slice::from_raw_parts_mut(
                self.address(stream).add(self.rows.start),
                self.rows.len(),
            )
        }
    }
}

impl Bench {
    /// Makes the buffers for blocks of up to `rows` rows.
    pub fn new(plan: &Plan, rows: usize) -> Self {
        let capacity = rows.next_multiple_of(ROW_GROUP);
        let mut memory = vec![0.0; (plan.stream_count + 2) * capacity + LINE];
        let skipped = memory
            .as_ptr()
            .align_offset(LINE * size_of::<f64>())
            .min(LINE);
        let start = memory.as_mut_ptr().wrapping_add(skipped);
        let buffer = |stream: usize| start.wrapping_add(stream * capacity);
        Self {
            _memory: memory,
            start,
            capacity,
            addresses: (0..plan.stream_count).map(buffer).collect(),
            locals: Vec::new(),
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Points a stream at its own buffer, and returns that.
    #[inline]
    pub fn own(&mut self, stream: Stream) -> &mut [f64] {
        let buffer = self.start.wrapping_add(stream.0 as usize * self.capacity);
        self.addresses[stream.0 as usize] = buffer;
        // SAFETY: the stream exists, so its buffer lies in the memory, which `self` borrows.
        unsafe { std::slice::from_raw_parts_mut(buffer, self.capacity) }
    }

    /// Returns the buffers of some streams, end to end.
    pub fn buffers(&self, streams: Range<usize>) -> &[f64] {
        assert!(streams.start <= streams.end && streams.end <= self.addresses.len());
        let start = self.start.wrapping_add(streams.start * self.capacity);
        // SAFETY: the streams exist, so their buffers lie in the memory, which `self` borrows.
        unsafe { std::slice::from_raw_parts(start, streams.len() * self.capacity) }
    }

    /// Returns the number in one row of a stream.
    ///
    /// # Safety
    /// The address of the stream must be valid for that row.
    #[inline]
    pub unsafe fn get(&self, stream: Stream, row: usize) -> f64 {
        // SAFETY: as the caller promises.
        unsafe { *self.addresses[stream.0 as usize].add(row) }
    }

    /// Points a stream at other memory.
    #[inline]
    pub fn point(&mut self, stream: Stream, address: *mut f64) {
        self.addresses[stream.0 as usize] = address;
    }

    /// Runs all passes of `plan` on a block of `rows` rows, and hands its calls to `call`.
    ///
    /// # Safety
    /// The bench, `native` and `uniforms` must have been made for `plan`, and `rows` must not be 0.
    /// The address of each stream must be valid for `rows` rounded up to a [`ROW_GROUP`], and for
    /// writing unless it is an input. An output may overlap only an input that nothing but its own
    /// last operation reads, and only if both start at the same address.
    #[inline]
    pub unsafe fn run<E>(
        &mut self,
        plan: &Plan,
        native: Option<&NativeStages>,
        uniforms: &[Uniform],
        rows: usize,
        mut call: impl FnMut(&Call, &mut Window) -> Result<(), E>,
    ) -> Result<(), E> {
        for pass in &plan.passes {
            match *pass {
                Pass::Fused(index) if let Some(native) = native => {
                    // SAFETY: the stage is the one that was compiled, and the streams and uniforms
                    // are those of its plan.
                    unsafe { native.run(index, &self.addresses, uniforms, rows) }
                }
                Pass::Fused(index) => self.interpret(plan, index, uniforms, rows),
                Pass::Routine1(routine, a, out) => {
                    let on_row = |a, _| (routine.run)(a);
                    self.apply(routine.kernel, on_row, [a, a], out, uniforms, rows);
                }
                Pass::Routine2(routine, a, b, out) => {
                    let on_row = |a, b| (routine.run)(a, b);
                    self.apply(routine.kernel, on_row, [a, b], out, uniforms, rows);
                }
                Pass::Call(ref own) => call(own, &mut self.window(0..rows))?,
            }
        }
        Ok(())
    }

    fn window(&self, rows: Range<usize>) -> Window<'_> {
        Window {
            addresses: &self.addresses,
            rows,
        }
    }

    /// Runs a stage without native code.
    fn interpret(&mut self, plan: &Plan, index: usize, uniforms: &[Uniform], rows: usize) {
        let stage = &plan.stages[index];
        if self.locals.len() < stage.ops.len() {
            self.locals.resize(stage.ops.len(), [0.0; portable::ROWS]);
        }
        for start in (0..rows).step_by(portable::ROWS) {
            let mut part = Window {
                addresses: &self.addresses,
                rows: start..rows.min(start + portable::ROWS),
            };
            portable::run(
                stage,
                part.rows.len(),
                &mut part,
                uniforms,
                &mut self.locals,
            );
        }
    }

    /// Applies a routine to each row: as its kernel if it has one, and else by calling `on_row`.
    #[inline]
    fn apply(
        &mut self,
        kernel: Option<Kernel>,
        on_row: impl Fn(f64, f64) -> f64,
        operands: [Lane; 2],
        out: Stream,
        uniforms: &[Uniform],
        rows: usize,
    ) {
        // A kernel takes a few spare rows faster than it takes a remainder.
        let rows = kernel.map_or(rows, |_| rows.next_multiple_of(LINE));
        let reader = self.window(0..rows);
        let [a, b] = [0, 1].map(|position| match operands[position] {
            Lane::Stream(stream) => reader.read(stream),
            Lane::Uniform(index) => {
                let offset = (self.addresses.len() + position) * self.capacity;
                // SAFETY: this buffer lies in the memory, and no stream points to it.
                let buffer = unsafe {
                    std::slice::from_raw_parts_mut(self.start.add(offset), self.capacity)
                };
                buffer[..rows].fill(uniforms[index as usize].0[0]);
                &buffer[..rows]
            }
            Lane::Local(_) => unreachable!("only a stage has local values"),
        });
        let mut writer = self.window(0..rows);
        let out = writer.write(out);
        if let Some(kernel) = kernel {
            return kernel.on_columns(a, b, out);
        }
        for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
            *out = on_row(a, b);
        }
    }
}
