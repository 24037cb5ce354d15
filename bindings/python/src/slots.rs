//! Base classes that take `f(...)` and `model[name]` straight into the extension.
//!
//! A method written in Python would take as long as the whole work. These classes find their native
//! object in the attribute `_native`. PyO3 cannot make them: they must keep the constructor of
//! `object`, which the pickles of the protocols 0 and 1 call.

use std::ffi::{CStr, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::null_mut;

use pyo3::exceptions::{PyRuntimeError, PyTypeError};
use pyo3::ffi::{self, PyObject, PyType_Slot, PyType_Spec};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::formula::Formula;
use crate::model::Model;

/// An instance of `Calls`. It has a field for its native object, which saves a tenth of a short
/// call. The garbage collector need not see that, since a native formula holds no object that could
/// refer back.
#[repr(C)]
struct Calls {
    base: PyObject,
    /// A reference of its own, or null.
    native: *mut PyObject,
}

/// Adds the classes to the module.
pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    let py = module.py();
    let member = ffi::PyMemberDef {
        name: c"_native".as_ptr(),
        type_code: ffi::Py_T_OBJECT_EX,
        offset: std::mem::offset_of!(Calls, native) as _,
        ..Default::default()
    };
    // Python copies the members when it makes the class.
    let mut members = [member, Default::default()];
    let calls = [
        (ffi::Py_tp_call, call as *mut c_void),
        (ffi::Py_tp_dealloc, free_calls as *mut c_void),
        (ffi::Py_tp_members, members.as_mut_ptr().cast()),
    ];
    module.add(
        "Calls",
        class(py, c"impel._native.Calls", size_of::<Calls>(), &calls)?,
    )?;
    let items = [
        (ffi::Py_mp_subscript, get_item as *mut c_void),
        (ffi::Py_mp_ass_subscript, set_item as *mut c_void),
    ];
    module.add(
        "Items",
        class(py, c"impel._native.Items", size_of::<PyObject>(), &items)?,
    )
}

fn class<'py>(
    py: Python<'py>,
    name: &'static CStr,
    size: usize,
    functions: &[(c_int, *mut c_void)],
) -> PyResult<Bound<'py, PyAny>> {
    let ended = functions.iter().copied().chain([(0, null_mut())]);
    let mut slots: Vec<PyType_Slot> = ended
        .map(|(slot, pfunc)| PyType_Slot { slot, pfunc })
        .collect();
    let mut spec = PyType_Spec {
        name: name.as_ptr(),
        basicsize: size.try_into()?,
        itemsize: 0,
        flags: (ffi::Py_TPFLAGS_DEFAULT | ffi::Py_TPFLAGS_BASETYPE) as _,
        slots: slots.as_mut_ptr(),
    };
    // SAFETY: each function has the signature of its slot, the list of slots ends with 0, and the
    // name outlives the class.
    unsafe { Bound::from_owned_ptr_or_err(py, ffi::PyType_FromSpec(&raw mut spec)) }
}

/// Runs the body of a slot. Returns `None` after raising an exception.
///
/// # Safety
/// The thread must be attached to the interpreter, and `object` must be alive.
#[inline(always)]
unsafe fn in_slot<'py, R>(
    object: *mut PyObject,
    body: impl FnOnce(&Bound<'py, PyAny>) -> PyResult<R>,
) -> Option<R> {
    // SAFETY: as the caller promises.
    let object = unsafe { Borrowed::from_ptr(Python::assume_attached(), object) };
    let outcome = catch_unwind(AssertUnwindSafe(|| body(&object)));
    match outcome.unwrap_or_else(|_| Err(PyRuntimeError::new_err("Impel panicked"))) {
        Ok(result) => Some(result),
        Err(exception) => {
            Python::attach(|py| exception.restore(py));
            None
        }
    }
}

/// Calls a formula. What is not common goes to the method `_call`.
unsafe extern "C" fn call(
    object: *mut PyObject,
    arguments: *mut PyObject,
    keywords: *mut PyObject,
) -> *mut PyObject {
    // SAFETY: Python calls this slot while attached, with a `Calls`, a tuple, and a dict or null.
    unsafe {
        in_slot(object, |own| {
            let py = own.py();
            let arguments = Borrowed::from_ptr(py, arguments).cast_unchecked::<PyTuple>();
            let keywords =
                Borrowed::from_ptr_or_opt(py, keywords).map(|own| own.cast_unchecked::<PyDict>());
            if keywords.is_none()
                && let Some(native) =
                    Bound::from_borrowed_ptr_or_opt(py, (*object.cast::<Calls>()).native)
                && let Some(result) = native
                    .cast_exact::<Formula>()?
                    .get()
                    .at_once(&arguments, None, None)?
            {
                return Ok(result.into_ptr());
            }
            Ok(own
                .call_method(intern!(py, "_call"), &*arguments, keywords.as_deref())?
                .into_ptr())
        })
        .unwrap_or_default()
    }
}

unsafe extern "C" fn free_calls(object: *mut PyObject) {
    // SAFETY: Python calls this once for each `Calls`. An instance of a class that was made at run
    // time holds a reference to that, and each class has a function that frees its memory.
    unsafe {
        ffi::Py_XDECREF((*object.cast::<Calls>()).native);
        let class = ffi::Py_TYPE(object);
        let free = ffi::PyType_GetSlot(class, ffi::Py_tp_free);
        std::mem::transmute::<*mut c_void, ffi::freefunc>(free)(object.cast());
        ffi::Py_DECREF(class.cast());
    }
}

#[inline(always)]
fn model_of<'py>(object: &Bound<'py, PyAny>) -> PyResult<Bound<'py, Model>> {
    Ok(object
        .getattr(intern!(object.py(), "_native"))?
        .cast_into_exact()?)
}

unsafe extern "C" fn get_item(object: *mut PyObject, name: *mut PyObject) -> *mut PyObject {
    // SAFETY: Python calls a slot while attached, with objects that are alive.
    unsafe {
        in_slot(object, |object| {
            let name = Borrowed::from_ptr(object.py(), name);
            Ok(model_of(object)?
                .get()
                .get(object.py(), name.extract()?)?
                .into_ptr())
        })
        .unwrap_or_default()
    }
}

unsafe extern "C" fn set_item(
    object: *mut PyObject,
    name: *mut PyObject,
    value: *mut PyObject,
) -> c_int {
    // SAFETY: as in `get_item`. The value is null for `del`.
    unsafe {
        in_slot(object, |object| {
            let name = Borrowed::from_ptr(object.py(), name);
            let value = Borrowed::from_ptr_or_opt(object.py(), value)
                .ok_or_else(|| PyTypeError::new_err("a variable cannot be deleted"))?;
            model_of(object)?.get().set(name.extract()?, &value)
        })
        .map_or(-1, |()| 0)
    }
}
