//! `bluepick._native`, on which the Python package in `python/bluepick` stands. That has the documentation, and
//! turns the JSON that comes from here into objects.

mod arrays;
mod errors;
mod files;
mod keywords;
mod tiles;
mod worker;

/// As for the command. NumPy's arrays do not come from it.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

// Free-threaded Python is not tested, so it is told to keep its lock.
#[pyo3::pymodule(gil_used = true)]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;
    use std::process::ExitCode;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::arrays::{Optimizer, estimate, evaluate};
    #[pymodule_export]
    use super::files::{batch, evaluate_files, inspect, optimize_files};
    #[pymodule_export]
    use super::tiles::Tile;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the command, and returns its exit status. `program` is how Slurm's tasks start it.
    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<OsString>, program: PathBuf) -> u8 {
        let status = py.detach(|| crate::cli::run(arguments, program));
        (0..=u8::MAX).find(|&code| ExitCode::from(code) == status).unwrap_or(1)
    }
}
