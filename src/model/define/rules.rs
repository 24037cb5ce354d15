//! The rules of a simulation, and the states that they move.
//!
//! A rule is an ordinary variable with a name such as `der(x)`. So it is checked, saved and
//! redefined like any other, and is paired with its state only when a simulation needs that.

use hashbrown::HashMap;

use super::edit::Edit;
use crate::compile::check::{Nearest, VariableId, View, Watch};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::model::storage::VariableKind;
use crate::notation::RuleKind;
use crate::value::{Ty, Value};

/// The names of the variables that a simulation provides, with their values outside a simulation.
const CLOCK: [(&str, f64); 2] = [("time", 0.0), ("dt", f64::NAN)];

/// A rule, paired with its state.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub kind: RuleKind,
    /// The variable that holds the formula of the rule, such as `der(x)`.
    pub formula: VariableId,
    /// The variable that the rule moves, such as `x`.
    pub state: VariableId,
    /// The type of the state.
    pub ty: Ty,
}

impl Rule {
    /// Says whether the state has no rule of its own, and only events change it. It then counts as
    /// its own next value.
    pub fn is_held(&self) -> bool {
        self.formula == self.state
    }
}

impl Model {
    /// Defines `time` and `dt` in a model that has rules or events. Each is defined only if some
    /// text has used it and none has defined it.
    pub(crate) fn provide_clock(&mut self, edit: &mut Edit) -> Result<()> {
        if self.names.rules.is_empty() && edit.events.is_empty() && !self.has_events() {
            return Ok(());
        }
        for (name, value) in CLOCK {
            if let Some(symbol) = self.names.symbols.find(name)
                && self.names.member(VariableId::ROOT, symbol).is_none()
            {
                self.define_value(edit, VariableId::ROOT, symbol, value.into())?;
            }
        }
        Ok(())
    }

    /// Makes `time` and `dt` numeric inputs, and returns them in that order.
    pub(crate) fn clock(&mut self) -> Result<[VariableId; 2]> {
        let [time, dt] = CLOCK;
        Ok([self.clock_input(time)?, self.clock_input(dt)?])
    }

    /// Makes one variable of the clock an input with its current value, or with `default` if it is
    /// not defined. Fails if the model uses its name for something else.
    fn clock_input(&mut self, (name, default): (&str, f64)) -> Result<VariableId> {
        let symbol = self.names.symbols.intern(name);
        if self.names.member(VariableId::ROOT, symbol).is_none() {
            self.edit(|model, edit| {
                model.define_value(edit, VariableId::ROOT, symbol, default.into())
            })?;
        }
        let id = self.find(name)?;
        self.begin_request();
        let value = self.read(id)?;
        let is_computed_time = name == "time" && self.store[id].kind != VariableKind::Input;
        if value.as_number().is_none() || is_computed_time {
            let message = format!("`{name}` is a number that the simulation provides");
            let hint = "to choose its start, define it with a constant or `:=`; or else give your \
                        variable another name";
            let error = Error::new(ErrorKind::Name, message).with_hint(hint);
            return Err(self.at_definition(error, id));
        }
        self.assign(id, value)?;
        Ok(id)
    }

    /// Points `error` at the definition of the variable `id`, if that has a formula.
    pub(crate) fn at_definition(&self, error: Error, id: VariableId) -> Error {
        match self.names.formula(id) {
            Some(expression) => error.at(expression.target_location()),
            None => error,
        }
    }

    /// Returns the rules, in the order in which their states were first defined. Fails if a rule
    /// does not fit its state, or if a state has two rules.
    pub(crate) fn rules(&mut self) -> Result<Vec<Rule>> {
        let mut by_state = HashMap::new();
        for formula in self.names.rules.clone() {
            let rule = self
                .rule(formula)
                .map_err(|error| self.at_definition(error, formula))?;
            if let Some(other) = by_state.insert(rule.state, rule) {
                let name = |id| excerpt(&self.names.full_name(id));
                let message = format!(
                    "`{}` has two rules, `{}` and `{}`",
                    name(rule.state),
                    name(other.formula),
                    name(formula)
                );
                let hint = "a state has one rule; remove the other";
                let error = Error::new(ErrorKind::Name, message).with_hint(hint);
                return Err(self.at_definition(error, formula));
            }
        }
        for (state, target) in self.assigned_states()? {
            let held = Rule {
                kind: RuleKind::Next,
                formula: state,
                state,
                ty: self.type_of(state),
            };
            self.check_rule_types(held)
                .map_err(|error| self.at_definition(error, target))?;
            by_state.entry(state).or_insert(held);
        }
        let mut rules: Vec<Rule> = by_state.into_values().collect();
        rules.sort_unstable_by_key(|rule| rule.state);
        Ok(rules)
    }

