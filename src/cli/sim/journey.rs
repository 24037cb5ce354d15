//! Moves a simulation through its schedule, and has its rows recorded on the way.

use indicatif::ProgressBar;

use super::recorder::Recorder;
use super::schedule::{Rows, Schedule};
use crate::cli::Outcome;
use crate::cli::output::report;
use crate::sim::{Goal, Landmark, Simulation, SpotChecks};
use crate::value::Value;

/// The number of steps after which the progress bar moves and the output is flushed.
const STEPS_PER_UPDATE: u64 = 1 << 12;

/// The length of the progress bar, which shows the share of the time that has passed.
pub(super) const BAR_LENGTH: u64 = 1000;

/// A curve gets at least this many points within each step of an adaptive method, and over the whole
/// run.
const POINTS_PER_STEP: f64 = 8.0;
const POINTS_PER_RUN: f64 = 800.0;

pub(super) struct Journey<'a> {
    simulation: &'a mut Simulation,
    schedule: &'a Schedule,
    recorder: &'a mut Recorder,
    progress: &'a ProgressBar,
    /// Set if the run is more than whole fixed steps. The plot then shows all of it, and not just the
    /// rows.
    is_dense: bool,
    checks: SpotChecks,
    /// The count of steps at the next update.
    next_update: u64,
    /// The rows that have been offered, of which one in `every` is written.
    row_count: u64,
}

impl<'a> Journey<'a> {
    pub fn new(
        simulation: &'a mut Simulation,
        schedule: &'a Schedule,
        recorder: &'a mut Recorder,
        progress: &'a ProgressBar,
    ) -> Self {
        let is_plain = !schedule.method.is_adaptive() && !simulation.has_events();
        Self {
            is_dense: !(is_plain && matches!(schedule.rows, Rows::Grid(_))),
            checks: SpotChecks::new(simulation),
            next_update: STEPS_PER_UPDATE,
            row_count: 0,
            simulation,
            schedule,
            recorder,
            progress,
        }
    }

    /// Runs to the end of the schedule, or until an event stops the run.
    pub fn run(mut self) -> Outcome {
        let until = self.schedule.until;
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
    fn follow_grid(&mut self, mut steps: u64) -> Outcome {
        let Schedule {
            until,
            every,
            method,
            ..
        } = *self.schedule;
        self.write_row()?;
        while steps > 0 && !self.simulation.has_stopped() {
            let count = every.min(steps);
            steps -= count;
            if self.is_dense {
                let time = self.simulation.time_after(count);
                // A fixed step has to be taken whole, although rounding may take it past the end.
                self.travel(if method.is_adaptive() {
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
        self.schedule.method.is_adaptive()
            && !self.simulation.has_stopped()
            && !self.simulation.has_reached(self.schedule.until)
    }

    fn take_steps(&mut self, mut count: u64) -> Outcome {
        while count > 0 {
            let stride = count.min(self.free_steps());
            self.simulation.step(stride)?;
            count -= stride;
            self.keep_house()?;
        }
        Ok(())
    }

    /// Advances to `time`, unless an event stops the run before it.
    fn travel(&mut self, time: f64) -> Outcome {
        let shows_steps =
            self.recorder.plot.is_some() || matches!(self.schedule.rows, Rows::OwnSteps);
        while self.simulation.time() < time && !self.simulation.has_stopped() {
            if shows_steps {
                self.visit_landmark(time)?;
            } else {
                let most_steps = self.free_steps();
                self.simulation.approach(Goal {
                    most_steps,
                    ..Goal::at(time)
                })?;
            }
            self.keep_house()?;
        }
        Ok(())
    }

    /// Advances to the next end of a step or event, but not past `goal`.
    fn visit_landmark(&mut self, goal: f64) -> Outcome {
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
        if let Some(plot) = self
            .recorder
            .plot
            .as_mut()
            .filter(|_| !self.simulation.firings().is_empty())
        {
            plot.mark_event(time);
        }
        if writes && (landmark != Landmark::Nothing || time == goal) {
            self.offer_row(landmark == Landmark::Jump || time == goal)?;
        }
        Ok(())
    }

    /// Gives the plot points from the dense output, up to just before the time `end`.
    fn draw_up_to(&mut self, end: f64) -> Outcome {
        let Schedule {
            start,
            until,
            method,
            ..
        } = *self.schedule;
        if self.recorder.plot.is_none() || !method.is_adaptive() {
            return Ok(());
        }
        let from = self.simulation.time();
        let count = (POINTS_PER_RUN * ((end - from) / (until - start)))
            .ceil()
            .max(POINTS_PER_STEP);
        for index in 1..count as u32 {
            let time = from + (end - from) * (f64::from(index) / count);
            if time < end {
                self.simulation.approach(Goal::at(time))?;
                self.draw_point()?;
            }
        }
        Ok(())
    }

    fn draw_point(&mut self) -> Outcome {
        if self.is_dense && self.recorder.plot.is_some() {
            self.recorder.read(self.simulation)?;
            self.recorder.draw();
        }
        Ok(())
    }

    /// Writes a row if it is one in `every`, if it `is_needed`, or if the run has been stopped.
    fn offer_row(&mut self, is_needed: bool) -> Outcome {
        let is_due = self.row_count.is_multiple_of(self.schedule.every);
        self.row_count += 1;
        if is_due || is_needed || self.simulation.has_stopped() {
            self.write_row()?;
        }
        Ok(())
    }

    fn write_row(&mut self) -> Outcome {
        self.recorder.read(self.simulation)?;
        if !self.is_dense {
            self.recorder.draw();
        }
        self.recorder.write()
    }

    /// Returns how many steps may be taken before [`keep_house`](Self::keep_house) has work to do.
    fn free_steps(&self) -> u64 {
        let next = self.next_update.min(self.checks.next());
        next.saturating_sub(self.simulation.statistics().steps)
            .max(1)
    }

    /// Does what is due between the steps.
    fn keep_house(&mut self) -> Outcome {
        let steps = self.simulation.statistics().steps;
        let limits = &self.simulation.options().limits;
        if steps > limits.step_budget() {
            return Err(limits.why_stopped(false).into());
        }
        self.check_stability(false);
        if steps >= self.next_update {
            self.next_update = steps + STEPS_PER_UPDATE;
            let Schedule { start, until, .. } = *self.schedule;
            let share = (self.simulation.time() - start) / (until - start);
            self.progress
                .set_position((share * BAR_LENGTH as f64) as u64);
            self.recorder.flush()?;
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
            self.progress.suspend(|| report(&warning));
        }
    }
}
