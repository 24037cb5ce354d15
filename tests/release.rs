//! Checks that the files which a release has stored still open. The files in `tests/release/` are
//! never regenerated.

#[allow(dead_code)]
#[path = "support/models.rs"]
mod models;

use impel::{Engine, Method, Model, Options, Simulation, State, Value};
use models::fingerprint;

const ENGINES: [Engine; 4] = [
    Engine::Interp,
    Engine::Auto,
    Engine::Jit,
    Engine::Background,
];

/// Restores the state that version 0.1.0 saved into a simulation that has another step length.
fn restored(engine: Engine) -> Simulation {
    let mut options = Options::default();
    options.engine = engine;
    let mut model = Model::with_options(options);
    model.run(include_str!("release/format-1.impel")).unwrap();
    let mut simulation = model.simulation(Method::Rk4, 1.0).unwrap();
    let state: State = include_str!("release/format-1.state").parse().unwrap();
    simulation.restore(&state).unwrap();
    simulation
}

/// Compares every bit of the value of `name`, the sign of zero included.
fn assert_exact(simulation: &mut Simulation, name: &str, wanted: impl Into<Value>) {
    let found = fingerprint(simulation.eval(name));
    assert_eq!(found, fingerprint(Ok(wanted.into())), "{name}");
}

fn assert_near(simulation: &mut Simulation, name: &str, wanted: f64) {
    let found = simulation.eval(name).unwrap().as_number().unwrap();
    assert!(
        (found - wanted).abs() < 1e-12,
        "{name} is {found}, not {wanted}"
    );
}

/// Checks every state against its closed form, `steps` steps after the start of the saved run.
fn assert_run_is_at(simulation: &mut Simulation, steps: i32) {
    let dt = 0.1_f64;
    let elapsed = f64::from(steps) * dt;
    let time = 2.0 + elapsed;
    assert_exact(simulation, "dt", dt);
    assert_near(simulation, "time", time);

    // RK4 is exact for these polynomials, and takes five terms of the exponential's series.
    let decay = 1.0 - dt + dt.powi(2) / 2.0 - dt.powi(3) / 6.0 + dt.powi(4) / 24.0;
    assert_near(simulation, "x", decay.powi(steps));
    assert_near(simulation, "area", (time * time - 4.0) / 2.0);
    assert_near(simulation, "height", 10.0 - elapsed * elapsed);
    assert_near(simulation, "der(height)", -2.0 * elapsed);
    assert_near(simulation, "Ball.p.X", 1.0 + 10.0 * elapsed);
    assert_near(simulation, "Ball.p.Y", -2.0 + 5.0 * elapsed);

    let power = |base: i32| f64::from(base.pow(steps.unsigned_abs()));
    assert_exact(simulation, "n", f64::from(steps));
    assert_exact(simulation, "on", steps % 2 == 1);
    assert_exact(
        simulation,
        "Rig.Arm.tip",
        [1.0, 2.0, 3.0].map(|start| start * power(-2)),
    );
    assert_exact(simulation, "`Speed (m/s)`", power(2));
    assert_exact(simulation, "`a = ``b```", power(3));
    assert_exact(simulation, "`My car`.größe", power(4));
    assert_exact(simulation, "end", power(5));
    assert_exact(simulation, "Box.`v1.0`", power(6));

    assert_exact(simulation, "long", [0.1 + 0.2, -1.0 / 3.0]);
    assert_exact(simulation, "tiny", [-0.0, 5e-324, 1e-7]);
    assert_exact(
        simulation,
        "huge",
        [1e21, 9_007_199_254_740_994.0, f64::MIN],
    );
}

#[test]
fn a_state_of_the_first_format_restores_and_continues() {
    for engine in ENGINES {
        let mut simulation = restored(engine);
        assert_run_is_at(&mut simulation, 3);
        assert_exact(&mut simulation, "x", 0.7408184220011776);
        simulation.step(7).unwrap();
        assert_run_is_at(&mut simulation, 10);
    }
}

#[test]
fn a_state_of_the_second_format_restores_its_lists_and_its_draws() {
    let source = "u = {0, 0, 0}; der(u) = 1; grid = {{[0, 0], [0, 0]}, {}}; next(grid) = -grid
        on = {true, true}; next(on) = on; x = 0; next(x) = random()";
    let mut simulation = Model::parse(source)
        .unwrap()
        .simulation(Method::Euler, 1.0)
        .unwrap();
    let text = include_str!("release/format-2.state");
    simulation.restore(&text.parse().unwrap()).unwrap();
    assert_eq!(simulation.save().unwrap().to_string(), text);
    simulation.step(1).unwrap();
    assert_exact(&mut simulation, "u[1]", 2.0);
    assert_exact(&mut simulation, "grid[1][2]", [-3.0, -4.0]);
    assert_exact(&mut simulation, "on[2]", false);

    let mut fresh = Model::new();
    fresh.set_seed(9);
    let third = fresh.run("random(); random(); random()").unwrap().pop();
    assert_exact(&mut simulation, "x", third.unwrap());
}

#[test]
fn a_state_from_the_middle_of_a_solver_goes_on() {
    let source = "x = 1; y = 0; n = 0; u = 0; der(x) = -x; der(y) = 1e6 * (x - y); next(u) = u + 1
        when x < 0.25 { n := n + 1 }";
    let mut simulation = Model::parse(source)
        .unwrap()
        .simulation(Method::Stiff, 5.0)
        .unwrap();
    let state: State = include_str!("release/format-2-solver.state")
        .parse()
        .unwrap();
    simulation.restore(&state).unwrap();
    assert_eq!(simulation.time(), 0.5);
    simulation.advance_to(2.0).unwrap();
    assert_exact(&mut simulation, "[n, u]", [1.0, 2.0]);
    assert!((simulation.firings()[0].time() - 4_f64.ln()).abs() < 1e-6);
    assert_exact(&mut simulation, "abs(y - exp(-2)) < 1e-6", true);
}
