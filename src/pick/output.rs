//! A finished frame, rebuilt from the untouched candidates.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::Pick;
use super::sweep::{Cell, PickState};
use crate::image::candidates::{CandidateRow, Candidates};
use crate::image::lanes::Layout;
use crate::image::{Image, Rgb};
use crate::simd::{Floats, Triple, vectorised};

/// What was picked for one frame.
pub(crate) struct Picks {
    pub colour: Rgb,
    pub alpha: Option<Image<1>>,
    cells: Vec<Cell>,
    layout: Layout,
}

impl Picks {
    pub(super) fn of(mut state: PickState, pick: Pick) -> Self {
        let Candidates { layout, count, has_alpha, ref rows } = *state.candidates;
        // The working copy of one half is that half, so in the usual case the candidates need not be read again.
        let is_exact = pick == Pick::One && !has_alpha && rows.iter().all(CandidateRow::is_half);
        let (colour, alpha) = match state.image.take().filter(|_| is_exact) {
            Some(image) => (image, None),
            None => {
                let both = state.candidates.draw(|y, row, out| {
                    vectorised!(simd => for (x, (out, cell)) in out.iter_mut().zip(&state.cells[y * layout.run..]).enumerate() {
                        *out = resolve(simd, (row, x, count), cell, pick);
                    })
                });
                (both.map(|[r, g, b, _]| [r, g, b]), has_alpha.then(|| both.map(|[.., alpha]| [alpha])))
            }
        };
        Self { colour, alpha, cells: state.cells, layout }
    }

    /// For each pixel, bit `k` is set if candidate `k` is part of it. No bit is set where none was finite.
    pub fn members(&self) -> Vec<u64> {
        let Layout { width, run, .. } = self.layout;
        self.cells
            .par_chunks(run)
            .flat_map_iter(|cells| (0..width).map(move |x| cells[x % run].members.of_lane(x / run)))
            .collect()
    }
}

/// Colour and alpha of 16 pixels. One with no member has the guide's colour and any finite alpha, else 1.
#[inline(always)]
fn resolve<S: Simd>(simd: S, (row, x, count): (&CandidateRow, usize, usize), cell: &Cell, pick: Pick) -> [Floats; 4] {
    // Sums are scaled by a power of two, which loses nothing and keeps 64 of the largest floats finite.
    const SHRINK: f32 = 1.0 / 128.0;
    let zero = f32x16::splat(simd, 0.0);
    let mut colour = Triple::load(simd, &cell.value);
    let mut alpha = f32x16::splat(simd, 1.0);
    let mut colour_sum = Triple::zero(simd);
    let mut alpha_sum = zero;
    let mut size = zero;
    for index in 0..count {
        let own_colour = row.exact(simd, x, index);
        let own_alpha = row.alpha(simd, x, index);
        let inside = cell.members.holds(simd, index);
        colour = own_colour.or(inside, colour);
        alpha = (inside | (size.simd_eq(zero) & own_alpha.is_finite())).select(own_alpha, alpha);
        size = inside.select(size + SHRINK, size);
        if pick == Pick::Subset {
            colour_sum = (colour_sum + own_colour * SHRINK).or(inside, colour_sum);
            alpha_sum = inside.select(alpha_sum + own_alpha * SHRINK, alpha_sum);
        }
    }
    let several = size.simd_gt(SHRINK);
    for (value, sum) in colour.0.iter_mut().chain([&mut alpha]).zip(colour_sum.0.into_iter().chain([alpha_sum])) {
        *value = several.select((sum / size).max(f32::MIN).min(f32::MAX), *value);
    }
    let [r, g, b] = colour.stored();
    [r, g, b, Floats(*alpha)]
}
