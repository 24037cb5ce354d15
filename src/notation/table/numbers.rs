//! Reads numbers as tables spell them: with either decimal mark, with thousands separators, and
//! with signs such as `%` or `$` around them.

use std::fmt;

use super::{bad_cell, majority};
use crate::error::Result;
use crate::value::{Value, write_number};

/// Every whole number below this is exact as an `f64`.
const LARGEST_EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// The currencies that are written with letters. Other words beside a number are refused, because
/// they may scale it, as `k` does.
#[rustfmt::skip]
const CURRENCIES: [&str; 30] = [
    "US$", "AU$", "CA$", "NZ$", "HK$", "MX$", "A$", "C$", "R$", "S$",
    "USD", "EUR", "GBP", "JPY", "CNY", "CHF", "CAD", "AUD", "NZD", "INR", "BRL", "MXN",
    "SEK", "NOK", "DKK", "PLN", "CZK", "zł", "Kč", "kr",
];

/// The decimal mark.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Mark {
    #[cfg_attr(feature = "cli", value(alias = "."))]
    Point,
    #[cfg_attr(feature = "cli", value(alias = ","))]
    Comma,
}

impl Mark {
    fn character(self) -> char {
        if self == Self::Point { '.' } else { ',' }
    }

    fn other(self) -> Self {
        if self == Self::Point {
            Self::Comma
        } else {
            Self::Point
        }
    }

    /// Reads a number in any spelling.
    fn read(self, text: &str) -> Option<f64> {
        if let Some(number) = self.read_digits(text) {
            return Some(number);
        }
        let (digits, signs) = Signs::around(text)?;
        let mut number = self
            .read_digits(digits)
            .or_else(|| self.read_fortran(digits))?;
        if signs.percent {
            // Dividing would round a second time, and make 0.011000000000000001 of 1.1%.
            number = format!("{number}e-2").parse().ok()?;
        }
        Some(if signs.minus { -number } else { number })
    }

    /// Reads a number with Fortran's exponent, such as `1.5D+03`. Text such as `15D3`, which has
    /// neither a decimal mark nor a sign, is refused because it is more likely a code.
    fn read_fortran(self, text: &str) -> Option<f64> {
        let (digits, exponent) = text
            .split_once(['D', 'd'])
            .filter(|_| text.contains([self.character(), '+', '-']))?;
        self.read_digits(&format!("{digits}e{exponent}"))
    }

    /// Reads a number whose thousands may be separated by the other mark, spaces or apostrophes.
    fn read_digits(self, text: &str) -> Option<f64> {
        if self == Self::Point
            && let Ok(number) = text.parse()
        {
            return Some(number);
        }
        let (sign, text) = match text.strip_prefix(['-', '−']) {
            Some(rest) => (-1.0, rest),
            None => (1.0, text.strip_prefix('+').unwrap_or(text)),
        };
        let is_separator = |c: char| c != self.character() && ".,'’ \u{a0}\u{202f}".contains(c);
        let whole_end = text.find(|c: char| !c.is_ascii_digit() && !is_separator(c));
        let (whole, rest) = text.split_at(whole_end.unwrap_or(text.len()));
        if rest.contains(is_separator)
            || text.starts_with(['-', '+'])
            || (whole.contains(is_separator) && !are_thousands(whole.split(is_separator)))
        {
            return None;
        }
        let mut plain = smallvec::SmallVec::<[u8; 40]>::new();
        plain.extend(whole.bytes().filter(u8::is_ascii_digit));
        plain.extend(
            rest.bytes()
                .map(|byte| if byte == b',' { b'.' } else { byte }),
        );
        let number: f64 = std::str::from_utf8(&plain).ok()?.parse().ok()?;
        Some(sign * number)
    }
}

/// Returns true if groups of digits are thousands, as in `12,345,678`.
fn are_thousands<'a>(mut groups: impl Iterator<Item = &'a str>) -> bool {
    let is_leading = |first: &str| (1..=3).contains(&first.len()) && !first.starts_with('0');
    groups.next().is_some_and(is_leading) && groups.all(|group| group.len() == 3)
}

/// The signs around the digits of a number. Each may appear only once.
#[derive(Default)]
struct Signs {
    /// True for `-5`, `5-` and `(5)`.
    minus: bool,
    plus: bool,
    percent: bool,
    currency: bool,
}

impl Signs {
    /// Takes the signs off a cell, from the outside in, and returns the rest together with them.
    /// Returns `None` if they repeat or contradict each other.
    fn around(mut text: &str) -> Option<(&str, Self)> {
        let mut signs = Self::default();
        loop {
            let in_brackets = || text.strip_prefix('(')?.strip_suffix(')');
            let (rest, is_present) = if let Some(rest) =
                in_brackets().or_else(|| strip_either(text, |c| "-−".contains(c)))
            {
                (rest, &mut signs.minus)
            } else if let Some(rest) = text.strip_prefix('+') {
                (rest, &mut signs.plus)
            } else if let Some(rest) = text.strip_suffix('%').or_else(|| text.strip_prefix('%')) {
                (rest, &mut signs.percent)
            } else if let Some(rest) = strip_currency(text) {
                (rest, &mut signs.currency)
            } else {
                break;
            };
            if *is_present {
                return None;
            }
            *is_present = true;
            text = rest.trim();
        }
        let conflict = (signs.minus && signs.plus) || (signs.percent && signs.currency);
        // In `5,-` and `5.-` the dash stands for no cents, and is no minus sign.
        (!conflict && text.ends_with(|c: char| c.is_ascii_digit())).then_some((text, signs))
    }
}

