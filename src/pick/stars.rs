//! Keeps the light of stars where a pixel is one candidate.
//!
//! A star is far smaller than its pixel, so a few candidates hit it and the rest are sky. One pick can show it only in
//! flashes, and a flash is a larger error than a steady lack: the energy alone would put the star out. So a star's
//! pixel takes the candidate at a given rank of brightness, which is the histogram sampling of Heitz and Belcour 2019.
//! The rank moves by the golden ratio from frame to frame. That spaces the flashes evenly, and their mean is the
//! candidates' own.

use fearless_simd::{prelude::*, u32x16};
use rand::RngExt;
use rayon::prelude::*;

use super::choose::{Choice, Members};
use super::highlights::brightness;
use crate::image::candidates::Candidates;
use crate::image::filter::mirrored;
use crate::image::{Image, Rgb};
use crate::random::stream;
use crate::simd::{Channels, LANES, vectorised};

/// A star's guide is this many times as bright as the sky. Found by trial, as are the next four.
const CONTRAST: f32 = 32.0;
/// The sky is even: the upper quintile of 11x11 pixels is less than this many times the lower. That leaves out a room's
/// glints, of which one flash can outweigh all other error in a shot.
const EVENNESS: f32 = 2.0;
/// On a black sky, the automatic guide spills about this share of a star's light on the pixels around it.
const SPILL: f32 = 1.0 / 4000.0;
/// A star's light is less than this share of a flash. Above that, the energy keeps the light, and with less error.
const MOST_COVER: f32 = 0.5;
/// The light of its eight neighbours counts this many times. Pixels along a spark or a hair can take turns to flash,
/// which the energy does better.
const NEIGHBOUR_WEIGHT: f32 = 3.0;
/// Sets the streams of stars apart from those of passes, which begin with a frame.
const STREAM: usize = usize::MAX;
/// The golden ratio's fraction, in units of 2^-32.
const GOLDEN: u32 = 0x9e37_79b9;

/// The candidates that some of 16 pixels must take.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Drawn([Option<u8>; LANES]);

/// The column and row of each star. The images are those of [`highlights`](super::highlights).
pub(super) fn find(guide: &Rgb, range: &Image<2>, excess: &Image<1>) -> Vec<[usize; 2]> {
    let in_row = |y: usize| {
        let highlights = excess.values(y).iter().enumerate().filter(|&(_, &excess)| excess > 0.0);
        highlights.map(move |(x, _)| [x, y]).filter(|&[x, y]| is_star(guide, [x, y], range.row(y)[x][1]))
    };
    (0..guide.height).into_par_iter().flat_map_iter(in_row).collect()
}

/// `farthest` is the squared error of the pixel's farthest candidate.
fn is_star(guide: &Rgb, [x, y]: [usize; 2], farthest: f32) -> bool {
    let own = brightness(guide.row(y)[x]);
    let near = sorted_around::<3, 9>(guide, [x, y]);
    let sky = near[near.len() / 2];
    let around = near.iter().sum::<f32>() - own;
    let light = own - sky + NEIGHBOUR_WEIGHT * (around - 8.0 * sky);
    if own <= CONTRAST * sky || light >= MOST_COVER * (farthest / 3.0).sqrt() {
        return false;
    }
    let wide = sorted_around::<11, 121>(guide, [x, y]);
    let dim = wide[wide.len() / 5];
    let bright = wide[4 * wide.len() / 5];
    own > CONTRAST * bright && bright < EVENNESS * dim + SPILL * own
}

/// The brightness of the `AREA` pixels in a square of this `SIDE` around one, darkest first.
fn sorted_around<const SIDE: usize, const AREA: usize>(guide: &Rgb, [x, y]: [usize; 2]) -> [f32; AREA] {
    let mut levels = std::array::from_fn(|at| {
        let column = mirrored((x + at % SIDE) as isize - SIDE as isize / 2, guide.width);
        let row = mirrored((y + at / SIDE) as isize - SIDE as isize / 2, guide.height);
        brightness(guide.row(row)[column])
    });
    levels.sort_unstable_by(f32::total_cmp);
    levels
}

/// Draws a candidate for each of a `frame`'s `stars`. The result is in the lane layout, or empty if there are none.
pub(super) fn draw(candidates: &Candidates, stars: &[[usize; 2]], seed: u64, frame: usize) -> Vec<Drawn> {
    let run = candidates.layout.run;
    let indices = stars.par_iter().map_init(Vec::new, |ranked, &[x, y]| {
        ranked.clear();
        vectorised!(simd => for index in 0..candidates.count {
            ranked.push((candidates.rows[y].working(simd, x % run, index).abs().sum()[x / run], index as u8));
        });
        ranked.retain(|(light, _)| light.is_finite());
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        let phase = stream(seed, &[STREAM, x, y]).random::<u32>().wrapping_add(GOLDEN.wrapping_mul(frame as u32));
        let rank = (u64::from(phase) * ranked.len() as u64) >> u32::BITS;
        ranked.get(rank as usize).map(|&(_, index)| index)
    });
    let mut drawn = vec![Drawn::default(); if stars.is_empty() { 0 } else { run * candidates.rows.len() }];
    for (&[x, y], index) in stars.iter().zip(indices.collect::<Vec<_>>()) {
        drawn[y * run + x % run].0[x / run] = index;
    }
    drawn
}

impl Drawn {
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }

    /// Overrules a `choice` among `count` candidates.
    #[inline(always)]
    pub fn impose<S: Simd, const C: usize>(
        &self,
        simd: S,
        count: usize,
        candidate: impl Fn(usize) -> Channels<S, C>,
        choice: &mut Choice<S, C>,
        members: &mut Members,
    ) {
        let drawn = u32x16::from_fn(simd, |lane| self.0[lane].map_or(u32::MAX, u32::from));
        for index in 0..count {
            choice.value = candidate(index).or(drawn.simd_eq(index as u32), choice.value);
        }
        members.set_to_one(drawn, drawn.simd_ne(u32::MAX));
    }
}
