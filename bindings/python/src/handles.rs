//! Remembers the handles of the numbers that a host's loop sets and reads by name.

use hashbrown::HashMap;
use impel::{Input, Model, Output};

/// A name gets its handles at this use. They cost the model some work, which a single read would
/// not repay.
const USES_FOR_HANDLES: u32 = 4;

const MOST_NAMES: usize = 4096;

#[derive(Clone, Default)]
struct Entry {
    uses: u32,
    input: Option<Input<f64>>,
    /// This is kept only if a read is sure to be short, since it holds the GIL.
    output: Option<Output<f64>>,
}

/// The handles by their names. They must be cleared whenever a definition may have changed.
#[derive(Clone, Default)]
pub struct Handles(HashMap<Box<str>, Entry>);

impl Handles {
    #[inline]
    pub fn input(&self, name: &str) -> Option<Input<f64>> {
        self.0.get(name)?.input
    }

    #[inline]
    pub fn output(&self, name: &str) -> Option<Output<f64>> {
        self.0.get(name)?.output
    }

    /// Counts a use of a variable that has gone without a handle.
    pub fn count(&mut self, model: &mut Model, name: &str) {
        if self.0.len() >= MOST_NAMES && !self.0.contains_key(name) {
            return;
        }
        let entry = self.0.entry_ref(name).or_default();
        entry.uses = entry.uses.saturating_add(1);
        if entry.uses == USES_FOR_HANDLES {
            entry.input = model.input(name).ok();
            entry.output = model
                .is_short_to_read(name)
                .then(|| model.output(name).ok())
                .flatten();
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }
}
