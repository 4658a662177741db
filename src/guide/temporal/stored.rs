//! The temporal blend in memory. It is the largest image that the spatial stage reads, so it is kept as halves, as the
//! records that it is made of are.

use fearless_simd::{f32x16, prelude::*};

use super::blend::{BLENDED, OWN, SPLIT, TREND, VARIANCE};
use crate::guide::frames::record::{ALPHA, Record};
use crate::guide::network::planes::{Extent, Fill};
use crate::guide::network::rows::Rows;
use crate::guide::network::stencils::Halving;
use crate::simd::{Channels, Floats, Halves, Load, vectorised};

/// In the lane layout, with no margins.
pub(crate) struct Blend {
    pub extent: Extent,
    pub(super) key: Key,
    pub rows: Rows<Halves>,
}

/// What a key is stored as. It is that of the frame's record, whose own channels then lose nothing.
#[derive(Clone, Copy)]
pub(super) struct Key(f32);

/// One row of a [`Blend`].
#[derive(Clone, Copy)]
pub(crate) struct BlendRow<'a> {
    pixels: &'a [[Halves; BLENDED]],
    to_keys: f32,
}

#[inline(always)]
fn is_light(channel: usize) -> bool {
    channel < ALPHA || (OWN..OWN + ALPHA).contains(&channel) || channel == SPLIT || channel == TREND
}

/// These are stored as their roots.
#[inline(always)]
fn is_variance(channel: usize) -> bool {
    channel == VARIANCE || channel == OWN + VARIANCE
}

impl Key {
    #[inline(always)]
    pub fn stored<S: Simd>(self, channel: usize, value: f32x16<S>) -> Halves {
        let value = if is_variance(channel) { value.sqrt() } else { value };
        Halves::narrowed(if is_light(channel) || is_variance(channel) { value * self.0 } else { value })
    }
}

impl Blend {
    /// For the frame of this `record`. Every row must be written before it is read.
    pub(super) fn stale(record: &Record) -> Self {
        let extent = Extent::new(record.window.width, record.window.height);
        Self { extent, key: Key(record.key * record.scale), rows: Rows::stale(extent.height, extent.run * BLENDED) }
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> BlendRow<'_> {
        BlendRow { pixels: self.rows.get(y).as_chunks().0, to_keys: 1.0 / self.key.0 }
    }

    /// The means of 2x2 pixels, or of those of them that there are.
    pub fn halved(&self) -> Self {
        let (extent, key) = (self.extent.halved(), self.key);
        let mut rows = Rows::stale(extent.height, extent.run * BLENDED);
        let fill: Fill<'_> = &|y, _, out| {
            let row = self.row(y);
            vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                *out = row.pixel(simd, x).stored();
            });
        };
        rows.fill(&|top, band| {
            let mut halving = Halving::new(self.extent, BLENDED, fill);
            let mut means = vec![Floats::default(); extent.run * BLENDED];
            for (y, out) in (top..).zip(band.chunks_mut(means.len())) {
                halving.row(y, &mut means);
                vectorised!(simd => for (out, means) in out.chunks_exact_mut(BLENDED).zip(means.as_chunks::<BLENDED>().0) {
                    for (channel, (out, mean)) in out.iter_mut().zip(means).enumerate() {
                        *out = key.stored(channel, mean.load(simd));
                    }
                });
            }
        });
        Self { extent, key, rows }
    }
}

impl BlendRow<'_> {
    #[inline(always)]
    pub fn get<S: Simd>(self, simd: S, x: usize, channel: usize) -> f32x16<S> {
        let value = self.pixels[x][channel].load(simd);
        let value = if is_light(channel) || is_variance(channel) { value * self.to_keys } else { value };
        if is_variance(channel) { value * value } else { value }
    }

    #[inline(always)]
    pub fn pixel<S: Simd>(self, simd: S, x: usize) -> Channels<S, BLENDED> {
        Channels::from_fn(
            simd,
            #[inline(always)]
            |channel| self.get(simd, x, channel),
        )
    }
}
