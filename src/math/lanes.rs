//! Numbers side by side, with the operations that kernels are written in.
//!
//! Every operation is exact or correctly rounded, so all widths give the same bits. All must be
//! inlined, because only the entry point of a kernel is compiled for the processor's extensions.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// Adding this to a number below 2^51 rounds it to a whole one, which is left in the low bits.
pub const ROUNDER: f64 = (3_u64 << 51) as f64;

/// A table of `ROWS` rows with `COLUMNS` numbers each. `ROWS` is a power of two, and `COLUMNS` is
/// even.
#[repr(C, align(64))]
pub struct Table<const COLUMNS: usize, const ROWS: usize> {
    rows: [[f64; COLUMNS]; ROWS],
    /// The first [`SHORT`] rows once more, column by column.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    pub columns: [[f64; SHORT]; COLUMNS],
}

/// The rows of a table whose columns each fit into two registers of eight lanes.
pub const SHORT: usize = 16;

impl<const COLUMNS: usize, const ROWS: usize> Table<COLUMNS, ROWS> {
    /// Makes a table from the bits of its first rows. Any further rows hold zeros.
    pub const fn from_bits(rows: &[[u64; COLUMNS]]) -> Self {
        let mut table = [[0.0; COLUMNS]; ROWS];
        let mut columns = [[0.0; SHORT]; COLUMNS];
        let mut index = 0;
        while index < rows.len() * COLUMNS {
            let (row, column) = (index / COLUMNS, index % COLUMNS);
            table[row][column] = f64::from_bits(rows[row][column]);
            if row < SHORT {
                columns[column][row] = table[row][column];
            }
            index += 1;
        }
        Self {
            rows: table,
            columns,
        }
    }

    /// Returns the row that the low bits of `index` select.
    #[inline(always)]
    pub fn row(&self, index: u64) -> &[f64; COLUMNS] {
        &self.rows[index as usize % ROWS]
    }
}

/// The primitive operations on one or more numbers.
pub trait Register: Copy {
    /// The number of lanes.
    const WIDTH: usize;

    /// The outcome of a comparison in each lane.
    type Mask: Copy;

    /// Takes the first [`WIDTH`](Self::WIDTH) of `numbers`.
    fn load(numbers: &[f64]) -> Self;
    /// Writes the lanes to the start of `out`.
    fn store(self, out: &mut [f64]);
    fn splat(number: f64) -> Self;

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    fn neg(self) -> Self;
    fn abs(self) -> Self;
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// Returns the lesser, or `other` if either is NaN.
    fn min(self, other: Self) -> Self;
    /// Returns the greater, or `other` if either is NaN.
    fn max(self, other: Self) -> Self;

    // These treat each lane as an unsigned integer of 64 bits.
    fn and_bits(self, other: Self) -> Self;
    fn xor_bits(self, other: Self) -> Self;
    fn add_bits(self, other: Self) -> Self;
    fn sub_bits(self, other: Self) -> Self;
    fn shift_left<const COUNT: i32>(self) -> Self;
    fn shift_right<const COUNT: i32>(self) -> Self;

    fn less(self, other: Self) -> Self::Mask;
    fn both(first: Self::Mask, second: Self::Mask) -> Self::Mask;
    /// Returns the lanes for which `mask` holds, and 0 in the others.
    fn keep(self, mask: Self::Mask) -> Self;
    /// Returns one bit for each lane in which `mask` does not hold.
    fn failures(mask: Self::Mask) -> u32;

    /// Returns the columns of the rows that the low bits of the lanes select.
    fn look_up<const COLUMNS: usize, const ROWS: usize>(
        self,
        table: &Table<COLUMNS, ROWS>,
    ) -> [Self; COLUMNS];
}

/// Defines methods that take one further operand.
macro_rules! binary_methods {
    (|$first:ident, $second:ident| $($name:ident => $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $second: Self) -> Self {
            let $first = self;
            $body
        }
    )*};
}

impl Register for f64 {
    const WIDTH: usize = 1;
    type Mask = bool;

    binary_methods! { |a, b|
        add => a + b;
        sub => a - b;
        mul => a * b;
        div => a / b;
        min => if a < b { a } else { b };
        max => if a > b { a } else { b };
        and_bits => f64::from_bits(a.to_bits() & b.to_bits());
        xor_bits => f64::from_bits(a.to_bits() ^ b.to_bits());
        add_bits => f64::from_bits(a.to_bits().wrapping_add(b.to_bits()));
        sub_bits => f64::from_bits(a.to_bits().wrapping_sub(b.to_bits()));
    }

    #[inline(always)]
    fn load(numbers: &[f64]) -> Self {
        numbers[0]
    }

    #[inline(always)]
    fn store(self, out: &mut [f64]) {
        out[0] = self;
    }

    #[inline(always)]
    fn splat(number: f64) -> Self {
        number
    }

    #[inline(always)]
    fn neg(self) -> Self {
        -self
    }

