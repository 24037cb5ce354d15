//! Checks random runs with events and adaptive methods.

use impel::{ColumnMut, Engine, ErrorKind, Method, Model, Simulation, Value};

use super::models::{fingerprint, options};
use super::programs::{FUNCTIONS, Generator, Kind};

const STATES: [&str; 4] = ["x", "y", "z", "n"];
const DT: f64 = 0.25;
const STEPS: u64 = 8;
const END: f64 = DT * STEPS as f64;

const METHODS: [Method; 5] = [
    Method::Auto,
    Method::Explicit,
    Method::Stiff,
    Method::Rk4,
    Method::Euler,
];

/// Rates that switch in time, are stiff, or both. `$` stands for the state.
const RATES: [&str; 8] = [
    "sin(3 * time) - $",
    "1e4 * (cos(time) - $)",
    "if(mod(time, 0.7) < 0.01, 50, -$)",
    "interp(time, {0, 0.9, 0.91, 2}, {1, -1, 20, 0}) - k * $",
    "floor(3 * time) - 2",
    "x - z - $^3",
    "300 * (x * z - $) - $^3",
    "sum(sin(i * time) for i in 1..20) / 9 - $",
];

const CONDITIONS: [&str; 8] = [
    "x > 0.5",
    "z <= x",
    "time >= 0.5 + 0.25 * n",
    "abs(x - 0.3) < 0.001",
    "sin(9 * time) > z or n == 2",
    "x < 0 and mod(time, 0.4) > 0.2",
    "any(x > i / 5 and x < i / 5 + 0.05 for i in -5..5)",
    "time == 1",
];

const ACTIONS: [&str; 6] = [
    "x := -0.5 * x",
    "z := x; x := z",
    "z := z + 1",
    "x := 0",
    "",
    "stop",
];

/// Returns the source of a random model with the [`STATES`] and the parameter `k`.
fn random_model(random: &mut Generator) -> String {
    random.is_tame = random.below(6) > 0;
    let kind_of_y = random.choose(&[Kind::Number, Kind::Vector, Kind::Point]);
    let kinds = [Kind::Number, kind_of_y, Kind::Number, Kind::Number];
    let mut variables: Vec<_> = STATES.into_iter().map(str::to_owned).zip(kinds).collect();
    variables.extend(["time", "k"].map(|name| (name.to_owned(), Kind::Number)));
    let mut source = format!("{FUNCTIONS}\nk = 1 / 2; n = 1 - 1; when time < 0 {{ n := 0 }}\n");
    for (name, kind) in STATES.into_iter().zip(kinds).take(3) {
        let rule = random.choose(&["der", "der", "der", "der", "der", "next"]);
        let start = random.literal(kind);
        let formula = match kind == Kind::Number && random.below(4) > 0 {
            true => random.choose(&RATES).replace('$', name),
            false => random.expression(kind, 2, &variables),
        };
        source += &format!("{name} = {start}; {rule}({name}) = {formula}\n");
    }
    for _ in 0..random.below(4) {
        let condition = match random.below(4) {
            0 => format!("x > {}", random.expression(Kind::Number, 2, &variables)),
            _ => random.choose(&CONDITIONS).to_owned(),
        };
        let action = match random.below(4) {
            0 => format!("y := {}", random.expression(kind_of_y, 2, &variables)),
            _ => random.choose(&ACTIONS).to_owned(),
        };
        source += &format!("when {condition} {{ n := n + 1; {action} }}\n");
    }
    source
}

fn model(engine: Engine, source: &str) -> Model {
    let mut options = options(engine);
    options.limits.steps = Some(3000);
    let mut model = Model::with_options(options);
    if let Err(error) = model.run(source) {
        panic!("{error}\nin:\n{source}");
    }
    model
}

/// The end of a run, in a form that can be compared.
#[derive(Debug, PartialEq)]
struct Ending {
    error: Option<(ErrorKind, String)>,
    time: f64,
    states: [String; 4],
    /// The time and the index of each firing.
    firings: Vec<(f64, usize)>,
}

