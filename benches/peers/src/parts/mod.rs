//! Models of many like parts, from their text to their result, beside the loops of a C programmer.

pub mod costs;
mod models;

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use impel::{Engine, Method, Model};
use models::{Exprtk, Parts};

use crate::answers::agree;
use crate::child;
use crate::engines::{exprtk, options};
use crate::report::Costs;
use crate::timing::{full_or_quick, once};

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/programs/parts");

/// ExprTk takes one in this many of the steps, and its time is multiplied by that.
const EXPRTK_SHARE: u64 = 40;

pub fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let executable = folder.path().join("parts");
    // Without -ffast-math, GCC neither calls libmvec nor vectorises a sum.
    let status = Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
        .args([
            "-O3",
            "-march=native",
            "-ffast-math",
            &format!("{PROGRAMS}/parts.c"),
            "-lm",
            "-o",
        ])
        .arg(&executable)
        .status()?;
    ensure!(status.success(), "the C compiler failed");
    for model in &models::ALL {
        compare(model, &executable, folder.path())?;
    }
    costs::run()
}

/// Runs one model in all its forms. Each but that of ExprTk is a process of its own.
fn compare(model: &Parts, executable: &Path, folder: &Path) -> Result<()> {
    let steps = model.steps / full_or_quick(1, 10);
    let arguments = [steps.to_string(), model.dt.to_string()];
    let mut c = Command::new(executable);
    c.arg(model.name).args(&arguments);
    let mut commands = vec![("C", c)];
    let texts = [
        ("Impel, with lists", model.with_lists.to_owned()),
        ("Impel, written out", (model.written_out)()),
    ];
    for (engine, text) in texts {
        let file = folder.join(engine);
        std::fs::write(&file, text)?;
        let mut command = child::command("simulate")?;
        command.arg(file).args(&arguments);
        commands.push((engine, command));
    }

    let mut times = Costs::default();
    let mut wanted = None;
    for _ in 0..full_or_quick(3, 1) {
        for (engine, command) in &mut commands {
            let (figures, time) = once(|| child::figures(command));
            let [result] = figures?;
            agree(model.name, engine, result, *wanted.get_or_insert(result))?;
            times.add(engine, time);
        }
    }

    let few = steps / EXPRTK_SHARE;
    let (result, time) = once(|| in_exprtk(&model.exprtk, few, model.dt));
    agree(
        model.name,
        "ExprTk",
        result?,
        simulated(model.with_lists, few, model.dt)?,
    )?;
    times.add("ExprTk, with vectors", time * EXPRTK_SHARE as f64);

    let python = || Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()));
    if python()
        .args(["-c", "import numba"])
        .output()
        .is_ok_and(|own| own.status.success())
    {
        let mut numba = python();
        numba
            .args([&format!("{PROGRAMS}/parts.py"), model.name])
            .args(&arguments);
        let (figures, time) = once(|| child::figures(&mut numba));
        let [result, steps_alone] = figures?;
        agree(model.name, "Numba", result, wanted.unwrap_or(f64::NAN))?;
        times.add("Numba", time);
        times.add("Numba, its steps alone", steps_alone);
    }
    times.print_times(&format!("RK4 on {}, the whole process", model.label));
    Ok(())
}

/// Runs in a child: simulates the file that the arguments name, and prints its result.
pub fn simulate() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let text = std::fs::read_to_string(&arguments[0])?;
    println!(
        "{}",
        simulated(&text, arguments[1].parse()?, arguments[2].parse()?)?
    );
    Ok(())
}

/// Loads a model that uses at most `threads` threads.
fn load(text: &str, threads: usize) -> Result<Model> {
    let mut options = options(Engine::Auto);
    options.threads = Some(threads);
    let mut model = Model::with_options(options);
    model.run(text)?;
    Ok(model)
}

/// Returns the `result` of a model after some steps on one thread.
fn simulated(text: &str, steps: u64, dt: f64) -> Result<f64> {
    let mut simulation = load(text, 1)?.simulation(Method::Rk4, dt)?;
    simulation.step(steps)?;
    simulation
        .value("result")?
        .as_number()
        .context("the result is a number")
}

/// Returns the result of a model after some steps in ExprTk.
fn in_exprtk(model: &Exprtk, steps: u64, dt: f64) -> Result<f64> {
    let mut engine = exprtk::Engine::new(&["dt"], &[dt])?;
    for state in model.states {
        for prefix in ["", "d", "old_", "sum_"] {
            engine.add_vector(&format!("{prefix}{state}"), model.length)?;
        }
    }
    for other in model.others {
        engine.add_vector(other, model.length)?;
    }
    let for_each_state = |code: &str| {
        let statements = model.states.iter().map(|state| code.replace('$', state));
        engine.compile(&statements.collect::<Vec<_>>().join("; "))
    };
    // This version of ExprTk gets `+=` wrong if its right side is an expression of vectors.
    let stages = [
        for_each_state("old_$ := $; sum_$ := d$; $ := old_$ + dt / 2 * d$")?,
        for_each_state("sum_$ := sum_$ + 2 * d$; $ := old_$ + dt / 2 * d$")?,
        for_each_state("sum_$ := sum_$ + 2 * d$; $ := old_$ + dt * d$")?,
        for_each_state("$ := old_$ + dt / 6 * (sum_$ + d$)")?,
    ];
    let rates = engine.compile(model.rates)?;
    engine.compile(model.start)?.value();
    for stage in (0..steps).flat_map(|_| &stages) {
        rates.value();
        stage.value();
    }
    Ok(engine.compile(model.result)?.value())
}
