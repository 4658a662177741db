//! pRelMSE, the perceived L1 norm and plain relative MSE, a frame at a time.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use super::model::Kernels;
use super::pursuit::{Pursuit, Reprojection};
use super::watched::Watched;
use super::{PerceptualFilter, relative};
use crate::image::motion::Motion;
use crate::image::{Image, Rgb};
use crate::simd::{LANES, vectorised};

/// The error of a sequence against a reference, both through the model's view. Lower is better.
///
/// Overall figures are means over the frames after the temporal kernel has filled, or over all frames if there are
/// no more than that.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Score {
    /// Perceptual relative mean squared error.
    pub prelmse: f64,
    /// Mean absolute perceived error.
    pub l1: f64,
    /// Relative mean squared error of the raw frames, with no filter.
    pub relmse: f64,
    /// pRelMSE of each frame.
    pub per_frame: Vec<f64>,
    /// `l1` of each frame.
    pub per_frame_l1: Vec<f64>,
    /// `relmse` of each frame.
    pub per_frame_relmse: Vec<f64>,
}

/// What a picker has already worked out about a frame, if its guide is the reference.
#[derive(Default)]
pub(crate) struct Shortcuts<const C: usize = 3> {
    /// The reference's [`PerceptualFilter::weights`]. Given for every frame or for none.
    pub weight: Option<Image<C>>,
    /// With that, the way from the frame before.
    pub reprojection: Option<Reprojection<C>>,
    /// The first sequence's displayed error, blurred in space. Under TAA, given for every frame or for none; never if the eye moves.
    pub error: Option<Arc<Image<C>>>,
}

#[derive(Default)]
struct ScoredSequence {
    watched: Watched,
    /// pRelMSE, L1 and relative MSE of each frame so far.
    figures: Vec<[f64; 3]>,
}

/// Scores several sequences against one reference as their frames stream past.
pub(crate) struct Scorer {
    kernels: Kernels,
    reference: PerceptualFilter<3>,
    pursuit: Pursuit<3>,
    sequences: Vec<ScoredSequence>,
}

impl Scorer {
    pub fn new(kernels: &Kernels, sequences: usize) -> Self {
        let sequences = (0..sequences).map(|_| ScoredSequence::default()).collect();
        Self {
            kernels: kernels.clone(),
            reference: PerceptualFilter::default(),
            pursuit: Pursuit::default(),
            sequences,
        }
    }

    /// Takes the next frame of the reference and of each sequence, and the `motion` since the last. All are finite and of one size.
    pub fn push(&mut self, reference: &Rgb, frames: &[&Rgb], motion: Option<&Arc<Motion>>, shortcuts: Shortcuts) {
        let Shortcuts { weight, reprojection, mut error } = shortcuts;
        let kernels = &self.kernels;
        let curve = &kernels.curve;
        let shown = curve.changed(reference);
        let reference = shown.as_ref().unwrap_or(reference);
        let (reprojection, weight) = match weight {
            Some(known) => (reprojection, known),
            None => (
                self.pursuit.push(&mut self.reference, reference, motion, kernels),
                self.reference.weights(kernels, relative),
            ),
        };
        for (ScoredSequence { watched, .. }, &frame) in self.sequences.iter_mut().zip(frames) {
            match error.take() {
                Some(known) => watched.error.push_blurred(known, kernels),
                None => watched.push(frame, reference, reprojection.as_ref(), kernels),
            }
        }
        let shown: Vec<Option<Rgb>> = frames.iter().map(|frame| curve.changed(frame)).collect();
        let frames: Vec<&Rgb> =
            shown.iter().zip(frames).map(|(shown, frame)| shown.as_ref().unwrap_or(frame)).collect();
        let scratch = || vec![0.0; reference.width * 3];
        let rows = (0..reference.height).into_par_iter().with_min_len(4).map_init(scratch, |error, y| {
            let sums = self.sequences.iter().zip(&frames).map(|(sequence, frame)| {
                sequence.watched.error.perceive_row(y, kernels, error);
                vectorised!(_ => [
                    sum_over([error, weight.values(y)], |[e, w]| e * e * w),
                    sum_over([error], |[e]| e.abs()),
                    sum_over([frame.values(y), reference.values(y)], |[r, i]| (r - i) * (r - i) * relative(i)),
                ])
            });
            sums.collect::<Vec<_>>()
        });
        let rows: Vec<_> = rows.collect();
        for (index, sequence) in self.sequences.iter_mut().enumerate() {
            let mean = |figure: usize| {
                rows.iter().map(|row| row[index][figure]).sum::<f64>() / (3 * reference.pixels.len()) as f64
            };
            sequence.figures.push([0, 1, 2].map(mean));
        }
    }

    /// Each sequence's score over all frames pushed.
    pub fn scores(&self) -> Vec<Score> {
        self.scores_of(0..self.sequences.first().map_or(0, |sequence| sequence.figures.len()))
    }

    /// Each sequence's score over some of the frames pushed; those before only fill the temporal kernel.
    pub fn scores_of(&self, frames: Range<usize>) -> Vec<Score> {
        let warm_up = self.kernels.temporal.len().saturating_sub(frames.start);
        let overall = |values: &[f64]| {
            let steady = if values.len() > warm_up { &values[warm_up..] } else { values };
            steady.iter().sum::<f64>() / steady.len().max(1) as f64
        };
        let score = |sequence: &ScoredSequence| {
            let series =
                |figure: usize| sequence.figures[frames.clone()].iter().map(|all| all[figure]).collect::<Vec<_>>();
            let [per_frame, per_frame_l1, per_frame_relmse] = [0, 1, 2].map(series);
            let prelmse = overall(&per_frame);
            let l1 = overall(&per_frame_l1);
            let relmse = overall(&per_frame_relmse);
            Score { prelmse, l1, relmse, per_frame, per_frame_l1, per_frame_relmse }
        };
        self.sequences.iter().map(score).collect()
    }
}

/// Sums `term` along rows of equal length, in 16 partial sums so that it vectorises.
#[inline(always)]
fn sum_over<const N: usize>(rows: [&[f32]; N], term: impl Fn([f32; N]) -> f32) -> f64 {
    let whole = rows[0].len() / LANES * LANES;
    let mut sums = [0.0_f32; LANES];
    for at in (0..whole).step_by(LANES) {
        let blocks: [&[f32]; N] = std::array::from_fn(|row| &rows[row][at..at + LANES]);
        for (lane, sum) in sums.iter_mut().enumerate() {
            *sum += term(std::array::from_fn(|row| blocks[row][lane]));
        }
    }
    let rest = (whole..rows[0].len()).map(|at| term(rows.map(|row| row[at])));
    sums.into_iter().chain(rest).map(f64::from).sum()
}
