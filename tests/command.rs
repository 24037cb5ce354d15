//! Tests the command with real files and pipes.
#![cfg(feature = "cli")]

use std::path::Path;
use std::process::{Command, Output, Stdio};

/// Prepares the command to run in `folder`. Spaces separate the arguments.
fn impel(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_impel"));
    command.args(arguments.split(' ')).current_dir(folder);
    command
}

/// Runs a model that doubles the column `größe` over `data`, in a folder that already has an
/// `out.csv`. Each flag needs a space before it. Returns the output and the folder.
fn table(data: &[u8], flags: &str) -> (Output, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in [
        ("m.impel", "r = größe * 2".as_bytes()),
        ("data.csv", data),
        ("out.csv", b"old"),
    ] {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    (
        impel(folder.path(), &format!("table m.impel data.csv{flags}"))
            .output()
            .unwrap(),
        folder,
    )
}

#[test]
fn a_table_may_have_any_encoding_and_line_end() {
    for end in ["\n", "\r\n", "\r"] {
        let text = format!("name;größe{end}€;1,5{end}b;x");
        let utf16 = |mark: &str, bytes: fn(u16) -> [u8; 2]| {
            format!("{mark}{text}")
                .encode_utf16()
                .flat_map(bytes)
                .collect::<Vec<u8>>()
        };
        let windows = text
            .chars()
            .map(|c| if c == '€' { 0x80 } else { c as u8 })
            .collect();
        for data in [
            format!("\u{feff}{text}").into_bytes(),
            utf16("\u{feff}", u16::to_le_bytes),
            utf16("\u{feff}", u16::to_be_bytes),
            utf16("", u16::to_le_bytes),
            windows,
        ] {
            let output = table(&data, "").0;
            let mark = if encoding_rs::Encoding::for_bom(&data).is_some() {
                "\u{feff}"
            } else {
                ""
            };
            assert_eq!(
                String::from_utf8(output.stdout).unwrap(),
                format!("{mark}name;größe;r\n€;1,5;3\n")
            );
            assert!(
                String::from_utf8(output.stderr)
                    .unwrap()
                    .starts_with("data.csv:3:2: error")
            );
        }
    }
}

#[test]
fn a_stray_byte_spoils_no_other_letter_and_a_flag_names_other_encodings() {
    let printed =
        |data: &[u8], flags: &str| String::from_utf8(table(data, flags).0.stdout).unwrap();
    assert_eq!(
        printed(
            &["größe,name\n1,öl für ".as_bytes(), b"Zo\xeb"].concat(),
            ""
        ),
        "größe,name,r\n1,öl für Zoë,2\n"
    );
    assert_eq!(
        printed(
            b"gr\xf6\xdfe,name\n1,\xa3\xf3d\x9f",
            " --encoding windows-1250"
        ),
        "größe,name,r\n1,Łódź,2\n"
    );
}

#[test]
fn a_long_table_is_written_whole_or_not_at_all() {
    let rows: String = (0..150_000).map(|row| format!("{row}.5\r\n")).collect();
    let (output, folder) = table(format!("größe\r\n{rows}").as_bytes(), " --output out.csv");
    let written = std::fs::read_to_string(folder.path().join("out.csv")).unwrap();
    assert!(output.status.success());
    assert!(
        written
            .lines()
            .skip(1)
            .eq((0..150_000).map(|row| format!("{row}.5,{}", 2 * row + 1)))
    );

    let (output, folder) = table(
        format!("größe\r\n{rows}oops\r\n").as_bytes(),
        " --output out.csv",
    );
    assert!(
        String::from_utf8(output.stderr)
            .unwrap()
            .starts_with("data.csv:150002:1: error")
    );
    assert_eq!(
        std::fs::read(folder.path().join("out.csv")).unwrap(),
        b"old"
    );
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 3);
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("m.impel"),
        (0..30_000)
            .map(|index| format!("v{index} = 1\n"))
            .collect::<String>(),
    )
    .unwrap();
    let mut child = impel(folder.path(), "run m.impel")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    assert!(output.stderr.is_empty());
    if let Ok(full) = std::fs::OpenOptions::new().write(true).open("/dev/full") {
        let output = impel(folder.path(), "eval 1")
            .stdout(full)
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(
            String::from_utf8(output.stderr)
                .unwrap()
                .contains("cannot write")
        );
    }
}

