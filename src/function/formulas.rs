//! Several functions of the same numbers, which are computed in one pass.

use std::sync::{Arc, OnceLock};

use super::mapping::Mapping;
use crate::engine::lanes::{Column, ColumnMut, ColumnOptions, Job};
use crate::engine::memory::{Binding, Memory};
use crate::error::{Error, ErrorKind, Result, Warning, check_length};
use crate::ir::{Slot, mismatch};
use crate::model::{Model, Wanted};
use crate::value::{Ty, Type, Value};

/// Several functions of the same numbers, each of which gives a number, a boolean, a vector or a
/// point. What they have in common is computed once. They are cheap to clone, and threads can share
/// them.
///
/// ```
/// let polar = impel::Formulas::compile(&["r = hypot(x, y); [x, y] / r", "r > 1"], &["x", "y"])?;
/// let mut results = [0.0; 3];
/// polar.eval(&[3.0, 4.0], &mut results)?;
/// assert_eq!(results, [0.6, 0.8, 1.0]);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Formulas(Arc<Shared>);

struct Shared {
    mapping: Mapping,
    types: Vec<Ty>,
    is_volatile: bool,
    /// The program for columns, with the values that it starts from. It is made at its first use.
    columns: OnceLock<(Job, Memory)>,
    warnings: Vec<Warning>,
}

impl Formulas {
    /// Makes the functions from texts and parameters such as
    /// [`Formula::compile`](crate::Formula::compile) takes. The definitions in any text hold for
    /// all.
    ///
    /// # Errors
    /// Fails as that does, or if a text gives another kind of value.
    pub fn compile(sources: &[&str], parameters: &[&str]) -> Result<Self> {
        Model::new().formulas(sources, parameters)
    }

    /// Does what [`Formula::variables`](crate::Formula::variables) does, for all texts together.
    ///
    /// # Errors
    /// Fails if a text has a syntax or a type error.
    pub fn variables(sources: &[&str]) -> Result<Vec<String>> {
        Model::new().free_variables(sources)
    }

    fn new(
        mut model: Model,
        sources: &[&str],
        parameters: &[&str],
        wanted: Wanted,
    ) -> Result<Self> {
        let options = model.options().clone();
        let mut standalone = model.function_of_texts(sources, parameters, wanted)?;
        let mut types = std::mem::take(&mut standalone.types);
        if wanted == Wanted::Derivatives {
            types.resize(standalone.results.len(), Ty::Number);
        }
        Ok(Self(Arc::new(Shared {
            is_volatile: standalone.is_volatile,
            mapping: Mapping::new(standalone, &options)?,
            types,
            columns: OnceLock::new(),
            warnings: model.warnings().to_vec(),
        })))
    }

    /// Returns the type of each result.
    pub fn types(&self) -> impl ExactSizeIterator<Item = Type> {
        self.0.types.iter().map(|ty| ty.public())
    }

    /// Returns how many numbers the results have together: two for a vector, three for a point, and
    /// else one.
    pub fn outputs(&self) -> usize {
        self.0.mapping.results
    }

    /// Fills `results` with the numbers of all results, end to end. A boolean is 1 or 0.
    ///
    /// # Errors
    /// Fails if a slice has the wrong length, or if a function fails for these arguments.
    #[inline]
    pub fn eval(&self, arguments: &[f64], results: &mut [f64]) -> Result<()> {
        let mapping = &self.0.mapping;
        check_length("the arguments", arguments.len(), mapping.arguments)?;
        check_length("the results", results.len(), mapping.results)?;
        mapping.run([arguments, &[]], |own| results.copy_from_slice(own))
    }

    /// Does what [`Formula::eval_columns`](crate::Formula::eval_columns) does, with a
    /// column of numbers or booleans for each parameter, and one of its own type for each result.
    ///
    /// # Errors
    /// Fails if the number, the types or the lengths of the columns are wrong, or if a row fails.
    pub fn eval_columns(&self, columns: &[Column], results: &mut [ColumnMut]) -> Result<()> {
        self.eval_columns_with(columns, results, &ColumnOptions::default())
    }

    /// Does what [`eval_columns`](Self::eval_columns) does, with a limit on the threads.
    ///
    /// # Errors
    /// Fails as [`eval_columns`](Self::eval_columns) does.
    pub fn eval_columns_with(
        &self,
        columns: &[Column],
        results: &mut [ColumnMut],
        options: &ColumnOptions,
    ) -> Result<()> {
        let Shared { mapping, types, .. } = &*self.0;
        if (columns.len(), results.len()) != (mapping.arguments, types.len()) {
            let message = format!(
                "these formulas take {} columns and fill {}, not {} and {}",
                mapping.arguments,
                types.len(),
                columns.len(),
                results.len()
            );
            return Err(Error::new(ErrorKind::Usage, message));
        }
        if let Some(column) = columns.iter().find(|column| column.ty().width() > 1) {
            return Err(mismatch(Ty::Number, column.ty()));
        }
        for (&ty, column) in types.iter().zip(&*results) {
            if !ty.is_within(column.as_column().ty()) {
                return Err(mismatch(ty, column.as_column().ty()));
            }
        }
        let (job, memory) = self.0.columns.get_or_init(|| self.0.job());
        job.run(memory, columns, results, &mapping.options, options)
    }

    /// Returns the warnings about the texts.
    pub fn warnings(&self) -> &[Warning] {
        &self.0.warnings
    }

    /// Returns about how many operations a call takes. This is for the Python package.
    #[doc(hidden)]
    pub fn size(&self) -> usize {
        self.0.mapping.code.bytecode.size()
    }

    /// Says whether a call is sure to be short. This is for the Python package.
    #[doc(hidden)]
    pub fn is_short(&self) -> bool {
        self.0.mapping.is_short()
    }
}

impl Shared {
    fn job(&self) -> (Job, Memory) {
        let mapping = &self.mapping;
        let parameter = |slot: usize| Binding::of_parameter(Slot(slot as u32));
        let mut next = mapping.slot_count - mapping.results;
        let result = |&ty: &Ty| {
            let mut binding = parameter(next);
            binding.facts.ty = ty;
            next += ty.width();
            Some(binding)
        };
        let job = Job::new(
            mapping.code.program().clone(),
            (0..mapping.arguments).map(parameter).collect(),
            self.types.iter().map(result).collect(),
            self.is_volatile,
            mapping.options.engine,
        );
        let memory = Memory {
            slots: vec![0.0; mapping.slot_count],
            cells: vec![Value::Boolean(false); mapping.cell_count],
            workspace: None,
        };
        (job, memory)
    }
}

impl Model {
    /// Makes [`Formulas`] as [`formula`](Self::formula) makes a formula.
    ///
    /// # Errors
    /// Fails as [`Formulas::compile`] does.
    pub fn formulas(&self, sources: &[&str], parameters: &[&str]) -> Result<Formulas> {
        Formulas::new(self.clone(), sources, parameters, Wanted::Results)
    }

    /// Makes formulas for a number and for its derivative by each parameter. This is for the Python
    /// package.
    #[doc(hidden)]
    pub fn formula_with_derivatives(&self, source: &str, parameters: &[&str]) -> Result<Formulas> {
        Formulas::new(self.clone(), &[source], parameters, Wanted::Derivatives)
    }
}

impl std::fmt::Debug for Formulas {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Formulas")
            .field("types", &self.types().collect::<Vec<_>>())
            .finish_non_exhaustive()
    }
}
