//! Tests simulations, ensembles and systems through the library.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use impel::{Engine, ErrorKind, Function, Method, Model, Options, Simulation, State, Value};

const ENGINES: [Engine; 4] = [
    Engine::Interp,
    Engine::Auto,
    Engine::Jit,
    Engine::Background,
];
const LORENZ: &str = include_str!("../examples/lorenz.impel");

fn model(engine: Engine, source: &str) -> Model {
    let mut options = Options::default();
    options.engine = engine;
    let mut model = Model::with_options(options);
    model.run(source).unwrap();
    model
}

fn number(simulation: &mut Simulation, name: &str) -> f64 {
    simulation.eval(name).unwrap().as_number().unwrap()
}

/// Registers a function that returns its argument, and returns the counter of its calls.
fn counter(model: &mut Model, name: &str, is_pure: bool) -> Arc<AtomicUsize> {
    let calls = Arc::new(AtomicUsize::new(0));
    let own = Arc::clone(&calls);
    let function = Function::numeric(move |x: f64| {
        own.fetch_add(1, Ordering::Relaxed);
        x
    });
    model
        .register(name, if is_pure { function.pure() } else { function })
        .unwrap();
    calls
}

#[test]
fn halving_the_step_shows_the_order_of_each_method() {
    // The exact solution is x = tan(time) + time.
    let model = Model::parse("x = 0; der(x) = 2 + (x - time)^2").unwrap();
    for (method, order) in [(Method::Rk4, 4.0), (Method::Euler, 1.0)] {
        let error = |steps: u32| {
            let mut simulation = model.simulation(method, 1.0 / f64::from(steps)).unwrap();
            simulation.step(steps.into()).unwrap();
            (number(&mut simulation, "x") - (1_f64.tan() + 1.0)).abs()
        };
        let found = (error(400) / error(800)).log2();
        assert!(
            (found - order).abs() < 0.1,
            "{method:?} has the order {found}"
        );
    }
}

#[test]
fn a_circular_orbit_closes_and_the_double_pendulum_keeps_its_energy() {
    for engine in ENGINES {
        let source =
            "p = POINT(1, 0, 0); v = POINT(0, 0.6, 0.8); der(p) = v; der(v) = -p / length(p)^3";
        let mut orbit = model(engine, source)
            .simulation(Method::Rk4, std::f64::consts::TAU / 5000.0)
            .unwrap();
        orbit.step(5000).unwrap();
        assert!(number(&mut orbit, "distance(p, [1, 0, 0])") < 1e-10);

        let mut pendulum = model(engine, include_str!("../examples/double_pendulum.impel"))
            .simulation(Method::Rk4, 2e-4)
            .unwrap();
        let energy = number(&mut pendulum, "energy");
        pendulum.step(25_000).unwrap();
        assert!((number(&mut pendulum, "energy") - energy).abs() < 1e-9);
        assert!(number(&mut pendulum, "abs(q)") > 0.1);
    }
}

#[test]
fn time_is_counted_and_follows_the_host() {
    let mut clock = Model::parse("n = 0; next(n) = n + dt")
        .unwrap()
        .simulation(Method::Euler, 0.1)
        .unwrap();
    for _ in 0..1000 {
        clock.step(1).unwrap();
    }
    assert_eq!(clock.time(), 100.0);
    assert_eq!(number(&mut clock, "time"), 100.0);
    assert_ne!(number(&mut clock, "n"), 100.0, "the sum has drifted");
    clock.set_value("dt", 0.25).unwrap();
    clock.step(4).unwrap();
    assert_eq!(clock.time(), 101.0);
    for dt in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        clock.set_value("dt", dt).unwrap();
        assert_eq!(clock.step(1).unwrap_err().kind(), ErrorKind::Value);
        assert_eq!(
            Model::new().simulation(Method::Rk4, dt).unwrap_err().kind(),
            ErrorKind::Value
        );
    }
}

