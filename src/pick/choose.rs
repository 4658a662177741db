//! The choice at 16 pixels: the best candidate, or a better subset.
//!
//! A candidate that is not finite has a cost that is NaN or infinite, which no comparison here accepts.

use std::hint::black_box;

use bytemuck::{Pod, Zeroable};
use fearless_simd::{f32x16, mask32x16, prelude::*, u32x16};

use super::cost::Cost;
use crate::image::weights::Weights;
use crate::simd::{Channels, LANES};

/// Which candidates make up each of 16 pixels: the low and the high half of a 64-bit mask.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Members([[u32; LANES]; 2]);

impl Members {
    const ALL: Self = Self([[u32::MAX; LANES]; 2]);
    const EVERY_OTHER: Self = Self([[0x5555_5555; LANES]; 2]);

    pub fn of_lane(&self, lane: usize) -> u64 {
        u64::from(self.0[0][lane]) | u64::from(self.0[1][lane]) << 32
    }

    pub fn set_lane(&mut self, lane: usize, mask: u64) {
        (self.0[0][lane], self.0[1][lane]) = (mask as u32, (mask >> 32) as u32);
    }

    #[inline(always)]
    pub fn holds<S: Simd>(&self, simd: S, index: usize) -> mask32x16<S> {
        (u32x16::load_array_ref(simd, &self.0[index / 32 % 2]) & (1 << (index % 32))).simd_ne(0)
    }

    /// Adds or drops candidate `index` in the lanes of `active`. Returns the lanes in which it was a member.
    #[inline(always)]
    fn toggle<S: Simd>(&mut self, index: u32x16<S>, active: mask32x16<S>) -> mask32x16<S> {
        let bit = u32x16::splat(index.simd, 1) << (index & 31);
        let mut was_member = mask32x16::splat(index.simd, false);
        for (half, word) in (0..).zip(&mut self.0) {
            let old = u32x16::load_array_ref(index.simd, word);
            let is_here = active & (index >> 5).simd_eq(half);
            was_member |= is_here & (old & bit).simd_ne(0);
            *word = *is_here.select(old ^ bit, old);
        }
        was_member
    }

    /// Takes `other`'s members in the lanes of `mask`.
    #[inline(always)]
    fn adopt<S: Simd>(&mut self, simd: S, other: &Self, mask: mask32x16<S>) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word = *mask.select(u32x16::load_array_ref(simd, other), u32x16::load_array_ref(simd, word));
        }
    }
}

/// What 16 pixels become: a scene-linear value, in the lanes in which it `is_new`.
pub(super) struct Choice<S: Simd, const C: usize> {
    pub value: Channels<S, C>,
    pub is_new: mask32x16<S>,
}

/// The cheapest of the offers so far, in each lane.
struct Cheapest<S: Simd> {
    /// Costs are never negative, so their bits order as they do, with NaN last. A least of whole numbers takes one
    /// cycle, and so no offer waits for the one before.
    bits: u32x16<S>,
    /// Its number, or `u32::MAX` if none was finite; and that of the next.
    index: u32x16<S>,
    next: u32x16<S>,
}

impl<S: Simd> Cheapest<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self {
            bits: u32x16::splat(simd, f32::INFINITY.to_bits()),
            index: u32x16::splat(simd, u32::MAX),
            next: u32x16::splat(simd, 0),
        }
    }

    /// Returns the lanes in which this `cost` is the least so far.
    #[inline(always)]
    fn offer(&mut self, cost: f32x16<S>) -> mask32x16<S> {
        let is_better = cost.simd_lt(self.cost());
        self.bits = self.bits.min(cost.bitcast::<u32x16<S>>());
        self.index = is_better.select(self.next, self.index);
        self.next += 1;
        is_better
    }

    #[inline(always)]
    fn cost(&self) -> f32x16<S> {
        self.bits.bitcast()
    }

    /// The lanes in which an offer was finite.
    #[inline(always)]
    fn is_found(&self) -> mask32x16<S> {
        self.cost().simd_lt(f32::INFINITY)
    }
}

