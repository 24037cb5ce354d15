//! Tests the adaptive methods and the events through the library.

use impel::{Engine, ErrorKind, Function, Method, Model, Options, Simulation, Tolerances};

const ADAPTIVE: [Method; 3] = [Method::Auto, Method::Explicit, Method::Stiff];

const SPRING: &str = "k = 1; x = 1; v = 0; der(x) = v; der(v) = -k * x";
const BALL: &str = "h = 5; v = 0; n = 0; der(h) = v; der(v) = -10
    when h <= 0 { v := -v / 2; n := n + 1 }";

/// Heat in a rod whose ends are held at 0. The start is one sine, which keeps its shape.
const ROD: &str = "u = {sin(pi * i / (n + 1)) for i in 1..n}
    der(u) = {(n + 1)^2 * (if(i > 1, u[i - 1], 0) - 2 * u[i] + if(i < n, u[i + 1], 0)) for i in 1..n}";

fn start(source: &str, method: Method, relative: f64) -> Simulation {
    let mut simulation = Model::parse(source)
        .unwrap()
        .simulation(method, 1.0)
        .unwrap();
    let absolute = relative / 1000.0;
    simulation
        .set_tolerances(Tolerances::new(relative, absolute))
        .unwrap();
    simulation
}

fn number(simulation: &mut Simulation, formula: &str) -> f64 {
    simulation.eval(formula).unwrap().as_number().unwrap()
}

#[track_caller]
fn assert_near(simulation: &mut Simulation, formula: &str, wanted: f64, allowed: f64) {
    let found = number(simulation, formula);
    assert!(
        (found - wanted).abs() <= allowed,
        "{formula} is {found}, not {wanted}"
    );
}

#[test]
fn the_error_falls_with_the_steps_at_the_order_of_the_method() {
    for (method, order) in [(Method::Explicit, 8.0), (Method::Stiff, 5.0)] {
        let [(few, coarse), (many, fine)] = [1e-6, 1e-11].map(|relative| {
            let mut spring = start(SPRING, method, relative);
            spring.advance_to(100.0).unwrap();
            let error = number(&mut spring, "hypot(x - cos(time), v + sin(time))");
            (spring.statistics().steps as f64, error)
        });
        let found = (coarse / fine).ln() / (many / few).ln();
        assert!(
            (found - order).abs() < 0.7,
            "{method:?} has the order {found}"
        );
    }
}

#[test]
fn dense_output_is_as_good_as_the_steps_and_does_not_change_them() {
    for method in ADAPTIVE {
        let mut halting = start(SPRING, method, 1e-9);
        let mut straight = halting.clone();
        for row in 1..=1000 {
            halting.advance_to(f64::from(row) / 100.0).unwrap();
            assert_near(&mut halting, "x - cos(time)", 0.0, 1e-7);
        }
        straight.advance_to(10.0).unwrap();
        assert_eq!(number(&mut halting, "x"), number(&mut straight, "x"));
        assert_eq!(halting.statistics().steps, straight.statistics().steps);
    }
}

#[test]
fn auto_takes_the_stiff_method_only_while_the_model_is_stiff() {
    let source =
        "x = 1; der(x) = if(time > 10 and time < 20, 1e6, 1) * (cos(time) - x) - sin(time)";
    let mut run = start(source, Method::Auto, 1e-8);
    let [before, during, just_after, long_after] = [10.0, 20.0, 100.0, 200.0].map(|time| {
        run.advance_to(time).unwrap();
        assert_near(&mut run, "x", time.cos(), 1e-6);
        run.statistics()
    });
    assert_eq!(before.stiff_steps, 0);
    assert!(during.stiff_steps > 0 && during.steps < 1000, "{during:?}");
    assert_eq!(long_after.stiff_steps, just_after.stiff_steps);
}

#[test]
fn a_stencil_has_a_banded_jacobian_and_takes_as_many_steps_at_any_length() {
    let system = Model::parse(&format!("n = 1000; {ROD}"))
        .unwrap()
        .system()
        .unwrap();
    let pattern = system.pattern().unwrap();
    assert_eq!(pattern.columns().len(), 3 * 1000 - 2);
    let mut entries = vec![0.0; pattern.columns().len()];
    system
        .sparse_jacobian(0.0, system.start(), &mut entries)
        .unwrap();
    assert_eq!(pattern.columns()[2..5], [0, 1, 2]);
    assert_eq!(
        entries[2..5],
        [1.0, -2.0, 1.0].map(|own| own * 1001.0 * 1001.0)
    );

    for length in [99, 4999] {
        let mut rod = start(&format!("n = {length}; {ROD}"), Method::Stiff, 1e-6);
        rod.advance_to(0.1).unwrap();
        assert_near(&mut rod, "u[(n + 1) / 2] - exp(-time * pi^2)", 0.0, 1e-4);
        assert!(rod.statistics().evaluations < 150, "{:?}", rod.statistics());
    }
}

