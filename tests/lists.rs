//! Lists as the host sees them: in handles, simulations, ensembles and derivatives.

#[allow(dead_code)]
#[path = "support/models.rs"]
mod models;

use impel::{Engine, ErrorKind, List, Method, Model, Options, Type, Value};
use models::fingerprint;

const ENGINES: [Engine; 4] = [
    Engine::Interp,
    Engine::Auto,
    Engine::Jit,
    Engine::Background,
];

/// Heat in a ring, which leaks at the rate `k`.
const RING: &str = "n = 50; k = 0.5; u = {sin(i) for i in 1..n}
    der(u) = {u[mod(i - 2, n) + 1] - (2 + k) * u[i] + u[mod(i, n) + 1] for i in 1..n}";

fn model_with(source: &str, change: impl FnOnce(&mut Options)) -> Model {
    let mut options = Options::default();
    change(&mut options);
    let mut model = Model::with_options(options);
    model.run(source).unwrap();
    model
}

fn model(engine: Engine, source: &str) -> Model {
    model_with(source, |options| options.engine = engine)
}

fn numbers(model: &mut Model, name: &str) -> Vec<f64> {
    let output = model.output::<List>(name).unwrap();
    model.get_slice(output).unwrap().to_vec()
}

#[test]
fn slices_go_in_and_out_at_any_length() {
    for engine in ENGINES {
        let mut model = model(
            engine,
            "p = {[0, 0]}; far = {length(q) > 5 for q in p}; back = p[len(p) + 1 - (1..len(p))]",
        );
        let p = model.input::<List>("p").unwrap();
        for length in [3, 0, 1000, 1, 1000] {
            let given: Vec<f64> = (0..2 * length).map(f64::from).collect();
            model.set_slice(p, &given).unwrap();
            let far: Vec<f64> = (0..length).map(|index| f64::from(index > 1)).collect();
            assert_eq!(numbers(&mut model, "far"), far);
            assert_eq!(
                numbers(&mut model, "back"),
                given.rchunks(2).flatten().copied().collect::<Vec<_>>()
            );
        }
        let error = model.set_slice(p, &[1.0; 3]).unwrap_err();
        assert_eq!(
            error.message(),
            "`p` takes 2 numbers for each item, but the slice has 3"
        );
        assert_eq!(numbers(&mut model, "p").len(), 2000);
    }
}

#[test]
fn a_list_that_was_read_keeps_its_value() {
    let mut model = Model::parse("k = 1; xs = k * (1..100)").unwrap();
    let read = |k: i32| {
        model.set_value("k", f64::from(k)).unwrap();
        model.value("xs").unwrap()
    };
    let values: Vec<Value> = (1..6).map(read).collect();
    for (k, value) in (1..).zip(values) {
        assert_eq!(
            value,
            Model::new().eval(&format!("{k} * (1..100)")).unwrap()
        );
    }
}

#[test]
fn an_index_is_checked_again_when_a_length_changes() {
    for engine in ENGINES {
        let mut model = model(
            engine,
            "xs = {1, 2, 3}; n = 2; ys = {xs[i + 1] for i in 1..n}",
        );
        assert_eq!(numbers(&mut model, "ys"), [2.0, 3.0]);
        let xs = model.input::<List>("xs").unwrap();
        model.set_slice(xs, &[4.0, 5.0]).unwrap();
        assert!(
            model
                .value("ys")
                .unwrap_err()
                .message()
                .contains("the index 3")
        );
        model.set_value("n", 1.0).unwrap();
        assert_eq!(numbers(&mut model, "ys"), [5.0]);
    }
}

#[test]
fn a_grid_has_the_right_neighbours_at_its_edges() {
    let source = "n = 61; k = 0; wrap(i) = mod(i - 1, n) + 1
        u = {{1000 * i + j + k for j in 1..n} for i in 1..n}
        d = {{[u[i][wrap(j + 1)] - u[wrap(i - 1)][j], u[i][wrap(j - 1)]] for j in 1..n} for i in 1..n}";
    for engine in ENGINES {
        let mut model = model(engine, source);
        for k in [0, 7] {
            model.set_value("k", f64::from(k)).unwrap();
            let u = |i: i32, j: i32| f64::from(1000 * ((i + 60) % 61 + 1) + (j + 60) % 61 + 1 + k);
            let cells = (1..=61).flat_map(|i| (1..=61).map(move |j| (i, j)));
            let wanted: Vec<f64> = cells
                .flat_map(|(i, j)| [u(i, j + 1) - u(i - 1, j), u(i, j - 1)])
                .collect();
            assert_eq!(numbers(&mut model, "d"), wanted);
        }
    }
}

