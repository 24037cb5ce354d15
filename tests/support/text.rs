//! The checks that any text must pass, as formulas or as a tree.

use impel::{Engine, Method, Model};

use super::models::{fingerprint, model, options, restored, state};

/// Returns an empty model whose step budget ends any loop soon.
fn limited_model(engine: Engine) -> Model {
    let mut options = options(engine);
    options.limits.steps = Some(2_000);
    Model::with_options(options)
}

/// Tells whether the text may call `now`, in which case no two runs need agree.
fn may_read_the_clock(text: &str) -> bool {
    text.to_lowercase().contains("now")
}

fn has_errors(state: &[(String, String)]) -> bool {
    state.iter().any(|(_, value)| value.starts_with("error"))
}

/// Returns how a short run of each kind ends, if `text` may have given the model rules or events.
fn runs(model: &Model, text: &str) -> Vec<String> {
    let words = text.to_lowercase();
    if !["der", "next", "when"]
        .iter()
        .any(|word| words.contains(word))
    {
        return Vec::new();
    }
    let run = |method| -> impel::Result<String> {
        let mut simulation = model.simulation(method, 0.5)?;
        simulation.step(1)?;
        let saved = simulation.save()?.to_string();
        let state = saved.parse().expect(&saved);
        simulation.restore(&state).expect(&saved);
        simulation.advance_to(simulation.time() + 0.7)?;
        Ok(format!("{:?}", super::models::state(&mut simulation)))
    };
    let ending = |method| run(method).unwrap_or_else(|error| error.to_string());
    [Method::Rk4, Method::Auto, Method::Stiff]
        .map(ending)
        .into()
}

/// Checks that formulas have the same outcome in both engines, also in a run, and that the source which the model
/// then writes reads back to the same model.
pub fn any_text_is_safe(text: &str) {
    let [interpreted, native] = [Engine::Interp, Engine::Jit].map(|engine| {
        let mut first = limited_model(engine);
        let printed = first
            .run(text)
            .map(|values| fingerprint(Ok(values.into())))
            .map_err(|error| error.to_string());
        let written = first.to_source();
        let values = state(&mut first);

        // A stored value may be written with brackets that a formula does not keep, so the text
        // settles one round later.
        let mut second = restored(Engine::Interp, &written);
        let rewritten = second.to_source();
        let settled = restored(Engine::Interp, &rewritten).to_source();
        assert_eq!(settled, rewritten, "{text}\nwritten as:\n{written}");

        if !has_errors(&values) && !may_read_the_clock(text) {
            assert_eq!(state(&mut second), values, "{text}\nwritten as:\n{written}");
        }
        (printed, values, runs(&first, text))
    });
    if !may_read_the_clock(text) {
        assert_eq!(interpreted, native, "{text}");
    }
}

/// Checks that a tree has the same outcome in both engines, and the same values again after it has
/// been written as formulas.
pub fn any_tree_is_safe(text: &str) {
    let [interpreted, native] = [Engine::Interp, Engine::Jit].map(|engine| {
        let mut tree = limited_model(engine);
        let printed = fingerprint(tree.run_tree(text).map(Into::into));
        let values = state(&mut tree);
        let written = tree.to_source();
        if !has_errors(&values) && !may_read_the_clock(text) {
            let read_back = state(&mut model(engine, &written));
            assert_eq!(read_back, values, "{text}\nwritten as:\n{written}");
        }
        (printed, values)
    });
    if !may_read_the_clock(text) {
        assert_eq!(interpreted, native, "{text}");
    }
}
