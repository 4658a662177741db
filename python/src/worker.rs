//! Runs the library on threads of its own, while the caller's thread waits without the GIL and looks out for Ctrl-C.

use std::ffi::CString;
use std::process;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::{Builder, JoinHandle};
use std::time::Duration;

use pyo3::exceptions::{PyUserWarning, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use super::errors::reworded;
use super::keywords::one;
use crate::{Monitor, Progress, Result};

/// How often signals are looked at.
const POLL: Duration = Duration::from_millis(50);
/// As for `--threads`.
const MOST_THREADS: usize = 1024;
/// Warnings point at the caller of the package's function that called this module.
const STACK_LEVEL: i32 = 2;

enum Event {
    Progress(String, u64, u64),
    Warning(String),
}

struct Relay<'a> {
    events: Sender<Event>,
    stop: &'a AtomicBool,
}

impl Monitor for Relay<'_> {
    fn progress(&self, progress: Progress<'_>) {
        self.events.send(Event::Progress(progress.stage.to_owned(), progress.done, progress.total)).ok();
    }

    fn warning(&self, message: &str) {
        self.events.send(Event::Warning(reworded(message))).ok();
    }

    fn cancelled(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}

/// Waits for its threads when it is dropped. One that was still ending could hold a lock of the allocator as the process
/// forks, and the child would wait for that for ever.
#[derive(Default)]
struct Threads(Vec<JoinHandle<()>>);

impl Drop for Threads {
    fn drop(&mut self) {
        self.0.drain(..).for_each(|thread| drop(thread.join()));
    }
}

/// The pool is dropped first, which tells its threads to end.
struct Pool(ThreadPool, #[expect(dead_code, reason = "it is only dropped")] Threads);

impl Pool {
    fn new(count: usize) -> PyResult<Self> {
        let mut threads = Threads::default();
        let spawn = |thread: ThreadBuilder| Builder::new().spawn(|| thread.run()).map(|handle| threads.0.push(handle));
        let built = ThreadPoolBuilder::new().num_threads(count).spawn_handler(spawn).build();
        Ok(Self(built.map_err(|error| too_many(count, &error.to_string()))?, threads))
    }
}

fn too_many(threads: usize, cause: &str) -> PyErr {
    PyValueError::new_err(format!("`threads` is {threads}: {cause}; give fewer"))
}

/// Each call or optimiser has a pool of its own. A global one would not survive a fork, which copies no threads.
pub(super) struct Worker {
    threads: usize,
    /// With the process that has its threads.
    pool: Option<(Pool, u32)>,
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.forget_if_forked();
    }
}

impl Worker {
    /// `threads` is a number, or `None` for all cores.
    pub fn new(threads: &Bound<'_, PyAny>) -> PyResult<Self> {
        let threads: usize = one("threads", threads)?;
        if threads > MOST_THREADS {
            return Err(too_many(threads, &format!("the limit is {MOST_THREADS}")));
        }
        Ok(Self { threads, pool: None })
    }

    fn forget_if_forked(&mut self) {
        std::mem::forget(self.pool.take_if(|(_, owner)| *owner != process::id()));
    }

    pub fn pool(&mut self) -> PyResult<&ThreadPool> {
        self.forget_if_forked();
        let pool = self.pool.take().map_or_else(|| Pool::new(self.threads).map(|pool| (pool, process::id())), Ok)?;
        Ok(&self.pool.insert(pool).0.0)
    }

    /// An exception from a signal, from `progress` or from a warning that is an error stops the `work`, and is raised.
    pub fn run<T: Send>(
        mut self,
        py: Python<'_>,
        progress: Option<&Py<PyAny>>,
        work: impl FnOnce(&dyn Monitor) -> Result<T> + Send,
    ) -> PyResult<T> {
        let stop = AtomicBool::new(false);
        let (mut outcome, mut raised) = (None, None);
        let pool = self.pool()?;
        py.detach(|| {
            let (events, received) = channel();
            let relay = Relay { events, stop: &stop };
            let outcome = &mut outcome;
            pool.in_place_scope(|scope| {
                // The channel closes when the work ends, however it does.
                scope.spawn(move |_| *outcome = Some(work(&relay)));
                loop {
                    let event = match received.recv_timeout(POLL) {
                        Err(RecvTimeoutError::Disconnected) => break,
                        event => event.ok(),
                    };
                    if raised.is_none() {
                        raised = Python::attach(|py| deliver(py, event, progress)).err();
                        stop.store(raised.is_some(), Ordering::Relaxed);
                    }
                }
            });
        });
        raised.map_or(Ok(()), Err)?;
        Ok(outcome.unwrap_or(Err(crate::Error::Cancelled))?)
    }
}

fn deliver(py: Python<'_>, event: Option<Event>, progress: Option<&Py<PyAny>>) -> PyResult<()> {
    py.check_signals()?;
    match (event, progress) {
        (Some(Event::Progress(stage, done, total)), Some(progress)) => {
            progress.call1(py, (stage, done, total)).map(drop)
        }
        (Some(Event::Warning(message)), _) => warn(py, &message),
        _ => Ok(()),
    }
}

pub(super) fn warn(py: Python<'_>, message: &str) -> PyResult<()> {
    let message = CString::new(message.replace('\0', " ")).unwrap_or_default();
    PyErr::warn(py, &py.get_type::<PyUserWarning>(), &message, STACK_LEVEL)
}

/// A result as the command's `--json` has it.
pub(super) fn json(result: &impl serde::Serialize) -> PyResult<String> {
    serde_json::to_string(result).map_err(|error| PyValueError::new_err(error.to_string()))
}
