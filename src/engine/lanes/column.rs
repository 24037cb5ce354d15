//! The columns that the host passes in and gets back, as borrowed slices of several types.

use std::ops::Range;

use crate::value::{Ty, Value};

#[derive(Clone, Copy, Debug)]
pub(super) enum Data<'a> {
    /// Numbers, vectors or points, row after row.
    Scalars(&'a [f64], Ty),
    Booleans(&'a [bool]),
    Values(&'a [Value]),
    /// One number for so many rows.
    Repeated(f64, usize),
}

#[derive(Debug)]
pub(super) enum DataMut<'a> {
    Scalars(&'a mut [f64], Ty),
    Booleans(&'a mut [bool]),
    Values(&'a mut [Value]),
}

/// A column to read. Make it with `.into()` from a slice, an array or a `Vec` of `f64`, `bool`,
/// `[f64; 2]`, `[f64; 3]` or, for a variable of any type, [`Value`].
#[derive(Clone, Copy, Debug)]
pub struct Column<'a>(pub(super) Data<'a>);

/// A column to write, made as a [`Column`] is, from a mutable borrow.
#[derive(Debug)]
pub struct ColumnMut<'a>(pub(super) DataMut<'a>);

/// Lets slices, arrays and vectors of one type of item turn into columns.
macro_rules! columns_of {
    ($item:ty, |$items:ident| $shared:expr, $mutable:expr) => {
        columns_of!(@from Column, &'a [$item], |$items| $shared);
        columns_of!(@from Column, &'a Vec<$item>, |$items| $shared);
        columns_of!(@from Column, &'a [$item; N], |$items| $shared, N);
        columns_of!(@from ColumnMut, &'a mut [$item], |$items| $mutable);
        columns_of!(@from ColumnMut, &'a mut Vec<$item>, |$items| $mutable);
        columns_of!(@from ColumnMut, &'a mut [$item; N], |$items| $mutable, N);
    };
    (@from $column:ident, $source:ty, |$items:ident| $data:expr $(, $length:ident)?) => {
        impl<'a $(, const $length: usize)?> From<$source> for $column<'a> {
            fn from($items: $source) -> Self {
                Self($data)
            }
        }
    };
}

columns_of!(
    f64,
    |items| Data::Scalars(items, Ty::Number),
    DataMut::Scalars(items, Ty::Number)
);
columns_of!(
    [f64; 2],
    |items| Data::Scalars(items.as_flattened(), Ty::Vector),
    DataMut::Scalars(items.as_flattened_mut(), Ty::Vector)
);
columns_of!(
    [f64; 3],
    |items| Data::Scalars(items.as_flattened(), Ty::Point),
    DataMut::Scalars(items.as_flattened_mut(), Ty::Point)
);
columns_of!(
    bool,
    |items| Data::Booleans(items),
    DataMut::Booleans(items)
);
columns_of!(Value, |items| Data::Values(items), DataMut::Values(items));

impl<'a> Column<'a> {
    /// Makes a column that has the same number in each of its rows.
    pub fn repeated(number: f64, rows: usize) -> Self {
        Self(Data::Repeated(number, rows))
    }

    /// Makes a column of a numeric type from its scalars, which lie row after row.
    pub(crate) fn of_scalars(scalars: &'a [f64], ty: Ty) -> Self {
        Self(Data::Scalars(scalars, ty))
    }

    pub(crate) fn ty(&self) -> Ty {
        match self.0 {
            Data::Scalars(_, ty) => ty,
            Data::Booleans(_) => Ty::Boolean,
            Data::Values(_) => Ty::Any,
            Data::Repeated(..) => Ty::Number,
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self.0 {
            Data::Scalars(scalars, ty) => scalars.len() / ty.width(),
            Data::Booleans(booleans) => booleans.len(),
            Data::Values(values) => values.len(),
            Data::Repeated(_, rows) => rows,
        }
    }

    pub(crate) fn get(&self, row: usize) -> Value {
        match self.0 {
            Data::Scalars(scalars, ty) => Value::from_scalars(ty, &scalars[row * ty.width()..]),
            Data::Booleans(booleans) => booleans[row].into(),
            Data::Values(values) => values[row].clone(),
            Data::Repeated(number, _) => number.into(),
        }
    }

    /// Copies one coordinate of some rows to the start of `out`.
    pub(crate) fn gather(&self, coordinate: usize, rows: Range<usize>, out: &mut [f64]) {
        match self.0 {
            Data::Scalars(scalars, ty) => {
                let rows = scalars[rows.start * ty.width()..rows.end * ty.width()]
                    .chunks_exact(ty.width());
                for (out, row) in out.iter_mut().zip(rows) {
                    *out = row[coordinate];
                }
            }
            Data::Booleans(booleans) => {
                for (out, &row) in out.iter_mut().zip(&booleans[rows]) {
                    *out = row.into();
                }
            }
            Data::Values(values) => {
                for (out, row) in out.iter_mut().zip(&values[rows]) {
                    *out = row.numbers()[coordinate];
                }
            }
            Data::Repeated(number, _) => out[..rows.len()].fill(number),
        }
    }
}

impl ColumnMut<'_> {
    pub(crate) fn as_column(&self) -> Column<'_> {
        Column(match &self.0 {
            DataMut::Scalars(scalars, ty) => Data::Scalars(scalars, *ty),
            DataMut::Booleans(booleans) => Data::Booleans(booleans),
            DataMut::Values(values) => Data::Values(values),
        })
    }

    pub(crate) fn reborrow(&mut self) -> ColumnMut<'_> {
        ColumnMut(match &mut self.0 {
            DataMut::Scalars(scalars, ty) => DataMut::Scalars(scalars, *ty),
            DataMut::Booleans(booleans) => DataMut::Booleans(booleans),
            DataMut::Values(values) => DataMut::Values(values),
        })
    }

    /// Removes the first `rows` rows from the column, and returns them.
    pub(super) fn split_off(&mut self, rows: usize) -> Self {
        Self(match &mut self.0 {
            DataMut::Scalars(scalars, ty) => DataMut::Scalars(
                scalars
                    .split_off_mut(..rows * ty.width())
                    .unwrap_or_default(),
                *ty,
            ),
            DataMut::Booleans(booleans) => {
                DataMut::Booleans(booleans.split_off_mut(..rows).unwrap_or_default())
            }
            DataMut::Values(values) => {
                DataMut::Values(values.split_off_mut(..rows).unwrap_or_default())
            }
        })
    }

    /// Writes one row. `value` must be of the column's type.
    pub(super) fn set(&mut self, row: usize, value: Value) {
        match &mut self.0 {
            DataMut::Scalars(scalars, ty) => {
                scalars[row * ty.width()..][..ty.width()].copy_from_slice(value.scalars())
            }
            DataMut::Booleans(booleans) => booleans[row] = value.as_boolean() == Some(true),
            DataMut::Values(values) => values[row] = value,
        }
    }

    /// Fills some rows with values of the type `ty`, whose coordinates are `stride` apart in
    /// `buffers`.
    pub(super) fn scatter(&mut self, rows: Range<usize>, ty: Ty, buffers: &[f64], stride: usize) {
        let DataMut::Scalars(scalars, _) = &mut self.0 else {
            for (offset, row) in rows.enumerate() {
                let scalars: [f64; 3] = std::array::from_fn(|coordinate| {
                    buffers[offset + stride * coordinate.min(ty.width() - 1)]
                });
                self.set(row, Value::from_scalars(ty, &scalars));
            }
            return;
        };
        for coordinate in 0..ty.width() {
            let rows = scalars[rows.start * ty.width()..rows.end * ty.width()]
                .chunks_exact_mut(ty.width());
            for (row, &number) in rows.zip(&buffers[stride * coordinate..]) {
                row[coordinate] = number;
            }
        }
    }
}
