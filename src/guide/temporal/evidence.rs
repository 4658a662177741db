//! For each cell, the evidence that another frame shows the same as the current one. Here a vector's lanes are the
//! frames of the window.
//!
//! Differences in colour count only in units of their standard error, and without their sign. A firefly is as large
//! as its own standard error, so it looks much like any other noise, and is hard to single out and drop.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::cells::{ALBEDO_CHANGE, INSIDE, NORMAL_CHANGE, SPEED, Series, VARIANCE, vector};
use super::gain::{Gains, gain_of};
use super::pooling::pool_rows;
use crate::guide::frames::grid::COARSE_VARIANCE;
use crate::guide::frames::record::{ALBEDO, ALPHA, ERROR, NORMAL};
use crate::guide::frames::scope::{CELL, PAST};
use crate::guide::motion::paths::Paths;
use crate::guide::motion::warp::{COARSE, Neighbourhood, Samples, Track};
use crate::image::Image;
use crate::image::filter::gaussian;
use crate::simd::{Fused, LANES, Triple, prefetch, transpose, vectorised};

/// What [`Evidence::of_cell`] gives for each cell and frame.
pub(crate) const FEATURES: usize = 29;
/// The features that two frames have alike of each other: the plain z-scores at each pooling, the noise level, the
/// distance in time, the changes of albedo and normal, the speed, and whether the variance is only estimated.
pub(crate) const MUTUAL: [usize; 12] = [0, 5, 7, 12, 14, 19, 21, 23, 25, 26, 27, 28];

/// The vectors that are pooled over neighbouring cells: five signed z-scores, two squared ones and the noise level.
const SIGNED: usize = 5;
const POOLED: usize = 8;
/// Standard deviation and radius, in cells, of the two poolings.
const POOLS: [(f64, usize); 2] = [(1.0, 2), (2.5, 5)];
/// What brings pooled z-scores back to unit variance: 2 sqrt(pi) sigma, less a quarter since cells overlap.
const POOL_GAINS: [f32; 2] = [2.7, 6.6];
/// The mean of 2x2 cells has this many times the variance that it would have if they shared no pixels.
const OVERLAP: f32 = 1.59;
/// Z-scores are cut here, so that a lamp's edge does not speak for all the cells around it.
const MAX_Z: f32 = 8.0;
/// No difference counts that is below this share of the brightness, or of the key: twice a half's precision.
pub(crate) const PRECISION: f32 = 2e-3;

/// The values at which features reach half of their range: a z-score, a change of albedo or of normal, and a speed
/// in pixels a frame.
const HALF_Z: f32 = 3.0;
const HALF_ALBEDO: f32 = 0.1;
const HALF_NORMAL: f32 = 0.2;
const HALF_SPEED: f32 = 2.0;

/// Takes 0 to infinity to 0 to 1, and `half` to 0.5.
#[inline(always)]
fn squash<S: Simd>(value: f32x16<S>, half: f32) -> f32x16<S> {
    value / (value + half)
}

/// The squared Euclidean distance in `N` channels from `first` on.
#[inline(always)]
pub(crate) fn squared_distance<S: Simd, const N: usize>(a: &Samples<S>, b: &Samples<S>, first: usize) -> f32x16<S> {
    let mut squares = f32x16::splat(a.inside.simd, 0.0);
    for channel in first..first + N {
        let difference = a.channels[channel] - b.channels[channel];
        squares = difference.fma(difference, squares);
    }
    squares
}

pub(crate) struct Evidence {
    series: Series,
    pub gains: Gains,
    scores: Image<{ POOLED * LANES }>,
    /// Each of its cells is the mean of this many squared.
    merged: usize,
    is_measured: bool,
}

impl Evidence {
    pub fn gather(frames: Neighbourhood<'_>, paths: &Paths) -> Self {
        let width = frames.own().window.width.div_ceil(CELL);
        let height = frames.own().window.height.div_ceil(CELL);
        let merged = frames.merged;
        let mut series = Series::zeros(width.div_ceil(merged), height.div_ceil(merged));
        series.rows_mut().enumerate().for_each_init(Vec::new, |cells, (y, out)| {
            let followed = |y, out: &mut [_]| vectorised!(simd => follow(simd, frames, paths, y, out));
            if merged == 1 {
                return followed(y, out);
            }
            cells.resize(width, [0.0; 9 * LANES]);
            for y in y * merged..(y + 1) * merged {
                followed(y.min(height - 1), cells);
                vectorised!(_ => merge(cells, merged, out));
            }
        });
        let gains = super::gain::estimate(&series);
        let scores = Image::from_rows(series.width, series.height, |y, out| {
            vectorised!(simd => for ((out, cell), gain) in out.iter_mut().zip(series.row(y)).zip(gains.row(y)) {
                for (score, out) in z_scores(simd, cell, Triple::read(simd, gain)).iter().zip(out.chunks_mut(LANES)) {
                    score.store_slice(out);
                }
            });
        });
        Self { series, gains, scores, merged, is_measured: frames.own().is_measured }
    }

