//! The values that formulas compute, and their types.
//!
//! Lists can nest to any depth. Printing, comparing and dropping a value are therefore loops with a
//! stack of their own, since recursion could overflow the call stack.

mod array;
mod compare;
mod date;
mod list;
pub(crate) mod literals;
mod object;
mod print;
mod quantity;
mod shape;
mod types;
mod unit;

use std::sync::Arc;

pub(crate) use array::{Array, unique_number};
pub(crate) use compare::is_same_number;
pub use date::Date;
pub use list::List;
pub(crate) use list::Recycler;
pub(crate) use object::FUNCTION;
pub use object::{HostObject, Object};
pub(crate) use print::{Style, write_number, write_quoted, write_value};
pub use quantity::Quantity;
pub(crate) use shape::Shape;
pub use types::Type;
pub(crate) use types::{Element, Ty};
pub use unit::Unit;

/// Any value of a formula. It prints as `impel run` prints it, and `==` compares two values as `==`
/// in a formula does.
///
/// ```
/// use impel::{Model, Value};
///
/// let value = Model::new().eval("[1, 2] * 2")?;
/// assert_eq!(value, Value::Vector([2.0, 4.0]));
/// assert_eq!(value.to_string(), "[2, 4]");
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub enum Value {
    /// A number.
    Number(f64),
    /// `true` or `false`.
    Boolean(bool),
    /// A vector in the plane, as its X and Y coordinates.
    Vector([f64; 2]),
    /// A point in space, as its X, Y and Z coordinates.
    Point([f64; 3]),
    /// A string.
    Text(Arc<str>),
    /// Values of any types, in order.
    List(List),
    /// A day and a time of day.
    Date(Date),
    /// The minimum and maximum of a bucket, as `Range` gives it.
    Interval([f64; 2]),
    /// An object with named properties.
    Object(Object),
    /// The `null` of a script or a tree.
    Null,
    /// The value of a path in a tree that leads to no entry.
    Void,
    /// A number with a unit, from a tree.
    Quantity(Quantity),
}

impl Value {
    /// Returns the type of this value.
    pub fn kind(&self) -> Type {
        self.ty().public()
    }

    /// Returns the number, or `None` if this value is not a number.
    pub fn as_number(&self) -> Option<f64> {
        if let Self::Number(number) = self {
            Some(*number)
        } else {
            None
        }
    }

    /// Returns the boolean, or `None` if this value is not a boolean.
    pub fn as_boolean(&self) -> Option<bool> {
        if let Self::Boolean(boolean) = self {
            Some(*boolean)
        } else {
            None
        }
    }

    /// Returns the text, or `None` if this value is not text. Use `to_string` to format any value
    /// as text.
    pub fn as_text(&self) -> Option<&str> {
        if let Self::Text(text) = self {
            Some(text)
        } else {
            None
        }
    }

    /// Formats the value as the tree notation prints it, with lists in square brackets.
    pub fn to_tree_text(&self) -> String {
        let mut text = String::new();
        match write_value(&mut text, self, Style::Tree) {
            Ok(()) => text,
            Err(_) => String::new(),
        }
    }

    /// Returns the parts of a function of a tree, or `None` for any other value. The first part is
    /// the name of the function, and the others are the values of the parameters that it captured.
    pub(crate) fn as_function(&self) -> Option<&[Self]> {
        let Self::Object(object) = self else {
            return None;
        };
        let (names, values) = object.as_record()?;
        match (names, &values[..]) {
            ([name], [Self::List(parts)]) if **name == *FUNCTION => Some(parts),
            _ => None,
        }
    }

    /// Returns the type of this value as the checker sees it.
    pub(crate) fn ty(&self) -> Ty {
        match self {
            Self::Number(_) => Ty::Number,
            Self::Boolean(_) => Ty::Boolean,
            Self::Vector(_) => Ty::Vector,
            Self::Point(_) => Ty::Point,
            Self::Text(_) => Ty::Text,
            Self::List(list) => list.ty(),
            Self::Date(_) => Ty::Date,
            Self::Interval(_) => Ty::Interval,
            Self::Object(object) if object.as_record().is_some() => Ty::Record,
            Self::Object(_) => Ty::Object,
            Self::Null => Ty::Null,
            Self::Void => Ty::Void,
            Self::Quantity(_) => Ty::Quantity,
        }
    }

