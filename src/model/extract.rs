//! Cuts one self-contained program out of a model: from some of its variables, as parameters, to an expression.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::storage::{Kind, Storehouse};
use super::{Mode, Model, UNNAMED};
use crate::check::{Checked, Facts, VariableId, View};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::ir::{Program, mismatch};
use crate::lower::{Place, Storage};
use crate::options::Engine;
use crate::syntax::{Expression, Form, Symbol};
use crate::value::{Ty, Value};

/// A program whose first slots are its parameters.
pub(crate) struct Extract {
    pub program: Program,
    pub cell_count: usize,
    pub is_volatile: bool,
}

impl Model {
    /// Uses up a model to make the program for `text`, which is any definitions and then an expression.
    pub(crate) fn extract(&mut self, text: &str, parameters: &[&str]) -> Result<Extract> {
        self.options.engine = Engine::Interp;
        let source = self.admit(UNNAMED, text)?;
        let (statements, result) = self.load_with_result(&source)?;
        if statements.is_empty()
            && let Some(extract) = self.extract_alone(&result, parameters)
        {
            return Ok(extract);
        }
        for statement in &statements {
            if let Form::Value { formula, .. } | Form::Bare(formula) = &statement.form
                && Arc::ptr_eq(&formula.source, &source)
            {
                return Err(Error::new(ErrorKind::Syntax, "a formula has only definitions with `=` before its result")
                    .with_hint("it keeps no values between calls; a `Model` does")
                    .at(formula.target_location()));
            }
        }
        let parameters = self.define_parameters(parameters)?;
        self.execute(&statements, &mut Mode::Define)?;
        if let Some(expression) = parameters.iter().find_map(|&id| self.names.formula(id)) {
            return Err(Error::new(ErrorKind::Name, "this is a parameter, and cannot be defined too")
                .at(expression.target_location()));
        }
        self.extract_expression(&result, &parameters)
    }

    /// The short way for the common case: a sound expression over plain names, in an empty model. It makes no variables.
    fn extract_alone(&mut self, expression: &Arc<Expression>, parameters: &[&str]) -> Option<Extract> {
        let is_plain = |name: &&str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        if self.names.variables.len() > 1 || !self.names.functions.is_empty() || !parameters.iter().all(is_plain) {
            return None;
        }
        let symbols: Arc<[Symbol]> = parameters.iter().map(|name| self.names.symbols.intern(name)).collect();
        let mut sorted = symbols.to_vec();
        sorted.sort_unstable();
        let view = sorted.is_sorted_by(|a, b| a < b).then(|| View::with_parameters(expression, symbols))?;
        let checked = self.checker.check_with(&self.names, &view, &vec![Ty::Number; parameters.len()]).ok()?;
        let place = |_| Place::Stored(Storage::default());
        (checked.ty == Ty::Number).then(|| Extract {
            program: self.lowering(&place).finish_with(&checked),
            cell_count: 0,
            is_volatile: checked.effects.volatile,
        })
    }

    /// The variables that `text` uses and does not define, in the order of their first uses.
    pub(crate) fn free_variables(&mut self, text: &str) -> Result<Vec<String>> {
        let source = self.admit(UNNAMED, text)?;
        let (statements, result) = self.load_with_result(&source)?;
        self.execute(&statements, &mut Mode::Define)?;
        let view = View::new(&result, VariableId::ROOT);
        self.checker.check(&self.names, &view)?;
        let mut missing = self.missing_names([view]);
        // Symbols are numbered as they first occur.
        missing.sort_by_key(|missing| self.names.symbols.find(&missing.name));
        Ok(missing.into_iter().filter(|missing| missing.is_variable).map(|missing| missing.name).collect())
    }

    /// Makes each of `names` a numeric input.
    fn define_parameters(&mut self, names: &[&str]) -> Result<Vec<VariableId>> {
        self.edit(|model, edit| {
            for &name in names {
                let (scope, symbol) = match model.lookup(name).ok().flatten() {
                    Some(id) if model.is_defined_in(edit, id) => {
                        return Err(Error::new(
                            ErrorKind::Usage,
                            format!("the parameter `{}` stands twice", excerpt(name)),
                        ));
                    }
                    Some(id) => (model.names[id].scope, model.names[id].name),
                    None => model.place_for(edit, name)?,
                };
                model.define_value(edit, scope, symbol, Value::Number(f64::NAN))?;
            }
            Ok(())
        })?;
        names.iter().map(|name| self.find(name)).collect()
    }

    fn extract_expression(&mut self, expression: &Arc<Expression>, parameters: &[VariableId]) -> Result<Extract> {
        let (result, reads) = self.check_complete(&View::new(expression, VariableId::ROOT))?;
        if result.ty != Ty::Number && result.ty != Ty::Any {
            let hint = "a `Formula` gives a number: convert a boolean with `number(...)`, or use a `Model`";
            return Err(mismatch(Ty::Number, result.ty).with_hint(hint).at(expression.location()));
        }
        let mut layout = Storehouse::default();
        let number = Facts { ty: Ty::Number, fallible: false };
        let mut storages: HashMap<VariableId, Storage> =
            parameters.iter().map(|&id| (id, layout.allocate(number))).collect();
        let (mut constants, mut formulas) = (HashMap::new(), Vec::<(VariableId, Checked)>::new());
        for id in self.upstream(reads, &HashSet::new()) {
            let is_live = self.schedule.traits[id.index()].class.volatile
                || self.graph.links.reads(id).any(|source| storages.contains_key(&source));
            if storages.contains_key(&id) || self.store[id].kind == Kind::Waiting {
                continue;
            }
            self.begin_request();
            // One that holds an error is computed anew, so that the error shows only where it is read.
            match (!is_live).then(|| self.read(id)) {
                Some(Ok(value)) => drop(constants.insert(id, value)),
                _ => {
                    storages.insert(id, layout.allocate(self.names[id].facts));
                    formulas.extend(self.checked(id).map(|checked| (id, checked)));
                }
            }
        }
        let is_volatile = result.effects.volatile || formulas.iter().any(|(_, checked)| checked.effects.volatile);
        // A function that is not inlined finds variables in their slots.
        let stores = result.effects.calls || formulas.iter().any(|(_, checked)| checked.effects.calls);
        let place = |id: VariableId| {
            storages.get(&id).map_or_else(|| Place::Constant(constants[&id].clone()), |&storage| Place::Stored(storage))
        };
        let mut lowering = self.lowering(&place);
        formulas.iter().for_each(|(id, checked)| lowering.formula(*id, checked, storages[id], stores));
        Ok(Extract { program: lowering.finish_with(&result), cell_count: layout.memory.cells.len(), is_volatile })
    }

    /// `roots` and all that they depend on, short of `ends`, each after its sources.
    pub(super) fn upstream(&self, mut roots: Vec<VariableId>, ends: &HashSet<VariableId>) -> Vec<VariableId> {
        let (mut seen, mut next) = (ends.clone(), 0);
        roots.retain(|&id| seen.insert(id));
        while let Some(&id) = roots.get(next) {
            roots.extend(self.graph.links.reads(id).filter(|&source| seen.insert(source)));
            next += 1;
        }
        roots.sort_by_cached_key(|&id| (self.graph.rank(id), id));
        roots
    }
}
