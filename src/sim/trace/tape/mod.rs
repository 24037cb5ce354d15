//! The operations that a trace has found.

pub(crate) mod thresholds;

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;
use thresholds::Threshold;

use crate::error::{Error, ErrorKind, Result};
use crate::ir::Scalar::Known;
use crate::ir::{Binary, Course, Op, Reg, Routine2, Scalar, Unary};
use crate::value::{Array, List, Shape, Value};

/// The most nodes on a tape, and the most operations that a trace may look at.
const MOST_NODES: usize = 1 << 23;
const MOST_WORK: usize = 1 << 27;

/// A value that is not known, and that depends on no state in a way that has a derivative.
pub(super) const UNKNOWN: Scalar = Scalar::Reg(Reg(0));

/// What a trace is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    /// The switches that depend on the time alone. The states are unknown.
    SwitchesInTime,
    /// The switches that depend on the time or the states.
    Switches,
    /// The states with which each value changes smoothly. The nodes only link those.
    Dependencies,
}

#[derive(Clone, Copy)]
pub(super) enum Node {
    Unknown,
    Time,
    /// The number with this index among those of the states.
    State(u32),
    /// A value that may depend on every state.
    Anything,
    Op(Op),
    /// The number of whole periods that a remainder takes away from its first operand.
    Periods(&'static Routine2, Reg, Reg),
    /// The number of knots that are not above a value, in the table with this index.
    Knots(Reg, u32),
}

impl Node {
    pub fn operands(&self, mut visit: impl FnMut(Reg)) {
        match *self {
            Self::Op(op) => op.inline_operands(visit),
            Self::Periods(_, a, b) => [a, b].into_iter().for_each(visit),
            Self::Knots(a, _) => visit(a),
            _ => {}
        }
    }
}

/// Some rising numbers.
#[derive(Clone)]
enum Table {
    List(Value),
    /// The places of the numbers in [`Tape::levels`].
    Levels(Range<usize>),
}

/// A value of any type during a trace.
#[derive(Clone)]
pub(super) enum Traced {
    /// A scalar, or any other value of which it is known only that it depends on this scalar.
    Scalar(Scalar),
    Known(Value),
    List(Arc<TracedList>),
}

pub(super) struct TracedList {
    pub shape: Shape,
    /// The number of scalars in an element.
    pub width: usize,
    /// The scalars of the elements, or none if all are unknown.
    pub numbers: Vec<Scalar>,
}

impl Traced {
    pub fn list(shape: Shape, width: usize, numbers: Vec<Scalar>) -> Self {
        Self::List(Arc::new(TracedList {
            shape,
            width,
            numbers,
        }))
    }

    pub fn list_like(array: &Array, numbers: Vec<Scalar>) -> Self {
        Self::list(array.shape().clone(), array.element().width(), numbers)
    }

    /// Returns an unknown value, which has the lengths of `example` if that is an array.
    pub fn hidden(example: Option<Value>) -> Self {
        match example.as_ref().and_then(Value::array) {
            Some(array) => Self::list_like(array, Vec::new()),
            None => Self::Scalar(UNKNOWN),
        }
    }

    pub fn known(&self) -> Option<&Value> {
        match self {
            Self::Known(value) => Some(value),
            _ => None,
        }
    }

    /// Says whether nothing is known of the numbers in the value.
    pub fn is_hidden(&self) -> bool {
        match self {
            Self::Scalar(scalar) => *scalar == UNKNOWN,
            Self::Known(_) => false,
            Self::List(list) => list.numbers.is_empty() && list.shape.element_count() > 0,
        }
    }

    pub fn shape(&self) -> Option<&Shape> {
        match self {
            Self::Scalar(_) => None,
            Self::Known(value) => value.array().map(Array::shape),
            Self::List(list) => Some(&list.shape),
        }
    }

