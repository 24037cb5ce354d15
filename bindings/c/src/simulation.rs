//! Models that move through time.

use std::ffi::c_char;

use impel::{Firing, Simulation, Tolerances};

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

/// Advances by `count` times `dt`. If a rule fails or a state stops being finite, that step is not
/// taken, and those before it stay.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_step(
    simulation: Option<&ImpelModel>,
    count: u64,
) -> ImpelStatus {
    guarded(|| with_simulation(simulation, |simulation| Ok(simulation.step(count)?)))
}

/// Advances to any later time, unless an event stops the run before it. It fails as
/// impel_simulation_step() does.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_advance_to(
    simulation: Option<&ImpelModel>,
    time: f64,
) -> ImpelStatus {
    guarded(|| with_simulation(simulation, |simulation| Ok(simulation.advance_to(time)?)))
}

pub(crate) fn tolerances(relative: f64, absolute: f64, longest_step: f64) -> Tolerances {
    let mut tolerances = Tolerances::new(relative, absolute);
    tolerances.longest_step = longest_step;
    tolerances
}

/// Sets the tolerances of an adaptive method. They start as 1e-6, 1e-9 and INFINITY.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_set_tolerances(
    simulation: Option<&ImpelModel>,
    relative: f64,
    absolute: f64,
    longest_step: f64,
) -> ImpelStatus {
    let tolerances = tolerances(relative, absolute, longest_step);
    guarded(|| {
        with_simulation(simulation, |simulation| {
            Ok(simulation.set_tolerances(tolerances)?)
        })
    })
}

/// Gives `out` what `read` finds in a simulation.
fn report<T>(
    simulation: Option<&ImpelModel>,
    out: Option<&mut T>,
    read: impl FnOnce(&Simulation) -> Result<T>,
) -> ImpelStatus {
    guarded(|| {
        *given(out, "out")? = with_simulation(simulation, |simulation| read(simulation))?;
        Ok(())
    })
}

/// Says whether an event has ended the run with `stop`.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_has_stopped(
    simulation: Option<&ImpelModel>,
    out: Option<&mut bool>,
) -> ImpelStatus {
    report(simulation, out, |own| Ok(own.has_stopped()))
}

/// One firing of an event.
#[repr(C)]
pub struct ImpelFiring {
    /// The time at which it fired.
    pub time: f64,
    /// The position of the event in the source, counted from 0.
    pub event: usize,
}

fn firing(simulation: &Simulation, index: usize) -> Result<&Firing> {
    let all = simulation.firings();
    let missing = || {
        misuse(format_args!(
            "there are {} firings, and none has the index {index}",
            all.len()
        ))
    };
    all.get(index).ok_or_else(missing)
}

/// Gives how many events fired in the last call that advanced the simulation.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_firing_count(
    simulation: Option<&ImpelModel>,
    out: Option<&mut usize>,
) -> ImpelStatus {
    report(simulation, out, |own| Ok(own.firings().len()))
}

/// Gives one of those firings, which are in the order of their times.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_firing(
    simulation: Option<&ImpelModel>,
    index: usize,
    out: Option<&mut ImpelFiring>,
) -> ImpelStatus {
    report(simulation, out, |own| {
        firing(own, index).map(|own| ImpelFiring {
            time: own.time(),
            event: own.event(),
        })
    })
}

/// Gives the condition of the event of such a firing, as in "h <= 0". Free it with
/// impel_text_free().
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_firing_condition(
    simulation: Option<&ImpelModel>,
    index: usize,
    out: Option<&mut *mut c_char>,
) -> ImpelStatus {
    hand_over(out, || {
        with_simulation(simulation, |own| {
            Ok(c_string(firing(own, index)?.condition()).into_raw())
        })
    })
}

/// The work that a simulation has done.
#[repr(C)]
pub struct ImpelStatistics {
    /// The steps that were accepted.
    pub steps: u64,
    /// How many of those the stiff method took.
    pub stiff_steps: u64,
    /// The steps that were tried, and then tried again with another length.
    pub rejected_steps: u64,
    /// The evaluations of all rates.
    pub evaluations: u64,
    /// The evaluations of the Jacobian.
    pub jacobians: u64,
    /// The factorisations of the matrix of the stiff method.
    pub factorisations: u64,
    /// The firings of events.
    pub events: u64,
}

/// Gives the work that has been done since the simulation was made.
#[unsafe(no_mangle)]
pub extern "C" fn impel_simulation_statistics(
    simulation: Option<&ImpelModel>,
    out: Option<&mut ImpelStatistics>,
) -> ImpelStatus {
    report(simulation, out, |simulation| {
        let own = simulation.statistics();
        Ok(ImpelStatistics {
            steps: own.steps,
            stiff_steps: own.stiff_steps,
            rejected_steps: own.rejected_steps,
            evaluations: own.evaluations,
            jacobians: own.jacobians,
            factorisations: own.factorisations,
            events: own.events,
        })
    })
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
