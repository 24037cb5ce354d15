//! A program from some numbers to several, which any number of threads can run.

use smallvec::SmallVec;

use super::packed::Packed;
use crate::engine::interp::Slots;
use crate::engine::tier::Tiered;
use crate::error::Result;
use crate::model::Standalone;
use crate::options::{Engine, Options};

/// A program whose first slots are its arguments, and whose last slots are its results.
pub(crate) struct Mapping {
    pub code: Tiered,
    /// The number of its arguments.
    pub arguments: usize,
    /// The number of its results.
    pub results: usize,
    pub slot_count: usize,
    pub cell_count: usize,
    /// The way to run a program with lists, whose arguments and results lie elsewhere.
    packed: Option<Box<Packed>>,
    pub options: Options,
}

impl Mapping {
    pub fn new(standalone: Standalone, options: &Options) -> Result<Self> {
        let code = Tiered::new(standalone.program, options.engine);
        if options.engine == Engine::Jit {
            code.promotion.compile();
        }
        let packed = standalone
            .packing
            .map(|own| Packed::new(*own, &code, options));
        let packed = packed.transpose()?.map(Box::new);
        Ok(Self {
            code,
            arguments: standalone.arguments,
            results: (packed.as_deref()).map_or(standalone.results.len(), Packed::result_count),
            slot_count: standalone.results.end,
            cell_count: standalone.cell_count,
            packed,
            options: options.clone(),
        })
    }

    /// Says whether a run is sure to be short, since the program has neither calls nor loops.
    pub fn is_short(&self) -> bool {
        self.packed.is_none() && self.code.bytecode.is_plain()
    }

    /// Runs the program, and passes its results to `take`. The two slices of `arguments` together
    /// must hold as many numbers as it takes.
    #[inline]
    pub fn run<T>(&self, arguments: [&[f64]; 2], take: impl FnOnce(&[f64]) -> T) -> Result<T> {
        if let Some(packed) = &self.packed {
            return packed.run(&self.code, &self.options, arguments, take);
        }
        // `with_capacity` may move all 4 KiB, which on some processors takes longer than the
        // program.
        let mut slots = SmallVec::<[f64; 512]>::new();
        slots.reserve_exact(self.slot_count);
        for part in arguments {
            slots.extend_from_slice(part);
        }
        slots.resize(self.slot_count, 0.0);
        self.code.for_run().run_alone(
            Slots::writable(&mut slots),
            self.cell_count,
            &self.options,
        )?;
        Ok(take(&slots[self.slot_count - self.results..]))
    }
}
