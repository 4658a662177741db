//! Images drawn from a frame's candidates.

use fearless_simd::{f32x16, prelude::*};

use super::candidates::{CandidateRow, Candidates};
use super::lanes::from_lanes;
use super::parallel::for_each_row;
use super::weights::Weights;
use super::{Image, Rgb};
use crate::simd::{Channels, Floats, Triple, vectorised};

/// Stands for the variance of a pixel that has only one of several candidates.
pub(crate) const UNMEASURED: f32 = -1.0;

/// All that the automatic guide needs of a frame's candidates.
pub(crate) struct Moments {
    /// The weighted mean of each pixel's finite candidates, then that mean's variance summed over R, G and B. NaN where no
    /// candidate is finite. The variance is negative where only one of several is.
    pub colour: Image<4>,
    /// The same for alpha, if there is any.
    pub alpha: Option<Image<2>>,
    /// How many candidates the frame has.
    pub count: usize,
}

impl CandidateRow {
    /// One row of [`Moments::colour`], in the lane layout.
    pub fn moments(&self, out: &mut [[Floats; 4]]) {
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            let (mean, variance, _) = moments(simd, self, x, self.count);
            let [r, g, b] = mean.stored();
            *out = [r, g, b, Floats(*variance)];
        })
    }

    /// The same for alpha.
    pub fn alpha_moments(&self, out: &mut [[Floats; 2]]) {
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            let zero = f32x16::splat(simd, 0.0);
            let (mean, variance, _) = moments_of(simd, self.count, &self.weights, #[inline(always)] |index| {
                Channels([self.alpha(simd, x, index), zero, zero])
            });
            *out = [Floats(*mean.0[0]), Floats(*variance)];
        })
    }
}

impl Candidates {
    pub fn moments(&self) -> Moments {
        Moments {
            colour: self.draw(|_, row, out| row.moments(out)),
            alpha: self.has_alpha.then(|| self.alpha_moments()),
            count: self.count,
        }
    }

    /// The mean alpha and its variance.
    pub fn alpha_moments(&self) -> Image<2> {
        self.draw(|_, row, out| row.alpha_moments(out))
    }

    /// The mean colour alone.
    pub fn mean(&self) -> Rgb {
        self.draw(|_, row, out| {
            vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
                *out = moments(simd, row, x, self.count).0.stored();
            })
        })
    }

    /// Candidate 0.
    pub fn first(&self) -> Rgb {
        self.draw(|_, row, out| {
            vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
                *out = row.exact(simd, x, 0).stored();
            })
        })
    }

    /// An image whose row `y` is computed in the lane layout from that row of the candidates.
    pub fn draw<const C: usize>(&self, fill: impl Fn(usize, &CandidateRow, &mut [[Floats; C]]) + Sync) -> Image<C> {
        let mut image = Image::zeros(self.layout.width, self.layout.height);
        let scratch = || vec![[Floats::default(); C]; self.layout.run];
        for_each_row(&mut image.pixels, self.layout.width, scratch, |vectors, y, out| {
            fill(y, &self.rows[y], vectors);
            from_lanes(vectors, out);
        });
        image
    }
}

#[inline(always)]
fn moments<S: Simd>(simd: S, row: &CandidateRow, x: usize, count: usize) -> (Triple<S>, f32x16<S>, f32x16<S>) {
    moments_of(
        simd,
        count,
        &row.weights,
        #[inline(always)]
        |index| row.working(simd, x, index),
    )
}

/// The mean of the finite candidates, that mean's variance summed over the channels, and their number.
#[inline(always)]
pub(super) fn moments_of<S: Simd>(
    simd: S,
    count: usize,
    weights: &Weights,
    candidate: impl Fn(usize) -> Triple<S>,
) -> (Triple<S>, f32x16<S>, f32x16<S>) {
    let zero = f32x16::splat(simd, 0.0);
    let one = f32x16::splat(simd, 1.0);
    // Sums are taken about the first candidate, so that agreeing candidates give a variance of exactly zero.
    let first = candidate(0);
    let origin = first.or(first.is_finite(), Triple::zero(simd));
    let mut sum = Triple::zero(simd);
    let mut squares = zero;
    let (mut usable, mut total) = (zero, zero);
    for index in 0..count {
        let (offset, weight) = (candidate(index) - origin, weights.of(index));
        let square = offset.dot(offset);
        let finite = square.simd_lt(f32::INFINITY);
        sum = (sum + offset * weight).or(finite, sum);
        squares = finite.select(squares + square * weight, squares);
        usable = finite.select(usable + one, usable);
        total = finite.select(total + weight, total);
    }
    let shift = sum * (one / total);
    let variance = (squares - shift.dot(sum)).max(zero) / (total * (usable - one).max(one));
    let lone = if count > 1 { one * UNMEASURED } else { zero };
    (origin + shift, usable.simd_eq(one).select(lone, variance), usable)
}

#[cfg(test)]
mod tests {
    use ndarray::Array4;

    use super::*;
    use crate::image::lanes::Layout;

    #[test]
    fn moments_are_weighted_by_sample_counts() {
        let values = [8.0, 0.0, 2.0];
        let array =
            Array4::from_shape_fn((3, 1, 2, 3), |(k, _, x, _)| if x == 1 && k > 0 { f32::NAN } else { values[k] });
        let candidates = Candidates::from_array(array.view(), Layout::new(2, 1, 3));
        let moments = candidates.weighted(&Weights::of_samples(&[10, 30, 40])).moments().colour;
        // Each of 80 samples has a variance of (10 * 6² + 30 * 2²) / 2, in each of three channels.
        assert_eq!(moments.pixels, [[2.0, 2.0, 2.0, 9.0], [8.0, 8.0, 8.0, UNMEASURED]]);
    }

    #[test]
    fn moments_skip_what_is_not_finite() {
        let values = [f32::NAN, 1.0, 2.0, f32::INFINITY, 6.0];
        let array = Array4::from_shape_fn((5, 2, 19, 3), |(k, _, x, _)| values[k] + x as f32);
        let candidates = Candidates::from_array(array.view(), Layout::new(19, 2, 3));
        assert_eq!(candidates.unusable(), 2 * 2 * 19);
        for (x, [r, _, _, variance]) in candidates.moments().colour.row(1).iter().enumerate() {
            // The sample variance of 1, 2 and 6 is 7; three channels make up for three candidates.
            assert!((r - 3.0 - x as f32).abs() < 1e-5 && (variance - 7.0).abs() < 1e-3);
        }
    }
}
