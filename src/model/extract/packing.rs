//! Makes the programs of a function whose parameters or results include lists.
//!
//! The host still passes and gets plain slices. Each list takes as many places in those as it has
//! numbers when the function is made.

use super::Extraction;
use super::standalone::{Packing, Part, Standalone, Wanted};
use crate::compile::check::{Checked, VariableId};
use crate::compile::lower::{Lowering, Storage};
use crate::error::Result;
use crate::model::Model;
use crate::source::Location;
use crate::value::Value;

impl Model {
    /// Makes the programs for `results`, from the formulas that lead to them. If `likes` has any
    /// variables, each result has the lengths of one of those.
    pub(super) fn packed_function(
        &self,
        mut extraction: Extraction,
        results: &[Checked],
        [parameters, likes]: [&[VariableId]; 2],
        wanted: Wanted,
    ) -> Result<Standalone> {
        let layout = &mut extraction.layout;
        let argument = |&id: &VariableId| Part {
            binding: layout[id],
            example: self.input_value(id),
        };
        let arguments: Vec<Part> = parameters.iter().map(argument).collect();
        let directions: Vec<Part> = arguments.iter().map(|own| own.twin(layout)).collect();
        let mut parts: Vec<(Part, Location)> = Vec::new();
        for (index, result) in results.iter().enumerate() {
            let part = Part {
                binding: layout.place_for(result.flat_type()),
                example: likes
                    .get(index)
                    .map_or(Value::Null, |&like| self.input_value(like)),
            };
            parts.push((part, result.location()));
        }
        if wanted == Wanted::Gradient {
            parts.extend(
                arguments
                    .iter()
                    .map(|own| (own.twin(layout), results[0].location())),
            );
        }
        let places: Vec<Storage> = parts.iter().map(|(part, _)| part.binding.storage).collect();

        let lower = |add_results: &dyn Fn(&mut Lowering)| {
            extraction.lower(self, |mut lowering| {
                extraction.add_all(&mut lowering, true);
                add_results(&mut lowering);
                lowering
                    .refusal
                    .take()
                    .map_or_else(|| Ok(lowering.finish()), Err)
            })
        };
        let program = lower(&|lowering| match wanted {
            Wanted::Gradient => lowering.store_gradient(&results[0], parameters, &places),
            _ => std::iter::zip(results, &places)
                .for_each(|(own, &place)| lowering.store_result(own, place)),
        })?;
        let storages: Vec<Storage> = directions.iter().map(|own| own.binding.storage).collect();
        let directional = (wanted == Wanted::Jacobian)
            .then(|| {
                lower(&|lowering| {
                    lowering.store_directional(results, parameters, &storages, &places)
                })
            })
            .transpose()?;
        Ok(Standalone {
            program,
            cell_count: 0,
            is_volatile: extraction.effects.volatile,
            arguments: arguments.iter().map(Part::len).sum(),
            results: 0..0,
            types: Vec::new(),
            packing: Some(Box::new(Packing {
                memory: extraction.layout.into_memory(),
                arguments,
                results: parts,
                directional,
                directions,
            })),
        })
    }
}
