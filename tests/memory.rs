//! Checks that a host's loop does not allocate, and that whatever is dropped or redefined gives
//! back its heap memory and its code pages.
#![allow(unsafe_code)]

mod support {
    pub mod process;
}

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use impel::{Engine, Formula, Function, List, Model, Options};
use support::process::{code_pages, is_alone};

thread_local! {
    /// The number of allocations that this thread has made.
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    /// The bytes that this thread has allocated, less those that it has freed.
    static HEAP_BYTES: Cell<isize> = const { Cell::new(0) };
}

/// The system's allocator, with counters.
struct Counting;

// SAFETY: it passes every call on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        HEAP_BYTES.set(HEAP_BYTES.get() + layout.size() as isize);
        // SAFETY: the caller meets the requirements of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP_BYTES.set(HEAP_BYTES.get() - layout.size() as isize);
        // SAFETY: the caller meets the requirements of `dealloc`.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn options(engine: Engine) -> Options {
    let mut options = Options::default();
    options.engine = engine;
    options
}

#[test]
fn stepping_a_simulation_does_not_allocate() {
    for engine in [Engine::Interp, Engine::Jit] {
        let mut model = Model::with_options(options(engine));
        model.run(include_str!("../examples/lorenz.impel")).unwrap();
        let rho = model.input::<f64>("rho").unwrap();
        let x = model.output::<f64>("x").unwrap();
        let mut simulation = model.simulation(impel::Method::Rk4, 0.001).unwrap();
        simulation.compile().unwrap();
        let before = (ALLOCATIONS.get(), HEAP_BYTES.get());
        for round in 0..100 {
            simulation.set(rho, f64::from(round)).unwrap();
            simulation.step(100).unwrap();
            assert!(simulation.get(x).unwrap().is_finite());
        }
        assert_eq!((ALLOCATIONS.get(), HEAP_BYTES.get()), before);
    }
}

#[test]
fn advancing_with_events_and_new_inputs_does_not_allocate() {
    let source = "load = 1; x = 0; fast = 0; on = 1
        der(x) = on * load - fast + if(mod(time, 2) < 0.1, 1, 0); der(fast) = 1e5 * (x / 2 - fast)
        when x > 1 { on := 0 }
        when x < 0.5 { on := 1 }";
    for engine in [Engine::Interp, Engine::Jit] {
        for method in [impel::Method::Auto, impel::Method::Stiff] {
            let mut model = Model::with_options(options(engine));
            model.run(source).unwrap();
            let load = model.input::<f64>("load").unwrap();
            let x = model.output::<f64>("x").unwrap();
            let mut simulation = model.simulation(method, 1.0).unwrap();
            simulation.compile().unwrap();
            let mut tick = |round: u32| {
                simulation.set(load, 1.0 + f64::from(round % 3)).unwrap();
                simulation.advance_to(f64::from(round) * 0.7).unwrap();
                assert!(simulation.get(x).unwrap() < 1.2);
                simulation.firings().len()
            };
            assert!((1..10).map(&mut tick).sum::<usize>() > 0);
            let before = ALLOCATIONS.get();
            assert!((10..100).map(tick).sum::<usize>() > 20);
            assert_eq!(ALLOCATIONS.get(), before, "{engine:?}, {method:?}");
        }
    }
}

#[test]
fn setting_and_reading_allocate_nothing_once_compiled() {
    let chain: String = (1..=1000)
        .map(|index| format!("v{index} = v{} + 1\n", index - 1))
        .collect();
    for engine in [Engine::Auto, Engine::Jit, Engine::Interp] {
        let mut model = Model::with_options(options(engine));
        model
            .register("same", Function::numeric(|x: f64| x))
            .unwrap();
        let last = "q = p * round(same(v1000), 1) * xs[2 + v0 * 0] * interp(v1, xs, xs)";
        let source = format!("v0 = 0; p = POINT(); xs = {{0, 1}}\n{chain}{last}");
        model.run(&source).unwrap();
        let first = model.input("v0").unwrap();
        let p = model.input("p").unwrap();
        let q = model.output::<[f64; 3]>("q").unwrap();
        // A formula on `Auto` would allocate when it gets hot and compiles.
        let settled = if engine == Engine::Auto {
            Engine::Jit
        } else {
            engine
        };
        let formula =
            Formula::with_options("sqrt(a^2 + b^2)", &["a", "b"], options(settled)).unwrap();
        model.compile();
        let before = ALLOCATIONS.get();
        for round in (0..300).map(f64::from) {
            model.set(first, round).unwrap();
            model.set(p, [1.0, 0.0, 2.0]).unwrap();
            assert_eq!(
                model.get(q).unwrap(),
                [round + 1000.0, 0.0, 2.0 * round + 2000.0]
            );
            assert_eq!(formula.eval(&[3.0, 4.0]).unwrap(), 5.0);
        }
        assert_eq!(ALLOCATIONS.get() - before, 0, "{engine:?}");
    }
}

