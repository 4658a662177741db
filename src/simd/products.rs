//! The inner loop of convolutions: a small product of matrices, whose sums stay in registers.

use fearless_simd::{f32x16, prelude::*};

use super::Fused;

/// The dot products of a `GROUP` of filters' `taps` with `N` runs of values. `value` takes the run and the tap.
#[inline(always)]
pub(crate) fn products<S: Simd, const N: usize, const GROUP: usize>(
    simd: S,
    taps: &[[f32; GROUP]],
    value: impl Fn(usize, usize) -> f32x16<S>,
) -> [[f32x16<S>; GROUP]; N] {
    let mut sums = [[f32x16::splat(simd, 0.0); GROUP]; N];
    for (tap, weights) in taps.iter().enumerate() {
        for (run, sums) in sums.iter_mut().enumerate() {
            let value = value(run, tap);
            for (sum, &weight) in sums.iter_mut().zip(weights) {
                *sum = value.fma(weight, *sum);
            }
        }
    }
    sums
}
