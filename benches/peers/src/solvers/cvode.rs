//! CVODE, through `programs/solvers/cvode.c`.

use std::cell::RefCell;
use std::ffi::{c_int, c_void};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use impel::{System, Tolerances};

use super::precision::Solve;
use crate::engines::c::{Contraction, Library};

const SOURCE: &str = concat!(
    include_str!("../../programs/solvers/cvode.c"),
    include_str!("../../programs/solvers/stiff.c")
);

type Function = unsafe extern "C" fn(f64, *const f64, *mut f64, *const c_void) -> c_int;
type Run =
    unsafe extern "C" fn(*mut c_void, *const f64, f64, f64, *const f64, usize, *mut f64) -> c_int;

#[repr(C)]
struct Equations {
    size: usize,
    rates: Function,
    jacobian: Function,
    data: *const c_void,
    row_starts: *const usize,
    columns: *const usize,
}

/// One build of CVODE.
pub struct Cvode {
    pub name: &'static str,
    library: Library,
}

/// Owns a solver of the C code.
struct Solver(*mut c_void, unsafe extern "C" fn(*mut c_void));

impl Drop for Solver {
    fn drop(&mut self) {
        // SAFETY: the solver came from `solver_new`, and its library is still loaded.
        unsafe { self.1(self.0) }
    }
}

impl Cvode {
    /// Returns the static build that is installed in `$SUNDIALS`, if that is set, and the system's.
    pub fn builds() -> Result<Vec<Self>> {
        let mut builds = Vec::new();
        if let Some(prefix) = std::env::var_os("SUNDIALS").map(PathBuf::from) {
            let [include, lib] =
                ["include", "lib"].map(|own| prefix.join(own).display().to_string());
            builds.push(Self::build(
                "CVODE",
                &["-I", &include, "-L", &lib],
                &["-lsundials_core"],
            )?);
        }
        builds.push(Self::build("CVODE, the system's build", &[], &[])?);
        Ok(builds)
    }

    fn build(name: &'static str, paths: &[&str], libraries: &[&str]) -> Result<Self> {
        let common = [
            "-O3",
            "-I/usr/include/suitesparse",
            "-lsundials_cvode",
            "-lsundials_sunlinsolklu",
            "-lklu",
        ];
        let library = Library::compile(
            SOURCE,
            &[paths, &common, libraries].concat(),
            Contraction::Fast,
        )?;
        Ok(Self { name, library })
    }

    /// Returns a dense solver for the problem of `stiff.c` that has this name.
    pub fn dense<'a>(
        &'a self,
        name: &str,
        start: &'a [f64],
        times: &'a [f64],
    ) -> Result<Solve<'a>> {
        // SAFETY: all functions of `stiff.c` have this type.
        let function = |part: &str| unsafe { self.library.function(&format!("{name}_{part}")) };
        let equations = Equations {
            size: start.len(),
            rates: function("rates")?,
            jacobian: function("jacobian")?,
            data: std::ptr::null(),
            row_starts: std::ptr::null(),
            columns: std::ptr::null(),
        };
        self.solver(&equations, start, times)
    }

    /// Returns a solver with KLU for Impel's rates and Jacobian.
    pub fn sparse<'a>(&'a self, sparse: &'a Sparse, times: &'a [f64]) -> Result<Solve<'a>> {
        let equations = Equations {
            size: sparse.system.start().len(),
            rates: sparse_rates,
            jacobian: sparse_jacobian,
            data: std::ptr::from_ref(sparse).cast(),
            row_starts: sparse.row_starts.as_ptr(),
            columns: sparse.columns.as_ptr(),
        };
        self.solver(&equations, sparse.system.start(), times)
    }

    /// All that `equations` points to must live as long as `start` does.
    fn solver<'a>(
        &'a self,
        equations: &Equations,
        start: &'a [f64],
        times: &'a [f64],
    ) -> Result<Solve<'a>> {
        // SAFETY: the types are those of `cvode.c`, and the result borrows the library.
        let (solver, run) = unsafe {
            let new: unsafe extern "C" fn(&Equations) -> *mut c_void =
                self.library.function("solver_new")?;
            let solver = Solver(new(equations), self.library.function("solver_free")?);
            (solver, self.library.function::<Run>("solver_run")?)
        };
        Ok(Box::new(
            move |Tolerances {
                      relative, absolute, ..
                  },
                  out| {
                let Solver(own, _) = &{ &solver };
                assert_eq!(out.len(), start.len() * times.len());
                // SAFETY: each slice has the length that the C code takes it to have.
                let status = unsafe {
                    run(
                        *own,
                        start.as_ptr(),
                        relative,
                        absolute,
                        times.as_ptr(),
                        times.len(),
                        out.as_mut_ptr(),
                    )
                };
                ensure!(status == 0, "the run has failed with the status {status}");
                Ok(())
            },
        ))
    }
}

/// A system whose pattern has its whole diagonal, without which CVODE would copy the matrix for
/// each factorisation.
pub struct Sparse {
    system: System,
    row_starts: Vec<usize>,
    columns: Vec<usize>,
    /// The index here of each of the system's entries.
    places: Vec<usize>,
    entries: RefCell<Vec<f64>>,
}

impl Sparse {
    pub fn new(system: System) -> Result<Self> {
        let pattern = system.pattern()?;
        let (mut row_starts, mut columns, mut places) = (vec![0], Vec::new(), Vec::new());
        for (row, ends) in pattern.row_starts().windows(2).enumerate() {
            let own = &pattern.columns()[ends[0]..ends[1]];
            let mut all = [own, &[row]].concat();
            all.sort_unstable();
            all.dedup();
            places.extend(
                own.iter()
                    .map(|column| columns.len() + all.partition_point(|other| other < column)),
            );
            columns.extend(all);
            row_starts.push(columns.len());
        }
        let entries = vec![0.0; places.len()].into();
        Ok(Self {
            system,
            row_starts,
            columns,
            places,
            entries,
        })
    }
}

unsafe extern "C" fn sparse_rates(
    time: f64,
    states: *const f64,
    out: *mut f64,
    data: *const c_void,
) -> c_int {
    // SAFETY: `data` is the `Sparse` of the equations, whose size both vectors have.
    let (system, states, out) = unsafe {
        let system = &(*data.cast::<Sparse>()).system;
        let size = system.start().len();
        (
            system,
            std::slice::from_raw_parts(states, size),
            std::slice::from_raw_parts_mut(out, size),
        )
    };
    system.rates(time, states, out).is_err().into()
}

unsafe extern "C" fn sparse_jacobian(
    time: f64,
    states: *const f64,
    out: *mut f64,
    data: *const c_void,
) -> c_int {
    // SAFETY: as above, and `out` has a place for each entry of the pattern.
    let (sparse, states, out) = unsafe {
        let sparse = &*data.cast::<Sparse>();
        let states = std::slice::from_raw_parts(states, sparse.system.start().len());
        (
            sparse,
            states,
            std::slice::from_raw_parts_mut(out, sparse.columns.len()),
        )
    };
    let mut entries = sparse.entries.borrow_mut();
    let outcome = sparse.system.sparse_jacobian(time, states, &mut entries);
    for (&place, &entry) in sparse.places.iter().zip(entries.iter()) {
        out[place] = if entry.is_finite() { entry } else { 0.0 };
    }
    outcome.is_err().into()
}
