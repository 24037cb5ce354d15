//! Gradients and Jacobians.

use std::ffi::c_char;

use impel::{Gradient, Jacobian};

use crate::columns::apart;
use crate::model::{ImpelModel, with};
use crate::pointers::{array, array_mut, create, free, given, text, texts};
use crate::status::{ImpelStatus, guarded};

/// A function from numbers to a number, with its exact derivatives. Any number of threads can call
/// it at once.
pub struct ImpelGradient(Gradient);

/// Several functions of the same numbers, with the matrix of their exact derivatives. Any number of
/// threads can call it at once.
pub struct ImpelJacobian(Jacobian);

/// Makes a gradient as impel_model_formula() makes a formula. A parameter that is a vector, a point
/// or a list in the model stays one, and takes a place for each of its numbers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_model_gradient(
    model: Option<&ImpelModel>,
    source: *const c_char,
    parameters: *const *const c_char,
    count: usize,
    out: Option<&mut *mut ImpelGradient>,
) -> ImpelStatus {
    create(out, || {
        // SAFETY: by the rules of the header.
        let (source, parameters) = unsafe {
            (
                text(source, "source")?,
                texts(parameters, count, "parameters")?,
            )
        };
        with(model, |model| {
            Ok(ImpelGradient(model.gradient(source, &parameters)?))
        })
    })
}

/// Gives how many numbers a gradient takes.
#[unsafe(no_mangle)]
pub extern "C" fn impel_gradient_inputs(
    gradient: Option<&ImpelGradient>,
    out: Option<&mut usize>,
) -> ImpelStatus {
    guarded(|| {
        *given(out, "out")? = given(gradient, "gradient")?.0.inputs();
        Ok(())
    })
}

/// Gives the `value` for `count` arguments, and as many `derivatives`. These three must not
/// overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_gradient_eval(
    gradient: Option<&ImpelGradient>,
    arguments: *const f64,
    count: usize,
    value: *mut f64,
    derivatives: *mut f64,
) -> ImpelStatus {
    guarded(|| {
        let gradient = given(gradient, "gradient")?;
        apart([(arguments, count), (value, 1), (derivatives, count)])?;
        // SAFETY: by the rules of the header, and the arrays do not overlap.
        let (arguments, value, derivatives) = unsafe {
            (
                array(arguments, count, "arguments")?,
                array_mut(value, 1, "value")?,
                array_mut(derivatives, count, "derivatives")?,
            )
        };
        value[0] = gradient.0.eval(arguments, derivatives)?;
        Ok(())
    })
}

/// Frees a gradient.
#[unsafe(no_mangle)]
pub extern "C" fn impel_gradient_free(gradient: Option<Box<ImpelGradient>>) {
    free(gradient)
}

/// Makes a Jacobian of several sources as impel_model_gradient() makes a gradient. Each may give a
/// number, a vector, a point or a list of those.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_model_jacobian(
    model: Option<&ImpelModel>,
    sources: *const *const c_char,
    source_count: usize,
    parameters: *const *const c_char,
    parameter_count: usize,
    out: Option<&mut *mut ImpelJacobian>,
) -> ImpelStatus {
    create(out, || {
        // SAFETY: by the rules of the header.
        let (sources, parameters) = unsafe {
            (
                texts(sources, source_count, "sources")?,
                texts(parameters, parameter_count, "parameters")?,
            )
        };
        with(model, |model| {
            Ok(ImpelJacobian(model.jacobian(&sources, &parameters)?))
        })
    })
}

/// Gives how many numbers a Jacobian takes, and how many values it has.
#[unsafe(no_mangle)]
pub extern "C" fn impel_jacobian_size(
    jacobian: Option<&ImpelJacobian>,
    inputs: Option<&mut usize>,
    outputs: Option<&mut usize>,
) -> ImpelStatus {
    guarded(|| {
        let (jacobian, inputs, outputs) = (
            &given(jacobian, "jacobian")?.0,
            given(inputs, "inputs")?,
            given(outputs, "outputs")?,
        );
        (*inputs, *outputs) = (jacobian.inputs(), jacobian.outputs());
        Ok(())
    })
}

/// Gives the `values`, and the derivative of value `i` by argument `j` at `matrix[i * inputs + j]`.
/// The three arrays must not overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn impel_jacobian_eval(
    jacobian: Option<&ImpelJacobian>,
    arguments: *const f64,
    inputs: usize,
    outputs: usize,
    values: *mut f64,
    matrix: *mut f64,
) -> ImpelStatus {
    guarded(|| {
        let (jacobian, entries) = (given(jacobian, "jacobian")?, inputs.saturating_mul(outputs));
        apart([(arguments, inputs), (values, outputs), (matrix, entries)])?;
        // SAFETY: by the rules of the header, and the arrays do not overlap.
        let (arguments, values, matrix) = unsafe {
            (
                array(arguments, inputs, "arguments")?,
                array_mut(values, outputs, "values")?,
                array_mut(matrix, entries, "matrix")?,
            )
        };
        Ok(jacobian.0.eval(arguments, values, matrix)?)
    })
}

/// Frees a Jacobian.
#[unsafe(no_mangle)]
pub extern "C" fn impel_jacobian_free(jacobian: Option<Box<ImpelJacobian>>) {
    free(jacobian)
}
