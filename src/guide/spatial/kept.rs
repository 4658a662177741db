//! The share of the current frame in the finished one.
//!
//! As in the James-Stein combiner of Gu et al. 2022, it rises where the filtered picture differs from the frame by more than
//! noise explains. Among a few pixels the variance is too unsure for a fixed rule, so there the U-Net says how much is too
//! much. Among some hundreds it is well known, and the rule holds whatever the U-Net says.

use fearless_simd::prelude::*;

use super::gates::{Gates, SLACK};
use crate::guide::network::math::exp;
use crate::guide::network::planes::Planes;
use crate::guide::network::stencils::{Corners, blurred, blurred_row, doubled, halved};
use crate::guide::temporal::blend::{IS_MEASURED, OWN, VARIANCE};
use crate::simd::{Channels, Floats, Load, vectorised};

/// The logarithm of the most that a change's square may be, in variances: twenty standard errors.
const MAX_SLACK: f32 = 6.0;
/// Noise under about this share of the light stays. No screen shows it, and the window's halves can hardly resolve it.
const FAINT: f32 = 0.005;
/// All of a pixel's samples may miss a star, or a rare path. So in its variance the blend's counts too, this many times,
/// and this share of that over some 40 pixels around it.
const HISTORY_VARIANCE: f32 = 4.0;
const WIDE_VARIANCE: f32 = 0.02;
/// Over some 25 pixels across, noise explains squared changes of up to this many variances. The variance counts there as at least
/// that over 40 pixels. It was chosen on training's validation clips.
const EXPLAINED: f32 = 1.35;
/// What is left over goes through Breiman's (1995) garrotte at this many of its own standard errors, which are taken from its
/// scatter. Otherwise one firefly that both of two candidates hold would bring back all the noise around it.
const SIGNIFICANT: f32 = 2.0;
/// The variance of a mean over 8x8 pixels and then the binomial 3x3, as a share of one pixel's: (6 / 16)² / 64.
const POOLED_VARIANCE: f32 = 0.0022;
/// The side of the squares that the wide variance is blurred over: three halvings to an eighth, and one more.
const WIDE_CELL: usize = 16;

/// For each pixel: the variance with the blend's, the squares of the change and of what is faint, the square of what the
/// frame's own variance leaves of the squared change, and that variance.
const SQUARES: usize = 5;

pub(super) fn share(gates: Gates<'_>, filtered: &Planes) -> Planes {
    let (blend, extent) = (gates.blend, filtered.shape.extent);
    let squares = Planes::from_rows(extent, SQUARES, 1, &|y, _, out| {
        let (blend, filtered) = (blend.row(y), filtered.row::<4>(y as isize, 0));
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let own = Channels::from_fn(simd, #[inline(always)] |channel| blend.get(simd, x, OWN + channel));
            let (change, faint) = (Channels::load(simd, &filtered[x]) - own, own.split().0 * FAINT);
            let own_variance = blend.get(simd, x, OWN + VARIANCE);
            let variance = own_variance + blend.get(simd, x, VARIANCE) * HISTORY_VARIANCE;
            let (change, faint) = (change.dot(change), faint.dot(faint));
            let left = change - own_variance;
            *out = Channels([variance, change, faint, left * left, own_variance]).stored();
        });
    });
    let eighth = halved(&halved(&halved(&squares)));
    let wide = blurred(&halved(&eighth));
    let pooled = doubled(&doubled(&pooled(&eighth, &wide), extent.halved().halved()), extent.halved());
    Planes::from_rows(extent, 1, 0, &|y, [first, second, _], out| {
        let (row, near) = (gates.row(y, &[SLACK], first), blurred_row::<SQUARES>(&squares, y, second));
        let (wide, pooled) = (wide.row::<SQUARES>((y / WIDE_CELL) as isize, 0), Corners::new(&pooled, y));
        let blend = blend.row(y);
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            let [variance, change, faint, ..] = Channels::load(simd, &near[x]).0;
            // The bounds keep the quotients and their squares finite.
            let variance = variance + wide[x / WIDE_CELL][0].load(simd) * WIDE_VARIANCE + 1e-20;
            let strictness = exp(row.gate(simd, x, SLACK) * -MAX_SLACK);
            let excess = (change / variance).min(1e9) * strictness + (faint / variance).min(1e9);
            let (explained, change) = (pooled.interpolated(simd, x, 0), pooled.interpolated(simd, x, 1));
            let unexplained = (change - explained).max(0.0) / (change + 1e-20);
            // One render's variance is only a guess.
            let least = unexplained * blend.get(simd, x, IS_MEASURED);
            *out = Floats(*(excess * excess / (excess * excess + 1.0)).max(least));
        });
    })
}

/// The squared change that noise explains around each pixel, and the real one, from the [`SQUARES`] at an `eighth` of the size and over a `wide` area.
fn pooled(eighth: &Planes, wide: &Planes) -> Planes {
    Planes::from_rows(eighth.shape.extent, 2, 1, &|y, [scratch, ..], out| {
        let (near, wide) = (blurred_row::<SQUARES>(eighth, y, scratch), wide.row::<SQUARES>(y as isize / 2, 0));
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let [_, change, _, scatter, variance] = Channels::load(simd, &near[x]).0;
            let usual = variance.max(wide[x / 2][SQUARES - 1].load(simd)) * EXPLAINED;
            let chance = (scatter * POOLED_VARIANCE).sqrt() * SIGNIFICANT;
            *out = Channels([usual + chance * chance / ((change - usual).max(chance) + 1e-20), change]).stored();
        });
    })
}
