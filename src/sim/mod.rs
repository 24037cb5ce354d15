//! Models that move through time.
//!
//! Starting a simulation turns its states into inputs of the model, so all that a model can do
//! works between steps, and outputs are computed only when they are read.
//!
//! - `step` takes fixed steps, as fast as they go.
//! - `solve` has the adaptive methods and the events. It takes the Jacobian and its elimination
//!   from `stiff`, and the switches from `trace`.

mod ensemble;
mod solve;
mod stability;
mod state;
mod step;
mod stiff;
mod system;
mod trace;

use std::ops::{Deref, DerefMut};

pub use ensemble::Ensemble;
pub(crate) use solve::Goal;
pub(crate) use solve::Landmark;
use solve::Solver;
pub use solve::{Firing, Statistics, Tolerances};
pub(crate) use stability::SpotChecks;
pub use state::State;
use step::clock::Clock;
pub use step::method::Method;
use step::plan::Plan;
#[cfg(feature = "cli")]
pub(crate) use step::plan::alike_in_steps;
use step::stepper::Stepper;
pub use stiff::Pattern;
pub use system::System;

use crate::error::{Error, ErrorKind, Result};
use crate::model::{Model, Rule};
use crate::value::Value;

/// A function that fills its second slice with the rates for the states in the first.
pub(crate) trait Rates: FnMut(&[f64], &mut [f64]) -> Result<()> {}

impl<F: FnMut(&[f64], &mut [f64]) -> Result<()>> Rates for F {}

/// A model whose states follow their `der` and `next` rules, and its events.
///
/// It dereferences to its [`Model`], in which the states, `time` and `dt` are inputs. So between
/// steps the host can read any variable, set inputs and states, and redefine formulas and rules.
/// Handles of the original model also work on the simulation.
///
/// ```
/// use impel::{Method, Model};
///
/// let model = Model::parse("k = 1; x = 1; v = 0; der(x) = v; der(v) = -k * x")?;
/// let mut spring = model.simulation(Method::Rk4, 0.001)?;
/// let x = spring.output::<f64>("x")?;
///
/// spring.step(1000)?;
/// assert!((spring.get(x)? - 1_f64.cos()).abs() < 1e-12);
///
/// spring.run("der(v) = -k * x - 0.5 * v")?; // now it is damped
/// spring.step(100_000)?;
/// assert!(spring.get(x)?.abs() < 1e-9);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Simulation {
    model: Model,
    clock: Clock,
    /// The driver, which was made for the definitions that the model had at the last step.
    driver: Driver,
    tolerances: Tolerances,
    /// The fixed steps so far are this many more than the count of the clock.
    uncounted_steps: i64,
}

#[derive(Clone)]
#[expect(
    clippy::large_enum_variant,
    reason = "a tick should follow no further pointer"
)]
enum Driver {
    /// Takes whole fixed steps, in a model without events.
    Stepper(Stepper),
    Solver(Box<Solver>),
}

impl Driver {
    /// Makes the driver that `method` needs for a model. With `needs_solver`, that is a solver.
    fn new(
        model: &mut Model,
        method: Method,
        tolerances: Tolerances,
        needs_solver: bool,
    ) -> Result<Self> {
        Ok(
            if needs_solver || method.is_adaptive() || model.has_events() {
                Self::Solver(Solver::new(model, method, tolerances)?.into())
            } else {
                Self::Stepper(Stepper::new(model, method)?)
            },
        )
    }

    #[inline]
    fn plan(&self) -> &Plan {
        match self {
            Self::Stepper(stepper) => &stepper.replica.plan,
            Self::Solver(solver) => solver.plan(),
        }
    }

    fn solver(&self) -> Option<&Solver> {
        match self {
            Self::Stepper(_) => None,
            Self::Solver(solver) => Some(solver),
        }
    }

    fn method(&self) -> Method {
        self.solver()
            .map_or(self.plan().method, |solver| solver.method)
    }

    fn rules(&self) -> &[Rule] {
        self.solver()
            .map_or(&self.plan().rules, |solver| &solver.rules)
    }
}

