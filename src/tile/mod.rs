//! A-priori optimisation: sample tiles by sliced Wasserstein descent (Korać et al. 2023, section 4).

pub(crate) mod descent;
pub(crate) mod formats;
mod kernel;
mod projection;
pub(crate) mod score;
mod slices;

use ndarray::{Array5, ArrayView5};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::require;
use crate::limits::{MAX_TILE_DEPTH, MAX_TILE_VALUES};

/// The largest float below 1.
const ALMOST_ONE: f32 = 1.0 - f32::EPSILON / 2.0;

/// The R2 sequence's two steps as 32-bit fractions. They scatter the copies of a tile that serve further samples.
pub(crate) const SCATTER: [u32; 2] = [0xc13f_a9a9, 0x91e1_0da5];
/// Copies set aside for further samples of each further set of dimensions.
pub(crate) const COPIES_A_DIMENSION: u32 = 1009;

/// The extent of a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Shape {
    /// Columns.
    pub width: usize,
    /// Rows.
    pub height: usize,
    /// Frames.
    pub frames: usize,
    /// Samples a pixel, 1 to 16.
    pub spp: usize,
    /// Dimensions of a sample, 1 to 16.
    pub dims: usize,
}

impl Shape {
    /// One two-dimensional sample a pixel.
    pub fn new(width: usize, height: usize, frames: usize) -> Self {
        Self { width, height, frames, spp: 1, dims: 2 }
    }

    /// How many values a tile of this shape has, if that is within the limits.
    pub(crate) fn checked_len(&self) -> Result<usize> {
        let Self { width, height, frames, spp, dims } = *self;
        require!((1..=MAX_TILE_DEPTH).contains(&dims), "a tile has 1 to {MAX_TILE_DEPTH} dimensions, not {dims}");
        require!((1..=MAX_TILE_DEPTH).contains(&spp), "a tile has 1 to {MAX_TILE_DEPTH} samples a pixel, not {spp}");
        let length = [width, height, frames, spp, dims].into_iter().fold(1, usize::saturating_mul);
        require!(
            (1..=MAX_TILE_VALUES).contains(&length),
            "a tile of {self} is not within 1 to {MAX_TILE_VALUES} values"
        );
        Ok(length)
    }

    pub(crate) fn pixels(&self) -> usize {
        self.width * self.height * self.frames
    }

    /// Values in one pixel.
    pub(crate) fn depth(&self) -> usize {
        self.spp * self.dims
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}x{}x{}, {}D, {} spp", self.width, self.height, self.frames, self.dims, self.spp)
    }
}

/// Samples in `[0, 1)` for a block of pixels and frames that repeats in x, y and time.
#[derive(Clone, Debug, PartialEq)]
pub struct Tile {
    shape: Shape,
    /// Indexed `[frame, y, x, sample, dimension]`.
    values: Vec<f32>,
}

impl Tile {
    /// Values of exactly 1, as rounding leaves them, are moved just below it.
    pub(crate) fn new(shape: Shape, mut values: Vec<f32>) -> Result<Self> {
        require!(shape.checked_len()? == values.len(), "{} values do not make a tile of {shape}", values.len());
        let stray = values.iter().find(|value| !(0.0..=1.0).contains(*value));
        require!(stray.is_none(), "samples lie in [0, 1), and {} does not", stray.unwrap_or(&0.0));
        values.iter_mut().for_each(|value| *value = value.min(ALMOST_ONE));
        Ok(Self { shape, values })
    }

    /// Copies an array indexed `[frame, y, x, sample, dimension]`.
    pub fn from_array(samples: ArrayView5<'_, f32>) -> Result<Self> {
        let (frames, height, width, spp, dims) = samples.dim();
        let shape = Shape { width, height, frames, spp, dims };
        shape.checked_len()?;
        Self::new(shape, samples.iter().copied().collect())
    }

    /// The samples, indexed `[frame, y, x, sample, dimension]`.
    pub fn to_array(&self) -> Array5<f32> {
        let Shape { width, height, frames, spp, dims } = self.shape;
        Array5::from_shape_fn((frames, height, width, spp, dims), |(frame, y, x, index, dimension)| {
            self.sample(x, y, frame, index, dimension)
        })
    }

    /// Its extent.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub(crate) fn values(&self) -> &[f32] {
        &self.values
    }

    /// One coordinate of sample `index` of a pixel. Any arguments will do: the tile repeats, and samples or
    /// dimensions beyond its own come from copies of it that are shifted across the image.
    pub fn sample(&self, x: usize, y: usize, frame: usize, index: usize, dimension: usize) -> f32 {
        let Shape { width, height, frames, spp, dims } = self.shape;
        let copy = ((dimension / dims) as u32).wrapping_mul(COPIES_A_DIMENSION).wrapping_add((index / spp) as u32);
        let shifted = |at: usize, size: usize, step: u32| {
            (at % size + ((u64::from(copy.wrapping_mul(step)) * size as u64) >> 32) as usize) % size
        };
        let pixel = (frame % frames * height + shifted(y, height, SCATTER[1])) * width + shifted(x, width, SCATTER[0]);
        self.values[(pixel * spp + index % spp) * dims + dimension % dims]
    }
}