    /// Returns the number of scalars in an element of a list.
    pub fn width(&self) -> usize {
        match self {
            Self::Scalar(_) => 1,
            Self::Known(value) => value.array().map_or(1, |array| array.element().width()),
            Self::List(list) => list.width,
        }
    }

    /// Returns the scalar at `index` in a list. Outside the list, that is of no interest.
    pub fn number(&self, index: usize) -> Scalar {
        match self {
            Self::Scalar(all) => *all,
            Self::Known(value) => Known(value.numbers().get(index).copied().unwrap_or(0.0)),
            Self::List(list) => list.numbers.get(index).copied().unwrap_or(UNKNOWN),
        }
    }

    /// Returns a list that was computed from known values alone, as a list of its numbers.
    pub fn known_numbers(&self) -> Option<Value> {
        let Self::List(list) = self else { return None };
        let numbers = list.numbers.iter().map(|own| own.known());
        let numbers: Option<List> = numbers.collect();
        numbers.filter(|_| !self.is_hidden()).map(Value::List)
    }

    pub fn scalar(&self) -> Scalar {
        match *self {
            Self::Scalar(scalar) => scalar,
            _ => UNKNOWN,
        }
    }
}

/// Says whether an operation has a jump or a kink.
pub(super) fn is_switch(op: &Op) -> bool {
    use Binary::{Add, And, Divide, Multiply, Or, Subtract};
    let is_uneven = |course| matches!(course, Course::Staircase | Course::Sawtooth);
    match *op {
        Op::Unary(op, _) => matches!(op, Unary::Abs | Unary::Floor | Unary::Ceil | Unary::Trunc),
        Op::Binary(op, ..) => !matches!(op, Add | Subtract | Multiply | Divide | And | Or),
        Op::Routine1(routine, _) => is_uneven(routine.course),
        Op::Routine2(routine, ..) => is_uneven(routine.course),
        _ => false,
    }
}

#[derive(Clone)]
pub(crate) struct Tape {
    pub(super) subject: Subject,
    pub(super) nodes: Vec<Node>,
    /// The nodes that are constant for as long as all operations are smooth.
    pub(super) switches: Vec<Reg>,
    /// Those nodes and all that they need, in order.
    pub(super) needed: Vec<Reg>,
    tables: Vec<Table>,
    /// The levels of the thresholds that have been merged, and the room for sorting those.
    levels: Vec<f64>,
    thresholds: Vec<(Threshold, Reg)>,
    /// Cleared if a constant is a sum or a product that the engines may take in another order.
    pub(super) is_exact: bool,
    state_count: u32,
    pub(super) work: usize,
    is_needed: Vec<bool>,
}

impl Tape {
    pub(super) fn new(subject: Subject) -> Self {
        Self {
            subject,
            nodes: Vec::new(),
            switches: Vec::new(),
            needed: Vec::new(),
            tables: Vec::new(),
            levels: Vec::new(),
            thresholds: Vec::new(),
            is_exact: true,
            state_count: 0,
            work: 0,
            is_needed: Vec::new(),
        }
    }

    /// Empties the tape, and keeps its memory.
    pub(super) fn clear(&mut self) {
        self.nodes.clear();
        self.nodes.push(Node::Unknown);
        self.switches.clear();
        self.tables.clear();
        self.is_exact = true;
        self.state_count = 0;
        self.work = 0;
    }

    /// Counts some work, and says whether the trace is still within its limits.
    pub(super) fn affords(&mut self, work: usize) -> bool {
        self.work = self.work.saturating_add(work);
        self.work <= MOST_WORK && self.nodes.len() <= MOST_NODES
    }

