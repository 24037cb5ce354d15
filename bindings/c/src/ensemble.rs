//! Many copies of one simulation, which differ in some parameters or starting values.

use std::ffi::c_char;
use std::sync::{Mutex, TryLockError};

use impel::{Column, ColumnMut, Ensemble, List, Model, Type, Value};

use crate::columns::{ImpelColumnOptions, ImpelInputColumn, column, column_mut, options_of};
use crate::model::{ImpelModel, with};
use crate::pointers::{array, array_mut, create, given, text};
use crate::simulation::tolerances;
use crate::status::{ImpelStatus, Result, guarded, misuse};

/// Copies of one simulation, its members. One thread uses it at a time.
pub struct ImpelEnsemble(Mutex<Ensemble>);

fn with_ensemble<T>(
    ensemble: Option<&ImpelEnsemble>,
    work: impl FnOnce(&mut Ensemble) -> Result<T>,
) -> Result<T> {
    match given(ensemble, "ensemble")?.0.try_lock() {
        Ok(mut own) => work(&mut own),
        Err(TryLockError::Poisoned(own)) => work(&mut own.into_inner()),
        Err(TryLockError::WouldBlock) => Err(misuse(
            "this ensemble is in the middle of a call; a callback cannot use the ensemble that calls it",
        )),
    }
}

/// The values that one variable has in the members.
enum Members<'a> {
    Numbers(&'a [f64], usize),
    Booleans(Vec<bool>),
    Lists(Vec<Value>),
}

impl<'a> Members<'a> {
    /// Reads `width` numbers for each member, as values of the type that `name` has in the model.
    fn new(model: &mut Model, name: &str, numbers: &'a [f64], width: usize) -> Result<Self> {
        let misfit = || {
            misuse(format_args!(
                "a value of `{name}` does not have {width} numbers"
            ))
        };
        Ok(match (model.variable(name)?.kind(), width) {
            (Some(Type::List), 1..) => {
                let Value::List(example) = model.value(name)? else {
                    return Err(misfit());
                };
                let (dimensions, element) = example.dimensions().ok_or_else(misfit)?;
                let list = |own| List::from_numbers(own, &dimensions, element).map(Value::List);
                Self::Lists(
                    numbers
                        .chunks(width)
                        .map(list)
                        .collect::<Option<_>>()
                        .ok_or_else(misfit)?,
                )
            }
            (Some(Type::Boolean), 1) => {
                Self::Booleans(numbers.iter().map(|&own| own != 0.0).collect())
            }
            (_, 1..=3) => Self::Numbers(numbers, width),
            _ => return Err(misfit()),
        })
    }

    fn column(&self) -> Column<'_> {
        match self {
            Self::Numbers(numbers, width) => column(numbers, *width),
            Self::Booleans(booleans) => booleans.into(),
            Self::Lists(lists) => lists.into(),
        }
    }
}

/// Starts `members` copies of a simulation, as impel_simulation_new() starts one. Each of the
/// `count` columns has a parameter or a starting value for each member. For a list, its width is
/// the count of all numbers in it. `how` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_ensemble_new(
    model: Option<&ImpelModel>,
    method: *const c_char,
    dt: f64,
    columns: *const ImpelInputColumn,
    count: usize,
    members: usize,
    how: Option<&ImpelColumnOptions>,
    out: Option<&mut *mut ImpelEnsemble>,
) -> ImpelStatus {
    create(out, || {
        // SAFETY: by the rules of the header.
        let (method, columns) = unsafe {
            (
                text(method, "method")?.parse()?,
                array(columns, count, "columns")?,
            )
        };
        with(model, |model| {
            let mut all = Vec::new();
            for &ImpelInputColumn {
                name,
                width,
                values,
            } in columns
            {
                // SAFETY: by the rules of the header.
                let (name, numbers) = unsafe {
                    (
                        text(name, "name")?,
                        array(values, members.saturating_mul(width), "a column")?,
                    )
                };
                all.push((name, Members::new(model, name, numbers, width)?));
            }
            let columns: Vec<_> = all
                .iter()
                .map(|(name, own)| (*name, own.column()))
                .collect();
            Ok(ImpelEnsemble(
                model
                    .ensemble_with(method, dt, &columns, &options_of(how))?
                    .into(),
            ))
        })
    })
}

