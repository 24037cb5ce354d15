//! Runs whose steps need not end where the host stops: adaptive methods, and any method with
//! events.
//!
//! The [`integrator`] is usually ahead of the time that the host sees, which comes from the dense
//! output of the last step. So the steps do not depend on where the host stops. An event, a `next`
//! rule and the host all change the run in one way: they set inputs of the model, and the
//! integrator restarts from what the model then has.
//!
//! - [`explicit`], [`bdf`] and [`fixed`] are the methods, and [`choice`] picks one of the first
//!   two.
//! - [`problem`] gives them the rates of the [`equations`], and keeps them from passing a switch.
//! - [`conditions`] finds the times of [`events`], and [`samples`] has the `next` rules.
//!   The [`shortlist`] spares most conditions of a long schedule from being tested.

mod archive;
mod bdf;
mod choice;
mod conditions;
mod equations;
mod events;
mod explicit;
mod failure;
mod fixed;
mod integrator;
mod interpolant;
mod newton;
mod problem;
mod progress;
mod samples;
mod shortlist;
mod tableau;
mod watchdog;

use conditions::{Change, Conditions};
use equations::Equations;
use events::Events;
pub use events::Firing;
use hashbrown::HashSet;
use integrator::{Impasse, Integrator};
pub(super) use newton::scatter_signs;
use problem::{Problem, Switches};
pub use problem::{Statistics, Tolerances};
pub(super) use progress::Progress;
use samples::Samples;

use super::step::clock::Clock;
use super::step::loss::at_time;
use super::step::method::Method;
use super::step::plan::{Extra, Plan};
use super::trace::{Subject, Tracing};
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Model, Rule};
use crate::notation::RuleKind;
use crate::value::Value;

#[derive(Clone)]
pub(crate) struct Solver {
    pub method: Method,
    /// All rules, in the order of their states.
    pub rules: Vec<Rule>,
    tolerances: Tolerances,
    pub statistics: Statistics,
    equations: Equations,
    integrator: Integrator,
    switches: Option<Switches>,
    conditions: Conditions,
    events: Events,
    samples: Samples,
    /// The time that the host sees.
    pub now: f64,
    /// The time up to which the solution is known, and nothing happens. It lies in the last step.
    reach: f64,
    /// What the conditions do at that time.
    change: Change,
    /// Set if the last step ends at a switch of the rates.
    ends_at_switch: bool,
    /// Set if the solver must start over from the model, although no input has changed.
    is_disturbed: bool,
    /// Set if nothing has been computed since the run started, so the method has no memory to save.
    is_at_start: bool,
    /// Set if the last failure came from the states, and not from the error of a formula.
    pub has_lost_states: bool,
    row: Vec<f64>,
}

/// The end of a request.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    pub time: f64,
    /// If this is not set, what happens at that very time is left for the next request.
    pub settles: bool,
    /// The request also ends after this many steps.
    pub most_steps: u64,
}

impl Goal {
    pub fn at(time: f64) -> Self {
        Self {
            time,
            settles: true,
            most_steps: u64::MAX,
        }
    }
}

/// What lies at the next time of interest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Landmark {
    /// A comparison changes, but no event fires.
    Nothing,
    StepEnd,
    /// An event fires, or the `next` rules take effect.
    Jump,
}

