//! Cells as values, and values as cells.

use std::borrow::Cow;
use std::fmt;

use clap::ValueEnum;

use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::value::{Ty, Value, write_number};

/// The decimal mark.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(in crate::cli) enum Mark {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

impl Mark {
    fn sign(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    /// Reads a number that may have its thousands set apart, by the other mark, spaces or apostrophes.
    fn read(self, text: &str) -> Option<f64> {
        if self == Self::Point
            && let Ok(number) = text.parse()
        {
            return Some(number);
        }
        let (sign, text) =
            text.strip_prefix(['-', '−']).map_or((1.0, text.strip_prefix('+').unwrap_or(text)), |rest| (-1.0, rest));
        let is_gap = |c: char| c != self.sign() && ".,'’ \u{a0}\u{202f}".contains(c);
        let (whole, rest) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && !is_gap(c)).unwrap_or(text.len()));
        let mut groups = whole.split(is_gap);
        let is_grouped = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
            && groups.all(|group| group.len() == 3);
        if rest.contains(is_gap) || text.starts_with(['-', '+']) || (whole.contains(is_gap) && !is_grouped) {
            return None;
        }
        let plain: smallvec::SmallVec<[u8; 40]> = whole
            .bytes()
            .filter(u8::is_ascii_digit)
            .chain(rest.bytes().map(|byte| if byte == b',' { b'.' } else { byte }))
            .collect();
        std::str::from_utf8(&plain).ok()?.parse::<f64>().ok().map(|number| sign * number)
    }
}

/// How a file writes numbers.
#[derive(Clone, Copy)]
pub(super) struct Numbers {
    mark: Mark,
    /// Whether a flag or the cells have shown the mark. If not, it is the one that goes with the separator.
    is_known: bool,
}

impl Numbers {
    /// `cells` are those that the model reads as numbers. Others may be lists or dates, and show nothing.
    pub fn of<'a>(chosen: Option<Mark>, separator: u8, cells: impl Iterator<Item = &'a str>) -> Self {
        let shown = |cell: &str| match (Mark::Point.read(cell), Mark::Comma.read(cell)) {
            (Some(_), None) => Some(Mark::Point),
            (None, Some(_)) => Some(Mark::Comma),
            _ => None,
        };
        // Each cell that can be read only one way is a vote.
        let vote = |marks: Vec<Mark>| {
            let commas = marks.iter().filter(|&&mark| mark == Mark::Comma).count();
            marks.first().map(|&first| {
                if 2 * commas == marks.len() {
                    first
                } else if 2 * commas > marks.len() {
                    Mark::Comma
                } else {
                    Mark::Point
                }
            })
        };
        let known = chosen.or_else(|| vote(cells.filter_map(shown).collect()));
        Self {
            mark: known.unwrap_or(if separator == b';' { Mark::Comma } else { Mark::Point }),
            is_known: known.is_some(),
        }
    }

    pub fn could_read(cell: &str) -> bool {
        Mark::Point.read(cell).or_else(|| Mark::Comma.read(cell)).is_some()
    }

    /// The short way for the common case: a number with a point, and nothing around it.
    #[inline]
    pub fn read_plain(self, cell: &[u8]) -> Option<f64> {
        fast_float2::parse(cell).ok().filter(|_| self.mark == Mark::Point)
    }

    fn read(self, cell: &str) -> Result<f64> {
        let other = || if self.mark == Mark::Point { Mark::Comma } else { Mark::Point }.read(cell);
        let flag = "name the decimal mark with `--decimal point` or `--decimal comma`";
        match self.mark.read(cell) {
            Some(number) if self.is_known => Ok(number),
            Some(number) => match other().filter(|other| other.to_bits() != number.to_bits()) {
                Some(other) => {
                    let [a, b] = [number, other].map(Value::Number);
                    Err(bad_cell(
                        cell,
                        &format!("is ambiguous: it could be {a} or {b}, and no cell near the top shows which"),
                    )
                    .with_hint(flag))
                }
                None => Ok(number),
            },
            None if other().is_some() => {
                Err(bad_cell(cell, &format!("is not a number where the decimal mark is `{}`", self.mark.sign()))
                    .with_hint(flag))
            }
            None => Err(bad_cell(cell, "is not a number")
                .with_hint("correct the cell, or empty it to leave the results that need it empty")),
        }
    }

    /// Reads a cell that is not empty as a value of the type `ty`.
    pub fn value(self, cell: &str, ty: Ty) -> Result<Value> {
        match ty {
            Ty::Number => self.read(cell).map(Value::Number),
            Ty::Boolean => boolean(cell).map(Value::Boolean).ok_or_else(|| bad_cell(cell, "is neither true nor false")),
            Ty::Date => cell.parse().map(Value::Date),
            _ => Ok(cell.into()),
        }
    }

    /// Appends a number to `out`.
    #[inline]
    pub fn write(self, number: f64, out: &mut Vec<u8>) {
        struct Bytes<'a>(&'a mut Vec<u8>);
        impl fmt::Write for Bytes<'_> {
            #[inline]
            fn write_str(&mut self, text: &str) -> fmt::Result {
                self.0.extend_from_slice(text.as_bytes());
                Ok(())
            }
        }
        let start = out.len();
        write_number(&mut Bytes(out), number).unwrap_or_default();
        if self.mark == Mark::Comma {
            out[start..].iter_mut().filter(|byte| **byte == b'.').for_each(|byte| *byte = b',');
        }
    }

    /// Whether a number can have `separator` in it.
    pub fn may_hold(self, separator: u8) -> bool {
        char::from(separator) == self.mark.sign() || separator == b'-' || separator.is_ascii_alphanumeric()
    }
}

/// Text that a spreadsheet would run as a formula gets a `'` before it, unless it is to be `raw`.
pub(in crate::cli) fn defused(text: &str, raw: bool) -> Cow<'_, str> {
    if !raw && text.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{text}").into() } else { text.into() }
}

pub(super) fn boolean(cell: &str) -> Option<bool> {
    let is = |words: [&str; 3]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    is(["true", "yes", "1"]).then_some(true).or(is(["false", "no", "0"]).then_some(false))
}

#[cold]
fn bad_cell(cell: &str, why: &str) -> Error {
    Error::new(ErrorKind::Value, format!("\"{}\" {why}", excerpt(cell)))
}
