//! Dates.

use std::fmt;
use std::str::FromStr;

use jiff::civil::{DateTime, Time};

use crate::error::{Error, ErrorKind, excerpt};

/// A day in the Gregorian calendar and a time of day, with no time zone. It is read and printed as ISO 8601.
///
/// ```
/// let date: impel::Date = "2024-02-29 06:30".parse()?;
/// assert_eq!(date.to_string(), "2024-02-29T06:30:00");
/// assert!("2023-02-29".parse::<impel::Date>().is_err());
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(pub(crate) DateTime);

impl FromStr for Date {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        // A date has no zone, so one that names its offset becomes UTC, in which all such dates compare rightly.
        let in_utc = text.trim().parse::<jiff::Timestamp>().map(|instant| jiff::tz::Offset::UTC.to_datetime(instant));
        in_utc.or_else(|_| text.trim().parse()).map(Self).map_err(|_| {
            Error::new(ErrorKind::Value, format!("\"{}\" is not a date", excerpt(text)))
                .with_hint("write a day that exists, as \"2024-02-29\" or \"2024-02-29T13:45:00\"")
        })
    }
}

impl fmt::Display for Date {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.time() == Time::midnight() { write!(out, "{}", self.0.date()) } else { write!(out, "{}", self.0) }
    }
}

impl fmt::Debug for Date {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
