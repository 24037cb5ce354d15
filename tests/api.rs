//! Tests the library as a host uses it: handles, tiers, formulas, clones and threads.

use impel::{Engine, ErrorKind, Formula, Model, Options, Type, Unit, Value};

fn options(engine: Engine) -> Options {
    let mut options = Options::default();
    options.engine = engine;
    options
}

/// Calls `test` once for each engine, with a model that has run `source`.
fn on_each_engine(source: &str, test: impl Fn(Model)) {
    for engine in [
        Engine::Interp,
        Engine::Jit,
        Engine::Auto,
        Engine::Background,
    ] {
        let mut model = Model::with_options(options(engine));
        model.run(source).unwrap();
        test(model);
    }
}

#[test]
fn handles_of_every_type_set_and_read() {
    let source = "
        n = 1; b = true; v = [0, 0]; p = POINT(); t = ''
        out = if(b, p * n, -p) + [v.X, v.Y, len(t)]
        label = t & n";
    on_each_engine(source, |mut model| {
        model.set(model.input("n").unwrap(), 2.0).unwrap();
        model.set(model.input("b").unwrap(), false).unwrap();
        model.set(model.input("v").unwrap(), [10.0, 20.0]).unwrap();
        model
            .set(model.input("p").unwrap(), [1.0, 2.0, 3.0])
            .unwrap();
        model
            .set(model.input("t").unwrap(), "four".to_owned())
            .unwrap();
        assert_eq!(
            model.get(model.output::<[f64; 3]>("out").unwrap()).unwrap(),
            [9.0, 18.0, 1.0]
        );
        assert_eq!(
            model.get(model.output::<String>("label").unwrap()).unwrap(),
            "four2"
        );
        assert!(!model.get(model.output::<bool>("b").unwrap()).unwrap());
        assert_eq!(
            model.get(model.output::<Value>("n").unwrap()).unwrap(),
            Value::Number(2.0)
        );
    });
}

#[test]
fn a_handle_follows_its_variable_through_changes() {
    on_each_engine("a = 1; b = a * 2", |mut model| {
        let a = model.input::<f64>("a").unwrap();
        let b = model.output::<f64>("b").unwrap();
        model.run("a = [1, 2]").unwrap();
        assert_eq!(model.set(a, 5.0).unwrap_err().kind(), ErrorKind::Type);
        assert_eq!(
            model.get(b).unwrap_err().message(),
            "wrong type: `b` is a vector, but the handle is for a number"
        );
        model.run("a = later").unwrap();
        assert_eq!(model.set(a, 5.0).unwrap_err().kind(), ErrorKind::Usage);
        assert_eq!(
            model.get(b).unwrap_err().message(),
            "`later` is not defined"
        );
        model.run("a = 0").unwrap();
        model.set(a, 5.0).unwrap();
        assert_eq!(model.get(b).unwrap(), 10.0);
    });
}

#[test]
fn a_handle_fits_only_its_model_and_later_clones() {
    let mut first = Model::parse("a = 1").unwrap();
    let a = first.input::<f64>("a").unwrap();
    let mut clone = first.clone();
    assert_eq!(
        Model::parse("a = 1")
            .unwrap()
            .set(a, 2.0)
            .unwrap_err()
            .kind(),
        ErrorKind::Usage
    );
    assert_eq!(
        Model::new().set(a, 2.0).unwrap_err().kind(),
        ErrorKind::Usage
    );
    clone.set(a, 2.0).unwrap();
    assert_eq!(first.value("a").unwrap(), 1.0.into());
    assert_eq!(clone.value("a").unwrap(), 2.0.into());
    first.run("b = 1").unwrap();
    clone.run("c = 1").unwrap();
    assert_eq!(
        clone
            .get(first.output::<f64>("b").unwrap())
            .unwrap_err()
            .kind(),
        ErrorKind::Usage
    );
}

#[test]
fn a_refused_statement_changes_nothing() {
    on_each_engine("a = 1; f(x) = x + a; b = f(2); O.p = b * 2", |mut model| {
        let before = model.to_source();
        let refused = [
            "a = b",
            "a = true",
            "f(x) = x and a",
            "f(x) = O.p",
            "new = 1; N.q = new; a = [1, 2]",
            "O = 1",
            "a.z = 1",
            "a := nothing",
            "a = 2; (",
            "a = number('x')",
        ];
        for statement in refused {
            assert!(
                model.run(statement).unwrap_err().location().is_some(),
                "{statement}"
            );
            assert_eq!(model.to_source(), before, "{statement}");
            assert_eq!(model.value("p").unwrap(), 6.0.into(), "{statement}");
        }
        assert_eq!(model.eval("a = 2; new = O.p; new").unwrap(), 8.0.into());
    });
}

