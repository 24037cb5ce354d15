//! Models, which Python's threads may share.

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::thread::ThreadId;

use impel::{Type, Value};
use pyo3::prelude::*;

use crate::errors::{raise, texts};
use crate::formula::Formula;
use crate::simulation::{Simulation, System};
use crate::{host, values, work};

#[pyclass(frozen, module = "impel._native")]
pub struct Model {
    model: Mutex<impel::Model>,
    /// The thread that has the model. If it asks again, that is from a host function, and waiting would never end.
    user: Mutex<Option<ThreadId>>,
}

struct InUse<'a>(&'a Model);

impl Drop for InUse<'_> {
    fn drop(&mut self) {
        *self.0.user.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

type Outcome<'py> = PyResult<(Bound<'py, PyAny>, Vec<String>)>;

impl Model {
    fn of(model: impel::Model) -> Self {
        Self { model: Mutex::new(model), user: Mutex::new(None) }
    }

    pub fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl Send + FnOnce(&mut impel::Model) -> impel::Result<T>,
    ) -> PyResult<T> {
        let (thread, user) = (std::thread::current().id(), || self.user.lock().unwrap_or_else(PoisonError::into_inner));
        if *user() == Some(thread) {
            return Err(raise(py, &impel::Error::host("a host function cannot use the model that calls it")));
        }
        work::run(py, || {
            let mut model = self.model.lock().unwrap_or_else(PoisonError::into_inner);
            *user() = Some(thread);
            let _in_use = InUse(self);
            work(&mut model)
        })
    }

    /// The value that running some text gives, and the warnings about the text.
    fn outcome<'py>(
        &self,
        py: Python<'py>,
        run: impl Send + FnOnce(&mut impel::Model) -> impel::Result<Value>,
    ) -> Outcome<'py> {
        let (value, warnings) = self.with(py, |model| Ok((run(model)?, texts(model.warnings()))))?;
        Ok((values::to_python(py, &value, 0)?, warnings))
    }
}

/// A variable that holds a list takes two or three numbers as a list.
pub fn assign(model: &mut impel::Model, name: &str, value: Value) -> impel::Result<()> {
    let is_list = matches!(value, Value::Vector(_) | Value::Point(_))
        && model.variable(name).is_ok_and(|variable| variable.kind() == Some(Type::List));
    model.set_value(name, if is_list { values::as_list(value) } else { value })
}

#[pymethods]
impl Model {
    #[new]
    fn new(py: Python<'_>, settings: Vec<(String, String)>) -> PyResult<Self> {
        Ok(Self::of(impel::Model::with_options(work::options(py, settings)?)))
    }

    fn copy(&self, py: Python<'_>) -> PyResult<Self> {
        self.with(py, |model| Ok(Self::of(model.clone())))
    }

    fn run<'py>(&self, py: Python<'py>, source: &str) -> Outcome<'py> {
        self.outcome(py, |model| model.run(source).map(Value::from))
    }

    fn run_tree<'py>(&self, py: Python<'py>, source: &str) -> Outcome<'py> {
        self.outcome(py, |model| model.run_tree(source).map(Value::from))
    }

    fn run_file<'py>(&self, py: Python<'py>, path: PathBuf) -> Outcome<'py> {
        self.outcome(py, |model| model.run_file(path).map(Value::from))
    }

    fn eval<'py>(&self, py: Python<'py>, source: &str) -> Outcome<'py> {
        self.outcome(py, |model| model.eval(source))
    }

    fn get<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        values::to_python(py, &self.with(py, |model| model.value(name))?, 0)
    }

    fn set(&self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let (py, value) = (value.py(), values::from_python(value, 0)?);
        self.with(py, |model| assign(model, name, value))
    }

    fn has(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        self.with(py, |model| Ok(model.variable(name).is_ok()))
    }

    fn names(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.with(py, |model| Ok(model.variables().map(|variable| variable.name()).collect()))
    }

    fn source(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |model| Ok(model.to_source()))
    }

    fn compile(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |model| {
            model.compile();
            Ok(())
        })
    }

    fn register(
        &self,
        name: &str,
        callable: Bound<'_, PyAny>,
        count: Option<usize>,
        pure: bool,
        returns: &str,
    ) -> PyResult<()> {
        let py = callable.py();
        let function = host::function(name.into(), callable.unbind(), count, pure, returns)?;
        self.with(py, |model| model.register(name, function))
    }

    fn formula(&self, py: Python<'_>, source: &str, parameters: Vec<String>) -> PyResult<Formula> {
        self.with(py, |model| model.formula(source, &parameters.iter().map(String::as_str).collect::<Vec<_>>()))
            .map(Formula)
    }

    fn simulation(&self, py: Python<'_>, method: &str, dt: f64) -> PyResult<Simulation> {
        self.with(py, |model| Simulation::new(model, method.parse()?, dt))
    }

    fn system(&self, py: Python<'_>) -> PyResult<System> {
        self.with(py, |model| model.system()).map(System)
    }
}
