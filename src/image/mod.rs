//! Frames and candidate stacks in memory.

pub(crate) mod absence;
pub(crate) mod all_pass;
pub(crate) mod buffer;
pub(crate) mod candidates;
pub(crate) mod filter;
pub(crate) mod hits;
pub(crate) mod lanes;
pub(crate) mod lines;
pub(crate) mod motion;
pub(crate) mod parallel;
pub(crate) mod passes;
pub(crate) mod row_pool;
mod stacking;
pub(crate) mod statistics;
pub(crate) mod weights;
pub(crate) mod window;

use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use ndarray::{Array3, ArrayView3, s};
use rayon::prelude::*;

use crate::simd::{LANES, vectorised};
use buffer::{Buffer, keep_to_budget};
use parallel::{PIXELS_A_TASK, for_each_row};
use window::Window;

/// Magnitudes beyond this are capped in working copies, so that sums of squares stay finite. Output is never capped.
pub(crate) const WORKING_RANGE: f32 = 1e12;

/// A frame of `C` interleaved channels, row by row from the top. It is never empty.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Image<const C: usize> {
    pub width: usize,
    pub height: usize,
    pub pixels: Buffer<[f32; C]>,
}

pub(crate) type Rgb = Image<3>;

/// Premultiplied colour, and alpha if there is any.
#[derive(Clone)]
pub(crate) struct Rgba {
    pub colour: Rgb,
    pub alpha: Option<Image<1>>,
}

impl Rgba {
    /// The fourth channel is dropped unless it `has_alpha`.
    pub fn split(both: &Image<4>, has_alpha: bool) -> Self {
        Self { colour: both.map(|[r, g, b, _]| [r, g, b]), alpha: has_alpha.then(|| both.map(|[.., alpha]| [alpha])) }
    }

    /// With an alpha of 1 if there is none.
    pub fn joined(&self) -> Image<4> {
        match &self.alpha {
            Some(alpha) => self.colour.zip(alpha, |[r, g, b], [a]| [r, g, b, a]),
            None => self.colour.map(|[r, g, b]| [r, g, b, 1.0]),
        }
    }

    /// Copies a `[y, x, channel]` array of three channels or more.
    pub fn from_array(array: ArrayView3<'_, f32>) -> Self {
        let alpha = (array.dim().2 > 3).then(|| Image::from_array(array.slice(s![.., .., 3..])));
        Self { colour: Rgb::from_array(array), alpha }
    }

    pub fn to_array(&self) -> Array3<f32> {
        if self.alpha.is_some() { self.joined().to_array() } else { self.colour.to_array() }
    }
}

impl From<Rgb> for Rgba {
    fn from(colour: Rgb) -> Self {
        Self { colour, alpha: None }
    }
}

impl<const C: usize> Image<C> {
    pub fn zeros(width: usize, height: usize) -> Self {
        Self { width, height, pixels: Buffer::zeros(width * height) }
    }

    /// Fills rows, which start as zero, on all cores. Mark `fill` `#[inline(always)]` to have it vectorised.
    pub fn from_rows(width: usize, height: usize, fill: impl Fn(usize, &mut [[f32; C]]) + Sync) -> Self {
        let mut image = Self::zeros(width, height);
        image.update_rows(fill);
        image
    }

    /// Changes rows on all cores. Mark `update` `#[inline(always)]` to have it vectorised.
    pub fn update_rows(&mut self, update: impl Fn(usize, &mut [[f32; C]]) + Sync) {
        for_each_row(&mut self.pixels, self.width, || (), |(), y, row| vectorised!(_ => update(y, row)));
    }

    pub fn rows_mut(&mut self) -> impl IndexedParallelIterator<Item = &mut [[f32; C]]> {
        self.pixels
            .par_chunks_mut(self.width)
            .with_min_len(PIXELS_A_TASK.div_ceil(self.width))
            .inspect(|_| keep_to_budget())
    }