#[test]
fn a_model_that_holds_type_errors_is_restored_whole() {
    let source = "k = 1; twice() = k * 2; k = true; z = isinf(3); w = z * 2; v = w + 1; u = 7";
    on_each_engine(source, |mut model| {
        model.set(model.input("z").unwrap(), true).unwrap();
        let written = model.to_source();
        assert_eq!(Model::parse(&written).unwrap_err().kind(), ErrorKind::Type);

        let mut restored = Model::with_options(model.options().clone());
        restored.restore(&written).unwrap();
        assert_eq!(restored.to_source(), written);
        for model in [&mut model, &mut restored] {
            assert_eq!(model.eval("u = 8; u").unwrap(), 8.0.into());
            for faulty in ["w", "v", "twice()"] {
                let error = model.eval(faulty).unwrap_err();
                assert!(
                    error.message().contains("a boolean and a number"),
                    "{error}"
                );
            }
            assert_eq!(model.run("s = k * 3").unwrap_err().kind(), ErrorKind::Type);
            let cured = model.eval("k = 2; z = 3; v + twice()");
            assert_eq!(cured.unwrap(), 11.0.into());
        }
    });
}

#[test]
fn an_input_that_was_set_keeps_its_value_when_a_constant_is_hidden() {
    let mut model = Model::parse("a = pi; b = pi").unwrap();
    model.set(model.input("a").unwrap(), 1.0).unwrap();
    assert_eq!(model.eval("pi = 3; [a, b]").unwrap(), [1.0, 3.0].into());
}

#[test]
fn a_model_lists_its_variables_and_their_links() {
    let model = Model::parse("a = 1; O { b = a * 2 }; c = b + a; d = later").unwrap();
    let row = |variable: impel::Variable| {
        (
            variable.name(),
            variable.kind(),
            variable.is_input(),
            variable
                .readers()
                .map(|reader| reader.name())
                .collect::<Vec<_>>()
                .join(" "),
        )
    };
    let number = Some(Type::Number);
    let wanted = [
        ("a", number, true, "O.b c"),
        ("O.b", number, false, "c"),
        ("c", number, false, ""),
        ("d", None, false, ""),
    ];
    assert_eq!(
        model.variables().map(row).collect::<Vec<_>>(),
        wanted.map(|(name, kind, input, readers)| (name.into(), kind, input, readers.into()))
    );
}

#[test]
fn auto_compiles_what_gets_hot_and_nothing_else() {
    let mut model = Model::parse("a = 0; hot = a * 2; cold = 'a' & a").unwrap();
    let a = model.input("a").unwrap();
    let hot = model.output::<f64>("hot").unwrap();
    let formula = Formula::compile("a * 2", &["a"]).unwrap();
    for round in 0..50_000 {
        let number = f64::from(round);
        model.set(a, number).unwrap();
        assert_eq!(model.get(hot).unwrap(), 2.0 * number);
        assert_eq!(formula.eval(&[number]).unwrap(), 2.0 * number);
        if round <= 100 {
            assert!(!model.variable("hot").unwrap().is_native());
            assert!(!formula.is_native());
        }
    }
    assert_eq!(
        [
            model.variable("hot").unwrap().is_native(),
            formula.is_native()
        ],
        [cfg!(feature = "jit"); 2]
    );
    assert!(!model.variable("cold").unwrap().is_native());
}

#[test]
#[cfg(feature = "jit")]
fn a_redefinition_costs_only_its_region_its_code() {
    let chain: String = (1..3000)
        .map(|index| format!("v{index} = v{} + 1\n", index - 1))
        .collect();
    let mut model = Model::parse(&format!("v0 = 0\n{chain}")).unwrap();
    model.compile();
    assert_eq!(
        model
            .eval("extra = v10 * 2; v1500 = v1499 + extra; v2999")
            .unwrap(),
        3018.0.into()
    );
    let interpreted = model
        .variables()
        .filter(|variable| !variable.is_input() && !variable.is_native())
        .count();
    assert!((1..=257).contains(&interpreted), "{interpreted}");
}

#[test]
fn a_formula_checks_its_text_and_its_arguments() {
    let kind = |source: &str, parameters: &[&str]| {
        Formula::compile(source, parameters).unwrap_err().kind()
    };
    assert_eq!(kind("a + c", &["a", "b"]), ErrorKind::Name);
    assert_eq!(kind("a > 1", &["a"]), ErrorKind::Type);
    assert_eq!(kind("a", &["a", "a"]), ErrorKind::Usage);
    assert_eq!(kind("a = 2; a", &["a"]), ErrorKind::Name);
    assert_eq!(kind("b := a; b", &["a"]), ErrorKind::Syntax);
    assert_eq!(kind("b = a", &["a"]), ErrorKind::Syntax);
    assert_eq!(kind("", &[]), ErrorKind::Syntax);
    let formula = Formula::compile("e * `x y`", &["e", "x y"]).unwrap();
    assert_eq!(formula.eval(&[2.0, 4.0]).unwrap(), 8.0);
    assert_eq!(
        [&[1.0][..], &[1.0; 3]].map(|arguments| formula.eval(arguments).unwrap_err().kind()),
        [ErrorKind::Usage; 2]
    );
    assert_eq!(
        Formula::variables("t = b * k; f(v) = v + c; f(t) + a + b").unwrap(),
        ["b", "k", "c", "a"]
    );
}

