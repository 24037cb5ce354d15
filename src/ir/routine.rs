//! Pure functions of scalars that are not instructions. Every engine runs the same definition of
//! each, and so gets the same bits.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::fmt;
use std::hash::{Hash, Hasher};

use super::Algebraic;
use crate::math::Kernel;

/// A function with its derivatives. `F` is the type of a pointer to it.
pub(crate) struct Routine<F> {
    /// The name, which is shared only by routines that compute the same function.
    name: &'static str,
    pub run: F,
    /// The form that computes several lanes at once, if there is one.
    pub kernel: Option<Kernel>,
    /// The derivatives with respect to the first operands. The function is piecewise constant in
    /// any further operand.
    pub derivatives: &'static [Derivative],
    pub course: Course,
}

/// Tells where a function has its extremes and its jumps.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Course {
    /// It is smooth, and is taken to turn only where an operand is 0.
    Plain,
    /// It swings between -1 and 1, which it has at `crest`.
    Wave { period: f64, crest: f64 },
    /// It has a pole in the middle of each period.
    Poles { period: f64 },
    /// It rises in jumps.
    Staircase,
    /// It is a remainder.
    Sawtooth,
}

/// Builds a derivative from the first operand, the second if there is one, and the result.
pub(crate) type Derivative = for<'a> fn([Algebraic<'a>; 3]) -> Algebraic<'a>;

pub(crate) type Routine1 = Routine<extern "C" fn(f64) -> f64>;
pub(crate) type Routine2 = Routine<extern "C" fn(f64, f64) -> f64>;

impl<F: Copy> Routine<F> {
    pub const fn new(name: &'static str, run: F, derivatives: &'static [Derivative]) -> Self {
        Self {
            name,
            run,
            kernel: None,
            derivatives,
            course: Course::Plain,
        }
    }

    /// Adds the kernel, which must give the bits that `run` gives.
    pub const fn with_kernel(self, kernel: Kernel) -> Self {
        let course = match kernel {
            Kernel::Sin => Course::Wave {
                period: TAU,
                crest: FRAC_PI_2,
            },
            Kernel::Cos => Course::Wave {
                period: TAU,
                crest: 0.0,
            },
            Kernel::Tan => Course::Poles { period: PI },
            Kernel::Fmod | Kernel::Modulo => Course::Sawtooth,
            _ => self.course,
        };
        Self {
            kernel: Some(kernel),
            course,
            ..self
        }
    }

    pub const fn with_course(self, course: Course) -> Self {
        Self { course, ..self }
    }
}

#[cfg(feature = "jit")]
impl Routine1 {
    /// Returns the address for native code to call, which skips the test of the processor.
    pub fn address(&self) -> usize {
        self.kernel.map_or(self.run as usize, Kernel::row_address)
    }
}

#[cfg(feature = "jit")]
impl Routine2 {
    /// Returns the address for native code to call, which skips the test of the processor.
    pub fn address(&self) -> usize {
        self.kernel.map_or(self.run as usize, Kernel::row_address)
    }
}

impl<F> PartialEq for Routine<F> {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl<F> Eq for Routine<F> {}

impl<F> Hash for Routine<F> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl<F> fmt::Debug for Routine<F> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name)
    }
}
