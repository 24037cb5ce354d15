//! Finds formulas that have one shape and do not depend on each other, and makes one loop of them.
//!
//! Two formulas have one shape if they differ only in their variables and their constants. The
//! shape is lowered once, for a round of a loop. Each variable that differs becomes a table of
//! slots, which the loop gathers from, and each constant that differs becomes a list. The results
//! go to the slots of the formulas, so nothing outside can tell how they were computed.

use std::hash::{Hash, Hasher};
use std::mem::discriminant;

use hashbrown::HashMap;

use crate::builtins::Meaning;
use crate::compile::check::{Action, Checked, Effects, Step, VariableId};
use crate::compile::lower::term::{Form, Term};
use crate::compile::lower::{Lowering, Place};
use crate::ir::{Delivery, ListOp, Scalar, Slot};
use crate::value::{Array, Element, List, Shape, Ty};

/// The formulas of a loop have at least this many operations together, which outweighs its start.
const LEAST_WORK: usize = 1024;

/// An operand that follows no pattern, as in a network of reactions, costs a loop about as much as
/// this many operations save it.
const WORK_OF_A_GATHER: usize = 8;

/// This many formulas always become a loop, since code for each would take too long to compile.
const ALWAYS_A_LOOP: usize = 2048;

/// The checked formula of a variable.
pub(crate) struct NamedFormula {
    pub id: VariableId,
    pub checked: Checked,
}

/// Formulas that are lowered together: one by itself, or several as a loop.
pub(crate) type Batch<'a> = smallvec::SmallVec<[&'a NamedFormula; 1]>;

/// Compares formulas by their shapes.
struct ShapeOf<'a>(&'a [Step]);

/// Returns the numbers that tell a step from those of its kind in other shapes.
fn details(step: &Step) -> (usize, u32) {
    match step.action {
        Action::Builtin { overload, count } => (std::ptr::from_ref(overload).addr(), count),
        Action::Function { instance, count } => (instance.0 as usize, count),
        _ => (0, 0),
    }
}

impl PartialEq for ShapeOf<'_> {
    fn eq(&self, other: &Self) -> bool {
        let key = |step: &Step| {
            (
                discriminant(&step.action),
                details(step),
                step.ty,
                step.role,
            )
        };
        self.0.iter().map(key).eq(other.0.iter().map(key))
    }
}

impl Eq for ShapeOf<'_> {}

impl Hash for ShapeOf<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        for step in self.0 {
            let is_variable = matches!(step.action, Action::Variable(_));
            state.write_usize(details(step).0 + usize::from(is_variable));
        }
    }
}

/// Sorts formulas, each of which comes after those that it reads, into batches in such an order.
///
/// `sources` returns the variables that a formula reads. A loop has at least `fewest` formulas.
pub(crate) fn batches<'a, I: Iterator<Item = VariableId>>(
    formulas: &[&'a NamedFormula],
    sources: impl Fn(VariableId) -> I,
    fewest: usize,
) -> Vec<Batch<'a>> {
    let singly = || {
        formulas
            .iter()
            .map(|&formula| smallvec::smallvec![formula])
            .collect()
    };
    if formulas.len() < fewest {
        return singly();
    }
    let indices: HashMap<VariableId, usize> =
        formulas.iter().map(|formula| formula.id).zip(0..).collect();
    let sources_of = |index: usize| sources(formulas[index].id).filter_map(|id| indices.get(&id));

    // A formula lies deeper than all that it reads, so those of one depth are independent.
    let mut depths: Vec<u32> = Vec::with_capacity(formulas.len());
    let mut groups: HashMap<(u32, ShapeOf), Vec<usize>> = HashMap::new();
    for (index, NamedFormula { checked, .. }) in formulas.iter().enumerate() {
        let depth = sources_of(index)
            .map(|&source| depths[source] + 1)
            .max()
            .unwrap_or(0);
        depths.push(depth);
        if checked.effects == Effects::default() {
            groups
                .entry((depth, ShapeOf(&checked.steps)))
                .or_default()
                .push(index);
        }
    }
    let is_worthwhile = |group: &Vec<usize>| {
        group.len() >= fewest
            && pays_as_loop(
                &group
                    .iter()
                    .map(|&index| &formulas[index].checked)
                    .collect::<Vec<_>>(),
            )
    };
    let groups: Vec<Vec<usize>> = groups.into_values().filter(is_worthwhile).collect();
    if groups.is_empty() {
        return singly();
    }
    let all: Vec<usize> = (0..formulas.len()).collect();
    let mut batch_of: Vec<&[usize]> = all.chunks(1).collect();
    for group in &groups {
        for &index in group {
            batch_of[index] = group;
        }
    }
    let order = in_order(&batch_of, |index| sources_of(index).copied());
    let batch = |indices: &[usize]| indices.iter().map(|&index| formulas[index]).collect();
    order.into_iter().map(batch).collect()
}

