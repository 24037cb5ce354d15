//! Runs a program on traced values.
//!
//! A branch on a value that is not known is taken both ways, and the results are joined by a
//! select. A call whose arguments are known is made. Any other gives a value that is not known.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::graph::GraphTracer;
use super::tape::{Subject, Tape, Traced, UNKNOWN};
use crate::engine::memory::{Binding, Memory};
use crate::ir::Scalar::Known;
use crate::ir::{Binary, Callee, Class, Delivery, Label, Op, Operand, Program, Reg, Scalar, Site};
use crate::options::Limits;
use crate::value::{Shape, Ty, Value};

/// The deepest nesting of the calls that are followed.
const DEEPEST_CALL: usize = 24;

/// A function is followed into itself only while the trace has looked at fewer operations than
/// this.
const RECURSIVE_WORK: usize = 1 << 14;

/// The longest list whose items are watched as the places where a function of it may jump.
const LONGEST_WATCHED_LIST: usize = 1 << 14;

type Values = SmallVec<[Traced; 4]>;

/// A program with the places of its labels.
pub(super) struct Labelled {
    program: Program,
    /// For each function, the index of the operation of each label.
    labels: Vec<Vec<usize>>,
}

impl Labelled {
    pub fn new(program: Program) -> Self {
        let labels_of = |function: &crate::ir::Function| {
            let mut places = vec![0; function.label_count];
            for (index, op) in function.ops.iter().enumerate() {
                if let Op::Label(label) = op {
                    places[label.0 as usize] = index;
                }
            }
            places
        };
        Self {
            labels: program.functions.iter().map(labels_of).collect(),
            program,
        }
    }
}

#[derive(Clone)]
pub(super) struct Tracer {
    pub tape: Tape,
    pub slots: Vec<Scalar>,
    cells: Vec<Traced>,
    /// The registers of all open calls. That of a label holds the condition under which it is
    /// reached.
    regs: Vec<Traced>,
    /// The functions of the open calls.
    calls: Vec<usize>,
    graph: GraphTracer,
}

/// The state of one call of a function.
struct Frame<'a> {
    /// The index of its first register.
    base: usize,
    labels: &'a [usize],
    /// The condition under which the current operation is reached.
    reach: Scalar,
    /// The number of labels ahead that a jump may have gone to.
    open_labels: usize,
}

impl Tracer {
    pub fn new(subject: Subject) -> Self {
        Self {
            tape: Tape::new(subject),
            slots: Vec::new(),
            cells: Vec::new(),
            regs: Vec::new(),
            calls: Vec::new(),
            graph: GraphTracer::default(),
        }
    }

    /// Starts an empty tape, with all values as `memory` has them.
    pub fn start(&mut self, memory: &Memory) {
        self.tape.clear();
        self.slots.clear();
        self.slots.extend(memory.slots.iter().copied().map(Known));
        self.cells.clear();
        self.cells
            .extend(memory.cells.iter().cloned().map(Traced::Known));
    }

    pub fn cell(&mut self, binding: Binding) -> &mut Traced {
        &mut self.cells[binding.storage.cell.0 as usize]
    }

    pub fn run(&mut self, code: &Labelled, limits: &Limits) {
        self.function(code, 0, Values::new(), limits);
    }

