//! Runs the engine without the GIL, in such a way that Ctrl-C still stops it.
//!
//! Python's handler of SIGINT only notes the signal for the interpreter's next instruction. So
//! while the main thread is in the engine, our own handler runs first. It triggers the interrupt
//! that all models and formulas share, and then calls Python's handler.

use std::sync::{LazyLock, OnceLock};

use impel::{Interrupt, Options};
use pyo3::marker::Ungil;
use pyo3::prelude::*;

use crate::errors::raise;

pub static INTERRUPT: LazyLock<Interrupt> = LazyLock::new(Interrupt::default);

/// The identifier of Python's main thread.
static MAIN_THREAD: OnceLock<usize> = OnceLock::new();

pub fn start(py: Python<'_>) -> PyResult<()> {
    LazyLock::force(&INTERRUPT);
    let main = py
        .import("threading")?
        .call_method0("main_thread")?
        .getattr("ident")?
        .extract()?;
    MAIN_THREAD.get_or_init(|| main);
    Ok(())
}

pub fn options(py: Python<'_>, settings: Vec<(String, String)>) -> PyResult<Options> {
    let mut options = Options::default();
    options.interrupt = INTERRUPT.clone();
    settings
        .iter()
        .try_for_each(|(name, value)| options.set(name, value))
        .map_err(|error| raise(py, &error))?;
    Ok(options)
}

/// Does `work` without the GIL. Fails if Python's handler of a signal does.
pub fn detached<T: Ungil>(py: Python<'_>, work: impl Ungil + FnOnce() -> T) -> PyResult<T> {
    let outcome = {
        #[cfg(unix)]
        let _listening = signal::Listening::start();
        py.detach(work)
    };
    py.check_signals().map(|()| outcome)
}

/// Does the same, and turns an error of the engine into an exception.
pub fn run<T: Send>(py: Python<'_>, work: impl Send + FnOnce() -> impel::Result<T>) -> PyResult<T> {
    detached(py, work)?.map_err(|error| raise(py, &error))
}

/// Does what [`run`] does, unless the work `is_short`. It then keeps the GIL, since releasing that
/// and listening for Ctrl-C would take longer than the work.
#[inline(always)]
pub fn run_unless<T: Send>(
    is_short: bool,
    py: Python<'_>,
    work: impl Send + FnOnce() -> impel::Result<T>,
) -> PyResult<T> {
    match is_short {
        true => work().map_err(|error| raise(py, &error)),
        false => run(py, work),
    }
}

#[cfg(unix)]
mod signal {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use libc::{SA_SIGINFO, SIG_DFL, SIG_IGN, SIGINT, c_int, sigaction};

    use super::{INTERRUPT, MAIN_THREAD};

    /// The previous handler, which ours calls after triggering the interrupt.
    static NEXT: AtomicUsize = AtomicUsize::new(0);

    extern "C" fn handle(signal: c_int) {
        INTERRUPT.trigger();
        // SAFETY: before this handler is installed, `NEXT` gets one with this signature.
        unsafe {
            std::mem::transmute::<usize, extern "C" fn(c_int)>(NEXT.load(Ordering::Acquire))(signal)
        }
    }

    fn exchange(new: Option<&sigaction>) -> sigaction {
        // SAFETY: all zeros are a valid `sigaction`, and both pointers are valid or null.
        unsafe {
            let mut old = std::mem::zeroed();
            sigaction(
                SIGINT,
                new.map_or_else(std::ptr::null, std::ptr::from_ref),
                &raw mut old,
            );
            old
        }
    }

    pub struct Listening(sigaction);

    impl Listening {
        /// Installs our handler until the result is dropped. Returns `None` outside the main
        /// thread, inside another call, or if the signal has no plain handler.
        pub fn start() -> Option<Self> {
            // SAFETY: `pthread_self` has no preconditions.
            let thread = unsafe { libc::pthread_self() } as usize;
            MAIN_THREAD.get().filter(|&&main| main == thread)?;
            let (old, ours) = (exchange(None), handle as *const () as usize);
            if [SIG_DFL, SIG_IGN, ours].contains(&old.sa_sigaction)
                || old.sa_flags & SA_SIGINFO != 0
            {
                return None;
            }
            NEXT.store(old.sa_sigaction, Ordering::Release);
            // A handler on another thread may have triggered the interrupt after the last call
            // ended.
            INTERRUPT.reset();
            exchange(Some(&sigaction {
                sa_sigaction: ours,
                ..old
            }));
            Some(Self(old))
        }
    }

    impl Drop for Listening {
        fn drop(&mut self) {
            let latest = exchange(Some(&self.0));
            // If a callback has installed a handler of its own, that handler is put back.
            if latest.sa_sigaction != handle as *const () as usize {
                exchange(Some(&latest));
            }
            INTERRUPT.reset();
        }
    }
}
