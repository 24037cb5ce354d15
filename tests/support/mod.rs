//! Shared by the property tests and the fuzz targets.

pub mod calculus;
pub mod checks;
pub mod programs;
pub mod scripts;
pub mod trees;
