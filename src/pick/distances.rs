//! How far the candidates of a frame that is not yet picked lie from its guide, as they are shown.

use fearless_simd::{f32x16, prelude::*};

use super::Pick;
use super::cost::Screen;
use super::state::PickState;
use crate::image::Image;
use crate::image::candidates::CandidateRow;
use crate::simd::{Channels, Floats, Triple, vectorised};

impl PickState {
    /// The mean distance of each pixel's finite candidates, in colour and in alpha.
    pub(super) fn spread(&self, screen: Screen) -> Image<4> {
        let count = self.candidates.count;
        self.candidates.draw(|y, row, out| {
            let cells = y * out.len()..;
            vectorised!(simd => for ((x, out), at) in out.iter_mut().enumerate().zip(cells) {
                let secant = screen.around(Triple::load(simd, &self.colour.guide[at]));
                let alpha = self.alpha.as_ref().map_or([Floats::default()], |alpha| alpha.cells[at][0]);
                let guide = secant.shown_guide.with_alpha(Channels::load(simd, &alpha));
                let mut sum = Channels::zero(simd);
                for index in 0..count {
                    let colour = row.working(simd, x, index);
                    let distance = (secant.show(colour).with_alpha(row.working_alpha(simd, x, index)) - guide).abs();
                    sum = (sum + distance).or(colour.is_finite(), sum);
                }
                *out = (sum * (1.0 / count as f32)).stored();
            })
        })
    }

    /// The squared distances of the nearest colour that each pixel is sure to reach, and of the farthest. Those are its
    /// candidates, and for a subset their mean too. Both are zero where none is finite.
    pub(super) fn range(&self, screen: Screen, pick: Pick) -> Image<2> {
        let count = self.candidates.count;
        self.candidates.draw(|y, row, out| {
            let cells = y * out.len()..;
            vectorised!(simd => for ((x, out), at) in out.iter_mut().enumerate().zip(cells) {
                let shown = Triple::load(simd, &self.colour.cells[at][0]);
                *out = if screen.curve.is_identity() {
                    range(simd, (row, x, count), pick, #[inline(always)] |colour| colour - shown)
                } else {
                    let secant = screen.around(Triple::load(simd, &self.colour.guide[at]));
                    // The last term is NaN for a colour that is not finite.
                    range(simd, (row, x, count), pick, #[inline(always)] |colour| {
                        secant.show(colour) - shown + colour * 0.0
                    })
                };
            })
        })
    }
}

#[inline(always)]
fn range<S: Simd>(
    simd: S,
    (row, x, count): (&CandidateRow, usize, usize),
    pick: Pick,
    miss: impl Fn(Triple<S>) -> Triple<S>,
) -> [Floats; 2] {
    let mut least = f32x16::splat(simd, f32::INFINITY);
    let mut most = f32x16::splat(simd, 0.0);
    let mut sum = Triple::zero(simd);
    for index in 0..count + usize::from(pick == Pick::Subset) {
        let colour = if index < count { row.working(simd, x, index) } else { sum * (1.0 / count as f32) };
        sum = sum + colour;
        let miss = miss(colour);
        let square = miss.dot(miss);
        least = square.simd_lt(least).select(square, least);
        most = (square.simd_gt(most) & square.simd_lt(f32::INFINITY)).select(square, most);
    }
    [Floats(*least.min(most)), Floats(*most)]
}
