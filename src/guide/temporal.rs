//! The temporal blend: each pixel's weighted mean over the frames of the window.
//!
//! A network on each cell reads the [`Evidence`], and two small ones on each pixel refine its verdict. The *matcher*
//! says whether another frame shows the same point; the weights that it gives are normalised. It sees
//! differences only in units of their noise.
//! The *gate* sees how large a difference is, and so can keep a spark or a lamp's edge out of other frames.
//! It is symmetric in the two frames, and what it holds back stays in the current one, so no light is lost.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::cells::Enlarged;
use super::evidence::{Evidence, FEATURES, HALF_ALBEDO, HALF_NORMAL, HALF_Z, MUTUAL, PRECISION, distance, squash};
use super::followers::{Followers, Tap};
use super::gain::gain_of;
use super::math::{centred, relu, sigmoid};
use super::paths::{self, Paths};
use super::planes::{Extent, PlaneRowMut, Planes};
use super::record::{ALBEDO, ALPHA, ERROR, LOCAL_BRIGHTNESS, LOCAL_ERROR, NORMAL};
use super::warp::{Level, Neighbourhood, Samples, Trail};
use super::weights::{PixelNetwork, WEIGHTS};
use super::{FUTURE, PAST};
use crate::Result;
use crate::image::Image;
use crate::simd::{Floats, LANES, Triple, vectorised};

/// The blend has a record's first ten channels, with its own variance in place of [`ERROR`], and then this one: the
/// weight of the current frame.
pub(super) const OWN_WEIGHT: usize = 10;
/// The brightness of the even frames' part less the odd ones'. Detail cancels in it, so it is a sample of the noise.
pub(super) const SPLIT: usize = 11;
pub(super) const BLENDED: usize = 12;

/// Added to light, in keys, before it is divided by or its logarithm is taken.
pub(super) const DARK: f32 = 0.03;
/// The share of a pixel's variance that is left in [`LOCAL_BRIGHTNESS`]: the sum of the squared taps.
pub(super) const LOCAL_VARIANCE: f32 = 0.14;

/// The gate tells a point that stands exactly still from one that has moved even slightly.
pub(super) const HALF_BLUR: f32 = 0.1;
/// Smaller weights count as zero, which keeps their squares out of the slow subnormal range.
const NEGLIGIBLE: f32 = 1e-10;

/// What the cell network decides for each frame: the gain of R, G and B, then a bias and a latent input for the
/// matcher, and the same for the gate.
const DECIDED: usize = 7;
/// What it decides for each cell, with a lane for each frame.
type Decisions = Image<{ DECIDED * LANES }>;
/// The rows of a task. It works down one column of vectors after another, which keeps all frames' pixels in the cache.
const BAND: usize = 48;
/// The same when there are followers, whose taps and sums take far more room.
const FOLLOWED_BAND: usize = 16;

pub(super) fn blend(frames: Neighbourhood<'_>) -> Planes {
    let (paths, decisions, mut blend) = prepare(frames);
    blend
        .bands(BAND)
        .with_max_len(1)
        .for_each(|(top, mut rows)| blend_band(frames, (&paths, &decisions), top, &mut rows, &mut []));
    blend
}

/// The blend, and that of the carried channels. `followers` has those of each of the frames' records.
pub(super) fn blend_with(frames: Neighbourhood<'_>, followers: &[Followers]) -> (Planes, Result<Planes>) {
    let (paths, decisions, mut blend) = prepare(frames);
    let own = &followers[frames.current];
    let mut carried = Planes::whole(blend.extent, own.components.len());
    let blocks = blend.extent.width.div_ceil(LANES);
    let bands = blend.bands(FOLLOWED_BAND).zip(carried.bands(FOLLOWED_BAND));
    let outcome = bands.try_for_each_init(Vec::new, |pixels, ((top, mut rows), (_, mut carried))| {
        let mut taps = vec![vec![Tap::default(); rows.len() * blocks]; LANES];
        blend_band(frames, (&paths, &decisions), top, &mut rows, &mut taps);
        let mut sums = own.sums(rows.len() * blocks);
        for (record, frame) in followers.iter().enumerate().take(frames.current + FUTURE + 1) {
            frame.add_to(&mut sums, &taps[frames.slot(record)], pixels)?;
        }
        own.write(&sums, &mut carried);
        Ok(())
    });
    (blend, outcome.map(|()| carried))
}

