//! Picking and scoring NumPy arrays. The package has checked their axes.

use std::sync::{Mutex, PoisonError};

use half::f16;
use ndarray::{Array, ArrayView, Axis, CowArray, Dimension, Ix2, Ix3, Ix4, Ix5, RemoveAxis, Zip};
use numpy::{IntoPyArray, PyArray2, PyArray3, PyReadonlyArray};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use super::errors::reworded;
use super::keywords::apply;
use super::worker::{Worker, json, warn};
use crate::jobs::arrays::{estimate_with, evaluate_with};
use crate::{Frame, Model, Options, Picked};

pub(super) enum Floats<'py, D: Dimension> {
    Half(PyReadonlyArray<'py, f16, D>),
    Single(PyReadonlyArray<'py, f32, D>),
    Double(PyReadonlyArray<'py, f64, D>),
}

impl<'py, D: Dimension> FromPyObject<'_, 'py> for Floats<'py, D> {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let narrow = array.extract().map(Self::Single).or_else(|_| array.extract().map(Self::Half));
        narrow.or_else(|_| Ok(Self::Double(array.extract()?)))
    }
}

/// The same, for use without the GIL.
enum View<'a, D> {
    Half(ArrayView<'a, f16, D>),
    Single(ArrayView<'a, f32, D>),
    Double(ArrayView<'a, f64, D>),
}

impl<D: RemoveAxis> Floats<'_, D> {
    fn view(&self) -> View<'_, D> {
        match self {
            Self::Half(array) => View::Half(array.as_array()),
            Self::Single(array) => View::Single(array.as_array()),
            Self::Double(array) => View::Double(array.as_array()),
        }
    }
}

impl<'a, D: RemoveAxis> View<'a, D> {
    /// Floats are read where they are.
    fn singles(self) -> CowArray<'a, f32, D> {
        match self {
            Self::Half(view) => converted(view, f16::to_f32_const).into(),
            Self::Single(view) => view.into(),
            Self::Double(view) => converted(view, |value| value as f32).into(),
        }
    }
}

fn converted<T: Copy + Sync, D: RemoveAxis>(
    view: ArrayView<'_, T, D>,
    convert: impl Fn(T) -> f32 + Sync,
) -> Array<f32, D> {
    let mut singles = Array::zeros(view.raw_dim());
    let parts: Vec<_> = singles.axis_iter_mut(Axis(0)).zip(view.axis_iter(Axis(0))).collect();
    parts
        .into_par_iter()
        .for_each(|(out, part)| Zip::from(out).and(part).for_each(|out, &value| *out = convert(value)));
    singles
}

/// The image, members, guide and followed layers.
type Parts<'py> =
    (Bound<'py, PyArray3<f32>>, Bound<'py, PyArray2<u64>>, Bound<'py, PyArray3<f32>>, Vec<Bound<'py, PyArray3<f32>>>);

fn parts(py: Python<'_>, Picked { image, members, guide, followed, .. }: Picked) -> Parts<'_> {
    let followed = followed.into_iter().map(|layer| layer.into_pyarray(py)).collect();
    (image.into_pyarray(py), members.into_pyarray(py), guide.into_pyarray(py), followed)
}

fn options(keywords: &Bound<'_, PyDict>) -> PyResult<Options> {
    apply(Options::default(), keywords, |options| &mut options.model)
}

#[pyclass(frozen, module = "bluepick._native")]
pub(super) struct Optimizer {
    worker: Mutex<Worker>,
    /// With whether the shot has ended.
    state: Mutex<(crate::Optimizer, bool)>,
}

impl Optimizer {
    fn on_pool<T: Send>(&self, py: Python<'_>, work: impl FnOnce() -> T + Send) -> PyResult<T> {
        py.detach(|| Ok(self.worker.lock().unwrap_or_else(PoisonError::into_inner).pool()?.install(work)))
    }
}

/// The guide, albedo, normal and vector.
type Images<'py> = [Option<Floats<'py, Ix3>>; 4];

