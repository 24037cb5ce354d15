//! One function of numbers, with no graph around it.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Arc, OnceLock};

use smallvec::{SmallVec, smallvec};

use crate::engine::interp::Slots;
use crate::engine::lanes::{Column, ColumnOptions, Job};
use crate::engine::memory::{Binding, Memory};
use crate::engine::tier::Tiered;
use crate::error::{Error, ErrorKind, Result, Warning};
use crate::ir::Slot;
use crate::model::{Model, Standalone, Wanted};
use crate::options::{Engine, Options};
use crate::value::Value;

/// Runs a plain program, which is one that makes no calls, on its arguments. The second pointer is
/// to the [`Shared`] of the formula.
type Entry = unsafe extern "C" fn(*mut f64, *mut ()) -> f64;

/// A compiled function from numbers to a number. It is cheap to clone, and any number of threads
/// can call it at once.
///
/// Its text is one expression, which definitions of variables and functions may precede.
///
/// ```
/// use impel::Formula;
///
/// let hypotenuse = Formula::compile("sqrt(a^2 + b^2)", &["a", "b"])?;
/// assert_eq!(hypotenuse.eval(&[3.0, 4.0])?, 5.0);
///
/// let potential = Formula::compile("s = (1 / r)^6; 4 * (s^2 - s)", &["r"])?;
/// assert_eq!(potential.eval(&[1.0])?, 0.0);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Formula {
    shared: Arc<Shared>,
    /// The number of arguments, if `shared.entry` can run the program. Otherwise this is a length
    /// that no slice has. So one comparison checks both the number of arguments and that the entry
    /// can be used.
    plain_count: usize,
}

/// The size of the working memory that each call needs for itself.
#[derive(Clone, Copy)]
struct Scratch {
    slots: usize,
    cells: usize,
}

struct Shared {
    /// The current [`Entry`]. It points to the interpreter at first, and to the native code once
    /// that exists.
    entry: AtomicPtr<()>,
    code: Tiered,
    /// The working memory that a call needs, or `None` if the program only reads its arguments.
    scratch: Option<Scratch>,
    /// The number of parameters.
    count: usize,
    /// The names of the parameters, each ended by a line break, which no name has.
    parameters: String,
    is_volatile: bool,
    /// The program for columns, which is made at the first call over columns.
    columns: OnceLock<Box<Job>>,
    options: Options,
    warnings: Vec<Warning>,
}

impl Formula {
    /// Checks `source`, and makes it a function of `parameters` with the default options: it
    /// answers at once from the interpreter, and is compiled when it gets hot.
    ///
    /// # Errors
    /// Fails if the text has a syntax or a type error, uses a name that is neither defined nor a
    /// parameter, or does not give a number.
    pub fn compile(source: &str, parameters: &[&str]) -> Result<Self> {
        Self::with_options(source, parameters, Options::default())
    }

    /// Works like [`compile`](Self::compile), but with the given options. With [`Engine::Jit`], the
    /// formula is native code from the start.
    ///
    /// # Errors
    /// Fails as [`compile`](Self::compile) does.
    pub fn with_options(source: &str, parameters: &[&str], options: Options) -> Result<Self> {
        Self::from_model(Model::with_options(options), source, parameters)
    }

    /// Returns the names that `source` uses as variables and does not define, in the order of their
    /// first uses.
    ///
    /// ```
    /// assert_eq!(impel::Formula::variables("amplitude * sin(2 * pi * t)")?, ["amplitude", "t"]);
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails if the text has a syntax or a type error.
    pub fn variables(source: &str) -> Result<Vec<String>> {
        Model::new().free_variables(&[source])
    }

    fn from_model(mut model: Model, source: &str, parameters: &[&str]) -> Result<Self> {
        let options = model.options().clone();
        let Standalone {
            program,
            cell_count,
            is_volatile,
            ..
        } = model.function_of_texts(&[source], parameters, Wanted::Number)?;
        let scratch = (program.stores() || cell_count > 0).then(|| Scratch {
            slots: program.slot_count().max(parameters.len()),
            cells: cell_count,
        });
        assert!(scratch.is_some() || program.slot_count() <= parameters.len());
        let code = Tiered::new(program, options.engine);
        let plain_count = if code.bytecode.is_plain() && scratch.is_none() {
            parameters.len()
        } else {
            usize::MAX
        };
        let entry: Entry = if options.engine == Engine::Interp {
            interpret
        } else {
            interpret_and_count
        };
        let shared = Shared {
            entry: AtomicPtr::new(entry as *mut ()),
            count: parameters.len(),
            parameters: parameters.iter().flat_map(|&name| [name, "\n"]).collect(),
            warnings: model.warnings().to_vec(),
            code,
            scratch,
            is_volatile,
            columns: OnceLock::new(),
            options,
        };
        if shared.options.engine == Engine::Jit {
            shared.compile();
        }
        Ok(Self {
            shared: Arc::new(shared),
            plain_count,
        })
    }

