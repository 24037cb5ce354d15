//! The command line. It is public only for the binary, and is no part of the library's interface.
//!
//! `command` parses the arguments and calls the module that is named after the command. The
//! commands load their input through `open`, and write results and diagnostics through `output`.

mod arguments;
mod bench;
mod check;
mod command;
mod describe;
mod explain;
mod functions;
mod open;
mod output;
mod repl;
mod run;
mod script;
mod set;
mod sim;
mod table;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use command::{Arguments, dispatch};
use output::report;

use crate::error::Error;

/// The reason that a command ended early.
enum Failure {
    /// The input has errors, or a file cannot be read or written.
    Input(Vec<Error>),
    /// The arguments are wrong. The message is shown with the command's usage.
    Usage(String),
    /// The reader of the output has closed the pipe, as `head` does. This counts as success.
    ClosedPipe,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Input(vec![error])
    }
}

/// The result of a command, or of a part of one.
type Outcome<T = ()> = Result<T, Failure>;

/// Runs a command in this process, for tests and fuzz targets. `arguments` leaves out the name of
/// the program.
///
/// # Errors
///
/// Returns the text of the errors if the arguments are wrong or the command fails.
pub fn call(arguments: &[&str]) -> Result<(), String> {
    let arguments = Arguments::try_parse_from(["impel"].iter().chain(arguments))
        .map_err(|error| error.to_string())?;
    match dispatch(arguments) {
        Ok(()) | Err(Failure::ClosedPipe) => Ok(()),
        Err(Failure::Input(errors)) => {
            Err(errors.iter().map(|error| format!("{error}\n")).collect())
        }
        Err(Failure::Usage(message)) => Err(message),
    }
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let outcome = match Arguments::try_parse() {
        Ok(arguments) => dispatch(arguments),
        Err(wrong) if wrong.use_stderr() => wrong.exit(),
        // `clap` returns the text of `--help` and `--version` as an error.
        Err(help) => help
            .print()
            .map_err(|error| output::failure("the output", &error)),
    };
    match outcome {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(Failure::Input(errors)) => {
            for error in &errors {
                report(error);
            }
            ExitCode::FAILURE
        }
        Err(Failure::Usage(message)) => exit_with_usage(message),
    }
}

/// Reports a wrong use of the flags, with the usage of the subcommand that was given.
fn exit_with_usage(message: String) -> ! {
    let mut command = Arguments::command();
    let matches = command.get_matches_mut();
    let subcommand = matches
        .subcommand_name()
        .and_then(|name| command.find_subcommand(name));
    let mut used = subcommand.unwrap_or(&command).clone();
    used.error(clap::error::ErrorKind::InvalidValue, message)
        .exit()
}
