//! Gradients and Jacobians as compiled functions.

use std::sync::Arc;

use super::mapping::Mapping;
use crate::error::{Result, check_length};
use crate::model::{Model, Wanted};

/// A function from numbers to a number, with its exact derivatives with respect to all arguments.
/// One reverse sweep gives all derivatives at a few times the cost of the function, however many
/// arguments there are. A gradient is cheap to clone, and threads can share it.
///
/// ```
/// let gradient = impel::Gradient::compile("x^2 * y", &["x", "y"])?;
/// let mut derivatives = [0.0; 2];
/// assert_eq!(gradient.eval(&[3.0, 2.0], &mut derivatives)?, 18.0);
/// assert_eq!(derivatives, [12.0, 9.0]);
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Gradient(Arc<Mapping>);

impl Gradient {
    /// Makes a gradient from a text and parameters such as
    /// [`Formula::compile`](crate::Formula::compile) takes.
    ///
    /// # Errors
    /// Fails as [`Formula::compile`](crate::Formula::compile) does, or if the text calls a function
    /// that has no derivative.
    pub fn compile(source: &str, parameters: &[&str]) -> Result<Self> {
        Model::new().gradient(source, parameters)
    }

    /// Returns how many numbers the function takes: one for each parameter, two for a vector and
    /// three for a point.
    pub fn inputs(&self) -> usize {
        self.0.arguments
    }

    /// Says whether a call is sure to be short. This is for the Python package.
    #[doc(hidden)]
    pub fn is_short(&self) -> bool {
        self.0.is_short()
    }

    /// Fills `derivatives` with the derivative by each argument, and returns the value of the
    /// function.
    ///
    /// # Errors
    /// Fails if a slice has the wrong length, or if the function fails for these arguments.
    #[inline]
    pub fn eval(&self, arguments: &[f64], derivatives: &mut [f64]) -> Result<f64> {
        check_length("the arguments", arguments.len(), self.inputs())?;
        check_length("the gradient", derivatives.len(), self.inputs())?;
        self.0.run([arguments, &[]], |results| {
            derivatives.copy_from_slice(&results[1..]);
            results[0]
        })
    }
}

/// Several functions of the same numbers, with the matrix of their exact derivatives. It is cheap
/// to clone, and threads can share it.
///
/// ```
/// let jacobian = impel::Jacobian::compile(&["x * y", "x - y"], &["x", "y"])?;
/// let (mut values, mut matrix) = ([0.0; 2], [0.0; 4]);
/// jacobian.eval(&[3.0, 2.0], &mut values, &mut matrix)?;
/// assert_eq!((values, matrix), ([6.0, 1.0], [2.0, 3.0, 1.0, -1.0]));
/// # Ok::<(), impel::Error>(())
/// ```
#[derive(Clone)]
pub struct Jacobian(Arc<Mapping>);

impl Jacobian {
    /// Makes a Jacobian. Each of `sources` is an expression, which definitions may precede. The
    /// definitions in any of them hold for all.
    ///
    /// # Errors
    /// Fails as [`Gradient::compile`] does.
    pub fn compile(sources: &[&str], parameters: &[&str]) -> Result<Self> {
        Model::new().jacobian(sources, parameters)
    }

    /// Returns the number of columns: one for each parameter, two for a vector and three for a
    /// point.
    pub fn inputs(&self) -> usize {
        self.0.arguments
    }

    /// Returns the number of rows, counted in the same way over the expressions.
    pub fn outputs(&self) -> usize {
        self.0.results / (self.inputs() + 1)
    }

    /// Says whether a call is sure to be short. This is for the Python package.
    #[doc(hidden)]
    pub fn is_short(&self) -> bool {
        self.0.is_short()
    }

    /// Fills `values`, and `matrix` row after row: the derivative of output `i` by input `j` is at
    /// `i * inputs + j`.
    ///
    /// # Errors
    /// Fails if a slice has the wrong length, or if a function fails for these arguments.
    pub fn eval(&self, arguments: &[f64], values: &mut [f64], matrix: &mut [f64]) -> Result<()> {
        check_length("the arguments", arguments.len(), self.inputs())?;
        check_length("the values", values.len(), self.outputs())?;
        check_length("the matrix", matrix.len(), self.outputs() * self.inputs())?;
        self.0.run([arguments, &[]], |results| {
            values.copy_from_slice(&results[..values.len()]);
            matrix.copy_from_slice(&results[values.len()..]);
        })
    }
}

impl Model {
    /// Makes a [`Gradient`] as [`formula`](Self::formula) makes a formula. A parameter that is a
    /// vector, a point or a list in the model stays one. A list keeps its lengths, and takes a
    /// place for each of its [numbers](crate::List::as_numbers).
    ///
    /// # Errors
    /// Fails as [`Gradient::compile`] does.
    pub fn gradient(&self, source: &str, parameters: &[&str]) -> Result<Gradient> {
        let program = self
            .clone()
            .function_of_texts(&[source], parameters, Wanted::Gradient)?;
        Ok(Gradient(Arc::new(Mapping::new(program, self.options())?)))
    }

    /// Makes a [`Jacobian`] as [`gradient`](Self::gradient) makes a gradient. The expressions may
    /// give numbers, vectors, points or lists of those.
    ///
    /// # Errors
    /// Fails as [`Gradient::compile`] does.
    pub fn jacobian(&self, sources: &[&str], parameters: &[&str]) -> Result<Jacobian> {
        let program = self
            .clone()
            .function_of_texts(sources, parameters, Wanted::Jacobian)?;
        Ok(Jacobian(Arc::new(Mapping::new(program, self.options())?)))
    }
}

impl std::fmt::Debug for Gradient {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Gradient")
            .field("inputs", &self.inputs())
            .finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Jacobian {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Jacobian")
            .field("inputs", &self.inputs())
            .field("outputs", &self.outputs())
            .finish_non_exhaustive()
    }
}
