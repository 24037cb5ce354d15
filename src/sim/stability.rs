//! Spot checks of whether a fixed step is stable.
//!
//! A step is unstable if its length times the largest eigenvalue of the Jacobian passes a bound
//! that the method has. The power method estimates that eigenvalue from differences of the rates.

use super::Rates;
use super::solve::scatter_signs;
use super::step::method::Method;

/// The rounds of the power method. Each evaluates the rates once.
const ROUNDS: usize = 10;

/// Returns the longest stable step, if `dt` is longer.
pub(super) fn longest_stable(
    method: Method,
    dt: f64,
    states: &[f64],
    mut rates: impl Rates,
) -> Option<f64> {
    // These lie a little inside the true bounds, at which an unstable run of a nonlinear model
    // settles.
    let bound = if method == Method::Euler { 1.95 } else { 2.7 };
    let mut unmoved = vec![0.0; states.len()];
    rates(states, &mut unmoved).ok()?;
    let mut estimate = |nudge: f64| largest_eigenvalue(states, &unmoved, nudge, &mut rates);
    let eigenvalue = estimate(1e-7).filter(|own| own * dt > bound)?;
    // At a jump in the rates, the estimate follows the nudge and means nothing.
    let is_confirmed = (0.7..1.4).contains(&(estimate(1e-5)? / eigenvalue));
    is_confirmed.then(|| bound / eigenvalue)
}

/// Estimates the size of the largest eigenvalue, by moving the states by the share `nudge` of their
/// sizes.
fn largest_eigenvalue(
    states: &[f64],
    unmoved: &[f64],
    nudge: f64,
    rates: &mut impl Rates,
) -> Option<f64> {
    let largest = states
        .iter()
        .fold(0.0, |most: f64, own| most.max(own.abs()));
    let least_size = if largest > 0.0 { 1e-3 * largest } else { 1.0 };
    let distance = |state: f64| nudge * state.abs().max(least_size);
    let mut direction = vec![0.0; states.len()];
    let mut moved = direction.clone();
    scatter_signs(&mut direction);
    let mut growths = [0.0; 2];
    for round in 0..ROUNDS {
        for ((moved, &state), own) in moved.iter_mut().zip(states).zip(&direction) {
            *moved = state + own * distance(state);
        }
        rates(&moved, &mut direction).ok()?;
        for ((own, unmoved), &state) in direction.iter_mut().zip(unmoved).zip(states) {
            *own = (*own - unmoved) / distance(state);
        }
        let size =
            (direction.iter().map(|own| own * own).sum::<f64>() / states.len() as f64).sqrt();
        if !size.is_normal() {
            return None;
        }
        direction.iter_mut().for_each(|own| *own /= size);
        growths[round % 2] = size;
    }
    // An oscillation grows by its frequency only on average over two rounds.
    Some((growths[0] * growths[1]).sqrt())
}

/// Spreads the checks over a run, so that they take less than 1% of its time.
pub(crate) struct SpotChecks {
    /// The count of steps at which the next check is due.
    next: u64,
    /// The steps between two checks in the long run.
    period: u64,
    /// Set if a check takes far less time than loading any model does.
    is_cheap: bool,
}

impl SpotChecks {
    pub fn new(simulation: &super::Simulation) -> Self {
        const SMALL_PLAN: usize = 2000;
        let plan = simulation.driver.plan();
        let method = simulation.driver.method();
        let is_cheap = plan.lists.is_empty() && plan.size <= SMALL_PLAN;
        // In a small model, the fixed costs of a check are worth dozens of steps.
        let evaluations = if is_cheap { 1 << 15 } else { 1 << 11 };
        let period = evaluations / method.stages().len() as u64;
        let next = match is_cheap {
            _ if method.is_adaptive() => u64::MAX,
            true => 8,
            false => period,
        };
        Self {
            next,
            period,
            is_cheap,
        }
    }

    pub fn next(&self) -> u64 {
        self.next
    }

    /// Makes a check if one is due. Returns the longest stable step, the first time that a check
    /// fails.
    pub fn run(&mut self, simulation: &mut super::Simulation, is_at_end: bool) -> Option<f64> {
        let steps = simulation.statistics().steps;
        let is_last = is_at_end && self.is_cheap && steps > 0 && self.next != u64::MAX;
        if steps < self.next && !is_last {
            return None;
        }
        let longest = simulation.check_stability();
        self.next = longest.map_or(steps + self.period.min(3 * steps), |_| u64::MAX);
        longest
    }
}
