//! Checks that the examples in the manual run, and that its function reference is current.
//!
//! In a block marked `impel`, a comment `# => text` after a bare expression says what it prints. In
//! a block marked `tree`, that comment is `// => text`. The blocks marked `rust` run as
//! documentation tests. A block marked `console` has a command and what it prints. The command can
//! use each earlier block of its page that starts with a comment such as `# ball.impel`.

use std::path::{Path, PathBuf};

use impel::{Model, Script, Value};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// Returns the files in `folder` that have the given extension. There must be at least one.
fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths: Vec<PathBuf> = std::fs::read_dir(root().join(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect();
    assert!(!paths.is_empty(), "no .{extension} file in `{folder}`");
    paths
}

/// Returns the code blocks of a page that are marked as `language`.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap())
        .collect()
}

/// Runs every block of one language in the manual, and compares what `run` prints with the text
/// after each `marker`. Returns the number of blocks.
fn check_blocks(
    language: &str,
    marker: &str,
    run: impl Fn(&str) -> impel::Result<Vec<String>>,
) -> usize {
    let mut count = 0;
    for page in [files("docs", "md"), files("", "md")].concat() {
        let text = std::fs::read_to_string(&page).unwrap();
        for block in blocks(&text, language) {
            let wanted: Vec<&str> = block
                .lines()
                .filter_map(|line| Some(line.split_once(marker)?.1))
                .collect();
            let printed = run(block).unwrap_or_else(|error| panic!("{}: {error}", page.display()));
            assert_eq!(printed, wanted, "{}", page.display());
            count += 1;
        }
    }
    count
}

#[test]
fn the_examples_in_the_manual_print_what_they_say() {
    let formulas = check_blocks("impel", "# => ", |block| {
        let values = Model::new().run(block)?;
        Ok(values.iter().map(Value::to_string).collect())
    });
    let trees = check_blocks("tree", "// => ", |block| {
        let values = Model::new().run_tree(block)?;
        Ok(values.iter().map(Value::to_tree_text).collect())
    });
    assert!(formulas > 5);
    assert!(trees > 0);
}

#[test]
#[cfg(feature = "cli")]
fn the_commands_in_the_manual_print_what_they_say() {
    let mut count = 0;
    for page in [files("docs", "md"), files("", "md")].concat() {
        let folder = tempfile::tempdir().unwrap();
        let text = std::fs::read_to_string(&page).unwrap();
        for block in text.split("```").skip(1).step_by(2) {
            let Some((first_line, rest)) = block.split_once('\n').unwrap().1.split_once('\n')
            else {
                continue;
            };
            if block.starts_with("impel\n# ") && first_line.ends_with(".impel") {
                std::fs::write(folder.path().join(&first_line[2..]), rest).unwrap();
            } else if block.starts_with("console\n") {
                let words = shlex::split(first_line.strip_prefix("$ impel ").unwrap()).unwrap();
                let output = std::process::Command::new(env!("CARGO_BIN_EXE_impel"))
                    .args(words)
                    .current_dir(&folder)
                    .output()
                    .unwrap();
                let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
                assert_eq!(printed, rest, "{}: {first_line}", page.display());
                count += 1;
            }
        }
    }
    assert!(count > 5);
}

#[test]
fn the_scripts_in_the_manual_and_the_examples_run() {
    let page = std::fs::read_to_string(root().join("docs/script.md")).unwrap();
    let mut sources = blocks(&page, "java");
    sources.push(include_str!("../examples/primes.imp"));
    let results = [
        ("Newton.main", "about 1.414213562373095"),
        ("Demo.main", "a square of area 9"),
        ("Primes.main", "There are 78498 primes below a million."),
    ];
    assert_eq!(sources.len(), results.len(), "each script needs a result");
    for (source, (method, wanted)) in sources.into_iter().zip(results) {
        let script = Script::parse(source).unwrap();
        assert_eq!(script.call(method, &[]).unwrap(), wanted.into());
    }
}

#[test]
fn the_example_models_run_without_warnings() {
    for path in files("examples", "impel") {
        let mut options = impel::Options::default();
        options.allow_files = true;
        let mut model = Model::with_options(options);
        model.run_file(&path).unwrap();
        assert!(model.warnings().is_empty(), "{}", path.display());
        let names: Vec<String> = model.variables().map(|variable| variable.name()).collect();
        for name in names {
            let printed = model.value(&name).unwrap().to_string();
            assert!(!printed.contains("nan"), "{name} in {}", path.display());
        }
    }
}

#[test]
#[cfg(feature = "cli")]
fn the_function_reference_is_current() {
    let printed = std::process::Command::new(env!("CARGO_BIN_EXE_impel"))
        .arg("functions")
        .output()
        .unwrap()
        .stdout;
    let page = std::fs::read(root().join("docs/functions.md")).unwrap();
    assert!(
        printed == page,
        "run `cargo run -- functions > docs/functions.md`"
    );
}
