//! One round of the [à-trous filter](super::atrous), in which each pixel exchanges light with eight neighbours.
//!
//! Pairs have Metropolis weights, which are symmetric and sum to less than 1, so what one pixel gives the other takes
//! and none goes negative. A pair is kept with its upper or left pixel.

use fearless_simd::{f32x16, mask32x16, prelude::*};

use super::evidence::PRECISION;
use super::math::exp;
use super::planes::{Extent, Planes, prefetch_ahead};
use super::record::ALPHA;
use super::weights::{BARRIERS, CONTROLS, EMBEDDING, HEAD_OUTPUTS, STEPS, WAYS};
use crate::simd::{Channels, Floats, Fused, Load, Triple, vectorised};

/// The channels of the state: the light over the albedo in 0 to 2, [`ALPHA`], the variance of the blend, and the
/// variance of that light, by which differences are judged.
const VARIANCE: usize = 4;
const NOISE: usize = 5;
pub(super) const STATE: usize = 6;

/// What is kept of the U-Net's outputs: the embedding, the squared sensitivity, and for each way the squared closure
/// plus the squared barrier.
const SENSITIVITY: usize = EMBEDDING;
const RESISTANCE: usize = EMBEDDING + 1;
const KEPT: usize = RESISTANCE + WAYS.len();

/// Affinities below the power of this count as zero, which keeps what they carry out of the slow subnormal range.
const LEAST_EXPONENT: f32 = -25.0;

/// A round's row depends on those this many steps up and down: its pairs, and their other ends' pairs.
pub(super) const REACH: usize = 2;

/// Only those rows are in memory that are still needed.
pub(super) struct Round {
    number: usize,
    pub step: usize,
    /// The rows by which its input is behind the first round's.
    pub lag: usize,
    pub input: Planes,
    /// Further channels that take the same weights.
    pub carried: Planes,
    controls: Planes,
    affinities: Planes,
    /// One over the sum of a pixel's affinities, and 1 for itself.
    shares: Planes,
}

impl Round {
    pub fn new(number: usize, extent: Extent, carried: usize) -> Self {
        let step = STEPS[number];
        let lag = REACH * STEPS[..number].iter().sum::<usize>();
        let planes = |channels, rows: usize| Planes::sliding(extent, channels, step, rows + 1);
        Self {
            number,
            step,
            lag,
            input: planes(STATE, 3 * step),
            carried: planes(carried, 3 * step),
            controls: planes(KEPT, lag + step),
            affinities: planes(WAYS.len(), 2 * step),
            shares: planes(1, 2 * step),
        }
    }

    /// Takes its part of a row of the U-Net's outputs.
    pub fn listen(&mut self, y: usize, outputs: &[[Floats; HEAD_OUTPUTS]]) {
        let first = 2 + self.number * CONTROLS;
        self.controls.write(y, |out| {
            vectorised!(simd => for (out, outputs) in out.as_chunks_mut::<KEPT>().0.iter_mut().zip(outputs) {
                out[..EMBEDDING].copy_from_slice(&outputs[first..first + EMBEDDING]);
                let closure = outputs[first + EMBEDDING].load(simd);
                let sensitivity = outputs[first + EMBEDDING + 1].load(simd);
                out[SENSITIVITY] = Floats(*(sensitivity * sensitivity));
                for (out, barrier) in out[RESISTANCE..].iter_mut().zip(&outputs[BARRIERS..]) {
                    *out = Floats(*barrier.load(simd).fma(barrier.load(simd), closure * closure));
                }
            });
        });
    }

