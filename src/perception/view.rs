//! The view transform: the light that a screen gives out for a scene-linear value. It is the tone mapping `T` in the
//! energy of Chizhov et al. 2022.

use fearless_simd::prelude::*;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use super::table::ViewTable;
use crate::image::{Rgb, WORKING_RANGE, add};
use crate::simd::{Channels, Floats, Triple, vectorised};

/// The curve through which frames will be shown, channel by channel, after the exposure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString)]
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
    /// The model's [`ViewTable`], and then sRGB's decoding. It may mix the channels.
    Table,
}

/// A [`View`] and its table, as one option.
pub(crate) struct ViewChoice<'a>(pub &'a mut View, pub &'a mut Option<ViewTable>);

/// A [`View`] and an exposure. With `y` the exposed value, clamped, it is its `table`, or else `y / (1 + knee y)`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ToneCurve {
    pub gain: f32,
    least: f32,
    most: f32,
    knee: f32,
    pub table: Option<ViewTable>,
}

impl ToneCurve {
    pub const IDENTITY: Self = Self { gain: 1.0, least: -WORKING_RANGE, most: WORKING_RANGE, knee: 0.0, table: None };

    pub fn new(view: View, table: Option<&ViewTable>, stops: f64) -> Self {
        let linear = Self { gain: stops.exp2() as f32, ..Self::IDENTITY };
        match view {
            View::Linear => linear,
            View::Clip => Self { least: 0.0, most: 1.0, ..linear },
            View::Reinhard => Self { least: 0.0, knee: 1.0, ..linear },
            View::Table => Self { least: 0.0, table: table.cloned(), ..linear },
        }
    }

    pub fn is_identity(&self) -> bool {
        self.gain == 1.0 && !self.saturates()
    }

    /// Whether it shows some values alike that are far apart.
    pub fn saturates(&self) -> bool {
        self.least == 0.0
    }

    /// For a finite `pixel`.
    #[inline(always)]
    pub fn show(&self, pixel: [f32; 3]) -> [f32; 3] {
        let exposed = pixel.map(|value| (value * self.gain).max(self.least).min(self.most));
        match &self.table {
            Some(table) => table.light_of(exposed),
            None => exposed.map(|exposed| exposed / (1.0 + self.knee * exposed)),
        }
    }

    /// The derivative of [`Self::show`] in each channel. A table's is taken as all three brighten together.
    pub fn slope(&self, pixel: [f32; 3]) -> [f32; 3] {
        /// The step of that difference: this share of a value, plus as much of a hundredth of white.
        const STEP: f32 = 0.02;
        if self.table.is_some() {
            let step = pixel.map(|value| STEP * (value.abs() + 0.01 / self.gain));
            let [here, there] = [pixel, add(pixel, step)].map(|pixel| self.show(pixel));
            return std::array::from_fn(|channel| (there[channel] - here[channel]) / step[channel]);
        }
        pixel.map(|value| {
            let exposed = value * self.gain;
            if (self.least..self.most).contains(&exposed) {
                self.gain / (1.0 + self.knee * exposed).powi(2)
            } else {
                0.0
            }
        })
    }

    /// [`Self::show`] for 16 pixels. One that is not finite gives any value.
    #[inline(always)]
    pub fn show_lanes<S: Simd>(&self, pixels: Triple<S>) -> Triple<S> {
        let exposed = pixels.map(
            #[inline(always)]
            |_, values| (values * self.gain).max(self.least).min(self.most),
        );
        if let Some(table) = &self.table {
            return Channels::load(exposed.0[0].simd, &through(table, exposed.stored()));
        }
        exposed.map(
            #[inline(always)]
            |_, exposed| exposed / (exposed * self.knee + 1.0),
        )
    }

    /// A finite `image` as it is shown, or `None` if that is the image itself.
    pub fn changed(&self, image: &Rgb) -> Option<Rgb> {
        (!self.is_identity()).then(|| image.map(|pixel| self.show(pixel)))
    }
}

/// Kept apart, so that the picker's loops for the other views stay small.
#[inline(never)]
fn through(table: &ViewTable, pixels: [Floats; 3]) -> [Floats; 3] {
    vectorised!(_ => table.light(pixels.map(|channel| channel.0))).map(Floats)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_view_follows_its_formula() {
        let values = [-1.0, 0.0, 0.125, 0.75, 1e12];
        for (view, expected) in [
            (View::Linear, [-4.0, 0.0, 0.5, 3.0, 1e12]),
            (View::Clip, [0.0, 0.0, 0.5, 1.0, 1.0]),
            (View::Reinhard, [0.0, 0.0, 1.0 / 3.0, 0.75, 1.0]),
        ] {
            let curve = ToneCurve::new(view, None, 2.0);
            assert_eq!(values.map(|value| curve.show([value; 3])[1]), expected);
            assert_eq!(
                values.map(|value| vectorised!(simd => curve.show_lanes(Channels::splat(simd, [value; 3])).0[1][5])),
                expected
            );
        }
    }
}