    /// Says whether this value is of the type `wanted`.
    #[inline]
    pub(crate) fn fits(&self, wanted: Ty) -> bool {
        match self {
            Self::List(list) => list.fits(wanted),
            _ => self.ty().is_within(wanted),
        }
    }

    /// Makes the flat form of a list now, so that reading it later does not allocate.
    pub(crate) fn flatten(&self) {
        self.array();
    }

    /// Returns the flat form of a list that has one.
    #[inline]
    pub(crate) fn array(&self) -> Option<&Array> {
        match self {
            Self::List(list) => list.array(),
            _ => None,
        }
    }

    /// Returns all numbers of a numeric value or an array. Any other value has none.
    ///
    /// This is public for the bindings.
    #[doc(hidden)]
    pub fn numbers(&self) -> &[f64] {
        self.array().map_or_else(|| self.scalars(), Array::numbers)
    }

    /// Returns a name for each of the [`numbers`](Self::numbers) of a variable with this value,
    /// such as `p[2].x`. Any other value has the one column `name`.
    pub(crate) fn column_names(&self, name: &str) -> Vec<String> {
        let Some(array) = self.array() else {
            return self.ty().column_names(name);
        };
        let of_element = |element| {
            let indexed = name.to_owned() + &array.shape().indices_of(element);
            array.element().ty().column_names(&indexed)
        };
        let elements = 0..array.shape().element_count();
        elements.flat_map(of_element).collect()
    }

    /// Returns the numbers that represent this value in slots and registers. The slice is empty if
    /// the value is not numeric.
    #[inline]
    pub(crate) fn scalars(&self) -> &[f64] {
        match self {
            Self::Number(number) => std::slice::from_ref(number),
            Self::Boolean(true) => &[1.0],
            Self::Boolean(false) => &[0.0],
            Self::Vector(vector) => vector,
            Self::Point(point) => point,
            _ => &[],
        }
    }

    /// Builds a value of the numeric type `ty` from the first [`Ty::width`] numbers of `scalars`.
    #[inline]
    pub(crate) fn from_scalars(ty: Ty, scalars: &[f64]) -> Self {
        match ty {
            Ty::Boolean => Self::Boolean(scalars[0] != 0.0),
            Ty::Vector => Self::Vector([scalars[0], scalars[1]]),
            Ty::Point => Self::Point([scalars[0], scalars[1], scalars[2]]),
            _ => Self::Number(scalars[0]),
        }
    }

    /// Returns the size of this value in bytes. A shared part counts each time that it occurs, just
    /// as it would be printed each time.
    pub(crate) fn weight(&self) -> usize {
        let held = match self {
            Self::Text(text) => text.len(),
            Self::List(list) => list.weight(),
            Self::Object(object) if let Some((names, values)) = object.as_record() => {
                let name_lengths = names.iter().map(|name| name.len());
                name_lengths.fold(values.weight(), usize::saturating_add)
            }
            _ => 0,
        };
        held.saturating_add(size_of::<Self>())
    }

    /// Returns the items of a list or the property values of a record, and `None` for other values.
    fn children(&self) -> Option<&List> {
        match self {
            Self::List(list) => Some(list),
            Self::Object(object) => object.as_record().map(|(_, values)| values),
            _ => None,
        }
    }
}

/// Implements `From` for each listed type, by wrapping it in the given variant of [`Value`].
macro_rules! value_from {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from! {
    f64 => Number,
    bool => Boolean,
    [f64; 2] => Vector,
    [f64; 3] => Point,
    &str => Text,
    String => Text,
    Arc<str> => Text,
    List => List,
    Vec<Value> => List,
    Date => Date,
    Object => Object
}
