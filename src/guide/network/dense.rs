//! Fully connected layers, on 16 pixels or frames at a time.

use std::hint::black_box;

use fearless_simd::{f32x16, prelude::*};

use super::weights::Layer;
use crate::simd::{Fused, is_wide};

/// Outputs that are computed at a time, to hide the latency of an addition.
const GROUP: usize = 4;

pub(crate) struct Dense<const INPUTS: usize, const OUTPUTS: usize> {
    pub weights: [[f32; INPUTS]; OUTPUTS],
    pub biases: [f32; OUTPUTS],
}

/// A layer's inputs, with their number hidden where registers are few. The compiler would otherwise finish one sum before
/// it begins the next, and each multiply-add would wait for the last.
#[inline(always)]
pub(crate) fn in_turn<S: Simd>(simd: S, inputs: &[f32x16<S>]) -> &[f32x16<S>] {
    if is_wide(simd) { inputs } else { black_box(inputs) }
}

impl<const INPUTS: usize, const OUTPUTS: usize> Dense<INPUTS, OUTPUTS> {
    pub fn named(name: &str) -> Self {
        let Layer { shape, weights, biases } = Layer::named(name);
        debug_assert_eq!(shape, [OUTPUTS, INPUTS]);
        Self {
            weights: std::array::from_fn(|output| weights.as_chunks().0[output]),
            biases: std::array::from_fn(|output| biases[output]),
        }
    }

    pub fn transposed(self) -> ([[f32; OUTPUTS]; INPUTS], [f32; OUTPUTS]) {
        (std::array::from_fn(|input| self.weights.map(|row| row[input])), self.biases)
    }

    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, inputs: &[f32x16<S>; INPUTS]) -> [f32x16<S>; OUTPUTS] {
        if is_wide(simd) {
            self.in_groups::<S, { 2 * GROUP }>(simd, inputs)
        } else {
            self.in_groups::<S, GROUP>(simd, inputs)
        }
    }

    #[inline(always)]
    fn in_groups<S: Simd, const N: usize>(&self, simd: S, inputs: &[f32x16<S>; INPUTS]) -> [f32x16<S>; OUTPUTS] {
        let mut outputs = [f32x16::splat(simd, 0.0); OUTPUTS];
        for first in (0..OUTPUTS).step_by(N) {
            let mut sums = [f32x16::splat(simd, 0.0); N];
            for (input, &value) in (0..INPUTS).zip(in_turn(simd, inputs)) {
                for (offset, sum) in sums.iter_mut().enumerate() {
                    *sum = value.fma(self.weights[(first + offset).min(OUTPUTS - 1)][input], *sum);
                }
            }
            for (offset, sum) in sums.into_iter().enumerate().take(OUTPUTS - first) {
                outputs[first + offset] = sum + self.biases[first + offset];
            }
        }
        outputs
    }
}
