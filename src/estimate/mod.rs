//! The gain with no reference, by cross-validation.
//!
//! The run is repeated without a few candidates. Those are independent of its result, and so can stand in for the
//! truth once their own variance is taken off.
//!
//! 1. [`design`] chooses the parts of the picture and the candidates to hold out.
//! 2. A [`fold`] repeats the run on one such choice.
//! 3. [`errors`] measures its result and its plain mean against what was held out.
//! 4. For picks, the [`run_error`], its own distance from its guide, takes the place of the fold's.
//! 5. [`interval`] turns the sums into a ratio with its uncertainty.

mod design;
mod errors;
mod fold;
mod interval;
mod run_error;

use rayon::prelude::*;
use serde::Serialize;

use crate::guide::GuideSource;
use crate::image::Rgba;
use crate::image::candidates::Candidates;
use crate::image::passes::Passes;
use crate::image::window::Window;
use crate::perception::model::Kernels;
use crate::pick::{Options, Pick};
use design::{Design, Trial};
pub(crate) use design::{LEAST_CANDIDATES, pixels};
pub(crate) use errors::IMAGES;
use errors::Sums;
use fold::Fold;
use interval::{Clusters, Growth};
pub(crate) use run_error::RunError;

/// Folds weigh all candidates alike. Up to this ratio of sample counts, that adds at most 4% to a mean's variance.
pub(crate) const MOST_DISPARITY: f32 = 1.5;

/// How much perceived error is left, as judged by held-out candidates.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The result's pRelMSE as a ratio to the plain mean's. Below 1 is a gain.
    pub vs_mean: f64,
    /// The lower end of a 90% interval for that.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
}

impl Estimate {
    /// The figures, and what they come to for this many `candidates`: "15 samples look like about 70".
    pub fn in_words(&self, candidates: usize) -> String {
        let Self { vs_mean, low, high } = *self;
        let worth = |ratio: f64| {
            let samples = candidates as f64 / ratio;
            // Two digits are more than the interval supports.
            let unit = 10_f64.powf(samples.log10().floor() - 1.0).max(1.0);
            (samples / unit).round() * unit
        };
        let meaning = match vs_mean > 0.0 {
            true => format!("about {}", worth(vs_mean).max(1.0)),
            false if high > 0.0 => format!("{} or more", worth(high).max(1.0)),
            false => "a converged render".to_owned(),
        };
        format!(
            "{vs_mean:.2} of the plain mean's perceived error (90% interval {low:.2} to {high:.2}): \
             {candidates} samples look like {meaning}"
        )
    }
}

/// One frame, as the run itself gets it.
#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub candidates: &'a Candidates,
    pub passes: &'a Passes,
    pub guide: GuideSource<&'a Rgba>,
    /// The part of the canvas that the frame covers.
    pub window: Window,
    /// Whether it only informs the guides of others.
    pub is_context: bool,
}

/// Runs all folds in step with a run.
pub(crate) struct Estimator {
    design: Design,
    folds: Vec<Fold>,
    is_guided: bool,
    is_picked: bool,
    /// Whether a candidate was absent somewhere, so that it could not be held out there.
    is_spoilt: bool,
    kernels: Kernels,
}

impl Estimator {
    /// For a shot of `[width, height]` and at least [`LEAST_CANDIDATES`].
    pub fn new(options: &Options, kernels: &Kernels, size: [usize; 2], candidates: usize, is_guided: bool) -> Self {
        let design = Design::new(size, candidates, options.seed);
        let folds = design.trials.iter().map(|trial| Fold::new(options, kernels, trial.clone())).collect();
        Self {
            design,
            folds,
            is_guided,
            is_picked: options.pick != Pick::Blend,
            is_spoilt: false,
            kernels: kernels.clone(),
        }
    }

    /// What is to be shown the run's own frames, if those can tell anything.
    pub fn actual(&self) -> Option<RunError> {
        (self.is_picked && self.kernels.persistence == 0.0).then(|| RunError::new(&self.kernels, &self.design.trials))
    }

    pub fn push(&mut self, input: Input<'_>) {
        self.is_spoilt |= input.candidates.has_absent();
        if !self.is_spoilt {
            self.folds.par_iter_mut().for_each(|fold| fold.push(input));
        }
    }

    /// `None` if the candidates show no noise to measure the result by, or some are absent.
    pub fn finish(self, actual: Option<&RunError>) -> Option<Estimate> {
        if self.is_spoilt {
            return None;
        }
        let folds: Vec<_> = self.folds.into_par_iter().map(Fold::finish).collect();
        let mut clusters = Clusters::default();
        for (trial, frames) in self.design.trials.iter().zip(folds) {
            // Those frames count that a score would.
            let warm_up = Some(self.kernels.temporal.len()).filter(|&taps| frames.len() > taps).unwrap_or(0);
            for (frame, blocks) in frames.iter().enumerate().skip(warm_up) {
                for (block, &sums) in blocks.iter().enumerate() {
                    let known = actual.and_then(|actual| actual.sum(trial.crop, frame, block));
                    let sums = known.map_or(Sums { own: 0.0, ..sums }, |actual| Sums { actual, ..sums });
                    clusters.add(trial.cluster(block, frame - warm_up), sums);
                }
            }
        }
        let Trial { kept, held, .. } = &self.design.trials[0];
        let growth = Growth::of(kept.len(), kept.len() + held.len(), self.is_guided, &self.kernels);
        clusters.estimate(&self.design, growth, &self.kernels)
    }
}
