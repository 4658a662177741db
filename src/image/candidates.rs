//! All candidates of one frame, in the lane layout and in the precision that they came in.

use bytemuck::cast_slice;
use fearless_simd::{f32x16, prelude::*, u16x16};
use rayon::prelude::*;

use super::buffer::{Buffer, lasting};
use super::lanes::{Layout, weave};
use super::weights::Weights;
use super::window::Window;
use super::{Image, WORKING_RANGE};
use crate::simd::{Channels, Floats, Halves, LANES, Load, Triple, prefetch, vectorised};

/// Vectors of one row, indexed `[x][candidate][channel]`.
enum Vectors<const C: usize> {
    Half(Buffer<[Halves; C]>),
    Full(Buffer<[Floats; C]>),
}

impl<const C: usize> Vectors<C> {
    fn zeros(half: bool, length: usize) -> Self {
        lasting(|| if half { Self::Half(Buffer::zeros(length)) } else { Self::Full(Buffer::zeros(length)) })
    }

    fn fits(&self, half: bool, length: usize) -> bool {
        match self {
            Self::Half(all) => half && all.len() == length,
            Self::Full(all) => !half && all.len() == length,
        }
    }

    /// Makes NaN of one pixel's first channel.
    fn spoil(&mut self, at: usize, lane: usize) {
        match self {
            Self::Half(all) => all[at][0].0[lane] = half::f16::NAN.to_bits(),
            Self::Full(all) => all[at][0].0[lane] = f32::NAN,
        }
    }

    /// Stores those of `lines` whose channel is `base` or one of the `C - 1` after it. All of them go through one
    /// block of vectors before the next, so that it stays in the cache.
    fn set(&mut self, count: usize, base: usize, lines: &[Line<'_>]) {
        let run = match self {
            Self::Half(all) => all.len(),
            Self::Full(all) => all.len(),
        } / count;
        let own = || lines.iter().filter(|line| (base..base + C).contains(&line.channel));
        // Weaving reads each line in 16 places at once, which the processor cannot foresee.
        vectorised!(simd => for line in own() {
            prefetch(simd, line.samples);
        });
        vectorised!(simd => for first in (0..run).step_by(LANES) {
            // Scattered stores to cold memory each wait their turn. Where they will fill the block, fetch it whole.
            let block = first * count..run.min(first + LANES) * count;
            match self {
                _ if lines.len() < count => {}
                Self::Half(all) => prefetch(simd, &all[block]),
                Self::Full(all) => prefetch(simd, &all[block]),
            }
            for &Line { candidate, channel, samples } in own() {
                match self {
                    Self::Half(all) => weave(simd, samples, run, first, #[inline(always)] |x, vector: u16x16<_>| {
                        all[x * count + candidate][channel - base] = Halves(*vector);
                    }),
                    Self::Full(all) => weave(simd, samples, run, first, #[inline(always)] |x, vector: f32x16<_>| {
                        all[x * count + candidate][channel - base] = Floats(*vector);
                    }),
                }
            }
        });
    }
}

/// One channel (3 is alpha) of one candidate along a row, as raw samples in the row's precision.
pub(crate) struct Line<'a> {
    pub candidate: usize,
    pub channel: usize,
    pub samples: &'a [u8],
}

/// One row of every candidate.
pub(crate) struct CandidateRow {
    pub count: usize,
    pub weights: Weights,
    colour: Vectors<3>,
    alpha: Option<Vectors<1>>,
    /// 1 when all candidates agree on alpha, as they mostly do, so that it is stored once; else `count`.
    alphas: usize,
    /// Candidates, over all pixels, that are NaN or infinite; and those of them that are [left out](Self::leave_out).
    pub unusable: usize,
    pub absent: usize,
}

impl CandidateRow {
    pub fn zeros(layout: Layout, count: usize, half: bool, alpha: bool) -> Self {
        Self::over(None, layout, count, half, alpha)
    }

    /// As [`Self::zeros`], but the colours are those left in an `old` row if that fits. All must then be set.
    pub fn over(old: Option<Self>, layout: Layout, count: usize, half: bool, alpha: bool) -> Self {
        let length = layout.run * count;
        let colour = old.map(|old| old.colour).filter(|colour| colour.fits(half, length));
        Self {
            count,
            weights: Weights::default(),
            colour: colour.unwrap_or_else(|| Vectors::zeros(half, length)),
            alpha: alpha.then(|| Vectors::zeros(half, length)),
            alphas: count,
            unusable: 0,
            absent: 0,
        }
    }

