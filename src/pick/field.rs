//! The two images that price any change to a frame, and the three vector kernels that use them.
//!
//! Changing pixel `p` by `d` changes the energy by exactly `2 d (g * S)(p) + d^2 (g^2 * A)(p)` in each channel, where
//! `g` is the spatial kernel. Accepting the change adds `d g A` to `S`. Keeping such a table up to date is the
//! device of direct binary search in halftoning (Analoui and Allebach 1992).

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::reduction::Reduction;
use crate::image::buffer::Buffer;
use crate::image::carve;
use crate::image::lanes::{Layout, to_lanes};
use crate::simd::{Channels, Floats, LANES, Load, prefetch};

/// `S` and `A` in the lane layout. Each row holds a margin, `S`, `A` and a margin; `radius` rows of zero lie above
/// and below the image.
pub(super) struct Field<const C: usize> {
    layout: Layout,
    radius: usize,
    vectors: Buffer<Floats>,
}

impl<const C: usize> Field<C> {
    pub fn new(layout: Layout, radius: usize) -> Self {
        Self { layout, radius, vectors: Buffer::zeros((layout.height + 2 * radius) * Self::stride(layout)) }
    }

    /// Vectors in a row. An odd number spreads the rows of a kernel over the cache's sets.
    fn stride(layout: Layout) -> usize {
        2 * C * layout.run + 3
    }

    pub fn load(&mut self, reduction: &Reduction<'_, C>) {
        let Layout { width, height, run } = self.layout;
        let rows =
            self.vectors.par_chunks_mut(Self::stride(self.layout)).skip(self.radius).take(height).with_min_len(4);
        rows.enumerate().for_each_init(
            || [(); 3].map(|()| vec![[0.0; C]; width]),
            |scratch, (y, row)| {
                reduction.row(y, scratch.each_mut().map(|row| row.as_flattened_mut()));
                for (values, out) in scratch[..2].iter().zip(row[1..].chunks_exact_mut(C * run)) {
                    to_lanes(values, out.as_chunks_mut().0);
                }
            },
        );
    }

    /// The parts of the field that bands of image rows can reach. Bands are in order, `2 * radius` or more apart.
    pub fn split(&mut self, bands: &[Range<usize>]) -> Vec<Patch<'_, C>> {
        let stride = Self::stride(self.layout);
        let reach = bands.iter().map(|rows| rows.start * stride..(rows.end + 2 * self.radius) * stride);
        let patch = |vectors| Patch {
            floats: bytemuck::cast_slice_mut(vectors),
            stride: stride * LANES,
            to_a: self.layout.run * C * LANES,
        };
        carve(&mut self.vectors, reach).into_iter().map(patch).collect()
    }
}

/// One column of the kernel: where it starts in a row of the field, and its weight in each lane.
#[derive(Clone, Copy)]
pub(super) struct Column {
    offset: usize,
    weight: Floats,
}

impl Column {
    /// The kernel's columns for each vector of a row in turn, in a field of this many `channels`.
    ///
    /// A column that leaves its run continues in the neighbouring lane, which is the same memory read one float
    /// further on. The lane that would leave the image gets no weight.
    pub fn table(run: usize, channels: usize, taps: &[f32]) -> Vec<Self> {
        let column = |x: usize, tap: usize| {
            let shifted = x + run + tap - taps.len() / 2;
            let mut weight = Floats([taps[tap]; LANES]);
            match shifted / run {
                0 => weight.0[0] = 0.0,
                2 => weight.0[LANES - 1] = 0.0,
                _ => {}
            }
            Self { offset: LANES + shifted % run * channels * LANES + shifted / run - 1, weight }
        };
        (0..run).flat_map(|x| (0..taps.len()).map(move |tap| column(x, tap))).collect()
    }
}

/// The rows of the field around one band of the image. Row `y` of the band is the top of that row's kernel.
pub(super) struct Patch<'a, const C: usize> {
    floats: &'a mut [f32],
    stride: usize,
    /// Floats from a value of `S` to the same pixel's `A`.
    to_a: usize,
}

