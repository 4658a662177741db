//! A sequence on its way through TAA, the view and the eye.

use std::sync::Arc;

use super::PerceptualFilter;
use super::model::Kernels;
use super::pursuit::Reprojection;
use crate::image::filter::Edge;
use crate::image::{Rgb, add, mix, scale, subtract};

/// A sequence on the screen, less the truth on the screen.
#[derive(Default)]
pub(crate) struct Watched {
    /// The frame on screen, kept only under TAA.
    displayed: Option<Rgb>,
    pub error: PerceptualFilter<3>,
}

impl Watched {
    /// Takes the next `frame`, and the `truth` as it is shown.
    pub fn push(&mut self, frame: &Rgb, truth: &Rgb, reprojection: Option<&Reprojection<3>>, kernels: &Kernels) {
        let Kernels { curve, persistence, .. } = kernels;
        let error_of = |image: &Rgb| curve.changed(image).as_ref().unwrap_or(image).zip(truth, subtract);
        if let Some(reprojection) = reprojection {
            reprojection.carry_history(&mut self.error, kernels);
            // Unless a curve comes between them, TAA runs along the eye's own paths, and blurs as little.
            let kept = (!curve.saturates()).then(|| reprojection.kept(self.error.newest(), *persistence));
            if let Some(mut error) = kept.flatten() {
                let mut fresh = error_of(frame).blur(&kernels.spatial, Edge::Zero);
                fresh.merge(&reprojection.seen, |fresh, [seen]| scale(fresh, 1.0 - persistence * seen));
                error.merge(&fresh, add);
                self.displayed = None;
                return self.error.push_blurred(Arc::new(error), kernels);
            }
            self.displayed = self.displayed.take().map(|old| reprojection.motion.back.picture(&old, frame));
        }
        if let Some(displayed) = &mut self.displayed {
            displayed.merge(frame, |old, new| mix(new, old, *persistence));
        } else if *persistence > 0.0 {
            self.displayed = Some(frame.clone());
        }
        self.error.push(&error_of(self.displayed.as_ref().unwrap_or(frame)), kernels);
    }
}
