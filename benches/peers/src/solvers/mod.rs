//! The adaptive methods beside CVODE, `diffsol` and DOP853, at equal achieved error.

mod crates;
mod cvode;
mod precision;
mod problems;
mod published;

use std::path::Path;

use anyhow::{Context, Result};
use cvode::Cvode;
use impel::{Engine, Method, Model};
use precision::{Course, Solve};
use problems::{
    Arenstorf, Hires, Lorenz, Oregonator, Pleiades, Problem, Robertson, Stiff, VanDerPol,
};

use crate::engines::model;
use crate::report::Costs;

pub fn run(published: Option<&Path>) -> Result<()> {
    let builds = Cvode::builds().context("this part needs `libsundials-dev`")?;
    let all = [
        stiff::<Robertson>(&builds)?,
        stiff::<Hires>(&builds)?,
        stiff::<Oregonator>(&builds)?,
        stiff::<VanDerPol>(&builds)?,
    ];
    Costs::geometric_means(&all).print_times("those four, geometric mean");
    easy::<Lorenz>()?;
    easy::<Arenstorf>()?;
    easy::<Pleiades>()?;
    published.map_or(Ok(()), |file| published::run(file, &builds))
}

fn stiff<P: Stiff>(builds: &[Cvode]) -> Result<Costs> {
    let (model, times) = (model(&P::model(), Engine::Jit)?, P::times());
    let system = model.system()?;
    let mut solvers = Vec::new();
    for build in builds {
        solvers.push((build.name, build.dense(P::NAME, system.start(), &times)?));
    }
    solvers.push(("Impel", impel(&model, Method::Auto, &times)?));
    #[cfg(feature = "diffsol")]
    solvers.push(("diffsol", crates::diffsol::<P>(system.start(), &times)));
    let course = Course {
        powers: [-5.0, -9.0],
        small: P::SMALL,
        size: system.start().len(),
        rows: times.len(),
    };
    Ok(print(
        P::LABEL,
        course.race(&mut solvers).context(P::LABEL)?,
    ))
}

fn easy<P: Problem>() -> Result<Costs> {
    let model = model(&P::model(), Engine::Jit)?;
    let (system, times) = (model.system()?, [P::END]);
    let mut solvers = [
        ("DOP853 of `ivp`", crates::dop853::<P>(system.start())),
        ("Impel", impel(&model, Method::Auto, &times)?),
    ];
    let course = Course {
        powers: [-7.0, -11.0],
        small: 1.0,
        size: system.start().len(),
        rows: 1,
    };
    Ok(print(
        P::LABEL,
        course.race(&mut solvers).context(P::LABEL)?,
    ))
}

/// Returns Impel's solver, which starts each run from a saved state.
fn impel<'a>(model: &Model, method: Method, times: &'a [f64]) -> Result<Solve<'a>> {
    let mut simulation = model.simulation(method, 1.0)?;
    let mut states = Vec::new();
    for name in simulation.states()? {
        states.push(simulation.output::<f64>(&name)?);
    }
    simulation.compile()?;
    let start = simulation.save()?;
    Ok(Box::new(move |tolerances, out| {
        simulation.restore(&start)?;
        simulation.set_tolerances(tolerances)?;
        for (&time, row) in times.iter().zip(out.chunks_mut(states.len())) {
            simulation.advance_to(time)?;
            for (out, &state) in row.iter_mut().zip(&states) {
                *out = simulation.get(state)?;
            }
        }
        Ok(())
    }))
}

fn print(problem: &str, (costs, error): (Costs, f64)) -> Costs {
    costs.print_times(&format!("{problem}, to an error of {error:.0e}"));
    costs
}
