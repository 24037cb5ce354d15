//! Unrolls [loops](crate::ir::Loops) on traced values.

use smallvec::SmallVec;

use super::tape::{Subject, Tape, Traced, UNKNOWN, is_switch};
use crate::ir::Scalar::Known;
use crate::ir::{Binary, Counters, ListOp, Loops, Op, Product, Reg, Scalar};
use crate::value::Shape;

/// What is known of an operation before any loop runs.
#[derive(Clone, Copy, Default)]
struct Notes {
    is_needed: bool,
    /// Set if it depends on a value that is not known.
    is_hidden: bool,
    /// Set if it depends on a symbol.
    varies: bool,
    /// Set if it is computed from a switch that belongs on the tape, or is one.
    has_switch: bool,
}

/// The working memory for tracing loops.
#[derive(Clone, Default)]
pub(super) struct GraphTracer {
    notes: Vec<Notes>,
    /// The value of each operation. A shape or a column is a list, with the coordinate that counts.
    values: Vec<(Traced, usize)>,
}

/// The operations that each level of a nest computes in a round.
type Levels = SmallVec<[(Reg, Vec<Reg>); 2]>;

struct Run<'a> {
    memory: &'a mut GraphTracer,
    tape: &'a mut Tape,
    loops: &'a Loops,
    /// The lists, and then the scalars.
    arguments: &'a [Traced],
    /// The levels of each fold that has run.
    folds: hashbrown::HashMap<Reg, std::rc::Rc<Levels>>,
}

impl GraphTracer {
    /// Returns the products of some loops: a list for each, or the scalars of the only one. Returns
    /// `None` if a length or a filter is not known.
    pub fn trace(
        &mut self,
        tape: &mut Tape,
        loops: &Loops,
        arguments: &[Traced],
    ) -> Option<SmallVec<[Traced; 4]>> {
        let mut run = Run {
            memory: self,
            tape,
            loops,
            arguments,
            folds: Default::default(),
        };
        run.take_notes();
        for index in 0..loops.ops.len() {
            if run.memory.notes[index].is_needed && loops.dependences[index].counters.is_empty() {
                run.compute(Reg(index as u32))?;
            }
        }
        let mut results = SmallVec::new();
        for product in &loops.products {
            match product {
                Product::Scalars(_, regs) => {
                    results.extend(regs.iter().map(|&reg| Traced::Scalar(run.scalar(reg))))
                }
                Product::List {
                    nest,
                    scalars,
                    filter,
                    ..
                } => results.push(run.list(*nest, scalars, *filter)?),
            }
        }
        Some(results)
    }
}

