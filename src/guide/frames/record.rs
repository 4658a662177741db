//! What the guide keeps of each frame.

use half::f16;
use rayon::prelude::*;

use super::grid::{Grid, spread};
use super::link::LINK;
use super::observation::Observation;
use super::scope::CELL;
use crate::image::buffer::lasting;
use crate::image::filter::Edge;
use crate::image::passes::{self, NEARNESS, pixels};
use crate::image::window::Window;
use crate::image::{Image, Rgba};
use crate::simd::vectorised;

// The channels of a record. Colour is the first three.
pub(crate) const ALPHA: usize = 3;
pub(crate) const ALBEDO: usize = 4;
/// The standard error of the mean: of R, G, B and alpha together.
pub(crate) const ERROR: usize = 7;
/// The normal, projected on two axes.
pub(crate) const NORMAL: usize = 8;
/// Brightness, and then the standard error, over 3x3 pixels.
pub(crate) const LOCAL_BRIGHTNESS: usize = 10;
pub(crate) const LOCAL_ERROR: usize = 11;
pub(crate) const CHANNELS: usize = 12;
/// The channels that scale with exposure: those of the pixel itself, and those over 3x3 pixels.
pub(crate) const LIGHT: [usize; 4] = [0, 1, 2, ERROR];
pub(crate) const LOCAL: [usize; 2] = [LOCAL_BRIGHTNESS, LOCAL_ERROR];
/// Those that come from passes.
pub(crate) const SURFACE: [usize; 5] = [ALBEDO, ALBEDO + 1, ALBEDO + 2, NORMAL, NORMAL + 1];

/// The ways to the frame before, and to the frame after.
pub(crate) const BACKWARD: usize = 0;
pub(crate) const FORWARD: usize = 1;

/// The key is stored as about this, which leaves a half 19 neighbours above it and 11 below at full precision.
const STORED_KEY: f32 = 0.125;
/// Mitsuba's albedo exceeds 1 on metals, and Cycles' on lamps.
const MAX_ALBEDO: f32 = 2.0;
pub(crate) const BINOMIAL: [f32; 3] = [0.25, 0.5, 0.25];

/// A frame's channels at one size. Those that it lacks take no room.
pub(crate) struct Grids {
    /// The channels [`LIGHT`], and at full size [`LOCAL`].
    pub light: Grid<4>,
    pub local: Option<Grid<2>>,
    /// `None` where all of it is 1.
    pub alpha: Option<Grid<1>>,
    /// The [`SURFACE`] channels.
    pub surface: Option<Grid<5>>,
    /// For each way, the vector pass: pixels to the right and down to the same point.
    pub flows: [Option<Grid<2>>; 2],
}

impl Grids {
    fn coarsened(&self) -> Self {
        Self {
            light: self.light.coarsened(|plane| LIGHT[plane] == ERROR),
            local: None,
            alpha: self.alpha.as_ref().map(|alpha| alpha.coarsened(|_| false)),
            surface: self.surface.as_ref().map(|surface| surface.coarsened(|_| false)),
            flows: [None, None],
        }
    }
}

/// One frame, inside its data window.
pub(crate) struct Record {
    pub window: Window,
    pub has_alpha: bool,
    has_albedo: bool,
    pub has_normals: bool,
    /// Whether its variance is that of candidates, and not an [estimate](super::variance).
    pub is_measured: bool,
    /// Whether its noise [is that of the frame before](super::repetition).
    pub repeats: bool,
    /// The frame's typical brightness. The networks see light in this unit, and so work alike at any exposure.
    pub key: f32,
    /// The power of two by which light is multiplied in the grids.
    pub scale: f32,
    pub fine: Grids,
    pub coarse: Grids,
    /// For each way.
    pub links: [Option<Grid<LINK>>; 2],
    /// The normal's third axis and the relief of the depth pass, which only the frame's own filter uses.
    pub geometry: Option<Grid<2>>,
    /// The mean colour and alpha as they came, until the frame is in the past.
    pub exact: Rgba,
}

