//! Time, as a count of steps. It is never accumulated, so it does not drift.

use super::grid::Grid;
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind, Result};
use crate::ir::Slot;
use crate::model::{Layout, Model};
use crate::options::Options;
use crate::value::Value;

/// Beyond this, an `f64` cannot count half steps.
const MOST_STEPS: u64 = 1 << 52;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Clock {
    /// The time at which `count` was 0.
    pub origin: f64,
    pub dt: f64,
    pub count: u64,
    /// The times of all steps, which follow from `origin` and `dt`.
    pub grid: Grid<f64>,
}

impl Clock {
    /// Makes a clock that has taken `count` steps of `dt` from the time `origin`.
    pub fn new(origin: f64, dt: f64, count: u64) -> Result<Self> {
        let refuse = |what: &str, rule: &str, found: f64| {
            let message = format!("{what} must be {rule}, not {}", Value::Number(found));
            Err(Error::new(ErrorKind::Value, message))
        };
        if !(dt > 0.0 && dt.is_finite()) {
            return refuse("the step `dt`", "above 0 and finite", dt);
        }
        if !origin.is_finite() {
            return refuse("`time`", "finite", origin);
        }
        if count > MOST_STEPS {
            return refuse("the number of steps", "at most 2^52", count as f64);
        }
        Ok(Self {
            origin,
            dt,
            count,
            grid: Grid::new(origin, dt),
        })
    }

    /// Gives the model its `dt`, and starts from its `time`.
    pub fn start(model: &mut Model, dt: f64) -> Result<Self> {
        Self::new(0.0, dt, 0)?;
        let [time, step] = model.clock()?;
        model.set_scalars(step, &[dt]);
        Self::new(model.input_scalars(time)[0], dt, 0)
    }

    #[inline]
    pub fn time(&self) -> f64 {
        self.grid.time(as_number(self.count))
    }

    /// Returns the time after `steps` more steps.
    #[inline]
    pub fn time_after(&self, steps: u64) -> f64 {
        self.grid.time(as_number(self.after(steps)))
    }

    /// Returns the count of the last step that does not end after `time`.
    pub fn count_at(&self, time: f64) -> u64 {
        let guess = (((time - self.origin) / self.dt) as u64).min(MOST_STEPS - 1);
        let near = guess.saturating_sub(1)..=guess + 1;
        near.rev()
            .find(|&count| self.grid.time(as_number(count)) <= time)
            .unwrap_or(guess)
    }

    /// Returns how many more steps fit up to the time `until`. A step counts if it ends at `until`
    /// within rounding error, as the hundredth does when `dt` is `until / 100`.
    pub fn steps_until(&self, until: f64) -> Result<u64> {
        let now = self.time();
        let refusal = |rule: String| {
            Error::new(
                ErrorKind::Value,
                format!(
                    "the end of a run must be {rule}, not {}",
                    Value::Number(until)
                ),
            )
        };
        if !(until >= now && until.is_finite()) {
            return Err(refusal(format!(
                "at least {} and finite",
                Value::Number(now)
            )));
        }
        let slack = self.rounding_at(until).min(self.dt / 2.0);
        let count = ((until - self.origin + slack) / self.dt).floor();
        if count > MOST_STEPS as f64 {
            return Err(refusal("within 2^52 steps".into()));
        }
        Ok((count as u64).saturating_sub(self.count))
    }

    /// Returns how far rounding can have moved the time of a step that is near `time`.
    pub fn rounding_at(&self, time: f64) -> f64 {
        4.0 * f64::EPSILON * time.abs().max(self.origin.abs())
    }

    /// Returns the count after `steps` more steps.
    #[inline]
    pub fn after(&self, steps: u64) -> u64 {
        self.count.saturating_add(steps).min(MOST_STEPS)
    }
}

/// Converts a count of steps. It is far below 2^63, and the signed conversion is one instruction.
#[inline(always)]
fn as_number(count: u64) -> f64 {
    count as i64 as f64
}

/// The slots in which the programs of a step find the clock.
#[derive(Clone, Copy)]
pub(crate) struct ClockSlots {
    pub time: Slot,
    pub dt: Slot,
    pub grid: Grid<Slot>,
    /// The number of steps so far, which the fused loop counts up.
    pub count: Slot,
    /// The count at which the fused loop stops.
    pub end: Slot,
}

impl ClockSlots {
    /// Adds the slots to `layout`. `clock` has the variables `time` and `dt`.
    pub fn new(layout: &mut Layout, model: &Model, clock: [VariableId; 2]) -> Self {
        let [time, dt] = clock.map(|id| layout.bind(model, id).storage.slot);
        let grid = Grid::from_parts(std::array::from_fn(|_| layout.reserve(1)));
        Self {
            time,
            dt,
            grid,
            count: layout.reserve(1),
            end: layout.reserve(1),
        }
    }

    /// Returns the slots that hold still during a run, each with its value on `clock`.
    #[inline]
    pub fn settings(&self, clock: &Clock) -> impl Iterator<Item = (Slot, f64)> + use<> {
        let grid = self.grid.parts().into_iter().zip(clock.grid.parts());
        grid.chain([(self.dt, clock.dt)])
    }

    /// Tells the fused loop at which count to start, and at which to stop.
    #[inline(always)]
    pub fn set_range(&self, slots: &mut [f64], count: u64, end: u64) {
        slots[self.count.index()] = as_number(count);
        slots[self.end.index()] = as_number(end);
    }

    /// Returns the count that the fused loop has reached.
    #[inline(always)]
    pub fn count_in(&self, slots: &[f64]) -> u64 {
        // Adding 2^52 to a smaller whole number puts that number in the low bits of the sum.
        let shift = MOST_STEPS as f64;
        (slots[self.count.index()] + shift).to_bits() - shift.to_bits()
    }
}

/// Refuses to go on if the host has interrupted, or no step of the budget is left.
#[inline]
pub(crate) fn may_go_on(options: &Options, steps_left: u64) -> Result<()> {
    let is_interrupted = options.interrupt.is_triggered();
    if is_interrupted || steps_left == 0 {
        Err(options.limits.why_stopped(is_interrupted))
    } else {
        Ok(())
    }
}
