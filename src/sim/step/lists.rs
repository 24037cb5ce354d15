//! Advances the states that are lists.
//!
//! The states of one shape share a program, which computes their rules and does the arithmetic of a
//! stage in the same loop.
//! The program writes to cells of its own, since the other rules of the stage still read the state.
//! Those cells then change places with the old ones, so no list is copied.

use super::method::{Method, advance};
use crate::compile::lower::{Combination, Lowering};
use crate::engine::memory::Memory;
use crate::engine::tier::Tiered;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::ir::{Builder, Cell, Program, Scalar, Slot};
use crate::math::vectorised;
use crate::model::{Layout, Model, Rule};
use crate::notation::RuleKind;
use crate::value::{Array, Element, Shape, Ty, Value};

/// The slots that tell the programs of lists which stage they are in.
#[derive(Clone, Copy)]
pub(crate) struct StageSlots {
    weight: Slot,
    /// The time over which the state is advanced from the start of the step.
    span: Slot,
    is_first: Slot,
    is_last: Slot,
}

impl StageSlots {
    pub fn new(layout: &mut Layout) -> Self {
        Self {
            weight: layout.reserve(1),
            span: layout.reserve(1),
            is_first: layout.reserve(1),
            is_last: layout.reserve(1),
        }
    }

    /// Describes the stage of `method` with this index.
    pub fn set(&self, slots: &mut [f64], method: Method, index: usize, dt: f64) {
        slots[self.weight.index()] = method.stages()[index].weight;
        slots[self.span.index()] = method.span_after(index, dt);
        slots[self.is_first.index()] = f64::from(index == 0);
        slots[self.is_last.index()] = f64::from(index + 1 == method.stages().len());
    }
}

/// The cells of a state that is a list.
#[derive(Clone, Copy)]
pub(crate) struct ListCells {
    /// The state at the current stage.
    pub state: Cell,
    /// The state at the start of the step.
    old: Cell,
    /// The weighted sum of the rates so far.
    sum: Cell,
    /// The program writes the state and the sum for the next stage to these.
    next_state: Cell,
    next_sum: Cell,
}

impl ListCells {
    pub fn new(model: &Model, rule: Rule, layout: &mut Layout) -> Self {
        let state = layout.bind(model, rule.state).storage.cell;
        let [old, sum, next_state, next_sum] =
            [(); 4].map(|()| layout.place_for(rule.ty).storage.cell);
        Self {
            state,
            old,
            sum,
            next_state,
            next_sum,
        }
    }
}

/// A state that is a list, with its rule.
pub(crate) struct ListState {
    pub rule: Rule,
    pub cells: ListCells,
    /// The lengths that the state keeps.
    pub shape: Shape,
}

/// The most states that share a loop. With more, its streams would outrun the processor's
/// prefetcher.
const MOST_IN_A_LOOP: usize = 4;

/// The program that takes some states through a stage.
pub(crate) struct ListProgram {
    /// The rules of the states, which are all of one kind.
    pub rules: Vec<Rule>,
    pub code: Tiered,
}

/// Sorts states into the groups that share a program.
pub(super) fn groups(states: &[ListState]) -> Vec<Vec<&ListState>> {
    let mut groups: Vec<Vec<&ListState>> = Vec::new();
    for state in states {
        let has_room = |group: &&mut Vec<&ListState>| {
            let ListState { rule, shape, .. } = group[0];
            let is_alike =
                (rule.kind, rule.ty, shape) == (state.rule.kind, state.rule.ty, &state.shape);
            is_alike && group.len() < MOST_IN_A_LOOP
        };
        // Only the latest groups are searched, so that many states take no quadratic time.
        match groups.iter_mut().rev().take(16).find(has_room) {
            Some(group) => group.push(state),
            None => groups.push(vec![state]),
        }
    }
    groups
}

