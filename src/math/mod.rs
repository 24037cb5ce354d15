//! Each function of numbers, defined once.
//!
//! The common functions are [`Kernel`]s: arithmetic without branches that is written over
//! [`lanes`] of any width. The folder, the interpreter, native code and columns all run that same
//! arithmetic, so they give the same bits on every processor. A kernel uses fused multiply-add,
//! which a processor without the instruction does in software.
//!
//! Every kernel splits its argument into a point of a table and a small rest, for which a short
//! polynomial is enough. It adds the largest term last, so its error is little more than that one
//! rounding. That is also why a result that is a floating-point number comes out exactly.
//!
//! All other functions come from the `libm` crate, so no result depends on the C library.
//!
//! No crate has such kernels on stable Rust: `sleef` needs nightly's portable SIMD, `wide` fixes
//! its width when it is built, and `pulp` has no elementary functions.

mod arctangent;
#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[rustfmt::skip]
mod coefficients;
mod entries;
mod error_function;
mod exponential;
mod hash;
mod kernel;
mod lanes;
mod logarithm;
mod power;
mod processor;
#[cfg(feature = "jit")]
mod recipe;
mod remainder;
mod scalar;
mod trigonometric;

pub(crate) use entries::{
    Kernel, atan, atan2, cos, cosh, erf, exp, expm1, fmod, log, log1p, log2, log10, modulo, pow,
    power, sin, sinh, tan, tanh,
};
pub(crate) use hash::{mix, mix_bits};
pub(crate) use power::{by_squaring, is_multiplied};
#[cfg(feature = "jit")]
pub(crate) use processor::has_avx512;
pub(crate) use processor::vectorised;
#[cfg(feature = "other-machines")]
pub(crate) use processor::{forgo_avx512, forgo_extensions, forgoes_extensions};
#[cfg(feature = "jit")]
pub(crate) use recipe::{Operation, Recipe, Source, Step};
pub(crate) use scalar::*;
#[cfg(feature = "jit")]
pub(crate) use trigonometric::{COSINE_PHASE, SINE_PHASE};
