//! The choices that a host can make, and the limits that it can move.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};
use crate::value::Value;

/// When formulas become native code. Every choice gives the same answers, bit for bit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Engine {
    /// Answer from the interpreter at once, and compile what gets hot
    #[default]
    Auto,
    /// Compile before the first answer
    Jit,
    /// Never compile
    Interp,
}

/// What `-x^2` means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Precedence {
    /// `(-x)^2`, as in spreadsheets
    Sign,
    /// `-(x^2)`, as in mathematics
    Math,
}

/// A unit of length that can follow a number, as in `2.5cm`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// `px`, 96 to the inch.
    #[default]
    Pixel,
    /// `pt`, 72 to the inch.
    Point,
    /// `mm`
    Millimetre,
    /// `cm`
    Centimetre,
    /// `in`
    Inch,
}

impl Unit {
    pub(crate) fn from_suffix(suffix: &str) -> Option<Self> {
        Some(match suffix {
            "px" => Self::Pixel,
            "pt" => Self::Point,
            "mm" => Self::Millimetre,
            "cm" => Self::Centimetre,
            "in" => Self::Inch,
            _ => return None,
        })
    }

    pub(crate) fn suffix(self) -> &'static str {
        ["px", "pt", "mm", "cm", "in"][self as usize]
    }

    /// In 1/36576 inch, of which each unit is a whole number, so that round figures convert exactly.
    fn size(self) -> f64 {
        match self {
            Self::Pixel => 381.0,
            Self::Point => 508.0,
            Self::Millimetre => 1440.0,
            Self::Centimetre => 14400.0,
            Self::Inch => 36576.0,
        }
    }

    pub(crate) fn convert(self, length: f64, base: Self) -> f64 {
        if self == base { length } else { length * self.size() / base.size() }
    }
}

/// Bounds on what input may cost. Reaching one is an error of kind [`ErrorKind::Limit`] that names it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The size of one source text: 256 MiB. At most 4 GiB counts.
    pub source_bytes: usize,
    /// How deep calls of user functions may nest: 10,000.
    pub call_depth: usize,
    /// The size of one text or list, with all that it holds: 256 MiB.
    pub value_bytes: usize,
    /// The strings, arrays and objects that one call of a script, or one [`Instance`](crate::Instance), can reach: 1 GiB.
    pub heap_bytes: usize,
    /// How many steps one request may take: no limit. A step is a step of a simulation, a round of a loop, or a call of a
    /// method or of a function that is recursive or too large to inline. All other work is bounded by the size of the source.
    pub steps: Option<u64>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { source_bytes: 256 << 20, call_depth: 10_000, value_bytes: 256 << 20, heap_bytes: 1 << 30, steps: None }
    }
}

impl Limits {
    /// The error for work that has no steps left, or else was interrupted.
    #[cold]
    pub(crate) fn why_stopped(&self, is_interrupted: bool) -> Error {
        match self.steps {
            Some(steps) if !is_interrupted => {
                Error::new(ErrorKind::Limit, format!("the limit of {steps} steps is used up"))
            }
            _ => Error::new(ErrorKind::Interrupted, "the work was interrupted"),
        }
    }

    #[cold]
    pub(crate) fn too_deep(&self) -> Error {
        Error::new(ErrorKind::Limit, format!("this passes the call depth limit of {}", self.call_depth))
            .with_hint("a function that calls itself needs a case in which it does not")
    }

    pub(crate) fn admit_heap(&self, bytes: usize) -> Result<()> {
        if bytes <= self.heap_bytes {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Limit,
            format!("the script would grow past the heap limit of {}", in_bytes(self.heap_bytes)),
        ))
    }

    pub(crate) fn admit_source(&self, name: &str, bytes: usize) -> Result<()> {
        let most = self.source_bytes.min(u32::MAX as usize);
        if bytes <= most {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Limit, format!("{name} is over the source size limit of {}", in_bytes(most))))
    }

    #[inline]
    pub(crate) fn admit(&self, value: &Value) -> Result<()> {
        self.admit_value(value.ty().name(), value.weight() - size_of::<Value>())
    }

    #[inline]
    pub(crate) fn admit_value(&self, what: &str, bytes: usize) -> Result<()> {
        if bytes <= self.value_bytes {
            return Ok(());
        }
        let limit = in_bytes(self.value_bytes);
        Err(Error::new(ErrorKind::Limit, format!("this {what} would grow past the size limit of {limit}")))
    }
}

fn in_bytes(bytes: usize) -> String {
    if bytes > 0 && bytes.is_multiple_of(1 << 20) { format!("{} MiB", bytes >> 20) } else { format!("{bytes} bytes") }
}

/// Stops long work from another thread, in native code too. Clones share one signal.
///
/// Once triggered, it fails every request that takes a [step](Limits::steps), until it is reset.
///
/// ```
/// use impel::{ErrorKind, Model, Options};
///
/// let options = Options::default();
/// let interrupt = options.interrupt.clone();
/// let mut model = Model::with_options(options);
/// model.run("fib(n) = if(n < 2, n, fib(n - 1) + fib(n - 2))")?;
///
/// std::thread::spawn(move || interrupt.trigger());
/// assert_eq!(model.eval("fib(90)").unwrap_err().kind(), ErrorKind::Interrupted);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Asks the work to stop.
    pub fn trigger(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Lets work run again.
    pub fn reset(&self) {
        self.0.store(false, Ordering::Relaxed);
    }

    #[inline]
    pub(crate) fn is_triggered(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn flag(&self) -> &AtomicBool {
        &self.0
    }
}

/// The settings of a [`Model`](crate::Model) or a [`Formula`](crate::Formula).
///
/// ```
/// use impel::{Model, Options, Precedence};
///
/// let mut options = Options::default();
/// options.precedence = Some(Precedence::Math);
/// options.limits.call_depth = 100;
/// assert_eq!(Model::with_options(options).eval("-3^2")?, (-9.0).into());
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// When formulas become native code.
    pub engine: Engine,
    /// What `-x^2` means. With none chosen it is `(-x)^2`, with a warning. A first line `#! precedence: math` or
    /// `#! precedence: sign` wins for its text.
    pub precedence: Option<Precedence>,
    /// The unit that lengths such as `2.5cm` are converted to.
    pub base_unit: Unit,
    /// Whether `use` may read files. Off by default: turn it on only for source that you trust with your files.
    pub allow_files: bool,
    /// Bounds on what input may cost.
    pub limits: Limits,
    /// The signal that stops long work.
    pub interrupt: Interrupt,
}
