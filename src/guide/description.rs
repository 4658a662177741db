//! The U-Net's inputs: what each pixel of the temporal blend is like, and how it differs from its neighbours.

use fearless_simd::{f32x16, mask32x16, prelude::*};

use super::evidence::{HALF_ALBEDO, HALF_Z, PRECISION};
use super::math::ln;
use super::planes::{Planes, prefetch_ahead};
use super::record::{ALBEDO, ALPHA, ERROR, NORMAL};
use super::temporal::{BLENDED, GEOMETRY, OWN_WEIGHT, SPLIT};
use super::weighing::{DARK, brightness};
use super::weights::{DESCRIBED, WAYS};
use crate::simd::{Channels, Floats, Load, vectorised};

/// Added to an albedo before it is divided by.
pub(super) const ALBEDO_FLOOR: f32 = 0.04;

/// What [`summarise`] gives.
const COMPARED: usize = 6;
/// `[row][column]`: those of a row's pixels and of their neighbours, with the top and bottom edges repeated.
type Neighbours<'a> = [[&'a [[Floats; COMPARED]]; 3]; 3];

/// Gives the inputs row after row.
pub(super) struct Describer<'a> {
    blend: &'a Planes,
    compared: Planes,
    /// The next row to be summarised.
    ahead: usize,
}

impl<'a> Describer<'a> {
    /// The first row to be asked for is `first`.
    pub fn new(blend: &'a Planes, first: usize) -> Self {
        Self { blend, compared: Planes::sliding(blend.shape.extent, COMPARED, 1, 3), ahead: first.saturating_sub(1) }
    }

    pub fn next(&mut self, y: usize, out: &mut [Floats]) {
        while self.ahead < self.blend.shape.extent.height.min(y + 2) {
            let blend = self.blend.row(self.ahead as isize, 0);
            self.compared.write(self.ahead, |out| vectorised!(simd => summarise(simd, blend, out.as_chunks_mut().0)));
            self.ahead += 1;
        }
        vectorised!(simd => describe(simd, self.blend.row(y as isize, 0), &self.compared, y, out.as_chunks_mut().0));
    }
}

/// The brightness, the albedo's, their ratio, the variance, the sample of the noise, and alpha.
#[inline(always)]
fn summarise<S: Simd>(simd: S, blend: &[[Floats; BLENDED]], out: &mut [[Floats; COMPARED]]) {
    for (x, (out, pixel)) in out.iter_mut().zip(blend).enumerate() {
        prefetch_ahead(simd, blend, x);
        let pixel = Channels::load(simd, pixel).0;
        let brightness = brightness(&pixel);
        let shade = (pixel[ALBEDO] + pixel[ALBEDO + 1] + pixel[ALBEDO + 2]) * (1.0 / 3.0) + ALBEDO_FLOOR;
        *out = Channels([brightness, shade, brightness / shade, pixel[ERROR], pixel[SPLIT], pixel[ALPHA]]).stored();
    }
}

/// Takes any value to -1 to 1, and `half` to 0.5.
#[inline(always)]
fn softsign<S: Simd>(value: f32x16<S>, half: f32x16<S>) -> f32x16<S> {
    value / (value.abs() + half)
}

/// The factors and offsets only bring each input to about unit size.
#[inline(always)]
fn describe<S: Simd>(
    simd: S,
    blend: &[[Floats; BLENDED]],
    compared: &Planes,
    y: usize,
    out: &mut [[Floats; DESCRIBED]],
) {
    let extent = compared.shape.extent;
    let rows: Neighbours<'_> = [y.saturating_sub(1), y, (y + 1).min(extent.height - 1)]
        .map(|y| [-1, 0, 1].map(|shift| compared.row(y as isize, shift)));
    for (x, (out, pixel)) in out.iter_mut().zip(blend).enumerate() {
        let beside =
            [extent.holds(simd, x as isize - 1), mask32x16::splat(simd, true), extent.holds(simd, x as isize + 1)];
        let own = Channels::load(simd, &rows[1][1][x]);
        let before = Channels::load(simd, &rows[1][0][x]).or(beside[0], own);
        let after = Channels::load(simd, &rows[1][2][x]).or(beside[2], own);
        let around =
            (Channels::load(simd, &rows[0][1][x]) + Channels::load(simd, &rows[2][1][x]) + before + after) * 0.25;
        let around = around.0;
        let [brightness, shade, _, variance, split, alpha] = own.0;
        let pixel = Channels::load(simd, pixel).0;
        let [r, g, b] = [pixel[0], pixel[1], pixel[2]];
        let lit = brightness + DARK;
        let floor = (brightness + 1.0) * PRECISION;
        let error = (variance + around[3]).sqrt() + floor;
        let detail = softsign(brightness - around[0], error * HALF_Z) * 4.0;
        let lighting = softsign(brightness - shade * around[2], error * HALF_Z) * 4.0;
        let noise = softsign(split - around[4], error * HALF_Z).abs() * 4.0;
        let mut rough = roughness(simd, &rows, beside, x);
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
            pixel[GEOMETRY],
            pixel[GEOMETRY + 1],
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
        *out = Channels(features).stored();
    }
}

/// For each way, how far the brightness over the albedo's is from that of the two neighbours. It shows which way
/// grain runs, even grain that is too fine to outlast pooling. `beside` says which columns are in the image.
#[inline(always)]
fn roughness<S: Simd>(simd: S, rows: &Neighbours<'_>, beside: [mask32x16<S>; 3], x: usize) -> [f32x16<S>; WAYS.len()] {
    const RATIO: usize = 2;
    let own = rows[1][1][x][RATIO].load(simd);
    let mut sums = [f32x16::splat(simd, 0.0); WAYS.len()];
    for (sum, (across, down)) in sums.iter_mut().zip(WAYS) {
        for side in [-1, 1] {
            let row = &rows[(1 + side * down) as usize];
            let column = (1 + side * across) as usize;
            *sum += (beside[column].select(row[column][x][RATIO].load(simd), row[1][x][RATIO].load(simd)) - own).abs();
        }
    }
    sums
}