    /// Ends a trace. Fails if it was cut short.
    pub(super) fn finish(&mut self) -> Result<()> {
        if !self.affords(0) {
            let message = format!(
                "to be analysed for a solver, these formulas unroll past the limit of {MOST_NODES} \
                 operations"
            );
            return Err(Error::new(ErrorKind::Limit, message));
        }
        self.merge_thresholds();
        self.is_needed.clear();
        self.is_needed.resize(self.nodes.len(), false);
        for switch in &self.switches {
            self.is_needed[switch.index()] = true;
        }
        self.needed.clear();
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if self.is_needed[index] {
                self.needed.push(Reg(index as u32));
                node.operands(|operand| self.is_needed[operand.index()] = true);
            }
        }
        self.needed.reverse();
        Ok(())
    }

    pub fn has_switches(&self) -> bool {
        !self.switches.is_empty()
    }

    fn push(&mut self, node: Node) -> Reg {
        self.nodes.push(node);
        Reg(self.nodes.len() as u32 - 1)
    }

    fn reg(&mut self, scalar: Scalar) -> Reg {
        match scalar {
            Known(number) => self.push(Node::Op(Op::Constant(number.to_bits()))),
            Scalar::Reg(reg) => reg,
        }
    }

    pub(super) fn time(&mut self) -> Scalar {
        match self.subject {
            Subject::Dependencies => UNKNOWN,
            _ => Scalar::Reg(self.push(Node::Time)),
        }
    }

    pub(super) fn next_state(&mut self) -> Scalar {
        self.state_count += 1;
        Scalar::Reg(self.push(Node::State(self.state_count - 1)))
    }

    /// Returns an unknown value that may depend on every state.
    pub(super) fn anything(&mut self) -> Scalar {
        let anything = Scalar::Reg(self.push(Node::Anything));
        self.opaque([anything])
    }

    /// Returns an unknown value that depends on `operands`.
    pub(super) fn opaque(&mut self, operands: impl IntoIterator<Item = Scalar>) -> Scalar {
        if self.subject != Subject::Dependencies {
            return UNKNOWN;
        }
        let mut all = None;
        for operand in operands {
            self.work += 1;
            all = match (all, operand.reg().filter(|_| operand != UNKNOWN)) {
                (Some(all), Some(own)) if all != own => {
                    Some(self.push(Node::Op(Op::Binary(Binary::Add, all, own))))
                }
                (all, own) => all.or(own),
            };
        }
        all.map_or(UNKNOWN, Scalar::Reg)
    }

    /// Returns an unknown value that depends on all that `value` does.
    pub(super) fn blurred(&mut self, value: &Traced) -> Scalar {
        match value {
            Traced::Scalar(scalar) => self.opaque([*scalar]),
            Traced::Known(_) => UNKNOWN,
            Traced::List(list) => self.opaque(list.numbers.iter().copied()),
        }
    }

    pub(super) fn binary(&mut self, op: Binary, a: Scalar, b: Scalar) -> Scalar {
        self.apply(Op::Binary(op, Reg(0), Reg(1)), |reg| [a, b][reg.index()])
    }

    pub(super) fn select(&mut self, condition: Scalar, yes: Scalar, no: Scalar) -> Scalar {
        let op = Op::Select(Reg(0), Reg(1), Reg(2));
        self.apply(op, |reg| [condition, yes, no][reg.index()])
    }

