//! Where sample vectors come from.

use fearless_simd::{f32x16, prelude::*, u32x16};

use super::places::Places;
use crate::random::scramble;
use crate::tile::Tile;

const MAX_DIMS: usize = 10;

/// Steps of a Kronecker sequence, as 32-bit fractions: R2's for the first pair, then the roots of primes.
const STEPS: [u32; MAX_DIMS] = {
    let (mut steps, primes, mut at) = ([crate::tile::SCATTER[0]; MAX_DIMS], [2_u128, 3, 7, 11, 13, 19, 23, 29], 0);
    steps[1] = crate::tile::SCATTER[1];
    while at < primes.len() {
        steps[at + 2] = (primes[at] << 64).isqrt() as u32;
        at += 1;
    }
    steps
};

#[derive(Clone, Copy)]
pub(crate) enum Sampler<'a> {
    /// Independent numbers for every pixel, frame and sample. Each seed gives other ones.
    White(u64),
    /// A low-discrepancy sequence, shifted at random in each pixel and frame: for converged renders.
    Kronecker(u64),
    /// A tile, and where in it each pixel is if not at its own place.
    Tile(&'a Tile, Option<&'a Places>),
}

/// The samples of 16 pixels in a row.
pub(super) struct Pixels<'a, S: Simd> {
    sampler: Sampler<'a>,
    /// The first pixel's x, y and frame.
    place: [usize; 3],
    keys: u32x16<S>,
}

impl<'a> Sampler<'a> {
    /// White noise for one of several candidates.
    pub fn candidate(seed: u64, index: usize) -> Self {
        Self::White(scramble(seed) ^ index as u64)
    }

    #[inline(always)]
    pub(super) fn at<S: Simd>(self, simd: S, left: usize, y: usize, frame: usize) -> Pixels<'a, S> {
        let seed = match self {
            Self::White(seed) => scramble(seed),
            Self::Kronecker(seed) => scramble(!seed),
            Self::Tile(..) => 0,
        };
        let row = scramble(scramble(seed ^ frame as u64) ^ y as u64);
        Pixels {
            sampler: self,
            place: [left, y, frame],
            keys: u32x16::from_fn(simd, |lane| scramble(row ^ (left + lane) as u64) as u32),
        }
    }
}

impl<S: Simd> Pixels<'_, S> {
    /// The first `dims` coordinates of each pixel's sample `index`.
    #[inline(always)]
    pub fn sample(&self, simd: S, index: usize, dims: usize) -> [f32x16<S>; MAX_DIMS] {
        let mut sample = [f32x16::splat(simd, 0.0); MAX_DIMS];
        let [left, y, frame] = self.place;
        for (dimension, coordinate) in sample.iter_mut().enumerate().take(dims) {
            *coordinate = match self.sampler {
                Sampler::White(_) => fraction(self.hash(index * MAX_DIMS + dimension)),
                Sampler::Kronecker(_) => fraction(self.hash(dimension) + STEPS[dimension].wrapping_mul(index as u32)),
                Sampler::Tile(tile, places) => f32x16::from_fn(simd, |lane| {
                    let [x, y] = places.map_or([left + lane, y], |places| places.of(left + lane, y, tile.shape()));
                    tile.sample(x, y, frame, index, dimension)
                }),
            };
        }
        sample
    }

    /// MurmurHash3's finaliser on each pixel's key and a counter.
    #[inline(always)]
    fn hash(&self, counter: usize) -> u32x16<S> {
        let bits = self.keys ^ scramble(counter as u64) as u32;
        let bits = (bits ^ (bits >> 16)) * 0x85eb_ca6b;
        let bits = (bits ^ (bits >> 13)) * 0xc2b2_ae35;
        bits ^ (bits >> 16)
    }
}

#[inline(always)]
fn fraction<S: Simd>(bits: u32x16<S>) -> f32x16<S> {
    (bits >> 8).cast_signed().to_float::<f32x16<S>>() * (1.0 / 16_777_216.0)
}