/// Says whether formulas of one shape are better off as a loop than as code for each.
fn pays_as_loop(group: &[&Checked]) -> bool {
    let work = work_of(group[0]);
    let is_scattered = |&step: &usize| {
        let id = |checked: &Checked| match checked.steps[step].action {
            Action::Variable(id) => id.index(),
            _ => 0,
        };
        let is_uneven = |three: &&[&Checked]| id(three[0]) + id(three[2]) != 2 * id(three[1]);
        2 * group.windows(3).filter(is_uneven).count() > group.len()
    };
    let gathering = WORK_OF_A_GATHER * (0..group[0].steps.len()).filter(is_scattered).count();
    group.len() * work >= LEAST_WORK && (work >= gathering || group.len() >= ALWAYS_A_LOOP)
}

/// Returns about how many operations a formula takes.
fn work_of(checked: &Checked) -> usize {
    const WORK_OF_A_ROUTINE: usize = 20;
    let is_routine = |step: &&Step| {
        matches!(step.action, Action::Builtin { overload, .. }
            if matches!(overload.meaning, Meaning::Routine1(_) | Meaning::Routine2(_)))
    };
    checked.size + WORK_OF_A_ROUTINE * checked.steps.iter().filter(is_routine).count()
}

/// Returns each batch once, after those that its formulas read. `batch_of` has the batch of each
/// formula. The walk is depth first, so formulas keep their order where they can.
fn in_order<'a, I: Iterator<Item = usize>>(
    batch_of: &[&'a [usize]],
    sources: impl Fn(usize) -> I,
) -> Vec<&'a [usize]> {
    enum Visit {
        Enter(usize),
        Leave(usize),
    }
    let mut is_seen = vec![false; batch_of.len()];
    let mut order = Vec::new();
    let mut pending: Vec<Visit> = (0..batch_of.len()).rev().map(Visit::Enter).collect();
    while let Some(visit) = pending.pop() {
        match visit {
            Visit::Leave(index) => order.push(batch_of[index]),
            Visit::Enter(index) if !is_seen[batch_of[index][0]] => {
                is_seen[batch_of[index][0]] = true;
                pending.push(Visit::Leave(index));
                let reads = batch_of[index].iter().flat_map(|&member| sources(member));
                pending.extend(reads.map(Visit::Enter));
            }
            Visit::Enter(_) => {}
        }
    }
    order
}

