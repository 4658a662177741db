//! Bounds what one pixel's error may ask of its neighbours.
//!
//! On a lamp's edge a candidate is either the lamp or the wall, and any pick leaves an error many times as bright as
//! the wall. A squared error would have the wall cancel that, by taking its darkest or brightest candidates for pixels
//! around. Two things prevent it:
//!
//! - The perceived error counts for less wherever the eye's blur holds such a pixel, by Cauchy's weight, whose pull
//!   falls as the error grows (Holland and Welsch 1977).
//! - A pixel that is only ever seen together with such errors is pulled toward its own guide value.
//!
//! The highlight's own pixels are spared the second, so they still cancel one another's errors, and sparks keep their
//! light. A subset can come near its guide on the edge of a *broad* highlight, and there it is pulled all the same: it
//! would otherwise pass errors along that edge that are larger than the ones they cancel.
//!
//! Light here is counted in units of a pixel's darker neighbours, and so the bound is the same at any exposure. The
//! constants were found by trial, on lamps, glints, stars and sparks of several strengths.

use rayon::prelude::*;

use super::Pick;
use crate::image::filter::Edge;
use crate::image::{Image, Rgb};
use crate::perception::model::Kernels;
use crate::simd::vectorised;

/// The error that a pixel may hand on. What it must have beyond that is its *excess*.
const ALLOWED_ERROR: f32 = 1.0;
/// An error may turn out as large as that of the farthest candidate. This is the weight of that in the excess.
const FAR_WEIGHT: f32 = 0.3;
/// The mean squared excess under the eye's blur at which the perceived error counts half.
const HALF_SHARE: f32 = 0.04;
/// No share is less than this, which keeps weights out of the subnormal range.
const LEAST_SHARE: f32 = 1e-6;
/// The mean squared excess at which a pixel's pull toward its guide is as strong as the perceived error's.
const HALF_PULL: f32 = 0.03;
/// A pixel whose guide is brighter than this is part of a highlight. Each unit squared beyond it, or of its own
/// excess, adds the next to [`HALF_PULL`].
const HIGHLIGHT: f32 = 1.5;
const EXEMPTION: f32 = 3.0;
/// The pull on a subset in a broad highlight, and the mean squared excess from which it sets in.
const BROAD_PULL: f32 = 2.0;
const BROAD_EXCESS: f32 = 1.0;

pub(super) struct Highlights {
    taps: Vec<f32>,
    is_subset: bool,
    /// About what is left of an error's perception from one frame to the next.
    decay: f32,
    /// The mean squared excess that is being perceived at each pixel. `None` is zero.
    lingering: Option<Image<1>>,
}

/// What a frame's highlights ask of its picks.
pub(super) struct Demands {
    /// What is added to each pixel's [regularisation](super::schedule::Pass::regularisation).
    pub pulls: Image<1>,
    /// Each pixel's squared excess. [Stars](super::stars) are among those that have some.
    pub excess: Image<1>,
}

impl Highlights {
    pub fn new(kernels: &Kernels, pick: Pick) -> Self {
        // The squared response has mostly passed after a third of its length.
        const SPAN: f32 = 3.0;
        const FADED: f32 = 0.02;
        let length = kernels.temporal.len() + kernels.fade(FADED);
        Self {
            taps: kernels.spatial.clone(),
            is_subset: pick == Pick::Subset,
            decay: (1.0 - SPAN / length as f32).max(0.0),
            lingering: None,
        }
    }

