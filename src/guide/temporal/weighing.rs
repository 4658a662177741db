//! The weight of each other frame at each pixel, from three small networks that refine what was decided on cells.
//!
//! - The *matcher* says whether another frame shows the same point, and the weights that it gives are normalised. It
//!   sees differences in light only in units of their noise.
//! - The *window* network looks at the matched frames together. They tell noise from change far better than any two can.
//! - The *gate* gets its result and sees how large a difference is, and so can keep a spark or a lamp's edge out of
//!   other frames. It is nearly symmetric in the two frames, and what it holds back stays in the current one, so
//!   little light is lost.

use std::hint::black_box;

use fearless_simd::{f32x16, prelude::*};

use super::evidence::{PRECISION, squared_distance};
use super::networks::{GATE_HIDDEN, GATE_INPUTS, MATCHER_INPUTS, Networks, Perceptron, WINDOW_INPUTS};
use crate::guide::frames::record::{ALBEDO, ALPHA, ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR, NORMAL};
use crate::guide::frames::scope::PAST;
use crate::guide::motion::warp::Samples;
use crate::guide::network::dense::in_turn;
use crate::guide::network::math::{centred, octaves, relu, sigmoid};
use crate::simd::{Fused, is_wide};

/// Added to light, in keys, before it is divided by or its logarithm is taken.
pub(crate) const DARK: f32 = 0.03;
/// The share of a pixel's variance that is left in [`LOCAL_BRIGHTNESS`]: the sum of the squared taps.
const LOCAL_VARIANCE: f32 = 0.14;
/// The squared changes of albedo and of normal at which the matcher's inputs turn from linear to logarithmic.
const SLIGHT_ALBEDO: f32 = 0.002;
const SLIGHT_NORMAL: f32 = 0.01;
/// The same for the blur. The gate tells a point that stands exactly still from one that has moved even slightly.
const SLIGHT_BLUR: f32 = 0.05;
/// Smaller weights count as zero, which keeps their squares out of the slow subnormal range.
const NEGLIGIBLE: f32 = 1e-10;

/// What the cell network decides for each frame: the gain of R, G and B, then a bias and a latent input for the
/// matcher, and the same for the gate.
pub(crate) const DECIDED: usize = 7;

/// One frame at 16 points.
#[derive(Clone, Copy)]
pub(crate) struct Term<S: Simd> {
    /// With the exposure matched.
    pub samples: Samples<S>,
    pub slot: usize,
    pub decided: [f32x16<S>; DECIDED],
    pub brightness: f32x16<S>,
    pub weight: f32x16<S>,
    /// How far it is from the current frame in units of their noise: at the pixel, and over 3x3 pixels.
    surprises: [f32x16<S>; 2],
    /// The logit of the matcher, and then of the gate.
    logit: f32x16<S>,
}

impl<S: Simd> Term<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        let zero = f32x16::splat(simd, 0.0);
        Self {
            samples: Samples::zero(simd),
            slot: PAST,
            decided: [zero; DECIDED],
            brightness: zero,
            weight: zero,
            surprises: [zero; 2],
            logit: zero,
        }
    }

    /// The brightness at the pixel, and over 3x3 pixels.
    #[inline(always)]
    fn levels(&self) -> [f32x16<S>; 2] {
        [self.brightness, self.samples.channels[LOCAL_BRIGHTNESS].max(0.0)]
    }

    /// The variances of a pixel that go with those.
    #[inline(always)]
    fn variances(&self) -> [f32x16<S>; 2] {
        [square(self.samples.channels[ERROR]), square(self.samples.channels[LOCAL_ERROR])]
    }

    /// Becomes what a `slot` shows, with the exposure matched as was `decided`.
    #[inline(always)]
    pub fn set(&mut self, slot: usize, samples: &Samples<S>, decided: [f32x16<S>; DECIDED]) {
        let one = f32x16::splat(samples.blur.simd, 1.0);
        let [red, green, blue] = if slot == PAST { [one; 3] } else { [decided[0], decided[1], decided[2]] };
        let gain = (red + green + blue) * (1.0 / 3.0);
        let mut samples = *samples;
        for (channel, gain) in
            [(0, red), (1, green), (2, blue), (ERROR, gain), (LOCAL_BRIGHTNESS, gain), (LOCAL_ERROR, gain)]
        {
            samples.channels[channel] *= gain;
        }
        self.brightness = brightness(&samples.channels);
        self.samples = samples;
        self.slot = slot;
        self.decided = decided;
    }
}

