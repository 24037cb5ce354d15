//! The live model: definitions, their values, and the code that keeps the values up to date.
//!
//! A change goes through three stages, each later and lazier than the one before:
//! 1. `define` checks it against all that it affects, and refuses it whole or gives the variables
//!    their storage.
//! 2. `schedule` puts new formulas into regions, at the first read after it.
//! 3. `schedule` makes the code of a region when that region must first run, and compiles it when
//!    it is hot.
//!
//! `extract` cuts programs with a memory of their own out of a model, for formulas, columns and
//! simulations.

mod cache;
mod changes;
mod define;
mod evaluate;
#[cfg(feature = "cli")]
mod explain;
mod extract;
mod handles;
mod host;
mod inputs;
mod inspect;
mod lists;
mod row;
mod schedule;
mod storage;
mod write;

use std::collections::BTreeSet;
use std::path::Path;

pub use changes::Changes;
pub(crate) use define::events::Event;
pub(crate) use define::rules::Rule;
pub(crate) use define::statements::Mode;
#[cfg(feature = "cli")]
pub(crate) use define::warnings::WHOLE_LIST;
pub(crate) use extract::standalone::{Packing, Part, Standalone, Wanted};
pub(crate) use extract::{Cut, Extraction, Invariants, Layout};
pub use handles::{HandleType, Input, Output};
#[cfg(feature = "cli")]
pub(crate) use host::split_path;
pub(crate) use inputs::MirrorId;
pub use inspect::Variable;
pub use row::Row;
use schedule::Schedule;
use schedule::graph::{Graph, Id};
use storage::Storehouse;

use crate::compile::check::{Checker, Names, Owner, VariableId, Watch};
use crate::error::{Error, Result, Warning};
use crate::notation::files::{Language, read_source};
use crate::options::Options;
use crate::source::UNNAMED;
use crate::value::Value;

impl Id for VariableId {
    #[inline]
    fn index(self) -> usize {
        VariableId::index(self)
    }
}

/// Variables that hold formulas. Reading one brings it up to date with all that it depends on.
///
/// A clone has its own values and definitions, and shares the compiled code. Handles work on a
/// model and its clones.
///
/// ```
/// use impel::Model;
///
/// let mut model = Model::parse("y = 3; x = y + 3")?;
/// let (y, x) = (model.input::<f64>("y")?, model.output::<f64>("x")?);
/// model.set(y, 12.0)?;
/// assert_eq!(model.get(x)?, 15.0);
///
/// model.run("x = y * 2")?; // redefined while live; the handles stay valid
/// assert_eq!(model.get(x)?, 24.0);
/// assert_eq!(model.eval("\"x is \" & x")?.to_string(), "x is 24");
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Model {
    options: Options,
    names: Names,
    checker: Checker,
    /// Which variables read which.
    graph: Graph<VariableId>,
    /// For each name that formulas look up, the definitions whose meaning would change if it were
    /// defined anew. Entries are never removed, since an outdated entry only costs a second check.
    watchers: BTreeSet<(Watch, Owner)>,
    store: Storehouse,
    schedule: Schedule,
    demands: schedule::demand::Demands,
    input_lists: inputs::InputLists,
    cache: cache::HandleCache,
    /// The earlier values of each list that the host sets from slices.
    recyclers: hashbrown::HashMap<VariableId, crate::value::Recycler>,
    /// The code for the latest calls over columns.
    column_jobs: Vec<std::sync::Arc<extract::columns::Prepared>>,
    /// The variables whose formulas use `diff`.
    derivatives: hashbrown::HashSet<VariableId>,
    put_off: define::put_off::PutOff,
    edition: Edition,
    /// The events, in the order of their definitions.
    events: Vec<define::edit::DefinedEvent>,
    /// The scripts that have been used, each with its scope and its full path.
    scripts: Vec<(VariableId, std::sync::Arc<str>)>,
    warnings: define::warnings::Warnings,
}

/// Identifies the definitions of a model between two changes. A model and its clone have the same
/// edition until either is changed.
#[derive(Clone, Default)]
pub(crate) struct Edition(std::sync::Arc<()>);

impl Model {
    /// Makes an empty model with the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes an empty model.
    pub fn with_options(options: Options) -> Self {
        Self {
            options,
            ..Self::default()
        }
    }

    /// Makes a model with the default options, and [runs](Self::run) `source` in it.
    ///
    /// # Errors
    /// Fails as [`run`](Self::run) does.
    pub fn parse(source: &str) -> Result<Self> {
        let mut model = Self::new();
        model.run(source)?;
        Ok(model)
    }

    /// Runs statements in order, and returns the values of the bare expressions among them.
    ///
    /// After a syntax error, nothing has run. Otherwise the statements before the one that fails
    /// stay in effect. Definitions that follow one another take effect together or not at all, up
    /// to the next bare expression, `:=`, or second definition of a name.
    ///
    /// ```
    /// let mut model = impel::Model::new();
    /// assert_eq!(model.run("y = 3; x = y + 3; x; y = 12; x")?, [6.0.into(), 15.0.into()]);
    /// assert!(model.run("y = x").is_err()); // a cycle
    /// assert_eq!(model.value("y")?, 12.0.into());
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Returns the first syntax error, or else the error of the first statement that is refused or
    /// cannot be evaluated.
    pub fn run(&mut self, source: &str) -> Result<Vec<Value>> {
        let source = self.admit(UNNAMED, source)?;
        let statements = self.load(&source);
        self.run_statements(statements)
    }