    /// If the next frame has highlights: the share of each pixel's perceived error that counts, and their demands.
    /// `guide` is as it is shown, and `range` holds the least and the greatest squared error that each pixel can have.
    pub fn next(&mut self, guide: &Rgb, range: &Image<2>) -> Option<(Image<1>, Demands)> {
        let (excess, mut pulls) = self.excess(guide, range);
        let is_zero =
            |image: &Image<1>| image.pixels.par_chunks(image.width).all(|row| row.iter().all(|&[x]| x == 0.0));
        if is_zero(&excess) && self.lingering.as_ref().is_none_or(is_zero) {
            return None;
        }
        let Self { ref taps, decay, .. } = *self;
        let lingering = self.lingering.get_or_insert_with(|| Image::zeros(guide.width, guide.height));
        let mut shares = Image::zeros(guide.width, guide.height);
        let rows = lingering.rows_mut().zip(shares.rows_mut()).enumerate();
        rows.for_each_init(Vec::new, |scratch, (y, (lingering, shares))| {
            excess.blur_row(taps, Edge::Zero, y, scratch, shares);
            vectorised!(_ => for ([lingering], [share]) in lingering.iter_mut().zip(shares) {
                *lingering = share.max(if *lingering > LEAST_SHARE { *lingering * decay } else { 0.0 });
                *share = (HALF_SHARE / (HALF_SHARE + *lingering)).max(LEAST_SHARE);
            });
        });
        let scratch = || (Vec::new(), vec![[0.0]; guide.width]);
        pulls.rows_mut().enumerate().for_each_init(scratch, |(scratch, felt), (y, pulls)| {
            shares.blur_row(taps, Edge::Mirror, y, scratch, felt);
            vectorised!(_ => for ([pull], [felt]) in pulls.iter_mut().zip(&mut *felt) {
                // This is the mean squared excess around the pixel, weighted by how much each place counts.
                *felt = HALF_SHARE * (1.0 / *felt - 1.0).max(0.0);
                *pull = *felt / (HALF_PULL + EXEMPTION * *pull);
            });
            if self.is_subset && felt.iter().any(|&[felt]| felt > BROAD_EXCESS) {
                self.pull_broad(guide, y, felt, pulls);
            }
        });
        Some((shares, Demands { pulls, excess }))
    }

    /// Adds to the pulls of row `y`. A highlight is as broad as the share of a pixel's light that the eye's blur leaves.
    fn pull_broad(&self, guide: &Rgb, y: usize, felt: &[[f32; 1]], pulls: &mut [[f32; 1]]) {
        let mut blurred = vec![[0.0; 3]; guide.width];
        guide.blur_row(&self.taps, Edge::Mirror, y, &mut Vec::new(), &mut blurred);
        let pixels = pulls.iter_mut().zip(felt).zip(guide.row(y).iter().zip(&blurred));
        vectorised!(_ => for (([pull], &[felt]), (&own, &around)) in pixels {
            let breadth = (brightness(around) / brightness(own).max(f32::MIN_POSITIVE)).min(1.0);
            *pull += BROAD_PULL * breadth * breadth * (1.0 - BROAD_EXCESS / felt.max(BROAD_EXCESS));
        });
    }

    /// Each pixel's squared excess; and the greater of that and its guide's squared height above [`HIGHLIGHT`].
    fn excess(&self, guide: &Rgb, range: &Image<2>) -> (Image<1>, Image<1>) {
        let floor = dim_level(guide);
        let darkness = guide.map(|pixel| [1.0 / (brightness(pixel) + floor)]);
        let [mut excess, mut heights] = [(); 2].map(|()| Image::zeros(guide.width, guide.height));
        let rows = excess.rows_mut().zip(heights.rows_mut()).enumerate();
        rows.for_each_init(Vec::new, |scratch, (y, (excess, heights))| {
            // The harmonic mean of the brightness around a pixel is about that of its darker neighbours.
            darkness.blur_row(&self.taps, Edge::Mirror, y, scratch, heights);
            let pixels = excess.iter_mut().zip(heights).zip(range.row(y)).zip(guide.row(y));
            vectorised!(_ => for ((([excess], [height]), &[least, most]), &guide) in pixels {
                let beyond = |light: f32, allowed: f32| (light * *height - allowed).clamp(0.0, 1.0 / LEAST_SHARE);
                let near = beyond((least / 3.0).sqrt(), ALLOWED_ERROR);
                let far = beyond((most / 3.0).sqrt(), ALLOWED_ERROR);
                let above = beyond(brightness(guide), HIGHLIGHT);
                *excess = near * (near + FAR_WEIGHT * (far - near));
                *height = excess.max(above * above);
            });
        });
        (excess, heights)
    }
}

#[inline(always)]
pub(super) fn brightness([r, g, b]: [f32; 3]) -> f32 {
    (r.abs() + g.abs() + b.abs()) * (1.0 / 3.0)
}

/// The lower quartile of the brightness of the pixels that are not black, or 1 if all are. No neighbour counts as
/// darker than that, or every edge against black would be a highlight.
fn dim_level(image: &Rgb) -> f32 {
    const SAMPLES: usize = 4096;
    // This keeps its reciprocal times any working value finite.
    const BLACK: f32 = 1e-20;
    // An odd step seldom keeps to a few columns.
    let samples = image.pixels.iter().step_by((image.pixels.len() / SAMPLES) | 1);
    let mut levels: Vec<f32> = samples.map(|&pixel| brightness(pixel)).filter(|&level| level > BLACK).collect();
    let quartile = levels.len() / 4;
    if levels.is_empty() { 1.0 } else { *levels.select_nth_unstable_by(quartile, f32::total_cmp).1 }
}
