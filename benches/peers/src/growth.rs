//! The time and the memory that a model takes at one size, and at ten times that size.

use std::fmt::Write;
use std::process::Command;

use anyhow::{Context, Result};
use impel::{Engine, Method, Model};

use crate::child::{self, peak_memory};
use crate::engines::options;
use crate::report::{Costs, spelled};
use crate::timing::{full_or_quick, once};

/// A shell sets these caps on a child: 4 GiB of address space, and a minute of processor time.
const CAPS: &str = "ulimit -v 4194304; ulimit -t 60; exec \"$0\" \"$@\"";

/// What grows, the smaller size, and the text of a model of any size. Each runs to the time 1, and
/// then reads `result`.
type Kind = (&'static str, usize, fn(usize) -> String);

const KINDS: [Kind; 9] = [
    ("the items of a list", 1_000_000, |size| {
        format!("xs = sin(1..{size}); result = sum(xs * xs[{size} + 1 - (1..{size})])")
    }),
    ("the items of nested comprehensions", 1_000_000, |size| {
        let rows = size / 1000;
        format!(
            "cube = {{{{{{sin(i + j * k) for k in 1..10}} for j in 1..100}} for i in 1..{rows}}}
            result = sum(sum(max(row) for row in plane) for plane in cube)"
        )
    }),
    ("like formulas", 10_000, |size| {
        let rule = |i| format!("x{i} = {i}; der(x{i}) = sin(x{}) - x{i}", (i + 1) % size);
        lines(size, rule) + "result = x0"
    }),
    ("the stiff states of a list", 10_000, |size| {
        format!(
            "n = {size}; u = 1 + sin((1..n) / 100); result = u[1]
            der(u) = 1e5 * {{u[max(i - 1, 1)] - 2 * u[i] + u[min(i + 1, n)] for i in 1..n}} - u^2"
        )
    }),
    ("stiff states, written out", 1000, |size| {
        let rule = |i: usize| {
            let before = i.saturating_sub(1);
            format!("x{i} = 1 + {i} % 3; der(x{i}) = 1e5 * (x{before} - x{i}) - x{i}^2")
        };
        lines(size, rule) + "result = x0"
    }),
    ("the firings of an event", 10_000, |size| {
        format!(
            "x = 0; der(x) = {size}; result = 0; when x >= 1 {{ x := 0; result := result + 1 }}"
        )
    }),
    ("events that each fire once", 3000, |size| {
        let event = |i| format!("when x > {i}.5 {{ result := result + 1 }}");
        format!("x = 0; der(x) = {size}; result = 0\n{}", lines(size, event))
    }),
    ("doses at fixed times", 3000, |size| {
        let event = |i| format!("when time >= {i}.5 / {size} {{ result := result + 1 }}");
        format!("result = 0; der(result) = -result\n{}", lines(size, event))
    }),
    ("events on a formula of a state", 300, |size| {
        let event = |i| format!("when x * x > {i}.5 {{ result := result + 1 }}");
        let rule = format!("x = 0; der(x) = sqrt({size}); result = 0");
        format!("{rule}\n{}", lines(size, event))
    }),
];

/// A model that steps through every row of a table.
const TABLE: Kind = ("the rows of a table", 10_000, |_| {
    "use 'data.csv'; result = 0; der(result) = interp(time, data.t, data.y) - result".into()
});

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).fold(String::new(), |mut text, index| {
        _ = writeln!(text, "{}", line(index));
        text
    })
}

pub fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("model.impel");
    for (label, small, text) in KINDS.into_iter().chain([TABLE]) {
        let (mut times, mut memory) = (Costs::default(), Costs::default());
        let small = small / full_or_quick(1, 10);
        for size in [small, 10 * small] {
            std::fs::write(&file, text(size))?;
            if label == TABLE.0 {
                let row = |index| format!("{},{}", index as f64 / size as f64, index % 7);
                std::fs::write(
                    folder.path().join("data.csv"),
                    format!("t,y\n{}", lines(size, row)),
                )?;
            }
            let plain = child::command("grow")?;
            let mut capped = Command::new("sh");
            capped
                .args(["-c", CAPS])
                .arg(plain.get_program())
                .arg(&file);
            capped.envs(
                plain
                    .get_envs()
                    .filter_map(|(name, value)| Some((name, value?))),
            );
            for _ in 0..full_or_quick(2, 1) {
                let [time, bytes] = child::figures(&mut capped).context(label)?;
                times.add(&spelled(size), time);
                memory.add(&spelled(size), bytes);
            }
        }
        times.print_times(&format!("{label}, text to result"));
        memory.print_bytes("the same, peak memory");
    }
    Ok(())
}

/// Runs in a child: computes the result of the file that the argument names, and prints the time
/// and the memory that this took.
pub fn grow() -> Result<()> {
    let file = std::env::args().nth(1).context("there is no file")?;
    let (outcome, time) = once(|| {
        let mut options = options(Engine::Auto);
        (options.allow_files, options.threads) = (true, Some(1));
        let mut model = Model::with_options(options);
        model.run_file(file)?;
        let mut simulation = model.simulation(Method::Auto, 1.0)?;
        simulation.step(1)?;
        simulation.value("result")
    });
    outcome?
        .as_number()
        .filter(|result| result.is_finite())
        .context("there is no result")?;
    println!("{time} {}", peak_memory()?);
    Ok(())
}
