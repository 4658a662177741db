//! How much of the candidates' light the picks have kept.

use crate::image::WORKING_RANGE;
use crate::pick::output::Picks;

/// Picks that keep less than this share are warned of.
const LEAST_SHARE: f64 = 0.9;

/// The light of the frames so far, summed over pixels and R, G and B.
#[derive(Clone, Copy, Default)]
pub(crate) struct Light {
    picked: f64,
    mean: f64,
}

impl Light {
    pub fn add(&mut self, picks: &Picks) {
        let Some(mean) = picks.mean_light else { return };
        self.mean += mean;
        self.picked +=
            picks.image.colour.total(|pixel| pixel.map(|x| x.clamp(-WORKING_RANGE, WORKING_RANGE)).iter().sum());
    }

    /// The picks' light over the mean's, if there is any.
    pub fn share(self) -> Option<f64> {
        (self.mean > 0.0).then(|| self.picked / self.mean)
    }

    pub fn warning(self) -> Option<String> {
        let lost = 100.0 * (1.0 - self.share().filter(|&share| share < LEAST_SHARE)?);
        Some(format!(
            "the picks have lost {lost:.1}% of the candidates' light, which comes in rare, bright samples or is not in \
             the guide; --pick subset with --norm robust keeps more of it"
        ))
    }
}
