//! Motion between neighbouring frames, on a grid of cells: from the renderer's vector pass, or tracked.
//!
//! Tracking is coarse-to-fine optical flow. Each cell's brightness-constancy equations are weighted by how well each
//! channel already matches there, so clean passes outvote noisy colour, and a smoothness term fills in the cells that
//! have nothing to hold on to.

use fearless_simd::{f32x4, f32x16, prelude::*};

use super::CELL;
use super::resample::{Padded, among_cells, bilinear, enlarge_row, gathered, halve};
use crate::image::filter::Edge;
use crate::image::passes::{ALBEDO, NORMAL};
use crate::image::{Image, add, scale, subtract};
use crate::simd::{LANES, vectorised};

const BINOMIAL: [f32; 3] = [0.25, 0.5, 0.25];
/// No channel is trusted to match better than about 0.007 a pixel; this is that, squared and summed over a cell.
const MISMATCH_FLOOR: f32 = 5e-5 * (CELL * CELL) as f32;
/// Neighbouring cells whose flows differ by more than this many pixels start to count as separate objects.
const TEAR: f32 = 0.1;
/// A slight pull toward standing still, which settles regions with no detail at all.
const REST: f32 = 0.01;

/// For each cell, how many pixels to the right and down its content lies in another frame.
#[derive(Clone)]
pub(super) struct Flow(pub Image<2>);

impl Flow {
    pub fn still(width: usize, height: usize) -> Self {
        Self(Image::zeros(width.div_ceil(CELL), height.div_ceil(CELL)))
    }

    /// The flows to the previous and to the next frame.
    pub fn from_pass(vector: &Image<4>) -> (Self, Self) {
        let cells = halve(&halve(vector));
        (Self(cells.map(|[x, y, _, _]| [x, -y])), Self(cells.map(|[_, _, x, y]| [-x, y])))
    }

    /// This flow, as seen from where `first` leads each cell.
    fn along(&self, first: &Self, combine: impl Fn([f32; 2], [f32; 2]) -> [f32; 2] + Sync) -> Self {
        Self(Image::from_rows(
            first.0.width,
            first.0.height,
            #[inline(always)]
            |y, out| {
                for (x, (out, &[dx, dy])) in out.iter_mut().zip(first.0.row(y)).enumerate() {
                    *out =
                        combine([dx, dy], bilinear(&self.0, x as f32 + dx / CELL as f32, y as f32 + dy / CELL as f32));
                }
            },
        ))
    }

    /// This flow followed by `next`.
    pub fn then(&self, next: &Self) -> Self {
        next.along(self, add)
    }

    /// The flow back from the other frame, by fixed-point iteration.
    pub fn inverse(&self) -> Self {
        (0..2).fold(Self(self.0.map(|flow| scale(flow, -1.0))), |guess, _| {
            self.along(&guess, |_, flow| scale(flow, -1.0))
        })
    }
}

/// What is tracked in a frame, at halving sizes from the full one down.
pub(super) struct Pyramid(Vec<Padded>);

impl Pyramid {
    pub fn new(moments: &Image<4>, surface: Option<&Image<7>>) -> Self {
        // Square roots even out the noise of bright and dark regions, and tame fireflies.
        let root = |value: f32| value.max(0.0).sqrt();
        let mut level = match surface {
            Some(surface) => moments.zip(surface, |[r, g, b, _], passes| {
                let (albedo, normal) = (&passes[ALBEDO..], &passes[NORMAL..]);
                let shade = 0.5 * albedo[0] + 0.35 * albedo[1] + 0.15 * albedo[2];
                [root((r + g + b) / 3.0), shade, 0.5 * normal[0] + 0.25 * normal[2], 0.5 * normal[1] - 0.25 * normal[2]]
            }),
            None => moments
                .map(|[r, g, b, _]| [root((r + g + b) / 3.0), root(r) - root(b), root(g) - root(0.5 * (r + b)), 0.0]),
        };
        let mut levels = Vec::new();
        loop {
            levels.push(Padded::new(&level.blur(&BINOMIAL, Edge::Mirror)));
            if level.width.min(level.height) < 6 * CELL {
                return Self(levels);
            }
            level = halve(&level);
        }
    }

    /// Where this frame's content is in `other`.
    pub fn track(&self, other: &Self) -> Flow {
        let mut coarser: Option<Flow> = None;
        for (level, (here, there)) in self.0.iter().zip(&other.0).enumerate().rev() {
            let mut flow = Flow::still(here.width, here.height);
            if let Some(Flow(coarser)) = &coarser {
                flow.0.update_rows(|y, row| {
                    (0..).zip(row).for_each(|(x, out)| {
                        *out = scale(bilinear(coarser, among_cells(x, 2), among_cells(y, 2)), 2.0)
                    });
                });
            }
            // Small levels cost little and must travel far; large ones only refine, and must not chase noise.
            let (warps, rounds, stiffness) = match level {
                0 => (1, 8, 30.0),
                1 => (2, 12, 20.0),
                _ => (3, 24, 10.0),
            };
            for _ in 0..warps {
                flow = relax(&equations(here, there, &flow), flow, rounds, stiffness);
            }
            coarser = Some(flow);
        }
        coarser.unwrap_or_else(|| Flow::still(1, 1))
    }
}

