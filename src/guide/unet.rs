//! The U-Net (Ronneberger et al. 2015) that looks at the temporal blend and decides how to filter it in space.
//!
//! Its two layers at full size are computed a row at a time where they are needed, and never stored.

use fearless_simd::{f32x16, prelude::*};
use half::f16;
use rayon::prelude::*;

use super::evidence::{HALF_ALBEDO, HALF_Z, PRECISION};
use super::math::ln;
use super::planes::{Extent, MARGIN, PlaneRow, PlaneRowMut, Planes};
use super::record::{ALBEDO, ALPHA, ERROR, NORMAL};
use super::temporal::{BLENDED, OWN_WEIGHT, SPLIT};
use super::weighing::{DARK, brightness};
use super::weights::{Convolution, DESCRIBED, GROUP, WAYS, WEIGHTS, WIDTHS};
use crate::simd::{Halves, LANES, Load, vectorised};

/// Added to an albedo before it is divided by.
pub(super) const ALBEDO_FLOOR: f32 = 0.04;
/// The rows of a task.
const BAND: usize = 16;

/// What the U-Net looks at.
#[derive(Clone, Copy)]
pub(super) struct Blended<'a> {
    pub blend: &'a Planes,
    /// The current frame's, or empty.
    pub geometry: &'a [[f16; 2]],
}

/// Everything below full size, as it is added to the rows of the full size.
pub(super) fn context(blended: Blended<'_>) -> Planes {
    let network = &WEIGHTS.unet;
    let mut pooled = Planes::whole(blended.blend.extent.halved(), WIDTHS[0]);
    pooled.bands(BAND).for_each(|(top, mut rows)| {
        let mut entry = Entry::new(blended, 2 * top);
        let mut pair = Planes::sliding(blended.blend.extent, WIDTHS[0], 2);
        for (y, out) in (top..).zip(&mut rows) {
            (2 * y..blended.blend.extent.height.min(2 * y + 2)).for_each(|y| entry.next(y, &mut pair.row_mut(y)));
            pool_row(&pair, y, out);
        }
    });
    let mut half = network.descents[0].apply(&pooled, true);
    drop(pooled);
    let mut quarter = network.descents[1].apply(&pool(&half), true);
    let eighth = network.bottom.apply(&network.descents[2].apply(&pool(&quarter), true), true);
    join(&mut quarter, &network.ascents[0].lift.apply(&eighth, false));
    join(&mut half, &network.ascents[1].lift.apply(&network.ascents[0].merge.apply(&quarter, true), false));
    drop(quarter);
    let merged = network.ascents[1].merge.apply(&half, true);
    drop(half);
    network.ascents[2].lift.apply(&merged, false)
}

/// The U-Net's outputs, row after row.
pub(super) struct Head<'a> {
    entry: Entry<'a>,
    context: &'a Planes,
    joined: Planes,
    merged: Planes,
    /// The next row to be joined.
    ahead: usize,
}

impl<'a> Head<'a> {
    /// The first row to be asked for is `first`.
    pub fn new(blended: Blended<'a>, context: &'a Planes, first: usize) -> Self {
        let ahead = first.saturating_sub(1);
        Self {
            entry: Entry::new(blended, ahead),
            context,
            joined: Planes::sliding(blended.blend.extent, WIDTHS[0], 3),
            merged: Planes::sliding(blended.blend.extent, WIDTHS[0], 1),
            ahead,
        }
    }

    pub fn next(&mut self, y: usize, out: &mut PlaneRowMut<'_>) {
        while self.ahead < self.joined.extent.height.min(y + 2) {
            let mut row = self.joined.row_mut(self.ahead);
            self.entry.next(self.ahead, &mut row);
            join_row(&mut row, self.context, self.ahead);
            self.ahead += 1;
        }
        WEIGHTS.unet.ascents[2].merge.row(&self.joined, y, true, &mut self.merged.row_mut(y));
        WEIGHTS.unet.head.row(&self.merged, y, false, out);
    }
}

