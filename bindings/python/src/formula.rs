//! Formulas, on numbers and on contiguous arrays.

use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind};

use impel::{ErrorKind, Type};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat, PyInt, PyTuple};
use smallvec::{SmallVec, smallvec};

use crate::buffers::Numbers;
use crate::columns::{Argument, Fresh, Pass, Target, width};
use crate::conditions::{self, Condition};
use crate::errors::{raise, texts};
use crate::work;

/// What a formula is to compute.
#[derive(FromPyObject)]
pub enum Texts {
    /// One result.
    One(String),
    /// A tuple of results.
    Several(Vec<String>),
}

pub enum Code {
    Number(impel::Formula),
    General(impel::Formulas),
}

impl Code {
    fn new(model: &impel::Model, texts: &Texts, names: &[&str]) -> impel::Result<Self> {
        match texts {
            Texts::One(text) => match model.formula(text, names) {
                Err(error) if error.kind() == ErrorKind::Type => {
                    model.formulas(&[text], names).map(Self::General)
                }
                outcome => outcome.map(Self::Number),
            },
            Texts::Several(texts) => model.formulas(&borrowed(texts), names).map(Self::General),
        }
    }

    #[inline]
    pub fn is_short(&self) -> bool {
        match self {
            Self::Number(formula) => formula.is_plain(),
            Self::General(formulas) => formulas.is_short(),
        }
    }

    /// Returns about how many operations a row takes.
    pub fn size(&self) -> usize {
        match self {
            Self::Number(formula) => formula.size(),
            Self::General(formulas) => formulas.size(),
        }
    }
}

pub fn borrowed(texts: &[String]) -> Vec<&str> {
    texts.iter().map(String::as_str).collect()
}

#[pyclass(frozen, module = "impel._native")]
pub struct Formula {
    code: Code,
    parameter_count: usize,
    types: Vec<Type>,
    /// Set if a call gives a tuple with an item for each result.
    is_tuple: bool,
    conditions: Vec<Condition>,
}

impl Formula {
    /// Makes a formula of `model`. Its parameters are numbers, except for those that must be
    /// conditions. With `derives`, its results are the number that its one text gives and the
    /// derivative by each parameter.
    ///
    /// # Errors
    /// Fails as [`impel::Model::formulas`] does.
    pub fn of_model(
        model: &impel::Model,
        texts: &Texts,
        parameters: &[String],
        derives: bool,
    ) -> impel::Result<Self> {
        let make = |model: &impel::Model, names: &[&str]| match texts {
            Texts::One(text) if derives => model
                .formula_with_derivatives(text, names)
                .map(Code::General),
            _ => Code::new(model, texts, names),
        };
        let names = borrowed(parameters);
        let (code, conditions) = match make(model, &names) {
            Ok(code) => (code, Vec::new()),
            Err(refusal) => conditions::infer(model, &make, &names, refusal)?,
        };
        Ok(Self {
            types: match &code {
                Code::Number(_) => vec![Type::Number],
                Code::General(formulas) => formulas.types().collect(),
            },
            parameter_count: parameters.len(),
            is_tuple: derives || matches!(texts, Texts::Several(_)),
            code,
            conditions,
        })
    }

    /// Returns the arguments if all are plain numbers, with a `bool` for each condition.
    #[inline(always)]
    fn numbers(
        &self,
        arguments: &Bound<'_, PyTuple>,
        out: &mut SmallVec<[f64; 16]>,
    ) -> PyResult<bool> {
        for argument in arguments.iter_borrowed() {
            match number(&argument)? {
                Some(number) => out.push(number),
                None => return Ok(false),
            }
        }
        Ok(out.len() == self.parameter_count && self.has_conditions(arguments))
    }

    #[inline(always)]
    fn has_conditions(&self, arguments: &Bound<'_, PyTuple>) -> bool {
        let is_boolean = |own: &Condition| {
            let argument = arguments.get_borrowed_item(own.position);
            argument.is_ok_and(|argument| argument.is_instance_of::<PyBool>())
        };
        self.conditions.iter().all(is_boolean)
    }

    /// Fills `results` with the numbers of all results.
    fn evaluate(&self, py: Python<'_>, numbers: &[f64], results: &mut [f64]) -> PyResult<()> {
        work::run_unless(self.code.is_short(), py, || match &self.code {
            Code::Number(formula) => formula.eval(numbers).map(|number| results[0] = number),
            Code::General(formulas) => formulas.eval(numbers, results),
        })
    }

    fn number_count(&self) -> usize {
        self.types.iter().copied().map(width).sum()
    }

