//! Convolving with a 3x3 kernel by Winograd's minimal filtering F(4x4, 3x3) (Lavin and Gray 2016). A tile of 16 pixels
//! takes 36 products, and not 144.

use fearless_simd::{f32x16, prelude::*};

use crate::simd::{Channels, Floats, Fused, Halves, Load, is_wide, prefetch_one, products, vectorised};

/// The side of the kernel, that of a tile, and the points at which both are evaluated along each axis: 0, 1, -1, 2, -2
/// and infinity.
pub(crate) const SIDE: usize = 3;
pub(crate) const TILE: usize = 4;
pub(crate) const POINTS: usize = TILE + SIDE - 1;

/// Outputs that are computed at a time, to hide the latency of an addition.
pub(crate) const GROUP: usize = 4;
/// Vectors of pixels that share each load of a weight, where there are registers for their sums.
pub(crate) const BLOCK: usize = 5;

/// A layer's weights, in the order in which they are used.
pub(crate) struct Filters {
    pub inputs: usize,
    /// `[point, group of outputs, input][output]`. A 1x1 kernel has one point.
    pub grouped: Vec<[f32; GROUP]>,
    /// A multiple of [`GROUP`].
    pub biases: Vec<f32>,
}

/// One channel of a tile at each point, as `[along x][along y]`. Its odd length spreads a point's channels over the
/// cache's sets.
type Spectrum = [Floats; PITCH];
const PITCH: usize = POINTS * POINTS + 1;

/// A 3x3 `kernel`, given row by row, at each place of a [`Spectrum`].
pub(crate) fn spectrum(kernel: &[f32]) -> Vec<f32> {
    let rows: [_; SIDE] = std::array::from_fn(|y| transformed(kernel.as_chunks().0[y]));
    (0..POINTS).flat_map(|x| transformed(rows.map(|row| row[x]))).collect()
}

/// A line of a kernel, at each point.
fn transformed([a, b, c]: [f32; SIDE]) -> [f32; POINTS] {
    [a / 4.0, (a + b + c) / -6.0, (a - b + c) / -6.0, (a + 2.0 * b + 4.0 * c) / 24.0, (a - 2.0 * b + 4.0 * c) / 24.0, c]
}

/// A line of a tile with one more pixel at each end, at each point.
#[inline(always)]
fn evaluated<S: Simd>([a, b, c, d, e, f]: [f32x16<S>; POINTS]) -> [f32x16<S>; POINTS] {
    let [even, odd] = [c.fma(-4.0, e), b.fma(-4.0, d)];
    let [far_even, far_odd] = [e - c, d - b];
    [
        a.fma(4.0, even - c),
        even + odd,
        even - odd,
        far_odd.fma(2.0, far_even),
        far_odd.fma(-2.0, far_even),
        far_odd.fma(-4.0, f - d),
    ]
}

/// A line of a tile of the result, from the products at each point.
#[inline(always)]
fn interpolated<S: Simd>([zero, a, b, c, d, infinity]: [f32x16<S>; POINTS]) -> [f32x16<S>; TILE] {
    let [even, odd, far_even, far_odd] = [a + b, a - b, c + d, c - d];
    [zero + even + far_even, far_odd.fma(2.0, odd), far_even.fma(4.0, even), far_odd.fma(8.0, odd) + infinity]
}

impl Filters {
    /// Up to [`TILE`] rows of the result, rectified. The `rows` around them begin one pixel early.
    pub(crate) fn filter_rows(&self, rows: [&[Floats]; POINTS], scratch: &mut Vec<Floats>, out: &mut [&mut [Halves]]) {
        vectorised!(simd => {
            let done = if is_wide(simd) { self.filter::<_, BLOCK>(simd, rows, 0, scratch, out) } else { 0 };
            self.filter::<_, 1>(simd, rows, done, scratch, out);
        });
    }

