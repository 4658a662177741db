//! The view transform: the light that a screen gives out for a scene-linear value. It is the tone mapping `T` in the
//! energy of Chizhov et al. 2022.

use fearless_simd::{f32x16, prelude::*};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::image::{Rgb, WORKING_RANGE};
use crate::options::choices;

/// The curve through which frames will be shown, channel by channel, after the exposure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum View {
    /// None: error is measured in scene-linear light.
    #[default]
    Linear,
    /// `min(x, 1)`, with negative values black.
    Clip,
    /// `x / (1 + x)` (Reinhard et al. 2002), with negative values black.
    Reinhard,
}

choices!(View);

/// A [`View`] and an exposure, in the one form `y / (1 + knee y)`, where `y` is the exposed value, clamped.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ToneCurve {
    pub gain: f32,
    least: f32,
    most: f32,
    knee: f32,
}

impl ToneCurve {
    pub const IDENTITY: Self = Self { gain: 1.0, least: -WORKING_RANGE, most: WORKING_RANGE, knee: 0.0 };

    pub fn new(view: View, stops: f64) -> Self {
        let linear = Self { gain: stops.exp2() as f32, ..Self::IDENTITY };
        match view {
            View::Linear => linear,
            View::Clip => Self { least: 0.0, most: 1.0, ..linear },
            View::Reinhard => Self { least: 0.0, knee: 1.0, ..linear },
        }
    }

    pub fn is_identity(self) -> bool {
        self == Self::IDENTITY
    }

    /// Whether it shows some values alike that are far apart.
    pub fn saturates(self) -> bool {
        self.least == 0.0
    }

    /// For a finite `value`.
    #[inline(always)]
    pub fn show(self, value: f32) -> f32 {
        let exposed = (value * self.gain).max(self.least).min(self.most);
        exposed / (1.0 + self.knee * exposed)
    }

    /// The derivative of [`Self::show`].
    pub fn slope(self, value: f32) -> f32 {
        let exposed = value * self.gain;
        if (self.least..self.most).contains(&exposed) { self.gain / (1.0 + self.knee * exposed).powi(2) } else { 0.0 }
    }

    /// [`Self::show`] for 16 values. One that is not finite gives any value.
    #[inline(always)]
    pub fn show_lanes<S: Simd>(self, values: f32x16<S>) -> f32x16<S> {
        let exposed = (values * self.gain).max(self.least).min(self.most);
        exposed / (exposed * self.knee + 1.0)
    }

    /// A finite `image` as it is shown, or `None` if that is the image itself.
    pub fn changed(self, image: &Rgb) -> Option<Rgb> {
        (!self.is_identity()).then(|| image.map(|pixel| pixel.map(|value| self.show(value))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::vectorised;

    #[test]
    fn each_view_follows_its_formula() {
        let values = [-1.0, 0.0, 0.125, 0.75, 1e12];
        for (view, expected) in [
            (View::Linear, [-4.0, 0.0, 0.5, 3.0, 1e12]),
            (View::Clip, [0.0, 0.0, 0.5, 1.0, 1.0]),
            (View::Reinhard, [0.0, 0.0, 1.0 / 3.0, 0.75, 1.0]),
        ] {
            let curve = ToneCurve::new(view, 2.0);
            assert_eq!(values.map(|value| curve.show(value)), expected);
            assert_eq!(
                values.map(|value| vectorised!(simd => curve.show_lanes(f32x16::splat(simd, value))[5])),
                expected
            );
        }
    }
}
