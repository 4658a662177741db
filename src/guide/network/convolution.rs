//! The U-Net's two kinds of layer.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::packed::{Packed, narrow};
use super::planes::{Extent, Fill, Strip};
use super::weights::Layer;
use super::winograd::{BLOCK, Filters, GROUP, POINTS, TILE, spectrum};
use crate::image::buffer::Buffer;
use crate::simd::{Floats, Load, is_wide, prefetch_one, products, vectorised};

/// Some `outputs` of a layer, and then zeros up to a whole group. `evaluate` gives a kernel at each point.
fn filters(layer: &Layer, outputs: Range<usize>, evaluate: fn(&[f32]) -> Vec<f32>) -> Filters {
    let inputs = layer.shape[1];
    let kernels: Vec<_> = layer.weights.chunks(layer.shape[2] * layer.shape[3]).map(evaluate).collect();
    let count = outputs.len().next_multiple_of(GROUP);
    let group = |(point, group, input): (usize, usize, usize)| {
        let mut wanted = outputs.clone().skip(group * GROUP);
        std::array::from_fn(|_| wanted.next().map_or(0.0, |output| kernels[output * inputs + input][point]))
    };
    let grouped = ndarray::indices((kernels[0].len(), count / GROUP, inputs)).into_iter().map(group).collect();
    let mut biases = layer.biases[outputs].to_vec();
    biases.resize(count, 0.0);
    Filters { inputs, grouped, biases }
}

/// A 3x3 convolution with zero outside the image, and then a rectifier.
pub(crate) struct Convolution(Filters);

impl Convolution {
    pub fn named(name: &str) -> Self {
        let layer = Layer::named(name);
        Self(filters(&layer, 0..layer.biases.len(), spectrum))
    }

    /// `fill` gives the rows of the image, which is never stored whole.
    pub fn apply(&self, extent: Extent, fill: Fill<'_>) -> Packed {
        let stride = extent.run * self.0.biases.len();
        Packed::from_bands(extent, self.0.biases.len(), &|top, rows| {
            let mut strip = Strip::new(extent, self.0.inputs, 1, POINTS, fill);
            let mut spectra = Vec::new();
            for (top, out) in (top..).step_by(TILE).zip(rows.chunks_mut(TILE * stride)) {
                let image = strip.down_to(top + TILE);
                let around = std::array::from_fn(|down| image.vectors((top + down) as isize - 1, -1));
                self.0.filter_rows(around, &mut spectra, &mut out.chunks_mut(stride).collect::<Vec<_>>());
            }
        })
    }
}

/// A 1x1 convolution.
pub(crate) struct Pointwise(Filters);

impl Pointwise {
    pub fn named(name: &str) -> Self {
        let layer = Layer::named(name);
        Self(filters(&layer, 0..layer.biases.len(), <[f32]>::to_vec))
    }

    /// Only some of a layer's `outputs`, and then zeros up to a multiple of [`GROUP`].
    pub fn part_of(name: &str, outputs: Range<usize>) -> Self {
        Self(filters(&Layer::named(name), outputs, <[f32]>::to_vec))
    }

    /// `fill` gives the rows of the image.
    pub fn apply(&self, extent: Extent, fill: Fill<'_>) -> Packed {
        let stride = extent.run * self.0.biases.len();
        Packed::from_bands(extent, self.0.biases.len(), &|top, rows| {
            let [mut row, mut mixed] = [extent.run * self.0.inputs, stride].map(Buffer::stale);
            let mut scratch = Default::default();
            for (y, out) in (top..).zip(rows.chunks_mut(stride)) {
                fill(y, &mut scratch, &mut row);
                self.row(&row, &mut mixed);
                narrow(&mixed, out);
            }
        })
    }

