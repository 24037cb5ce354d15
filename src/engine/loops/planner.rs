//! Cuts an outermost loop out of the graph, as a function for each level of nesting.
//!
//! An operation belongs to the innermost loop whose counter it depends on. All else that a loop
//! needs is *captured* from outside, and loaded from a slot of the loop's function.

use std::collections::BTreeSet;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::body::{Action, Body, Inner};
use super::operands::{Mask, Query};
use crate::engine::lanes::{Plan, rows_in_cache};
use crate::engine::tier::{Promotion, Work};
use crate::ir::Scalar::Known;
use crate::ir::{
    Binary, Builder, Class, Counters, Function, Lane, ListOp, Loops, Op, Reg, Scalar, SiteId, Slot,
};
use crate::options::Engine;

/// What an outermost loop is to compute.
pub(super) struct Goal {
    /// The counter or the nest that it runs through.
    pub extent: Reg,
    /// The values to compute in each round.
    pub outputs: Vec<Reg>,
    /// Further closed operations that must be computed first.
    pub needs: Vec<Reg>,
}

/// The source of a stream that is filled before the passes of a block run.
#[derive(Clone, Copy)]
pub(super) enum Input {
    /// The counter of this level of the nest.
    Counter(usize),
    /// The items of the list with this index in [`Loop::lists`]. Their indices are that output of
    /// [`Loop::indices`], or without one the numbers of the rounds.
    Items { list: usize, access: Option<usize> },
}

/// The plan of an outermost loop.
pub(super) struct Loop {
    /// The closed count or the nest that gives the number of rounds.
    pub extent: Reg,
    pub body: Body,
    pub inputs: Vec<Input>,
    pub output_count: usize,
    /// The closed scalars that the body loads, with their slots.
    pub captures: Vec<(Reg, Slot)>,
    /// The columns and the shapes that it looks into.
    pub lists: Vec<Reg>,
    /// The loop that computes the indices of the inputs, and the operands that those depend on.
    pub indices: Option<(Box<Loop>, Mask)>,
    /// All closed operations that must be computed before it runs.
    pub needs: Vec<Reg>,
    /// The most rounds in a block.
    pub block_rows: usize,
}

impl Loop {
    pub fn new(loops: &Loops, masks: &[Mask], goal: &Goal, engine: Engine) -> Self {
        let (mut plan, indices) = Self::with_inputs(loops, goal, engine, true);
        if !indices.is_empty() {
            let mask = indices
                .iter()
                .fold(masks[goal.extent.index()], |all, index| {
                    all | masks[index.index()]
                });
            let goal = Goal {
                extent: goal.extent,
                outputs: indices,
                needs: Vec::new(),
            };
            let (indices, _) = Self::with_inputs(loops, &goal, engine, false);
            plan.needs.extend(&indices.needs);
            plan.indices = Some((Box::new(indices), mask));
        }
        plan
    }

    /// Plans a loop, and returns it with the indices that must be inspected for its inputs. Unless
    /// `inspects` is set, there are none.
    fn with_inputs(loops: &Loops, goal: &Goal, engine: Engine, inspects: bool) -> (Self, Vec<Reg>) {
        let (counters, extent) = loops.counters_of(goal.extent);
        let mut planner = Planner {
            loops,
            siblings: siblings(loops, &goal.outputs),
            lists: Vec::new(),
            list_indices: HashMap::new(),
        };
        let mut scope = Scope::new(
            counters,
            Some(Outermost {
                inspects,
                ..Outermost::default()
            }),
        );
        let values = planner.values_of(&mut scope, &goal.outputs);
        let outermost = scope.outermost.take().unwrap_or_default();
        let captures = scope.captures.clone();
        let draft = scope.finish(&values, Vec::new());
        let (slots, inputs): (Vec<Slot>, Vec<Input>) = outermost.inputs.into_iter().unzip();
        let body = draft.into_body(slots, engine);

        let captured = captures.iter().map(|&(reg, _)| reg);
        let needs = captured
            .chain([extent])
            .chain(planner.lists.iter().chain(&goal.needs).copied());
        let plan = Self {
            extent,
            block_rows: rows_in_cache(body.busy_streams()),
            body,
            inputs,
            output_count: values.len(),
            needs: needs.collect(),
            captures,
            lists: planner.lists,
            indices: None,
        };
        (plan, outermost.indices)
    }
}