    /// Traces a call of a function, and returns its results. This recurses for each open call.
    fn function(
        &mut self,
        code: &Labelled,
        index: usize,
        arguments: Values,
        limits: &Limits,
    ) -> Values {
        let function = &code.program.functions[index];
        let mut results = Values::new();
        if !self.tape.affords(function.ops.len()) {
            return results;
        }
        let base = self.regs.len();
        self.regs.extend(arguments);
        self.regs
            .resize(base + function.ops.len(), Traced::Scalar(Known(0.0)));
        self.calls.push(index);
        let mut frame = Frame {
            base,
            labels: &code.labels[index],
            reach: Known(1.0),
            open_labels: 0,
        };
        for (place, &op) in function.ops.iter().enumerate() {
            let scalar = |reg: Reg| self.regs[base + reg.index()].scalar();
            let values = |regs| -> Values {
                let value = |reg: &Reg| self.regs[base + reg.index()].clone();
                function.regs(regs).iter().map(value).collect()
            };
            match op {
                Op::Load(slot) => {
                    self.regs[base + place] = Traced::Scalar(self.slots[slot.index()])
                }
                Op::Label(_) => self.arrive(&mut frame, place),
                _ if frame.reach == Known(0.0) && !op.is_leaf() => {}
                Op::Store(slot, reg) => self.slots[slot.index()] = scalar(reg),
                Op::Jump(label, regs) => {
                    let (reach, values) = (frame.reach, values(regs));
                    self.jump(&mut frame, label, reach, values);
                    frame.reach = Known(0.0);
                }
                Op::JumpUnless(condition, label) => {
                    let (condition, never) = (scalar(condition), Known(0.0));
                    let taken = self.tape.select(condition, never, frame.reach);
                    self.jump(&mut frame, label, taken, Values::new());
                    frame.reach = self.tape.select(condition, frame.reach, never);
                }
                // A function has one return with values. Any other is that of a failure.
                Op::Return(regs) => {
                    if results.is_empty() {
                        results = values(regs);
                    }
                    frame.reach = Known(0.0);
                }
                Op::Call(site, regs) => {
                    let site = &code.program.sites[site.0 as usize];
                    let found = self.call(code, site, values(regs), limits);
                    for (result, value) in function
                        .results_from(place + 1)
                        .zip(found.into_iter().cycle())
                    {
                        self.regs[base + result.index()] =
                            match (function.ops[result.index()], value) {
                                (Op::Result(Class::Scalar), Traced::Known(_) | Traced::List(_)) => {
                                    Traced::Scalar(UNKNOWN)
                                }
                                (_, value) => value,
                            };
                    }
                }
                _ if op.is_pure() => {
                    self.regs[base + place] = Traced::Scalar(self.tape.apply(op, scalar))
                }
                _ => {}
            }
        }
        self.calls.pop();
        self.regs.truncate(base);
        results
    }

    /// Passes `values` to a label, under the condition `reach`.
    fn jump(&mut self, frame: &mut Frame, label: Label, reach: Scalar, values: Values) {
        if reach == Known(0.0) {
            return;
        }
        let place = frame.base + frame.labels[label.0 as usize];
        let earlier = self.regs[place].scalar();
        frame.open_labels += usize::from(earlier == Known(0.0));
        self.regs[place] = Traced::Scalar(self.tape.binary(Binary::Or, earlier, reach));
        for (result, value) in self.regs[place + 1..].iter_mut().zip(values) {
            *result = match (&value, &*result) {
                _ if earlier == Known(0.0) => value,
                (&Traced::Scalar(new), &Traced::Scalar(old)) => {
                    Traced::Scalar(self.tape.select(reach, new, old))
                }
                (new, old) => either(&mut self.tape, reach, new, old),
            };
        }
    }

    /// Goes on from the label at `place`.
    fn arrive(&mut self, frame: &mut Frame, place: usize) {
        let jumped = self.regs[frame.base + place].scalar();
        frame.open_labels -= usize::from(jumped != Known(0.0));
        frame.reach = self.tape.binary(Binary::Or, frame.reach, jumped);
        // All paths have met again, so their conditions no longer matter.
        if frame.open_labels == 0 && frame.reach != Known(0.0) {
            frame.reach = Known(1.0);
        }
    }

    /// Traces a call whose registers hold `regs`, and returns its results. A single one may stand
    /// for all.
    fn call(&mut self, code: &Labelled, site: &Site, regs: Values, limits: &Limits) -> Values {
        if let Callee::Function(index) = site.callee
            && self.calls.len() < DEEPEST_CALL
            && (self.tape.work < RECURSIVE_WORK || !self.calls.contains(&(index as usize)))
        {
            let results = self.function(code, index as usize, regs, limits);
            return if results.is_empty() {
                smallvec::smallvec![Traced::Scalar(UNKNOWN)]
            } else {
                results
            };
        }
        let arguments = self.arguments(site, regs);
        let known = |argument| Traced::known(argument).map(Cow::Borrowed);
        let values: Option<SmallVec<[Cow<Value>; 4]>> = arguments.iter().map(known).collect();
        let found = match (&site.callee, values) {
            (Callee::Store(cell), _) => {
                self.cells[cell.0 as usize] = arguments[0].clone();
                return Values::new();
            }
            (Callee::Identity | Callee::Box, _) => Some(arguments[0].clone()),
            (Callee::Builtin(run), Some(values)) if site.is_pure => {
                run(&values, limits).ok().map(Traced::Known)
            }
            (Callee::Closure(run), Some(values)) if site.is_pure => {
                run(&values, limits).ok().map(Traced::Known)
            }
            (Callee::Loops(call), _) => {
                let products = self.graph.trace(&mut self.tape, &call.loops, &arguments);
                let products =
                    products.unwrap_or_else(|| smallvec::smallvec![self.opaque(&arguments)]);
                if let Delivery::Cells(cells) = &call.delivery {
                    for (cell, product) in cells.iter().zip(products.iter().cycle()) {
                        self.cells[cell.0 as usize] = product.clone();
                    }
                }
                return products;
            }
            // These run code that reads variables by itself.
            (Callee::Function(_) | Callee::Lazy(_) | Callee::Each(_), _) => {
                Some(Traced::Scalar(self.tape.anything()))
            }
            _ => {
                self.watch_items(&arguments);
                None
            }
        };
        match found {
            Some(Traced::Known(value))
                if site.result.is_some_and(Ty::is_numeric) && value.ty().is_numeric() =>
            {
                value
                    .scalars()
                    .iter()
                    .map(|&own| Traced::Scalar(Known(own)))
                    .collect()
            }
            Some(found) => smallvec::smallvec![found],
            None => smallvec::smallvec![self.opaque(&arguments)],
        }
    }

