//! The kernels as machine code: for one row, for a pack of several, and for a column.
//!
//! Each is compiled twice on x86-64, once for any processor and once for those with AVX2 and FMA.
//! The code for a column is compiled for AVX-512 too.
#![allow(unsafe_code)]

use super::arctangent::{Atan, Atan2};
#[cfg(target_arch = "x86_64")]
use super::avx2::{Four, Two};
#[cfg(target_arch = "x86_64")]
use super::avx512::Eight;
use super::error_function::Erf;
use super::exponential::{Cosh, Exp, Expm1, Sinh, Tanh};
use super::kernel::{Definition, if_ordinary, on_register};
use super::lanes::{Register, Twice};
use super::logarithm::{Log, Log1p, Log2, Log10};
use super::power::{Pow, Power};
#[cfg(target_arch = "x86_64")]
use super::processor::{has_avx2, has_avx512};
#[cfg(feature = "jit")]
use super::recipe::Recipe;
use super::remainder::{Fmod, Modulo};
use super::trigonometric::{Cos, Sin, SinOrCos, Tan};

/// A function that can be computed in several lanes at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kernel {
    Sin,
    Cos,
    /// The sine or the cosine, as its second argument says: `SINE_PHASE` or `COSINE_PHASE`.
    #[cfg_attr(not(feature = "jit"), allow(dead_code))]
    SinOrCos,
    Tan,
    Atan,
    Atan2,
    Exp,
    Log,
    Log2,
    Log10,
    /// C's `pow`.
    Pow,
    /// The operator `^`, which multiplies for small whole exponents.
    Power,
    Tanh,
    Expm1,
    Log1p,
    Sinh,
    Cosh,
    Erf,
    Fmod,
    Modulo,
}

/// The code of one kernel, for processors with certain extensions.
#[cfg_attr(not(feature = "jit"), allow(dead_code))]
struct Entries {
    row: unsafe extern "C" fn(f64, f64) -> f64,
    /// The packs of 2, 4 and 8 lanes, as [`Kernel::pack_address`] describes them.
    packs: [Pack; 3],
    column: unsafe fn(&[f64], &[f64], &mut [f64]),
    #[cfg(target_arch = "x86_64")]
    wide_column: unsafe fn(&[f64], &[f64], &mut [f64]),
    #[cfg(feature = "jit")]
    recipe: fn() -> Option<Recipe>,
}

/// The operands and the results of a kernel.
type Columns<'a> = (&'a [f64], &'a [f64], &'a mut [f64]);

type Pack = unsafe extern "C" fn(&mut [f64; 8], f64, f64, f64, f64, f64, f64, f64, f64);

