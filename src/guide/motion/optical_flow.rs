//! Coarse-to-fine optical flow on a grid of cells, by the combined local-global method (Bruhn, Weickert and Schnörr
//! 2005).
//!
//! Each cell's brightness-constancy equations are weighted by how well each channel already matches there, so clean
//! passes outvote noisy colour. A smoothness term fills in the cells that have nothing to hold on to.

use fearless_simd::{f32x4, f32x16, prelude::*};

use super::resample::{Padded, among_cells, bilinear, enlarge_row, gathered, halve};
use super::smoothness::jacobi;
use crate::guide::frames::record::{BINOMIAL, Grids, Record};
use crate::guide::frames::scope::CELL;
use crate::image::filter::{Edge, gaussian};
use crate::image::{Image, add, scale, subtract};
use crate::simd::{LANES, vectorised};

/// No channel is trusted to match better than about 0.007 a pixel; this is that, squared and summed over a cell.
const MISMATCH_FLOOR: f32 = 5e-5 * (CELL * CELL) as f32;
/// The light that the key is tracked as: middle grey.
const GREY: f32 = 0.18;
/// Above this light, on the scale of [`GREY`], hue is tracked as a ratio, since its noise would grow with the light.
const HUE_KNEE: f32 = 0.1;
/// The light that Reinhard's curve takes to a half, where it stands in for the albedo. Both were found by trial.
const SHADE_KNEE: f32 = 0.3;
/// A cell starts to glare where its tracked brightness, which is a root, passes this in both frames: at 12 keys.
const GLARE: f32 = 1.5;
/// The most that glare adds to the weight of a cell's equations. Both were found by trial.
const MAX_GLARE_WEIGHT: f32 = 10.0;

/// How one level of the pyramid is solved.
struct Solver {
    warps: usize,
    jacobi_iterations: usize,
    smoothness: f32,
}

/// From the full size down. Small levels cost little and must travel far; large ones only refine, and must not chase
/// noise. The last serves for all further levels.
const SOLVERS: [Solver; 3] = [
    Solver { warps: 2, jacobi_iterations: 6, smoothness: 6.0 },
    Solver { warps: 2, jacobi_iterations: 12, smoothness: 4.0 },
    Solver { warps: 3, jacobi_iterations: 24, smoothness: 2.0 },
];

/// For each cell, how many pixels to the right and down its content lies in another frame.
#[derive(Clone)]
pub(crate) struct Flow(pub Image<2>);

impl Flow {
    /// The flow back from the other frame, which has this many `cells`, by fixed-point iteration. `offset` takes a
    /// position in this frame's window to the other's.
    pub fn inverse(&self, cells: [usize; 2], offset: [f32; 2]) -> Self {
        const ITERATIONS: usize = 3;
        Self(Image::from_rows(cells[0], cells[1], |y, out| {
            for (x, back) in out.iter_mut().enumerate() {
                for _ in 0..ITERATIONS {
                    let [across, down] = scale(subtract(*back, offset), 1.0 / CELL as f32);
                    *back = scale(bilinear(&self.0, x as f32 + across, y as f32 + down), -1.0);
                }
            }
        }))
    }

    /// The flow of the next larger level, which has this size.
    fn doubled(&self, [width, height]: [usize; 2]) -> Self {
        Self(Image::from_rows(width.div_ceil(CELL), height.div_ceil(CELL), |y, row| {
            for (x, out) in row.iter_mut().enumerate() {
                *out = scale(bilinear(&self.0, among_cells(x, 2), among_cells(y, 2)), 2.0);
            }
        }))
    }
}

/// What is tracked in a frame, at halving sizes.
pub(crate) struct Pyramid {
    size: [usize; 2],
    pub skipped: usize,
    levels: Vec<Level>,
    /// What the light in channel 0 was multiplied by before its square root was taken.
    exposure: f32,
}

struct Level {
    /// How often the frame was halved.
    number: usize,
    pixels: Padded,
    /// The mean of channel 0 in each cell.
    brightness: Image<1>,
}

