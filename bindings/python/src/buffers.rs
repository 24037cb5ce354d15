//! The memory of NumPy's arrays, borrowed without a copy.
//!
//! As in NumPy's own functions, nothing keeps another thread from writing to an array while it is
//! in use here. The engine never derives an unchecked address from an array's numbers, so such a
//! race can only give wrong numbers.

use std::ptr::null_mut;

use numpy::npyffi::{NPY_ARRAY_WRITEABLE, PY_ARRAY_API};
use numpy::{Element, PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::PyTypeInfo;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

/// A plain array of `float64` in C order, whose numbers stay where they are while this exists.
pub struct Numbers<'py>(Bound<'py, PyUntypedArray>);

fn float64(py: Python<'_>) -> &Bound<'_, PyArrayDescr> {
    static DTYPE: PyOnceLock<Py<PyArrayDescr>> = PyOnceLock::new();
    DTYPE
        .get_or_init(py, || f64::get_dtype(py).unbind())
        .bind(py)
}

/// Returns a new array in C order whose items are not yet written.
fn empty<'py>(
    dtype: Bound<'py, PyArrayDescr>,
    shape: &[usize],
) -> PyResult<Bound<'py, PyUntypedArray>> {
    let py = dtype.py();
    // SAFETY: NumPy takes over the reference to the dtype, and only reads the shape. It refuses a
    // length that looks negative to it. The result is a new array, or null after an exception.
    unsafe {
        let array = PY_ARRAY_API.PyArray_NewFromDescr(
            py,
            PyUntypedArray::type_object_raw(py),
            dtype.into_dtype_ptr(),
            shape.len().try_into()?,
            shape.as_ptr().cast_mut().cast(),
            null_mut(),
            null_mut(),
            0,
            null_mut(),
        );
        Ok(Bound::from_owned_ptr_or_err(py, array)?.cast_into_unchecked())
    }
}

/// Returns the address of the items of an array, and their count.
fn items<T>(array: &Bound<'_, PyUntypedArray>) -> *mut [T] {
    let start = match array.len() {
        0 => std::ptr::dangling_mut(),
        // SAFETY: the object is an array.
        _ => unsafe {
            (*numpy::npyffi::_PyArray_GET_ITEM_DATA(array.as_array_ptr()))
                .data
                .cast()
        },
    };
    std::ptr::slice_from_raw_parts_mut(start, array.len())
}

impl<'py> Numbers<'py> {
    /// Returns the numbers of an object if it is such an array, and of no subclass.
    #[inline]
    pub fn of(object: &Bound<'py, PyAny>) -> Option<Self> {
        let array = object.cast_exact::<PyUntypedArray>().ok()?;
        let fits = array.is_c_contiguous()
            && array.is_aligned()
            && array.dtype().is_equiv_to(float64(object.py()));
        fits.then(|| Self(array.clone()))
    }

    /// Returns the numbers of any object that NumPy can convert, after a copy if that is needed.
    #[inline]
    pub fn new(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        if let Some(numbers) = Self::of(object) {
            return Ok(numbers);
        }
        let converted = object
            .py()
            .import("impel._arrays")?
            .call_method1("to_column", (object,))?;
        Self::of(&converted).ok_or_else(|| PyValueError::new_err("this is no array of numbers"))
    }

    /// Returns a new array, all of whose numbers the caller must write before Python sees it.
    pub fn empty(py: Python<'py>, shape: &[usize]) -> PyResult<Self> {
        empty(float64(py).clone(), shape).map(Self)
    }

    pub fn shape(&self) -> &[usize] {
        self.0.shape()
    }

    pub fn as_slice(&self) -> &[f64] {
        // SAFETY: the array is aligned and contiguous, and is held by `self`.
        unsafe { &*items(&self.0) }
    }

    /// Borrows the numbers for writing, while `others` are being read. Returns `None` if the array
    /// is read-only or overlaps one of `others`.
    pub fn as_mut_slice<'a>(
        &mut self,
        others: impl IntoIterator<Item = &'a [f64]>,
    ) -> Option<&mut [f64]> {
        let own = self.as_slice().as_ptr_range();
        let overlaps = |other: &[f64]| {
            let other = other.as_ptr_range();
            own.start < other.end && other.start < own.end
        };
        // SAFETY: the object is an array.
        let flags =
            unsafe { (*numpy::npyffi::_PyArray_GET_ITEM_DATA(self.0.as_array_ptr())).flags };
        let is_free = flags & NPY_ARRAY_WRITEABLE != 0 && !others.into_iter().any(overlaps);
        // SAFETY: as in `as_slice`. The array is also writable, and no other slice of this call
        // covers it.
        is_free.then(|| unsafe { &mut *items(&self.0) })
    }

    /// Borrows the numbers of a [new](Self::empty) array for writing.
    pub fn fresh(&mut self) -> &mut [f64] {
        self.as_mut_slice([]).expect("a new array is writable")
    }

    pub fn into_any(self) -> Bound<'py, PyAny> {
        self.0.into_any()
    }
}

/// A new array of booleans.
pub struct Booleans<'py>(Bound<'py, PyUntypedArray>);

impl<'py> Booleans<'py> {
    pub fn new(py: Python<'py>, shape: &[usize]) -> PyResult<Self> {
        let array = empty(bool::get_dtype(py), shape)?;
        let bytes = items::<u8>(&array);
        // SAFETY: the new array has a byte for each item.
        unsafe { bytes.cast::<u8>().write_bytes(0, bytes.len()) };
        Ok(Self(array))
    }

    pub fn as_mut_slice(&mut self) -> &mut [bool] {
        // SAFETY: each byte is 0 or 1, and nothing else knows of the array yet.
        unsafe { &mut *items(&self.0) }
    }

    pub fn into_any(self) -> Bound<'py, PyAny> {
        self.0.into_any()
    }
}