    /// Evaluates the formula, with one argument for each parameter.
    ///
    /// # Errors
    /// Fails if the number of arguments is wrong, or if the formula fails, as an index out of range
    /// or a host function can.
    #[inline]
    pub fn eval(&self, arguments: &[f64]) -> Result<f64> {
        self.eval_plain(arguments)
            .map_or_else(|| self.shared.eval_in_general(arguments), Ok)
    }

    /// Returns the result if the formula cannot fail and the number of arguments is right. This is
    /// for the C library.
    #[doc(hidden)]
    #[inline]
    pub fn eval_plain(&self, arguments: &[f64]) -> Option<f64> {
        let shared = &*self.shared;
        if arguments.len() != self.plain_count {
            return None;
        }
        // SAFETY: `entry` only ever holds an `Entry` for this program, whose code `shared` keeps
        // alive. The program is plain and stores nothing, and the arguments are all the slots that
        // it reads.
        unsafe {
            let entry = std::mem::transmute::<*mut (), Entry>(shared.entry.load(Ordering::Acquire));
            Some(entry(
                arguments.as_ptr().cast_mut(),
                std::ptr::from_ref(shared).cast_mut().cast(),
            ))
        }
    }

    /// Evaluates the formula for each row, with one column for each parameter. All columns have the
    /// length of `out`.
    ///
    /// Arithmetic runs in fused SIMD loops, on several threads if there is enough of it. If a row
    /// fails, the error has its [number](Error::row), and `out` is partly written.
    ///
    /// ```
    /// let f = impel::Formula::compile("sqrt(a^2 + b^2)", &["a", "b"])?;
    /// let (a, b, mut out) = (vec![3.0, 5.0], vec![4.0, 12.0], vec![0.0; 2]);
    /// f.eval_columns(&[&a, &b], &mut out)?;
    /// assert_eq!(out, [5.0, 13.0]);
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails if the number or the lengths of the columns are wrong, or if a row fails.
    pub fn eval_columns(&self, columns: &[&[f64]], out: &mut [f64]) -> Result<()> {
        self.eval_columns_with(columns, out, &ColumnOptions::default())
    }

    /// Does what [`eval_columns`](Self::eval_columns) does, with a limit on the threads.
    ///
    /// # Errors
    /// Fails as [`eval_columns`](Self::eval_columns) does.
    pub fn eval_columns_with(
        &self,
        columns: &[&[f64]],
        out: &mut [f64],
        options: &ColumnOptions,
    ) -> Result<()> {
        let columns: SmallVec<[Column; 8]> = columns.iter().map(|&column| column.into()).collect();
        self.eval_scalar_columns(&columns, out, options)
    }

    /// Does the same for columns of numbers or booleans in any form. This is for the Python
    /// package.
    #[doc(hidden)]
    pub fn eval_scalar_columns(
        &self,
        columns: &[Column],
        out: &mut [f64],
        options: &ColumnOptions,
    ) -> Result<()> {
        let shared = &*self.shared;
        if columns.len() != shared.count {
            return Err(shared.wrong_count(columns.len()));
        }
        let job = shared.columns.get_or_init(|| {
            let parameters = (0..shared.count as u32)
                .map(|slot| Binding::of_parameter(Slot(slot)))
                .collect();
            Box::new(Job::new(
                shared.code.program().clone(),
                parameters,
                vec![None],
                shared.is_volatile,
                shared.options.engine,
            ))
        });
        let Scratch { slots, cells } = shared.scratch.unwrap_or(Scratch {
            slots: shared.count,
            cells: 0,
        });
        let memory = Memory {
            slots: vec![0.0; slots],
            cells: vec![Value::Boolean(false); cells],
            workspace: None,
        };
        job.run(
            &memory,
            columns,
            &mut [out.into()],
            &shared.options,
            options,
        )
    }

