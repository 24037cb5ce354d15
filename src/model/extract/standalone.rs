//! A self-contained program that has been cut out of a model, and the places of its operands.

use std::ops::Range;

use super::Layout;
use crate::builtins::lengths_differ;
use crate::engine::memory::{Binding, Memory};
use crate::error::Result;
use crate::ir::Program;
use crate::source::Location;
use crate::value::{Ty, Value};

/// A program that needs nothing but its arguments, which it finds in its first slots.
pub(crate) struct Standalone {
    pub program: Program,
    pub cell_count: usize,
    pub is_volatile: bool,
    /// The number of slots that its arguments take.
    pub arguments: usize,
    /// The slots of its results, which are the last. A result that it does not store is 0.
    pub results: Range<usize>,
    /// The type of each expression.
    pub types: Vec<Ty>,
    /// The places of the arguments and the results if any is a list, in place of the above.
    pub packing: Option<Box<Packing>>,
}

/// The results that a [`Standalone`] program gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    /// One number, which it returns. Its parameters are numbers too.
    Number,
    /// The scalars of the results.
    Values,
    /// The same, for parameters that are numbers and results that are no lists.
    Results,
    /// A number, and its derivatives by parameters that are numbers.
    Derivatives,
    /// A number, and its derivatives by the parameters.
    Gradient,
    /// The scalars of the results, and then the rows of their derivatives.
    Jacobian,
}

impl Wanted {
    /// Says whether all parameters are numbers, whatever their variables in the model are.
    pub fn takes_numbers(self) -> bool {
        matches!(self, Self::Number | Self::Results | Self::Derivatives)
    }
}

/// A value that lies in a slice.
#[derive(Clone)]
pub(crate) struct Part {
    pub binding: Binding,
    /// A value with the type and the lengths that the part keeps.
    pub example: Value,
}

impl Part {
    /// Returns the number of places that the part takes in a slice.
    pub fn len(&self) -> usize {
        self.example.numbers().len()
    }

    /// Returns a part like this one, with a new place.
    pub fn twin(&self, layout: &mut Layout) -> Self {
        Self {
            binding: layout.place_for(self.binding.facts.ty),
            example: self.example.clone(),
        }
    }

    /// Gives each of `parts` its numbers, which lie end to end. The memory must hold a value for
    /// each.
    pub fn unpack(parts: &[Self], mut numbers: &[f64], memory: &mut Memory) {
        for part in parts {
            let own = numbers.split_off(..part.len()).unwrap_or_default();
            let storage = part.binding.storage;
            let place = match part.example.array() {
                Some(like)
                    if let Value::List(list) = &mut memory.cells[storage.cell.0 as usize] =>
                {
                    list.overwrite(like.element(), like.shape())
                }
                _ => &mut memory.slots[storage.slot.index()..],
            };
            place[..own.len()].copy_from_slice(own);
        }
    }

    /// Copies the numbers of `parts` from `memory` to `out`. A single value is repeated for a list.
    /// Fails at the location of a part that has other lengths than it should.
    pub fn pack<'a>(
        parts: &[(Self, Location)],
        memory: &Memory,
        mut out: impl Iterator<Item = &'a mut f64>,
    ) -> Result<()> {
        for (part, location) in parts {
            let value = memory.read(part.binding)?;
            if let (Some(wanted), Some(found)) = (part.example.array(), value.array())
                && let Some(lengths) = wanted.shape().first_difference(found.shape())
            {
                return Err(lengths_differ(lengths.map(|own| own as f64)).at(location.clone()));
            }
            let numbers = value.numbers().iter().cycle().take(part.len());
            numbers
                .zip(&mut out)
                .for_each(|(&number, out)| *out = number);
        }
        Ok(())
    }
}

/// The places of the arguments and the results of a [`Standalone`] program with lists.
pub(crate) struct Packing {
    pub memory: Memory,
    pub arguments: Vec<Part>,
    /// The results, each with the place of its formula. An example that is `Null` has yet to be
    /// found.
    pub results: Vec<(Part, Location)>,
    /// The program that gives the derivatives of the results in the direction that `directions`
    /// hold.
    pub directional: Option<Program>,
    pub directions: Vec<Part>,
}
