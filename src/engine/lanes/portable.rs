//! Stages without native code: each operation is a short loop of its own, which the Rust compiler
//! vectorises.

use crate::ir::{Binary, Lane, LaneOp, Stage, Stream, Unary, Uniform};

/// The number of rows that are taken at once. It is small enough for the values of a whole stage to
/// stay in the cache.
pub(super) const ROWS: usize = 64;

pub(super) type Rows = [f64; ROWS];

/// Gives access to the current rows of each stream.
pub(crate) trait Streams {
    fn read(&self, stream: Stream) -> &[f64];
    fn write(&mut self, stream: Stream) -> &mut [f64];
}

/// Runs `stage` on `count` rows, at most [`ROWS`]. `locals` has an entry for each operation.
pub(super) fn run(
    stage: &Stage,
    count: usize,
    streams: &mut impl Streams,
    uniforms: &[Uniform],
    locals: &mut [Rows],
) {
    let mut spread = [[0.0; ROWS]; 3];
    for (index, op) in stage.ops.iter().enumerate() {
        for (lane, spread) in op.operands().zip(&mut spread) {
            if let Lane::Uniform(uniform) = lane {
                spread.fill(uniforms[uniform as usize].0[0]);
            }
        }
        let (earlier, later) = locals.split_at_mut(index);
        let out = &mut later[0][..count];
        let rows = |lane: Lane, position: usize| match lane {
            Lane::Local(local) => &earlier[local as usize][..count],
            Lane::Stream(stream) => streams.read(stream),
            Lane::Uniform(_) => &spread[position][..count],
        };
        match *op {
            LaneOp::Unary(op, a) => unary(op, rows(a, 0), out),
            LaneOp::Binary(op, a, b) | LaneOp::Bound(op, a, b) => {
                binary(op, rows(a, 0), rows(b, 1), out)
            }
            LaneOp::Select(condition, yes, no) => {
                let choices = rows(condition, 0)
                    .iter()
                    .zip(rows(yes, 1).iter().zip(rows(no, 2)));
                for (out, (&condition, (&yes, &no))) in out.iter_mut().zip(choices) {
                    *out = if condition != 0.0 { yes } else { no };
                }
            }
            LaneOp::Kernel(kernel, a) => kernel.on_columns(rows(a, 0), rows(a, 0), out),
            LaneOp::Write(stream, a) => {
                out.copy_from_slice(rows(a, 0));
                streams.write(stream).copy_from_slice(out);
            }
        }
    }
}

/// Repeats `body` for each operation with `op` as a constant, so that no loop in it has to match on
/// the operation.
macro_rules! for_each_op {
    ($op:ident, $kind:ident: $($name:ident)*, |$constant:ident| $body:expr) => {
        match $op {
            $($kind::$name => {
                let $constant = $kind::$name;
                $body
            })*
        }
    };
}

fn unary(op: Unary, a: &[f64], out: &mut [f64]) {
    for_each_op!(op, Unary: Negate Abs Sqrt Floor Ceil Trunc Not, |op| {
        for (out, &a) in out.iter_mut().zip(a) {
            *out = op.apply(a);
        }
    });
}

fn binary(op: Binary, a: &[f64], b: &[f64], out: &mut [f64]) {
    for_each_op!(
        op,
        Binary: Add Subtract Multiply Divide Min Max CopySign
            Equal NotEqual Less LessOrEqual And Or,
        |op| {
            for (out, (&a, &b)) in out.iter_mut().zip(a.iter().zip(b)) {
                *out = op.apply(a, b);
            }
        }
    );
}
