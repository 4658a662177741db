//! The whole perceptual kernel on a tile (Korać et al. 2023, equation 5), as taps that a threshold selects from.

use std::cmp::Reverse;

use ordered_float::OrderedFloat;

use super::Shape;
use crate::Result;
use crate::error::require;
use crate::perception::model::Kernels;

/// Samples in a slice, at most: their indices share a 32-bit sort key with their positions.
const MAX_SLICE: usize = 1 << 16;
/// Taps under this share of the peak are left out: one threshold in a thousand would reach them.
const FAINTEST: f32 = 1e-3;

/// A pixel under the kernel, counted from its top left corner and back from its newest frame.
#[derive(Clone, Copy)]
pub(super) struct Tap {
    pub x: u32,
    pub y: u32,
    pub lag: u32,
    weight: f32,
}

pub(super) struct Kernel {
    /// The positive taps, heaviest first. Negative ones lie under no threshold.
    taps: Vec<Tap>,
    /// Pixels across.
    pub side: usize,
}

/// `taps` wrapped around a period, which is what a repeating tile meets.
pub(super) fn folded(taps: &[f32], period: usize) -> Vec<f32> {
    (0..period.min(taps.len())).map(|start| taps[start..].iter().step_by(period).sum()).collect()
}

impl Kernel {
    pub fn new(kernels: &Kernels, shape: Shape) -> Result<Self> {
        let side = kernels.spatial.len();
        let depth = kernels.temporal.len();
        let Shape { width, height, frames, spp, .. } = shape;
        require!(
            width >= side && height >= side && frames >= depth,
            "a tile of {width}x{height}x{frames} is smaller than the {side}x{side}x{depth} kernel; \
             raise --size, or shrink the kernel with --radius or --temporal"
        );
        // TAA's tail has no end, so it is folded in and not held against the tile.
        let response = folded(&kernels.response(false), frames);
        let tap = |(lag, y, x): (usize, usize, usize)| Tap {
            x: x as u32,
            y: y as u32,
            lag: lag as u32,
            weight: response[lag] * (kernels.spatial[y] * kernels.spatial[x]),
        };
        let mut taps: Vec<Tap> = ndarray::indices((response.len(), side, side)).into_iter().map(tap).collect();
        taps.sort_by_key(|tap| Reverse(OrderedFloat(tap.weight)));
        let faintest = FAINTEST * taps[0].weight;
        taps.retain(|tap| tap.weight > faintest);
        let samples = taps.len() * spp;
        require!(
            samples <= MAX_SLICE,
            "the kernel covers {samples} samples, and the limit is {MAX_SLICE}; lower --radius or --spp"
        );
        Ok(Self { taps, side })
    }

    /// The taps above a threshold of `level`, from 0 up to 1, times the kernel's peak. There is at least one.
    ///
    /// Their samples are the filtered set of equation 7, and this is `FilterSampleSet` in Algorithm 1.
    pub fn above(&self, level: f32) -> &[Tap] {
        let threshold = level * self.taps[0].weight;
        &self.taps[..self.taps.partition_point(|tap| tap.weight > threshold).max(1)]
    }
}
