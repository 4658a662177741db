//! What the network decides, on squares of 2x2 pixels: how much each other frame weighs, and a gain for the result.

use std::sync::LazyLock;

use fearless_simd::{f32x16, prelude::*};

use super::lasting::{self, POWERS};
use super::moments::{
    self, EACH, INSIDE, IS_MEASURED, LEAST_SQUARE, LEVEL, MOMENTS, OWN_RESIDUAL, OWN_VARIANCE, RISE, THEIR_RESIDUAL,
};
use super::warp::{Around, OTHERS};
use crate::guide::frames::scope::FUSED;
use crate::guide::network::convolution::Pointwise;
use crate::guide::network::math::{exp, ln, sigmoid, squash};
use crate::guide::network::planes::{Extent, Planes};
use crate::guide::network::stencils::{Corners, blurred, doubled, halved};
use crate::guide::network::unet::{UNet, name};
use crate::guide::temporal::weighing::DARK;
use crate::simd::{Channels, Floats, Load, vectorised};

const STAGE: &str = "fusion";
static UNET: LazyLock<UNet> = LazyLock::new(|| UNet::named(STAGE, &[1, 1, 1]));
static HEAD: LazyLock<Pointwise> = LazyLock::new(|| Pointwise::named(&name(STAGE, 0, "head")));

// The head's outputs. The first are the logits of the other frames' weights.
/// For each, the logarithm of how fast its weight falls at a pixel that differs more than those around it.
pub(super) const STRICTNESS: usize = OTHERS;
/// The logits of giving back the current frame's residual, and the mean of the others'.
const RETURNED: usize = 2 * OTHERS;
/// For each other frame, how far to move toward or away from its brightness over 2x2 pixels, which blurs nothing.
const COARSE: usize = RETURNED + 2;
/// The logit of undoing the blur of remapping, by the current frame's own Laplacian.
const SHARPENING: usize = COARSE + OTHERS;
const OUTPUTS: usize = SHARPENING + 1;
/// What is decided has the weights and their strictness, then one gain for [`RETURNED`] and [`COARSE`], the light that
/// it is a share of, and the sharpening.
pub(super) const GAIN: usize = RETURNED;
pub(super) const DECIDED: usize = GAIN + 3;

/// The most that another frame can weigh, where the current one weighs 1.
const MOST_WEIGHT: f32 = 3.0;
/// Whatever the network says, a frame's weight falls once its squared change is so many times the current one's variance. That
/// keeps detail which is new in each frame, such as glitter. It was found by trial.
const EXPLAINED: f32 = 4.0;
/// The greatest share of a pixel's light that is given back or taken.
const MAX_GAIN: f32 = 0.5;
/// What light, in keys, counts as at least where it is divided by.
const LEAST_LIGHT: f32 = DARK / 8.0;
/// What is pooled [`widely`] is halved so many more times, and so covers some 30 pixels.
const WIDE_HALVINGS: usize = 3;

/// The current frame's residual, the mean of all others' and of the adjacent ones', the light and the variance.
const LOST: usize = 5;
/// The share by which the other frames would brighten the current one, its weight, and the [`lasting`] powers.
const TRENDS: usize = 2 + POWERS;