/// Takes a character off the start of a text, or else off its end.
fn strip_either(text: &str, is_sign: fn(char) -> bool) -> Option<&str> {
    text.strip_prefix(is_sign)
        .or_else(|| text.strip_suffix(is_sign))
}

/// Takes the name or the symbol of a currency off either end of a text.
fn strip_currency(text: &str) -> Option<&str> {
    let lettered = CURRENCIES
        .iter()
        .find_map(|name| text.strip_prefix(name).or_else(|| text.strip_suffix(name)));
    // The range is the block of currency symbols in Unicode.
    lettered.or_else(|| {
        strip_either(text, |c| {
            matches!(c, '$' | '£' | '¥' | '￥' | '฿' | '\u{20a0}'..='\u{20c0}')
        })
    })
}

/// Returns true if `cell` is a whole number, such as an identifier, with digits that `number` does
/// not keep.
#[inline]
pub(crate) fn loses_digits(cell: &[u8], number: f64) -> bool {
    number.abs() >= LARGEST_EXACT && has_other_digits(cell, number)
}

/// Returns true if the significant digits of `cell` are not those of `number`.
#[cold]
fn has_other_digits(cell: &[u8], number: f64) -> bool {
    // A cell with an exponent or a percent sign is a measurement, and not an identifier.
    if cell.iter().any(|byte| b"eEdD%".contains(byte)) {
        return false;
    }
    let significant = |text: &[u8]| {
        let digits: String = text
            .iter()
            .filter(|byte| byte.is_ascii_digit())
            .map(|&byte| char::from(byte))
            .collect();
        digits.trim_matches('0').to_owned()
    };
    // No digit is lost if the cell matches either the shortest form of the number or its exact
    // value.
    [format!("{number}"), format!("{number:.0}")]
        .iter()
        .all(|kept| significant(kept.as_bytes()) != significant(cell))
}

/// The way that a file writes numbers.
#[derive(Clone, Copy)]
pub(crate) struct Numbers {
    mark: Mark,
    /// True if a flag or the cells have shown the mark. Otherwise it is guessed from the separator,
    /// and a cell that depends on it is an error.
    is_known: bool,
}

impl Numbers {
    /// Takes the `chosen` mark, or else the one that most of `cells` show. Pass only the cells that
    /// the model reads as numbers, because a comma in a list or a point in a date shows nothing.
    pub fn of<'a>(
        chosen: Option<Mark>,
        separator: u8,
        cells: impl Iterator<Item = &'a str>,
    ) -> Self {
        let shown = |cell: &str| match (Mark::Point.read(cell), Mark::Comma.read(cell)) {
            (Some(_), None) => Some(Mark::Point),
            (None, Some(_)) => Some(Mark::Comma),
            _ => None,
        };
        // Each cell that can be read only one way is a vote.
        let known = chosen.or_else(|| majority(cells.filter_map(shown)));
        Self {
            mark: known.unwrap_or(if separator == b';' {
                Mark::Comma
            } else {
                Mark::Point
            }),
            is_known: known.is_some(),
        }
    }

    /// Returns true if a cell is a number with either decimal mark.
    pub fn could_read(cell: &str) -> bool {
        Mark::Point
            .read(cell)
            .or_else(|| Mark::Comma.read(cell))
            .is_some()
    }

    /// Returns true if a cell is a number with no currency, percent sign or brackets.
    pub fn could_read_digits(cell: &str) -> bool {
        Mark::Point
            .read_digits(cell)
            .or_else(|| Mark::Comma.read_digits(cell))
            .is_some()
    }

    /// Reads a number that has a decimal point and nothing around it. This is the fast path, and
    /// [`read`](Self::read) handles the cells for which it returns `None`.
    #[inline]
    pub fn read_plain(self, cell: &[u8]) -> Option<f64> {
        fast_float2::parse(cell)
            .ok()
            .filter(|_| self.mark == Mark::Point)
    }

    /// Reads a number in any spelling. Fails if the cell is not a number, or is ambiguous.
    pub(super) fn read(self, cell: &str) -> Result<f64> {
        const MARK_HINT: &str = "name the decimal mark with `--decimal point` or `--decimal comma`";
        let number = self.mark.read(cell);
        if let Some(number) = number
            && self.is_known
        {
            return Ok(number);
        }
        match (number, self.mark.other().read(cell)) {
            (Some(number), Some(other)) if number.to_bits() != other.to_bits() => {
                let why = format!(
                    "is ambiguous: it could be {} or {}, and no cell near the top shows which",
                    Value::Number(number),
                    Value::Number(other)
                );
                Err(bad_cell(cell, &why).with_hint(MARK_HINT))
            }
            (Some(number), _) => Ok(number),
            (None, Some(_)) => {
                let mark = self.mark.character();
                let why = format!("is not a number where the decimal mark is `{mark}`");
                Err(bad_cell(cell, &why).with_hint(MARK_HINT))
            }
            (None, None) => Err(bad_cell(cell, "is not a number").with_hint(
                "correct the cell, or empty it to leave the results that need it empty",
            )),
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
        _ = write_number(&mut Bytes(out), number);
        if self.mark == Mark::Comma {
            for byte in &mut out[start..] {
                if *byte == b'.' {
                    *byte = b',';
                }
            }
        }
    }

    /// Returns true if a written number can have `separator` in it.
    pub fn may_hold(self, separator: u8) -> bool {
        char::from(separator) == self.mark.character()
            || separator == b'-'
            || separator.is_ascii_alphanumeric()
    }
}