#[test]
fn rates_without_a_derivative_get_differences() {
    let mut model = Model::new();
    let pull = Function::numeric(|x: f64| 1e6 * (2.0 - x));
    model.register("pull", pull).unwrap();
    model.run("x = 0; der(x) = pull(x)").unwrap();
    let mut run = model.simulation(Method::Auto, 1.0).unwrap();
    run.advance_to(1000.0).unwrap();
    assert_near(&mut run, "x", 2.0, 1e-6);
    assert!(run.statistics().steps < 500);
}

#[test]
fn a_host_sets_inputs_and_redefines_formulas_between_calls() {
    for method in ADAPTIVE {
        let mut tank = start("inflow = 1; level = 0; der(level) = inflow", method, 1e-8);
        tank.advance_to(0.3).unwrap();
        tank.set_value("inflow", 10.0).unwrap();
        tank.advance_to(0.5).unwrap();
        assert_near(&mut tank, "level", 2.3, 1e-9);
        tank.run("der(level) = -level; when level < 1 { stop }")
            .unwrap();
        tank.advance_to(9.0).unwrap();
        assert!(tank.has_stopped());
        assert_near(&mut tank, "time", 0.5 + 2.3_f64.ln(), 1e-6);
        assert_eq!(tank.step(1).unwrap_err().kind(), ErrorKind::Usage);
    }
}

#[test]
fn an_input_that_makes_a_condition_true_fires_its_event() {
    let mut run = start(
        "limit = 5; x = 0; der(x) = 1; when x > limit { x := 0 }",
        Method::Auto,
        1e-6,
    );
    run.advance_to(2.0).unwrap();
    run.set_value("limit", 1.5).unwrap();
    run.advance_to(3.0).unwrap();
    let times: Vec<f64> = run.firings().iter().map(|firing| firing.time()).collect();
    assert_eq!(times, [2.0]);
    assert_near(&mut run, "x", 1.0, 1e-9);
}

#[test]
fn firings_name_their_events_in_order() {
    let mut run = start(
        &format!("Ball {{ {BALL} }}; when time >= 1.5 {{ }}"),
        Method::Auto,
        1e-8,
    );
    run.advance_to(2.2).unwrap();
    let wanted = [
        (1.0, 0, "Ball: h <= 0"),
        (1.5, 1, "time >= 1.5"),
        (2.0, 0, "Ball: h <= 0"),
    ];
    assert_eq!(run.firings().len(), wanted.len());
    for (firing, (time, event, condition)) in run.firings().iter().zip(wanted) {
        assert_eq!((firing.event(), firing.condition()), (event, condition));
        assert!((firing.time() - time).abs() < 1e-9);
    }
}

#[test]
fn no_method_lets_the_ball_fall_through_the_floor() {
    for method in [Method::Rk4, Method::Auto, Method::Explicit, Method::Stiff] {
        for floor in [0.0, 1000.0] {
            let source = BALL.replace("h = 5", &format!("h = 5 + {floor}"));
            let mut ball = start(
                &source.replace("h <= 0", &format!("h <= {floor}")),
                method,
                1e-8,
            );
            let error = ball.advance_to(10.0).unwrap_err();
            assert!(error.message().contains("piles up"), "{method:?}: {error}");
            assert_near(&mut ball, "time", 3.0, 0.02);
            assert_near(&mut ball, "h", floor, 1e-4);
        }
    }
}

#[test]
fn a_budget_stops_every_method_and_the_run_can_go_on() {
    for method in ADAPTIVE {
        let mut options = Options::default();
        options.limits.steps = Some(50);
        let mut model = Model::with_options(options);
        model.run(SPRING).unwrap();
        let mut spring = model.simulation(method, 1.0).unwrap();
        assert_eq!(spring.advance_to(1e9).unwrap_err().kind(), ErrorKind::Limit);
        spring.advance_to(spring.time() + 0.5).unwrap();
        assert_near(&mut spring, "x - cos(time)", 0.0, 1e-4);
    }
}

