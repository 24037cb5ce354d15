//! The settings and the limits that a host can change.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::error::{Error, ErrorKind, Result, excerpt, list_in_words};
use crate::value::{Array, Element, Shape, Unit, Value};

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
    /// Answer from the interpreter while another thread compiles
    Background,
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

/// Bounds on the time and memory that input may cost. Reaching a limit gives an error of kind
/// [`ErrorKind::Limit`] that names the limit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The largest size of one source text. The default is 256 MiB, and any value above 4 GiB acts
    /// as 4 GiB.
    pub source_bytes: usize,
    /// How deep calls of user functions may nest. The default is 10,000.
    pub call_depth: usize,
    /// The largest size of one text or list, with all that it holds. A number in a list of numbers,
    /// vectors or points takes 8 bytes. The default is 256 MiB, and any value above 16 GiB acts as
    /// 16 GiB.
    pub value_bytes: usize,
    /// The largest total size of the strings, arrays and objects that one call of a script, or one
    /// [`Instance`](crate::Instance), can reach. The default is 1 GiB.
    pub heap_bytes: usize,
    /// How many steps one request may take. By default there is no limit. A step is a step of a
    /// simulation, a round of a loop, or a call of a method or of a function that is recursive or
    /// too large to inline. The first 1,024 rounds of the vector loops of a formula are free. All
    /// other work is bounded by the size of the source and of its lists.
    pub steps: Option<u64>,
    /// How much of the calling thread's stack native recursion may use, and how large one native
    /// frame may be. The default is 32 KiB, which fits a thread with a stack of 128 KiB. Any value
    /// above 512 KiB acts as 512 KiB, which fits the threads of a pool. Work that needs more
    /// continues in the interpreter, so this limit never causes an error.
    pub stack_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            source_bytes: 256 << 20,
            call_depth: 10_000,
            value_bytes: 256 << 20,
            heap_bytes: 1 << 30,
            steps: None,
            stack_bytes: 32 << 10,
        }
    }
}

impl Limits {
    /// Returns the steps that a request starts with.
    #[inline]
    pub(crate) fn step_budget(&self) -> u64 {
        self.steps.unwrap_or(u64::MAX)
    }

    /// Returns `stack_bytes`, capped at 512 KiB.
    #[inline]
    pub(crate) fn native_stack(&self) -> usize {
        self.stack_bytes.min(512 << 10)
    }

    /// Returns the error for work that was interrupted or has no steps left.
    #[cold]
    pub(crate) fn why_stopped(&self, is_interrupted: bool) -> Error {
        match self.steps {
            Some(steps) if !is_interrupted => Error::new(
                ErrorKind::Limit,
                format!("the limit of {steps} steps is used up"),
            ),
            _ => Error::new(ErrorKind::Interrupted, "the work was interrupted"),
        }
    }

    #[cold]
    pub(crate) fn too_deep(&self) -> Error {
        Error::new(
            ErrorKind::Limit,
            format!("this passes the call depth limit of {}", self.call_depth),
        )
        .with_hint("a function that calls itself needs a case in which it does not")
    }

    pub(crate) fn admit_heap(&self, bytes: usize) -> Result<()> {
        if bytes <= self.heap_bytes {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Limit,
            format!(
                "the script would grow past the heap limit of {}",
                in_bytes(self.heap_bytes)
            ),
        ))
    }

    pub(crate) fn admit_source(&self, name: &str, bytes: usize) -> Result<()> {
        let most = self.source_bytes.min(u32::MAX as usize);
        if bytes <= most {
            return Ok(());
        }
        Err(Error::new(
            ErrorKind::Limit,
            format!("{name} is over the source size limit of {}", in_bytes(most)),
        ))
    }

    #[inline]
    pub(crate) fn admit(&self, value: &Value) -> Result<()> {
        self.admit_value(value.ty().name(), value.weight() - size_of::<Value>())
    }

    /// Checks that an array of this shape is within the size limit, before it is made.
    pub(crate) fn admit_array(&self, element: Element, shape: &Shape) -> Result<()> {
        self.admit_value("list", Array::weight_of(element, shape))
    }

    #[inline]
    pub(crate) fn admit_value(&self, what: &str, bytes: usize) -> Result<()> {
        // Loops keep the indices into a list in 32 bits.
        let most = (self.value_bytes as u64).min(16 << 30) as usize;
        if bytes <= most {
            return Ok(());
        }
        let limit = in_bytes(most);
        Err(Error::new(
            ErrorKind::Limit,
            format!("this {what} would grow past the size limit of {limit}"),
        ))
    }
}