/// Each cell's normal equations for the flow, linearised about `flow`: `xx, xy, yy` and the right-hand side.
fn equations(here: &Padded, there: &Padded, flow: &Flow) -> Image<5> {
    let Image { width, height, .. } = flow.0;
    let sums =
        Image::<24>::from_rows(width, height, |y, out| vectorised!(simd => cell_sums(simd, here, there, flow, y, out)));
    let mismatch = sums.map(|sums| [sums[20], sums[21], sums[22], sums[23]]).blur(&BINOMIAL, Edge::Mirror);
    let mut system = sums.zip(&mismatch, |sums, mismatch| {
        let trust = mismatch.map(|squares| 1.0 / (squares + MISMATCH_FLOOR));
        std::array::from_fn(|term| (0..4).map(|channel| sums[4 * term + channel] * trust[channel]).sum())
    });
    system.merge(&flow.0, |[xx, xy, yy, xt, yt], [u, v]| [xx, xy, yy, xx * u + xy * v - xt, xy * u + yy * v - yt]);
    system
}

/// For one row of cells and each channel, sums of the products of the gradient `x, y` and the mismatch `t`:
/// `xx, xy, yy, xt, yt, tt`. Pixels that leave the image are left out.
#[inline(always)]
fn cell_sums<S: Simd>(simd: S, here: &Padded, there: &Padded, flow: &Flow, row: usize, out: &mut [[f32; 24]]) {
    let (width, height) = (here.width, here.height);
    let mut shifts = vec![[0.0; 2]; (out.len() * CELL).next_multiple_of(LANES)];
    for y in (row * CELL).max(1)..((row + 1) * CELL).min(height - 1) {
        enlarge_row::<2, CELL>(&flow.0, y, &mut shifts[..out.len() * CELL]);
        let (above, centre, below) = (here.row(y - 1), here.row(y), here.row(y + 1));
        for (block, shifts) in shifts.as_chunks::<LANES>().0.iter().enumerate() {
            let (to_x, to_y) = destinations(simd, shifts, (block * LANES) as f32, 1.0, y as f32);
            let inside = (to_x.simd_ge(0.5)
                & to_x.simd_le(width as f32 - 1.5)
                & to_y.simd_ge(0.5)
                & to_y.simd_le(height as f32 - 1.5))
            .to_bitmask();
            let footprints = there.locate(to_x, to_y);
            for x in (block * LANES).max(1)..((block + 1) * LANES).min(width - 1) {
                if inside >> (x % LANES) & 1 == 0 {
                    continue;
                }
                let t = gathered(there.fetch(simd, &footprints, x % LANES)) - f32x4::load_array(simd, centre[x]);
                let dx = f32x4::load_array(simd, subtract(centre[x + 1], centre[x - 1])) * 0.5;
                let dy = f32x4::load_array(simd, subtract(below[x], above[x])) * 0.5;
                for (sum, product) in
                    out[x / CELL].as_chunks_mut().0.iter_mut().zip([dx * dx, dx * dy, dy * dy, dx * t, dy * t, t * t])
                {
                    *sum = *(f32x4::load_array(simd, *sum) + product);
                }
            }
        }
    }
}

/// Where 16 points of row `y`, `step` apart from `left` on, land after `shifts`.
#[inline(always)]
pub(super) fn destinations<S: Simd>(
    simd: S,
    shifts: &[[f32; 2]; LANES],
    left: f32,
    step: f32,
    y: f32,
) -> (f32x16<S>, f32x16<S>) {
    let (first, second) = shifts.as_flattened().split_at(LANES);
    let (dx, dy) = f32x16::from_slice(simd, first).deinterleave(f32x16::from_slice(simd, second));
    (dx + (f32x16::from_fn(simd, |lane| lane as f32) * step + left), dy + y)
}

/// Solves the equations together with a smoothness term, which lets go where neighbours clearly move apart.
fn relax(system: &Image<5>, mut flow: Flow, rounds: usize, stiffness: f32) -> Flow {
    let Image { width, height, .. } = *system;
    let mut next = flow.clone();
    for _ in 0..rounds {
        next.0.update_rows(
            #[inline(always)]
            |y, out| {
                let (above, centre, below) =
                    (flow.0.row(y.saturating_sub(1)), flow.0.row(y), flow.0.row((y + 1).min(height - 1)));
                for (x, (out, &[xx, xy, yy, bx, by])) in out.iter_mut().zip(system.row(y)).enumerate() {
                    let (mut pull, mut total) = (scale(centre[x], stiffness * 0.5), REST + stiffness * 0.5);
                    for neighbour in [above[x], below[x], centre[x.saturating_sub(1)], centre[(x + 1).min(width - 1)]] {
                        let [du, dv] = subtract(neighbour, centre[x]);
                        let weight = stiffness / (1.0 + (du * du + dv * dv) / (TEAR * TEAR)).sqrt();
                        (pull, total) = (add(pull, scale(neighbour, weight)), total + weight);
                    }
                    let (xx, yy, bx, by) = (xx + total, yy + total, bx + pull[0], by + pull[1]);
                    let solved = scale([yy * bx - xy * by, xx * by - xy * bx], 1.0 / (xx * yy - xy * xy));
                    *out = if (solved[0] + solved[1]).is_finite() { solved } else { centre[x] };
                }
            },
        );
        std::mem::swap(&mut flow, &mut next);
    }
    flow
}
