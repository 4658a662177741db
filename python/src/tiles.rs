//! Making, reading and sampling tiles.

use std::path::PathBuf;

use ndarray::Array1;
use numpy::{IntoPyArray, PyArray1, PyArray5, PyReadonlyArray1, PyReadonlyArray5};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::keywords::{apply, one};
use super::worker::{Worker, json};
use crate::Model;
use crate::jobs::memory::require_memory;
use crate::options::choose;
use crate::tiles::{self, FileOptions, Shape};

#[pyclass(frozen, module = "bluepick._native")]
pub(super) struct Tile(tiles::Tile);

/// The arguments of `Tile.make` besides the shape and the model.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Budget<'py> {
    effort: Bound<'py, PyAny>,
    steps: Bound<'py, PyAny>,
    batch: Bound<'py, PyAny>,
    domain: Bound<'py, PyAny>,
    seed: Bound<'py, PyAny>,
    threads: Bound<'py, PyAny>,
    progress: Option<Py<PyAny>>,
}

fn model(keywords: &Bound<'_, PyDict>) -> PyResult<Model> {
    apply(Model::default(), keywords, |model| model)
}

#[pymethods]
impl Tile {
    #[new]
    fn new(samples: PyReadonlyArray5<'_, f32>) -> PyResult<Self> {
        Ok(Self(tiles::Tile::from_array(samples.as_array())?))
    }

    #[staticmethod]
    fn make(
        shape: [usize; 5],
        init: Option<PyRef<'_, Self>>,
        budget: Budget<'_>,
        keywords: &Bound<'_, PyDict>,
    ) -> PyResult<Self> {
        let [width, height, frames, spp, dims] = shape;
        let domain = choose(&one::<String>("domain", &budget.domain)?);
        let options = tiles::Options {
            shape: Shape { width, height, frames, spp, dims },
            effort: one("effort", &budget.effort)?,
            steps: one("steps", &budget.steps)?,
            batch: one("batch", &budget.batch)?,
            domain: domain.map_err(|error| PyValueError::new_err(format!("`domain`: {error}")))?,
            model: model(keywords)?,
            seed: one("seed", &budget.seed)?,
        };
        require_memory(options.peak_memory()?, None)?;
        let start = init.as_ref().map(|init| &init.0);
        let make = |monitor: &dyn crate::Monitor| tiles::optimize(&options, start, monitor);
        Worker::new(&budget.threads)?.run(keywords.py(), budget.progress.as_ref(), make).map(Self)
    }

    #[staticmethod]
    fn read(
        py: Python<'_>,
        path: PathBuf,
        size: Option<[usize; 3]>,
        spp: Option<usize>,
        dims: Option<usize>,
    ) -> PyResult<Self> {
        let options = FileOptions { size, spp, dims, eight_bit: false };
        Worker::new(&py.None().into_bound(py))?.run(py, None, |_| tiles::Tile::read(path, &options)).map(Self)
    }

    fn write(&self, py: Python<'_>, path: PathBuf, eight_bit: bool) -> PyResult<()> {
        let options = FileOptions { eight_bit, ..FileOptions::default() };
        Worker::new(&py.None().into_bound(py))?.run(py, None, |_| self.0.write(path, &options))
    }

    fn array<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray5<f32>> {
        py.detach(|| self.0.to_array()).into_pyarray(py)
    }

    /// `places` are x, y, frame, index and dimension, all of one length.
    fn sample<'py>(&self, py: Python<'py>, places: [PyReadonlyArray1<'py, usize>; 5]) -> Bound<'py, PyArray1<f32>> {
        let [x, y, frame, index, dimension] = places.each_ref().map(|place| place.as_array());
        let values = || {
            let places = x.iter().zip(y).zip(frame).zip(index).zip(dimension);
            places
                .map(|((((&x, &y), &frame), &index), &dimension)| self.0.sample(x, y, frame, index, dimension))
                .collect::<Array1<f32>>()
        };
        py.detach(values).into_pyarray(py)
    }

    fn score(&self, threads: &Bound<'_, PyAny>, keywords: &Bound<'_, PyDict>) -> PyResult<String> {
        let model = model(keywords)?;
        json(&Worker::new(threads)?.run(threads.py(), None, |_| self.0.score(&model))?)
    }
}
