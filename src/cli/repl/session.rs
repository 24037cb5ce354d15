//! Runs the entries that are typed at the prompt: statements, and commands such as `:load`.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use unicode_width::UnicodeWidthStr;

use super::answer::Answer;
use super::runs::Runs;
use crate::cli::output::{Output, report, report_warnings};
use crate::cli::{Failure, Outcome, functions, open};
use crate::error::{Error, ErrorKind, excerpt};
use crate::model::{Mode, Model};
use crate::notation::files::Language;
use crate::source::Source;
use crate::value::Value;

/// `:vars` aligns the values of the definitions that are at most this wide.
const MAX_ALIGNED_WIDTH: usize = 50;

/// The entry of one command in `:help`.
pub(super) struct CommandHelp {
    pub name: &'static str,
    /// The placeholder for the text that follows the name, if the command takes any.
    operand: &'static str,
    summary: &'static str,
}

pub(super) const COMMANDS: [CommandHelp; 9] = [
    CommandHelp {
        name: ":help",
        operand: "[NAME]",
        summary: "Show this, or describe a function or a variable",
    },
    CommandHelp {
        name: ":functions",
        operand: "",
        summary: "List the built-in functions",
    },
    CommandHelp {
        name: ":vars",
        operand: "",
        summary: "List the variables with their formulas and values, and your functions",
    },
    CommandHelp {
        name: ":sim",
        operand: "T",
        summary: "Simulate up to the time T, and print some rows; the flags of `impel sim` may follow",
    },
    CommandHelp {
        name: ":plot",
        operand: "[T]",
        summary: "Draw such a run, or the last one, to an SVG file",
    },
    CommandHelp {
        name: ":load",
        operand: "FILE",
        summary: "Run a file; if it has an error, nothing changes",
    },
    CommandHelp {
        name: ":save",
        operand: "FILE",
        summary: "Write all definitions to a file",
    },
    CommandHelp {
        name: ":clear",
        operand: "",
        summary: "Forget all definitions",
    },
    CommandHelp {
        name: ":quit",
        operand: "",
        summary: "Leave",
    },
];

/// The text that `:help` shows above the commands.
const INTRODUCTION: &str = "\
x = y + 3     stores a formula: x follows y
x := y + 3    stores the value that it has now
f(a) = a^2    defines a function
x * 2         prints a value, which is then called ans

An entry goes on inside brackets and after an operator. Tab completes a name, Up and Ctrl-R
search the history, and Ctrl-C drops the entry or stops its work.
";

/// Tells the caller whether to read another entry.
#[derive(PartialEq, Eq)]
pub(super) enum Next {
    Prompt,
    Quit,
}

/// The model that the entries build up, and the output for their results.
pub(super) struct Session {
    pub model: Model,
    out: Output,
    answer: Answer,
    runs: Runs,
}

impl Session {
    pub fn new(model: Model, out: Output) -> Self {
        Self {
            model,
            out,
            answer: Answer::default(),
            runs: Runs::default(),
        }
    }

    /// Prints a line, and flushes it at once.
    pub fn say(&mut self, text: impl Display) -> Outcome {
        self.out.line(text)?;
        self.out.flush()
    }

    pub fn finish(self) -> Outcome {
        self.out.finish()
    }

    /// Runs one entry, and reports its errors. Fails only if the session cannot go on, as when the
    /// output has been closed.
    pub fn enter(&mut self, entry: &str) -> Outcome<Next> {
        self.model.options().interrupt.reset();
        let entry = entry.trim_end();
        let outcome = match self.split_command(entry) {
            Some(("quit" | "q" | "exit", _)) => return Ok(Next::Quit),
            Some((command, operand)) => self.run_command(command, operand),
            None => self.run_statements(entry),
        };
        self.out.flush()?;
        match outcome {
            Err(Failure::Input(errors)) => {
                for error in &errors {
                    report(error);
                }
            }
            Err(Failure::Usage(message)) => report(&Error::new(ErrorKind::Usage, message)),
            other => other?,
        }
        Ok(Next::Prompt)
    }