/// What is [`DECIDED`], at half of the frame's `extent`.
pub(super) fn decide(around: &Around<'_>, extent: Extent) -> Planes {
    let moments = moments::gather(around, extent);
    let extent = extent.halved();
    let hidden = UNET.hidden(&moments, extent, moments::features, halved).swap_remove(0);
    let lost = blurred(&Planes::from_rows(extent, LOST, 1, &|y, _, out| {
        vectorised!(simd => for (out, pixel) in out.chunks_exact_mut(LOST).zip(moments.row::<MOMENTS>(y as isize, 0)) {
            let theirs = each(simd, pixel, THEIR_RESIDUAL);
            let [all, adjacent] = Channels([theirs.sum() * (1.0 / OTHERS as f32), (theirs.0[0] + theirs.0[FUSED]) * 0.5]).stored();
            out.copy_from_slice(&[pixel[OWN_RESIDUAL], all, adjacent, pixel[LEVEL], pixel[OWN_VARIANCE]]);
        });
    }));
    // From here on the outputs at `COARSE` are shares.
    let logits = Planes::from_rows(extent, OUTPUTS, 0, &|y, [scratch, ..], out| {
        let logits = HEAD.row_of::<{ OUTPUTS.next_multiple_of(4) }>(&hidden, y, scratch);
        let (lost, moments) = (lost.row::<LOST>(y as isize, 0), moments.row::<MOMENTS>(y as isize, 0));
        vectorised!(simd => for (x, out) in out.chunks_exact_mut(OUTPUTS).enumerate() {
            out.copy_from_slice(&logits[x][..OUTPUTS]);
            // One render's variance is only a guess.
            let per_square = moments[x][IS_MEASURED].load(simd) / (lost[x][LOST - 1].load(simd) * EXPLAINED + LEAST_SQUARE);
            for (other, excess) in (each(simd, &moments[x], 0) * per_square).0.into_iter().enumerate() {
                let doubt = excess * excess + 1.0;
                out[other] = Floats(*(out[other].load(simd) - ln(doubt)));
                out[COARSE + other] = Floats(*(squash(out[COARSE + other].load(simd), 2.0) * 0.5 / doubt));
            }
        });
    });
    let trends = trends(&logits, &moments, &lost);
    let wide = widely(&trends);
    Planes::from_rows(extent, DECIDED, 1, &|y, _, out| {
        let (logits, moments) = (logits.row::<OUTPUTS>(y as isize, 0), moments.row::<MOMENTS>(y as isize, 0));
        let (lost, trends) = (lost.row::<LOST>(y as isize, 0), trends.row::<TRENDS>(y as isize, 0));
        let wide = Corners::new(&wide, y);
        vectorised!(simd => for (x, out) in out.chunks_exact_mut(DECIDED).enumerate() {
            out[..STRICTNESS].copy_from_slice(&logits[x][..STRICTNESS]);
            for (other, square) in each(simd, &moments[x], 0).0.into_iter().enumerate() {
                out[STRICTNESS + other] = Floats(*(logits[x][STRICTNESS + other].load(simd) - ln(square + LEAST_SQUARE)));
            }
            let [own, theirs, _, light, _] = Channels::load(simd, &lost[x]).0;
            let [own, theirs] = [own / light.max(LEAST_LIGHT), theirs / light.max(LEAST_LIGHT)];
            let given = own * sigmoid(logits[x][RETURNED].load(simd)) + theirs * sigmoid(logits[x][RETURNED + 1].load(simd));
            // What the others add over a wide area is taken off again, so that a fade does not lag where they all lie on one
            // side. Past the image, what is divided by is zero.
            let drift = wide.interpolated(simd, x, 0) / wide.interpolated(simd, x, 1).max(f32::EPSILON);
            let share = lasting::share(Channels::from_fn(simd, #[inline(always)] |power| wide.interpolated(simd, x, 2 + power)));
            let lacking = own - given - (trends[x][0].load(simd) - drift);
            let gain = coarse_gain(simd, &logits[x], &moments[x]) - drift + given + share * lacking;
            out[GAIN..].copy_from_slice(&[Floats(*bounded(gain)), Floats(*light), logits[x][SHARPENING]]);
        });
    })
}

/// The [`TRENDS`] of each pixel of the `logits`.
fn trends(logits: &Planes, moments: &Planes, lost: &Planes) -> Planes {
    Planes::from_rows(logits.shape.extent, TRENDS, 0, &|y, _, out| {
        let (logits, moments) = (logits.row::<OUTPUTS>(y as isize, 0), moments.row::<MOMENTS>(y as isize, 0));
        let pixels = logits.iter().zip(moments).zip(lost.row::<LOST>(y as isize, 0));
        vectorised!(simd => for (out, ((logits, moments), lost)) in out.as_chunks_mut().0.iter_mut().zip(pixels) {
            let one = f32x16::splat(simd, 1.0);
            let usual = Channels::from_fn(simd, #[inline(always)] |other| {
                weight(logits[other].load(simd), logits[STRICTNESS + other].load(simd), one)
            });
            let rise = usual.dot(each(simd, moments, RISE)) / (usual.dot(each(simd, moments, INSIDE)) + 1.0);
            let [own, _, adjacent, light, _] = Channels::load(simd, lost).0;
            let seen = Channels([moments[OWN_RESIDUAL].load(simd), own, adjacent, moments[LEVEL].load(simd)]);
            let [total, common, sharp, fourth] = lasting::powers(seen * (one / light.max(LEAST_LIGHT)));
            *out = Channels([rise + coarse_gain(simd, logits, moments), one, total, common, sharp, fourth]).stored();
        });
    })
}

/// The means of an `image` over a wide area, at half its size.
fn widely(image: &Planes) -> Planes {
    let mut sizes = vec![halved(image)];
    for size in 1..WIDE_HALVINGS {
        sizes.push(halved(&sizes[size - 1]));
    }
    let pooled = blurred(&sizes[WIDE_HALVINGS - 1]);
    sizes[..WIDE_HALVINGS - 1].iter().rev().fold(pooled, |pooled, size| doubled(&pooled, size.shape.extent))
}

/// One of the moments of each other frame.
#[inline(always)]
fn each<S: Simd>(simd: S, moments: &[Floats; MOMENTS], moment: usize) -> Channels<S, OTHERS> {
    Channels::from_fn(
        simd,
        #[inline(always)]
        |other| moments[other * EACH + moment].load(simd),
    )
}

#[inline(always)]
fn coarse_gain<S: Simd>(simd: S, logits: &[Floats; OUTPUTS], moments: &[Floats; MOMENTS]) -> f32x16<S> {
    Channels::read(simd, bytemuck::cast_slice(&logits[COARSE..])).dot(each(simd, moments, RISE))
}

/// That of another frame which is in view, from its `logit`, its `strictness` and its squared `change`.
#[inline(always)]
pub(super) fn weight<S: Simd>(logit: f32x16<S>, strictness: f32x16<S>, change: f32x16<S>) -> f32x16<S> {
    sigmoid(logit) * MOST_WEIGHT / (change * exp(strictness) + 1.0)
}

#[inline(always)]
pub(super) fn bounded<S: Simd>(gain: f32x16<S>) -> f32x16<S> {
    gain.max(-MAX_GAIN).min(MAX_GAIN)
}
