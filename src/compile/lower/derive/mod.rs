//! Automatic differentiation, at compile time.
//!
//! Derivatives are taken on the IR. By then points are split, and small functions and most
//! built-ins are expanded, so only the scalar operations need rules. A derivative is more IR, which
//! every engine can run.
//!
//! While the first operand of a `diff` is lowered, its operations form the *tape*. They lie in the
//! function as usual, and the [`Tape`] holds what is needed to walk them:
//!
//! 1. [`dependencies`] lowers again the formulas between the variable and the expression. Their
//!    values may be in memory already, but a load does not show how a value was computed.
//! 2. [`selection`](super::selection) turns choices into selects, and [`calls`] makes each call
//!    only under the condition that leads to it. So every register on the tape has a value on every
//!    path.
//! 3. [`sweep`] can therefore walk the tape in either direction without regard to control flow. It
//!    adds the derivative as ordinary operations. Those are on the tape too, which is all that
//!    higher derivatives need.
//!
//! Every value that enters the tape from outside is [marked](crate::ir::Op::Mark), which copies it
//! to a register that the builder neither folds nor shares. This keeps two variables apart even if
//! they have the same value. It also makes the rounding of a derivative independent of what else
//! the program computes.

mod calls;
mod dependencies;
mod functions;
mod items;
mod lists;
mod sweep;

use std::rc::Rc;

pub(super) use calls::Variant;
use calls::{NOT_NUMERIC, Origin, Recorded};
use hashbrown::{HashMap, HashSet};

use super::term::{Form, Term};
use super::{ALWAYS, Lowering};
use crate::compile::check::{Action, Checked, InstanceId, Step, VariableId};
use crate::error::{Error, ErrorKind};
use crate::ir::{Flow, Reg, Scalar, Scalars, Slot};
use crate::source::Location;
use crate::value::Ty;

/// The limit on the operations that the derivatives of one program may visit or add.
const MOST_WORK: usize = 1 << 24;

/// The state of lowering inside a `diff`. Nested derivatives share one tape.
pub(super) struct Tape {
    /// The first register of the tape. No earlier one depends on a variable of differentiation.
    start: Reg,
    /// The number of open derivatives.
    depth: usize,
    /// The values of the variables that have been read or lowered on the tape.
    terms: HashMap<VariableId, Term>,
    /// The variables that are differentiated by, and the variables that depend on those.
    varying: HashSet<VariableId>,
    calls: Vec<Recorded>,
    /// The origin of each register that holds a result of a recorded call.
    origins: HashMap<Reg, Origin>,
    /// For each result of a call of loops, the operation of the graph that has the same value.
    aliases: HashMap<Reg, Reg>,
    /// The seeds of each array that is differentiated by, under the first counter of its view.
    seeds: HashMap<Reg, lists::Seeds>,
    /// The cached answers of [`Lowering::captures`].
    captures: HashMap<InstanceId, Option<Vec<VariableId>>>,
    /// The results of the calls of user functions so far, so that an equal call can reuse one. The
    /// key is the index of the callee, and the registers of the operands and the predicate.
    function_results: HashMap<(u32, Vec<Reg>), Term>,
}