    /// Adds a constant or arithmetic, whose operands have the values that `of` gives.
    pub(super) fn apply(&mut self, op: Op, of: impl Fn(Reg) -> Scalar) -> Scalar {
        let mut operands = SmallVec::<[Scalar; 3]>::new();
        op.inline_operands(|operand| operands.push(of(operand)));
        let number = |reg: Reg| of(reg).known().unwrap_or(f64::NAN);
        match (op, &operands[..]) {
            (Op::Norm(norm, point), [Known(_), Known(_), Known(_)]) => {
                Known(norm.apply(point.map(number)))
            }
            _ if operands.iter().all(|own| own.known().is_some()) => {
                op.evaluate(number).map_or(UNKNOWN, Known)
            }
            (Op::Select(..), &[Known(0.0), _, chosen] | &[Known(_), chosen, _]) => chosen,
            (Op::Binary(op @ (Binary::And | Binary::Or), ..), &[Known(known), other])
            | (Op::Binary(op @ (Binary::And | Binary::Or), ..), &[other, Known(known)]) => {
                if known == op.identity() {
                    other
                } else {
                    Known(known)
                }
            }
            _ if self.subject == Subject::Dependencies => {
                let smooth = op.smooth_operands();
                self.opaque(smooth.into_iter().map(of))
            }
            _ if operands.contains(&UNKNOWN) => UNKNOWN,
            _ => {
                let mut pairs = SmallVec::<[(Reg, Reg); 3]>::new();
                op.inline_operands(|operand| pairs.push((operand, self.reg(of(operand)))));
                let rename = |old: Reg| {
                    pairs
                        .iter()
                        .find(|pair| pair.0 == old)
                        .map_or(old, |pair| pair.1)
                };
                Scalar::Reg(self.watched(op.renamed(rename)))
            }
        }
    }

    /// Adds an operation on nodes, with the switches that tell on which of its pieces it is.
    fn watched(&mut self, op: Op) -> Reg {
        let result = self.push(Node::Op(op));
        let less = |a, b| Node::Op(Op::Binary(Binary::Less, a, b));
        let piece = match op {
            _ if !is_switch(&op) => return result,
            Op::Unary(Unary::Abs, sign) | Op::Binary(Binary::CopySign, _, sign) => {
                less(sign, self.reg(Known(0.0)))
            }
            Op::Binary(Binary::Min | Binary::Max, a, b) => less(a, b),
            Op::Routine2(routine, a, b) if routine.course == Course::Sawtooth => {
                Node::Periods(routine, a, b)
            }
            _ => {
                self.switches.push(result);
                return result;
            }
        };
        let piece = self.push(piece);
        self.switches.push(piece);
        result
    }

    /// Returns how many of the rising numbers of `table` are not above `x`.
    pub(super) fn knots(&mut self, table: &Value, x: Scalar) -> Scalar {
        match x {
            Known(x) => Known(table.numbers().partition_point(|&knot| knot <= x) as f64),
            Scalar::Reg(reg) if x != UNKNOWN && self.subject != Subject::Dependencies => {
                Scalar::Reg(self.count_knots(reg, Table::List(table.clone())))
            }
            _ => UNKNOWN,
        }
    }

    /// Adds a switch that counts the numbers of `table` that are not above `x`.
    fn count_knots(&mut self, x: Reg, table: Table) -> Reg {
        self.tables.push(table);
        let count = self.push(Node::Knots(x, self.tables.len() as u32 - 1));
        self.switches.push(count);
        count
    }

    pub(super) fn table(&self, index: u32) -> &[f64] {
        match &self.tables[index as usize] {
            Table::List(list) => list.numbers(),
            Table::Levels(places) => &self.levels[places.clone()],
        }
    }

    /// Calls `take` with the indices of the states that each of `values` depends on, in rising
    /// order, for as long as it returns true. Returns false if that or the limit on work ends it
    /// early.
    pub fn dependencies(&self, values: &[Scalar], mut take: impl FnMut(&[u32]) -> bool) -> bool {
        let mut visitors = vec![usize::MAX; self.nodes.len()];
        let mut pending = Vec::new();
        let mut states = Vec::new();
        let mut work = 0;
        values.iter().enumerate().all(|(visitor, value)| {
            states.clear();
            pending.extend(value.reg());
            while let Some(reg) = pending.pop() {
                work += 1;
                if std::mem::replace(&mut visitors[reg.index()], visitor) == visitor {
                    continue;
                }
                match self.nodes[reg.index()] {
                    Node::State(index) => states.push(index),
                    Node::Anything => states.extend(0..self.state_count),
                    node => node.operands(|operand| pending.push(operand)),
                }
            }
            states.sort_unstable();
            states.dedup();
            work <= MOST_WORK && take(&states)
        })
    }
}
