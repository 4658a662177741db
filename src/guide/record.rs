//! What the guide keeps of each frame: sixteen halves a pixel, so that one vector holds a whole pixel.

use fearless_simd::{f32x16, prelude::*};
use half::f16;
use half::slice::HalfFloatSliceExt;
use rayon::prelude::*;

use super::link::Link;
use super::{CELL, Observation};
use crate::image::Image;
use crate::image::filter::{Edge, mirrored};
use crate::image::passes::{self, NEARNESS};
use crate::image::window::Window;
use crate::simd::{Halves, LANES, Load, vectorised};

// The channels of a record. Colour is the first three.
pub(super) const ALPHA: usize = 3;
pub(super) const ALBEDO: usize = 4;
/// The standard error of the mean: of R, G, B and alpha together.
pub(super) const ERROR: usize = 7;
/// The normal, projected on two axes.
pub(super) const NORMAL: usize = 8;
/// Brightness, and then the standard error, over 3x3 pixels.
pub(super) const LOCAL_BRIGHTNESS: usize = 10;
pub(super) const LOCAL_ERROR: usize = 11;
/// The vector pass: pixels to the right and down to the same point in the frame before, and in the frame after.
pub(super) const BACKWARD: usize = 12;
pub(super) const FORWARD: usize = 14;
/// The channels that scale with exposure.
pub(super) const RADIOMETRIC: [usize; 6] = [0, 1, 2, ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR];

/// The key is stored as about this, which leaves a half 19 stops above it and 11 below at full precision.
const STORED_KEY: f32 = 0.125;
/// Mitsuba's albedo exceeds 1 on metals, and Cycles' on lamps.
const MAX_ALBEDO: f32 = 2.0;
/// Pixels of border around a [`Grid`]: what its interpolation reaches.
pub(super) const BORDER: usize = 2;
pub(super) const BINOMIAL: [f32; 3] = [0.25, 0.5, 0.25];
/// The filter 1 3 3 1 that halves an image, and then [`BINOMIAL`] at half size.
const COARSE_TAPS: [f32; 8] = [0.03125, 0.09375, 0.15625, 0.21875, 0.21875, 0.15625, 0.09375, 0.03125];
/// The share of a pixel's variance that is left in [`Record::coarse`]: the sum of the squared taps.
pub(super) const COARSE_VARIANCE: f32 = 0.0269;

/// An image of sixteen halves a pixel, with its edges repeated.
pub(super) struct Grid {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<Halves>,
}