#[test]
fn the_host_changes_inputs_states_and_rules_between_steps() {
    for engine in ENGINES {
        let model = model(engine, "k = 1; x = 2 * k; der(x) = sqrt(k)");
        let k = model.input::<f64>("k").unwrap();
        let x = model.output::<f64>("x").unwrap();
        let mut simulation = model.simulation(Method::Euler, 1.0).unwrap();
        let after = |simulation: &mut Simulation| {
            simulation.step(1).and_then(|()| simulation.get(x)).unwrap()
        };
        assert_eq!(after(&mut simulation), 3.0);
        simulation.set(k, 9.0).unwrap();
        assert_eq!(
            after(&mut simulation),
            6.0,
            "the starting formula is no longer followed"
        );
        simulation.set_value("x", 0.0).unwrap();
        assert_eq!(after(&mut simulation), 3.0);
        simulation
            .run("v = 10 * x; der(v) = 1; der(x) = v")
            .unwrap();
        assert_eq!(after(&mut simulation), 33.0);
        assert_eq!(number(&mut simulation, "v"), 31.0);
        simulation.run("der(x) = [1, 2]").unwrap();
        assert_eq!(simulation.step(1).unwrap_err().kind(), ErrorKind::Type);
        simulation.run("der(x) = 0").unwrap();
        assert_eq!(after(&mut simulation), 33.0);
        assert_eq!(simulation.time(), 5.0);
    }
}

#[test]
fn a_restored_run_continues_bit_for_bit_on_any_engine() {
    let source = format!(
        "
            {LORENZ}
            on = true; next(on) = not on
            Ball.p = [0, -0]; der(Ball.p) = [x, if(on, time, 0)]"
    );
    let mut first = model(Engine::Jit, &source)
        .simulation(Method::Rk4, 0.01)
        .unwrap();
    first.step(1234).unwrap();
    let saved: State = first
        .save()
        .unwrap()
        .to_string()
        .replace('\n', "\r\n")
        .parse()
        .unwrap();
    first.step(5000).unwrap();
    for engine in ENGINES {
        let mut second = model(engine, &source).simulation(Method::Rk4, 0.5).unwrap();
        second.restore(&saved).unwrap();
        second.step(5000).unwrap();
        assert_eq!(second.save().unwrap(), first.save().unwrap());
        // Equal states may differ in the sign of a zero, but their texts do not.
        assert_eq!(
            second.save().unwrap().to_string(),
            first.save().unwrap().to_string()
        );
    }
    let mut other = Model::parse(LORENZ)
        .unwrap()
        .simulation(Method::Rk4, 0.01)
        .unwrap();
    assert!(
        other
            .restore(&saved)
            .unwrap_err()
            .message()
            .contains("`Ball.p` is no state here")
    );
    assert_eq!(number(&mut other, "x"), 1.0);
}

#[test]
fn the_first_format_of_a_state_opens_and_a_damaged_one_does_not() {
    let text = "impel state 1\nclock 0.0 0.5 3\np = 1.0 -2.5\non = true\nend\n";
    let mut simulation = Model::parse("p = [0, 0]; der(p) = p; on = false; next(on) = on")
        .unwrap()
        .simulation(Method::Rk4, 1.0)
        .unwrap();
    simulation.restore(&text.parse().unwrap()).unwrap();
    assert_eq!(simulation.time(), 1.5);
    assert_eq!(simulation.value("p").unwrap(), Value::Vector([1.0, -2.5]));
    for length in 0..text.len() - 1 {
        assert!(
            text[..length]
                .parse::<State>()
                .unwrap_err()
                .location()
                .is_some()
        );
    }
}

#[test]
fn only_what_the_rules_need_is_computed_and_what_is_fixed_only_once() {
    for engine in ENGINES {
        let mut model = model(engine, "");
        let [fixed, inner, unused] =
            ["fixed", "inner", "unused"].map(|name| counter(&mut model, name, true));
        let volatile = counter(&mut model, "noise", false);
        let source = "
            a = 1; k = fixed(a); x = 1; shown = unused(x)
            der(x) = -k * inner(a + 1) * x + noise(0)";
        model.run(source).unwrap();
        let mut simulation = model.simulation(Method::Rk4, 0.001).unwrap();
        for _ in 0..10 {
            simulation.step(500).unwrap();
        }
        assert_eq!(
            [fixed, inner, unused, volatile].map(|calls| calls.load(Ordering::Relaxed)),
            [1, 1, 0, 20_000]
        );
        assert!((number(&mut simulation, "x") - (-10_f64).exp()).abs() < 1e-12);
    }
}

#[test]
fn text_lists_and_recursion_work_inside_a_step() {
    let source = "
        n = 0; x = 0; label = 'n' & n
        total(k) = if(k <= 0, x, k + total(k - 1))
        next(n) = n + len(label)
        der(x) = total(2) - x + interp(time, {0, 8}, {0, 8}) + {1, 'a'}[1]";
    for engine in ENGINES {
        let mut simulation = model(engine, source).simulation(Method::Rk4, 1.0).unwrap();
        simulation.step(6).unwrap();
        assert_eq!(number(&mut simulation, "n"), 13.0);
        assert!((number(&mut simulation, "x") - 42.0).abs() < 1e-12);
    }
}