#[test]
fn slices_and_steps_of_lists_allocate_nothing_after_the_first_rounds() {
    let source = "n = 300; drive = {0}; u = 0 * (1..n); seen = u * 2; total = sum(u)
        der(u) = {drive[i] + u[mod(i, n) + 1] - u[i] - mean(u) for i in 1..n}";
    for engine in [Engine::Interp, Engine::Jit] {
        let mut model = Model::with_options(options(engine));
        model.run(source).unwrap();
        let drive = model.input::<List>("drive").unwrap();
        let seen = model.output::<List>("seen").unwrap();
        let total = model.output::<f64>("total").unwrap();
        let mut simulation = model.simulation(impel::Method::Rk4, 0.01).unwrap();
        let mut before = 0;
        for round in 0..50 {
            if round == 10 {
                before = ALLOCATIONS.get();
            }
            simulation
                .set_slice(drive, &[f64::from(round); 300])
                .unwrap();
            simulation.step(2).unwrap();
            assert_eq!(simulation.get_slice(seen).unwrap().len(), 300);
            assert!(simulation.get(total).unwrap() >= 0.0);
        }
        assert_eq!(ALLOCATIONS.get() - before, 0, "{engine:?}");
    }
}

#[test]
fn rows_and_single_steps_allocate_nothing_once_compiled() {
    for engine in [
        Engine::Auto,
        Engine::Jit,
        Engine::Interp,
        Engine::Background,
    ] {
        let mut model = Model::with_options(options(engine));
        model
            .run("k = 1; p = [0, 0]; x = 1; der(x) = p.X - exp(k) * x")
            .unwrap();
        model
            .run("a = sin(x) + k; b = exp(a) * exp(x); unread = tanh(x) * log(k)")
            .unwrap();
        let mut simulation = model.simulation(impel::Method::Rk4, 0.001).unwrap();
        let row = simulation.row(&["k", "p"], &["a", "b"]).unwrap();
        simulation.compile().unwrap();
        // A handle that comes after `compile` must not lead to new code either.
        let unread = simulation.output::<f64>("unread").unwrap();
        let mut simulation = simulation.clone();
        let before = ALLOCATIONS.get();
        for round in (1..100).map(f64::from) {
            simulation
                .tick(&row, &[1.0 / round, round, 0.0], &mut [0.0; 2])
                .unwrap();
            simulation.step(1).unwrap();
            simulation.step(1).unwrap();
            assert!(simulation.get(unread).unwrap().is_finite());
        }
        assert_eq!(ALLOCATIONS.get() - before, 0, "{engine:?}");
    }
}

/// This is true where compiled code shows in [`code_pages`].
const SEES_CODE: bool = cfg!(all(feature = "jit", target_os = "linux"));

/// Runs many rounds of the work that `start` returns, and asserts that neither the heap nor the
/// code pages grow with them. Once the work is dropped, every code page must be gone. The test must
/// be alone in its process.
fn assert_memory_is_flat<Work: FnMut(usize)>(start: impl FnOnce() -> Work, heap_slack: isize) {
    // A piece of code takes at least 64 bytes, so keeping that of every round would exceed the
    // slack, which is two of the chunks that code is allocated in.
    const WARM_UP: usize = 200;
    const ROUNDS: usize = 3000;
    const CODE_SLACK: usize = 64 << 10;

    let at_start = code_pages();
    let mut work = start();
    (0..WARM_UP).for_each(&mut work);
    let warm_code = code_pages().bytes;
    let warm_heap = HEAP_BYTES.get();
    (WARM_UP..ROUNDS).for_each(&mut work);

    let heap_growth = HEAP_BYTES.get() - warm_heap;
    let code_growth = code_pages().bytes.saturating_sub(warm_code);
    assert!(heap_growth < heap_slack, "{heap_growth} more bytes of heap");
    assert!(
        code_growth <= CODE_SLACK,
        "{code_growth} more bytes of code"
    );
    assert_eq!(
        warm_code > at_start.bytes,
        SEES_CODE,
        "the work must hold code"
    );
    drop(work);
    assert_eq!(code_pages(), at_start, "code has outlived its owner");
}

