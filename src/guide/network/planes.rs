//! Images in the [lane layout](crate::image::lanes), for kernels that read their neighbours. There a pixel's
//! neighbours are whole vectors too, and all channels of a row make one stream.

use std::hint::black_box;

use fearless_simd::{f32x16, mask32x16, prelude::*, u32x16};
use rayon::prelude::*;

use super::rows::Rows;
use crate::image::Image;
use crate::image::buffer::Buffer;
use crate::image::lanes::from_lanes;
use crate::simd::{Floats, Fused, LANES, Load, vectorised};

/// Runs are a multiple of this, so that the U-Net can halve them four times.
const RUN_UNIT: usize = 16;

/// Room to work in, which the rows of a task share.
pub(crate) type Scratch = [Vec<Floats>; 3];
/// Writes the row that has this number. Like [`Bands`], it is called through a pointer, which keeps the build short.
pub(crate) type Fill<'a> = &'a (dyn Fn(usize, &mut Scratch, &mut [Floats]) + Sync);
/// Writes the rows from this one on.
type Bands<'a> = &'a (dyn Fn(usize, &mut [&mut [Floats]]) + Sync);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Extent {
    pub width: usize,
    pub height: usize,
    /// Pixels in each lane's run.
    pub run: usize,
}

impl Extent {
    pub fn new(width: usize, height: usize) -> Self {
        Self { width, height, run: width.div_ceil(LANES).next_multiple_of(RUN_UNIT) }
    }

    pub fn halved(self) -> Self {
        Self { width: self.width.div_ceil(2), height: self.height.div_ceil(2), run: self.run / 2 }
    }

    /// The lanes in which pixel `x` of the run is in the image.
    #[inline(always)]
    pub fn holds<S: Simd>(self, simd: S, x: isize) -> mask32x16<S> {
        let columns = f32x16::from_fn(simd, |lane| lane as f32).fma(self.run as f32, x as f32);
        columns.simd_ge(0.0) & columns.simd_lt(self.width as f32)
    }
}

/// How a row is laid out: `[x][channel]`, with a margin at both ends that continues each run into the next.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub extent: Extent,
    pub channels: usize,
    pub margin: usize,
}

impl Shape {
    /// Vectors in a row.
    fn stride(self) -> usize {
        (self.extent.run + 2 * self.margin) * self.channels
    }

    fn interior(self, row: &mut [Floats]) -> &mut [Floats] {
        &mut row[self.margin * self.channels..][..self.extent.run * self.channels]
    }

    /// Zeroes what lies outside the image, and fills the margins.
    #[inline(always)]
    fn seal<S: Simd>(self, simd: S, row: &mut [Floats]) {
        let Self { extent, channels, margin } = self;
        let zero = f32x16::splat(simd, 0.0);
        if extent.width < extent.run * LANES {
            for (x, pixel) in (0..).zip(self.interior(row).chunks_exact_mut(channels)) {
                // Given a selection, the compiler makes masked stores, which take AMD's older cores some 20 cycles.
                let kept = black_box(extent.holds(simd, x).select(u32x16::splat(simd, u32::MAX), zero.bitcast()));
                for vector in pixel {
                    *vector = Floats(*(vector.load(simd).bitcast::<u32x16<S>>() & kept).bitcast::<f32x16<S>>());
                }
            }
        }
        let [edge, length] = [margin * channels, extent.run * channels];
        // Outward, since a margin may be longer than a run.
        for at in 0..edge {
            row[edge - 1 - at] = Floats(*zero.slide::<{ LANES - 1 }>(row[edge + length - 1 - at].load(simd)));
            row[edge + length + at] = Floats(*row[edge + at].load(simd).slide::<1>(zero));
        }
    }

    fn finish(self, row: &mut [Floats]) {
        vectorised!(simd => self.seal(simd, row));
    }
}

/// Some rows of an image, which is zero outside its extent. Row `y` is kept in place `y` modulo their number, so a few
/// serve as a sliding window.
pub(crate) struct Planes {
    pub shape: Shape,
    kept: usize,
    rows: Rows<Floats>,
    /// Any row outside the image.
    zeros: Buffer<Floats>,
}

