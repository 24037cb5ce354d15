//! Moves the members of an ensemble through time, one tile after another.

use std::ops::Range;

use super::{ColumnStep, Columns, Ensemble, Member, Stepping};
use crate::engine::lanes::{Column, ColumnMut, ColumnOptions};
use crate::engine::threads;
use crate::error::Result;
use crate::ir::ROW_GROUP;
use crate::model::{Model, Rule};
use crate::notation::RuleKind;
use crate::sim::solve::{Goal, Progress, Solver};
use crate::sim::step::clock::{Clock, may_go_on};
use crate::sim::step::stepper::Stepper;
use crate::value::Ty;

/// How many numbers the old and the new states of a tile hold together. They fill half of a small
/// second-level cache.
const TILE_NUMBERS: usize = 16_384;

/// The states of some members after a step, with their progress if a solver has taken it.
type Moved = (Columns, Vec<Member>);

impl Ensemble {
    /// Advances to the time `end`, which takes the clock on by `count` steps.
    pub(super) fn advance(&mut self, count: u64, end: f64) -> Result<()> {
        let options = self.model.options();
        // A solver counts its own steps.
        let is_within_budget =
            count <= options.limits.step_budget() || matches!(self.stepping, Stepping::Solved(..));
        may_go_on(options, u64::from(is_within_budget))?;

        let least = if matches!(self.stepping, Stepping::Solved(..)) {
            1
        } else {
            256
        };
        // A tile fits in the cache, and unless there are few members there are at least four tiles.
        let length = (TILE_NUMBERS / (2 * self.moving).max(1))
            .clamp(1, self.members.div_ceil(4).max(least))
            .next_multiple_of(ROW_GROUP);
        let tiles: Vec<Range<usize>> = (0..self.members)
            .step_by(length)
            .map(|first| first..self.members.min(first + length))
            .collect();
        let mut moved: Vec<Moved> = vec![Moved::default(); tiles.len()];
        let threads = self.thread_count(tiles.len(), count.max(1));
        let draws = options.draws.count();
        threads::try_for_each(
            threads,
            tiles.iter().cloned().zip(&mut moved),
            |(rows, states)| {
                *states = match &self.stepping {
                    Stepping::Together(step) => {
                        (self.step_together(rows, count, step)?, Vec::new())
                    }
                    Stepping::OneByOne(stepper) => {
                        (self.step_one_by_one(rows, count, stepper)?, Vec::new())
                    }
                    Stepping::Solved(solver, members) => self.solve(rows, end, solver, members)?,
                };
                Ok(())
            },
        )
        .inspect_err(|_| options.draws.set(draws))?;

        for (rows, (states, progress)) in tiles.into_iter().zip(moved) {
            if let Stepping::Solved(_, members) = &mut self.stepping {
                members.splice(rows.clone(), progress);
            }
            for (column, part) in self.columns.iter_mut().zip(states) {
                column[rows.clone()].copy_from_slice(&part);
            }
        }
        self.clock.count = self.clock.after(count);
        self.now = end;
        self.model.set_scalars(self.time, &[end]);
        Ok(())
    }

    /// Returns how many threads are to share `tiles` tiles for `steps` steps.
    fn thread_count(&self, tiles: usize, steps: u64) -> usize {
        const MEMBER_STEPS_FOR_THREADS: u64 = 50_000;
        // Volatile calls are made in the order of the members.
        let (is_volatile, weight) = match &self.stepping {
            Stepping::Together(_) => (false, 1),
            Stepping::OneByOne(stepper) => (stepper.replica.plan.is_volatile, 1),
            // A solver may take any number of steps for one of the ensemble's.
            Stepping::Solved(..) => (self.model.has_volatile_formulas(), 1000),
        };
        let is_long =
            (weight * self.members as u64).saturating_mul(steps) > MEMBER_STEPS_FOR_THREADS;
        if is_long && !is_volatile {
            threads::count(tiles, self.options.threads)
        } else {
            1
        }
    }