/// Defines the entry points in a module, for three registers and with the given attribute.
macro_rules! entry_points {
    ($module:ident, [$two:ty, $four:ty, $eight:ty], $(#[$attribute:meta])?) => {
        mod $module {
            use super::*;

            #[cold]
            #[inline(never)]
            $(#[$attribute])?
            extern "C" fn rare<D: Definition>(x: f64, y: f64) -> f64 {
                D::rare(x, y)
            }

            $(#[$attribute])?
            pub extern "C" fn row<D: Definition>(x: f64, y: f64) -> f64 {
                match if_ordinary::<D>(x, y) {
                    Some(result) => result,
                    None => rare::<D>(x, y),
                }
            }

            /// Computes, one by one, the lanes whose bits are set in `lanes`.
            #[cold]
            #[inline(never)]
            $(#[$attribute])?
            fn repair<D: Definition>(mut lanes: u32, x: &[f64], y: &[f64], out: &mut [f64]) {
                while lanes != 0 {
                    let lane = lanes.trailing_zeros() as usize;
                    out[lane] = rare::<D>(x[lane], y[lane]);
                    lanes &= lanes - 1;
                }
            }

            /// The arguments come in registers, because a wide load of numbers that have just been
            /// stored one by one would stall.
            #[allow(clippy::too_many_arguments)]
            $(#[$attribute])?
            extern "C" fn pack<D: Definition, R: Register>(
                out: &mut [f64; 8],
                a: f64, b: f64, c: f64, d: f64, e: f64, f: f64, g: f64, h: f64,
            ) {
                let arguments = [a, b, c, d, e, f, g, h];
                let rare_lanes = on_register::<D, R>(&arguments, &arguments[R::WIDTH % 8..], out);
                if rare_lanes != 0 {
                    repair_pack::<D>(out, rare_lanes, R::WIDTH, a, b, c, d, e, f, g, h);
                }
            }

            /// Takes the arguments by value, so that `pack` need not store them.
            #[cold]
            #[inline(never)]
            #[allow(clippy::too_many_arguments)]
            $(#[$attribute])?
            extern "C" fn repair_pack<D: Definition>(
                out: &mut [f64; 8], lanes: u32, width: usize,
                a: f64, b: f64, c: f64, d: f64, e: f64, f: f64, g: f64, h: f64,
            ) {
                let arguments = [a, b, c, d, e, f, g, h];
                repair::<D>(lanes, &arguments, &arguments[width % 8..], out);
            }

            /// Computes as many whole registers as a column has, and returns the rest of it.
            #[inline(always)]
            pub fn in_registers<'a, D: Definition, R: Register>(
                (x, y, out): Columns<'a>,
            ) -> Columns<'a> {
                let whole = out.len() / R::WIDTH * R::WIDTH;
                let (outs, rest) = out.split_at_mut(whole);
                let operands = x.chunks_exact(R::WIDTH).zip(y.chunks_exact(R::WIDTH));
                for (out, (x, y)) in outs.chunks_exact_mut(R::WIDTH).zip(operands) {
                    let rare_lanes = on_register::<D, R>(x, y, out);
                    if rare_lanes != 0 {
                        // SAFETY: the callers are compiled for the extensions that this needs.
                        #[allow(unused_unsafe)]
                        unsafe { repair::<D>(rare_lanes, x, y, out) };
                    }
                }
                (&x[whole..], &y[whole..], rest)
            }

            #[inline(never)]
            $(#[$attribute])?
            pub fn column<D: Definition>(x: &[f64], y: &[f64], out: &mut [f64]) {
                let (x, y, out) = in_registers::<D, $eight>((x, y, out));
                for ((out, &x), &y) in out.iter_mut().zip(x).zip(y) {
                    *out = row::<D>(x, y);
                }
            }

            pub const fn entries<D: Definition>() -> Entries {
                Entries {
                    row: row::<D>,
                    packs: [pack::<D, $two>, pack::<D, $four>, pack::<D, $eight>],
                    column: column::<D>,
                    #[cfg(target_arch = "x86_64")]
                    wide_column: wide_column::<D>,
                    #[cfg(feature = "jit")]
                    recipe: Recipe::of::<D>,
                }
            }
        }
    };
}

entry_points!(portable, [Twice<f64>, Twice<Twice<f64>>, Twice<Twice<Twice<f64>>>],);

#[cfg(target_arch = "x86_64")]
entry_points!(extended, [Two, Four, Twice<Four>], #[target_feature(enable = "avx2,fma")]);

/// Computes a column with AVX-512.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,avx512f,avx512dq,avx512vl")]
fn wide_column<D: Definition>(x: &[f64], y: &[f64], out: &mut [f64]) {
    let (x, y, out) = extended::in_registers::<D, Eight>((x, y, out));
    if !out.is_empty() {
        extended::column::<D>(x, y, out);
    }
}

/// Returns the fastest code for a definition that this processor can run.
#[inline(always)]
fn entries_of<D: Definition>() -> &'static Entries {
    #[cfg(target_arch = "x86_64")]
    if has_avx2() {
        return &const { extended::entries::<D>() };
    }
    &const { portable::entries::<D>() }
}

impl Kernel {
    /// The kernels that a compiled loop can have among its own instructions.
    pub const INLINED: [Self; 8] = [
        Self::Sin,
        Self::Cos,
        Self::Tan,
        Self::Exp,
        Self::Expm1,
        Self::Sinh,
        Self::Cosh,
        Self::Tanh,
    ];

    /// Says whether compiled loops on this machine do have this kernel among their instructions.
    pub fn is_inlined(self) -> bool {
        #[cfg(all(feature = "jit", target_arch = "x86_64", unix))]
        let has_code = has_avx512();
        #[cfg(not(all(feature = "jit", target_arch = "x86_64", unix)))]
        let has_code = false;
        has_code && Self::INLINED.contains(&self)
    }

    #[inline]
    fn entries(self) -> &'static Entries {
        match self {
            Self::Sin => entries_of::<Sin>(),
            Self::Cos => entries_of::<Cos>(),
            Self::SinOrCos => entries_of::<SinOrCos>(),
            Self::Tan => entries_of::<Tan>(),
            Self::Atan => entries_of::<Atan>(),
            Self::Atan2 => entries_of::<Atan2>(),
            Self::Exp => entries_of::<Exp>(),
            Self::Log => entries_of::<Log>(),
            Self::Log2 => entries_of::<Log2>(),
            Self::Log10 => entries_of::<Log10>(),
            Self::Pow => entries_of::<Pow>(),
            Self::Power => entries_of::<Power>(),
            Self::Tanh => entries_of::<Tanh>(),
            Self::Expm1 => entries_of::<Expm1>(),
            Self::Log1p => entries_of::<Log1p>(),
            Self::Sinh => entries_of::<Sinh>(),
            Self::Cosh => entries_of::<Cosh>(),
            Self::Erf => entries_of::<Erf>(),
            Self::Fmod => entries_of::<Fmod>(),
            Self::Modulo => entries_of::<Modulo>(),
        }
    }

    /// Fills `out` from the rows of `x` and `y`, which have its length. A function of one number
    /// ignores the values in `y`.
    #[inline]
    pub fn on_columns(self, x: &[f64], y: &[f64], out: &mut [f64]) {
        #[cfg(target_arch = "x86_64")]
        if has_avx512() {
            // SAFETY: the processor has the extensions.
            return unsafe { (self.entries().wide_column)(x, y, out) };
        }
        // SAFETY: `entries` has checked that the processor can run the code.
        unsafe { (self.entries().column)(x, y, out) }
    }
}

#[cfg(feature = "jit")]
impl Kernel {
    /// Returns the instructions of the kernel, if it can do with those that a recipe has.
    pub fn recipe(self) -> Option<Recipe> {
        (self.entries().recipe)()
    }

    /// Returns the address of the C function that takes one or two numbers and returns the result.
    pub fn row_address(self) -> usize {
        self.entries().row as usize
    }

    /// Returns the address of the C function for a pack of 2, 4 or 8 lanes.
    ///
    /// It takes a pointer to room for eight results, and eight numbers: the first argument of each
    /// lane, then any second argument of each, and then numbers that it ignores. So a function of
    /// two numbers has at most four lanes.
    pub fn pack_address(self, lanes: usize) -> usize {
        self.entries().packs[lanes.ilog2() as usize - 1] as usize
    }
}

/// Defines functions for one row that pick their code at each call.
macro_rules! functions {
    ($($name:ident($x:ident $(, $y:ident)?) = $definition:ident;)*) => {$(
        pub(crate) extern "C" fn $name($x: f64 $(, $y: f64)?) -> f64 {
            let arguments = [$x, $($y,)? $x];
            // SAFETY: `entries_of` has checked that the processor can run the code.
            unsafe { (entries_of::<$definition>().row)(arguments[0], arguments[1]) }
        }
    )*};
}

functions! {
    sin(x) = Sin;
    cos(x) = Cos;
    tan(x) = Tan;
    atan(x) = Atan;
    atan2(y, x) = Atan2;
    exp(x) = Exp;
    log(x) = Log;
    log2(x) = Log2;
    log10(x) = Log10;
    pow(x, y) = Pow;
    power(x, y) = Power;
    tanh(x) = Tanh;
    expm1(x) = Expm1;
    log1p(x) = Log1p;
    sinh(x) = Sinh;
    cosh(x) = Cosh;
    erf(x) = Erf;
    fmod(x, y) = Fmod;
    modulo(x, y) = Modulo;
}
