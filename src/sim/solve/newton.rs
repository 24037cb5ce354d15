//! The matrix of Newton's iteration in the stiff method, and the choice of when to renew it.

use std::sync::Arc;

use super::archive::Archive;
use super::problem::Problem;
use crate::error::{Error, ErrorKind, Result};
use crate::sim::stiff::{Differences, Elimination, Jacobian, Pattern};

/// The Jacobian is computed anew after this many steps at the latest.
const OLDEST: usize = 50;

/// The factors of `I - scale * J`.
#[derive(Clone)]
pub(super) struct Matrix {
    jacobian: Jacobian,
    /// The elimination, with the pattern that it is for.
    elimination: Option<(Elimination, Arc<Pattern>)>,
    /// Set if the inputs of the model may have changed since the Jacobian took them in.
    pub is_outdated: bool,
    /// The entries of `J`. It is empty until they are computed.
    entries: Vec<f64>,
    /// The scale in the factors, or 0 if they are due.
    scale: f64,
    /// Set while the elimination holds those factors.
    is_factorised: bool,
    /// The steps since `J` was computed.
    pub age: usize,
    /// The iterations since then that a better matrix might have saved.
    pub surplus: usize,
    pub costs: Costs,
}

/// Rough counts of the operations in the parts of a step.
#[derive(Clone, Copy, Default)]
pub(super) struct Costs {
    pub rates: f64,
    /// One evaluation of the rates, and one solve.
    pub iteration: f64,
    pub solve: f64,
    pub factorisation: f64,
    pub jacobian: f64,
}

impl Matrix {
    pub fn new(problem: &mut Problem) -> Self {
        let time = problem.equations.replica.plan.time;
        Self {
            jacobian: Jacobian::new(problem.model, time, &problem.equations.rules()),
            elimination: None,
            is_outdated: true,
            entries: Vec::new(),
            scale: 0.0,
            is_factorised: false,
            age: 0,
            surplus: 0,
            costs: Costs::default(),
        }
    }

    pub fn compile(&self) {
        self.jacobian.compile();
    }

    /// Makes the pattern and the elimination fit the inputs that the model has now.
    ///
    /// # Errors
    /// Fails if either would be too large.
    pub fn refresh(&mut self, problem: &mut Problem) -> Result<()> {
        if !self.is_outdated {
            return Ok(());
        }
        self.jacobian.refresh(problem.model)?;
        let pattern = &self.jacobian.pattern;
        if !matches!(&self.elimination, Some((_, own)) if Arc::ptr_eq(own, pattern)) {
            let elimination = Elimination::new(pattern).ok_or_else(|| {
                let message =
                    "the matrix of the stiff method fills in past its limit for this model";
                Error::new(ErrorKind::Limit, message)
            })?;
            let (size, count) = (pattern.size() as f64, pattern.columns().len());
            let rates = problem.equations.replica.plan.size as f64 / 2.0 + count as f64;
            let factors = elimination.entry_count() as f64;
            self.costs = Costs {
                rates,
                iteration: 50.0 + rates + 2.0 * factors + 8.0 * size,
                solve: 2.0 * factors,
                factorisation: 50.0
                    + 2.0 * elimination.products as f64
                    + 8.0 * factors
                    + 16.0 * size,
                jacobian: self.jacobian.cost() as f64 * 2.0 * rates,
            };
            self.elimination = Some((elimination, Arc::clone(pattern)));
            self.entries
                .reserve(count.saturating_sub(self.entries.len()));
            self.is_factorised = false;
        }
        if self.entries.len() != pattern.columns().len() {
            self.forget();
        }
        self.is_outdated = false;
        Ok(())
    }

    /// Has `J` computed anew before its next use.
    pub fn forget(&mut self) {
        self.entries.clear();
        self.scale = 0.0;
    }

    /// Says whether the factors are of a current `J`, and for this very `scale`.
    pub fn is_exact(&self, scale: f64) -> bool {
        self.age == 0 && self.scale == scale
    }