/// One level of two pyramids.
#[derive(Clone, Copy)]
struct Pair<'a> {
    level: usize,
    here: &'a Padded,
    there: &'a Padded,
    /// The brightness of the cells here, and there.
    brightness: [&'a Image<1>; 2],
    /// Takes a position here to there.
    offset: [f32; 2],
    /// Brings the brightness there to the exposure here.
    gain: f32,
}

impl Pyramid {
    /// It leaves out the `skipped` largest sizes, which are most of the work, as far as the frame has smaller ones.
    pub fn new(record: &Record, skipped: usize) -> Self {
        let exposure = GREY / record.key;
        let size = [record.window.width, record.window.height];
        let is_last = |[width, height]: [usize; 2]| width.min(height) < 6 * CELL;
        // The record's coarse grids are the second level, blurred already.
        let is_coarse = skipped > 0 && !is_last(size);
        let grids = if is_coarse { &record.coarse } else { &record.fine };
        let mut image = Image::from_rows(grids.light.width, grids.light.height, |y, out| {
            vectorised!(simd => for (left, out) in (0..).step_by(LANES).zip(out.chunks_mut(LANES)) {
                let channels = tracked(simd, (record, grids), exposure, left, y);
                for (lane, out) in out.iter_mut().enumerate() {
                    *out = [channels[0][lane], channels[1][lane], channels[2][lane], channels[3][lane]];
                }
            });
        });
        let mut levels = Vec::new();
        for number in usize::from(is_coarse).. {
            let is_last = is_last([image.width, image.height]);
            if number >= skipped || is_last {
                let blurred = (!is_coarse || number > 1).then(|| image.blur(&BINOMIAL, Edge::Mirror));
                let pixels = Padded::new(blurred.as_ref().unwrap_or(&image));
                levels.push(Level { number, brightness: cell_brightness(&pixels), pixels });
            }
            if is_last {
                break;
            }
            image = halve(&image);
        }
        Self { size, skipped, levels, exposure }
    }

    /// The levels that both have, from the largest down.
    fn pairs<'a>(&'a self, other: &'a Self, offset: [f32; 2]) -> Vec<Pair<'a>> {
        let pair = |here: &'a Level| {
            let there = other.levels.iter().find(|there| there.number == here.number)?;
            Some(Pair {
                level: here.number,
                here: &here.pixels,
                there: &there.pixels,
                brightness: [&here.brightness, &there.brightness],
                offset: scale(offset, 0.5_f32.powi(here.number as i32)),
                gain: (self.exposure / other.exposure).sqrt().min(1e3),
            })
        };
        self.levels.iter().filter_map(pair).collect()
    }

    /// Where this frame's content is in `other`, and for each cell the [information](crate::guide::frames::link::INFORMATION) behind
    /// that.
    pub fn track(&self, other: &Self, offset: [f32; 2]) -> (Flow, Image<3>) {
        let mut flow = Flow(Image::zeros(1, 1));
        let mut system = Image::zeros(1, 1);
        let pairs = self.pairs(other, offset);
        for &pair in pairs.iter().rev() {
            let solver = &SOLVERS[pair.level.min(SOLVERS.len() - 1)];
            flow = flow.doubled([pair.here.width, pair.here.height]);
            for _ in 0..solver.warps {
                let glare = glare(pair, &flow);
                system = equations(pair, &flow);
                system.merge(&glare, |terms, [glare]| scale(terms, 1.0 + glare.min(MAX_GLARE_WEIGHT)));
                lucas_kanade(&mut system, &mut flow);
                jacobi(&system, &mut flow.0, solver.smoothness, solver.jacobi_iterations);
                if pair.level == 0 {
                    follow_glare(&mut flow, &glare);
                }
            }
        }
        let finest = pairs.first().map_or(1, |pair| pair.level);
        for level in (0..finest).rev() {
            flow = flow.doubled(self.size.map(|side| side.div_ceil(1 << level)));
        }
        // At half size a cell's pixels have twice the gradient.
        let information = system.map(|[xx, xy, yy, ..]| scale([xx, xy, yy], 0.25_f32.powi(finest as i32)));
        let information = to_full_size(&information, finest, &flow);
        (flow, information)
    }

    /// For each cell and tracked channel, how much better the `tracked` flow matches the frames than the `given` one does,
    /// from -1 to 1. They are compared at half size, if the frames have that.
    pub fn advantages(&self, other: &Self, offset: [f32; 2], given: &Flow, tracked: &Flow) -> Image<4> {
        let pairs = self.pairs(other, offset);
        let Some(&pair) = pairs.iter().find(|pair| pair.level > 0).or(pairs.first()) else {
            return Image::zeros(given.0.width, given.0.height);
        };
        let [given_mismatch, tracked_mismatch] = [given, tracked].map(|flow| {
            let flow = (0..pair.level).fold(flow.clone(), |flow, _| Flow(halve(&flow.0).map(|flow| scale(flow, 0.5))));
            // A flow that leads out of the frame has no pixels to compare, and counts as a match.
            let mismatch = sums(pair, &flow).map(|sums| -> [f32; 4] { std::array::from_fn(|c| sums[4 * TT + c]) });
            mismatch.blur(&BINOMIAL, Edge::Mirror)
        });
        let advantages = given_mismatch.zip(&tracked_mismatch, |given, tracked| {
            std::array::from_fn(|c| (given[c] - tracked[c]) / (given[c] + tracked[c] + MISMATCH_FLOOR))
        });
        to_full_size(&advantages, pair.level, given)
    }
}

