//! Values on cells that have a lane for each frame of the window, and reading them at pixels.

use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};

use crate::guide::motion::resample::{among_cells, straddle};
use crate::image::Image;
use crate::simd::{Fused, LANES, prefetch, transpose};

/// The vectors of a cell's [`Series`]. Colour is the first three, and alpha the fourth.
pub(crate) const VARIANCE: usize = 4;
pub(crate) const INSIDE: usize = 5;
pub(crate) const ALBEDO_CHANGE: usize = 6;
pub(crate) const NORMAL_CHANGE: usize = 7;
pub(crate) const SPEED: usize = 8;
pub(crate) type Series = Image<{ 9 * LANES }>;

/// Vector `index` of a cell.
#[inline(always)]
pub(crate) fn vector<S: Simd>(simd: S, cell: &[f32], index: usize) -> f32x16<S> {
    f32x16::from_slice(simd, &cell[index * LANES..][..LANES])
}

/// The `N` vectors of an image of cells, interpolated bilinearly at a column of 16 pixels. Here lanes are pixels.
pub(crate) struct Enlarged<S: Simd, const N: usize> {
    /// The side of a cell in pixels, and the cell of the first pixel.
    side: usize,
    first: usize,
    /// For each pixel, the second of the two cells whose middles it lies between, and that one's share.
    after: [usize; LANES],
    across: [f32; LANES],
    /// `[vector][slot]` of an even and of an odd row of cells, and which rows those are.
    rows: [[[f32x16<S>; LANES]; N]; 2],
    held: [usize; 2],
    /// Which of the two lie above and below the current row of pixels, and the share of the second.
    between: [usize; 2],
    down: f32,
}

impl<S: Simd, const N: usize> Enlarged<S, N> {
    #[inline(always)]
    pub fn new(simd: S, left: usize, side: usize) -> Self {
        let rows = [[[f32x16::splat(simd, 0.0); LANES]; N]; 2];
        let after = std::array::from_fn(|lane| (left + lane + side / 2) / side);
        let across = std::array::from_fn(|lane| (((left + lane + side / 2) % side) as f32 + 0.5) / side as f32);
        Self { side, first: left / side, after, across, rows, held: [usize::MAX; 2], between: [0; 2], down: 0.0 }
    }

    /// One for each of some vectors of a row.
    #[inline(always)]
    pub fn columns(simd: S, vectors: Range<usize>, side: usize) -> Vec<Self> {
        vectors.map(|vector| Self::new(simd, vector * LANES, side)).collect()
    }

    /// Goes to row `y` of the pixels. `cells` is the same image each time.
    #[inline(always)]
    pub fn move_to<const C: usize>(&mut self, simd: S, cells: &Image<C>, y: usize) {
        let (above, below, down) = straddle(among_cells(y, self.side), cells.height);
        self.between = [above % 2, below % 2];
        self.down = down;
        for row in [above, below] {
            if std::mem::replace(&mut self.held[row % 2], row) == row {
                continue;
            }
            let next = &cells.row((row + 1).min(cells.height - 1))[self.first..];
            prefetch(simd, next[..next.len().min(self.after[LANES - 1] + 1 - self.first)].as_flattened());
            let cells = cells.row(row);
            for (index, out) in self.rows[row % 2].iter_mut().enumerate() {
                let mut pixels = [f32x16::splat(simd, 0.0); LANES];
                for (lane, pixel) in pixels.iter_mut().enumerate() {
                    let after = self.after[lane];
                    let before = vector(simd, &cells[after.saturating_sub(1).min(cells.len() - 1)], index);
                    *pixel =
                        before + (vector(simd, &cells[after.min(cells.len() - 1)], index) - before) * self.across[lane];
                }
                transpose(simd, &pixels, out);
            }
        }
    }

    #[inline(always)]
    pub fn get(&self, slot: usize) -> [f32x16<S>; N] {
        let [above, below] = [&self.rows[self.between[0]], &self.rows[self.between[1]]];
        let mut values = [above[0][0]; N];
        for (index, value) in values.iter_mut().enumerate() {
            *value = (below[index][slot] - above[index][slot]).fma(self.down, above[index][slot]);
        }
        values
    }
}
