//! Spreads the remaining noise within surfaces.
//!
//! Neighbours at doubling distances exchange light, as long as they differ by no more than their variance explains
//! and lie on the same surface. What one pixel gives the other takes, so no energy is lost; a firefly, whose variance
//! is as large as itself, is spread thin, while a steady highlight stays.

use fearless_simd::{f32x16, prelude::*};
use half::f16;
use half::slice::HalfFloatSliceExt;
use rayon::prelude::*;

use crate::image::passes::{ALBEDO, NEARNESS};
use crate::image::{Image, Rgb};
use crate::simd::{Halves, LANES, Load, Triple, vectorised};

/// The distance of each exchange, and the squared difference, in variances, that counts as a distance of 1. The
/// tolerance grows because the noise of neighbours is more and more shared, and their variances understate it.
const ROUNDS: [(usize, f32); 3] = [(1, 4.5), (2, 5.2), (4, 6.0)];
/// Per unit of albedo, per unit of normal, and per doubling of depth.
const ALBEDO_SCALE: f32 = 15.0;
const NORMAL_SCALE: f32 = 5.0;
const DEPTH_SCALE: f32 = 2.0;
/// Columns beside each row, at least the longest distance.
const MARGIN: usize = 16;

fn stride(width: usize) -> usize {
    width.next_multiple_of(LANES) + 2 * MARGIN
}

/// The passes of a frame, scaled so that a distance of 1 is another surface. Each row holds 7 planes of halves.
pub(super) struct Surface(Vec<f16>);

impl Surface {
    pub fn new(passes: &Image<7>) -> Self {
        let stride = stride(passes.width);
        let mut planes = vec![f16::ZERO; 7 * stride * passes.height];
        planes.par_chunks_mut(7 * stride).enumerate().for_each_init(
            || vec![0.0; passes.width],
            |values, (y, planes)| {
                for (channel, plane) in planes.chunks_mut(stride).enumerate() {
                    for (value, pixel) in values.iter_mut().zip(passes.row(y)) {
                        *value = match channel {
                            // A float's bits are nearly its logarithm, so depth counts by ratio, in any unit.
                            NEARNESS => DEPTH_SCALE * (pixel[channel].to_bits() as f32 / 8_388_608.0 - 127.0),
                            _ => {
                                pixel[channel].clamp(-100.0, 100.0)
                                    * if channel < ALBEDO + 3 { ALBEDO_SCALE } else { NORMAL_SCALE }
                            }
                        };
                    }
                    plane[MARGIN..][..passes.width].convert_from_f32_slice(values);
                }
            },
        );
        Self(planes)
    }
}

/// Colour and variance; each row holds the four planes, with margins.
struct Planes {
    width: usize,
    height: usize,
    values: Vec<f32>,
}

/// The colour of `image`, whose fourth channel is its variance, with less noise.
pub(super) fn diffuse(image: &Image<4>, surface: Option<&Surface>) -> Rgb {
    let Image { width, height, .. } = *image;
    let stride = stride(width);
    let empty = || Planes { width, height, values: vec![0.0; 4 * stride * height] };
    let (mut planes, mut next) = (empty(), empty());
    planes.values.par_chunks_mut(4 * stride).enumerate().for_each(|(y, row)| {
        for (channel, plane) in row.chunks_mut(stride).enumerate() {
            plane[MARGIN..].iter_mut().zip(image.row(y)).for_each(|(out, pixel)| *out = pixel[channel]);
        }
    });
    for (step, tolerance) in ROUNDS {
        next.values.par_chunks_mut(4 * stride).enumerate().with_min_len(4).for_each(|(y, out)| {
            vectorised!(simd => exchange_row(simd, &planes, surface, step, tolerance, y, out));
        });
        std::mem::swap(&mut planes, &mut next);
    }
    Image::from_rows(width, height, |y, out| {
        let row = &planes.values[4 * stride * y + MARGIN..];
        (0..).zip(out).for_each(|(x, out)| *out = [row[x], row[stride + x], row[2 * stride + x]]);
    })
}

#[inline(always)]
fn colour_at<S: Simd>(simd: S, row: &[f32], stride: usize, at: usize) -> (Triple<S>, f32x16<S>) {
    let mut planes = [f32x16::splat(simd, 0.0); 4];
    for (plane, vector) in planes.iter_mut().enumerate() {
        *vector = f32x16::from_slice(simd, &row[plane * stride + at..][..LANES]);
    }
    (Triple([planes[0], planes[1], planes[2]]), planes[3])
}

#[inline(always)]
fn surface_at<S: Simd>(simd: S, surface: &Surface, stride: usize, y: usize, at: usize) -> [f32x16<S>; 7] {
    let mut planes = [f32x16::splat(simd, 0.0); 7];
    for (plane, vector) in planes.iter_mut().enumerate() {
        let halves = &surface.0[(7 * y + plane) * stride + at..][..LANES];
        *vector = bytemuck::pod_read_unaligned::<Halves>(bytemuck::cast_slice(halves)).load(simd);
    }
    planes
}

/// One exchange of each pixel in row `y` with its eight neighbours `step` away.
#[inline(always)]
fn exchange_row<S: Simd>(
    simd: S,
    planes: &Planes,
    surface: Option<&Surface>,
    step: usize,
    tolerance: f32,
    y: usize,
    out: &mut [f32],
) {
    let stride = stride(planes.width);
    let row = |y: usize| &planes.values[4 * stride * y..][..4 * stride];
    let zero = f32x16::splat(simd, 0.0);
    for left in (0..planes.width).step_by(LANES) {
        let (colour, variance) = colour_at(simd, row(y), stride, MARGIN + left);
        let own_surface = match surface {
            Some(surface) => surface_at(simd, surface, stride, y, MARGIN + left),
            None => [zero; 7],
        };
        let (mut gained, mut given, mut gained_variance) = (Triple::zero(simd), zero, zero);
        for (down, across) in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1), (2, 2)] {
            let Some(other_y) = (y + down * step).checked_sub(step).filter(|&y| y < planes.height) else { continue };
            let at = MARGIN + left + across * step - step;
            let (other, other_variance) = colour_at(simd, row(other_y), stride, at);
            let difference = other - colour;
            let mut distance = difference.dot(difference) / ((variance + other_variance) * tolerance + 1e-20);
            if let Some(surface) = surface {
                for (own, other) in own_surface.into_iter().zip(surface_at(simd, surface, stride, other_y, at)) {
                    distance += (own - other) * (own - other);
                }
            }
            let column = f32x16::from_fn(simd, |lane| lane as f32) + (at as f32 - MARGIN as f32);
            let inside = column.simd_ge(0.0) & column.simd_lt(planes.width as f32);
            // A bell that reaches zero, times the tap of a 3x3 binomial filter.
            let bell = (-distance * 0.25 + 1.0).max(zero);
            let share = inside
                .select(bell * bell * (bell * bell) * if down == 1 || across == 1 { 0.125 } else { 0.0625 }, zero);
            gained = gained + difference * share;
            given += share;
            gained_variance += other_variance * share * share;
        }
        let [r, g, b] = (colour + gained).0;
        let variance = variance * (-given + 1.0) * (-given + 1.0) + gained_variance;
        for (plane, vector) in [r, g, b, variance].into_iter().enumerate() {
            vector.store_slice(&mut out[plane * stride + MARGIN + left..][..LANES]);
        }
    }
}
