//! A kernel as a list of instructions, which the compiler can put into its own loops.
//!
//! The list comes from running the kernel's one definition on a [`Register`] that writes down what
//! is done to it. So a loop that follows the list gets the bits of every other form of the kernel.

use std::cell::RefCell;

use super::kernel::Definition;
use super::lanes::{Lanes, Register, SHORT, Table};

/// An operand of a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    /// The result of the step with this index.
    Step(usize),
    /// The number with these bits.
    Constant(u64),
}

/// An operation on two operands, with the meaning of the [`Register`]'s method of that name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    AndBits,
    XorBits,
    AddBits,
    SubBits,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// The argument of the kernel, which is always the first step.
    Argument,
    Binary(Operation, Source, Source),
    MulAdd([Source; 3]),
    /// The entry of a column that the low bits of the operand select.
    LookUp(Source, [u64; SHORT]),
}

impl Step {
    pub fn operands(&self) -> Vec<Source> {
        match *self {
            Self::Argument => Vec::new(),
            Self::Binary(_, a, b) => vec![a, b],
            Self::MulAdd(operands) => operands.into(),
            Self::LookUp(index, _) => vec![index],
        }
    }
}

pub(crate) struct Recipe {
    /// The steps, of which no two are the same. The result need not depend on all.
    pub steps: Vec<Step>,
    pub result: Source,
    /// The argument is ordinary where the first of these is less than the second. Without them, it
    /// always is.
    pub bound: Option<[Source; 2]>,
}

thread_local! {
    /// The steps so far, or `None` after an operation that a recipe cannot have.
    static STEPS: RefCell<Option<Vec<Step>>> = const { RefCell::new(None) };
}

impl Recipe {
    /// Returns the recipe for a function of one number, unless it needs a long table or several
    /// comparisons.
    pub(super) fn of<D: Definition>() -> Option<Self> {
        STEPS.set(Some(vec![Step::Argument]));
        let argument = Lanes(Source::Step(0));
        let (result, bound) = D::ordinary(argument, argument);
        Some(Self {
            steps: STEPS.take()?,
            result: result.0,
            bound,
        })
    }
}

/// Adds a step, or finds the same among the earlier ones.
fn record(step: Step) -> Source {
    STEPS.with_borrow_mut(|steps| {
        let Some(steps) = steps else {
            return Source::Step(0);
        };
        let known = steps.iter().position(|&own| own == step);
        Source::Step(known.unwrap_or_else(|| {
            steps.push(step);
            steps.len() - 1
        }))
    })
}

/// Notes that there can be no recipe, and returns a stand-in for the result.
fn give_up() -> Source {
    STEPS.set(None);
    Source::Step(0)
}

impl Source {
    /// Records an operation, unless its result is known. `on_numbers` computes it for constants.
    fn binary(self, operation: Operation, other: Self, on_numbers: fn(f64, f64) -> f64) -> Self {
        match (self, operation, other) {
            (Self::Constant(a), _, Self::Constant(b)) => {
                Self::splat(on_numbers(f64::from_bits(a), f64::from_bits(b)))
            }
            (_, Operation::AndBits, Self::Constant(0)) => other,
            (_, Operation::XorBits, Self::Constant(0)) => self,
            _ => record(Step::Binary(operation, self, other)),
        }
    }
}

/// Defines methods that record one operation on two operands.
macro_rules! recorded {
    ($($method:ident: $operation:ident),*) => {$(
        fn $method(self, other: Self) -> Self {
            self.binary(Operation::$operation, other, <f64 as Register>::$method)
        }
    )*};
}

impl Register for Source {
    const WIDTH: usize = 1;
    type Mask = Option<[Self; 2]>;

    recorded! {
        add: Add, sub: Sub, mul: Mul, div: Div, min: Min, max: Max,
        and_bits: AndBits, xor_bits: XorBits, add_bits: AddBits, sub_bits: SubBits
    }

    fn load(_: &[f64]) -> Self {
        give_up()
    }

    fn store(self, _: &mut [f64]) {
        give_up();
    }

    fn splat(number: f64) -> Self {
        Self::Constant(number.to_bits())
    }

    fn neg(self) -> Self {
        self.xor_bits(Self::splat(-0.0))
    }

    fn abs(self) -> Self {
        self.and_bits(Self::Constant(u64::MAX >> 1))
    }

    fn mul_add(self, factor: Self, addend: Self) -> Self {
        record(Step::MulAdd([self, factor, addend]))
    }

    fn shift_left<const COUNT: i32>(self) -> Self {
        let count = Self::Constant(COUNT as u64);
        self.binary(Operation::ShiftLeft, count, |a, _| a.shift_left::<COUNT>())
    }

    fn shift_right<const COUNT: i32>(self) -> Self {
        let count = Self::Constant(COUNT as u64);
        self.binary(Operation::ShiftRight, count, |a, _| {
            a.shift_right::<COUNT>()
        })
    }

    fn less(self, other: Self) -> Self::Mask {
        match (self, other) {
            (Self::Constant(a), Self::Constant(b)) if f64::from_bits(a) < f64::from_bits(b) => None,
            _ => Some([self, other]),
        }
    }

    fn both(_: Self::Mask, _: Self::Mask) -> Self::Mask {
        Some([give_up(); 2])
    }

    fn keep(self, _: Self::Mask) -> Self {
        give_up()
    }

    fn failures(_: Self::Mask) -> u32 {
        give_up();
        0
    }

    fn look_up<const COLUMNS: usize, const ROWS: usize>(
        self,
        table: &Table<COLUMNS, ROWS>,
    ) -> [Self; COLUMNS] {
        table.columns.map(|column| match ROWS {
            SHORT => record(Step::LookUp(self, column.map(f64::to_bits))),
            _ => give_up(),
        })
    }
}
