//! The built-in functions of lists, as parts of loops.

use crate::builtins::{self, OverItems, UNCOUNTABLE};
use crate::compile::lower::Lowering;
use crate::compile::lower::term::{Form, Term};
use crate::ir::Scalar::Known;
use crate::ir::{Binary, ListOp, Scalar, Scalars, Unary};
use crate::source::Location;
use crate::value::Ty;

impl Lowering<'_> {
    /// Says whether a function of arrays should become part of a loop. Otherwise it is an ordinary
    /// call, which is quicker for lists that exist already.
    pub(in crate::compile::lower) fn joins_loop(
        &self,
        rule: OverItems,
        terms: &[Term],
        ty: Ty,
    ) -> bool {
        let is_constant = || terms.iter().all(|term| term.constant().is_some());
        match rule {
            OverItems::Range | OverItems::Spaced | OverItems::Gather => true,
            _ if terms.iter().any(Term::is_lazy) => true,
            OverItems::Literal if is_constant() => false,
            _ if self.lists.is_in_loop() => true,
            OverItems::Lookup => self.opens_tables,
            // A derivative passes through no other form of these.
            OverItems::Dot => self.tape.is_some(),
            OverItems::Literal | OverItems::Append => self.tape.is_some() && ty != Ty::Numbers,
            _ => false,
        }
    }

    /// Lowers a function of arrays whose result has the type `ty`.
    pub(in crate::compile::lower) fn on_arrays(
        &mut self,
        rule: OverItems,
        terms: &[Term],
        ty: Ty,
        at: &Location,
    ) -> Term {
        let number = |index: usize| terms[index].scalars()[0];
        let result = match rule {
            OverItems::Literal => self.literal(ty, terms),
            OverItems::Range => self.range(number(0), number(1), at),
            OverItems::Spaced => self.spaced([number(0), number(1), number(2)], at),
            OverItems::Length => Term::of_number(self.item_count(&terms[0])),
            OverItems::Fold(op) => self.reduction(op, &terms[0], at),
            OverItems::Mean => self.mean(&terms[0], at),
            OverItems::Item | OverItems::Gather => self.indexed(&terms[0], &terms[1], ty, at),
            OverItems::Dot => self.dot(terms, at),
            OverItems::Append => self.appended(&terms[0], &terms[1..]),
            OverItems::Lookup => Term::of_number(self.lookup(number(0), &terms[1..], at)),
        };
        self.is_overgrown(at);
        if ty.is_numeric() && !self.lists.is_in_loop() {
            return self.evaluated(result, at);
        }
        result
    }

    /// Returns `length`, or 0 where the code is not reached. A list of a huge length then costs
    /// nothing in a branch that is not taken.
    ///
    /// A length that lies outside the open loops stays there, so only the conditions that lie there
    /// too can apply to it.
    fn length_if_reached(&mut self, length: Scalar) -> Scalar {
        let is_reached = if self.builder.is_closed(length) {
            self.builder.closed_part(self.predicate)
        } else {
            self.predicate
        };
        self.builder.select(is_reached, length, Known(0.0))
    }

    fn range(&mut self, from: Scalar, to: Scalar, at: &Location) -> Term {
        let length = builtins::range_length(&mut self.builder, from, to);
        let is_countable = self
            .builder
            .binary(Binary::Less, length, Known(UNCOUNTABLE));
        let fault = self.builder.unary(Unary::Not, is_countable);
        self.require_not(fault, [from, to], builtins::bad_range, at);
        let length = self.length_if_reached(length);
        let counter = self.builder.counter(length);
        let item = self.builder.add(from, Scalar::Reg(counter));
        self.list_of(Ty::Numbers, counter, &Term::of_number(item))
    }

    fn spaced(&mut self, [from, to, count]: [Scalar; 3], at: &Location) -> Term {
        let fault = self.is_outside(count, Known(0.0), Known(f64::MAX));
        self.require_not(fault, [count; 2], builtins::bad_count, at);
        let length = self.length_if_reached(count);
        let counter = self.builder.counter(length);
        let operands = [from, to, count, Scalar::Reg(counter)];
        let item = builtins::spaced_item(&mut self.builder, operands);
        self.list_of(Ty::Numbers, counter, &Term::of_number(item))
    }

    /// Adds a boolean that holds unless `number` is whole and lies between two others, inclusive.
    fn is_outside(&mut self, number: Scalar, least: Scalar, greatest: Scalar) -> Scalar {
        let builder = &mut self.builder;
        let whole = builder.unary(Unary::Floor, number);
        let is_fraction = builder.binary(Binary::NotEqual, whole, number);
        let is_low = builder.binary(Binary::Less, number, least);
        let is_high = builder.binary(Binary::Less, greatest, number);
        builtins::reduce(builder, Binary::Or, &[is_fraction, is_low, is_high])
    }

    /// Returns the number of items in a list, which may have a filter.
    fn item_count(&mut self, list: &Term) -> Scalar {
        let lazy = self.lazy(list);
        let Some(filter) = lazy.filter else {
            return self.length_of(&lazy);
        };
        let count = self.folds(Binary::Add, list, [filter].into_iter().collect())[0];
        // This turns the -0 of no rounds into 0.
        self.builder.add(count, Known(0.0))
    }

    /// Folds each of `terms` over the rounds of the lazy list that they belong to. The folds get a
    /// counter of their own, which nothing else can capture.
    fn folds(&mut self, op: Binary, list: &Term, mut terms: Scalars) -> Scalars {
        let lazy = self.lazy(list);
        let counter = self.builder.counter(self.length_of(&lazy));
        (self.builder).substitute(&mut terms, lazy.counters[0], Scalar::Reg(counter));
        let fold = |&term: &Scalar| self.builder.fold(op, counter, term);
        terms.iter().map(fold).collect()
    }

    /// Returns the scalars of the elements of a list combined with `op`, and then their count.
    fn totals(&mut self, op: Binary, list: &Term) -> (Scalars, Scalar) {
        let mut list = list.clone();
        if !matches!(&list.form, Form::Lazy(lazy) if lazy.filter.is_some()) {
            list.form = Form::Lazy(self.read_once(&list));
        }
        let lazy = self.lazy(&list);
        let Some(filter) = lazy.filter else {
            return (
                self.folds(op, &list, lazy.element.clone()),
                self.length_of(&lazy),
            );
        };
        let kept = |&scalar: &Scalar| self.builder.select(filter, scalar, Known(op.identity()));
        let mut terms: Scalars = lazy.element.iter().map(kept).collect();
        if op != Binary::Add {
            return (self.folds(op, &list, terms), self.item_count(&list));
        }
        // A sum counts its terms in the same loop.
        terms.push(filter);
        let mut totals = self.folds(op, &list, terms);
        let count = totals.pop().expect("the count is the last total");
        (totals, count)
    }

    fn reduction(&mut self, op: Binary, list: &Term, at: &Location) -> Term {
        let (mut totals, count) = self.totals(op, list);
        let is_empty = self.builder.binary(Binary::Equal, count, Known(0.0));
        match op.of_nothing() {
            None => self.require_not(is_empty, [count; 2], builtins::empty, at),
            Some(result) if result.to_bits() == op.identity().to_bits() => {}
            Some(result) => {
                for total in &mut totals {
                    *total = self.builder.select(is_empty, Known(result), *total);
                }
            }
        }
        Term::of_scalars(list.ty.item(), totals)
    }

    fn mean(&mut self, list: &Term, at: &Location) -> Term {
        let (totals, count) = self.totals(Binary::Add, list);
        let is_empty = self.builder.binary(Binary::Equal, count, Known(0.0));
        self.require_not(is_empty, [count; 2], builtins::empty, at);
        let means = totals
            .iter()
            .map(|&total| self.builder.divide(total, count));
        Term::of_scalars(list.ty.item(), means.collect())
    }

    fn dot(&mut self, lists: &[Term], at: &Location) -> Term {
        let (counters, items) = self.zipped(lists.to_vec(), at);
        let product = (self.builder).multiply(items[0].scalars()[0], items[1].scalars()[0]);
        let products = self.list_of(Ty::Numbers, counters[0], &Term::of_number(product));
        self.reduction(Binary::Add, &products, at)
    }

    /// Returns the item of `list` at `index`, or the items at each of an array of indices. The
    /// result has the type `ty`.
    fn indexed(&mut self, list: &Term, index: &Term, ty: Ty, at: &Location) -> Term {
        let lazy = if index.ty.is_array() {
            self.reread(list)
        } else {
            self.read_once(list)
        };
        // The indices get new counters, since the list may have been made from the same ones.
        let mut levels = Vec::new();
        let mut index = index.clone();
        while index.ty.is_array() {
            let indices = self.read_once(&index);
            let counter = self.builder.counter(self.length_of(&indices));
            index = self.item_at(&indices, index.ty.item(), Scalar::Reg(counter));
            levels.push(counter);
        }
        let index = index.scalars()[0];
        let length = self.length_of(&lazy);
        let fault = self.is_outside(index, Known(1.0), length);
        self.lists.open.extend(&levels);
        self.require_not(fault, [index, length], builtins::bad_index, at);
        self.lists
            .open
            .truncate(self.lists.open.len() - levels.len());

        let position = self.builder.subtract(index, Known(1.0));
        let mut result = self.item_at(&lazy, list.ty.item(), position);
        for &counter in levels.iter().rev() {
            result = self.list_of(result.ty.in_list(), counter, &result);
        }
        debug_assert_eq!(result.ty, ty);
        result
    }

    fn appended(&mut self, list: &Term, items: &[Term]) -> Term {
        let lazy = self.read_once(list);
        let old_length = self.length_of(&lazy);
        let length = self.builder.add(old_length, Known(items.len() as f64));
        let counter = self.builder.counter(length);
        let position = Scalar::Reg(counter);
        let old = self.item_at(&lazy, list.ty.item(), position);
        let item = self.pick(position, old_length, old, items);
        self.list_of(list.ty, counter, &item)
    }

    /// Adds `interp` at `x`, in the table that the two `lists` make.
    fn lookup(&mut self, x: Scalar, lists: &[Term], at: &Location) -> Scalar {
        let [xs, ys] = [0, 1].map(|index| self.reread(&lists[index]));
        let lengths = [self.length_of(&xs), self.length_of(&ys)];
        let differ = self
            .builder
            .binary(Binary::NotEqual, lengths[0], lengths[1]);
        let is_empty = self.builder.binary(Binary::Equal, lengths[0], Known(0.0));
        let is_uneven = self.builder.binary(Binary::Or, differ, is_empty);
        self.require_not(is_uneven, lengths, builtins::table_is_uneven, at);

        let last = self.builder.subtract(lengths[0], Known(1.0));
        let segment = Scalar::Reg(self.builder.counter(last));
        let [left, right] = self.ends_of_segment(&xs, segment, last);
        let rises = self.builder.binary(Binary::LessOrEqual, left, right);
        let falls = self.builder.unary(Unary::Not, rises);
        let falls = self
            .builder
            .fold(Binary::Or, segment.reg().expect("a counter"), falls);
        self.require_not(falls, lengths, builtins::table_falls, at);

        let reached = if self.is_closed(&xs) {
            let (_, columns) = self.stored_columns(&lists[0]);
            self.builder.list_op(ListOp::Search, &[columns[0], x])
        } else {
            let is_reached = self.builder.binary(Binary::LessOrEqual, xs.element[0], x);
            let knots = Term::of_lazy(Ty::Numbers, xs.counters.clone(), xs.element.clone());
            self.folds(Binary::Add, &knots, [is_reached].into_iter().collect())[0]
        };
        // Outside the table, both ends of the segment are the nearest end of the table.
        let segment = self.builder.subtract(reached, Known(1.0));
        let [x0, x1] = self.ends_of_segment(&xs, segment, last);
        let [y0, y1] = self.ends_of_segment(&ys, segment, last);
        self.blend(x, [x0, x1, y0, y1])
    }

    /// Returns the numbers of a list at `position` and after it. Each is the nearest one that
    /// exists, given the `last` position.
    fn ends_of_segment(
        &mut self,
        list: &super::Lazy,
        position: Scalar,
        last: Scalar,
    ) -> [Scalar; 2] {
        let next = self.builder.add(position, Known(1.0));
        let first = self.builder.binary(Binary::Max, position, Known(0.0));
        let second = self.builder.binary(Binary::Min, next, last);
        [first, second].map(|own| self.item_at(list, Ty::Number, own).scalars()[0])
    }

    /// Adds the value at `x` on the line between two points, with the bits that `interp` gives.
    fn blend(&mut self, x: Scalar, [x0, x1, y0, y1]: [Scalar; 4]) -> Scalar {
        let builder = &mut self.builder;
        let line = builder.algebra([x, x0, x1, y0, y1], |[x, x0, x1, y0, y1]| {
            y0 + (y1 - y0) * ((x - x0) / (x1 - x0))
        });
        // Where the value is `y0`, the line is still used if it agrees, for the sake of its slope.
        let is_at_knot = builder.binary(Binary::Equal, x, x0);
        let is_level = builder.binary(Binary::Equal, y0, y1);
        let is_y0 = builder.binary(Binary::Or, is_at_knot, is_level);
        let agrees = builder.binary(Binary::Equal, line, y0);
        let signed = builder.binary(Binary::CopySign, line, y0);
        let exact = builder.select(agrees, signed, y0);
        let value = builder.select(is_y0, exact, line);
        let is_number = builder.binary(Binary::Equal, x, x);
        builder.select(is_number, value, x)
    }
}
