//! Interval arithmetic, which bounds the value of an operation over ranges of its operands.
//!
//! Rounding is monotonic, so the results at the ends of the ranges bound what the engines compute
//! in between. No end needs to be rounded outwards.

use smallvec::SmallVec;

use super::{Binary, Course, Op, Reg};

/// A range of numbers with both its ends. NaN is a range by itself.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    /// The range of a value about which nothing is known.
    pub const WHOLE: Self = Self {
        low: f64::NEG_INFINITY,
        high: f64::INFINITY,
    };

    pub fn point(number: f64) -> Self {
        Self {
            low: number,
            high: number,
        }
    }

    /// Returns the least range that holds both numbers.
    pub fn between(a: f64, b: f64) -> Self {
        Self::point(a).joined(Self::point(b))
    }

    fn joined(self, other: Self) -> Self {
        if self.low.is_nan() != other.low.is_nan() {
            return Self::WHOLE;
        }
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }

    pub fn is_point(self) -> bool {
        self.is_only(self.low)
    }

    /// Says whether the range holds `number` and nothing else.
    pub fn is_only(self, number: f64) -> bool {
        (self.low == number && self.high == number) || (self.low.is_nan() && number.is_nan())
    }

    fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    fn holds(self, number: f64) -> bool {
        (self.low..=self.high).contains(&number)
    }

    /// Says whether the range holds a number that is a whole count of periods away from `phase`.
    fn meets(self, phase: f64, period: f64) -> bool {
        ((self.high - phase) / period).floor() >= ((self.low - phase) / period).ceil()
    }

    /// Returns the numbers at which most functions have their extremes: the ends, and 0.
    fn corners(self) -> SmallVec<[f64; 3]> {
        match self {
            _ if self.is_point() => smallvec::smallvec![self.low],
            _ if self.holds(0.0) => smallvec::smallvec![self.low, 0.0, self.high],
            _ => smallvec::smallvec![self.low, self.high],
        }
    }

    /// Returns the range of `function` over the corners of two ranges.
    pub fn over(a: Self, b: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let mut range = Self::point(function(a.low, b.low));
        if !(a.is_point() && b.is_point()) {
            for x in a.corners() {
                for y in b.corners() {
                    range = range.joined(Self::point(function(x, y)));
                }
            }
        }
        range
    }
}

/// Returns how many times a remainder has taken its divisor away.
pub(crate) fn periods(remainder: extern "C" fn(f64, f64) -> f64, x: f64, divisor: f64) -> f64 {
    ((x - remainder(x, divisor)) / divisor).round()
}

impl Op {
    /// Returns a range for the value of a constant or of arithmetic, given those of the operands.
    pub fn enclose(&self, of: impl Fn(Reg) -> Interval) -> Interval {
        let none = Interval::point(0.0);
        match *self {
            Self::Constant(bits) => Interval::point(f64::from_bits(bits)),
            Self::Unary(op, a) => Interval::over(of(a), none, |x, _| op.apply(x)),
            // This is the test for NaN, which only a range without bounds can hide.
            Self::Binary(op, a, b) if a == b && op.gives_boolean() && of(a).is_bounded() => {
                Interval::over(of(a), none, |x, _| op.apply(x, x))
            }
            Self::Binary(op, a, b) => binary(op, of(a), of(b)),
            Self::Select(condition, yes, no) => match of(condition) {
                condition if condition.is_only(0.0) => of(no),
                condition if condition.is_point() => of(yes),
                _ => of(yes).joined(of(no)),
            },
            Self::Norm(norm, [x, y, z]) => {
                let at = |z: f64| Interval::over(of(x), of(y), |x, y| norm.apply([x, y, z]));
                let ranges = of(z).corners().into_iter().map(at);
                ranges.reduce(Interval::joined).unwrap_or(Interval::WHOLE)
            }
            Self::Routine1(routine, a) => {
                let range = Interval::over(of(a), none, |x, _| (routine.run)(x));
                with_turns(range, routine.course, of(a))
            }
            Self::Routine2(routine, a, b) => {
                let (a, b) = (of(a), of(b));
                let wraps = || !Interval::over(a, b, |x, y| periods(routine.run, x, y)).is_point();
                if routine.course == Course::Sawtooth && wraps() {
                    return Interval::WHOLE;
                }
                Interval::over(a, b, |x, y| (routine.run)(x, y))
            }
            _ => Interval::WHOLE,
        }
    }
}

fn binary(op: Binary, a: Interval, b: Interval) -> Interval {
    match op {
        _ if a.is_point() && b.is_point() => Interval::point(op.apply(a.low, b.low)),
        Binary::Add => Interval::between(a.low + b.low, a.high + b.high),
        Binary::Subtract | Binary::Less | Binary::LessOrEqual => {
            Interval::between(op.apply(a.low, b.high), op.apply(a.high, b.low))
        }
        Binary::Divide if b.holds(0.0) => Interval::WHOLE,
        Binary::Equal | Binary::NotEqual if a.low <= b.high && b.low <= a.high => {
            Interval::between(0.0, 1.0)
        }
        _ => Interval::over(a, b, |x, y| op.apply(x, y)),
    }
}

/// Adds to the `range` of a function at the corners of `argument` what it reaches between them.
fn with_turns(mut range: Interval, course: Course, argument: Interval) -> Interval {
    match course {
        _ if argument.is_point() => {}
        Course::Wave { period, crest } => {
            if argument.meets(crest, period) {
                range.high = 1.0;
            }
            if argument.meets(crest + period / 2.0, period) {
                range.low = -1.0;
            }
        }
        Course::Poles { period } if argument.meets(period / 2.0, period) => range = Interval::WHOLE,
        _ => {}
    }
    range
}
