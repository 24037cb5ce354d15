//! Robertson's chemical reactions, whose rates span nine orders of magnitude. They show how a host
//! uses a solver of its own: Impel hands the right-hand side and its exact Jacobian to the implicit
//! Radau solver of the `ivp` crate.

use std::cell::RefCell;

use impel::{Model, System};
use ivp::prelude::*;

const REACTIONS: &str = "
    a = 1; b = 0; c = 0
    decay = 0.04 * a; recovery = 1e4 * b * c; pairing = 3e7 * b^2
    der(a) = recovery - decay
    der(b) = decay - recovery - pairing
    der(c) = pairing
";

/// The solver has no way to take an error, so the first is kept for afterwards.
struct Problem {
    system: System,
    error: RefCell<Option<impel::Error>>,
}

impl Problem {
    fn keep(&self, outcome: impel::Result<()>) {
        if let Err(error) = outcome {
            self.error.borrow_mut().get_or_insert(error);
        }
    }
}

impl FirstOrderSystem for Problem {
    fn derivative(&self, time: f64, states: &[f64], rates: &mut [f64]) {
        self.keep(self.system.rates(time, states, rates));
    }

    fn jac(&self, time: f64, states: &[f64], out: &mut Matrix) {
        let mut matrix = vec![0.0; states.len() * states.len()];
        self.keep(self.system.jacobian(time, states, &mut matrix));
        for (index, slope) in matrix.into_iter().enumerate() {
            out[(index / states.len(), index % states.len())] = slope;
        }
    }
}

/// The amounts at each of `times`.
fn solve(times: &[f64]) -> Result<Vec<Vec<f64>>, Box<dyn std::error::Error>> {
    let problem = Problem {
        system: Model::parse(REACTIONS)?.system()?,
        error: RefCell::default(),
    };
    let solution = Ivp::first_order(
        &problem,
        0.0,
        times[times.len() - 1],
        problem.system.start(),
    )
    .method(Method::RADAU)
    .jacobian_source(JacobianSource::UserProvided)
    .rtol(1e-11)
    .atol(1e-17)
    .t_eval(times.to_vec())
    .solve()
    .map_err(|error| format!("{error:?}"))?;
    problem.error.take().map_or(Ok(()), Err)?;
    Ok(solution
        .iter()
        .map(|(_, amounts)| amounts.to_vec())
        .collect())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let times: Vec<f64> = (-1..=8).map(|power| 4.0 * 10_f64.powi(power)).collect();
    println!("{:>8} {:>12} {:>12} {:>12}", "time", "a", "b", "c");
    for (time, amounts) in times.iter().zip(solve(&times)?) {
        println!(
            "{time:8.0e} {:12.5e} {:12.5e} {:12.5e}",
            amounts[0], amounts[1], amounts[2]
        );
    }
    Ok(())
}

#[test]
fn the_methods_of_impel_agree_with_radau() {
    let times = [0.01, 0.4, 40.0, 4e5];
    let wanted = solve(&times).unwrap();
    for (method, rows) in [
        (impel::Method::Explicit, 2),
        (impel::Method::Stiff, 4),
        (impel::Method::Auto, 4),
    ] {
        let mut run = Model::parse(REACTIONS)
            .unwrap()
            .simulation(method, 1.0)
            .unwrap();
        let tolerances = impel::Tolerances::new(1e-9, 1e-15);
        run.set_tolerances(tolerances).unwrap();
        for (&time, amounts) in times.iter().zip(&wanted).take(rows) {
            run.advance_to(time).unwrap();
            for (name, wanted) in ["a", "b", "c"].into_iter().zip(amounts) {
                let found = run.value(name).unwrap().as_number().unwrap();
                assert!(
                    (found / wanted - 1.0).abs() < 1e-6,
                    "{method:?}: {name} at {time}"
                );
            }
        }
    }
}

#[test]
fn it_reaches_the_known_amounts() {
    let amounts = &solve(&[40.0]).unwrap()[0];
    for (found, wanted) in amounts.iter().zip([0.715_827_1, 9.185_535e-6, 0.284_163_7]) {
        assert!((found / wanted - 1.0).abs() < 1e-6, "{amounts:?}");
    }
}
