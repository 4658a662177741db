//! The gradient of the sliced Wasserstein distance (Korać et al. 2023, equation 9), 16 slices at a time. This is
//! `EvaluateSWGradient` in their Algorithm 1.
//!
//! A slice is a kernel position, a threshold and a direction. The 16 of a packet share the last two and each has its
//! own position, so that they are one sort with the same comparisons in every lane.

use fearless_simd::{f32x16, i32x16, prelude::*, u32x16};

use super::Shape;
use super::kernel::Tap;
use super::projection::Direction;
use crate::limits::MAX_TILE_DEPTH;
use crate::simd::LANES;

/// Sixteen slices.
pub(super) struct SlicePacket<'a> {
    /// The top left corner of each kernel, in its newest frame: x, y and frame.
    pub corners: [[u32; LANES]; 3],
    /// How many of the lanes count.
    pub slices: usize,
    pub taps: &'a [Tap],
    pub direction: Direction<'a>,
    /// Added to each dimension, modulo 1, on a toroidal domain.
    pub shift: Option<[f32; MAX_TILE_DEPTH]>,
    /// The factor of the packet's loss.
    pub weight: f32,
}

/// The gradient for the rows of a tile that kernels with their corners in one band can reach.
pub(super) struct Gradient {
    /// The first row, and how many there are. They run on past the tile's last row without wrapping.
    pub top: usize,
    pub rows: usize,
    /// Indexed as a tile of that many rows.
    pub values: Vec<f32>,
}

/// Buffers that packets reuse: for each sample of a slice, its sort key and its place in the gradient.
#[derive(Default)]
pub(super) struct Scratch {
    keys: Vec<Keys>,
    places: Vec<Keys>,
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Keys([u32; LANES]);

impl SlicePacket<'_> {
    /// Adds the packet's gradient, and returns its loss: half the squared distance of each projected sample from
    /// where optimal transport sends it, summed.
    #[inline(always)]
    pub fn add_gradient<S: Simd>(
        &self,
        simd: S,
        shape: Shape,
        samples: &[f32],
        gradient: &mut Gradient,
        scratch: &mut Scratch,
    ) -> f32 {
        // Pairs are the usual case, and their loops unroll if the length is a constant.
        match self.direction.dims.len() {
            2 => self.add_gradient_along(simd, &self.direction.components[..2], shape, samples, gradient, scratch),
            length => {
                self.add_gradient_along(simd, &self.direction.components[..length], shape, samples, gradient, scratch)
            }
        }
    }

    #[inline(always)]
    fn add_gradient_along<S: Simd>(
        &self,
        simd: S,
        components: &[f32],
        shape: Shape,
        samples: &[f32],
        gradient: &mut Gradient,
        scratch: &mut Scratch,
    ) -> f32 {
        // A key holds the projection in its high bits and the sample's index in the low ones.
        let count = self.taps.len() * shape.spp;
        let index_bits = count.next_power_of_two().trailing_zeros().max(9);
        let reach = 0.5 * components.iter().map(|length| length.abs()).sum::<f32>();
        let steps = ((1 << (32 - index_bits)) - 16) as f32 / (2.0 * reach);
        scratch.keys.clear();
        scratch.places.clear();

        let [left, top, newest] = self.corners;
        let left = u32x16::load_array(simd, left);
        let top = u32x16::load_array(simd, top);
        let newest = u32x16::load_array(simd, newest);
        let [width, height, frames, depth] =
            [shape.width, shape.height, shape.frames, shape.depth()].map(|size| size as u32);
        for tap in self.taps {
            let x = wrapped(left + tap.x, width);
            let y = top + tap.y;
            let frame = wrapped(newest + (frames - tap.lag), frames);
            let source = ((frame * height + wrapped(y, height)) * width + x) * depth;
            let place = ((frame * gradient.rows as u32 + y - gradient.top as u32) * width + x) * depth;
            for sample in 0..shape.spp {
                let offset = (sample * shape.dims + self.direction.dims.start) as u32;
                let position: i32x16<S> =
                    ((self.project(simd, components, samples, *(source + offset)) + reach) * steps + 0.5).to_int();
                scratch.keys.push(Keys(*(position.cast_unsigned() << index_bits | scratch.places.len() as u32)));
                scratch.places.push(Keys(*(place + offset)));
            }
        }
        sort(simd, &mut scratch.keys);

        let mut loss = f32x16::splat(simd, 0.0);
        for (keys, target) in scratch.keys.iter().zip(self.direction.transport_targets(count)) {
            let keys = u32x16::load_array_ref(simd, &keys.0);
            let residual =
                (keys >> index_bits).cast_signed().to_float::<f32x16<S>>() * (1.0 / steps) - (reach + target);
            loss += residual * residual;
            let indices = *(keys & ((1 << index_bits) - 1));
            let derivatives = *(residual * self.weight);
            for (lane, (&index, derivative)) in indices.iter().zip(derivatives).enumerate().take(self.slices) {
                let place = scratch.places[index as usize].0[lane] as usize;
                for (value, length) in gradient.values[place..place + components.len()].iter_mut().zip(components) {
                    *value += derivative * length;
                }
            }
        }
        0.5 * self.weight * loss.as_slice()[..self.slices].iter().sum::<f32>()
    }

