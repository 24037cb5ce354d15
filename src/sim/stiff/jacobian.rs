//! The derivatives of the rates by the states, as a sparse matrix.
//!
//! Without lists, one program computes just the entries that can be other than 0. With lists, that
//! would unroll their loops. A [trace](crate::sim::trace) then gives the pattern, and a program for
//! the derivative in one direction runs once for each [colour](super::colouring). Rates that have
//! no derivative get differences in place of that program.

use std::sync::Arc;

use super::Pattern;
use super::colouring::Colouring;
use crate::compile::check::VariableId;
use crate::compile::lower::Storage;
use crate::engine::memory::{Binding, Memory};
use crate::engine::tier::Tiered;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::{Scalar, Slot};
use crate::model::{Cut, Invariants, Layout, Model, Part, Rule};
use crate::options::Options;
use crate::sim::trace::{Subject, Tracing};
use crate::source::Location;

/// The most entries in a pattern that comes from a trace.
const MOST_ENTRIES: usize = 1 << 23;

/// The way in which the entries are computed.
enum Way {
    /// The program stores them from this slot on.
    AllAtOnce(Tiered, usize),
    ByDirections {
        program: Tiered,
        /// The direction for the time, and then for each state.
        directions: Vec<Part>,
        results: Vec<(Part, Location)>,
    },
    /// The error says why there is no derivative.
    ByDifferences(Error),
}

struct Code {
    way: Way,
    /// The time, and then the states.
    arguments: Vec<Part>,
    /// The variables whose values come from the model.
    shared: Vec<Binding>,
    rules: Vec<Rule>,
}

/// What is needed to take differences of the rates.
pub(crate) struct Differences<'a> {
    pub rates: &'a mut dyn crate::sim::Rates,
    /// A state is moved as if it were at least this large.
    pub least_size: f64,
}

#[derive(Clone)]
pub(crate) struct Jacobian {
    code: Arc<Code>,
    memory: Memory,
    tracing: Option<Tracing>,
    pub pattern: Arc<Pattern>,
    colouring: Option<Arc<Colouring>>,
    /// The time and the states, or a direction for them.
    arguments: Vec<f64>,
    /// The rates or their derivatives, and for differences the rates before the move.
    results: [Vec<f64>; 2],
}

impl Jacobian {
    /// Makes the code for `rules`, whose states must be inputs. It needs a
    /// [`refresh`](Self::refresh).
    pub fn new(model: &mut Model, time: VariableId, rules: &[Rule]) -> Self {
        let states: Vec<VariableId> = rules.iter().map(|rule| rule.state).collect();
        let wanted: Vec<VariableId> = rules.iter().map(|rule| rule.formula).collect();
        let sources = [&[time], &states[..]].concat();
        let cut = Cut {
            sources: &sources,
            wanted: &wanted,
            invariants: Invariants::Copied,
            repeats_volatile: true,
        };
        model.begin_request();
        let mut extraction = model.extract(cut, Layout::default());
        model.prepare_derivatives(wanted.clone());
        let readings = model.readings_of_rules(&wanted, &states);
        let layout = &mut extraction.layout;
        let argument = |&id: &VariableId| Part {
            binding: layout[id],
            example: model.input_value(id),
        };
        let arguments: Vec<Part> = sources.iter().map(argument).collect();

        let engine = model.options().engine;
        let effects = extraction.effects;
        // Only the invariants that are read directly have been copied, unless a `diff` needs them
        // all.
        let given = extraction.shared.iter().filter(|_| !effects.differentiates);
        let given: Vec<VariableId> = given.map(|binding| binding.id).collect();
        let mut pattern = Pattern::new();
        let mut slot_count = 0;
        let way = if rules.iter().all(|rule| rule.ty.is_numeric()) {
            let first = extraction.layout.memory().slots.len();
            extraction.lower(model, |mut lowering| {
                lowering.sources.extend(&given);
                // The derivative computes the formulas itself, but does not find out which fail.
                if effects.fallible || effects.volatile {
                    extraction.add_all(&mut lowering, effects.calls);
                }
                let rows = lowering.store_sparse_jacobian(
                    &readings,
                    (&sources, &states),
                    Slot(first as u32),
                );
                for row in rows {
                    pattern.push_row(row.into_iter().map(|column| column as usize));
                }
                slot_count = first + pattern.columns().len();
                match lowering.refusal.take() {
                    Some(error) => Way::ByDifferences(error),
                    None => Way::AllAtOnce(Tiered::new(lowering.finish(), engine), first),
                }
            })
        } else {
            let directions: Vec<Part> = arguments.iter().map(|own| own.twin(layout)).collect();
            let result = |(state, reading): (&Part, &crate::compile::check::Checked)| {
                let part = Part {
                    binding: layout.place_for(reading.flat_type()),
                    example: state.example.clone(),
                };
                (part, reading.location())
            };
            let results: Vec<_> = arguments[1..].iter().zip(&readings).map(result).collect();
            let storage = |part: &Part| part.binding.storage;
            let storages: Vec<Storage> = directions.iter().map(storage).collect();
            let places: Vec<Storage> = results.iter().map(|(part, _)| storage(part)).collect();
            extraction.lower(model, |mut lowering| {
                lowering.sources.extend(&given);
                extraction.add_all(&mut lowering, true);
                lowering.store_directional(&readings, &sources, &storages, &places);
                match lowering.refusal.take() {
                    Some(error) => Way::ByDifferences(error),
                    None => Way::ByDirections {
                        program: Tiered::new(lowering.finish(), engine),
                        directions,
                        results,
                    },
                }
            })
        };

        let mut memory = extraction.layout.into_memory();
        memory.slots.resize(slot_count.max(memory.slots.len()), 0.0);
        let directions = match &way {
            Way::ByDirections { directions, .. } => &directions[..],
            _ => &[],
        };
        for part in arguments.iter().chain(directions) {
            memory.write(part.binding, part.example.clone());
        }
        let size: usize = arguments[1..].iter().map(Part::len).sum();
        let needs_trace = !matches!(way, Way::AllAtOnce(..));
        let tracing = needs_trace
            .then(|| Tracing::new(model, Subject::Dependencies, (time, &states), &wanted));
        Self {
            code: Arc::new(Code {
                way,
                arguments,
                shared: extraction.shared,
                rules: rules.to_vec(),
            }),
            memory,
            tracing: tracing.flatten(),
            pattern: Arc::new(pattern),
            colouring: None,
            arguments: vec![0.0; 1 + size],
            results: [vec![0.0; size], Vec::new()],
        }
    }

