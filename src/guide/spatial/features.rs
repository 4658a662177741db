//! What the U-Net reads of the temporal blend, at each of its sizes.
//!
//! Light goes in as its logarithm. Its detail is divided by the local contrast (Jarrett et al. 2009), so that noise
//! looks alike at 4 samples and at 4,096. The factors only bring each feature to about unit size.

use fearless_simd::{f32x16, prelude::*};

use crate::guide::frames::record::{ALBEDO, ALPHA, NORMAL};
use crate::guide::network::math::{ln, squash};
use crate::guide::network::packed::Packed;
use crate::guide::network::planes::{Fill, Planes, Strip};
use crate::guide::network::stencils::{blurred, blurred_row};
use crate::guide::temporal::blend::{BLENDED, GEOMETRY, IS_MEASURED, OWN, OWN_WEIGHT, SPLIT, TREND, VARIANCE};
use crate::guide::temporal::evidence::PRECISION;
use crate::guide::temporal::stored::Blend;
use crate::guide::temporal::weighing::{DARK, brightness};
use crate::simd::{Channels, Floats, Halves, Load, vectorised};

pub(super) const FEATURES: usize = 33;
/// The logarithm of the colour, alpha, that of the albedo, the normal, and 1.
pub(super) const SIGNALS: usize = 11;
const AXES: usize = 7;
/// Added to an albedo before its logarithm is taken.
const ALBEDO_FLOOR: f32 = 0.03;

pub(super) struct Features<'a> {
    blend: &'a Blend,
    /// That of each signal, but in the place of the last the size of that in colour and alpha.
    detail: Packed,
    /// That size, blurred once.
    contrast: Planes,
}

impl<'a> Features<'a> {
    pub fn new(blend: &'a Blend) -> Self {
        let extent = blend.extent;
        let fill: Fill<'_> = &|y, _, out| {
            let row = blend.row(y);
            vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                *out = signals(row.pixel(simd, x).0).stored();
            });
        };
        let detail = Packed::from_bands(extent, SIGNALS, &|top, rows| {
            let (mut strip, mut scratch) = (Strip::new(extent, SIGNALS, 1, 3, fill), Vec::new());
            for (y, out) in (top..).zip(rows.as_chunks_mut::<SIGNALS>().0.chunks_mut(extent.run)) {
                let signals = strip.down_to(y + 1);
                let pixels = signals.row(y as isize, 0).iter().zip(blurred_row(signals, y, &mut scratch));
                vectorised!(simd => for (out, (own, around)) in out.iter_mut().zip(pixels) {
                    for (out, detail) in out.iter_mut().zip(detail(simd, own, around).0) {
                        *out = Halves::narrowed(detail);
                    }
                });
            }
        });
        let sizes = Planes::from_rows(extent, 1, 1, &|y, _, out| {
            vectorised!(simd => for (out, [.., size]) in out.iter_mut().zip(detail.row(y).as_chunks::<SIGNALS>().0) {
                *out = Floats(*size.load(simd));
            });
        });
        Self { blend, contrast: blurred(&sizes), detail }
    }

    pub fn row(&self, y: usize, scratch: &mut Vec<Floats>, out: &mut [Floats]) {
        let (blend, detail) = (self.blend.row(y), self.detail.row(y).as_chunks::<SIGNALS>().0);
        let contrast = blurred_row::<1>(&self.contrast, y, scratch);
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let contrast = contrast[x][0].load(simd) + 0.5 * PRECISION;
            let pixel = blend.pixel(simd, x);
            *out = features(pixel, signals(pixel.0), Channels::load(simd, &detail[x]), contrast).stored();
        });
    }
}

#[inline(always)]
pub(super) fn signals<S: Simd>(pixel: [f32x16<S>; BLENDED]) -> Channels<S, SIGNALS> {
    let mut signals = [f32x16::splat(pixel[0].simd, 1.0); SIGNALS];
    for channel in 0..3 {
        signals[channel] = ln(pixel[channel].max(0.0) + DARK);
        signals[ALBEDO + channel] = ln(pixel[ALBEDO + channel] + ALBEDO_FLOOR);
    }
    signals[ALPHA] = pixel[ALPHA];
    [signals[AXES], signals[AXES + 1], signals[AXES + 2]] = [pixel[NORMAL], pixel[NORMAL + 1], pixel[GEOMETRY]];
    Channels(signals)
}

/// A pixel less the mean of those `around` it that are in the image, as [`Features`] keeps it.
#[inline(always)]
fn detail<S: Simd>(simd: S, own: &[Floats; SIGNALS], around: &[Floats; SIGNALS]) -> Channels<S, SIGNALS> {
    let around = Channels::load(simd, around);
    // Past the image there may be none.
    let share = f32x16::splat(simd, 1.0) / around.0[SIGNALS - 1].max(f32::EPSILON);
    let mut detail = Channels::load(simd, own) - around * share;
    let [r, g, b, alpha, ..] = detail.abs().0;
    detail.0[SIGNALS - 1] = (r + g + b) * (1.0 / 3.0) + alpha;
    detail
}

#[inline(always)]
fn features<S: Simd>(
    Channels(pixel): Channels<S, BLENDED>,
    Channels(signals): Channels<S, SIGNALS>,
    Channels(detail): Channels<S, SIGNALS>,
    contrast: f32x16<S>,
) -> Channels<S, FEATURES> {
    let own = &pixel[OWN..];
    let (level, own_level) = (brightness(&pixel) + DARK, brightness(own) + DARK);
    let inverse = f32x16::splat(contrast.simd, 1.0) / level;
    let change = ln(own_level * inverse);
    let warmth = (own[0] - own[2] - pixel[0] + pixel[2]) * inverse;
    let share = pixel[OWN_WEIGHT].sqrt();
    let mut out = [contrast; FEATURES];
    out[..AXES].copy_from_slice(&detail[..AXES]);
    [out[7], out[8], out[9], out[10]] =
        [change * share, warmth * share, pixel[SPLIT] * inverse, pixel[TREND] * inverse];
    for feature in &mut out[..11] {
        *feature = squash(*feature, contrast * 3.0) * 4.0;
    }
    let mut albedo = [f32x16::splat(contrast.simd, 0.0); 2];
    for channel in 0..3 {
        out[11 + channel] = squash(detail[AXES + channel], 0.1) * 2.0;
        out[19 + channel] = signals[channel] * 0.5;
        out[22 + channel] = signals[ALBEDO + channel] * 0.7 + 0.7;
        out[26 + channel] = signals[AXES + channel];
        albedo[0] += detail[ALBEDO + channel] * (1.0 / 3.0);
        albedo[1] += (own[ALBEDO + channel] - pixel[ALBEDO + channel]) * (1.0 / 3.0);
    }
    out[14] = squash(albedo[0], 0.05) * 2.0;
    out[15] = squash(change, 0.3) * 2.0;
    out[16] = squash(albedo[1], 0.03) * 2.0;
    out[17] = ln(contrast) * 0.5 + 1.5;
    out[18] = ln((pixel[VARIANCE].sqrt() * inverse + 1e-4) / contrast) * 0.5;
    out[25] = -pixel[ALPHA] + 1.0;
    [out[29], out[30], out[31]] = [share * 2.0 - 1.5, pixel[GEOMETRY + 1], pixel[IS_MEASURED] - 0.5];
    // The current frame's departure in standard errors, which tells a firefly from a glint or a passing shadow.
    let error = (own[VARIANCE] + pixel[VARIANCE]).sqrt() + level * PRECISION;
    out[32] = squash(own_level - level, error * 1.5) * 4.0;
    Channels(out)
}