#[test]
fn a_failed_step_is_not_taken_and_the_run_can_go_on() {
    for engine in ENGINES {
        let mut simulation = model(
            engine,
            "xs = {1, 2}; i = 1; x = 0; n = 0; next(n) = n + 1; der(x) = xs[i] / (5000 - n)",
        )
        .simulation(Method::Rk4, 1.0)
        .unwrap();
        let error = simulation.step(10_000).unwrap_err();
        assert!(
            error
                .message()
                .contains("`x` stops being finite at time 5001"),
            "{error}"
        );
        assert_eq!(simulation.time(), 5000.0);
        assert_eq!(number(&mut simulation, "n"), 5000.0);
        simulation.run("n = 0; i = 3").unwrap();
        assert!(
            simulation
                .step(1)
                .unwrap_err()
                .message()
                .contains("out of range")
        );
        simulation.set_value("i", 2.0).unwrap();
        simulation.step(1).unwrap();
    }
}

#[test]
fn a_budget_and_an_interrupt_stop_the_loop() {
    for engine in ENGINES {
        let mut options = Options::default();
        options.engine = engine;
        options.limits.steps = Some(3000);
        let mut limited = Model::with_options(options);
        limited.run(LORENZ).unwrap();
        let mut simulation = limited.simulation(Method::Rk4, 0.001).unwrap();
        simulation.step(3000).unwrap();
        assert_eq!(simulation.step(3001).unwrap_err().kind(), ErrorKind::Limit);
        assert_eq!(simulation.time(), 6.0);

        let mut endless = model(engine, LORENZ)
            .simulation(Method::Rk4, 0.001)
            .unwrap();
        let interrupt = endless.options().interrupt.clone();
        std::thread::spawn(move || interrupt.trigger());
        assert_eq!(
            endless.step(u64::MAX).unwrap_err().kind(),
            ErrorKind::Interrupted
        );
    }
}

#[test]
fn a_large_model_gives_the_same_bits_on_every_engine() {
    let link = |i: usize| {
        format!(
            "u{i} = sin({i}); der(u{i}) = u{} - 2 * u{i} + u{}\n",
            (i + 1) % 3000,
            (i + 2999) % 3000
        )
    };
    let source: String = (0..3000).map(link).collect();
    let [interpreted, native] = [Engine::Interp, Engine::Jit].map(|engine| {
        let mut simulation = model(engine, &source).simulation(Method::Rk4, 0.1).unwrap();
        simulation.step(10).unwrap();
        simulation.save().unwrap()
    });
    assert!(interpreted == native);
}

#[test]
fn each_member_of_an_ensemble_is_a_simulation() {
    // The second force needs a list, so its ensemble is stepped member by member.
    for pull in ["-k * p", "-interp(k, {0, 1000}, {0, 1000}) * p"] {
        let source = format!(
            "k = 1; p = [k, 1]; v = [0, 0]; der(p) = v; der(v) = {pull}; far = p.Length > 1"
        );
        let model = model(Engine::Auto, &source);
        let count = 700;
        let (ks, vs): (Vec<f64>, Vec<[f64; 2]>) = (0..count)
            .map(|i| (i as f64 / 100.0, [0.0, i as f64 / 500.0]))
            .unzip();
        let mut ensemble = model
            .ensemble(
                Method::Rk4,
                0.01,
                &[("k", (&ks).into()), ("v", (&vs).into())],
            )
            .unwrap();
        ensemble.step(100).unwrap();
        let mut ps = vec![[0.0; 2]; count];
        let mut far = vec![false; count];
        ensemble
            .read(&mut [("p", (&mut ps).into()), ("far", (&mut far).into())])
            .unwrap();
        for member in [0, 1, 300, count - 1] {
            let mut alone = model.clone();
            alone.set_value("k", ks[member]).unwrap();
            alone.set_value("v", vs[member]).unwrap();
            let mut alone = alone.simulation(Method::Rk4, 0.01).unwrap();
            alone.step(100).unwrap();
            assert_eq!(
                [alone.value("p").unwrap(), alone.value("far").unwrap()],
                [ps[member].into(), far[member].into()]
            );
        }
        assert_eq!(
            ensemble
                .read(&mut [("far", (&mut far[1..]).into())])
                .unwrap_err()
                .kind(),
            ErrorKind::Usage
        );
    }
}

