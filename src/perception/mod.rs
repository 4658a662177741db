//! The error model: its kernels, and scores under it.

pub(crate) mod model;
pub(crate) mod pursuit;
pub(crate) mod score;
pub(crate) mod spectrum;
pub(crate) mod table;
pub(crate) mod view;
pub(crate) mod watched;

use std::collections::VecDeque;
use std::sync::Arc;

use crate::image::Image;
use crate::image::filter::{Edge, Term, weighted_sum};
use model::Kernels;

/// Added to the squared reference in relative errors, so that black does not weigh infinitely.
const DARK_FLOOR: f32 = 0.01;

/// What makes a squared error relative to `truth`.
#[inline(always)]
pub(crate) fn relative(truth: f32) -> f32 {
    1.0 / (truth * truth + DARK_FLOOR)
}

/// A sequence as the eye has it: the last few frames, blurred in space and ready to be blurred in time.
#[derive(Default)]
pub(crate) struct PerceptualFilter<const C: usize> {
    /// Newest first.
    frames: VecDeque<Arc<Image<C>>>,
}

impl<const C: usize> PerceptualFilter<C> {
    pub fn push(&mut self, frame: &Image<C>, kernels: &Kernels) {
        let spare = (self.frames.len() == kernels.temporal.len()).then(|| Arc::into_inner(self.frames.pop_back()?));
        let mut blurred = spare.flatten().unwrap_or_else(|| Image::zeros(frame.width, frame.height));
        frame.blur_into(&kernels.spatial, Edge::Zero, &mut blurred);
        self.push_blurred(Arc::new(blurred), kernels);
    }

    pub fn push_blurred(&mut self, blurred: Arc<Image<C>>, kernels: &Kernels) {
        self.frames.push_front(blurred);
        self.frames.truncate(kernels.temporal.len());
    }

    /// The `weight` of each value's squared error, if what is perceived now is the truth. A frame has been pushed.
    pub fn weights(&self, kernels: &Kernels, weight: impl Fn(f32) -> f32 + Sync) -> Image<C> {
        Image::from_rows(
            self.frames[0].width,
            self.frames[0].height,
            #[inline(always)]
            |y, row| {
                self.perceive_row(y, kernels, row.as_flattened_mut());
                row.as_flattened_mut().iter_mut().for_each(|value| *value = weight(*value));
            },
        )
    }

    /// The newest frame, blurred in space only.
    pub fn newest(&self) -> Option<&Image<C>> {
        self.frames.front().map(Arc::as_ref)
    }

    /// Row `y` of what is perceived now.
    pub fn perceive_row(&self, y: usize, kernels: &Kernels, out: &mut [f32]) {
        let terms: Vec<Term<'_>> =
            self.frames.iter().zip(&kernels.temporal).map(|(frame, &tap)| (frame.values(y), tap)).collect();
        weighted_sum(out, &terms);
    }
}