/// The U-Net's first layer, row after row.
struct Entry<'a> {
    blended: Blended<'a>,
    /// The values that are compared with their neighbours', with the edges repeated.
    compared: Planes,
    features: Planes,
    ahead: usize,
}

impl<'a> Entry<'a> {
    fn new(blended: Blended<'a>, first: usize) -> Self {
        let extent = blended.blend.extent;
        Self {
            blended,
            compared: Planes::sliding(extent, COMPARED, 3),
            features: Planes::sliding(extent, DESCRIBED, 1),
            ahead: first.saturating_sub(1),
        }
    }

    fn next(&mut self, y: usize, out: &mut PlaneRowMut<'_>) {
        let Extent { width, height } = self.compared.extent;
        while self.ahead < height.min(y + 2) {
            let blend = self.blended.blend.row(self.ahead as isize);
            vectorised!(simd => summarise(simd, blend, &mut self.compared.row_mut(self.ahead)));
            self.ahead += 1;
        }
        let rows = [y.saturating_sub(1), y, (y + 1).min(height - 1)].map(|y| self.compared.row(y as isize));
        let blend = self.blended.blend.row(y as isize);
        let geometry = self.blended.geometry.get(y * width..(y + 1) * width).unwrap_or_default();
        vectorised!(simd => describe(simd, blend, rows, geometry, &mut self.features.row_mut(y)));
        WEIGHTS.unet.entry.row(&self.features, y, true, out);
    }
}

/// What [`summarise`] gives.
const COMPARED: usize = 6;

/// The brightness, the albedo's, their ratio, the variance, the sample of the noise, and alpha.
#[inline(always)]
fn summarise<S: Simd>(simd: S, blend: PlaneRow<'_>, out: &mut PlaneRowMut<'_>) {
    for left in (0..out.extent.width).step_by(LANES) {
        blend.prefetch(simd, 0..BLENDED, left);
        let pixel: [_; ERROR + 1] = blend.gather(simd, 0, left as isize);
        let [.., albedo_r, albedo_g, albedo_b, variance] = pixel;
        let brightness = brightness(&pixel);
        let shade = (albedo_r + albedo_g + albedo_b) * (1.0 / 3.0) + ALBEDO_FLOOR;
        out.set(
            0,
            left,
            [brightness, shade, brightness / shade, variance, blend.get(simd, SPLIT, left as isize), pixel[ALPHA]],
        );
    }
}

/// Takes any value to -1 to 1, and `half` to 0.5.
#[inline(always)]
fn softsign<S: Simd>(value: f32x16<S>, half: f32x16<S>) -> f32x16<S> {
    value / (value.abs() + half)
}

