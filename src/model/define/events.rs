//! The events of a simulation.
//!
//! The condition of an event, and the target and the value of each of its assignments, are hidden
//! variables. So they are checked, linked and compiled like any other formula.

use std::sync::Arc;

use hashbrown::HashSet;

use super::edit::{DefinedEvent, Edit};
use super::rules::Rule;
use crate::compile::check::{Action, Definition, VariableId, View, Visibility};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::ir::mismatch;
use crate::model::Model;
use crate::notation::formula::write_expression;
use crate::notation::{self, Expression, HIDDEN, NodeKind, Operator, RuleKind};
use crate::value::Ty;

impl DefinedEvent {
    fn variables(&self) -> impl Iterator<Item = VariableId> {
        self.assignments
            .iter()
            .flatten()
            .copied()
            .chain([self.condition])
    }
}

/// An event, paired with the states that it assigns.
pub(crate) struct Event {
    /// Its condition, after the path of its object.
    pub name: Arc<str>,
    pub condition: VariableId,
    /// The rule of each state that it assigns, with the variable for the new value.
    pub assignments: Vec<(Rule, VariableId)>,
    pub stops: bool,
}

/// The word in the names of the variables of events, after the prefix of hidden names.
const KEYWORD: &str = "when ";

impl Model {
    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// Says whether a variable is part of an event, or once was.
    pub(crate) fn is_part_of_event(&self, id: VariableId) -> bool {
        let name = self.names.name_of(id).strip_prefix(HIDDEN);
        name.is_some_and(|name| name.starts_with(KEYWORD))
    }

    /// Returns the condition of an event as text.
    pub(super) fn condition_text(&self, event: &notation::Event) -> Arc<str> {
        let mut text = String::new();
        // Writing to a string cannot fail.
        write_expression(&mut text, &event.condition, &self.names.symbols).unwrap_or_default();
        text.into()
    }

    /// Adds an event to `edit`. If it has no `twins`, it replaces all with its scope and condition.
    pub(super) fn define_event(
        &mut self,
        edit: &mut Edit,
        (scope, text): (VariableId, Arc<str>),
        twins: usize,
        syntax: &Arc<notation::Event>,
    ) -> Result<()> {
        let mut part_count = 0;
        let mut define = |expression: &Arc<Expression>| {
            part_count += 1;
            let name = self
                .names
                .symbols
                .intern(&format!("{HIDDEN}{KEYWORD}{text} {twins}.{part_count}"));
            let definition = Definition::Formula {
                expression: Arc::clone(expression),
                dotted: false,
            };
            let defined = self.define(edit, scope, name, definition, Visibility::Local);
            defined.map_err(|error| error.at(expression.location()))
        };
        let condition = define(&syntax.condition)?;
        let both = |[target, value]: &[Arc<Expression>; 2]| Ok([define(target)?, define(value)?]);
        let assignments = syntax.assignments.iter().map(both).collect::<Result<_>>()?;
        edit.events.push(DefinedEvent {
            scope,
            text,
            twins,
            syntax: Arc::clone(syntax),
            condition,
            assignments,
        });
        Ok(())
    }

    /// Lists the events of an edit that has been accepted. Returns the variables of those that they
    /// have replaced, as far as they are no longer in use.
    pub(super) fn install_events(&mut self, new: Vec<DefinedEvent>) -> Vec<VariableId> {
        let firsts = new.iter().filter(|event| event.twins == 0);
        let keys: HashSet<(VariableId, &str)> =
            firsts.map(|event| (event.scope, &*event.text)).collect();
        let replaced = self
            .events
            .extract_if(.., |event| keys.contains(&(event.scope, &*event.text)));
        let mut unused: HashSet<VariableId> = HashSet::new();
        replaced.for_each(|event| unused.extend(event.variables()));
        for id in new.iter().flat_map(DefinedEvent::variables) {
            unused.remove(&id);
        }
        drop(keys);
        self.events.extend(new);
        let mut unused: Vec<VariableId> = unused.into_iter().collect();
        unused.sort_unstable();
        unused
    }