    /// Weighs the pairs of row `y`, once the input has the row a step below.
    pub fn pair_up(&mut self, y: usize) {
        let Self { step, input, controls, affinities, shares, .. } = self;
        let step = *step as isize;
        affinities.write(y, |out| vectorised!(simd => pair_row(simd, [input, controls], step, y as isize, out)));
        let own = affinities.row::<{ WAYS.len() }>(y as isize, 0);
        let others =
            WAYS.map(|(across, down)| affinities.row::<{ WAYS.len() }>(y as isize - down * step, -across * step));
        shares.write(y, |out| {
            vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
                let mut total = f32x16::splat(simd, 1.0);
                for (way, other) in others.iter().enumerate() {
                    total += own[x][way].load(simd) + other[x][way].load(simd);
                }
                *out = Floats(*(f32x16::splat(simd, 1.0) / total));
            });
        });
    }

    /// Row `y` of the next state, once the row a step below has been paired up.
    pub fn exchange(&self, albedo: &Planes, y: usize, out: &mut [Floats]) {
        let pairs = Pairs::new(self, albedo, y as isize);
        let own = self.input.row::<STATE>(y as isize, 0);
        let states = pairs.places.map(|[y, shift]| self.input.row::<STATE>(y, shift));
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            pairs.prefetch(simd, x);
            prefetch_ahead(simd, states[ABOVE], x);
            let albedo = Triple::load(simd, &pairs.albedo[x]);
            let mut state = [albedo.0[0]; NOISE];
            let mut gains = [f32x16::splat(simd, 0.0); NOISE];
            for (neighbour, other) in states.iter().enumerate() {
                let rates = pairs.rates(simd, neighbour, x);
                for (channel, gain) in gains.iter_mut().enumerate() {
                    let difference = other[x][channel].load(simd) - own[x][channel].load(simd);
                    *gain = difference.fma(rates[channel.min(ALPHA)], *gain);
                }
            }
            for (channel, (value, gain)) in state.iter_mut().zip(gains).enumerate() {
                *value = own[x][channel].load(simd) + if channel < ALPHA { gain / albedo.0[channel] } else { gain };
            }
            *out = with_noise(state, albedo);
        });
    }

    /// The same for the carried channels, each of which goes with that one of the picture's `components`.
    pub fn carry(&self, albedo: &Planes, components: &[usize], y: usize, out: &mut [Floats]) {
        if components.is_empty() {
            return;
        }
        let pairs = Pairs::new(self, albedo, y as isize);
        let own = self.carried.vectors(y as isize, 0);
        let others = pairs.places.map(|[y, shift]| self.carried.vectors(y, shift));
        vectorised!(simd => for (x, out) in out.chunks_exact_mut(components.len()).enumerate() {
            let mut rates = [[f32x16::splat(simd, 0.0); 4]; NEIGHBOURS];
            for (neighbour, rates) in rates.iter_mut().enumerate() {
                *rates = pairs.rates(simd, neighbour, x);
            }
            for (at, (out, &component)) in (x * components.len()..).zip(out.iter_mut().zip(components)) {
                let value = own[at].load(simd);
                let mut gain = f32x16::splat(simd, 0.0);
                for (other, rates) in others.iter().zip(&rates) {
                    gain = (other[at].load(simd) - value).fma(rates[component], gain);
                }
                let gain = if component < ALPHA { gain / pairs.albedo[x][component].load(simd) } else { gain };
                *out = Floats(*(value + gain));
            }
        });
    }
}

/// How alike the pixels of each pair are: by their embeddings, and by their light in units of its noise.
#[inline(always)]
fn pair_row<S: Simd>(simd: S, [input, controls]: [&Planes; 2], step: isize, y: isize, out: &mut [Floats]) {
    let extent = input.shape.extent;
    let ends = |(across, down): (isize, isize)| {
        (input.row::<STATE>(y + down * step, across * step), controls.row::<KEPT>(y + down * step, across * step))
    };
    let own = ends((0, 0));
    let others = WAYS.map(ends);
    let has_below = y + step < extent.height as isize;
    for (x, out) in out.as_chunks_mut::<{ WAYS.len() }>().0.iter_mut().enumerate() {
        for (state, controls) in [own, others[BELOW]] {
            prefetch_ahead(simd, state, x);
            prefetch_ahead(simd, controls, x);
        }
        let mut exponents = [f32x16::splat(simd, 0.0); WAYS.len()];
        for (way, (out, other)) in exponents.iter_mut().zip(&others).enumerate() {
            *out = exponent(simd, [&own.0[x], &other.0[x]], [&own.1[x], &other.1[x]], way);
        }
        for ((out, exponent), (across, down)) in out.iter_mut().zip(exponents).zip(WAYS) {
            let inside =
                extent.holds(simd, x as isize + across * step) & mask32x16::splat(simd, down == 0 || has_below);
            *out = Floats(*(inside & exponent.simd_gt(LEAST_EXPONENT)).select(exp(exponent), f32x16::splat(simd, 0.0)));
        }
    }
}

