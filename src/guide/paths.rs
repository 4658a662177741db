//! Each cell's path through the window, with the noise of optical flow taken out. A vector's lanes are the frames.
//!
//! The flow between two noisy frames is itself noisy, and a tenth of a pixel smears a lamp's edge. But motion is
//! mostly steady. So the steps of a path are split into a velocity, an acceleration and a rest, and each part is kept
//! as far as the pictures bear it out. A still scene then stands exactly still, and a shaking camera still shakes.
//!
//! What is smoothed is the correction to the vector pass, which is all of the flow where there is no pass.

use fearless_simd::{f32x16, prelude::*};

use super::cells::vector;
use super::link::{ADVANTAGE, CORRECTION, INFORMATION, LINK, STEP, mistrust};
use super::resample::bilinear;
use super::warp::Neighbourhood;
use super::{CELL, FUTURE, PAST};
use crate::image::Image;
use crate::image::filter::{Edge, gaussian};
use crate::simd::{LANES, vectorised};

/// For each cell, what to add to the pass's step that leads to each frame: pixels to the right, and down.
pub(super) type Paths = Image<{ 2 * LANES }>;

/// A cell's [`Link`](super::link::Link)s, with 1 in place of their step for the frames that there are.
type Steps = [f32; LINK * LANES];

/// The mismatch that leaving out the velocity, the acceleration or the rest must cause for that part to count, in
/// units of a cell's own mismatch. A velocity is measured over all steps and adds up over them, so it needs least.
/// Found by trial, as are the other constants here.
const THRESHOLDS: [f32; 3] = [0.003, 0.005, 0.15];
/// However sharp a picture is, no part is known better than this, in pixels: the few samples on an edge decide it.
const PRECISIONS: [f32; 3] = [0.015, 0.025, 0.09];
/// Standard deviation and radius, in cells, over which that is pooled.
const POOL: (f64, usize) = (1.5, 4);
/// A step's weight in the fit falls off once it misses the line by more than a step's usual change. Between these
/// squares of that tolerance it is taken for a jolt or a cut, and kept.
const OUTLIER_SQUARES: [f32; 2] = [4.0, 8.0];
/// Smoothed steps shorter than this along an axis count as none, and twice as long in full. Beside a lamp, even a
/// thousandth of a pixel shows.
const DEAD_ZONE: f32 = 0.015;

pub(super) fn estimate(frames: Neighbourhood<'_>) -> Paths {
    let width = frames.own().fine.width.div_ceil(CELL);
    let height = frames.own().fine.height.div_ceil(CELL);
    // For each cell: the velocity's part of the steps, the acceleration's, the rest, and how far each is an outlier;
    // then the evidence for those three and against the pass, and the information.
    let parts = Image::<{ 7 * LANES + 5 }>::from_rows(width, height, |y, out| {
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            let steps = follow(frames, x, y);
            // Most cells have a pass that is no worse than optical flow, and so nothing to correct.
            if vector(simd, &steps, ADVANTAGE).reduce_sum() > 0.0 {
                split(simd, &steps, out);
            }
        });
    });
    let evidence = parts.map(|cell| -> [f32; 5] { std::array::from_fn(|part| cell[7 * LANES + part]) });
    let pooled = evidence.blur(&gaussian(POOL.0, POOL.1), Edge::Mirror);
    Paths::from_rows(width, height, |y, out| {
        vectorised!(simd => for ((out, cell), pooled) in out.iter_mut().zip(parts.row(y)).zip(pooled.row(y)) {
            let noise = |part: usize| THRESHOLDS[part] + PRECISIONS[part] * PRECISIONS[part] * pooled[4];
            let wiener = |part: usize| (1.0 - noise(part) / pooled[part].max(f32::MIN_POSITIVE)).max(0.0);
            let mistrust = mistrust(pooled[3]);
            let rest = vector(simd, cell, 6).max(wiener(2));
            for axis in 0..2 {
                let steady = vector(simd, cell, axis) * wiener(0) + vector(simd, cell, 2 + axis) * wiener(1);
                let step = (steady + vector(simd, cell, 4 + axis) * rest) * mistrust;
                (step * (step.abs() * (1.0 / DEAD_ZONE) - 1.0).max(0.0).min(1.0)).store_slice(&mut out[axis * LANES..][..LANES]);
            }
        });
    })
}

