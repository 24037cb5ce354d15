//! Ranges, slices and reductions, and the types that functions of lists have for arrays.
//!
//! The functions here work on finished lists. Lowering has a second form of each, as part of a
//! fused loop, which gives the same bits and the same errors.

use super::Meaning::{Expansion, OfItems};
use super::{Arguments, Builtin, OverItems, bad_value, builtin, lists, one, reduce};
use crate::error::{Error, ErrorKind, Result};
use crate::ir::Scalar::Known;
use crate::ir::{Argument, Binary, Builder, Scalar, Unary};
use crate::options::Limits;
use crate::value::{Array, Element, List, Shape, Ty, Value};

#[rustfmt::skip]
pub(super) static TABLE: &[Builtin] = &[
    builtin!(Operator "..", "a..b", "The list `a`, `a + 1` and so on, up to and including `b`.",
        (Number, Number) -> Numbers = OfItems(range, OverItems::Range)),
    builtin!(Function "linspace", "linspace(a, b, count)",
        "So many evenly spaced numbers, of which `a` is the first and `b` the last.",
        (Number, Number, Number) -> Numbers = OfItems(linspace, OverItems::Spaced)),
    builtin!(Function "sum", "sum(list)",
        "The sum of a list of numbers, vectors or points, or of two or more numbers, from left to \
         right; 0 for an empty list.",
        (Number, Number; Number..) -> Number = Expansion(|b, s| one(reduce(b, Binary::Add, s)));
        (List) -> Number = OfItems(|a, _| fold(Binary::Add, a), OverItems::Fold(Binary::Add))),
    builtin!(Function "mean", "mean(list)", "The mean of a list of numbers, vectors or points.",
        (List) -> Number = OfItems(mean, OverItems::Mean)),
    builtin!(Function "product", "product(list)",
        "The product of a list of numbers, from left to right; 1 for an empty list.",
        (List) -> Number =
            OfItems(|a, _| fold(Binary::Multiply, a), OverItems::Fold(Binary::Multiply))),
    builtin!(Function "any", "any(list)", "Whether at least one of a list of booleans holds.",
        (List) -> Boolean = OfItems(|a, _| fold(Binary::Or, a), OverItems::Fold(Binary::Or))),
    builtin!(Function "all", "all(list)", "Whether each of a list of booleans holds.",
        (List) -> Boolean = OfItems(|a, _| fold(Binary::And, a), OverItems::Fold(Binary::And))),
];

impl OverItems {
    /// Returns the type of the result, if the operands are arrays on which the function can be part
    /// of a loop. That type may be narrower than the one that its overload declares.
    pub fn on_arrays(self, types: &[Ty]) -> Option<Ty> {
        let all_are = |types: &[Ty], wanted: Ty| types.iter().all(|&ty| ty == wanted);
        match (self, types) {
            (Self::Range | Self::Spaced, _) | (Self::Literal, []) => Some(Ty::Numbers),
            (Self::Literal, &[first, ..]) if all_are(types, first) => {
                Some(first.in_list()).filter(|ty| ty.is_array())
            }
            (Self::Length, [Ty::Array(..)]) | (Self::Dot, [Ty::Numbers, Ty::Numbers]) => {
                Some(Ty::Number)
            }
            (Self::Lookup, [Ty::Number, Ty::Numbers, Ty::Numbers]) => Some(Ty::Number),
            (Self::Fold(op), &[Ty::Array(element, 1)]) if combines(op, element) => {
                Some(element.ty())
            }
            (Self::Mean, _) => Self::Fold(Binary::Add).on_arrays(types),
            (Self::Item, [list @ Ty::Array(..), Ty::Number]) => Some(list.item()),
            (Self::Gather, &[list @ Ty::Array(..), Ty::Array(Element::Number, rank)]) => {
                Some((0..rank).fold(list.item(), |ty, _| ty.in_list())).filter(|ty| ty.is_array())
            }
            (Self::Append, [list @ Ty::Array(..), added @ ..]) if all_are(added, list.item()) => {
                Some(*list)
            }
            _ => None,
        }
    }
}

/// Says whether a reduction with `op` takes elements of this type.
fn combines(op: Binary, element: Element) -> bool {
    match element {
        Element::Boolean => op.gives_boolean(),
        Element::Number => !op.gives_boolean(),
        Element::Vector | Element::Point => op == Binary::Add,
    }
}

/// A range of at least this many numbers is an error, since it could not be counted exactly.
pub(crate) const UNCOUNTABLE: f64 = (1_u64 << 53) as f64;

