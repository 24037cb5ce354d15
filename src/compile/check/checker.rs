//! Checks expressions together with the user functions that they call.
//!
//! Calls are followed on an explicit stack, so that a long chain of them cannot overflow the
//! machine's stack.
//!
//! The type of a recursive function depends on itself, and is found by iterating to a fixed point.
//! A recursive call is first assumed to have the type `Never`, so that a choice takes the type of
//! its other branches. If the function then turns out to have another type or more effects, the
//! assumption is widened and the expression is checked again. Assumptions only ever widen, so this
//! ends after a few rounds.

use hashbrown::{HashMap, HashSet};

use super::doubts::Doubt;
use super::expression::{ExpressionCheck, Outcome, Request, Typing};
use super::mentions::Mentions;
use super::names::{FunctionId, Names, UserFunction, VariableId};
use super::steps::{Checked, Effects, InstanceId};
use super::view::View;
use crate::error::{Error, ErrorKind, Result};
use crate::value::Ty;

/// The limit on instances. A function of many parameters can be called with exponentially many
/// combinations of types.
const MOST_INSTANCES: usize = 200_000;

/// The limit on the steps that inlining may add to one formula.
const MOST_INLINED: usize = 1 << 24;

/// A function and the types of its arguments, which together identify an instance.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Signature {
    function: FunctionId,
    types: Box<[Ty]>,
    typing: Typing,
}

#[derive(Clone)]
struct Instance {
    signature: Signature,
    /// The checked body, or `None` while it is being checked.
    body: Option<Checked>,
}

/// The type checker. It caches what it learns, so [`Checker::forget`] must be called whenever a
/// definition changes.
#[derive(Clone, Default)]
pub(crate) struct Checker {
    /// The instances, indexed by [`InstanceId`].
    instances: Vec<Instance>,
    instance_ids: HashMap<Signature, InstanceId>,
    /// The variables that each function reads, directly or through the functions that it calls.
    /// The key is the function and its number of parameters.
    reads: HashMap<(FunctionId, usize), Box<[VariableId]>>,
    /// The formulas that derivatives may pass through. If a formula is here, so are all formulas
    /// upstream of it.
    pub formulas: HashMap<VariableId, Checked>,
    /// For some variables, whether a later function could change their types.
    pub(super) provisional: HashMap<VariableId, bool>,
    /// The findings of the last check that may deserve a warning.
    pub doubts: Vec<Doubt>,
}

/// The results that recursive calls are assumed to have while one expression is checked.
#[derive(Default)]
struct Assumptions {
    outcomes: HashMap<Signature, Outcome>,
    /// Set when an assumption has changed, so that the expression must be checked again.
    widened: bool,
}

impl Assumptions {
    /// Returns the assumed result of a recursive call, which starts as narrow as can be.
    fn outcome_of(&mut self, signature: &Signature) -> Outcome {
        *self.outcomes.entry(signature.clone()).or_insert(Outcome {
            ty: Ty::Never,
            effects: Effects::default(),
        })
    }

    /// Gives a type to each function that has none at the fixed point. Such a function never
    /// returns and can only end in an error, so any type will do.
    fn settle_endless_functions(&mut self) {
        for outcome in self.outcomes.values_mut() {
            if outcome.ty == Ty::Never {
                outcome.ty = Ty::Number;
                self.widened = true;
            }
        }
    }
}

/// The check of an expression that is suspended until its callee has been checked.
struct Caller {
    check: ExpressionCheck,
    callee: InstanceId,
}

impl Checker {
    /// Empties the caches.
    pub fn forget(&mut self) {
        let sizes = [
            self.instances.len(),
            self.reads.len(),
            self.formulas.len(),
            self.provisional.len(),
        ];
        if sizes != [0; 4] {
            *self = Self::default();
        }
    }

    /// Returns the checked body of an instance, or `None` while it is being checked.
    pub fn instance(&self, id: InstanceId) -> Option<&Checked> {
        self.instances[id.0 as usize].body.as_ref()
    }

    /// Checks an expression. The body of a function is checked as far as it can be without the
    /// types of its arguments.
    pub fn check(&mut self, names: &Names, view: &View) -> Result<Checked> {
        self.check_with(names, view, &vec![Ty::Unknown; view.parameter_count()])
    }

    /// Checks an expression whose parameters have the given types.
    ///
    /// An expression in the notation of the first release is also accepted if it has no error under
    /// the [coarser types](Typing::Coarse) of that release.
    pub fn check_with(&mut self, names: &Names, view: &View, parameters: &[Ty]) -> Result<Checked> {
        let fine = self.check_under(Typing::Fine, names, view, parameters);
        if fine.is_ok() {
            return fine;
        }
        match self.check_under(Typing::Coarse, names, view, parameters) {
            Ok(coarse) if !coarse.effects.loops => Ok(coarse),
            _ => fine,
        }
    }

    /// Checks an expression until the types of its recursive calls have settled.
    fn check_under(
        &mut self,
        typing: Typing,
        names: &Names,
        view: &View,
        parameters: &[Ty],
    ) -> Result<Checked> {
        let first_new = self.instances.len();
        let mut assumptions = Assumptions::default();
        loop {
            self.doubts.clear();
            assumptions.widened = false;
            let result = self.round(typing, names, view, parameters, &mut assumptions);
            if !assumptions.widened {
                assumptions.settle_endless_functions();
            }
            // The instances of this round are unfinished, or rest on a wrong assumption.
            if result.is_err() || assumptions.widened {
                for instance in self.instances.drain(first_new..) {
                    self.instance_ids.remove(&instance.signature);
                }
            }
            if result.is_err() || !assumptions.widened {
                return result;
            }
        }
    }

