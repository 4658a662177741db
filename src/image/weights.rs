//! How much each candidate counts in a mean.

use std::sync::Arc;

/// Weights are whole multiples of one power of two, up to this many, so that any sum of 64 is exact as a float.
const FINEST: u32 = 1 << 17;

/// In proportion to the candidates' sample counts, and at most 1. Equal ones are all 1.
#[derive(Clone, Debug, Default)]
pub(crate) struct Weights(Arc<[f32]>);

impl Weights {
    /// No `samples` at all stand for equal ones.
    pub fn of_samples(samples: &[u32]) -> Self {
        if samples.iter().all(|count| Some(count) == samples.first()) {
            return Self::default();
        }
        // The same ratios give the same weights.
        let common = samples.iter().copied().fold(0, num_integer::gcd);
        let most = samples.iter().max().map_or(1, |most| most / common);
        let coarsening = most.div_ceil(FINEST);
        let unit = 1.0 / (most / coarsening).next_power_of_two() as f32;
        Self(samples.iter().map(|count| (count / common / coarsening).max(1) as f32 * unit).collect())
    }

    #[inline(always)]
    pub fn are_equal(&self) -> bool {
        self.0.is_empty()
    }

    #[inline(always)]
    pub fn of(&self, candidate: usize) -> f32 {
        self.0.get(candidate).copied().unwrap_or(1.0)
    }

    /// Of the candidates whose bits are set in `members`.
    pub fn total(&self, members: u64) -> f32 {
        if self.are_equal() {
            return members.count_ones() as f32;
        }
        self.0.iter().enumerate().filter(|(index, _)| members >> index & 1 == 1).map(|(_, weight)| weight).sum()
    }

    /// The least total that a subset may have: half the weight of an average candidate. One with less is so noisy that to pick it
    /// for being near the guide would copy the guide's own error.
    pub fn least_subset(&self) -> f32 {
        0.5 * self.0.iter().sum::<f32>() / self.0.len().max(1) as f32
    }

    /// The greatest over the least.
    pub fn disparity(&self) -> f32 {
        let extreme = |pick: fn(f32, f32) -> f32| self.0.iter().copied().reduce(pick).unwrap_or(1.0);
        extreme(f32::max) / extreme(f32::min)
    }
}
