//! Lowers checked formulas to the IR. This splits vectors and points into scalars, inlines small
//! functions, and makes failure explicit.
//!
//! A fallible formula has a *status* beside its value. The status is 1 if the formula failed, and
//! its error is then kept under the number of its variable. Reading such a variable tests the
//! status, so in every engine an error reaches exactly the formulas that read it.

mod deferral;
mod derive;
mod lists;
mod selection;
mod steps;
mod term;
mod variables;

use std::rc::Rc;
use std::sync::Arc;

use derive::{Tape, Variant};
use hashbrown::{HashMap, HashSet};
use lists::Lists;
pub(crate) use lists::{Batch, Combination, NamedFormula, batches};
use term::Term;
use variables::Reading;

use super::check::{Checked, Checker, Facts, Names, VariableId};
use crate::error::Error;
use crate::ir::{Builder, Cell, Function, Label, Program, Reg, Scalar, Scalars, Site, Slot};
use crate::options::Limits;
use crate::value::{Ty, Value};

/// The predicate of code that is reached on every path.
const ALWAYS: Scalar = Scalar::Known(1.0);

/// The place in memory where a variable is kept.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Storage {
    /// The first of its slots, which hold the scalars of a numeric value and then any status.
    pub slot: Slot,
    /// The cell that holds a value that is not numeric.
    pub cell: Cell,
}

impl Storage {
    /// Returns the number of slots that a variable with these facts needs.
    pub fn slots_for(facts: Facts) -> usize {
        facts.ty.width() + usize::from(facts.fallible)
    }

    /// Returns the slot that holds the status of a fallible variable of the type `ty`.
    pub fn status(self, ty: Ty) -> Slot {
        self.slot.plus(ty.width())
    }
}

/// Says where a program finds a variable that it does not compute itself.
pub(crate) enum Place {
    /// The variable is in memory, with its status if it is fallible.
    Stored(Storage),
    /// The variable is in memory and is known to hold no error, so its status is not tested.
    Sound(Storage),
    /// The value is built into the code.
    Constant(Value),
}

/// The parts of a model that lowering reads.
#[derive(Clone, Copy)]
pub(crate) struct Surroundings<'a> {
    pub names: &'a Names,
    pub checker: &'a Checker,
    pub limits: &'a Limits,
    /// Tells where to find each variable that the program does not compute itself.
    pub place: &'a dyn Fn(VariableId) -> Place,
}

/// A program under construction. The caller builds its entry function, and one of the `finish`
/// methods adds the user functions that it calls.
pub(crate) struct Lowering<'a> {
    around: Surroundings<'a>,
    /// The builder of the current function.
    pub builder: Builder,
    /// The label that a failure jumps to. It is created for the first operation that can fail.
    handler: Option<Label>,
    /// The variables that the current function has computed.
    computed: HashMap<VariableId, Reading>,
    /// The descriptions of all calls in the program.
    sites: Vec<Site>,
    /// The user functions that are called. The one at position `i` becomes function `i + 1` of the
    /// program, since the entry function comes first.
    callees: Vec<Variant>,
    callee_indices: HashMap<Variant, u32>,
    /// The condition under which the code that is being lowered is reached, if choices are being
    /// made [without jumps](selection).
    predicate: Scalar,
    lists: Lists,
    /// The formulas of lists that are not stored, but are computed where they are read. Their loops
    /// then fuse with those of their readers.
    pub fused: HashMap<VariableId, Rc<Checked>>,
    /// If set, a lookup in a table becomes a graph of loops, in which its knots can be seen.
    pub opens_tables: bool,
    /// The tape, which exists only while a derivative is being lowered.
    tape: Option<Box<Tape>>,
    /// The number of operations that derivatives have visited or added so far, which is limited.
    derivative_work: usize,
    /// The variables that this program treats as inputs. No derivative passes through their
    /// formulas.
    pub sources: HashSet<VariableId>,
    /// The error for the first operation that turned out to have no derivative. The program fails
    /// with this error if it reaches that operation.
    pub refusal: Option<Error>,
}

impl<'a> Lowering<'a> {
    /// Starts an empty program.
    pub fn new(around: Surroundings<'a>) -> Self {
        Self {
            around,
            builder: Builder::default(),
            handler: None,
            computed: HashMap::new(),
            sites: Vec::new(),
            callees: Vec::new(),
            callee_indices: HashMap::new(),
            predicate: ALWAYS,
            lists: Lists::default(),
            fused: HashMap::new(),
            opens_tables: false,
            tape: None,
            derivative_work: 0,
            sources: HashSet::new(),
            refusal: None,
        }
    }