    /// Applies a small function to every pixel.
    pub fn map<const D: usize>(&self, function: impl Fn([f32; C]) -> [f32; D] + Sync) -> Image<D> {
        self.zip(self, |pixel, _| function(pixel))
    }

    /// Applies a small function to every pair of pixels at the same place.
    pub fn zip<const B: usize, const D: usize>(
        &self,
        other: &Image<B>,
        function: impl Fn([f32; C], [f32; B]) -> [f32; D] + Sync,
    ) -> Image<D> {
        debug_assert_eq!(self.width, other.width);
        let mut image = Image { width: self.width, height: self.height, pixels: Buffer::stale(self.pixels.len()) };
        image.update_rows(
            #[inline(always)]
            |y, row| {
                for ((out, &a), &b) in row.iter_mut().zip(self.row(y)).zip(other.row(y)) {
                    *out = function(a, b);
                }
            },
        );
        image
    }

    /// As [`Self::zip`], in place.
    pub fn merge<const B: usize>(
        &mut self,
        other: &Image<B>,
        function: impl Fn([f32; C], [f32; B]) -> [f32; C] + Sync,
    ) {
        self.update_rows(
            #[inline(always)]
            |y, row| {
                for (a, &b) in row.iter_mut().zip(other.row(y)) {
                    *a = function(*a, b);
                }
            },
        );
    }

    /// The sum of a `term` over all pixels, on all cores, in an order that does not depend on them.
    pub fn total(&self, term: impl Fn([f32; C]) -> f32 + Sync) -> f64 {
        let sum = |pixels: &[[f32; C]]| {
            // Partial sums let it vectorise.
            let mut sums = [0.0; LANES];
            vectorised!(_ => for block in pixels.chunks(LANES) {
                sums.iter_mut().zip(block).for_each(|(sum, &pixel)| *sum += term(pixel));
            });
            sums.into_iter().map(f64::from).sum()
        };
        self.of_chunks::<f64>(sum).iter().sum()
    }

    /// Whether any pixel passes a `test`, on all cores.
    pub fn any(&self, test: impl Fn([f32; C]) -> bool + Sync) -> bool {
        let is_found = AtomicBool::new(false);
        self.of_chunks(|pixels| {
            if !is_found.load(Relaxed) && pixels.iter().any(|&pixel| test(pixel)) {
                is_found.store(true, Relaxed);
            }
        });
        is_found.into_inner()
    }

