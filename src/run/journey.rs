//! Moves a simulation through its schedule, and has its rows recorded on the way.

use super::schedule::{Rows, Schedule};
use crate::error::Error;
use crate::sim::{Firing, Goal, Landmark, Simulation, SpotChecks};
use crate::value::Value;

/// The most steps from one call of [`Observer::update`] to the next.
const STEPS_PER_UPDATE: u64 = 1 << 12;

const NOISE: &str = "warning: a rate changes each time that it is computed, so the tolerances mean \
    nothing\n  hint: draw the noise in a `next` rule, or use a fixed step";

/// Takes in what happens in a run.
pub trait Observer {
    type Failure: From<Error>;

    /// Says whether it wants points for a curve, which lie closer than the rows may.
    fn draws(&self) -> bool;

    /// Takes the simulation as it is now as a row, as a point of the curve, or as both.
    fn record(
        &mut self,
        simulation: &mut Simulation,
        is_row: bool,
        is_point: bool,
    ) -> Result<(), Self::Failure>;

    fn mark(&mut self, firings: &[Firing]);

    /// Is called now and then, with the share of the time that has passed.
    fn update(&mut self, share: f64) -> Result<(), Self::Failure>;

    fn warn(&mut self, warning: String);
}

type Outcome<O> = Result<(), <O as Observer>::Failure>;

/// A curve gets at least this many points within each step of the explicit method, and over the
/// whole run.
const POINTS_PER_STEP: f64 = 8.0;
const POINTS_PER_RUN: f64 = 800.0;

pub struct Journey<'a, O> {
    simulation: &'a mut Simulation,
    schedule: &'a Schedule,
    observer: &'a mut O,
    /// The most steps in the whole run.
    pub budget: u64,
    is_adaptive: bool,
    /// The count of the stiff method's steps at the last landmark.
    stiff_steps: u64,
    /// Set if the run is more than whole fixed steps. The plot then shows all of it, and not just
    /// the rows.
    is_dense: bool,
    checks: SpotChecks,
    /// The count of steps at the next update.
    next_update: u64,
    /// The rows that have been offered, of which one in `every` is written.
    row_count: u64,
}

impl<'a, O: Observer> Journey<'a, O> {
    pub fn new(
        simulation: &'a mut Simulation,
        schedule: &'a Schedule,
        observer: &'a mut O,
    ) -> Self {
        let is_adaptive = simulation.method().is_adaptive();
        let is_plain = !is_adaptive && !simulation.has_events();
        Self {
            is_dense: !(is_plain && matches!(schedule.rows, Rows::Grid(_))),
            checks: SpotChecks::new(simulation),
            next_update: STEPS_PER_UPDATE,
            row_count: 0,
            simulation,
            schedule,
            observer,
            budget: u64::MAX,
            is_adaptive,
            stiff_steps: 0,
        }
    }

    /// Runs to the end of the schedule, or until an event stops the run.
    ///
    /// # Errors
    /// Fails if the simulation or the observer does.
    pub fn run(mut self) -> Outcome<O> {
        let until = self.schedule.until;
        if self.is_adaptive && self.simulation.has_noisy_rates(until) {
            self.observer.warn(NOISE.into());
        }
        self.draw_point()?;
        match self.schedule.rows {
            Rows::Grid(steps) => self.follow_grid(steps)?,
            Rows::Given(ref times) => {
                for (index, &time) in times.iter().enumerate() {
                    self.travel(time)?;
                    self.offer_row(index + 1 == times.len())?;
                    if self.simulation.has_stopped() {
                        return Ok(());
                    }
                }
                self.travel(until)?;
                if self.simulation.has_stopped() {
                    self.offer_row(true)?;
                }
            }
            Rows::OwnSteps => {
                self.offer_row(true)?;
                self.travel(until)?;
            }
        }
        self.check_stability(true);
        Ok(())
    }

    /// Writes the rows for `steps` times `dt`. An adaptive method then goes on to the very end.
    fn follow_grid(&mut self, mut steps: u64) -> Outcome<O> {
        let Schedule { until, every, .. } = *self.schedule;
        self.write_row()?;
        while steps > 0 && !self.simulation.has_stopped() {
            let count = every.min(steps);
            steps -= count;
            if self.is_dense {
                let time = self.simulation.time_after(count);
                // A fixed step has to be taken whole, although rounding may take it past the end.
                self.travel(if self.is_adaptive {
                    time.min(until)
                } else {
                    time
                })?;
            } else {
                self.take_steps(count)?;
            }
            if count == every || !self.has_rest() {
                self.write_row()?;
            }
        }
        if self.has_rest() {
            self.travel(until)?;
            self.write_row()?;
        }
        Ok(())
    }

    /// Says whether an adaptive run has yet to reach its end.
    fn has_rest(&self) -> bool {
        self.is_adaptive
            && !self.simulation.has_stopped()
            && !self.simulation.has_reached(self.schedule.until)
    }