impl Solver {
    /// Prepares a run from the model's time, and makes its states inputs if they are not.
    pub fn new(model: &mut Model, method: Method, tolerances: Tolerances) -> Result<Self> {
        let [time, _] = model.clock()?;
        let rules = model.start_states()?;
        let events = model.events(&rules)?;
        let rated: Vec<Rule> = rules
            .iter()
            .copied()
            .filter(|rule| rule.kind == RuleKind::Rate)
            .collect();
        let ids: Vec<VariableId> = events.iter().map(|event| event.condition).collect();
        let mut watched = model.upstream(ids.clone(), &HashSet::new());
        watched.retain(|&id| model.variable_at(id).is_input());
        let fuses = matches!(method, Method::Auto | Method::Explicit);
        let extra = fuses.then_some(Extra {
            slots: explicit::slots_for,
            program: explicit::fused,
        });
        let equations = Equations::new(model, &rated, &watched, extra)?;
        let (states, formulas): (Vec<_>, Vec<_>) =
            rated.iter().map(|rule| (rule.state, rule.formula)).unzip();
        let tracing = (method.is_adaptive())
            .then(|| Tracing::new(model, Subject::SwitchesInTime, (time, &states), &formulas));
        let now = model.input_scalars(time)[0];
        Ok(Self {
            method,
            tolerances,
            statistics: Statistics::default(),
            integrator: Integrator::new(method, equations.size()),
            switches: tracing.flatten().map(Switches::new),
            conditions: Conditions::new(model, ids, &equations),
            events: Events::new(events),
            samples: Samples::new(&rules),
            now,
            reach: now,
            change: Change::None,
            ends_at_switch: false,
            is_disturbed: true,
            is_at_start: true,
            has_lost_states: false,
            row: vec![0.0; equations.size()],
            equations,
            rules,
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.equations.replica.plan
    }

    pub fn firings(&self) -> &[Firing] {
        &self.events.firings
    }

    pub fn has_stopped(&self) -> bool {
        self.events.has_stopped
    }

    pub fn set_tolerances(&mut self, tolerances: Tolerances) {
        self.is_disturbed |= tolerances != self.tolerances;
        self.tolerances = tolerances;
    }

    /// Compiles the code now, and not when it gets hot.
    pub fn compile(&mut self, model: &mut Model) {
        self.plan().compile();
        let (mut problem, integrator, ..) = self.split(model, f64::INFINITY);
        integrator.compile(&mut problem);
    }

    fn split<'a>(
        &'a mut self,
        model: &'a mut Model,
        limit: f64,
    ) -> (
        Problem<'a>,
        &'a mut Integrator,
        &'a mut Conditions,
        &'a mut Events,
        &'a mut [f64],
    ) {
        let problem = Problem {
            model,
            equations: &mut self.equations,
            switches: self.switches.as_mut(),
            statistics: &mut self.statistics,
            tolerances: self.tolerances,
            limit,
        };
        (
            problem,
            &mut self.integrator,
            &mut self.conditions,
            &mut self.events,
            &mut self.row,
        )
    }

    /// Starts a request, and applies all that the host has done to the model since the last.
    pub fn catch_up(&mut self, model: &mut Model, clock: &mut Clock) -> Result<()> {
        let replica = &mut self.equations.replica;
        replica.steps_left = model.options().limits.step_budget();
        if replica.is_current(model) && !self.is_disturbed {
            return Ok(());
        }
        let [time, dt] = [replica.plan.time, replica.plan.dt].map(|id| model.input_scalars(id)[0]);
        if time != self.now || dt != clock.dt {
            *clock = Clock::new(time, dt, 0)?;
            self.samples.resume(model, None);
            self.is_disturbed = true;
        }
        // Another time is the start of another run.
        if time != self.now {
            self.now = time;
            self.conditions.values.fill(None);
            self.events.has_stopped = false;
            self.integrator.forget();
        }
        if replica.take_in(model, clock)? || self.is_disturbed {
            self.start_over(model, clock)?;
        }
        Ok(())
    }

    /// Restarts after the host has changed something.
    fn start_over(&mut self, model: &mut Model, clock: &Clock) -> Result<()> {
        self.events.forget();
        self.conditions.outdate();
        self.change = Change::Falls;
        self.restart(model, clock, true)?;
        self.integrator.watchdog.reset();
        Ok(())
    }

    /// Drops the rest of the last step, and goes on from the states that the model has now.
    fn restart(&mut self, model: &mut Model, clock: &Clock, has_changed: bool) -> Result<()> {
        self.is_disturbed = true;
        self.equations.replica.take_in(model, clock)?;
        self.equations.replica.check_shapes(model)?;
        self.equations
            .read_states(model, self.integrator.restart(self.now));
        self.equations.latest_time = f64::INFINITY;
        self.reach = self.now;
        self.ends_at_switch = false;
        if has_changed {
            self.integrator.outdate();
        }
        if let Some(switches) = &mut self.switches {
            switches.start_at(self.now);
            if has_changed {
                switches.tracing.trace(model)?;
            }
        }
        self.conditions.restart(model)?;
        self.is_disturbed = false;
        Ok(())
    }

    /// Gives the model the time and the states as they are now.
    fn show(&mut self, model: &mut Model) -> Result<()> {
        let now = self.now;
        let (mut problem, integrator, _, _, row) = self.split(model, f64::INFINITY);
        if now < integrator.end && integrator.has_stepped() {
            integrator.interpolant(&mut problem)?.fill(now, 0, row);
        } else {
            row.copy_from_slice(integrator.states());
        }
        for (rule, numbers) in &self.equations.states {
            model.set_numbers(rule.state, &self.row[numbers.clone()]);
        }
        model.set_scalars(self.plan().time, &[now]);
        Ok(())
    }

    /// Does some work as one request, and leaves the model at the time that it has reached.
    fn request<T>(
        &mut self,
        model: &mut Model,
        clock: &mut Clock,
        work: impl FnOnce(&mut Self, &mut Model, &mut Clock) -> Result<T>,
    ) -> Result<T> {
        self.catch_up(model, clock)?;
        if self.events.has_stopped {
            let message = format!(
                "an event has stopped this run at time {}",
                Value::Number(self.now)
            );
            return Err(Error::new(ErrorKind::Usage, message)
                .with_hint("restore a saved state, or set `time` to start anew"));
        }
        self.events.firings.clear();
        (self.has_lost_states, self.is_at_start) = (false, false);
        let outcome = work(self, model, clock);
        self.statistics.events += self.events.firings.len() as u64;
        if self.limit(clock) == f64::INFINITY {
            clock.count = clock.count_at(self.now);
        }
        if !self.is_disturbed {
            self.show(model)?;
            self.equations.replica.take_in(model, clock)?;
        }
        outcome
    }

    /// Goes on to the `goal`, unless an event stops the run before it.
    pub fn advance(&mut self, model: &mut Model, clock: &mut Clock, goal: Goal) -> Result<()> {
        let last_step = self.statistics.steps.saturating_add(goal.most_steps);
        self.request(model, clock, |solver, model, clock| {
            loop {
                if solver.now == solver.reach && (goal.settles || solver.now < goal.time) {
                    solver.settle(model, clock)?;
                }
                if solver.now >= goal.time || solver.events.has_stopped {
                    return Ok(());
                }
                if solver.now == solver.reach {
                    if solver.statistics.steps >= last_step {
                        return Ok(());
                    }
                    solver.extend(model, clock, goal.time)?;
                }
                solver.move_to(model, solver.reach.min(goal.time))?;
            }
        })
    }

    /// Returns the next time of interest on the way to the time `goal`, and stays where it is. All
    /// must be settled.
    pub fn look_ahead(
        &mut self,
        model: &mut Model,
        clock: &mut Clock,
        goal: f64,
    ) -> Result<(f64, Landmark)> {
        self.request(model, clock, |solver, model, clock| {
            if solver.now == solver.reach {
                solver.settle(model, clock)?;
                solver.extend(model, clock, goal)?;
            }
            let is_sampled = solver.reach == solver.limit(clock) && !solver.samples.is_empty();
            let landmark = match solver.change {
                _ if is_sampled => Landmark::Jump,
                Change::Rises => Landmark::Jump,
                _ if solver.reach == solver.integrator.end => Landmark::StepEnd,
                _ => Landmark::Nothing,
            };
            Ok((solver.reach, landmark))
        })
    }

    #[inline]
    fn move_to(&mut self, model: &mut Model, time: f64) -> Result<()> {
        // The dense output may fail, and the run must then stay where it can be shown.
        if time < self.integrator.end && self.integrator.has_stepped() {
            let (mut problem, integrator, ..) = self.split(model, f64::INFINITY);
            integrator.interpolant(&mut problem)?;
        }
        self.now = time;
        Ok(())
    }

    /// Returns the next multiple of `dt`, if steps must end there.
    #[inline]
    fn limit(&self, clock: &Clock) -> f64 {
        if self.method.is_adaptive() && self.samples.is_empty() {
            f64::INFINITY
        } else {
            clock.time_after(1)
        }
    }

    /// Moves the reach on, within the last step or by another.
    #[inline]
    fn extend(&mut self, model: &mut Model, clock: &Clock, goal: f64) -> Result<()> {
        let now = self.now;
        if !self.samples.is_empty() && !self.samples.are_taken {
            self.show(model)?;
            self.samples
                .take(model)
                .map_err(|error| at_time(error, now))?;
        }
        let (mut problem, integrator, conditions, events, _) = self.split(model, self.limit(clock));
        if now < integrator.end {
            problem.spend_step()?;
        } else if let Some(impasse) = integrator
            .step(&mut problem, clock)
            .map_err(|error| at_time(error, now))?
        {
            // A run may end just where its rates stop having values, as `sqrt(1 - time)` does at 1.
            let is_near = goal - now <= 256.0 * f64::EPSILON * goal.abs();
            if !(is_near && matches!(impasse, Impasse::Shrunk(_))) {
                return Err(self.explain(model, impasse));
            }
            integrator.restart_here(goal);
        }
        let end = integrator.end;
        let ends_at_switch = problem.switches.as_ref().is_some_and(|own| own.is_at(end));
        let deadline = events.deadline().max(now);
        let scanned = conditions.scan(&mut problem, integrator, [now, end.min(deadline)]);
        self.ends_at_switch |= ends_at_switch;
        (self.reach, self.change) = scanned?;
        if self.reach == deadline {
            self.change = self.change.max(Change::Falls);
        }
        Ok(())
    }

    /// Does all that happens at the reach, where the run must be.
    #[inline]
    fn settle(&mut self, model: &mut Model, clock: &mut Clock) -> Result<()> {
        let is_at_end = self.now == self.integrator.end;
        let ends_period = is_at_end && self.now == self.limit(clock);
        clock.count += u64::from(ends_period);
        let samples = ends_period && !self.samples.is_empty();
        let switches = is_at_end && self.ends_at_switch;
        if samples || switches || self.change != Change::None {
            return self.jump(model, clock, [samples, switches]);
        }
        Ok(())
    }

    /// Applies the results of the `next` rules if the period ends, fires events, and restarts if
    /// any of that has changed something or if the rates switch.
    #[inline(never)]
    fn jump(
        &mut self,
        model: &mut Model,
        clock: &Clock,
        [samples, switches]: [bool; 2],
    ) -> Result<()> {
        let (now, step) = (self.now, self.integrator.last_length());
        self.show(model)?;
        let has_sampled = samples && self.samples.apply(model, &mut self.conditions);
        self.change = Change::Falls;
        let outcome =
            self.events
                .settle(model, &mut self.conditions, &mut self.samples, [now, step]);
        let has_assigned = std::mem::take(&mut self.events.has_assigned);
        if has_sampled || has_assigned || switches {
            self.restart(model, clock, has_sampled || has_assigned)?;
        }
        outcome?;
        self.conditions.shortlist.mark_settled(model);
        self.change = Change::None;
        if has_assigned {
            let (mut problem, integrator, conditions, events, row) =
                self.split(model, f64::INFINITY);
            events.set_deadlines(
                &mut problem,
                conditions,
                (now, step),
                (integrator.states(), row),
            )?;
        }
        Ok(())
    }

    /// Says whether the rates are volatile, or jump between any two times as `randn(time)` does.
    pub fn has_noisy_rates(&self, model: &Model, until: f64) -> bool {
        // These shares of the run are no round numbers, at which a switch might lie.
        const SHARES: [f64; 3] = [0.1371, 0.4142, 0.7309];
        if self.plan().is_volatile || self.switches.is_none() {
            return self.plan().is_volatile;
        }
        let mut equations = self.equations.clone();
        equations.latest_time = f64::INFINITY;
        let mut states = vec![0.0; equations.size()];
        equations.read_states(model, &mut states);
        let [mut early, mut late] = [states.clone(), states.clone()];
        SHARES.iter().all(|share| {
            let time = self.now + share * (until - self.now);
            let jumps = |(a, b): (&f64, &f64)| (a - b).abs() > 1e-4 * a.abs().max(b.abs());
            equations.rates(model, time, &states, &mut early).is_ok()
                && equations
                    .rates(model, time.next_up(), &states, &mut late)
                    .is_ok()
                && until > self.now
                && early.iter().zip(&late).any(jumps)
        })
    }

    /// Returns the numbers of the states that have rates, and a function that gives the rates now
    /// for any such numbers.
    pub fn linearised<'a>(&self, model: &'a Model) -> (Vec<f64>, impl super::Rates + use<'a>) {
        let (mut equations, now) = (self.equations.clone(), self.now);
        let mut states = vec![0.0; equations.size()];
        equations.read_states(model, &mut states);
        (states, move |states: &[f64], rates: &mut [f64]| {
            equations.rates(model, now, states, rates)
        })
    }
}
