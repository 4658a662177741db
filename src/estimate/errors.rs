//! The perceived error of a fold's result and of its plain mean, with held-out candidates in place of the truth.
//!
//! Let `H` be the mean of those, and `K` that of the kept ones. For any `X` made of the kept ones alone, the mean of
//! `(X - H)² - var H` is the squared error of `X`. The same goes for `(K - H)² - var H - var K`, but that is zero on
//! average, so a share of it is taken off as a control variate, which removes a third of the noise.

use std::ops::Range;
use std::sync::Arc;

use super::design::{Trial, parts};
use crate::image::motion::Motion;
use crate::image::{Image, Rgb, add, scale, subtract};
use crate::perception::model::Kernels;
use crate::perception::pursuit::{Pursuit, Reprojection};
use crate::perception::watched::Watched;
use crate::perception::{PerceptualFilter, relative};

/// Candidates are averaged in this many groups at most, whose spread gives the variance.
const GROUPS: usize = 4;
/// The images of which a fold keeps a history: the groups of both sides, two errors and the guide.
pub(crate) const IMAGES: usize = 2 * GROUPS + 3;

/// What is summed over a block, with pRelMSE's weights.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sums {
    /// The squared error of the result, and of the plain mean.
    pub result: f64,
    pub mean: f64,
    /// The squared distance of the result from its own guide, and that of the whole run's result from its. Both are
    /// zero unless the second is known.
    pub own: f64,
    pub actual: f64,
    /// The variance of the kept mean, that of the held one, and their product. They tell how few pixels hold the noise.
    pub kept: f64,
    pub held: f64,
    pub product: f64,
}

impl std::ops::Add for Sums {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            result: self.result + other.result,
            mean: self.mean + other.mean,
            own: self.own + other.own,
            actual: self.actual + other.actual,
            kept: self.kept + other.kept,
            held: self.held + other.held,
            product: self.product + other.product,
        }
    }
}

/// Two or more candidates, as the finite means of a few groups.
pub(super) struct Groups(Vec<Rgb>);

impl Groups {
    pub fn of(candidates: &[Image<4>]) -> Self {
        let mean = |members: Range<usize>| {
            let share = 1.0 / members.len() as f32;
            let mut mean = Rgb::zeros(candidates[0].width, candidates[0].height);
            for member in &candidates[members] {
                mean.merge(member, |sum, [r, g, b, _]| add(sum, scale([r, g, b], share)));
            }
            mean.repair();
            mean
        };
        Self(parts(candidates.len(), candidates.len().min(GROUPS)).map(mean).collect())
    }
}

/// The kept or the held candidates, as they are perceived.
struct Side {
    /// Each group's share of the mean.
    shares: Vec<f32>,
    /// What each group's squared distance from the mean adds to the mean's variance.
    weights: Vec<f32>,
    /// Each group less the guide, through the view's tangent at the guide. Unlike the view, that keeps a mean unbiased.
    retinas: Vec<PerceptualFilter<3>>,
}

impl Side {
    fn new(candidates: usize) -> Self {
        let groups = candidates.min(GROUPS);
        let shares: Vec<f32> = parts(candidates, groups).map(|group| group.len() as f32 / candidates as f32).collect();
        // These weights give no bias however much the groups' variances differ, as they do when one has a firefly:
        // a group's mean squared distance is its own variance times `1 - 2 share`, plus the mean's.
        let terms: Vec<f32> = shares.iter().map(|share| share * share / (1.0 - 2.0 * share)).collect();
        let total = 1.0 + terms.iter().sum::<f32>();
        let weights = terms.iter().map(|term| if groups == 2 { 0.5 } else { term / total }).collect();
        Self { shares, weights, retinas: (0..groups).map(|_| PerceptualFilter::default()).collect() }
    }

    fn push(
        &mut self,
        groups: &Groups,
        guide: &Rgb,
        slope: &Rgb,
        reprojection: Option<&Reprojection<3>>,
        kernels: &Kernels,
    ) {
        for (retina, group) in self.retinas.iter_mut().zip(&groups.0) {
            let mut offset = group.zip(guide, subtract);
            offset.merge(slope, |offset, slope| std::array::from_fn(|c| offset[c] * slope[c]));
            reprojection.inspect(|reprojection| reprojection.carry_history(retina, kernels));
            retina.push(&offset, kernels);
        }
    }

    fn mean(&self, groups: &Groups) -> Rgb {
        let mut mean = Rgb::zeros(groups.0[0].width, groups.0[0].height);
        for (group, &share) in groups.0.iter().zip(&self.shares) {
            mean.merge(group, |sum, pixel| add(sum, scale(pixel, share)));
        }
        mean
    }

    /// The perceived mean and its variance, along row `y`.
    fn moments(&self, y: usize, length: usize, kernels: &Kernels) -> [Vec<f32>; 2] {
        let rows: Vec<Vec<f32>> = self.retinas.iter().map(|retina| perceived(retina, y, length, kernels)).collect();
        let mut mean = vec![0.0; length];
        let mut variance = vec![0.0; length];
        for (row, share) in rows.iter().zip(&self.shares) {
            mean.iter_mut().zip(row).for_each(|(mean, value)| *mean += share * value);
        }
        for (row, weight) in rows.iter().zip(&self.weights) {
            for ((variance, value), mean) in variance.iter_mut().zip(row).zip(&mean) {
                *variance += weight * (value - mean) * (value - mean);
            }
        }
        [mean, variance]
    }
}