impl Grid {
    pub fn from_rows(width: usize, height: usize, fill: impl Fn(usize, &mut [[f32; LANES]]) + Sync) -> Self {
        let stride = width + 2 * BORDER;
        let mut pixels: Vec<Halves> = bytemuck::zeroed_vec(stride * (height + 2 * BORDER));
        let scratch = || vec![[0.0; LANES]; stride];
        pixels.par_chunks_mut(stride).enumerate().with_min_len(8).for_each_init(scratch, |row, (y, out)| {
            fill(y.saturating_sub(BORDER).min(height - 1), &mut row[BORDER..][..width]);
            for offset in 0..BORDER {
                row[offset] = row[BORDER];
                row[BORDER + width + offset] = row[BORDER + width - 1];
            }
            let values = row.as_flattened_mut();
            vectorised!(_ => for value in values.iter_mut() {
                *value = value.clamp(f16::MIN.to_f32_const(), f16::MAX.to_f32_const());
            });
            bytemuck::cast_slice_mut::<_, f16>(out).convert_from_f32_slice(values);
        });
        Self { width, height, pixels }
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.width + 2 * BORDER
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> &[Halves] {
        &self.pixels[(y + BORDER) * self.stride() + BORDER..][..self.width]
    }

    /// Half the size, and blurred to about the eye's resolution. Pixel `i` of the result is centred on `2 i + 0.5`.
    fn coarsened(&self) -> Self {
        Self::from_rows(self.width.div_ceil(2), self.height.div_ceil(2), |y, out| {
            vectorised!(simd => self.coarsen_row(simd, y, out));
        })
    }

    #[inline(always)]
    fn coarsen_row<S: Simd>(&self, simd: S, y: usize, out: &mut [[f32; LANES]]) {
        const REACH: isize = 3;
        let is_error = f32x16::from_fn(simd, |channel| channel as f32).simd_eq(ERROR as f32);
        let rows: [&[Halves]; 8] =
            std::array::from_fn(|tap| self.row(mirrored((2 * y + tap) as isize - REACH, self.height)));
        let mut columns = vec![f32x16::splat(simd, 0.0); 2 * out.len() + 2 * REACH as usize];
        for (x, column) in (-REACH..).zip(&mut columns) {
            let x = if (0..self.width as isize).contains(&x) { x as usize } else { mirrored(x, self.width) };
            for (row, tap) in rows.iter().zip(COARSE_TAPS) {
                let pixel = row[x].load(simd);
                *column += is_error.select(pixel * pixel, pixel) * tap;
            }
        }
        for (out, columns) in out.iter_mut().zip(columns.windows(8).step_by(2)) {
            let mut sum = f32x16::splat(simd, 0.0);
            for (&column, tap) in columns.iter().zip(COARSE_TAPS) {
                sum += column * tap;
            }
            *out = *sum;
            out[ERROR] = out[ERROR].sqrt();
        }
    }

    /// Stores every `step`th pixel of `flow` in two channels from `first` on.
    fn set_flow(&mut self, first: usize, flow: &Image<2>, step: usize) {
        let stride = self.stride();
        let scratch = || vec![f16::ZERO; 2 * flow.width];
        let rows = self.pixels.par_chunks_mut(stride).skip(BORDER).take(self.height);
        rows.enumerate().with_min_len(8).for_each_init(scratch, |halves, (y, row)| {
            halves.convert_from_f32_slice(flow.values(y * step));
            for (pixel, [x, y]) in row[BORDER..].iter_mut().zip(halves.as_chunks().0.iter().step_by(step)) {
                pixel.0[first] = x.to_bits();
                pixel.0[first + 1] = y.to_bits();
            }
        });
    }
}

/// One frame, inside its data window.
pub(super) struct Record {
    pub window: Window,
    pub has_alpha: bool,
    pub has_normals: bool,
    /// The frame's typical brightness. The networks see light in this unit, and so work alike at any exposure.
    pub key: f32,
    /// The power of two by which light is multiplied in the grids.
    pub scale: f32,
    pub fine: Grid,
    pub coarse: Grid,
    /// To the frame before, and to the frame after.
    pub links: [Option<Link>; 2],
    /// The normal's third axis and the relief of the depth pass, which only the frame's own filter uses.
    pub geometry: Vec<[f16; 2]>,
    /// Pixels too bright for a half, and the light that the grids lack. It stays where it is.
    pub excess: Vec<(usize, [f32; 3])>,
}

impl Record {
    /// `frame` is finite, and has the standard error of its colour in place of the variance.
    pub fn new(frame: &Observation) -> Self {
        let Image { width, height, .. } = frame.moments;
        let key = key(&frame.moments);
        let scale = f32::from_bits((STORED_KEY / key).to_bits() & 0x7f80_0000);
        // A change of 1 in alpha counts as much as a change of one key in colour.
        let alpha_unit = key * scale;
        let summary = |[r, g, b, error]: [f32; 4], [alpha, alpha_variance]: [f32; 2]| {
            let brightness = (r + g + b) * (scale / 3.0) + (1.0 - alpha) * alpha_unit;
            let error = (error * scale).min(f16::MAX.to_f32_const());
            [brightness.min(f16::MAX.to_f32_const()), error * error + alpha_variance * alpha_unit * alpha_unit]
        };
        let summaries = match &frame.alpha {
            Some(alpha) => frame.moments.zip(alpha, summary),
            None => frame.moments.map(|moments| summary(moments, [1.0, 0.0])),
        };
        let fine = Grid::from_rows(width, height, |y, out| {
            let mut local = vec![[0.0; 2]; width];
            summaries.blur_row(&BINOMIAL, Edge::Mirror, y, &mut Vec::new(), &mut local);
            let sources = frame.moments.row(y).iter().zip(summaries.row(y)).zip(local);
            for (out, ((colour, summary), local)) in out.iter_mut().zip(sources) {
                *out = [0.0; LANES];
                (0..3).for_each(|channel| out[channel] = colour[channel] * scale);
                out[ALPHA] = 1.0;
                out[ERROR] = summary[1].sqrt();
                out[LOCAL_BRIGHTNESS] = local[0];
                out[LOCAL_ERROR] = local[1].sqrt();
            }
            if let Some(alpha) = &frame.alpha {
                out.iter_mut().zip(alpha.row(y)).for_each(|(out, alpha)| out[ALPHA] = alpha[0]);
            }
            if let Some(surface) = &frame.passes.surface {
                for (out, surface) in out.iter_mut().zip(surface.row(y)) {
                    out[ALBEDO..][..3].copy_from_slice(&albedo(surface));
                    out[NORMAL..][..2].copy_from_slice(&normal(surface)[..2]);
                }
            }
        });
        let has_normal = |surface: &[f32; 7]| surface[passes::NORMAL..][..3] != [0.0; 3];
        Self {
            window: frame.window,
            has_alpha: frame.alpha.is_some(),
            has_normals: frame.passes.surface.iter().flat_map(|surface| &surface.pixels).any(has_normal),
            key,
            scale,
            coarse: fine.coarsened(),
            fine,
            links: [None, None],
            geometry: frame.passes.surface.as_ref().map(geometry).unwrap_or_default(),
            excess: excess(&frame.moments, f16::MAX.to_f32() / scale),
        }
    }