/// Adds the number of items in `from..to`, which is NaN if either end is.
pub(crate) fn range_length(builder: &mut Builder, from: Scalar, to: Scalar) -> Scalar {
    // The difference is rounded, so the items near the end are themselves compared with it.
    let difference = builder.subtract(to, from);
    let mut length = builder.unary(Unary::Floor, difference);
    let steps = length;
    // An item that is not whole is rounded too, and `0.14 + 1` must count as 1.14.
    let whole = builder.unary(Unary::Floor, from);
    let is_whole = builder.binary(Binary::Equal, whole, from);
    let [low, high] = [from, to].map(|end| builder.unary(Unary::Abs, end));
    let slack = builder.algebra([low, high], |[low, high]| (low + high) * f64::EPSILON);
    let slack = builder.binary(Binary::Min, slack, Known(0.25));
    let slack = builder.select(is_whole, Known(0.0), slack);
    let end = builder.add(to, slack);
    for further in [0.0, 1.0] {
        let item = builder.algebra([from, steps], |[from, steps]| from + (steps + further));
        let is_within = builder.binary(Binary::LessOrEqual, item, end);
        length = builder.add(length, is_within);
    }
    builder.binary(Binary::Max, length, Known(0.0))
}

/// Returns the error for a range whose length is not below [`UNCOUNTABLE`].
pub(crate) fn bad_range([from, to]: [f64; 2]) -> Error {
    let range = format!("the range {}..{}", Value::Number(from), Value::Number(to));
    if (to - from).is_nan() {
        return bad_value(format!("{range} has no length"));
    }
    let message = format!("{range} passes the limit of 2^53 numbers");
    Error::new(ErrorKind::Limit, message)
}

/// Returns the error for a count of items that is negative or not whole.
pub(crate) fn bad_count([count, _]: [f64; 2]) -> Error {
    let count = Value::Number(count);
    bad_value(format!("a list cannot have {count} items"))
        .with_hint("the last argument of `linspace` is the number of items, and not their distance")
}

/// Returns the error for lists that are paired item by item, but have these lengths.
pub(crate) fn lengths_differ([first, second]: [f64; 2]) -> Error {
    bad_value(format!(
        "the lists differ in length: one has {first} items, and the other {second}"
    ))
}

/// Returns a list of `length` numbers, each of which `item` computes from its position from 0.
fn generate(length: f64, limits: &Limits, item: impl Fn(f64) -> f64) -> Result<Value> {
    let shape = Shape::of_length(length as usize);
    limits.admit_array(Element::Number, &shape)?;
    let mut array = Array::default();
    let numbers = &mut array.overwrite(Element::Number, &shape)[..shape.length()];
    for (position, number) in numbers.iter_mut().enumerate() {
        *number = item(position as f64);
    }
    Ok(List::of_array(array).computed_if(true).into())
}

fn range(arguments: &[Argument], limits: &Limits) -> Result<Value> {
    let (from, to) = (arguments.number(0), arguments.number(1));
    match range_length(&mut Builder::default(), Known(from), Known(to)) {
        Known(length) if length < UNCOUNTABLE => generate(length, limits, |step| from + step),
        _ => Err(bad_range([from, to])),
    }
}

fn linspace(arguments: &[Argument], limits: &Limits) -> Result<Value> {
    let (from, to) = (arguments.number(0), arguments.number(1));
    let count = arguments.number(2);
    if !(count >= 0.0 && count.fract() == 0.0) {
        return Err(bad_count([count; 2]));
    }
    generate(count, limits, |position| {
        let operands = [from, to, count, position].map(Known);
        let item = spaced_item(&mut Builder::default(), operands);
        item.known().unwrap_or(f64::NAN)
    })
}

/// Adds the item of `linspace` at a position that counts from 0. Both ends are exact.
pub(crate) fn spaced_item(builder: &mut Builder, operands: [Scalar; 4]) -> Scalar {
    let [from, to, count, position] = operands;
    let last = builder.subtract(count, Known(1.0));
    let between = builder.algebra([from, to, last, position], |[from, to, last, position]| {
        // Halving is exact, and keeps the difference from overflowing.
        (from * 0.5 + position * ((to * 0.5 - from * 0.5) / last)) * 2.0
    });
    let is_last = builder.binary(Binary::Equal, position, last);
    let later = builder.select(is_last, to, between);
    let is_first = builder.binary(Binary::Equal, position, Known(0.0));
    builder.select(is_first, from, later)
}

