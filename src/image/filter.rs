//! Linear filters, all built on one vector kernel: a weighted sum of rows.

use fearless_simd::{f32x16, prelude::*};

use super::Image;
use super::parallel::for_each_row;
use crate::simd::{LANES, vectorised};

/// A row of values and its weight.
pub(crate) type Term<'a> = (&'a [f32], f32);

/// `out[i]` = the sum over `terms` of `weight * row[i]`, added in the order given.
pub(crate) fn weighted_sum(out: &mut [f32], terms: &[Term<'_>]) {
    vectorised!(simd => {
        let done = sum_blocks::<_, 4>(simd, out, terms, 0);
        let done = sum_blocks::<_, 1>(simd, out, terms, done);
        for (at, out) in out.iter_mut().enumerate().skip(done) {
            *out = terms.iter().fold(0.0, |sum, (row, weight)| sum + row[at] * weight);
        }
    });
}

/// Handles whole blocks of `N` vectors from `at` on, and returns where they end.
#[inline(always)]
fn sum_blocks<S: Simd, const N: usize>(simd: S, out: &mut [f32], terms: &[Term<'_>], mut at: usize) -> usize {
    while let Some(block) = out.get_mut(at..at + N * LANES) {
        let mut sums = [f32x16::splat(simd, 0.0); N];
        for &(row, weight) in terms {
            for (sum, values) in sums.iter_mut().zip(row[at..at + N * LANES].chunks_exact(LANES)) {
                *sum += f32x16::from_slice(simd, values) * weight;
            }
        }
        for (sum, out) in sums.iter().zip(block.chunks_exact_mut(LANES)) {
            sum.store_slice(out);
        }
        at += N * LANES;
    }
    at
}

/// A Gaussian of `2 * radius + 1` taps that sum to 1.
pub(crate) fn gaussian(sigma: f64, radius: usize) -> Vec<f32> {
    let bell = |tap: usize| (-0.5 * ((tap as f64 - radius as f64) / sigma).powi(2)).exp();
    let total: f64 = (0..=2 * radius).map(bell).sum();
    (0..=2 * radius).map(|tap| (bell(tap) / total) as f32).collect()
}

/// What a filter sees beyond the image.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Edge {
    Zero,
    /// The image reflected, which keeps both constants and the total.
    Mirror,
}

/// The index that `at` reflects to in `0..size`.
pub(crate) fn mirrored(at: isize, size: usize) -> usize {
    let folded = at.rem_euclid(2 * size as isize) as usize;
    folded.min(2 * size - 1 - folded)
}

impl<const C: usize> Image<C> {
    /// Convolves both axes with an odd number of symmetric `taps`.
    pub fn blur(&self, taps: &[f32], edge: Edge) -> Self {
        let mut out = Self::zeros(self.width, self.height);
        self.blur_into(taps, edge, &mut out);
        out
    }

    pub fn blur_into(&self, taps: &[f32], edge: Edge, out: &mut Self) {
        for_each_row(&mut out.pixels, self.width, Vec::new, |scratch, y, row| {
            self.blur_row(taps, edge, y, scratch, row)
        });
    }

    /// Row `y` of [`Self::blur`]. `scratch` is any vector that can be reused between rows.
    pub fn blur_row(&self, taps: &[f32], edge: Edge, y: usize, scratch: &mut Vec<[f32; C]>, out: &mut [[f32; C]]) {
        let radius = taps.len() / 2;
        scratch.resize(self.width + 2 * radius, [0.0; C]);
        weighted_sum(scratch[radius..][..self.width].as_flattened_mut(), &self.column(taps, edge, y));
        self.blur_along(taps, edge, scratch, out);
    }

    /// The rows around `y`, with their taps.
    fn column(&self, taps: &[f32], edge: Edge, y: usize) -> Vec<Term<'_>> {
        let mut terms = Vec::with_capacity(taps.len());
        for (at, &tap) in (y as isize - (taps.len() / 2) as isize..).zip(taps) {
            if (0..self.height as isize).contains(&at) {
                terms.push((self.values(at as usize), tap));
            } else if edge == Edge::Mirror {
                terms.push((self.values(mirrored(at, self.height)), tap));
            }
        }
        terms
    }

    /// Blurs the row in the middle of `scratch`, which has room for the taps at both ends.
    fn blur_along(&self, taps: &[f32], edge: Edge, scratch: &mut [[f32; C]], out: &mut [[f32; C]]) {
        let radius = taps.len() / 2;
        for at in (0..radius).chain(radius + self.width..scratch.len()) {
            let inside = radius + mirrored(at as isize - radius as isize, self.width);
            scratch[at] = if edge == Edge::Mirror { scratch[inside] } else { [0.0; C] };
        }
        let terms: Vec<_> =
            taps.iter().enumerate().map(|(shift, &tap)| (scratch[shift..].as_flattened(), tap)).collect();
        weighted_sum(out.as_flattened_mut(), &terms);
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn blur_matches_a_plain_double_loop() {
        let taps = gaussian(2.1, 3);
        let mut random = crate::random::stream(1, &[]);
        for (width, height) in [(1, 1), (2, 9), (7, 3), (45, 11), (200, 4)] {
            let image = Image::<3> { width, height, pixels: (0..width * height).map(|_| random.random()).collect() };
            for edge in [Edge::Zero, Edge::Mirror] {
                let fast = image.blur(&taps, edge);
                for (at, pixel) in fast.pixels.iter().enumerate() {
                    let mut plain = 0.0;
                    for (i, j) in (0..49).map(|tap| (tap / 7, tap % 7)) {
                        let x = (at % width + j) as isize - 3;
                        let y = (at / width + i) as isize - 3;
                        if edge == Edge::Mirror
                            || ((0..width as isize).contains(&x) && (0..height as isize).contains(&y))
                        {
                            plain += taps[i] * taps[j] * image.row(mirrored(y, height))[mirrored(x, width)][1];
                        }
                    }
                    assert!((pixel[1] - plain).abs() < 1e-6);
                }
            }
        }
    }
}
