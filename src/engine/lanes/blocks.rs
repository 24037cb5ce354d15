//! Runs a plan on columns, one block of rows after another.
//!
//! A column of numbers is read or written in place. Any other column goes through buffers, and so
//! does a very short one.
#![allow(unsafe_code)]

use std::convert::Infallible;
use std::ops::Range;

use super::bench::{Bench, LINE};
use super::column::{Column, ColumnMut, Data, DataMut};
use super::plan::{Pass, Plan, rows_in_cache};
use crate::engine::tier::NativeStages;
use crate::ir::{ROW_GROUP, Stream, Uniform};
use crate::value::Ty;

/// From this many rows on, aligned stores save more than the further block costs.
const LEAST_ALIGNED_ROWS: usize = 500;

/// A plan with everything that it needs to run, except for the columns.
#[derive(Clone, Copy)]
pub(super) struct Blocks<'a> {
    pub plan: &'a Plan,
    pub native: Option<&'a NativeStages>,
    pub uniforms: &'a [Uniform],
    /// The types of the variables that the columns stand for.
    pub input_types: &'a [Ty],
    pub output_types: &'a [Ty],
}

/// The rows that one block reads and writes.
struct Block {
    read: Range<usize>,
    written: Range<usize>,
    /// Set if columns of numbers can be used where they lie, because the length of the block is a
    /// multiple of `ROW_GROUP`.
    is_in_place: bool,
}

impl Blocks<'_> {
    /// Fills `count` rows of `outputs` from the rows of `inputs` that start at `first`.
    pub fn run(&self, inputs: &[Column], first: usize, outputs: &mut [ColumnMut], count: usize) {
        let plan = self.plan;
        let in_cache = rows_in_cache(plan.stream_count)
            .min(count)
            .next_multiple_of(ROW_GROUP);
        // One loop over columns of numbers has nothing to keep in the cache. It takes all rows in
        // one block, and needs buffers only if they are very few.
        let is_one_loop = matches!(plan.passes[..], [Pass::Fused(_)])
            && inputs
                .iter()
                .all(|column| matches!(column.0, Data::Scalars(_, Ty::Number)))
            && outputs
                .iter()
                .all(|column| column.as_column().ty() == Ty::Number);
        let longest_block = if is_one_loop { count } else { in_cache };
        let mut bench = Bench::new(plan, if is_one_loop { ROW_GROUP } else { in_cache });

        let mut start = 0;
        let mut skew = rows_to_next_line(outputs).filter(|_| count >= LEAST_ALIGNED_ROWS);
        while start < count {
            // A last block that would be too short takes some rows of the one before it again.
            start = start.min(count.saturating_sub(ROW_GROUP));
            let left = count - start;
            let is_in_place = left >= ROW_GROUP;
            let length = if skew.is_some() {
                ROW_GROUP
            } else if is_in_place {
                longest_block.min(left) / ROW_GROUP * ROW_GROUP
            } else {
                left
            };
            let block = Block {
                read: first + start..first + start + length,
                written: start..start + length,
                is_in_place,
            };
            self.open(&block, inputs, outputs, &mut bench);
            let no_calls = |_: &_, _: &mut super::Window| Ok::<(), Infallible>(());
            // SAFETY: each stream lies in a column, for whole row groups, or in a buffer that is
            // long enough. The outputs are borrowed exclusively.
            let Ok(()) = unsafe { bench.run(plan, self.native, self.uniforms, length, no_calls) };
            self.close(&block, outputs, &mut bench);
            start += length;
            // After a short first block, the others start at a cache line of the first output.
            start -= skew.take().map_or(0, |rows| LINE - rows);
        }
    }

    /// Finds the address of each stream of a block, and copies the inputs that need a buffer.
    #[inline(always)]
    fn open(&self, block: &Block, inputs: &[Column], outputs: &mut [ColumnMut], bench: &mut Bench) {
        let mut streams = (0..).map(Stream);
        for (column, ty) in inputs.iter().zip(self.input_types) {
            for (coordinate, stream) in (0..ty.width()).zip(&mut streams) {
                match column.0 {
                    Data::Scalars(numbers, Ty::Number) if block.is_in_place => {
                        bench.point(stream, numbers[block.read.clone()].as_ptr().cast_mut());
                    }
                    _ => column.gather(coordinate, block.read.clone(), bench.own(stream)),
                }
            }
        }
        for (column, ty) in outputs.iter_mut().zip(self.output_types) {
            for stream in streams.by_ref().take(ty.width()) {
                match &mut column.0 {
                    DataMut::Scalars(numbers, Ty::Number) if block.is_in_place => {
                        bench.point(stream, numbers[block.written.clone()].as_mut_ptr());
                    }
                    _ => _ = bench.own(stream),
                }
            }
        }
    }

    /// Copies the outputs that were written to buffers into their columns.
    #[inline(always)]
    fn close(&self, block: &Block, outputs: &mut [ColumnMut], bench: &mut Bench) {
        let mut first: usize = self.input_types.iter().map(|ty| ty.width()).sum();
        for (column, &ty) in outputs.iter_mut().zip(self.output_types) {
            if !(block.is_in_place && matches!(column.0, DataMut::Scalars(_, Ty::Number))) {
                let stride = bench.capacity();
                let buffers = bench.buffers(first..first + ty.width());
                column.scatter(block.written.clone(), ty, buffers, stride);
            }
            first += ty.width();
        }
    }
}

/// Returns how many numbers of the first output lie before the start of a cache line, if any do.
fn rows_to_next_line(outputs: &[ColumnMut]) -> Option<usize> {
    let DataMut::Scalars(numbers, Ty::Number) = &outputs.first()?.0 else {
        return None;
    };
    Some(numbers.as_ptr().align_offset(LINE * size_of::<f64>()))
        .filter(|rows| (1..LINE).contains(rows))
}
