//! Impel's errors as Python's exceptions.

use std::sync::{Mutex, PoisonError};

use impel::{Error, ErrorKind};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

/// The latest exception of a host function, with the message of the error that it became. It may
/// come from any thread.
static CAUSE: Mutex<Option<(String, PyErr)>> = Mutex::new(None);

pub fn from_python(name: &str, exception: PyErr) -> Error {
    let message = format!("`{name}` raised {exception}");
    let earlier = CAUSE
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .replace((message.clone(), exception));
    // Dropping an exception can run Python code, so it must happen after the lock is released.
    drop(earlier);
    Error::host(message)
}

pub fn raise(py: Python<'_>, error: &Error) -> PyErr {
    let is_cause =
        |cause: &mut (String, PyErr)| error.kind() == ErrorKind::Host && cause.0 == error.message();
    let cause = CAUSE
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .take_if(is_cause);
    match cause.map(|cause| cause.1) {
        Some(exit) if !exit.is_instance_of::<PyException>(py) => exit,
        cause => {
            let exception =
                exception_for(py, error).map_or_else(|failure| failure, PyErr::from_value);
            exception.set_cause(py, cause);
            exception
        }
    }
}

fn exception_for<'py>(py: Python<'py>, error: &Error) -> PyResult<Bound<'py, PyAny>> {
    let mut text = error.to_string();
    // The exception names the row itself, since a call may have covered only a part of an array.
    if error.row().is_some() {
        text.truncate(text.rfind('\n').unwrap_or(text.len()));
    }
    let kind = format!("{:?}", error.kind()).to_lowercase();
    let place = error
        .location()
        .map(|place| (place.file(), place.line(), place.column()));
    py.import("impel._errors")?.call_method1(
        "from_engine",
        (
            text,
            kind,
            error.message(),
            error.hint(),
            place,
            error.row(),
        ),
    )
}

pub fn texts(warnings: &[impel::Warning]) -> Vec<String> {
    warnings.iter().map(ToString::to_string).collect()
}

/// Rewrites a message that names flags of the command, so that it names the arguments in Python.
pub fn without_flags(message: &str) -> String {
    const ARGUMENTS: [(&str, &str); 9] = [
        ("--method auto", "`method=\"auto\"`"),
        ("--longest-step", "`longest_step`"),
        ("--against", "`against`"),
        ("--print", "name"),
        ("--atol", "`atol`"),
        ("--rtol", "`rtol`"),
        ("--at", "`at`"),
        ("--dt", "`dt`"),
        ("warning: ", ""),
    ];
    ARGUMENTS.iter().fold(message.into(), |text, (flag, name)| {
        text.replace(flag, name)
    })
}