    /// Frees what only another [`refresh`](Self::refresh) would need.
    pub fn drop_trace(&mut self) {
        self.tracing = None;
    }

    /// Compiles the code now.
    pub fn compile(&self) {
        if let Way::AllAtOnce(program, _) | Way::ByDirections { program, .. } = &self.code.way {
            program.promotion.compile();
        }
    }

    /// Returns about how many evaluations of the rates one of the matrix is worth.
    pub fn cost(&self) -> usize {
        const DERIVATIVE: usize = 3;
        DERIVATIVE * self.colouring.as_ref().map_or(1, |own| own.groups.size())
    }

    /// Takes in the inputs that the model has now. With lists, those may change the pattern.
    ///
    /// # Errors
    /// Fails if the pattern would be too large.
    pub fn refresh(&mut self, model: &mut Model) -> Result<()> {
        model.begin_request();
        model.export(&self.code.shared, &mut self.memory);
        let Some(tracing) = &mut self.tracing else {
            return Ok(());
        };
        tracing.trace(model)?;
        let mut rates: Vec<Scalar> = Vec::new();
        for (index, state) in self.code.arguments[1..].iter().enumerate() {
            rates.extend(tracing.result(index).iter().cycle().take(state.len()));
        }
        let mut pattern = Pattern::new();
        let is_whole = tracing.tape().dependencies(&rates, |columns| {
            pattern.push_row(columns.iter().map(|&column| column as usize));
            pattern.columns().len() <= MOST_ENTRIES
        });
        if !is_whole {
            let message =
                format!("the Jacobian of this model passes the limit of {MOST_ENTRIES} entries");
            let error = Error::new(ErrorKind::Limit, message).with_hint(
                "a rate that reads a sum over a whole list depends on each of its items",
            );
            return Err(model.at_definition(error, self.code.rules[0].formula));
        }
        if self.colouring.is_none() || pattern != *self.pattern {
            self.colouring = Some(Arc::new(Colouring::new(&pattern)));
            self.pattern = Arc::new(pattern);
        }
        Ok(())
    }

    /// Fills `entries`, which has a place for each in the pattern.
    ///
    /// # Errors
    /// Fails if a rule fails, or if there is no derivative and no way to take differences.
    pub fn evaluate(
        &mut self,
        (time, states): (f64, &[f64]),
        entries: &mut [f64],
        options: &Options,
        differences: Option<Differences>,
    ) -> Result<()> {
        let Self {
            code,
            memory,
            arguments,
            results: [results, unmoved],
            ..
        } = self;
        arguments[0] = time;
        arguments[1..].copy_from_slice(states);
        Part::unpack(&code.arguments, arguments, memory);
        let run = |program: &Tiered, memory: &mut Memory| {
            let mut steps_left = options.limits.step_budget();
            memory
                .run(program.for_run(), options, &mut steps_left)
                .into_result()
        };
        match (&code.way, self.colouring.as_deref(), differences) {
            (Way::AllAtOnce(program, first), ..) => {
                run(program, memory)?;
                entries.copy_from_slice(&memory.slots[*first..]);
            }
            (
                Way::ByDirections {
                    program,
                    directions,
                    results: parts,
                },
                Some(colouring),
                _,
            ) => {
                for columns in colouring.each_group() {
                    arguments.fill(0.0);
                    columns
                        .iter()
                        .for_each(|column| arguments[1 + column] = 1.0);
                    Part::unpack(directions, arguments, memory);
                    run(program, memory)?;
                    Part::pack(parts, memory, results.iter_mut())?;
                    colouring.spread(columns, entries, |row, _| results[row]);
                }
            }
            (Way::ByDifferences(_), Some(colouring), Some(Differences { rates, least_size })) => {
                let moved = &mut arguments[1..];
                unmoved.resize(states.len(), 0.0);
                rates(states, unmoved)?;
                for columns in colouring.each_group() {
                    for &column in columns {
                        moved[column] += f64::EPSILON.sqrt() * states[column].abs().max(least_size);
                    }
                    rates(moved, results)?;
                    colouring.spread(columns, entries, |row, column| {
                        (results[row] - unmoved[row]) / (moved[column] - states[column])
                    });
                    columns
                        .iter()
                        .for_each(|&column| moved[column] = states[column]);
                }
            }
            (Way::ByDifferences(error), ..) => return Err(error.clone()),
            (Way::ByDirections { .. }, None, _) => unreachable!("a refresh has made the colouring"),
        }
        Ok(())
    }
}
