//! Explains why a solver cannot take another step.

use super::Solver;
use super::integrator::Impasse;
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::model::Model;
use crate::sim::step::loss::{self, Culprit};
use crate::sim::step::method::Method;
use crate::value::Value;

impl Solver {
    /// Returns the error for an impasse at the end of the last step.
    #[cold]
    pub(super) fn explain(&mut self, model: &mut Model, impasse: Impasse) -> Error {
        self.has_lost_states = true;
        self.diagnose(model, impasse).unwrap_or_else(|error| {
            self.has_lost_states = false;
            error
        })
    }

    /// Does what [`explain`](Self::explain) does, but fails with the error of a rule if that is the
    /// cause.
    fn diagnose(&mut self, model: &mut Model, impasse: Impasse) -> Result<Error> {
        self.show(model)?;
        let plan = &self.equations.replica.plan;
        let step = match impasse {
            Impasse::Diverged(length) => Some((self.method, self.now, length)),
            Impasse::Shrunk(length) => Some((
                Method::Rk4,
                self.now,
                16.0 * length.max(f64::EPSILON * self.now.abs()),
            )),
            Impasse::Stuck => None,
        };
        let time = Value::Number(self.now);
        if let Some(step) = step
            && let Some(Culprit { rule, hint }) =
                loss::culprit(model.clone(), plan.time, &self.equations.rules(), step)?
        {
            let name = excerpt(&model.variable_at(rule.state).name());
            let message = format!(
                "the state `{name}` cannot go on from time {time}: its rate stops being finite"
            );
            return Ok(model.at_definition(
                Error::new(ErrorKind::Value, message).with_hint(hint),
                rule.formula,
            ));
        }

        let (mut problem, integrator, ..) = self.split(model, f64::INFINITY);
        let index = integrator.fastest(&mut problem)?;
        let number = integrator.states().get(index).copied();
        let value = Value::Number(number.unwrap_or(f64::NAN));
        let (what, hint) = match impasse {
            _ if number.is_some_and(|number| !number.is_finite()) => {
                ("it is not finite", "give it a finite value to start from")
            }
            Impasse::Diverged(_) => (
                "the next step is not finite",
                "try a smaller step, or `--method auto`",
            ),
            Impasse::Shrunk(_) => (
                "the steps have shrunk to nothing",
                "the solution may grow without bound there",
            ),
            Impasse::Stuck => (
                "a million steps have hardly moved the time",
                "a rate may jump back and forth at a threshold, as `-sign(x)` does; smooth the jump, or \
                 switch with events that have a gap between them. Noise needs a fixed step",
            ),
        };
        let Some((name, rule)) = self.equations.name_of(model, index) else {
            return Ok(Error::new(
                ErrorKind::Value,
                format!("the run cannot go on from time {time}: {what}"),
            ));
        };
        let name = excerpt(&name);
        let message = format!(
            "the state `{name}` cannot go on from time {time}, where it is {value}: {what}"
        );
        Ok(model.at_definition(
            Error::new(ErrorKind::Value, message).with_hint(hint),
            rule.formula,
        ))
    }
}
