//! Fixed steps: the clock, the methods, the programs of a step, and the loop that runs those.

pub(super) mod clock;
pub(super) mod fused;
mod grid;
pub(super) mod lists;
pub(super) mod loss;
pub(super) mod method;
pub(super) mod plan;
mod prologue;
pub(super) mod replica;
mod stages;
pub(super) mod stepper;
