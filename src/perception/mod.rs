//! The error model: its kernels, and scores under it.

pub(crate) mod model;
pub(crate) mod score;
pub(crate) mod spectrum;

use std::collections::VecDeque;

use crate::image::Rgb;
use crate::image::filter::{Edge, Term, weighted_sum};
use model::Kernels;

/// Added to the squared reference in relative errors, so that black does not weigh infinitely.
pub(crate) const DARK_FLOOR: f32 = 0.01;

/// A sequence as the eye has it: the last few frames, blurred in space and ready to be blurred in time.
#[derive(Default)]
pub(crate) struct Retina {
    /// Newest first.
    frames: VecDeque<Rgb>,
}

impl Retina {
    pub fn push(&mut self, frame: &Rgb, kernels: &Kernels) {
        let spare = if self.frames.len() == kernels.temporal.len() { self.frames.pop_back() } else { None };
        let mut blurred = spare.unwrap_or_else(|| Rgb::zeros(frame.width, frame.height));
        frame.blur_into(&kernels.spatial, Edge::Zero, &mut blurred);
        self.frames.push_front(blurred);
    }

    /// The newest frame, blurred in space only.
    pub fn newest(&self) -> Option<&Rgb> {
        self.frames.front()
    }

    /// Row `y` of what is perceived now.
    pub fn perceive_row(&self, y: usize, kernels: &Kernels, out: &mut [f32]) {
        let terms: Vec<Term<'_>> =
            self.frames.iter().zip(&kernels.temporal).map(|(frame, &tap)| (frame.values(y), tap)).collect();
        weighted_sum(out, &terms);
    }
}
