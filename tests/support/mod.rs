//! Shared by the property tests and the fuzz targets.

pub mod calculus;
pub mod checks;
pub mod lanes;
pub mod masks;
pub mod programs;
pub mod scripts;
#[cfg(feature = "cli")]
pub mod tables;
pub mod trees;
