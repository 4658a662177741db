//! Images laid out for kernels that read their neighbours: each row holds one run of floats for each channel, with a
//! margin of zeros on both sides.

use std::ops::Range;

use fearless_simd::{f32x16, mask32x16, prelude::*};
use rayon::prelude::*;

use crate::simd::{Floats, LANES, prefetch};

/// Floats before each run. Those after it belong to the next run, or end the row.
pub(super) const MARGIN: usize = LANES;

/// How many pixels ahead a run is prefetched.
const AHEAD: usize = 3 * LANES;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Extent {
    pub width: usize,
    pub height: usize,
}

impl Extent {
    /// Floats from one channel's run to the next. An odd number of vectors spreads the runs over the cache's sets.
    #[inline(always)]
    pub fn pitch(self) -> usize {
        ((self.width + MARGIN).div_ceil(LANES) | 1) * LANES
    }

    /// Floats in a row of this many channels.
    #[inline(always)]
    pub fn stride(self, channels: usize) -> usize {
        channels * self.pitch() + MARGIN
    }

    pub fn halved(self) -> Self {
        Self { width: self.width.div_ceil(2), height: self.height.div_ceil(2) }
    }

    /// Which of 16 pixels from `left` on are in a row.
    #[inline(always)]
    pub fn holds<S: Simd>(self, simd: S, left: isize) -> mask32x16<S> {
        let columns = f32x16::from_fn(simd, |lane| lane as f32) + left as f32;
        columns.simd_ge(0.0) & columns.simd_lt(self.width as f32)
    }
}

/// A row to read. It is zero outside the image, as far as [`MARGIN`].
#[derive(Clone, Copy)]
pub(super) struct PlaneRow<'a> {
    pub floats: &'a [f32],
    pub pitch: usize,
}

impl PlaneRow<'_> {
    #[inline(always)]
    pub fn get<S: Simd>(self, simd: S, channel: usize, left: isize) -> f32x16<S> {
        let start = (channel * self.pitch + MARGIN).wrapping_add_signed(left);
        f32x16::from_slice(simd, &self.floats[start..start + LANES])
    }

    /// Starts loading `channels` a little to the right of `left`. Kernels read more runs at once than a processor can
    /// follow by itself.
    #[inline(always)]
    pub fn prefetch<S: Simd>(self, simd: S, channels: Range<usize>, left: usize) {
        for channel in channels {
            let start = channel * self.pitch + MARGIN + left + AHEAD;
            prefetch(simd, self.floats.get(start..start + 1).unwrap_or_default());
        }
    }

    /// `N` channels from `first` on.
    #[inline(always)]
    pub fn gather<S: Simd, const N: usize>(self, simd: S, first: usize, left: isize) -> [f32x16<S>; N] {
        let mut vectors = [f32x16::splat(simd, 0.0); N];
        for (channel, vector) in vectors.iter_mut().enumerate() {
            *vector = self.get(simd, first + channel, left);
        }
        vectors
    }
}

/// A row to write.
pub(super) struct PlaneRowMut<'a> {
    pub floats: &'a mut [f32],
    pub extent: Extent,
}

impl PlaneRowMut<'_> {
    /// Stores channels from `first` on, at 16 pixels. Those past the row's end stay zero.
    #[inline(always)]
    pub fn set<S: Simd, const N: usize>(&mut self, first: usize, left: usize, vectors: [f32x16<S>; N]) {
        let pitch = self.extent.pitch();
        for (channel, mut vector) in vectors.into_iter().enumerate() {
            if left + LANES > self.extent.width {
                let simd = vector.simd;
                vector = self.extent.holds(simd, left as isize).select(vector, f32x16::splat(simd, 0.0));
            }
            let start = (first + channel) * pitch + MARGIN + left;
            prefetch(vector.simd, self.floats.get(start + AHEAD..start + AHEAD + 1).unwrap_or_default());
            vector.store_slice(&mut self.floats[start..start + LANES]);
        }
    }
}

/// Some rows of an image. Row `y` is kept in place `y` modulo their number, so a few serve as a sliding window.
pub(super) struct Planes {
    pub extent: Extent,
    pub channels: usize,
    /// One less than a power of two, or all ones if the whole image is kept.
    wrap: usize,
    /// The last row is always zero.
    vectors: Vec<Floats>,
}

impl Planes {
    pub fn whole(extent: Extent, channels: usize) -> Self {
        Self::new(extent, channels, extent.height, usize::MAX)
    }

    /// Keeps the last `rows` rows written, or more.
    pub fn sliding(extent: Extent, channels: usize, rows: usize) -> Self {
        Self::new(extent, channels, rows.next_power_of_two(), rows.next_power_of_two() - 1)
    }

    fn new(extent: Extent, channels: usize, rows: usize, wrap: usize) -> Self {
        Self { extent, channels, wrap, vectors: bytemuck::zeroed_vec((rows + 1) * extent.stride(channels) / LANES) }
    }

    /// Rows outside the image are zero.
    #[inline(always)]
    pub fn row(&self, y: isize) -> PlaneRow<'_> {
        let floats: &[f32] = bytemuck::cast_slice(&self.vectors);
        let stride = self.extent.stride(self.channels);
        let is_inside = (0..self.extent.height as isize).contains(&y);
        let start = if is_inside { (y as usize & self.wrap) * stride } else { floats.len() - stride };
        PlaneRow { floats: &floats[start..start + stride], pitch: self.extent.pitch() }
    }

    #[inline(always)]
    pub fn row_mut(&mut self, y: usize) -> PlaneRowMut<'_> {
        let stride = self.extent.stride(self.channels);
        let floats = &mut bytemuck::cast_slice_mut(&mut self.vectors)[(y & self.wrap) * stride..][..stride];
        PlaneRowMut { floats, extent: self.extent }
    }

    /// A whole image in bands of `rows` rows, each with the number of its first row.
    pub fn bands(&mut self, rows: usize) -> impl IndexedParallelIterator<Item = (usize, Vec<PlaneRowMut<'_>>)> {
        let extent = self.extent;
        let stride = extent.stride(self.channels);
        let floats = &mut bytemuck::cast_slice_mut(&mut self.vectors)[..extent.height * stride];
        floats.par_chunks_mut(rows * stride).enumerate().map(move |(band, floats)| {
            (band * rows, floats.chunks_mut(stride).map(|floats| PlaneRowMut { floats, extent }).collect())
        })
    }
}
