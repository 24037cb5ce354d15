//! Compares solvers at equal achieved error.
//!
//! Each solver runs at a series of tolerances. A straight line through the logarithms of its errors
//! and times then gives its time at one error, which is that of the first solver in the geometric
//! mean.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use impel::Tolerances;

use crate::report::Costs;
use crate::timing::{Job, job, race_of};

/// Solves a problem, and fills its second argument with a row of states for each time.
pub type Solve<'a> = Box<dyn FnMut(Tolerances, &mut [f64]) -> Result<()> + 'a>;

/// The work that the solvers are compared on.
pub struct Course {
    /// The first and the last relative tolerance, as powers of ten.
    pub powers: [f64; 2],
    /// The absolute tolerance, as a multiple of the relative one.
    pub small: f64,
    pub size: usize,
    pub rows: usize,
}

const TOLERANCE_COUNT: usize = 9;

/// The reference solution has a tolerance that is smaller than the last by this power of ten.
const REFERENCE_MARGIN: f64 = 2.5;

/// At its last tolerance, each solver must be this near to the reference.
const WORST_ERROR: f64 = 1e-3;

impl Course {
    /// Returns the time of each solver in nanoseconds, and the error that those are for. The first
    /// solver also gives the reference.
    pub fn race(&self, solvers: &mut [(&str, Solve)]) -> Result<(Costs, f64)> {
        let [first, last] = self.powers;
        let mut reference = vec![0.0; self.size * self.rows];
        solvers[0].1(self.tolerances(last - REFERENCE_MARGIN), &mut reference)?;

        let mut points = vec![Vec::new(); solvers.len()];
        for index in 0..TOLERANCE_COUNT {
            let power = first + (last - first) * index as f64 / (TOLERANCE_COUNT - 1) as f64;
            let tolerances = self.tolerances(power);
            for ((name, solve), points) in solvers.iter_mut().zip(&mut points) {
                let mut states = vec![0.0; reference.len()];
                solve(tolerances, &mut states).context(name.to_owned())?;
                let error = self.error(&states, &reference);
                ensure!(
                    power > last || error < WORST_ERROR,
                    "{name} is off by {error}"
                );
                points.push([error.max(f64::EPSILON).ln(), 0.0]);
            }
            let mut jobs: Vec<Job> = Vec::new();
            for (name, solve) in solvers.iter_mut() {
                let mut states = reference.clone();
                jobs.push(job(name, move |_| solve(tolerances, &mut states)));
            }
            let times = race_of(&mut jobs, Duration::from_millis(2), 3).values();
            for (points, time) in points.iter_mut().zip(times) {
                points[index][1] = time.ln();
            }
        }

        let [error, _] = mean(&points[0]);
        let mut costs = Costs::default();
        for ((name, _), points) in solvers.iter().zip(&points) {
            costs.add(name, on_line(points, error).exp());
        }
        Ok((costs, error.exp()))
    }

    fn tolerances(&self, power: f64) -> Tolerances {
        let relative = 10_f64.powf(power);
        Tolerances::new(relative, self.small * relative)
    }

    /// Returns the largest error, as a share of the largest size that its state has.
    fn error(&self, states: &[f64], reference: &[f64]) -> f64 {
        let of_state = |index: usize| {
            let wanted = reference.iter().skip(index).step_by(self.size);
            let found = states.iter().skip(index).step_by(self.size);
            let size = wanted
                .clone()
                .fold(self.small, |most, own| own.abs().max(most));
            wanted
                .zip(found)
                .map(move |(wanted, found)| (found - wanted).abs() / size)
        };
        // This order puts NaN above all numbers.
        let errors = (0..self.size).flat_map(of_state).map(f64::abs);
        errors.max_by(f64::total_cmp).unwrap_or(0.0)
    }
}

fn mean(points: &[[f64; 2]]) -> [f64; 2] {
    [0, 1].map(|axis| points.iter().map(|point| point[axis]).sum::<f64>() / points.len() as f64)
}

/// Returns the height at `x` of the line that fits the points best.
fn on_line(points: &[[f64; 2]], x: f64) -> f64 {
    let [mean_x, mean_y] = mean(points);
    let moment = |axis: usize, middle: f64| {
        let products = points
            .iter()
            .map(|own| (own[0] - mean_x) * (own[axis] - middle));
        products.sum::<f64>()
    };
    mean_y + (x - mean_x) * moment(1, mean_y) / moment(0, mean_x)
}
