//! Impel as a C library. The comments on the exported items become those of `include/impel.h`.
//!
//! All functions have the same conditions for safety, which the top of the header states (see
//! `cbindgen.toml`): a pointer is null or valid for its use. A pointer to one object arrives as an
//! `Option` of a reference, so null is checked by type.
#![allow(clippy::missing_safety_doc)]

mod callback;
mod columns;
mod derivatives;
mod ensemble;
mod formula;
mod handles;
mod model;
mod options;
mod pointers;
mod row;
mod simulation;
mod status;
mod system;

pub use callback::*;
pub use columns::*;
pub use derivatives::*;
pub use ensemble::*;
pub use formula::*;
pub use handles::*;
pub use model::*;
pub use options::*;
pub use row::*;
pub use simulation::*;
pub use status::*;
pub use system::*;
