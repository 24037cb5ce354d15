//! The solvers that are written in Rust, with the rates compiled into them.

use std::marker::PhantomData;

use anyhow::{anyhow, ensure};
use ivp::dense::StepInterpolant;
use ivp::ivp::FirstOrderSystem;
use ivp::methods::DOP853;
use ivp::solout::{ControlFlag, SolOut};
use ivp::status::Status;

use super::precision::Solve;
use super::problems::Problem;

struct Rates<P>(PhantomData<P>);

impl<P: Problem> FirstOrderSystem for Rates<P> {
    #[inline]
    fn derivative(&self, _: f64, states: &[f64], out: &mut [f64]) {
        P::rates(states, out);
    }
}

/// Keeps the states at the time `end`.
struct Last<'a> {
    end: f64,
    states: &'a mut [f64],
}

impl SolOut for Last<'_> {
    #[inline]
    fn solout(
        &mut self,
        _: f64,
        time: &mut f64,
        states: &mut [f64],
        _: Option<&StepInterpolant>,
    ) -> ControlFlag {
        if *time >= self.end * (1.0 - 1e-14) {
            self.states.copy_from_slice(states);
        }
        ControlFlag::Continue
    }
}

/// Returns the DOP853 of `ivp`, without its dense output. It gives the states at the end.
pub fn dop853<P: Problem>(start: &[f64]) -> Solve<'_> {
    let method = DOP853::builder().dense_output(false).build();
    Box::new(move |tolerances, states| {
        let (relative, absolute) = (tolerances.relative.into(), tolerances.absolute.into());
        let mut last = Last {
            end: P::END,
            states,
        };
        let result = method
            .solve(
                &Rates::<P>(PhantomData),
                0.0,
                start,
                P::END,
                relative,
                absolute,
                Some(&mut last),
            )
            .map_err(|error| anyhow!("{error:?}"))?;
        ensure!(
            result.status == Status::Success,
            "the run has ended with {:?}",
            result.status
        );
        Ok(())
    })
}

/// Returns the BDF of `diffsol`, with dense matrices.
#[cfg(feature = "diffsol")]
pub fn diffsol<'a, P: super::problems::Stiff>(start: &'a [f64], times: &'a [f64]) -> Solve<'a> {
    use diffsol::{DenseMatrix, NalgebraLU, NalgebraMat, OdeBuilder, OdeSolverMethod};

    Box::new(move |tolerances, out| {
        let mut problem = OdeBuilder::<NalgebraMat<f64>>::new()
            .rtol(tolerances.relative)
            .atol([tolerances.absolute])
            .rhs_implicit(
                |states, _, _, out| P::rates(states, out),
                |states, _, _, vector, out| P::product(states, vector, out),
            )
            .init(|_, _, out| out.copy_from_slice(start), start.len())
            .build()?;
        problem.ode_options.max_number_timesteps = usize::MAX;
        let (states, _) = problem.bdf::<NalgebraLU<f64>>()?.solve_dense(times)?;
        for (index, out) in out.iter_mut().enumerate() {
            *out = states.get_index(index % start.len(), index / start.len());
        }
        Ok(())
    })
}
