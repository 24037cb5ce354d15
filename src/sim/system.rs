//! The differential equations of a model, for a solver of the host's.

use std::sync::{Arc, OnceLock};

use super::stiff::{Jacobian, Pattern};
use crate::compile::check::VariableId;
use crate::engine::spares::Spares;
use crate::error::{Error, ErrorKind, Result, check_length, excerpt};
use crate::function::mapping::Mapping;
use crate::model::{Model, Rule};
use crate::notation::RuleKind;

/// The `der` rules of a model as plain functions over slices, for a solver that adapts its step or
/// handles stiffness. A vector takes two places in a slice, a point three, and a list those of its
/// items. It is cheap to
/// clone, and threads can share it.
///
/// ```
/// let system = impel::Model::parse("x = 1; v = 0; der(x) = v; der(v) = -4 * x")?.system()?;
/// assert_eq!(system.names(), ["x", "v"]);
///
/// let (mut rates, mut matrix) = ([0.0; 2], [0.0; 4]);
/// system.rates(0.0, system.start(), &mut rates)?;
/// system.jacobian(0.0, system.start(), &mut matrix)?;
/// assert_eq!((rates, matrix), ([0.0, -4.0], [0.0, 1.0, -4.0, 0.0]));
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct System(Arc<Shared>);

struct Shared {
    names: Vec<String>,
    start: Vec<f64>,
    rates: Mapping,
    /// The Jacobian, which is made from the fields below at its first use, since many solvers need
    /// no Jacobian.
    jacobian: OnceLock<Result<Jacobian>>,
    /// Copies of that for threads to work on, each with room for the entries.
    copies: Spares<(Jacobian, Vec<f64>)>,
    model: Model,
    rules: Vec<Rule>,
    time: VariableId,
}

impl Model {
    /// Returns the model's differential equations, with all else fixed as it is now.
    ///
    /// # Errors
    /// Fails if the model has a `next` rule or an event, if a rule does not fit its state, or if a
    /// starting value cannot be computed.
    pub fn system(&self) -> Result<System> {
        let mut model = self.clone();
        let [time, _] = model.clock()?;
        let all = model.start_states()?;
        if let Some(event) = model.events(&all)?.first() {
            let error = Error::new(ErrorKind::Usage, "an event is no differential equation")
                .with_hint("only a `Simulation` has events");
            return Err(model.at_definition(error, event.condition));
        }
        if let Some(rule) = all.iter().find(|rule| rule.kind == RuleKind::Next) {
            let message = format!(
                "`{}` is no differential equation",
                excerpt(&model.variable_at(rule.formula).name())
            );
            let error = Error::new(ErrorKind::Usage, message)
                .with_hint("only a `Simulation` has steps for a `next` rule");
            return Err(model.at_definition(error, rule.formula));
        }
        let names = all
            .iter()
            .flat_map(|rule| {
                model
                    .input_value(rule.state)
                    .column_names(&model.variable_at(rule.state).name())
            })
            .collect();
        let start = all
            .iter()
            .flat_map(|rule| model.input_numbers(rule.state))
            .copied()
            .collect();
        let rules: Vec<VariableId> = all.iter().map(|rule| rule.formula).collect();
        let states: Vec<VariableId> = all.iter().map(|rule| rule.state).collect();
        let is_unknown =
            |rule: &Rule| rule.ty.width() > 1 && model.type_of(rule.formula) != rule.ty;
        if all.iter().any(is_unknown) {
            return Err(Error::new(
                ErrorKind::Type,
                "the rule of a vector or a point must have a type that is known before it runs",
            ));
        }
        let program = model.function_of_rules(&rules, time, &states)?;
        let rates = Mapping::new(program, self.options())?;
        Ok(System(Arc::new(Shared {
            names,
            start,
            rates,
            jacobian: OnceLock::new(),
            model,
            copies: Spares::default(),
            rules: all,
            time,
        })))
    }
}

impl System {
    /// Returns the name of each place in a slice, such as `x` or `p.y`.
    pub fn names(&self) -> &[String] {
        &self.0.names
    }

    /// Returns the starting values.
    pub fn start(&self) -> &[f64] {
        &self.0.start
    }

