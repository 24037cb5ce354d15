//! Models and simulations, which Python's threads may share.

use std::ops::{Deref, DerefMut};
use std::path::PathBuf;

use impel::{Simulation, Value};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyFloat};

use crate::derivatives::{Gradient, Jacobian, System};
use crate::errors::{raise, texts};
use crate::formula::{self, Formula, Texts, borrowed};
use crate::handles::Handles;
use crate::runs::{Runner, Stepping, of_arguments};
use crate::sequences::{self, Ambiguous};
use crate::sharing::Shared;
use crate::{arrays, host, recording, values, work};

#[pyclass(frozen, module = "impel._native")]
pub struct Model(Shared<Contents>);

#[derive(Clone)]
struct Contents {
    model: Kind,
    ambiguous: Ambiguous,
    handles: Handles,
    /// How often the model may have changed.
    change_count: u64,
}

#[derive(Clone)]
enum Kind {
    Plain(Box<impel::Model>),
    Moving(Box<Simulation>),
}

impl Deref for Kind {
    type Target = impel::Model;

    #[inline]
    fn deref(&self) -> &impel::Model {
        match self {
            Self::Plain(model) => model,
            Self::Moving(simulation) => simulation,
        }
    }
}

impl DerefMut for Kind {
    #[inline]
    fn deref_mut(&mut self) -> &mut impel::Model {
        match self {
            Self::Plain(model) => model,
            Self::Moving(simulation) => simulation,
        }
    }
}

impl Contents {
    /// Does work on the model that may need [other readings](sequences::fitting) of its variables.
    fn fitting<T>(
        &mut self,
        is_atomic: bool,
        work: impl Fn(&mut impel::Model) -> impel::Result<T>,
    ) -> impel::Result<T> {
        sequences::fitting(&mut self.model, &self.ambiguous, is_atomic, work)
    }

    fn simulation(&mut self) -> impel::Result<&mut Simulation> {
        match &mut self.model {
            Kind::Moving(simulation) => Ok(simulation),
            Kind::Plain(_) => Err(impel::Error::host("this model is no simulation")),
        }
    }
}

impl Model {
    fn of(model: Kind, ambiguous: Ambiguous) -> Self {
        Self(Shared::new(Contents {
            model,
            ambiguous,
            handles: Handles::default(),
            change_count: 0,
        }))
    }

    /// Does work on the simulation that this model is.
    fn moving<T: Send>(
        &self,
        py: Python<'_>,
        work: impl Send + FnOnce(&mut Simulation) -> impel::Result<T>,
    ) -> PyResult<T> {
        self.0.locked(py, |contents| {
            contents.change_count += 1;
            work(contents.simulation()?)
        })
    }

    /// Does work that changes no definition.
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        work: impl Send + FnOnce(&mut impel::Model) -> impel::Result<T>,
    ) -> PyResult<T> {
        self.0.locked(py, |contents| work(&mut contents.model))
    }

    /// Does work that may change definitions, and issues its warnings. It does so after a failure
    /// too, since the statements before the one that failed stay in effect.
    fn change<T: Send>(
        &self,
        py: Python<'_>,
        work: impl Send + FnOnce(&mut Contents) -> impel::Result<T>,
    ) -> PyResult<T> {
        let mut warnings = Vec::new();
        let outcome = self.0.locked(py, |contents| {
            // A model keeps its warnings until it next reads text.
            if !contents.model.warnings().is_empty() {
                contents.model.run("")?;
            }
            let outcome = work(contents);
            warnings = texts(contents.model.warnings());
            outcome
        });
        if !warnings.is_empty() {
            py.import("impel._errors")?
                .call_method1("warn", (warnings,))?;
        }
        outcome
    }

    /// Runs some text and returns its value. `is_atomic` has the same meaning as in
    /// [`sequences::fitting`].
    fn value_of<'py>(
        &self,
        py: Python<'py>,
        is_atomic: bool,
        run: impl Send + Fn(&mut impel::Model) -> impel::Result<Value>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let value = self.change(py, |contents| {
            contents.change_count += 1;
            contents.handles.clear();
            contents.fitting(is_atomic, run)
        })?;
        values::to_python(py, &value, 0)
    }

    /// Returns the value of a variable.
    #[inline(always)]
    pub fn get<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let quick = |own: &mut Contents| own.model.get(own.handles.output(name)?).ok();
        match self.0.at_once(quick) {
            Some(number) => Ok(PyFloat::new(py, number).into_any()),
            None => self.get_in_general(py, name),
        }
    }

    #[inline(never)]
    fn get_in_general<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        // PyO3 does not know that a slot runs attached, and would put off releasing objects.
        let value = Python::attach(|py| {
            self.change(py, |contents| {
                let value = contents.fitting(true, |model| model.value(name))?;
                contents.handles.count(&mut contents.model, name);
                Ok(value)
            })
        })?;
        values::to_python(py, &value, 0)
    }

    /// Makes a variable an input with this value.
    #[inline(always)]
    pub fn set(&self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        let number = formula::number(value)?.filter(|_| !value.is_instance_of::<PyBool>());
        let quick = |own: &mut Contents| {
            own.change_count += 1;
            own.model.set(own.handles.input(name)?, number?).ok()
        };
        self.0
            .at_once(quick)
            .map_or_else(|| self.set_in_general(name, value), Ok)
    }

    #[inline(never)]
    fn set_in_general(&self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        Python::attach(|py| {
            let value = values::from_python(value, 0)?;
            self.change(
                py,
                |Contents {
                     model,
                     ambiguous,
                     handles,
                     change_count,
                 }| {
                    *change_count += 1;
                    let old = model.variable(name).ok().filter(|own| own.is_input());
                    if old.and_then(|own| own.kind()) != Some(value.kind()) {
                        handles.clear();
                    }
                    sequences::set(model, ambiguous, name, &value)?;
                    handles.count(model, name);
                    Ok(())
                },
            )
        })
    }
}

