//! Reads dates as tables spell them: in ISO 8601, with the day or the month first, or with the name
//! of the month.

use std::str::FromStr;

use super::{bad_cell, majority};
use crate::builtins::parse_date;
use crate::error::{Error, Result};
use crate::value::Date;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// The order of the day and the month in a date that is all numbers and ends with its year.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Order {
    DayFirst,
    MonthFirst,
}

const ORDERS: [Order; 2] = [Order::DayFirst, Order::MonthFirst];

/// A mask such as `dd/MM/yyyy`, which has at least a year and a month.
#[derive(Clone)]
pub(crate) struct DateMask(String);

impl FromStr for DateMask {
    type Err = &'static str;

    fn from_str(mask: &str) -> Result<Self, Self::Err> {
        // `DD` and `%d` come from the masks of other tools, and would not be read as a day.
        let is_foreign = mask.contains("DD") || mask.contains('%');
        if mask.contains('y') && mask.contains('M') && !is_foreign {
            return Ok(Self(mask.into()));
        }
        Err("write the day as `dd`, the month as `MM` and the year as `yyyy`, as in `dd/MM/yyyy`")
    }
}

impl DateMask {
    /// Returns the order of the day and the month, if the mask has both as numbers before the year.
    fn order(&self) -> Option<Order> {
        let day = self.0.find('d')?;
        let month = self.0.find('M')?;
        let states_order = day.max(month) < self.0.find('y')?
            && !self.0.contains("MMM")
            && !self.0.contains("ddd");
        states_order.then_some(if day < month {
            Order::DayFirst
        } else {
            Order::MonthFirst
        })
    }

    /// Reads a cell, which may have a time of day that the mask does not.
    fn read(&self, cell: &str) -> Result<Date> {
        parse_date(cell, &self.0).or_else(|error| {
            let (day, time) = split_time(cell);
            parse_date(day, &self.0)
                .ok()
                .and_then(|day| at_time(day.0.date(), time))
                .ok_or(error)
        })
    }
}

/// The way that a column writes dates.
#[derive(Clone)]
pub(crate) struct Dates {
    mask: Option<DateMask>,
    /// The order of the day and the month, or `None` if neither the mask nor the cells show it.
    order: Option<Order>,
}

impl Dates {
    /// Chooses the mask that fits most of the column's `cells`. The order of the day and the month
    /// comes from that mask, or else from the cells.
    pub fn of<'a>(masks: &[DateMask], cells: impl Iterator<Item = &'a str> + Clone) -> Self {
        let fitting_cells =
            |mask: &&DateMask| cells.clone().filter(|cell| mask.read(cell).is_ok()).count();
        // `max_by_key` returns the last of equals, and the first mask should win a tie.
        let mask = masks.iter().rev().max_by_key(fitting_cells).cloned();
        // Each cell that can be read in only one order is a vote.
        let shown = |cell: &str| match Spelling::of(cell)?.readings() {
            [Some(_), None] => Some(Order::DayFirst),
            [None, Some(_)] => Some(Order::MonthFirst),
            _ => None,
        };
        let order = mask
            .as_ref()
            .and_then(DateMask::order)
            .or_else(|| majority(cells.filter_map(shown)));
        Self { mask, order }
    }

    /// Returns true if any of the masks reads `cell`.
    pub fn fits_mask(masks: &[DateMask], cell: &str) -> bool {
        masks.iter().any(|mask| mask.read(cell).is_ok())
    }

    /// Returns true if a cell is a date in either order, with no help from a mask.
    pub fn could_read(cell: &str) -> bool {
        let is_date =
            |spelling: Spelling| ORDERS.iter().any(|&order| spelling.date(order).is_some());
        (cell.contains('-') && cell.parse::<Date>().is_ok())
            || Spelling::of(cell).is_some_and(is_date)
    }

    /// Reads a date. Fails if the cell is not a date, or if its order or its century is unclear.
    pub(super) fn read(&self, cell: &str) -> Result<Date> {
        // A cell that does not fit the mask may still be clear enough without it.
        let mask_error = match self.mask.as_ref().map(|mask| mask.read(cell)) {
            Some(Ok(date)) => return Ok(date),
            Some(Err(error)) => Some(error),
            None => None,
        };
        if let Ok(date) = cell.parse() {
            return Ok(date);
        }
        let Some(spelling) = Spelling::of(cell) else {
            return Err(mask_error.unwrap_or_else(|| not_a_date(cell)));
        };
        if spelling.has_short_year() {
            let error = bad_cell(cell, "is not a date with a year of four digits");
            return Err(mask_error.unwrap_or_else(|| error.with_hint(spelling.hint())));
        }
        match (spelling.readings(), self.order) {
            ([None, None], _) => Err(not_a_date(cell)),
            ([Some(date), _], Some(Order::DayFirst))
            | ([_, Some(date)], Some(Order::MonthFirst)) => Ok(date),
            ([Some(one), Some(other)], None) if one != other => {
                let why = format!(
                    "is ambiguous: it could be {one} or {other}, and no cell near the top shows \
                     which"
                );
                Err(bad_cell(cell, &why).with_hint(spelling.hint()))
            }
            ([Some(date), _] | [_, Some(date)], None) => Ok(date),
            (_, Some(order)) => {
                let first = if order == Order::DayFirst {
                    "day"
                } else {
                    "month"
                };
                let why = format!("is not a date where the {first} comes first");
                Err(bad_cell(cell, &why).with_hint(
                    "write all dates of the column in one order, which `--date-format` can name",
                ))
            }
        }
    }
}

