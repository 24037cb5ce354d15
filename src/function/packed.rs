//! Runs a program whose arguments or results include lists, on slices of numbers.

use crate::engine::memory::Memory;
use crate::engine::spares::Spares;
use crate::engine::tier::Tiered;
use crate::error::Result;
use crate::model::{Packing, Part};
use crate::options::Options;
use crate::value::Value;

/// A [`Packing`] that is ready to run.
pub(super) struct Packed {
    packing: Packing,
    directional: Option<Tiered>,
    /// The number of scalars in the results.
    rows: usize,
    desks: Spares<Desk>,
}

/// The memory of one run.
struct Desk {
    memory: Memory,
    /// The arguments, and later the direction or one column of the matrix.
    numbers: Vec<f64>,
    results: Vec<f64>,
}

impl Packed {
    /// Prepares to run `program`. If the lengths of its results are not known, it is run once to
    /// find them.
    pub fn new(mut packing: Packing, program: &Tiered, options: &Options) -> Result<Self> {
        let directional = packing
            .directional
            .take()
            .map(|own| Tiered::new(own, options.engine));
        for part in packing.arguments.iter().chain(&packing.directions) {
            packing.memory.write(part.binding, part.example.clone());
        }
        let mut trial: Option<Memory> = None;
        for (part, _) in packing
            .results
            .iter_mut()
            .filter(|(part, _)| part.example == Value::Null)
        {
            let ty = part.binding.facts.ty;
            if ty.is_array() && trial.is_none() {
                run(program, trial.insert(packing.memory.clone()), options)?;
            }
            part.example = match &trial {
                Some(memory) => memory.read(part.binding)?,
                None => Value::from_scalars(ty, &[0.0; 3]),
            };
        }
        let packed = Self {
            directional,
            rows: packing.results.iter().map(|(part, _)| part.len()).sum(),
            desks: Spares::default(),
            packing,
        };
        let bytes = packed.result_count().saturating_mul(size_of::<f64>());
        options.limits.admit_value("matrix", bytes)?;
        Ok(packed)
    }

    fn column_count(&self) -> usize {
        let arguments: usize = self.packing.arguments.iter().map(Part::len).sum();
        self.directional.as_ref().map_or(0, |_| arguments)
    }

    /// Returns the number of values and derivatives together.
    pub fn result_count(&self) -> usize {
        self.rows
            .saturating_mul(self.column_count())
            .saturating_add(self.rows)
    }

    /// Does what [`Mapping::run`](super::mapping::Mapping::run) does.
    pub fn run<T>(
        &self,
        program: &Tiered,
        options: &Options,
        arguments: [&[f64]; 2],
        take: impl FnOnce(&[f64]) -> T,
    ) -> Result<T> {
        let mut desk = self.desks.take().unwrap_or_else(|| {
            Box::new(Desk {
                memory: self.packing.memory.clone(),
                numbers: Vec::new(),
                results: vec![0.0; self.result_count()],
            })
        });
        desk.numbers.clear();
        desk.numbers.extend(arguments.into_iter().flatten());
        let outcome = self
            .fill(&mut desk, program, options)
            .map(|()| take(&desk.results));
        self.desks.put_back(desk);
        outcome
    }

    /// Computes the results for the arguments on `desk`. Each column of the matrix takes one run.
    fn fill(&self, desk: &mut Desk, program: &Tiered, options: &Options) -> Result<()> {
        let Desk {
            memory,
            numbers,
            results,
        } = desk;
        let (values, matrix) = results.split_at_mut(self.rows);
        Part::unpack(&self.packing.arguments, numbers, memory);
        run(program, memory, options)?;
        Part::pack(&self.packing.results, memory, values.iter_mut())?;
        let Some(directional) = &self.directional else {
            return Ok(());
        };
        let columns = self.column_count();
        numbers.fill(0.0);
        for column in 0..columns {
            numbers[column] = 1.0;
            Part::unpack(&self.packing.directions, numbers, memory);
            numbers[column] = 0.0;
            run(directional, memory, options)?;
            Part::pack(
                &self.packing.results,
                memory,
                matrix.iter_mut().skip(column).step_by(columns),
            )?;
        }
        Ok(())
    }
}

fn run(program: &Tiered, memory: &mut Memory, options: &Options) -> Result<()> {
    let mut steps_left = options.limits.step_budget();
    memory
        .run(program.for_run(), options, &mut steps_left)
        .into_result()
        .map(drop)
}
