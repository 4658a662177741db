//! Jobs on EXR files.

use std::path::PathBuf;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::keywords::{apply, one};
use super::worker::{Worker, json};
use crate::batches::Batch;
use crate::files::{Evaluation, Existing, Job, parse_memory};
use crate::jobs::optimize::optimize_under;

/// What all jobs take.
#[derive(FromPyObject)]
pub(super) struct Common<'py> {
    threads: Bound<'py, PyAny>,
    memory: Option<String>,
    progress: Option<Py<PyAny>>,
}

impl Common<'_> {
    fn memory(&self) -> PyResult<Option<u64>> {
        let wrong = |error| PyValueError::new_err(format!("`memory`: {error}"));
        self.memory.as_deref().map(parse_memory).transpose().map_err(wrong)
    }

    fn run<T: serde::Serialize + Send>(
        &self,
        work: impl FnOnce(&dyn crate::Monitor) -> crate::Result<T> + Send,
    ) -> PyResult<String> {
        json(&Worker::new(&self.threads)?.run(self.threads.py(), self.progress.as_ref(), work)?)
    }

    fn job(&self, keywords: &Bound<'_, PyDict>) -> PyResult<Job> {
        apply(Job { memory: self.memory()?, ..Job::default() }, keywords, |job| &mut job.options.model)
    }
}

#[pyfunction]
pub(super) fn optimize_files(
    common: Common<'_>,
    switches: [bool; 3],
    keywords: &Bound<'_, PyDict>,
) -> PyResult<String> {
    let existing = match switches {
        [false, false, false] => Existing::Refuse,
        [true, false, false] => Existing::Resume,
        [_, true, false] => Existing::Refresh,
        [false, false, true] => Existing::Overwrite,
        _ => return Err(PyValueError::new_err("`force` replaces what `resume` and `refresh` keep; give only one")),
    };
    let job = Job { existing, ..common.job(keywords)? };
    common.run(|monitor| optimize_under(&job, "refresh=True", monitor))
}

#[pyfunction]
pub(super) fn inspect(common: Common<'_>, verify: bool, keywords: &Bound<'_, PyDict>) -> PyResult<String> {
    let job = common.job(keywords)?;
    common
        .run(|monitor| if verify { crate::files::verify(&job, monitor) } else { crate::files::inspect(&job, monitor) })
}

/// `keywords` are read as a job's, whose `output` stands for the sequence to score.
#[pyfunction]
pub(super) fn evaluate_files(common: Common<'_>, overwrite: bool, keywords: &Bound<'_, PyDict>) -> PyResult<String> {
    let Job { output, reference, layers, frames, step, report, memory, options, .. } = common.job(keywords)?;
    let evaluation = Evaluation {
        sequence: output,
        reference: reference.unwrap_or_default(),
        layer: layers.candidates,
        reference_layer: layers.reference,
        vector: layers.vector,
        frames,
        step,
        report,
        overwrite,
        memory,
        model: options.model,
    };
    common.run(|monitor| crate::files::evaluate(&evaluation, monitor))
}

#[pyfunction]
pub(super) fn batch(
    common: Common<'_>,
    file: PathBuf,
    only: &Bound<'_, PyAny>,
    switches: [bool; 2],
) -> PyResult<String> {
    let [dry_run, refresh] = switches;
    let batch = Batch { only: one("only", only)?, dry_run, refresh, memory: common.memory()?, ..Batch::new(file) };
    common.run(|monitor| crate::batches::run(&batch, monitor))
}
