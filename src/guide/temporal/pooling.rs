//! Blurring an image of cells, whose pixels are whole vectors. Several results share each load.

use fearless_simd::prelude::*;

use super::cells::vector;
use crate::image::Image;
use crate::image::filter::mirrored;
use crate::simd::{LANES, prefetch_one, products, vectorised};

/// Neighbouring results that share each load: enough to hide the latency of a multiply-add.
const GROUP: usize = 4;
/// Rows of cells that are pooled together.
pub(crate) const POOLED_ROWS: usize = GROUP;
/// Cells that are loaded in advance, as there are more rows than the processor can follow. Found by trial.
const AHEAD: usize = 2;

/// Whole rows from `top` on of the `cells`, which are finite, blurred with mirrored edges.
/// `scratch` is any vector that can be reused.
pub(crate) fn pool_rows<const C: usize>(
    cells: &Image<C>,
    taps: &[f32],
    top: usize,
    scratch: &mut Vec<[f32; C]>,
    out: &mut [[f32; C]],
) {
    for (top, out) in (top..).step_by(GROUP).zip(out.chunks_mut(GROUP * cells.width)) {
        pool_group(cells, taps, top, scratch, out);
    }
}

/// The same for up to a [`GROUP`] of rows.
fn pool_group<const C: usize>(
    cells: &Image<C>,
    taps: &[f32],
    top: usize,
    scratch: &mut Vec<[f32; C]>,
    out: &mut [[f32; C]],
) {
    let radius = taps.len() / 2;
    let reflected = |at: usize, size: usize| mirrored(at as isize - radius as isize, size);
    // The weight of each of a run of cells in the neighbouring results that it makes.
    let tap = |at: usize, result: usize| taps.get(at.wrapping_sub(result)).copied().unwrap_or(0.0);
    let staggered: Vec<[f32; GROUP]> =
        (0..taps.len() + GROUP - 1).map(|at| std::array::from_fn(|result| tap(at, result))).collect();
    let rows: Vec<&[[f32; C]]> = (top..top + staggered.len()).map(|y| cells.row(reflected(y, cells.height))).collect();
    let length = cells.width.next_multiple_of(GROUP) + 2 * radius;
    scratch.resize(GROUP * length, [0.0; C]);
    vectorised!(simd => for x in 0..cells.width {
        for index in 0..C / LANES {
            let [sums] = products(simd, &staggered, #[inline(always)] |_, y| {
                prefetch_one(simd, rows[y].as_flattened(), (x + AHEAD) * C + index * LANES);
                vector(simd, &rows[y][x], index)
            });
            for (y, sum) in sums.iter().enumerate() {
                sum.store_slice(&mut scratch[y * length + radius + x][index * LANES..][..LANES]);
            }
        }
    });
    for (row, out) in scratch.chunks_mut(length).zip(out.chunks_mut(cells.width)) {
        for x in (0..radius).chain(radius + cells.width..length) {
            row[x] = row[radius + reflected(x, cells.width)];
        }
        vectorised!(simd => for (run, out) in row.windows(staggered.len()).step_by(GROUP).zip(out.chunks_mut(GROUP)) {
            for index in 0..C / LANES {
                let [sums] = products(simd, &staggered, #[inline(always)] |_, x| vector(simd, &run[x], index));
                for (x, sum) in sums.iter().enumerate() {
                    if let Some(out) = out.get_mut(x) {
                        sum.store_slice(&mut out[index * LANES..][..LANES]);
                    }
                }
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::image::filter::{Edge, gaussian};

    #[test]
    fn pooling_matches_the_plain_blur() {
        let mut random = crate::random::stream(1, &[]);
        let mut scratch = Vec::new();
        for (width, height, radius) in [(1, 1, 2), (2, 9, 8), (21, 6, 3), (12, 11, 5), (5, 4, 1)] {
            let taps = gaussian(1.5, radius);
            let pixels = (0..width * height).map(|_| random.random()).collect();
            let cells = Image::<{ 2 * LANES }> { width, height, pixels };
            let mut fast = Image::zeros(width, height);
            let (upper, lower) = fast.pixels.split_at_mut(height / 3 * width);
            pool_rows(&cells, &taps, 0, &mut scratch, upper);
            pool_rows(&cells, &taps, height / 3, &mut scratch, lower);
            let plain = cells.blur(&taps, Edge::Mirror);
            for (fast, plain) in fast.pixels.as_flattened().iter().zip(plain.pixels.as_flattened()) {
                assert!((fast - plain).abs() < 1e-6, "{width}x{height}");
            }
        }
    }
}
