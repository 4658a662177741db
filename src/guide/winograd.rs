//! Convolving with a 3x3 kernel by Winograd's minimal filtering F(4, 3) along each row (Lavin and Gray 2016). Four
//! pixels take six products with a row of the kernel, and not twelve.

use fearless_simd::{f32x16, prelude::*};

use super::convolution::{BLOCK, products};
use super::weights::{Convolution, GROUP};
use crate::simd::{Channels, Floats, Fused, Load, is_wide, prefetch_one, vectorised};

/// The kernel's side, the pixels that are made together, and the points at which both are evaluated for that: 0, 1, -1,
/// 2, -2 and infinity.
pub(super) const SIDE: usize = 3;
const TILE: usize = 4;
pub(super) const POINTS: usize = TILE + SIDE - 1;

/// A row of a kernel, at each point.
pub(super) fn transformed([a, b, c]: [f32; SIDE]) -> [f32; POINTS] {
    [a / 4.0, (a + b + c) / -6.0, (a - b + c) / -6.0, (a + 2.0 * b + 4.0 * c) / 24.0, (a - 2.0 * b + 4.0 * c) / 24.0, c]
}

/// A tile's pixels with one more at each end, at each point.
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

/// A tile of the result, from the products at each point.
#[inline(always)]
fn interpolated<S: Simd>([zero, a, b, c, d, infinity]: [f32x16<S>; POINTS]) -> [f32x16<S>; TILE] {
    let [even, odd, far_even, far_odd] = [a + b, a - b, c + d, c - d];
    [zero + even + far_even, far_odd.fma(2.0, odd), far_even.fma(4.0, even), far_odd.fma(8.0, odd) + infinity]
}

impl Convolution {
    /// One row of the result, with no value under `least`. The `rows` around it begin one pixel early.
    pub(super) fn filter_row(
        &self,
        rows: [&[Floats]; SIDE],
        least: f32,
        scratch: &mut Vec<Floats>,
        out: &mut [Floats],
    ) {
        vectorised!(simd => {
            let done = if is_wide(simd) { self.filter::<_, BLOCK>(simd, rows, least, 0, scratch, out) } else { 0 };
            self.filter::<_, 1>(simd, rows, least, done, scratch, out);
        });
    }

    /// Handles blocks of `N` tiles from the `first` on, while they are over half full, and returns where they end.
    #[inline(always)]
    fn filter<S: Simd, const N: usize>(
        &self,
        simd: S,
        rows: [&[Floats]; SIDE],
        least: f32,
        mut first: usize,
        scratch: &mut Vec<Floats>,
        out: &mut [Floats],
    ) -> usize {
        let outputs = self.biases.len();
        let run = out.len() / outputs;
        let length = SIDE * self.inputs;
        // `[point][row][input][tile]`, and `[group][point][tile][output]`.
        scratch.resize(scratch.len().max(N * POINTS * (length + outputs)), Floats::default());
        let (values, sums) = scratch.split_at_mut(N * POINTS * length);
        let values: &mut [[Floats; N]] = values.as_chunks_mut().0;
        let sums: &mut [[[Floats; GROUP]; N]] = sums.as_chunks_mut().0.as_chunks_mut().0;
        while first + N / 2 < run.div_ceil(TILE) {
            for tile in 0..N {
                self.evaluate(simd, rows, (first + tile) * TILE, tile, values);
            }
            for (point, groups) in self.grouped.chunks_exact(length * outputs / GROUP).enumerate() {
                for (group, taps) in groups.chunks_exact(length).enumerate() {
                    let values = &values[point * length..][..length];
                    let found = products::<S, N>(
                        simd,
                        taps,
                        #[inline(always)]
                        |tile, tap| values[tap][tile].load(simd),
                    );
                    for (sums, found) in sums[group * POINTS + point].iter_mut().zip(&found) {
                        *sums = Channels(*found).stored();
                    }
                }
            }
            for (tile, out) in out[first * TILE * outputs..].chunks_mut(TILE * outputs).take(N).enumerate() {
                let groups = sums.as_chunks::<POINTS>().0.iter().zip(self.biases.as_chunks::<GROUP>().0);
                for (group, (sums, biases)) in groups.enumerate() {
                    for (output, &bias) in biases.iter().enumerate() {
                        let points = Channels::from_fn(
                            simd,
                            #[inline(always)]
                            |point| sums[point][tile][output].load(simd),
                        );
                        for (x, sum) in interpolated(points.0).iter().enumerate() {
                            if let Some(out) = out.get_mut(x * outputs + group * GROUP + output) {
                                *out = Floats(*(*sum + bias).max(least));
                            }
                        }
                    }
                }
            }
            first += N;
        }
        first
    }

    /// Evaluates the `tile` of a block that begins at `x`. Past the end of the `rows` their last pixel is repeated.
    #[inline(always)]
    fn evaluate<S: Simd, const N: usize>(
        &self,
        simd: S,
        rows: [&[Floats]; SIDE],
        x: usize,
        tile: usize,
        out: &mut [[Floats; N]],
    ) {
        let inputs = self.inputs;
        for (down, row) in rows.into_iter().enumerate() {
            let mut pixels = [row; POINTS];
            for (offset, pixel) in pixels.iter_mut().enumerate() {
                *pixel = &row[((x + offset) * inputs).min(row.len() - inputs)..][..inputs];
            }
            for input in 0..inputs {
                for offset in POINTS..POINTS + TILE {
                    prefetch_one(simd, row, (x + offset) * inputs + input);
                }
                let mut samples = [f32x16::splat(simd, 0.0); POINTS];
                for (sample, pixel) in samples.iter_mut().zip(pixels) {
                    *sample = pixel[input].load(simd);
                }
                for (point, value) in evaluated(samples).iter().enumerate() {
                    out[(point * SIDE + down) * inputs + input][tile] = Floats(**value);
                }
            }
        }
    }
}
