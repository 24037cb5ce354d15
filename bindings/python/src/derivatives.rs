//! Functions of one array with their derivatives: gradients, Jacobians, and the rates of a model.

use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::buffers::Numbers;
use crate::work;

/// Returns the numbers of an argument, of which there must be `count`. `what` names them in the
/// plural.
fn vector<'py>(object: &Bound<'py, PyAny>, count: usize, what: &str) -> PyResult<Numbers<'py>> {
    let numbers = Numbers::new(object)?;
    match numbers.as_slice().len() {
        found if found == count => Ok(numbers),
        found => Err(PyValueError::new_err(format!(
            "there are {count} {what}, not {found}"
        ))),
    }
}

#[pyclass(frozen, module = "impel._native")]
pub struct Gradient(pub impel::Gradient);

#[pymethods]
impl Gradient {
    fn evaluate<'py>(&self, x: &Bound<'py, PyAny>) -> PyResult<(f64, Bound<'py, PyAny>)> {
        let (py, count) = (x.py(), self.0.inputs());
        let (x, mut gradient) = (vector(x, count, "inputs")?, Numbers::empty(py, &[count])?);
        let (x, out) = (x.as_slice(), gradient.fresh());
        let value = work::run_unless(self.0.is_short(), py, || self.0.eval(x, out))?;
        Ok((value, gradient.into_any()))
    }
}

#[pyclass(frozen, module = "impel._native")]
pub struct Jacobian(pub impel::Jacobian);

#[pymethods]
impl Jacobian {
    fn evaluate<'py>(
        &self,
        x: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (py, shape) = (x.py(), [self.0.outputs(), self.0.inputs()]);
        let x = vector(x, self.0.inputs(), "inputs")?;
        let (mut values, mut matrix) = (
            Numbers::empty(py, &shape[..1])?,
            Numbers::empty(py, &shape)?,
        );
        let (x, out) = (x.as_slice(), (values.fresh(), matrix.fresh()));
        work::run_unless(self.0.is_short(), py, || self.0.eval(x, out.0, out.1))?;
        Ok((values.into_any(), matrix.into_any()))
    }
}

#[pyclass(frozen, module = "impel._native")]
pub struct System(pub impel::System);

impl System {
    /// Returns a new array of this shape, which `fill` has filled from the states.
    fn computed<'py>(
        &self,
        states: &Bound<'py, PyAny>,
        shape: &[usize],
        is_short: bool,
        fill: impl Send + FnOnce(&[f64], &mut [f64]) -> impel::Result<()>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = states.py();
        let (states, mut array) = (
            vector(states, self.0.start().len(), "states")?,
            Numbers::empty(py, shape)?,
        );
        let (states, out) = (states.as_slice(), array.fresh());
        work::run_unless(is_short, py, || fill(states, out))?;
        Ok(array.into_any())
    }
}

#[pymethods]
impl System {
    fn names(&self) -> Vec<String> {
        self.0.names().to_vec()
    }

    fn start(&self) -> Vec<f64> {
        self.0.start().to_vec()
    }

    fn rates<'py>(&self, time: f64, states: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let shape = [self.0.start().len()];
        self.computed(states, &shape, self.0.is_short(), |states, out| {
            self.0.rates(time, states, out)
        })
    }

    fn jacobian<'py>(&self, time: f64, states: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
        let shape = [self.0.start().len(); 2];
        self.computed(states, &shape, false, |states, out| {
            self.0.jacobian(time, states, out)
        })
    }

    /// Returns the entries, their columns and the starts of the rows, as `scipy.sparse.csr_array`
    /// takes them.
    fn sparse_jacobian<'py>(
        &self,
        time: f64,
        states: &Bound<'py, PyAny>,
    ) -> PyResult<[Bound<'py, PyAny>; 3]> {
        let py = states.py();
        let pattern = work::run(py, || self.0.pattern())?;
        let fill = |states: &[f64], out: &mut [f64]| self.0.sparse_jacobian(time, states, out);
        let entries = self.computed(states, &[pattern.columns().len()], false, fill)?;
        let indices = |own: &[usize]| {
            PyArray1::from_iter(py, own.iter().map(|&index| index as i64)).into_any()
        };
        Ok([
            entries,
            indices(pattern.columns()),
            indices(pattern.row_starts()),
        ])
    }
}
