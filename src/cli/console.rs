//! Results to stdout; progress, warnings and errors to stderr. A closed pipe is never fatal.

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bluepick::{Error, Monitor, Progress, Result};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
use serde::Serialize;

use super::flags::Common;

/// The least time between two lines of progress in a log.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

struct Activity {
    name: String,
    /// When it began, and how much was done by then.
    start: (Instant, u64),
    logged: Option<Instant>,
    bar: Option<ProgressBar>,
}

pub struct Console {
    json: bool,
    quiet: bool,
    stage: Mutex<Option<Activity>>,
    failed: AtomicBool,
}

impl Console {
    pub fn new(common: &Common) -> Self {
        // The first Ctrl-C stops at the next frame or step; a second stops at once.
        ctrlc::set_handler(|| {
            if INTERRUPTED.swap(true, Ordering::Relaxed) {
                std::process::exit(1)
            }
        })
        .ok();
        // The library turns a panic of the EXR decoder into an error that names the file, so it need not be shown twice.
        let show = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !panic.location().is_some_and(|at| at.file().contains("exr-")) {
                show(panic)
            }
        }));
        Self { json: common.json, quiet: common.quiet, stage: Mutex::new(None), failed: AtomicBool::new(false) }
    }

    fn stage(&self) -> MutexGuard<'_, Option<Activity>> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn end_stage(&self) {
        self.stage().take().and_then(|stage| stage.bar).inspect(|bar| bar.finish_and_clear());
    }

    fn log(&self, line: &str) {
        let write = || drop(io::stderr().write_all(format!("{line}\n").as_bytes()));
        self.stage().as_ref().and_then(|stage| stage.bar.as_ref()).map_or_else(write, |bar| bar.suspend(write));
    }

    pub fn print(&self, text: &str) {
        self.end_stage();
        if let Err(error) = writeln!(io::stdout(), "{}", text.trim_end())
            && error.kind() != ErrorKind::BrokenPipe
        {
            self.fail(&format!("cannot write the results: {error}; check where stdout goes"));
        }
    }

    /// Prints the result of a command: as JSON if that was asked for, else as `text`.
    pub fn result(&self, result: &impl Serialize, text: impl FnOnce() -> String) {
        match self.json.then(|| serde_json::to_string(result)) {
            Some(Ok(json)) => self.print(&json),
            Some(Err(error)) => self.fail(&format!("cannot write the results as JSON: {error}")),
            None => self.print(&text()),
        }
    }

    /// Reports an error and makes the exit status 1.
    pub fn fail(&self, message: &str) {
        self.log(&format!("error: {message}"));
        self.failed.store(true, Ordering::Relaxed);
    }

    pub fn exit(&self, outcome: Result<()>) -> ExitCode {
        self.end_stage();
        outcome.as_ref().inspect_err(|error| self.fail(&error.to_string())).ok();
        match outcome {
            Err(Error::Invalid(_)) => ExitCode::from(2),
            _ => ExitCode::from(u8::from(self.failed.load(Ordering::Relaxed))),
        }
    }
}

impl Monitor for Console {
    fn progress(&self, Progress { stage: name, done, total, loss, .. }: Progress<'_>) {
        if self.quiet {
            return;
        }
        if self.stage().as_ref().is_some_and(|stage| stage.name != name || done < stage.start.1) {
            self.end_stage();
        }
        let mut guard = self.stage();
        let stage = guard.get_or_insert_with(|| Activity {
            name: name.to_owned(),
            start: (Instant::now(), done),
            logged: None,
            bar: bar(name, total),
        });
        let mut note = loss.map(|loss| format!(", loss {loss:.3e}")).unwrap_or_default();
        if done > stage.start.1 && done < total {
            let left = stage.start.0.elapsed().mul_f64((total - done) as f64 / (done - stage.start.1) as f64);
            note += &format!(", {} left", HumanDuration(left));
        }
        if let Some(bar) = &stage.bar {
            bar.set_message(note);
            bar.set_position(done);
        } else if done == total || stage.logged.unwrap_or(stage.start.0).elapsed() >= LOG_INTERVAL {
            stage.logged = Some(Instant::now());
            drop(guard);
            self.log(&format!("{name}: {done}/{total}{note}"));
        }
    }

    fn warning(&self, message: &str) {
        self.log(&format!("warning: {message}"));
    }

    fn cancelled(&self) -> bool {
        INTERRUPTED.load(Ordering::Relaxed)
    }
}

/// A bar with no colour, if stderr is a terminal that can redraw one.
fn bar(name: &str, total: u64) -> Option<ProgressBar> {
    let style = ProgressStyle::with_template("{prefix} [{bar:30}] {pos}/{len}{msg}").ok()?.progress_chars("=> ");
    let bar = ProgressBar::new(total).with_style(style).with_prefix(name.to_owned());
    (io::stderr().is_terminal() && !bar.is_hidden()).then_some(bar)
}