impl Model {
    /// Starts a simulation of a copy of this model, with each state at the value that its
    /// definition has now.
    ///
    /// `dt` is the time by which [`step`](Simulation::step) advances, and the period of the `next`
    /// rules. An adaptive method takes as many steps of its own in that time as it needs.
    ///
    /// # Errors
    /// Fails if `dt` is not above 0 and finite, if a rule or an event does not fit its state, or if
    /// a starting value cannot be computed.
    pub fn simulation(&self, method: Method, dt: f64) -> Result<Simulation> {
        let mut model = self.clone();
        let clock = Clock::start(&mut model, dt)?;
        let tolerances = Tolerances::default();
        Ok(Simulation {
            driver: Driver::new(&mut model, method, tolerances, false)?,
            model,
            clock,
            tolerances,
            uncounted_steps: 0,
        })
    }
}

impl Simulation {
    /// Advances by `count` times `dt`, as one request: each step of the method counts against the
    /// [budget](crate::Limits::steps), and an [`Interrupt`](crate::Interrupt) stops it. From
    /// between two multiples of `dt`, the first step goes to the next.
    ///
    /// # Errors
    /// Fails if a rule fails, a state stops being finite, events pile up, the budget runs out or
    /// the host interrupts. That step is then not taken, but those before it stay. It also fails if
    /// an event has [stopped](Self::has_stopped) the run in an earlier call.
    #[inline]
    pub fn step(&mut self, count: u64) -> Result<()> {
        match &mut self.driver {
            Driver::Stepper(stepper) if stepper.replica.is_current(&self.model) => {
                stepper.run_current(&mut self.model, &mut self.clock, count)
            }
            _ => self.step_in_general(count),
        }
    }

    #[inline(never)]
    fn step_in_general(&mut self, count: u64) -> Result<()> {
        self.catch_up()?;
        let Self { model, clock, .. } = self;
        match &mut self.driver {
            Driver::Stepper(stepper) => stepper.run(model, clock, count),
            Driver::Solver(solver) => {
                solver.advance(model, clock, Goal::at(clock.time_after(count)))
            }
        }
    }

    /// Advances to `time`, as one request. The steps of the method do not depend on where the host
    /// stops, as long as it changes nothing: the states come from their dense output.
    ///
    /// ```
    /// use impel::{Method, Model};
    ///
    /// let model = Model::parse("h = 5; v = 0; der(h) = v; der(v) = -10; when h <= 0 { v := -v / 2 }")?;
    /// let mut ball = model.simulation(Method::Auto, 1.0)?;
    /// ball.advance_to(1.5)?;
    /// assert!((ball.value("h")?.as_number().unwrap() - 1.25).abs() < 1e-9);
    /// assert_eq!(ball.firings()[0].condition(), "h <= 0");
    /// assert!((ball.firings()[0].time() - 1.0).abs() < 1e-9);
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails as [`step`](Self::step) does, or if `time` lies in the past or is not finite.
    pub fn advance_to(&mut self, time: f64) -> Result<()> {
        self.catch_up()?;
        if !(time >= self.time() && time.is_finite()) {
            let [now, time] = [self.time(), time].map(Value::Number);
            let message =
                format!("the time to advance to must be at least {now} and finite, not {time}");
            return Err(Error::new(ErrorKind::Value, message));
        }
        if let Driver::Stepper(_) = self.driver {
            self.step(self.clock.steps_until(time)?)?;
            if self.has_reached(time) {
                return Ok(());
            }
        }
        self.approach(Goal::at(time))
    }

    /// Advances towards `goal` with a solver.
    pub(crate) fn approach(&mut self, goal: Goal) -> Result<()> {
        let (solver, model, clock) = self.solver()?;
        solver.advance(model, clock, goal)
    }

    /// Returns the next time of interest to a solver on its way to `goal`, and what lies there.
    pub(crate) fn look_ahead(&mut self, goal: f64) -> Result<(f64, Landmark)> {
        let (solver, model, clock) = self.solver()?;
        solver.look_ahead(model, clock, goal)
    }

