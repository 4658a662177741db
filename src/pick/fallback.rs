//! The robust norm's safeguard: where picks would be worse than no picking, pixels fall back on an unbiased estimate.
//! For a subset that is the mean of all candidates, and for `one` a candidate taken in turn.
//!
//! The squared error is least when a rare, very bright sample is dropped. That is right only as far as the pixels around
//! make up for its light, and as far as the guide knows where that light belongs. Both are measured on the finished
//! picks, over some hundreds of pixels and the last few frames. What falls back stays out of the energy, so that later
//! picks do not try to cancel it. `docs/method.md` derives both chances.

use rand::RngExt;
use rayon::prelude::*;

use super::Pick;
use super::choose::Members;
use super::restraint::NEGLIGIBLE;
use super::state::PickState;
use crate::image::candidates::all_of;
use crate::image::filter::{Edge, gaussian};
use crate::image::{Image, Rgb, add};
use crate::perception::model::Kernels;
use crate::random::{scramble, stream};

/// Pixels are summed in square cells of this side. Over the frames remembered, one holds about as many as the eye's blur.
const CELL: usize = 4;
/// What is left of a cell's sums from one frame to the next. This and the ranges below were found by trial, on
/// caustics, stars and heavy tails of many strengths.
const MEMORY: f32 = 0.85;
/// Cells are pooled by a Gaussian of this deviation and radius, which is about as far as the automatic guide moves light.
const POOL: (f64, usize) = (3.5, 7);
/// As the lost share of a pool's light runs through this range, from none to all of the loss is restored. For `one`
/// that takes flashes as bright as a single sample, so only light that would mostly go out, such as a star's, is worth it.
const SUBSET_LOSS: [f32; 2] = [0.003, 0.02];
const ONE_LOSS: [f32; 2] = [0.15, 0.35];
/// A guide may take the rarest stars for fireflies, and dim them. As the share by which a pool's mean outshines its guide runs through this
/// range, from none to all of that counts as lacking too.
const DIMMED: [f32; 2] = [0.05, 0.15];
/// In that, a pixel's mean counts as at most this many times its guide. A star's hit is within that, and a firefly far beyond.
const MOST_SHINE: f32 = 16.0;
/// As the share of dropped light that a subset takes back runs through this range, its other pixels fall back too.
/// Little is left to gain there, and the guide's error would be added to the mean's.
const HOPELESS: [f32; 2] = [0.3, 0.6];
/// As squared bias over noise runs through this range, from none to all of it is believed. Noise alone seldom gets as far.
const BIAS: [f32; 2] = [0.6, 1.0];
/// A cell's bias is relative to its own light plus this share of its pool's.
const DARK_SHARE: f32 = 0.1;
/// No relative bias or noise counts as more than this, which keeps their squares finite.
const MOST_RELATIVE: f32 = 1e6;
/// Sets this stream apart from those of passes, which begin with a frame.
const STREAM: usize = usize::MAX;

// The sums of a cell. A pixel's *drop* is the light of its fallback less that of its pick.
/// The guide's light less the picks'.
const LACK: usize = 0;
/// The drops that are negative, negated.
const MADE_UP: usize = 1;
const GUIDE: usize = 2;
const DROP: usize = 3;
/// The drops, each with the sign of its candidates' imbalance, which is noise whatever the bias. As in a wild
/// bootstrap, that keeps what noise has in common among pixels and frames, as when a seed never changes.
const SIGNED_DROP: usize = 4;
const SQUARED_DROP: usize = 5;
/// How the guide's light has changed over the frames remembered.
const CHANGE: usize = 6;
/// The mean's light, up to [`MOST_SHINE`], less the guide's.
const SHINE: usize = 7;
type Sums = Image<8>;

pub(super) struct Fallback {
    pick: Pick,
    seed: u64,
    /// What the view multiplies light by.
    gain: f32,
    /// How many times a change of the guide the picks overshoot it, to make up for TAA's lag.
    lead: f32,
    history: Option<Sums>,
}

impl Fallback {
    /// `None` under a view that saturates, through which the mean does not keep the light either.
    pub fn new(kernels: &Kernels, pick: Pick, seed: u64) -> Option<Self> {
        let lead = kernels.persistence / (1.0 - kernels.persistence);
        (!kernels.curve.saturates()).then_some(Self { pick, seed, gain: kernels.curve.gain, lead, history: None })
    }

    /// Changes the members of a `frame` that is through, and says whether it changed any.
    pub fn apply(&mut self, state: &mut PickState, guide: &Rgb, frame: usize) -> bool {
        let mut sums = self.sums(state, guide);
        if let Some(history) = &self.history {
            sums.merge(history, |new, old| {
                std::array::from_fn(|at| match at {
                    CHANGE => new[GUIDE] - (1.0 - MEMORY) * old[GUIDE],
                    _ if old[at].abs() < NEGLIGIBLE => new[at],
                    SQUARED_DROP => new[at] + MEMORY * MEMORY * old[at],
                    _ => new[at] + MEMORY * old[at],
                })
            });
        }
        let chances = self.chances(&sums);
        self.history = Some(sums);
        self.draw(state, &chances, frame)
    }

