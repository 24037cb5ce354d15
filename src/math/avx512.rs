//! The register of x86-64 processors that have AVX-512.
//!
//! As in [`avx2`](super::avx2), the methods here may run only on such a processor.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::avx2::intrinsic;
use super::lanes::{Register, SHORT, Table};

/// Eight lanes, in a ZMM register.
#[derive(Clone, Copy)]
pub struct Eight(__m512d);

/// Defines methods that are one instruction on two registers.
macro_rules! binary {
    ($($method:ident: $function:ident),*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            intrinsic!($function, self, other)
        }
    )*};
}

impl Register for Eight {
    const WIDTH: usize = 8;
    type Mask = __mmask8;

    binary! {
        add: _mm512_add_pd, sub: _mm512_sub_pd, mul: _mm512_mul_pd, div: _mm512_div_pd,
        min: _mm512_min_pd, max: _mm512_max_pd, and_bits: _mm512_and_pd, xor_bits: _mm512_xor_pd,
        add_bits: _mm512_add_epi64, sub_bits: _mm512_sub_epi64
    }

    #[inline(always)]
    fn load(numbers: &[f64]) -> Self {
        let mut lanes = [0.0; 8];
        lanes.copy_from_slice(&numbers[..8]);
        // SAFETY: the register has the layout of this array.
        unsafe { transmute::<[f64; 8], Self>(lanes) }
    }

    #[inline(always)]
    fn store(self, out: &mut [f64]) {
        // SAFETY: the register has the layout of this array.
        out[..8].copy_from_slice(&unsafe { transmute::<Self, [f64; 8]>(self) });
    }

    #[inline(always)]
    fn splat(number: f64) -> Self {
        Self::load(&[number; 8])
    }

    #[inline(always)]
    fn neg(self) -> Self {
        self.xor_bits(Self::splat(-0.0))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.and_bits(Self::splat(f64::from_bits(u64::MAX >> 1)))
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        intrinsic!(_mm512_fmadd_pd, self, factor, addend)
    }

    // The instructions that shift by a constant take it as another type than those of AVX2. The
    // compiler turns these into the same.
    #[inline(always)]
    fn shift_left<const COUNT: i32>(self) -> Self {
        intrinsic!(
            _mm512_sllv_epi64,
            self,
            Self::splat(f64::from_bits(COUNT as u64))
        )
    }

    #[inline(always)]
    fn shift_right<const COUNT: i32>(self) -> Self {
        intrinsic!(
            _mm512_srlv_epi64,
            self,
            Self::splat(f64::from_bits(COUNT as u64))
        )
    }

    #[inline(always)]
    fn less(self, other: Self) -> __mmask8 {
        // SAFETY: the processor has the instruction, as the module requires.
        unsafe { _mm512_cmp_pd_mask::<_CMP_LT_OQ>(self.0, other.0) }
    }

    #[inline(always)]
    fn both(first: __mmask8, second: __mmask8) -> __mmask8 {
        first & second
    }

    #[inline(always)]
    fn keep(self, mask: __mmask8) -> Self {
        // SAFETY: the processor has the instruction, as the module requires.
        Self(unsafe { _mm512_maskz_mov_pd(mask, self.0) })
    }

    #[inline(always)]
    fn failures(mask: __mmask8) -> u32 {
        (!mask).into()
    }

    #[inline(always)]
    fn look_up<const COLUMNS: usize, const ROWS: usize>(
        self,
        table: &Table<COLUMNS, ROWS>,
    ) -> [Self; COLUMNS] {
        let mut columns = [self; COLUMNS];
        if ROWS == SHORT {
            for (result, column) in columns.iter_mut().zip(&table.columns) {
                let [low, high] = [Self::load(column), Self::load(&column[8..])];
                *result = intrinsic!(_mm512_permutex2var_pd, low, self, high);
            }
            return columns;
        }
        // Loading pairs and transposing them is faster than the gather instructions.
        // SAFETY: the register has the layout of this array.
        let lanes = unsafe { transmute::<Self, [u64; 8]>(self) };
        let mut rows = [table.row(0); 8];
        for lane in 0..8 {
            rows[lane] = table.row(lanes[lane]);
        }
        for first in (0..COLUMNS).step_by(2) {
            let [even, odd] = [Self::joined(rows, 0, first), Self::joined(rows, 1, first)];
            columns[first] = intrinsic!(_mm512_unpacklo_pd, even, odd);
            columns[first + 1] = intrinsic!(_mm512_unpackhi_pd, even, odd);
        }
        columns
    }
}

impl Eight {
    /// Takes two numbers from `column` on, from the row `first` and every second one after it.
    #[inline(always)]
    fn joined<const COLUMNS: usize>(
        rows: [&[f64; COLUMNS]; 8],
        first: usize,
        column: usize,
    ) -> Self {
        // SAFETY: the processor has the instructions, as the module requires, and a row has an even
        // number of columns.
        unsafe {
            let a = _mm_loadu_pd(rows[first][column..][..2].as_ptr());
            let b = _mm_loadu_pd(rows[first + 2][column..][..2].as_ptr());
            let c = _mm_loadu_pd(rows[first + 4][column..][..2].as_ptr());
            let d = _mm_loadu_pd(rows[first + 6][column..][..2].as_ptr());
            let low = _mm512_castpd256_pd512(_mm256_set_m128d(b, a));
            Self(_mm512_insertf64x4::<1>(low, _mm256_set_m128d(d, c)))
        }
    }
}