    /// Makes the factors good enough for `scale`, and returns the ratio of that to their own.
    #[inline]
    pub fn prepare(&mut self, problem: &mut Problem, scale: f64, at: (f64, &[f64])) -> Result<f64> {
        // The rule is that of renting or buying: renew once the waste has reached the price.
        let Costs {
            iteration,
            factorisation,
            jacobian,
            ..
        } = self.costs;
        let is_wasteful = self.surplus as f64 * iteration > jacobian + factorisation;
        if self.scale == 0.0 || self.age >= OLDEST || (is_wasteful && self.age > 0) {
            self.evaluate(problem, at)?;
        }
        let leeway = if factorisation < 2.0 * iteration {
            0.02
        } else {
            0.25
        };
        if (scale - self.scale).abs() > leeway * self.scale {
            problem.statistics.factorisations += 1;
            self.scale = scale;
            self.is_factorised = false;
        }
        if let Some((elimination, _)) = self.elimination.as_mut().filter(|_| !self.is_factorised) {
            elimination.factorise(self.scale, &self.entries);
            self.is_factorised = true;
        }
        Ok(scale / self.scale)
    }

    fn evaluate(&mut self, problem: &mut Problem, (time, states): (f64, &[f64])) -> Result<()> {
        let Problem {
            model,
            equations,
            statistics,
            tolerances,
            ..
        } = problem;
        let time = time.min(equations.latest_time);
        let differences = Differences {
            rates: &mut |states, rates| {
                statistics.evaluations += 1;
                equations.rates(model, time, states, rates)
            },
            least_size: (tolerances.absolute / tolerances.relative).min(1.0),
        };
        self.scale = 0.0;
        self.entries
            .resize(self.jacobian.pattern.columns().len(), 0.0);
        match self.jacobian.evaluate(
            (time, states),
            &mut self.entries,
            model.options(),
            Some(differences),
        ) {
            Err(error) if error.kind() == ErrorKind::Value => self.entries.fill(0.0),
            outcome => outcome?,
        }
        // The iteration converges with a matrix that is only near the true one, so an entry such as
        // the derivative of `sqrt(c)` at 0 can be left out.
        for entry in self.entries.iter_mut().filter(|entry| !entry.is_finite()) {
            *entry = 0.0;
        }
        statistics.jacobians += 1;
        (self.age, self.surplus) = (0, 0);
        Ok(())
    }

    #[inline]
    pub fn solve(&self, x: &mut [f64]) {
        if let Some((elimination, _)) = &self.elimination {
            elimination.solve(x);
        }
    }

    /// Returns an estimate of the largest eigenvalue of `J` in size, by a few rounds of the power
    /// method in the two rows.
    pub fn stiffness(&self, [mut vector, mut product]: [&mut [f64]; 2]) -> f64 {
        const ROUNDS: usize = 6;
        let pattern = &self.jacobian.pattern;
        if self.entries.len() != pattern.columns().len() {
            return f64::INFINITY;
        }
        scatter_signs(vector);
        let mut growths = [0.0; 2];
        for round in 0..ROUNDS {
            for (row, out) in product.iter_mut().enumerate() {
                let entries = self.entries[pattern.entries_of(row)]
                    .iter()
                    .zip(pattern.row(row));
                *out = entries.map(|(entry, &column)| entry * vector[column]).sum();
            }
            let size = product
                .iter()
                .fold(f64::MIN_POSITIVE, |most, own| most.max(own.abs()));
            product.iter_mut().for_each(|own| *own /= size);
            growths[round % 2] = size;
            std::mem::swap(&mut vector, &mut product);
        }
        // An oscillation grows by its frequency only on average over two rounds.
        (growths[0] * growths[1]).sqrt()
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        archive.list(&mut self.entries);
        archive.numbers([&mut self.scale]);
        archive.counts([&mut self.age, &mut self.surplus]);
        if archive.is_reading() {
            self.is_factorised = false;
            self.is_outdated = true;
        }
    }
}

/// Fills `vector` with numbers from -1 to 1 that follow no pattern, as a start for the power
/// method.
pub(crate) fn scatter_signs(vector: &mut [f64]) {
    for (index, number) in (0..).zip(vector) {
        *number = 2.0 * crate::math::mix_bits(0, index) - 1.0;
    }
}