/// Returns work that compiles a new formula in each round, and drops the one before.
fn compilations() -> impl FnMut(usize) {
    let mut latest = None;
    move |round| {
        let text = format!("x + {round}");
        let formula = Formula::with_options(&text, &["x"], options(Engine::Jit)).unwrap();
        assert_eq!(latest.insert(formula).eval(&[0.0]).unwrap(), round as f64);
    }
}

/// Returns work that gives one variable of a model a new formula in each round, of changing types.
fn redefinitions() -> impl FnMut(usize) {
    const FORMULAS: [&str; 7] = [
        "sin(x) + N",
        "[x, N]",
        "'a' & x & N",
        "N",
        "{N}[x]",
        "f(x); f(v) = v * N",
        "later + N; later = x",
    ];
    let mut model = Model::with_options(options(Engine::Jit));
    model.run("x = 1; y = x; z = y == y").unwrap();
    move |round| {
        let formula = FORMULAS[round % FORMULAS.len()].replace('N', &round.to_string());
        let is_equal = model.eval(&format!("y = {formula}; z")).unwrap();
        assert_eq!(is_equal, true.into());
    }
}

#[test]
fn compiling_and_dropping_keeps_memory_flat() {
    if is_alone() {
        assert_memory_is_flat(compilations, 2_000);
    }
}

#[test]
fn redefining_keeps_memory_flat() {
    if is_alone() {
        assert_memory_is_flat(redefinitions, 20_000);
    }
}

/// Returns the resident size of the process, which shows leaks of any kind and on any thread.
#[cfg(target_os = "linux")]
fn resident_pages() -> isize {
    let sizes = std::fs::read_to_string("/proc/self/statm").unwrap();
    sizes.split(' ').nth(1).unwrap().parse().unwrap()
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "takes minutes"]
fn a_million_redefinitions_keep_memory_flat() {
    if is_alone() {
        let mut redefine = redefinitions();
        (0..10_000).for_each(&mut redefine);
        let warm_heap = HEAP_BYTES.get();
        let warm_pages = resident_pages();
        (10_000..1_000_000).for_each(&mut redefine);
        let bytes = HEAP_BYTES.get() - warm_heap;
        let pages = resident_pages() - warm_pages;
        assert!(bytes < 20_000, "{bytes} more bytes of heap");
        assert!(pages < 256, "{pages} more pages");
    }
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "takes a minute"]
fn a_million_ticks_with_redefinitions_in_the_background_keep_memory_flat() {
    if !is_alone() {
        return;
    }
    let mut model = Model::with_options(options(Engine::Background));
    let source = "k = 1; gain = k; x = 0; u = 0 * (1..100); seen = gain * 2
        der(x) = sin(gain) - x; der(u) = x - u";
    model.run(source).unwrap();
    let k = model.input::<f64>("k").unwrap();
    let seen = model.output::<f64>("seen").unwrap();
    let mut simulation = model.simulation(impel::Method::Rk4, 0.01).unwrap();
    let (mut added, mut warm_pages) = (0.0, 0);
    for tick in 0..1_000_000 {
        if tick == 100_000 {
            warm_pages = resident_pages();
        }
        // Some definitions last long enough to be compiled, and others are gone before that.
        if tick % 10_000 < 2000 && tick % 10 == 0 {
            added = f64::from(tick);
            simulation.run(&format!("gain = k + {added}")).unwrap();
        }
        simulation.set(k, f64::from(tick % 7)).unwrap();
        simulation.step(1).unwrap();
        let wanted = 2.0 * (f64::from(tick % 7) + added);
        assert_eq!(simulation.get(seen).unwrap(), wanted);
    }
    let pages = resident_pages() - warm_pages;
    println!("{pages} more pages");
    assert!(pages < 256);
}

#[test]
fn a_formula_at_rest_takes_under_a_kibibyte() {
    let count = 20_000;
    let source: String = (3..count)
        .map(|index| {
            format!(
                "v{index} = v{} * 0.31 + (v{} - v{}) * 0.{index}\n",
                index - 1,
                index - 2,
                index - 3
            )
        })
        .collect();
    let before = HEAP_BYTES.get();
    let mut model = Model::with_options(options(Engine::Interp));
    model
        .run(&format!("v0 = 1; v1 = 2; v2 = 3\n{source}"))
        .unwrap();
    model.compile();
    let each = (HEAP_BYTES.get() - before) / count;
    assert!(each < 1024, "{each} bytes");
}