    #[inline(always)]
    fn abs(self) -> Self {
        f64::abs(self)
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        f64::mul_add(self, factor, addend)
    }

    #[inline(always)]
    fn shift_left<const COUNT: i32>(self) -> Self {
        f64::from_bits(self.to_bits() << COUNT)
    }

    #[inline(always)]
    fn shift_right<const COUNT: i32>(self) -> Self {
        f64::from_bits(self.to_bits() >> COUNT)
    }

    #[inline(always)]
    fn less(self, other: Self) -> bool {
        self < other
    }

    #[inline(always)]
    fn both(first: bool, second: bool) -> bool {
        first & second
    }

    #[inline(always)]
    fn keep(self, mask: bool) -> Self {
        f64::from_bits(self.to_bits() & u64::from(mask).wrapping_neg())
    }

    #[inline(always)]
    fn failures(mask: bool) -> u32 {
        u32::from(!mask)
    }

    #[inline(always)]
    fn look_up<const COLUMNS: usize, const ROWS: usize>(
        self,
        table: &Table<COLUMNS, ROWS>,
    ) -> [Self; COLUMNS] {
        *table.row(self.to_bits())
    }
}

/// Two registers that take each step together. The processor then always has two independent
/// chains of operations at hand, and works on one while the other waits.
#[derive(Clone, Copy)]
pub struct Twice<R>(R, R);

/// Defines methods that apply an operation of two operands to each half.
macro_rules! on_halves {
    ($($name:ident)*) => {
        binary_methods! { |a, b| $($name => Self(a.0.$name(b.0), a.1.$name(b.1));)* }
    };
}

impl<R: Register> Register for Twice<R> {
    const WIDTH: usize = 2 * R::WIDTH;
    type Mask = (R::Mask, R::Mask);

    on_halves!(add sub mul div min max and_bits xor_bits add_bits sub_bits);

    #[inline(always)]
    fn load(numbers: &[f64]) -> Self {
        Self(R::load(numbers), R::load(&numbers[R::WIDTH..]))
    }

    #[inline(always)]
    fn store(self, out: &mut [f64]) {
        self.0.store(out);
        self.1.store(&mut out[R::WIDTH..]);
    }

    #[inline(always)]
    fn splat(number: f64) -> Self {
        Self(R::splat(number), R::splat(number))
    }

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0.neg(), self.1.neg())
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0.abs(), self.1.abs())
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        Self(
            self.0.mul_add(factor.0, addend.0),
            self.1.mul_add(factor.1, addend.1),
        )
    }

    #[inline(always)]
    fn shift_left<const COUNT: i32>(self) -> Self {
        Self(self.0.shift_left::<COUNT>(), self.1.shift_left::<COUNT>())
    }

    #[inline(always)]
    fn shift_right<const COUNT: i32>(self) -> Self {
        Self(self.0.shift_right::<COUNT>(), self.1.shift_right::<COUNT>())
    }

    #[inline(always)]
    fn less(self, other: Self) -> Self::Mask {
        (self.0.less(other.0), self.1.less(other.1))
    }

    #[inline(always)]
    fn both(first: Self::Mask, second: Self::Mask) -> Self::Mask {
        (R::both(first.0, second.0), R::both(first.1, second.1))
    }

    #[inline(always)]
    fn keep(self, mask: Self::Mask) -> Self {
        Self(self.0.keep(mask.0), self.1.keep(mask.1))
    }

    #[inline(always)]
    fn failures(mask: Self::Mask) -> u32 {
        R::failures(mask.0) | R::failures(mask.1) << R::WIDTH
    }

    #[inline(always)]
    fn look_up<const COLUMNS: usize, const ROWS: usize>(
        self,
        table: &Table<COLUMNS, ROWS>,
    ) -> [Self; COLUMNS] {
        let low = self.0.look_up(table);
        let high = self.1.look_up(table);
        let mut columns = [self; COLUMNS];
        for index in 0..COLUMNS {
            columns[index] = Self(low[index], high[index]);
        }
        columns
    }
}

/// A register with Rust's operators. Wherever it takes an operand, a plain `f64` will do too.
#[derive(Clone, Copy)]
pub struct Lanes<R>(pub R);

impl<R: Register> From<f64> for Lanes<R> {
    #[inline(always)]
    fn from(number: f64) -> Self {
        Self(R::splat(number))
    }
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl<R: Register, T: Into<Self>> $operator<T> for Lanes<R> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                Self(self.0.$method(other.into().0))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl<R: Register> Neg for Lanes<R> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0.neg())
    }
}

/// Defines methods that pass on to the register's method of the same name.
macro_rules! forward {
    ($($name:ident)*) => {$(
        #[inline(always)]
        pub fn $name(self, other: impl Into<Self>) -> Self {
            Self(self.0.$name(other.into().0))
        }
    )*};
}

