//! The networks' inputs written out in full, for training and for the plain version of the networks.

use fearless_simd::{f32x16, prelude::*};
use ndarray::{Array3, Array4, s};

use super::cells::Enlarged;
use super::evidence::{Evidence, FEATURES};
use super::warp::{Level, Neighbourhood, Trail};
use super::{PAST, paths};
use crate::simd::{LANES, vectorised};

/// A record's channels before its flows, then how far the sample is in view, and its blur. The current frame has its
/// geometry in those two places.
pub(super) const CHANNELS: usize = 14;
pub(super) const INSIDE: usize = 12;
pub(super) const BLUR: usize = 13;

pub(super) struct Inputs {
    pub key: f32,
    /// `[slot, channel, y, x]`
    pub pixels: Array4<f32>,
    /// `[slot, channel, y, x]`: the features, the change in R, G and B, and how far the cell is in view.
    pub cells: Array4<f32>,
}

impl Inputs {
    pub fn of(frames: Neighbourhood<'_>) -> Self {
        let own = frames.own();
        let paths = paths::estimate(frames);
        let [width, height] = [own.fine.width, own.fine.height];
        let mut pixels = Array4::zeros((LANES, CHANNELS, height, width));
        for (y, left) in (0..height).flat_map(|y| (0..width).step_by(LANES).map(move |left| (y, left))) {
            let count = LANES.min(width - left);
            let mut block = Array3::zeros((LANES, CHANNELS, LANES));
            vectorised!(simd => {
                let position = [f32x16::from_fn(simd, |lane| (left + lane) as f32), f32x16::splat(simd, y as f32)];
                let mut corrections = Enlarged::new(simd, left);
                corrections.move_to(simd, &paths, y);
                let mut seen = frames.pixels(simd, left, y);
                let mut trail = Trail::new(frames, Level::Fine, position, &seen);
                let mut next = Some(PAST);
                while let Some(slot) = next {
                    let vectors = seen.channels[..INSIDE].iter().chain([&seen.inside, &seen.blur]);
                    for (mut out, vector) in block.slice_mut(s![slot, .., ..]).outer_iter_mut().zip(vectors) {
                        out.assign(&ndarray::aview1(vector.as_slice()));
                    }
                    next = trail.next(simd, &mut seen, #[inline(always)] |slot| corrections.get(slot));
                }
            });
            pixels.slice_mut(s![.., .., y, left..left + count]).assign(&block.slice(s![.., .., ..count]));
        }
        for ((axis, y, x), out) in pixels.slice_mut(s![PAST, INSIDE..=BLUR, .., ..]).indexed_iter_mut() {
            *out = own.geometry.get(y * width + x).map_or(0.0, |pair| pair[axis].to_f32());
        }

        let evidence = Evidence::gather(frames, &paths);
        let rows: Vec<_> = (0..evidence.gains.height).map(|y| evidence.row(y)).collect();
        let shape = (LANES, FEATURES + 4, evidence.gains.height, evidence.gains.width);
        let cells = Array4::from_shape_fn(shape, |(slot, channel, y, x)| match channel.checked_sub(FEATURES) {
            None => rows[y][x].0[channel][slot],
            Some(3) => rows[y][x].1[slot],
            Some(colour) => evidence.gains.row(y)[x][colour * LANES + slot],
        });
        Self { key: own.key, pixels, cells }
    }
}
