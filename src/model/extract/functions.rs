//! Makes a self-contained program of a model: a function from some of its variables, as parameters,
//! to the values of some expressions or to their derivatives.

use std::sync::Arc;

use super::standalone::{Standalone, Wanted};
use super::{Cut, Invariants, Layout};
use crate::compile::check::{Checked, VariableId, View};
use crate::compile::lower::{Lowering, Place, Storage};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::ir::{Program, Slot, mismatch};
use crate::model::{Mode, Model};
use crate::notation::{Expression, Form, Statement, Symbol};
use crate::options::Engine;
use crate::source::{Source, UNNAMED};
use crate::value::{Ty, Value};

impl Model {
    /// Makes the program for `texts`, each of which is any definitions and then an expression.
    ///
    /// This defines the parameters and those definitions in the model, so it is called on a clone.
    pub(crate) fn function_of_texts(
        &mut self,
        texts: &[&str],
        parameters: &[&str],
        wanted: Wanted,
    ) -> Result<Standalone> {
        self.options.engine = Engine::Interp;
        let is_list =
            |name: &&str| matches!(self.lookup(name), Ok(Some(id)) if self.type_of(id).is_array());
        if wanted.takes_numbers() || !parameters.iter().any(is_list) {
            return self.function_with(texts, parameters, wanted, false);
        }
        // A parameter may also hide a list of its name, and be meant as a number.
        let with_lists = self.clone().function_with(texts, parameters, wanted, true);
        with_lists.or_else(|error| {
            self.function_with(texts, parameters, wanted, false)
                .or(Err(error))
        })
    }

    /// Does what [`function_of_texts`](Self::function_of_texts) does. With `keeps_lists`, a
    /// parameter that is a list in the model stays one.
    fn function_with(
        &mut self,
        texts: &[&str],
        parameters: &[&str],
        wanted: Wanted,
        keeps_lists: bool,
    ) -> Result<Standalone> {
        let mut definitions = Vec::new();
        let mut expressions = Vec::new();
        for text in texts {
            let source = self.admit(UNNAMED, text)?;
            let (statements, expression) = self.load_with_result(&source)?;
            self.warn_of_divisions(&statements, &|name| parameters.contains(&name));
            if statements.is_empty()
                && wanted == Wanted::Number
                && let Some(standalone) = self.function_without_variables(&expression, parameters)
            {
                return Ok(standalone);
            }
            refuse_evaluations(&statements, &source)?;
            definitions.push(statements);
            expressions.push(expression);
        }

        let keeps = |ty: Ty| match ty {
            Ty::Array(..) => keeps_lists && ty.innermost() != Ty::Boolean,
            _ => !wanted.takes_numbers() && ty.width() > 1,
        };
        let parameters = self.define_parameters(parameters, keeps)?;
        for statements in &definitions {
            self.execute(statements, &mut Mode::Define)?;
        }
        if let Some(formula) = parameters.iter().find_map(|&id| self.names.formula(id)) {
            let error = Error::new(
                ErrorKind::Name,
                "this is a parameter, and cannot be defined too",
            );
            return Err(error.at(formula.target_location()));
        }

        let mut results = Vec::new();
        let mut reads = Vec::new();
        for expression in &expressions {
            let (result, own_reads) =
                self.check_complete(&View::new(expression, VariableId::ROOT))?;
            check_result_type(result.ty, wanted)
                .map_err(|error| error.at(expression.location()))?;
            results.push(result);
            reads.extend(own_reads);
        }
        self.warn_of_derivatives();
        self.function_of_checked(&results, reads, [&parameters, &[]], wanted)
    }

    /// Makes the program from `time` and the `states`, all of which must be inputs, to their
    /// `rules`.
    pub(crate) fn function_of_rules(
        &mut self,
        rules: &[VariableId],
        time: VariableId,
        states: &[VariableId],
    ) -> Result<Standalone> {
        let results = self.readings_of_rules(rules, states);
        let parameters = [&[time], states].concat();
        self.function_of_checked(
            &results,
            rules.to_vec(),
            [&parameters, states],
            Wanted::Values,
        )
    }

    /// Returns the expressions that read `rules`, as values for their `states`.
    pub(crate) fn readings_of_rules(
        &self,
        rules: &[VariableId],
        states: &[VariableId],
    ) -> Vec<Checked> {
        let result = |(&rule, &state): (&VariableId, &VariableId)| {
            let mut result = self.reading_of(rule);
            if !result.ty.is_flat() && self.type_of(state).is_array() {
                result.ty = self.type_of(state);
            }
            result
        };
        rules.iter().zip(states).map(result).collect()
    }