fn not_a_date(cell: &str) -> Error {
    bad_cell(cell, "is not a date").with_hint(
        "write a day that exists, as 2024-02-29, or name its spelling, as in `--date-format \
         yyyyMMdd`",
    )
}

/// A cell that is three numbers, or two and a month's name, and then perhaps a time.
struct Spelling<'a> {
    /// The text of the cell before the time.
    day: &'a str,
    fields: [Field<'a>; 3],
    /// The time of day, which may be empty.
    time: &'a str,
}

/// One of the three parts of a date.
#[derive(Clone, Copy)]
enum Field<'a> {
    Digits(&'a str),
    /// The name of a month, as its number from 1 to 12.
    Month(i8),
}

impl<'a> Spelling<'a> {
    /// Splits a cell into its parts, skipping a weekday at its start. Returns `None` if it does not
    /// have the shape of a date.
    fn of(cell: &'a str) -> Option<Self> {
        let (day, time) = split_time(cell);
        let mut words = day
            .split(|c: char| c.is_whitespace() || "/.,-年月日".contains(c))
            .filter(|word| !word.is_empty());
        let first = words.next()?;
        let first = if position_of(first, &WEEKDAYS).is_some() {
            words.next()?
        } else {
            first
        };
        let fields = [
            Field::of(first)?,
            Field::of(words.next()?)?,
            Field::of(words.next()?)?,
        ];
        words.next().is_none().then_some(Self { day, fields, time })
    }

    /// Returns true if no field has four digits.
    fn has_short_year(&self) -> bool {
        !self
            .fields
            .iter()
            .any(|field| matches!(field, Field::Digits(digits) if digits.len() == 4))
    }

    /// Returns the date with the day first, and the date with the month first.
    fn readings(&self) -> [Option<Date>; 2] {
        ORDERS.map(|order| self.date(order))
    }

    /// Returns the date, if it exists. `order` matters only if the cell does not show the order
    /// itself.
    fn date(&self, order: Order) -> Option<Date> {
        use Field::{Digits, Month};
        let [year, month, day] = match self.fields {
            [year @ Digits(digits), month, day] if digits.len() == 4 => [year, month, day],
            [month @ Month(_), day, year] | [day, month @ Month(_), year] => [year, month, day],
            [day, month, year] if order == Order::DayFirst => [year, month, day],
            [month, day, year] => [year, month, day],
        };
        let (Digits(year), Digits(day)) = (year, day) else {
            return None;
        };
        let month = match month {
            Digits(digits) => digits.parse().ok()?,
            Month(month) => month,
        };
        // Numbers such as 1.2.10 are more often versions than dates.
        if year.len() != 4 && (year.len() != 2 || self.day.contains('.')) {
            return None;
        }
        let date = jiff::civil::Date::new(year.parse().ok()?, month, day.parse().ok()?).ok()?;
        at_time(date, self.time)
    }

