//! Notices a run that takes steps without getting anywhere.
//!
//! That happens where a rate jumps back and forth at a threshold of a state, as with `-sign(x)`.
//! The steps then stay as short as the tolerance, and are often rejected. A run that is merely long
//! moves its states, and so is left alone.

use super::archive::Archive;
use super::problem::Tolerances;

/// The attempts from one look to the next.
const WINDOW: usize = 100_000;

/// A run is stuck after this many bad looks in a row.
const MOST_STRIKES: usize = 10;

#[derive(Clone, Default)]
pub(super) struct Watchdog {
    attempts: usize,
    /// The rejections and the restarts among those.
    setbacks: usize,
    strikes: usize,
    /// The time at the first look, and at the last.
    first_time: f64,
    last_time: f64,
    last_states: Vec<f64>,
}

impl Watchdog {
    pub fn new(size: usize) -> Self {
        Self {
            attempts: 0,
            setbacks: 0,
            strikes: 0,
            first_time: f64::NAN,
            last_time: f64::NAN,
            last_states: vec![0.0; size],
        }
    }

    /// Starts anew, since the host has changed something.
    pub fn reset(&mut self) {
        (self.attempts, self.setbacks, self.strikes) = (0, 0, 0);
        (self.first_time, self.last_time) = (f64::NAN, f64::NAN);
    }

    /// Counts an attempt or a restart.
    #[inline]
    pub fn count(&mut self, is_setback: bool) {
        self.attempts += 1;
        self.setbacks += usize::from(is_setback);
    }

    /// Says whether it is time for a look.
    #[inline]
    pub fn is_due(&mut self, time: f64) -> bool {
        if self.first_time.is_nan() {
            self.first_time = time;
        }
        self.attempts >= WINDOW
    }

    /// Takes a look, and says whether the run is stuck.
    #[cold]
    pub fn barks(&mut self, time: f64, states: &[f64], tolerances: Tolerances) -> bool {
        let has_stayed = |(now, last): (&f64, &f64)| {
            (now - last).abs() <= 0.01 * now.abs() + 1e3 * tolerances.absolute
        };
        let is_bad = 10 * self.setbacks > self.attempts
            && time - self.last_time <= 0.02 * (time - self.first_time)
            && states.iter().zip(&self.last_states).all(has_stayed);
        self.strikes = if is_bad { self.strikes + 1 } else { 0 };
        (self.attempts, self.setbacks, self.last_time) = (0, 0, time);
        self.last_states.copy_from_slice(states);
        self.strikes >= MOST_STRIKES
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        archive.counts([&mut self.attempts, &mut self.setbacks, &mut self.strikes]);
        archive.numbers([&mut self.first_time, &mut self.last_time]);
        archive.numbers(&mut self.last_states);
    }
}
