//! Python's callables as functions of a model.

use impel::{Error, Function, Type, Value};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::work::INTERRUPT;
use crate::{errors, values};

/// Makes a function of `callable`, which is a weak reference to an object whose attribute
/// `function` is the real one. The objects in Python keep
/// that alive, since the garbage collector cannot see into the engine.
pub fn function(
    name: String,
    callable: Py<PyAny>,
    count: Option<usize>,
    pure: bool,
    returns: &str,
) -> PyResult<Function> {
    use Type::{Any, Boolean, Date, List, Number, Point, Text, Vector};
    let types = [Number, Boolean, Vector, Point, Text, List, Date, Any];
    let result = types
        .into_iter()
        .find(|ty| format!("{ty:?}").to_lowercase() == returns)
        .ok_or_else(|| {
            PyValueError::new_err(format!(
                "`returns` is number, boolean, vector, point, text, list, date or any, not \
                 {returns:?}"
            ))
        })?;
    let mut function = Function::dynamic(move |arguments| {
        if INTERRUPT.is_triggered() {
            return Err(Error::host("the work was interrupted"));
        }
        Python::attach(|py| {
            call(callable.bind(py), arguments, result)
                .map_err(|error| errors::from_python(&name, error))
        })
    })
    .returns(result);
    if let Some(count) = count {
        function = function.arguments(count);
    }
    Ok(if pure { function.pure() } else { function })
}

fn call(callable: &Bound<'_, PyAny>, arguments: &[Value], result: Type) -> PyResult<Value> {
    let py = callable.py();
    let arguments = arguments
        .iter()
        .map(|value| values::to_python(py, value, 0))
        .collect::<PyResult<Vec<_>>>()?;
    let value = values::from_python(
        &callable
            .call0()?
            .getattr("function")?
            .call1(PyTuple::new(py, arguments)?)?,
        0,
    )?;
    Ok(if result == Type::List {
        values::as_list(value)
    } else {
        value
    })
}
