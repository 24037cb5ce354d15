//! The differential equations of a model, for a solver of the host's.

use std::ffi::{CString, c_char};

use impel::System;

use crate::columns::apart;
use crate::model::{ImpelModel, with};
use crate::pointers::{array, array_mut, c_string, create, free, given};
use crate::status::{ImpelStatus, guarded, misuse};

/// The `der` rules of a model as functions over arrays. A vector takes two places among the states,
/// a point three, and a list one for each number. Any number of threads can use it at once.
pub struct ImpelSystem {
    system: System,
    names: Vec<CString>,
}

/// The places of the entries of a sparse matrix, as compressed rows. The arrays live as long as the
/// system does.
#[repr(C)]
pub struct ImpelPattern {
    /// The number of entries.
    pub count: usize,
    /// The index of the first entry of each row, and then `count`.
    pub row_starts: *const usize,
    /// The column of each entry. Within a row, the columns rise.
    pub columns: *const usize,
}

/// Makes the system of a model that has no events and no `next` rules, with all else fixed as it is
/// now.
#[unsafe(no_mangle)]
pub extern "C" fn impel_model_system(
    model: Option<&ImpelModel>,
    out: Option<&mut *mut ImpelSystem>,
) -> ImpelStatus {
    create(out, || {
        let system = with(model, |model| Ok(model.system()?))?;
        let names = system.names().iter().map(|name| c_string(name)).collect();
        Ok(ImpelSystem { system, names })
    })
}

/// Points `states` to the starting values, which live as long as the system does, and gives their
/// count.
#[unsafe(no_mangle)]
pub extern "C" fn impel_system_start(
    system: Option<&ImpelSystem>,
    states: Option<&mut *const f64>,
    count: Option<&mut usize>,
) -> ImpelStatus {
    guarded(|| {
        let (start, states, count) = (
            given(system, "system")?.system.start(),
            given(states, "states")?,
            given(count, "count")?,
        );
        (*states, *count) = (start.as_ptr(), start.len());
        Ok(())
    })
}

/// Gives the name of one place among the states, such as "p.x". It lives as long as the system
/// does.
#[unsafe(no_mangle)]
pub extern "C" fn impel_system_name(
    system: Option<&ImpelSystem>,
    index: usize,
    out: Option<&mut *const c_char>,
) -> ImpelStatus {
    guarded(|| {
        let (names, out) = (&given(system, "system")?.names, given(out, "out")?);
        *out = std::ptr::null();
        let missing = || {
            misuse(format_args!(
                "there are {} states, and none has the index {index}",
                names.len()
            ))
        };
        *out = names.get(index).ok_or_else(missing)?.as_ptr();
        Ok(())
    })
}

/// Calls `fill` with `count` states, and with room for `length` results.
unsafe fn evaluate(
    system: Option<&ImpelSystem>,
    (states, count): (*const f64, usize),
    (out, length): (*mut f64, usize),
    fill: impl FnOnce(&System, &[f64], &mut [f64]) -> impel::Result<()>,
) -> ImpelStatus {
    guarded(|| {
        let system = &given(system, "system")?.system;
        apart([(states, count), (out, length)])?;
        // SAFETY: by the rules of the header, and the arrays do not overlap.
        let (states, out) = unsafe {
            (
                array(states, count, "states")?,
                array_mut(out, length, "out")?,
            )
        };
        Ok(fill(system, states, out)?)
    })
}

/// Gives the rates for `count` states. `out` must not overlap them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_system_rates(
    system: Option<&ImpelSystem>,
    time: f64,
    states: *const f64,
    count: usize,
    out: *mut f64,
) -> ImpelStatus {
    // SAFETY: by the rules of the header.
    unsafe {
        evaluate(system, (states, count), (out, count), |own, states, out| {
            own.rates(time, states, out)
        })
    }
}

/// Gives the derivative of rate `i` by state `j` at `out[i * count + j]`. `out` must not overlap
/// the states.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_system_jacobian(
    system: Option<&ImpelSystem>,
    time: f64,
    states: *const f64,
    count: usize,
    out: *mut f64,
) -> ImpelStatus {
    let matrix = (out, count.saturating_mul(count));
    // SAFETY: by the rules of the header.
    unsafe {
        evaluate(system, (states, count), matrix, |own, states, out| {
            own.jacobian(time, states, out)
        })
    }
}

/// Gives the places of the entries of the Jacobian that can be other than 0.
#[unsafe(no_mangle)]
pub extern "C" fn impel_system_pattern(
    system: Option<&ImpelSystem>,
    out: Option<&mut ImpelPattern>,
) -> ImpelStatus {
    guarded(|| {
        let (out, pattern) = (
            given(out, "out")?,
            given(system, "system")?.system.pattern()?,
        );
        *out = ImpelPattern {
            count: pattern.columns().len(),
            row_starts: pattern.row_starts().as_ptr(),
            columns: pattern.columns().as_ptr(),
        };
        Ok(())
    })
}

/// Gives the entries of the Jacobian in the order of the pattern, which has `entry_count`. `out`
/// must not overlap the states.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_system_sparse_jacobian(
    system: Option<&ImpelSystem>,
    time: f64,
    states: *const f64,
    count: usize,
    entry_count: usize,
    out: *mut f64,
) -> ImpelStatus {
    // SAFETY: by the rules of the header.
    unsafe {
        evaluate(
            system,
            (states, count),
            (out, entry_count),
            |own, states, out| own.sparse_jacobian(time, states, out),
        )
    }
}

/// Frees a system.
#[unsafe(no_mangle)]
pub extern "C" fn impel_system_free(system: Option<Box<ImpelSystem>>) {
    free(system)
}
