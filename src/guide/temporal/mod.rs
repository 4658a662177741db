//! Stage 3: each pixel's weighted mean over the frames of the window.
//!
//! A network on each cell reads the [`Evidence`], and [`weighing`] refines its verdict at each pixel.

pub mod blend;
pub mod cells;
pub mod evidence;
mod gain;
mod networks;
mod pooling;
pub mod stored;
pub mod weighing;

use fearless_simd::{f32x16, prelude::*, u16x16};
use rayon::prelude::*;

use crate::guide::followers::{Followers, Tap};
use crate::guide::motion::paths::Paths;
use crate::guide::network::math::{centred, relu, sigmoid};
use crate::guide::network::planes::Planes;
use blend::{BLENDED, GEOMETRY, IS_MEASURED, OWN_WEIGHT, sum};
use cells::Enlarged;
use evidence::{Evidence, FEATURES, MUTUAL, Pools};
use gain::gain_of;
use pooling::POOLED_ROWS;
use stored::{Blend, Key};

use crate::Result;
use crate::guide::frames::scope::{CELL, FUTURE, PAST};
use crate::guide::motion::remap::Groups;
use crate::guide::motion::warp::{FINE, Neighbour, Neighbourhood, Samples, Track};
use crate::image::Image;
use crate::image::lanes::weave;
use crate::simd::{Channels, Floats, Halves, LANES, Triple, vectorised};
use networks::{CellNetwork, NETWORKS};
use weighing::{DECIDED, Term, weigh};

/// What the cell network decides for each cell, with a lane for each frame.
type Decisions = Image<{ DECIDED * LANES }>;
/// The rows of a task. It works down one tile of this many vectors after another, which keeps all frames' pixels in the
/// cache.
const BAND: usize = 24;
const TILE: usize = 6;
/// The rows of a task when there are followers, whose taps and sums take far more room.
const FOLLOWED_BAND: usize = 16;

pub(crate) fn blend(frames: Neighbourhood<'_>, paths: Paths) -> Blend {
    let (decisions, mut blend) = prepare(frames, &paths);
    let key = blend.key;
    blend
        .rows
        .tasks(BAND)
        .with_max_len(1)
        .for_each(|(top, mut rows)| blend_band(frames, (&paths, &decisions), (top, key), &mut rows, &mut []));
    blend
}

/// The blend, and that of the carried channels. `followers` has those of each of the frames' records.
pub(crate) fn blend_with(frames: Neighbourhood<'_>, paths: Paths, followers: &[Followers]) -> (Blend, Result<Planes>) {
    let (decisions, mut blend) = prepare(frames, &paths);
    let (own, key) = (&followers[frames.current], blend.key);
    let mut carried = Planes::whole(blend.extent, own.components.len(), 0);
    let blocks = blend.extent.width.div_ceil(LANES);
    let bands = blend.rows.tasks(FOLLOWED_BAND).zip(carried.bands(FOLLOWED_BAND));
    let outcome = bands.try_for_each_init(Vec::new, |pixels, ((top, mut rows), (_, mut carried))| {
        let mut taps = vec![vec![Tap::default(); rows.len() * blocks]; LANES];
        blend_band(frames, (&paths, &decisions), (top, key), &mut rows, &mut taps);
        let mut sums = own.sums(rows.len() * blocks);
        for (record, frame) in followers.iter().enumerate().take(frames.current + FUTURE + 1) {
            frame.add_to(&mut sums, &taps[frames.slot(record)], pixels)?;
        }
        own.write(&sums, &mut carried);
        Ok(())
    });
    (blend, outcome.map(|()| carried))
}

/// The current frame's weight in a `blend`.
pub(crate) fn own_weight(blend: &Blend) -> Image<1> {
    let weights = Planes::from_rows(blend.extent, 1, 0, &|y, _, out| {
        let row = blend.row(y);
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            *out = Floats(*row.get(simd, x, OWN_WEIGHT));
        });
    });
    weights.to_image()
}

/// All that is settled on cells, and room for the blend.
fn prepare(frames: Neighbourhood<'_>, paths: &Paths) -> (Decisions, Blend) {
    (decide(&NETWORKS.cell, &Evidence::gather(frames, paths)), Blend::stale(frames.own()))
}

/// Blends `rows` from `top` on. Unless `taps` is empty, it gets those of each slot, row after row.
fn blend_band(
    frames: Neighbourhood<'_>,
    cells: (&Paths, &Decisions),
    (top, key): (usize, Key),
    rows: &mut [&mut [Halves]],
    taps: &mut [Vec<Tap>],
) {
    let width = frames.own().window.width;
    for first in (0..width.div_ceil(LANES)).step_by(TILE) {
        vectorised!(simd => blend_tile(simd, frames, cells, [first, top], (rows, key), taps));
    }
    // So far each row holds one channel after another.
    let mut planar = Vec::new();
    for row in rows {
        planar.clear();
        planar.extend_from_slice(row);
        let run = row.len() / BLENDED;
        vectorised!(simd => for first in (0..run).step_by(LANES) {
            for (channel, plane) in planar.chunks_exact(run).enumerate() {
                let bytes = &bytemuck::cast_slice(plane)[..width * size_of::<u16>()];
                weave(simd, bytes, run, first, #[inline(always)] |x, vector: u16x16<_>| {
                    row[x * BLENDED + channel] = Halves(*vector);
                });
            }
        });
    }
}