/// Says whether the text is sure to be one statement that brings in no others, and so takes effect
/// whole or not at all.
fn is_one_statement(source: &str) -> bool {
    !source.trim().contains([';', '\n', '\r']) && !source.to_ascii_lowercase().contains("use")
}

#[pymethods]
impl Model {
    #[new]
    fn new(py: Python<'_>, settings: Vec<(String, String)>) -> PyResult<Self> {
        let model = impel::Model::with_options(work::options(py, settings)?);
        Ok(Self::of(Kind::Plain(model.into()), Ambiguous::new()))
    }

    fn copy(&self, py: Python<'_>) -> PyResult<Self> {
        self.0
            .locked(py, |contents| Ok(Self(Shared::new(contents.clone()))))
    }

    fn run<'py>(&self, py: Python<'py>, source: &str) -> PyResult<Bound<'py, PyAny>> {
        self.value_of(py, is_one_statement(source), |model| {
            model.run(source).map(Value::from)
        })
    }

    fn run_tree<'py>(&self, py: Python<'py>, source: &str) -> PyResult<Bound<'py, PyAny>> {
        self.value_of(py, false, |model| model.run_tree(source).map(Value::from))
    }

    fn run_file<'py>(&self, py: Python<'py>, path: PathBuf) -> PyResult<Bound<'py, PyAny>> {
        self.value_of(py, false, |model| model.run_file(&path).map(Value::from))
    }

    fn eval<'py>(&self, py: Python<'py>, source: &str) -> PyResult<Bound<'py, PyAny>> {
        self.value_of(py, is_one_statement(source), |model| model.eval(source))
    }

    fn change_count(&self, py: Python<'_>) -> PyResult<u64> {
        self.0.locked(py, |contents| Ok(contents.change_count))
    }

    fn array<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        let value = self.with(py, |model| model.value(name))?;
        arrays::to_array(py, &values::as_list(value))
    }

    fn has(&self, py: Python<'_>, name: &str) -> PyResult<bool> {
        self.with(py, |model| Ok(model.variable(name).is_ok()))
    }

    fn names(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.with(py, |model| {
            Ok(model.variables().map(|variable| variable.name()).collect())
        })
    }

    fn source(&self, py: Python<'_>) -> PyResult<String> {
        self.with(py, |model| Ok(model.to_source()))
    }

    /// Returns the variables whose two or three numbers may still become a list, or a vector or a
    /// point.
    fn ambiguous(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.0.locked(py, |contents| {
            Ok(contents.ambiguous.iter().cloned().collect())
        })
    }

    /// Rebuilds and compiles a pickled model. Its warnings were issued when its text was first run.
    fn restore(&self, py: Python<'_>, source: &str, ambiguous: Vec<String>) -> PyResult<()> {
        self.0.locked(py, |contents| {
            contents.model.restore(source)?;
            contents.model.compile();
            contents.ambiguous.extend(ambiguous);
            Ok(())
        })
    }

    fn register(
        &self,
        name: &str,
        callable: Bound<'_, PyAny>,
        count: Option<usize>,
        pure: bool,
        returns: &str,
    ) -> PyResult<()> {
        let py = callable.py();
        let function = host::function(name.into(), callable.unbind(), count, pure, returns)?;
        self.change(py, |contents| {
            contents.change_count += 1;
            contents.handles.clear();
            contents.fitting(true, |model| model.register(name, function.clone()))
        })
    }

    /// Returns the name, the formula and the value of the first `most` variables, and the count of
    /// all.
    fn describe(&self, py: Python<'_>, most: usize) -> PyResult<(Vec<[String; 3]>, usize)> {
        self.with(py, |model| {
            let definitions = model.variables().take(most);
            let definitions: Vec<_> = definitions.map(|own| (own.name(), own.formula())).collect();
            let row = |(name, formula): (String, Option<String>)| {
                let value = match model.value(&name) {
                    Ok(value) => format!("{value:?}"),
                    Err(error) => format!("error: {}", error.message()),
                };
                [name, formula.unwrap_or_default(), value]
            };
            Ok((
                definitions.into_iter().map(row).collect(),
                model.variables().count(),
            ))
        })
    }

    #[pyo3(signature = (texts, parameters, derives = false))]
    fn formula(
        &self,
        py: Python<'_>,
        texts: Texts,
        parameters: Vec<String>,
        derives: bool,
    ) -> PyResult<Formula> {
        self.0.locked(py, |own| {
            own.fitting(true, |model| {
                Formula::of_model(model, &texts, &parameters, derives)
            })
        })
    }

    fn gradient(&self, py: Python<'_>, text: &str, parameters: Vec<String>) -> PyResult<Gradient> {
        let make = |model: &mut impel::Model| model.gradient(text, &borrowed(&parameters));
        self.0
            .locked(py, |own| own.fitting(true, make))
            .map(Gradient)
    }

    fn jacobian(
        &self,
        py: Python<'_>,
        texts: Vec<String>,
        parameters: Vec<String>,
    ) -> PyResult<Jacobian> {
        let make =
            |model: &mut impel::Model| model.jacobian(&borrowed(&texts), &borrowed(&parameters));
        self.0
            .locked(py, |own| own.fitting(true, make))
            .map(Jacobian)
    }

    fn system(&self, py: Python<'_>) -> PyResult<System> {
        self.with(py, |model| model.system()).map(System)
    }

    fn runner(&self, py: Python<'_>, stepping: Stepping) -> PyResult<Runner> {
        let outcome = self.with(py, |model| Ok(Runner::new(model, stepping.request()?)))?;
        outcome.map_err(|error| of_arguments(py, &error))
    }

    /// Returns a simulation of a copy of this model, with the name of its method and whether it has
    /// a step.
    fn simulation(&self, py: Python<'_>, stepping: Stepping) -> PyResult<(Self, String, bool)> {
        let outcome = self.0.locked(
            py,
            |Contents {
                 model, ambiguous, ..
             }| {
                let (request, mut model) = (stepping.request()?, impel::Model::clone(model));
                Ok(request.start(&mut model).map(|(simulation, has_step)| {
                    let method = format!("{:?}", simulation.method()).to_lowercase();
                    (
                        Self::of(Kind::Moving(simulation.into()), ambiguous.clone()),
                        method,
                        has_step,
                    )
                }))
            },
        )?;
        outcome.map_err(|error| of_arguments(py, &error))
    }

    fn step(&self, py: Python<'_>, count: u64) -> PyResult<()> {
        let quick = |own: &mut Contents| {
            own.change_count += 1;
            let simulation = own.simulation().ok()?;
            simulation.is_short(count).then(|| simulation.step(count))
        };
        match self.0.at_once(quick) {
            Some(outcome) => outcome.map_err(|error| raise(py, &error)),
            None => self.moving(py, |simulation| simulation.step(count)),
        }
    }

    fn advance_to(&self, py: Python<'_>, time: f64) -> PyResult<()> {
        self.moving(py, |simulation| simulation.advance_to(time))
    }

    /// Returns the time, whether an event has stopped the run, and the fields of its `Statistics`.
    fn progress(&self, py: Python<'_>) -> PyResult<(f64, bool, [u64; 7])> {
        let of = |own: &mut Simulation| {
            (
                own.time(),
                own.has_stopped(),
                recording::counts(own.statistics()),
            )
        };
        let quick = self.0.at_once(|own| own.simulation().ok().map(of));
        quick.map_or_else(|| self.moving(py, |own| Ok(of(own))), Ok)
    }

    fn firings(&self, py: Python<'_>) -> PyResult<Vec<(f64, usize, String)>> {
        self.moving(py, |simulation| {
            Ok(recording::firings(simulation.firings()))
        })
    }

    fn states(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.moving(py, Simulation::states)
    }

    fn save(&self, py: Python<'_>) -> PyResult<String> {
        self.moving(py, |simulation| Ok(simulation.save()?.to_string()))
    }

    fn resume(&self, py: Python<'_>, state: &str) -> PyResult<()> {
        self.moving(py, |simulation| simulation.restore(&state.parse()?))
    }
}