    /// Returns the states of some members after `count` steps of the column engine.
    fn step_together(&self, rows: Range<usize>, count: u64, step: &ColumnStep) -> Result<Columns> {
        let options = self.model.options();
        let on_this_thread = ColumnOptions {
            threads: Some(1),
            ..self.options.clone()
        };
        let (states, parameters) = self.columns.split_at(self.moving);
        let mut memory = step.memory.clone();
        let mut old: Columns = states
            .iter()
            .map(|column| column[rows.clone()].to_vec())
            .collect();
        let mut new = old.clone();
        for taken in self.clock.count..self.clock.after(count) {
            may_go_on(options, 1)?;
            memory.slots[step.count.index()] = taken as f64;
            let parameters = parameters
                .iter()
                .map(|column| Column::from(&column[rows.clone()]));
            let inputs: Vec<Column> = old.iter().map(Column::from).chain(parameters).collect();
            let mut outputs: Vec<ColumnMut> = new.iter_mut().map(ColumnMut::from).collect();
            step.job
                .run(&memory, &inputs, &mut outputs, options, &on_this_thread)?;
            std::mem::swap(&mut old, &mut new);
        }
        Ok(old)
    }

    /// Returns the states of some members after each has taken `count` steps as a simulation.
    fn step_one_by_one(
        &self,
        rows: Range<usize>,
        count: u64,
        stepper: &Stepper,
    ) -> Result<Columns> {
        let mut stepper = stepper.clone();
        stepper.lets_diverge = true;
        self.for_each_member(rows, |model, _| {
            stepper.run(model, &mut self.clock.clone(), count)
        })
    }

    /// Returns the states and the progress of some members after a solver has advanced each to the
    /// time `end`.
    fn solve(
        &self,
        rows: Range<usize>,
        end: f64,
        solver: &Solver,
        members: &[Member],
    ) -> Result<Moved> {
        let mut solver = solver.clone();
        let fresh = (Progress::at(self.now, self.tolerances), self.clock.count);
        let mut after = Vec::new();
        let states = self.for_each_member(rows, |model, row| {
            let (progress, ticks) = members[row].as_ref().unwrap_or(&fresh);
            if progress.has_stopped {
                after.push(members[row].clone());
                return Ok(());
            }
            // A state without a rate may be NaN until its rule or an event gives it a value.
            let is_lost = |rule: &Rule| {
                let numbers = model.input_numbers(rule.state);
                rule.kind == RuleKind::Rate && numbers.iter().any(|own| own.is_nan())
            };
            if solver.rules.iter().any(is_lost) {
                after.push(None);
                lose_states(model, &solver.rules);
                return Ok(());
            }
            let mut clock = Clock {
                count: *ticks,
                ..self.clock
            };
            model.set_scalars(self.time, &[progress.now]);
            solver.resume(model, &clock, progress)?;
            solver.set_tolerances(self.tolerances);
            match solver.advance(model, &mut clock, Goal::at(end)) {
                Err(_) if solver.has_lost_states => {
                    after.push(None);
                    lose_states(model, &solver.rules);
                    Ok(())
                }
                outcome => {
                    outcome.map(|()| after.push(Some((solver.progress(model), clock.count))))
                }
            }
        })?;
        Ok((states, after))
    }

    /// Lets `advance` work on a model that has the values of each of some members in turn. Returns
    /// the states that it leaves.
    fn for_each_member(
        &self,
        rows: Range<usize>,
        mut advance: impl FnMut(&mut Model, usize) -> Result<()>,
    ) -> Result<Columns> {
        let mut model = self.model.clone();
        let mut moved = vec![Vec::with_capacity(rows.len()); self.moving];
        let mut own = Vec::new();
        for row in rows {
            let mut scalars = self.columns.iter().map(|column| column[row]);
            for &id in &self.variables {
                own.clear();
                own.extend(scalars.by_ref().take(model.input_numbers(id).len()));
                model.set_numbers(id, &own);
            }
            advance(&mut model, row).map_err(|error| error.in_row(row))?;
            let scalars = self
                .variables
                .iter()
                .flat_map(|&id| model.input_numbers(id));
            for (column, &scalar) in moved.iter_mut().zip(scalars) {
                column.push(scalar);
            }
        }
        // The next members draw new random numbers. A model that draws any runs on one thread.
        self.model
            .options()
            .draws
            .set(model.options().draws.count());
        Ok(moved)
    }
}

/// Makes the numeric states of a member NaN, because the solver cannot follow it.
fn lose_states(model: &mut Model, rules: &[Rule]) {
    for rule in rules
        .iter()
        .filter(|rule| rule.ty.innermost() != Ty::Boolean)
    {
        let count = model.input_numbers(rule.state).len();
        model.set_numbers(rule.state, &vec![f64::NAN; count]);
    }
}