/// Identifies the inner folds that run as one loop: by their counter, their depth, and the counters
/// outside them.
type FoldKey = (Reg, u32, Counters);

fn key_of(loops: &Loops, fold: Reg, counter: Reg) -> FoldKey {
    let dependence = &loops.dependences[fold.index()];
    (counter, dependence.depth, dependence.counters.clone())
}

/// Groups the inner folds that `outputs` need.
fn siblings(loops: &Loops, outputs: &[Reg]) -> HashMap<FoldKey, Vec<Reg>> {
    let mut groups: HashMap<FoldKey, Vec<Reg>> = HashMap::new();
    let mut pending = outputs.to_vec();
    let mut seen = HashSet::new();
    while let Some(reg) = pending.pop() {
        if !loops.dependences[reg.index()].has_inner_loop || !seen.insert(reg) {
            continue;
        }
        let op = loops.ops[reg.index()];
        if let Op::List(ListOp::Fold(..), [counter, ..]) = op {
            groups
                .entry(key_of(loops, reg, counter))
                .or_default()
                .push(reg);
        }
        op.inline_operands(|operand| pending.push(operand));
    }
    groups
}

/// What only the outermost loop has.
#[derive(Default)]
struct Outermost {
    inspects: bool,
    inputs: Vec<(Slot, Input)>,
    indices: Vec<Reg>,
}

/// The function of one loop, under construction.
struct Scope {
    counters: Counters,
    outermost: Option<Outermost>,
    builder: Builder,
    values: HashMap<Reg, Scalar>,
    captures: Vec<(Reg, Slot)>,
    slot_count: u32,
    calls: Vec<DraftCall>,
}

/// The function of one loop, before it is known which of its slots differ between the lanes.
struct Draft {
    function: Function,
    slot_count: usize,
    outputs: Vec<Option<Slot>>,
    /// The slot and the operation of each running total.
    totals: Vec<(Slot, Binary)>,
    calls: Vec<DraftCall>,
}

enum DraftCall {
    Query(Query, usize),
    /// An inner loop, with the slot that each operand of the call goes to.
    Loop(Draft, Vec<Slot>),
}

impl Scope {
    fn new(counters: Counters, outermost: Option<Outermost>) -> Self {
        Self {
            counters,
            outermost,
            builder: Builder::default(),
            values: HashMap::new(),
            captures: Vec::new(),
            slot_count: 0,
            calls: Vec::new(),
        }
    }

    /// Adds a slot, and returns it with its value.
    fn new_slot(&mut self) -> (Slot, Scalar) {
        let slot = Slot(self.slot_count);
        self.slot_count += 1;
        (slot, self.builder.load(slot))
    }

    /// Adds an input of the outermost loop, and returns its value.
    fn input(&mut self, input: Input) -> Scalar {
        let (slot, value) = self.new_slot();
        let outermost = self.outermost.as_mut().expect("this is the outermost loop");
        outermost.inputs.push((slot, input));
        value
    }

    /// Adds a call, and returns the register of the first of its results.
    fn call(&mut self, call: DraftCall, operands: &[Scalar], results: usize) -> Reg {
        let operands: Vec<Reg> = operands.iter().map(|&own| self.builder.reg(own)).collect();
        self.builder
            .call(SiteId(self.calls.len() as u32), &operands);
        self.calls.push(call);
        self.builder
            .results(std::iter::repeat_n(Class::Scalar, results))
    }

    fn finish(mut self, values: &[Scalar], totals: Vec<(Slot, Binary)>) -> Draft {
        let mut outputs = Vec::new();
        for (slot, &value) in (self.slot_count..).map(Slot).zip(values) {
            self.builder.store(slot, value);
            outputs.push(Some(slot));
        }
        Draft {
            function: self.builder.finish(),
            slot_count: self.slot_count as usize,
            outputs,
            totals,
            calls: self.calls,
        }
    }
}