    /// Handles blocks of `N` tiles from the `first` on, while they are over half full, and returns where they end.
    #[inline(always)]
    fn filter<S: Simd, const N: usize>(
        &self,
        simd: S,
        rows: [&[Floats]; POINTS],
        mut first: usize,
        scratch: &mut Vec<Floats>,
        out: &mut [&mut [Halves]],
    ) -> usize {
        let inputs = self.inputs;
        let outputs = self.biases.len();
        let tiles = (out[0].len() / outputs).div_ceil(TILE);
        // `[tile][input]` and `[tile][output]`.
        scratch.resize(scratch.len().max(N * (inputs + outputs) * PITCH), Floats::default());
        let (values, sums) = scratch.as_chunks_mut::<PITCH>().0.split_at_mut(N * inputs);
        while first + N / 2 < tiles {
            for (tile, values) in (first..).zip(values.chunks_exact_mut(inputs)) {
                evaluate(simd, rows, tile * TILE, values);
            }
            let runs: [&[Spectrum]; N] = std::array::from_fn(|tile| &values[tile * inputs..][..inputs]);
            for (point, groups) in (0..POINTS * POINTS).zip(self.grouped.chunks_exact(inputs * outputs / GROUP)) {
                for (group, taps) in groups.chunks_exact(inputs).enumerate() {
                    let found = products::<S, N, GROUP>(
                        simd,
                        taps,
                        #[inline(always)]
                        |tile, input| runs[tile][input][point].load(simd),
                    );
                    for (tile, found) in found.iter().enumerate() {
                        for (sum, found) in sums[tile * outputs + group * GROUP..][..GROUP].iter_mut().zip(found) {
                            sum[point] = Floats(**found);
                        }
                    }
                }
            }
            for (tile, sums) in (first..tiles.min(first + N)).zip(sums.chunks_exact(outputs)) {
                self.interpolate(simd, sums, tile * TILE, out);
            }
            first += N;
        }
        first
    }

    /// Writes as much of the tile that begins at `x` as lies in `out`, from the `sums` of each output.
    #[inline(always)]
    fn interpolate<S: Simd>(&self, simd: S, sums: &[Spectrum], x: usize, out: &mut [&mut [Halves]]) {
        for (output, (spectrum, &bias)) in sums.iter().zip(&self.biases).enumerate() {
            let mut columns = [[f32x16::splat(simd, 0.0); TILE]; POINTS];
            for (column, points) in columns.iter_mut().zip(spectrum.as_chunks().0) {
                *column = interpolated(Channels::load(simd, points).0);
            }
            for (y, row) in (0..TILE).zip(&mut *out) {
                let points = Channels::from_fn(
                    simd,
                    #[inline(always)]
                    |point| columns[point][y],
                );
                for (x, sum) in (x..).zip(&interpolated(points.0)) {
                    if let Some(out) = row.get_mut(x * sums.len() + output) {
                        *out = Halves::narrowed((*sum + bias).max(0.0));
                    }
                }
            }
        }
    }
}

/// Evaluates each input of the tile that begins at `x`. Past the end of the `rows` their last pixel is repeated.
#[inline(always)]
fn evaluate<S: Simd>(simd: S, rows: [&[Floats]; POINTS], x: usize, out: &mut [Spectrum]) {
    let inputs = out.len();
    for (y, row) in rows.into_iter().enumerate() {
        let mut pixels = [row; POINTS];
        for (offset, pixel) in pixels.iter_mut().enumerate() {
            *pixel = &row[((x + offset) * inputs).min(row.len() - inputs)..][..inputs];
        }
        for (input, spectrum) in out.iter_mut().enumerate() {
            for offset in POINTS..POINTS + TILE {
                prefetch_one(simd, row, (x + offset) * inputs + input);
            }
            let samples = Channels::from_fn(
                simd,
                #[inline(always)]
                |offset| pixels[offset][input].load(simd),
            );
            for (point, value) in evaluated(samples.0).iter().enumerate() {
                spectrum[point * POINTS + y] = Floats(**value);
            }
        }
    }
    for spectrum in out {
        for column in spectrum.as_chunks_mut().0 {
            *column = Channels(evaluated(Channels::load(simd, column).0)).stored();
        }
    }
}
