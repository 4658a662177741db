//! How the other frames differ from the current one, as means over 2x2 pixels, and what the network reads of those.
//!
//! What the filters took off the current frame shows its noise. Another frame is likely to be nearer the truth where it
//! differs by less than that, where it differs in the direction of the rendered frame, and where the others agree with it.

use fearless_simd::{f32x16, prelude::*};

use super::frame::{Frame, RESIDUAL};
use super::warp::{Around, OTHERS, Seen};
use crate::guide::frames::record::ALPHA;
use crate::guide::frames::scope::FUSED;
use crate::guide::network::math::{ln, squash};
use crate::guide::network::planes::{Extent, Planes};
use crate::guide::network::stencils::{halve_rows, pair};
use crate::guide::network::unet::Features;
use crate::guide::temporal::weighing::DARK;
use crate::image::lanes::weave;
use crate::simd::{Channels, Floats, LANES, Load, vectorised};

/// For each other frame, and zero where it is out of view: its squared [`change`]; the brightness of that; that times the
/// current frame's residual, and times its Laplacian, which tells blur from noise; and its own residual, its blur, and 1.
pub(super) const EACH: usize = 7;
pub(super) const RISE: usize = 1;
pub(super) const THEIR_RESIDUAL: usize = 4;
pub(super) const INSIDE: usize = 6;
/// Then come the products of the changes of these pairs: across the current frame, and on each side of it.
const PAIRS: [[usize; 2]; 4] = [[0, FUSED], [1, FUSED + 1], [0, 1], [FUSED, FUSED + 1]];
/// And then the current frame's squared noise and Laplacian, residual, [`level`], own weight, variance and alpha, and
/// whether its variance is measured.
const OWN: usize = OTHERS * EACH + PAIRS.len();
pub(super) const OWN_RESIDUAL: usize = OWN + 2;
pub(super) const LEVEL: usize = OWN + 3;
pub(super) const OWN_VARIANCE: usize = OWN + 5;
pub(super) const IS_MEASURED: usize = OWN + 7;
pub(super) const MOMENTS: usize = OWN + 8;

/// Added to the squares of relative changes: about what rounding to halves leaves.
pub(super) const LEAST_SQUARE: f32 = 1e-7;

/// What changes are relative to: the size of the light, over a background as bright as the key.
#[inline(always)]
pub(super) fn level<S: Simd>(pixel: Channels<S, 4>) -> f32x16<S> {
    pixel.split().0.abs().sum() * (1.0 / 3.0) + (-pixel.0[ALPHA] + 1.0).abs() + DARK
}

#[inline(always)]
fn brightness<S: Simd>(change: Channels<S, 4>) -> f32x16<S> {
    change.split().0.sum() * (1.0 / 3.0) - change.0[ALPHA]
}

/// From the `own` pixels to the `other` ones, relative to their mean [`level`], and times a `share`.
#[inline(always)]
pub(super) fn change<S: Simd>(own: Channels<S, 4>, other: Channels<S, 4>, share: f32x16<S>) -> Channels<S, 4> {
    (other - own) * (share * 2.0 / (level(own) + level(other)))
}

/// Sixteen pixels of a `frame` in its keys, and the brightness of their change to the mean of their four neighbours.
#[inline(always)]
pub(super) fn with_laplacian<S: Simd>(simd: S, frame: &Frame, left: usize, y: usize) -> (Channels<S, 4>, f32x16<S>) {
    let [unit, ..] = frame.units(frame.key);
    let to_keys = Channels::splat(simd, [unit, unit, unit, 1.0]);
    let [own, before, after, above, below] = frame.light.cross(simd, left, y);
    let [own, around] = [own * to_keys, ((before + after) + (above + below)) * 0.25 * to_keys];
    (own, brightness(change(own, around, f32x16::splat(simd, 1.0))))
}

/// The [`MOMENTS`] at half of the frame's `extent`.
pub(super) fn gather(around: &Around<'_>, extent: Extent) -> Planes {
    let blocks = extent.width.div_ceil(LANES);
    Planes::from_rows(extent.halved(), MOMENTS, 1, &|y, [scratch, sums, woven], out| {
        sums.clear();
        sums.resize(MOMENTS * blocks, Floats::default());
        for y in pair(extent, y) {
            add_row(around, y, around.row(y, scratch), sums);
        }
        woven.resize(MOMENTS * extent.run, Floats::default());
        vectorised!(simd => for first in (0..extent.run).step_by(LANES) {
            for (channel, plane) in sums.chunks_exact(blocks).enumerate() {
                let bytes = &bytemuck::cast_slice(plane)[..extent.width * size_of::<f32>()];
                weave(simd, bytes, extent.run, first, #[inline(always)] |x, sum: f32x16<_>| {
                    woven[x * MOMENTS + channel] = Floats(*(sum * 0.5));
                });
            }
        });
        halve_rows(extent, [woven, woven], out);
    })
}

