//! Draws the arrays of a run, as the command draws its rows.

use impel::Type;
use impel::run::{Picture, Shown};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::Form;
use crate::buffers::Numbers;
use crate::runs::of_arguments;

/// Returns the text of an SVG file. Each variable has its name, its array and the type of its
/// elements. `flags` are those for paths, and for a logarithmic x and y.
#[pyfunction]
pub fn plot(
    times: &Bound<'_, PyAny>,
    variables: Vec<(String, Bound<'_, PyAny>, String)>,
    events: Vec<f64>,
    title: String,
    against: Option<String>,
    flags: [bool; 3],
) -> PyResult<String> {
    let (py, times) = (times.py(), Numbers::new(times)?);
    let times = times.as_slice();
    let (mut shown, mut arrays) = (Vec::new(), Vec::new());
    for (name, array, element) in variables {
        let array = Numbers::new(&array)?;
        let element = [Type::Vector, Type::Point]
            .into_iter()
            .find(|ty| ty.to_string() == element);
        let form = array
            .shape()
            .split_first()
            .filter(|&(&rows, _)| rows == times.len());
        let form = form.map(|(_, shape)| Form {
            shape: shape.into(),
            element: element.unwrap_or(Type::Number),
        });
        let first = form.map(|form| form.value(&vec![0.0; form.count()]));
        let Some(first) = first.filter(|first| first.kind() != Type::Null) else {
            return Err(PyValueError::new_err(format!(
                "`{name}` does not have a value for each time"
            )));
        };
        shown.push(Shown {
            name,
            is_spread: first.kind() == Type::List,
            first,
        });
        arrays.push(array);
    }

    let [paths, log_x, log_y] = flags;
    let picture = Picture {
        title,
        against,
        paths,
        log_x,
        log_y,
    };
    let mut figure = picture
        .figure(&Vec::from_iter(&shown))
        .map_err(|error| of_arguments(py, &error))?;
    let mut row = Vec::new();
    for (index, &time) in times.iter().enumerate() {
        row.clear();
        row.push(time);
        for numbers in arrays.iter().map(Numbers::as_slice) {
            let count = numbers.len() / times.len();
            row.extend_from_slice(&numbers[index * count..][..count]);
        }
        figure.add(&row);
    }
    events.into_iter().for_each(|time| figure.mark_event(time));
    Ok(figure.to_svg())
}
