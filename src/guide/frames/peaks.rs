//! The variance of two candidates, at pixels that are brighter than their neighbours.
//!
//! Where fireflies are dense, both often hold one in the same pixel. They then agree, and it would pass for
//! a real glint. So such a pixel borrows variance from those around it, as in Smyth's (2004) moderated statistics. A glint with no
//! fireflies near it finds none to borrow.

use super::scope::CELL;
use super::variance::DIRECTIONS;
use crate::image::Image;
use crate::simd::vectorised;

/// The standard error of a peak, as a share of its height in R + G + B, if it is grey and one candidate has it all: 1 / sqrt(3).
const ERROR_A_HEIGHT: f32 = 0.577;

/// Among 3x3 cells, the greatest standard error is a firefly's as far as it is beyond this many times their mean. Gaussian noise
/// reaches about 4, and on a texture more.
const USUAL_SPREAD: f32 = 6.0;

/// Raises the standard error of each peak, but not beyond twice that of the fireflies in the 3x3 cells around it. `moments` are finite, and
/// have the standard error in their last channel.
pub(super) fn moderate(moments: &mut Image<4>) {
    let (sums, fireflies) = (moments.map(|[r, g, b, _]| [r + g + b]), fireflies(moments));
    moments.update_rows(|y, row| {
        let sums = rows_around(&sums, y);
        let mut errors = vec![0.0; row.len()];
        vectorised!(_ => {
            errors.chunks_mut(CELL).zip(fireflies.values(y / CELL)).for_each(|(errors, &most)| errors.fill(2.0 * most));
            for [column, line] in DIRECTIONS {
                let neighbours = sums[line][column..].iter().zip(&sums[2 - line][2 - column..]);
                for ((error, [own]), ([first], [second])) in errors.iter_mut().zip(&sums[1][1..]).zip(neighbours) {
                    *error = error.min((own - 0.5 * (first + second)) * ERROR_A_HEIGHT);
                }
            }
            row.iter_mut().zip(&errors).for_each(|(pixel, &error)| pixel[3] = pixel[3].max(error));
        });
    });
}

/// For each cell, how far the greatest standard error around it is beyond the [`USUAL_SPREAD`].
fn fireflies(moments: &Image<4>) -> Image<1> {
    let Image { width, height, .. } = *moments;
    let join = |[most, sum]: [f32; 2], [other, more]: [f32; 2]| [most.max(other), sum + more];
    let cells = Image::from_rows(width.div_ceil(CELL), height.div_ceil(CELL), |y, out| {
        vectorised!(_ => for y in y * CELL..(y + 1) * CELL {
            for (out, pixels) in out.iter_mut().zip(moments.row(y.min(height - 1)).chunks(CELL)) {
                let share = 1.0 / (9 * CELL * pixels.len()) as f32;
                *out = pixels.iter().map(|&[.., error]| [error, error * share]).fold(*out, join);
            }
        });
    });
    Image::from_rows(cells.width, cells.height, |y, out| {
        let rows = rows_around(&cells, y);
        for (x, out) in out.iter_mut().enumerate() {
            let [most, mean] = rows.iter().flat_map(|row| row[x..x + 3].iter().copied()).fold([0.0; 2], join);
            *out = [most - USUAL_SPREAD * mean];
        }
    })
}

/// Row `y` between the rows above and below it, with the image's edges repeated.
fn rows_around<const C: usize>(image: &Image<C>, y: usize) -> [Vec<[f32; C]>; 3] {
    [y.saturating_sub(1), y, (y + 1).min(image.height - 1)].map(|y| {
        let row = image.row(y);
        [&row[..1], row, &row[image.width - 1..]].concat()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_peak_near_a_firefly_borrows_variance() {
        let mut moments = Image::from_rows(41, 11, |_, row| row.fill([1.0, 1.0, 1.0, 0.1]));
        let at = |x: usize, y: usize| y * 41 + x;
        let [noisy, low, high, dip, far] = [at(5, 5), at(2, 1), at(6, 2), at(7, 0), at(40, 3)];
        moments.pixels[noisy][3] = 2.0;
        for (pixel, red) in [(low, 3.0), (high, 101.0), (dip, -5.0), (far, 101.0)] {
            moments.pixels[pixel][0] = red;
        }
        (0..11).for_each(|y| moments.pixels[at(4, y)][0] = 9.0);
        let mut expected = moments.pixels.clone();
        [expected[low][3], expected[high][3]] =
            [2.0 * ERROR_A_HEIGHT, 2.0 * (2.0 - USUAL_SPREAD * (0.1 + 1.9 / 144.0))];
        moderate(&mut moments);
        for (at, (ours, expected)) in moments.pixels.iter().zip(expected.iter()).enumerate() {
            assert!((ours[3] - expected[3]).abs() < 1e-4, "{at}: {ours:?}");
        }
    }
}
