//! The U-Net's kinds of layer: convolving, pooling and joining.

use fearless_simd::prelude::*;

use super::planes::{Extent, Planes};
use super::weights::{Convolution, GROUP};
use super::winograd::{SIDE, TILE};
use crate::simd::{Floats, Load, is_wide, products, vectorised};

/// Vectors of pixels that share each load of a weight, where there are registers for their sums.
pub(super) const BLOCK: usize = 5;

impl Convolution {
    pub fn apply(&self, image: &Planes, rectifies: bool) -> Planes {
        let mut result = Planes::whole(image.shape.extent, self.biases.len(), 1);
        result.update_rows(TILE, |_| Vec::new(), |scratch, top, out| self.rows(image, top, rectifies, scratch, out));
        result
    }

    /// Up to [`TILE`] rows of the result from `top` on, with zero outside the image. If `top` is a multiple of that,
    /// they round alike each time. `scratch` is any vector that can be reused.
    pub fn rows(
        &self,
        image: &Planes,
        top: usize,
        rectifies: bool,
        scratch: &mut Vec<Floats>,
        out: &mut [&mut [Floats]],
    ) {
        if self.side == SIDE {
            let rows = std::array::from_fn(|down| image.vectors((top + down) as isize - 1, -1));
            self.filter_rows(rows, least(rectifies), scratch, out);
        } else {
            (top..).zip(out).for_each(|(y, out)| self.row(image, y, rectifies, out));
        }
    }

    /// One row of the result of a 1x1 kernel.
    pub fn row(&self, image: &Planes, y: usize, rectifies: bool, out: &mut [Floats]) {
        debug_assert_eq!(self.side, 1);
        let least = least(rectifies);
        let row = image.vectors(y as isize, 0);
        vectorised!(simd => {
            let done = if is_wide(simd) { self.mix::<_, BLOCK>(simd, row, least, 0, out) } else { 0 };
            self.mix::<_, 1>(simd, row, least, done, out);
        });
    }

    /// For a 1x1 kernel. Handles whole blocks of `N` vectors from `x` on, and returns where they end.
    #[inline(always)]
    fn mix<S: Simd, const N: usize>(
        &self,
        simd: S,
        row: &[Floats],
        least: f32,
        mut x: usize,
        out: &mut [Floats],
    ) -> usize {
        let outputs = self.biases.len();
        while let Some(out) = out.get_mut(x * outputs..(x + N) * outputs) {
            let mut pixels = [row; N];
            for (offset, pixel) in pixels.iter_mut().enumerate() {
                *pixel = &row[(x + offset) * self.inputs..][..self.inputs];
            }
            let groups = self.grouped.chunks_exact(self.inputs).zip(self.biases.as_chunks::<GROUP>().0);
            for (group, (taps, biases)) in groups.enumerate() {
                let sums = products::<S, N, GROUP>(
                    simd,
                    taps,
                    #[inline(always)]
                    |offset, tap| pixels[offset][tap].load(simd),
                );
                for (offset, sums) in sums.iter().enumerate() {
                    let out = &mut out[offset * outputs + group * GROUP..][..GROUP];
                    for ((out, &sum), &bias) in out.iter_mut().zip(sums).zip(biases) {
                        *out = Floats(*(sum + bias).max(least));
                    }
                }
            }
            x += N;
        }
        x
    }
}

/// The least value of a layer's result.
fn least(rectifies: bool) -> f32 {
    if rectifies { 0.0 } else { f32::MIN }
}

pub(super) fn pool(image: &Planes) -> Planes {
    let mut pooled = Planes::whole(image.shape.extent.halved(), image.shape.channels, 1);
    pooled.update(drop, |(), y, out| pool_row(image, y, out));
    pooled
}

/// The means of 2x2 pixels, or of those of them that there are.
pub(super) fn pool_row(image: &Planes, y: usize, out: &mut [Floats]) {
    let Extent { width, height, run } = image.shape.extent;
    let channels = image.shape.channels;
    let pairs = Extent { width: width / 2, height, run: run / 2 };
    let [upper, lower] = [2 * y, (2 * y + 1).min(height - 1)].map(|y| image.vectors(y as isize, 0));
    vectorised!(simd => for (x, out) in out.chunks_exact_mut(channels).enumerate() {
        let has_odd = pairs.holds(simd, x as isize);
        for (at, out) in (2 * x * channels..).zip(out) {
            let even = upper[at].load(simd) + lower[at].load(simd);
            let odd = upper[at + channels].load(simd) + lower[at + channels].load(simd);
            *out = Floats(*((even + has_odd.select(odd, even)) * 0.25));
        }
    });
}

pub(super) fn join(fine: &mut Planes, coarse: &Planes) {
    fine.update(drop, |(), y, row| join_row(row, coarse, y));
}

/// Adds to each pixel of row `y` the `coarse` pixel that it lies in.
pub(super) fn join_row(fine: &mut [Floats], coarse: &Planes, y: usize) {
    let channels = coarse.shape.channels;
    let source = coarse.vectors(y as isize / 2, 0);
    vectorised!(simd => for (x, pixel) in fine.chunks_exact_mut(channels).enumerate() {
        for (vector, added) in pixel.iter_mut().zip(&source[x / 2 * channels..]) {
            *vector = Floats(*(vector.load(simd) + added.load(simd)));
        }
    });
}