    /// If `entry` is a command, returns its name without the colon, and its operand.
    fn split_command<'a>(&self, entry: &'a str) -> Option<(&'a str, &'a str)> {
        let entry = entry.trim_start();
        let (word, rest) = entry.split_once(char::is_whitespace).unwrap_or((entry, ""));
        if let Some(command) = word.strip_prefix(':') {
            return Some((command, rest.trim()));
        }
        // Newcomers try these words without a colon. They work unless they are used as names.
        let is_command = (word == "help" || (matches!(word, "quit" | "exit") && rest.is_empty()))
            && !entry.contains(['=', '('])
            && !matches!(self.model.lookup(word), Ok(Some(_)));
        is_command.then_some((word, rest.trim()))
    }

    fn run_statements(&mut self, entry: &str) -> Outcome {
        let source = self.model.admit("<prompt>", entry)?;
        let source = self.answer.put_into(source, &mut self.model)?;
        run(&mut self.model, &source, &mut self.out, &mut self.answer)
    }

    fn run_command(&mut self, command: &str, operand: &str) -> Outcome {
        match (command, operand) {
            ("help" | "h" | "?", "") => self.say(general_help()),
            ("help" | "h" | "?", topic) => {
                // A function or a member may be written as it is used: `sin(x)` or `.Length`.
                let name = topic.split('(').next().unwrap_or(topic);
                self.describe(name.trim_start_matches('.'))
            }
            ("functions", _) => self.say(functions::overview()),
            ("vars" | "variables" | "list", _) => self.list_definitions(),
            ("sim", flags) => self.runs.print(&self.model, flags),
            ("plot", flags) => match self.runs.draw(&self.model, flags)? {
                Some(file) => self.say(format_args!("The plot is in {}", file.display())),
                None => Ok(()),
            },
            ("load" | "save", "") => {
                let message = format!("`:{command}` needs the name of a file");
                Err(Error::new(ErrorKind::File, message).into())
            }
            ("load", name) => self.load(&path_of(name)),
            ("save", name) => {
                let mut file = Output::open(Some(&path_of(name)))?;
                file.bytes(self.model.to_source().as_bytes())?;
                file.finish()
            }
            ("clear", _) => {
                self.model = Model::with_options(self.model.options().clone());
                Ok(())
            }
            _ => {
                let message = format!("there is no command `:{}`", excerpt(command));
                let error = Error::new(ErrorKind::Name, message)
                    .suggesting(&format!(":{command}"), COMMANDS.map(|known| known.name))
                    .with_hint("`:help` lists them");
                Err(error.into())
            }
        }
    }

    /// Runs a file. It runs in a copy of the model, so that nothing changes if it has an error.
    fn load(&mut self, path: &Path) -> Outcome {
        let source = if Language::of(path) == Language::Formula {
            open::source(path, self.model.options())?
        } else {
            // Only a `use` statement can bring in a script, or a tree as an object.
            let path = Value::from(&*path.to_string_lossy());
            Source::new("<prompt>", format!("use {path:?}"))
        };
        let mut model = self.model.clone();
        run(&mut model, &source, &mut self.out, &mut self.answer)?;
        self.model = model;
        Ok(())
    }

    /// Prints the user's definitions of `name`, or else the description of the built-in.
    fn describe(&mut self, name: &str) -> Outcome {
        let defines_name = |definition: &String| {
            definition
                .split_once('(')
                .is_some_and(|(defined, _)| defined.eq_ignore_ascii_case(name))
        };
        let mut definitions: Vec<String> = self
            .model
            .function_definitions()
            .filter(defines_name)
            .collect();
        if let Ok(variable) = self.model.variable(name) {
            let formula = variable.formula().unwrap_or_else(|| "an input".into());
            let kind = match variable.kind() {
                Some(kind) => kind.to_string(),
                None => "waiting for a name".into(),
            };
            definitions.push(format!("{} = {formula}\n  {kind}", variable.name()));
        }
        let text = if definitions.is_empty() {
            functions::help(name)?
        } else {
            definitions.join("\n")
        };
        self.say(text.trim_end())
    }

    /// Prints each variable and each of the user's functions. A formula is followed by its value,
    /// as a comment.
    fn list_definitions(&mut self) -> Outcome {
        let mut variables = Vec::new();
        for variable in self.model.variables() {
            let name = variable.name();
            let definition = variable
                .formula()
                .map(|formula| format!("{name} = {formula}"));
            variables.push((variable.id, name, definition));
        }
        let aligned_width = variables
            .iter()
            .filter_map(|(_, _, definition)| definition.as_deref().map(str::width))
            .filter(|&width| width <= MAX_ALIGNED_WIDTH)
            .max()
            .unwrap_or(0);
        self.model.begin_request();
        for (id, name, definition) in variables {
            let value = match self.model.read(id) {
                Ok(value) => format!("{value:?}"),
                Err(error) => format!("error: {}", error.message()),
            };
            if let Some(definition) = definition {
                let padding = " ".repeat(aligned_width.saturating_sub(definition.width()));
                self.out
                    .line(format_args!("{definition}{padding}  # {value}"))?;
            } else {
                self.out.line(format_args!("{name} = {value}"))?;
            }
        }
        for definition in self.model.function_definitions() {
            self.out.line(definition)?;
        }
        Ok(())
    }
}

/// Returns the text of a plain `:help`.
fn general_help() -> String {
    let commands = COMMANDS.map(|command| {
        let usage = format!("{} {}", command.name, command.operand);
        format!("{usage:14}{}", command.summary)
    });
    format!("{INTRODUCTION}\n{}", commands.join("\n"))
}

/// Returns the path that the operand of `:load` or `:save` names. The operand may be in quotes or
/// have escaped spaces, as completion writes it, and may start with `~/` for the home folder.
fn path_of(operand: &str) -> PathBuf {
    let name = operand.trim_matches(['"', '\'']).replace("\\ ", " ");
    if let Some(rest) = name.strip_prefix("~/")
        && let Some(home) = std::env::home_dir()
    {
        return home.join(rest);
    }
    // The prompt itself uses the standard streams, so `-` is an ordinary file here.
    if name == "-" {
        "./-".into()
    } else {
        name.into()
    }
}

/// Runs the statements of `source` in `model`, and prints the values of its bare expressions.
fn run(model: &mut Model, source: &Arc<Source>, out: &mut Output, answer: &mut Answer) -> Outcome {
    let statements = model.load(source).map_err(Failure::Input)?;
    report_warnings(model);
    out.print_values(|print| {
        let mut keep = |value: Value| print(answer.0.insert(value).clone());
        open::execute(model, &statements, &mut Mode::Run(&mut keep))
    })
}
