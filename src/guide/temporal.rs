//! The temporal blend: each pixel's weighted mean over the frames of the window.
//!
//! A network on each cell reads the [`Evidence`], and [`weighing`](super::weighing) refines its verdict at each pixel.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::cells::Enlarged;
use super::evidence::{Evidence, FEATURES, MUTUAL};
use super::followers::{Followers, Tap};
use super::gain::gain_of;
use super::math::{centred, relu, sigmoid};
use super::paths::{self, Paths};
use super::planes::{Extent, PlaneRowMut, Planes};
use super::record::ERROR;
use super::warp::{Level, Neighbourhood, Samples, Trail};
use super::weighing::{DECIDED, Term, brightness, weigh};
use super::weights::WEIGHTS;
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

/// What the cell network decides for each cell, with a lane for each frame.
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
    let mut terms = [Term::new(simd, Samples::zero(simd)); LANES];
    for (y, out) in (top..).zip(rows) {
        corrections.move_to(simd, paths, y);
        decided.move_to(simd, decisions, y);
        let own = Term::new(simd, frames.pixels(simd, left, y));
        let position = [f32x16::from_fn(simd, |lane| lane as f32) + left as f32, f32x16::splat(simd, y as f32)];
        let mut trail = Trail::new(frames, Level::Fine, position, &own.samples);
        let mut count = 0;
        while let Some(slot) = trail.next(
            simd,
            &mut terms[count].samples,
            #[inline(always)]
            |slot| corrections.get(slot),
        ) {
            terms[count].slot = slot;
            terms[count].decided = decided.get(slot);
            count += 1;
        }
        weigh(simd, &own, &mut terms[..count]);
        let blend = sum(simd, &own, &terms[..count]);
        out.set(0, left, blend);
        if !taps.is_empty() {
            let at = (y - top) * out.extent.width.div_ceil(LANES) + left / LANES;
            let weight = Floats(*blend[OWN_WEIGHT]);
            taps[PAST][at] = Tap { x: Floats(*position[0]), y: Floats(*position[1]), weight, light: Floats::default() };
            for other in &terms[..count] {
                taps[other.slot][at] = tap(other, frames.own().key);
            }
        }
    }
}

#[inline(always)]
fn tap<S: Simd>(other: &Term<S>, key: f32) -> Tap {
    let Samples { channels, position: [x, y], .. } = &other.samples;
    let [red, green, blue, ..] = other.decided;
    Tap {
        x: Floats(**x),
        y: Floats(**y),
        weight: Floats(*(other.weight * (red + green + blue) * (1.0 / 3.0))),
        light: Floats(*((channels[0] / red + channels[1] / green + channels[2] / blue) * key)),
    }
}

/// The blend at 16 pixels.
#[inline(always)]
fn sum<S: Simd>(simd: S, own: &Term<S>, others: &[Term<S>]) -> [f32x16<S>; BLENDED] {
    let mut sums = [f32x16::splat(simd, 0.0); BLENDED];
    let mut imbalance = sums[0];
    let centre = &own.samples.channels;
    for Term { samples, slot, brightness, weight, .. } in others {
        // Sums of differences leave a pixel exactly as it is where all frames agree.
        for (channel, sum) in sums[..OWN_WEIGHT].iter_mut().enumerate() {
            let value = samples.channels[channel];
            let term = if channel == ERROR { value * value * *weight } else { value - centre[channel] };
            *sum = term.mul_add_precise(*weight, *sum);
        }
        sums[OWN_WEIGHT] += *weight;
        let signed = *weight * if slot % 2 == PAST % 2 { 1.0 } else { -1.0 };
        sums[SPLIT] = brightness.mul_add_precise(signed, sums[SPLIT]);
        imbalance += signed;
    }
    let own_weight = (-sums[OWN_WEIGHT] + 1.0).max(0.0);
    let own_error = centre[ERROR] * own_weight;
    for (channel, sum) in sums[..OWN_WEIGHT].iter_mut().enumerate() {
        *sum += if channel == ERROR { own_error * own_error } else { centre[channel] };
    }
    let level = brightness(&sums);
    sums[SPLIT] = sums[SPLIT] - imbalance * level + (own.brightness - level) * own_weight;
    sums[OWN_WEIGHT] = own_weight;
    sums
}