/// Returns the program of a stage for one of the [`groups`]. An adaptive `method` stands for a
/// program that gives just the values of the rules.
pub(super) fn program(
    mut lowering: Lowering,
    model: &Model,
    group: &[&ListState],
    method: Method,
    slots: StageSlots,
) -> Program {
    let Rule { kind, ty, .. } = group[0].rule;
    let has_sum = kind == RuleKind::Rate && method.stages().len() > 1;
    let combination = |ListState { rule, cells, .. }: &&ListState| {
        let count = 1 + usize::from(has_sum);
        Combination {
            formula: model.reading_of(rule.formula),
            others: match method.is_adaptive() {
                true => vec![cells.state],
                false => [cells.old, cells.sum][..count].into(),
            },
            results: [cells.next_state, cells.next_sum][..count].into(),
        }
    };
    let combinations: Vec<Combination> = group.iter().map(combination).collect();
    let weight = lowering.builder.load(slots.weight);
    let span = lowering.builder.load(slots.span);
    let is_first = lowering.builder.load(slots.is_first);
    let is_last = lowering.builder.load(slots.is_last);
    let step = |builder: &mut Builder, operands: [Scalar; 3]| {
        builder.algebra(operands, |[state, rate, span]| advance(state, rate, span))
    };
    lowering.combine_arrays(&combinations, ty, |builder, operands| match *operands {
        [rate, old, sum] => {
            let sum = step(builder, [sum, rate, weight]);
            let sum = builder.select(is_first, rate, sum);
            let mean = builder.select(is_last, sum, rate);
            vec![step(builder, [old, mean, span]), sum]
        }
        [rate, old] if kind == RuleKind::Rate && !method.is_adaptive() => {
            vec![step(builder, [old, rate, span])]
        }
        _ => vec![operands[0]],
    });
    lowering.finish()
}

fn index(cell: Cell) -> usize {
    cell.0 as usize
}

impl ListState {
    pub fn value<'a>(&self, memory: &'a Memory) -> &'a Value {
        &memory.cells[index(self.cells.state)]
    }

    /// Returns what the program has last computed for the state.
    pub fn result<'a>(&self, memory: &'a Memory) -> &'a Value {
        &memory.cells[index(self.cells.next_state)]
    }

    pub fn element(&self) -> Element {
        match self.rule.ty {
            Ty::Array(element, _) => element,
            _ => unreachable!("the state is a list"),
        }
    }

    /// Keeps the state as it is at the start of a step.
    pub fn start_step(&self, memory: &mut Memory) {
        let state = self.value(memory).clone();
        // The first stage does not use the sum, but reads it all the same.
        let shape_of_sum = memory.cells[index(self.cells.sum)]
            .array()
            .map(Array::shape);
        if self.rule.kind == RuleKind::Rate && shape_of_sum != Some(&self.shape) {
            memory.cells[index(self.cells.sum)] = state.clone();
        }
        memory.cells[index(self.cells.old)] = state;
    }

    /// Fails if the host has given the state other lengths.
    pub fn check_shape(&self, model: &Model, memory: &Memory) -> Result<()> {
        let shape = self.value(memory).array().map(Array::shape);
        let Some([kept, given]) = shape.and_then(|shape| self.shape.first_difference(shape)) else {
            return Ok(());
        };
        let name = excerpt(&model.variable_at(self.rule.state).name());
        let message =
            format!("the state `{name}` has a list of {kept} items, and cannot change to {given}");
        let error = Error::new(ErrorKind::Value, message)
            .with_hint("a state keeps its length; start another simulation");
        Err(model.at_definition(error, self.rule.formula))
    }

    /// Makes the results of the program current.
    pub fn adopt(&self, memory: &mut Memory) {
        let ListCells {
            state,
            sum,
            next_state,
            next_sum,
            ..
        } = self.cells;
        memory.cells.swap(index(state), index(next_state));
        memory.cells.swap(index(sum), index(next_sum));
    }

    /// Goes back to the start of the step.
    pub fn undo_step(&self, memory: &mut Memory) {
        memory.cells[index(self.cells.state)] = memory.cells[index(self.cells.old)].clone();
    }

    /// Returns the first element of the state that is not finite, if there is one: its name, its
    /// value at the start of the step, and its value now.
    pub fn first_lost(&self, model: &Model, memory: &Memory) -> Option<(String, [Value; 2])> {
        let [old, new] =
            [self.cells.old, self.cells.state].map(|cell| memory.cells[index(cell)].numbers());
        if are_finite(new) {
            return None;
        }
        let lost = |numbers: &[f64]| numbers.iter().position(|number| !number.is_finite());
        let ty = self.rule.ty.innermost();
        let element = lost(old).or(lost(new))? / ty.width();
        let name = model.variable_at(self.rule.state).name() + &self.shape.indices_of(element);
        Some((
            name,
            [old, new].map(|all| Value::from_scalars(ty, &all[element * ty.width()..])),
        ))
    }
}

/// Says whether all of `numbers` are finite. Without an early exit, this test runs on vectors.
pub(crate) fn are_finite(numbers: &[f64]) -> bool {
    const EXPONENT: u64 = 0x7FF << 52;
    // Adding 1 to the exponent carries into the top bit only if all of its bits are set.
    let carry = |number: &f64| (number.to_bits() & EXPONENT) + (1 << 52);
    let carries = vectorised(
        #[inline(always)]
        || numbers.iter().map(carry).fold(0, |all, own| all | own),
    );
    carries >> 63 == 0
}
