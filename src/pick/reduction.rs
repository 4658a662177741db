//! The [energy](super::energy) of all frames, as two images for one of them.

use rayon::prelude::*;

use super::Norm;
use crate::image::Image;
use crate::image::filter::{Term, weighted_sum};
use crate::simd::vectorised;

/// The pixels of a frame that a reprojecting TAA has not `seen`, and how many times as strongly it shows them.
#[derive(Clone, Copy)]
pub(super) struct Bared<'a> {
    pub seen: &'a Image<1>,
    pub gain: f32,
}

impl Bared<'_> {
    pub fn raise<const C: usize>(self, y: usize, row: &mut [f32]) {
        let bare = row.chunks_mut(C).zip(self.seen.values(y)).filter(|(_, seen)| **seen == 0.0);
        bare.flat_map(|(pixel, _)| pixel).for_each(|value| *value *= self.gain);
    }
}

/// One of the times at which a frame is perceived.
pub(super) struct Lag<'a, const C: usize> {
    pub weight: &'a Image<C>,
    pub curvature: f32,
    pub errors: Vec<(&'a Image<C>, f32)>,
    /// Turns the sum of `errors` into the perceived error at that time; 0 where that is yet to be decided.
    pub to_error: f32,
}

/// All that one frame needs to know of the others. With `k` the temporal response, `A` is the sum over lags of
/// `k^2 W`, and `S` that of `k W e`.
pub(super) struct Reduction<'a, const C: usize> {
    pub norm: Norm,
    pub lags: Vec<Lag<'a, C>>,
    /// `S` and `A` of further lags, at which the surfaces have moved on.
    pub later: Option<[Image<C>; 2]>,
    pub bared: Option<Bared<'a>>,
}

impl<const C: usize> Reduction<'_, C> {
    /// Computes row `y` of `S` and of `A`.
    pub fn row(&self, y: usize, [s, a, sum]: [&mut [f32]; 3]) {
        for (which, row) in [&mut *s, &mut *a].into_iter().enumerate() {
            match &self.later {
                Some(later) => row.copy_from_slice(later[which].values(y)),
                None => row.fill(0.0),
            }
        }
        for lag in &self.lags {
            let terms: Vec<Term<'_>> = lag.errors.iter().map(|&(error, factor)| (error.values(y), factor)).collect();
            weighted_sum(sum, &terms);
            let norm = self.norm;
            let curvature = lag.curvature;
            let to_error = lag.to_error;
            vectorised!(_ => for (((s, a), &sum), &stored) in s.iter_mut().zip(&mut *a).zip(&*sum).zip(lag.weight.values(y)) {
                // Reweighting: e^2 / |e| is |e|, softened by the error that any choice will leave.
                let weight = if norm == Norm::L1 { 1.0 / ((sum * to_error).powi(2) + stored).sqrt() } else { stored };
                *s += weight * sum;
                *a += weight * curvature;
            });
        }
        if let Some(bared) = self.bared {
            bared.raise::<C>(y, s);
            Bared { gain: bared.gain * bared.gain, ..bared }.raise::<C>(y, a);
        }
    }

    /// All of `S` and `A`, which are as large as `like`.
    pub fn images(&self, like: &Image<1>) -> [Image<C>; 2] {
        let [mut s, mut a] = [(); 2].map(|()| Image::zeros(like.width, like.height));
        (s.rows_mut(), a.rows_mut()).into_par_iter().enumerate().for_each_init(
            || vec![0.0; like.width * C],
            |sum, (y, (s, a))| self.row(y, [s.as_flattened_mut(), a.as_flattened_mut(), sum]),
        );
        [s, a]
    }
}