/// What is tracked at 16 pixels: brightness; alpha with the albedo, or else with a brightness that fireflies cannot
/// swamp; red against blue; and the normal, or else green against those.
#[inline(always)]
fn tracked<S: Simd>(
    simd: S,
    (record, grids): (&Record, &Grids),
    exposure: f32,
    left: usize,
    y: usize,
) -> [f32x16<S>; 4] {
    let Grids { light, alpha, surface, .. } = grids;
    let factor = exposure / record.scale;
    let [r, g, b] = [light.get(simd, 0, left, y), light.get(simd, 1, left, y), light.get(simd, 2, left, y)];
    // The square root evens out the noise of bright and dark regions, and tames fireflies.
    let exposed = ((r + g + b) * (factor / 3.0)).max(0.0);
    let brightness = exposed.sqrt();
    let mut shade = if let Some(alpha) = alpha { alpha.get(simd, 0, left, y) } else { f32x16::splat(simd, 1.0) } * 0.5;
    if let Some(surface) = surface.as_ref().filter(|_| record.has_surface()) {
        for (plane, weight) in [0.5, 0.35, 0.15].into_iter().enumerate() {
            shade += surface.get(simd, plane, left, y) * weight;
        }
    } else {
        shade += brightness / (exposed + SHADE_KNEE).sqrt();
    }
    let [red, green, blue] = [(r * factor).max(0.0).sqrt(), (g * factor).max(0.0).sqrt(), (b * factor).max(0.0).sqrt()];
    let level = (exposed * (1.0 / HUE_KNEE) + 1.0).sqrt();
    let last = match surface.as_ref().filter(|_| record.has_normals) {
        // These weights tell apart all six walls of an upright room.
        Some(surface) => surface.get(simd, 3, left, y) * 0.6 + surface.get(simd, 4, left, y) * 0.25,
        None => (green - (red + blue) * 0.5) / level,
    };
    [brightness, shade, (red - blue) / level, last]
}

fn cell_brightness(level: &Padded) -> Image<1> {
    Image::from_rows(level.width.div_ceil(CELL), level.height.div_ceil(CELL), |row, out| {
        for y in row * CELL..((row + 1) * CELL).min(level.height) {
            for ([sum], pixels) in out.iter_mut().zip(level.row(y).chunks(CELL)) {
                *sum += pixels.iter().map(|pixel| pixel[0]).sum::<f32>() / (CELL * CELL) as f32;
            }
        }
    })
}

