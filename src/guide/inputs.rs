//! The networks' inputs written out in full, for training and for the plain version of the networks.

use fearless_simd::{f32x16, prelude::*};
use ndarray::Array4;

use super::cells::Enlarged;
use super::evidence::{Evidence, FEATURES, Pools};
use super::warp::{FINE, Neighbourhood, Samples, Trail};
use super::{CELL, PAST, paths};
use crate::image::Image;
use crate::simd::{LANES, vectorised};

/// A record's channels, then how far the sample is in view, and its blur. The current frame has its
/// geometry in those two places.
pub(super) const CHANNELS: usize = 14;
pub(super) const INSIDE: usize = 12;
pub(super) const BLUR: usize = 13;

pub(super) struct Inputs {
    pub key: f32,
    pub is_bare: bool,
    /// `[slot, channel, y, x]`
    pub pixels: Array4<f32>,
    /// `[slot, channel, y, x]`: the features, the change in R, G and B, and how far the cell is in view.
    pub cells: Array4<f32>,
}

impl Inputs {
    pub fn of(frames: Neighbourhood<'_>) -> Self {
        let own = frames.own();
        let paths = paths::estimate(frames);
        let [width, height] = [own.window.width, own.window.height];
        let mut pixels = vec![0.0; LANES * CHANNELS * height * width];
        let stops = frames.stops();
        let mut groups = Default::default();
        vectorised!(simd => for left in (0..width).step_by(LANES) {
            let mut corrections = Enlarged::new(simd, left, CELL);
            let mut seen = Samples::zero(simd);
            for y in 0..height {
                corrections.move_to(simd, &paths, y);
                let position = [f32x16::from_fn(simd, |lane| (left + lane) as f32), f32x16::splat(simd, y as f32)];
                let mut trail = Trail::<_, FINE>::new(position);
                for stop in &stops {
                    let slot = stop.slot;
                    trail.go(stop, corrections.get(slot), &mut groups, &mut seen);
                    let last = match &own.geometry {
                        _ if slot != PAST => [seen.inside, seen.blur],
                        Some(geometry) => [geometry.get(simd, 0, left, y), geometry.get(simd, 1, left, y)],
                        None => [f32x16::splat(simd, 0.0); 2],
                    };
                    for (channel, vector) in seen.channels.iter().chain(&last).enumerate() {
                        let start = ((slot * CHANNELS + channel) * height + y) * width;
                        pixels[start + left..start + width].iter_mut().zip(**vector).for_each(|(out, value)| *out = value);
                    }
                }
            }
        });
        let pixels = Array4::from_shape_vec((LANES, CHANNELS, height, width), pixels).unwrap_or_default();

        let evidence = Evidence::gather(frames, &paths);
        let Image { width, height, .. } = evidence.gains;
        let mut pools = Pools::default();
        evidence.pool(0, width * height, &mut pools);
        let mut cells = Array4::zeros((LANES, FEATURES + 4, height, width));
        for at in 0..width * height {
            vectorised!(simd => {
                let (features, inside, change) = evidence.of_cell(simd, &pools, at);
                for (channel, vector) in features.iter().chain(&change.0).chain([&inside]).enumerate() {
                    (0..LANES).for_each(|slot| cells[[slot, channel, at / width, at % width]] = vector[slot]);
                }
            });
        }
        Self { key: own.key, is_bare: own.is_bare, pixels, cells }
    }
}