    /// Returns the time after `steps` more whole steps.
    pub(crate) fn time_after(&self, steps: u64) -> f64 {
        self.clock.time_after(steps)
    }

    /// Returns the method that the simulation was started with.
    pub fn method(&self) -> Method {
        self.driver.method()
    }

    /// Says whether `count` steps are sure to be short and to call nothing. This is for the Python
    /// package.
    #[doc(hidden)]
    pub fn is_short(&self, count: u64) -> bool {
        let plan = self.driver.plan();
        count <= 100
            && plan.fused.is_some()
            && plan.is_for(&self.model)
            && self.driver.solver().is_none()
    }

    /// Says whether the rates that a solver follows up to the time `until` are noise.
    pub(crate) fn has_noisy_rates(&self, until: f64) -> bool {
        let is_noisy = |solver: &Solver| solver.has_noisy_rates(&self.model, until);
        self.driver.solver().is_some_and(is_noisy)
    }

    /// Returns the solver with what it works on, after putting one in place of a stepper.
    fn solver(&mut self) -> Result<(&mut Solver, &mut Model, &mut Clock)> {
        if let Driver::Stepper(_) = self.driver {
            self.replace_driver(true)?;
        }
        match &mut self.driver {
            Driver::Solver(solver) => Ok((solver, &mut self.model, &mut self.clock)),
            Driver::Stepper(_) => unreachable!("the driver has just been replaced"),
        }
    }

    /// Sets the tolerances of an adaptive method. A fixed step ignores them.
    ///
    /// # Errors
    /// Fails unless the relative tolerance is from 1e-14 up to 1, the absolute one is finite, and
    /// both that and the longest step are at least 1e-100.
    pub fn set_tolerances(&mut self, tolerances: Tolerances) -> Result<()> {
        self.tolerances = tolerances.check()?;
        if let Driver::Solver(solver) = &mut self.driver {
            solver.set_tolerances(tolerances);
        }
        Ok(())
    }

    /// Returns the events that fired in the last call of [`step`](Self::step) or
    /// [`advance_to`](Self::advance_to), in order.
    pub fn firings(&self) -> &[Firing] {
        self.driver.solver().map_or(&[], Solver::firings)
    }

    /// Says whether an event has ended the run with `stop`. The time is then that of the event.
    pub fn has_stopped(&self) -> bool {
        self.driver.solver().is_some_and(Solver::has_stopped)
    }

    /// Returns the work that has been done since the simulation was made.
    pub fn statistics(&self) -> Statistics {
        if let Driver::Solver(solver) = &self.driver {
            return solver.statistics;
        }
        let steps = self.clock.count.saturating_add_signed(self.uncounted_steps);
        Statistics {
            steps,
            evaluations: steps * self.driver.method().stages().len() as u64,
            ..Statistics::default()
        }
    }

    /// Checks whether a fixed step is stable at the states that the run has now. If it is not, this
    /// returns about the longest step that would be. An unstable run gives wrong results that may
    /// well look plausible.
    ///
    /// A check allocates, and takes about as long as a dozen evaluations of the rates. It finds
    /// nothing for an adaptive method, or in a model with volatile rules.
    pub fn check_stability(&mut self) -> Option<f64> {
        self.catch_up().ok()?;
        let method = self.driver.method();
        if method.is_adaptive() || self.driver.plan().is_volatile {
            return None;
        }
        match &mut self.driver {
            Driver::Stepper(stepper) => {
                let (states, rates) = stepper.linearised(&mut self.model, &self.clock).ok()?;
                stability::longest_stable(method, self.clock.dt, &states, rates)
            }
            Driver::Solver(solver) => {
                let (states, rates) = solver.linearised(&self.model);
                stability::longest_stable(method, self.clock.dt, &states, rates)
            }
        }
    }