    /// The projections, about the cube's centre, of the samples that start at `sources`.
    #[inline(always)]
    fn project<S: Simd>(&self, simd: S, components: &[f32], samples: &[f32], sources: [u32; LANES]) -> f32x16<S> {
        let mut coordinates = [[0.0; LANES]; MAX_TILE_DEPTH];
        for (lane, source) in sources.into_iter().enumerate() {
            for (coordinate, &value) in coordinates.iter_mut().zip(&samples[source as usize..][..components.len()]) {
                coordinate[lane] = value;
            }
        }
        let mut projection = f32x16::splat(simd, 0.0);
        for (dimension, (coordinate, &length)) in coordinates.iter().zip(components).enumerate() {
            let mut coordinate = f32x16::load_array_ref(simd, coordinate);
            if let Some(shift) = &self.shift {
                coordinate += shift[dimension];
                coordinate = coordinate.simd_ge(1.0).select(coordinate - 1.0, coordinate);
            }
            projection += (coordinate - 0.5) * length;
        }
        projection
    }
}

/// `at` modulo `size`, for `at` under twice `size`. Where the subtraction wraps around, it loses the comparison.
#[inline(always)]
fn wrapped<S: Simd>(at: u32x16<S>, size: u32) -> u32x16<S> {
    at.min(at - size)
}