    /// Checks the expression, and the new instances that it calls, once under `assumptions`.
    fn round(
        &mut self,
        typing: Typing,
        names: &Names,
        view: &View,
        parameters: &[Ty],
        assumptions: &mut Assumptions,
    ) -> Result<Checked> {
        let mut current = ExpressionCheck::new(names, view.clone(), parameters.into(), typing)?;
        let mut callers: Vec<Caller> = Vec::new();
        loop {
            let request = current
                .advance(names)
                .map_err(|error| self.with_call_hint(error, names, &callers))?;
            if let Some(Request {
                id,
                function,
                types,
            }) = request
            {
                let signature = Signature {
                    function: id,
                    types,
                    typing,
                };
                if let Some(&known) = self.instance_ids.get(&signature) {
                    self.answer(&mut current, known, assumptions);
                    continue;
                }
                let body = View::of_function(names, id, &function);
                let body = ExpressionCheck::new(names, body, signature.types.clone(), typing)?;
                let callee = self
                    .start(signature)
                    .map_err(|error| error.at(current.location()))?;
                let check = std::mem::replace(&mut current, body);
                callers.push(Caller { check, callee });
            } else {
                let checked = current.finish(&mut self.doubts);
                let Some(caller) = callers.pop() else {
                    return within_size(checked);
                };
                self.complete(caller.callee, checked, assumptions);
                current = caller.check;
                self.answer(&mut current, caller.callee, assumptions);
            }
        }
    }

    /// Resumes `caller` with the result of its call, or with an assumption if that is recursive.
    fn answer(&self, caller: &mut ExpressionCheck, id: InstanceId, assumptions: &mut Assumptions) {
        let Instance { signature, body } = &self.instances[id.0 as usize];
        let outcome = match body {
            Some(body) => Outcome::of(body),
            None => assumptions.outcome_of(signature),
        };
        caller.resume(id, signature.types.len(), outcome, body.as_ref());
    }

    /// Adds an instance whose body is about to be checked.
    fn start(&mut self, signature: Signature) -> Result<InstanceId> {
        if self.instances.len() == MOST_INSTANCES {
            let message = format!(
                "this passes the limit of {MOST_INSTANCES} functions, each counted once for each \
                 row of argument types"
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        let id = InstanceId(self.instances.len() as u32);
        self.instance_ids.insert(signature.clone(), id);
        self.instances.push(Instance {
            signature,
            body: None,
        });
        Ok(id)
    }

    /// Stores the checked body of an instance, and widens the assumption about it to match.
    fn complete(&mut self, id: InstanceId, mut body: Checked, assumptions: &mut Assumptions) {
        let instance = &mut self.instances[id.0 as usize];
        if let Some(assumed) = assumptions.outcomes.get_mut(&instance.signature) {
            body.ty = body.ty.join(assumed.ty);
            body.effects = body.effects.with(assumed.effects);
            assumptions.widened |= *assumed != Outcome::of(&body);
            *assumed = Outcome::of(&body);
        }
        instance.body = Some(body);
    }

    /// Adds a hint to an error in the body of a function. The hint names the outermost call, since
    /// the types in the body come from there.
    fn with_call_hint(&self, error: Error, names: &Names, callers: &[Caller]) -> Error {
        let Some(outermost) = callers.first() else {
            return error;
        };
        let signature = &self.instances[outermost.callee.0 as usize].signature;
        let types: Vec<&str> = signature.types.iter().map(|ty| ty.name()).collect();
        error.with_hint(format!(
            "this is reached from the call `{}({})` at {}",
            names.function_name(signature.function),
            types.join(", "),
            outermost.check.location()
        ))
    }

    /// Returns the variables that an expression with these `mentions` reads, directly or through
    /// functions. They are sorted and distinct.
    pub fn reads(&mut self, names: &Names, mentions: &Mentions) -> Result<Vec<VariableId>> {
        let mut reads = mentions.variables.clone();
        let mut seen = HashSet::new();
        for (id, function) in &mentions.functions {
            let key = (*id, function.parameters.len());
            if !seen.insert(key) {
                continue;
            }
            if !self.reads.contains_key(&key) {
                let found = self.function_reads(names, *id, function)?;
                self.reads.insert(key, found);
            }
            reads.extend_from_slice(&self.reads[&key]);
        }
        reads.sort_unstable();
        reads.dedup();
        Ok(reads)
    }

    /// Finds the variables that a function reads, directly or through the functions that it calls.
    fn function_reads(
        &self,
        names: &Names,
        id: FunctionId,
        function: &UserFunction,
    ) -> Result<Box<[VariableId]>> {
        let mut reads = Vec::new();
        let mut seen = HashSet::new();
        let mut pending = vec![View::of_function(names, id, function)];
        while let Some(view) = pending.pop() {
            let mentions = Mentions::of(names, &view)?;
            reads.extend(mentions.variables);
            for (id, function) in mentions.functions {
                let key = (id, function.parameters.len());
                if !seen.insert(key) {
                    continue;
                }
                match self.reads.get(&key) {
                    Some(known) => reads.extend_from_slice(known),
                    None => pending.push(View::of_function(names, id, &function)),
                }
            }
        }
        reads.sort_unstable();
        reads.dedup();
        Ok(reads.into())
    }
}

/// Returns `checked`, unless inlining would make it too large.
fn within_size(checked: Checked) -> Result<Checked> {
    if checked.size - checked.steps.len() <= MOST_INLINED {
        return Ok(checked);
    }
    let message =
        format!("the functions in this formula expand past the limit of {MOST_INLINED} operations");
    Err(Error::new(ErrorKind::Limit, message)
        .with_hint("split it into several formulas")
        .at(checked.location()))
}