impl Record {
    /// `frame` is [clean](Observation::clean).
    pub fn new(frame: &Observation, is_measured: bool) -> Self {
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
        let light = Grid::from_rows(width, height, |y, runs| {
            let pixels = frame.moments.row(y);
            let summaries = summaries.row(y);
            vectorised!(_ => spread(runs, width, #[inline(always)] |x| {
                let [r, g, b, _] = pixels[x];
                [r * scale, g * scale, b * scale, summaries[x][1].sqrt()]
            }));
        });
        let local = Grid::from_rows(width, height, |y, runs| {
            let mut local = vec![[0.0; 2]; width];
            summaries.blur_row(&BINOMIAL, Edge::Mirror, y, &mut Vec::new(), &mut local);
            vectorised!(_ => spread(runs, width, #[inline(always)] |x| [local[x][0], local[x][1].sqrt()]));
        });
        let matte = frame.alpha.as_ref().filter(|alpha| alpha.any(|[mean, _]| mean != 1.0));
        let fine = Grids {
            light,
            local: Some(local),
            alpha: matte.map(|alpha| grid_of::<2, 1, 1>(alpha, |&[mean, _]| [mean])),
            surface: frame.passes.surface.as_ref().map(surface),
            flows: [None, None],
        };
        let has = |first: usize| {
            let planes = frame.passes.surface.iter().flat_map(|surface| &surface[first..][..3]);
            planes.flat_map(|plane| &plane.pixels).any(|&[value]| value != 0.0)
        };
        let [has_albedo, has_normals] = [passes::ALBEDO, passes::NORMAL].map(has);
        Self {
            window: frame.window,
            has_alpha: frame.alpha.is_some(),
            has_albedo,
            has_normals,
            is_measured,
            repeats: false,
            key,
            scale,
            coarse: fine.coarsened(),
            fine,
            links: [None, None],
            geometry: frame.passes.surface.as_ref().map(geometry),
            exact: lasting(|| Rgba {
                colour: frame.moments.map(|[r, g, b, _]| [r, g, b]),
                alpha: matte.map(|alpha| alpha.map(|[mean, _]| [mean])),
            }),
        }
    }

    /// Whether it has albedo or normals.
    pub fn has_surface(&self) -> bool {
        self.has_albedo || self.has_normals
    }

    /// The most light that the grids hold.
    pub fn limit(&self) -> f32 {
        f16::MAX.to_f32() / self.scale
    }

    pub fn set_flow(&mut self, way: usize, flow: &Image<2>) {
        self.fine.flows[way] = Some(grid_of::<2, 2, 1>(flow, |&flow| flow));
        self.coarse.flows[way] = Some(grid_of::<2, 2, 2>(flow, |&flow| flow));
    }

    pub fn set_link(&mut self, way: usize, link: &Image<LINK>) {
        self.links[way] = Some(grid_of::<LINK, LINK, 1>(link, |&cell| cell));
    }

    /// Frees what a frame no longer needs once it is in the past, but for the [exact](Self::exact) picture, which it returns.
    pub fn retire(&mut self) -> Rgba {
        self.geometry = None;
        self.links[FORWARD] = None;
        self.fine.flows[FORWARD] = None;
        self.coarse.flows[FORWARD] = None;
        std::mem::replace(&mut self.exact, Image::zeros(0, 0).into())
    }
}

/// A function of every `STEP`th pixel.
fn grid_of<const C: usize, const N: usize, const STEP: usize>(
    image: &Image<C>,
    function: impl Fn(&[f32; C]) -> [f32; N] + Sync,
) -> Grid<N> {
    let width = image.width.div_ceil(STEP);
    Grid::from_rows(width, image.height.div_ceil(STEP), |y, runs| {
        let row = image.row(y * STEP);
        vectorised!(_ => spread(runs, width, #[inline(always)] |x| function(&row[x * STEP])));
    })
}

/// The [`SURFACE`] channels.
fn surface(planes: &[Image<1>; 7]) -> Grid<5> {
    let Image { width, height, .. } = planes[0];
    Grid::from_rows(width, height, |y, runs| {
        vectorised!(_ => {
            let pixel = pixels(planes, width, y);
            spread(runs, width, #[inline(always)] |x| albedo_and_normal(&pixel(x)));
        });
    })
}

#[inline(always)]
fn albedo_and_normal(surface: &[f32; 7]) -> [f32; 5] {
    let [r, g, b] = std::array::from_fn(|channel| surface[passes::ALBEDO + channel].clamp(0.0, MAX_ALBEDO));
    let [u, v, _] = normal(surface);
    [r, g, b, u, v]
}

/// The normal on axes so skewed that the first two tell apart all six walls of an upright room.
#[inline(always)]
fn normal(surface: &[f32; 7]) -> [f32; 3] {
    let [x, y, z] = std::array::from_fn(|axis| surface[passes::NORMAL + axis].clamp(-1.0, 1.0));
    [x + 0.5 * z, y - 0.5 * z, z + 0.5 * (y - x)]
}

/// The median brightness of the cells that are not black, or 1 if all are; but no less than keeps the bright cells
/// within a half's range.
fn key(moments: &Image<4>) -> f32 {
    // All but a thousandth of the cells are at most 14 neighbours over the key, which leaves their pixels five more.
    const BRIGHT: f32 = 0.999;
    const BELOW_BRIGHT: f32 = 1.0 / 16_384.0;
    // Cells under this count as black, which keeps the scale and its square finite.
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
    quantile(&mut cells, 0.5).max(quantile(&mut cells, BRIGHT) * BELOW_BRIGHT)
}

fn geometry(surface: &[Image<1>; 7]) -> Grid<2> {
    // A pixel that is nearer than its neighbours by this share has half the full relief.
    const STEP: f32 = 0.02;
    let nearness = &surface[NEARNESS];
    let Image { width, height, .. } = *nearness;
    Grid::from_rows(width, height, |y, runs| {
        let [above, row, below] = [y.saturating_sub(1), y, (y + 1).min(height - 1)].map(|y| nearness.values(y));
        let padded = [&row[..1], row, &row[width - 1..]].concat();
        vectorised!(_ => {
            let pixel = pixels(surface, width, y);
            spread(runs, width, #[inline(always)] |x| {
                let around = 0.25 * (above[x] + below[x] + padded[x] + padded[x + 2]);
                let rise = row[x] - around;
                [normal(&pixel(x))[2], rise / (rise.abs() + STEP * around.abs() + f32::MIN_POSITIVE)]
            });
        });
    })
}
