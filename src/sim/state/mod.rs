//! The saved state of a simulation.

mod text;

use super::solve::Progress;
use super::step::clock::Clock;
use super::{Driver, Simulation};
use crate::error::{Error, ErrorKind, Result, excerpt};
use crate::math::mix_bits;
use crate::value::Value;

/// The time, the step and the values of the states of a [`Simulation`], with its place in the
/// sequence of random numbers and the memory of its solver. Inputs and formulas are no
/// part of it: to keep those too, clone the simulation.
///
/// It prints as text that parses back to the same bits, in this and every later version.
///
/// ```
/// let model = impel::Model::parse("x = 1; der(x) = sin(time * x)")?;
/// let mut first = model.simulation(impel::Method::Rk4, 0.1)?;
/// first.step(10)?;
/// let text = first.save()?.to_string();
///
/// let mut second = model.simulation(impel::Method::Rk4, 0.1)?;
/// second.restore(&text.parse()?)?;
/// first.step(10)?;
/// second.step(10)?;
/// assert_eq!(first.value("x")?, second.value("x")?);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    clock: Clock,
    /// The seed, and the count of random numbers so far.
    draws: (u64, u64),
    values: Vec<(String, Value)>,
    /// The progress of a solver. The first word of its memory is a [seal](Simulation::seal).
    progress: Option<Progress>,
}

impl State {
    /// Returns the time at which the state was saved.
    pub fn time(&self) -> f64 {
        (self.progress.as_ref()).map_or_else(|| self.clock.time(), |progress| progress.now)
    }
}

impl Simulation {
    /// Returns the state as it is now.
    ///
    /// # Errors
    /// Fails as [`states`](Self::states) does.
    pub fn save(&mut self) -> Result<State> {
        let names = self.states()?;
        let mut progress = match &mut self.driver {
            Driver::Solver(solver) => Some(solver.progress(&mut self.model)),
            Driver::Stepper(_) => None,
        };
        if let Some(Progress { memory, .. }) = &mut progress
            && !memory.is_empty()
        {
            memory.insert(0, self.seal(memory));
        }
        let rules = self.driver.rules();
        let values = rules.iter().map(|rule| self.model.input_value(rule.state));
        let options = self.model.options();
        let count = options.draws.count();
        Ok(State {
            clock: self.clock,
            draws: (if count > 0 { options.seed } else { 0 }, count),
            values: names.into_iter().zip(values).collect(),
            progress,
        })
    }

    /// Returns a hash of the memory of a solver, of its method, and of all formulas and values in
    /// the model. A solver has worked ahead, so its memory is of use only if none of those differs.
    fn seal(&self, memory: &[u64]) -> u64 {
        let source = format!(
            "{:?} {}",
            self.driver.method(),
            self.model.to_canonical_source()
        );
        let words = source.bytes().map(u64::from).chain(memory.iter().copied());
        words.fold(0, |hash, word| mix_bits(hash, word).to_bits())
    }

    /// Goes back or forth to `state`. With the same formulas and inputs, the run continues bit for
    /// bit as it did from there.
    ///
    /// # Errors
    /// Fails, and changes nothing, unless `state` has the same states, with the same types and
    /// lengths.
    pub fn restore(&mut self, state: &State) -> Result<()> {
        self.renew()?;
        let misfit = |why: String| {
            Error::new(
                ErrorKind::Usage,
                format!("this state is from another model: {why}"),
            )
        };
        let mut saved: hashbrown::HashMap<&str, &Value> = state
            .values
            .iter()
            .map(|(name, value)| (&**name, value))
            .collect();
        let mut values = Vec::new();
        for rule in self.driver.rules() {
            let name = self.model.variable_at(rule.state).name();
            let Some(value) = saved.remove(&*name) else {
                return Err(misfit(format!("it has no `{}`", excerpt(&name))));
            };
            if !value.fits(rule.ty) {
                let found = value.ty().in_words();
                let wanted = rule.ty.in_words();
                return Err(misfit(format!(
                    "its `{}` is {found}, not {wanted}",
                    excerpt(&name)
                )));
            }
            let own = self.model.input_value(rule.state);
            if let (Some(saved), Some(own)) = (value.array(), own.array())
                && let Some([found, wanted]) = saved.shape().first_difference(own.shape())
            {
                let name = excerpt(&name);
                return Err(misfit(format!(
                    "its `{name}` has a list of {found} items, not {wanted}"
                )));
            }
            values.push((rule.state, value));
        }
        if let Some(name) = saved.into_keys().min() {
            return Err(misfit(format!("`{}` is no state here", excerpt(name))));
        }
        for (id, value) in values {
            self.model.set_numbers(id, value.numbers());
        }
        let plan = self.driver.plan();
        self.model.set_scalars(plan.time, &[state.time()]);
        self.model.set_scalars(plan.dt, &[state.clock.dt]);
        self.set_clock(state.clock);
        let (seed, count) = state.draws;
        let seed = if count > 0 {
            seed
        } else {
            self.model.options().seed
        };
        self.model.resume_draws(seed, count);
        if self.driver.solver().is_some() || state.time() != state.clock.time() {
            self.resume_solver(state)?;
        }
        Ok(())
    }

    /// Gives the solver its progress, after the model has got its states.
    fn resume_solver(&mut self, state: &State) -> Result<()> {
        let fresh = Progress::at(state.time(), self.tolerances);
        let mut progress = state.progress.clone().unwrap_or(fresh);
        self.solver()?;
        progress.memory = match progress.memory.split_first() {
            Some((&seal, memory)) if seal == self.seal(memory) => memory.to_vec(),
            _ => Vec::new(),
        };
        // The file may list the states in another order.
        let rules = self.driver.rules();
        for (index, _) in progress.samples.iter_mut().flatten() {
            let saved = state.values.get(*index).map(|(name, _)| name);
            let is_meant = |rule: &crate::model::Rule| {
                saved == Some(&self.model.variable_at(rule.state).name())
            };
            if !rules.get(*index).is_some_and(is_meant) {
                *index = rules.iter().position(is_meant).unwrap_or(usize::MAX);
            }
        }
        self.tolerances = progress.tolerances;
        let (solver, model, clock) = self.solver()?;
        solver.resume(model, clock, &progress)
    }
}
