//! Gives back light that the filters take off frame after frame, such as a faint shadow that slides over a still texture.
//!
//! In a few pixels it is lost in the noise, but over some 30 it shows in two ways. Unlike white noise it survives a blur, and unlike
//! the noise of a wide pixel filter it is in the next frames too. Where both hold, a Wiener filter takes it from the residual.

use fearless_simd::{f32x16, prelude::*};

use crate::simd::Channels;

/// The square of the blurred residual, its product with that of the adjacent frames, and its square and fourth power before the blur.
pub(super) const POWERS: usize = 4;

/// The share of white noise's power that the binomial 3x3 leaves: (6 / 16)².
const WHITE: f32 = 0.14;
/// What moves shares only about one part in so many of its power with the next frame.
const SLIDING: f32 = 3.0;
/// What passes both tests by chance in an area of that size, as a share of the root of the fourth power. For Gaussian noise
/// that is a tenth of its blurred power, and for fireflies far more.
const CHANCE: f32 = 0.008;
/// Beside a star or a lamp the blur only spreads that one's twinkle, which would pass for smooth. So a pixel has less say
/// once its light is under this share of that around it, which texture seldom is.
const OUTSHONE: f32 = 0.5;
/// How much more the eye minds an error that lasts than one that is new in each frame. That halves where the blurred
/// residual has this power, at which grain is plain to see. Both were found by trial.
const VISIBILITY: f32 = 40.0;
const GRAINY: f32 = 0.01;

/// The current frame's `residual`, the same `blurred`, the mean of the `adjacent` frames' blurred ones, and the pixel's own
/// `light` are shares of the blurred light.
#[inline(always)]
pub(super) fn powers<S: Simd>(Channels([residual, blurred, adjacent, light]): Channels<S, 4>) -> [f32x16<S>; POWERS] {
    let say = (light * (1.0 / OUTSHONE)).min(1.0);
    let (square, blurred, adjacent) = (residual * residual, blurred * say, adjacent * say);
    [blurred * blurred, blurred * adjacent, square, square * square]
}

/// The share of the blurred residual to give back, from the [`powers`] over a wide area.
#[inline(always)]
pub(super) fn share<S: Simd>(Channels([total, common, sharp, fourth]): Channels<S, POWERS>) -> f32x16<S> {
    let lasting = ((common * SLIDING).min(total - sharp * WHITE) - fourth.sqrt() * CHANCE).max(0.0) * VISIBILITY;
    lasting / (lasting + total * (total / GRAINY + 1.0) + 1e-12)
}
