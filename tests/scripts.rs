//! Tests scripts through the library. The notation is tested in `cases/script.cases`.

use impel::{Engine, ErrorKind, Model, Options, Script, ScriptValue};

const ENGINES: [Engine; 3] = [Engine::Interp, Engine::Auto, Engine::Jit];

/// Compiles `source` for `engine`, after `adjust` has changed the default options.
fn script(engine: Engine, source: &str, adjust: impl FnOnce(&mut Options)) -> Script {
    let mut options = Options::default();
    options.engine = engine;
    adjust(&mut options);
    Script::with_options(source, options).unwrap()
}

#[test]
fn values_cross_in_both_directions() {
    let source = "
        class T {
            same(x) { return x; }
            sum(m) {
                def s = 0;
                for (def i = 0; i < arraylen(m); i = i + 1) s = s + m[i][0];
                return s;
            }
            ring() { def t = new T(); t.next = t; t.name = \"a\"; return t; }
        }";
    for script in ENGINES.map(|engine| script(engine, source, |_| {})) {
        for value in [
            ScriptValue::Null,
            i64::MAX.into(),
            0.1.into(),
            "é".into(),
            vec![true, false].into(),
            vec![ScriptValue::Null, "a".into()].into(),
        ] {
            assert_eq!(
                script.call("T.same", std::slice::from_ref(&value)).unwrap(),
                value
            );
        }
        assert_eq!(
            script
                .call("T.sum", &[vec![vec![1], vec![2, 9]].into()])
                .unwrap(),
            3.into()
        );
        assert_eq!(
            script
                .call("T.sum", &[vec![vec![1.5], vec![2.0]].into()])
                .unwrap(),
            3.5.into()
        );
        assert_eq!(
            script.call("T.ring", &[]).unwrap().to_string(),
            r#"T{next: ..., name: "a"}"#
        );
        for (path, kind) in [
            ("T", ErrorKind::Usage),
            ("U.same", ErrorKind::Name),
            ("T.some", ErrorKind::Name),
            ("T.same", ErrorKind::Type),
        ] {
            assert_eq!(script.call(path, &[]).unwrap_err().kind(), kind);
        }
    }
}

#[test]
fn an_instance_keeps_its_fields_through_errors_and_collections() {
    let source = "
        class Log {
            text;
            ~Log() { this.text = \"\"; }
            add(n) { this.text = this.text + n; new int[200000]; return 1 / n; }
        }";
    let mut log = Script::parse(source).unwrap().instance("Log", &[]).unwrap();
    assert_eq!(
        (-3..=3)
            .filter(|&n| log.call("add", &[n.into()]).is_err())
            .count(),
        1
    );
    assert_eq!(log.field("text").unwrap(), "-3-2-10123".into());
    assert_eq!(
        log.field("txt").unwrap_err().hint(),
        Some("did you mean `text`?")
    );
}

#[test]
fn steps_and_depth_run_out_at_the_same_place_in_every_engine() {
    let source = "class T { name(n) { return strlen(\"\" + n); }
        down(n) { if (n == 0) return 0;
            return this.down(n - 1) + 1; }
        main(n) { def s = 0;
            for (def i = 0; i < n; i = i + 1)
                s = s + this.down(i % 3) + this.name(i);
            return s; } }";
    for steps in (0..12).chain([16_383, 16_384, 16_385, 40_000, 40_001]) {
        let [interpreted, auto, native] = ENGINES.map(|engine| {
            format!(
                "{:?}",
                script(engine, source, |options| options.limits.steps = Some(steps))
                    .call("T.main", &[10_000.into()])
            )
        });
        assert_eq!(interpreted, native, "{steps} steps");
        assert_eq!(auto, native, "{steps} steps");
        assert_eq!(
            native.starts_with("Ok"),
            steps >= 40_000,
            "{steps} steps: {native}"
        );
    }
    for script in ENGINES.map(|engine| script(engine, source, |_| {})) {
        assert_eq!(
            script.call("T.down", &[9_999.into()]).unwrap(),
            9_999.into()
        );
        let error = script.call("T.down", &[10_000.into()]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Limit);
        assert_eq!(error.location().unwrap().line(), 3);
        assert_eq!(
            error.hint().unwrap().lines().last(),
            Some("in `T.down` at <input>:3:20, 10000 times")
        );
    }
}

#[test]
fn calls_cross_between_the_engines_to_any_depth_on_a_small_stack() {
    let source = "
        class T {
            a(n) { if (n == 0) return 0; return this.b(n - 1) + 1; }
            b(n) { this.seen = n; return this.a(n); }
        }";
    let deep = move || {
        ENGINES.map(|engine| {
            script(engine, source, |options| {
                options.limits.call_depth = 200_001
            })
            .call("T.a", &[100_000.into()])
            .unwrap()
        })
    };
    let results = std::thread::Builder::new()
        .stack_size(2 << 20)
        .spawn(deep)
        .unwrap()
        .join()
        .unwrap();
    assert!(results.iter().all(|result| *result == 100_000.into()));
}

#[test]
fn an_interrupt_stops_a_loop_and_a_recursion() {
    let source = "
        class T {
            spin() { while (true) {} }
            fib(n) { if (n < 2) return n; return this.fib(n - 1) + this.fib(n - 2); }
            wide() { return this.fib(90); }
        }";
    for (engine, path) in ENGINES
        .into_iter()
        .flat_map(|engine| [(engine, "T.spin"), (engine, "T.wide")])
    {
        let interrupt = impel::Interrupt::default();
        let script = script(engine, source, |options| {
            options.interrupt = interrupt.clone()
        });
        std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(30));
            interrupt.trigger();
        });
        assert_eq!(
            script.call(path, &[]).unwrap_err().kind(),
            ErrorKind::Interrupted
        );
    }
}

