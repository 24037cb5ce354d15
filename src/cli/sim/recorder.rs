//! Reads the rows of a simulation, and sends them to the CSV output and the plot.

use std::fmt::Write;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::cli::output::{Output, defused, report};
use crate::cli::{Failure, Outcome};
use crate::error::Error;
use crate::run::{Figure, Observer, Printed};
use crate::sim::{Firing, Simulation};
use crate::value::{Ty, Value, write_number};

/// The length of the progress bar, which shows the share of the time that has passed.
const BAR_LENGTH: u64 = 1000;

/// The destinations of the rows.
pub(super) struct Recorder {
    /// The time at which the run ends.
    until: f64,
    printed: Vec<Printed>,
    /// The CSV output. It becomes `None` if its pipe is closed while the plot still needs rows.
    out: Option<Output>,
    pub plot: Option<Figure>,
    pub progress: ProgressBar,
    /// The current row.
    time: f64,
    values: Vec<Value>,
    /// Room for that row as CSV, and for the plot.
    line: String,
    numbers: Vec<f64>,
}

impl Recorder {
    pub fn new(
        until: f64,
        printed: Vec<Printed>,
        out: Option<Output>,
        plot: Option<Figure>,
    ) -> Self {
        Self {
            until,
            printed,
            progress: progress_bar(out.as_ref()),
            out,
            plot,
            time: 0.0,
            values: Vec::new(),
            line: String::new(),
            numbers: Vec::new(),
        }
    }

    pub fn write_header(&mut self, header: &[String]) -> Outcome {
        let mut line = String::new();
        header.iter().for_each(|name| push_text(&mut line, name));
        line.pop();
        self.with_output(|out| out.line(&line))
    }

    /// Makes the time and the printed variables the current row.
    fn read(&mut self, simulation: &mut Simulation) -> Result<(), Error> {
        // The last step may pass the end by a rounding error.
        self.time = simulation.time().min(self.until);
        self.values.clear();
        for value in Printed::read(&self.printed, simulation) {
            self.values.push(value?);
        }
        Ok(())
    }

    /// Adds the current row to the plot. A boolean is drawn as 0 or 1, and text as a gap.
    fn draw(&mut self) {
        let Some(plot) = &mut self.plot else { return };
        self.numbers.clear();
        self.numbers.push(self.time);
        for (variable, value) in self.printed.iter().zip(&self.values) {
            match variable.shown.cell_type(value).is_numeric() {
                true => self.numbers.extend_from_slice(value.numbers()),
                false => self.numbers.push(f64::NAN),
            }
        }
        plot.add(&self.numbers);
    }

    /// Writes the current row as CSV.
    fn write(&mut self) -> Outcome {
        let mut line = std::mem::take(&mut self.line);
        line.clear();
        push_number(&mut line, self.time);
        // A list that is kept here could not be reused by the next step.
        for (variable, value) in self.printed.iter().zip(self.values.drain(..)) {
            let numbers = value.numbers().iter();
            match variable.shown.cell_type(&value) {
                Ty::Boolean => {
                    line.extend(numbers.map(|&own| if own == 0.0 { "false," } else { "true," }))
                }
                ty if ty.is_numeric() => numbers.for_each(|&own| push_number(&mut line, own)),
                _ => push_text(&mut line, &value.to_string()),
            }
        }
        line.pop();
        let outcome = self.with_output(|out| out.line(&line));
        self.line = line;
        outcome
    }

    /// Finishes the CSV output, if it is still open.
    pub fn finish(self) -> Outcome {
        match self.out {
            Some(out) => out.finish(),
            None => Ok(()),
        }
    }

    /// Calls `write` on the CSV output. A closed pipe ends the run only if there is no plot to
    /// finish.
    fn with_output(&mut self, write: impl FnOnce(&mut Output) -> Outcome) -> Outcome {
        let Some(out) = &mut self.out else {
            return Ok(());
        };
        match write(out) {
            Err(Failure::ClosedPipe) if self.plot.is_some() => self.out = None,
            other => other?,
        }
        Ok(())
    }
}

impl Observer for Recorder {
    type Failure = Failure;

    fn draws(&self) -> bool {
        self.plot.is_some()
    }

    fn record(&mut self, simulation: &mut Simulation, is_row: bool, is_point: bool) -> Outcome {
        self.read(simulation)?;
        if is_point {
            self.draw();
        }
        if is_row && self.out.is_some() {
            self.write()
        } else {
            Ok(())
        }
    }

    fn mark(&mut self, firings: &[Firing]) {
        if let (Some(plot), [first, ..]) = (&mut self.plot, firings) {
            plot.mark_event(first.time());
        }
    }

    fn update(&mut self, share: f64) -> Outcome {
        self.progress
            .set_position((share * BAR_LENGTH as f64) as u64);
        self.with_output(Output::flush)
    }

    fn warn(&mut self, warning: String) {
        self.progress.suspend(|| report(&warning));
    }
}

/// Returns a bar for the progress of a run. It is hidden if the rows go to the terminal, where
/// they would tear it up.
fn progress_bar(out: Option<&Output>) -> ProgressBar {
    let bar = if out.is_some_and(Output::is_interactive) {
        ProgressBar::hidden()
    } else {
        ProgressBar::new(BAR_LENGTH)
    };
    let style = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Adds a number and a comma to a line of CSV.
fn push_number(line: &mut String, number: f64) {
    _ = write_number(line, number);
    line.push(',');
}

/// Adds a cell of text and a comma to a line of CSV, in quotes if it needs them.
fn push_text(line: &mut String, text: &str) {
    let text = defused(text);
    if text.contains([',', '"', '\n', '\r']) {
        _ = write!(line, "\"{}\",", text.replace('"', "\"\""));
    } else {
        _ = write!(line, "{text},");
    }
}