/// All that is settled on cells, and room for the blend.
fn prepare(frames: Neighbourhood<'_>) -> (Paths, Decisions, Planes) {
    let extent = Extent { width: frames.own().fine.width, height: frames.own().fine.height };
    let paths = paths::estimate(frames);
    let decisions = decide(&Evidence::gather(frames, &paths));
    (paths, decisions, Planes::whole(extent, BLENDED))
}

/// Blends `rows` from `top` on. Unless `taps` is empty, it gets those of each slot, row after row.
fn blend_band(
    frames: Neighbourhood<'_>,
    cells: (&Paths, &Decisions),
    top: usize,
    rows: &mut [PlaneRowMut<'_>],
    taps: &mut [Vec<Tap>],
) {
    for left in (0..frames.own().fine.width).step_by(LANES) {
        vectorised!(simd => blend_column(simd, frames, cells, [left, top], rows, taps));
    }
}

fn decide(evidence: &Evidence) -> Decisions {
    Decisions::from_rows(evidence.gains.width, evidence.gains.height, |y, out| {
        let cells = evidence.row(y);
        let cells = out.iter_mut().zip(&cells).zip(evidence.gains.row(y));
        vectorised!(simd => for ((out, (features, inside)), change) in cells {
            let decided = decide_cell(simd, features, f32x16::load_array_ref(simd, inside), Triple::read(simd, change));
            out.copy_from_slice(decided.as_flattened());
        });
    })
}

#[inline(always)]
fn decide_cell<S: Simd>(
    simd: S,
    features: &[[f32; LANES]; FEATURES],
    inside: f32x16<S>,
    change: Triple<S>,
) -> [[f32; LANES]; DECIDED] {
    let network = &WEIGHTS.cell;
    let mut inputs = [inside; FEATURES];
    for (input, feature) in inputs.iter_mut().zip(features) {
        *input = centred(f32x16::load_array_ref(simd, feature));
    }
    let first = relu(network.first.apply(simd, &inputs));
    // Each frame also gets the mean over the frames, so that it can be judged against the rest (Zaheer et al. 2017).
    let share = inside * (1.0 / inside.reduce_sum().max(1.0));
    let mut second = network.second.apply(simd, &first);
    let (weights, biases) = &network.context;
    let mut context = f32x16::load_array_ref(simd, biases);
    for (weights, unit) in weights.iter().zip(&first) {
        context += f32x16::load_array_ref(simd, weights) * (*unit * share).reduce_sum();
    }
    for (unit, context) in second.iter_mut().zip(*context) {
        *unit += context;
    }
    let mut mutual = [inside; MUTUAL.len()];
    mutual.iter_mut().zip(MUTUAL).for_each(|(input, feature)| *input = inputs[feature]);
    let [gate_bias, gate_latent] = network.mutual_last.apply(simd, &relu(network.mutual.apply(simd, &mutual)));
    let [matching, matcher_bias, matcher_latent] =
        network.last.apply(simd, &relu(network.third.apply(simd, &relu(second))));
    let [red, green, blue] = gain_of(change * sigmoid(matching)).0;
    [*red, *green, *blue, *matcher_bias, *matcher_latent, *gate_bias, *gate_latent]
}

#[inline(always)]
fn blend_column<S: Simd>(
    simd: S,
    frames: Neighbourhood<'_>,
    (paths, decisions): (&Paths, &Decisions),
    [left, top]: [usize; 2],
    rows: &mut [PlaneRowMut<'_>],
    taps: &mut [Vec<Tap>],
) {
    let mut corrections = Enlarged::new(simd, left);
    let mut decided = Enlarged::new(simd, left);
    let mut terms = Terms {
        others: [Samples::zero(simd); LANES],
        slots: [0; LANES],
        count: 0,
        weights: [f32x16::splat(simd, 0.0); LANES],
    };
    for (y, out) in (top..).zip(rows) {
        corrections.move_to(simd, paths, y);
        decided.move_to(simd, decisions, y);
        let blend = blend_pixels(simd, frames, [left, y], &corrections, &decided, &mut terms);
        out.set(0, left, blend);
        if !taps.is_empty() {
            let at = (y - top) * out.extent.width.div_ceil(LANES) + left / LANES;
            let x = f32x16::from_fn(simd, |lane| (left + lane) as f32);
            let weight = Floats(*blend[OWN_WEIGHT]);
            taps[PAST][at] = Tap { x: Floats(*x), y: Floats([y as f32; LANES]), weight, light: Floats::default() };
            for (index, &slot) in terms.slots[..terms.count].iter().enumerate() {
                taps[slot][at] = terms.tap(index, &decided.get(slot), frames.own().key);
            }
        }
    }
}

/// The other frames' part in the blend at 16 pixels: the first `count` of each list.
struct Terms<S: Simd> {
    /// With their exposure matched.
    others: [Samples<S>; LANES],
    slots: [usize; LANES],
    weights: [f32x16<S>; LANES],
    count: usize,
}

impl<S: Simd> Terms<S> {
    #[inline(always)]
    fn tap(&self, index: usize, &[red, green, blue, ..]: &[f32x16<S>; DECIDED], key: f32) -> Tap {
        let Samples { channels, position: [x, y], .. } = &self.others[index];
        Tap {
            x: Floats(**x),
            y: Floats(**y),
            weight: Floats(*(self.weights[index] * (red + green + blue) * (1.0 / 3.0))),
            light: Floats(*((channels[0] / red + channels[1] / green + channels[2] / blue) * key)),
        }
    }
}

/// The blend at 16 pixels.
#[inline(always)]
fn blend_pixels<S: Simd>(
    simd: S,
    frames: Neighbourhood<'_>,
    [left, y]: [usize; 2],
    corrections: &Enlarged<S, 2>,
    decided: &Enlarged<S, DECIDED>,
    terms: &mut Terms<S>,
) -> [f32x16<S>; BLENDED] {
    let zero = f32x16::splat(simd, 0.0);
    let own = frames.pixels(simd, left, y);
    let position = [f32x16::from_fn(simd, |lane| lane as f32) + left as f32, zero + y as f32];
    let mut trail = Trail::new(frames, Level::Fine, position, &own);
    // The work is cut into three short loops over the frames, whose turns the processor can overlap.
    let Terms { others, slots, weights, .. } = terms;
    let mut count = 0;
    while let Some(slot) = trail.next(
        simd,
        &mut others[count],
        #[inline(always)]
        |slot| corrections.get(slot),
    ) {
        slots[count] = slot;
        count += 1;
    }
    let mut logits = [[zero; 2]; LANES];
    for ((other, slot), out) in others[..count].iter_mut().zip(*slots).zip(&mut logits) {
        *out = weigh(simd, &own, other, &decided.get(slot));
    }
    let mut sums = [zero; BLENDED];
    let mut total = zero + 1.0;
    let mut imbalance = zero;
    for (((other, slot), [matcher, gate]), kept) in others[..count].iter().zip(*slots).zip(logits).zip(&mut *weights) {
        let matched = sigmoid(matcher) * other.inside * 2.0;
        let weight = matched * sigmoid(gate);
        let weight = weight.simd_gt(NEGLIGIBLE).select(weight, zero);
        total += matched;
        *kept = weight;
        // Sums of differences leave a pixel exactly as it is where all frames agree.
        for (channel, sum) in sums[..OWN_WEIGHT].iter_mut().enumerate() {
            let value = other.channels[channel];
            let term = if channel == ERROR { value * value * weight } else { value - own.channels[channel] };
            *sum = term.mul_add_precise(weight, *sum);
        }
        sums[OWN_WEIGHT] += weight;
        let signed = if slot % 2 == PAST % 2 { weight } else { -weight };
        sums[SPLIT] = brightness(&other.channels).mul_add_precise(signed, sums[SPLIT]);
        imbalance += signed;
    }
    let share = (zero + 1.0) / total;
    for weight in &mut weights[..count] {
        *weight *= share;
    }
    terms.count = count;
    let own_weight = (-sums[OWN_WEIGHT] * share + 1.0).max(0.0);
    let own_error = own.channels[ERROR] * own_weight;
    let variance = sums[ERROR] * share * share + own_error * own_error;
    for (sum, own) in sums[..OWN_WEIGHT].iter_mut().zip(own.channels) {
        *sum = own + *sum * share;
    }
    let level = brightness(&sums);
    sums[SPLIT] = (sums[SPLIT] - imbalance * level) * share + (brightness(&own.channels) - level) * own_weight;
    sums[ERROR] = variance;
    sums[OWN_WEIGHT] = own_weight;
    sums
}

/// Matches the exposure of `other`, and returns the logits of the matcher and of the gate.
#[inline(always)]
fn weigh<S: Simd>(simd: S, own: &Samples<S>, other: &mut Samples<S>, decided: &[f32x16<S>; DECIDED]) -> [f32x16<S>; 2] {
    let [red, green, blue, matcher_bias, matcher_latent, gate_bias, gate_latent] = *decided;
    let gain = (red + green + blue) * (1.0 / 3.0);
    for (channel, gain) in
        [(0, red), (1, green), (2, blue), (ERROR, gain), (LOCAL_BRIGHTNESS, gain), (LOCAL_ERROR, gain)]
    {
        other.channels[channel] *= gain;
    }
    let [a, b] = [&own.channels, &other.channels];
    let bright = [brightness(a), brightness(b)];
    let local = [a[LOCAL_BRIGHTNESS].max(0.0), b[LOCAL_BRIGHTNESS].max(0.0)];
    let floor = (bright[0] + bright[1] + 1.0) * PRECISION;
    let local_variance = a[LOCAL_ERROR] * a[LOCAL_ERROR] + b[LOCAL_ERROR] * b[LOCAL_ERROR];
    // With two candidates a pixel's own variance is often near zero by chance, so its neighbours' counts too.
    let variance = a[ERROR] * a[ERROR] + b[ERROR] * b[ERROR] + local_variance * 0.25 + floor * floor;
    let change = distance::<S, 4>(own, other, 0);
    let z = centred(change / (change + variance.sqrt() * HALF_Z));
    let local_change = (local[0] - local[1]).abs() * 3.0_f32.sqrt();
    let local_z =
        centred(local_change / (local_change + (local_variance * LOCAL_VARIANCE + floor * floor).sqrt() * HALF_Z));
    let blind = [
        z,
        local_z,
        centred(squash(distance::<S, 3>(own, other, ALBEDO), HALF_ALBEDO)),
        centred(squash(distance::<S, 2>(own, other, NORMAL), HALF_NORMAL)),
        centred(other.blur),
        matcher_latent,
    ];
    let bright = [bright[0].sqrt(), bright[1].sqrt()];
    let local = [local[0].sqrt(), local[1].sqrt()];
    let sighted = [
        z,
        local_z,
        contrast(bright[0], bright[1]),
        contrast(local[0], local[1]),
        contrast(local[0].min(local[1]), bright[0].min(bright[1])),
        contrast(a[LOCAL_ERROR].sqrt(), b[LOCAL_ERROR].sqrt()),
        centred(squash(other.blur, HALF_BLUR)),
        gate_latent,
    ];
    [WEIGHTS.matcher.logit(simd, &blind) + matcher_bias, WEIGHTS.gate.logit(simd, &sighted) + gate_bias]
}

/// Of a pixel over a background as bright as the key.
#[inline(always)]
pub(super) fn brightness<S: Simd>(pixel: &[f32x16<S>]) -> f32x16<S> {
    ((pixel[0] + pixel[1] + pixel[2]) * (1.0 / 3.0) + (-pixel[ALPHA] + 1.0)).max(0.0)
}

/// Michelson's contrast, as a network's input.
#[inline(always)]
fn contrast<S: Simd>(a: f32x16<S>, b: f32x16<S>) -> f32x16<S> {
    centred((a - b).abs() / (a + b + DARK))
}

impl<const INPUTS: usize, const HIDDEN: usize> PixelNetwork<INPUTS, HIDDEN> {
    #[inline(always)]
    fn logit<S: Simd>(&self, simd: S, inputs: &[f32x16<S>; INPUTS]) -> f32x16<S> {
        let hidden = relu(self.first.apply(simd, inputs));
        let mut halves = [f32x16::splat(simd, self.last.biases[0]), f32x16::splat(simd, 0.0)];
        for (unit, (value, weight)) in hidden.into_iter().zip(self.last.weights[0]).enumerate() {
            halves[unit % 2] = value.mul_add_precise(weight, halves[unit % 2]);
        }
        halves[0] + halves[1]
    }
}