#[test]
fn garbage_is_freed_and_what_is_reachable_is_limited() {
    let source = "
        class Node { next; }
        class T {
            rings(n) {
                for (def i = 0; i < n; i = i + 1) {
                    def a = new Node();
                    a.next = new Node(); a.next.next = a; a.name = \"ring\" + i;
                }
            }
            list(n) {
                def head;
                for (def i = 0; i < n; i = i + 1) {
                    def node = new Node(); node.next = head; head = node;
                }
                return head;
            }
            drop() { this.list(1000000); this.rings(1000000); return this.list(1000000) != null; }
            row(n) { def row = new int[n]; row[n - 1] = n; new float[50000]; return row; }
            keep() {
                def m = new int[100][]; def own = this.row(7); def s = 0;
                for (def i = 0; i < 100; i = i + 1) m[i] = this.row(i + 1);
                for (def i = 0; i < 100; i = i + 1) s = s + m[i][i];
                return s + own[6];
            }
        }";
    for engine in [Engine::Interp, Engine::Jit] {
        let small = script(engine, source, |options| {
            options.limits.heap_bytes = 2 << 20
        });
        assert_eq!(
            small.call("T.rings", &[200_000.into()]).unwrap(),
            ScriptValue::Null
        );
        assert_eq!(small.call("T.keep", &[]).unwrap(), 5057.into());
        assert!(
            small
                .call("T.list", &[200_000.into()])
                .unwrap_err()
                .message()
                .contains("heap limit of 2 MiB")
        );
    }
    assert_eq!(
        Script::parse(source).unwrap().call("T.drop", &[]).unwrap(),
        true.into()
    );
}

#[test]
fn threads_share_one_script() {
    let script = Script::parse(
        "class T { sum(n) { def s = 0; for (def i = 0; i < n; i = i + 1) s = s + n; return s; } }",
    )
    .unwrap();
    std::thread::scope(|scope| {
        for n in 1..=8 {
            let script = &script;
            let (argument, wanted): (ScriptValue, ScriptValue) = if n % 2 == 0 {
                (n.into(), (n * n).into())
            } else {
                (f64::from(n).into(), f64::from(n * n).into())
            };
            scope.spawn(move || {
                for _ in 0..100 {
                    let sum = script.call("T.sum", std::slice::from_ref(&argument));
                    assert_eq!(sum.unwrap(), wanted);
                }
            });
        }
    });
}