#[test]
fn threads_change_no_bit() {
    let source = "n = 300000; t = 1; xs = linspace(0, t, n)
        ys = {exp(sin(xs[mod(i, n) + 1])) + random(i) - xs[max(i - 1, 1)] for i in 1..n}
        total = sum(log(2 + cos(xs))); pulls = {sum(sin(a - b) for b in xs[1..600]) for a in xs[1..2000]}";
    let results = |threads: usize| {
        let mut model = model_with(source, |options| options.threads = Some(threads));
        (
            numbers(&mut model, "ys"),
            numbers(&mut model, "pulls"),
            model.value("total").unwrap(),
        )
    };
    assert!(results(1) == results(2) && results(1) == results(5));
}

#[test]
fn a_long_loop_can_be_interrupted() {
    for source in [
        "sum(sin(i) for i in 1..n)",
        "{sum(i * j for j in 1..n) for i in 1..3}",
    ] {
        let mut model = Model::parse(&format!("n = 1e15; long = {source}")).unwrap();
        let interrupt = model.options().interrupt.clone();
        let trigger = std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(20));
            interrupt.trigger();
        });
        assert_eq!(
            model.value("long").unwrap_err().kind(),
            ErrorKind::Interrupted
        );
        trigger.join().unwrap();
        model.options().interrupt.reset();
        model.set_value("n", 0.0).unwrap();
        assert!(model.value("long").is_ok());
    }
}

#[test]
fn a_run_with_lists_and_draws_continues_from_its_saved_state() {
    let source = format!("{RING}\ng = {{{{[0, 1]}}, {{}}}}; next(g) = g + [randn(), 0]");
    for engine in ENGINES {
        let model = model_with(&source, |options| {
            (options.engine, options.seed) = (engine, 9)
        });
        let mut first = model.simulation(Method::Rk4, 0.1).unwrap();
        first.step(3).unwrap();
        let saved = first.save().unwrap().to_string();
        let mut second = Model::parse(&source)
            .unwrap()
            .simulation(Method::Rk4, 1.0)
            .unwrap();
        second.restore(&saved.parse().unwrap()).unwrap();
        first.step(4).unwrap();
        second.step(4).unwrap();
        assert_eq!(first.save().unwrap(), second.save().unwrap());

        let shorter = Model::parse(&source.replace("n = 50", "n = 49")).unwrap();
        let outcome = shorter
            .simulation(Method::Rk4, 1.0)
            .unwrap()
            .restore(&saved.parse().unwrap());
        assert!(
            outcome
                .unwrap_err()
                .message()
                .contains("a list of 50 items, not 49")
        );
    }
}

#[test]
fn the_host_sets_a_state_between_steps_but_keeps_its_length() {
    let mut run = Model::parse("u = {1, 2}; der(u) = 1")
        .unwrap()
        .simulation(Method::Euler, 1.0)
        .unwrap();
    let u = run.input::<List>("u").unwrap();
    run.step(1).unwrap();
    run.set_slice(u, &[10.0, 20.0]).unwrap();
    run.step(1).unwrap();
    assert_eq!(numbers(&mut run, "u"), [11.0, 21.0]);
    run.set_slice(u, &[0.0]).unwrap();
    assert!(
        run.step(1)
            .unwrap_err()
            .message()
            .contains("cannot change to 1")
    );
    assert_eq!(run.time(), 2.0);
}

#[test]
fn source_text_gives_back_the_lists() {
    let mut run = Model::parse(&format!(
        "{RING}\nbig = {{[x, 1] for x in u[2..9] if x > 0}}"
    ))
    .unwrap()
    .simulation(Method::Rk4, 0.1)
    .unwrap();
    run.step(2).unwrap();
    let mut copy = Model::parse(&run.to_source()).unwrap();
    for name in ["u", "big", "der(u)"] {
        assert_eq!(fingerprint(copy.eval(name)), fingerprint(run.eval(name)));
    }
}