/// How far each cell is above [`GLARE`], squared. A firefly is bright in one frame only, and so has none.
///
/// A tenth of a pixel of error smears a lamp over its surroundings, while their own error is lost in its light. So
/// where the two move apart, the lamp decides.
fn glare(pair: Pair<'_>, flow: &Flow) -> Image<1> {
    let [here, there] = pair.brightness;
    Image::from_rows(here.width, here.height, |y, out| {
        for (x, (out, &[own])) in out.iter_mut().zip(here.row(y)).enumerate().filter(|(_, (_, own))| own[0] > GLARE) {
            let [across, down] = scale(add(flow.0.row(y)[x], pair.offset), 1.0 / CELL as f32);
            let [other] = bilinear(there, x as f32 + across, y as f32 + down);
            *out = [(own.min(other * pair.gain) / GLARE - 1.0).max(0.0).powi(2)];
        }
    })
}

/// Spreads the flow of glaring cells over their neighbours, so that a lamp's rim moves with it.
fn follow_glare(flow: &mut Flow, glare: &Image<1>) {
    // In cells: far enough for bilinear enlargement to be flat across the rim.
    const SIGMA: f64 = 1.0;
    const RADIUS: usize = 2;
    let weighted = flow.0.zip(glare, |[u, v], [glare]| [u * glare, v * glare, glare]);
    flow.0.merge(&weighted.blur(&gaussian(SIGMA, RADIUS), Edge::Mirror), |own, [u, v, glare]| {
        scale(add(own, [u, v]), 1.0 / (1.0 + glare))
    });
}

/// Values on the cells of a `level`, on those of a `full` flow.
fn to_full_size<const C: usize>(cells: &Image<C>, level: usize, full: &Flow) -> Image<C> {
    Image::from_rows(full.0.width, full.0.height, |y, row| {
        for (x, out) in row.iter_mut().enumerate() {
            *out = bilinear(cells, among_cells(x, 1 << level), among_cells(y, 1 << level));
        }
    })
}

// A cell's sums, each of four channels, over its pixels: products of the gradient `x, y` and the mismatch `t`. The
// last is of channel 0 alone: `x, y, t` and the count.
const XT: usize = 3;
const YT: usize = 4;
const TT: usize = 5;
const PLAIN: usize = 6;
type Sums = Image<28>;

/// The sums along `flow`, less the part of the mismatch that is a change of brightness over a wide area.
fn sums(pair: Pair<'_>, flow: &Flow) -> Sums {
    // In cells: wide enough for the offsets that motion causes to cancel.
    const SIGMA: f64 = 3.0;
    const RADIUS: usize = 6;
    let Image { width, height, .. } = flow.0;
    let mut sums = Sums::from_rows(width, height, |y, out| vectorised!(simd => sum_row(simd, pair, flow, y, out)));
    let pooled = sums.map(|sums| [sums[4 * PLAIN + 2], sums[4 * PLAIN + 3]]);
    sums.merge(&pooled.blur(&gaussian(SIGMA, RADIUS), Edge::Mirror), |mut sums, [total, count]| {
        let mean = total / count.max(1.0);
        let [x, y, t, count] = std::array::from_fn(|term| sums[4 * PLAIN + term]);
        sums[4 * XT] -= mean * x;
        sums[4 * YT] -= mean * y;
        sums[4 * TT] = (sums[4 * TT] - mean * (2.0 * t - mean * count)).max(0.0);
        sums
    });
    sums
}

/// Each cell's normal equations for a change to `flow`: `xx, xy, yy` and the right-hand side.
fn equations(pair: Pair<'_>, flow: &Flow) -> Image<5> {
    let sums = sums(pair, flow);
    let mismatch = sums.map(|sums| -> [f32; 4] { std::array::from_fn(|channel| sums[4 * TT + channel]) });
    sums.zip(&mismatch.blur(&BINOMIAL, Edge::Mirror), |sums, mismatch| {
        let trust = mismatch.map(|squares| 1.0 / (squares + MISMATCH_FLOOR));
        let [xx, xy, yy, xt, yt]: [f32; 5] =
            std::array::from_fn(|term| (0..4).map(|channel| sums[4 * term + channel] * trust[channel]).sum());
        [xx, xy, yy, -xt, -yt]
    })
}