impl<R: Register> Lanes<R> {
    forward!(min max and_bits xor_bits add_bits sub_bits);

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }

    /// Returns a zero with the sign of `self`.
    #[inline(always)]
    pub fn sign(self) -> Self {
        self.and_bits(-0.0)
    }

    /// Returns `self * factor + addend`, rounded once.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Into<Self>, addend: impl Into<Self>) -> Self {
        Self(self.0.mul_add(factor.into().0, addend.into().0))
    }

    #[inline(always)]
    pub fn shift_left<const COUNT: i32>(self) -> Self {
        Self(self.0.shift_left::<COUNT>())
    }

    #[inline(always)]
    pub fn shift_right<const COUNT: i32>(self) -> Self {
        Self(self.0.shift_right::<COUNT>())
    }

    #[inline(always)]
    pub fn less(self, other: impl Into<Self>) -> R::Mask {
        self.0.less(other.into().0)
    }

    #[inline(always)]
    pub fn greater(self, other: impl Into<Self>) -> R::Mask {
        other.into().0.less(self.0)
    }

    /// Tests that the lanes lie strictly between two bounds.
    #[inline(always)]
    pub fn is_between(self, low: f64, high: f64) -> R::Mask {
        R::both(self.greater(low), self.less(high))
    }

    /// Returns the lanes for which `mask` holds, and 0 in the others.
    #[inline(always)]
    pub fn keep(self, mask: R::Mask) -> Self {
        Self(self.0.keep(mask))
    }

    /// Returns the columns of the rows that the low bits of the lanes select.
    #[inline(always)]
    pub fn look_up<const COLUMNS: usize, const ROWS: usize>(
        self,
        table: &Table<COLUMNS, ROWS>,
    ) -> [Self; COLUMNS] {
        let registers = self.0.look_up(table);
        let mut columns = [self; COLUMNS];
        for index in 0..COLUMNS {
            columns[index] = Self(registers[index]);
        }
        columns
    }

    /// Evaluates a polynomial of three to six terms, given with its constant term first.
    ///
    /// Terms are combined in pairs, as in Estrin's scheme, which halves the chain of dependent
    /// operations.
    #[inline(always)]
    pub fn polynomial<const TERMS: usize>(self, coefficients: [f64; TERMS]) -> Self {
        let square = self * self;
        match coefficients[..] {
            [a, b, c] => self.mul_add(self.mul_add(c, b), a),
            [a, b, c, d] => square.mul_add(self.mul_add(d, c), self.mul_add(b, a)),
            [a, b, c, d, e] => {
                square.mul_add(square.mul_add(e, self.mul_add(d, c)), self.mul_add(b, a))
            }
            [a, b, c, d, e, f] => {
                let upper = square.mul_add(self.mul_add(f, e), self.mul_add(d, c));
                square.mul_add(upper, self.mul_add(b, a))
            }
            _ => unreachable!("every polynomial has three to six terms"),
        }
    }
}

/// A number with more than double precision, as a sum that has not been rounded.
#[derive(Clone, Copy)]
pub struct Sum<R> {
    pub high: Lanes<R>,
    /// Much smaller than `high`, but not always below its last bit.
    pub low: Lanes<R>,
}

impl<R: Register> Sum<R> {
    /// Adds exactly. `larger` must be 0, or have at least the exponent of `smaller`.
    #[inline(always)]
    pub fn of(larger: Lanes<R>, smaller: Lanes<R>) -> Self {
        let high = larger + smaller;
        Self {
            high,
            low: (larger - high) + smaller,
        }
    }

    /// Adds exactly, whichever is larger. This is Knuth's two-sum.
    #[inline(always)]
    pub fn of_any(a: Lanes<R>, b: Lanes<R>) -> Self {
        let high = a + b;
        let part_of_b = high - a;
        Self {
            high,
            low: (a - (high - part_of_b)) + (b - part_of_b),
        }
    }

    /// Returns `a * b + addend`. `addend` must be 0, or at least about twice the product.
    #[inline(always)]
    pub fn of_product(a: Lanes<R>, b: Lanes<R>, addend: Lanes<R>) -> Self {
        let high = a.mul_add(b, addend);
        Self {
            high,
            low: a.mul_add(b, addend - high),
        }
    }

    /// Adds a term that is small beside the high part.
    #[inline(always)]
    pub fn plus(self, term: Lanes<R>) -> Self {
        Self {
            high: self.high,
            low: self.low + term,
        }
    }

    #[inline(always)]
    pub fn rounded(self) -> Lanes<R> {
        self.high + self.low
    }

    /// Divides, and corrects the quotient by its remainder, so that it is rounded only once.
    #[inline(always)]
    pub fn divided_by(self, divisor: Self) -> Lanes<R> {
        let inverse = Lanes::from(1.0) / divisor.rounded();
        let quotient = self.rounded() * inverse;
        let high_remainder = (-quotient).mul_add(divisor.high, self.high);
        let low_remainder = (-quotient).mul_add(divisor.low, self.low);
        (high_remainder + low_remainder).mul_add(inverse, quotient)
    }
}