/// Combines the items of a list from left to right.
pub(super) fn fold(op: Binary, arguments: &[Argument]) -> Result<Value> {
    let list = arguments.list(0);
    let Some(array) = list.array().filter(|array| array.shape().rank() == 1) else {
        return Err(unfit_item(op, list));
    };
    if list.is_empty() {
        let ty = if op.gives_boolean() {
            Ty::Boolean
        } else {
            array.element().ty()
        };
        let result = op.of_nothing().ok_or_else(|| empty([0.0; 2]))?;
        return Ok(Value::from_scalars(ty, &[result; 3]));
    }
    if !combines(op, array.element()) {
        return Err(unfit_item(op, list));
    }
    let width = array.element().width();
    let total = |axis: usize| {
        let coordinates = array.numbers().iter().skip(axis).step_by(width);
        op.fold(op.identity(), coordinates.copied())
    };
    let totals: [f64; 3] = std::array::from_fn(|axis| if axis < width { total(axis) } else { 0.0 });
    Ok(Value::from_scalars(array.element().ty(), &totals))
}

/// Returns the error for a list that a reduction with `op` cannot take.
fn unfit_item(op: Binary, list: &List) -> Error {
    let wanted = match list.first().map(Value::ty) {
        _ if op.gives_boolean() => Ty::Boolean,
        Some(ty) if ty.width() > 1 && op == Binary::Add => ty,
        _ => Ty::Number,
    };
    let error = lists::wrong_item(list, wanted);
    match list.ty() {
        ty if ty.rank() > 1 => {
            error.with_hint("take one row at a time, as in `max(max(row) for row in grid)`")
        }
        ty if ty.innermost() == Ty::Boolean => error
            .with_hint("to count the items that pass a test, write `sum(1 for x in xs if x > 1)`"),
        _ => error,
    }
}

/// Returns the error for a list that must not be empty.
pub(crate) fn empty(_: [f64; 2]) -> Error {
    bad_value("the list is empty").with_hint("test it first, as in `if(len(xs) > 0, ...)`")
}

fn mean(arguments: &[Argument], _: &Limits) -> Result<Value> {
    let total = fold(Binary::Add, arguments)?;
    let count = arguments.list(0).len();
    if count == 0 {
        return Err(empty([0.0; 2]));
    }
    let mut means = [0.0; 3];
    for (mean, sum) in means.iter_mut().zip(total.scalars()) {
        *mean = sum / count as f64;
    }
    Ok(Value::from_scalars(total.ty(), &means))
}

/// Returns the dot product of two lists of numbers.
pub(super) fn dot(arguments: &[Argument], _: &Limits) -> Result<Value> {
    let (first, second) = (arguments[0].numbers(), arguments[1].numbers());
    if first.len() != second.len() {
        return Err(lengths_differ([first.len() as f64, second.len() as f64]));
    }
    let products = first.iter().zip(second).map(|(a, b)| a * b);
    Ok(products
        .reduce(|sum, next| sum + next)
        .unwrap_or(0.0)
        .into())
}

/// Returns the items of a list at each of some positions, which may lie in nested lists.
pub(super) fn gather(arguments: &[Argument], limits: &Limits) -> Result<Value> {
    let (list, positions) = (arguments.list(0), arguments.list(1));
    if positions.ty().innermost() != Ty::Number {
        return Err(lists::wrong_item(positions, Ty::Number));
    }
    let pick = |position: &Value| {
        let arguments = [
            Argument::Borrowed(&*arguments[0]),
            Argument::Borrowed(position),
        ];
        match position {
            // The recursion is as deep as an array nests, which is limited.
            Value::List(_) => gather(&arguments, limits),
            _ => lists::item(&arguments, limits),
        }
    };
    let mut picked = Collector::default();
    for position in positions.iter() {
        picked.push(pick(position)?, limits)?;
    }
    Ok(picked.finish(list.ty()))
}

/// A list that is made item by item, and is never allowed to pass the size limit.
#[derive(Clone, Default)]
pub(crate) struct Collector {
    items: Vec<Value>,
    weight: usize,
}

impl Collector {
    pub fn push(&mut self, item: Value, limits: &Limits) -> Result<()> {
        let weight = match item.scalars() {
            [] => item.weight(),
            scalars => size_of_val(scalars),
        };
        self.weight = self.weight.saturating_add(weight);
        limits.admit_value("list", self.weight)?;
        self.items.push(item);
        Ok(())
    }

    /// Returns the list, which is of the type `if_empty` if it has no items.
    pub fn finish(self, if_empty: Ty) -> Value {
        let list = match if_empty {
            Ty::Array(element, rank) if self.items.is_empty() => {
                let shape = (0..rank).fold(Shape::default(), |shape, _| shape.with_even_level(0));
                List::of_array(Array::new(element, &shape, &[]))
            }
            _ => self.items.into(),
        };
        list.computed_if(true).into()
    }
}