/// Runs to each of `times`. At each, `renew` may put another simulation in the place of this one.
fn run(mut simulation: Simulation, times: &[f64], renew: impl Fn(&mut Simulation)) -> Ending {
    let (mut firings, mut error) = (Vec::new(), None);
    for &time in times {
        let outcome = simulation.advance_to(time);
        firings.extend(
            simulation
                .firings()
                .iter()
                .map(|own| (own.time(), own.event())),
        );
        error = outcome
            .err()
            .map(|own| (own.kind(), own.message().to_owned()));
        if error.is_some() || simulation.has_stopped() {
            break;
        }
        assert_eq!(simulation.time(), time);
        renew(&mut simulation);
    }
    assert!(firings.is_sorted_by(|early, late| early.0 <= late.0));
    Ending {
        error,
        time: simulation.time(),
        states: STATES.map(|name| fingerprint(simulation.value(name))),
        firings,
    }
}

/// Checks that a random run has the same bits and the same firings on both engines, wherever the
/// host stops it, through saved states, and as a member of an ensemble.
pub fn runs_agree(bytes: &[u8]) {
    let mut random = Generator::new(bytes);
    let method = random.choose(&METHODS);
    let engine = random.choose(&[Engine::Interp, Engine::Jit]);
    let mut times = [(); 3]
        .map(|()| random.below(81) as f64 / 80.0 * END)
        .to_vec();
    times.sort_by(f64::total_cmp);
    times.push(END);
    let source = random_model(&mut random);
    let start = |engine| model(engine, &source).simulation(method, DT);
    let context = format!("{method:?} to {times:?}:\n{}", &source[FUNCTIONS.len()..]);

    let wanted = run(start(Engine::Interp).expect(&context), &[END], |_| {});
    let compiled = run(start(Engine::Jit).unwrap(), &[END], |_| {});
    assert_eq!(compiled, wanted, "{context}");
    if wanted.error.is_some() {
        return;
    }
    let is_counted = |firing: &&(f64, usize)| firing.1 > 0;
    let count: f64 = wanted.states[3].parse().unwrap();
    assert!(
        count <= wanted.firings.iter().filter(is_counted).count() as f64,
        "{context}"
    );

    let halting = run(start(engine).unwrap(), &times, |_| {});
    assert_eq!(halting, wanted, "with halts, {context}");
    let restored = run(start(engine).unwrap(), &times, |simulation| {
        let text = simulation.save().unwrap().to_string();
        *simulation = start(Engine::Interp).unwrap();
        simulation.restore(&text.parse().unwrap()).unwrap();
    });
    assert_eq!(restored, wanted, "restored, {context}");

    let columns = [("k", (&[0.5; 2]).into())];
    let mut ensemble = model(engine, &source)
        .ensemble(method, DT, &columns)
        .unwrap();
    for count in [3, STEPS - 3] {
        ensemble.step(count).expect(&context);
    }
    let mut columns = STATES.map(|_| vec![Value::Boolean(false); 2]);
    let mut outputs: Vec<_> = STATES
        .into_iter()
        .zip(columns.iter_mut().map(ColumnMut::from))
        .collect();
    ensemble.read(&mut outputs).unwrap();
    let last = columns.map(|mut column| fingerprint(Ok(column.remove(1))));
    assert_eq!(last, wanted.states, "in an ensemble, {context}");
}

/// Checks that a saved state with some damage is refused, or lets its run go on or fail in order.
pub fn damaged_states_are_safe(bytes: &[u8]) {
    const PIECES: [&str; 12] = [
        "",
        "0",
        "-1",
        "1e308",
        "nan",
        "inf",
        "{",
        "}",
        ",",
        "\n",
        "true",
        "stopped\n",
    ];
    let mut random = Generator::new(bytes);
    let method = random.choose(&METHODS);
    let edits = [(); 3].map(|()| (random.below(256), random.below(3), random.choose(&PIECES)));
    let source = random_model(&mut random) + "u = {{1, 2}, {3}}; der(u) = -u";
    let mut simulation = model(Engine::Interp, &source)
        .simulation(method, DT)
        .unwrap();
    _ = simulation.advance_to(0.6);
    let saved = simulation.save().unwrap().to_string();
    let mut words: Vec<String> = saved
        .split_inclusive([' ', '\n'])
        .map(str::to_owned)
        .collect();
    for (position, kind, piece) in edits {
        // Most words are those of the solver's memory, which come last and have a hash.
        let word = position % words.len().min(70);
        let end = words[word].chars().last().unwrap_or(' ');
        match kind {
            0 => words[word] = format!("{piece}{end}"),
            1 => words[word].insert_str(0, piece),
            _ => {}
        }
        if let Ok(state) = words.concat().parse()
            && simulation.restore(&state).is_ok()
        {
            let before = simulation.time();
            _ = simulation.step(2);
            assert!(simulation.time() >= before, "{}", words.concat());
        }
    }
}