impl Planes {
    /// Every row must be written before it is read.
    pub fn whole(extent: Extent, channels: usize, margin: usize) -> Self {
        Self::sliding(extent, channels, margin, extent.height)
    }

    /// Keeps the last `rows` rows written.
    fn sliding(extent: Extent, channels: usize, margin: usize, rows: usize) -> Self {
        let shape = Shape { extent, channels, margin };
        let kept = rows.min(extent.height);
        Self { shape, kept, rows: Rows::stale(kept, shape.stride()), zeros: Buffer::zeros(shape.stride()) }
    }

    /// Row `y`, from `shift` pixels along each run to the end of the margin.
    #[inline(always)]
    pub fn vectors(&self, y: isize, shift: isize) -> &[Floats] {
        let is_inside = (0..self.shape.extent.height as isize).contains(&y);
        let row = if is_inside { self.rows.get(y as usize % self.kept) } else { &self.zeros };
        &row[self.shape.margin.wrapping_add_signed(shift) * self.shape.channels..]
    }

    /// One run's length of that, where there are `C` channels.
    #[inline(always)]
    pub fn row<const C: usize>(&self, y: isize, shift: isize) -> &[[Floats; C]] {
        debug_assert_eq!(C, self.shape.channels);
        &self.vectors(y, shift).as_chunks().0[..self.shape.extent.run]
    }

    /// Row `y` without its margins.
    pub fn copy_row(&self, y: usize, out: &mut [Floats]) {
        out.copy_from_slice(&self.vectors(y as isize, 0)[..out.len()]);
    }

    /// A whole image, made on all cores. What `fill` puts outside it is dropped.
    pub fn from_rows(extent: Extent, channels: usize, margin: usize, fill: Fill<'_>) -> Self {
        Self::from_bands(extent, channels, margin, &|top, rows| {
            let mut scratch = Scratch::default();
            (top..).zip(rows).for_each(|(y, row)| fill(y, &mut scratch, row));
        })
    }

    /// The same, a band of rows at a time.
    pub fn from_bands(extent: Extent, channels: usize, margin: usize, fill: Bands<'_>) -> Self {
        let mut planes = Self::whole(extent, channels, margin);
        let shape = planes.shape;
        planes.rows.fill(&|top, rows| {
            fill(top, &mut rows.chunks_mut(shape.stride()).map(|row| shape.interior(row)).collect::<Vec<_>>());
            rows.chunks_mut(shape.stride()).for_each(|row| shape.finish(row));
        });
        planes
    }

    /// Turns a whole image upside down.
    pub fn flip(&mut self) {
        self.rows.reverse();
    }

    /// With `C` channels, as an ordinary image.
    pub fn to_image<const C: usize>(&self) -> Image<C> {
        let Extent { width, height, .. } = self.shape.extent;
        Image::from_rows(width, height, |y, out| from_lanes(self.row(y as isize, 0), out))
    }

    /// A whole image with no margins in bands of `rows` rows, each with the number of its first row.
    pub fn bands(&mut self, rows: usize) -> impl IndexedParallelIterator<Item = (usize, Vec<&mut [Floats]>)> {
        self.rows.tasks(rows)
    }
}

/// A few rows of an image that is never stored whole, for a task that works down it.
pub(crate) struct Strip<'a> {
    planes: Planes,
    rows: usize,
    /// The first row that has not been made.
    next: usize,
    fill: Fill<'a>,
    scratch: Scratch,
}

impl<'a> Strip<'a> {
    pub fn new(extent: Extent, channels: usize, margin: usize, rows: usize, fill: Fill<'a>) -> Self {
        let planes = Planes::sliding(extent, channels, margin, rows);
        Self { planes, rows, next: 0, fill, scratch: Scratch::default() }
    }

    /// Moves on until it ends with row `last`, which may lie below the image.
    pub fn down_to(&mut self, last: usize) -> &Planes {
        let Planes { shape, kept, rows, .. } = &mut self.planes;
        for y in self.next.max((last + 1).saturating_sub(self.rows))..shape.extent.height.min(last + 1) {
            let row = rows.get_mut(y % *kept);
            (self.fill)(y, &mut self.scratch, shape.interior(row));
            shape.finish(row);
        }
        self.next = last + 1;
        &self.planes
    }
}
