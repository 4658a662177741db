//! Sixteen pixels in vectors, and arithmetic on them.

use std::ops::{Add, Mul, Sub};

use fearless_simd::{f32x16, mask32x16, prelude::*};

use super::{Floats, LANES, Load};

/// Sixteen pixels of `C` channels, one a lane.
#[derive(Clone, Copy)]
pub(crate) struct Channels<S: Simd, const C: usize>(pub [f32x16<S>; C]);

/// Sixteen colours or directions.
pub(crate) type Triple<S> = Channels<S, 3>;

impl<S: Simd, const C: usize> Channels<S, C> {
    #[inline(always)]
    pub fn from_fn(simd: S, channel: impl Fn(usize) -> f32x16<S>) -> Self {
        let mut channels = [f32x16::splat(simd, 0.0); C];
        for (index, out) in channels.iter_mut().enumerate() {
            *out = channel(index);
        }
        Self(channels)
    }

    /// Makes each channel from its index and its value.
    #[inline(always)]
    pub fn map(mut self, channel: impl Fn(usize, f32x16<S>) -> f32x16<S>) -> Self {
        for (index, value) in self.0.iter_mut().enumerate() {
            *value = channel(index, *value);
        }
        self
    }

    #[inline(always)]
    pub fn splat(simd: S, values: [f32; C]) -> Self {
        Self::from_fn(
            simd,
            #[inline(always)]
            |channel| f32x16::splat(simd, values[channel]),
        )
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self([f32x16::splat(simd, 0.0); C])
    }

    #[inline(always)]
    pub fn load(simd: S, stored: &[impl Load; C]) -> Self {
        Self::from_fn(
            simd,
            #[inline(always)]
            |channel| stored[channel].load(simd),
        )
    }

    /// Reads the first `16 C` floats, at any alignment.
    #[inline(always)]
    pub fn read(simd: S, floats: &[f32]) -> Self {
        let floats = &floats[..C * LANES];
        Self::from_fn(
            simd,
            #[inline(always)]
            |channel| f32x16::from_slice(simd, &floats[channel * LANES..][..LANES]),
        )
    }

    /// Writes the first `16 C` floats, at any alignment.
    #[inline(always)]
    pub fn write(self, floats: &mut [f32]) {
        let floats = &mut floats[..C * LANES];
        for (channel, value) in self.0.iter().enumerate() {
            value.store_slice(&mut floats[channel * LANES..][..LANES]);
        }
    }

    #[inline(always)]
    pub fn stored(self) -> [Floats; C] {
        let mut stored = [Floats::default(); C];
        for (out, value) in stored.iter_mut().zip(&self.0) {
            *out = Floats(**value);
        }
        stored
    }

    #[inline(always)]
    pub fn sum(self) -> f32x16<S> {
        let mut sum = self.0[0];
        for &value in &self.0[1..] {
            sum += value;
        }
        sum
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> f32x16<S> {
        (self * other).sum()
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.map(
            #[inline(always)]
            |_, value| value.abs(),
        )
    }

    /// Lanes in which all values are finite.
    #[inline(always)]
    pub fn is_finite(self) -> mask32x16<S> {
        let mut all = self.0[0].is_finite();
        for value in &self.0[1..] {
            all &= value.is_finite();
        }
        all
    }

    /// `self` in the lanes of `mask`, and `other` in the rest.
    #[inline(always)]
    pub fn or(self, mask: mask32x16<S>, other: Self) -> Self {
        self.map(
            #[inline(always)]
            |channel, value| mask.select(value, other.0[channel]),
        )
    }
}

impl<S: Simd> Triple<S> {
    #[inline(always)]
    pub fn with_alpha(self, Channels([alpha]): Channels<S, 1>) -> Channels<S, 4> {
        let [red, green, blue] = self.0;
        Channels([red, green, blue, alpha])
    }
}

impl<S: Simd> Channels<S, 4> {
    /// The colour, and alpha.
    #[inline(always)]
    pub fn split(self) -> (Triple<S>, Channels<S, 1>) {
        let [red, green, blue, alpha] = self.0;
        (Channels([red, green, blue]), Channels([alpha]))
    }
}

macro_rules! lanewise {
    ($operator:ident, $method:ident) => {
        impl<S: Simd, const C: usize> $operator for Channels<S, C> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.map(
                    #[inline(always)]
                    |channel, value| value.$method(other.0[channel]),
                )
            }
        }
    };
}
lanewise!(Add, add);
lanewise!(Sub, sub);
lanewise!(Mul, mul);

impl<S: Simd, const C: usize> Mul<f32x16<S>> for Channels<S, C> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: f32x16<S>) -> Self {
        self * Self([scale; C])
    }
}

impl<S: Simd, const C: usize> Mul<f32> for Channels<S, C> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: f32) -> Self {
        self * f32x16::splat(self.0[0].simd, scale)
    }
}
