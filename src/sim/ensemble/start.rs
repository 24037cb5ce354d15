//! Makes the members of an ensemble from columns, and chooses the way in which they step.

use std::sync::Arc;

use super::{ColumnStep, Ensemble, Stepping};
use crate::builtins::lengths_differ;
use crate::compile::check::VariableId;
use crate::engine::lanes::{Column, ColumnMut, ColumnOptions, Job};
use crate::engine::memory::Binding;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::{Scalar, Slot, mismatch};
use crate::model::{Cut, Invariants, Layout, Model, Rule};
use crate::sim::solve::{Solver, Tolerances};
use crate::sim::step::clock::{Clock, ClockSlots};
use crate::sim::step::fused::StepRules;
use crate::sim::step::method::Method;
use crate::sim::step::stepper::Stepper;
use crate::value::{Ty, Value};

/// Returns a column for each of the `width` numbers in a row of `column`.
fn scalar_columns(column: Column, width: usize) -> impl Iterator<Item = Vec<f64>> {
    (0..width).map(move |coordinate| {
        let mut scalars = vec![0.0; column.len()];
        column.gather(coordinate, 0..column.len(), &mut scalars);
        scalars
    })
}

impl Model {
    /// Starts one member for each row of `columns`. A column is for a parameter, or for the
    /// starting value of a state; it holds numbers, booleans, vectors or points, or
    /// [values](Value) that are lists of those, all with the same lengths. Starting values
    /// that depend on a column follow it. Each member gives the same results, bit for bit, as a
    /// [`Simulation`](crate::Simulation), except that the members take turns to draw the numbers
    /// of `random()`.
    ///
    /// # Errors
    /// Fails as [`simulation`](Self::simulation) does, if there is no column, or if a column has
    /// the wrong name, type or length.
    pub fn ensemble(
        &self,
        method: Method,
        dt: f64,
        columns: &[(&str, Column)],
    ) -> Result<Ensemble> {
        self.ensemble_with(method, dt, columns, &ColumnOptions::default())
    }

    /// Does what [`ensemble`](Self::ensemble) does, with a limit on the threads.
    ///
    /// # Errors
    /// Fails as [`ensemble`](Self::ensemble) does.
    pub fn ensemble_with(
        &self,
        method: Method,
        dt: f64,
        columns: &[(&str, Column)],
        options: &ColumnOptions,
    ) -> Result<Ensemble> {
        let mut model = self.clone();
        let clock = Clock::start(&mut model, dt)?;
        model.limit_threads(options.threads);
        let [time, _] = model.clock()?;
        let given = model.member_variables(columns)?;
        let columns: Vec<Column> = columns.iter().map(|&(_, column)| column).collect();
        let members = Job::common_length(&columns, &[])?;

        let states: Vec<VariableId> = model.rules()?.iter().map(|rule| rule.state).collect();
        let mut starts = vec![vec![Value::Boolean(false); members]; states.len()];
        let mut start_columns: Vec<ColumnMut> = starts.iter_mut().map(ColumnMut::from).collect();
        model.run_columns((&given, &columns), (&states, &mut start_columns), options)?;
        let inputs = given.iter().copied().zip(columns.iter().copied());
        let started = states.iter().copied().zip(starts.iter().map(Column::from));
        let rules = model.start_members(inputs.chain(started).collect())?;

        let parameters = given
            .iter()
            .copied()
            .zip(columns)
            .filter(|(id, _)| !states.contains(id));
        let all = states
            .iter()
            .copied()
            .zip(starts.iter().map(Column::from))
            .chain(parameters);
        let mut variables = Vec::new();
        let mut columns = Vec::new();
        for (id, column) in all {
            variables.push(id);
            columns.extend(scalar_columns(column, model.input_numbers(id).len()));
        }
        let tolerances = Tolerances::default();
        let stepping = if method.is_adaptive() || model.has_events() {
            let mut solver = Solver::new(&mut model, method, tolerances)?;
            solver.catch_up(&mut model, &mut clock.clone())?;
            solver.compile(&mut model);
            Stepping::Solved(solver.into(), vec![None; members])
        } else if let Some(step) = ColumnStep::new(&mut model, method, clock, &rules, &variables)? {
            Stepping::Together(step)
        } else {
            Stepping::OneByOne(Stepper::new(&mut model, method)?.into())
        };
        let moving = states.iter().map(|&id| model.input_numbers(id).len()).sum();
        Ok(Ensemble {
            model,
            now: clock.time(),
            clock,
            time,
            members,
            variables,
            columns,
            moving,
            stepping,
            tolerances,
            options: options.clone(),
        })
    }

