//! Gives syntax its meaning: what each name refers to, and what type each value has.
//!
//! [`Names`] holds all definitions. The [`Checker`] turns one expression into a sequence of typed
//! [`Step`]s in postfix order. The parameters of a user function have no declared types, so the
//! function is checked once for each combination of argument types that it is called with. Each
//! such copy is an *instance*.
//!
//! A formula may use a name that is not defined yet. That is no error: the formula *waits* for the
//! name, and has the type `Unknown` until the name is defined.

mod checker;
mod doubts;
mod expression;
mod mentions;
mod names;
mod provisional;
mod resolve;
mod steps;
mod undefined;
mod view;

pub(crate) use checker::Checker;
pub(crate) use doubts::{DerivativeUse, Doubt};
pub(crate) use mentions::Mentions;
pub(crate) use names::{
    Definition, Facts, Function, FunctionId, Names, Nearest, Overload, Owner, Undo, UserFunction,
    VariableId, Visibility, Watch,
};
pub(crate) use steps::{Action, Checked, Effects, InstanceId, Purity, Role, Step};
pub(crate) use view::View;
