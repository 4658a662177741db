//! Each cell's path through the window, with the noise of optical flow taken out.
//!
//! The flow between two noisy frames is itself noisy, and a tenth of a pixel smears a lamp's edge. But motion is
//! mostly steady. So the steps of a path are split into a velocity, an acceleration and a rest, and each part is kept
//! as far as the pictures bear it out. A still scene then stands exactly still, and a shaking camera still shakes.
//!
//! What is smoothed is the correction to the vector pass, which is all of the flow where there is no pass.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::remap::Footprint;
use super::warp::Neighbourhood;
use crate::guide::frames::link::{ADVANTAGE, CORRECTION, INFORMATION, INFORMATION_UNIT, LINK, STEP, mistrust};
use crate::guide::frames::record::{BACKWARD, FORWARD};
use crate::guide::frames::scope::{CELL, FUTURE, PAST};
use crate::image::Image;
use crate::image::filter::{Edge, gaussian};
use crate::simd::{Channels, LANES, transpose, vectorised};

/// For each cell, what to add to the pass's step that leads to each frame: pixels to the right, and down. A
/// vector's lanes are the frames.
pub(crate) type Paths = Image<{ 2 * LANES }>;

/// What 16 cells meet on their way to one frame.
#[derive(Clone, Copy)]
struct Step<S: Simd> {
    /// 1 if there is that frame.
    known: f32,
    /// The correction, as it would be forward in time.
    velocity: [f32x16<S>; 2],
    information: [f32x16<S>; 3],
    advantage: f32x16<S>,
}

/// For each slot of 16 cells, seven vectors: the velocity's part of the step, the acceleration's, the rest, and how far
/// it is an outlier.
const PARTS: usize = 7;
const OUTLIER: usize = 6;
/// Then the evidence for those three parts and against the pass, and the information.
const EVIDENCE: usize = 5;
type Block = [[f32; LANES]; LANES * PARTS + EVIDENCE];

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

pub(crate) fn estimate(frames: Neighbourhood<'_>) -> Paths {
    let width = frames.own().window.width.div_ceil(CELL);
    let height = frames.own().window.height.div_ceil(CELL);
    let mut blocks = Image::<{ size_of::<Block>() / size_of::<f32>() }>::zeros(width.div_ceil(LANES), height);
    let mut evidence = Image::<EVIDENCE>::zeros(width, height);
    evidence.rows_mut().zip(blocks.pixels.par_chunks_mut(blocks.width)).enumerate().for_each(|(y, (cells, blocks))| {
        vectorised!(simd => for (left, (cells, block)) in (0..).step_by(LANES).zip(cells.chunks_mut(LANES).zip(blocks)) {
            let block: &mut Block = bytemuck::cast_mut(block);
            split(simd, &follow(simd, frames, left, y), block);
            for (lane, cell) in cells.iter_mut().enumerate() {
                *cell = std::array::from_fn(|part| block[LANES * PARTS + part][lane]);
            }
        });
    });
    let pooled = evidence.blur(&gaussian(POOL.0, POOL.1), Edge::Mirror);
    Paths::from_rows(width, height, |y, out| {
        let cells = out.chunks_mut(LANES).zip(pooled.row(y).chunks(LANES));
        vectorised!(simd => for ((out, pooled), block) in cells.zip(blocks.row(y)) {
            shrink(simd, bytemuck::cast_ref(block), pooled, out);
        });
    })
}

/// For each way that there is a frame, each cell's whole step to it.
pub(crate) fn steps(frames: Neighbourhood<'_>, paths: &Paths) -> [Option<Image<2>>; 2] {
    [(BACKWARD, PAST - 1), (FORWARD, PAST + 1)].map(|(way, slot)| {
        let link = frames.own().links[way].as_ref()?;
        Some(Image::from_rows(paths.width, paths.height, |y, row| {
            vectorised!(simd => for (left, out) in (0..).step_by(LANES).zip(row.chunks_mut(LANES)) {
                let advantages = link.get(simd, ADVANTAGE, left, y);
                for axis in 0..2 {
                    let [steps, corrections] = [link.get(simd, STEP + axis, left, y), link.get(simd, CORRECTION + axis, left, y)];
                    for (lane, (out, path)) in out.iter_mut().zip(&paths.row(y)[left..]).enumerate() {
                        out[axis] = steps[lane] - corrections[lane] * mistrust(advantages[lane]) + path[axis * LANES + slot];
                    }
                }
            });
        }))
    })
}

