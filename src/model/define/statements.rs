//! Runs statements in order.
//!
//! Consecutive definitions are gathered into one edit, so they may refer to each other in any order
//! and are checked only once. The edit is committed before anything that needs a value, and before
//! a second definition of the same variable.

use std::sync::Arc;

use hashbrown::HashMap;

use super::edit::Edit;
use crate::compile::check::{
    Definition, Facts, Overload, UserFunction, VariableId, View, Visibility,
};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::notation::{Expression, Form, HIDDEN, Statement, Symbol, Word};
use crate::script::run::Script;
use crate::source::{Location, Source};
use crate::value::{Ty, Value};

/// Says what running statements does with bare expressions and with errors.
pub(crate) enum Mode<'a> {
    /// Evaluates each bare expression, and passes its value to the callback.
    Run(&'a mut dyn FnMut(Value) -> Result<()>),
    /// Skips bare expressions.
    Define,
    /// Skips bare expressions, and puts off all type errors.
    Restore,
    /// Finds types but stores no values, and collects errors instead of stopping at the first. The
    /// model cannot be run afterwards.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Check(&'a mut Vec<Error>),
}

impl Mode<'_> {
    /// Returns `outcome`. If errors are being collected, an error is kept and `Ok` returned
    /// instead.
    pub fn tolerate(&mut self, outcome: Result<()>) -> Result<()> {
        match (self, outcome) {
            (Self::Check(errors), Err(error)) => {
                errors.push(error);
                Ok(())
            }
            (_, outcome) => outcome,
        }
    }

    /// Returns whether errors are being collected.
    pub fn is_check(&self) -> bool {
        matches!(self, Self::Check(_))
    }
}

/// The left side of a definition.
#[derive(Clone, Copy)]
struct Target<'a> {
    /// The object that the statement is written in.
    scope: VariableId,
    /// The path that is defined, which has at least one name.
    path: &'a [Word],
    source: &'a Arc<Source>,
}

impl<'a> Target<'a> {
    fn new(scope: VariableId, path: &'a [Word], source: &'a Arc<Source>) -> Self {
        Self {
            scope,
            path,
            source,
        }
    }

    /// Returns the last name of the path.
    fn name(self) -> Symbol {
        self.path[self.path.len() - 1].symbol
    }

    /// Returns the place in the source of the last name of the path.
    fn location(self) -> Location {
        self.source.at(self.path[self.path.len() - 1].span)
    }
}

/// The state of one run of statements.
struct Runner<'a, 'm> {
    model: &'a mut Model,
    mode: &'a mut Mode<'m>,
    /// The definitions since the last commit.
    edit: Edit,
    /// The object of each block that has been opened, by the number of the block.
    blocks: HashMap<u32, VariableId>,
    /// The number of events so far with each scope and condition.
    event_counts: HashMap<(VariableId, Arc<str>), usize>,
}

impl Model {
    /// Runs `statements`. After an error, the edits that were committed before it stay in effect.
    pub(crate) fn execute(&mut self, statements: &[Statement], mode: &mut Mode) -> Result<()> {
        let mut runner = Runner {
            edit: self.begin_edit(),
            model: self,
            mode,
            blocks: HashMap::new(),
            event_counts: HashMap::new(),
        };
        for statement in statements {
            let outcome = runner.statement(statement);
            if let Err(error) = runner.mode.tolerate(outcome) {
                runner.model.abandon(runner.edit);
                return Err(error);
            }
        }
        let outcome = runner.commit();
        self.warn_of_derivatives();
        outcome
    }

    /// Returns the value of an expression at the top level.
    pub(crate) fn evaluate(&mut self, expression: &Arc<Expression>) -> Result<Value> {
        let value = self.evaluate_view(&View::new(expression, VariableId::ROOT));
        self.warn_of_derivatives();
        value
    }
}

impl Runner<'_, '_> {
    /// Commits the current edit, and starts the next.
    fn commit(&mut self) -> Result<()> {
        self.model.provide_clock(&mut self.edit)?;
        let outcome = self.model.commit(std::mem::take(&mut self.edit), self.mode);
        self.edit = self.model.begin_edit();
        outcome
    }

    fn statement(&mut self, statement: &Statement) -> Result<()> {
        let scope = match statement.block {
            None => VariableId::ROOT,
            Some(block) if let Some(&object) = self.blocks.get(&block.0) => object,
            // The block was refused while errors are being collected, so its content is skipped.
            Some(_) => return Ok(()),
        };
        match &statement.form {
            Form::Formula { path, formula } => {
                let definition = Definition::Formula {
                    expression: Arc::clone(formula),
                    dotted: path.len() > 1,
                };
                self.define(Target::new(scope, path, &formula.source), definition)?;
                Ok(())
            }
            Form::Value { path, formula } => {
                self.assign(Target::new(scope, path, &formula.source), formula)
            }
            Form::Function {
                path,
                parameters,
                body,
                is_local,
            } => {
                let function = UserFunction {
                    parameters: Arc::clone(parameters),
                    body: Arc::clone(body),
                };
                let target = Target::new(scope, path, &body.source);
                self.define_function(target, function, visibility(*is_local))
            }
            Form::Object {
                path,
                opens,
                source,
            } => {
                let object = self.open_object(Target::new(scope, path, source))?;
                self.blocks.insert(opens.0, object);
                Ok(())
            }
            Form::Script {
                path,
                script,
                location,
            } => {
                self.commit()?;
                if let Some(script) = script.downcast_ref() {
                    self.define_classes(scope, script)
                        .map_err(|error| error.at(location.clone()))?;
                }
                self.commit()?;
                // A script that is used again moves to the end, as its definitions are the latest.
                let entry = (scope, Arc::clone(path));
                self.model.scripts.retain(|used| *used != entry);
                self.model.scripts.push(entry);
                Ok(())
            }
            Form::Event(event) => {
                let key = (scope, self.model.condition_text(event));
                let count = self.event_counts.entry(key.clone()).or_default();
                *count += 1;
                self.model
                    .define_event(&mut self.edit, key, *count - 1, event)
            }
            Form::Column {
                path,
                values,
                location,
            } => self
                .define_column(scope, *path, values)
                .map_err(|error| error.at(location.clone())),
            Form::Bare(expression) => {
                self.model.warn_of_assigned_item(expression);
                self.bare_expression(&View::new(expression, scope))
            }
            // Loading has replaced each `use` by the statements of its file.
            Form::Use { .. } => Ok(()),
        }
    }

