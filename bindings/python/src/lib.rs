//! The native part of the Python package. What users call is in `python/impel`, and `_native.pyi`
//! describes this module.

mod arrays;
mod buffers;
mod columns;
mod conditions;
mod derivatives;
mod errors;
mod formula;
mod handles;
mod host;
mod model;
mod plot;
mod recording;
mod runs;
mod sequences;
mod sharing;
mod slots;
mod values;
mod work;

#[pyo3::pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        derivatives::{Gradient, Jacobian, System},
        formula::Formula,
        model::Model,
        plot::plot,
        runs::Runner,
    };

    #[pymodule_init]
    fn start(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("__version__", env!("CARGO_PKG_VERSION"))?;
        crate::slots::add_to(module)?;
        crate::work::start(module.py())
    }
}
