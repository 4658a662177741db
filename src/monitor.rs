//! Progress, warnings and cancellation for long calls.

use crate::{Error, Result};

/// How far a long call has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done, for display.
    pub stage: &'a str,
    /// Frames or steps finished in this stage.
    pub done: u64,
    /// Frames or steps in this stage.
    pub total: u64,
    /// The current loss, while a tile is being optimised.
    pub loss: Option<f64>,
}

/// Hooks into a long call. Every method has a default, and `&()` ignores everything.
pub trait Monitor: Sync {
    /// Called after each frame or step.
    fn progress(&self, _progress: Progress<'_>) {}

    /// Called with anything that the user should know but that does not stop the run.
    fn warning(&self, _message: &str) {}

    /// Polled between frames or steps. Returning `true` ends the call with [`Error::Cancelled`].
    fn cancelled(&self) -> bool {
        false
    }
}

impl Monitor for () {}

/// Reports progress, and fails if a stop was asked for while work remains.
pub(crate) fn advance(monitor: &dyn Monitor, stage: &str, done: usize, total: usize) -> Result<()> {
    monitor.progress(Progress { stage, done: done as u64, total: total as u64, loss: None });
    if done < total { carry_on(monitor) } else { Ok(()) }
}

/// Fails if a stop was asked for.
pub(crate) fn carry_on(monitor: &dyn Monitor) -> Result<()> {
    if monitor.cancelled() { Err(Error::Cancelled) } else { Ok(()) }
}