    /// Pools the scores of this many `cells`, which are whole rows from `top` on.
    pub fn pool(&self, top: usize, cells: usize, pools: &mut Pools) {
        for ((sigma, radius), pooled) in POOLS.into_iter().zip(&mut pools.pooled) {
            let taps = gaussian(sigma / self.merged as f64, radius.div_ceil(self.merged));
            pooled.resize(cells, [0.0; POOLED * LANES]);
            pool_rows(&self.scores, &taps, top, &mut pools.scratch, pooled);
        }
        pools.first = top * self.scores.width;
    }

    /// The features of the cell that is `offset` after the first of the `pools`; how far it is in view in each frame
    /// but the current one; and its change of light.
    #[inline(always)]
    pub fn of_cell<S: Simd>(
        &self,
        simd: S,
        pools: &Pools,
        offset: usize,
    ) -> ([f32x16<S>; FEATURES], f32x16<S>, Triple<S>) {
        let at = pools.first + offset;
        let cell = &self.series.pixels[at];
        // A cell's work is too long for the processor to see the next one coming.
        prefetch(simd, self.series.pixels.get(at + 1..at + 2).unwrap_or_default());
        prefetch(simd, self.gains.pixels.get(at + 1..at + 2).unwrap_or_default());
        prefetch(simd, self.scores.pixels.get(at + 1..at + 2).unwrap_or_default());
        let change = Triple::read(simd, &self.gains.pixels[at]);
        let scores: [&[f32]; 3] = [&self.scores.pixels[at], &pools.pooled[0][offset], &pools.pooled[1][offset]];
        let is_other = f32x16::from_fn(simd, |slot| f32::from(u8::from(slot != PAST)));
        (features(simd, cell, change, scores, self.is_measured), vector(simd, cell, INSIDE) * is_other, change)
    }
}

/// The scores of a few rows of cells, at each pooling.
#[derive(Default)]
pub(crate) struct Pools {
    first: usize,
    pooled: [Vec<[f32; POOLED * LANES]>; 2],
    scratch: Vec<[f32; POOLED * LANES]>,
}

/// Follows a row of cells through the window.
#[inline(always)]
fn follow<S: Simd>(simd: S, frames: Neighbourhood<'_>, paths: &Paths, y: usize, out: &mut [[f32; 9 * LANES]]) {
    let window = frames.own().window;
    let centre = |cell: usize, size: usize| ((cell * CELL) as f32 + 0.5 * (CELL - 1) as f32).min((size - 1) as f32);
    let neighbours = frames.neighbours();
    let mut groups = Default::default();
    // Slots that have no frame stay zero.
    let mut series = [[f32x16::splat(simd, 0.0); LANES]; 9];
    for (block, cells) in out.chunks_mut(LANES).enumerate() {
        let across = f32x16::from_fn(simd, |lane| centre(block * LANES + lane, window.width));
        let position = [across, f32x16::splat(simd, centre(y, window.height))];
        let mut seen = Samples::zero(simd);
        let mut own = seen;
        let mut corrections = [series[0]; 2];
        for (axis, out) in corrections.iter_mut().enumerate() {
            let mut cells = series[0];
            for (lane, cell) in cells.iter_mut().enumerate() {
                *cell = vector(simd, &paths.row(y)[(block * LANES + lane).min(paths.width - 1)], axis);
            }
            transpose(simd, &cells, out);
        }
        let mut track = Track::<S, COARSE>::new(position);
        for neighbour in &neighbours {
            let slot = neighbour.slot;
            let [across, down] =
                track.go(neighbour, [corrections[0][slot], corrections[1][slot]], &mut groups, &mut seen);
            if slot == PAST {
                own = seen;
            }
            let [r, g, b, alpha, ..] = seen.channels;
            let values = [
                r,
                g,
                b,
                alpha,
                seen.channels[ERROR] * seen.channels[ERROR] * COARSE_VARIANCE,
                seen.inside,
                squared_distance::<S, 3>(&own, &seen, ALBEDO).sqrt(),
                squared_distance::<S, 2>(&own, &seen, NORMAL).sqrt(),
                (across * across + down * down).sqrt(),
            ];
            for (slots, values) in series.iter_mut().zip(&values) {
                slots[slot] = *values;
            }
        }
        for (index, slots) in series.iter().enumerate() {
            let mut lanes = *slots;
            transpose(simd, slots, &mut lanes);
            for (cell, values) in cells.iter_mut().zip(&lanes) {
                values.store_slice(&mut cell[index * LANES..][..LANES]);
            }
        }
    }
}

/// Adds a row of `cells` to the means over squares of this `side`.
#[inline(always)]
fn merge(cells: &[[f32; 9 * LANES]], side: usize, means: &mut [[f32; 9 * LANES]]) {
    let share = 1.0 / (side * side) as f32;
    for (x, mean) in means.iter_mut().enumerate() {
        for cell in (x * side..(x + 1) * side).map(|x| &cells[x.min(cells.len() - 1)]) {
            for (index, (sums, values)) in mean.chunks_exact_mut(LANES).zip(cell.chunks_exact(LANES)).enumerate() {
                let share = if index == VARIANCE { share * share * OVERLAP } else { share };
                sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value * share);
            }
        }
    }
}

