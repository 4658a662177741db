//! Stage 4: the filter in space. A [`unet`] reads the temporal blend's [`features`], and predicts only weights.
//!
//! The [`pyramid`] gives each pixel a weighted mean of the colour, `c̄`, and the same means of the albedo and of a predicted
//! log shading, `ā` and `s̄`. The pixel is then `c̄ (1 - g + g a / ā) exp(s - s̄)`, so texture stays however wide the kernel
//! is. The share `g` is predicted too, since fog and sheen are no multiple of the albedo. And `a` is the albedo through a
//! small kernel of its own, since under motion blur it is as noisy as the picture. On a long, blurred edge the result
//! goes through that kernel again, at twice its size. Then [`restore`] puts back any light that was lost.

pub mod ensemble;
mod features;
mod gates;
mod kept;
pub mod matte;
mod pyramid;
mod restore;
mod unet;

use fearless_simd::{f32x16, prelude::*};

use super::frames::record::{ALBEDO, ALPHA};
use super::network::math::exp;
use super::network::packed::Packed;
use super::network::planes::{Fill, Planes};
use super::network::stencils::{Corners, halved_from};
use super::temporal::stored::Blend;
use crate::image::Image;
use crate::simd::{Channels, Floats, LANES, Load, vectorised};
use gates::{
    ALBEDO_SHARES, ALPHA_SHARE, EMBEDDED, Gates, LONG_SHARE, OWN_SHARE, Row, SHADING as SHADING_GATE, SHARP_SHARE,
    TRUST, mix,
};
use pyramid::{EMBEDDING, Kernels, RADIUS};
use restore::{BALANCE, room};
pub(crate) use unet::Network;

/// What goes through the pyramid: colour and alpha, the albedo, the shading, and 1.
const STATE: usize = 9;
const SHADING: usize = 7;
/// What goes through the albedo's kernel: the albedo or the colour, alpha, and 1.
const SURFACE: usize = 5;

/// The most that `s - s̄` counts.
const MAX_SHADING: f32 = 1.5;

/// The U-Net's verdict on one frame.
pub(super) struct Filter<'a> {
    network: &'a Network,
    blend: &'a Blend,
    hidden: Vec<Packed>,
    embedding: Planes,
}