    pub fn set(&mut self, lines: &[Line<'_>]) {
        self.colour.set(self.count, 0, lines);
        self.alpha.iter_mut().for_each(|alpha| alpha.set(self.count, 3, lines));
    }

    #[inline(always)]
    pub fn is_half(&self) -> bool {
        matches!(self.colour, Vectors::Half(_))
    }

    /// Whether any pixel's candidates differ in alpha.
    pub fn alpha_varies(&self) -> bool {
        self.alpha.is_some() && self.alphas > 1
    }

    /// Makes NaN of the candidates whose bits are set in each pixel's mask, before the row is sealed.
    pub fn leave_out(&mut self, masks: &[u64], run: usize) {
        for (x, &mask) in masks.iter().enumerate().filter(|(_, mask)| **mask != 0) {
            for index in (0..self.count).filter(|index| mask >> index & 1 == 1) {
                let (at, lane) = (x % run * self.count + index, x / run);
                self.colour.spoil(at, lane);
                self.alpha.iter_mut().for_each(|alpha| alpha.spoil(at, lane));
                self.absent += 1;
            }
        }
    }

    /// Ends the filling. A candidate whose alpha is not finite has its red made NaN, so that from here on colour
    /// alone says which candidates can be picked.
    pub fn seal(&mut self) {
        let count = self.count;
        let shared = match (&mut self.colour, &mut self.alpha) {
            (Vectors::Half(colour), Some(Vectors::Half(alpha))) => {
                for ([red, ..], [alpha]) in colour.iter_mut().zip(alpha.iter()) {
                    red.0 =
                        std::array::from_fn(|lane| if alpha.0[lane] & 0x7c00 == 0x7c00 { 0x7e00 } else { red.0[lane] });
                }
                store_once(alpha, count)
            }
            (Vectors::Full(colour), Some(Vectors::Full(alpha))) => {
                for ([red, ..], [alpha]) in colour.iter_mut().zip(alpha.iter()) {
                    red.0 = std::array::from_fn(|lane| if alpha.0[lane].is_finite() { red.0[lane] } else { f32::NAN });
                }
                store_once(alpha, count)
            }
            _ => false,
        };
        self.alphas = if shared { 1 } else { count };
        self.unusable = vectorised!(simd => match &self.colour {
            Vectors::Half(all) => count_unusable(simd, all),
            Vectors::Full(all) => count_unusable(simd, all),
        });
    }

    /// Starts loading the colours of vector `x` into the cache.
    #[inline(always)]
    pub fn prefetch<S: Simd>(&self, simd: S, x: usize) {
        match &self.colour {
            Vectors::Half(all) => prefetch(simd, &all[x * self.count..][..self.count]),
            Vectors::Full(all) => prefetch(simd, &all[x * self.count..][..self.count]),
        }
    }

    /// Candidate `index` of vector `x`, exactly as stored.
    #[inline(always)]
    pub fn exact<S: Simd>(&self, simd: S, x: usize, index: usize) -> Triple<S> {
        match &self.colour {
            Vectors::Half(all) => Triple::load(simd, &all[x * self.count + index]),
            Vectors::Full(all) => Triple::load(simd, &all[x * self.count + index]),
        }
    }

    /// As [`Self::exact`], but capped to the working range. What is not finite stays so.
    #[inline(always)]
    pub fn working<S: Simd>(&self, simd: S, x: usize, index: usize) -> Triple<S> {
        let colour = self.exact(simd, x, index);
        if self.is_half() { colour } else { capped(colour) }
    }

    /// As [`Self::alpha`], but capped to the working range.
    #[inline(always)]
    pub fn working_alpha<S: Simd>(&self, simd: S, x: usize, index: usize) -> Channels<S, 1> {
        Channels([self.alpha(simd, x, index).max(-WORKING_RANGE).min(WORKING_RANGE)])
    }

    #[inline(always)]
    pub fn alpha<S: Simd>(&self, simd: S, x: usize, index: usize) -> f32x16<S> {
        let at = x * self.alphas + index.min(self.alphas - 1);
        match &self.alpha {
            Some(Vectors::Half(all)) => all[at][0].load(simd),
            Some(Vectors::Full(all)) => all[at][0].load(simd),
            None => f32x16::splat(simd, 1.0),
        }
    }
}

/// Caps what is finite to the working range, which halves never leave.
#[inline(always)]
pub(super) fn capped<S: Simd>(mut colour: Triple<S>) -> Triple<S> {
    for value in &mut colour.0 {
        *value = value.is_finite().select(value.max(-WORKING_RANGE).min(WORKING_RANGE), *value);
    }
    colour
}

#[inline(always)]
fn count_unusable<S: Simd>(simd: S, colours: &[[impl Load; 3]]) -> usize {
    let mut unusable = 0;
    for colour in colours {
        unusable += (!Triple::load(simd, colour).is_finite()).to_bitmask().count_ones() as usize;
    }
    unusable
}

/// Keeps one of each `count` values if they all agree bit for bit, and says whether it did.
fn store_once<T: Load>(values: &mut Buffer<[T; 1]>, count: usize) -> bool {
    let agree =
        values.chunks(count).all(|all| cast_slice::<_, u8>(&all[1..]) == cast_slice::<_, u8>(&all[..count - 1]));
    if agree {
        let once: Vec<_> = values.iter().step_by(count).copied().collect();
        *values = lasting(|| Buffer::concat(&[&once]));
    }
    agree
}

/// The candidates of one frame.
pub(crate) struct Candidates {
    pub layout: Layout,
    pub count: usize,
    pub has_alpha: bool,
    pub rows: Vec<CandidateRow>,
}

impl Candidates {
    pub fn weighted(mut self, weights: &Weights) -> Self {
        self.rows.iter_mut().for_each(|row| row.weights = weights.clone());
        self
    }

