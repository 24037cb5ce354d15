//! The stiff method: backward differentiation of the orders 1 to 5.
//!
//! It has the form that Shampine and Reichelt describe in *The MATLAB ODE Suite* (1997), with their
//! numerical differentiation formulas. The history of each state is its backward differences at
//! equal steps, and a change of the step resamples the polynomial through those.

use super::archive::Archive;
use super::interpolant::Interpolant;
use super::newton::Matrix;
use super::problem::{Attempt, Problem, Span};
use crate::error::Result;
use crate::math;

const HIGHEST_ORDER: usize = 5;

/// A state, and its differences up to two above the highest order.
type History = [f64; HIGHEST_ORDER + 3];

/// The most iterations of Newton's method in one attempt.
const MOST_ITERATIONS: usize = 3;

/// The iteration ends once its remaining error is this share of the error that the step may make.
const ITERATION_SHARE: f64 = 0.1;

/// A step aims at this share of the tolerance, so that few are rejected.
const AIM: f64 = 1.0 / 6.0;

/// The constants of the formula of one order.
#[derive(Clone, Copy)]
struct Formula {
    /// The share of the step by which the new rates are multiplied.
    share: f64,
    /// The weight of each difference in the part of the formula that is known.
    weights: History,
    /// The local error, as a multiple of the correction to the prediction.
    error: f64,
}

const FORMULAS: [Formula; HIGHEST_ORDER + 1] = {
    const KAPPAS: [f64; HIGHEST_ORDER + 1] = [0.0, -0.185, -1.0 / 9.0, -0.0823, -0.0415, 0.0];
    let mut formulas = [Formula {
        share: 0.0,
        weights: [0.0; 8],
        error: 1.0,
    }; HIGHEST_ORDER + 1];
    let mut harmonic_sums = [0.0; HIGHEST_ORDER + 1];
    let mut order = 1;
    while order <= HIGHEST_ORDER {
        harmonic_sums[order] = harmonic_sums[order - 1] + 1.0 / order as f64;
        let formula = &mut formulas[order];
        formula.share = 1.0 / ((1.0 - KAPPAS[order]) * harmonic_sums[order]);
        formula.error = KAPPAS[order] * harmonic_sums[order] + 1.0 / (order + 1) as f64;
        let mut index = 1;
        while index <= order {
            formula.weights[index] = harmonic_sums[index] * formula.share;
            index += 1;
        }
        order += 1;
    }
    formulas
};

/// Calls a method of `$method` whose constant parameter is the order, so that its loops unroll.
macro_rules! for_order {
    ($method:ident.$name:ident($($argument:expr),*)) => {
        match $method.order {
            1 => $method.$name::<1>($($argument),*),
            2 => $method.$name::<2>($($argument),*),
            3 => $method.$name::<3>($($argument),*),
            4 => $method.$name::<4>($($argument),*),
            _ => $method.$name::<5>($($argument),*),
        }
    };
}

/// What an attempt keeps of one number of the states.
#[derive(Clone, Copy, Default)]
struct Trial {
    /// The part of the formula that the history gives.
    known: f64,
    /// The difference between the current guess and the prediction.
    correction: f64,
    /// The inverse of the error that is allowed.
    weight: f64,
}

#[derive(Clone)]
pub(super) struct Bdf {
    pub matrix: Matrix,
    histories: Vec<History>,
    /// The step that the differences are for.
    spacing: f64,
    order: usize,
    /// The order for the next attempt.
    next_order: usize,
    /// The steps since the order or the spacing last changed.
    equal_steps: usize,
    rejections: usize,
    /// The factor by which an iteration is expected to shrink the error.
    contraction: f64,
    /// The states after the last step that was accepted, and before it.
    states: Vec<f64>,
    earlier: Vec<f64>,
    /// The indices of those that the last step has [put back to 0](Self::keep_signs).
    stopped: Vec<usize>,
    trials: Vec<Trial>,
    guess: Vec<f64>,
    update: Vec<f64>,
}