/// Checks that an event fires each time that a sine enters a narrow band, and at the right time.
pub fn no_crossing_is_missed(bytes: &[u8]) {
    let mut random = Generator::new(bytes);
    let method = random.choose(&METHODS[..4]);
    let speed = 1.0 + random.below(40) as f64 / 4.0;
    let low = random.below(180) as f64 / 100.0 - 0.905;
    let high = low + random.choose(&[1e-2, 1e-5, 1e-8]);
    let wave = random.choose(&["x", "sin(w * time)"]);
    let condition = random.choose(&[
        "$ > low and $ < high",
        "not ($ <= low or $ >= high)",
        "abs($ - (low + high) / 2) < (high - low) / 2",
    ]);
    let source = format!(
        "w = {speed}; low = {low}; high = {high}; x = 0; v = w; der(x) = v; der(v) = -w * w * x
        n = 0; when {} {{ n := n + 1 }}",
        condition.replace('$', wave)
    );
    let mut simulation = Model::parse(&source)
        .unwrap()
        .simulation(method, 0.01)
        .unwrap();
    let period = std::f64::consts::TAU / speed;
    simulation.advance_to(3.0 * period).unwrap();

    let entries = [low.asin(), std::f64::consts::PI - high.asin()];
    let mut entries = entries.map(|angle| (angle / speed).rem_euclid(period));
    entries.sort_by(f64::total_cmp);
    let wanted = (0..3).flat_map(|turn| entries.map(|time| time + f64::from(turn) * period));
    assert_eq!(
        simulation.value("n").unwrap(),
        6.0.into(),
        "{method:?}:\n{source}"
    );
    for (firing, time) in simulation.firings().iter().zip(wanted) {
        assert!(
            (firing.time() - time).abs() < 1e-3 * period,
            "{method:?}:\n{source}"
        );
    }
}

/// Checks that many comparisons with fixed numbers fire as they do when a sum hides them from being
/// sorted. Euler's method has straight lines between its steps, so each crossing has just one time.
pub fn thresholds_agree(bytes: &[u8]) {
    const SHAPES: [&str; 6] = [
        "A",
        "A",
        "not (A)",
        "A and B",
        "A or B",
        "if(A, B, mode == 1)",
    ];
    const ACTIONS: [&str; 9] = [
        "",
        "",
        "",
        "x := 0.5",
        "x := 1.25 - x",
        "z := -z",
        "y := [y.Y, 1]",
        "mode := 1 - mode",
        "level := level + 0.25",
    ];
    let mut random = Generator::new(bytes);
    let comparison = |random: &mut Generator| {
        let operand = random.choose(&["(time$)", "(x$)", "(x$)", "(y.X$)", "(y.Y$)"]);
        let fixed = format!("{}", random.below(10) as f64 / 4.0 - 0.25);
        let level = random.choose(&[&fixed, &fixed, &fixed, &fixed, "level", "tick", "k"]);
        let operator = random.choose(&["<", "<=", ">", ">=", "!="]);
        let [left, right] = random.choose(&[[operand, level], [level, operand]]);
        format!("{left} {operator} {right}")
    };
    let mut source = "zero = 0; k = 0.5; n = 0; x = 0; y = [2, 0]; z = 1.25; level = 0.25; mode = 0
        der(x) = z; der(y) = [-1, z]; tick = 1; next(tick) = if(time < 1, 1, tick - 0.25)
        when time < 0 { n := 0; z := 0 }\n"
        .to_owned();
    for _ in 0..2 + random.below(14) {
        let condition = random
            .choose(&SHAPES)
            .replace('A', &comparison(&mut random))
            .replace('B', &comparison(&mut random));
        let action = random.choose(&ACTIONS);
        source += &format!("when ({condition}) {{ n := n + 1; {action} }}\n");
    }
    let [sorted, hidden] = ["", " + zero"].map(|term| {
        let model = model(Engine::Interp, &source.replace('$', term));
        let k = model.input::<f64>("k").expect(&source);
        let simulation = model.simulation(Method::Euler, DT).expect(&source);
        let mut ending = run(simulation, &[0.6, 1.5, END], |simulation| {
            let time = simulation.time();
            simulation.set(k, 2.0 - time).unwrap();
        });
        // A message quotes the condition.
        ending.error = ending.error.map(|(kind, _)| (kind, String::new()));
        ending
    });
    assert_eq!(sorted, hidden, "{source}");
}