#[test]
fn times_and_tolerances_that_make_no_sense_are_refused() {
    let mut spring = start(SPRING, Method::Auto, 1e-6);
    spring.advance_to(1.0).unwrap();
    for time in [0.5, f64::NAN, f64::INFINITY] {
        assert_eq!(
            spring.advance_to(time).unwrap_err().kind(),
            ErrorKind::Value
        );
    }
    for (relative, absolute) in [
        (0.0, 1e-9),
        (1.0, 1e-9),
        (f64::NAN, 1e-9),
        (1e-6, 0.0),
        (1e-6, -1.0),
    ] {
        assert!(
            spring
                .set_tolerances(Tolerances::new(relative, absolute))
                .is_err()
        );
    }
    assert_eq!(spring.time(), 1.0);
}

#[test]
fn a_run_may_end_where_its_rates_stop_having_values() {
    for method in ADAPTIVE {
        let mut run = start("x = 0; der(x) = sqrt(1 - time)", method, 1e-8);
        run.advance_to(1.0).unwrap();
        assert_near(&mut run, "x", 2.0 / 3.0, 1e-6);
        assert!(run.advance_to(2.0).is_err());
    }
}

#[test]
fn a_restored_run_has_the_same_bits_however_its_values_are_written() {
    for value in ["1 / 3", "pi", "-inf", "[1, 2] / 3", "{1, sqrt(2)}", "1 < 2"] {
        let source =
            format!("k = 2 / 3; x = 2; der(x) = -k * x; y = {value}; when time > 5 {{ y := y }}");
        let [mut first, mut second] = [(); 2].map(|()| start(&source, Method::Auto, 1e-6));
        first.advance_to(0.075).unwrap();
        second.set_value("k", 2.0 / 3.0).unwrap();
        second.restore(&first.save().unwrap()).unwrap();
        let [wanted, found] = [first, second].map(|mut run| {
            run.advance_to(2.0).unwrap();
            run.value("x").unwrap()
        });
        assert_eq!(found, wanted, "with {value}");
    }
}

#[test]
fn a_restored_run_follows_the_inputs_that_it_has_then() {
    let mut spring = start(SPRING, Method::Auto, 1e-9);
    spring.advance_to(0.01).unwrap();
    let saved = spring.save().unwrap();
    spring.set_value("k", 0.0).unwrap();
    spring.restore(&saved).unwrap();
    spring.advance_to(0.02).unwrap();
    assert_near(&mut spring, "v", -(0.01_f64.sin()), 1e-12);
}

#[test]
fn a_sampled_state_that_starts_as_nan_takes_its_next_value() {
    let source = "y = nan; next(y) = 1; u = {nan, 1}; next(u) = {2, 3}; x = 0; der(x) = 1
        n = 0; when x > 9 { n := 1 }";
    for method in ADAPTIVE.into_iter().chain([Method::Rk4]) {
        let mut first = start(source, method, 1e-6);
        first.advance_to(0.5).unwrap();
        let mut second = start(source, method, 1e-6);
        second.restore(&first.save().unwrap()).unwrap();
        for simulation in [&mut first, &mut second] {
            simulation.advance_to(1.0).unwrap();
            assert_eq!(number(simulation, "y + sum(u)"), 6.0, "{method:?}");
        }
    }
}

#[test]
fn a_state_that_starts_without_a_finite_value_is_named_as_the_cause() {
    for (value, method) in ["nan", "inf", "-inf"].into_iter().zip(ADAPTIVE) {
        let source = format!("z = 1; der(z) = -x; x = {value}; der(x) = 1");
        let error = start(&source, method, 1e-6).advance_to(1.0).unwrap_err();
        let wanted = format!("`x` cannot go on from time 0, where it is {value}: it is not finite");
        assert!(error.message().contains(&wanted), "{error}");
    }
}

#[test]
fn a_member_is_lost_only_if_a_state_with_a_rate_is_nan() {
    let source = "y = nan; next(y) = 7; x = 0; der(x) = 1; z = 0; der(z) = 1";
    let columns = [("x", (&[1.0, f64::NAN]).into())];
    let model = Model::parse(source).unwrap();
    let mut ensemble = model.ensemble(Method::Auto, 1.0, &columns).unwrap();
    ensemble.step(2).unwrap();
    let (mut y, mut z) = ([0.0; 2], [0.0; 2]);
    let mut outputs = [("y", (&mut y).into()), ("z", (&mut z).into())];
    ensemble.read(&mut outputs).unwrap();
    assert!(y[0] == 7.0 && (z[0] - 2.0).abs() < 1e-9, "{y:?} {z:?}");
    assert!(y[1].is_nan() && z[1].is_nan(), "{y:?} {z:?}");
}