    /// Evaluates, checks or skips a bare expression, as the mode says.
    fn bare_expression(&mut self, view: &View) -> Result<()> {
        if matches!(self.mode, Mode::Define | Mode::Restore) {
            return Ok(());
        }
        self.commit()?;
        if let Mode::Run(emit) = self.mode {
            return emit(self.model.evaluate_view(view)?);
        }
        let (checked, reads) = self.model.check_complete(view)?;
        self.model.check_derivatives(&checked, reads)
    }

    /// Defines an object for each class of `script`, with the methods of the class as its
    /// functions.
    fn define_classes(&mut self, scope: VariableId, script: &Script) -> Result<()> {
        let Self { model, edit, .. } = self;
        for (class, methods) in script.functions() {
            let class = model.names.symbols.intern(class);
            let object = model.object(edit, scope, class)?;
            for (name, function) in methods {
                let name = model.names.symbols.intern(name);
                let overload = Overload::Host(function);
                model.define_function(edit, object, name, overload, Visibility::Local)?;
            }
        }
        Ok(())
    }

    /// Defines a column of a table as a member of the table's object.
    fn define_column(
        &mut self,
        scope: VariableId,
        [table, name]: [Symbol; 2],
        values: &Value,
    ) -> Result<()> {
        let object = self.model.object(&mut self.edit, scope, table)?;
        let earlier = self.model.names.member(object, name);
        if earlier.is_some_and(|id| self.model.is_defined_in(&self.edit, id)) {
            self.commit()?;
        }
        self.model
            .define_value(&mut self.edit, object, name, values.clone())
    }

    /// Returns the object that holds the last name of `target`. Missing objects are created.
    fn home(&mut self, target: Target) -> Result<VariableId> {
        let objects = &target.path[..target.path.len() - 1];
        let objects: Vec<Symbol> = objects.iter().map(|word| word.symbol).collect();
        self.model
            .object_at(&mut self.edit, target.scope, &objects)
            .map_err(|error| error.at(target.location()))
    }

    /// Returns the object `target`, which is created if it does not exist.
    fn open_object(&mut self, target: Target) -> Result<VariableId> {
        let home = self.home(target)?;
        self.model
            .object(&mut self.edit, home, target.name())
            .map_err(|error| error.at(target.location()))
    }

    fn define_function(
        &mut self,
        target: Target,
        function: UserFunction,
        visibility: Visibility,
    ) -> Result<()> {
        let home = self.home(target)?;
        let function = Arc::new(function);
        let overload = Overload::User(Arc::clone(&function));
        self.model
            .define_function(&mut self.edit, home, target.name(), overload, visibility)
            .map_err(|error| error.at(function.body.target_location()))
    }

    /// Defines the variable `target`. If the current edit defines it already, that edit is
    /// committed first.
    fn define(&mut self, target: Target, definition: Definition) -> Result<VariableId> {
        let home = self.home(target)?;
        let name = target.name();
        if let Some(id) = self.model.names.member(home, name) {
            self.model.warn_of_second_rule(id, target.location());
            if self.model.is_defined_in(&self.edit, id) {
                self.commit()?;
            }
        }
        let is_hidden = self.model.names.symbols.text(name).starts_with(HIDDEN);
        self.model
            .define(
                &mut self.edit,
                home,
                name,
                definition,
                visibility(is_hidden),
            )
            .map_err(|error| error.at(target.location()))
    }

    /// Runs `target := formula`, which stores the value that the formula has now.
    fn assign(&mut self, target: Target, formula: &Arc<Expression>) -> Result<()> {
        self.commit()?;
        let view = View::new(formula, target.scope);
        if self.mode.is_check() {
            // The variable is defined even if its formula has an error. Otherwise each use of it
            // would be reported as well.
            let checked = self.model.check_complete(&view);
            let id = self.define(target, Definition::Value)?;
            let ty = checked
                .as_ref()
                .map_or(Ty::Unknown, |(checked, _)| checked.ty);
            self.edit.facts.insert(id, Facts::infallible(ty));
            self.commit()?;
            checked?;
            return Ok(());
        }
        let value = self.model.evaluate_view(&view)?;
        let id = self.define(target, Definition::Value)?;
        self.edit.give(id, value);
        self.commit()
    }
}

fn visibility(is_local: bool) -> Visibility {
    if is_local {
        Visibility::Local
    } else {
        Visibility::Everywhere
    }
}