    /// Makes it a switch that a number passes an item of a list, if a call has one of each. That is
    /// where `contains` and its kin jump.
    fn watch_items(&mut self, arguments: &[Traced]) {
        if let [Traced::Known(list @ Value::List(_)), Traced::Scalar(number)] = arguments
            && list.numbers().len() <= LONGEST_WATCHED_LIST
            && self.tape.subject != Subject::Dependencies
        {
            for &item in list.numbers() {
                self.tape.binary(Binary::Equal, *number, Known(item));
            }
        }
    }

    /// Returns an unknown value that depends on all `arguments`.
    fn opaque(&mut self, arguments: &[Traced]) -> Traced {
        let mut all = UNKNOWN;
        for argument in arguments {
            let own = self.tape.blurred(argument);
            all = self.tape.opaque([all, own]);
        }
        Traced::Scalar(all)
    }

    /// Puts together the arguments of a site.
    fn arguments(&mut self, site: &Site, regs: Values) -> SmallVec<[Traced; 8]> {
        let mut regs = regs.into_iter();
        let argument = |operand: &Operand| {
            let mut scalars = |count: usize| {
                regs.by_ref()
                    .take(count)
                    .map(|own| own.scalar())
                    .collect::<SmallVec<[Scalar; 16]>>()
            };
            let known = |scalars: &[Scalar]| {
                scalars
                    .iter()
                    .map(|own| own.known())
                    .collect::<Option<SmallVec<[f64; 16]>>>()
            };
            match *operand {
                Operand::Scalars(ty) => match &scalars(ty.width())[..] {
                    all if let Some(numbers) = known(all) => {
                        Traced::Known(Value::from_scalars(ty, &numbers))
                    }
                    &[only] => Traced::Scalar(only),
                    all => Traced::Scalar(self.tape.opaque(all.iter().copied())),
                },
                Operand::Numbers(count) => match &scalars(count as usize)[..] {
                    all if let Some(numbers) = known(all) => {
                        Traced::Known(Value::List(numbers.into_iter().collect()))
                    }
                    all => Traced::list(Shape::of_length(all.len()), 1, all.into()),
                },
                Operand::Register => regs.next().unwrap_or(Traced::Scalar(UNKNOWN)),
                Operand::Constant(ref value) => Traced::Known(value.clone()),
                Operand::Cell(cell) => self.cells[cell.0 as usize].clone(),
                Operand::Slots | Operand::Deferred(_) => Traced::Scalar(UNKNOWN),
            }
        };
        site.operands.iter().map(argument).collect()
    }
}

/// Returns the value that is `yes` if `condition` holds, and else `no`. Not both are scalars.
fn either(tape: &mut Tape, condition: Scalar, yes: &Traced, no: &Traced) -> Traced {
    if let (Some(shape), Some(other)) = (yes.shape(), no.shape())
        && shape == other
        && yes.width() == no.width()
    {
        let select = |index: usize| tape.select(condition, yes.number(index), no.number(index));
        let numbers = (0..shape.element_count() * yes.width())
            .map(select)
            .collect();
        return Traced::list(shape.clone(), yes.width(), numbers);
    }
    let both = [yes, no].map(|value| tape.blurred(value));
    Traced::Scalar(tape.opaque(both))
}