/// The cheapest of `count` candidates. Nothing is new in lanes with no finite one.
#[inline(always)]
pub(super) fn best_one<S: Simd, const C: usize>(
    simd: S,
    count: usize,
    candidate: impl Fn(usize) -> Channels<S, C>,
    cost: &impl Cost<S, C>,
    members: &mut Members,
) -> Choice<S, C> {
    let mut best = Cheapest::new(simd);
    let mut value = Channels::zero(simd);
    for index in 0..count {
        let candidate = candidate(index);
        value = candidate.or(best.offer(cost.of(candidate - cost.origin())), value);
    }
    *members = Members::zeroed();
    members.toggle(best.index, best.is_found());
    Choice { value, is_new: best.is_found() }
}

/// A subset in each lane, with its weighted sum and the sum of its weights.
#[derive(Clone, Copy)]
struct Subset<S: Simd, const C: usize> {
    members: Members,
    sum: Channels<S, C>,
    size: f32x16<S>,
}

impl<S: Simd, const C: usize> Subset<S, C> {
    /// The finite candidates among `members`.
    #[inline(always)]
    fn new(simd: S, candidates: &[Channels<S, C>], weights: &Weights, members: &Members) -> Self {
        let mut subset = Self { members: Members::zeroed(), sum: Channels::zero(simd), size: f32x16::splat(simd, 0.0) };
        for (half, candidates) in candidates.chunks(32).enumerate().take(2) {
            let word = u32x16::load_array_ref(simd, &members.0[half]);
            let mut kept = u32x16::splat(simd, 0);
            let mut bit = u32x16::splat(simd, 1);
            for (index, &candidate) in (32 * half..).zip(candidates) {
                let weight = weights.of(index);
                let inside = (word & bit).simd_ne(0) & candidate.sum().is_finite();
                kept = inside.select(kept | bit, kept);
                subset.sum = (subset.sum + candidate * weight).or(inside, subset.sum);
                subset.size = inside.select(subset.size + weight, subset.size);
                bit += bit;
            }
            subset.members.0[half] = *kept;
        }
        subset
    }

    #[inline(always)]
    fn mean(&self) -> Channels<S, C> {
        self.sum * self.size.recip()
    }

    /// Makes the cheapest single addition or removal, even if it is for the worse, but never of candidate `tabu`.
    /// Returns the new cost and the candidate moved.
    #[inline(always)]
    fn step(
        &mut self,
        simd: S,
        candidates: &[Channels<S, C>],
        weights: &Weights,
        cost: &impl Cost<S, C>,
        tabu: u32x16<S>,
    ) -> (f32x16<S>, u32x16<S>) {
        let (best, moved, weight) = match weights.are_equal() {
            true => self.cheapest_move(simd, candidates, cost, tabu),
            false => self.cheapest_weighted_move(simd, candidates, weights, cost, tabu),
        };
        let found = best.is_found();
        let change =
            found.select(self.members.toggle(best.index, found).select(-weight, weight), f32x16::splat(simd, 0.0));
        self.sum = self.sum + moved * change;
        self.size += change;
        (best.cost(), best.index)
    }

    /// That move, its candidate and its weight.
    #[inline(always)]
    fn cheapest_weighted_move(
        &self,
        simd: S,
        candidates: &[Channels<S, C>],
        weights: &Weights,
        cost: &impl Cost<S, C>,
        tabu: u32x16<S>,
    ) -> (Cheapest<S>, Channels<S, C>, f32x16<S>) {
        let (mut best, mut moved, mut moved_weight) =
            (Cheapest::new(simd), Channels::zero(simd), f32x16::splat(simd, 0.0));
        let least = weights.least_subset();
        for (index, &candidate) in candidates.iter().enumerate() {
            let weight = f32x16::splat(simd, weights.of(index));
            let change = self.members.holds(simd, index).select(-weight, weight);
            let size = self.size + change;
            let cost = cost.of((self.sum + candidate * change) * size.recip() - cost.origin());
            let is_barred = tabu.simd_eq(best.next) | size.simd_lt(least);
            let is_better = best.offer(is_barred.select(f32x16::splat(simd, f32::INFINITY), cost));
            (moved, moved_weight) = (candidate.or(is_better, moved), is_better.select(weight, moved_weight));
        }
        (best, moved, moved_weight)
    }