pub(super) fn perceived(retina: &PerceptualFilter<3>, y: usize, length: usize, kernels: &Kernels) -> Vec<f32> {
    let mut row = vec![0.0; length];
    retina.perceive_row(y, kernels, &mut row);
    row
}

pub(super) struct Errors {
    pub kernels: Kernels,
    columns: Vec<Range<usize>>,
    rows: Vec<Range<usize>>,
    /// The share of the control variate that leaves the least variance.
    control: f32,
    /// It stands in for the truth in pRelMSE's divisor.
    guide: PerceptualFilter<3>,
    pursuit: Pursuit<3>,
    result: Watched,
    mean: Watched,
    kept: Side,
    held: Side,
    frames: Vec<Vec<Sums>>,
}

impl Errors {
    pub fn new(kernels: &Kernels, trial: &Trial) -> Self {
        let [kept, held] = [&trial.kept, &trial.held].map(|side| side.len() as f32);
        // The noise is all products of two candidates' errors. These are its variances without and with all of it.
        let without = 2.0 / (held * (held - 1.0));
        let with = 4.0 / (held * kept) + 2.0 / (kept * (kept - 1.0));
        Self {
            kernels: kernels.clone(),
            columns: trial.columns.clone(),
            rows: trial.rows.clone(),
            control: without / (without + with),
            guide: PerceptualFilter::default(),
            pursuit: Pursuit::default(),
            result: Watched::default(),
            mean: Watched::default(),
            kept: Side::new(trial.kept.len()),
            held: Side::new(trial.held.len()),
            frames: Vec::new(),
        }
    }

    /// Takes the next frame. All images are finite.
    pub fn push(&mut self, result: &Rgb, guide: &Rgb, kept: &Groups, held: &Groups, motion: Option<&Arc<Motion>>) {
        let kernels = &self.kernels;
        let shown = guide.map(|pixel| kernels.curve.show(pixel));
        let slope = guide.map(|pixel| kernels.curve.slope(pixel));
        let reprojection = self.pursuit.push(&mut self.guide, &shown, motion, kernels);
        let reprojection = reprojection.as_ref();
        self.result.push(result, &shown, reprojection, kernels);
        self.mean.push(&self.kept.mean(kept), &shown, reprojection, kernels);
        self.kept.push(kept, guide, &slope, reprojection, kernels);
        self.held.push(held, guide, &slope, reprojection, kernels);
        let mut blocks = vec![Sums::default(); self.rows.len() * self.columns.len()];
        for (rows, blocks) in self.rows.iter().zip(blocks.chunks_mut(self.columns.len())) {
            rows.clone().for_each(|y| self.add_row(y, 3 * guide.width, blocks));
        }
        self.frames.push(blocks);
    }

    fn add_row(&self, y: usize, length: usize, blocks: &mut [Sums]) {
        let [guide, result, mean] = [&self.guide, &self.result.error, &self.mean.error]
            .map(|retina| perceived(retina, y, length, &self.kernels));
        let [kept, kept_variance] = self.kept.moments(y, length, &self.kernels);
        let [held, held_variance] = self.held.moments(y, length, &self.kernels);
        for (columns, sums) in self.columns.iter().zip(blocks) {
            let value = |at: usize| {
                let square = |value: f32| (value - held[at]) * (value - held[at]);
                let variate = square(kept[at]) - held_variance[at] - kept_variance[at];
                let noise = held_variance[at] + self.control * variate;
                let weighted = |value: f32| f64::from(relative(guide[at])) * f64::from(value);
                Sums {
                    result: weighted(square(result[at]) - noise),
                    mean: weighted(square(mean[at]) - noise),
                    own: weighted(result[at] * result[at]),
                    actual: 0.0,
                    kept: weighted(kept_variance[at]),
                    held: weighted(held_variance[at]),
                    product: 0.0,
                }
            };
            for x in columns.clone() {
                // A pixel's channels mostly share their noise.
                let pixel = value(3 * x) + value(3 * x + 1) + value(3 * x + 2);
                *sums = *sums + Sums { product: pixel.kept * pixel.held, ..pixel };
            }
        }
    }

    /// The blocks of each frame.
    pub fn finish(self) -> Vec<Vec<Sums>> {
        self.frames
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_outlier_in_any_group_gives_the_variance_that_it_causes() {
        for candidates in [2, 3, 5, 11, 48] {
            let Side { shares, weights, .. } = Side::new(candidates);
            for (outlier, mean) in shares.iter().enumerate() {
                let square = |group: usize| (f32::from(group == outlier) - mean).powi(2);
                let variance: f32 = weights.iter().enumerate().map(|(group, weight)| weight * square(group)).sum();
                assert!((variance / (mean * mean) - 1.0).abs() < 1e-5, "{candidates}: {variance}");
            }
        }
    }
}