/// Sorts each lane by Batcher's merge exchange, whose comparisons do not depend on the data.
#[inline(always)]
fn sort<S: Simd>(simd: S, keys: &mut [Keys]) {
    let half = keys.len().next_power_of_two() / 2;
    let mut bit = half;
    while bit > 0 {
        let mut span = half;
        let mut distance = bit;
        let mut wanted = 0;
        loop {
            // Every index whose `bit` is as `wanted` meets the one `distance` on.
            let mut low = wanted;
            while low + distance < keys.len() {
                let a = u32x16::load_array_ref(simd, &keys[low].0);
                let b = u32x16::load_array_ref(simd, &keys[low + distance].0);
                keys[low].0 = *a.min(b);
                keys[low + distance].0 = *a.max(b);
                low = ((low | bit) + 1) & !bit | wanted;
            }
            if span == bit {
                break;
            }
            (distance, span, wanted) = (span - bit, span / 2, bit);
        }
        bit /= 2;
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::perception::model::{Kernels, Model};
    use crate::random::stream;
    use crate::simd::vectorised;
    use crate::tile::kernel::Kernel;
    use crate::tile::projection::Directions;

    #[test]
    fn the_network_sorts_any_length() {
        let mut random = stream(1, &[]);
        for length in (1..70).chain([245, 1000]) {
            let mut keys: Vec<Keys> = (0..length).map(|_| Keys(random.random())).collect();
            let lane = |keys: &[Keys]| keys.iter().map(|keys| keys.0[length % LANES]).collect::<Vec<_>>();
            let mut plain = lane(&keys);
            plain.sort_unstable();
            vectorised!(simd => sort(simd, &mut keys));
            assert_eq!(lane(&keys), plain);
        }
    }

    /// A packet's loss, one slice at a time and in double precision.
    fn plain_loss(packet: &SlicePacket<'_>, shape: Shape, samples: &[f64]) -> f64 {
        let slice = |lane: usize| {
            let [left, top, newest] = packet.corners.map(|all| all[lane] as usize);
            let mut positions = Vec::new();
            for tap in packet.taps {
                let x = (left + tap.x as usize) % shape.width;
                let y = (top + tap.y as usize) % shape.height;
                let frame = (newest + shape.frames - tap.lag as usize) % shape.frames;
                for sample in samples[((frame * shape.height + y) * shape.width + x) * shape.depth()..]
                    .chunks(shape.dims)
                    .take(shape.spp)
                {
                    let term = |(at, value): (usize, &f64)| {
                        let shift = packet.shift.map_or(0.0, |shift| f64::from(shift[at]));
                        ((value + shift).fract() - 0.5) * f64::from(packet.direction.components[at])
                    };
                    positions.push(sample[packet.direction.dims.clone()].iter().enumerate().map(term).sum::<f64>());
                }
            }
            positions.sort_by(f64::total_cmp);
            positions
                .iter()
                .zip(packet.direction.transport_targets(positions.len()))
                .map(|(at, target)| (at - f64::from(target)).powi(2))
                .sum::<f64>()
        };
        0.5 * f64::from(packet.weight) * (0..packet.slices).map(slice).sum::<f64>()
    }

    #[test]
    fn the_gradient_matches_finite_differences() {
        let mut random = stream(2, &[]);
        for (dims, spp, toroidal) in
            [(1, 1, false), (2, 1, false), (2, 3, true), (5, 2, false), (10, 1, true), (10, 1, false)]
        {
            let shape = Shape { dims, spp, ..Shape::new(9, 7, 8) };
            let kernel = Kernel::new(&Kernels::new(&Model::default()).unwrap(), shape).unwrap();
            let directions = Directions::new(dims);
            let samples: Vec<f32> =
                (0..shape.checked_len().unwrap()).map(|_| random.random_range(0.001..0.999)).collect();
            let packet = SlicePacket {
                corners: [9, 7, 8].map(|size| std::array::from_fn(|_| random.random_range(0..size))),
                slices: 13,
                taps: kernel.above(0.4),
                direction: directions.draw(&mut random),
                shift: toroidal.then(|| random.random()),
                weight: 1.5,
            };
            let row = shape.width * shape.depth();
            let mut gradient = Gradient { top: 0, rows: 14, values: vec![0.0; 8 * 14 * row] };
            let loss =
                vectorised!(simd => packet.add_gradient(simd, shape, &samples, &mut gradient, &mut Scratch::default()));

            let mut exact: Vec<f64> = samples.iter().copied().map(f64::from).collect();
            let base = plain_loss(&packet, shape, &exact);
            assert!((f64::from(loss) / base - 1.0).abs() < 1e-3);
            let mut moved = 0;
            for at in (0..exact.len()).step_by(7) {
                exact[at] += 1e-8;
                let slope = (plain_loss(&packet, shape, &exact) - base) / 1e-8;
                exact[at] = f64::from(samples[at]);
                let place = at / (7 * row) * 14 * row + at % (7 * row);
                let found = gradient.values[place] + gradient.values[place + 7 * row];
                assert!((f64::from(found) - slope).abs() < 1e-3, "{dims}D: {found} against {slope}");
                moved += usize::from(slope.abs() > 0.01);
            }
            assert!(moved > 10);
        }
    }
}