/// The logarithm of a pair's affinity.
#[inline(always)]
fn exponent<S: Simd>(simd: S, states: [&[Floats; STATE]; 2], controls: [&[Floats; KEPT]; 2], way: usize) -> f32x16<S> {
    // Alpha counts double, as if over a background two keys bright.
    let alpha = (states[0][ALPHA].load(simd) - states[1][ALPHA].load(simd)) * 2.0;
    let mut squares = alpha * alpha;
    for (a, b) in states[0][..3].iter().zip(states[1]) {
        let change = a.load(simd) - b.load(simd);
        squares = change.fma(change, squares);
    }
    let mut distance = controls[0][RESISTANCE + way].load(simd) + controls[1][RESISTANCE + way].load(simd);
    for (a, b) in controls[0][..EMBEDDING].iter().zip(controls[1]) {
        let change = a.load(simd) - b.load(simd);
        distance = change.fma(change, distance);
    }
    let z = (squares / (states[0][NOISE].load(simd) + states[1][NOISE].load(simd))).sqrt();
    -z.fma(controls[0][SENSITIVITY].load(simd) + controls[1][SENSITIVITY].load(simd), distance - 1.0)
}

const NEIGHBOURS: usize = 2 * WAYS.len();
/// The neighbours that are furthest along the row below, and along the row above.
const BELOW: usize = WAYS.len() - 1;
const ABOVE: usize = WAYS.len() + 1;

/// The pairs that a row's pixels form: each way, and then the opposite ones.
struct Pairs<'a> {
    /// The row of the other end, and how far along it that is.
    places: [[isize; 2]; NEIGHBOURS],
    affinities: [&'a [[Floats; WAYS.len()]]; NEIGHBOURS],
    share: &'a [[Floats; 1]],
    shares: [&'a [[Floats; 1]]; NEIGHBOURS],
    albedo: &'a [[Floats; 3]],
    albedos: [&'a [[Floats; 3]]; NEIGHBOURS],
}

impl<'a> Pairs<'a> {
    #[inline(always)]
    fn new(round: &'a Round, albedo: &'a Planes, y: isize) -> Self {
        let places: [[isize; 2]; NEIGHBOURS] = std::array::from_fn(|neighbour| {
            let (across, down) = WAYS[neighbour % WAYS.len()];
            let step = round.step as isize * if neighbour < WAYS.len() { 1 } else { -1 };
            [y + down * step, across * step]
        });
        let affinities = std::array::from_fn(|neighbour| {
            let [y, shift] = if neighbour < WAYS.len() { [y, 0] } else { places[neighbour] };
            round.affinities.row(y, shift)
        });
        Self {
            places,
            affinities,
            share: round.shares.row(y, 0),
            shares: places.map(|[y, shift]| round.shares.row(y, shift)),
            albedo: albedo.row(y, 0),
            albedos: places.map(|[y, shift]| albedo.row(y, shift)),
        }
    }

    /// Starts loading, a little after `x`, the rows that were not just used to pair up.
    #[inline(always)]
    fn prefetch<S: Simd>(&self, simd: S, x: usize) {
        for row in [self.affinities[BELOW], self.affinities[ABOVE]] {
            prefetch_ahead(simd, row, x);
        }
        for row in [self.share, self.shares[ABOVE]] {
            prefetch_ahead(simd, row, x);
        }
        for row in [self.albedo, self.albedos[BELOW], self.albedos[ABOVE]] {
            prefetch_ahead(simd, row, x);
        }
    }

    /// How much of a difference in R, G, B and anything else passes. Light moves at the rate of the darker albedo,
    /// which neither end can run out of.
    #[inline(always)]
    fn rates<S: Simd>(&self, simd: S, neighbour: usize, x: usize) -> [f32x16<S>; 4] {
        let share = self.share[x][0].load(simd).min(self.shares[neighbour][x][0].load(simd));
        let mut rates = [self.affinities[neighbour][x][neighbour % WAYS.len()].load(simd) * share; 4];
        for (rate, (own, other)) in rates.iter_mut().zip(self.albedo[x].iter().zip(&self.albedos[neighbour][x])) {
            *rate *= own.load(simd).min(other.load(simd));
        }
        rates
    }
}

/// A whole state, from all but its last channel.
#[inline(always)]
pub(super) fn with_noise<S: Simd>(state: [f32x16<S>; NOISE], albedo: Triple<S>) -> [Floats; STATE] {
    let [r, g, b, alpha, _] = state;
    let floor = (r.abs() + g.abs() + b.abs() + 1.0) * PRECISION;
    let noise = state[VARIANCE].max(0.0) * 3.0 / albedo.dot(albedo) + floor * floor;
    Channels([r, g, b, alpha, state[VARIANCE], noise]).stored()
}