    /// What `work` makes of each run of pixels, on all cores.
    fn of_chunks<T: Send>(&self, work: impl Fn(&[[f32; C]]) -> T + Sync) -> Vec<T> {
        let chunks: Vec<_> = self.pixels.chunks(PIXELS_A_TASK).collect();
        parallel::map(chunks.len(), |index| work(chunks[index]))
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> &[[f32; C]] {
        &self.pixels[y * self.width..][..self.width]
    }

    /// A row as plain floats.
    #[inline(always)]
    pub fn values(&self, y: usize) -> &[f32] {
        self.row(y).as_flattened()
    }

    /// As [`Self::part`], with no copy if that is all of it.
    pub fn cropped(self, window: Window) -> Self {
        if window == Window::sized(self.width, self.height) { self } else { self.part(window) }
    }

    /// The part in `window`, which lies inside the image.
    pub fn part(&self, window: Window) -> Self {
        Self::from_rows(window.width, window.height, |y, row| {
            row.copy_from_slice(&self.row(window.y as usize + y)[window.x as usize..][..window.width]);
        })
    }

    /// The inverse of [`Self::cropped`], with zero around the window.
    pub fn placed(self, window: Window, width: usize, height: usize) -> Self {
        if window == Window::sized(width, height) {
            return self;
        }
        Self::from_rows(width, height, |y, row| {
            if window.rows().contains(&(y as i64)) {
                row[window.x as usize..][..window.width].copy_from_slice(self.row(y - window.y as usize));
            }
        })
    }

    /// Copies the first `C` channels of a `[y, x, channel]` array.
    pub fn from_array(array: ArrayView3<'_, f32>) -> Self {
        let (height, width, _) = array.dim();
        Self::from_rows(width, height, |y, row| {
            for (x, pixel) in row.iter_mut().enumerate() {
                *pixel = std::array::from_fn(|channel| array[[y, x, channel]]);
            }
        })
    }

    pub fn to_array(&self) -> Array3<f32> {
        Array3::from_shape_fn((self.height, self.width, C), |(y, x, channel)| self.pixels[y * self.width + x][channel])
    }

    /// Caps huge values and replaces each NaN or infinite pixel by the mean of its finite neighbours. Returns how many
    /// were replaced.
    pub fn repair(&mut self) -> usize {
        self.repair_from(|| None)
    }

    /// As [`Self::repair`], but takes replacements from `fallback` where that is finite.
    pub fn repair_from(&mut self, fallback: impl FnOnce() -> Option<Self>) -> usize {
        let tame = |row: &[f32]| vectorised!(_ => row.iter().fold(true, |all, v| all & (v.abs() <= WORKING_RANGE)));
        if !self.of_chunks(|pixels| tame(pixels.as_flattened())).contains(&false) {
            return 0;
        }
        let finite = |pixel: &[f32; C]| pixel.iter().all(|value| value.is_finite());
        let capped = |pixel: [f32; C]| pixel.map(|value| value.clamp(-WORKING_RANGE, WORKING_RANGE));
        let fallback = fallback();
        let broken = self.pixels.iter().filter(|pixel| !finite(pixel)).count();
        *self = Self::from_rows(self.width, self.height, |y, row| {
            for (x, out) in row.iter_mut().enumerate() {
                let own = [Some(self.row(y)[x]), fallback.as_ref().map(|image| image.row(y)[x])];
                *out = own.into_iter().flatten().find(finite).map(capped).unwrap_or_else(|| {
                    let near = |at: usize, size: usize| at.saturating_sub(1)..(at + 2).min(size);
                    let around = near(y, self.height).flat_map(|y| &self.row(y)[near(x, self.width)]);
                    let (sum, count) = around
                        .filter(|pixel| finite(pixel))
                        .fold(([0.0; C], 0.0_f32), |(sum, count), &pixel| (add(sum, capped(pixel)), count + 1.0));
                    scale(sum, 1.0 / count.max(1.0))
                });
            }
        });
        broken
    }
}

impl Image<1> {
    /// Whether, as alpha, it is more than all opaque or all clear.
    pub fn is_matte(&self) -> bool {
        [0.0, 1.0].into_iter().all(|blank| self.pixels.iter().any(|&[alpha]| alpha != blank))
    }
}

/// Borrows ascending, disjoint ranges of a slice at once.
pub(crate) fn carve<T>(mut items: &mut [T], ranges: impl Iterator<Item = Range<usize>>) -> Vec<&mut [T]> {
    let mut taken = 0;
    let take = |range: Range<usize>| {
        let (part, rest) = std::mem::take(&mut items)[range.start - taken..].split_at_mut(range.len());
        (items, taken) = (rest, range.end);
        part
    };
    ranges.map(take).collect()
}

#[inline(always)]
pub(crate) fn add<const C: usize>(a: [f32; C], b: [f32; C]) -> [f32; C] {
    std::array::from_fn(|c| a[c] + b[c])
}

#[inline(always)]
pub(crate) fn subtract<const C: usize>(a: [f32; C], b: [f32; C]) -> [f32; C] {
    std::array::from_fn(|c| a[c] - b[c])
}

#[inline(always)]
pub(crate) fn scale<const C: usize>(a: [f32; C], factor: f32) -> [f32; C] {
    std::array::from_fn(|c| a[c] * factor)
}

/// `a` at 0, `b` at 1.
#[inline(always)]
pub(crate) fn mix<const C: usize>(a: [f32; C], b: [f32; C], share: f32) -> [f32; C] {
    add(a, scale(subtract(b, a), share))
}
