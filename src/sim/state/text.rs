//! Writes a saved state as text, and reads it back.

use std::fmt;
use std::str::FromStr;

use super::State;
use crate::error::{Error, ErrorKind, Result};
use crate::sim::solve::{Progress, Tolerances};
use crate::sim::step::clock::Clock;
use crate::source::{Source, Span};
use crate::value::{Ty, Value};

/// The first line of each format. The second adds lists, random numbers and solvers, and is written only
/// for a state that needs it.
const HEADERS: [&str; 2] = ["impel state 1", "impel state 2"];

impl fmt::Display for State {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (seed, draws) = self.draws;
        let has_lists = self.values.iter().any(|(_, value)| value.ty().is_list());
        let Clock {
            origin, dt, count, ..
        } = self.clock;
        writeln!(
            out,
            "{}",
            HEADERS[usize::from(has_lists || draws > 0 || self.progress.is_some())]
        )?;
        writeln!(out, "clock {origin:?} {dt:?} {count}")?;
        if draws > 0 {
            writeln!(out, "draws {seed} {draws}")?;
        }
        for (name, value) in &self.values {
            write!(out, "{name} =")?;
            write_state(out, value)?;
            writeln!(out)?;
        }
        if let Some(progress) = &self.progress {
            write_progress(out, progress)?;
        }
        writeln!(out, "end")
    }
}

/// Writes a value, with a space before each word. A list is its items between braces, with commas
/// between them. This recurses as deeply as an array nests, which is limited.
fn write_state(out: &mut fmt::Formatter<'_>, value: &Value) -> fmt::Result {
    match value {
        Value::Boolean(boolean) => write!(out, " {boolean}"),
        Value::List(list) => {
            out.write_str(" {")?;
            for (index, item) in (0..).map_while(|index| list.item(index)).enumerate() {
                out.write_str(if index > 0 { "," } else { "" })?;
                write_state(out, &item)?;
            }
            out.write_str(" }")
        }
        _ => (value.scalars().iter()).try_for_each(|scalar| write!(out, " {scalar:?}")),
    }
}

impl FromStr for State {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        crate::Limits::default().admit_source("the state", text.len())?;
        let fault = |line: &str, error: Error| {
            let start = line.as_ptr().addr() - text.as_ptr().addr();
            error.at(Source::new("<state>", text).at(Span::new(start, start + line.len())))
        };
        let expected = |line: &str, what: &str| {
            fault(
                line,
                Error::new(ErrorKind::Syntax, format!("expected {what}")),
            )
        };
        let lines = text
            .trim_start_matches('\u{feff}')
            .split(['\n', '\r'])
            .filter(|line| !line.trim().is_empty());
        // Empty lines are appended at the end of the text, so that an error about a missing line
        // has a place to point to.
        let mut lines = lines
            .chain(std::iter::repeat(&text[text.len()..]))
            .map(str::trim_end);
        let mut next = || lines.next().unwrap_or(text);
        let header = next();
        if !HEADERS.contains(&header) {
            return Err(expected(
                header,
                &format!(
                    "`{}`: this is no saved state, or one from a later version",
                    HEADERS[0]
                ),
            ));
        }
        let line = next();
        let clock = clock_in(line)
            .ok_or_else(|| expected(line, "`clock ORIGIN DT STEPS`"))?
            .map_err(|error| fault(line, error))?;
        let mut values = Vec::new();
        let mut seen = hashbrown::HashSet::new();
        let mut draws = None;
        let mut progress = None;
        loop {
            let line = next();
            if header != HEADERS[0]
                && draws.is_none()
                && let Some(found) = draws_in(line)
            {
                draws = Some(found);
                continue;
            }
            match value_in(line) {
                Some((name, value)) if seen.insert(name) => values.push((name.to_owned(), value)),
                None if line == "end" => break,
                None if header != HEADERS[0]
                    && read_progress(line, &mut progress, &clock).is_some() => {}
                _ => {
                    return Err(expected(
                        line,
                        "`NAME = NUMBERS` for another state, or `end`",
                    ));
                }
            }
        }
        match next() {
            "" => Ok(Self {
                clock,
                draws: draws.unwrap_or_default(),
                values,
                progress,
            }),
            line => Err(expected(line, "nothing after `end`")),
        }
    }
}

/// Reads the line with the clock. Returns `None` if the line has another form.
fn clock_in(line: &str) -> Option<Result<Clock>> {
    let ["clock", origin, dt, count] = line.split_whitespace().collect::<Vec<_>>()[..] else {
        return None;
    };
    Some(Clock::new(
        origin.parse().ok()?,
        dt.parse().ok()?,
        count.parse().ok()?,
    ))
}