    /// Returns how many whole steps fit between now and the time `until`. A step counts if it ends
    /// at `until` within rounding error.
    ///
    /// ```
    /// let model = impel::Model::parse("time = 5; x = 0; der(x) = 1")?;
    /// let mut run = model.simulation(impel::Method::Rk4, 0.1)?;
    /// let steps = run.steps_until(5.3)?;
    /// run.step(steps)?;
    /// assert_eq!((steps, run.time()), (3, 5.3));
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails if `until` lies in the past, is not finite, or is more than 2^52 steps away.
    pub fn steps_until(&mut self, until: f64) -> Result<u64> {
        self.catch_up()?;
        self.clock.steps_until(until)
    }

    /// Says whether the time is `until`, within rounding error.
    pub(crate) fn has_reached(&self, until: f64) -> bool {
        until - self.time() <= self.clock.rounding_at(until)
    }

    /// Returns the time that the run has reached.
    ///
    /// After whole steps, that is the starting time plus their number times `dt`, worked out as in
    /// decimal: three steps of 0.1 end at 0.3. If the host sets `time` or `dt`, the count starts
    /// anew from there.
    pub fn time(&self) -> f64 {
        let plan = self.driver.plan();
        if plan.is_for(&self.model) {
            return self.model.input_scalars(plan.time)[0];
        }
        self.driver
            .solver()
            .map_or_else(|| self.clock.time(), |solver| solver.now)
    }

    /// Returns the names of the states, in the order in which they were first defined.
    ///
    /// # Errors
    /// Fails if a definition since the last step has left a rule that does not fit its state.
    pub fn states(&mut self) -> Result<Vec<String>> {
        self.catch_up()?;
        let name = |rule: &Rule| self.model.variable_at(rule.state).name();
        Ok(self.driver.rules().iter().map(name).collect())
    }

    /// [Compiles](Model::compile) the model and its steps now, and not when they get hot.
    ///
    /// # Errors
    /// Fails as [`states`](Self::states) does.
    pub fn compile(&mut self) -> Result<()> {
        self.catch_up()?;
        self.model.compile();
        match &mut self.driver {
            Driver::Stepper(stepper) => stepper.replica.plan.compile(),
            Driver::Solver(solver) => solver.compile(&mut self.model),
        }
        Ok(())
    }

    /// Makes the driver anew if a definition has changed.
    #[inline]
    fn renew(&mut self) -> Result<()> {
        if self.driver.plan().is_for(&self.model) {
            return Ok(());
        }
        self.replace_driver(self.driver.solver().is_some())
    }

    #[cold]
    fn replace_driver(&mut self, needs_solver: bool) -> Result<()> {
        let mut driver = Driver::new(
            &mut self.model,
            self.driver.method(),
            self.tolerances,
            needs_solver,
        )?;
        match (&mut driver, &self.driver) {
            (Driver::Solver(new), Driver::Solver(old)) => new.inherit(old, &self.model),
            (Driver::Solver(new), _) => {
                (new.now, new.statistics) = (self.clock.time(), self.statistics())
            }
            _ => {}
        }
        self.driver = driver;
        Ok(())
    }

    /// Applies all that the host has done to the model since the last step.
    #[inline]
    fn catch_up(&mut self) -> Result<()> {
        self.renew()?;
        if let Driver::Solver(solver) = &mut self.driver {
            return solver.catch_up(&mut self.model, &mut self.clock);
        }
        let plan = self.driver.plan();
        let [time, dt] = [plan.time, plan.dt].map(|id| self.model.input_scalars(id)[0]);
        if time != self.clock.time() || dt != self.clock.dt {
            self.set_clock(Clock::new(time, dt, 0)?);
        }
        Ok(())
    }

    fn set_clock(&mut self, clock: Clock) {
        self.uncounted_steps += self.clock.count as i64 - clock.count as i64;
        self.clock = clock;
    }
}

impl Deref for Simulation {
    type Target = Model;

    #[inline]
    fn deref(&self) -> &Model {
        &self.model
    }
}

impl DerefMut for Simulation {
    #[inline]
    fn deref_mut(&mut self) -> &mut Model {
        &mut self.model
    }
}

impl std::fmt::Debug for Simulation {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Simulation")
            .field("time", &self.time())
            .finish_non_exhaustive()
    }
}