    /// Returns the expression that only reads a variable, and is located at its definition.
    pub(crate) fn reading_of(&self, id: VariableId) -> Checked {
        Checked::of_variable(id, self.names[id].facts).placed_at(self.names.formula(id))
    }

    /// Takes a fast path for the common case, which is a correct expression over plain names in an
    /// empty model. The parameters then need no variables. Returns `None` in any other case.
    fn function_without_variables(
        &mut self,
        expression: &Arc<Expression>,
        parameters: &[&str],
    ) -> Option<Standalone> {
        let is_plain =
            |name: &&str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        let is_empty = self.names.variables.len() <= 1 && self.names.functions.is_empty();
        if !is_empty || !parameters.iter().all(is_plain) {
            return None;
        }
        let symbols: Arc<[Symbol]> = parameters
            .iter()
            .map(|name| self.names.symbols.intern(name))
            .collect();
        let mut distinct = symbols.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        if distinct.len() < symbols.len() {
            return None;
        }
        let view = View::with_parameters(expression, symbols);
        let types = vec![Ty::Number; parameters.len()];
        let checked = self.checker.check_with(&self.names, &view, &types).ok()?;
        self.take_doubts();
        let place = |_| Place::Stored(Storage::default());
        (checked.ty == Ty::Number).then(|| Standalone {
            program: self.lowering(&place).finish_with(&checked),
            cell_count: 0,
            is_volatile: checked.effects.volatile,
            arguments: parameters.len(),
            results: 0..0,
            types: Vec::new(),
            packing: None,
        })
    }

    /// Returns the variables that `texts` use and do not define, in the order of their first uses.
    pub(crate) fn free_variables(&mut self, texts: &[&str]) -> Result<Vec<String>> {
        let mut views = Vec::new();
        for text in texts {
            let source = self.admit(UNNAMED, text)?;
            let (statements, result) = self.load_with_result(&source)?;
            self.execute(&statements, &mut Mode::Define)?;
            views.push(View::new(&result, VariableId::ROOT));
        }
        for view in &views {
            self.checker.check(&self.names, view)?;
        }
        let mut missing = self.missing_names(views);
        // Symbols are numbered as they first occur.
        missing.sort_by_key(|missing| self.names.symbols.find(&missing.name));
        Ok(missing
            .into_iter()
            .filter(|missing| missing.is_variable)
            .map(|missing| missing.name)
            .collect())
    }

    /// Makes each of `names` an input that is a number. A variable keeps its type if `keeps` says
    /// so, and a list then keeps its value too.
    fn define_parameters(
        &mut self,
        names: &[&str],
        keeps: impl Fn(Ty) -> bool,
    ) -> Result<Vec<VariableId>> {
        let mut values = Vec::new();
        for name in names {
            let kept = self
                .lookup(name)
                .ok()
                .flatten()
                .filter(|&id| keeps(self.type_of(id)));
            values.push(match kept.map(|id| (id, self.type_of(id))) {
                Some((id, Ty::Array(..))) => self.read_alone(id)?,
                Some((_, ty)) => Value::from_scalars(ty, &[f64::NAN; 3]),
                None => f64::NAN.into(),
            });
        }
        self.edit(|model, edit| {
            for (&name, value) in names.iter().zip(values) {
                let (scope, symbol) = match model.lookup(name).ok().flatten() {
                    Some(id) if model.is_defined_in(edit, id) => {
                        let message = format!("the parameter `{}` stands twice", excerpt(name));
                        return Err(Error::new(ErrorKind::Usage, message));
                    }
                    Some(id) => (model.names[id].scope, model.names[id].name),
                    None => model.place_for(edit, name)?,
                };
                model.define_value(edit, scope, symbol, value)?;
            }
            Ok(())
        })?;
        names.iter().map(|name| self.find(name)).collect()
    }

