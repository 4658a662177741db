//! What a frame's candidates can show, as seen from its guide before anything is picked.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::Pick;
use super::cost::Screen;
use super::fallback::turn;
use super::state::PickState;
use crate::image::Image;
use crate::image::candidates::CandidateRow;
use crate::image::lanes::{Layout, from_lanes};
use crate::simd::{Channels, Floats, Triple, vectorised};

impl PickState {
    /// The mean distance of each pixel's finite candidates, in colour and in alpha.
    pub(super) fn spread(&self, screen: Screen<'_>) -> Image<4> {
        let count = self.candidates.count;
        self.candidates.draw(|y, row, out| {
            let cells = y * out.len()..;
            vectorised!(simd => for ((x, out), at) in out.iter_mut().enumerate().zip(cells) {
                let secant = screen.around(Triple::load(simd, &self.colour.guide[at]));
                let alpha = self.alpha.as_ref().map_or([Floats::default()], |alpha| alpha.guide[at]);
                let guide = secant.shown_guide.with_alpha(Channels::load(simd, &alpha));
                let mut sum = Channels::zero(simd);
                for index in 0..count {
                    let colour = row.working(simd, x, index);
                    let distance = (secant.show(colour).with_alpha(row.working_alpha(simd, x, index)) - guide).abs();
                    sum = (sum + distance).or(colour.is_finite(), sum);
                }
                *out = (sum * (1.0 / count as f32)).stored();
            })
        })
    }

    /// Fills in the fallbacks of this `frame`, and in place of its pulls its [rooms](super::restraint). Returns
    /// the squared error to expect of each pixel.
    pub(super) fn survey(&mut self, screen: Screen<'_>, pick: Pick, frame: usize) -> Image<1> {
        let Layout { width, height, run } = self.candidates.layout;
        let mut expected = Image::zeros(width, height);
        let outputs = (self.pulls.par_chunks_mut(run), expected.rows_mut(), self.fallbacks.rows_mut());
        let rows = outputs.into_par_iter().zip(self.candidates.rows.par_iter().zip(self.colour.guide.par_chunks(run)));
        let scratch = || (vec![[Floats::default(); 1]; run], vec![[Floats::default(); 2]; run]);
        rows.for_each_init(scratch, |(errors, lights), ((pulls, expected, fallbacks), (row, guides))| {
            vectorised!(simd => for (x, guide) in guides.iter().enumerate() {
                let secant = screen.around(Triple::load(simd, guide));
                let guide = secant.shown_guide;
                let found = if screen.curve.is_identity() {
                    survey(guide, row, pick, frame, #[inline(always)] |index| row.working(simd, x, index))
                } else {
                    survey(guide, row, pick, frame, #[inline(always)] |index| {
                        let colour = row.working(simd, x, index);
                        // The last term is NaN for a colour that is not finite.
                        secant.show(colour) + colour * 0.0
                    })
                };
                let [error, down, up, light, other] = found.stored();
                (errors[x], pulls[x], lights[x]) = ([error], [down, up], [light, other]);
            });
            from_lanes(errors, expected);
            from_lanes(lights, fallbacks);
        });
        expected
    }
}

/// Of those of a `row`'s candidates that are finite as they are `shown`: the squared error to expect, the two rooms,
/// and the two [fallbacks](PickState::fallbacks). Where there are none, the `guide` stands in for them.
#[inline(always)]
fn survey<S: Simd>(
    guide: Triple<S>,
    row: &CandidateRow,
    pick: Pick,
    frame: usize,
    shown: impl Fn(usize) -> Triple<S>,
) -> Channels<S, 5> {
    let simd = guide.0[0].simd;
    let zero = f32x16::splat(simd, 0.0);
    let endless = f32x16::splat(simd, f32::INFINITY);
    // The least squared error; then, as light above the guide's, the candidate that has it and the two extremes.
    let (mut least, mut nearest, mut darkest, mut brightest) = (endless, zero, endless, -endless);
    // The weighted sums of every other candidate and of the rest, and their weights.
    let (mut half, mut other_half) = (Triple::zero(simd), Triple::zero(simd));
    let (mut size, mut other_size) = (zero, zero);
    for index in 0..row.count {
        let miss = shown(index) - guide;
        let (error, light) = (miss.dot(miss), miss.sum());
        let is_finite = error.simd_lt(endless);
        nearest = error.simd_lt(least).select(light, nearest);
        least = error.simd_lt(least).select(error, least);
        darkest = is_finite.select(darkest.min(light), darkest);
        brightest = is_finite.select(brightest.max(light), brightest);
        let weight = row.weights.of(index);
        (half, other_half) = (other_half, (half + miss * weight).or(is_finite, half));
        (size, other_size) = (other_size, is_finite.select(size + weight, size));
    }
    let usable = size + other_size;
    let mean = (half + other_half) * usable.max(f32::MIN_POSITIVE).recip();
    let light = (guide + mean).sum();
    let other = if pick == Pick::One {
        let drawn = shown(turn(frame, row.count)).sum();
        drawn.is_finite().select(drawn, light)
    } else {
        least = least.min(mean.dot(mean));
        half.sum() * other_size - other_half.sum() * size
    };
    // To be right on average, a pixel must now and then go far: the variance is the product of the two distances.
    let [down, up] = [(nearest - darkest).max(zero), (brightest - nearest).max(zero)];
    let error = usable.simd_gt(0.0).select(least.sqrt() * (down + up), zero);
    Channels([error, down, up, light, other])
}
