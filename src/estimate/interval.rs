//! The ratio estimator of cluster sampling, with its 90% interval (Cochran 1977, chapter 6).

use std::collections::BTreeMap;

use super::Estimate;
use super::design::Design;
use super::errors::Sums;
use crate::perception::model::Kernels;

/// The 95th percentile of Student's t for 1 to 4 degrees of freedom, and of the normal distribution.
const FEW: [f64; 4] = [6.314, 2.920, 2.353, 2.132];
const NORMAL: f64 = 1.645;

/// A fold has fewer candidates than the run, and a noisier mean is easier to beat. The guide's part of the ratio is
/// taken to grow as this power of their number, give or take the `spread`.
#[derive(Clone, Copy)]
pub(super) struct Growth {
    power: f64,
    spread: f64,
}

impl Growth {
    /// From the `kept` candidates of a fold to `all`.
    pub fn of(kept: usize, all: usize, is_guided: bool, kernels: &Kernels) -> Self {
        // With the automatic guide, benches/quality/estimate.py finds no growth around this many candidates, where more of
        // them also give a better variance. The power rises by this much for each factor of e beyond, up to a limit.
        const LEVEL: f64 = 2.8;
        const RISE: f64 = 0.19;
        const LIMIT: f64 = 0.35;
        // The power differs by this much among those scenes. A guide made of two candidates has only their difference
        // for a variance, and suffers from that by the kind of noise: the power is near -0.5 where samples often miss.
        const SPREAD: f64 = 0.25;
        const SPREAD_OF_TWO: f64 = 0.6;
        if kernels.persistence > 0.0 {
            // Under TAA both errors are mostly lag, which no number of candidates changes.
            Self { power: 0.0, spread: 0.5 }
        } else if is_guided {
            // A given guide is the same in a fold as in the run. How well picks follow it is not.
            Self { power: 1.0, spread: SPREAD }
        } else {
            let power = (RISE * (((kept * all) as f64).sqrt() / LEVEL).ln()).min(LIMIT);
            Self { power, spread: (SPREAD_OF_TWO * 2.0 / kept as f64).max(SPREAD) }
        }
    }
}

/// Sums whose errors are independent of one another.
#[derive(Default)]
pub(super) struct Clusters(BTreeMap<[usize; 2], Sums>);

impl Clusters {
    pub fn add(&mut self, cluster: [usize; 2], sums: Sums) {
        let total = self.0.entry(cluster).or_default();
        *total = *total + sums;
    }

    /// `None` if the mean has no error to speak of.
    pub fn estimate(&self, design: &Design, growth: Growth, kernels: &Kernels) -> Option<Estimate> {
        let Design { shortfall, coverage, .. } = *design;
        let all = || self.0.values().filter(|sums| sums.mean != 0.0 || sums.result != 0.0);
        let count = all().count();
        let total = all().fold(Sums::default(), |total, &sums| total + sums);
        // The run's plain mean has less error than a fold's by the shortfall.
        let scale = shortfall.powf(growth.power);
        let foreseen = |sums: &Sums| (sums.result - sums.own) * scale;
        let expected = |sums: &Sums| foreseen(sums) + sums.actual * shortfall;
        let ratio = expected(&total) / total.mean;
        if count < 2 || total.mean <= 0.0 || !ratio.is_finite() {
            return None;
        }
        let scatter: f64 = all().map(|sums| (expected(sums) - ratio * sums.mean).powi(2)).sum();
        let sampling = student(count - 1) * (scatter * count as f64 / (count - 1) as f64).sqrt() / total.mean;
        let ratio = ratio.max(0.0);
        // Noise that all candidates happen to share cannot be seen, but moves the true ratio. Among `n` independent
        // values, a share `r` of their sum of squares varies by `2 r (1 - r) / n`, as in a beta distribution.
        let independent = total.kept * total.held / (total.product * coverage * correlation_volume(kernels));
        let luck = NORMAL * (2.0 * ratio * (1.0 - ratio).max(ratio) / independent.max(1.0)).sqrt();
        let reach = sampling.hypot(luck).hypot(foreseen(&total) / total.mean * growth.spread * shortfall.ln());
        Some(Estimate { vs_mean: ratio, low: (ratio - reach).max(0.0), high: ratio + reach })
    }
}

/// The pixels and frames over which the square of perceived white noise is correlated.
fn correlation_volume(kernels: &Kernels) -> f64 {
    let length = |taps: &[f32]| {
        let at = |lag: usize| f64::from(taps.iter().zip(&taps[lag..]).map(|(a, b)| a * b).sum::<f32>());
        1.0 + 2.0 * (1..taps.len()).map(|lag| (at(lag) / at(0)).powi(2)).sum::<f64>()
    };
    length(&kernels.spatial).powi(2) * length(&kernels.response(false))
}

/// The 95th percentile of Student's t. Beyond the table it is Fisher's expansion (Abramowitz and Stegun, 26.7.5).
fn student(freedom: usize) -> f64 {
    let first = (NORMAL.powi(3) + NORMAL) / 4.0;
    let second = (5.0 * NORMAL.powi(5) + 16.0 * NORMAL.powi(3) + 3.0 * NORMAL) / 96.0;
    FEW.get(freedom - 1).copied().unwrap_or(NORMAL + first / freedom as f64 + second / (freedom as f64).powi(2))
}

#[cfg(test)]
mod tests {
    #[test]
    fn percentiles_are_those_of_the_tables() {
        for (freedom, expected) in [(2, 2.920), (5, 2.015), (11, 1.796), (60, 1.671)] {
            assert!((super::student(freedom) - expected).abs() < 0.01, "{freedom}");
        }
    }
}
