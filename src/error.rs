//! The library's error type.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Its text names the file, the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option or an array is out of range, or does not fit the others.
    #[error("{0}")]
    Invalid(String),

    /// A file's content, or its absence, does not fit the job.
    #[error("{}: {cause}; {remedy}", path.display())]
    #[non_exhaustive]
    File {
        /// The file, or the pattern that should have matched one.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
        /// What to do about it.
        remedy: String,
    },

    /// The operating system refused an operation.
    #[error("{}: cannot {action}: {source}; {}", path.display(), remedy_for(source))]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// What was being done.
        action: &'static str,
        /// The system's answer.
        source: io::Error,
    },

    /// The run would not fit in memory.
    #[error(
        "this run needs at least {} MB of memory and {} MB are on offer; use fewer --threads or a lower --effort, or set \
         --memory if there is more",
        needed.div_ceil(1_000_000), available / 1_000_000
    )]
    #[non_exhaustive]
    Memory {
        /// The least that it needs, in bytes.
        needed: u64,
        /// The budget, in bytes.
        available: u64,
    },

    /// Slurm could not be reached, or turned a job down.
    #[error("{0}")]
    Scheduler(String),

    /// [`Monitor::cancelled`](crate::Monitor::cancelled) asked for a stop.
    #[error("stopped before the end; finished files are kept, and optimize, tile and batch can resume from them")]
    Cancelled,
}

impl Error {
    pub(crate) fn file(path: impl Into<PathBuf>, cause: impl Into<String>, remedy: impl Into<String>) -> Self {
        Self::File { path: path.into(), cause: cause.into(), remedy: remedy.into() }
    }

    /// An adapter for `map_err` that records what was being done to `path`.
    pub(crate) fn io(path: &Path, action: &'static str) -> impl Fn(io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), action, source }
    }
}

fn remedy_for(error: &io::Error) -> &'static str {
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            "free some space or write elsewhere, then run again with --resume"
        }
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => "check the permissions, or use another folder",
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::IsADirectory | ErrorKind::AlreadyExists => {
            "check the path"
        }
        _ => "check the path and the disk, then run again",
    }
}

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use require;