    /// Returns the variable of each column, after checking that it can differ between members.
    fn member_variables(&mut self, columns: &[(&str, Column)]) -> Result<Vec<VariableId>> {
        if columns.is_empty() {
            let message = "an ensemble needs a column, with a row for each member";
            return Err(Error::new(ErrorKind::Usage, message));
        }
        let clock = self.clock()?;
        let mut ids = Vec::new();
        for (name, column) in columns {
            let id = self.bind_column(name, column.ty(), true)?;
            if !(column.ty().is_numeric() || self.type_of(id).is_array()) || clock.contains(&id) {
                let message = format!("`{name}` cannot differ between members");
                let hint = "they share `time` and `dt`, and differ in numbers, booleans, vectors, \
                            points or lists of those";
                return Err(Error::new(ErrorKind::Usage, message).with_hint(hint));
            }
            ids.push(id);
        }
        Ok(ids)
    }

    /// Makes an input of the variable of each column, and returns the rules. It checks that all
    /// rows of a column have one type and the same lengths.
    fn start_members(&mut self, columns: Vec<(VariableId, Column)>) -> Result<Vec<Rule>> {
        // The values in the model itself only need to have the right types and lengths.
        for &(id, column) in &columns {
            let value = match self.type_of(id) {
                _ if column.len() > 0 => column.get(0),
                ty if ty.is_numeric() => Value::from_scalars(ty, &[0.0; 3]),
                _ => {
                    self.begin_request();
                    self.read(id)?
                }
            };
            self.assign(id, value)?;
        }
        let rules = self.start_states()?;
        for (id, column) in columns.into_iter().filter(|(_, own)| own.ty() == Ty::Any) {
            let first = self.input_value(id);
            let rule = rules.iter().find(|rule| rule.state == id);
            for row in 0..column.len() {
                let located =
                    |error| self.at_definition(error, rule.map_or(id, |rule| rule.formula));
                check_alike(&first, &column.get(row))
                    .map_err(|error| located(error).in_row(row))?;
            }
        }
        Ok(rules)
    }
}

/// Checks that the values of two members have one type and the same lengths.
fn check_alike(first: &Value, other: &Value) -> Result<()> {
    if let (Some(first), Some(other)) = (first.array(), other.array())
        && let Some(lengths) = first.shape().first_difference(other.shape())
    {
        return Err(lengths_differ(lengths.map(|length| length as f64))
            .with_hint("a list has the same length in all members"));
    }
    if other.fits(first.ty()) {
        Ok(())
    } else {
        Err(mismatch(first.ty(), other.ty()))
    }
}

impl ColumnStep {
    /// Makes the program, or returns `None` if a step is more than arithmetic. `variables` must
    /// start with the states of `rules`.
    fn new(
        model: &mut Model,
        method: Method,
        clock: Clock,
        rules: &[Rule],
        variables: &[VariableId],
    ) -> Result<Option<Self>> {
        if variables.iter().any(|&id| model.type_of(id).is_array()) {
            return Ok(None);
        }
        let [time, dt] = model.clock()?;
        let sources = [variables, &[time]].concat();
        let wanted: Vec<VariableId> = rules.iter().map(|rule| rule.formula).collect();
        let cut = Cut {
            sources: &sources,
            wanted: &wanted,
            invariants: Invariants::Copied,
            repeats_volatile: true,
        };
        model.begin_request();
        let mut extraction = model.extract(cut, Layout::default());
        let slots = ClockSlots::new(&mut extraction.layout, model, [time, dt]);
        let moving: usize = rules.iter().map(|rule| rule.ty.width()).sum();
        let inputs: Vec<Slot> = variables
            .iter()
            .flat_map(|&id| extraction.layout[id].slots())
            .collect();
        let outputs: Vec<Slot> = (0..moving).map(|_| extraction.layout.reserve(1)).collect();

        let step = StepRules {
            method,
            rules,
            extraction: &extraction,
            time,
            slots,
        };
        if !step.is_fusable(model) || !extraction.failed.is_empty() {
            return Ok(None);
        }
        let program = extraction.lower(model, |mut lowering| {
            let old: Vec<Scalar> = inputs[..moving]
                .iter()
                .map(|&slot| lowering.builder.load(slot))
                .collect();
            let count = lowering.builder.load(slots.count);
            let new = step.lower(&mut lowering, &old, count).states;
            for (&slot, value) in outputs.iter().zip(new) {
                lowering.builder.store(slot, value);
            }
            lowering.finish()
        });
        if !program.sites.is_empty() {
            return Ok(None);
        }

        let inputs = inputs.into_iter().map(Binding::of_parameter).collect();
        let outputs = outputs
            .into_iter()
            .map(Binding::of_parameter)
            .map(Some)
            .collect();
        let job = Job::new(program, inputs, outputs, false, model.options().engine);
        let mut memory = extraction.layout.into_memory();
        model.export(&extraction.shared, &mut memory);
        for (slot, value) in slots.settings(&clock) {
            memory.slots[slot.index()] = value;
        }
        Ok(Some(Self {
            job: Arc::new(job),
            memory,
            count: slots.count,
        }))
    }
}
