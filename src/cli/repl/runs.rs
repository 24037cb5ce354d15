//! The commands `:sim` and `:plot`, which run a copy of the prompt's model.

use std::path::PathBuf;

use clap::{Args, Command, FromArgMatches};

use crate::cli::output::{Output, failure};
use crate::cli::sim::{self, Flags};
use crate::cli::{Failure, Outcome};
use crate::model::Model;

/// Without `--at` and `--dt`, `:sim` prints this many rows after the first.
const ROWS: usize = 10;

#[derive(Default)]
pub(super) struct Runs {
    /// The words of the last run, which a command without any repeats.
    last: Vec<String>,
    /// The file for the plots that have none of their own.
    file: Option<PathBuf>,
}

impl Runs {
    /// Runs `:sim`.
    pub fn print(&mut self, model: &Model, operand: &str) -> Outcome {
        let words = self.words(operand)?;
        let Some(mut flags) = parse(":sim", words)? else {
            return Ok(());
        };
        let mut model = model.clone();
        let [_, dt] = model.clock()?;
        let has_step = flags.dt.is_some() || !model.input_scalars(dt)[0].is_nan();
        if !has_step && flags.at.is_none() && flags.output.is_none() {
            // Dividing last gives 0.3, where `linspace` gives 0.30000000000000004.
            let evenly = |until| {
                let earlier = format!("time + (({until}) - time) * (0..{ROWS} - 1) / {ROWS}");
                format!("append({earlier}, {until})")
            };
            flags.at = flags.until.as_ref().map(evenly);
        }
        sim::check_paths(None, &flags)?;
        sim::simulate(model, &flags, "", true)
    }

    /// Runs `:plot`, and returns the file that it has drawn to.
    pub fn draw(&mut self, model: &Model, operand: &str) -> Outcome<Option<PathBuf>> {
        let mut words = self.words(operand)?;
        if !words.iter().any(|word| word.starts_with("--plot")) {
            words.extend(["--plot".into(), self.own_file()?.to_string_lossy().into()]);
        }
        let Some(flags) = parse(":plot", words)? else {
            return Ok(None);
        };
        sim::check_paths(None, &flags)?;
        sim::simulate(model.clone(), &flags, "", flags.output.is_some())?;
        Ok(flags.plot)
    }

    /// Turns the operand of a command into flags. Of its first words, one that ends as a picture's file
    /// does names the plot, and any other is the end of the run. Without an end, the flags of the last run
    /// come first.
    fn words(&mut self, operand: &str) -> Outcome<Vec<String>> {
        let given =
            shlex::split(operand).ok_or_else(|| Failure::Usage("a quote is not closed".into()))?;
        let bare = given
            .iter()
            .take_while(|word| !word.starts_with("--") && *word != "-h")
            .count();
        let (files, end): (Vec<_>, Vec<_>) =
            (given[..bare].iter().cloned()).partition(|word| is_picture(word));
        let mut words = given[bare..].to_vec();
        if !end.is_empty() {
            words.push(format!("--until={}", end.join(" ")));
        }
        if words
            .iter()
            .any(|word| word.starts_with("--until") || word.split('=').next() == Some("--at"))
        {
            self.last.clone_from(&words);
        } else if self.last.is_empty() && !words.iter().any(|word| word == "--help" || word == "-h")
        {
            return Err(Failure::Usage(
                "give the time at which the run ends, as in `:sim 10`".into(),
            ));
        } else {
            words.splice(..0, self.last.iter().cloned());
        }
        words.extend(files.into_iter().map(|file| format!("--plot={file}")));
        Ok(words)
    }

    /// Returns a new file in the folder for temporary files, and the same one after that.
    fn own_file(&mut self) -> Outcome<&PathBuf> {
        let file = match self.file.take() {
            Some(file) => file,
            None => {
                let made = tempfile::Builder::new()
                    .prefix("impel-")
                    .suffix(".svg")
                    .tempfile();
                let kept = made.and_then(|file| Ok(file.keep()?.1));
                kept.map_err(|error| failure("a temporary file", &error))?
            }
        };
        Ok(self.file.insert(file))
    }
}

/// Says whether a word names the file of a picture, also of a kind that a plot cannot be.
fn is_picture(word: &str) -> bool {
    let word = word.to_lowercase();
    [".svg", ".png", ".pdf", ".jpg"]
        .iter()
        .any(|ending| word.ends_with(ending))
}

/// Returns the flags of a command, or `None` after it has printed its help.
fn parse(name: &'static str, words: Vec<String>) -> Outcome<Option<Flags>> {
    let command = Flags::augment_args(Command::new(name))
        .no_binary_name(true)
        .args_override_self(true);
    let matches = command.about(None).try_get_matches_from(words);
    match matches.and_then(|matches| Flags::from_arg_matches(&matches)) {
        Ok(flags) => Ok(Some(flags)),
        Err(wrong) if wrong.use_stderr() => {
            let text = wrong.to_string();
            let cause = text.split("\n\n").next().unwrap_or_default();
            Err(Failure::Usage(cause.trim_start_matches("error: ").into()))
        }
        Err(help) => {
            let mut out = Output::open(None)?;
            out.line(help.to_string().trim_end())?;
            out.finish().map(|()| None)
        }
    }
}