    /// Runs text from [`to_source`](Self::to_source), and also accepts the definitions with type
    /// errors that a model can come to hold. This is for the pickles of the Python package.
    #[doc(hidden)]
    pub fn restore(&mut self, source: &str) -> Result<()> {
        let source = self.admit(UNNAMED, source)?;
        let statements = self.load(&source).map_err(Error::first)?;
        self.execute(&statements, &mut Mode::Restore)
    }

    /// [Runs](Self::run) a file in UTF-8, UTF-16 or Windows-1252. Errors name the file, and `use`
    /// starts from its folder. A file `.tree` or a folder is [run as a tree](Self::run_tree).
    ///
    /// # Errors
    /// Fails if the file cannot be read or is over the size limit, and else as [`run`](Self::run)
    /// does.
    pub fn run_file(&mut self, path: impl AsRef<Path>) -> Result<Vec<Value>> {
        let statements = match Language::of(path.as_ref()) {
            Language::Tree => self.load_tree(|arena| arena.read(path.as_ref())),
            _ => self.load(&read_source(path.as_ref(), &self.options.limits)?),
        };
        self.run_statements(statements)
    }

    /// Runs text in the tree notation. Its entries become variables and its structures objects, all
    /// together or not at all. Returns the values that stand at its top level without a name.
    ///
    /// ```
    /// let mut model = impel::Model::new();
    /// model.run_tree("boxes: [{w: 2, h: 3, area: (w * h)}]")?;
    /// model.set_value("boxes.1.w", 5.0)?;
    /// assert_eq!(model.value("boxes")?.to_tree_text(), "[{w: 5, h: 3, area: 15}]");
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails as [`run`](Self::run) does.
    pub fn run_tree(&mut self, source: &str) -> Result<Vec<Value>> {
        let source = self.admit(UNNAMED, source)?;
        let statements = self.load_tree(|arena| Ok(arena.parse(&source)));
        self.run_statements(statements)
    }

    /// Returns the values of all variables and objects, as one object.
    ///
    /// # Errors
    /// Returns the error of the first formula that fails or waits for a name.
    pub fn to_value(&mut self) -> Result<Value> {
        self.begin_request();
        self.read(VariableId::ROOT)
    }

    /// [Runs](Self::run) text that ends with an expression, and returns the value of that.
    ///
    /// # Errors
    /// Fails as [`run`](Self::run) does, or if the text does not end with an expression.
    pub fn eval(&mut self, source: &str) -> Result<Value> {
        let source = self.admit(UNNAMED, source)?;
        let (statements, last) = self.load_with_result(&source)?;
        self.execute(&statements, &mut Mode::Run(&mut |_| Ok(())))?;
        self.evaluate(&last)
    }

    /// Returns the value of the variable or object with this name or path.
    ///
    /// Wherever the host names a variable, it writes `speed`, `Dial.Needle.Length` or
    /// `Speed (m/s)`. As in a formula, the objects at the start of a path may be left out where
    /// only one can be meant.
    ///
    /// # Errors
    /// Fails if the name is not defined or is ambiguous, or with the error of the formula.
    pub fn value(&mut self, name: &str) -> Result<Value> {
        let id = self.find(name)?;
        self.begin_request();
        self.read(id)
    }

    /// Returns the warnings about the text that was last run. One that depends on types comes as
    /// soon as those are known, which may be in a later call that supplies a missing name.
    pub fn warnings(&self) -> &[Warning] {
        self.warnings.as_slice()
    }

    /// Replaces the [seed](Options::seed), and starts its sequence of random numbers anew.
    ///
    /// ```
    /// let mut model = impel::Model::parse("noise = randn()")?;
    /// model.set_seed(7);
    /// let first = model.value("noise")?;
    /// assert_ne!(model.value("noise")?, first);
    /// model.set_seed(7);
    /// assert_eq!(model.value("noise")?, first);
    /// # Ok::<(), impel::Error>(())
    /// ```
    pub fn set_seed(&mut self, seed: u64) {
        self.resume_draws(seed, 0);
    }

    /// Goes on with the random numbers of `seed`, after `count` of them.
    pub(crate) fn resume_draws(&mut self, seed: u64, count: u64) {
        self.options.seed = seed;
        self.options.draws = crate::options::Draws::new(count);
    }

    /// Lowers the limit on the threads of loops to `threads`, if that is one.
    pub(crate) fn limit_threads(&mut self, threads: Option<usize>) {
        self.options.threads = self.options.threads.into_iter().chain(threads).min();
    }

    /// Returns the options that the model was made with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    pub(crate) fn edition(&self) -> Edition {
        self.edition.clone()
    }

    /// Says whether the definitions are still those that `edition` was taken from.
    #[inline]
    pub(crate) fn is_at(&self, edition: &Edition) -> bool {
        std::sync::Arc::ptr_eq(&self.edition.0, &edition.0)
    }

    pub(crate) fn facts_of(&self, id: VariableId) -> crate::compile::check::Facts {
        self.names[id].facts
    }

    fn run_statements(
        &mut self,
        loaded: Result<Vec<crate::notation::Statement>, Vec<Error>>,
    ) -> Result<Vec<Value>> {
        let statements = loaded.map_err(Error::first)?;
        let mut values = Vec::new();
        self.execute(
            &statements,
            &mut Mode::Run(&mut |value| {
                values.push(value);
                Ok(())
            }),
        )?;
        Ok(values)
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Model")
            .field("variables", &self.variables().count())
            .finish_non_exhaustive()
    }
}