#[test]
fn each_member_of_an_ensemble_is_a_simulation() {
    let model = Model::parse(RING).unwrap();
    let leaks = [0.0, 1.0, 2.0];
    let start = |member: i32| {
        List::from_numbers(&[f64::from(member); 50], &[50], Type::Number)
            .unwrap()
            .into()
    };
    let starts: Vec<Value> = (1..=3).map(start).collect();
    let mut ensemble = model
        .ensemble(
            Method::Rk4,
            0.1,
            &[("k", (&leaks).into()), ("u", (&starts).into())],
        )
        .unwrap();
    ensemble.step(5).unwrap();
    let mut ends = vec![Value::Null; 3];
    ensemble.read(&mut [("u", (&mut ends).into())]).unwrap();
    for ((k, start), end) in leaks.into_iter().zip(starts).zip(ends) {
        let mut run = model.simulation(Method::Rk4, 0.1).unwrap();
        run.set_value("k", k).unwrap();
        run.set_value("u", start).unwrap();
        run.step(5).unwrap();
        assert_eq!(run.value("u").unwrap(), end);
    }
}

#[test]
fn a_system_has_a_place_for_each_number() {
    let system = Model::parse(&RING.replace("n = 50", "n = 4"))
        .unwrap()
        .system()
        .unwrap();
    assert_eq!(system.names(), ["u[1]", "u[2]", "u[3]", "u[4]"]);
    let (mut rates, mut matrix) = ([0.0; 4], [0.0; 16]);
    system
        .rates(0.0, &[1.0, 0.0, 0.0, 2.0], &mut rates)
        .unwrap();
    assert_eq!(rates, [-0.5, 1.0, 2.0, -4.0]);
    system.jacobian(0.0, system.start(), &mut matrix).unwrap();
    assert_eq!(matrix[..8], [-2.5, 1.0, 0.0, 1.0, 1.0, -2.5, 1.0, 0.0]);
}

#[test]
fn a_gradient_takes_a_list_as_its_numbers() {
    let model = Model::parse("xs = {0, 0, 0}; k = 1").unwrap();
    let gradient = model
        .gradient("k * sum((xs[i + 1] - xs[i])^2 for i in 1..2)", &["xs", "k"])
        .unwrap();
    let mut derivatives = [0.0; 4];
    assert_eq!(
        gradient
            .eval(&[1.0, 2.0, 4.0, 3.0], &mut derivatives)
            .unwrap(),
        15.0
    );
    assert_eq!(derivatives, [-6.0, -6.0, 12.0, 5.0]);
}

#[test]
fn one_of_many_like_formulas_can_be_redefined() {
    let formula = |i: i32| format!("x{i} = {i}; y{i} = sin(x{i} + t) * {i}\n");
    let source = format!("t = 0\n{}", (0..500).map(formula).collect::<String>());
    for engine in ENGINES {
        let mut model = model(engine, &source);
        model.compile();
        model.update();
        model.run("y7 = -1; y9 = y8 + y499").unwrap();
        model.set_value("x8", 2.0).unwrap();
        model.set_value("t", 1.0).unwrap();
        let wanted = Model::new().eval("{-1, sin(3) * 8 + sin(500) * 499, sin(11) * 10}");
        assert_eq!(
            fingerprint(model.eval("{y7, y9, y10}")),
            fingerprint(wanted)
        );
    }
}

#[test]
fn random_numbers_have_their_distributions() {
    let mut model = Model::parse("n = 200000; r = random(1..n, 3); g = randn(1..n)").unwrap();
    let moments = [
        ("mean(r)", 0.5),
        ("12 * mean((r - 0.5)^2)", 1.0),
        ("12 * mean((r[2..n] - 0.5) * (r[1..n - 1] - 0.5))", 0.0),
        ("mean(g)", 0.0),
        ("mean(g^2)", 1.0),
        ("mean(g^4) / 5", 0.6),
        ("number(min(r) >= 0 and max(r) < 1)", 1.0),
    ];
    for (source, wanted) in moments {
        let found = model.eval(source).unwrap().as_number().unwrap();
        assert!((found - wanted).abs() < 0.015, "{source} is {found}");
    }
}

#[test]
fn a_call_that_reads_one_of_many_like_formulas_waits_for_their_loop() {
    // Both sines are computed outside the loops, where calls of one function are gathered.
    let part = |i| format!("q{i} = exp(x * {i}) + sin(x); b{i} = exp(q{i} / 9) * sin(q7)\n");
    let source = format!("x = 0\n{}", (1..=100).map(part).collect::<String>());
    let mut models = [Engine::Interp, Engine::Jit].map(|engine| model(engine, &source));
    for x in [0.01, 0.02] {
        let [interpreted, native] = models.each_mut().map(|model| {
            model.set_value("x", x).unwrap();
            model.value("b50").unwrap()
        });
        assert_eq!(native, interpreted);
    }
}