fn decide(network: &CellNetwork, evidence: &Evidence) -> Decisions {
    let mut decisions = Decisions::zeros(evidence.gains.width, evidence.gains.height);
    let bands = decisions.pixels.par_chunks_mut(POOLED_ROWS * evidence.gains.width).enumerate();
    bands.for_each_init(Pools::default, |pools, (band, cells)| {
        evidence.pool(band * POOLED_ROWS, cells.len(), pools);
        vectorised!(simd => for (offset, out) in cells.iter_mut().enumerate() {
            let (features, inside, change) = evidence.of_cell(simd, pools, offset);
            out.copy_from_slice(decide_cell(simd, network, features, inside, change).as_flattened());
        });
    });
    decisions
}

#[inline(always)]
fn decide_cell<S: Simd>(
    simd: S,
    network: &CellNetwork,
    mut inputs: [f32x16<S>; FEATURES],
    inside: f32x16<S>,
    change: Triple<S>,
) -> [[f32; LANES]; DECIDED] {
    for input in &mut inputs {
        *input = centred(*input);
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

/// Blends the vectors of a tile, from the `first` of each row on.
#[inline(always)]
fn blend_tile<S: Simd>(
    simd: S,
    frames: Neighbourhood<'_>,
    (paths, decisions): (&Paths, &Decisions),
    [first, top]: [usize; 2],
    (rows, key): (&mut [&mut [Halves]], Key),
    taps: &mut [Vec<Tap>],
) {
    let own = frames.own();
    let blocks = own.window.width.div_ceil(LANES);
    let tile = first..blocks.min(first + TILE);
    let mut corrections = Enlarged::columns(simd, tile.clone(), CELL);
    let mut decided = Enlarged::columns(simd, tile.clone(), CELL * frames.merged);
    let neighbours = frames.neighbours();
    let mut seen = vec![Samples::zero(simd); tile.len() * neighbours.len()];
    let mut terms = vec![Term::zero(simd); neighbours.len()];
    for (y, out) in (top..).zip(rows) {
        for column in &mut corrections {
            column.move_to(simd, paths, y);
        }
        warp_row(simd, &neighbours, &corrections, [first, y], &mut seen);
        for ((block, decided), seen) in tile.clone().zip(&mut decided).zip(seen.chunks_exact(neighbours.len())) {
            decided.move_to(simd, decisions, y);
            for ((term, neighbour), samples) in terms.iter_mut().zip(&neighbours).zip(seen) {
                term.set(neighbour.slot, samples, decided.get(neighbour.slot));
            }
            // The current frame comes first.
            let [current, others @ ..] = &mut terms[..] else { return };
            weigh(simd, &NETWORKS, current, others);
            let mut blend = sum(simd, current, others);
            blend[IS_MEASURED] = f32x16::splat(simd, f32::from(u8::from(own.is_measured)));
            if let Some(geometry) = &own.geometry {
                let left = block * LANES;
                geometry.prefetch(simd, (left + LANES) as isize, y as isize + 1);
                blend[GEOMETRY] = geometry.get(simd, 0, left, y);
                blend[GEOMETRY + 1] = geometry.get(simd, 1, left, y);
            }
            let run = out.len() / BLENDED;
            for (channel, vector) in blend.iter().enumerate() {
                out[channel * run + block] = key.stored(channel, *vector);
            }
            if !taps.is_empty() {
                let at = (y - top) * blocks + block;
                let [x, y] = Channels(current.samples.position).stored();
                taps[PAST][at] = Tap { x, y, weight: Floats(*blend[OWN_WEIGHT]), light: Floats::default() };
                for other in others {
                    taps[other.slot][at] = tap(other, own.key);
                }
            }
        }
    }
}

/// Fills `seen`, as `[vector][neighbour]`, for row `y` of a tile. It goes frame by frame, since neighbouring vectors share
/// their cache lines and do not wait for one another's flow.
#[inline(always)]
fn warp_row<S: Simd>(
    simd: S,
    neighbours: &[Neighbour<'_>],
    corrections: &[Enlarged<S, 2>],
    [first, y]: [usize; 2],
    seen: &mut [Samples<S>],
) {
    let lanes = f32x16::from_fn(simd, |lane| lane as f32);
    let mut tracks = [Track::<S, FINE>::new([lanes; 2]); TILE];
    for (block, track) in (first..).zip(&mut tracks) {
        *track = Track::new([lanes + (block * LANES) as f32, f32x16::splat(simd, y as f32)]);
    }
    let mut groups = Groups::default();
    for (index, neighbour) in neighbours.iter().enumerate() {
        for (vector, (track, corrections)) in tracks.iter_mut().zip(corrections).enumerate() {
            track.go(
                neighbour,
                corrections.get(neighbour.slot),
                &mut groups,
                &mut seen[vector * neighbours.len() + index],
            );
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