impl<'a> Filter<'a> {
    pub fn new(network: &'a Network, blend: &'a Blend) -> Self {
        let (heads, hidden) = (&network.gates, network.hidden(blend));
        let embedding = Planes::from_rows(blend.extent, EMBEDDING, RADIUS, &|y, [scratch, ..], out| {
            let row = Gates { blend, heads, hidden: &hidden[0] }.row(y, &EMBEDDED, scratch);
            vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                *out = row.embedding(simd, x, &heads.direct).stored();
            });
        });
        Self { network, blend, hidden, embedding }
    }

    fn gates(&self) -> Gates<'_> {
        Gates { blend: self.blend, heads: &self.network.gates, hidden: &self.hidden[0] }
    }

    fn row<'b>(&'b self, y: usize, wanted: &[usize], scratch: &'b mut Vec<Floats>) -> Row<'b> {
        self.gates().row(y, wanted, scratch)
    }

    /// The filtered colour and alpha, in the units of the input, whose `key` this is; and the share of the frame itself that is to be
    /// [`kept`].
    pub fn picture(&self, key: f32) -> (Image<4>, Image<1>) {
        let filtered = self.restored(self.lengthened(self.filtered()));
        let kept = kept::share(self.gates(), &filtered).to_image();
        let mut picture = filtered.to_image();
        picture.update_rows(
            #[inline(always)]
            |_, row| row.iter_mut().for_each(|[r, g, b, _]| [*r, *g, *b] = [*r * key, *g * key, *b * key]),
        );
        picture.repair();
        (picture, kept)
    }

    /// The weighted means of further channels, from their temporal `blend` and the frame's `own`.
    pub fn carry(&self, blend: &Planes, own: &Planes) -> Planes {
        let (extent, channels) = (blend.shape.extent, blend.shape.channels);
        let weighted: Fill<'_> = &|y, [scratch, ..], out| {
            let row = self.row(y, &[OWN_SHARE, TRUST], scratch);
            let [blend, own] = [blend, own].map(|planes| planes.vectors(y as isize, 0));
            vectorised!(simd => for (x, out) in out.chunks_exact_mut(channels + 1).enumerate() {
                let (share, trust) = (row.own_share(simd, x), row.trust(simd, x));
                for (at, out) in (x * channels..).zip(&mut out[..channels]) {
                    *out = Floats(*(mix(blend[at].load(simd), own[at].load(simd), share) * trust));
                }
                out[channels] = Floats(*trust);
            });
        };
        let kernels = Kernels::pyramid(channels + 1, weighted, &self.embedding, &self.network.kernels, &self.hidden);
        Planes::from_bands(extent, channels, 0, &|top, band| {
            let mut sums = kernels.sums(channels + 1, weighted);
            for (y, out) in (top..).zip(band) {
                let sums = sums.row(y).chunks_exact(channels + 1);
                vectorised!(simd => for (out, sums) in out.chunks_exact_mut(channels).zip(sums) {
                    for (out, sum) in out.iter_mut().zip(sums) {
                        *out = Floats(*(sum.load(simd) / sums[channels].load(simd)));
                    }
                });
            }
        })
    }

    /// Colour and alpha through the kernels, and 1.
    fn filtered(&self) -> Planes {
        let state: Fill<'_> = &|y, [scratch, ..], out| self.state(y, scratch, out);
        let surface: Fill<'_> = &|y, [scratch, ..], out| self.surface(y, scratch, out);
        let pyramid = Kernels::pyramid(STATE, state, &self.embedding, &self.network.kernels, &self.hidden);
        let smoothing = Kernels::plain(&self.network.gates.smoothing, &self.hidden[0]);
        Planes::from_bands(self.blend.extent, SURFACE, 2 * RADIUS, &|top, band| {
            let (mut sums, mut surface) = (pyramid.sums(STATE, state), smoothing.sums(SURFACE, surface));
            let wanted = [SHADING_GATE, ALPHA_SHARE, ALBEDO_SHARES, ALBEDO_SHARES + 1, ALBEDO_SHARES + 2];
            let mut scratch = Vec::new();
            for (y, out) in (top..).zip(band) {
                let row = self.row(y, &wanted, &mut scratch);
                remodulate(row, sums.row(y).as_chunks().0, surface.row(y).as_chunks().0, out);
            }
        })
    }

    fn lengthened(&self, filtered: Planes) -> Planes {
        let smoothing = Kernels::plain(&self.network.gates.smoothing, &self.hidden[0]);
        Planes::from_rows(filtered.shape.extent, 4, 0, &|y, [scratch, long, _], out| {
            long.resize(SURFACE * filtered.shape.extent.run, Floats::default());
            smoothing.apply(&filtered, y, scratch, long);
            let row = self.row(y, &[LONG_SHARE], scratch);
            let (short, long) = (filtered.row::<SURFACE>(y as isize, 0), long.as_chunks::<SURFACE>().0);
            vectorised!(simd => for (x, out) in out.chunks_exact_mut(4).enumerate() {
                let (share, total) = (row.gate(simd, x, LONG_SHARE), long[x][SURFACE - 1].load(simd));
                for (channel, out) in out.iter_mut().enumerate() {
                    *out = Floats(*mix(short[x][channel].load(simd), long[x][channel].load(simd) / total, share));
                }
            });
        })
    }

    fn state(&self, y: usize, scratch: &mut Vec<Floats>, out: &mut [Floats]) {
        let row = self.row(y, &[OWN_SHARE, TRUST, SHADING_GATE], scratch);
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let share = row.own_share(simd, x);
            let divisor = row.divisor(x, [share; 2]);
            let mut state = [f32x16::splat(simd, 1.0); STATE];
            for channel in 0..3 {
                state[channel] = row.mixed(x, channel, share);
                state[ALBEDO + channel] = divisor.0[channel];
            }
            [state[ALPHA], state[SHADING]] = [row.mixed(x, ALPHA, share), row.shading(simd, x)];
            *out = (Channels(state) * row.trust(simd, x)).stored();
        });
    }

    fn surface(&self, y: usize, scratch: &mut Vec<Floats>, out: &mut [Floats]) {
        let row = self.row(y, &[OWN_SHARE, SHARP_SHARE], scratch);
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let share = row.own_share(simd, x);
            let [r, g, b] = row.divisor(x, [share, row.gate(simd, x, SHARP_SHARE)]).0;
            *out = Channels([r, g, b, row.mixed(x, ALPHA, share), f32x16::splat(simd, 1.0)]).stored();
        });
    }

    fn restored(&self, filtered: Planes) -> Planes {
        let extent = filtered.shape.extent;
        let balance = halved_from(extent, BALANCE, &|y, [scratch, ..], out| {
            let (row, filtered) = (self.row(y, &[OWN_SHARE], scratch), filtered.row::<4>(y as isize, 0));
            vectorised!(simd => for (x, out) in out.chunks_exact_mut(BALANCE).enumerate() {
                let share = row.own_share(simd, x);
                let mut residual = f32x16::splat(simd, 0.0);
                for channel in 0..4 {
                    let (light, own) = (filtered[x][channel].load(simd), row.own(simd, x, channel));
                    let mixed = row.mixed(x, channel, share);
                    [out[channel], out[4 + channel], out[8 + channel]] =
                        Channels([room(channel, light), mixed - light, own - mixed]).stored();
                    if channel != ALPHA {
                        residual += own - light;
                    }
                }
                out[BALANCE - 1] = Floats(*(residual * residual));
            });
        });
        let gains = restore::gains(&balance, &self.network.restoring, &self.hidden);
        drop(balance);
        Planes::from_rows(extent, 4, 0, &|y, _, out| {
            filtered.copy_row(y, out);
            let gains = Corners::new(&gains, y);
            vectorised!(simd => for (x, pixel) in out.chunks_exact_mut(4).enumerate() {
                for (channel, out) in pixel.iter_mut().enumerate() {
                    let light = out.load(simd);
                    *out = Floats(*(light + room(channel, light) * gains.interpolated(simd, x, channel)));
                }
            });
        })
    }
}