    /// Returns the variable that the target of an assignment names.
    fn state_of_target(&mut self, target: VariableId) -> Result<VariableId> {
        if self.type_of(target) == Ty::Unknown {
            let error = self.waiting_error(View::of_variable(&self.names, target));
            return Err(error.with_hint("what an event assigns needs a starting value"));
        }
        let checked = View::of_variable(&self.names, target)
            .map(|view| self.checker.check(&self.names, &view));
        let (message, hint) = match checked
            .transpose()?
            .as_ref()
            .map(|checked| &checked.steps[..])
        {
            Some([only]) if let Action::Variable(state) = only.action => {
                if !self.is_clock(state) {
                    return Ok(state);
                }
                (
                    "an event cannot assign what the simulation provides",
                    "use a state of your own",
                )
            }
            _ => (
                "an event assigns a whole variable, and no part of one",
                "give the whole value, as in `v := [v.X, -v.Y]`, or for a list a comprehension",
            ),
        };
        Err(self.at_definition(Error::new(ErrorKind::Name, message).with_hint(hint), target))
    }

    /// Returns the variables that events assign.
    pub(super) fn assigned_states(&mut self) -> Result<Vec<(VariableId, VariableId)>> {
        let targets = self.events.iter().flat_map(|event| &event.assignments);
        let targets: Vec<VariableId> = targets.map(|&[target, _]| target).collect();
        targets
            .into_iter()
            .map(|target| Ok((self.state_of_target(target)?, target)))
            .collect()
    }

    /// Returns the events, in the order of the source, after checking that they fit the `rules`.
    pub(crate) fn events(&mut self, rules: &[Rule]) -> Result<Vec<Event>> {
        let mut events = Vec::new();
        for event in self.events.clone() {
            self.check_condition(&event, rules)?;
            let mut assignments = Vec::new();
            for &[target, value] in &event.assignments {
                let state = self.state_of_target(target)?;
                let rule = rules[rules.partition_point(|rule| rule.state < state)];
                self.check_value(
                    value,
                    |ty| rule.ty == Ty::Any || rule.ty.is_within(ty) || ty == rule.ty.innermost(),
                    rule.ty,
                )?;
                assignments.push((rule, value));
            }
            events.push(Event {
                name: match event.scope {
                    VariableId::ROOT => event.text,
                    scope => format!("{}: {}", self.names.full_name(scope), event.text).into(),
                },
                condition: event.condition,
                assignments,
                stops: event.syntax.stops,
            });
        }
        Ok(events)
    }

    /// Checks that a variable of an event has a value, whose type `fits` where `wanted` is needed.
    fn check_value(&mut self, id: VariableId, fits: impl Fn(Ty) -> bool, wanted: Ty) -> Result<()> {
        match (self.type_of(id), self.names.formula(id)) {
            (Ty::Unknown, _) => Err(self.waiting_error(View::of_variable(&self.names, id))),
            (ty, Some(formula)) if !fits(ty) => Err(mismatch(wanted, ty).at(formula.location())),
            _ => Ok(()),
        }
    }

    fn check_condition(&mut self, event: &DefinedEvent, rules: &[Rule]) -> Result<()> {
        self.check_value(event.condition, |ty| Ty::Boolean.is_within(ty), Ty::Boolean)?;
        // A state that moves passes a value between two numbers, so this would hardly ever fire.
        let nodes = &event.syntax.condition.nodes;
        let is_arithmetic = |kind: &NodeKind| {
            !matches!(
                kind,
                NodeKind::Call { .. }
                    | NodeKind::Operator {
                        operator: Operator::Conditional,
                        ..
                    }
            )
        };
        let is_equation = matches!(
            nodes[nodes.len() - 1].kind,
            NodeKind::Operator {
                operator: Operator::Equal,
                ..
            }
        );
        let is_moving = |id: &VariableId| {
            rules
                .iter()
                .any(|rule| rule.state == *id && rule.kind == RuleKind::Rate)
        };
        if is_equation
            && nodes.iter().all(|node| is_arithmetic(&node.kind))
            && let Some(state) = self.sources_of(event.condition).find(is_moving)
        {
            let message = format!(
                "`{}` changes smoothly, and would pass this value without being equal to it",
                excerpt(self.names.name_of(state))
            );
            let error = Error::new(ErrorKind::Type, message).with_hint("compare with `<=` or `>=`");
            return Err(error.at(event.syntax.condition.location()));
        }
        Ok(())
    }
}