#[test]
fn bench_and_explain_describe_the_example() {
    let printed = |arguments: &str| {
        String::from_utf8(
            impel(Path::new(env!("CARGO_MANIFEST_DIR")), arguments)
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    let figures = printed("bench examples/linkage.impel --json");
    assert!(
        figures.starts_with(r#"{"formulas": 4, "compile_seconds": "#),
        "{figures}"
    );
    assert!(figures.contains("interpreted_ns_per_update"), "{figures}");
    assert_eq!(
        printed("explain examples/linkage.impel --dot")
            .matches(" -> ")
            .count(),
        11
    );
    assert_eq!(
        printed("explain examples/linkage.impel --asm").contains("block0:"),
        cfg!(feature = "jit")
    );
}

#[test]
fn the_prompt_goes_on_after_errors_and_saves_what_it_can_load() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("bad.impel"), "y = 100\ny\ny + true").unwrap();
    let entries = [
        "y = 3",
        "x = (y +",
        " 3)",
        "f(a) = a * x",
        "y = x",
        "x +* 2",
        ":load bad.impel",
        ":save my model.impel",
        ":clear",
        "x",
        ":load my model.impel",
        "f(2)",
        ":vars",
        ":help hypot",
        ":nothing",
        ":quit",
        "1",
    ];
    std::fs::write(folder.path().join("entries"), entries.join("\n")).unwrap();
    let output = impel(folder.path(), "repl")
        .stdin(std::fs::File::open(folder.path().join("entries")).unwrap())
        .output()
        .unwrap();
    let out = String::from_utf8(output.stdout).unwrap();
    assert!(
        out.starts_with("100\n12\ny = 3\nx = y + 3  # 6\nf(a) = a * x\nhypot(x, y)\n"),
        "{out}"
    );
    assert!(out.ends_with("number\n"), "{out}");
    assert_eq!(
        String::from_utf8_lossy(&output.stderr)
            .matches("error:")
            .count(),
        5
    );
    assert_eq!(output.status.code(), Some(0));
}

/// Returns what the prompt writes to standard output and to standard error for these entries.
fn at_the_prompt(folder: &Path, entries: &[&str]) -> [String; 2] {
    std::fs::write(folder.join("entries"), entries.join("\n")).unwrap();
    let entries = std::fs::File::open(folder.join("entries")).unwrap();
    let output = impel(folder, "repl").stdin(entries).output().unwrap();
    [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap())
}

#[test]
fn the_last_answer_has_a_name_until_a_variable_takes_it() {
    let folder = tempfile::tempdir().unwrap();
    let entries = [
        "-3",
        "ans^2; ans * ans",
        "kept := {ans, 'ans'}",
        "later = ans",
        "ans = 1",
        "ans + later",
        "kept",
    ];
    let [out, errors] = at_the_prompt(folder.path(), &entries);
    assert_eq!(out, "-3\n9\n9\n2\n{9, \"ans\"}\n");
    assert!(
        errors.contains("write `:=`") && !errors.contains("error"),
        "{errors}"
    );
}

#[test]
fn the_prompt_simulates_and_plots_a_copy_of_its_model() {
    let folder = tempfile::tempdir().unwrap();
    let entries = [
        "x = 0; der(x) = 2; y = round(x)",
        ":plot",
        ":sim 5 --bogus",
        ":sim 2 * 5 --print y",
        ":plot y.svg",
        "x",
    ];
    let [out, errors] = at_the_prompt(folder.path(), &entries);
    let rows: String = (0..=10)
        .map(|time| format!("{time},{}\n", 2 * time))
        .collect();
    assert_eq!(out, format!("time,y\n{rows}The plot is in y.svg\n0\n"));
    assert!(
        errors.contains(":sim 10") && errors.contains("--bogus"),
        "{errors}"
    );
    assert!(
        std::fs::read_to_string(folder.path().join("y.svg"))
            .unwrap()
            .contains(">y<")
    );
}

#[test]
fn a_plot_has_panels_and_marks_and_rows_lie_on_both_sides_of_an_event() {
    let folder = tempfile::tempdir().unwrap();
    let source = "T = 20; der(T) = power / 1000; power = 2000; when T >= 21 { power := 0 }";
    std::fs::write(folder.path().join("m.impel"), source).unwrap();
    let output = impel(folder.path(), "sim m.impel --until 1 --plot p.svg")
        .output()
        .unwrap();
    let rows = String::from_utf8(output.stdout).unwrap();
    let rows: Vec<Vec<&str>> = rows.lines().map(|row| row.split(',').collect()).collect();
    let after = rows.iter().position(|row| row[2] == "0").unwrap();
    assert_eq!(rows[after - 1][..2], rows[after][..2]);
    assert!((rows[after][0].parse::<f64>().unwrap() - 0.5).abs() < 1e-9);

    let picture = std::fs::read_to_string(folder.path().join("p.svg")).unwrap();
    assert!(picture.contains("class=\"event\""));
    // Each panel has ticks for its own series.
    assert!(
        picture.contains(">20.5<") && picture.contains(">1000<"),
        "{picture}"
    );
}

#[test]
fn a_plot_escapes_its_text_and_is_drawn_up_to_a_fault() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("m.impel"),
        "`<a&b>` = 1; next(`<a&b>`) = 1 / (3 - time)",
    )
    .unwrap();
    let output = impel(
        folder.path(),
        "sim m.impel --until 9 --dt 1 --plot p.svg --title </text>\u{1} --output o.csv",
    )
    .output()
    .unwrap();
    assert_eq!(output.status.code(), Some(1));
    let [picture, rows] =
        ["p.svg", "o.csv"].map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap());
    assert!(picture.contains(">&lt;a&amp;b&gt;<"));
    assert!(picture.contains(">&lt;/text&gt; <"));
    assert!(picture.ends_with("</svg>\n"));
    assert_eq!(rows.lines().count(), 5);
}

#[test]
fn the_command_describes_itself_to_shells_and_to_man() {
    let printed = |arguments: &[&str]| {
        let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_impel"));
        let output = command.args(arguments).output().unwrap();
        assert!(output.status.success(), "{arguments:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert!(printed(&["completions", shell]).contains("longest-step"));
    }
    assert!(printed(&["manual"]).contains(".TH impel 1"));

    let folder = tempfile::tempdir().unwrap();
    let pages = folder.path().join("man1");
    printed(&["manual", pages.to_str().unwrap()]);
    let page = std::fs::read_to_string(pages.join("impel-sim.1")).unwrap();
    assert!(page.contains("rtol") && page.contains("seed"));
}
