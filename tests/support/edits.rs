//! Checks that a model which has been edited at random equals one that is built from scratch.

use impel::{Engine, ErrorKind, Model};

use super::models::{model, restored, state};
use super::programs::{FUNCTIONS, Generator, Kind, spell};

/// A model with this many formulas has several regions, which the edits then tangle.
const MANY: usize = 150;

/// Returns the full name of a variable. Two in five are inside objects.
fn path(index: usize) -> String {
    let object = ["", "", "", "A.", "A.B."][index % 5];
    format!("{object}v{index}")
}

/// A live model, and a record of what it should hold.
struct Editor {
    live: Model,
    /// The short name of each variable, and the kind that it has or will get.
    variables: Vec<(String, Kind)>,
    /// The last accepted formula of each variable.
    definitions: Vec<Option<String>>,
    /// The last accepted body of the function `twice`.
    twice: &'static str,
    /// Set once an input has been given a number in place of its formula.
    has_set: bool,
    /// Every statement that was tried, for the message of a failure.
    history: String,
}

impl Editor {
    fn new(random: &mut Generator, engine: Engine) -> Self {
        let count = random.choose(&[6, 12, MANY]);
        let mut variables = Vec::new();
        for index in 0..count {
            let kind = if count == MANY {
                Kind::Number
            } else {
                random.kind()
            };
            variables.push((format!("v{index}"), kind));
        }
        let mut editor = Self {
            live: model(engine, FUNCTIONS),
            variables,
            definitions: vec![None; count],
            twice: "v + v",
            has_set: false,
            history: String::new(),
        };
        if count == MANY {
            editor.define_chains(1 + random.below(4));
        }
        editor
    }

    /// Defines every variable, as a link in one of `chains` independent chains.
    fn define_chains(&mut self, chains: usize) {
        for index in 0..self.variables.len() {
            let formula = match index.checked_sub(chains) {
                Some(before) => format!("v{before} + {index}"),
                None => "1".to_owned(),
            };
            assert!(self.attempt(&format!("{} = {formula}", path(index))));
            self.definitions[index] = Some(formula);
        }
    }

    /// Runs a statement, and tells whether the model accepted it.
    fn attempt(&mut self, statement: &str) -> bool {
        self.history += &format!("{statement}\n");
        let outcome = self.live.run(statement);
        if let Err(error) = &outcome {
            assert_ne!(error.kind(), ErrorKind::Syntax, "{error}");
        }
        outcome.is_ok()
    }

    /// Redefines, sets or reads a variable, redefines a function, or clones the model.
    fn edit(&mut self, random: &mut Generator) {
        let index = random.below(self.variables.len());
        match random.below(10) {
            0..5 => self.redefine(random, index),
            5 | 6 if let Ok(input) = self.live.input::<f64>(&path(index)) => {
                let number = random.number();
                self.live.set(input, number).unwrap();
                self.has_set = true;
                self.definitions[index] = Some(spell(number));
            }
            7 => {
                let body = random.choose(&["v + v", "v * 3", "v * v0", "repeat(v, 2)"]);
                if self.attempt(&format!("twice(v) = {body}")) {
                    self.twice = body;
                }
            }
            8 if random.below(4) == 0 => self.live = self.live.clone(),
            _ => _ = self.live.value(&path(index)),
        }
    }

    /// Tries a new formula for a variable. Some change its kind and some close a cycle, so the
    /// model may refuse it.
    fn redefine(&mut self, random: &mut Generator, index: usize) {
        let kind = if random.below(8) == 0 {
            random.kind()
        } else {
            self.variables[index].1
        };
        let depth = random.below(3);
        let readable = if random.below(3) == 0 {
            self.variables.len()
        } else {
            index
        };
        let mut formula = random.expression(kind, depth, &self.variables[..readable]);
        if kind == Kind::Number && random.below(6) == 0 {
            formula = format!("diff({formula}, v{})", random.below(readable.max(1)));
        }
        if self.attempt(&format!("{} = {formula}", path(index))) {
            self.definitions[index] = Some(formula);
            self.variables[index].1 = kind;
        }
    }

    /// Returns source text for what the model should hold.
    fn source(&self) -> String {
        let twice = format!("twice(v) = {}", self.twice);
        let mut source = FUNCTIONS.replace("twice(v) = v + v", &twice);
        for (index, definition) in self.definitions.iter().enumerate() {
            if let Some(formula) = definition {
                source += &format!("{} = {formula}\n", path(index));
            }
        }
        source
    }
}

/// Returns the state of a model without the parts of messages that depend on its history: which of
/// several missing names is reported, and how a quoted formula is spelled.
fn comparable_state(model: &mut Model) -> Vec<(String, String)> {
    let mut state = state(model);
    for (_, text) in &mut state {
        if text.ends_with("is not defined") || text.ends_with("has no derivative") {
            text.clear();
        }
    }
    state
}

/// Checks that after random edits, a model has the values of one that is built from scratch, and
/// that the source which it writes has them too.
pub fn edits_match_a_fresh_model(bytes: &[u8]) {
    let mut random = Generator::new(bytes);
    let engine = random.choose(&[Engine::Interp, Engine::Interp, Engine::Auto, Engine::Jit]);
    let mut editor = Editor::new(&mut random, engine);
    for _ in 0..60 {
        editor.edit(&mut random);
    }

    // A type error waits while a later function could cure it. Once the host has set the input
    // that called the built-in in question, the source no longer shows that reason.
    let load = if editor.has_set { restored } else { model };
    let wanted = comparable_state(&mut load(Engine::Interp, &editor.source()));
    let found = comparable_state(&mut editor.live);
    assert_eq!(found, wanted, "on {engine:?} after:\n{}", editor.history);

    let written = editor.live.to_source();
    let read_back = comparable_state(&mut load(Engine::Interp, &written));
    assert_eq!(read_back, wanted, "written as:\n{written}");
}