/// The network's inputs. The factors and offsets only bring each to about unit size.
#[inline(always)]
fn describe<S: Simd>(
    simd: S,
    blend: PlaneRow<'_>,
    compared: [PlaneRow<'_>; 3],
    geometry: &[[f16; 2]],
    out: &mut PlaneRowMut<'_>,
) {
    for left in (0..out.extent.width).step_by(LANES) {
        let x = left as isize;
        let own: [_; COMPARED] = compared[1].gather(simd, 0, x);
        let mut around = own;
        for (channel, around) in around.iter_mut().enumerate() {
            let before = out.extent.holds(simd, x - 1).select(compared[1].get(simd, channel, x - 1), own[channel]);
            let after = out.extent.holds(simd, x + 1).select(compared[1].get(simd, channel, x + 1), own[channel]);
            *around = (compared[0].get(simd, channel, x) + compared[2].get(simd, channel, x) + before + after) * 0.25;
        }
        let mut halves = [Halves::default(); 2];
        for (lane, pair) in geometry.iter().skip(left).take(LANES).enumerate() {
            halves[0].0[lane] = pair[0].to_bits();
            halves[1].0[lane] = pair[1].to_bits();
        }
        let [brightness, shade, _, variance, split, alpha] = own;
        let pixel: [_; OWN_WEIGHT + 1] = blend.gather(simd, 0, x);
        let [r, g, b] = [pixel[0], pixel[1], pixel[2]];
        let lit = brightness + DARK;
        let floor = (brightness + 1.0) * PRECISION;
        let error = (variance + around[3]).sqrt() + floor;
        let detail = softsign(brightness - around[0], error * HALF_Z) * 4.0;
        let lighting = softsign(brightness - shade * around[2], error * HALF_Z) * 4.0;
        let noise = softsign(split - around[4], error * HALF_Z).abs() * 4.0;
        let mut rough = roughness(simd, compared, out.extent, x);
        for rough in &mut rough {
            *rough = softsign(*rough * shade, error * HALF_Z) * 6.0;
        }
        let features: [_; DESCRIBED] = [
            ln(lit) * 0.5,
            ((r - b) / lit).max(-3.0).min(3.0),
            ((g - (r + b) * 0.5) / lit).max(-3.0).min(3.0),
            -alpha + 1.0,
            ln((pixel[ERROR].sqrt() + floor) / lit) * 0.7 + 1.5,
            (pixel[ALBEDO] + ALBEDO_FLOOR).sqrt() * 2.0 - 1.0,
            (pixel[ALBEDO + 1] + ALBEDO_FLOOR).sqrt() * 2.0 - 1.0,
            (pixel[ALBEDO + 2] + ALBEDO_FLOOR).sqrt() * 2.0 - 1.0,
            pixel[NORMAL],
            pixel[NORMAL + 1],
            halves[0].load(simd),
            halves[1].load(simd),
            pixel[OWN_WEIGHT].sqrt() * 4.0 - 1.5,
            detail,
            lighting,
            softsign(shade - around[1], shade * HALF_ALBEDO) * 2.0,
            (detail.abs() - noise) * 3.0,
            (lighting.abs() - noise) * 3.0,
            noise * 3.0 - 1.5,
            softsign(alpha - around[5], error * HALF_Z) * 4.0,
            rough[0] - rough[2],
            rough[1] - rough[3],
        ];
        out.set(0, left, features);
    }
}

/// For each way, how far the brightness over the albedo's is from that of the two neighbours. It shows which way
/// grain runs, even grain that is too fine to outlast pooling.
#[inline(always)]
fn roughness<S: Simd>(simd: S, rows: [PlaneRow<'_>; 3], extent: Extent, x: isize) -> [f32x16<S>; WAYS.len()] {
    const RATIO: usize = 2;
    let own = rows[1].get(simd, RATIO, x);
    let mut sums = [f32x16::splat(simd, 0.0); WAYS.len()];
    for (sum, (across, down)) in sums.iter_mut().zip(WAYS) {
        for side in [-1, 1] {
            let row = rows[(1 + side * down) as usize];
            let there = x + side * across;
            let other = extent.holds(simd, there).select(row.get(simd, RATIO, there), row.get(simd, RATIO, x));
            *sum += (other - own).abs();
        }
    }
    sums
}

fn pool(image: &Planes) -> Planes {
    let mut pooled = Planes::whole(image.extent.halved(), image.channels);
    pooled.bands(BAND).for_each(|(top, mut rows)| (top..).zip(&mut rows).for_each(|(y, out)| pool_row(image, y, out)));
    pooled
}

/// The means of 2x2 pixels, or of those of them that there are.
fn pool_row(image: &Planes, y: usize, out: &mut PlaneRowMut<'_>) {
    let Extent { width, height } = image.extent;
    let [upper, lower] = [2 * y, (2 * y + 1).min(height - 1)].map(|y| image.row(y as isize));
    vectorised!(simd => for channel in 0..image.channels {
        for left in (0..out.extent.width).step_by(LANES) {
            let x = 2 * left as isize;
            let first = upper.get(simd, channel, x) + lower.get(simd, channel, x);
            let next = x + LANES as isize;
            let (even, odd) = first.deinterleave(upper.get(simd, channel, next) + lower.get(simd, channel, next));
            let has_odd = Extent { width: width / 2, height }.holds(simd, left as isize);
            out.set(channel, left, [(even + has_odd.select(odd, even)) * 0.25]);
        }
    });
}

fn join(fine: &mut Planes, coarse: &Planes) {
    fine.bands(BAND).for_each(|(top, mut rows)| (top..).zip(&mut rows).for_each(|(y, row)| join_row(row, coarse, y)));
}

/// Adds to each pixel of row `y` the `coarse` pixel that it lies in.
fn join_row(fine: &mut PlaneRowMut<'_>, coarse: &Planes, y: usize) {
    let source = coarse.row(y as isize / 2);
    let pitch = fine.extent.pitch();
    vectorised!(simd => for channel in 0..coarse.channels {
        for left in (0..fine.extent.width).step_by(LANES) {
            let pixels = source.get(simd, channel, left as isize / 2);
            let sum = PlaneRow { floats: fine.floats, pitch }.get(simd, channel, left as isize) + pixels.interleave(pixels).0;
            fine.set(channel, left, [sum]);
        }
    });
}

impl Convolution {
    fn apply(&self, image: &Planes, rectifies: bool) -> Planes {
        let mut result = Planes::whole(image.extent, self.biases.len());
        result.bands(BAND).for_each(|(top, mut rows)| {
            (top..).zip(&mut rows).for_each(|(y, out)| self.row(image, y, rectifies, out));
        });
        result
    }

    /// One row of the result, with zero outside the image.
    fn row(&self, image: &Planes, y: usize, rectifies: bool, out: &mut PlaneRowMut<'_>) {
        let y = y as isize;
        let least = if rectifies { 0.0 } else { f32::MIN };
        match self.side {
            1 => vectorised!(simd => self.convolve(simd, [image.row(y)], least, out)),
            _ => vectorised!(simd => self.convolve(simd, [y - 1, y, y + 1].map(|y| image.row(y)), least, out)),
        }
    }

    #[inline(always)]
    fn convolve<S: Simd, const SIDE: usize>(
        &self,
        simd: S,
        rows: [PlaneRow<'_>; SIDE],
        least: f32,
        out: &mut PlaneRowMut<'_>,
    ) {
        let pitch = rows[0].pitch;
        let taps = self.grouped.as_chunks::<SIDE>().0;
        for left in (0..out.extent.width).step_by(LANES) {
            for row in rows {
                row.prefetch(simd, 0..self.inputs, left);
            }
            let groups = taps.chunks_exact(SIDE * self.inputs).zip(self.biases.as_chunks::<GROUP>().0);
            for (group, (taps, biases)) in groups.enumerate() {
                let mut sums = [f32x16::splat(simd, 0.0); GROUP];
                for (row, taps) in rows.iter().zip(taps.chunks_exact(self.inputs)) {
                    let mut rest = &row.floats[MARGIN + left - SIDE / 2..];
                    for taps in taps {
                        let run = &rest[..LANES + SIDE - 1];
                        for (shift, weights) in taps.iter().enumerate() {
                            let pixels = f32x16::from_slice(simd, &run[shift..shift + LANES]);
                            for (sum, &weight) in sums.iter_mut().zip(weights) {
                                *sum = pixels.mul_add_precise(weight, *sum);
                            }
                        }
                        rest = rest.get(pitch..).unwrap_or_default();
                    }
                }
                for (sum, &bias) in sums.iter_mut().zip(biases) {
                    *sum = (*sum + bias).max(least);
                }
                out.set(group * GROUP, left, sums);
            }
        }
    }
}
