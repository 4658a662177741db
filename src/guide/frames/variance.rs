//! The variance of a single render, which has no candidates to measure it by.
//!
//! Noise sets a pixel apart from its neighbours in every direction, while an edge or a line runs on in one of them, and
//! a texture is in the albedo too. So the estimate is the least of the squared second differences along four
//! directions, each taken as it is and over the albedo.

use fearless_simd::{f32x16, prelude::*};

use crate::image::Image;
use crate::image::passes::ALBEDO;
use crate::simd::{Channels, LANES, Triple, vectorised};

/// The least of those squares is about this many times less than the variance of Gaussian noise.
const SHORTFALL: f32 = 2.5;
/// Added to an albedo before it is divided by.
const ALBEDO_FLOOR: f32 = 0.03;
/// For each direction, the column and row of one neighbour among 3x3 pixels. The other lies opposite.
pub(super) const DIRECTIONS: [[usize; 2]; 4] = [[0, 1], [0, 0], [1, 0], [2, 0]];
/// Colour, albedo and alpha.
const CHANNELS: usize = 7;

/// For each pixel, the variance summed over R, G and B, and that of alpha. All images are finite.
pub(crate) fn estimate(colour: &Image<4>, alpha: Option<&Image<2>>, surface: Option<&[Image<1>; 7]>) -> Image<2> {
    let Image { width, height, .. } = *colour;
    let pitch = width.next_multiple_of(LANES) + 2;
    // One run for each channel of row `y`, with its ends repeated.
    let runs = |y: usize| {
        let mut values = vec![0.0; CHANNELS * pitch];
        for (channel, run) in values.chunks_exact_mut(pitch).enumerate() {
            let inner = &mut run[1..=width];
            match (channel, surface, alpha) {
                (0..3, ..) => inner.iter_mut().zip(colour.row(y)).for_each(|(out, pixel)| *out = pixel[channel]),
                (3..6, Some(surface), _) => inner.copy_from_slice(surface[ALBEDO + channel - 3].values(y)),
                (6, _, Some(alpha)) => inner.iter_mut().zip(alpha.row(y)).for_each(|(out, pixel)| *out = pixel[0]),
                _ => {}
            }
            [run[0], run[width + 1]] = [run[1], run[width]];
        }
        values
    };
    Image::from_rows(width, height, |y, out| {
        let rows = [y.saturating_sub(1), y, (y + 1).min(height - 1)].map(runs);
        vectorised!(simd => for (left, out) in (0..).step_by(LANES).zip(out.chunks_mut(LANES)) {
            let [colour, alpha] = least_squares(simd, &rows, pitch, left);
            for (lane, out) in out.iter_mut().enumerate() {
                *out = [SHORTFALL * colour[lane], SHORTFALL * alpha[lane]];
            }
        });
    })
}

#[inline(always)]
fn least_squares<S: Simd>(simd: S, rows: &[Vec<f32>; 3], pitch: usize, left: usize) -> [f32x16<S>; 2] {
    let (colour, albedo, alpha) = read(simd, &rows[1][left + 1..], pitch);
    let mut least = [f32x16::splat(simd, f32::MAX / SHORTFALL); 2];
    for [column, row] in DIRECTIONS {
        let first = read(simd, &rows[row][left + column..], pitch);
        let second = read(simd, &rows[2 - row][left + 2 - column..], pitch);
        let sum = first.0 + second.0;
        let plain = colour - sum * 0.5;
        let mut demodulated = colour;
        for channel in 0..3 {
            demodulated.0[channel] -= sum.0[channel] * albedo.0[channel] / (first.1.0[channel] + second.1.0[channel]);
        }
        let bend = alpha - (first.2 + second.2) * 0.5;
        least = [least[0].min(plain.dot(plain)).min(demodulated.dot(demodulated)), least[1].min(bend * bend)];
    }
    least
}

#[inline(always)]
fn read<S: Simd>(simd: S, runs: &[f32], pitch: usize) -> (Triple<S>, Triple<S>, f32x16<S>) {
    let Channels([r, g, b, red, green, blue, alpha]) = Channels::<S, CHANNELS>::from_fn(
        simd,
        #[inline(always)]
        |channel| f32x16::from_slice(simd, &runs[channel * pitch..][..LANES]),
    );
    let albedo = [red.max(0.0) + ALBEDO_FLOOR, green.max(0.0) + ALBEDO_FLOOR, blue.max(0.0) + ALBEDO_FLOOR];
    (Channels([r, g, b]), Channels(albedo), alpha)
}