    /// Adds an expression whose failure ends the program, and returns its scalars. If its type is
    /// known only at run time, it must give a number.
    pub fn scalars_of(&mut self, checked: &Checked) -> Scalars {
        self.flat_value(checked).scalars().into()
    }

    /// Does what [`scalars_of`](Self::scalars_of) does, but also for an array, and stores the
    /// value.
    pub fn store_result(&mut self, checked: &Checked, place: Storage) {
        let term = self.flat_value(checked);
        self.store_value(term, place, &checked.location());
    }

    /// Adds an expression, which must give a number unless it is known to be numeric or an array.
    fn flat_value(&mut self, checked: &Checked) -> Term {
        let term = self.expression(checked, &[]);
        self.narrowed(term, checked.flat_type(), || checked.location())
    }

    /// Finishes a program that is the body of a [loop](Program::carried), and returns `results`.
    pub fn finish_loop(mut self, results: &[Scalar], carried: Vec<Slot>) -> Program {
        let regs: Vec<Reg> = results
            .iter()
            .map(|&result| self.builder.reg(result))
            .collect();
        self.builder.give_back(&regs);
        Program {
            carried,
            ..self.link()
        }
    }

    /// Finishes a program that only stores values, and returns none.
    pub fn finish(mut self) -> Program {
        self.give_back(&[]);
        self.link()
    }

    /// Finishes a program that returns the number that `checked` gives, or leaves its error raised.
    /// The parameters of the expression, if it has any, are numbers in the first slots.
    pub fn finish_with(mut self, checked: &Checked) -> Program {
        self.builder
            .reserve(checked.size + checked.parameters.len());
        let parameters: Vec<Term> = (0..checked.parameters.len() as u32)
            .map(|slot| Term::of_number(self.builder.load(Slot(slot))))
            .collect();
        self.body(checked, &parameters, Ty::Number);
        self.link()
    }

    /// Adds an expression, and code that returns its value as the type `result`.
    fn body(&mut self, checked: &Checked, parameters: &[Term], result: Ty) {
        let term = self.expression(checked, parameters);
        let regs = self.registers(term, result, || checked.location());
        self.give_back(&regs);
    }

    /// Adds code that returns `regs`, followed by the failure handler, which returns nothing.
    fn give_back(&mut self, regs: &[Reg]) {
        self.make_checks();
        self.builder.give_back(regs);
        if let Some(handler) = self.handler.take() {
            self.builder.place(handler);
            self.builder.give_back(&[]);
        }
    }

    /// Builds the program from the entry function and all functions that it calls.
    fn link(mut self) -> Program {
        let mut functions = vec![std::mem::take(&mut self.builder).finish()];
        // A callee cannot see the registers of the entry function, so it reads variables from their
        // slots.
        self.computed.clear();
        // Lowering a callee can add further callees to the list.
        while let Some(variant) = self.callees.get(functions.len() - 1).cloned() {
            functions.push(self.callee(&variant));
        }
        Program {
            functions,
            sites: Arc::from(self.sites),
            carried: Vec::new(),
            largest_frame: self.around.limits.native_stack(),
        }
    }

    /// Lowers a user function, or a derivative of one, to a function of the IR.
    fn callee(&mut self, variant: &Variant) -> Function {
        self.lists = Lists::default();
        let checker = self.around.checker;
        let body = checker
            .instance(variant.instance)
            .expect("only checked functions are called");
        let parameters: Vec<Term> = body.parameters.iter().map(|&ty| self.results(ty)).collect();
        if variant.order == 0 {
            self.body(body, &parameters, body.ty);
        } else {
            let regs = self.derivative_body(variant, parameters);
            self.give_back(&regs);
        }
        Function {
            is_remembered: body.is_remembered(),
            ..std::mem::take(&mut self.builder).finish()
        }
    }

    /// Returns the index of a function in the program. A new function is queued to be lowered.
    fn callee_index(&mut self, variant: Variant) -> u32 {
        *self
            .callee_indices
            .entry(variant)
            .or_insert_with_key(|variant| {
                self.callees.push(variant.clone());
                self.callees.len() as u32
            })
    }
}
