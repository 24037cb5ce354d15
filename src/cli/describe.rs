//! `impel completions` and `impel manual`: describe the command to a shell and to `man`.

use std::path::Path;

use clap::Command;
use clap_complete::Shell;

use super::Outcome;
use super::output::{Output, failure};

/// Prints the script that lets `shell` complete the commands and their flags.
pub(super) fn completions(mut command: Command, shell: Shell) -> Outcome {
    let mut script = Vec::new();
    let name = command.get_name().to_owned();
    clap_complete::generate(shell, &mut command, name, &mut script);
    print(&script)
}

/// Writes a manual page for each command into `folder`, or else prints the main one.
pub(super) fn manual(command: Command, folder: Option<&Path>) -> Outcome {
    let Some(folder) = folder else {
        let mut page = Vec::new();
        let rendered = clap_mangen::Man::new(command).render(&mut page);
        rendered.map_err(|error| failure("the manual page", &error))?;
        return print(&page);
    };
    std::fs::create_dir_all(folder)
        .and_then(|()| clap_mangen::generate_to(command, folder))
        .map_err(|error| failure(&folder.display().to_string(), &error))
}

fn print(text: &[u8]) -> Outcome {
    let mut out = Output::open(None)?;
    out.line(String::from_utf8_lossy(text).trim_end())?;
    out.finish()
}