#[test]
fn a_member_may_diverge_but_an_error_stops_all() {
    let model = Model::parse("i = 1; x = 1; der(x) = x^2 * {0, 100}[i]").unwrap();
    let mut ensemble = model
        .ensemble(Method::Euler, 1.0, &[("i", (&[1.0, 2.0]).into())])
        .unwrap();
    let mut xs = [0.0; 2];
    ensemble.step(20).unwrap();
    ensemble.read(&mut [("x", (&mut xs).into())]).unwrap();
    assert_eq!(xs, [1.0, f64::INFINITY]);
    let mut ensemble = model
        .ensemble(Method::Euler, 1.0, &[("i", (&[2.0, 3.0]).into())])
        .unwrap();
    assert_eq!(ensemble.step(1).unwrap_err().row(), Some(1));
    assert_eq!(ensemble.time(), 0.0);
    assert_eq!(
        model
            .ensemble(Method::Euler, 1.0, &[("i", (&[0.0; 0]).into())])
            .unwrap()
            .members(),
        0
    );
}

#[test]
fn a_system_lays_out_points_and_knows_the_time() {
    for engine in ENGINES {
        let system = model(
            engine,
            "p = [1, 2]; s = 3; w = s * time; der(p) = w * p; der(s) = p.X * p.Y",
        )
        .system()
        .unwrap();
        assert_eq!(system.names().join(" "), "p.x p.y s");
        assert_eq!(system.start(), [1.0, 2.0, 3.0]);
        let mut rates = [0.0; 3];
        let mut matrix = [0.0; 9];
        system.rates(2.0, system.start(), &mut rates).unwrap();
        system.jacobian(2.0, system.start(), &mut matrix).unwrap();
        assert_eq!(rates, [6.0, 12.0, 2.0]);
        assert_eq!(matrix, [6.0, 0.0, 2.0, 0.0, 6.0, 4.0, 2.0, 1.0, 0.0]);
        assert_eq!(
            system.rates(0.0, &[0.0; 2], &mut rates).unwrap_err().kind(),
            ErrorKind::Usage
        );
    }
    assert_eq!(
        Model::parse("n = 0; next(n) = 1")
            .unwrap()
            .system()
            .unwrap_err()
            .kind(),
        ErrorKind::Usage
    );
}

#[test]
fn rules_are_written_as_source_and_read_back() {
    let source = "x = 1\nder(x) = -x\nA {\n    p = 0\n    next(p) = der(x) + p\n}\n";
    assert_eq!(Model::parse(source).unwrap().to_source(), source);
}

#[test]
fn every_step_is_at_the_decimal_time_that_a_person_works_out() {
    // The start and the step are in thousandths.
    for (start, step) in [
        (0_i64, 100),
        (0, 300),
        (700, 1),
        (-2500, 70),
        (1_700_000_000_250, 10),
    ] {
        let decimal = |thousandths: i64| format!("{thousandths}e-3").parse::<f64>().unwrap();
        let text = format!("time = {start}e-3; seen = 0; next(seen) = time");
        for engine in [Engine::Interp, Engine::Jit] {
            let mut run = model(engine, &text)
                .simulation(Method::Rk4, decimal(step))
                .unwrap();
            for count in 1..500 {
                assert_eq!(run.steps_until(decimal(start + count * step)).unwrap(), 1);
                run.step(1).unwrap();
                assert_eq!(run.time(), decimal(start + count * step));
                assert_eq!(
                    run.value("seen").unwrap(),
                    decimal(start + (count - 1) * step).into()
                );
            }
        }
    }
}

#[test]
fn the_members_of_an_ensemble_never_draw_the_same_noise() {
    for (rules, method) in [
        ("next(x) = random()", Method::Rk4),
        ("next(x) = random(); y = 0; der(y) = k", Method::Auto),
    ] {
        let model = Model::parse(&format!("k = 1; x = 0; {rules}")).unwrap();
        let parameters = vec![1.0; 600];
        let mut ensemble = model
            .ensemble(method, 1.0, &[("k", (&parameters).into())])
            .unwrap();
        let mut seen = std::collections::HashSet::new();
        for _ in 0..3 {
            let mut drawn = vec![0.0; parameters.len()];
            ensemble.step(1).unwrap();
            ensemble.read(&mut [("x", (&mut drawn).into())]).unwrap();
            seen.extend(drawn.into_iter().map(f64::to_bits));
        }
        assert_eq!(seen.len(), 3 * parameters.len(), "{rules}");
    }
}