impl Bdf {
    pub fn new(problem: &mut Problem) -> Self {
        let size = problem.equations.size();
        Self {
            matrix: Matrix::new(problem),
            histories: vec![History::default(); size],
            spacing: 1.0,
            order: 1,
            next_order: 1,
            equal_steps: 0,
            rejections: 0,
            contraction: 1.0,
            states: vec![0.0; size],
            earlier: vec![0.0; size],
            stopped: Vec::with_capacity(size),
            trials: vec![Trial::default(); size],
            guess: vec![0.0; size],
            update: vec![0.0; size],
        }
    }

    pub fn restart(&mut self, states: &[f64], rates: &[f64]) {
        self.states.copy_from_slice(states);
        for (history, (&state, &rate)) in self.histories.iter_mut().zip(states.iter().zip(rates)) {
            *history = [state, rate, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        }
        self.stopped.clear();
        self.spacing = 1.0;
        (
            self.order,
            self.next_order,
            self.equal_steps,
            self.rejections,
        ) = (1, 1, 0, 0);
        self.contraction = 1.0;
        self.matrix.forget();
    }

    pub fn states(&self) -> &[f64] {
        &self.states
    }

    /// Returns an estimate of the largest eigenvalue of the Jacobian in size.
    pub fn stiffness(&mut self) -> f64 {
        self.matrix.stiffness([&mut self.guess, &mut self.update])
    }

    #[inline]
    pub fn attempt(&mut self, problem: &mut Problem, span: Span) -> Result<Attempt> {
        self.matrix.refresh(problem)?;
        // The history of such a state would carry it on downwards. Only the dense output needed it.
        while let Some(index) = self.stopped.pop() {
            self.histories[index] = History::default();
        }
        let ratio = span.length / self.spacing;
        // Steps that end at regular times differ by rounding, which is no change.
        if self.next_order != self.order || (ratio - 1.0).abs() > 1e-6 {
            self.equal_steps = 0;
        }
        self.order = self.next_order;
        if ratio != 1.0 {
            for_order!(self.resample(ratio));
            self.spacing = span.length;
        }
        let rejected = |factor: f64| Attempt {
            is_accepted: false,
            next_length: span.length * factor,
        };
        let formula = FORMULAS[self.order];
        let scale = span.length * formula.share;
        let size = loop {
            for_order!(self.predict(problem));
            match self.iterate(problem, span.time_at(1.0), scale)? {
                Some(size) => break size,
                None => {
                    let was_exact = self.matrix.is_exact(scale);
                    self.matrix.forget();
                    self.contraction = 1.0;
                    if was_exact {
                        return Ok(rejected(0.25));
                    }
                }
            }
        };
        let error = formula.error * size;
        if error > 1.0 {
            self.rejections += 1;
            // After several rejections the history is no guide, as after a jump in the rates.
            if self.rejections > 2 {
                self.next_order = (self.order - 1).max(1);
            }
            return Ok(rejected(growth(error, self.order).max(0.1)));
        }
        self.keep_signs(problem, span.time_at(1.0))?;
        let neighbours = for_order!(self.accept());
        Ok(Attempt {
            is_accepted: true,
            next_length: span.length * self.next_growth(error, neighbours),
        })
    }

    /// Changes the differences to those for a step that is `ratio` times as long.
    fn resample<const ORDER: usize>(&mut self, ratio: f64) {
        // Row `i` starts as the basis polynomial of the difference `i` at the new times, going
        // back. Differencing it in place turns those values into the share of that difference in
        // each new one.
        let mut shares = [[1.0; HIGHEST_ORDER + 1]; HIGHEST_ORDER + 1];
        for row in 1..=ORDER {
            shares[row] = shares[row - 1];
            for (back, share) in shares[row][..=ORDER].iter_mut().enumerate() {
                *share *= ((row - 1) as f64 - ratio * back as f64) * (1.0 / row as f64);
            }
        }
        for row in &mut shares[1..=ORDER] {
            for round in 1..=ORDER {
                for back in (round..=ORDER).rev() {
                    row[back] = row[back - 1] - row[back];
                }
            }
        }
        for history in &mut self.histories {
            for new in 1..=ORDER {
                history[new] = (new..=ORDER)
                    .map(|old| history[old] * shares[old][new])
                    .sum();
            }
        }
    }

    /// Starts the iteration from the polynomial of the history.
    #[inline]
    fn predict<const ORDER: usize>(&mut self, problem: &Problem) {
        let weights = const { FORMULAS[ORDER].weights };
        for ((history, trial), guess) in self
            .histories
            .iter()
            .zip(&mut self.trials)
            .zip(&mut self.guess)
        {
            *guess = history[..=ORDER].iter().rev().sum();
            *trial = Trial {
                known: (1..=ORDER)
                    .map(|index| history[index] * weights[index])
                    .sum(),
                correction: 0.0,
                weight: 1.0 / problem.tolerances.at(history[0]),
            };
        }
    }

    /// Solves the formula by Newton's method. Returns the size of the correction in tolerances, or
    /// `None` if the iteration does not converge.
    #[inline]
    fn iterate(&mut self, problem: &mut Problem, time: f64, scale: f64) -> Result<Option<f64>> {
        let ratio = self.matrix.prepare(problem, scale, (time, &self.guess))?;
        // With factors for another scale, this splits the misfit between the stiff and the slow
        // modes.
        let damping = 2.0 / (1.0 + ratio);
        let misfit = (1.0 - damping).abs();
        let allowed = ITERATION_SHARE / FORMULAS[self.order].error;
        let mean = 1.0 / self.trials.len().max(1) as f64;
        let mut last_size = f64::INFINITY;
        for iteration in 0..MOST_ITERATIONS {
            problem.rates(time, &self.guess, &mut self.update)?;
            for (update, trial) in self.update.iter_mut().zip(&self.trials) {
                *update = (scale * *update - (trial.known + trial.correction)) * damping;
            }
            self.matrix.solve(&mut self.update);
            let (mut updates, mut corrections) = (0.0, 0.0);
            for ((update, trial), guess) in self
                .update
                .iter()
                .zip(&mut self.trials)
                .zip(&mut self.guess)
            {
                *guess += update;
                trial.correction += update;
                updates += (update * trial.weight).powi(2);
                corrections += (trial.correction * trial.weight).powi(2);
            }
            let size = (updates * mean).sqrt();
            if !(size.is_finite() && size <= 2.0 * last_size) {
                break;
            }
            self.contraction = match iteration {
                // Trust fades while it is not measured.
                0 => (1.2 * self.contraction).clamp(0.01, 1.0),
                _ => (0.2 * self.contraction).max(size / last_size),
            };
            if size * self.contraction.max(misfit).min(1.0) <= allowed {
                self.matrix.surplus += iteration;
                return Ok(Some((corrections * mean).sqrt()));
            }
            last_size = size;
        }
        Ok(None)
    }

    /// Puts each state back to 0 that has just passed it by about the absolute tolerance, although
    /// its rate there does not point down. Such an error is allowed, but a concentration that turns
    /// negative can make the whole solution run away.
    #[inline]
    fn keep_signs(&mut self, problem: &mut Problem, time: f64) -> Result<()> {
        let absolute = problem.tolerances.absolute;
        let (floor, ceiling) = (-30.0 * absolute, -0.01 * absolute);
        let has_slipped = |new: f64, old: f64| (floor < new) & (new < ceiling) & (old >= ceiling);
        let pairs = self.guess.iter().zip(&self.states);
        if !pairs.fold(false, |any, (&new, &old)| any | has_slipped(new, old)) {
            return Ok(());
        }
        // The states before the last step are no longer needed, once this step is accepted.
        for (probe, &new) in self.earlier.iter_mut().zip(&self.guess) {
            *probe = if floor < new { new.max(0.0) } else { new };
        }
        problem.rates(time, &self.earlier, &mut self.update)?;
        for (index, trial) in self.trials.iter_mut().enumerate() {
            if has_slipped(self.guess[index], self.states[index]) && self.update[index] >= 0.0 {
                trial.correction -= self.guess[index];
                self.stopped.push(index);
            }
        }
        Ok(())
    }

    /// Adds the step to the history. Returns the sizes in tolerances of the differences that give
    /// the errors of the orders below and above.
    #[inline]
    fn accept<const ORDER: usize>(&mut self) -> [f64; 2] {
        std::mem::swap(&mut self.states, &mut self.earlier);
        let mut sums = [0.0; 2];
        for ((history, trial), state) in self
            .histories
            .iter_mut()
            .zip(&self.trials)
            .zip(&mut self.states)
        {
            history[ORDER + 2] = trial.correction - history[ORDER + 1];
            history[ORDER + 1] = trial.correction;
            for index in (0..=ORDER).rev() {
                history[index] += history[index + 1];
            }
            *state = history[0];
            sums[0] += (history[ORDER] * trial.weight).powi(2);
            sums[1] += (history[ORDER + 2] * trial.weight).powi(2);
        }
        self.equal_steps += 1;
        self.matrix.age += 1;
        sums.map(|sum| (sum / self.states.len().max(1) as f64).sqrt())
    }

    /// Chooses the order after a step with this error, and returns the factor for its length.
    fn next_growth(&mut self, error: f64, [below, above]: [f64; 2]) -> f64 {
        let order = self.order;
        let was_rejected = std::mem::take(&mut self.rejections) > 0;
        // A step may grow only after the history has been renewed, or the method could be unstable.
        if self.equal_steps <= order || was_rejected {
            return if error > 3.0 * AIM {
                growth(error, order)
            } else {
                1.0
            };
        }
        let mut best = growth(error, order);
        for (other, size) in [(order - 1, below), (order + 1, above)] {
            if let Some(formula) = FORMULAS.get(other).filter(|_| other > 0) {
                // Another order has to be clearly better.
                let factor = growth(1.5 * formula.error * size, other);
                if factor > best {
                    (best, self.next_order) = (factor, other);
                }
            }
        }
        match best {
            _ if self.next_order == order && (0.85..1.15).contains(&best) => 1.0,
            _ => best.min(10.0),
        }
    }

    /// Gives `out` the polynomials of the last step, which was accepted.
    pub fn interpolate(&self, out: &mut Interpolant) {
        const FACTORIALS: [f64; HIGHEST_ORDER + 1] = [1.0, 1.0, 2.0, 6.0, 24.0, 120.0];
        out.degree = self.order;
        out.nodes = [0.0, 1.0, -1.0, -2.0, -3.0, -4.0, 0.0, 0.0];
        for ((own, history), &earlier) in out
            .coefficients
            .iter_mut()
            .zip(&self.histories)
            .zip(&self.earlier)
        {
            own[0] = earlier;
            for index in 1..=self.order {
                own[index] = history[index] / FACTORIALS[index];
            }
        }
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        self.matrix.exchange(archive);
        archive.numbers(self.histories.as_flattened_mut());
        archive.numbers(self.states.iter_mut().chain(&mut self.earlier));
        archive.numbers([&mut self.spacing, &mut self.contraction]);
        archive.counts([
            &mut self.order,
            &mut self.next_order,
            &mut self.equal_steps,
            &mut self.rejections,
        ]);
        let mut count = self.stopped.len();
        archive.counts([&mut count]);
        self.stopped.resize(count.min(self.states.len()), 0);
        archive.counts(&mut self.stopped);
        self.stopped.retain(|&index| index < self.states.len());
        self.order = self.order.clamp(1, HIGHEST_ORDER);
        self.next_order = self.next_order.clamp(1, HIGHEST_ORDER);
    }
}

/// Returns the factor for the step that turns `error` into the aim, at this order.
fn growth(error: f64, order: usize) -> f64 {
    math::pow(AIM / error, 1.0 / (order + 1) as f64)
}
