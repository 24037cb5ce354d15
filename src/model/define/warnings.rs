//! Collects the warnings about the text that was last run, and decides those that depend on the
//! whole model.

use hashbrown::HashSet;

use crate::compile::check::{DerivativeUse, Doubt, VariableId};
use crate::error::{Warning, excerpt};
use crate::model::Model;
use crate::notation::formula::FloorDivision;
use crate::notation::{Expression, Form, NodeKind, RuleKind, Statement, Symbol};
use crate::source::Location;

/// The hint for an attempt to set one item of a list.
pub(crate) const WHOLE_LIST: &str =
    "a list is defined as a whole, as in `xs = {if(i == 2, 1, 0) for i in 1..n}`";

/// The warnings about the text that was last run, and the findings that may still become warnings.
#[derive(Clone, Default)]
pub(crate) struct Warnings {
    list: Vec<Warning>,
    /// The location and the message of each warning. A formula can be checked many times, but must
    /// warn only once.
    seen: HashSet<(String, String)>,
    /// The number of warnings that the command line has shown.
    #[cfg(feature = "cli")]
    shown: usize,
    /// The comments that may be meant as floor divisions, as in `a // b`. Each gets a warning if
    /// its names turn out to be variables.
    pub divisions: Vec<FloorDivision>,
    /// The derivatives that have not been compared with the rules of the model yet.
    derivatives: Vec<DerivativeUse>,
}

impl Warnings {
    pub fn as_slice(&self) -> &[Warning] {
        &self.list
    }

    /// Adds each of `warnings` that is not in the list yet.
    pub fn extend(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        for warning in warnings {
            let key = (warning.location().to_string(), warning.message().to_owned());
            if self.seen.insert(key) {
                self.list.push(warning);
            }
        }
    }
}

impl Model {
    /// Returns the warnings that the command line has not shown yet, which then count as shown.
    #[cfg(feature = "cli")]
    pub(crate) fn unshown_warnings(&mut self) -> &[Warning] {
        let first = self.warnings.shown;
        self.warnings.shown = self.warnings.list.len();
        &self.warnings.list[first..]
    }

    /// Takes the checker's doubts about the expression that it checked last. Each becomes a
    /// warning, or is kept for [`Self::warn_of_derivatives`].
    pub(crate) fn take_doubts(&mut self) {
        for doubt in std::mem::take(&mut self.checker.doubts) {
            match doubt {
                Doubt::Certain(warning) => self.warnings.extend([warning]),
                Doubt::Derivative(mut derivative) => {
                    // The calls are followed now, because the next edit discards the instances.
                    let mut seen = HashSet::new();
                    while let Some(id) = derivative.calls.pop() {
                        if seen.insert(id)
                            && let Some(callee) = self.checker.instance(id)
                        {
                            derivative.add(&callee.steps);
                        }
                    }
                    self.warnings.derivatives.push(derivative);
                }
            }
        }
    }

    /// Warns of each `a // b` in which all names in the comment are variables. A name counts as a
    /// variable if the model or `statements` have it, or if `is_supplied` accepts it.
    pub(crate) fn warn_of_divisions(
        &mut self,
        statements: &[Statement],
        is_supplied: &dyn Fn(&str) -> bool,
    ) {
        if self.warnings.divisions.is_empty() {
            return;
        }
        let mut variables = variables_in(statements);
        variables.extend(self.names.variables.iter().map(|variable| variable.name));
        let symbols = &self.names.symbols;
        let is_variable = |name: &String| {
            is_supplied(name)
                || symbols
                    .find(name)
                    .is_some_and(|name| variables.contains(&name))
        };
        let found: Vec<Warning> = self
            .warnings
            .divisions
            .extract_if(.., |division| division.names.iter().all(is_variable))
            .map(|division| division.warning)
            .collect();
        self.warnings.extend(found);
    }

    /// Warns if the definition at `location` replaces the rule `id` from earlier in the same text.
    pub(crate) fn warn_of_second_rule(&mut self, id: VariableId, location: Location) {
        let name = self.names.name_of(id);
        if RuleKind::of(name).is_none() {
            return;
        }
        let Some(earlier) = self.names.formula(id) else {
            return;
        };
        let earlier = earlier.target_location();
        if earlier.is_in_same_text(&location) && earlier.span() != location.span() {
            let name = excerpt(name);
            let message = format!("this replaces the rule `{name}` of line {}", earlier.line());
            let hint = "a state has one rule: remove the other, or add their terms up in one";
            self.warnings
                .extend([Warning::new(message, hint.to_owned(), location)]);
        }
    }