    /// Returns the names of the parameters, in the order of the arguments.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.shared.parameters.lines()
    }

    /// Says whether the formula now runs as native code.
    pub fn is_native(&self) -> bool {
        self.shared.code.promotion.native().is_some()
    }

    /// Says whether a call is sure to be short and to succeed. This is for the Python package.
    #[doc(hidden)]
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.plain_count != usize::MAX
    }

    /// Returns about how many operations a call takes. This is for the Python package.
    #[doc(hidden)]
    pub fn size(&self) -> usize {
        self.shared.code.bytecode.size()
    }

    /// Compiles the formula and gives its code, for callers in other languages.
    ///
    /// The function may be called while this formula or a clone lives, with a pointer to one number
    /// for each parameter.
    ///
    /// ```
    /// let formula = impel::Formula::compile("a * b + 1", &["a", "b"])?;
    /// if let Ok(function) = formula.function_pointer() {
    ///     // SAFETY: the formula lives, and has two parameters.
    ///     assert_eq!(unsafe { function([2.0, 3.0].as_ptr()) }, 7.0);
    /// }
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails if the formula has recursion, text, a list or a host function, and where there is no
    /// native code.
    pub fn function_pointer(&self) -> Result<unsafe extern "C" fn(*const f64) -> f64> {
        let refusal = |why| {
            Error::new(
                ErrorKind::Usage,
                format!("this formula has no function pointer: {why}"),
            )
        };
        if !self.shared.code.program().sites.is_empty() || self.shared.scratch.is_some() {
            return Err(refusal(
                "it could fail, since it has recursion, text, a list or a call of the host",
            ));
        }
        if let Some(entry) = self.shared.compile() {
            // SAFETY: plain code neither reads its second argument, which every C convention that
            // Cranelift supports passes in a register, nor writes through its first.
            return Ok(unsafe {
                std::mem::transmute::<Entry, unsafe extern "C" fn(*const f64) -> f64>(entry)
            });
        }
        Err(refusal("it runs in the interpreter"))
    }

    /// Returns the warnings about the formula's text.
    pub fn warnings(&self) -> &[Warning] {
        &self.shared.warnings
    }
}

impl Model {
    /// Makes a [`Formula`] that can use the model's variables and functions, the host's among them.
    ///
    /// A parameter takes the place of the variable of its name, in all formulas that lead to the
    /// result. All else is fixed as it is now. The model does not change.
    ///
    /// ```
    /// let model = impel::Model::parse("mass = 2; speed = 0; energy = mass * speed^2 / 2")?;
    /// assert_eq!(model.formula("energy", &["speed"])?.eval(&[3.0])?, 9.0);
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails as [`Formula::compile`] does.
    pub fn formula(&self, source: &str, parameters: &[&str]) -> Result<Formula> {
        Formula::from_model(self.clone(), source, parameters)
    }
}

/// Runs a plain program in the interpreter.
///
/// # Safety
/// `shared` must be a live [`Shared`] with a plain program, and `arguments` must be all the slots
/// that the program reads.
unsafe extern "C" fn interpret(arguments: *mut f64, shared: *mut ()) -> f64 {
    // SAFETY: as the caller promises.
    unsafe {
        (*shared.cast::<Shared>())
            .code
            .bytecode
            .run_plain_unchecked(arguments)
    }
}

/// Works like [`interpret`], and also counts the run. Once it is decided which engine runs the
/// formula, this function replaces itself as the entry.
///
/// # Safety
/// The requirements are those of [`interpret`].
unsafe extern "C" fn interpret_and_count(arguments: *mut f64, shared: *mut ()) -> f64 {
    // SAFETY: as the caller promises.
    unsafe {
        let own = &*shared.cast::<Shared>();
        own.code.promotion.advance(1, 0);
        if own.code.promotion.is_settled() {
            own.compile();
        }
        interpret(arguments, shared)
    }
}

impl Shared {
    /// Compiles the program unless that has been tried, and makes the outcome the entry. Returns
    /// the native code, if there is some and it is plain.
    #[cold]
    fn compile(&self) -> Option<Entry> {
        let native = match self.code.promotion.compile() {
            #[cfg(feature = "jit")]
            Some(crate::engine::tier::Executable::Native(native)) => native.plain_entry(),
            _ => None,
        };
        self.entry.store(
            native.unwrap_or(interpret as Entry) as *mut (),
            Ordering::Release,
        );
        native
    }

    #[inline(never)]
    fn eval_in_general(&self, arguments: &[f64]) -> Result<f64> {
        if arguments.len() != self.count {
            return Err(self.wrong_count(arguments.len()));
        }
        match self.scratch {
            None => self
                .code
                .for_run()
                .run_alone(Slots::read_only(arguments), 0, &self.options),
            Some(counts) => self.run_on_scratch(arguments, counts),
        }
    }

    #[inline(never)]
    fn run_on_scratch(&self, arguments: &[f64], scratch: Scratch) -> Result<f64> {
        let mut slots: SmallVec<[f64; 32]> = smallvec![0.0; scratch.slots];
        slots[..arguments.len()].copy_from_slice(arguments);
        self.code
            .for_run()
            .run_alone(Slots::writable(&mut slots), scratch.cells, &self.options)
    }

    #[cold]
    fn wrong_count(&self, found: usize) -> Error {
        let count = self.count;
        let names = self.parameters.trim_end().replace('\n', ", ");
        Error::new(
            ErrorKind::Usage,
            format!("this formula takes {count} arguments ({names}), not {found}"),
        )
    }
}

impl std::fmt::Debug for Formula {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Formula")
            .field("parameters", &self.parameters().collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}
