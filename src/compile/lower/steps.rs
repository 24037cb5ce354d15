//! Lowers an expression by running its steps on a stack of terms. Each step emits the IR that will
//! compute its value, and pushes the term for that value.

use smallvec::SmallVec;

use super::Lowering;
use super::deferral::Deferral;
use super::derive::Variant;
use super::lists::{Comprehension, reduces};
use super::selection::Selection;
use super::term::{Term, class_of};
use crate::builtins::{Meaning, Overload};
use crate::compile::check::{Action, Checked, InstanceId, Purity, Role, Step};
use crate::ir::{Callee, Choice, Scalar, Unary};
use crate::source::{Location, Span};
use crate::value::Ty;

/// A choice under construction.
enum Fork {
    /// An ordinary choice, which may jump over the branches that are not taken.
    Jumps(Choice),
    /// A choice inside a derivative or a loop, which computes all branches and selects one.
    Selects(Selection),
}

/// The state of the stack machine for one expression.
struct Machine<'c> {
    checked: &'c Checked,
    parameters: &'c [Term],
    /// The operands, each with the span that an error about its type points to.
    stack: Vec<(Term, Span)>,
    /// The open choices, with the innermost last.
    choices: Vec<Fork>,
    /// The parameters inside each open derivative or comprehension, with the innermost last. A
    /// derivative has marked copies of them, and a comprehension adds its item.
    scopes: Vec<Vec<Term>>,
    /// The open comprehensions, with the innermost last.
    comprehensions: Vec<Comprehension>,
    /// The open arguments of lazy functions, with the innermost last.
    deferrals: Vec<Deferral>,
}

impl Machine<'_> {
    /// Pops the top `count` operands, and returns them in the order in which they were pushed.
    fn take(&mut self, count: u32) -> std::vec::Drain<'_, (Term, Span)> {
        self.stack.drain(self.stack.len() - count as usize..)
    }

    /// Returns the parameters as the current step sees them.
    fn parameters(&self) -> &[Term] {
        self.scopes.last().map_or(self.parameters, Vec::as_slice)
    }
}