#[test]
fn a_formula_may_recurse_and_fail() {
    for engine in [Engine::Interp, Engine::Jit] {
        let source = "
            step = k * 2
            total(n) = if(n < 1, 0, total(n - 1) + step)
            item = {5, 6}[k]
            total(n) + if(k < 3, item, 0)";
        let formula = Formula::with_options(source, &["n", "k"], options(engine)).unwrap();
        assert_eq!(
            [[9000.0, 2.0], [1.0, 3.0]].map(|arguments| formula.eval(&arguments).unwrap()),
            [36006.0, 6.0]
        );
        assert_eq!(
            [[1e9, 1.0], [1.0, 0.0]].map(|arguments| formula.eval(&arguments).unwrap_err().kind()),
            [ErrorKind::Limit, ErrorKind::Value]
        );
    }
}

#[test]
fn threads_share_a_formula_and_redefine_their_own_clones() {
    let formula = Formula::compile("x * x + 1", &["x"]).unwrap();
    let mut model = Model::parse("x = 0; y = x + 1; z = y * 2").unwrap();
    model.compile();
    std::thread::scope(|scope| {
        for thread in 0..8 {
            let formula = &formula;
            let mut model = model.clone();
            scope.spawn(move || {
                assert!(
                    (0..30_000)
                        .map(f64::from)
                        .all(|x| formula.eval(&[x]).unwrap() == x * x + 1.0)
                );
                model.run(&format!("x = 1; y = x + {thread}")).unwrap();
                model.compile();
                assert_eq!(model.value("z").unwrap(), f64::from(2 + 2 * thread).into());
            });
        }
    });
    assert_eq!(model.value("z").unwrap(), 2.0.into());
}

#[test]
fn an_interrupted_formula_is_tried_again() {
    on_each_engine(
        "down(n) = if(n < 1, 0, down(n - 1) + 1); n = 5; a = down(n); b = a + 1",
        |mut model| {
            model.options().interrupt.trigger();
            assert_eq!(model.value("b").unwrap_err().kind(), ErrorKind::Interrupted);
            model.options().interrupt.reset();
            assert_eq!(model.value("b").unwrap(), 6.0.into());
        },
    );
}

#[test]
fn the_host_chooses_the_base_unit_and_allows_files() {
    let mut options = Options::default();
    options.base_unit = Unit::Millimetre;
    let mut model = Model::with_options(options);
    assert_eq!(
        model.eval("POINT(1in, 3cm, 0.1mm)").unwrap(),
        [25.4, 30.0, 0.1].into()
    );
    assert_eq!(
        model.run("use \"Cargo.toml\"").unwrap_err().kind(),
        ErrorKind::File
    );
}

#[test]
fn files_are_read_as_editors_save_them() {
    let text = "a\u{a0}= 2 # é\r\nb = \"é€\" & a\rb";
    let utf16 = |bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{text}")
            .encode_utf16()
            .flat_map(bytes)
            .collect::<Vec<u8>>()
    };
    let windows = b"a\xa0= 2 # \xe9\r\nb = \"\xe9\x80\" & a\rb".to_vec();
    for bytes in [
        format!("\u{feff}{text}").into_bytes(),
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        windows,
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(Model::new().run_file(&file).unwrap(), ["é€2".into()]);
    }
}

#[test]
fn a_newer_built_in_yields_to_a_function_that_the_host_registers_later() {
    for name in ["isinf", "HOST~isinf"] {
        let mut model =
            Model::parse("x = 2; flag = isinf(x); y = flag + 1; z = 3 * isinf(4)").unwrap();
        assert_eq!(model.value("y").unwrap_err().kind(), ErrorKind::Type);
        model
            .register(name, impel::Function::numeric(|x: f64| x * 10.0))
            .unwrap();
        assert_eq!(
            [model.value("y").unwrap(), model.value("z").unwrap()],
            [21.0.into(), 120.0.into()]
        );
    }
}

#[test]
fn the_library_gives_each_warning_once() {
    let count = |text: &str| {
        Formula::compile(text, &["a", "b"])
            .unwrap()
            .warnings()
            .len()
    };
    assert_eq!(
        [
            "a // b",
            "max(a)",
            "t = max(a); t * t",
            "a // c",
            "max(a, b)"
        ]
        .map(count),
        [1, 1, 1, 0, 0]
    );

    let mut model = Model::parse("both = p & q").unwrap();
    for value in [true.into(), 1.0.into(), Value::from(false)] {
        model.set_value("p", value.clone()).unwrap();
        model.set_value("q", value).unwrap();
        assert_eq!(model.warnings().len(), 1);
    }
}