    fn take_steps(&mut self, mut count: u64) -> Outcome<O> {
        while count > 0 {
            let stride = count.min(self.free_steps());
            self.simulation.step(stride)?;
            count -= stride;
            self.keep_house()?;
        }
        Ok(())
    }

    /// Advances to `time`, unless an event stops the run before it.
    fn travel(&mut self, time: f64) -> Outcome<O> {
        let shows_steps = self.observer.draws() || matches!(self.schedule.rows, Rows::OwnSteps);
        while self.simulation.time() < time && !self.simulation.has_stopped() {
            if shows_steps {
                self.visit_landmark(time)?;
            } else {
                let most_steps = self.free_steps();
                let outcome = self.simulation.approach(Goal {
                    most_steps,
                    ..Goal::at(time)
                });
                self.observer.mark(self.simulation.firings());
                outcome?;
            }
            self.keep_house()?;
        }
        Ok(())
    }

    /// Advances to the next end of a step or event, but not past `goal`.
    fn visit_landmark(&mut self, goal: f64) -> Outcome<O> {
        let (time, landmark) = match self.simulation.look_ahead(goal)? {
            (time, _) if time > goal => (goal, Landmark::StepEnd),
            found => found,
        };
        self.draw_up_to(time)?;
        let writes = matches!(self.schedule.rows, Rows::OwnSteps);
        if landmark == Landmark::Jump {
            self.simulation.approach(Goal {
                settles: false,
                ..Goal::at(time)
            })?;
            self.draw_point()?;
            if writes {
                self.write_row()?;
            }
        }
        self.simulation.approach(Goal::at(time))?;
        self.draw_point()?;
        self.observer.mark(self.simulation.firings());
        if writes && (landmark != Landmark::Nothing || time == goal) {
            self.offer_row(landmark == Landmark::Jump || time == goal)?;
        }
        Ok(())
    }

    /// Gives the plot points from the dense output, up to just before the time `end`.
    fn draw_up_to(&mut self, end: f64) -> Outcome<O> {
        let Schedule { start, until, .. } = *self.schedule;
        if !self.observer.draws() || !self.is_adaptive {
            return Ok(());
        }
        let from = self.simulation.time();
        // The steps of the stiff method are short enough by themselves.
        let stiff_steps = self.simulation.statistics().stiff_steps;
        let is_stiff = std::mem::replace(&mut self.stiff_steps, stiff_steps) < stiff_steps;
        let count = (POINTS_PER_RUN * ((end - from) / (until - start)))
            .ceil()
            .max(if is_stiff { 1.0 } else { POINTS_PER_STEP });
        for index in 1..count as u32 {
            let time = from + (end - from) * (f64::from(index) / count);
            if time < end {
                self.simulation.approach(Goal::at(time))?;
                self.draw_point()?;
            }
        }
        Ok(())
    }

    fn draw_point(&mut self) -> Outcome<O> {
        if self.is_dense && self.observer.draws() {
            self.observer.record(self.simulation, false, true)?;
        }
        Ok(())
    }

    /// Writes a row if it is one in `every`, if it `is_needed`, or if the run has been stopped.
    fn offer_row(&mut self, is_needed: bool) -> Outcome<O> {
        let is_due = self.row_count.is_multiple_of(self.schedule.every);
        self.row_count += 1;
        if is_due || is_needed || self.simulation.has_stopped() {
            self.write_row()?;
        }
        Ok(())
    }

    fn write_row(&mut self) -> Outcome<O> {
        self.observer.record(self.simulation, true, !self.is_dense)
    }

    /// Returns how many steps may be taken before [`keep_house`](Self::keep_house) has work to do.
    fn free_steps(&self) -> u64 {
        let next = self.next_update.min(self.checks.next());
        next.saturating_sub(self.simulation.statistics().steps)
            .max(1)
    }

    /// Does what is due between the steps.
    fn keep_house(&mut self) -> Outcome<O> {
        let steps = self.simulation.statistics().steps;
        if steps > self.budget {
            return Err(self.simulation.options().limits.why_stopped(false).into());
        }
        self.check_stability(false);
        if steps >= self.next_update {
            self.next_update = steps + STEPS_PER_UPDATE;
            let Schedule { start, until, .. } = *self.schedule;
            let share = (self.simulation.time() - start) / (until - start);
            self.observer.update(share)?;
        }
        Ok(())
    }

    fn check_stability(&mut self, is_at_end: bool) {
        if let Some(longest) = self.checks.run(self.simulation, is_at_end) {
            let time = Value::Number(self.simulation.time());
            let warning = format!(
                "warning: the step is unstable at time {time}, so the results are likely wrong\n  \
                 hint: use --method auto, which chooses its own steps, or a step well below \
                 {longest:.1e}, which is the bound at this time alone"
            );
            self.observer.warn(warning);
        }
    }
}