/// Keeps each part of the steps as far as the `pooled` evidence bears it out, by a Wiener gain.
#[inline(always)]
fn shrink<S: Simd>(simd: S, block: &Block, pooled: &[[f32; EVIDENCE]], out: &mut [[f32; 2 * LANES]]) {
    let mut gains = [[0.0; LANES]; 4];
    for (lane, pooled) in pooled.iter().enumerate() {
        for part in 0..3 {
            let noise = THRESHOLDS[part] + PRECISIONS[part] * PRECISIONS[part] * pooled[4];
            gains[part][lane] = (1.0 - noise / pooled[part].max(f32::MIN_POSITIVE)).max(0.0);
        }
        gains[3][lane] = mistrust(pooled[3]);
    }
    if gains[3] == [0.0; LANES] {
        return;
    }
    let [steady, bend, rest, mistrust] = Channels::read(simd, gains.as_flattened()).0;
    for axis in 0..2 {
        let mut steps = [steady; LANES];
        for (out, parts) in steps.iter_mut().zip(block.chunks_exact(PARTS)) {
            let parts = Channels::<S, PARTS>::read(simd, parts.as_flattened()).0;
            let step =
                (parts[axis] * steady + parts[2 + axis] * bend + parts[4 + axis] * parts[OUTLIER].max(rest)) * mistrust;
            *out = step * (step.abs() * (1.0 / DEAD_ZONE) - 1.0).max(0.0).min(1.0);
        }
        let mut cells = steps;
        transpose(simd, &steps, &mut cells);
        for (out, cell) in out.iter_mut().zip(cells) {
            cell.store_slice(&mut out[axis * LANES..][..LANES]);
        }
    }
}

/// The links that 16 cells meet on their way to the ends of the window, by slot.
#[inline(always)]
fn follow<S: Simd>(simd: S, frames: Neighbourhood<'_>, left: usize, y: usize) -> [Step<S>; LANES] {
    let zero = f32x16::splat(simd, 0.0);
    let mut steps = [Step { known: 0.0, velocity: [zero; 2], information: [zero; 3], advantage: zero }; LANES];
    let mut groups = Default::default();
    for (way, count, sign) in [(BACKWARD, PAST, -1.0), (FORWARD, FUTURE, 1.0)] {
        let mut position = [f32x16::from_fn(simd, |lane| (left + lane) as f32), zero + y as f32];
        for away in 0..count {
            let from = if way == BACKWARD { frames.current - away } else { frames.current + away };
            let record = &frames.records[from];
            let Some(link) = record.links[way].as_ref().filter(|_| way == FORWARD || from > 0) else { break };
            let [right, down] = frames.own().window.offset_to(record.window).map(|pixels| pixels / CELL as f32);
            let points = [position[0] + right, position[1] + down];
            let footprint = Footprint::<S, 1>::new(points, [link.width, link.height], &mut groups);
            let mut values = [zero; LINK];
            footprint.read(
                link,
                0,
                #[inline(always)]
                |plane, value| values[plane] = value,
            );
            position[0] += values[STEP] * (1.0 / CELL as f32);
            position[1] += values[STEP + 1] * (1.0 / CELL as f32);
            steps[if way == BACKWARD { PAST - away - 1 } else { PAST + away + 1 }] = Step {
                known: 1.0,
                velocity: [values[CORRECTION] * sign, values[CORRECTION + 1] * sign],
                information: [values[INFORMATION], values[INFORMATION + 1], values[INFORMATION + 2]],
                advantage: values[ADVANTAGE],
            };
        }
    }
    steps
}

/// The middle of the step that leads to a slot, in frames from the current one.
#[inline(always)]
fn time_of(slot: usize) -> f32 {
    slot as f32 - PAST as f32 + if slot < PAST { 0.5 } else { -0.5 }
}

/// The noise of a step, from how much it differs from the one before.
#[inline(always)]
fn jitter<S: Simd>(simd: S, steps: &[Step<S>; LANES]) -> f32x16<S> {
    let mut sum = f32x16::splat(simd, 0.0);
    let mut pairs = 0.0;
    for slot in (1..LANES).filter(|&slot| slot != PAST) {
        let [step, before] = [&steps[slot], &steps[if slot == PAST + 1 { PAST - 1 } else { slot - 1 }]];
        let both = step.known * before.known;
        sum += ((step.velocity[0] - before.velocity[0]).abs() + (step.velocity[1] - before.velocity[1]).abs()) * both;
        pairs += both;
    }
    sum * (1.0 / f32::max(pairs, 1.0))
}

/// A line in time through the velocities.
struct Line<S: Simd> {
    centre: f32x16<S>,
    steady: [f32x16<S>; 2],
    slope: [f32x16<S>; 2],
    /// One over the sum of the weights.
    share: f32x16<S>,
}

