//! Converts lists of numbers, booleans, vectors or points from NumPy arrays and to them.

use impel::{List, Type, Value};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::buffers::Numbers;
use crate::values::sequence;

/// The form that a value has as an array.
pub struct Form {
    /// The length of each axis. The coordinates of a vector or a point are the last.
    pub shape: Vec<usize>,
    /// The type of the innermost values, which are no lists.
    pub element: Type,
}

impl Form {
    /// Returns the form of a value, unless it holds anything else, or rows of different lengths.
    pub fn of(value: &Value) -> Option<Self> {
        let (mut shape, element) = match value {
            Value::List(list) => list.dimensions()?,
            _ => (Vec::new(), value.kind()),
        };
        match element {
            Type::Number | Type::Boolean => {}
            Type::Vector => shape.push(2),
            Type::Point => shape.push(3),
            _ => return None,
        }
        Some(Self { shape, element })
    }

    /// Returns how many numbers a value of this form has.
    pub fn count(&self) -> usize {
        self.shape.iter().product()
    }

    /// Returns the value that has this form and these numbers, or `Null` if there is none.
    pub fn value(&self, numbers: &[f64]) -> Value {
        let coordinates = usize::from(matches!(self.element, Type::Vector | Type::Point));
        match (
            &self.shape[..self.shape.len().saturating_sub(coordinates)],
            numbers,
        ) {
            ([], &[number]) => number.into(),
            ([], _) => sequence(numbers.iter().map(|&own| own.into()).collect()),
            (dimensions, _) => List::from_numbers(numbers, dimensions, self.element)
                .map_or(Value::Null, Value::List),
        }
    }
}

/// Returns a copy of a list as an array.
///
/// # Errors
/// Fails if the value is no list that has a [`Form`].
pub fn to_array<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    let (Value::List(list), Some(form)) = (value, Form::of(value)) else {
        return Err(PyTypeError::new_err(
            "only a list of numbers, booleans, vectors or points with rows of one length is an array",
        ));
    };
    let mut array = Numbers::empty(py, &form.shape)?;
    array
        .fresh()
        .copy_from_slice(list.as_numbers().unwrap_or_default());
    let array = array.into_any();
    if form.element == Type::Boolean {
        return array.call_method1("astype", ("bool",));
    }
    Ok(array)
}

/// Returns the list that an array stands for, if it is a long and plain one. This gives what
/// converting its items one by one would give.
pub fn from_array(object: &Bound<'_, PyAny>) -> PyResult<Option<List>> {
    let arrays = object.py().import("impel._arrays")?;
    let parts = arrays.call_method1("to_flat", (object,))?;
    let Some((numbers, shape, is_boolean)) =
        parts.extract::<Option<(Bound<PyAny>, Vec<usize>, bool)>>()?
    else {
        return Ok(None);
    };
    let (dimensions, element) = match &shape[..] {
        _ if is_boolean => (&shape[..], Type::Boolean),
        [rest @ .., 2] => (rest, Type::Vector),
        [rest @ .., 3] => (rest, Type::Point),
        _ => (&shape[..], Type::Number),
    };
    Ok(List::from_numbers(
        Numbers::new(&numbers)?.as_slice(),
        dimensions,
        element,
    ))
}