/// Reads the line with the seed and the count of random numbers.
fn draws_in(line: &str) -> Option<(u64, u64)> {
    let (seed, count) = line.strip_prefix("draws ")?.trim().split_once(' ')?;
    Some((seed.parse().ok()?, count.trim().parse().ok()?))
}

/// Reads the line of one state, as its name and its value.
fn value_in(line: &str) -> Option<(&str, Value)> {
    let (name, mut text) = line.rsplit_once(" = ")?;
    let value = read_state(&mut text, 0)?;
    (text.trim().is_empty() && value.ty().is_flat()).then_some((name, value))
}

/// Reads the value that `text` starts with, which lies inside `depth` lists.
fn read_state(text: &mut &str, depth: usize) -> Option<Value> {
    const DEEPEST: usize = 8;
    let take = |text: &mut &str, mark: char| {
        let rest = text.trim_start().strip_prefix(mark);
        rest.map(|rest| *text = rest).is_some()
    };
    if depth < DEEPEST && take(text, '{') {
        let mut items = Vec::new();
        while !take(text, '}') {
            if !items.is_empty() && !take(text, ',') {
                return None;
            }
            items.push(read_state(text, depth + 1)?);
        }
        return Some(items.into());
    }
    let (words, rest) = text.split_at(text.find([',', '}']).unwrap_or(text.len()));
    *text = rest;
    if let Ok(boolean) = words.trim().parse::<bool>() {
        return Some(boolean.into());
    }
    let scalars = words.split_whitespace().map(|word| word.parse().ok());
    let scalars: smallvec::SmallVec<[f64; 3]> = scalars.collect::<Option<_>>()?;
    let ty = [Ty::Number, Ty::Vector, Ty::Point]
        .into_iter()
        .find(|ty| ty.width() == scalars.len())?;
    Some(Value::from_scalars(ty, &scalars))
}

fn write_progress(out: &mut fmt::Formatter<'_>, progress: &Progress) -> fmt::Result {
    let Tolerances {
        relative,
        absolute,
        longest_step,
    } = progress.tolerances;
    writeln!(
        out,
        "solver {:?} {relative:?} {absolute:?} {longest_step:?}",
        progress.now
    )?;
    if progress.has_stopped {
        writeln!(out, "stopped")?;
    }
    for value in &progress.conditions {
        writeln!(
            out,
            "condition {}",
            value.map_or("unknown".into(), |own| own.to_string())
        )?;
    }
    if let Some(samples) = &progress.samples {
        writeln!(out, "sampled")?;
        for (index, value) in samples {
            write!(out, "sample {index}")?;
            write_state(out, value)?;
            writeln!(out)?;
        }
    }
    for words in progress.memory.chunks(8) {
        out.write_str("memory")?;
        words.iter().try_for_each(|word| write!(out, " {word:x}"))?;
        writeln!(out)?;
    }
    Ok(())
}

/// Takes in a line about the solver. Returns `None` if it is no such line.
fn read_progress(line: &str, progress: &mut Option<Progress>, clock: &Clock) -> Option<()> {
    let (keyword, rest) = line.split_once(' ').unwrap_or((line, ""));
    let mut words = rest.split_whitespace();
    match (keyword, &mut *progress) {
        ("solver", None) => {
            let numbers: Vec<f64> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
            let [now, relative, absolute, longest_step] = numbers[..].try_into().ok()?;
            let tolerances = Tolerances {
                relative,
                absolute,
                longest_step,
            }
            .check()
            .ok()?;
            (now >= clock.time() && now.is_finite()).then_some(())?;
            *progress = Some(Progress::at(now, tolerances));
        }
        ("stopped", Some(progress)) if rest.is_empty() => progress.has_stopped = true,
        ("sampled", Some(progress)) if rest.is_empty() => progress.samples = Some(Vec::new()),
        ("condition", Some(progress)) if rest == "unknown" => progress.conditions.push(None),
        ("condition", Some(progress)) => progress.conditions.push(Some(rest.parse().ok()?)),
        ("sample", Some(progress)) => {
            let (index, mut text) = rest.split_once(' ')?;
            let value = read_state(&mut text, 0).filter(|_| text.trim().is_empty())?;
            progress
                .samples
                .as_mut()?
                .push((index.parse().ok()?, value));
        }
        ("memory", Some(progress)) => words.try_for_each(|word| {
            progress.memory.push(u64::from_str_radix(word, 16).ok()?);
            Some(())
        })?,
        _ => return None,
    }
    Some(())
}
