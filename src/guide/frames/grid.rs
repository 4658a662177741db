//! Channels of a frame as planes of halves, with their edges repeated.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use crate::image::buffer::{Buffer, keep_to_budget, lasting};
use crate::image::filter::mirrored;
use crate::simd::{Channels, Fused, Halves, LANES, Load, prefetch_one, vectorised};

/// Pixels of border: what interpolation reaches.
const BORDER: usize = 2;
/// Halves before and after all planes. A vector of which only one lane is wanted may begin or end in them.
const SLACK: usize = 4 * LANES;
/// Halves in a cache line.
const LINE: usize = 32;
/// The filter 1 3 3 1 that halves an image, and then 1 2 1 at half size.
const COARSE_TAPS: [f32; 8] = [0.03125, 0.09375, 0.15625, 0.21875, 0.21875, 0.15625, 0.09375, 0.03125];
/// The share of a pixel's variance that is left in a coarsened grid: the sum of the squared taps.
pub(crate) const COARSE_VARIANCE: f32 = 0.0269;

/// The bytes of a half. As such they need no check of their alignment.
pub(crate) type Half = [u8; 2];

/// A grid's halves from each of four successive rows on, so that one [index](Grid::index) finds a column of four
/// pixels. They are equally long, so one check of bounds serves for all.
pub(crate) type Rows<'a> = [&'a [Half]; 4];

/// Each row holds one run of pixels for each of `N` planes.
pub(crate) struct Grid<const N: usize> {
    pub width: usize,
    pub height: usize,
    /// From one run to the next. An odd number of lines spreads the runs over the cache's sets.
    pitch: usize,
    halves: Buffer<Half>,
}

impl<const N: usize> Grid<N> {
    /// `fill` gets a row's runs, each of whole vectors. Values beyond a half's range are capped.
    pub fn from_rows(width: usize, height: usize, fill: impl Fn(usize, [&mut [f32]; N]) + Sync) -> Self {
        let length = width.next_multiple_of(LANES);
        let pitch = ((length + 2 * BORDER).div_ceil(LINE) | 1) * LINE;
        let stride = N * pitch;
        let mut halves = lasting(|| Buffer::zeros(stride * (height + 2 * BORDER) + 2 * SLACK));
        let scratch = || [(); N].map(|()| vec![0.0; length]);
        let rows = halves[SLACK + BORDER * stride..][..height * stride].par_chunks_mut(stride);
        rows.enumerate().with_min_len(8).for_each_init(scratch, |runs, (y, out)| {
            keep_to_budget();
            fill(y, runs.each_mut().map(Vec::as_mut_slice));
            runs.iter().zip(out.chunks_mut(pitch)).for_each(|(run, out)| store(run, width, out));
        });
        for offset in 0..BORDER {
            for (from, to) in [(BORDER, offset), (BORDER + height - 1, BORDER + height + offset)] {
                halves.copy_within(SLACK + from * stride..SLACK + (from + 1) * stride, SLACK + to * stride);
            }
        }
        Self { width, height, pitch, halves }
    }

    /// From one row of a plane to the next.
    #[inline(always)]
    pub fn stride(&self) -> usize {
        N * self.pitch
    }

    /// Where a pixel is among the halves. It may lie a little outside the grid.
    #[inline(always)]
    pub fn index(&self, plane: usize, x: isize, y: isize) -> usize {
        let origin = SLACK + BORDER * self.stride() + plane * self.pitch + BORDER;
        origin.wrapping_add_signed(y * self.stride() as isize + x)
    }