#[test]
fn members_of_an_ensemble_stop_and_fail_on_their_own() {
    for engine in [Engine::Interp, Engine::Jit] {
        let mut options = Options::default();
        options.engine = engine;
        let mut model = Model::with_options(options);
        model
            .run("a = 0; x = 1; der(x) = a * x^2; when x < 0.5 { stop }")
            .unwrap();
        let columns = [("a", (&[-1.0, 0.1, 1.0]).into())];
        let mut ensemble = model.ensemble(Method::Auto, 1.0, &columns).unwrap();
        ensemble.step(2).unwrap();
        let mut x = [0.0; 3];
        ensemble.read(&mut [("x", (&mut x).into())]).unwrap();
        assert!(
            (x[0] - 0.5).abs() < 1e-9 && (x[1] - 1.25).abs() < 1e-6 && x[2].is_nan(),
            "{x:?}"
        );
        assert!((ensemble.stop_time(0).unwrap() - 1.0).abs() < 1e-5);
        assert_eq!(ensemble.stop_time(1), None);
    }
}

#[test]
fn a_check_tells_an_unstable_step_from_a_coarse_one() {
    let model = Model::parse("x = 1; y = 1; der(x) = -300 * x; der(y) = -y").unwrap();
    let check = |dt: f64| model.simulation(Method::Rk4, dt).unwrap().check_stability();
    assert_eq!(check(0.0085), None);
    assert!((check(0.01).unwrap() * 300.0 - 2.78).abs() < 0.1);
}

#[test]
fn a_ball_keeps_its_height_through_many_bounces() {
    for method in [Method::Auto, Method::Rk4] {
        let mut ball = start(&BALL.replace("-v / 2", "-v"), method, 1e-6);
        ball.advance_to(2000.0).unwrap();
        assert_near(&mut ball, "n", 1000.0, 0.0);
        assert_near(&mut ball, "h", 5.0, 1e-6);
    }
}

#[test]
fn bounces_of_any_ratio_pile_up_at_their_limit() {
    let events = [
        "h <= 0 { v := -r * v }",
        "h < 0 { v := -r * v; h := 0 }",
        "h < 0 and v < 0 { v := -r * v }",
    ];
    for event in events {
        for ratio in [0.01, 0.1, 0.3, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99] {
            for method in [Method::Auto, Method::Rk4] {
                let source =
                    format!("r = {ratio}; h = 5; v = 0; der(h) = v; der(v) = -10; when {event}");
                let mut ball = start(&source, method, 1e-6);
                let outcome = ball.advance_to(500.0);
                assert!(outcome.is_err(), "{method:?}: {source}");
                assert_near(&mut ball, "time - (1 + r) / (1 - r)", 0.0, 1e-3);
                assert_near(&mut ball, "h", 0.0, 1e-6);
            }
        }
    }
}

#[test]
fn events_keep_coming_where_the_method_is_exact() {
    let counts = [
        ("when x >= 1 { x := 0; n := n + 1 }", 1000.0),
        ("when time >= n + 1 { n := n + 1 }", 1000.0),
        ("when sin(x) > 0.5 { n := n + 1 }", 160.0),
        ("when mod(time, 0.1) > 0.06 { n := n + 1 }", 10_005.0),
        ("when contains({1, 2, 700}, time) { n := n + 1 }", 3.0),
    ];
    for (event, count) in counts {
        let mut run = start(
            &format!("x = 0; n = 0; der(x) = 1; {event}"),
            Method::Auto,
            1e-6,
        );
        run.advance_to(1000.5).unwrap();
        assert_near(&mut run, "n", count, 0.0);
    }
}

#[test]
fn pulses_inside_a_recursive_function_are_not_stepped_over() {
    let source =
        "f(n) = if(n <= 0, 0, if(time > 100 * n and time < 100 * n + 0.01, 100, 0) + f(n - 1))
        x = 0; der(x) = f(3)";
    let mut run = start(source, Method::Auto, 1e-6);
    run.advance_to(1000.0).unwrap();
    assert_near(&mut run, "x", 3.0, 1e-6);
}

