//! Published models from a file of cases, beside CVODE with KLU on Impel's own rates and Jacobian.

use std::path::Path;

use anyhow::{Context, Result};
use impel::{Engine, Method, Tolerances};

use super::cvode::{Cvode, Sparse};
use super::precision::Course;
use super::{impel, print};
use crate::engines::model;
use crate::report::Costs;
use crate::timing::once;

/// The tolerances for the time from the text to the result.
const TOLERANCES: Tolerances = Tolerances::new(1e-8, 1e-12);

struct Case<'a> {
    name: &'a str,
    text: &'a str,
    times: Vec<f64>,
}

impl<'a> Case<'a> {
    /// Reads a title, a command line that has `--at`, and a model, which ends at a line `--- `.
    fn parse(block: &'a str) -> Option<Self> {
        let (title, rest) = block.split_once('\n')?;
        let (command, rest) = rest.split_once('\n')?;
        let times = command
            .split(' ')
            .skip_while(|&word| word != "--at")
            .nth(1)?;
        let times: Option<Vec<f64>> = times.split(',').map(|time| time.parse().ok()).collect();
        Some(Self {
            name: title.split('_').next()?,
            text: rest.split("\n--- ").next()?,
            times: times?.into_iter().filter(|&time| time > 0.0).collect(),
        })
    }

    /// Returns the text without its events, which a `System` cannot have.
    fn smooth(&self) -> String {
        let lines = self.text.lines().filter(|line| !line.starts_with("when "));
        lines.collect::<Vec<_>>().join("\n")
    }
}

pub fn run(file: &Path, builds: &[Cvode]) -> Result<()> {
    let text = std::fs::read_to_string(file).with_context(|| file.display().to_string())?;
    let cases: Option<Vec<Case>> = text.split("\n=== ").skip(1).map(Case::parse).collect();
    let cases = cases.context("a case has no times")?;
    let all: Result<Vec<Costs>> = cases
        .iter()
        .map(|case| race(case, builds).context(case.name.to_owned()))
        .collect();
    Costs::geometric_means(&all?).print_times("those models, geometric mean");
    for case in cases.iter().filter(|case| case.text.lines().count() > 1000) {
        preparation(case)?.print_times(&format!("{}, from its text", case.name));
    }
    Ok(())
}

fn race(case: &Case, builds: &[Cvode]) -> Result<Costs> {
    let model = model(&case.smooth(), Engine::Jit)?;
    let system = model.system()?;
    let size = system.start().len();
    let sparse = Sparse::new(system)?;
    let mut solvers = Vec::new();
    for build in builds {
        solvers.push((build.name, build.sparse(&sparse, &case.times)?));
    }
    solvers.push(("Impel", impel(&model, Method::Auto, &case.times)?));
    let course = Course {
        powers: [-6.0, -10.0],
        small: TOLERANCES.absolute / TOLERANCES.relative,
        size,
        rows: case.times.len(),
    };
    Ok(print(
        &format!("{}, {size} states", case.name),
        course.race(&mut solvers)?,
    ))
}

/// Times the work that comes before the first step, and a whole run.
fn preparation(case: &Case) -> Result<Costs> {
    let mut costs = Costs::default();
    for _ in 0..3 {
        let smooth = model(&case.smooth(), Engine::Jit)?;
        let (system, time) = once(|| {
            let system = smooth.system()?;
            system.rates(0.0, system.start(), &mut system.start().to_vec())?;
            anyhow::Ok(system)
        });
        costs.add("compiling the rates", time);
        let system = system?;
        let (outcome, time) = once(|| {
            let mut entries = vec![0.0; system.pattern()?.columns().len()];
            system.sparse_jacobian(0.0, system.start(), &mut entries)
        });
        costs.add("preparing the Jacobian", time);
        let (result, time) = once(|| {
            let mut run = model(case.text, Engine::Auto)?.simulation(Method::Auto, 1.0)?;
            run.set_tolerances(TOLERANCES)?;
            case.times.iter().try_for_each(|&time| run.advance_to(time))
        });
        costs.add("all, to the result", time);
        outcome.and(result)?;
    }
    Ok(costs)
}
