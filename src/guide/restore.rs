//! Puts back what smoothing removed, wherever that was more than noise.

use super::resample::{COARSE_NOISE, Padded, coarsen, enlarge_row, halve};
use crate::image::filter::{Edge, gaussian};
use crate::image::{Image, Rgb, add, mix, scale};

/// Cells are too coarse to notice a thin moving object or a sliding highlight. Wherever the blend differs from the
/// frame's `own` mean by more than noise explains, pixel by pixel, this goes back toward that mean.
pub(super) fn restore_detail(blended: &mut Image<4>, own: &Padded) {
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

/// Diffusion also flattens gentle shading, which no pair of pixels can tell from noise but the eye can. This looks
/// at what it removed from `noisy`, at the eye's resolution, and returns the part that stands out.
pub(super) fn restore_shading(smooth: &mut Rgb, noisy: &Image<4>) {
    // Diffusion takes only a part of the noise at this scale, and an error in shading lasts where noise flickers, so
    // the bar is a tenth of the variance. Where that rivals the colour itself it is a firefly's, and counts in full.
    let removed = coarsen(&noisy.zip(smooth, |[r, g, b, variance], smooth| {
        let wild = (variance - 0.25 * smooth.iter().map(|value| value * value).sum::<f32>()).max(0.0);
        [r - smooth[0], g - smooth[1], b - smooth[2], 0.1 * variance + 2.0 * wild]
    }));
    let evidence = halve(&removed.map(|[r, g, b, variance]| [r * r + g * g + b * b, COARSE_NOISE * variance]));
    // The gain makes up for what the blur in `coarsen` has weakened.
    let gain = |[change, noise]: [f32; 2]| [1.6 * (1.0 - noise / (change + 1e-20)).max(0.0)];
    let gain = evidence.blur(&gaussian(1.5, 4), Edge::Mirror).map(gain);
    smooth.update_rows(
        #[inline(always)]
        |y, row| {
            let (mut shading, mut gains) = (vec![[0.0; 4]; 2 * removed.width], vec![[0.0]; 4 * gain.width]);
            enlarge_row::<4, 2>(&removed, y, &mut shading);
            enlarge_row::<1, 4>(&gain, y, &mut gains);
            for ((pixel, [r, g, b, _]), [gain]) in row.iter_mut().zip(shading).zip(gains) {
                *pixel = add(*pixel, scale([r, g, b], gain));
            }
        },
    );
}
