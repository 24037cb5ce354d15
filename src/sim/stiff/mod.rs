//! The linear algebra of the stiff method: the sparse Jacobian, and the elimination for its
//! pattern.

mod colouring;
mod elimination;
mod jacobian;
mod pattern;

pub(super) use elimination::Elimination;
pub(super) use jacobian::{Differences, Jacobian};
pub use pattern::Pattern;
