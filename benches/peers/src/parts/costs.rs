//! What long lists and many like formulas cost besides their arithmetic.

use std::fmt::Write;
use std::time::Duration;

use anyhow::{Result, ensure};
use impel::{Engine, List, Method};

use super::load;
use crate::child::{self, peak_memory, resident_memory};
use crate::engines::compiled_model;
use crate::report::{Costs, spelled};
use crate::timing::{full_or_quick, job, median, once, race};

pub fn run() -> Result<()> {
    let count = full_or_quick(100_000, 10_000);
    let [time, update] = best_figures(&format!("{count} like formulas"))?;
    let costs = [("loading and compiling", time), ("updating all", update)];
    Costs::from(costs).print_times(&format!("{} like formulas", spelled(count)));

    const LENGTH: usize = 1_000_000;
    let [short_start, _, short_bytes] = best_figures("10 states")?;
    let [start, step, bytes] = best_figures(&format!("{LENGTH} states"))?;
    let costs = [
        ("a later step", step),
        ("text to the end of the first step", start),
        ("the same for 10 numbers", short_start),
    ];
    Costs::from(costs).print_times("RK4 on a state of a million numbers");
    // What the short state takes is mostly the pages of the executable.
    Costs::from([("Impel", (bytes - short_bytes) / LENGTH as f64)])
        .print_bytes("the same, peak memory for each number");
    threads()
}

/// Returns the least of each figure that a child prints, over a few runs.
fn best_figures<const N: usize>(task: &str) -> Result<[f64; N]> {
    let mut best = [f64::INFINITY; N];
    for _ in 0..full_or_quick(5, 1) {
        let figures: [f64; N] = child::figures(&mut child::command(task)?)?;
        best = std::array::from_fn(|index| best[index].min(figures[index]));
    }
    Ok(best)
}

/// Runs in a child: prints the time to load and compile `count` like formulas, and to update them.
pub fn like_formulas(count: usize) -> Result<()> {
    let mut text = String::from("t = 0\n");
    for index in 0..count {
        let (size, phase) = (1 + index % 10, index as f64 / 1000.0);
        _ = writeln!(text, "y{index} = {size} * sin(t + {phase}) + t * t");
    }
    let (model, time) = once(|| compiled_model(&text, Engine::Auto));
    let mut model = model?;
    let t = model.input::<f64>("t")?;
    let mut updates = Vec::new();
    for round in 1..=21 {
        model.set(t, f64::from(round))?;
        updates.push(once(|| model.update()).1);
    }
    ensure!(model.value("y1")? == model.eval("2 * sin(21 + 0.001) + 441")?);
    println!("{time} {}", median(updates));
    Ok(())
}

/// Runs in a child: simulates heat in a ring of `length` numbers. Prints the time from the text to
/// the end of the first step, that of a later step, and the memory that it has taken.
pub fn long_state(length: usize) -> Result<()> {
    let text = format!(
        "n = {length}; u = {{sin(i) for i in 1..n}}
        der(u) = {{u[mod(i - 2, n) + 1] - 2 * u[i] + u[mod(i, n) + 1] for i in 1..n}}"
    );
    let before = resident_memory()?;
    let (started, start) = once(|| -> Result<_> {
        let model = load(&text, 1)?;
        let mut simulation = model.simulation(Method::Rk4, 0.1)?;
        simulation.step(1)?;
        Ok((model, simulation))
    });
    let (_model, mut simulation) = started?;
    let steps = (0..9).map(|_| once(|| simulation.step(1)));
    let times: Result<Vec<f64>, _> = steps
        .map(|(outcome, time)| outcome.map(|()| time))
        .collect();
    simulation.step(5)?;
    println!("{start} {} {}", median(times?), peak_memory()? - before);
    Ok(())
}

/// Compares one thread with two, on a loop that is bound by its arithmetic.
fn threads() -> Result<()> {
    let text = "t = 0; xs = linspace(0, 1, 1000000)
        ys = exp(sin(xs + t)) * log(2 + cos(xs * t)) + atan(xs - t)";
    let mut results = Vec::new();
    let mut jobs = Vec::new();
    for (engine, threads) in [("two threads", 2), ("one", 1)] {
        let mut model = load(text, threads)?;
        let (t, ys) = (model.input::<f64>("t")?, model.output::<List>("ys")?);
        model.set(t, 0.5)?;
        results.push(model.get_slice(ys)?.to_vec());
        jobs.push(job(engine, move |round| {
            model.set(t, round as f64).expect("the handle is good");
            model.get_slice(ys).expect("the formula has a value")[0]
        }));
    }
    ensure!(results[0] == results[1], "the threads change the result");
    let times = race(&mut jobs, Duration::from_millis(100));
    times
        .per(1_000_000)
        .print_times("a long loop, compute-bound, an item");
    Ok(())
}