    fn sums(&self, state: &PickState, guide: &Rgb) -> Sums {
        Image::from_rows(guide.width.div_ceil(CELL), guide.height.div_ceil(CELL), |row, cells: &mut [[f32; 8]]| {
            for y in row * CELL..guide.height.min((row + 1) * CELL) {
                let pixels = guide.row(y).iter().zip(state.colour.image.row(y)).zip(state.fallbacks.row(y));
                for (x, ((&guide, &pick), &[mean, other])) in pixels.enumerate() {
                    let (guide, pick) = (light(guide) * self.gain, light(pick));
                    let drop = if self.pick == Pick::One { other } else { mean } - pick;
                    let shine = mean.min(MOST_SHINE * guide.abs()) - guide;
                    let terms = [
                        guide - pick,
                        -drop.min(0.0),
                        guide.abs(),
                        drop,
                        drop.copysign(other),
                        drop * drop,
                        0.0,
                        shine,
                    ];
                    cells[x / CELL] = add(cells[x / CELL], terms);
                }
            }
        })
    }

    /// For each cell, the chance that a pixel falls back: if that darkens it, and if it brightens it.
    fn chances(&self, sums: &Sums) -> Image<2> {
        let taps = gaussian(POOL.0, POOL.1);
        let lights =
            sums.map(|sums| [LACK, MADE_UP, CHANGE, SHINE, GUIDE].map(|at| sums[at])).blur(&taps, Edge::Mirror);
        let powers = sums.zip(&lights, |sums, [.., pooled]| {
            let scale = sums[GUIDE] + DARK_SHARE * pooled + NEGLIGIBLE;
            [sums[DROP], sums[SIGNED_DROP], sums[SQUARED_DROP].sqrt()]
                .map(|sum| (sum.abs() / scale).min(MOST_RELATIVE).powi(2))
        });
        lights.zip(
            &powers.blur(&taps, Edge::Mirror),
            |[lack, made_up, change, shine, guide], [power, signed, squared]| {
                let dimmed = if self.pick == Pick::One { 0.0 } else { shine };
                let lack = lack + dimmed * ramp(dimmed / (guide + NEGLIGIBLE), DIMMED);
                let lack = (lack + self.lead * change.min(0.0)).max(0.0);
                let tolerated = if self.pick == Pick::One { ONE_LOSS } else { SUBSET_LOSS };
                let for_light = lack / (lack + made_up + NEGLIGIBLE) * ramp(lack / (guide + NEGLIGIBLE), tolerated);
                if self.pick == Pick::One {
                    return [0.0, for_light];
                }
                let bias = power / (signed.max(squared) + NEGLIGIBLE) - 1.0;
                // Under TAA picks differ from the mean on purpose.
                let is_biased = self.lead == 0.0 && bias > BIAS[0];
                let for_bias = if is_biased { (1.0 - 0.5 / bias) * ramp(bias, BIAS) } else { 0.0 };
                let either = |other: f32| 1.0 - (1.0 - for_light) * (1.0 - other);
                let for_all = for_bias.max(ramp(either(for_bias), HOPELESS));
                [for_all, either(for_all)]
            },
        )
    }

    fn draw(&self, state: &mut PickState, chances: &Image<2>, frame: usize) -> bool {
        let PickState { candidates, members, colour, fallbacks, .. } = state;
        let (run, count) = (candidates.layout.run, candidates.count);
        let usable = (candidates.unusable() > 0).then(|| candidates.usable());
        let wanted = if self.pick == Pick::One { 1 << turn(frame, count) } else { all_of(count) };
        let key: u64 = stream(self.seed, &[STREAM, frame]).random();
        let draw_row = |(y, members): (usize, &mut [Members])| {
            let mut has_changed = false;
            let cells = chances.row(y / CELL).iter().enumerate().filter(|(_, chances)| chances[1] > 0.0);
            for (cell, chances) in cells {
                for x in cell * CELL..fallbacks.width.min((cell + 1) * CELL) {
                    let at = y * fallbacks.width + x;
                    let brightens =
                        fallbacks.pixels[at][usize::from(self.pick == Pick::One)] > light(colour.image.pixels[at]);
                    let threshold = (scramble(key ^ at as u64) >> 40) as f32 / (1 << 24) as f32;
                    let mask = usable.as_ref().map_or(wanted, |usable| wanted & usable[at]);
                    if threshold < chances[usize::from(brightens)] && mask != 0 {
                        members[x % run].set_lane(x / run, mask);
                        has_changed = true;
                    }
                }
            }
            has_changed
        };
        members.par_chunks_mut(run).enumerate().map(draw_row).reduce(|| false, |a, b| a | b)
    }
}

/// The candidate that `one` falls back on in a `frame`.
pub(super) fn turn(frame: usize, count: usize) -> usize {
    frame % count
}

#[inline(always)]
fn light([red, green, blue]: [f32; 3]) -> f32 {
    red + green + blue
}

/// 0 up to the start of a range, and 1 from its end.
#[inline(always)]
fn ramp(value: f32, [start, end]: [f32; 2]) -> f32 {
    ((value - start) / (end - start)).clamp(0.0, 1.0)
}