#[pymethods]
impl Optimizer {
    #[new]
    fn new(threads: &Bound<'_, PyAny>, keywords: &Bound<'_, PyDict>) -> PyResult<Self> {
        let optimizer = crate::Optimizer::new(&options(keywords)?)?;
        Ok(Self { worker: Mutex::new(Worker::new(threads)?), state: Mutex::new((optimizer, false)) })
    }

    fn push<'py>(
        &self,
        py: Python<'py>,
        candidates: Floats<'py, Ix4>,
        images: Images<'py>,
        depth: Option<Floats<'py, Ix2>>,
        followed: Vec<Floats<'py, Ix4>>,
    ) -> PyResult<Option<Parts<'py>>> {
        let candidates = candidates.view();
        let images = images.each_ref().map(|image| image.as_ref().map(Floats::view));
        let depth = depth.as_ref().map(Floats::view);
        let followed: Vec<_> = followed.iter().map(Floats::view).collect();
        let push = || {
            let candidates = candidates.singles();
            let images = images.map(|image| image.map(View::singles));
            let depth = depth.map(View::singles);
            let followed: Vec<_> = followed.into_iter().map(View::singles).collect();
            let followed: Vec<_> = followed.iter().map(|layer| layer.view()).collect();
            let [guide, albedo, normal, vector] =
                images.each_ref().map(|image| image.as_ref().map(|image| image.view()));
            let depth = depth.as_ref().map(|depth| depth.view());
            let frame =
                Frame { candidates: candidates.view(), guide, albedo, normal, depth, vector, followed: &followed };
            match &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner) {
                (_, true) => Err(PyValueError::new_err("the shot is finished; make a new Optimizer for the next")),
                (optimizer, false) => Ok(optimizer.push(frame)?),
            }
        };
        Ok(self.on_pool(py, push)??.map(|picked| parts(py, picked)))
    }

    /// Ends the shot, and returns the next frame that is still inside. After the last it warns of any lost light.
    fn drain<'py>(&self, py: Python<'py>) -> PyResult<Option<Parts<'py>>> {
        let drain = || {
            let (optimizer, is_finished) = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
            *is_finished = true;
            optimizer.drain().map_or_else(|| (None, optimizer.take_warning()), |picked| (Some(picked), None))
        };
        let (picked, warning) = self.on_pool(py, drain)?;
        warning.map(|warning| warn(py, &reworded(&warning))).transpose()?;
        Ok(picked.map(|picked| parts(py, picked)))
    }
}

#[pyfunction]
pub(super) fn evaluate(
    frames: Floats<'_, Ix4>,
    reference: Floats<'_, Ix4>,
    vector: Option<Floats<'_, Ix4>>,
    threads: &Bound<'_, PyAny>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<String> {
    let model = apply(Model::default(), keywords, |model| model)?;
    let (frames, reference, vector) = (frames.view(), reference.view(), vector.as_ref().map(Floats::view));
    json(&Worker::new(threads)?.run(threads.py(), None, |monitor| {
        let vector = vector.map(View::singles);
        let vector = vector.as_ref().map(|vector| vector.view());
        evaluate_with(frames.singles().view(), reference.singles().view(), vector, &model, monitor)
    })?)
}

/// The ratio, the ends of its interval, and all that in words.
#[pyfunction]
pub(super) fn estimate(
    candidates: Floats<'_, Ix5>,
    guide: Option<Floats<'_, Ix4>>,
    threads: &Bound<'_, PyAny>,
    keywords: &Bound<'_, PyDict>,
) -> PyResult<Option<(f64, f64, f64, String)>> {
    let options = options(keywords)?;
    let (candidates, guide) = (candidates.view(), guide.as_ref().map(Floats::view));
    Worker::new(threads)?.run(threads.py(), None, |monitor| {
        let candidates = candidates.singles();
        let guide = guide.map(View::singles);
        let found = estimate_with(candidates.view(), guide.as_ref().map(|guide| guide.view()), &options, monitor)?;
        Ok(found.map(|found| (found.vs_mean, found.low, found.high, found.in_words(candidates.dim().1))))
    })
}
