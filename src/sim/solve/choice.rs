//! Decides when [`Method::Auto`](crate::Method::Auto) changes between the explicit and the stiff
//! method.
//!
//! The explicit method is stable only while its step times the largest eigenvalue stays below about
//! 6. If the steps stay near that bound, stability and not accuracy is what limits them. The way
//! back compares the work of the stiff method with what the explicit one would need at that bound.
//! All of this counts operations and never measures time, so a run repeats exactly.

use super::archive::Archive;
use super::newton::Costs;

/// The product of a step and the largest eigenvalue from which the step counts as limited by that.
const STIFF_PRODUCT: f64 = 3.0;

/// The evaluations that the explicit method needs at least, for each unit of the time multiplied by
/// the largest eigenvalue.
const EXPLICIT_EVALUATIONS: f64 = 2.0;

/// The fewest steps between two looks of the stiff method.
const LEAST_PATIENCE: usize = 24;

#[derive(Clone, Default)]
pub(super) struct Choice {
    /// The explicit steps that were limited by stability, without many others between them.
    stiff_steps: usize,
    /// The steps since the last of those, or since the last look of the stiff method.
    other_steps: usize,
    /// The time that the stiff method has covered since then.
    covered: f64,
    /// The mean length of its steps before the last look.
    earlier_length: f64,
    /// How often the stiff method has been left soon after it was chosen. Each time doubles the
    /// evidence that the next change needs.
    regrets: usize,
    /// The looks of the stiff method since it was chosen.
    looks: usize,
    /// The stiff steps that it takes to pay for the stiff method's matrix, once that is known.
    price: usize,
}

impl Choice {
    /// Says whether it is worth estimating the stiffness after the next explicit step.
    #[inline]
    pub fn is_curious(&mut self) -> bool {
        self.other_steps += 1;
        self.stiff_steps > 0 || self.other_steps.is_multiple_of(8)
    }

    /// Takes in the product for an explicit step, and says whether the stiff method should be tried
    /// for so many numbers.
    pub fn finds_stiff(&mut self, product: f64, size: usize) -> bool {
        if product > STIFF_PRODUCT {
            self.stiff_steps += 1;
            self.other_steps = 0;
        } else if self.other_steps > 5 {
            self.stiff_steps = 0;
        }
        self.stiff_steps
            >= self
                .price
                .max((5 + (size / 100).min(40)) << self.regrets.min(12))
    }

    /// Says whether the stiff method is worth its `costs` by now. Without them, it cannot be used.
    pub fn affords(&mut self, costs: Option<Costs>) -> bool {
        // Getting started takes some twenty factorisations.
        let steps = |costs: Costs| 20.0 * costs.factorisation / (12.0 * costs.rates + 100.0);
        self.price = costs.map_or(u32::MAX as usize, |costs| steps(costs) as usize / 8);
        self.stiff_steps >= self.price
    }

    /// Notes a change of the method.
    pub fn restart(&mut self) {
        *self = Self {
            regrets: self.regrets,
            price: self.price,
            ..Self::default()
        };
    }

    /// Takes in a step of the stiff method, and says whether to look at the stiffness now.
    #[inline]
    pub fn is_due(&mut self, length: f64) -> bool {
        self.other_steps += 1;
        self.covered += length;
        // A model that has long been stiff is likely to stay so.
        self.other_steps >= LEAST_PATIENCE * (1 + (self.looks / 8).min(4))
    }

    /// Says whether the explicit method would have been cheaper since the last look.
    pub fn finds_easy(&mut self, stiffness: f64, costs: Costs) -> bool {
        let step = 1.5 * costs.iteration + costs.factorisation / 8.0;
        let spent = step * self.other_steps as f64;
        let explicit =
            EXPLICIT_EVALUATIONS * stiffness * self.covered * (costs.iteration - costs.solve);
        let length = self.covered / self.other_steps as f64;
        // The method starts at the order 1 with short steps. It is not judged while they still
        // grow.
        let is_growing = self.looks == 0 && length > 1.5 * self.earlier_length;
        (self.other_steps, self.covered, self.earlier_length) = (0, 0.0, length);
        if is_growing {
            return false;
        }
        let is_easy = 1.5 * explicit < spent;
        self.looks += 1;
        match self.looks {
            ..=2 => self.regrets += usize::from(is_easy),
            _ => self.regrets = 0,
        }
        is_easy
    }

    pub fn exchange(&mut self, archive: &mut Archive) {
        let Self {
            stiff_steps,
            other_steps,
            covered,
            earlier_length,
            regrets,
            looks,
            price,
        } = self;
        archive.counts([stiff_steps, other_steps, regrets, looks, price]);
        archive.numbers([covered, earlier_length]);
    }
}