impl Draft {
    /// Plans the passes, given the slots that differ between the lanes besides the running totals.
    fn into_body(self, mut inputs: Vec<Slot>, engine: Engine) -> Body {
        inputs.extend(self.totals.iter().map(|&(slot, _)| slot));
        let is_loop = |site: SiteId| matches!(self.calls[site.0 as usize], DraftCall::Loop(..));
        let plan = Plan::new(self.function, &inputs, &self.outputs, is_loop);
        let operands_of: HashMap<SiteId, &[Lane]> = plan
            .calls()
            .map(|call| (call.site, &call.operands[..]))
            .collect();
        let action = |(call, site): (DraftCall, u32)| match call {
            DraftCall::Query(query, list) => Action::Query(query, list),
            DraftCall::Loop(draft, slots) => {
                let operands = operands_of.get(&SiteId(site)).copied().unwrap_or_default();
                let varying = std::iter::zip(&slots, operands)
                    .filter(|(_, lane)| matches!(lane, Lane::Stream(_)))
                    .map(|(&slot, _)| slot);
                let folds = draft.totals.iter().map(|&(_, op)| op).collect();
                let body = draft.into_body(varying.collect(), engine);
                let each_round = body.plan.uniforms_after(Inner::COUNTER);
                Action::Loop(Box::new(Inner {
                    body,
                    slots,
                    folds,
                    each_round,
                }))
            }
        };
        let actions = self.calls.into_iter().zip(0..).map(action).collect();
        drop(operands_of);
        let work = Work::Rows {
            nanoseconds: plan.cost,
            calls_functions: false,
        };
        Body {
            stages: Promotion::new(engine, work, Arc::clone(&plan.stages)),
            plan,
            actions,
            slot_count: self.slot_count,
        }
    }
}

struct Planner<'a> {
    loops: &'a Loops,
    siblings: HashMap<FoldKey, Vec<Reg>>,
    lists: Vec<Reg>,
    list_indices: HashMap<Reg, usize>,
}

