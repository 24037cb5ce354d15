//! Chooses the variables that a run prints, and names their columns.

use super::Sim;
use crate::cli::Outcome;
use crate::cli::arguments::names;
use crate::compile::check::VariableId;
use crate::error::{Error, ErrorKind};
use crate::ir::mismatch;
use crate::sim::Simulation;
use crate::value::{Array, Ty, Value};

/// A variable that is printed in each row.
pub(super) struct Printed {
    pub name: String,
    pub id: VariableId,
    /// Its value in the first row, which fixes its columns.
    pub first: Value,
    /// Set if it is a list that has a column for each of its numbers. That is so for a state, and
    /// for a list that is computed. A list that is written out is one cell of text.
    pub is_spread: bool,
}

impl Printed {
    /// Returns the number of its columns.
    pub fn column_count(&self) -> usize {
        match self.first.numbers().len() {
            count if self.is_spread => count,
            _ => self.first.ty().width().max(1),
        }
    }

    /// Returns the flat form of its first value, if it is spread over columns.
    pub fn array(&self) -> Option<&Array> {
        self.first.array().filter(|_| self.is_spread)
    }

    /// Returns the type of what goes into its cells, for a value that it has.
    pub fn cell_type(&self, value: &Value) -> Ty {
        if self.is_spread {
            value.ty().innermost()
        } else {
            value.ty()
        }
    }

    /// Checks that a later value fits the same columns.
    pub fn check(&self, value: &Value) -> Result<(), Error> {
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

/// Returns the variables that `--print` names, or else the states, and the one that `--against`
/// names. `time` is left out, because it is always the first column.
pub(super) fn printed(arguments: &Sim, simulation: &mut Simulation) -> Outcome<Vec<Printed>> {
    let mut chosen: Vec<String> = names(&arguments.print)
        .into_iter()
        .map(str::to_owned)
        .collect();
    let states = simulation.states()?;
    if chosen.is_empty() {
        chosen.clone_from(&states);
    }
    if chosen.is_empty() {
        let message = "this model has no states, and nothing is to be printed";
        let hint = "add a rule such as `der(x) = -x`, or choose formulas of `time` with --print";
        return Err(Error::new(ErrorKind::Name, message).with_hint(hint).into());
    }
    // The plot takes its horizontal axis from the rows, so that variable must be printed too.
    if let Some(against) = &arguments.against
        && !includes(&chosen, against)
    {
        chosen.push(against.clone());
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
                name,
                id,
                first,
                is_spread,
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
pub(super) fn header(printed: &[Printed]) -> Vec<String> {
    let mut header = vec!["time".to_owned()];
    for variable in printed {
        header.extend(match variable.is_spread {
            true => variable.first.column_names(&variable.name),
            false => variable.first.ty().column_names(&variable.name),
        });
    }
    header
}