/// Of a pixel over a background as bright as the key.
#[inline(always)]
pub(crate) fn brightness<S: Simd>(pixel: &[f32x16<S>]) -> f32x16<S> {
    ((pixel[0] + pixel[1] + pixel[2]) * (1.0 / 3.0) + (-pixel[ALPHA] + 1.0)).max(0.0)
}

/// Sets the weights of the `others`, which run from the current frame into the past, and then into the future. The
/// work is cut into short loops over them, whose turns the processor can overlap.
#[inline(always)]
pub(super) fn weigh<S: Simd>(simd: S, networks: &Networks, own: &Term<S>, others: &mut [Term<S>]) {
    let start = splatted(simd, &networks.matcher.first.biases);
    // `black_box` keeps the compiler from broadcasting every weight to the stack first, which would crowd the cache.
    for other in others.iter_mut() {
        let inputs = matcher_inputs(own, other);
        other.surprises = [inputs[0], inputs[1]];
        other.logit = black_box(&networks.matcher).logit(&start, &inputs) + other.decided[3];
    }
    let mut total = f32x16::splat(simd, 1.0);
    for other in others.iter_mut() {
        other.weight = unless_negligible(sigmoid(other.logit) * other.samples.inside * 2.0);
        total += other.weight;
    }
    let share = f32x16::splat(simd, 1.0) / total;
    let (summary, usual) = statistics(own, others, total, share);
    let mut start: [_; GATE_HIDDEN] =
        networks.window.last.apply(simd, &relu(networks.window.first.apply(simd, &summary)));
    for (unit, &bias) in start.iter_mut().zip(&networks.gate.first.biases) {
        *unit += bias;
    }
    for other in others.iter_mut() {
        other.logit = black_box(&networks.gate).logit(&start, &gate_inputs(own, other, usual)) + other.decided[5];
    }
    for other in others.iter_mut() {
        other.weight = unless_negligible(other.weight * share * sigmoid(other.logit));
    }
}

#[inline(always)]
fn splatted<S: Simd, const N: usize>(simd: S, values: &[f32; N]) -> [f32x16<S>; N] {
    let mut vectors = [f32x16::splat(simd, 0.0); N];
    for (vector, &value) in vectors.iter_mut().zip(values) {
        *vector = f32x16::splat(simd, value);
    }
    vectors
}

#[inline(always)]
fn square<S: Simd>(value: f32x16<S>) -> f32x16<S> {
    value * value
}

#[inline(always)]
fn unless_negligible<S: Simd>(weight: f32x16<S>) -> f32x16<S> {
    weight.simd_gt(NEGLIGIBLE).select(weight, f32x16::splat(weight.simd, 0.0))
}

/// How far a squared `change` is beyond what is `usual`.
#[inline(always)]
fn surprise<S: Simd>(change: f32x16<S>, usual: impl SimdInto<f32x16<S>, S>) -> f32x16<S> {
    let usual = usual.simd_into(change.simd);
    octaves(change + usual, usual)
}

#[inline(always)]
fn contrast<S: Simd>(a: f32x16<S>, b: f32x16<S>) -> f32x16<S> {
    octaves(a.max(b) + DARK, a.min(b) + DARK)
}

/// The matcher's inputs.
#[inline(always)]
fn matcher_inputs<S: Simd>(own: &Term<S>, other: &Term<S>) -> [f32x16<S>; MATCHER_INPUTS] {
    let floor = square((own.brightness + other.brightness + 1.0) * PRECISION);
    let local_variance = own.variances()[1] + other.variances()[1];
    // With two candidates a pixel's own variance is often near zero by chance, so its neighbours' counts too.
    let variance = own.variances()[0] + other.variances()[0] + local_variance.fma(0.25, floor);
    let [a, b] = [&own.samples, &other.samples];
    [
        surprise(squared_distance::<S, 4>(a, b, 0), variance),
        surprise(square(own.levels()[1] - other.levels()[1]) * 3.0, local_variance.fma(LOCAL_VARIANCE, floor)),
        surprise(squared_distance::<S, 3>(a, b, ALBEDO), SLIGHT_ALBEDO),
        surprise(squared_distance::<S, 2>(a, b, NORMAL), SLIGHT_NORMAL),
        centred(b.blur),
        other.decided[4],
    ]
}

