//! Live formulas, type-checked and compiled to native code.
//!
//! The variables of a [`Model`] hold formulas, and are updated when the variables that they read
//! change. A [`Formula`] is one function with no model around it. Both answer from an interpreter
//! at once and move to native code when they get hot, with the same results bit for bit.
//!
//! ```
//! use impel::{Formula, Model};
//!
//! let mut model = Model::parse("y = 3; x = y + 3")?;
//! let (y, x) = (model.input::<f64>("y")?, model.output::<f64>("x")?);
//! model.set(y, 12.0)?;
//! assert_eq!(model.get(x)?, 15.0);
//!
//! let f = Formula::compile("sqrt(a^2 + b^2)", &["a", "b"])?;
//! assert_eq!(f.eval(&[3.0, 4.0])?, 5.0);
//! # Ok::<(), impel::Error>(())
//! ```
//!
//! # Cargo features
//!
//! - `jit` (default): native code through Cranelift. Without it, the interpreter answers
//!   everything.
//! - `threads` (default): columns on several threads, through Rayon.
//! - `cli` (default): the `impel` command. A library user can turn it off.

// The modules stand in the order of their imports: each knows only those before it. The blank
// lines keep rustfmt from sorting them.
mod source;

mod error;

mod value;

mod options;

mod math;

mod ir;

mod builtins;

mod host;

mod notation;

mod compile;

mod engine;

#[cfg_attr(not(feature = "jit"), allow(dead_code))]
mod script;

mod model;

mod function;

mod sim;

#[doc(hidden)]
pub mod run;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

#[cfg(feature = "other-machines")]
#[doc(hidden)]
pub use engine::jit::other_machines;
pub use engine::lanes::{Column, ColumnMut, ColumnOptions};
pub use error::{Error, ErrorKind, Result, Warning};
pub use function::{Formula, Formulas, Gradient, Jacobian};
pub use host::{Function, LazyArguments, NumericFn};
pub use model::{Changes, HandleType, Input, Model, Output, Row, Variable};
pub use options::{Engine, Interrupt, Limits, Options, Precedence};
pub use script::run::{Instance, Script, ScriptValue};
pub use sim::{
    Ensemble, Firing, Method, Pattern, Simulation, State, Statistics, System, Tolerances,
};
pub use source::Location;
pub use value::{Date, HostObject, List, Object, Quantity, Type, Unit, Value};

#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[doc = include_str!("../docs/tutorial.md")]
    struct Tutorial;

    #[doc = include_str!("../docs/embedding.md")]
    struct Embedding;

    #[doc = include_str!("../docs/lists.md")]
    struct Lists;

    #[doc = include_str!("../docs/columns.md")]
    struct Columns;
    #[doc = include_str!("../docs/simulation.md")]
    struct Simulation;
    #[doc = include_str!("../docs/derivatives.md")]
    struct Derivatives;
    #[doc = include_str!("../docs/script.md")]
    struct Scripts;
    #[doc = include_str!("../docs/tree.md")]
    struct Trees;
}
