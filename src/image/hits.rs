//! Which pixels of each candidate hold anything, as one bit each.

use std::ops::Range;

use fearless_simd::prelude::*;

use super::candidates::Line;
use super::lines::vector;
use crate::simd::{Floats, Halves, LANES, Load, vectorised};

pub(super) const WORD: usize = u64::BITS as usize;

/// What sets a pixel's bit.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    /// R, G or B is not zero.
    Lit,
    /// Alpha is 1 or more.
    Opaque,
}

/// One row of every candidate.
#[derive(Clone)]
pub(crate) struct Hits {
    /// In a row of one candidate and mark. The last is spare, so that a word can be read from any column.
    words: usize,
    /// Whether all candidates have alpha.
    has_alpha: bool,
    /// Indexed `[candidate][mark][word]`.
    bits: Vec<u64>,
}

impl Hits {
    pub fn new(width: usize, count: usize, has_alpha: bool) -> Self {
        let words = width.div_ceil(WORD) + 1;
        Self { words, has_alpha, bits: vec![0; 2 * count * words] }
    }

    /// `lines` are no longer than the row, and hold halves or else floats.
    pub fn add(&mut self, lines: &[Line<'_>], half: bool) {
        for line in lines.iter().filter(|line| self.has_alpha || line.channel < 3) {
            let mark = if line.channel < 3 { Mark::Lit } else { Mark::Opaque };
            let words = &mut self.bits[(2 * line.candidate + mark as usize) * self.words..][..self.words];
            let pieces = bytemuck::cast_slice_mut(words);
            vectorised!(simd => match half {
                true => set::<_, Halves>(simd, pieces, line.samples, mark),
                false => set::<_, Floats>(simd, pieces, line.samples, mark),
            });
        }
    }

    pub(super) fn row(&self, candidate: usize, mark: Mark) -> &[u64] {
        &self.bits[(2 * candidate + mark as usize) * self.words..][..self.words]
    }
}

#[inline(always)]
fn set<S: Simd, V: Load>(simd: S, pieces: &mut [u16], samples: &[u8], mark: Mark) {
    const { assert!(u16::BITS as usize == LANES) };
    for (x, piece) in pieces[..samples.len().div_ceil(size_of::<V>())].iter_mut().enumerate() {
        // As a rule the first channel settles it.
        if *piece != u16::MAX {
            let values = vector::<S, V>(simd, samples, x);
            *piece |= if mark == Mark::Lit { !values.simd_eq(0.0) } else { values.simd_ge(1.0) }.to_bitmask() as u16;
        }
    }
}

/// The bits of a `row` from column `x` on.
pub(super) fn word_at(row: &[u64], x: usize) -> u64 {
    ((u128::from(row[x / WORD + 1]) << WORD | u128::from(row[x / WORD])) >> (x % WORD)) as u64
}

/// The bits that are set in `columns`, where `word` gives those from any column on.
pub(super) fn count(columns: Range<usize>, word: impl Fn(usize) -> u64) -> usize {
    let end = columns.end;
    columns.step_by(WORD).map(|x| (word(x) << (WORD - WORD.min(end - x))).count_ones() as usize).sum()
}