/// Moves `flow` by the solution of the equations pooled over a wide window (Lucas and Kanade 1981), which in noise
/// Jacobi's method would take hundreds of iterations to find. Then restates the equations for the whole flow.
fn lucas_kanade(system: &mut Image<5>, flow: &mut Flow) {
    // The window, in cells; Levenberg's damping; and the longest step that a linearisation can be trusted for.
    const SIGMA: f64 = 4.0;
    const RADIUS: usize = 8;
    const DAMPING: f32 = 0.02;
    const MAX_STEP: f32 = 2.0;
    // No cell counts for more than this information, or one clean edge would drag a whole wall along.
    const MAX_INFORMATION: f32 = 1.0;
    let capped = system.map(|terms @ [xx, _, yy, ..]| scale(terms, 1.0 / (1.0 + (xx + yy) / MAX_INFORMATION)));
    let pooled = capped.blur(&gaussian(SIGMA, RADIUS), Edge::Mirror);
    system.merge(&flow.0, |[xx, xy, yy, bx, by], [u, v]| [xx, xy, yy, xx * u + xy * v + bx, xy * u + yy * v + by]);
    flow.0.merge(&pooled, |flow, [xx, xy, yy, bx, by]| {
        let step = solve([xx + DAMPING, xy, yy + DAMPING], [bx, by]).unwrap_or_default();
        add(flow, step.map(|pixels| pixels.clamp(-MAX_STEP, MAX_STEP)))
    });
}

/// Cramer's rule for a symmetric matrix.
#[inline(always)]
fn solve([xx, xy, yy]: [f32; 3], [bx, by]: [f32; 2]) -> Option<[f32; 2]> {
    let solved = scale([yy * bx - xy * by, xx * by - xy * bx], 1.0 / (xx * yy - xy * xy));
    (solved[0] + solved[1]).is_finite().then_some(solved)
}

/// The sums of one row of cells. Pixels that leave the image are left out.
#[inline(always)]
fn sum_row<S: Simd>(simd: S, pair: Pair<'_>, flow: &Flow, row: usize, out: &mut [[f32; 28]]) {
    let Pair { here, there, offset, gain, .. } = pair;
    let gain = f32x4::load_array(simd, [gain, 1.0, 1.0, 1.0]);
    let mut shifts = vec![[0.0; 2]; (out.len() * CELL).next_multiple_of(LANES)];
    for y in (row * CELL).max(1)..((row + 1) * CELL).min(here.height - 1) {
        enlarge_row::<2, CELL>(&flow.0, y, &mut shifts[..out.len() * CELL]);
        let [above, centre, below] = [here.row(y - 1), here.row(y), here.row(y + 1)];
        for (block, shifts) in shifts.as_chunks::<LANES>().0.iter().enumerate() {
            let (first, second) = shifts.as_flattened().split_at(LANES);
            let (across, down) = f32x16::from_slice(simd, first).deinterleave(f32x16::from_slice(simd, second));
            let to_x = across + f32x16::from_fn(simd, |lane| lane as f32) + ((block * LANES) as f32 + offset[0]);
            let to_y = down + (y as f32 + offset[1]);
            let margin = to_x.min(to_y).min(-to_x + (there.width - 1) as f32).min(-to_y + (there.height - 1) as f32);
            let inside = margin.simd_ge(0.5).to_bitmask();
            let footprints = there.locate(to_x, to_y);
            for x in (block * LANES).max(1)..((block + 1) * LANES).min(here.width - 1) {
                if inside >> (x % LANES) & 1 == 0 {
                    continue;
                }
                let t = gathered(there.fetch(simd, &footprints, x % LANES)) * gain - f32x4::load_array(simd, centre[x]);
                let dx = f32x4::load_array(simd, subtract(centre[x + 1], centre[x - 1])) * 0.5;
                let dy = f32x4::load_array(simd, subtract(below[x], above[x])) * 0.5;
                let plain = f32x4::load_array(simd, [dx[0], dy[0], t[0], 1.0]);
                let terms = [dx * dx, dx * dy, dy * dy, dx * t, dy * t, t * t, plain];
                for (sum, term) in out[x / CELL].as_chunks_mut().0.iter_mut().zip(terms) {
                    *sum = *(f32x4::load_array(simd, *sum) + term);
                }
            }
        }
    }
}
