//! A whole run of a simulation: the times of its rows, their columns, and its picture.
//!
//! The command and the Python package share this, which is the only reason why it is public. It may
//! change in any release.
#![allow(missing_docs)]

mod columns;
mod drawing;
mod journey;
mod plot;
mod schedule;

pub use columns::{Printed, Shown, header, printed};
pub use drawing::Picture;
pub use journey::{Journey, Observer};
pub use plot::Figure;
pub use schedule::{Request, Rows, Schedule};
