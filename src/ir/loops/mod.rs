//! Maps and reductions over lists.
//!
//! While a formula is lowered, its work on lists forms a *graph* of pure operations inside the
//! ordinary function. A loop has no beginning or end there. It is just a
//! [counter](ListOp::Counter), and an operation lies inside the loops whose counters it depends on.
//! So fusing two loops is replacing one counter by the other, and what is invariant lies outside a
//! loop by itself.
//!
//! No operation of the graph can fail: an index out of range gives some number. [`Check`]s, which
//! are loops too, find the errors before anything else runs. They depend on indices and lengths but
//! seldom on the items, so an engine need not repeat them while the lengths stay the same.
//!
//! When ordinary code needs a result, [`extract`] copies the part of the graph that leads to it
//! into a [`Loops`], which a site calls. No engine ever sees a [`ListOp`] in a function of a
//! program.

mod chain_rule;
mod extract;
mod graph;

use std::any::Any;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(crate) use extract::Extracted;

use super::{Cell, Counters, Dependence, ListOp, Op, Purpose, Reg, Slot};
use crate::error::Error;
use crate::source::Location;
use crate::value::{Element, Ty};

/// A test that must pass before a result is computed.
#[derive(Clone)]
pub(crate) struct Check {
    /// A boolean that holds if any round is at fault, whether or not a condition skips that round.
    /// It is usually cheaper than `has_failed`, and depends on less.
    pub is_suspect: Reg,
    /// A boolean that holds if a round that is reached is at fault.
    pub has_failed: Reg,
    /// The numbers that the error names, in the first such round.
    pub numbers: [Reg; 2],
    pub error: fn([f64; 2]) -> Error,
    pub location: Location,
}

/// A value that loops compute.
#[derive(Clone)]
pub(crate) enum Product {
    Scalars(Ty, Vec<Reg>),
    List {
        element: Element,
        nest: Reg,
        /// The scalars of the element in each round.
        scalars: Vec<Reg>,
        /// A boolean that says whether a round's element belongs to the list.
        filter: Option<Reg>,
    },
}

/// A self-contained graph. It loads its scalar operands from the slots 0, 1 and so on.
pub(crate) struct Loops {
    pub ops: Vec<Op>,
    pub dependences: Vec<Dependence>,
    pub scalar_count: usize,
    pub list_count: usize,
    pub checks: Vec<Check>,
    pub products: Vec<Product>,
    /// The engine's plans for the loops. Their type is erased, because engines are a later stage.
    pub plans: OnceLock<Box<dyn Any + Send + Sync>>,
}

impl Loops {
    /// Returns the counters of a nest or of a single loop, and the closed operation for their
    /// extent.
    pub fn counters_of(&self, extent: Reg) -> (Counters, Reg) {
        let mut counters = Counters::new();
        let mut next = extent;
        loop {
            match self.ops[next.index()] {
                Op::List(ListOp::Counter(_), [count, ..]) => {
                    return (smallvec::smallvec![next], count);
                }
                Op::List(ListOp::Nest(_), [counter, _, outer]) => {
                    counters.insert(0, counter);
                    next = outer;
                }
                _ => return (counters, extent),
            }
        }
    }
}

/// The place where a call of loops puts their products.
pub(crate) enum Delivery {
    /// The site returns the product, if there is one.
    Result,
    /// Each product, a list, goes to one of these cells, where it reuses the memory of the last.
    Cells(Vec<Cell>),
    /// The one product is a list with an element for each of some formulas, and each element goes
    /// to the slots of its formula, which start at the given one.
    Slots(Vec<Slot>),
    /// Like `Slots`, for formulas whose slots lie in one row, after all that the loops read.
    Row(Range<usize>),
}

/// A use of loops. Its site has the list operands first, and then the scalar operands.
pub(crate) struct LoopCall {
    pub loops: Arc<Loops>,
    pub delivery: Delivery,
    /// The number of slots that the call reads or writes by itself.
    pub slot_count: usize,
    /// What the engine remembers from one run to the next. Its type is erased too.
    pub memos: OnceLock<Box<dyn Any + Send + Sync>>,
}
