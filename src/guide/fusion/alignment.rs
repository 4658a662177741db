//! Refines the motion between two filtered frames, by the method of Lucas and Kanade (1981) in small windows.
//!
//! Noisy frames hold their motion only roughly, and a vector pass knows nothing of reflections, shadows or blur. With the
//! noise gone, some 6x6 pixels are enough to match what is seen.

use fearless_simd::{f32x16, prelude::*};

use super::frame::Frame;
use super::warp::{Seen, follow};
use crate::guide::frames::grid::{Grid, spread};
use crate::guide::frames::record::{ALPHA, BACKWARD, BINOMIAL, FORWARD};
use crate::guide::motion::resample::enlarge_row;
use crate::guide::network::math::octaves;
use crate::image::filter::Edge;
use crate::image::{Image, add};
use crate::simd::{Channels, Floats, Fused, LANES, Load, Triple, vectorised};

/// The side of the squares of pixels that have a flow of their own: half of a cell.
const SIDE: usize = 2;
/// A third gains under 0.02 dB. It was found by trial, as were the other constants here.
const ITERATIONS: usize = 2;
/// Added to light, in keys, before its logarithm is matched.
const FOOT: f32 = 0.2;
/// Levenberg's damping: this share of the squared mismatch, so that what cannot be matched does not move, and at least so much.
const DAMPING: f32 = 0.2;
const LEAST_DAMPING: f32 = 3e-5;
/// The longest step, in pixels, that a linearisation can be trusted for.
const MAX_STEP: f32 = 1.5;

/// The products of the gradient `x, y` and the mismatch `t`: `xx, xy, yy, xt, yt, tt`.
const TERMS: usize = 6;

/// Sets the flows between two successive frames.
pub(crate) fn link(earlier: &mut Frame, later: &mut Frame) {
    earlier.flows[FORWARD] = earlier.steps[FORWARD].take().map(|steps| refined(earlier, later, FORWARD, &steps));
    later.flows[BACKWARD] = later.steps[BACKWARD].take().map(|steps| refined(later, earlier, BACKWARD, &steps));
}

fn refined(own: &Frame, other: &Frame, way: usize, steps: &Image<2>) -> Grid<2> {
    let [width, height] = [own.window.width, own.window.height].map(|side| side.div_ceil(SIDE));
    let mut flow = Image::from_rows(width, height, |y, row| row.copy_from_slice(&doubled_row(steps, y)[..width]));
    for _ in 0..ITERATIONS {
        let equations = equations(own, other, (&on_pixels(&flow, own), way));
        flow.update_rows(
            #[inline(always)]
            |y, row| {
                let mut pooled = vec![[0.0; TERMS]; width];
                equations.blur_row(&BINOMIAL, Edge::Mirror, y, &mut Vec::new(), &mut pooled);
                row.iter_mut().zip(pooled).for_each(|(flow, terms)| *flow = add(*flow, solved(terms)));
            },
        );
        flow = flow.blur(&BINOMIAL, Edge::Mirror);
    }
    on_pixels(&flow, own)
}

#[inline(always)]
fn doubled_row(flow: &Image<2>, y: usize) -> Vec<[f32; 2]> {
    let mut row = vec![[0.0; 2]; 2 * flow.width];
    enlarge_row::<2, 2>(flow, y, &mut row);
    row
}

fn on_pixels(flow: &Image<2>, own: &Frame) -> Grid<2> {
    let width = own.window.width;
    Grid::from_rows(width, own.window.height, |y, runs| {
        vectorised!(_ => {
            let row = &doubled_row(flow, y)[..width];
            spread(runs, width, #[inline(always)] |x| row[x]);
        });
    })
}

/// Cramer's rule. The damping keeps the determinant above rounding.
#[inline(always)]
fn solved([xx, xy, yy, xt, yt, tt]: [f32; TERMS]) -> [f32; 2] {
    let damping = DAMPING * tt + LEAST_DAMPING + 1e-4 * (xx + yy);
    let [xx, yy] = [xx + damping, yy + damping];
    let factor = 1.0 / (xx * yy - xy * xy);
    let bounded = |step: f32| (step * factor).clamp(-MAX_STEP, MAX_STEP);
    [bounded(xy * yt - yy * xt), bounded(xy * xt - xx * yt)]
}

/// The [`TERMS`] of each square, summed over its pixels and over R, G and B.
fn equations(own: &Frame, other: &Frame, flow: (&Grid<2>, usize)) -> Image<TERMS> {
    let (blocks, units) = (own.window.width.div_ceil(LANES), own.units(own.key));
    Image::from_rows(own.window.width.div_ceil(SIDE), own.window.height.div_ceil(SIDE), |row, out| {
        let mut seen: Vec<Seen> = bytemuck::zeroed_vec(blocks);
        let mut sums = vec![[Floats::default(); TERMS]; blocks];
        for y in row * SIDE..own.window.height.min((row + 1) * SIDE) {
            follow(own, flow, &[other], y, &mut seen);
            vectorised!(simd => for (block, (sums, seen)) in sums.iter_mut().zip(&seen).enumerate() {
                let [centre, left, right, above, below] = own.light.cross::<_, 4>(simd, block * LANES, y);
                let centre = lifted(centre, units[0]);
                let t = ratio(lifted(seen.picture(simd), 1.0), centre);
                let dx = ratio(lifted(right, units[0]), lifted(left, units[0])) * 0.5;
                let dy = ratio(lifted(below, units[0]), lifted(above, units[0])) * 0.5;
                let terms = Channels([dx.dot(dx), dx.dot(dy), dy.dot(dy), dx.dot(t), dy.dot(t), t.dot(t)]);
                *sums = (Channels::load(simd, sums) + terms * seen.inside.load(simd)).stored();
            });
        }
        for (out, sums) in out.chunks_mut(LANES / SIDE).zip(&sums) {
            for (lane, out) in (0..LANES).step_by(SIDE).zip(out) {
                *out = std::array::from_fn(|term| sums[term].0[lane] + sums[term].0[lane + 1]);
            }
        }
    })
}

/// A pixel's colour in keys, over a background as bright as the key, and above [`FOOT`].
#[inline(always)]
fn lifted<S: Simd>(pixel: Channels<S, 4>, to_keys: f32) -> Triple<S> {
    let background: f32x16<S> = -pixel.0[ALPHA] + (1.0 + FOOT);
    pixel.split().0.map(
        #[inline(always)]
        |_, light| light.fma(to_keys, background).max(FOOT),
    )
}

/// Its logarithm, at half a unit for each octave.
#[inline(always)]
fn ratio<S: Simd>(above: Triple<S>, below: Triple<S>) -> Triple<S> {
    above.map(
        #[inline(always)]
        |channel, light| octaves(light, below.0[channel]) + 0.5,
    )
}