impl Lowering<'_> {
    /// Adds one loop for formulas of one shape, and stores their values in their slots. All that
    /// they read must be in its slots by then.
    pub fn alike(&mut self, formulas: &[&NamedFormula]) {
        let counter = self.builder.counter(Scalar::Known(formulas.len() as f64));
        self.lists.open.push(counter);
        let position = Scalar::Reg(counter);

        let mut shape = formulas[0].checked.clone();
        let mut parameters = Vec::new();
        let mut parameter_indices: HashMap<Vec<VariableId>, u32> = HashMap::new();
        let mut slot_count = 0;
        for (index, step) in shape.steps.iter_mut().enumerate() {
            let actions = formulas.iter().map(|own| &own.checked.steps[index].action);
            let next = parameters.len() as u32;
            if let Some(variables) = differing_variables(actions.clone()) {
                let slots = self.slots_of(&variables, step.ty, &mut slot_count);
                let parameter = *parameter_indices.entry(variables).or_insert(next);
                if parameter == next {
                    parameters.push(self.gathered(&slots, step.ty, position));
                }
                step.action = Action::Parameter(parameter);
            } else if let Some(constants) = differing_constants(actions) {
                let scalar = self.listed(&constants, position);
                parameters.push(Term::of_scalars(step.ty, smallvec::smallvec![scalar]));
                step.action = Action::Parameter(next);
            }
        }
        let value = self.expression(&shape, &parameters);
        let values = self.list_of(shape.ty.in_list(), counter, &value);
        self.lists.open.pop();

        let ids: Vec<VariableId> = formulas.iter().map(|formula| formula.id).collect();
        let read_count = slot_count;
        let targets = self.slots_of(&ids, shape.ty, &mut slot_count);
        let first = targets[0].index();
        let row = (first..).step_by(shape.ty.width());
        let is_row = row.zip(&targets).all(|(wanted, own)| own.index() == wanted);
        let delivery = if is_row && first >= read_count {
            Delivery::Row(first..slot_count)
        } else {
            Delivery::Slots(targets)
        };
        let product = self.product(&values);
        let extracted = self.builder.extract(Vec::new(), vec![product]);
        let at = shape.location();
        let (callee, terms) = self.loop_callee(extracted, delivery, slot_count, &at);
        self.site(callee, terms, None, at);
    }

    /// Returns the first slot of each variable, and raises `slot_count` to cover all their slots.
    fn slots_of(&self, variables: &[VariableId], ty: Ty, slot_count: &mut usize) -> Vec<Slot> {
        let slot = |&id: &VariableId| match (self.around.place)(id) {
            Place::Stored(storage) | Place::Sound(storage) => {
                *slot_count = (storage.slot.index() + ty.width()).max(*slot_count);
                storage.slot
            }
            Place::Constant(_) => unreachable!("a program with folded variables has no such loops"),
        };
        variables.iter().map(slot).collect()
    }

    /// Returns the value of the type `ty` that starts at the one of `slots` at `position`.
    fn gathered(&mut self, slots: &[Slot], ty: Ty, position: Scalar) -> Term {
        let table: Vec<f64> = slots.iter().map(|slot| f64::from(slot.0)).collect();
        let first = self.listed(&table, position);
        let (_, columns) = self.columns_of(&Term {
            ty: Ty::Numbers,
            form: Form::Slots,
        });
        let coordinate = |axis: usize| {
            let slot = match axis {
                0 => first,
                _ => self.builder.add(first, Scalar::Known(axis as f64)),
            };
            self.builder.list_op(ListOp::Item, &[columns[0], slot])
        };
        Term::of_scalars(ty, (0..ty.width()).map(coordinate).collect())
    }

    /// Returns the one of `numbers` at `position`.
    fn listed(&mut self, numbers: &[f64], position: Scalar) -> Scalar {
        let array = Array::new(Element::Number, &Shape::of_length(numbers.len()), numbers);
        let list = Term::of_constant(Ty::Numbers, List::of_array(array).into());
        let (_, columns) = self.columns_of(&list);
        self.builder.list_op(ListOp::Item, &[columns[0], position])
    }
}

/// Returns the variables that some steps read, unless they read none or all the same.
fn differing_variables<'a>(actions: impl Iterator<Item = &'a Action>) -> Option<Vec<VariableId>> {
    let variable = |action: &Action| match *action {
        Action::Variable(id) => Some(id),
        _ => None,
    };
    let variables: Vec<VariableId> = actions.map(variable).collect::<Option<_>>()?;
    variables
        .iter()
        .any(|&id| id != variables[0])
        .then_some(variables)
}

/// Returns the numbers that some steps yield, unless they are no constants or all the same.
fn differing_constants<'a>(actions: impl Iterator<Item = &'a Action>) -> Option<Vec<f64>> {
    let number = |action: &Action| match action {
        Action::Constant(value) => value.scalars().first().copied(),
        _ => None,
    };
    let numbers: Vec<f64> = actions.map(number).collect::<Option<_>>()?;
    let differs = |number: &f64| number.to_bits() != numbers[0].to_bits();
    numbers.iter().any(differs).then_some(numbers)
}