    /// Row `y` of the result, which has `C` channels, in `scratch`.
    pub fn row_of<'a, const C: usize>(
        &self,
        image: &Packed,
        y: usize,
        scratch: &'a mut Vec<Floats>,
    ) -> &'a [[Floats; C]] {
        self.some_of(u32::MAX, image, y, scratch)
    }

    /// The same, but only the outputs whose bits are set in `wanted` are sure to be right.
    pub fn some_of<'a, const C: usize>(
        &self,
        wanted: u32,
        image: &Packed,
        y: usize,
        scratch: &'a mut Vec<Floats>,
    ) -> &'a [[Floats; C]] {
        const { assert!(C <= u32::BITS as usize) };
        debug_assert_eq!(C, self.0.biases.len());
        scratch.resize(C * image.extent.run, Floats::default());
        let row = image.row(y);
        vectorised!(simd => {
            // Each pixel is widened once, and not for each group of outputs.
            let mut pixels = vec![Floats::default(); BLOCK * image.channels];
            for (halves, out) in row.chunks(pixels.len()).zip(scratch.chunks_mut(BLOCK * C)) {
                for (at, pixel) in pixels[..halves.len()].iter_mut().enumerate() {
                    // The next block comes in while this one is mixed.
                    prefetch_one(simd, halves, at + halves.len());
                    *pixel = Floats(*halves[at].load(simd));
                }
                self.mix(wanted, &pixels, out);
            }
        });
        scratch.as_chunks().0
    }

    /// As many pixels of a `row` as `out` has room for.
    pub fn row(&self, row: &[Floats], out: &mut [Floats]) {
        self.mix(u32::MAX, row, out);
    }

    /// It is compiled once for all its callers.
    #[inline(never)]
    fn mix(&self, wanted: u32, row: &[Floats], out: &mut [Floats]) {
        vectorised!(simd => {
            let done = if is_wide(simd) { self.mix_blocks::<_, BLOCK>(simd, wanted, row, 0, out) } else { 0 };
            self.mix_blocks::<_, 1>(simd, wanted, row, done, out);
        });
    }

    /// Handles whole blocks of `N` vectors from `x` on, and returns where they end.
    #[inline(always)]
    fn mix_blocks<S: Simd, const N: usize>(
        &self,
        simd: S,
        wanted: u32,
        row: &[Floats],
        mut x: usize,
        out: &mut [Floats],
    ) -> usize {
        let filters = &self.0;
        let outputs = filters.biases.len();
        while let Some(out) = out.get_mut(x * outputs..(x + N) * outputs) {
            let mut pixels = [row; N];
            for (offset, pixel) in pixels.iter_mut().enumerate() {
                *pixel = &row[(x + offset) * filters.inputs..][..filters.inputs];
            }
            let groups = filters.grouped.chunks_exact(filters.inputs).zip(filters.biases.as_chunks::<GROUP>().0);
            for (group, (taps, biases)) in groups.enumerate() {
                if wanted.rotate_right((group * GROUP) as u32).trailing_zeros() >= GROUP as u32 {
                    continue;
                }
                let sums = products::<S, N, GROUP>(
                    simd,
                    taps,
                    #[inline(always)]
                    |offset, tap| pixels[offset][tap].load(simd),
                );
                for (offset, sums) in sums.iter().enumerate() {
                    let out = &mut out[offset * outputs + group * GROUP..][..GROUP];
                    for ((out, &sum), &bias) in out.iter_mut().zip(sums).zip(biases) {
                        *out = Floats(*(sum + bias));
                    }
                }
            }
            x += N;
        }
        x
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::guide::network::planes::Planes;
    use crate::random::stream;
    use crate::simd::LANES;

    #[test]
    fn a_convolution_matches_a_plain_loop() {
        let name = "spatial.levels.0.encoder.0";
        let Layer { shape, weights, biases } = Layer::named(name);
        // The tallest has several bands, and the widest has whole blocks of tiles.
        for (width, height) in [(1, 1), (19, 70), (530, 3)] {
            let extent = Extent::new(width, height);
            let fill: Fill<'_> = &|y, _, out| {
                let mut random = stream(1, &[y]);
                out.fill_with(|| Floats(random.random()));
            };
            let image = Planes::from_rows(extent, shape[1], 1, fill);
            let at = |planes: &Planes, channel: usize, x: usize, y: usize| {
                let is_inside = x < extent.run * LANES && y < height;
                let place = x % extent.run * planes.shape.channels + channel;
                if is_inside { planes.vectors(y as isize, 0)[place].0[x / extent.run] } else { 0.0 }
            };
            let layer = Convolution::named(name);
            let packed = layer.apply(extent, fill);
            let fast = Planes::from_rows(extent, shape[0], 0, &|y, _, out| packed.widen(y, out));
            for (output, y, x) in ndarray::indices((shape[0], height, width)) {
                let taps = ndarray::indices((shape[1], 3, 3)).into_iter().zip(&weights[output * shape[1] * 9..]);
                let term = |((input, down, across), weight): ((usize, usize, usize), &f32)| {
                    weight * at(&image, input, (x + across).wrapping_sub(1), (y + down).wrapping_sub(1))
                };
                let plain = (taps.map(term).sum::<f32>() + biases[output]).max(0.0);
                // A half has 11 bits.
                assert!((at(&fast, output, x, y) - plain).abs() < 1e-3 + plain / 2048.0, "{width}: {x}, {y}");
            }
        }
    }
}
