//! Reading images between their pixels.

use fearless_simd::{f32x4, f32x16, i32x16, prelude::*};

use crate::image::filter::{mirrored, weighted_sum};
use crate::image::{Image, add, mix, scale};

/// Half the size, rounded up, through the filter 1 3 3 1. Pixel `i` of the result is centred on `2 i + 0.5`.
pub(crate) fn halve<const C: usize>(image: &Image<C>) -> Image<C> {
    Image::from_rows(
        image.width.div_ceil(2),
        image.height.div_ceil(2),
        #[inline(always)]
        |y, out| {
            let row = |offset: isize| image.values(mirrored(2 * y as isize + offset, image.height));
            let mut column = vec![[0.0; C]; image.width + 3];
            let terms = [(row(-1), 0.125), (row(0), 0.375), (row(1), 0.375), (row(2), 0.125)];
            weighted_sum(column[1..=image.width].as_flattened_mut(), &terms);
            for at in [0, image.width + 1, image.width + 2] {
                column[at] = column[1 + mirrored(at as isize - 1, image.width)];
            }
            for (out, four) in out.iter_mut().zip(column.windows(4).step_by(2)) {
                *out = add(scale(add(four[0], four[3]), 0.125), scale(add(four[1], four[2]), 0.375));
            }
        },
    )
}

/// The two pixels around position `at` in `0..size`, and the share of the second. Positions outside are clamped.
#[inline(always)]
pub(crate) fn straddle(at: f32, size: usize) -> (usize, usize, f32) {
    let at = at.max(0.0).min((size - 1) as f32);
    let first = at as u32;
    (first as usize, (first as usize + 1).min(size - 1), at - first as f32)
}

#[inline(always)]
pub(crate) fn bilinear<const C: usize>(image: &Image<C>, x: f32, y: f32) -> [f32; C] {
    let ((left, right, across), (top, bottom, down)) = (straddle(x, image.width), straddle(y, image.height));
    let (top, bottom) = (image.row(top), image.row(bottom));
    mix(mix(top[left], top[right], across), mix(bottom[left], bottom[right], across), down)
}

/// Where pixel `at` lies among cells that are `factor` pixels wide.
#[inline(always)]
pub(crate) fn among_cells(at: usize, factor: usize) -> f32 {
    (at as f32 + 0.5) / factor as f32 - 0.5
}

/// Row `y` of `cells` enlarged `FACTOR` times, bilinearly. `out` is `FACTOR` times as long as a row of cells.
#[inline(always)]
pub(crate) fn enlarge_row<const C: usize, const FACTOR: usize>(cells: &Image<C>, y: usize, out: &mut [[f32; C]]) {
    let (top, bottom, down) = straddle(among_cells(y, FACTOR), cells.height);
    let (top, bottom) = (cells.row(top), cells.row(bottom));
    let mut here = mix(top[0], bottom[0], down);
    let mut before = here;
    for (x, group) in out.as_chunks_mut::<FACTOR>().0.iter_mut().enumerate() {
        let next = (x + 1).min(cells.width - 1);
        let after = mix(top[next], bottom[next], down);
        for (offset, out) in group.iter_mut().enumerate() {
            let away = among_cells(offset, FACTOR);
            *out = mix(here, if away < 0.0 { before } else { after }, away.abs());
        }
        (before, here) = (here, after);
    }
}

/// Pixels of border around a [`Padded`] image: what a cubic filter reaches.
const BORDER: usize = 2;

/// An image of four channels with its edges repeated, so that four neighbours in a row are always one vector.
pub(crate) struct Padded {
    pub width: usize,
    pub height: usize,
    inner: Image<4>,
}

/// Catmull-Rom weights of the four neighbours, as a cubic in the fraction; highest power first.
const CUBIC: [[f32; 4]; 4] =
    [[-0.5, 1.5, -1.5, 0.5], [1.0, -2.5, 2.0, -0.5], [-0.5, 0.0, 0.5, 0.0], [0.0, 1.0, 0.0, 0.0]];

/// The same with each weight repeated for the four channels.
const WIDE_CUBIC: [[f32; 16]; 4] = {
    let (mut wide, mut at) = ([[0.0; 16]; 4], 0);
    while at < 64 {
        wide[at / 16][at % 16] = CUBIC[at / 16][at % 16 / 4];
        at += 1;
    }
    wide
};

/// Where 16 samples fall in a [`Padded`] image, ready to be fetched one by one.
pub(crate) struct Footprints {
    corner: [u32; 16],
    across: [f32; 16],
    /// The weight of each of the four rows.
    down: [[f32; 16]; 4],
}