impl Lowering<'_> {
    /// Starts a tape with one open derivative.
    fn open_tape(&mut self) {
        self.tape = Some(Box::new(Tape {
            start: self.next_reg(),
            depth: 1,
            terms: HashMap::new(),
            varying: HashSet::new(),
            calls: Vec::new(),
            origins: HashMap::new(),
            aliases: HashMap::new(),
            seeds: HashMap::new(),
            captures: HashMap::new(),
            function_results: HashMap::new(),
        }));
    }

    /// Returns the tape, which must be open.
    fn tape(&mut self) -> &mut Tape {
        self.tape.as_mut().expect("a derivative is open")
    }

    /// Returns `term` with each of its scalars marked, and so in a register of its own.
    fn marked(&mut self, mut term: Term) -> Term {
        let scalars = match &mut term.form {
            Form::Scalars(scalars) => &mut scalars[..],
            Form::Numbers(scalars) => &mut scalars[..],
            Form::Lazy(lazy) => &mut Rc::make_mut(lazy).element[..],
            _ => &mut [],
        };
        for scalar in scalars {
            *scalar = self.builder.mark(*scalar);
        }
        term
    }

    /// Marks each of `terms`.
    fn all_marked(&mut self, terms: &[Term]) -> Vec<Term> {
        terms.iter().map(|term| self.marked(term.clone())).collect()
    }

    /// Forgets the calls that could be reused, because they lie in code that may not run.
    pub(super) fn forget_calls_on_tape(&mut self) {
        if let Some(tape) = &mut self.tape {
            tape.function_results.clear();
        }
    }

    /// Records that no derivative passes from `operands` to `term`, which is not numeric.
    pub(super) fn record_opaque(&mut self, term: Term, operands: Vec<Reg>, at: Location) -> Term {
        self.record(term, calls::Rule::None(NOT_NUMERIC), operands, at)
    }

    /// Returns the value of a variable on the tape, if there is a tape and the variable is on it.
    pub(super) fn taped(&self, id: VariableId) -> Option<Term> {
        self.tape.as_ref()?.terms.get(&id).cloned()
    }

    /// Returns the registers that hold the values of `variables` on the tape.
    fn taped_regs(&self, variables: &[VariableId]) -> Vec<Reg> {
        let terms = variables.iter().filter_map(|&id| self.taped(id));
        terms.flat_map(|term| term.regs()).collect()
    }

    /// Marks the value of a variable, and keeps it for later reads on the tape. Without a tape,
    /// this returns `term` as it is.
    pub(super) fn put_on_tape(&mut self, id: VariableId, term: Term) -> Term {
        if self.tape.is_none() {
            return term;
        }
        let term = self.marked(term);
        self.tape().terms.insert(id, term.clone());
        term
    }

    /// Opens the `diff` whose first operand begins at the start of `steps`. Returns marked copies
    /// of `parameters`, which its operands must use.
    pub(super) fn open_derivative(&mut self, steps: &[Step], parameters: &[Term]) -> Vec<Term> {
        let steps = dependencies::first_derivative(steps);
        if self.tape.is_none() {
            self.open_tape();
            // This covers the derivatives that are nested in this one too. Inside a loop they are
            // all by parameters, so no formula lies on their paths.
            if !self.lists.is_in_loop() {
                self.lower_dependencies(&[steps], &[]);
            }
        } else {
            self.tape().depth += 1;
        }
        let mut marked = self.all_marked(parameters);
        for pair in steps.windows(2) {
            if let (&Action::Parameter(by), Action::Derivative(_)) =
                (&pair[0].action, &pair[1].action)
                && let Some(array) = parameters.get(by as usize).filter(|own| own.ty.is_array())
            {
                marked[by as usize] = self.independent(array.clone());
            }
        }
        marked
    }

    /// Closes a `diff`, and returns the derivative of `of` by `by`, which has the type `ty`. All
    /// `parameters` other than `by` are held constant, even if their arguments were computed from
    /// it.
    pub(super) fn close_derivative(
        &mut self,
        [of, by]: [Term; 2],
        parameters: &[Term],
        ty: Ty,
        at: Location,
    ) -> Term {
        let is_by = |term: &&Term| by.ty.is_array() && term.regs() == by.regs();
        let others = parameters.iter().filter(|term| !is_by(term));
        let held: Vec<Reg> = others.flat_map(Term::regs).collect();
        let mut derivative = if by.ty.is_array() {
            self.gradient(of.scalars()[0], &[by], &held, &at).remove(0)
        } else if of.ty.is_array() {
            let seeds: Vec<_> = by.regs().into_iter().map(|reg| (reg, Flow::ONE)).collect();
            self.directional(&[of], &seeds, &held, &at).remove(0)
        } else {
            let mut scalars: Scalars = self.jacobian(of.scalars(), &by.regs(), &held, &at).into();
            // Later steps rely on the width of the type, even if `by` had no register to be varied.
            scalars.resize(ty.width(), Scalar::Known(f64::NAN));
            Term::of_scalars(ty, scalars)
        };
        if ty.is_numeric() && !self.lists.is_in_loop() {
            derivative = self.evaluated(derivative, &at);
        }
        self.tape().depth -= 1;
        if self.tape().depth == 0 {
            self.tape = None;
        }
        derivative
    }

    /// Returns the Jacobian matrix in row-major order, with a row for each of `of` and a column for
    /// each of `by`. The registers in `held` are held constant.
    fn jacobian(&mut self, of: &[Scalar], by: &[Reg], held: &[Reg], at: &Location) -> Vec<Scalar> {
        let rows = of.len();
        let columns = by.len();
        let mut matrix = vec![Scalar::Known(0.0); rows * columns];
        let sweep = self.sweep(of, by, held);
        // A forward sweep gives one column and a reverse sweep gives one row, at about the same
        // cost. So the direction that needs fewer sweeps is taken.
        // A reverse sweep would sum over the rounds of an open loop, which must stay apart.
        let is_forward = columns <= rows || self.lists.is_in_loop();
        for pass in 0..if is_forward { columns } else { rows } {
            if self.is_exhausted() {
                break;
            }
            if is_forward {
                let column = self.forward(&sweep, &[(by[pass], Flow::ONE)], of);
                for (row, entry) in column.into_iter().enumerate() {
                    matrix[row * columns + pass] = entry;
                }
            } else {
                let row = self.reverse(&sweep, of[pass], by);
                matrix[pass * columns..][..columns].copy_from_slice(&row);
            }
        }
        self.refuse_if_exhausted(at);
        matrix
    }

    /// Returns whether derivatives have passed the limit on their work.
    fn is_exhausted(&self) -> bool {
        self.derivative_work > MOST_WORK
    }

    /// Makes the formula fail if derivatives have passed the limit on their work.
    fn refuse_if_exhausted(&mut self, at: &Location) {
        if self.is_exhausted() {
            let message = format!("this derivative passes the limit of {MOST_WORK} operations");
            self.fail(ALWAYS, Error::new(ErrorKind::Limit, message), at.clone());
        }
    }

    /// Lowers `results` onto a new tape, on which `parameters` vary. Returns their scalars.
    fn record_scalars(&mut self, results: &[Checked], parameters: &[VariableId]) -> Vec<Scalar> {
        self.open_tape();
        let roots: Vec<&[Step]> = results.iter().map(|result| &result.steps[..]).collect();
        self.lower_dependencies(&roots, parameters);
        results
            .iter()
            .flat_map(|result| self.scalars_of(result))
            .collect()
    }

    /// Closes the tape, and adds code that stores `scalars` in the slots from `first` on. Those
    /// that are known to be 0 are not stored, so their slots must hold 0 already.
    fn store_entries(
        &mut self,
        scalars: impl Iterator<Item = Scalar>,
        first: Slot,
        stores_zeros: bool,
        at: &Location,
    ) {
        self.tape = None;
        for (offset, scalar) in scalars.enumerate() {
            let scalar = self.evaluated(Term::of_number(scalar), at).scalars()[0];
            // The bits are compared so that -0 is stored.
            if stores_zeros || scalar.known().map(f64::to_bits) != Some(0) {
                self.builder.store(first.plus(offset), scalar);
            }
        }
    }

    /// Adds code that stores the scalars of `results`, and then their Jacobian by `parameters` row
    /// after row, in the slots from `first` on. Without `stores_zeros`, those must hold 0 already.
    pub fn store_derivatives(
        &mut self,
        results: &[Checked],
        parameters: &[VariableId],
        first: Slot,
        stores_zeros: bool,
    ) {
        let Some(at) = results.first().map(Checked::location) else {
            return;
        };
        let values = self.record_scalars(results, parameters);
        let matrix = self.jacobian(&values, &self.taped_regs(parameters), &[], &at);
        self.store_entries(values.into_iter().chain(matrix), first, stores_zeros, &at);
    }

    /// Adds code that stores the Jacobian of `results` by the variables `by`, without the entries
    /// that are always 0, in the slots from `first` on. Those must hold 0 already. `parameters`
    /// lists all variables that vary, including `by`.
    ///
    /// Returns the columns of the entries in each row.
    pub fn store_sparse_jacobian(
        &mut self,
        results: &[Checked],
        (parameters, by): (&[VariableId], &[VariableId]),
        first: Slot,
    ) -> Vec<Vec<u32>> {
        let Some(at) = results.first().map(Checked::location) else {
            return Vec::new();
        };
        let values = self.record_scalars(results, parameters);
        let by = self.taped_regs(by);
        let sweep = self.sweep(&values, &by, &[]);
        let rows = self.sparse_forward(&sweep, &by, &values);
        self.refuse_if_exhausted(&at);
        self.store_entries(
            rows.iter().flatten().map(|&(_, entry)| entry),
            first,
            false,
            &at,
        );
        let columns = |row: &Vec<(u32, Scalar)>| row.iter().map(|&(column, _)| column).collect();
        rows.iter().map(columns).collect()
    }
}