/// Each frame's value added to those of the frames on both sides of it.
#[inline(always)]
fn with_neighbours<S: Simd>(simd: S, values: f32x16<S>) -> f32x16<S> {
    let zero = f32x16::splat(simd, 0.0);
    zero.slide::<{ LANES - 1 }>(values) + values + values.slide::<1>(zero)
}

/// For each frame, the value of the frame as far on the other side of the current one; 0 if there is none.
#[inline(always)]
fn opposite<S: Simd>(simd: S, values: f32x16<S>) -> f32x16<S> {
    f32x16::splat(simd, 0.0).slide::<{ 2 * LANES - 1 - 2 * PAST }>(values.reverse())
}

#[inline(always)]
fn z_scores<S: Simd>(simd: S, cell: &[f32], change: Triple<S>) -> [f32x16<S>; POOLED] {
    let colour = Triple::read(simd, cell);
    let own = Triple::splat(simd, [cell[PAST], cell[LANES + PAST], cell[2 * LANES + PAST]]);
    let alpha = vector(simd, cell, ALPHA);
    let variance = vector(simd, cell, VARIANCE);
    let inside = vector(simd, cell, INSIDE);
    let level = own.abs().sum();
    let floor = (level + 1.0) * (level + 1.0) * (PRECISION * PRECISION / 9.0);
    let alpha_change = alpha - alpha[PAST];
    let mut scores = [level; POOLED];

    // Against the current frame: as it is, and with its exposure matched.
    for (index, gain) in [Triple::splat(simd, [1.0; 3]), gain_of(change)].into_iter().enumerate() {
        let difference = colour * gain - own;
        let noise = variance * gain.dot(gain) * (1.0 / 3.0) + variance[PAST] + floor;
        scores[index] = (difference.sum() * 3.0_f32.sqrt().recip() - alpha_change) / noise.sqrt();
        scores[SIGNED + index] = (difference.dot(difference) + alpha_change * alpha_change) / noise;
    }

    // Means of three frames have less noise: the trend between two of them, and the bend that is left when the
    // frame on the other side cancels the trend.
    let share = f32x16::splat(simd, 1.0) / with_neighbours(simd, inside).max(1.0);
    let brightness = with_neighbours(simd, ((colour - own).sum() * 3.0_f32.sqrt().recip() - alpha_change) * inside);
    let brightness = brightness * share;
    let warmth = with_neighbours(simd, ((colour - own).0[0] - (colour - own).0[2]) * inside) * share;
    let variance = with_neighbours(simd, variance * inside) * share * share;
    let trend = brightness - brightness[PAST];
    let error = (variance + variance[PAST] + floor).sqrt();
    let paired = opposite(simd, inside);
    let bend_noise = variance + opposite(simd, variance) * paired + (paired * 3.0 + 1.0) * variance[PAST] + floor;
    scores[2] = trend / error;
    scores[3] = (trend + opposite(simd, trend) * paired) / bend_noise.sqrt();
    scores[4] = (warmth - warmth[PAST]) / error;

    for (index, score) in scores.iter_mut().enumerate() {
        *score = score.max(-MAX_Z).min(if index < SIGNED { MAX_Z } else { MAX_Z * MAX_Z }) * inside;
    }
    // The noise level saturates early, so that a firefly hardly moves it once it is pooled.
    let own_error = f32x16::splat(simd, cell[VARIANCE * LANES + PAST].sqrt());
    scores[POOLED - 1] = (own_error / (own_error + (level + 0.1) * 0.05)).sqrt();
    scores
}

#[inline(always)]
fn features<S: Simd>(
    simd: S,
    cell: &[f32],
    change: Triple<S>,
    [own, near, wide]: [&[f32]; 3],
    is_measured: bool,
) -> [f32x16<S>; FEATURES] {
    let mut out = [change.0[0]; FEATURES];
    for (pool, (scores, gain)) in [(own, 1.0), (near, POOL_GAINS[0]), (wide, POOL_GAINS[1])].into_iter().enumerate() {
        for index in 0..POOLED - 1 {
            let score = vector(simd, scores, index);
            let z = if index < SIGNED { score.abs() * gain } else { score.sqrt() };
            out[pool * (POOLED - 1) + index] = squash(z, HALF_Z);
        }
    }
    let rest = [
        vector(simd, wide, POOLED - 1),
        squash(change.dot(change).sqrt(), 0.3),
        f32x16::from_fn(simd, |slot| slot.abs_diff(PAST) as f32 / PAST as f32),
        opposite(simd, vector(simd, cell, INSIDE)),
        squash(vector(simd, cell, ALBEDO_CHANGE), HALF_ALBEDO),
        squash(vector(simd, cell, NORMAL_CHANGE), HALF_NORMAL),
        squash(vector(simd, cell, SPEED), HALF_SPEED),
        f32x16::splat(simd, if is_measured { 0.25 } else { 0.75 }),
    ];
    out[3 * (POOLED - 1)..].copy_from_slice(&rest);
    out
}