    #[inline(always)]
    pub fn rows(&self) -> Rows<'_> {
        let length = self.halves.len() - 3 * self.stride();
        let mut rows = [&self.halves[..]; 4];
        for (row, halves) in rows.iter_mut().enumerate() {
            *halves = &self.halves[row * self.stride()..][..length];
        }
        rows
    }

    /// Sixteen pixels from `left` on, which is a multiple of that. Past the row's end its last pixel is repeated.
    #[inline(always)]
    pub fn get<S: Simd>(&self, simd: S, plane: usize, left: usize, y: usize) -> f32x16<S> {
        widened(simd, &self.halves[self.index(plane, left as isize, y as isize)..])
    }

    /// The same for the first `C` planes; and then the pixels to the left of those, to the right, above and below.
    #[inline(always)]
    pub fn cross<S: Simd, const C: usize>(&self, simd: S, left: usize, y: usize) -> [Channels<S, C>; 5] {
        let mut cross = [Channels::zero(simd); 5];
        for (pixels, (across, down)) in cross.iter_mut().zip([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)]) {
            for (plane, out) in pixels.0.iter_mut().enumerate() {
                *out = widened(simd, &self.halves[self.index(plane, left as isize + across, y as isize + down)..]);
            }
        }
        cross
    }

    pub fn value(&self, plane: usize, x: usize, y: usize) -> f32 {
        half::f16::from_le_bytes(self.halves[self.index(plane, x as isize, y as isize)]).to_f32()
    }

    /// Starts loading the cache line of a pixel in every plane.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, simd: S, x: isize, y: isize) {
        let first = self.index(0, x, y);
        for plane in 0..N {
            prefetch_one(simd, &self.halves, first.wrapping_add(plane * self.pitch));
        }
    }

    /// Half the size, and blurred to about the eye's resolution. Pixel `i` of the result is centred on `2 i + 0.5`.
    /// The plane that `is_deviation` is averaged as squares.
    pub fn coarsened(&self, is_deviation: impl Fn(usize) -> bool + Sync) -> Self {
        Self::from_rows(self.width.div_ceil(2), self.height.div_ceil(2), |y, runs| {
            let mut columns = vec![0.0; 2 * runs[0].len() + LANES];
            vectorised!(simd => for (plane, out) in runs.into_iter().enumerate() {
                self.coarsen_run(simd, plane, y, is_deviation(plane), &mut columns, out);
            });
        })
    }

    /// `columns` is room to work in.
    #[inline(always)]
    fn coarsen_run<S: Simd>(
        &self,
        simd: S,
        plane: usize,
        y: usize,
        squares: bool,
        columns: &mut [f32],
        out: &mut [f32],
    ) {
        const REACH: usize = 3;
        let rows: [usize; 8] =
            std::array::from_fn(|tap| mirrored((2 * y + tap) as isize - REACH as isize, self.height));
        for left in (0..self.width).step_by(LANES) {
            let mut sum = f32x16::splat(simd, 0.0);
            for (row, tap) in rows.into_iter().zip(COARSE_TAPS) {
                let pixels = self.get(simd, plane, left, row);
                sum = (if squares { pixels * pixels } else { pixels }).fma(tap, sum);
            }
            sum.store_slice(&mut columns[REACH + left..][..LANES]);
        }
        for at in (0..REACH).chain(REACH + self.width..2 * REACH + self.width + 1) {
            columns[at] = columns[REACH + mirrored(at as isize - REACH as isize, self.width)];
        }
        for (block, out) in out.chunks_exact_mut(LANES).enumerate() {
            let mut sum = f32x16::splat(simd, 0.0);
            for (pair, &[first, second]) in COARSE_TAPS.as_chunks().0.iter().enumerate() {
                let (low, high) = columns[2 * (block * LANES + pair)..][..2 * LANES].split_at(LANES);
                let (even, odd) = f32x16::from_slice(simd, low).deinterleave(f32x16::from_slice(simd, high));
                sum = odd.fma(second, even.fma(first, sum));
            }
            (if squares { sum.sqrt() } else { sum }).store_slice(out);
        }
    }
}

/// Puts each channel of `width` pixels in its own run.
#[inline(always)]
pub(crate) fn spread<const N: usize>(mut runs: [&mut [f32]; N], width: usize, pixel: impl Fn(usize) -> [f32; N]) {
    runs = runs.map(|run| &mut run[..width]);
    for x in 0..width {
        for (run, value) in runs.iter_mut().zip(pixel(x)) {
            run[x] = value;
        }
    }
}

/// The first 16 of `halves`.
#[inline(always)]
pub(crate) fn widened<S: Simd>(simd: S, halves: &[Half]) -> f32x16<S> {
    bytemuck::pod_read_unaligned::<Halves>(halves[..LANES].as_flattened()).load(simd)
}

/// Stores the first `width` of a `run`, and repeats its ends.
fn store(run: &[f32], width: usize, out: &mut [Half]) {
    vectorised!(simd => for (floats, out) in run.as_chunks().0.iter().zip(out[BORDER..].as_chunks_mut::<LANES>().0) {
        *out = bytemuck::cast(Halves::narrowed(f32x16::load_array_ref(simd, floats)));
    });
    let [first, last] = [out[BORDER], out[BORDER + width - 1]];
    out[..BORDER].fill(first);
    out[BORDER + width..].fill(last);
}
