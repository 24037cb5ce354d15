//! Builds models for the checks, and turns their values into text that can be compared.

use std::cell::Cell;

use impel::{ColumnOptions, Engine, Model, Options, Precedence, Value};

/// Returns options for `engine`, with limits so low that a runaway program ends quickly.
pub fn options(engine: Engine) -> Options {
    let mut options = Options::default();
    options.engine = engine;
    options.precedence = Some(Precedence::Sign);
    options.limits.call_depth = 200;
    options.limits.value_bytes = 1 << 16;
    options
}

/// Returns column options without and with `exact`, which must not change any result.
pub fn column_options() -> [ColumnOptions; 2] {
    [false, true].map(|exact| {
        let mut options = ColumnOptions::default();
        options.exact = exact;
        options
    })
}

/// Returns a model that has run `source`. Panics if the source is refused.
pub fn model(engine: Engine, source: &str) -> Model {
    let mut model = Model::with_options(options(engine));
    if let Err(error) = model.run(source) {
        panic!("{error}\nin:\n{source}");
    }
    model
}

/// Returns a model that is rebuilt from the source of another, which may have held type errors.
pub fn restored(engine: Engine, source: &str) -> Model {
    let mut model = Model::with_options(options(engine));
    if let Err(error) = model.restore(source) {
        panic!("{error}\nin:\n{source}");
    }
    model
}

/// Describes a value or an error. Two values get the same text only if they have the same bits,
/// except that all NaNs are alike.
pub fn fingerprint(outcome: impel::Result<Value>) -> String {
    let text = match outcome {
        Ok(value) => describe(&value),
        Err(error) => format!("error: {}", error.message()),
    };
    // This is the hash of Fowler, Noll and Vo.
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    let (count, digest) = DIGEST.get();
    DIGEST.set((count + 1, text.bytes().fold(digest, mix)));
    text
}

thread_local! {
    static DIGEST: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

/// Returns the number of fingerprints that this thread has taken since the last call, and a hash of
/// them all.
#[allow(dead_code)]
pub fn take_digest() -> (u64, u64) {
    DIGEST.take()
}

/// The debug form of a `Value` writes -0 as `0`, so this goes down to the numbers themselves.
fn describe(value: &Value) -> String {
    match value {
        Value::Number(number) => format!("{number:?}"),
        Value::Vector(numbers) => format!("{numbers:?}"),
        Value::Point(numbers) => format!("{numbers:?}"),
        Value::List(items) => {
            let items: Vec<String> = items.iter().map(describe).collect();
            format!("{{{}}}", items.join(", "))
        }
        Value::Interval(numbers) => format!("interval {numbers:?}"),
        Value::Quantity(quantity) => format!("{:?} {}", quantity.size(), quantity.unit()),
        Value::Object(object) => {
            let mut text = String::from("object {");
            for (name, value) in object.properties() {
                text += &format!("{name:?}: {}, ", describe(value));
            }
            text + "}"
        }
        other => format!("{other:?}"),
    }
}

/// Returns the name and the [`fingerprint`] of every variable, sorted by name.
pub fn state(model: &mut Model) -> Vec<(String, String)> {
    let mut names: Vec<String> = model.variables().map(|variable| variable.name()).collect();
    names.sort();
    names
        .into_iter()
        .map(|name| (name.clone(), fingerprint(model.value(&name))))
        .collect()
}
