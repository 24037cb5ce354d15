//! The methods with a fixed step, for runs that have events or that stop between the steps.

use super::archive::Archive;
use super::interpolant::Interpolant;
use super::problem::{Problem, Span};
use crate::error::Result;
use crate::sim::step::clock::Clock;
use crate::sim::step::lists::are_finite;
use crate::sim::step::method::{Method, Rows};

#[derive(Clone)]
pub(super) struct Fixed {
    method: Method,
    old: Vec<f64>,
    pub states: Vec<f64>,
    sums: Vec<f64>,
    /// The rates of each stage.
    rates: Vec<Vec<f64>>,
}

impl Fixed {
    pub fn new(method: Method, size: usize) -> Self {
        let row = vec![0.0; size];
        Self {
            method,
            rates: vec![row.clone(); method.stages().len()],
            old: row.clone(),
            states: row.clone(),
            sums: row,
        }
    }

    /// Takes a step, and says whether the states have stayed finite. If not, they stay as they
    /// were. A `clock` says that it is a whole step, whose stages then have the times of any other
    /// run.
    pub fn step(
        &mut self,
        problem: &mut Problem,
        span: Span,
        clock: Option<&Clock>,
    ) -> Result<bool> {
        self.old.copy_from_slice(&self.states);
        let outcome = self
            .take_stages(problem, span, clock)
            .map(|()| are_finite(&self.states));
        if !matches!(outcome, Ok(true)) {
            self.states.copy_from_slice(&self.old);
        }
        outcome
    }

    fn take_stages(
        &mut self,
        problem: &mut Problem,
        span: Span,
        clock: Option<&Clock>,
    ) -> Result<()> {
        for (index, (stage, rates)) in self.method.stages().iter().zip(&mut self.rates).enumerate()
        {
            let time = clock.map_or(span.time_at(stage.at), |own| {
                stage.time(own.grid, own.count as f64)
            });
            problem.rates(time, &self.states, rates)?;
            let rows = Rows {
                states: &mut self.states,
                sums: &mut self.sums,
                old: &self.old,
                rates,
            };
            self.method.end_stage(index, span.length, rows);
        }
        Ok(())
    }

    /// Gives `out` the continuous extension of the last step, which is a cubic for RK4.
    pub fn interpolate(&self, length: f64, out: &mut Interpolant) {
        out.degree = 3;
        out.nodes.fill(0.0);
        for (index, own) in out.coefficients.iter_mut().enumerate() {
            let change = |stage: &Vec<f64>| length * stage[index];
            let terms = match &self.rates[..] {
                [first, second, third, last] => {
                    let (first, middle, last) =
                        (change(first), change(second) + change(third), change(last));
                    [
                        first,
                        middle - 1.5 * first - 0.5 * last,
                        (first - middle + last) / 1.5,
                    ]
                }
                stages => [change(&stages[0]), 0.0, 0.0],
            };
            own[0] = self.old[index];
            own[1..4].copy_from_slice(&terms);
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        for row in self
            .rates
            .iter_mut()
            .chain([&mut self.old, &mut self.states])
        {
            archive.numbers(row);
        }
    }
}