    /// Candidates, over all pixels, that are NaN or infinite.
    pub fn unusable(&self) -> usize {
        self.rows.iter().map(|row| row.unusable).sum()
    }

    /// Whether any candidate is absent anywhere.
    pub fn has_absent(&self) -> bool {
        self.rows.iter().any(|row| row.absent > 0)
    }

    /// For each pixel, bit `k` is set if candidate `k` is finite.
    pub fn usable(&self) -> Vec<u64> {
        let Layout { width, height, run } = self.layout;
        let mut masks = vec![all_of(self.count); width * height];
        masks.par_chunks_mut(width).zip(&self.rows).filter(|(_, row)| row.unusable > 0).for_each(|(masks, row)| {
            vectorised!(simd => for (x, index) in ndarray::indices((run.min(width), self.count)) {
                let broken = (!row.exact(simd, x, index).is_finite()).to_bitmask();
                for (lane, mask) in masks[x..].iter_mut().step_by(run).enumerate() {
                    *mask &= !((broken >> lane & 1) << index);
                }
            });
        });
        masks
    }

    /// Whether any pixel's candidates differ in alpha.
    pub fn alpha_varies(&self) -> bool {
        self.rows.iter().any(CandidateRow::alpha_varies)
    }

    /// The RGBA of candidate `index` in `window`, which lies inside the frame.
    pub fn part(&self, index: usize, window: Window) -> Image<4> {
        let run = self.layout.run;
        let start = window.x as usize;
        Image::from_rows(window.width, window.height, |y, out| {
            let row = &self.rows[window.y as usize + y];
            vectorised!(simd => for first in 0..run.min(window.width) {
                // This vector holds the window's pixel `first`, and every `run`-th one after it.
                let x = (start + first) % run;
                let [red, green, blue] = row.exact(simd, x, index).0;
                let channels = [*red, *green, *blue, *row.alpha(simd, x, index)];
                for (out, lane) in out[first..].iter_mut().step_by(run).zip((start + first) / run..) {
                    *out = std::array::from_fn(|channel| channels[channel][lane]);
                }
            });
        })
    }
}

/// The mask of all of `count` candidates.
pub(crate) fn all_of(count: usize) -> u64 {
    u64::MAX >> (u64::BITS as usize - count)
}

#[cfg(test)]
mod tests {
    use ndarray::{Array4, s};

    use super::*;

    #[test]
    fn crops_and_finite_candidates_are_those_of_the_array() {
        for width in [1, 6, 40, 131] {
            let is_broken = |index: usize, x: usize| (x + index).is_multiple_of(5);
            let array = Array4::from_shape_fn((3, 2, width, 4), |(index, y, x, channel)| match channel {
                1 if is_broken(index, x) => f32::INFINITY,
                _ => (((index * 2 + y) * width + x) * 4 + channel) as f32,
            });
            let candidates = Candidates::from_array(array.view(), Layout::new(width, 2, 3));
            for (at, mask) in candidates.usable().into_iter().enumerate() {
                assert_eq!(mask, (0..3).map(|index| u64::from(!is_broken(index, at % width)) << index).sum::<u64>());
            }
            for columns in [0..width, width / 3..width, width / 2..width / 2 + 1] {
                let window = Window { x: columns.start as i64, y: 1, width: columns.len(), height: 1 };
                let expected: Vec<f32> = array.slice(s![2, 1, columns, ..]).iter().copied().collect();
                assert_eq!(candidates.part(2, window).pixels.as_flattened(), expected, "{width}");
            }
        }
    }
}
