//! Compares and hashes values, without recursion.
//!
//! There are two comparisons. Equality is the `==` of formulas. Identity is stricter, and tells a
//! model whether a value has changed.

use std::hash::BuildHasher;

use super::Value;

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.matches(other, Strictness::Lenient, |a, b| a == b)
    }
}

/// How a comparison treats values that mean the same but are written differently.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Strictness {
    /// Units and the order of properties must be the same.
    Strict,
    /// Lengths may have different units, and objects may have their properties in different orders.
    Lenient,
}

/// Returns whether no formula could tell two numbers apart.
pub(crate) fn is_same_number(a: f64, b: f64) -> bool {
    a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
}

impl Value {
    /// Returns whether no formula could tell the two values apart. Unlike with `==`, NaN matches
    /// NaN, and -0 does not match 0.
    pub(crate) fn is_identical(&self, other: &Self) -> bool {
        self.matches(other, Strictness::Strict, is_same_number)
    }

    /// Returns whether this value is certainly identical to `before`. This is quicker than
    /// [`is_identical`](Self::is_identical) because it compares lists by address, so it may report
    /// two equal lists as different.
    #[inline]
    pub(crate) fn is_unchanged_from(&self, before: &Self) -> bool {
        match (self, before) {
            (Self::List(a), Self::List(b)) => a.is_same_as(b),
            _ => self.is_identical(before),
        }
    }

    /// Returns a hash that is the same for all values that are equal under `==`.
    ///
    /// Each nested value is hashed together with the path that leads to it, and those hashes are
    /// added up. The order of an object's properties therefore has no effect.
    pub(crate) fn digest(&self, hasher: &impl BuildHasher) -> u64 {
        let mut digest = 0_u64;
        let mut pending = vec![(0_u64, self)];
        while let Some((path_hash, value)) = pending.pop() {
            match value {
                Self::List(list) => {
                    pending.reserve(list.len());
                    for (index, item) in list.iter().enumerate() {
                        pending.push((hasher.hash_one((path_hash, index)), item));
                    }
                }
                Self::Object(object) => {
                    for (name, property) in object.properties() {
                        pending.push((hasher.hash_one((path_hash, name)), property));
                    }
                }
                _ => {}
            }
            let mut hash = path_hash;
            for number in value.scalars() {
                // Adding 0 turns -0 into 0, which it equals.
                hash = hasher.hash_one((hash, (number + 0.0).to_bits()));
            }
            digest = digest.wrapping_add(hasher.hash_one((hash, value.as_text())));
        }
        digest
    }

    /// Compares two values and everything nested in them, and uses `same` to compare numbers.
    fn matches(
        &self,
        other: &Self,
        strictness: Strictness,
        same: impl Fn(f64, f64) -> bool,
    ) -> bool {
        let all_same = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(&a, &b)| same(a, b));
        let is_lenient = strictness == Strictness::Lenient;
        // For each list or object that is being compared, this holds the remaining pairs of
        // children.
        let mut open = Vec::new();
        // These pairs remain from objects whose properties are in different orders.
        let mut reordered = Vec::new();
        let mut pair = (self, other);
        loop {
            // This is set if the children of the pair need no comparison in their order.
            let mut skips_children = false;
            let alike = match pair {
                (Self::Text(a), Self::Text(b)) => a == b,
                (Self::Date(a), Self::Date(b)) => a == b,
                (Self::Quantity(a), Self::Quantity(b)) => {
                    (is_lenient || a.unit() == b.unit())
                        && b.size_like(a).is_some_and(|b| same(a.size(), b))
                }
                (Self::Interval(a), Self::Interval(b)) => all_same(a, b),
                (Self::List(a), Self::List(b))
                    if let (Some(a), Some(b)) = (a.flat(), b.flat())
                        && a.ty() == b.ty() =>
                {
                    skips_children = true;
                    a.shape() == b.shape() && all_same(a.numbers(), b.numbers())
                }
                (Self::List(a), Self::List(b)) => a.len() == b.len(),
                (Self::Object(a), Self::Object(b)) if a.has_shape_of(b) => true,
                (Self::Object(a), Self::Object(b))
                    if is_lenient && let Some(pairs) = a.paired_by_name(b) =>
                {
                    reordered.extend(pairs);
                    skips_children = true;
                    true
                }
                (Self::Object(_), Self::Object(_)) => false,
                (a, b) => a.ty() == b.ty() && all_same(a.scalars(), b.scalars()),
            };
            if !alike {
                return false;
            }
            let (left, right) = pair;
            if !skips_children && let (Some(a), Some(b)) = (left.children(), right.children()) {
                open.push(a.iter().zip(b.iter()));
            }
            pair = loop {
                if let Some(next) = reordered.pop() {
                    break next;
                }
                let Some(innermost) = open.last_mut() else {
                    return true;
                };
                if let Some(next) = innermost.next() {
                    break next;
                }
                open.pop();
            };
        }
    }
}
