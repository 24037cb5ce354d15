//! The methods of integration. Their arithmetic is written once, for numbers and for the IR, so
//! both give the same bits.

use super::grid::{Arithmetic, Grid};

/// How the states with a `der` rule are advanced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Method {
    /// The classical Runge-Kutta method, with a fixed step: four evaluations, of the fourth order
    #[default]
    Rk4,
    /// A fixed step with one evaluation, of the first order
    Euler,
    /// Chooses its steps to keep the tolerances, and changes between the next two as needed
    Auto,
    /// Chooses its steps, for models that are not stiff: DOP853, of the eighth order
    Explicit,
    /// Chooses its steps, for stiff models: backward differentiation, of up to the fifth order
    Stiff,
}

impl std::str::FromStr for Method {
    type Err = crate::Error;

    /// Reads `rk4`, `euler`, `auto`, `explicit` or `stiff`.
    fn from_str(text: &str) -> crate::Result<Self> {
        crate::options::choose(
            "method",
            text,
            &[
                ("rk4", Self::Rk4),
                ("euler", Self::Euler),
                ("auto", Self::Auto),
                ("explicit", Self::Explicit),
                ("stiff", Self::Stiff),
            ],
        )
    }
}

/// One evaluation of the rates within a step. Each stage but the first is evaluated at the states
/// that the rates of the stage before it lead to.
#[derive(Clone, Copy)]
pub(crate) struct Stage {
    /// The fraction of the step at which it lies.
    pub at: f64,
    /// The weight of its rates in the sum.
    pub weight: f64,
}

impl Method {
    /// Says whether the method chooses its own steps.
    pub fn is_adaptive(self) -> bool {
        !matches!(self, Self::Rk4 | Self::Euler)
    }

    /// Returns the stages of a method with a fixed step.
    pub(crate) fn stages(self) -> &'static [Stage] {
        const fn stage(at: f64, weight: f64) -> Stage {
            Stage { at, weight }
        }
        match self {
            Self::Rk4 => {
                const {
                    &[
                        stage(0.0, 1.0),
                        stage(0.5, 2.0),
                        stage(0.5, 2.0),
                        stage(1.0, 1.0),
                    ]
                }
            }
            _ => const { &[stage(0.0, 1.0)] },
        }
    }

    /// Returns the time over which the states are advanced after the stage with this index.
    #[inline(always)]
    pub(crate) fn span_after(self, index: usize, dt: f64) -> f64 {
        let next = self.stages().get(index + 1);
        next.map_or_else(|| self.scale(dt), |next| next.span(dt))
    }

    /// Returns the factor for the weighted sum of the rates.
    #[inline(always)]
    pub(crate) fn scale<T: Arithmetic>(self, dt: T) -> T {
        dt / self.stages().iter().map(|stage| stage.weight).sum::<f64>()
    }
}

/// The states with rates, and what a step keeps of them. All rows have one length.
pub(crate) struct Rows<'a> {
    pub states: &'a mut [f64],
    /// The weighted sums of the rates so far.
    pub sums: &'a mut [f64],
    /// The states at the start of the step.
    pub old: &'a [f64],
    /// The rates at the current stage.
    pub rates: &'a [f64],
}

impl Method {
    /// Takes in the rates of the stage with this index, and moves the states to the next stage or
    /// to the end of the step.
    #[inline(always)]
    pub(crate) fn end_stage(self, index: usize, dt: f64, rows: Rows) {
        let stage = self.stages()[index];
        let next = self.stages().get(index + 1);
        let span = self.span_after(index, dt);
        let written = rows.states.iter_mut().zip(rows.sums);
        let all = written.zip(rows.old.iter().zip(rows.rates));
        match (index, next) {
            (0, _) => {
                for ((state, sum), (&old, &rate)) in all {
                    *sum = rate;
                    *state = advance(old, rate, span);
                }
            }
            (_, Some(_)) => {
                for ((state, sum), (&old, &rate)) in all {
                    *sum = stage.accumulate(*sum, rate);
                    *state = advance(old, rate, span);
                }
            }
            (_, None) => {
                for ((state, sum), (&old, &rate)) in all {
                    *state = advance(old, stage.accumulate(*sum, rate), span);
                }
            }
        }
    }
}

impl Stage {
    /// Returns the time of this stage, in the step that has `count` steps before it.
    #[inline(always)]
    pub fn time<T: Arithmetic>(self, grid: Grid<T>, count: T) -> T {
        grid.time(if self.at == 0.0 {
            count
        } else {
            count + self.at
        })
    }

    /// Returns a state at this stage, from its value at the start of the step and its last rate.
    #[inline(always)]
    pub fn probe<T: Arithmetic>(self, state: T, rate: T, dt: T) -> T {
        advance(state, rate, self.span(dt))
    }

    /// Returns the time from the start of the step to this stage.
    #[inline(always)]
    pub fn span<T: Arithmetic>(self, dt: T) -> T {
        dt * self.at
    }

    /// Adds a rate of this stage to the weighted sum.
    #[inline(always)]
    pub fn accumulate<T: Arithmetic>(self, sum: T, rate: T) -> T {
        sum + rate * self.weight
    }
}

/// Returns a state after it has changed at `rate` for the time `span`.
#[inline(always)]
pub(crate) fn advance<T: Arithmetic>(state: T, rate: T, span: T) -> T {
    state + rate * span
}
