//! Many copies of one simulation, as columns.
//!
//! A step that is only arithmetic is one program for the column engine, which takes all steps on
//! one tile of members while that is in the cache. Any other model is stepped member by member.

use std::ops::Range;
use std::sync::Arc;

use super::solve::{Goal, Progress, Solver, Tolerances};
use super::step::clock::{Clock, ClockSlots, may_go_on};
use super::step::fused::StepRules;
use super::step::method::Method;
use super::step::stepper::Stepper;
use crate::builtins::lengths_differ;
use crate::compile::check::VariableId;
use crate::engine::lanes::{Column, ColumnMut, ColumnOptions, Job};
use crate::engine::memory::{Binding, Memory};
use crate::engine::threads;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::{ROW_GROUP, Scalar, Slot, mismatch};
use crate::model::{Cut, Invariants, Layout, Model, Rule};
use crate::value::{Array, List, Ty, Value};

/// How many numbers the old and the new states of a tile hold together. They fill half of a small
/// second-level cache.
const TILE_NUMBERS: usize = 16_384;

/// Copies of one simulation, its members, that differ in some parameters or starting values.
///
/// A member that stops being finite goes on as it is, and does not hold up the others. So does one
/// that a solver cannot follow, whose states become NaN, and one that an event has stopped.
///
/// ```
/// use impel::{Method, Model};
///
/// let model = Model::parse("k = 1; x = 1; der(x) = -k * x; half = x / 2")?;
/// let rates = [1.0, 2.0, 3.0];
/// let mut ensemble = model.ensemble(Method::Rk4, 0.001, &[("k", (&rates).into())])?;
/// ensemble.step(1000)?;
///
/// let mut half = [0.0; 3];
/// ensemble.read(&mut [("half", (&mut half).into())])?;
/// assert!((half[2] - (-3_f64).exp() / 2.0).abs() < 1e-12);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Ensemble {
    model: Model,
    clock: Clock,
    /// The time of the members, which only with a solver can lie between the steps of the clock.
    now: f64,
    time: VariableId,
    members: usize,
    /// The variables that differ between the members: the states, and then the parameters.
    variables: Vec<VariableId>,
    /// One column for each scalar of those variables, with a row for each member.
    columns: Columns,
    /// The number of columns that hold states.
    moving: usize,
    stepping: Stepping,
    tolerances: Tolerances,
    options: ColumnOptions,
}

type Columns = Vec<Vec<f64>>;

/// The way in which the members take their steps.
#[derive(Clone)]
enum Stepping {
    Together(ColumnStep),
    OneByOne(Box<Stepper>),
    /// One solver takes each member in turn, from the progress that the member has kept.
    Solved(Box<Solver>, Vec<Member>),
}

/// The progress of a member and the count of its clock, once it has started.
type Member = Option<(Progress, u64)>;

/// The states of some members after a step, with their progress if a solver has taken it.
type Moved = (Columns, Vec<Member>);

/// One step as a program from the columns to the new columns of the states.
#[derive(Clone)]
struct ColumnStep {
    job: Arc<Job>,
    /// The values that all members share.
    memory: Memory,
    /// The slot for the number of steps so far.
    count: Slot,
}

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
    /// [`Simulation`](crate::Simulation).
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

impl Ensemble {
    /// Returns the number of members.
    pub fn members(&self) -> usize {
        self.members
    }

    /// Returns the time that all members are at.
    pub fn time(&self) -> f64 {
        self.now
    }

    /// Does for all members what [`Simulation::set_tolerances`](crate::Simulation::set_tolerances)
    /// does.
    ///
    /// # Errors
    /// Fails as that does.
    pub fn set_tolerances(&mut self, tolerances: Tolerances) -> Result<()> {
        self.tolerances = tolerances.check()?;
        Ok(())
    }

    /// Returns the time at which an event has stopped a member, if one has. The member keeps the
    /// states that it had then.
    pub fn stop_time(&self, member: usize) -> Option<f64> {
        let Stepping::Solved(_, members) = &self.stepping else {
            return None;
        };
        let (progress, _) = members.get(member)?.as_ref()?;
        progress.has_stopped.then_some(progress.now)
    }

    /// Takes `count` steps with every member.
    ///
    /// # Errors
    /// Fails if a rule fails, if `count` is over the budget of steps, or if the host interrupts. No
    /// member has then moved. The error of a rule has the [number](Error::row) of its member.
    pub fn step(&mut self, count: u64) -> Result<()> {
        self.advance(count, self.clock.time_after(count).max(self.now))
    }

