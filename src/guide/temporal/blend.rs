//! The channels of the temporal blend. Light is in keys.

use fearless_simd::{f32x16, prelude::*};

use super::weighing::{Term, brightness};
use crate::guide::frames::record::ERROR;
use crate::guide::frames::scope::PAST;
use crate::simd::Fused;

/// The blend has a record's first ten channels, with its own variance in place of [`ERROR`].
pub(crate) const VARIANCE: usize = ERROR;
/// The weight of the current frame, which tells how much history a pixel got.
pub(crate) const OWN_WEIGHT: usize = 10;
/// The brightness of the even frames' part less the odd ones'. Detail cancels in it, so it is a sample of the noise.
pub(crate) const SPLIT: usize = 11;
/// The same for the later frames and the earlier ones, in which a sliding shadow or reflection shows.
pub(crate) const TREND: usize = 12;
/// The current frame's geometry, its first eight channels with the error squared, and 1 if its variance is measured.
pub(crate) const GEOMETRY: usize = 13;
pub(crate) const OWN: usize = 15;
pub(crate) const IS_MEASURED: usize = 23;
pub(crate) const BLENDED: usize = 24;

/// The blend at 16 pixels, but for [`GEOMETRY`] and [`IS_MEASURED`].
#[inline(always)]
pub(super) fn sum<S: Simd>(simd: S, own: &Term<S>, others: &[Term<S>]) -> [f32x16<S>; BLENDED] {
    let mut sums = [f32x16::splat(simd, 0.0); BLENDED];
    let mut imbalances = [sums[0]; 2];
    let centre = &own.samples.channels;
    for Term { samples, slot, brightness, weight, .. } in others {
        // Sums of differences leave a pixel exactly as it is where all frames agree.
        for (channel, sum) in sums[..OWN_WEIGHT].iter_mut().enumerate() {
            let value = samples.channels[channel];
            let term = if channel == ERROR { value * value * *weight } else { value - centre[channel] };
            *sum = term.fma(*weight, *sum);
        }
        sums[OWN_WEIGHT] += *weight;
        for (index, is_positive) in [(0, slot % 2 == PAST % 2), (1, *slot > PAST)] {
            let signed = *weight * if is_positive { 1.0 } else { -1.0 };
            sums[SPLIT + index] = brightness.fma(signed, sums[SPLIT + index]);
            imbalances[index] += signed;
        }
    }
    let own_weight = (-sums[OWN_WEIGHT] + 1.0).max(0.0);
    let own_error = centre[ERROR] * own_weight;
    for (channel, sum) in sums[..OWN_WEIGHT].iter_mut().enumerate() {
        *sum += if channel == ERROR { own_error * own_error } else { centre[channel] };
    }
    let level = brightness(&sums);
    sums[SPLIT] = sums[SPLIT] - imbalances[0] * level + (own.brightness - level) * own_weight;
    sums[TREND] -= imbalances[1] * level;
    sums[OWN_WEIGHT] = own_weight;
    sums[OWN..IS_MEASURED].copy_from_slice(&centre[..=ERROR]);
    sums[OWN + VARIANCE] *= centre[ERROR];
    sums
}