/// The window network's inputs, and the mean local brightness. For each level, the frames' scatter is set against their noise
/// (Fisher's F) and against their successive differences (von Neumann 1941), and the noise against the light. The
/// factors only bring each to about zero.
#[inline(always)]
fn statistics<S: Simd>(
    own: &Term<S>,
    others: &[Term<S>],
    total: f32x16<S>,
    share: f32x16<S>,
) -> ([f32x16<S>; WINDOW_INPUTS], f32x16<S>) {
    let one = f32x16::splat(total.simd, 1.0);
    let zero = f32x16::splat(total.simd, 0.0);
    let mut sums = [[zero, zero, zero, own.variances()[0]], [zero, zero, zero, own.variances()[1]]];
    let mut nearer = own.levels();
    for other in others {
        if other.slot == PAST + 1 {
            nearer = own.levels();
        }
        for (level, sums) in sums.iter_mut().enumerate() {
            let change = other.levels()[level] - own.levels()[level];
            let terms =
                [change, square(change), square(other.levels()[level] - nearer[level]), other.variances()[level]];
            for (sum, term) in sums.iter_mut().zip(terms) {
                *sum = term.fma(other.weight, *sum);
            }
        }
        nearer = other.levels();
    }
    let mut inputs = [one; WINDOW_INPUTS];
    let mut means = [one; 2];
    for (level, [drift, scatter, jitter, noise]) in sums.into_iter().enumerate() {
        means[level] = (own.levels()[level] + drift * share).max(0.0) + DARK;
        let floor = square((means[level] + 1.0) * PRECISION);
        let scatter = (scatter * share - square(drift * share)).max(0.0) + floor;
        let noise = noise * share + floor;
        inputs[3 * level] = octaves(scatter * 8.0, noise);
        inputs[3 * level + 1] = octaves(scatter * 4.0, jitter * share + floor) * 2.0;
        inputs[3 * level + 2] = octaves(noise * 32.0, square(means[level])) * 0.5;
    }
    inputs[6] = octaves(means[0] * 2.0, means[1]);
    inputs[7] = octaves(means[1], one);
    inputs[8] = octaves(total, one * 4.0);
    (inputs, means[1])
}

/// The gate's inputs.
#[inline(always)]
fn gate_inputs<S: Simd>(own: &Term<S>, other: &Term<S>, usual: f32x16<S>) -> [f32x16<S>; GATE_INPUTS] {
    let [a, b] = [own.levels(), other.levels()];
    [
        other.surprises[0],
        other.surprises[1],
        contrast(a[0], b[0]),
        contrast(a[1], b[1]),
        contrast(own.samples.channels[LOCAL_ERROR], other.samples.channels[LOCAL_ERROR]),
        octaves(a[0].min(b[0]) + DARK, a[1].min(b[1]) + DARK),
        octaves(a[1].max(b[1]) + DARK, usual),
        surprise(other.samples.blur, SLIGHT_BLUR),
        f32x16::splat(usual.simd, other.slot.abs_diff(PAST) as f32 * 0.25 - 1.0),
        other.decided[6],
    ]
}

impl<const INPUTS: usize, const HIDDEN: usize> Perceptron<INPUTS, HIDDEN, 1> {
    /// `hidden` holds the first layer's biases.
    #[inline(always)]
    fn logit<S: Simd>(&self, hidden: &[f32x16<S>; HIDDEN], inputs: &[f32x16<S>; INPUTS]) -> f32x16<S> {
        let simd = hidden[0].simd;
        let mut halves = [f32x16::splat(simd, self.last.biases[0]), f32x16::splat(simd, 0.0)];
        // As many units at a time as there are registers for.
        let group = if is_wide(simd) { HIDDEN } else { HIDDEN / 2 };
        for first in (0..HIDDEN).step_by(group) {
            let mut sums = [hidden[0]; HIDDEN];
            sums[..group].copy_from_slice(&hidden[first..][..group]);
            for (input, value) in (0..INPUTS).zip(in_turn(simd, inputs)) {
                for (sum, weights) in sums[..group].iter_mut().zip(&self.first.weights[first..]) {
                    *sum = value.fma(weights[input], *sum);
                }
            }
            for (unit, (sum, &weight)) in sums[..group].iter().zip(&self.last.weights[0][first..]).enumerate() {
                halves[unit % 2] = sum.max(0.0).fma(weight, halves[unit % 2]);
            }
        }
        halves[0] + halves[1]
    }
}