/// Does for all members what impel_simulation_set_tolerances() does.
#[unsafe(no_mangle)]
pub extern "C" fn impel_ensemble_set_tolerances(
    ensemble: Option<&ImpelEnsemble>,
    relative: f64,
    absolute: f64,
    longest_step: f64,
) -> ImpelStatus {
    guarded(|| {
        with_ensemble(ensemble, |own| {
            Ok(own.set_tolerances(tolerances(relative, absolute, longest_step))?)
        })
    })
}

/// Advances every member by `count` times `dt`. If that fails, no member has moved. A member that
/// stops being finite is no failure, and does not hold up the others.
#[unsafe(no_mangle)]
pub extern "C" fn impel_ensemble_step(ensemble: Option<&ImpelEnsemble>, count: u64) -> ImpelStatus {
    guarded(|| with_ensemble(ensemble, |own| Ok(own.step(count)?)))
}

/// Advances every member to `time`. With a fixed step and no events, that must be a whole number of
/// steps away.
#[unsafe(no_mangle)]
pub extern "C" fn impel_ensemble_advance_to(
    ensemble: Option<&ImpelEnsemble>,
    time: f64,
) -> ImpelStatus {
    guarded(|| with_ensemble(ensemble, |own| Ok(own.advance_to(time)?)))
}

/// Gives the time that the members have reached.
#[unsafe(no_mangle)]
pub extern "C" fn impel_ensemble_time(
    ensemble: Option<&ImpelEnsemble>,
    out: Option<&mut f64>,
) -> ImpelStatus {
    guarded(|| {
        with_ensemble(ensemble, |own| {
            given(out, "out").map(|out| *out = own.time())
        })
    })
}

/// Gives the time at which an event has stopped a member, or NaN if none has.
#[unsafe(no_mangle)]
pub extern "C" fn impel_ensemble_stop_time(
    ensemble: Option<&ImpelEnsemble>,
    member: usize,
    out: Option<&mut f64>,
) -> ImpelStatus {
    guarded(|| {
        with_ensemble(ensemble, |own| {
            if member >= own.members() {
                return Err(misuse(format_args!(
                    "there are {} members, and none has the index {member}",
                    own.members()
                )));
            }
            given(out, "out").map(|out| *out = own.stop_time(member).unwrap_or(f64::NAN))
        })
    })
}

/// Gives the values of a state or of any formula, with `width` numbers for each member. A boolean
/// is 1 or
/// 0. If the call fails, `out` may be partly written.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_ensemble_read(
    ensemble: Option<&ImpelEnsemble>,
    name: *const c_char,
    width: usize,
    out: *mut f64,
) -> ImpelStatus {
    guarded(|| {
        with_ensemble(ensemble, |own| {
            // SAFETY: by the rules of the header.
            let (name, out) = unsafe {
                (
                    text(name, "name")?,
                    array_mut(out, own.members().saturating_mul(width), "out")?,
                )
            };
            // Numbers, vectors and points go straight to their places.
            match (1..=3)
                .contains(&width)
                .then(|| own.read(&mut [(name, column_mut(out, width))]))
            {
                Some(Err(error)) if error.kind() == impel::ErrorKind::Type => {}
                Some(outcome) => return Ok(outcome?),
                None => {}
            }
            let mut values = vec![Value::Null; own.members()];
            own.read(&mut [(name, ColumnMut::from(&mut values))])?;
            for (index, value) in values.iter().enumerate() {
                let numbers = value.numbers();
                if numbers.len() != width || width == 0 {
                    return Err(misuse(format_args!(
                        "a value of `{name}` has {} numbers, not {width}",
                        numbers.len()
                    )));
                }
                out[index * width..][..width].copy_from_slice(numbers);
            }
            Ok(())
        })
    })
}

/// Frees an ensemble. The call fails inside a callback of that ensemble.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_ensemble_free(ensemble: *mut ImpelEnsemble) -> ImpelStatus {
    guarded(|| {
        // SAFETY: by the rules of the header, the pointer is null or came from a box. No call is
        // using it.
        unsafe {
            if !ensemble.is_null() {
                with_ensemble(ensemble.as_ref(), |_| Ok(()))?;
                drop(Box::from_raw(ensemble));
            }
        }
        Ok(())
    })
}