impl Planner<'_> {
    fn list_index(&mut self, list: Reg) -> usize {
        *self.list_indices.entry(list).or_insert_with(|| {
            self.lists.push(list);
            self.lists.len() - 1
        })
    }

    /// Adds `roots` to a scope, and returns their values. Their arithmetic keeps the order of the
    /// formula, since finishing one root before the next would keep all that they share alive.
    fn values_of(&mut self, scope: &mut Scope, roots: &[Reg]) -> Vec<Scalar> {
        let mut needed = BTreeSet::new();
        let mut pending = roots.to_vec();
        while let Some(reg) = pending.pop() {
            let op = self.loops.ops[reg.index()];
            if self.is_inside(scope, reg) && needed.insert(reg) && !matches!(op, Op::List(..)) {
                op.inline_operands(|operand| pending.push(operand));
            }
        }
        for reg in needed {
            self.value_of(scope, reg);
        }
        roots
            .iter()
            .map(|&root| self.value_of(scope, root))
            .collect()
    }

    /// Says whether `reg` depends on a counter of the scope.
    fn is_inside(&self, scope: &Scope, reg: Reg) -> bool {
        let counters = &self.loops.dependences[reg.index()].counters;
        counters.iter().any(|own| scope.counters.contains(own))
    }

    /// Adds `root` to a scope with all that it needs, and returns its value. This recurses once for
    /// each level of inner loops.
    fn value_of(&mut self, scope: &mut Scope, root: Reg) -> Scalar {
        let mut pending = vec![root];
        while let Some(&reg) = pending.last() {
            if scope.values.contains_key(&reg) {
                pending.pop();
            } else if let Some(value) = self.leaf(scope, reg) {
                scope.values.insert(reg, value);
            } else if let Op::List(ListOp::Fold(..), [counter, ..]) = self.loops.ops[reg.index()] {
                self.inner_loop(scope, key_of(self.loops, reg, counter));
            } else if let Some(missing) = self.missing_operand(scope, reg) {
                pending.push(missing);
            } else {
                let value = self.operation(scope, reg);
                scope.values.insert(reg, value);
            }
        }
        scope.values[&root]
    }

    /// Returns the value of `reg` if the scope gets it from outside.
    fn leaf(&mut self, scope: &mut Scope, reg: Reg) -> Option<Scalar> {
        let dependences = &self.loops.dependences;
        Some(match self.loops.ops[reg.index()] {
            Op::Constant(bits) => Known(f64::from_bits(bits)),
            _ if !self.is_inside(scope, reg) => {
                let (slot, value) = scope.new_slot();
                scope.captures.push((reg, slot));
                value
            }
            _ if let Some(level) = scope.counters.iter().position(|&own| own == reg) => {
                scope.input(Input::Counter(level))
            }
            Op::List(ListOp::Item, [column, index, _]) => {
                let outermost = scope.outermost.as_mut()?;
                let access = if scope.counters[..] == [index] {
                    None
                } else if outermost.inspects && !dependences[index.index()].has_inner_loop {
                    let indices = &mut outermost.indices;
                    let known = indices.iter().position(|&own| own == index);
                    Some(known.unwrap_or_else(|| {
                        indices.push(index);
                        indices.len() - 1
                    }))
                } else {
                    return None;
                };
                let list = self.list_index(column);
                scope.input(Input::Items { list, access })
            }
            _ => return None,
        })
    }

    /// Returns an operand of `reg` that is a scalar, and has no value in the scope yet.
    fn missing_operand(&self, scope: &Scope, reg: Reg) -> Option<Reg> {
        let op = self.loops.ops[reg.index()];
        let mut missing = None;
        let mut look_at = |operand: Reg| {
            if !scope.values.contains_key(&operand) {
                missing.get_or_insert(operand);
            }
        };
        match op {
            Op::List(_, [_, number, _]) => look_at(number),
            _ => op.inline_operands(look_at),
        }
        missing
    }

    /// Adds arithmetic or a query whose operands have their values.
    fn operation(&mut self, scope: &mut Scope, reg: Reg) -> Scalar {
        let op = self.loops.ops[reg.index()];
        let Op::List(list_op, [list, number, _]) = op else {
            let value = scope.builder.replay(&op, |operand| scope.values[&operand]);
            return value.expect("the graph is pure");
        };
        let query = Query::of(list_op).expect("any other operation on lists is closed");
        let call = DraftCall::Query(query, self.list_index(list));
        Scalar::Reg(scope.call(call, &[scope.values[&number]], 1))
    }

    /// Adds the inner loop for a group of folds, and gives each its value.
    fn inner_loop(&mut self, outer: &mut Scope, key: FoldKey) {
        let counter = key.0;
        let folds = self.siblings[&key].clone();
        let Op::List(_, [count, ..]) = self.loops.ops[counter.index()] else {
            unreachable!("a fold has a counter");
        };
        let mut scope = Scope::new(smallvec::smallvec![counter], None);
        let (_, position) = scope.new_slot();
        scope.values.insert(counter, position);
        // The lanes that have fewer rounds than others add nothing in the rest.
        let (count_slot, own_count) = scope.new_slot();
        let is_running = if self.loops.dependences[count.index()].counters.is_empty() {
            Known(1.0)
        } else {
            scope.builder.binary(Binary::Less, position, own_count)
        };
        let mut totals = Vec::new();
        let mut values = Vec::new();
        let parts = |fold: &Reg| match self.loops.ops[fold.index()] {
            Op::List(ListOp::Fold(op, _), [_, term, _]) => (op, term),
            _ => unreachable!("the group consists of folds"),
        };
        let (ops, terms): (Vec<Binary>, Vec<Reg>) = folds.iter().map(parts).unzip();
        for (op, term) in ops.into_iter().zip(self.values_of(&mut scope, &terms)) {
            let term = scope.builder.select(is_running, term, Known(op.identity()));
            let (slot, total) = scope.new_slot();
            totals.push((slot, op));
            values.push(scope.builder.binary(op, total, term));
        }
        let captures = std::iter::once((count, count_slot)).chain(scope.captures.clone());
        let (operands, slots): (Vec<Scalar>, Vec<Slot>) = captures
            .map(|(reg, slot)| (self.value_of(outer, reg), slot))
            .unzip();
        let call = DraftCall::Loop(scope.finish(&values, totals), slots);
        let first = outer.call(call, &operands, folds.len());
        for (offset, fold) in folds.into_iter().enumerate() {
            outer.values.insert(fold, Scalar::Reg(first.plus(offset)));
        }
    }
}
