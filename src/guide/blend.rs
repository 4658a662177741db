//! Blends the frames of the window at full resolution.

use fearless_simd::{f32x16, prelude::*};

use super::fit::Ingredient;
use super::motion::destinations;
use super::resample::{Padded, enlarge_row, gathered};
use super::{CELL, Record};
use crate::image::filter::{Edge, gaussian};
use crate::image::{Image, mix};
use crate::simd::{LANES, vectorised};

/// The colour of `records[current]` as its `recipe` has it, and the variance of that.
pub(super) fn blend(records: &[Record], current: usize, recipe: &[Ingredient]) -> Image<4> {
    let own = &records[current].fine;
    let mut blended =
        Image::from_rows(own.width, own.height, |y, out| vectorised!(simd => blend_row(simd, records, recipe, y, out)));
    restore_detail(&mut blended, own);
    blended
}

#[inline(always)]
fn blend_row<S: Simd>(simd: S, records: &[Record], recipe: &[Ingredient], y: usize, out: &mut [[f32; 4]]) {
    let (covered, length) = (out.len().next_multiple_of(CELL), out.len().next_multiple_of(LANES));
    let (mut shifts, mut weights) = (vec![[0.0; 2]; length], vec![[0.0]; length]);
    let is_variance = f32x16::from_fn(simd, |lane| (lane % 4) as f32).simd_eq(3.0);
    let mut sums = vec![f32x16::splat(simd, 0.0); length];
    for ingredient in recipe {
        let image = &records[ingredient.record].fine;
        enlarge_row::<2, CELL>(&ingredient.flow.0, y, &mut shifts[..covered]);
        enlarge_row::<1, CELL>(&ingredient.weight, y, &mut weights[..covered]);
        let blocks = shifts.as_chunks::<LANES>().0.iter().zip(weights.as_flattened().as_chunks::<LANES>().0);
        for (block, ((shifts, weights), sums)) in blocks.zip(sums.as_chunks_mut::<LANES>().0).enumerate() {
            let (to_x, to_y) = destinations(simd, shifts, (block * LANES) as f32, 1.0, y as f32);
            let footprints = image.locate(to_x, to_y);
            for lane in 0..LANES {
                let weight = f32x16::splat(simd, weights[lane]);
                sums[lane] += image.fetch(simd, &footprints, lane) * is_variance.select(weight * weight, weight);
            }
        }
    }
    for (out, &sum) in out.iter_mut().zip(&sums) {
        *out = *gathered(sum);
        out[3] = out[3].max(0.0);
    }
}

/// Cells are too coarse to notice a thin moving object or a sliding highlight. Wherever the blend differs from the
/// frame's `own` mean by more than noise explains, pixel by pixel, this goes back toward that mean.
fn restore_detail(blended: &mut Image<4>, own: &Padded) {
    // The blend's variance counts extra: it knows of rare bright samples that this frame's candidates all missed.
    const BLEND_NOISE: f32 = 4.0;
    const DOUBT: f32 = 2.5;
    let evidence = Image::from_rows(
        own.width,
        own.height,
        #[inline(always)]
        |y, out| {
            for ((out, own), blended) in out.iter_mut().zip(own.row(y)).zip(blended.row(y)) {
                *out = [(0..3).map(|c| (own[c] - blended[c]).powi(2)).sum(), own[3] + BLEND_NOISE * blended[3]];
            }
        },
    );
    let evidence = evidence.blur(&gaussian(1.0, 2), Edge::Mirror);
    blended.update_rows(
        #[inline(always)]
        |y, row| {
            for ((blended, &own), &[change, noise]) in row.iter_mut().zip(own.row(y)).zip(evidence.row(y)) {
                *blended = mix(*blended, own, (1.0 - DOUBT * noise / (change + 1e-20)).max(0.0));
            }
        },
    );
}
