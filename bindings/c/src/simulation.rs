//! Models that move through time.

use std::ffi::c_char;

use impel::Simulation;

use crate::model::{ImpelModel, Kind, with, with_kind};
use crate::pointers::{c_string, create, given, hand_over, text};
use crate::status::{ImpelStatus, Result, guarded, misuse};

#[inline(always)]
fn with_simulation<T>(
    model: Option<&ImpelModel>,
    work: impl FnOnce(&mut Simulation) -> Result<T>,
) -> Result<T> {
    with_kind(model, |kind| match kind {
        Kind::Moving(simulation) => work(simulation),
        Kind::Plain(_) => Err(misuse(
            "this model is no simulation; impel_simulation_new() makes one of it",
        )),
    })
}

/// Starts a simulation of a copy of `model`, by the `method` "auto", "explicit", "stiff", "rk4" or
/// "euler".
///
/// The simulation is a model in which the states, `time` and `dt` are inputs. The inputs and
/// outputs of the original work on it, and impel_model_free() frees it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_simulation_new(
    model: Option<&ImpelModel>,
    method: *const c_char,
    dt: f64,
    out: Option<&mut *mut ImpelModel>,
) -> ImpelStatus {
    create(out, || {
        // SAFETY: by the rules of the header.
        let method = unsafe { text(method, "method") }?.parse()?;
        with(model, |model| {
            Ok(ImpelModel::new(Kind::Moving(Box::new(
                model.simulation(method, dt)?,
            ))))
        })
    })
}

/// Takes `count` steps. If a rule fails or a state stops being finite, that step is not taken, and
/// those before it stay.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_step(
    simulation: Option<&ImpelModel>,
    count: u64,
) -> ImpelStatus {
    guarded(|| with_simulation(simulation, |simulation| Ok(simulation.step(count)?)))
}

/// Gives the time that the simulation has reached.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_time(
    simulation: Option<&ImpelModel>,
    out: Option<&mut f64>,
) -> ImpelStatus {
    guarded(|| {
        with_simulation(simulation, |simulation| {
            given(out, "out").map(|out| *out = simulation.time())
        })
    })
}

/// Writes the time and the states as text, from which a run continues bit for bit. Free it with
/// impel_text_free().
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_save(
    simulation: Option<&ImpelModel>,
    out: Option<&mut *mut c_char>,
) -> ImpelStatus {
    hand_over(out, || {
        with_simulation(simulation, |simulation| {
            Ok(c_string(&simulation.save()?.to_string()).into_raw())
        })
    })
}

/// Restores a saved state. The call fails, and nothing changes, unless the saved text has the same
/// states with the same types.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_simulation_restore(
    simulation: Option<&ImpelModel>,
    state: *const c_char,
) -> ImpelStatus {
    guarded(|| {
        // SAFETY: by the rules of the header.
        let state = unsafe { text(state, "state") }?.parse()?;
        with_simulation(simulation, |simulation| Ok(simulation.restore(&state)?))
    })
}
