//! Stage 5: each filtered frame's weighted mean with the filtered frames around it.
//!
//! Noise hides where frames match, so the temporal stage must hold back on all that moves. Once they are filtered they can
//! be [aligned](alignment) closely and compared plainly, and what the filters left of the noise still differs between them. A
//! small U-Net reads their [`moments`], and makes the [`decisions`].

pub mod alignment;
mod decisions;
pub mod frame;
mod lasting;
mod moments;
pub mod warp;

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::followers::{Followers, Tap};
use super::frames::scope::FUSED;
use super::network::math::sigmoid;
use super::network::planes::{Extent, Planes};
use super::network::stencils::Corners;
use crate::Result;
use crate::image::Image;
use crate::image::lanes::unweave_row;
use crate::simd::{Channels, Floats, LANES, Load, vectorised};
use decisions::{DECIDED, GAIN, STRICTNESS, bounded, decide, weight};
use moments::{change, level, with_laplacian};
use warp::{Around, OTHERS};

/// Where the light is over so many keys, frames are hardly fused. A tenth of a pixel of error would smear a lamp over its
/// surroundings. It was found by trial.
const GLARE: f32 = 100.0;
/// The rows of a task.
const BAND: usize = 16;

/// The fused colour and alpha, and the channels that are carried beside them. `followers` has those of the current frame,
/// of the frames before it, and of those after it.
pub(super) fn fuse(around: &Around<'_>, followers: Option<&[&Followers]>) -> (Image<4>, Option<Result<Planes>>) {
    let extent = Extent::new(around.own.window.width, around.own.window.height);
    let decided = decide(around, extent);
    let mut picture = Image::zeros(extent.width, extent.height);
    let bands = picture.pixels.par_chunks_mut(BAND * extent.width);
    let Some(followers) = followers else {
        bands.enumerate().for_each(|(band, rows)| fuse_band(around, &decided, band * BAND, rows, &mut []));
        return (picture, None);
    };
    let mut carried = Planes::whole(extent, followers[0].components.len(), 0);
    let outcome = bands.zip(carried.bands(BAND)).try_for_each_init(Vec::new, |pixels, (rows, (top, mut carried))| {
        let vectors = carried.len() * extent.width.div_ceil(LANES);
        let mut taps = vec![vec![Tap::default(); vectors]; 1 + OTHERS];
        fuse_band(around, &decided, top, rows, &mut taps);
        let mut sums = followers[0].sums(vectors);
        let taps = taps[..=around.others[0].len()].iter().chain(&taps[1 + FUSED..]);
        followers.iter().zip(taps).try_for_each(|(frame, taps)| frame.add_to(&mut sums, taps, pixels))?;
        followers[0].write(&sums, &mut carried);
        Ok(())
    });
    (picture, Some(outcome.map(|()| carried)))
}

/// Fuses `rows` from `top` on. Unless `taps` is empty, it gets those of the current frame and of each other, row after row.
fn fuse_band(around: &Around<'_>, decided: &Planes, top: usize, rows: &mut [[f32; 4]], taps: &mut [Vec<Tap>]) {
    let (frame, width) = (around.own, around.own.window.width);
    let blocks = width.div_ceil(LANES);
    let mut enlarged = vec![Floats::default(); DECIDED * blocks];
    let mut scratch = Vec::new();
    for (y, row) in (top..).zip(rows.chunks_mut(width)) {
        enlarge(decided, y, &mut scratch, &mut enlarged);
        let others = around.row(y, &mut scratch);
        vectorised!(simd => for (block, out) in row.chunks_mut(LANES).enumerate() {
            let (left, one) = (block * LANES, f32x16::splat(simd, 1.0));
            let (own, bend) = with_laplacian(simd, frame, left, y);
            let (mut sum, mut weights, mut blur) = (own, Channels::<_, OTHERS>::zero(simd), f32x16::splat(simd, 0.0));
            let [gain, light, sharpening] = Channels::from_fn(simd, #[inline(always)] |at| enlarged[(GAIN + at) * blocks + block].load(simd)).0;
            let dimness = one / (light * light * (1.0 / (GLARE * GLARE)) + 1.0);
            for (other, seen) in others.iter().enumerate() {
                let (picture, inside) = (seen[block].picture(simd), seen[block].inside.load(simd));
                let change = change(own, picture, inside);
                let [logit, strictness] = [&enlarged[other * blocks + block], &enlarged[(STRICTNESS + other) * blocks + block]];
                weights.0[other] = weight(logit.load(simd), strictness.load(simd), change.dot(change)) * inside * dimness;
                sum = sum + picture * weights.0[other];
                blur += seen[block].blur.load(simd) * weights.0[other];
            }
            let share = one / (weights.sum() + 1.0);
            // A gain that is owed to a star or a lamp must leave no halo on what is dim beside it.
            let part = (level(own) / light.max(f32::EPSILON)).min(1.0);
            let gain = bounded(gain * part * part - sigmoid(sharpening) * 2.0 * blur * share * bend);
            let factor = (gain + 1.0) * share * frame.key;
            let [r, g, b, alpha] = (sum * Channels([factor, factor, factor, share])).stored();
            out.iter_mut().enumerate().for_each(|(lane, out)| *out = [r.0[lane], g.0[lane], b.0[lane], alpha.0[lane]]);
            if let [own_taps, other_taps @ ..] = taps {
                let at = (y - top) * blocks + block;
                let [x, y, weight] = Channels([f32x16::from_fn(simd, |lane| (left + lane) as f32), one * y as f32, share]).stored();
                own_taps[at] = Tap { x, y, weight, light: Floats::default() };
                for ((taps, seen), weight) in other_taps.iter_mut().zip(others).zip(weights.0) {
                    let ([x, y], light) = (seen[block].position, seen[block].picture(simd).split().0.sum() * frame.key);
                    taps[at] = Tap { x, y, weight: Floats(*(weight * share)), light: Floats(*light) };
                }
            }
        });
    }
}

/// Row `y` of what was `decided`, at full size: one channel after another, each in the order of its pixels.
fn enlarge(decided: &Planes, y: usize, scratch: &mut Vec<Floats>, out: &mut [Floats]) {
    let corners = Corners::new(decided, y);
    scratch.resize(2 * decided.shape.extent.run, Floats::default());
    for (channel, out) in out.chunks_exact_mut(out.len() / DECIDED).enumerate() {
        vectorised!(simd => for (x, vector) in scratch.iter_mut().enumerate() {
            *vector = Floats(*corners.interpolated(simd, x, channel));
        });
        unweave_row(scratch, bytemuck::cast_slice_mut(out));
    }
}
