//! Functions that are cut out of a model, and that any number of threads can call.

mod formula;
mod formulas;
mod gradient;
pub(crate) mod mapping;
mod packed;

pub use formula::Formula;
pub use formulas::Formulas;
pub use gradient::{Gradient, Jacobian};