#[test]
fn huge_and_deep_scripts_run_or_name_their_limit() {
    let run = |body: String| {
        Script::parse(&format!("class T {{ main() {{ def x = 1; {body} }} }}"))
            .and_then(|script| script.call("T.main", &[]))
    };
    let nested = |open: &str, inside: &str, close: &str, count: usize| {
        open.repeat(count) + inside + &close.repeat(count)
    };
    assert_eq!(
        run(format!("return x{};", " + x".repeat(999_999))).unwrap(),
        1_000_000.into()
    );
    assert_eq!(
        run(format!("return {};", nested("(x + ", "x", ")", 100_000))).unwrap(),
        100_001.into()
    );
    for open in ["{", "if (x == 1) {", "while (x == 1) {"] {
        assert_eq!(
            run(nested(open, "x = 2;", "}", 100_000) + "return x;").unwrap(),
            2.into()
        );
    }
    assert_eq!(
        run(nested("try {", "", "} finally {}", 300))
            .unwrap_err()
            .kind(),
        ErrorKind::Limit
    );
    for body in [
        "new int[1000000000];",
        "new boolean[100000][100000];",
        "def s = \"ab\"; while (true) s = s + s;",
    ] {
        assert!(
            run(body.into())
                .unwrap_err()
                .message()
                .contains("size limit")
        );
    }
    let chain: String = (1..1000)
        .map(|i| format!("class C{i} extends C{} {{}}", i - 1))
        .collect();
    assert_eq!(
        Script::parse(&format!("class C0 {{}} {chain}"))
            .unwrap_err()
            .kind(),
        ErrorKind::Limit
    );
    // Each local doubles the combinations of types.
    let locals: String = (0..40)
        .map(|i| format!("def v{i} = 1; if (x > {i}) v{i} = 0.5;"))
        .collect();
    let sum: String = (0..40).map(|i| format!(" + v{i}")).collect();
    assert_eq!(
        run(format!("while (x < 2) x = x + 1; {locals} return 0{sum};")).unwrap(),
        39.0.into()
    );
}

#[test]
fn a_model_calls_a_script_within_its_own_budget_and_writes_its_use() {
    let folder = tempfile::tempdir().unwrap();
    let source = "class M { count(n) { def s = 0; while (s < n) s = s + 1; return s; } }";
    std::fs::write(folder.path().join("m.imp"), source).unwrap();
    std::fs::write(
        folder.path().join("main.impel"),
        "use \"m.imp\"; n = 5; c = M.count(n) + 1",
    )
    .unwrap();
    for engine in ENGINES {
        let mut options = Options::default();
        options.engine = engine;
        options.allow_files = true;
        options.limits.steps = Some(100);
        let mut model = Model::with_options(options.clone());
        model.run_file(folder.path().join("main.impel")).unwrap();
        assert_eq!(
            model.formula("c", &["n"]).unwrap().eval(&[7.5]).unwrap(),
            9.0
        );
        assert_eq!(
            model.eval("M.count(60) + M.count(61)").unwrap_err().kind(),
            ErrorKind::Limit
        );
        assert_eq!(
            model.eval("if(n > 0, c, M.count(inf))").unwrap(),
            6.0.into()
        );
        assert_eq!(
            model.variable("c").unwrap().is_native(),
            engine == Engine::Jit && cfg!(feature = "jit")
        );
        assert_eq!(
            Model::with_options(options)
                .eval(&(model.to_source() + "c"))
                .unwrap(),
            6.0.into()
        );
    }
}

#[test]
fn loops_over_vectors_see_what_earlier_iterations_have_written() {
    let bodies = [
        "a[k] = b[k - 1] * 0.5 + b[k + 1];",
        "a[k] = a[k - 1] + b[k];",
        "a[k + 1] = -b[k] / 3; b[k] = a[k] - shift;",
        "t = b[k + shift] * 2; a[k] = t * t;",
        "a[k] = t; t = b[k];",
        "a[k] = b[k] + b[5];",
        "a[2 * k - k] = b[n - k] - b[2 * k - n];",
        "a[k] = 7;",
    ];
    for body in bodies {
        let source = format!(
            "class T {{ f(n, shift, is_shared) {{
                def a = new float[n + 4]; def b = new float[n + 4]; def t = 0.25;
                if (is_shared) b = a;
                for (def k = 0; k < n + 4; k = k + 1) {{ a[k] = k; b[k] = 1.0 / (k + 3); }}
                def k = n / 2 + 1;
                for (; k <= n; k = k + 1) {{ {body} }}
                a[0] = t + k;
                return a;
            }} }}"
        );
        // The budget runs out in the middle of the longest loops.
        let limited = |options: &mut Options| options.limits.steps = Some(55);
        let scripts = [Engine::Interp, Engine::Jit].map(|engine| script(engine, &source, limited));
        for (n, shift) in (0..45).zip((-2..6).cycle()) {
            for is_shared in [false, true] {
                let arguments = [
                    ScriptValue::Integer(n),
                    ScriptValue::Integer(shift),
                    is_shared.into(),
                ];
                let [interpreted, native] = scripts
                    .each_ref()
                    .map(|own| format!("{:?}", own.call("T.f", &arguments)));
                assert_eq!(interpreted, native, "{body} with {arguments:?}");
            }
        }
    }
}
