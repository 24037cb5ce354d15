//! Picks the overload of a built-in for the types of its operands.
//!
//! The checker does so where it knows the types. Otherwise [`dispatch`] does so when the formula
//! runs.

use smallvec::SmallVec;

use super::itemwise::each_item;
use super::{Builtin, Notation, Overload};
use crate::error::{Error, ErrorKind, Result, list_in_words};
use crate::ir::{Argument, Builder, Scalar};
use crate::options::Limits;
use crate::value::{Ty, Value};

/// The outcome of picking an overload.
pub(crate) enum Selection {
    /// Only this overload can fit. An operand whose type is wider than its parameter's is checked
    /// at run time.
    Static(&'static Overload),
    /// The choice has to wait until run time. Any overload that can fit gives a result of this
    /// type.
    Dynamic(Ty),
    /// The overload is arithmetic on the elements of arrays, and gives an array of this type.
    Itemwise(&'static Overload, Ty),
}

impl Selection {
    fn result_type(&self) -> Ty {
        match *self {
            Self::Static(overload) => overload.result,
            Self::Dynamic(result) | Self::Itemwise(_, result) => result,
        }
    }
}

impl Overload {
    /// Returns the type of the parameter for the operand at `position`. Operands past the last
    /// parameter belong to that parameter.
    pub fn parameter(&self, position: usize) -> Ty {
        self.parameters[position.min(self.parameters.len() - 1)]
    }

    /// Returns whether the overload takes `count` operands.
    pub(super) fn takes(&self, count: usize) -> bool {
        if self.repeats {
            count + 1 >= self.parameters.len()
        } else {
            count == self.parameters.len()
        }
    }

    /// Returns whether the overload takes this many operands, and `fits` accepts the type of each
    /// together with the type of its parameter.
    #[inline(always)]
    fn fits(&self, types: &[Ty], fits: impl Fn(Ty, Ty) -> bool) -> bool {
        let mut operands = types.iter().enumerate();
        self.takes(types.len())
            && operands.all(|(position, &ty)| fits(ty, self.parameter(position)))
    }

    /// Returns the parameter types as text, such as `(number, number...)`.
    pub fn signature(&self) -> String {
        let names: Vec<&str> = self.parameters.iter().map(|ty| ty.name()).collect();
        let ellipsis = if self.repeats { "..." } else { "" };
        format!("({}{ellipsis})", names.join(", "))
    }
}

impl Builtin {
    /// Picks the overload for operands of these types, or else for the items of those that are
    /// lists. Fails if none can fit.
    #[inline(always)]
    pub fn select(&'static self, types: &[Ty]) -> Result<Selection> {
        self.select_whole(types)
            .or_else(|error| self.select_for_items(types).ok_or(error))
    }

    /// Picks the overload for the items of the lists among the operands, at the first depth at
    /// which one fits.
    fn select_for_items(&'static self, types: &[Ty]) -> Option<Selection> {
        let mut items: SmallVec<[Ty; 8]> = types.into();
        let mut depth = 0;
        let selection = loop {
            if !self.goes_item_by_item() || !items.iter().any(|ty| ty.is_list()) {
                return None;
            }
            for ty in items.iter_mut().filter(|ty| ty.is_list()) {
                *ty = ty.item();
            }
            depth += 1;
            if let Ok(selection) = self.select_whole(&items) {
                break selection;
            }
        };
        let is_flat = types.iter().all(|ty| ty.is_flat());
        let nested = (0..depth).fold(selection.result_type(), |ty, _| ty.in_list());
        let takes_lists = |overload: &Overload| overload.parameters.iter().any(|ty| ty.is_list());
        Some(match selection {
            Selection::Static(overload) if is_flat && overload.runtime().is_none() => {
                Selection::Itemwise(overload, nested)
            }
            _ if is_flat => Selection::Dynamic(nested),
            // The lists may yet turn out to fit as they are.
            _ if self.overloads.iter().any(takes_lists) => Selection::Dynamic(Ty::Any),
            _ => Selection::Dynamic(Ty::List),
        })
    }

    /// Says whether some overload takes a value of the type `ty` as its first operand.
    pub fn takes_first(&self, ty: Ty) -> bool {
        let mut firsts = self
            .overloads
            .iter()
            .filter_map(|own| own.parameters.first());
        firsts.any(|&first| ty.is_within(first))
    }

    /// Picks the overload for operands of these types as they are. Fails if none can fit.
    pub fn select_whole(&'static self, types: &[Ty]) -> Result<Selection> {
        let may_fit = |ty: Ty, parameter| ty.is_within(parameter) || ty == Ty::Any;
        let mut found: Option<Selection> = None;
        for overload in self.overloads {
            if !overload.fits(types, may_fit) {
                continue;
            }
            found = Some(match found {
                None => Selection::Static(overload),
                Some(earlier) => Selection::Dynamic(earlier.result_type().join(overload.result)),
            });
            // An overload that is sure to fit hides all later ones.
            if overload.fits(types, Ty::is_within) {
                break;
            }
        }
        if let Some(selection) = found {
            return Ok(selection);
        }
        // A quantity stands for its number wherever it does not fit as a quantity.
        if types.contains(&Ty::Quantity) {
            let plain: SmallVec<[Ty; 8]> = types
                .iter()
                .map(|&ty| if ty == Ty::Quantity { Ty::Number } else { ty })
                .collect();
            return Ok(Selection::Dynamic(self.select_whole(&plain)?.result_type()));
        }
        self.check_count(types.len())?;
        Err(self.wrong_types(types))
    }

    /// Checks that some overload takes `count` operands. The receiver of a method counts as one.
    pub fn check_count(&self, count: usize) -> Result<()> {
        if self.overloads.iter().any(|overload| overload.takes(count)) {
            return Ok(());
        }
        // Square brackets are the only operator that can be written with a wrong number of
        // operands.
        if self.notation == Notation::Operator {
            let message = format!(
                "square brackets hold 2 numbers for a vector or 3 for a point, not {count}"
            );
            return Err(Error::new(ErrorKind::Type, message)
                .with_hint("a list goes in curly brackets, as `{1, 2, 3, 4}`"));
        }
        let name = self.name;
        let hint = match (name, count) {
            ("log", 2) => "for another base, write `log(x) / log(base)`".to_owned(),
            ("trunc" | "floor" | "ceil", 2) => {
                format!("for a multiple of `step`, write `{name}(x / step) * step`")
            }
            ("Range", 1 | 2) => "a list of whole numbers is written `1..n`".to_owned(),
            ("mean", 2..) => "put the numbers in a list, as in `mean({a, b, c})`".to_owned(),
            _ => format!("write it as `{}`", self.usage),
        };
        let receiver = usize::from(self.notation == Notation::Method);
        let mut counts = Vec::new();
        for overload in self.overloads {
            let required = overload.parameters.len() - usize::from(overload.repeats);
            counts.push((required - receiver, overload.repeats));
        }
        // Of two overloads that require the same count, the one that also takes more is kept.
        counts.sort_by_key(|&(count, repeats)| (count, !repeats));
        counts.dedup_by_key(|&mut (count, _)| count);
        Err(wrong_count(name, &counts, count - receiver).with_hint(hint))
    }

    /// Returns the error for operands whose types fit no overload.
    fn wrong_types(&self, types: &[Ty]) -> Error {
        let words = |types: &[Ty]| {
            let each: Vec<_> = types.iter().map(|ty| ty.in_words()).collect();
            list_in_words(&each, "and")
        };
        let name = self.name;
        let reason = match self.notation {
            Notation::Member => format!("{} has no member `{name}`", words(types)),
            Notation::Method if !self.takes_first(types[0]) => {
                format!("{} has no method `{name}`", words(&types[..1]))
            }
            Notation::Method => format!("`{name}` cannot take {}", words(&types[1..])),
            _ => format!("`{name}` cannot take {}", words(types)),
        };
        let error = Error::new(ErrorKind::Type, format!("wrong type: {reason}"));
        error.with_hint(self.hint_for_types(types))
    }

    /// Returns advice for a common mistake with these types, or else the signatures that exist.
    fn hint_for_types(&self, types: &[Ty]) -> String {
        let advice = match self.name {
            "+" if types.contains(&Ty::Text) => {
                "join text with `&`, or read a number from text with `number(t)`"
            }
            "*" if types.iter().all(|ty| ty.width() > 1) => {
                "multiply two vectors or points with `dot` or `cross`"
            }
            "a[i]" if types[0].width() > 1 => "the coordinates are `.X`, `.Y` and `.Z`",
            "not" if !types[0].is_list() => "a number is no condition: compare it, as in `x == 0`",
            "a[i]" if types[1].innermost() == Ty::Boolean => {
                "pick items by a condition with `{x for x in xs if x > 0}`"
            }
            "length" if types == [Ty::Number.in_list()] => {
                "a list has `len(xs)` items, and the norm `sqrt(dot(xs, xs))`"
            }
            "a[i]" | "append" | "interp" | "object" => return self.list_signatures(types.len()),
            _ if !self.goes_item_by_item() && types.iter().any(|ty| ty.is_list()) => {
                "this does not go item by item; put it in a comprehension, as `{x > 0 for x in xs}`"
            }
            _ if types.contains(&Ty::Boolean) && self.notation == Notation::Operator => {
                "a boolean is no number: `number(b)` gives 1 or 0, and `and` joins conditions"
            }
            _ => return self.list_signatures(types.len()),
        };
        advice.to_owned()
    }

    /// Returns a sentence that lists the signatures with `count` operands.
    fn list_signatures(&self, count: usize) -> String {
        let mut signatures: Vec<String> = self
            .overloads
            .iter()
            .filter(|overload| overload.takes(count))
            .map(Overload::signature)
            .collect();
        signatures.dedup();
        format!(
            "`{}` takes {}",
            self.usage,
            list_in_words(&signatures, "or")
        )
    }
}

/// Returns the error for a call of `name` with `found` arguments.
///
/// Each of `counts` is a number of arguments that the function takes, and whether it also takes
/// more than that.
pub(crate) fn wrong_count(name: &str, counts: &[(usize, bool)], found: usize) -> Error {
    let words: Vec<String> = counts
        .iter()
        .map(|&(count, more)| format!("{count}{}", if more { " or more" } else { "" }))
        .collect();
    let wanted = list_in_words(&words, "or");
    let plural = if counts == [(1, false)] { "" } else { "s" };
    let message = format!("`{name}` takes {wanted} argument{plural}, not {found}");
    Error::new(ErrorKind::Type, message)
}

/// Applies a built-in to values whose types were not known to the checker.
pub(crate) fn dispatch(
    builtin: &'static Builtin,
    arguments: &[Argument],
    limits: &Limits,
) -> Result<Value> {
    dispatch_within(builtin, arguments, limits, 0)
}

/// Does what [`dispatch`] does, for arguments that lie `depth` lists deep in the original ones.
fn dispatch_within(
    builtin: &'static Builtin,
    arguments: &[Argument],
    limits: &Limits,
    depth: usize,
) -> Result<Value> {
    let types: SmallVec<[Ty; 8]> = arguments.iter().map(|argument| argument.ty()).collect();
    let overload = match builtin.select_whole(&types) {
        Ok(Selection::Static(overload)) => overload,
        Err(_) if builtin.goes_item_by_item() && types.iter().any(|ty| ty.is_list()) => {
            let apply = |items: &[Argument]| dispatch_within(builtin, items, limits, depth + 1);
            return each_item(arguments, limits, depth, &apply);
        }
        Err(error) => return Err(error),
        Ok(_) if types.contains(&Ty::Quantity) => {
            let plain: Vec<Argument> = arguments.iter().map(quantity_as_number).collect();
            return dispatch_within(builtin, &plain, limits, depth);
        }
        Ok(_) => return Err(builtin.wrong_types(&types)),
    };
    if let Some(run) = overload.runtime() {
        return run(arguments, limits);
    }
    // The builder folds arithmetic on known scalars, so expanding the overload evaluates it.
    let scalars: SmallVec<[Scalar; 8]> = arguments
        .iter()
        .flat_map(|argument| argument.scalars())
        .map(|&known| Scalar::Known(known))
        .collect();
    let folded: SmallVec<[f64; 3]> = overload
        .expand(&mut Builder::default(), &scalars)
        .into_iter()
        .filter_map(Scalar::known)
        .collect();
    Ok(Value::from_scalars(overload.result, &folded))
}

/// Replaces a quantity with its plain number, and leaves any other argument as it is.
fn quantity_as_number<'a>(argument: &'a Argument) -> Argument<'a> {
    match &**argument {
        Value::Quantity(quantity) => Argument::Owned(quantity.to_number().into()),
        value => Argument::Borrowed(value),
    }
}