    /// Says whether a call is sure to be short. This is for the Python package.
    #[doc(hidden)]
    pub fn is_short(&self) -> bool {
        self.0.rates.is_short()
    }

    /// Fills `rates` with the right-hand side.
    ///
    /// # Errors
    /// Fails if a slice has the wrong length, or if a rule fails.
    #[inline]
    pub fn rates(&self, time: f64, states: &[f64], rates: &mut [f64]) -> Result<()> {
        check_length("the states", states.len(), self.0.start.len())?;
        check_length("the rates", rates.len(), states.len())?;
        self.0
            .rates
            .run([&[time], states], |results| rates.copy_from_slice(results))
    }

    /// Fills `matrix` row after row: of `n` states, the derivative of rate `i` by state `j` is at
    /// `i * n + j`.
    ///
    /// # Errors
    /// Fails if a slice has the wrong length, if a rule fails, or if it has no derivative.
    pub fn jacobian(&self, time: f64, states: &[f64], matrix: &mut [f64]) -> Result<()> {
        let size = self.0.start.len();
        check_length("the states", states.len(), size)?;
        check_length("the matrix", matrix.len(), size * size)?;
        self.with_entries(time, states, |pattern, entries| {
            matrix.fill(0.0);
            for ((row, column), &entry) in pattern.places().zip(entries) {
                matrix[row * size + column] = entry;
            }
        })
    }

    /// Returns the places of the entries of the Jacobian that can be other than 0. They hold for
    /// all times and states.
    ///
    /// ```
    /// let system = impel::Model::parse("x = 1; v = 0; der(x) = v; der(v) = -4 * x - v")?.system()?;
    /// let pattern = system.pattern()?;
    /// assert_eq!((pattern.row_starts(), pattern.columns()), (&[0, 1, 3][..], &[1, 0, 1][..]));
    ///
    /// let mut entries = [0.0; 3];
    /// system.sparse_jacobian(0.0, system.start(), &mut entries)?;
    /// assert_eq!(entries, [1.0, -4.0, -1.0]);
    /// # Ok::<(), impel::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails if the pattern passes the limit on its size.
    pub fn pattern(&self) -> Result<&Pattern> {
        Ok(&self.prepared()?.pattern)
    }

    /// Fills `entries` with the Jacobian, in the order of the [pattern](Self::pattern).
    ///
    /// # Errors
    /// Fails as [`jacobian`](Self::jacobian) does.
    pub fn sparse_jacobian(&self, time: f64, states: &[f64], entries: &mut [f64]) -> Result<()> {
        check_length("the states", states.len(), self.0.start.len())?;
        check_length(
            "the entries",
            entries.len(),
            self.pattern()?.columns().len(),
        )?;
        self.with_entries(time, states, |_, own| entries.copy_from_slice(own))
    }

    fn prepared(&self) -> Result<&Jacobian> {
        let make = || {
            let mut model = self.0.model.clone();
            let mut jacobian = Jacobian::new(&mut model, self.0.time, &self.0.rules);
            jacobian.refresh(&mut model)?;
            jacobian.drop_trace();
            Ok(jacobian)
        };
        self.0
            .jacobian
            .get_or_init(make)
            .as_ref()
            .map_err(Error::clone)
    }

    /// Computes the entries of the Jacobian, and passes them to `take`.
    fn with_entries(
        &self,
        time: f64,
        states: &[f64],
        take: impl FnOnce(&Pattern, &[f64]),
    ) -> Result<()> {
        let original = self.prepared()?;
        let new_copy = || {
            Box::new((
                original.clone(),
                vec![0.0; original.pattern.columns().len()],
            ))
        };
        let mut copy = self.0.copies.take().unwrap_or_else(new_copy);
        let (jacobian, entries) = &mut *copy;
        let outcome = jacobian.evaluate((time, states), entries, self.0.model.options(), None);
        let outcome = outcome.map(|()| take(&original.pattern, entries));
        self.0.copies.put_back(copy);
        outcome
    }
}

impl std::fmt::Debug for System {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("System")
            .field("names", &self.names())
            .finish_non_exhaustive()
    }
}