impl Padded {
    pub fn new(image: &Image<4>) -> Self {
        let Image { width, height, .. } = *image;
        let inner = Image::from_rows(width + 2 * BORDER, height + 2 * BORDER, |y, out| {
            let row = image.row(y.saturating_sub(BORDER).min(height - 1));
            out[..BORDER].fill(row[0]);
            out[BORDER..][..width].copy_from_slice(row);
            out[BORDER + width..].fill(row[width - 1]);
        });
        Self { width, height, inner }
    }

    #[inline(always)]
    pub fn row(&self, y: usize) -> &[[f32; 4]] {
        &self.inner.row(y + BORDER)[BORDER..][..self.width]
    }

    /// Locates 16 positions. Those outside the image, or not finite, are moved to its edge.
    #[inline(always)]
    pub fn locate<S: Simd>(&self, x: f32x16<S>, y: f32x16<S>) -> Footprints {
        let x = x.max_precise(0.0).min((self.width - 1) as f32);
        let y = y.max_precise(0.0).min((self.height - 1) as f32);
        let (column, row): (i32x16<S>, i32x16<S>) = (x.to_int(), y.to_int());
        let corner = (row + 1) * self.inner.width as i32 + column + 1;
        let fraction = y - row.to_float::<f32x16<S>>();
        let mut down = [[0.0; 16]; 4];
        for (tap, weights) in down.iter_mut().enumerate() {
            *weights =
                *(((fraction * CUBIC[0][tap] + CUBIC[1][tap]) * fraction + CUBIC[2][tap]) * fraction + CUBIC[3][tap]);
        }
        Footprints { corner: *corner.cast_unsigned(), across: *(x - column.to_float::<f32x16<S>>()), down }
    }

    /// The bicubic sample at footprint `lane`, as four partial sums for [`gathered`] to add.
    #[inline(always)]
    pub fn fetch<S: Simd>(&self, simd: S, footprints: &Footprints, lane: usize) -> f32x16<S> {
        let stride = self.inner.width * 4;
        let values = &self.inner.pixels.as_flattened()[footprints.corner[lane] as usize * 4..][..3 * stride + 16];
        let mut column = f32x16::from_slice(simd, &values[..16]) * footprints.down[0][lane];
        for row in 1..4 {
            column += f32x16::from_slice(simd, &values[row * stride..][..16]) * footprints.down[row][lane];
        }
        let mut weights = f32x16::load_array(simd, WIDE_CUBIC[0]);
        for coefficients in &WIDE_CUBIC[1..] {
            weights = weights * footprints.across[lane] + f32x16::load_array_ref(simd, coefficients);
        }
        column * weights
    }
}

/// Adds the partial sums of [`Padded::fetch`].
#[inline(always)]
pub(crate) fn gathered<S: Simd>(sums: f32x16<S>) -> f32x4<S> {
    let (low, high) = sums.split();
    let (low, high) = (low + high).split();
    low + high
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::vectorised;

    fn saddle(x: f32, y: f32) -> [f32; 4] {
        [1.0, x, y, x * y + x * x]
    }

    #[test]
    fn bicubic_samples_reproduce_a_quadratic() {
        let image =
            Image::from_rows(12, 9, |y, row| (0..).zip(row).for_each(|(x, out)| *out = saddle(x as f32, y as f32)));
        let padded = Padded::new(&image);
        let (x, y): ([f32; 16], [f32; 16]) =
            (std::array::from_fn(|i| 1.0 + 0.53 * i as f32), std::array::from_fn(|i| 6.9 - 0.37 * i as f32));
        for lane in 0..16 {
            let found = vectorised!(simd => {
                let footprints = padded.locate(f32x16::load_array(simd, x), f32x16::load_array(simd, y));
                *gathered(padded.fetch(simd, &footprints, lane))
            });
            assert!(found.iter().zip(saddle(x[lane], y[lane])).all(|(a, b)| (a - b).abs() < 1e-3), "{found:?}");
        }
    }

    #[test]
    fn enlarged_rows_match_bilinear_samples() {
        let cells =
            Image::from_rows(5, 3, |y, row| (0..).zip(row).for_each(|(x, out)| *out = saddle(x as f32, y as f32)));
        let mut row = [[0.0; 4]; 20];
        for y in 0..12 {
            enlarge_row::<4, 4>(&cells, y, &mut row);
            for (x, found) in row.iter().enumerate() {
                assert!((found[3] - bilinear(&cells, among_cells(x, 4), among_cells(y, 4))[3]).abs() < 1e-4);
            }
        }
    }
}