    /// Returns a hint with the masks that would read the cell.
    fn hint(&self) -> String {
        let year = if self.has_short_year() { "yy" } else { "yyyy" };
        let orders: &[[&str; 3]] = match self.fields {
            [Field::Month(_), ..] => &[["MMM", "d", year]],
            [_, Field::Month(_), _] => &[["d", "MMM", year]],
            _ => &[["dd", "MM", year], ["MM", "dd", year]],
        };
        let flags: Vec<String> = orders
            .iter()
            .map(|&codes| format!("`--date-format \"{}\"`", self.mask(codes)))
            .collect();
        format!("name the spelling, as in {}", flags.join(" or "))
    }

    /// Returns the mask for the cell's date, made by putting `codes` in place of its fields.
    fn mask(&self, codes: [&str; 3]) -> String {
        let mut codes = codes.into_iter();
        let is_gap = |c: char| !c.is_ascii_alphanumeric();
        let mut mask = String::new();
        for piece in self.day.split_inclusive(is_gap) {
            let word = piece.trim_end_matches(is_gap);
            let code = match word.len() {
                0 => "",
                3 if position_of(word, &WEEKDAYS).is_some() => "ddd",
                _ if position_of(word, &WEEKDAYS).is_some() => "dddd",
                _ => codes.next().unwrap_or_default(),
            };
            mask += if code == "MMM" && word.len() > 3 {
                "MMMM"
            } else {
                code
            };
            mask += &piece[word.len()..];
        }
        mask
    }
}

impl<'a> Field<'a> {
    /// Reads a number, which may be an ordinal such as `3rd`, or the name of a month.
    fn of(word: &'a str) -> Option<Self> {
        let digits = ["st", "nd", "rd", "th"]
            .iter()
            .find_map(|ending| word.strip_suffix(ending))
            .unwrap_or(word);
        if matches!(digits.len(), 1 | 2 | 4) && digits.bytes().all(|byte| byte.is_ascii_digit()) {
            return Some(Self::Digits(digits));
        }
        position_of(word, &MONTHS).map(|index| Self::Month(index as i8 + 1))
    }
}

/// Returns the index of the name that starts with `word`, which must have at least three letters.
fn position_of(word: &str, names: &[&str]) -> Option<usize> {
    let starts = |name: &&str| {
        name.get(..word.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    names.iter().position(starts).filter(|_| word.len() >= 3)
}

/// Cuts a cell into its day and its time, which starts with the digits before the first colon.
fn split_time(cell: &str) -> (&str, &str) {
    let Some(colon) = cell.find(':') else {
        return (cell, "");
    };
    let day = cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    (
        day.trim_end_matches(|c: char| c.is_whitespace() || c == ',' || c == 'T'),
        &cell[day.len()..],
    )
}

/// Returns `day` at a time such as `13:45`, `1:45:10 PM` or `13:45:10.5 +01:00`, or at midnight if
/// `time` is empty. Returns `None` if the time is not valid.
fn at_time(day: jiff::civil::Date, time: &str) -> Option<Date> {
    let Some((hour, rest)) = time.split_once(':') else {
        return Some(Date(day.into()));
    };
    let hour: u8 = hour.parse().ok()?;
    let rest = rest.to_ascii_uppercase().replace(char::is_whitespace, "");
    let hour = match (rest.contains("AM"), rest.contains("PM")) {
        (false, false) => hour,
        _ if !(1..=12).contains(&hour) => return None,
        (_, is_afternoon) => hour % 12 + 12 * u8::from(is_afternoon),
    };
    let rest = rest.replace("AM", "").replace("PM", "");
    let rest = rest
        .strip_suffix("UTC")
        .or(rest.strip_suffix("GMT"))
        .unwrap_or(&rest);
    format!("{day}T{hour:02}:{rest}").parse().ok()
}
