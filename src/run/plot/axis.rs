//! The range of an axis, and its ticks.
//!
//! The distance between two finite numbers can overflow, but half of it cannot. The code therefore
//! halves the ends of a range before it subtracts them.

/// Values that are no larger than this are drawn as zero, because their ticks would underflow.
const TINY: f64 = 1e-290;

/// The smallest half span, as a fraction of the size of the values. A narrower range holds only
/// rounding errors, and has no room for distinct ticks.
const MIN_RELATIVE_SPAN: f64 = 1e-14;

/// An axis whose largest value has a size in this range is labelled without exponents.
const PLAIN_SIZES: std::ops::Range<f64> = 1e-3..1e7;

/// The way in which values become positions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::run) enum Scale {
    Linear,
    /// The position is the logarithm to the base 10. It is not finite unless the value is above 0.
    Logarithmic,
}

impl Scale {
    pub fn position(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Logarithmic => value.log10(),
        }
    }
}

/// A range of positions, in which `high` is always above `low`.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    low: f64,
    high: f64,
    scale: Scale,
}

/// A labelled position on an axis.
#[derive(Debug)]
pub(super) struct Tick {
    pub value: f64,
    pub label: String,
}

impl Axis {
    /// Returns an axis that holds `values`. `margin` is the room at each end, as a fraction of
    /// their span.
    pub fn around(values: impl Iterator<Item = f64>, margin: f64) -> Self {
        let mut low = f64::MAX;
        let mut high = f64::MIN;
        for value in values {
            low = low.min(value);
            high = high.max(value);
        }
        if low > high {
            // There are no values.
            return Self {
                low: 0.0,
                high: 1.0,
                scale: Scale::Linear,
            };
        }
        let tight = Self {
            low,
            high,
            scale: Scale::Linear,
        };
        let size = tight.size();
        let room = if size <= TINY {
            1.0
        } else if low == high {
            size / 10.0
        } else if tight.half_span() < size * MIN_RELATIVE_SPAN {
            size * MIN_RELATIVE_SPAN
        } else {
            tight.half_span() * (2.0 * margin)
        };
        tight.widened(room)
    }

    /// Returns the largest absolute value on the axis.
    fn size(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    /// Returns half of the distance between the ends.
    pub fn half_span(self) -> f64 {
        self.high / 2.0 - self.low / 2.0
    }

    /// Returns the axis with each end moved outwards by `room`, as far as it stays finite.
    pub fn widened(self, room: f64) -> Self {
        Self {
            low: (self.low - room).max(f64::MIN),
            high: (self.high + room).min(f64::MAX),
            ..self
        }
    }

    /// Returns the axis with ticks for positions on this scale.
    pub fn with_scale(self, scale: Scale) -> Self {
        Self { scale, ..self }
    }

    /// Returns the position of `value`, from 0 at the low end to 1 at the high end.
    pub fn fraction(self, value: f64) -> f64 {
        (value / 2.0 - self.low / 2.0) / self.half_span()
    }

    /// Returns at most about `count` ticks.
    pub fn ticks(self, count: f64) -> Vec<Tick> {
        match self.scale {
            Scale::Linear => self.even_ticks(count),
            Scale::Logarithmic => self.logarithmic_ticks(count),
        }
    }

    /// Returns ticks at powers of ten. A range of few decades gets round numbers between them too.
    fn logarithmic_ticks(self, count: f64) -> Vec<Tick> {
        let decades = self.high - self.low;
        if decades < 1.0 {
            let ends = [self.low, self.high].map(|end| 10_f64.powf(end).min(f64::MAX));
            let mut ticks = Self::around(ends.into_iter(), 0.0).even_ticks(count);
            ticks
                .iter_mut()
                .for_each(|tick| tick.value = tick.value.log10());
            return ticks;
        }
        let digits: &[u8] = if 3.0 * decades <= count {
            &[1, 2, 5]
        } else {
            &[1]
        };
        let stride = (decades / count).ceil() as i32;
        let exponents =
            (self.low.floor() as i32..=self.high as i32).filter(|own| own % stride == 0);
        let mut ticks = Vec::new();
        for exponent in exponents {
            for &digit in digits {
                let label = format!("{digit}e{exponent}");
                let plain = label.parse::<f64>().ok().filter(|_| self.size() < 4.5);
                ticks.push(Tick {
                    value: f64::from(exponent) + f64::from(digit).log10(),
                    label: plain.map_or(label, |number| number.to_string()),
                });
            }
        }
        ticks.retain(|tick| (self.low..=self.high).contains(&tick.value));
        ticks
    }

    /// Returns ticks that are spaced by 1, 2 or 5 times a power of ten.
    fn even_ticks(self, count: f64) -> Vec<Tick> {
        let least_spacing = self.half_span() / count * 2.0;
        let exponent = least_spacing.log10().floor() as i32;
        // Parsing gives the number that prints as `0.3`, where 3 times 0.1 would not.
        let scaled = |digits: i64| format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN);
        let step = [1, 2, 5]
            .into_iter()
            .find(|&digits| scaled(digits) >= least_spacing)
            .unwrap_or(10);
        let first = (self.low / scaled(step)).ceil() as i64;
        let last = (self.high / scaled(step)).floor() as i64;
        (first..=last)
            // This bounds the work even if rounding has made the range of indices huge.
            .take(4 * count as usize)
            .map(|index| scaled(index.saturating_mul(step)))
            .filter(|value| value.is_finite())
            .map(|value| Tick {
                value,
                label: self.label(value),
            })
            .collect()
    }

    fn label(self, value: f64) -> String {
        if value == 0.0 || PLAIN_SIZES.contains(&self.size()) {
            value.to_string()
        } else {
            format!("{value:e}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Axis, Scale};

    #[test]
    fn a_logarithmic_axis_has_round_ticks() {
        let labels = |ends: [f64; 2]| {
            let axis = Axis::around(ends.map(f64::log10).into_iter(), 0.01);
            let ticks = axis.with_scale(Scale::Logarithmic).ticks(8.0);
            ticks
                .into_iter()
                .map(|tick| tick.label)
                .collect::<Vec<_>>()
                .join(" ")
        };
        assert_eq!(labels([1e-6, 1e11]), "1e-6 1e-3 1e0 1e3 1e6 1e9");
        assert_eq!(labels([0.1, 10.0]), "0.1 0.2 0.5 1 2 5 10");
        assert_eq!(labels([30.0, 70.0]), "30 40 50 60 70");
    }

    #[test]
    fn any_range_has_distinct_ticks_inside_it() {
        for values in [
            [0.0, 0.0],
            [0.0, 0.3],
            [-f64::MAX, f64::MAX],
            [1.0, 1.0 + 2e-16],
            [0.0, 5e-324],
            [f64::MAX; 2],
            [-1e-9, 3e-9],
        ] {
            let axis = Axis::around(values.into_iter(), 0.04);
            let ticks = axis.ticks(8.0);
            assert!(
                ticks.len() >= 2
                    && ticks.is_sorted_by(|a, b| a.value < b.value && a.label != b.label),
                "{values:?}: {ticks:?}"
            );
            for value in ticks.iter().map(|tick| tick.value).chain(values) {
                assert!((-0.01..=1.01).contains(&axis.fraction(value)));
            }
        }
        assert_eq!(
            Axis::around([0.0, 0.3].into_iter(), 0.04).ticks(4.0)[3].label,
            "0.3"
        );
    }
}