    /// The same where all weights are 1, which spares a division for each candidate.
    #[inline(always)]
    fn cheapest_move(
        &self,
        simd: S,
        candidates: &[Channels<S, C>],
        cost: &impl Cost<S, C>,
        tabu: u32x16<S>,
    ) -> (Cheapest<S>, Channels<S, C>, f32x16<S>) {
        let one = f32x16::splat(simd, 1.0);
        // Dropping the last member divides by zero, and so is never chosen.
        let grown = one / (self.size + one);
        let shrunk = one / (self.size - one);
        // After a move the mean is `factor * candidate + offset`, with one factor and offset for each kind of move.
        let if_added = self.sum * grown - cost.origin();
        let if_dropped = self.sum * shrunk - cost.origin();
        // Left to itself, the compiler would work the offsets out again for each candidate.
        let ([if_added, if_dropped], factors) = black_box(([if_added, if_dropped], [grown, -shrunk]));
        let mut best = Cheapest::new(simd);
        let mut moved = Channels::zero(simd);
        for (word, candidates) in self.members.0.iter().zip(candidates.chunks(32)) {
            let word = u32x16::load_array_ref(simd, word);
            let mut bit = u32x16::splat(simd, 1);
            for &candidate in candidates {
                let inside = (word & bit).simd_ne(0);
                let cost = cost.of(candidate * inside.select(factors[1], factors[0]) + if_dropped.or(inside, if_added));
                let cost = tabu.simd_eq(best.next).select(f32x16::splat(simd, f32::INFINITY), cost);
                moved = candidate.or(best.offer(cost), moved);
                bit += bit;
            }
        }
        (best, moved, one)
    }
}

/// A tabu search (Glover 1986) in place of the power set that Chizhov et al. enumerate.
///
/// Walks `steps` additions and removals from the current subset, and keeps the cheapest subset met. No step undoes
/// the one before, so where no single move helps, two steps try a swap.
#[inline(always)]
pub(super) fn better_subset<S: Simd, const C: usize>(
    simd: S,
    candidates: &[Channels<S, C>],
    weights: &Weights,
    cost: &impl Cost<S, C>,
    steps: usize,
    members: &mut Members,
) -> Choice<S, C> {
    let is_first_visit = members.0 == [[0; LANES]; 2];
    let mut subset = Subset::new(simd, candidates, weights, if is_first_visit { &Members::ALL } else { members });
    let mut choice = Choice { value: subset.mean(), is_new: mask32x16::splat(simd, false) };
    if is_first_visit {
        // The plain mean is the one to beat, but the walk starts from every other candidate, because subsets of about
        // half are by far the most numerous.
        *members = subset.members;
        choice.is_new = subset.size.simd_gt(0.0);
        subset = Subset::new(simd, candidates, weights, &Members::EVERY_OTHER);
    }
    let mut least = cost.of(choice.value - cost.origin());
    let mut moved = u32x16::splat(simd, u32::MAX);
    for _ in 0..steps {
        let found;
        (found, moved) = subset.step(simd, candidates, weights, cost, moved);
        let better = found.simd_lt(least);
        least = better.select(found, least);
        choice.value = subset.mean().or(better, choice.value);
        choice.is_new |= better;
        members.adopt(simd, &subset.members, better);
    }
    choice
}