impl Run<'_> {
    fn take_notes(&mut self) {
        let GraphTracer { notes, values } = self.memory;
        notes.clear();
        for op in &self.loops.ops {
            let operand = match *op {
                Op::Load(slot) => Some(&self.arguments[self.loops.list_count + slot.index()]),
                Op::List(ListOp::ColumnOf { list, .. }, _) => Some(&self.arguments[list as usize]),
                _ => None,
            };
            let mut own = Notes {
                is_hidden: operand.is_some_and(Traced::is_hidden),
                varies: operand.is_some_and(|value| !matches!(value, Traced::Known(_))),
                ..Notes::default()
            };
            op.inline_operands(|operand| {
                own.is_hidden |= notes[operand.index()].is_hidden;
                own.varies |= notes[operand.index()].varies;
                own.has_switch |= notes[operand.index()].has_switch;
            });
            let is_uneven = is_switch(op) || matches!(op, Op::List(ListOp::Search, _));
            own.has_switch |= is_uneven && own.varies && !own.is_hidden;
            notes.push(own);
        }
        for product in &self.loops.products {
            let (regs, others) = match product {
                Product::Scalars(_, regs) => (regs, [None; 2]),
                Product::List {
                    nest,
                    scalars,
                    filter,
                    ..
                } => (scalars, [Some(*nest), *filter]),
            };
            for reg in regs.iter().chain(others.iter().flatten()) {
                notes[reg.index()].is_needed = true;
            }
        }
        for (index, op) in self.loops.ops.iter().enumerate().rev() {
            if notes[index].is_needed {
                op.inline_operands(|operand| notes[operand.index()].is_needed = true);
            }
        }
        values.clear();
        values.resize(notes.len(), (Traced::Scalar(UNKNOWN), 0));
    }

    /// Says whether the value of `reg` is sure to be unknown, and to add no switch to the tape.
    fn is_pointless(&self, reg: Reg) -> bool {
        let notes = self.memory.notes[reg.index()];
        self.tape.subject != Subject::Dependencies && notes.is_hidden && !notes.has_switch
    }

    fn scalar(&self, reg: Reg) -> Scalar {
        self.memory.values[reg.index()].0.scalar()
    }

    fn value(&self, reg: Reg) -> &Traced {
        &self.memory.values[reg.index()].0
    }

    /// Gives an operation its value. This recurses once for each level of inner loops.
    fn compute(&mut self, reg: Reg) -> Option<()> {
        let mut axis = 0;
        let value = match self.loops.ops[reg.index()] {
            Op::Load(slot) => match &self.arguments[self.loops.list_count + slot.index()] {
                Traced::Known(value) => Traced::Scalar(Known(*value.scalars().first()?)),
                other => other.clone(),
            },
            Op::List(ListOp::ShapeOf(list), _) => self.arguments[list as usize].clone(),
            Op::List(
                ListOp::ColumnOf {
                    list, axis: own, ..
                },
                _,
            ) => {
                axis = own.into();
                self.arguments[list as usize].clone()
            }
            Op::List(ListOp::Counter(_) | ListOp::Target, _) => return Some(()),
            Op::List(ListOp::Nest(_), [_, lengths, outer]) => self.nest(lengths, outer)?,
            Op::List(ListOp::Collect, [nest, value, _]) => self.list(nest, &[value], None)?,
            Op::List(ListOp::Scatter, [target, index, value]) => {
                self.scatter(target, index, value)?
            }
            Op::List(ListOp::Fold(..), _) if self.is_pointless(reg) => Traced::Scalar(UNKNOWN),
            Op::List(ListOp::Fold(op, _), [counter, term, _]) => {
                let levels = match self.folds.get(&reg) {
                    Some(levels) => levels.clone(),
                    None => self.levels(counter, &[term]).into(),
                };
                self.folds.insert(reg, levels.clone());
                let mut total = Known(op.identity());
                self.rounds(&levels, &mut |run| {
                    total = run.tape.binary(op, total, run.scalar(term))
                })?;
                let is_rounded = matches!(op, Binary::Add | Binary::Multiply);
                self.tape.is_exact &= !(is_rounded && total.known().is_some());
                Traced::Scalar(total)
            }
            Op::List(op, [list, number, _]) => Traced::Scalar(self.query(op, list, number)?),
            op => {
                let values = &self.memory.values;
                Traced::Scalar(
                    self.tape
                        .apply(op, |operand| values[operand.index()].0.scalar()),
                )
            }
        };
        self.memory.values[reg.index()] = (value, axis);
        Some(())
    }

    /// Answers a question about a shape or a column.
    fn query(&mut self, op: ListOp, list: Reg, number: Reg) -> Option<Scalar> {
        let (list, axis) = &self.memory.values[list.index()];
        let number = self.memory.values[number.index()].0.scalar();
        let row = |level: u8| {
            let (shape, row) = (list.shape()?, number.known()?);
            Some(shape.row(level.into(), row as usize).filter(|_| row >= 0.0))
        };
        Some(match (op, list, number) {
            (ListOp::Size, ..) => Known(list.shape()?.element_count() as f64),
            (ListOp::Length(level), ..) => Known(row(level)?.map_or(0.0, |row| row.len() as f64)),
            (ListOp::Start(level), ..) => {
                Known(row(level)?.map_or(f64::NAN, |row| row.start as f64))
            }
            (ListOp::Search, Traced::Known(table), _) => self.tape.knots(table, number),
            (ListOp::Search, _, _) => match list.known_numbers() {
                Some(table) => self.tape.knots(&table, number),
                None => UNKNOWN,
            },
            (_, _, Known(index)) => list.number(
                (index as usize)
                    .saturating_mul(list.width())
                    .saturating_add(*axis),
            ),
            _ => self.tape.blurred(list),
        })
    }

    fn nest(&self, lengths: Reg, outer: Reg) -> Option<Traced> {
        let outer = self.value(outer).shape().cloned().unwrap_or_default();
        let shape = match self.value(lengths) {
            Traced::Scalar(length) => outer.with_even_level(length.known()? as usize),
            lengths => {
                let lengths = lengths.known_numbers()?;
                outer.with_level(lengths.numbers().iter().map(|&length| length as usize))
            }
        };
        Some(Traced::list(shape, 1, Vec::new()))
    }

    /// Returns the list that has `scalars` as its element in each round of `nest`.
    fn list(&mut self, nest: Reg, scalars: &[Reg], filter: Option<Reg>) -> Option<Traced> {
        let mut shape = self.value(nest).shape()?.clone();
        let mut numbers = Vec::new();
        if filter.is_some() || !scalars.iter().all(|&reg| self.is_pointless(reg)) {
            let levels = self.levels(nest, &[scalars, filter.as_slice()].concat());
            let mut is_certain = true;
            self.rounds(
                &levels,
                &mut |run| match filter.map(|reg| run.scalar(reg)) {
                    Some(Known(0.0)) => {}
                    Some(Scalar::Reg(_)) => is_certain = false,
                    _ => numbers.extend(scalars.iter().map(|&reg| run.scalar(reg))),
                },
            )?;
            is_certain.then_some(())?;
        }
        if filter.is_some() {
            shape = Shape::of_length(numbers.len() / scalars.len());
        }
        Some(Traced::list(shape, scalars.len(), numbers))
    }

    fn scatter(&mut self, target: Reg, index: Reg, value: Reg) -> Option<Traced> {
        let Op::List(_, [nest, size, _]) = self.loops.ops[target.index()] else {
            return None;
        };
        let size = self.scalar(size).known()? as usize;
        let mut numbers = self.tape.affords(size).then(|| vec![Known(0.0); size])?;
        let mut is_certain = true;
        self.rounds(
            &self.levels(nest, &[index, value]),
            &mut |run| match run.scalar(index) {
                Known(index) if index >= 0.0 && index < size as f64 => {
                    let total = &mut numbers[index as usize];
                    *total = run.tape.binary(Binary::Add, *total, run.scalar(value));
                }
                index => is_certain &= index.known().is_some(),
            },
        )?;
        self.tape.is_exact = false;
        is_certain.then(|| Traced::list(Shape::of_length(size), 1, numbers))
    }

    /// Sorts what `roots` need in the rounds of a counter or a nest by the level that it belongs
    /// to.
    fn levels(&self, extent: Reg, roots: &[Reg]) -> Levels {
        let counters: Counters = self.loops.counters_of(extent).0;
        let mut levels: Levels = counters.iter().map(|&own| (own, Vec::new())).collect();
        let mut pending = [roots, &counters].concat();
        let mut seen = hashbrown::HashSet::new();
        while let Some(reg) = pending.pop() {
            let own = &self.loops.dependences[reg.index()].counters;
            if own.iter().any(|counter| counters.contains(counter)) && seen.insert(reg) {
                if let Some((_, members)) =
                    levels.iter_mut().find(|level| Some(&level.0) == own.last())
                {
                    members.push(reg);
                }
                self.loops.ops[reg.index()].inline_operands(|operand| pending.push(operand));
            }
        }
        levels
            .iter_mut()
            .for_each(|(_, members)| members.sort_unstable());
        levels
    }

    /// Calls `visit` in each round of some nested loops.
    fn rounds(
        &mut self,
        levels: &[(Reg, Vec<Reg>)],
        visit: &mut dyn FnMut(&mut Self),
    ) -> Option<()> {
        let Some(((counter, members), inner)) = levels.split_first() else {
            visit(self);
            return Some(());
        };
        let Op::List(_, [count, ..]) = self.loops.ops[counter.index()] else {
            return None;
        };
        for round in 0..self.scalar(count).known()? as usize {
            self.tape.affords(members.len()).then_some(())?;
            self.memory.values[counter.index()].0 = Traced::Scalar(Known(round as f64));
            members
                .iter()
                .try_for_each(|&member| self.compute(member))?;
            self.rounds(inner, visit)?;
        }
        Some(())
    }
}
