//! Lets Python's threads take turns with a model.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;

use crate::errors::raise;
use crate::work;

pub struct Shared<T> {
    contents: Mutex<T>,
    /// The thread that is using the contents, or 0. If that thread asks for them again, the call
    /// comes from a host function, and waiting would deadlock.
    user: AtomicUsize,
}

/// Returns a number other than 0 that no other living thread has.
#[inline]
fn this_thread() -> usize {
    thread_local! {
        static MARK: u8 = const { 0 };
    }
    MARK.with(|mark| std::ptr::from_ref(mark).addr())
}

struct InUse<'a>(&'a AtomicUsize);

impl Drop for InUse<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(0, Ordering::Relaxed);
    }
}

impl<T: Send> Shared<T> {
    pub fn new(contents: T) -> Self {
        Self {
            contents: Mutex::new(contents),
            user: AtomicUsize::new(0),
        }
    }

    #[inline(always)]
    fn using<R>(&self, mut contents: MutexGuard<T>, work: impl FnOnce(&mut T) -> R) -> R {
        self.user.store(this_thread(), Ordering::Relaxed);
        let _in_use = InUse(&self.user);
        work(&mut contents)
    }

    /// Does `work` without the GIL, once no other thread has the contents.
    pub fn locked<R: Send>(
        &self,
        py: Python<'_>,
        work: impl Send + FnOnce(&mut T) -> impel::Result<R>,
    ) -> PyResult<R> {
        if self.user.load(Ordering::Relaxed) == this_thread() {
            let error = impel::Error::host("a host function cannot use the model that calls it");
            return Err(raise(py, &error));
        }
        work::run(py, || {
            self.using(
                self.contents.lock().unwrap_or_else(PoisonError::into_inner),
                work,
            )
        })
    }

    /// Does short work with the GIL, unless the contents are in use.
    #[inline(always)]
    pub fn at_once<R>(&self, work: impl FnOnce(&mut T) -> Option<R>) -> Option<R> {
        self.using(self.contents.try_lock().ok()?, work)
    }
}