/// Puts the texture and the shading back into one `row`, from its `sums` through the pyramid and through the albedo's kernel.
fn remodulate(row: Row<'_>, sums: &[[Floats; STATE]], surface: &[[Floats; SURFACE]], out: &mut [Floats]) {
    vectorised!(simd => for (x, out) in out.chunks_exact_mut(SURFACE).enumerate() {
        out[SURFACE - 1] = Floats([1.0; LANES]);
        let (sums, surface) = (Channels::load(simd, &sums[x]).0, Channels::load(simd, &surface[x]).0);
        let [total, surface_total] = [sums[STATE - 1], surface[SURFACE - 1]];
        let shading = exp((row.shading(simd, x) - sums[SHADING] / total).max(-MAX_SHADING).min(MAX_SHADING));
        for channel in 0..3 {
            let texture = (surface[channel] / surface_total) / (sums[ALBEDO + channel] / total);
            let factor = (texture - 1.0) * row.gate(simd, x, ALBEDO_SHARES + channel) + 1.0;
            out[channel] = Floats(*(sums[channel] / total * factor * shading));
        }
        out[ALPHA] = Floats(*mix(surface[ALPHA] / surface_total, sums[ALPHA] / total, row.gate(simd, x, ALPHA_SHARE)));
    });
}
