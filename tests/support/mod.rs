//! The checks that the property tests and the fuzz targets share.
//!
//! Each check takes bytes or text, and panics if it finds a fault. A test target that needs only
//! some of these files declares those alone, so that it does not compile the rest.

pub mod calculus;
pub mod checks;
pub mod edits;
pub mod events;
pub mod lanes;
pub mod lists;
pub mod masks;
pub mod models;
pub mod programs;
pub mod scripts;
#[cfg(feature = "cli")]
pub mod tables;
pub mod text;
