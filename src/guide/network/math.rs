//! The functions that the networks need, on vectors. They call no library, and so round alike everywhere.

use std::f32::consts::{LN_2, LOG2_E, SQRT_2};

use fearless_simd::{f32x16, i32x16, prelude::*};

use crate::simd::Fused;

/// Arguments of [`exp`] are cut to this, which keeps results and their squares in the normal range.
const MAX_EXPONENT: f32 = 30.0;
/// The floats in an octave.
const MANTISSAS: f32 = (1 << 23) as f32;

/// `e^x`, to 4 parts in a million: a power of two, times the Taylor series of the rest.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    let x = x.max(-MAX_EXPONENT).min(MAX_EXPONENT);
    // Adding this rounds to a whole number, and leaves that in the low bits as a float's biased exponent.
    const SHIFT: f32 = MANTISSAS + 127.0;
    let shifted = x.fma(LOG2_E, SHIFT);
    let rest = (shifted - SHIFT).fma(-LN_2, x);
    // Estrin's scheme, whose terms do not wait for one another.
    let square = rest * rest;
    let high = rest.fma(1.0 / 120.0, 1.0 / 24.0).fma(square, rest.fma(1.0 / 6.0, 0.5));
    high.fma(square, rest + 1.0) * (shifted.bitcast::<i32x16<S>>() << 23).bitcast::<f32x16<S>>()
}

/// The logarithm of a positive, normal `x`, to 2 millionths: its exponent, and the series of 2 artanh for the rest.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    let exponent = ((x * SQRT_2).bitcast::<i32x16<S>>() >> 23) - 127;
    let rest: f32x16<S> = (x.bitcast::<i32x16<S>>() - (exponent << 23)).bitcast();
    let ratio = (rest - 1.0) / (rest + 1.0);
    let square = ratio * ratio;
    exponent.to_float::<f32x16<S>>() * LN_2 + ratio * ((square * 0.4 + 2.0 / 3.0) * square + 2.0)
}

/// The ratio of two positive values as a network's input: half a unit for each octave, and zero at 2. It takes
/// Mitchell's (1962) logarithm, which is a float's bits read as a whole number.
#[inline(always)]
pub(crate) fn octaves<S: Simd>(above: f32x16<S>, below: f32x16<S>) -> f32x16<S> {
    let bits = above.bitcast::<i32x16<S>>() - below.bitcast::<i32x16<S>>();
    bits.to_float::<f32x16<S>>().fma(0.5 / MANTISSAS, -0.5)
}

#[inline(always)]
pub(crate) fn sigmoid<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    f32x16::splat(x.simd, 1.0) / (exp(-x) + 1.0)
}

/// Spreads a feature between 0 and 1 over the range in which networks learn best.
#[inline(always)]
pub(crate) fn centred<S: Simd>(feature: f32x16<S>) -> f32x16<S> {
    feature.fma(4.0, -1.0)
}

/// Takes all values to between -1 and 1, and `half` to 0.5.
#[inline(always)]
pub(crate) fn squash<S: Simd>(value: f32x16<S>, half: impl SimdInto<f32x16<S>, S>) -> f32x16<S> {
    value / (value.abs() + half.simd_into(value.simd))
}

#[inline(always)]
pub(crate) fn relu<S: Simd, const N: usize>(mut values: [f32x16<S>; N]) -> [f32x16<S>; N] {
    for value in &mut values {
        *value = value.max(0.0);
    }
    values
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::vectorised;

    #[test]
    fn the_series_match_the_standard_library() {
        for step in 0..400 {
            let x: [f32; 16] = std::array::from_fn(|lane| (16 * step + lane) as f32 * 0.009 - 29.0);
            let powers = vectorised!(simd => *exp(f32x16::load_array(simd, x)));
            let logarithms = vectorised!(simd => *ln(f32x16::load_array(simd, x.map(f32::exp))));
            for ((x, power), logarithm) in x.into_iter().zip(powers).zip(logarithms) {
                assert!((power / x.exp() - 1.0).abs() < 1e-5 && (logarithm - x).abs() < 1e-5, "{x}");
            }
        }
    }
}
