//! A program that is ready for columns. It checks the columns, picks the engine, and shares the
//! rows among threads.

use std::sync::Arc;

use smallvec::SmallVec;

use super::ColumnOptions;
use super::blocks::Blocks;
use super::column::{Column, ColumnMut, Data};
use super::plan::Plan;
use super::rows::Rows;
use crate::engine::memory::{Binding, Memory};
use crate::engine::threads;
use crate::engine::tier::{Executable, Promotion, Work};
use crate::error::{Error, ErrorKind, Result};
use crate::ir::{Program, ROW_GROUP, Slot, Stage, mismatch};
use crate::options::{Engine, Options};
use crate::value::Ty;

/// The way in which a job takes its rows.
enum Method {
    /// Many at once, in vector loops.
    Blocks {
        plan: Plan,
        stages: Promotion<Vec<Stage>>,
    },
    /// One after another, because the program makes calls.
    Rows {
        interpreted: Executable,
        native: Promotion<Program>,
    },
}

pub(crate) struct Job {
    inputs: Vec<Binding>,
    /// The place of each output. `None` stands for the number that the program returns.
    outputs: Vec<Option<Binding>>,
    /// Set if the program's calls must be made in the order of the rows.
    is_volatile: bool,
    method: Method,
    /// About how many nanoseconds a row takes.
    cost: f64,
}

/// Computes a piece of the rows. It gets the index of the first row, the piece's part of each
/// output, and the number of rows.
type PieceWork<'a> = dyn Fn(usize, &mut [ColumnMut], usize) -> Result<()> + Sync + 'a;

impl Job {
    /// Prepares a program that reads `inputs` and writes `outputs` for each row.
    pub fn new(
        program: Program,
        inputs: Vec<Binding>,
        outputs: Vec<Option<Binding>>,
        is_volatile: bool,
        engine: Engine,
    ) -> Self {
        let Some(function) = program.flattened() else {
            const NANOSECONDS_FOR_A_CALL: usize = 20;
            let calls = 1 + program.sites.len();
            let cost = (NANOSECONDS_FOR_A_CALL * calls + program.functions[0].ops.len() / 2) as f64;
            let work = Work::Rows {
                nanoseconds: cost,
                calls_functions: program.calls_functions(),
            };
            let interpreted = Executable::interpreted(&program);
            let native = Promotion::new(engine, work, Arc::new(program));
            return Self {
                inputs,
                outputs,
                is_volatile,
                method: Method::Rows {
                    interpreted,
                    native,
                },
                cost,
            };
        };
        let input_slots: Vec<Slot> = inputs.iter().flat_map(|input| input.slots()).collect();
        let mut output_slots = Vec::new();
        for output in &outputs {
            match output {
                Some(binding) => output_slots.extend(binding.slots().map(Some)),
                None => output_slots.push(None),
            }
        }
        let plan = Plan::new(function, &input_slots, &output_slots, |_| false);
        let cost = plan.cost;
        let work = Work::Rows {
            nanoseconds: cost,
            calls_functions: false,
        };
        let stages = Promotion::new(engine, work, Arc::clone(&plan.stages));
        Self {
            inputs,
            outputs,
            is_volatile,
            method: Method::Blocks { plan, stages },
            cost,
        }
    }

    /// Returns the length that all columns have, or an error that names two which differ.
    pub fn common_length(inputs: &[Column], outputs: &[ColumnMut]) -> Result<usize> {
        let output_lengths = outputs.iter().map(|column| column.as_column().len());
        let mut lengths = inputs
            .iter()
            .map(Column::len)
            .chain(output_lengths)
            .enumerate();
        let count = lengths.next().map_or(0, |(_, count)| count);
        let Some((index, other)) = lengths.find(|&(_, other)| other != count) else {
            return Ok(count);
        };
        let name = |index: usize| match index.checked_sub(inputs.len()) {
            Some(output) => format!("output {output}"),
            None => format!("input {index}"),
        };
        let message = format!(
            "the columns differ in length: {} has {count} rows, and {} has {other}",
            name(0),
            name(index)
        );
        Err(Error::new(ErrorKind::Usage, message))
    }

    /// Fills `outputs` from `inputs`. `memory` holds the values that all rows share.
    ///
    /// There must be one column for each binding, which is of its type or holds [`Value`]s.
    ///
    /// [`Value`]: crate::Value
    pub fn run(
        &self,
        memory: &Memory,
        inputs: &[Column],
        outputs: &mut [ColumnMut],
        options: &Options,
        how: &ColumnOptions,
    ) -> Result<()> {
        let count = Self::common_length(inputs, outputs)?;
        self.check_types(inputs)?;
        if count == 0 {
            return Ok(());
        }
        let threads = if self.is_volatile {
            Some(1)
        } else {
            how.threads
        };
        match &self.method {
            Method::Blocks { plan, stages } => {
                let type_of = |binding: &Binding| binding.facts.ty;
                let input_types: SmallVec<[Ty; 8]> = self.inputs.iter().map(type_of).collect();
                let output_types: SmallVec<[Ty; 8]> = self
                    .outputs
                    .iter()
                    .map(|output| output.as_ref().map_or(Ty::Number, type_of))
                    .collect();
                let blocks = Blocks {
                    plan,
                    native: stages.advance(count as u64, 0).map(|native| &**native),
                    uniforms: &plan.uniforms(&memory.slots),
                    input_types: &input_types,
                    output_types: &output_types,
                };
                self.share(outputs, count, threads, &|first, outputs, count| {
                    blocks.run(inputs, first, outputs, count);
                    Ok(())
                })
            }
            Method::Rows {
                interpreted,
                native,
            } => {
                let rows = Rows {
                    inputs: &self.inputs,
                    outputs: &self.outputs,
                    code: native.advance(count as u64, 0).unwrap_or(interpreted),
                    memory,
                    options,
                };
                self.share(outputs, count, threads, &|first, outputs, count| {
                    rows.run(inputs, first, outputs, count)
                })
            }
        }
    }

    /// Checks that each value in a column of values has the type of its variable.
    fn check_types(&self, inputs: &[Column]) -> Result<()> {
        for (column, binding) in inputs.iter().zip(&self.inputs) {
            let wanted = binding.facts.ty;
            if let Data::Values(values) = column.0
                && let Some(row) = values.iter().position(|value| !value.fits(wanted))
            {
                return Err(mismatch(wanted, values[row].ty()).in_row(row));
            }
        }
        Ok(())
    }

    /// Does `work` on consecutive pieces of the rows, on at most `allowed` threads. Of several
    /// errors, it returns that of the earliest row.
    fn share(
        &self,
        outputs: &mut [ColumnMut],
        count: usize,
        allowed: Option<usize>,
        work: &PieceWork,
    ) -> Result<()> {
        let useful = threads::useful_for(self.cost * count as f64);
        let threads = threads::count(useful, allowed);
        if threads == 1 {
            return work(0, outputs, count);
        }
        let piece_count = (threads * threads::PIECES_FOR_A_THREAD).min(2 * useful);
        let piece_length = count.div_ceil(piece_count).next_multiple_of(8 * ROW_GROUP);
        let mut rest: Vec<ColumnMut> = outputs.iter_mut().map(ColumnMut::reborrow).collect();
        let pieces = (0..count).step_by(piece_length).map(|first| {
            let length = piece_length.min(count - first);
            let outputs: Vec<ColumnMut> = rest
                .iter_mut()
                .map(|column| column.split_off(length))
                .collect();
            (first, outputs, length)
        });
        threads::try_for_each(threads, pieces, |(first, mut outputs, length)| {
            work(first, &mut outputs, length)
        })
    }
}