#[test]
fn a_concentration_below_the_tolerance_does_not_run_away() {
    let source = "a = 1; b = 0; c = 0; slow = 0.04 * a; fast = 3e7 * b^2; back = 1e4 * b * c
        der(a) = back - slow; der(b) = slow - fast - back; der(c) = fast";
    for relative in [1e-2, 1e-3, 1e-4, 1e-6, 1e-8] {
        let mut run = start(source, Method::Auto, relative);
        run.advance_to(1e16).unwrap();
        assert_near(&mut run, "a", 0.0, relative);
        assert_near(&mut run, "c", 1.0, 3.0 * relative);
    }
}

#[test]
fn a_budget_and_an_interrupt_stop_every_method_alone_and_in_an_ensemble() {
    let sources = [
        SPRING.to_owned(),
        format!("{SPRING}; n = 0; when x < 0 {{ n := n + 1 }}"),
        "x = 0; u = sin(1..50); der(u) = cos(time) - u; der(x) = sum(u)".into(),
        "x = 0; der(x) = floor(mod(time, 2)) - x".into(),
    ];
    let methods = [
        Method::Auto,
        Method::Explicit,
        Method::Stiff,
        Method::Rk4,
        Method::Euler,
    ];
    for (source, method) in sources
        .iter()
        .flat_map(|own| methods.map(|method| (own, method)))
    {
        for (budget, kind) in [
            (Some(100), ErrorKind::Limit),
            (None, ErrorKind::Interrupted),
        ] {
            let mut options = Options::default();
            options.limits.steps = budget;
            let interrupt = options.interrupt.clone();
            let mut model = Model::with_options(options);
            model.run(source).unwrap();
            let mut single = model.simulation(method, 1e-6).unwrap();
            let mut ensemble = model
                .ensemble(method, 1e-6, &[("x", (&[1.0, 2.0]).into())])
                .unwrap();
            let runs: [&mut dyn FnMut() -> impel::Result<()>; 2] =
                [&mut || single.step(1 << 50), &mut || ensemble.step(1 << 50)];
            for run in runs {
                interrupt.reset();
                let outcome = std::thread::scope(|scope| {
                    if budget.is_none() {
                        scope.spawn(|| {
                            std::thread::sleep(std::time::Duration::from_millis(5));
                            interrupt.trigger();
                        });
                    }
                    run()
                });
                assert_eq!(outcome.unwrap_err().kind(), kind, "{method:?}: {source}");
            }
        }
    }
}

#[test]
fn each_of_many_events_fires_at_its_own_time() {
    // Each is true only for a moment, and they do not come in the order of the source.
    let level = |index: usize| (index * 37 % 200) as f64 / 100.0 - 0.995;
    let event = |index| format!("when abs(x - ({})) < 1e-7 {{ n := n + 1 }}\n", level(index));
    let source: String = (0..200).map(event).collect();
    let mut run = start(
        &format!("{source}x = -1; n = 0; der(x) = sin(time)"),
        Method::Auto,
        1e-10,
    );
    run.advance_to(std::f64::consts::PI).unwrap();
    assert_eq!(run.firings().len(), 200);
    for firing in run.firings() {
        let wanted = (-level(firing.event())).acos();
        assert!((firing.time() - wanted).abs() < 1e-5, "{firing:?}");
    }
}

#[test]
fn a_long_schedule_fires_each_dose_once_and_on_time() {
    let due = |index: usize| (index * 37 % 500 + 1) as f64 / 64.0;
    let dose = |index| format!("when time >= {} {{ x := x + 1 }}\n", due(index));
    let source = (0..500).map(dose).collect::<String>() + "x = 0; der(x) = -x";
    for method in [Method::Auto, Method::Explicit, Method::Stiff] {
        let mut run = start(&source, method, 1e-10);
        run.advance_to(8.0).unwrap();
        assert_eq!(run.firings().len(), 500);
        for firing in run.firings() {
            assert_eq!(firing.time(), due(firing.event()));
        }
        let wanted: f64 = (0..500).map(|index| (due(index) - 8.0).exp()).sum();
        let found = run.value("x").unwrap().as_number().unwrap();
        assert!((found - wanted).abs() < 1e-4, "{found} with {method:?}");
    }
}

#[test]
fn a_condition_fails_once_its_faulty_part_is_reached() {
    let source = "xs = {1, 2}; i = 3; x = 0; der(x) = 1; when x > 1 and xs[i] > 0 { stop }";
    let mut run = start(source, Method::Auto, 1e-8);
    run.advance_to(0.9).unwrap();
    assert_eq!(run.advance_to(2.0).unwrap_err().kind(), ErrorKind::Value);
    assert!((run.time() - 1.0).abs() < 1e-9);
}