    /// `first` is [`BACKWARD`] or [`FORWARD`].
    pub fn set_flow(&mut self, first: usize, flow: &Image<2>) {
        self.fine.set_flow(first, flow, 1);
        self.coarse.set_flow(first, flow, 2);
    }

    /// What to add to a position in this frame's window to have it in `other`'s.
    pub fn offset_to(&self, other: &Self) -> [f32; 2] {
        [(self.window.x - other.window.x) as f32, (self.window.y - other.window.y) as f32]
    }
}

#[inline(always)]
pub(super) fn albedo(surface: &[f32; 7]) -> [f32; 3] {
    std::array::from_fn(|channel| surface[passes::ALBEDO + channel].clamp(0.0, MAX_ALBEDO))
}

/// The normal on axes so skewed that the first two tell apart all six walls of an upright room.
#[inline(always)]
pub(super) fn normal(surface: &[f32; 7]) -> [f32; 3] {
    let [x, y, z] = std::array::from_fn(|axis| surface[passes::NORMAL + axis].clamp(-1.0, 1.0));
    [x + 0.5 * z, y - 0.5 * z, z + 0.5 * (y - x)]
}

/// The median brightness of the cells that are not black, or 1 if all are.
fn key(moments: &Image<4>) -> f32 {
    // Cells that are 22 stops under the 98th percentile count as black.
    const BRIGHT: f32 = 0.98;
    const BELOW_BRIGHT: f32 = 1.0 / 4_194_304.0;
    // So do these, which keeps the scale and its square finite.
    const BLACK: f32 = 1e-18;
    let band = |rows: &[[f32; 4]]| {
        let mut sums = vec![0.0; moments.width.div_ceil(CELL)];
        for row in rows.chunks(moments.width) {
            for (sum, pixels) in sums.iter_mut().zip(row.chunks(CELL)) {
                let count = 3 * pixels.len() * rows.len() / moments.width;
                *sum += pixels.iter().map(|[r, g, b, _]| r + g + b).sum::<f32>() / count as f32;
            }
        }
        sums.into_iter().filter(|&mean| mean > BLACK)
    };
    let mut cells: Vec<f32> = moments.pixels.par_chunks(CELL * moments.width).flat_map_iter(band).collect();
    if cells.is_empty() {
        return 1.0;
    }
    let quantile = |cells: &mut [f32], share: f32| {
        *cells.select_nth_unstable_by((share * (cells.len() - 1) as f32) as usize, f32::total_cmp).1
    };
    let bright = quantile(&mut cells, BRIGHT);
    cells.retain(|&mean| mean >= bright * BELOW_BRIGHT);
    quantile(&mut cells, 0.5)
}

fn geometry(surface: &Image<7>) -> Vec<[f16; 2]> {
    // A pixel that is nearer than its neighbours by this share has half the full relief.
    const STEP: f32 = 0.02;
    let Image { width, height, .. } = *surface;
    let floats = Image::from_rows(width, height, |y, out| {
        let above = surface.row(y.saturating_sub(1));
        let row = surface.row(y);
        let below = surface.row((y + 1).min(height - 1));
        for (x, out) in out.iter_mut().enumerate() {
            let neighbours = [&above[x], &below[x], &row[x.saturating_sub(1)], &row[(x + 1).min(width - 1)]];
            let around = 0.25 * neighbours.iter().map(|pixel| pixel[NEARNESS]).sum::<f32>();
            let rise = row[x][NEARNESS] - around;
            *out = [normal(&row[x])[2], rise / (rise.abs() + STEP * around.abs() + f32::MIN_POSITIVE)];
        }
    });
    let mut halves = vec![[f16::ZERO; 2]; width * height];
    halves.as_flattened_mut().convert_from_f32_slice(floats.pixels.as_flattened());
    halves
}

fn excess(moments: &Image<4>, limit: f32) -> Vec<(usize, [f32; 3])> {
    let over = |(at, &[r, g, b, _]): (usize, &[f32; 4])| {
        let is_over = r.abs().max(g.abs()).max(b.abs()) > limit;
        is_over.then(|| (at, [r, g, b].map(|value| value - value.clamp(-limit, limit))))
    };
    moments.pixels.par_iter().enumerate().with_min_len(1 << 14).filter_map(over).collect()
}
