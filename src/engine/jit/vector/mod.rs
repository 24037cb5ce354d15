//! Compiles the stages of columns and lists to vector loops.
//!
//! There are two emitters, which give the same results bit for bit. [`avx`] encodes instructions of
//! 256 or 512 bits itself, with the help of [`x86`]. [`clif`] goes through Cranelift, which has
//! only 128-bit vectors, and serves every machine that the first cannot. Both leave it to [`lower`]
//! to turn each operation into primitive vector instructions. With AVX-512, [`kernels`] lets a
//! loop have the commonest functions in it too.

pub(super) mod avx;
pub(super) mod clif;
mod kernels;
mod lower;
mod registers;
mod x86;