/// `sums` holds one whole row for each of the [`MOMENTS`].
fn add_row(around: &Around<'_>, y: usize, others: [&[Seen]; OTHERS], sums: &mut [Floats]) {
    let (frame, blocks) = (around.own, sums.len() / MOMENTS);
    let units = frame.units(frame.key);
    vectorised!(simd => for block in 0..blocks {
        let (left, one) = (block * LANES, f32x16::splat(simd, 1.0));
        let (own, bend) = with_laplacian(simd, frame, left, y);
        let (light, noise) = (level(own), frame.notes.get(simd, 0, left, y));
        let residual = frame.light.get(simd, RESIDUAL, left, y) * units[RESIDUAL];
        let to_relative = one / (noise + light);
        let mut changes = [own; OTHERS];
        for (other, (out, seen)) in changes.iter_mut().zip(others).enumerate() {
            let (seen, inside) = (&seen[block], seen[block].inside.load(simd));
            *out = change(own, seen.picture(simd), inside);
            let rise = brightness(*out);
            let [theirs, blur] = [seen.light[RESIDUAL].load(simd) * inside, seen.blur.load(simd) * inside];
            let terms = [out.dot(*out), rise, rise * residual * to_relative, rise * bend, theirs, blur, inside];
            add(&mut sums[other * EACH * blocks + block..], blocks, terms);
        }
        for (channel, [first, second]) in (OTHERS * EACH..).zip(PAIRS) {
            add(&mut sums[channel * blocks + block..], blocks, [changes[first].dot(changes[second])]);
        }
        let [own_weight, error] = [frame.notes.get(simd, 1, left, y), frame.notes.get(simd, 2, left, y)];
        let (noise, error, is_measured) = (noise * to_relative, error / (error + light), one * f32::from(frame.is_measured));
        let terms = [noise * noise, bend * bend, residual, light, own_weight, error * error, own.0[ALPHA], is_measured];
        add(&mut sums[OWN * blocks + block..], blocks, terms);
    });
}

/// To `sums` that are a `stride` apart.
#[inline(always)]
fn add<S: Simd, const N: usize>(sums: &mut [Floats], stride: usize, terms: [f32x16<S>; N]) {
    for (channel, term) in terms.into_iter().enumerate() {
        sums[channel * stride] = Floats(*(sums[channel * stride].load(term.simd) + term));
    }
}

/// There is one for each of the `moments`.
pub(super) fn features(moments: &Planes) -> Features<'_> {
    Box::new(move |y, _, row| {
        row.resize(MOMENTS * moments.shape.extent.run, Floats::default());
        vectorised!(simd => for (out, pixel) in row.as_chunks_mut().0.iter_mut().zip(moments.row(y as isize, 0)) {
            normalise(simd, pixel, out);
        });
    })
}

/// Squares go in as logarithms and products as correlations, so that frames look alike at any noise level. The factors
/// only bring each feature to about unit size.
#[inline(always)]
fn normalise<S: Simd>(simd: S, pixel: &[Floats; MOMENTS], out: &mut [Floats; MOMENTS]) {
    let [noise, bend, residual, light, own_weight, variance, alpha, is_measured] =
        Channels::read(simd, bytemuck::cast_slice(&pixel[OWN..])).0;
    // Past the image all is zero.
    let [noise, bend, light] = [noise + LEAST_SQUARE, bend + LEAST_SQUARE, light.max(DARK)];
    let (spread, sharpness, log_noise) = (noise.sqrt(), bend.sqrt(), ln(noise));
    let usual = spread * light * 0.5;
    let mut sizes = [noise; OTHERS];
    for ((size, each), out) in sizes.iter_mut().zip(pixel.as_chunks().0).zip(out.as_chunks_mut::<EACH>().0) {
        let [square, rise, with_residual, with_bend, theirs, blur, inside] = Channels::load(simd, each).0;
        let square = square + LEAST_SQUARE;
        *size = square.sqrt();
        *out = Channels([
            ((ln(square) - log_noise) * 0.3 + 1.0) * inside,
            squash(rise, spread * 0.1) * 2.0,
            with_residual * 4.0 / (*size * spread),
            with_bend * 3.0 / (*size * sharpness),
            squash(theirs, usual) * 3.0,
            blur * 2.0 - inside,
            inside * 2.0 - 1.5,
        ])
        .stored();
    }
    for (channel, [first, second]) in (OTHERS * EACH..).zip(PAIRS) {
        out[channel] = Floats(*(pixel[channel].load(simd) * 1.5 / (sizes[first] * sizes[second])));
    }
    let own = Channels([
        log_noise * 0.3 + 1.0,
        (ln(bend) - log_noise) * 0.3 + 1.0,
        squash(residual, usual) * 3.0,
        ln(light) * 0.5,
        own_weight.sqrt() * 3.0 - 1.5,
        (ln(variance + LEAST_SQUARE) - log_noise) * 0.5,
        -alpha + 1.0,
        is_measured - 0.5,
    ]);
    out[OWN..].copy_from_slice(&own.stored());
}