    /// Advances every member to `time`. With a fixed step and no events, that must be a whole
    /// number of steps away.
    ///
    /// # Errors
    /// Fails as [`step`](Self::step) does, or if `time` is not such a time.
    pub fn advance_to(&mut self, time: f64) -> Result<()> {
        let refusal = |rule: &str| {
            let message = format!(
                "the time to advance to must be {rule}, not {}",
                Value::Number(time)
            );
            Err(Error::new(ErrorKind::Value, message))
        };
        if !(time >= self.now && time.is_finite()) {
            return refusal(&format!("at least {} and finite", Value::Number(self.now)));
        }
        if let Stepping::Solved(..) = self.stepping {
            return self.advance(
                self.clock.count_at(time).saturating_sub(self.clock.count),
                time,
            );
        }
        let count = self.clock.steps_until(time)?;
        if time - self.clock.time_after(count) > self.clock.rounding_at(time) {
            return refusal("a whole number of steps away");
        }
        self.step(count)
    }

    /// Advances to the time `end`, which takes the clock on by `count` steps.
    fn advance(&mut self, count: u64, end: f64) -> Result<()> {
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
        )?;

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
            let is_lost = |id: &VariableId| model.input_numbers(*id).iter().any(|own| own.is_nan());
            if progress.has_stopped || self.variables[..solver.rules.len()].iter().any(is_lost) {
                after.push(members[row].clone());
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
                    for rule in solver
                        .rules
                        .iter()
                        .filter(|rule| rule.ty.innermost() != Ty::Boolean)
                    {
                        model.set_numbers(
                            rule.state,
                            &vec![f64::NAN; model.input_numbers(rule.state).len()],
                        );
                    }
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
        Ok(moved)
    }

    /// Fills each column with the values that a variable has now in the members: a state, or any
    /// formula.
    ///
    /// # Errors
    /// Fails if a column has the wrong name, type or length, or if a formula fails for a member.
    pub fn read(&mut self, outputs: &mut [(&str, ColumnMut)]) -> Result<()> {
        let mut wanted = Vec::new();
        for (name, column) in &*outputs {
            wanted.push(
                self.model
                    .bind_column(name, column.as_column().ty(), false)?,
            );
        }
        for (name, column) in &*outputs {
            let rows = column.as_column().len();
            if rows != self.members {
                let members = self.members;
                let message = format!(
                    "the column for `{name}` has {rows} rows, but there are {members} members"
                );
                return Err(Error::new(ErrorKind::Usage, message));
            }
        }
        let mut rest = &self.columns[..];
        let gather = |&id: &VariableId| {
            let example = self.model.input_value(id);
            let own = rest
                .split_off(..example.numbers().len())
                .unwrap_or_default();
            Gathered::new(&example, own, self.members)
        };
        let gathered: Vec<Gathered> = self.variables.iter().map(gather).collect();
        let inputs: Vec<Column> = gathered.iter().map(Gathered::as_column).collect();
        let mut outputs: Vec<ColumnMut> = outputs
            .iter_mut()
            .map(|(_, column)| column.reborrow())
            .collect();
        self.model.run_columns(
            (&self.variables, &inputs),
            (&wanted, &mut outputs),
            &self.options,
        )
    }
}

/// The values of one variable in all members, as a column needs them.
enum Gathered {
    /// Numbers, vectors or points, row after row.
    Scalars(Vec<f64>, Ty),
    Lists(Vec<Value>),
}

impl Gathered {
    /// Puts together values like `example`, from a column for each of their numbers.
    fn new(example: &Value, columns: &[Vec<f64>], members: usize) -> Self {
        let numbers = |row: usize| columns.iter().map(move |column| column[row]);
        let Some(like) = example.array() else {
            return Self::Scalars((0..members).flat_map(numbers).collect(), example.ty());
        };
        let list = |row| {
            let numbers: Vec<f64> = numbers(row).collect();
            List::of_array(Array::new(like.element(), like.shape(), &numbers)).into()
        };
        Self::Lists((0..members).map(list).collect())
    }

    fn as_column(&self) -> Column<'_> {
        match self {
            Self::Scalars(scalars, ty) => Column::of_scalars(scalars, *ty),
            Self::Lists(lists) => lists.into(),
        }
    }
}

impl std::fmt::Debug for Ensemble {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Ensemble")
            .field("members", &self.members)
            .field("time", &self.time())
            .finish_non_exhaustive()
    }
}
