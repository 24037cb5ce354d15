//! The list of commands, and the function that runs each.
//!
//! The doc comments on the `clap` items here and in the modules of the commands are the text of
//! `--help`. Notes for programmers on those items are therefore plain comments.

use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand};

use super::arguments::{Common, Show};
use super::bench::{self, Bench};
use super::explain::{self, Explain};
use super::sim::{self, Sim};
use super::table::{self, Table};
use super::{Outcome, check, describe, functions, open, repl, run, script};
use crate::notation::files::Language;
use crate::source::Source;

/// Live formulas, compiled to native code
#[derive(Parser)]
#[command(name = "impel", version)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    common: Common,
}

#[derive(Subcommand)]
enum Command {
    /// Run text, as `run` runs a file
    Eval {
        /// The statements; they may begin with `-`
        #[arg(allow_hyphen_values = true)]
        source: String,
        #[command(flatten)]
        show: Show,
    },
    /// Run a file, and print its bare expressions, or if it has none, its variables; of a script,
    /// call main()
    Run {
        /// `-` is standard input
        file: PathBuf,
        #[command(flatten)]
        show: Show,
    },
    /// Report every error and warning, and run nothing
    Check {
        #[arg(required = true)]
        files: Vec<PathBuf>,
    },
    /// Show each variable's type, what it reads, and whether it is native
    Explain(Explain),
    /// Time how fast a model's formulas are updated when all its inputs change
    Bench(Bench),
    /// Compute formulas for each row of a CSV file, and write it with their columns added
    Table(Table),
    /// Move a model through time, and write its states as CSV or draw them
    Sim(Sim),
    /// Try formulas at a prompt; this is also what `impel` alone does
    Repl {
        /// Start with the definitions of this file
        file: Option<PathBuf>,
    },
    /// Describe the built-in operators, functions and members
    Functions {
        /// Only this one
        name: Option<String>,
    },
    /// Print the script with which a shell completes these commands and their flags
    Completions { shell: clap_complete::Shell },
    /// Print the manual page of this command, or write those of all its commands
    Manual {
        /// Write impel.1, impel-sim.1 and so on into this folder
        folder: Option<PathBuf>,
    },
}

/// Runs the command that the arguments name, or the prompt if they name none.
pub(super) fn dispatch(Arguments { command, common }: Arguments) -> Outcome {
    match command.unwrap_or(Command::Repl { file: None }) {
        Command::Eval { source, show } if common.lang == Some(Language::Script) => {
            script::run(&Source::new("<eval>", source), &show, &common)
        }
        Command::Eval { source, show } => run::run(open::text(&source, &common)?, &show),
        Command::Run { file, show } if common.language(&file) == Language::Script => {
            script::run(&open::source(&file, &common.options())?, &show, &common)
        }
        Command::Run { file, show } => run::run(open::file(&file, &common)?, &show),
        Command::Check { files } => check::check(&files, &common),
        Command::Explain(arguments) => explain::explain(&arguments, &common),
        Command::Bench(arguments) => bench::bench(&arguments, &common),
        Command::Table(arguments) => table::table(&arguments, &common),
        Command::Sim(arguments) => sim::sim(&arguments, &common),
        Command::Repl { file } => repl::repl(file.as_deref(), &common),
        Command::Functions { name } => functions::functions(name.as_deref()),
        Command::Completions { shell } => describe::completions(Arguments::command(), shell),
        Command::Manual { folder } => describe::manual(Arguments::command(), folder.as_deref()),
    }
}