/// The links that a cell meets on its way to the ends of the window.
#[inline(always)]
fn follow(frames: Neighbourhood<'_>, x: usize, y: usize) -> Steps {
    let mut steps = [0.0; LINK * LANES];
    for (way, count) in [PAST, FUTURE].into_iter().enumerate() {
        let mut position = [x as f32, y as f32];
        for away in 0..count {
            let from = if way == 0 { frames.current - away } else { frames.current + away };
            let record = &frames.records[from];
            let Some(link) = record.links[way].as_ref().filter(|_| way == 1 || from > 0) else { break };
            let [right, down] = frames.own().offset_to(record).map(|pixels| pixels / CELL as f32);
            let mut link = bilinear(link, position[0] + right, position[1] + down);
            position[0] += link[STEP] / CELL as f32;
            position[1] += link[STEP + 1] / CELL as f32;
            link[STEP] = 1.0;
            let slot = if way == 0 { PAST - away - 1 } else { PAST + away + 1 };
            (0..LINK).for_each(|channel| steps[channel * LANES + slot] = link[channel]);
        }
    }
    steps
}

/// Fits a line in time to the steps, by iteratively reweighted least squares with a weight that falls steeply
/// for outliers.
#[inline(always)]
fn split<S: Simd>(simd: S, steps: &Steps, out: &mut [f32]) {
    const ITERATIONS: usize = 3;
    const LEAST_TOLERANCE: f32 = 0.01;
    const TINY: f32 = 1e-6;
    let slots = f32x16::from_fn(simd, |slot| slot as f32 - PAST as f32);
    let sign = f32x16::splat(simd, 1.0).copysign(slots);
    let time = slots - sign * 0.5;
    let known = vector(simd, steps, STEP);
    let velocity = [vector(simd, steps, CORRECTION) * sign, vector(simd, steps, CORRECTION + 1) * sign];

    // The noise of a step, from how much it differs from the one before.
    let mut jitter = [0.0; LANES];
    let mut pairs = 0.0;
    for slot in (1..LANES).filter(|&slot| slot != PAST) {
        let before = if slot == PAST + 1 { PAST - 1 } else { slot - 1 };
        let both = known[slot] * known[before];
        jitter[slot] =
            both * ((velocity[0][slot] - velocity[0][before]).abs() + (velocity[1][slot] - velocity[1][before]).abs());
        pairs += both;
    }
    let tolerance = jitter.iter().sum::<f32>() / f32::max(pairs, 1.0) + LEAST_TOLERANCE;

    // A parabola across the window: each frame's own error then cancels best between its two steps.
    let index = f32x16::from_fn(simd, |slot| (slot + usize::from(slot < PAST)) as f32) * known;
    let [first, last] =
        [known.simd_gt(0.0).select(index, f32x16::splat(simd, LANES as f32)).reduce_min(), index.reduce_max()];
    let prior = (index - (first - 1.0)) * (-index + (last + 1.0)) * known;
    // The first round looks only at the nearest steps, so that it settles on the current shot's side of a cut.
    let mut weight = known / (time * time + 1.0);
    let mut steady = [time; 2];
    let mut bend = [time; 2];
    let mut rest = [time; 2];
    let mut miss = known;
    for iteration in 0..=ITERATIONS {
        let share = weight * (1.0 / (weight.reduce_sum() + TINY));
        let centred = time - (time * share).reduce_sum();
        let spread = if iteration == 0 { f32::INFINITY } else { (centred * centred * share).reduce_sum() + 0.1 };
        for axis in 0..2 {
            steady[axis] = f32x16::splat(simd, (velocity[axis] * share).reduce_sum());
            bend[axis] = centred * ((velocity[axis] * centred * share).reduce_sum() / spread);
            rest[axis] = velocity[axis] - steady[axis] - bend[axis];
        }
        miss = (rest[0] * rest[0] + rest[1] * rest[1]) * (1.0 / (tolerance * tolerance));
        weight = prior / (miss * miss + 1.0);
    }

    let share = weight * (1.0 / (weight.reduce_sum() + TINY));
    let [xx, xy, yy] =
        [vector(simd, steps, INFORMATION), vector(simd, steps, INFORMATION + 1), vector(simd, steps, INFORMATION + 2)];
    for (part, [u, v]) in [steady, bend, rest].into_iter().enumerate() {
        (u * sign * known).store_slice(&mut out[2 * part * LANES..][..LANES]);
        (v * sign * known).store_slice(&mut out[(2 * part + 1) * LANES..][..LANES]);
        out[7 * LANES + part] = ((u * u * xx + u * v * xy * 2.0 + v * v * yy) * share).reduce_sum();
    }
    (((miss - OUTLIER_SQUARES[0]) * (1.0 / (OUTLIER_SQUARES[1] - OUTLIER_SQUARES[0]))).max(0.0).min(1.0) * known)
        .store_slice(&mut out[6 * LANES..7 * LANES]);
    out[7 * LANES + 4] = ((xx + yy) * share).reduce_sum() * 0.5;
    out[7 * LANES + 3] = (vector(simd, steps, ADVANTAGE) * share).reduce_sum();
}