    /// Makes the program for expressions that read the variables `reads`. See
    /// [`packed_function`](Self::packed_function) for `likes`.
    fn function_of_checked(
        &mut self,
        results: &[Checked],
        reads: Vec<VariableId>,
        [parameters, likes]: [&[VariableId]; 2],
        wanted: Wanted,
    ) -> Result<Standalone> {
        let cut = Cut {
            sources: parameters,
            wanted: &reads,
            invariants: Invariants::Folded,
            repeats_volatile: true,
        };
        let extraction = self.extract(cut, Layout::default());
        let differentiates = !matches!(wanted, Wanted::Number | Wanted::Values | Wanted::Results);
        if differentiates {
            self.prepare_derivatives(reads);
        }
        let types = parameters.iter().map(|&id| self.type_of(id));
        if types
            .chain(results.iter().map(|result| result.ty))
            .any(Ty::is_array)
        {
            return self.packed_function(extraction, results, [parameters, likes], wanted);
        }
        let effects = results
            .iter()
            .fold(extraction.effects, |all, result| all.with(result.effects));

        let arguments: usize = parameters
            .iter()
            .map(|&id| Storage::slots_for(self.facts_of(id)))
            .sum();
        let rows: usize = results.iter().map(|result| result.ty.width().max(1)).sum();
        let count = match wanted {
            Wanted::Number => 0,
            Wanted::Values | Wanted::Results => rows,
            Wanted::Derivatives | Wanted::Gradient | Wanted::Jacobian => rows * (1 + arguments),
        };
        self.options
            .limits
            .admit_value("matrix", count * size_of::<f64>())?;
        let memory = extraction.layout.memory();
        let first = memory.slots.len();

        let program = extraction.lower(self, |mut lowering| {
            // Differentiation computes the formulas itself, so they are then added here only to
            // find out which of them fail.
            if !differentiates || effects.fallible {
                extraction.add_all(&mut lowering, effects.calls);
            }
            finish(lowering, results, parameters, wanted, Slot(first as u32))
        })?;
        Ok(Standalone {
            program,
            cell_count: memory.cells.len(),
            is_volatile: effects.volatile,
            arguments,
            results: first..first + count,
            types: results.iter().map(Checked::flat_type).collect(),
            packing: None,
        })
    }
}

/// Ends a program with the results that are wanted, which it stores from the slot `first` on.
fn finish(
    mut lowering: Lowering,
    results: &[Checked],
    parameters: &[VariableId],
    wanted: Wanted,
    first: Slot,
) -> Result<Program> {
    match wanted {
        Wanted::Number => return Ok(lowering.finish_with(&results[0])),
        Wanted::Values | Wanted::Results => {
            let scalars: Vec<_> = results
                .iter()
                .flat_map(|result| lowering.scalars_of(result))
                .collect();
            for (offset, scalar) in scalars.into_iter().enumerate() {
                lowering.builder.store(first.plus(offset), scalar);
            }
            return Ok(lowering.finish());
        }
        // These may run over columns, where each result needs a store of its own.
        Wanted::Derivatives => lowering.store_derivatives(results, parameters, first, true),
        Wanted::Gradient | Wanted::Jacobian => {
            lowering.store_derivatives(results, parameters, first, false)
        }
    }
    match lowering.refusal.take() {
        Some(error) => Err(error),
        None => Ok(lowering.finish()),
    }
}

/// Refuses a `:=` or a bare expression in the text of a formula. A file that it uses may have them.
fn refuse_evaluations(statements: &[Statement], source: &Arc<Source>) -> Result<()> {
    for statement in statements {
        if let Form::Value { formula, .. } | Form::Bare(formula) = &statement.form
            && Arc::ptr_eq(&formula.source, source)
        {
            let message = "a formula has only definitions with `=` before its result";
            return Err(Error::new(ErrorKind::Syntax, message)
                .with_hint("it keeps no values between calls; a `Model` does")
                .at(formula.target_location()));
        }
    }
    Ok(())
}

fn check_result_type(ty: Ty, wanted: Wanted) -> Result<()> {
    let hint = match (ty, wanted) {
        (Ty::Number | Ty::Any, _) | (Ty::Vector | Ty::Point, Wanted::Jacobian) => return Ok(()),
        (Ty::Array(..), Wanted::Jacobian) if ty.innermost() != Ty::Boolean => return Ok(()),
        (Ty::Boolean | Ty::Vector | Ty::Point, Wanted::Results) => return Ok(()),
        (_, Wanted::Results) => {
            "a formula gives a number, a boolean, a vector or a point; for several results, give several \
             texts"
        }
        (_, Wanted::Number) => {
            "a `Formula` gives a number: convert a boolean with `number(...)`, or use `Formulas` or a `Model`"
        }
        _ => "a `Gradient` is of a number, and a `Jacobian` of numbers, vectors, points or lists",
    };
    Err(mismatch(Ty::Number, ty).with_hint(hint))
}
