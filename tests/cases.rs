//! Runs the cases in `tests/cases/` through the command, on every engine.
//!
//! `=== title` opens a case. Its first line may be `$ arguments`, in place of the file's `default:`
//! line. Then come the text of the main file, and these sections:
//! - `--- out`: standard output. A number with a fraction that takes more than 15 characters may
//!   differ in its last digits, because C libraries do.
//! - `--- error`, `--- warning`, `--- usage`: exit status 1, 0 or 2, with each line somewhere on
//!   standard error. A case has at most one of these, and with none, standard error must be empty.
//! - `--- file NAME`: another file.
#![cfg(feature = "cli")]

use std::path::Path;
use std::process::{Command, Output};
use std::sync::Mutex;

/// Splits a command line at white space, except between single quotes.
fn words(line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for (index, part) in line.split('\'').enumerate() {
        let is_quoted = index % 2 == 1;
        if is_quoted {
            words.push(part);
        } else {
            words.extend(part.split_whitespace());
        }
    }
    words
}

const SEPARATORS: [char; 7] = [' ', ',', '\n', '(', ')', '[', ']'];

/// Tells whether two words are long numbers with fractions that differ only in their last digits.
///
/// Both must be long, or `0.30000000000000004` would pass for `0.3`.
fn are_near(found: &str, wanted: &str) -> bool {
    let long_number = |word: &str| {
        let is_long = word.len() > 15 && word.contains('.');
        word.parse::<f64>().ok().filter(|_| is_long)
    };
    match (long_number(found), long_number(wanted)) {
        // Two spellings of the same number are a difference in printing, which is not allowed.
        (Some(found), Some(wanted)) => {
            found != wanted && (found - wanted).abs() <= 1e-12 * wanted.abs()
        }
        _ => false,
    }
}

fn is_same_output(found: &str, wanted: &str) -> bool {
    let [found, wanted] = [found, wanted].map(str::trim);
    let mut words = found.split(SEPARATORS).zip(wanted.split(SEPARATORS));
    found.matches(SEPARATORS).eq(wanted.matches(SEPARATORS))
        && words.all(|(found, wanted)| found == wanted || are_near(found, wanted))
}

#[derive(Default)]
struct Case<'a> {
    arguments: Vec<&'a str>,
    /// The name and the text of each file.
    files: Vec<(&'a str, &'a str)>,
    status: i32,
    /// The text that standard output must have, if the case says.
    out: Option<&'a str>,
    /// The lines that standard error must contain. With `None`, it must be empty.
    messages: Option<&'a str>,
}

impl<'a> Case<'a> {
    /// Reads a case from the line break after its title on. It refuses a section that would
    /// otherwise go unchecked.
    fn parse(mut body: &'a str, mut command: &'a str) -> Result<Self, String> {
        if let Some(rest) = body.strip_prefix("\n$ ") {
            (command, body) = rest.split_at(rest.find('\n').unwrap_or(rest.len()));
        }
        let mut case = Self {
            arguments: words(command),
            ..Self::default()
        };
        let mut sections = body.split("\n--- ");
        let main = sections.next().unwrap().strip_prefix('\n').unwrap_or("");
        for section in sections {
            let (heading, text) = section.split_once('\n').unwrap_or((section, ""));
            let status = ["warning", "error", "usage"]
                .iter()
                .position(|name| *name == heading);
            if let Some(name) = heading.strip_prefix("file ") {
                case.files.push((name, text));
            } else if heading == "out" && case.out.is_none() {
                case.out = Some(text);
            } else if let (Some(status), None) = (status, case.messages) {
                case.status = status as i32;
                case.messages = Some(text);
            } else {
                return Err(format!(
                    "the section `{heading}` is unknown or one too many"
                ));
            }
        }
        if case.out.is_none() && case.messages.is_none() {
            return Err("the case expects nothing".into());
        }
        for &name in &case.arguments {
            if name.starts_with("main.") {
                case.files.push((name, main));
            }
        }
        Ok(case)
    }

    /// Runs the command in a new folder that holds the files of the case.
    fn run(&self, engine: Option<&str>) -> Output {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in &self.files {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{}\n", text.trim_end_matches('\n'))).unwrap();
        }
        let mut command = Command::new(env!("CARGO_BIN_EXE_impel"));
        command.current_dir(&folder).arg(self.arguments[0]);
        if let Some(engine) = engine {
            command.args(["--engine", engine]);
        }
        command.args(&self.arguments[1..]).output().unwrap()
    }

    /// Compares what the command did with what the case expects.
    fn judge(&self, output: &Output) -> Result<(), String> {
        let out = String::from_utf8_lossy(&output.stdout);
        let messages = String::from_utf8_lossy(&output.stderr);
        let lowercase = messages.to_lowercase();
        let mut wanted_lines = self.messages.unwrap_or("").lines();
        let lacking = wanted_lines.find(|line| !lowercase.contains(&line.to_lowercase()));
        if output.status.code() != Some(self.status)
            || lacking.is_some()
            || messages.contains("panicked at")
            || messages.is_empty() != self.messages.is_none()
        {
            return Err(format!(
                "{}, lacking {lacking:?}:\n{messages}",
                output.status
            ));
        }
        match self.out {
            Some(wanted) if !is_same_output(&out, wanted) => {
                Err(format!("printed:\n{out}\nnot:\n{wanted}"))
            }
            _ => Ok(()),
        }
    }

    /// Runs the case on every engine, or on the one that it names, up to the first failure.
    fn check(&self) -> Result<(), String> {
        if self.arguments.contains(&"--engine") {
            return self.judge(&self.run(None));
        }
        for engine in ["interp", "jit", "auto", "background"] {
            let output = self.run(Some(engine));
            self.judge(&output)
                .map_err(|why| format!("on {engine}: {why}"))?;
        }
        Ok(())
    }
}

#[test]
fn every_case_passes_on_every_engine() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        files.push((path, text));
    }

    let mut cases = Vec::new();
    for (path, text) in &files {
        let mut blocks = text.split("\n=== ");
        let mut header = blocks.next().unwrap().lines();
        let default = header
            .find_map(|line| line.strip_prefix("default: "))
            .unwrap();
        for block in blocks {
            let (title, body) = block.split_at(block.find('\n').unwrap());
            let title = format!("{}: {title}", path.display());
            cases.push((title, Case::parse(body, default)));
        }
    }
    assert!(!cases.is_empty());

    // Each run is a process of its own, so every core can take cases from one queue.
    let queue = Mutex::new(cases.into_iter());
    let next_case = || queue.lock().unwrap().next();
    let failures = Mutex::new(Vec::new());
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((title, case)) = next_case() {
                    if let Err(why) = case.and_then(|case| case.check()) {
                        failures.lock().unwrap().push(format!("{title}: {why}"));
                    }
                }
            });
        }
    });
    let mut failures = failures.into_inner().unwrap();
    failures.sort();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn only_the_last_digits_of_a_long_fraction_may_differ() {
    assert!(is_same_output(
        "[1, 0.8414709848078965]",
        "[1, 0.8414709848078966]\n"
    ));
    for (found, wanted) in [
        ("0.30000000000000004", "0.3"),
        ("0.3", "0.30000000000000004"),
        ("0.8414709848078965", "inf"),
        ("9007199254740992", "9007199254740994"),
        ("0.8414709848078965,1", "0.8414709848078966\n1"),
        ("1", "1 2"),
    ] {
        assert!(
            !is_same_output(found, wanted),
            "{found} passes for {wanted}"
        );
    }
}