fn in_bytes(bytes: usize) -> String {
    if bytes > 0 && bytes.is_multiple_of(1 << 20) {
        format!("{} MiB", bytes >> 20)
    } else {
        format!("{bytes} bytes")
    }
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

    /// Says whether the work should stop. A host function that takes long can look at this.
    #[inline]
    pub fn is_triggered(&self) -> bool {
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
    /// What `-x^2` means. If this is `None`, it means `(-x)^2`, with a warning. A first line
    /// `#! precedence: math` or `#! precedence: sign` overrides this setting for the text that it
    /// starts.
    pub precedence: Option<Precedence>,
    /// The unit that lengths such as `2.5cm` are converted to.
    pub base_unit: Unit,
    /// Whether `use` may read files. This is off by default. Turn it on only for source that you
    /// trust with your files.
    pub allow_files: bool,
    /// Bounds on what input may cost.
    pub limits: Limits,
    /// The signal that stops long work.
    pub interrupt: Interrupt,
    /// The seed of the numbers that `random()` and `randn()` give when they have no key. The
    /// default is 0, so a run repeats unless the host picks another.
    pub seed: u64,
    /// The most threads that a long loop over a list may use. `None` allows all of Rayon's current
    /// pool. The results do not depend on it.
    pub threads: Option<usize>,
    pub(crate) draws: Draws,
}

/// The number of random numbers that have been drawn from the seed. A clone counts on by itself.
#[derive(Debug, Default)]
pub(crate) struct Draws(AtomicU64);

impl Draws {
    pub fn new(count: u64) -> Self {
        Self(count.into())
    }

    pub fn count(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn set(&self, count: u64) {
        self.0.store(count, Ordering::Relaxed);
    }

    /// Counts a draw, and returns the number of those before it.
    pub fn next(&self) -> u64 {
        self.0.fetch_add(1, Ordering::Relaxed)
    }
}

impl Clone for Draws {
    fn clone(&self) -> Self {
        Self::new(self.count())
    }
}

impl Options {
    /// Changes a setting or a limit by the name of its field, for hosts that have their settings as
    /// text.
    ///
    /// ```
    /// let mut options = impel::Options::default();
    /// options.set("engine", "jit")?;
    /// options.set("steps", "1000")?;
    /// assert_eq!((options.engine, options.limits.steps), (impel::Engine::Jit, Some(1000)));
    /// assert!(options.set("precedence", "left").is_err());
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails with [`ErrorKind::Usage`] if there is no option called `name`, or if `value` is not
    /// valid for that option. The options are then unchanged.
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let count = || {
            let message = || format!("`{name}` is a whole number, not `{}`", excerpt(value));
            value
                .parse::<usize>()
                .map_err(|_| Error::new(ErrorKind::Usage, message()))
        };
        match name {
            "engine" => {
                let engines = [
                    ("auto", Engine::Auto),
                    ("jit", Engine::Jit),
                    ("interp", Engine::Interp),
                    ("background", Engine::Background),
                ];
                self.engine = choose(name, value, &engines)?;
            }
            "precedence" => {
                self.precedence = Some(choose(
                    name,
                    value,
                    &[("math", Precedence::Math), ("sign", Precedence::Sign)],
                )?);
            }
            "base_unit" => {
                let units = [
                    Unit::Pixel,
                    Unit::Point,
                    Unit::Millimetre,
                    Unit::Centimetre,
                    Unit::Inch,
                ];
                self.base_unit = choose(name, value, &units.map(|unit| (unit.suffix(), unit)))?;
            }
            "allow_files" => {
                self.allow_files = choose(name, value, &[("true", true), ("false", false)])?
            }
            "steps" => self.limits.steps = Some(count()? as u64),
            "seed" => self.seed = count()? as u64,
            "threads" => self.threads = Some(count()?),
            "call_depth" => self.limits.call_depth = count()?,
            "source_bytes" => self.limits.source_bytes = count()?,
            "value_bytes" => self.limits.value_bytes = count()?,
            "heap_bytes" => self.limits.heap_bytes = count()?,
            "stack_bytes" => self.limits.stack_bytes = count()?,
            _ => {
                return Err(Error::new(
                    ErrorKind::Usage,
                    format!("there is no option `{}`", excerpt(name)),
                ));
            }
        }
        Ok(())
    }
}

/// Returns the choice that is called `word`, or an error that lists the valid words.
pub(crate) fn choose<T: Copy>(what: &str, word: &str, choices: &[(&str, T)]) -> Result<T> {
    choices
        .iter()
        .find(|choice| choice.0 == word)
        .map(|choice| choice.1)
        .ok_or_else(|| {
            let names: Vec<String> = choices
                .iter()
                .map(|choice| format!("`{}`", choice.0))
                .collect();
            Error::new(
                ErrorKind::Usage,
                format!(
                    "`{what}` is {}, not `{}`",
                    list_in_words(&names, "or"),
                    excerpt(word)
                ),
            )
        })
}
