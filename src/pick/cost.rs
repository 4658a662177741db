//! The energy as a function of one pixel's value, at 16 pixels.

use fearless_simd::{f32x16, prelude::*};

use super::Norm;
use crate::image::{add, scale};
use crate::perception::model::Kernels;
use crate::perception::view::ToneCurve;
use crate::simd::{Channels, Triple};

/// Under the robust norm, the most that being far from the guide in linear light adds to a cost, as a squared
/// difference on screen. It decides between values that look alike, and little else. Found by trial, as is
/// the next.
const TIE_BREAK: f32 = 0.05;
/// It adds half of that at this distance, in exposed light summed over the channels, plus the guide's own light.
const TIE_DISTANCE: f32 = 200.0;

/// The cost of a value is never negative. It is NaN or infinite if the value is.
pub(super) trait Cost<S: Simd, const C: usize> {
    /// What values are counted from, which spares the inner loops a subtraction.
    fn origin(&self) -> Channels<S, C>;

    /// Of a scene-linear value, less the origin.
    fn of(&self, value: Channels<S, C>) -> f32x16<S>;
}

/// A parabola in each channel.
#[derive(Clone, Copy)]
pub(super) struct Quadratic<S: Simd, const C: usize> {
    target: Channels<S, C>,
    weight: Channels<S, C>,
}

impl<S: Simd, const C: usize> Quadratic<S, C> {
    /// The parabola with this `slope` and `curvature` at `value`.
    #[inline(always)]
    pub fn new(value: Channels<S, C>, slope: Channels<S, C>, curvature: Channels<S, C>) -> Self {
        let step = slope.map(
            #[inline(always)]
            |channel, slope| slope / curvature.0[channel].max(f32::MIN_POSITIVE),
        );
        Self { target: value - step, weight: curvature }
    }

    /// The same, with its lowest point where a parabola `pull` times as steep around `guide` would move it.
    #[inline(always)]
    pub fn pulled(self, guide: Channels<S, C>, pull: f32x16<S>) -> Self {
        Self { target: guide + (self.target - guide) * (pull + 1.0).recip(), ..self }
    }

    /// Zero everywhere.
    #[inline(always)]
    pub fn flat(simd: S) -> Self {
        Self { target: Channels::zero(simd), weight: Channels::zero(simd) }
    }

    #[inline(always)]
    fn at(&self, value: Channels<S, C>) -> f32x16<S> {
        self.of(value - self.target)
    }
}

impl<S: Simd, const C: usize> Cost<S, C> for Quadratic<S, C> {
    #[inline(always)]
    fn origin(&self) -> Channels<S, C> {
        self.target
    }

    #[inline(always)]
    fn of(&self, miss: Channels<S, C>) -> f32x16<S> {
        self.weight.dot(miss * miss)
    }
}

/// What a raw value adds to the light that the screen gives out. Without TAA, that is exactly its view.
///
/// TAA comes before the view, and hands it only a part of a value's difference from the guide at a time. So the curve
/// is followed that far and the secant extended, which makes TAA linear again. The part is the share of the variance
/// of white noise that TAA leaves, so the mean light is right to second order.
#[derive(Clone, Copy)]
pub(super) struct Screen<'a> {
    pub curve: &'a ToneCurve,
    part: f32,
}

impl<'a> Screen<'a> {
    pub fn new(kernels: &'a Kernels) -> Self {
        Self { curve: &kernels.curve, part: (1.0 - kernels.persistence) / (1.0 + kernels.persistence) }
    }

    /// At 16 pixels with this scene-linear `guide`.
    #[inline(always)]
    pub fn around<S: Simd>(self, guide: Triple<S>) -> Secant<'a, S> {
        let shown_guide = self.curve.show_lanes(guide);
        Secant {
            screen: self,
            guide,
            shown_guide,
            before: guide * (1.0 - self.part),
            after: shown_guide * (1.0 - 1.0 / self.part),
        }
    }

    /// One pixel.
    #[inline(always)]
    pub fn show(self, value: [f32; 3], guide: [f32; 3]) -> [f32; 3] {
        let near = self.curve.show(add(scale(value, self.part), scale(guide, 1.0 - self.part)));
        add(scale(near, 1.0 / self.part), scale(self.curve.show(guide), 1.0 - 1.0 / self.part))
    }
}

/// A [`Screen`] at 16 pixels.
#[derive(Clone, Copy)]
pub(super) struct Secant<'a, S: Simd> {
    screen: Screen<'a>,
    guide: Triple<S>,
    pub shown_guide: Triple<S>,
    /// The guide's terms before the curve, and after it.
    before: Triple<S>,
    after: Triple<S>,
}

impl<S: Simd> Secant<'_, S> {
    /// A `value` that is not finite gives any value.
    #[inline(always)]
    pub fn show(&self, value: Triple<S>) -> Triple<S> {
        let Screen { curve, part, .. } = self.screen;
        let near = curve.show_lanes(value * part + self.before);
        near * (1.0 / part) + self.after
    }
}

/// One parabola in the colour as it is shown, and one in alpha.
pub(super) struct Composite<'a, S: Simd> {
    secant: Secant<'a, S>,
    colour: Quadratic<S, 3>,
    alpha: Quadratic<S, 1>,
    /// [`TIE_BREAK`] and [`TIE_DISTANCE`] in these pixels' units.
    tie_break: f32x16<S>,
    tie_distance: f32x16<S>,
}

impl<'a, S: Simd> Composite<'a, S> {
    #[inline(always)]
    pub fn new(secant: Secant<'a, S>, colour: Quadratic<S, 3>, alpha: Quadratic<S, 1>, norm: Norm) -> Self {
        let curve = secant.screen.curve;
        let tie_break = colour.weight.sum() * if curve.saturates() && norm == Norm::Robust { TIE_BREAK } else { 0.0 };
        Self { secant, colour, alpha, tie_break, tie_distance: secant.guide.abs().sum() + TIE_DISTANCE / curve.gain }
    }
}

impl<S: Simd> Cost<S, 4> for Composite<'_, S> {
    #[inline(always)]
    fn origin(&self) -> Channels<S, 4> {
        Channels::zero(self.tie_break.simd)
    }

    #[inline(always)]
    fn of(&self, value: Channels<S, 4>) -> f32x16<S> {
        let (colour, alpha) = value.split();
        // Even with no weight, this term is NaN for a colour that is not finite.
        let distance = (colour - self.secant.guide).abs().sum();
        let tie = self.tie_break * (distance / (distance + self.tie_distance));
        self.colour.at(self.secant.show(colour)) + self.alpha.at(alpha) + tie
    }
}
