//! Exposure matching: the smooth change of light that takes another frame to the current one, as in a fade, a flash
//! or a flickering lamp. With it such a frame can still be blended in.
//!
//! A change is the relative difference `2 (a - b) / (a + b)`, which is close to `ln(a / b)` but bounded. The cells'
//! changes are pooled by normalised convolution, weighted by their precision, and shrunk by a Wiener gain.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::cells::{INSIDE, Series, VARIANCE, vector};
use super::pooling::{POOLED_ROWS, pool_rows};
use crate::guide::frames::scope::PAST;
use crate::image::Image;
use crate::image::filter::gaussian;
use crate::simd::{Channels, LANES, Triple, vectorised};

/// For each cell, the change of R, G and B in each frame.
pub(crate) type Gains = Image<{ 3 * LANES }>;

/// Standard deviation and radius, in cells, of each pooling. Each takes what those before it left, and the repeat
/// of the last (twicing, Tukey 1977) restores the peak of a flash.
const POOLS: [(f64, usize); 3] = [(4.0, 8), (1.5, 3), (1.5, 3)];
/// A change that is known is expected to vary from place to place by this share of itself. Found by trial.
const UNEVENNESS: f32 = 0.1;
/// A change counts once its square is this many times its variance. Half of that allows for the overlap of cells.
const THRESHOLD: f32 = 7.0;
/// No cell's relative variance counts as less than this, so that no cell alone decides for its surroundings.
const MIN_VARIANCE: f32 = 3e-3;
/// The largest change: a gain of 9.
const MAX_CHANGE: f32 = 1.6;
/// Light below this, in keys, has no ratio worth the name.
const DARK: f32 = 1e-3;

/// The factor that makes a `change`.
#[inline(always)]
pub(crate) fn gain_of<S: Simd>(Channels([r, g, b]): Triple<S>) -> Triple<S> {
    Channels([(r + 2.0) / (-r + 2.0), (g + 2.0) / (-g + 2.0), (b + 2.0) / (-b + 2.0)])
}

pub(crate) fn estimate(series: &Series) -> Gains {
    let mut gains = Gains::zeros(series.width, series.height);
    let mut terms = Image::<{ 5 * LANES }>::zeros(series.width, series.height);
    for (sigma, radius) in POOLS {
        terms.update_rows(|y, out| {
            vectorised!(simd => for ((out, cell), known) in out.iter_mut().zip(series.row(y)).zip(gains.row(y)) {
                weigh(simd, cell, Triple::read(simd, known), out);
            });
        });
        let taps = gaussian(sigma, radius);
        let noise_share = taps.iter().map(|tap| tap * tap).sum::<f32>().powi(2);
        let bands = gains.pixels.par_chunks_mut(POOLED_ROWS * series.width).enumerate();
        bands.for_each_init(<(Vec<_>, Vec<_>)>::default, |(scratch, pooled), (band, out)| {
            pooled.resize(out.len(), [0.0; 5 * LANES]);
            pool_rows(&terms, &taps, band * POOLED_ROWS, scratch, pooled);
            vectorised!(simd => for (out, pooled) in out.iter_mut().zip(pooled.iter()) {
                let known = Triple::read(simd, out);
                let mut change = known + shrunk(simd, pooled, noise_share, known);
                for channel in &mut change.0 {
                    *channel = channel.max(-MAX_CHANGE).min(MAX_CHANGE);
                }
                change.write(out);
            });
        });
    }
    gains
}

/// Writes a cell's weighted change beyond what is `known`, its weight, and the weighted change's square.
#[inline(always)]
fn weigh<S: Simd>(simd: S, cell: &[f32], known: Triple<S>, out: &mut [f32]) {
    let mut change = known;
    let mut level = f32x16::splat(simd, 0.0);
    for (channel, change) in change.0.iter_mut().enumerate() {
        let other = vector(simd, cell, channel).max(0.0);
        let sum = other + other[PAST];
        *change = (-other + other[PAST]) * 2.0 / (sum + DARK) - *change;
        level += sum * sum * 0.25;
    }
    let variance = vector(simd, cell, VARIANCE);
    let precision = level / (variance + variance[PAST] + level * MIN_VARIANCE + DARK * DARK);
    let weight = precision * vector(simd, cell, INSIDE);
    let weighted = change * weight;
    weighted.write(out);
    weight.store_slice(&mut out[3 * LANES..4 * LANES]);
    weighted.dot(weighted).store_slice(&mut out[4 * LANES..]);
}

/// The pooled change beyond what is `known`, shrunk by its own scatter. `noise_share` is the share of a variance that
/// pooling leaves.
#[inline(always)]
fn shrunk<S: Simd>(simd: S, pooled: &[f32], noise_share: f32, known: Triple<S>) -> Triple<S> {
    const TINY: f32 = 1e-12;
    let share = f32x16::splat(simd, 1.0) / (vector(simd, pooled, 3) + DARK);
    let mean = Triple::read(simd, pooled) * share;
    let power = mean.dot(mean);
    let noise = (vector(simd, pooled, 4) * share * share - power).max(0.0) * (noise_share * THRESHOLD);
    let expected = known.dot(known) * (UNEVENNESS * UNEVENNESS);
    mean * (-noise / (power + expected + TINY) + 1.0).max(0.0)
}