    /// Says whether a variable is `time` or `dt`.
    pub(super) fn is_clock(&self, id: VariableId) -> bool {
        let is_provided = CLOCK
            .iter()
            .any(|&(name, _)| name == self.names.name_of(id));
        is_provided && self.names[id].scope == VariableId::ROOT
    }

    /// Looks up the name of the state of `rule`, as seen from the scope of the rule.
    fn nearest_state(&self, rule: VariableId) -> Option<Nearest> {
        let names = &self.names;
        let (_, name) = RuleKind::of(names.name_of(rule))?;
        let symbol = names.symbols.find(name)?;
        names
            .outwards(names[rule].scope)
            .find_map(|scope| names.nearest(Watch::Variable(scope, symbol)))
    }

    /// Returns the state that `rule` moves, or `None` if its name is undefined or ambiguous.
    pub(crate) fn state_of(&self, rule: VariableId) -> Option<VariableId> {
        self.names.only_variable(self.nearest_state(rule)?).ok()
    }

    /// Pairs the rule in the variable `formula` with its state, and checks that the two fit.
    fn rule(&mut self, formula: VariableId) -> Result<Rule> {
        let names = &self.names;
        let (kind, name) = RuleKind::of(names.name_of(formula)).expect("only rules are listed");
        let Some(found) = self.nearest_state(formula) else {
            let message = format!("`{}` has a rule but no starting value", excerpt(name));
            return Err(Error::new(ErrorKind::Name, message)
                .suggesting(name, names.variable_names())
                .with_hint(format!("define it, as in `{} = 0`", excerpt(name))));
        };
        let state = names.only_variable(found)?;
        if self.is_clock(state) {
            let message = format!("`{name}` is provided by the simulation, and takes no rule");
            return Err(Error::new(ErrorKind::Name, message));
        }
        for id in [state, formula] {
            if self.type_of(id) == Ty::Unknown {
                return Err(self.waiting_error(View::of_variable(&self.names, id)));
            }
        }
        let rule = Rule {
            kind,
            formula,
            state,
            ty: self.type_of(state),
        };
        self.check_rule_types(rule)?;
        Ok(rule)
    }

    /// Checks that the state of `rule` has a type that can be simulated, and that its formula has
    /// the same, or for a list that of its elements. A type that is known only at run time is left
    /// for the simulation to check.
    fn check_rule_types(&self, rule: Rule) -> Result<()> {
        if rule.ty == Ty::Any
            || (rule.ty == Ty::List && self.store[rule.state].kind != VariableKind::Input)
        {
            return Ok(());
        }
        let given = self.type_of(rule.formula);
        let is_rate_of_boolean = rule.ty.innermost() == Ty::Boolean && rule.kind == RuleKind::Rate;
        let conflict = if !rule.ty.is_flat() || is_rate_of_boolean {
            "a state is a number, a vector or a point, or a list of one of those".to_owned()
        } else if !rule.ty.is_within(given) && given != rule.ty.innermost() {
            let formula = excerpt(self.names.name_of(rule.formula));
            format!("`{formula}` is {}", given.in_words())
        } else {
            return Ok(());
        };
        let state = excerpt(self.names.name_of(rule.state));
        let message = format!(
            "wrong type: `{state}` is {}, but {conflict}",
            rule.ty.in_words()
        );
        Err(Error::new(ErrorKind::Type, message))
    }

    pub(crate) fn has_next_rules(&self) -> bool {
        let kind = |&id: &VariableId| Some(RuleKind::of(self.names.name_of(id))?.0);
        self.names
            .rules
            .iter()
            .any(|id| kind(id) == Some(RuleKind::Next))
    }

    /// Makes each state an input, with the value that its definition has now. Returns the rules.
    pub(crate) fn start_states(&mut self) -> Result<Vec<Rule>> {
        let rules = self.rules()?;
        self.begin_request();
        let values = rules
            .iter()
            .map(|rule| self.read(rule.state))
            .collect::<Result<Vec<Value>>>()?;
        self.edit(|model, edit| {
            for (rule, value) in rules.iter().zip(values) {
                let state = &model.names[rule.state];
                let is_input = model.store[rule.state].kind == VariableKind::Input;
                let has_its_type = state.facts.ty.is_flat() && value.fits(state.facts.ty);
                if !(is_input && has_its_type) {
                    model.define_value(edit, state.scope, state.name, value)?;
                }
            }
            Ok(())
        })?;
        // A state whose type was known only at run time has a fixed type now, so check again.
        self.rules()
    }
}
