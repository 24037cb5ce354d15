//! The interpreter: the first tier, the fallback, and the oracle that native code is tested against.
//!
//! A program is assembled into flat three-address code. An inner loop runs its arithmetic, and hands calls to an outer
//! one, whose frames are on the heap: how deep a formula recurses does not depend on the host's stack.

mod arithmetic;
mod assemble;
mod code;
mod context;
mod machine;

pub(crate) use code::Bytecode;
pub(crate) use context::{Context, Slots, Workspace};
#[cfg(feature = "jit")]
pub(crate) use machine::call_from_native;