impl<S: Simd> Line<S> {
    /// By weighted least squares. Unless it `may_slope` it is level.
    #[inline(always)]
    fn fit(simd: S, steps: &[Step<S>; LANES], weights: &[f32x16<S>; LANES], may_slope: bool) -> Self {
        const TINY: f32 = 1e-6;
        const LEAST_SPREAD: f32 = 0.1;
        let zero = f32x16::splat(simd, 0.0);
        let mut means = Channels([zero + TINY, zero, zero, zero]);
        for (slot, (step, &weight)) in steps.iter().zip(weights).enumerate() {
            means = means + Channels([zero + 1.0, zero + time_of(slot), step.velocity[0], step.velocity[1]]) * weight;
        }
        let share = (zero + 1.0) / means.0[0];
        let [_, centre, across, down] = (means * share).0;
        let mut moments = Channels([zero; 3]);
        for (slot, (step, &weight)) in steps.iter().zip(weights).enumerate() {
            let time = -centre + time_of(slot);
            moments = moments + Channels([time, step.velocity[0], step.velocity[1]]) * (time * weight);
        }
        let [spread, slope_across, slope_down] = (moments * share).0;
        let factor = if may_slope { (zero + 1.0) / (spread + LEAST_SPREAD) } else { zero };
        Self { centre, steady: [across, down], slope: [slope_across * factor, slope_down * factor], share }
    }

    /// The velocity's part of a step, the acceleration's, and the rest.
    #[inline(always)]
    fn parts(&self, slot: usize, step: &Step<S>) -> [[f32x16<S>; 2]; 3] {
        let time = -self.centre + time_of(slot);
        let bend = [self.slope[0] * time, self.slope[1] * time];
        [self.steady, bend, [step.velocity[0] - self.steady[0] - bend[0], step.velocity[1] - self.steady[1] - bend[1]]]
    }
}

/// Fits a line to the steps, by iteratively reweighted least squares with a weight that falls steeply for outliers.
#[inline(always)]
fn split<S: Simd>(simd: S, steps: &[Step<S>; LANES], out: &mut Block) {
    const ITERATIONS: usize = 3;
    const LEAST_TOLERANCE: f32 = 0.01;
    let zero = f32x16::splat(simd, 0.0);
    let mut advantage = zero;
    // The first round looks only at the nearest steps, so that it settles on the current shot's side of a cut.
    let mut weights = [zero; LANES];
    for (slot, (weight, step)) in weights.iter_mut().zip(steps).enumerate() {
        *weight = zero + step.known / (time_of(slot) * time_of(slot) + 1.0);
        advantage += step.advantage;
    }
    // Most cells have a pass that is no worse than optical flow, and so nothing to correct.
    let is_corrected = advantage.simd_gt(0.0);
    if !is_corrected.any_true() {
        return;
    }
    let counted = is_corrected.select(zero + 1.0, zero);
    let tolerance = jitter(simd, steps) + LEAST_TOLERANCE;
    let strictness = (zero + 1.0) / (tolerance * tolerance);
    // A parabola across the window: each frame's own error then cancels best between its two steps.
    let times = || (0..LANES).filter(|&slot| steps[slot].known > 0.0).map(time_of);
    let [first, last] = [times().next(), times().next_back()].map(|time| time.unwrap_or(0.0));
    let mut misses = [zero; LANES];
    let mut line = Line::fit(simd, steps, &weights, false);
    for iteration in 0..=ITERATIONS {
        if iteration > 0 {
            line = Line::fit(simd, steps, &weights, true);
        }
        for (slot, step) in steps.iter().enumerate() {
            let [.., [across, down]] = line.parts(slot, step);
            misses[slot] = (across * across + down * down) * strictness;
            let prior = (time_of(slot) - first + 1.0) * (last + 1.0 - time_of(slot)) * step.known;
            weights[slot] = (zero + prior) / (misses[slot] * misses[slot] + 1.0);
        }
    }

    let share = Line::fit(simd, steps, &weights, false).share * counted;
    let mut evidence = [zero; EVIDENCE];
    for (slot, (step, out)) in steps.iter().zip(out.chunks_exact_mut(PARTS)).enumerate() {
        let weight = weights[slot] * share;
        let [xx, xy, yy] = (Channels(step.information) * INFORMATION_UNIT).0;
        let sign = counted * step.known * time_of(slot).signum();
        for (part, [u, v]) in line.parts(slot, step).into_iter().enumerate() {
            out[2 * part] = *(u * sign);
            out[2 * part + 1] = *(v * sign);
            evidence[part] += (u * u * xx + u * v * xy * 2.0 + v * v * yy) * weight;
        }
        let [doubtful, certain] = OUTLIER_SQUARES;
        out[OUTLIER] = *((misses[slot] - doubtful) * (1.0 / (certain - doubtful))).max(0.0).min(1.0);
        evidence[3] += step.advantage * weight;
        evidence[4] += (xx + yy) * weight * 0.5;
    }
    Channels(evidence).write(out[LANES * PARTS..].as_flattened_mut());
}
