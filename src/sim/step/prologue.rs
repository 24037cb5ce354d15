//! The work of a step that depends on no state, and so runs only when an input has changed.
//!
//! It is cut into small pieces. A change of an input runs just the pieces downstream of it, so the
//! cost does not grow with the inputs that have stayed the same.

use hashbrown::HashMap;

use crate::engine::memory::Memory;
use crate::engine::tier::Tiered;
use crate::error::Result;
use crate::ir::{Op, Program, Slot};
use crate::options::{Engine, Options};

/// The fewest operations in a piece. Each piece costs a call, and its own time to compile.
const PIECE_SIZE: usize = 24;

struct Piece {
    code: Tiered,
    stored: Vec<Slot>,
    /// Set if it may write to cells, whose readers are not known.
    writes_cells: bool,
}

/// The pieces, each after those whose results it reads.
#[derive(Default)]
pub(super) struct Prologue {
    pieces: Vec<Piece>,
    /// For each slot, the indices of the pieces that load it.
    readers: HashMap<Slot, Vec<usize>>,
}

/// Tells which pieces must run before the next step.
#[derive(Clone)]
pub(super) struct Pending {
    flags: Vec<bool>,
    count: usize,
    /// No piece before this one is pending.
    first: usize,
}

impl Pending {
    fn add(&mut self, piece: usize) {
        self.count += usize::from(!self.flags[piece]);
        self.flags[piece] = true;
        self.first = self.first.min(piece);
    }

    /// Adds the piece with the index `first`, and all after it.
    pub fn add_from(&mut self, first: usize) {
        for piece in first..self.flags.len() {
            self.add(piece);
        }
    }

    /// Removes the first pending piece, and returns its index.
    #[inline]
    fn take(&mut self) -> Option<usize> {
        self.count = self.count.checked_sub(1)?;
        let piece = self.first + self.flags[self.first..].iter().position(|&flag| flag)?;
        self.flags[piece] = false;
        self.first = if self.count == 0 {
            usize::MAX
        } else {
            piece + 1
        };
        Some(piece)
    }
}

impl Prologue {
    /// Appends a program, which may read the results of all that came before it.
    pub fn push(&mut self, program: Program, engine: Engine) {
        for program in program.split(PIECE_SIZE) {
            let index = self.pieces.len();
            let mut stored = Vec::new();
            for op in program.ops() {
                match *op {
                    Op::Load(slot) => self.readers.entry(slot).or_default().push(index),
                    Op::Store(slot, _) => stored.push(slot),
                    _ => {}
                }
            }
            let writes_cells = program.first_dynamic_site().is_some();
            self.pieces.push(Piece {
                code: Tiered::new(program, engine),
                stored,
                writes_cells,
            });
        }
    }

    pub fn programs(&self) -> impl Iterator<Item = &Tiered> {
        self.pieces.iter().map(|piece| &piece.code)
    }

    /// Returns the state in which every piece has yet to run.
    pub fn all_pending(&self) -> Pending {
        Pending {
            flags: vec![true; self.pieces.len()],
            count: self.pieces.len(),
            first: 0,
        }
    }

    /// Writes a number to a slot, and says whether that changes it. If so, the pieces that load it
    /// become pending.
    #[inline]
    pub fn write(
        &self,
        slot: Slot,
        number: f64,
        memory: &mut Memory,
        pending: &mut Pending,
    ) -> bool {
        let old = std::mem::replace(&mut memory.slots[slot.index()], number);
        let has_changed = old.to_bits() != number.to_bits();
        if has_changed {
            self.invalidate(slot, 0, pending);
        }
        has_changed
    }

    /// Makes the pieces that load `slot` pending, from the index `first` on.
    pub fn invalidate(&self, slot: Slot, first: usize, pending: &mut Pending) {
        for &piece in self
            .readers
            .get(&slot)
            .into_iter()
            .flatten()
            .filter(|&&piece| piece >= first)
        {
            pending.add(piece);
        }
    }

    /// Runs the pending pieces, and all that read their results.
    #[inline]
    pub fn run(
        &self,
        pending: &mut Pending,
        memory: &mut Memory,
        options: &Options,
        steps_left: &mut u64,
    ) -> Result<()> {
        while let Some(index) = pending.take() {
            let piece = &self.pieces[index];
            memory
                .run(piece.code.for_run(), options, steps_left)
                .into_result()?;
            if piece.writes_cells {
                pending.add_from(index + 1);
            }
            for &slot in &piece.stored {
                self.invalidate(slot, index + 1, pending);
            }
        }
        Ok(())
    }
}