    #[inline(never)]
    fn on_numbers<'py>(&self, py: Python<'py>, numbers: &[f64]) -> PyResult<Bound<'py, PyAny>> {
        let mut results: SmallVec<[f64; 16]> = smallvec![0.0; self.number_count()];
        self.evaluate(py, numbers, &mut results)?;
        let mut rest = &results[..];
        let value = |&ty: &Type| match (ty, rest.split_off(..width(ty)).unwrap_or_default()) {
            (Type::Boolean, &[number]) => (number != 0.0).into_bound_py_any(py),
            (_, &[number]) => number.into_bound_py_any(py),
            (_, numbers) => PyTuple::new(py, numbers).map(Bound::into_any),
        };
        self.packed(py, self.types.iter().map(value).collect::<PyResult<_>>()?)
    }

    /// Returns the one result, or the tuple of all.
    fn packed<'py>(
        &self,
        py: Python<'py>,
        mut results: SmallVec<[Bound<'py, PyAny>; 4]>,
    ) -> PyResult<Bound<'py, PyAny>> {
        match self.is_tuple {
            false if let Some(only) = results.pop() => Ok(only),
            _ => PyTuple::new(py, results).map(Bound::into_any),
        }
    }

    /// Does what [`at_once`](Self::at_once) does, for arguments among which are arrays.
    #[inline(never)]
    fn on_arrays<'py>(
        &self,
        given: &Bound<'py, PyTuple>,
        out: Option<&Bound<'py, PyAny>>,
        threads: Option<usize>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let py = given.py();
        if given.len() != self.parameter_count || !self.has_conditions(given) {
            return Ok(None);
        }
        let arrays: SmallVec<[Option<Numbers>; 8]> =
            given.iter_borrowed().map(|own| Numbers::of(&own)).collect();
        let Some(first) = arrays
            .iter()
            .flatten()
            .next()
            .filter(|own| !own.shape().is_empty())
        else {
            return Ok(None);
        };
        let mut arguments = SmallVec::<[Argument; 8]>::new();
        for (array, argument) in arrays.iter().zip(given.iter_borrowed()) {
            arguments.push(match array {
                Some(array) if array.shape() == first.shape() => Argument::Each(array.as_slice()),
                None if let Some(number) = number(&argument)? => Argument::One(number),
                _ => return Ok(None),
            });
        }
        let pass = Pass {
            code: &self.code,
            arguments: &arguments,
            rows: first.as_slice().len(),
            threads,
            first_row: 0,
        };
        let Some(out) = out else {
            return self.in_new_arrays(py, &pass, first.shape()).map(Some);
        };
        let fits =
            |own: &Numbers| own.shape() == first.shape() && matches!(self.code, Code::Number(_));
        let mut target = Numbers::of(out).filter(fits);
        let read = arrays.iter().flatten().map(Numbers::as_slice);
        let Some(numbers) = target.as_mut().and_then(|own| own.as_mut_slice(read)) else {
            return Ok(None);
        };
        pass.fill(py, &mut [Target::Numbers(numbers, 1)])?;
        Ok(Some(out.clone()))
    }

    fn in_new_arrays<'py>(
        &self,
        py: Python<'py>,
        pass: &Pass,
        shape: &[usize],
    ) -> PyResult<Bound<'py, PyAny>> {
        let mut results = SmallVec::<[Fresh; 4]>::new();
        for &ty in &self.types {
            results.push(Fresh::new(py, shape, ty)?);
        }
        let mut targets: SmallVec<[Target; 4]> = results.iter_mut().map(Fresh::target).collect();
        pass.fill(py, &mut targets)?;
        drop(targets);
        self.packed(py, results.into_iter().map(Fresh::into_any).collect())
    }

    /// Calls `work` with a pass over `columns`, each of which must have `rows` numbers.
    fn with_pass<T>(
        &self,
        columns: &[Bound<'_, PyAny>],
        (first_row, rows): (usize, usize),
        threads: Option<usize>,
        work: impl FnOnce(&Pass) -> PyResult<T>,
    ) -> PyResult<T> {
        let columns: Vec<Numbers> = columns.iter().map(Numbers::new).collect::<PyResult<_>>()?;
        if columns.len() != self.parameter_count
            || columns.iter().any(|own| own.as_slice().len() != rows)
        {
            return Err(PyValueError::new_err("the columns do not fit"));
        }
        let arguments: Vec<Argument> = columns
            .iter()
            .map(|own| Argument::Each(own.as_slice()))
            .collect();
        work(&Pass {
            code: &self.code,
            arguments: &arguments,
            rows,
            threads,
            first_row,
        })
    }
}

/// Returns the value of a `float`, an `int` or a `bool`.
#[inline(always)]
pub fn number(object: &Bound<'_, PyAny>) -> PyResult<Option<f64>> {
    if let Ok(float) = object.cast::<PyFloat>() {
        return Ok(Some(float.value()));
    }
    object
        .is_instance_of::<PyInt>()
        .then(|| object.extract())
        .transpose()
}

/// The function that SciPy's `quad` calls. It cannot report an error, so that gives NaN.
///
/// # Safety
/// `numbers` must point to `count` numbers.
unsafe extern "C" fn integrand(count: c_int, numbers: *const f64, formula: &impel::Formula) -> f64 {
    // SAFETY: as the caller promises.
    let numbers = unsafe { std::slice::from_raw_parts(numbers, count.try_into().unwrap_or(0)) };
    let outcome = catch_unwind(AssertUnwindSafe(|| formula.eval_plain(numbers)));
    outcome.ok().flatten().unwrap_or(f64::NAN)
}

