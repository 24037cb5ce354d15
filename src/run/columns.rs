//! Chooses the variables that a run prints, and names their columns.

use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind};
use crate::ir::mismatch;
use crate::sim::Simulation;
use crate::value::{Array, Value};

/// A variable that has columns in each row.
pub struct Shown {
    pub name: String,
    /// Its value in the first row, which fixes its columns.
    pub first: Value,
    /// Set if it is a list that has a column for each of its numbers. That is so for a state, and
    /// for a list that is computed. A list that is written out is one cell of text.
    pub is_spread: bool,
}

/// Such a variable of a simulation.
pub struct Printed {
    pub shown: Shown,
    id: VariableId,
}

impl Printed {
    /// Returns the value that each of `all` has now.
    ///
    /// # Errors
    /// An item fails if its formula does, or if its value no longer fits its columns.
    pub fn read<'a>(
        all: &'a [Self],
        simulation: &'a mut Simulation,
    ) -> impl Iterator<Item = Result<Value, Error>> + 'a {
        simulation.begin_request();
        all.iter().map(|variable| {
            let value = simulation.read(variable.id).and_then(|value| {
                let outcome = variable.shown.check(&value).map(|()| value);
                outcome.map_err(|error| simulation.at_definition(error, variable.id))
            });
            let hint = || format!("this is at time {}", Value::Number(simulation.time()));
            value.map_err(|error| error.with_hint(hint()))
        })
    }
}

impl Shown {
    /// Returns the number of its columns.
    pub fn column_count(&self) -> usize {
        match self.first.numbers().len() {
            count if self.is_spread => count,
            _ => self.first.ty().width().max(1),
        }
    }

    /// Returns the flat form of its first value, if it is spread over columns.
    pub(crate) fn array(&self) -> Option<&Array> {
        self.first.array().filter(|_| self.is_spread)
    }

    /// Returns the type of what goes into its cells, for a value that it has.
    #[cfg(feature = "cli")]
    pub(crate) fn cell_type(&self, value: &Value) -> crate::value::Ty {
        if self.is_spread {
            value.ty().innermost()
        } else {
            value.ty()
        }
    }

    /// Checks that a later value fits the same columns.
    fn check(&self, value: &Value) -> Result<(), Error> {
        let fits = match (self.array(), value.array()) {
            (Some(first), Some(now))
                if let Some([had, has]) = first.shape().first_difference(now.shape()) =>
            {
                let message = format!(
                    "`{}` has columns for {had} items, but now has {has}",
                    self.name
                );
                let hint = "print it as text, with a variable such as `shown = string(xs)`";
                return Err(Error::new(ErrorKind::Value, message).with_hint(hint));
            }
            (Some(first), _) => value.fits(first.ty()),
            (None, _) => value.ty().width().max(1) == self.column_count(),
        };
        if fits {
            Ok(())
        } else {
            Err(mismatch(self.first.ty(), value.ty()))
        }
    }
}

/// Returns the `chosen` variables, or else the states, and the one that a plot is drawn `against`.
/// `time` is left out, because it is always the first column.
///
/// # Errors
/// Fails if a variable is not defined or has no value, or if there is none.
pub fn printed(
    simulation: &mut Simulation,
    mut chosen: Vec<String>,
    against: Option<&str>,
) -> Result<Vec<Printed>, Error> {
    let states = simulation.states()?;
    if chosen.is_empty() {
        chosen.clone_from(&states);
    }
    if chosen.is_empty() {
        let message = "this model has no states, and nothing is to be printed";
        let hint = "add a rule such as `der(x) = -x`, or choose formulas of `time` with --print";
        return Err(Error::new(ErrorKind::Name, message).with_hint(hint));
    }
    // The plot takes its horizontal axis from the rows, so that variable must be printed too.
    if let Some(against) = against
        && !includes(&chosen, against)
    {
        chosen.push(against.into());
    }
    let time = simulation.find("time")?;
    let mut printed = Vec::new();
    for name in chosen {
        let id = simulation.find_or_coordinate(&name)?;
        simulation.begin_request();
        if id != time {
            let first = simulation.read(id)?;
            let is_spread = matches!(&first, Value::List(list) if list.ty().is_array()
                && (list.is_computed() || states.contains(&simulation.variable_at(id).name())));
            printed.push(Printed {
                shown: Shown {
                    name,
                    first,
                    is_spread,
                },
                id,
            });
        }
    }
    Ok(printed)
}

/// Returns true if `name` is one of the `chosen` variables, or a coordinate or an item of one.
fn includes(chosen: &[String], name: &str) -> bool {
    let is_chosen = |name: &str| chosen.iter().any(|other| other == name);
    is_chosen(name)
        || name
            .split_once('[')
            .is_some_and(|(whole, _)| is_chosen(whole))
        || name
            .rsplit_once('.')
            .is_some_and(|(whole, _)| is_chosen(whole))
}

/// Returns the names of all columns, starting with `time`.
pub fn header<'a>(shown: impl IntoIterator<Item = &'a Shown>) -> Vec<String> {
    let mut header = vec!["time".to_owned()];
    for variable in shown {
        header.extend(match variable.is_spread {
            true => variable.first.column_names(&variable.name),
            false => variable.first.ty().column_names(&variable.name),
        });
    }
    header
}
