//! A finished frame, rebuilt from the untouched candidates.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::Pick;
use super::sweep::{Board, Cell};
use crate::image::candidates::{CandidateRow, Candidates};
use crate::image::lanes::from_lanes;
use crate::image::{Image, Rgb};
use crate::simd::{Floats, Triple, vectorised};

/// What was picked for one frame.
pub(crate) struct Picks {
    pub colour: Rgb,
    pub alpha: Option<Image<1>>,
    /// For each pixel, bit `k` is set if candidate `k` is part of it. No bit is set where none was finite.
    pub members: Vec<u64>,
}

impl Picks {
    pub(super) fn of(board: &Board, pick: Pick) -> Self {
        let Candidates { layout, count, has_alpha, ref rows } = *board.candidates;
        let (mut colour, mut alpha) =
            (Rgb::zeros(layout.width, layout.height), Image::zeros(layout.width, layout.height));
        let mut members = vec![0; layout.width * layout.height];
        let outputs = colour.rows_mut().zip(alpha.rows_mut()).zip(members.par_chunks_mut(layout.width));
        let scratch = || (vec![[Floats::default(); 3]; layout.run], vec![[Floats::default()]; layout.run]);
        outputs.zip(rows).zip(board.cells.par_chunks(layout.run)).for_each_init(
            scratch,
            |(colours, alphas), ((((colour, alpha), members), row), cells)| {
                vectorised!(simd => for (x, cell) in cells.iter().enumerate() {
                    (colours[x], alphas[x]) = resolve(simd, (row, x, count), cell, pick);
                });
                from_lanes(colours, colour);
                from_lanes(alphas, alpha);
                for (lane, run) in members.chunks_mut(layout.run).enumerate() {
                    run.iter_mut().zip(cells).for_each(|(out, cell)| *out = cell.members.of_lane(lane));
                }
            },
        );
        Self { colour, alpha: has_alpha.then_some(alpha), members }
    }
}

/// Colour and alpha of 16 pixels. One with no member has the guide's colour and any finite alpha, else 1.
#[inline(always)]
fn resolve<S: Simd>(
    simd: S,
    (row, x, count): (&CandidateRow, usize, usize),
    cell: &Cell,
    pick: Pick,
) -> ([Floats; 3], [Floats; 1]) {
    // Sums are scaled by a power of two, which loses nothing and keeps 64 of the largest floats finite.
    const SHRINK: f32 = 1.0 / 128.0;
    let zero = f32x16::splat(simd, 0.0);
    let (mut colour, mut alpha) = (Triple::load(simd, &cell.value), f32x16::splat(simd, 1.0));
    let (mut colour_sum, mut alpha_sum, mut size) = (Triple::zero(simd), zero, zero);
    for index in 0..count {
        let (own_colour, own_alpha) = (row.exact(simd, x, index), row.alpha(simd, x, index));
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
    (colour.stored(), [Floats(*alpha)])
}