#[pymethods]
impl Formula {
    #[new]
    #[pyo3(signature = (texts, parameters, settings, derives = false))]
    fn new(
        py: Python<'_>,
        texts: Texts,
        parameters: Vec<String>,
        settings: Vec<(String, String)>,
        derives: bool,
    ) -> PyResult<Self> {
        let model = impel::Model::with_options(work::options(py, settings)?);
        work::run(py, || Self::of_model(&model, &texts, &parameters, derives))
    }

    #[staticmethod]
    fn variables(py: Python<'_>, texts: Texts) -> PyResult<Vec<String>> {
        work::run(py, || match &texts {
            Texts::One(text) => impel::Formula::variables(text),
            Texts::Several(texts) => impel::Formulas::variables(&borrowed(texts)),
        })
    }

    fn warnings(&self) -> Vec<String> {
        texts(match &self.code {
            Code::Number(formula) => formula.warnings(),
            Code::General(formulas) => formulas.warnings(),
        })
    }

    /// Says whether the formula gives one number.
    fn is_number(&self) -> bool {
        matches!(self.code, Code::Number(_))
    }

    /// Returns the positions of the parameters that take booleans.
    fn conditions(&self) -> Vec<usize> {
        self.conditions
            .iter()
            .map(|condition| condition.position)
            .collect()
    }

    /// Raises the error for a number at `position`, if the parameter there is a condition.
    fn refuse_number(&self, py: Python<'_>, position: usize) -> PyResult<()> {
        let condition = self
            .conditions
            .iter()
            .find(|condition| condition.position == position);
        condition.map_or(Ok(()), |condition| Err(raise(py, &condition.refusal)))
    }

    /// Evaluates the formula if that needs no conversion, and otherwise returns `None`. Each
    /// argument must be a plain number or a contiguous array of `float64`, and all arrays must have
    /// one shape.
    #[inline(always)]
    pub fn at_once<'py>(
        &self,
        arguments: &Bound<'py, PyTuple>,
        out: Option<&Bound<'py, PyAny>>,
        threads: Option<usize>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let (py, mut numbers) = (arguments.py(), SmallVec::new());
        if out.is_some() || !self.numbers(arguments, &mut numbers)? {
            return self.on_arrays(arguments, out, threads);
        }
        if let Code::Number(formula) = &self.code
            && let Some(number) = formula.eval_plain(&numbers)
        {
            return Ok(Some(PyFloat::new(py, number).into_any()));
        }
        self.on_numbers(py, &numbers).map(Some)
    }

    /// Returns the numbers of all results as one array of this shape, if all arguments are plain
    /// numbers.
    fn as_array<'py>(
        &self,
        arguments: &Bound<'py, PyTuple>,
        shape: Vec<usize>,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        let (py, mut numbers) = (arguments.py(), SmallVec::new());
        let mut array = Numbers::empty(py, &shape)?;
        if array.as_slice().len() != self.number_count()
            || !self.numbers(arguments, &mut numbers)?
        {
            return Ok(None);
        }
        self.evaluate(py, &numbers, array.fresh())?;
        Ok(Some(array.into_any()))
    }

    /// Evaluates a formula of one number for each row of `columns` into `out`. Errors number the
    /// rows from `first`.
    fn fill(
        &self,
        columns: Vec<Bound<'_, PyAny>>,
        out: &Bound<'_, PyAny>,
        first: usize,
        threads: Option<usize>,
    ) -> PyResult<()> {
        let unfit = || PyValueError::new_err("the output is read-only, or overlaps an input");
        let mut target = Numbers::of(out)
            .filter(|_| self.is_number())
            .ok_or_else(unfit)?;
        self.with_pass(
            &columns,
            (first, target.as_slice().len()),
            threads,
            |pass| {
                let read = pass
                    .arguments
                    .iter()
                    .filter_map(|argument| match *argument {
                        Argument::Each(numbers) => Some(numbers),
                        Argument::One(_) => None,
                    });
                let numbers = target.as_mut_slice(read).ok_or_else(unfit)?;
                pass.fill(out.py(), &mut [Target::Numbers(numbers, 1)])
            },
        )
    }

    /// Returns the results for `rows` rows of `columns` in new arrays. Errors number the rows from
    /// `first`.
    fn on_columns<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<Bound<'py, PyAny>>,
        rows: usize,
        first: usize,
        threads: Option<usize>,
    ) -> PyResult<Bound<'py, PyAny>> {
        self.with_pass(&columns, (first, rows), threads, |pass| {
            self.in_new_arrays(py, pass, &[rows])
        })
    }

    /// Returns the addresses of the native code, of [`integrand`], and of the data that this takes.
    /// They are valid while the formula lives.
    fn addresses(&self, py: Python<'_>) -> PyResult<(usize, usize, usize)> {
        let Code::Number(formula) = &self.code else {
            return Err(PyValueError::new_err(
                "only a formula of one number has a pointer",
            ));
        };
        let code = work::run(py, || formula.function_pointer())?;
        let data = std::ptr::from_ref(formula).expose_provenance();
        Ok((code as usize, integrand as *const () as usize, data))
    }
}