impl<const C: usize> Patch<'_, C> {
    /// Floats in the channels of one vector of pixels.
    const CELL: usize = C * LANES;

    /// `g * S` at 16 pixels.
    #[inline(always)]
    pub fn slope<S: Simd>(&self, simd: S, y: usize, columns: &[Column], taps: &[f32]) -> Channels<S, C> {
        unrolled(
            columns,
            taps,
            #[inline(always)]
            |columns, taps| self.gather::<S, false>(simd, y * self.stride, columns, taps),
        )
    }

    /// `g^2 * A` at 16 pixels.
    #[inline(always)]
    pub fn curvature<S: Simd>(&self, simd: S, y: usize, columns: &[Column], taps: &[f32]) -> Channels<S, C> {
        let top = y * self.stride + self.to_a;
        unrolled(
            columns,
            taps,
            #[inline(always)]
            |columns, taps| self.gather::<S, true>(simd, top, columns, taps),
        )
    }

    #[inline(always)]
    fn gather<S: Simd, const SQUARED: bool>(
        &self,
        simd: S,
        top: usize,
        columns: &[Column],
        taps: &[f32],
    ) -> Channels<S, C> {
        let mut total = Channels::zero(simd);
        let middle = taps.len() / 2;
        for column in columns {
            let floats = &self.floats[top + column.offset..][..2 * middle * self.stride + Self::CELL];
            let mut sum = Channels::read(simd, &floats[middle * self.stride..]) * squared_if::<SQUARED>(taps[middle]);
            // The kernel is symmetric, so rows go in pairs.
            for (row, &tap) in taps[..middle].iter().enumerate() {
                let pair = Channels::read(simd, &floats[row * self.stride..])
                    + Channels::read(simd, &floats[(2 * middle - row) * self.stride..]);
                sum = sum + pair * squared_if::<SQUARED>(tap);
            }
            let weight: f32x16<S> = column.weight.load(simd);
            total = total + sum * if SQUARED { weight * weight } else { weight };
        }
        total
    }

    /// Updates `S` for a `change` to 16 pixels.
    #[inline(always)]
    pub fn accept<S: Simd>(&mut self, simd: S, y: usize, columns: &[Column], taps: &[f32], change: Channels<S, C>) {
        unrolled(
            columns,
            taps,
            #[inline(always)]
            |columns, taps| {
                let middle = taps.len() / 2;
                for column in columns {
                    let change = change * column.weight.load(simd);
                    let top = y * self.stride + column.offset;
                    self.add(simd, top + middle * self.stride, change * taps[middle]);
                    for (row, &tap) in taps[..middle].iter().enumerate() {
                        let change = change * tap;
                        self.add(simd, top + row * self.stride, change);
                        self.add(simd, top + (2 * middle - row) * self.stride, change);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, at: usize, change: Channels<S, C>) {
        let a = Channels::read(simd, &self.floats[at + self.to_a..]);
        let s = &mut self.floats[at..at + Self::CELL];
        (Channels::read(simd, s) + a * change).write(s);
    }

    /// Starts loading the field at vector `x` of a `row` of the patch.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, simd: S, row: usize, x: usize) {
        for start in [0, self.to_a] {
            prefetch(simd, &self.floats[row * self.stride + LANES + start + x * Self::CELL..][..Self::CELL]);
        }
    }
}

/// Gives `work` the usual length of the kernel as a constant, so that its loops unroll.
#[inline(always)]
fn unrolled<T>(columns: &[Column], taps: &[f32], mut work: impl FnMut(&[Column], &[f32]) -> T) -> T {
    const USUAL: usize = 7;
    if taps.len() == USUAL { work(&columns[..USUAL], &taps[..USUAL]) } else { work(columns, taps) }
}

#[inline(always)]
fn squared_if<const SQUARED: bool>(tap: f32) -> f32 {
    if SQUARED { tap * tap } else { tap }
}
