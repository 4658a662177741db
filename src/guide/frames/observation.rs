//! What the automatic guide is told of a frame.

use super::{peaks, variance};
use crate::image::Image;
use crate::image::passes::Passes;
use crate::image::statistics::Moments;
use crate::image::window::Window;

/// A frame's statistics and passes, inside its data window. They need not be finite.
pub(crate) struct Observation {
    /// Where the images lie on the shot's canvas.
    pub window: Window,
    /// The candidates' mean colour, and its variance summed over R, G and B.
    pub moments: Image<4>,
    /// Their mean alpha and its variance.
    pub alpha: Option<Image<2>>,
    /// How many candidates those are of.
    pub count: usize,
    pub passes: Passes,
}

impl Observation {
    /// Takes the part of the canvas that is inside `window`. What lies outside is unknown, not black.
    pub fn new(moments: Moments, passes: Passes, window: Window) -> Self {
        Self {
            window,
            moments: moments.colour.cropped(window),
            alpha: moments.alpha.map(|alpha| alpha.cropped(window)),
            count: moments.count,
            passes: Passes {
                surface: passes.surface.map(|planes| planes.map(|plane| plane.cropped(window))),
                vector: passes.vector.map(|planes| planes.map(|plane| plane.cropped(window))),
            },
        }
    }

    /// Makes all values finite, and puts the colour's standard error in the place of its variance. Returns whether that
    /// is measured. If the candidates all agree, as one render does with itself, it is [estimated](variance). So it is
    /// at pixels that have only one candidate, whose variance is negative. That of two candidates is [moderated](peaks).
    pub fn clean(&mut self) -> bool {
        let any_variance = |test: fn(f32) -> bool| {
            self.moments.any(|pixel| test(pixel[3])) || self.alpha.iter().any(|alpha| alpha.any(|pixel| test(pixel[1])))
        };
        let [is_measured, has_gaps] =
            [any_variance(|variance| variance > 0.0), any_variance(|variance| variance < 0.0)];
        // Repair caps huge values, and a variance is huge long before its root is.
        self.moments.update_rows(
            #[inline(always)]
            |_, row| row.iter_mut().for_each(|pixel| pixel[3] = pixel[3].abs().sqrt().copysign(pixel[3])),
        );
        self.moments.repair();
        self.alpha.as_mut().map(|alpha| alpha.repair());
        for plane in self.passes.planes_mut() {
            plane.repair();
        }
        if !is_measured || has_gaps {
            let either = |measured: f32, estimate| if is_measured && measured >= 0.0 { measured } else { estimate };
            let variances = variance::estimate(&self.moments, self.alpha.as_ref(), self.passes.surface.as_ref());
            self.moments.merge(&variances, |[r, g, b, error], [variance, _]| [r, g, b, either(error, variance.sqrt())]);
            if let Some(alpha) = &mut self.alpha {
                alpha.merge(&variances, |[mean, measured], [_, variance]| [mean, either(measured, variance)]);
            }
        }
        if is_measured && self.count == 2 {
            peaks::moderate(&mut self.moments);
        }
        is_measured
    }
}
