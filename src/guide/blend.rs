//! Blends the frames of the window at full resolution.

use fearless_simd::{f32x16, prelude::*};

use super::fit::Ingredient;
use super::motion::destinations;
use super::resample::{enlarge_row, gathered};
use super::{CELL, Record};
use crate::image::Image;
use crate::simd::{LANES, vectorised};

/// The colour of `records[current]` as its `recipe` has it, and the variance of that.
pub(super) fn blend(records: &[Record], current: usize, recipe: &[Ingredient]) -> Image<4> {
    let own = &records[current].fine;
    Image::from_rows(own.width, own.height, |y, out| vectorised!(simd => blend_row(simd, records, recipe, y, out)))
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