impl Lowering<'_> {
    /// Adds the code of an expression, and returns its value.
    ///
    /// This recurses for an inlined function. The depth is bounded, because such a function is
    /// smaller than its caller and has at most a few hundred steps, or has been found to nest only
    /// a few levels deep.
    pub(super) fn expression(&mut self, checked: &Checked, parameters: &[Term]) -> Term {
        let mut machine = Machine {
            checked,
            parameters,
            stack: Vec::new(),
            choices: Vec::new(),
            scopes: Vec::new(),
            comprehensions: Vec::new(),
            deferrals: Vec::new(),
        };
        for (index, step) in checked.steps.iter().enumerate() {
            for _ in 0..step.derivatives {
                let marked = self.open_derivative(&checked.steps[index..], machine.parameters());
                machine.scopes.push(marked);
            }
            for _ in 0..step.defers {
                machine.deferrals.push(self.start_deferral());
            }
            // A call is handled here, so that the large frame of `action` is not on the stack while
            // an inlined function is lowered.
            let term = if let Action::Function { instance, count } = step.action {
                let arguments = machine.take(count).map(|(term, _)| term).collect();
                self.function(instance, arguments, step.ty, checked.source.at(step.span))
            } else {
                self.action(&mut machine, &checked.steps[index..])
            };
            self.apply_role(&mut machine, step, term);
        }
        machine
            .stack
            .pop()
            .map_or_else(placeholder, |(term, _)| term)
    }

    /// Lowers the action of the first of `steps`, which is not a call of a user function, and
    /// returns its value.
    fn action(&mut self, machine: &mut Machine, steps: &[Step]) -> Term {
        let step = &steps[0];
        let source = &machine.checked.source;
        let location = || source.at(step.span);
        match &step.action {
            Action::Constant(value) => Term::of_constant(step.ty, value.clone()),
            Action::Variable(id) => self.read(*id, location),
            Action::Parameter(index) => machine.parameters()[*index as usize].clone(),
            Action::Builtin { overload, count } | Action::OnArrays { overload, count } => {
                let narrow = |(position, (term, span))| {
                    self.narrowed(term, overload.parameter(position), || source.at(span))
                };
                let terms: SmallVec<[Term; 3]> =
                    machine.take(*count).enumerate().map(narrow).collect();
                if let (Action::OnArrays { .. }, Meaning::OfItems(_, rule)) =
                    (&step.action, &overload.meaning)
                    && self.joins_loop(*rule, &terms, step.ty)
                {
                    return self.on_arrays(*rule, &terms, step.ty, &location());
                }
                self.builtin(overload, terms, step.ty, location)
            }
            Action::Itemwise { overload, count } => {
                let terms = machine.take(*count).map(|(term, _)| term).collect();
                self.itemwise(overload, terms, step.ty, &location())
            }
            Action::Each { .. } => self.each(machine, steps).unwrap_or_else(placeholder),
            Action::Collect => self.collect(machine, steps).unwrap_or_else(placeholder),
            Action::Call {
                callee,
                purity,
                count,
            } => {
                let takes_numbers = matches!(callee, Callee::Typed(_));
                let wanted = if takes_numbers { Ty::Number } else { Ty::Any };
                let terms = machine
                    .take(*count)
                    .map(|(term, span)| self.narrowed(term, wanted, || source.at(span)))
                    .collect();
                self.call(callee.clone(), *purity, terms, step.ty, location())
            }
            Action::Otherwise => self.end_choice(machine, step).unwrap_or_else(placeholder),
            Action::Derivative(_) => self.derivative(machine, step).unwrap_or_else(placeholder),
            Action::Function { .. } | Action::Unknown => placeholder(),
        }
    }

    /// Opens the comprehension that `steps` start with. Its list stays on the stack until it ends.
    fn each(&mut self, machine: &mut Machine, steps: &[Step]) -> Option<Term> {
        let (list, span) = machine.stack.pop()?;
        let mut parameters = machine.parameters().to_vec();
        let at = |span| machine.checked.source.at(span);
        let comprehension =
            self.open_comprehension((list.clone(), span), steps, &mut parameters, at);
        machine.comprehensions.push(comprehension);
        machine.scopes.push(parameters);
        Some(list)
    }

    /// Ends the innermost comprehension at the first of `steps`, and returns its list.
    fn collect(&mut self, machine: &mut Machine, steps: &[Step]) -> Option<Term> {
        let (item, _) = machine.stack.pop()?;
        machine.stack.pop();
        machine.scopes.pop();
        let result = (steps[0].ty, reduces(&steps[0], steps.get(1)));
        let at = machine.checked.source.at(steps[0].span);
        Some(self.close_comprehension(machine.comprehensions.pop()?, item, result, at))
    }

    /// Ends the innermost choice with the top of the stack as its default, and returns its value.
    fn end_choice(&mut self, machine: &mut Machine, step: &Step) -> Option<Term> {
        let source = &machine.checked.source;
        let (default, span) = machine.stack.pop()?;
        Some(match machine.choices.pop()? {
            Fork::Jumps(choice) => {
                let regs = self.registers(default, step.ty, || source.at(span));
                self.make_checks();
                let chosen = choice.otherwise(&mut self.builder, &regs, class_of(step.ty));
                Term::of_choice(step.ty, chosen)
            }
            Fork::Selects(mut selection) => {
                self.select_branch(&mut selection, default, step.ty, || source.at(span));
                self.end_selection(selection, step.ty, source.at(step.span))
            }
        })
    }

    /// Ends the innermost `diff`, whose operands are on the stack, and returns the derivative.
    fn derivative(&mut self, machine: &mut Machine, step: &Step) -> Option<Term> {
        let source = &machine.checked.source;
        let (by, _) = machine.stack.pop()?;
        let (mut of, span) = machine.stack.pop()?;
        let parameters = machine.scopes.pop()?;
        // A derivative has the type of `by` only if `of` is a number. Testing `of.ty` for `Any` is
        // not enough: under the first release's types, the checker takes a nested list for `Any`.
        if step.ty == by.ty {
            of = self.narrowed(of, Ty::Number, || source.at(span));
        }
        Some(self.close_derivative([of, by], &parameters, step.ty, source.at(step.span)))
    }

    /// Hands the value of a step to the stack, to a choice or to a lazy argument, as its role says.
    fn apply_role(&mut self, machine: &mut Machine, step: &Step, term: Term) {
        let location = || machine.checked.source.at(step.span);
        match step.role {
            Role::Operand => machine.stack.push((term, step.span)),
            Role::Condition { first, negated } => {
                let mut condition = self.narrowed(term, Ty::Boolean, location).scalars()[0];
                if negated {
                    condition = self.builder.unary(Unary::Not, condition);
                }
                if !self.is_predicated() {
                    self.make_checks();
                }
                if first {
                    machine.choices.push(if self.is_predicated() {
                        Fork::Selects(self.start_selection())
                    } else {
                        Fork::Jumps(Choice::new(&mut self.builder))
                    });
                }
                match machine.choices.last_mut() {
                    Some(Fork::Jumps(choice)) => choice.condition(&mut self.builder, condition),
                    Some(Fork::Selects(selection)) => self.select_if(selection, condition),
                    None => {}
                }
            }
            Role::Branch(ty) => match machine.choices.last_mut() {
                Some(Fork::Jumps(choice)) => {
                    let regs = self.registers(term, ty, location);
                    self.make_checks();
                    choice.branch(&mut self.builder, &regs);
                }
                Some(Fork::Selects(selection)) => self.select_branch(selection, term, ty, location),
                None => {}
            },
            Role::Filter => {
                let condition = self.narrowed(term, Ty::Boolean, location).scalars()[0];
                if let Some(comprehension) = machine.comprehensions.last_mut() {
                    self.filter(comprehension, condition);
                }
            }
            Role::Deferred => {
                if let Some(deferral) = machine.deferrals.pop() {
                    let argument = self.end_deferral(deferral, term, None, location);
                    machine.stack.push((argument, step.span));
                }
            }
        }
    }

    /// Lowers a built-in, to arithmetic on scalars if it has such a form, and otherwise to a call.
    fn builtin(
        &mut self,
        overload: &'static Overload,
        terms: SmallVec<[Term; 3]>,
        ty: Ty,
        location: impl Fn() -> Location,
    ) -> Term {
        let scalars = || terms.iter().flat_map(Term::scalars).copied();
        let Some(run) = overload.runtime() else {
            let scalars: SmallVec<[Scalar; 8]> = scalars().collect();
            return Term::of_scalars(ty, overload.expand(&mut self.builder, &scalars));
        };
        // Only the list operator makes a list of numbers from nothing but numbers. Its items stay
        // scalars, unless all are constants and the list can be folded.
        if ty == Ty::Numbers
            && terms.iter().all(|term| term.ty == Ty::Number)
            && scalars().any(|scalar| scalar.known().is_none())
        {
            return Term::of_items(scalars().collect());
        }
        if self.tape.is_some()
            && let Meaning::OfItems(_, rule) = overload.meaning
            && matches!(ty, Ty::Number | Ty::Numbers)
            && terms.iter().any(|term| term.constant().is_none())
            && let Some(term) = self.over_items(run, rule, &terms, &location())
        {
            return term;
        }
        let purity = Purity::volatile_if(overload.is_volatile());
        self.call(
            Callee::Builtin(run),
            purity,
            terms.into_vec(),
            ty,
            location(),
        )
    }

    /// Lowers a call of a user function, which is inlined if it is small.
    fn function(
        &mut self,
        id: InstanceId,
        arguments: Vec<Term>,
        ty: Ty,
        location: Location,
    ) -> Term {
        let Some(callee) = self.around.checker.instance(id) else {
            return placeholder();
        };
        let has_loops = callee.effects.loops || arguments.iter().any(Term::is_lazy);
        if callee.is_inlined()
            || self.lists.is_in_loop()
            || (has_loops && self.inlines_for_loops(id))
        {
            return self.expression(callee, &arguments);
        }
        let in_registers = |(term, &ty): (Term, &Ty)| match ty {
            ty if ty.is_numeric() => term,
            ty => Term::in_registers(ty, self.registers(term, ty, || location.clone())[0]),
        };
        let arguments = std::iter::zip(arguments, &callee.parameters)
            .map(in_registers)
            .collect();
        if self.tape.is_some() {
            return self.function_on_tape(id, arguments, ty, location);
        }
        let index = self.callee_index(Variant::plain(id));
        let purity = Purity::volatile_if(callee.effects.volatile);
        self.call(Callee::Function(index), purity, arguments, ty, location)
    }
}

/// Returns NaN for a case that the checker has ruled out, so that a release build does not panic.
fn placeholder() -> Term {
    debug_assert!(false, "only complete formulas are lowered");
    Term::of_number(Scalar::Known(f64::NAN))
}