    /// Warns if a bare expression has the form `xs[i] = value`, which compares and does not assign.
    pub(crate) fn warn_of_assigned_item(&mut self, expression: &Expression) {
        let location = expression.location();
        let Some((left, right)) = location.text().split_once('=') else {
            return;
        };
        let is_name = |name: &str| {
            name.chars()
                .all(|c| c.is_alphanumeric() || "_.".contains(c))
        };
        let is_item = (left
            .trim_end()
            .strip_suffix(']')
            .and_then(|own| own.split_once('[')))
        .is_some_and(|(name, _)| !name.is_empty() && is_name(name));
        if is_item && !right.starts_with('=') {
            let message = "this compares an item of a list, and does not change it";
            self.warnings
                .extend([Warning::new(message.into(), WHOLE_LIST.into(), location)]);
        }
    }

    /// Warns of each new derivative that is 0 only because `diff` holds the states constant.
    pub(crate) fn warn_of_derivatives(&mut self) {
        let derivatives = std::mem::take(&mut self.warnings.derivatives);
        if derivatives.is_empty() || self.names.rules.is_empty() {
            return;
        }
        let rules = self.names.rules.clone();
        let states: HashSet<VariableId> = rules
            .iter()
            .filter_map(|&rule| self.state_of(rule))
            .collect();
        let in_rules: HashSet<VariableId> = self.upstream(rules, &states).into_iter().collect();
        for derivative in derivatives {
            if self.is_zero_through_states(&derivative, &states, &in_rules) {
                let by = self.names.spelled(derivative.by);
                self.warnings
                    .extend([derivative_of_state(&by, derivative.location)]);
            }
        }
    }

    /// Returns whether a derivative is of an expression that depends on `states`, and by a variable
    /// that could reach the expression only through them. `in_rules` holds the rules and all that
    /// they read, up to the states.
    ///
    /// A partial derivative does not count, since its variable occurs beside the states. Nor does
    /// the derivative of a rule or of a formula that a rule reads, since Jacobians have many zeros.
    fn is_zero_through_states(
        &self,
        derivative: &DerivativeUse,
        states: &HashSet<VariableId>,
        in_rules: &HashSet<VariableId>,
    ) -> bool {
        let DerivativeUse { reads, by, .. } = derivative;
        // A definition may have been refused since the derivative was checked.
        let exists = |id: &VariableId| id.index() < self.names.variables.len();
        if !exists(by) || !reads.iter().all(exists) || states.contains(by) {
            return false;
        }
        let upstream = self.upstream(reads.clone(), states);
        let is_state = |id: VariableId| states.contains(&id);
        let depends_on_state = reads.iter().copied().any(is_state)
            || upstream.iter().any(|&id| self.sources_of(id).any(is_state));
        let is_part_of_rule = |id: &VariableId| {
            in_rules.contains(id)
                && (self.names.rules.contains(id) || self.sources_of(*id).next().is_some())
        };
        depends_on_state && !upstream.contains(by) && !reads.iter().any(is_part_of_rule)
    }
}

/// Returns the names that `statements` define or use as variables or parameters.
fn variables_in(statements: &[Statement]) -> HashSet<Symbol> {
    let mut variables = HashSet::new();
    for statement in statements {
        let expression = match &statement.form {
            Form::Formula { path, formula } | Form::Value { path, formula } => {
                variables.extend(path.iter().map(|word| word.symbol));
                formula
            }
            Form::Function {
                parameters, body, ..
            } => {
                variables.extend(parameters.iter().copied());
                body
            }
            Form::Bare(expression) => expression,
            _ => continue,
        };
        for node in &expression.nodes {
            if let NodeKind::Name(name) = node.kind {
                variables.insert(name);
            }
        }
    }
    variables
}

/// Returns the warning for a derivative by the variable `by` that the states make 0.
fn derivative_of_state(by: &str, location: Location) -> Warning {
    let by = excerpt(by);
    let message = format!(
        "this is 0 during a run: a state holds still in `diff`, whatever `{by}` has done to it"
    );
    let hint = if by == "time" {
        "the rate of a state `x` is `der(x)`".to_owned()
    } else {
        format!(
            "for the sensitivity of a single state `x`, make it a state too: `s = 0; der(s) = \
             diff(der(x), x) * s + diff(der(x), {by})`"
        )
    };
    Warning::new(message, hint, location)
}
