//! The spatial filter: an edge-avoiding à-trous filter (Dammertz et al. 2010) whose weights the U-Net chooses.
//!
//! In each round a pixel exchanges light with eight neighbours. Pairs have Metropolis weights, which are symmetric and
//! sum to less than 1, so what one pixel gives the other takes and none goes negative. What is evened out is the
//! light over the albedo, so textures stay.

use std::ops::Range;

use fearless_simd::{f32x16, mask32x16, prelude::*};
use rayon::prelude::*;

use super::evidence::PRECISION;
use super::math::{MAX_EXPONENT, exp, sigmoid};
use super::planes::{Extent, MARGIN, PlaneRow, PlaneRowMut, Planes};
use super::record::{ALBEDO, ALPHA, ERROR, Record};
use super::unet::{self, ALBEDO_FLOOR, Blended, Head};
use super::weights::{BARRIERS, CONTROLS, EMBEDDING, HEAD_OUTPUTS, STEPS, WAYS};
use crate::image::Image;
use crate::simd::{Channels, LANES, Load, Triple, transpose_floats, vectorised};

/// Demodulation never goes all the way, so that a black albedo is not divided by.
pub(super) const MAX_DEMODULATION: f32 = 0.99;
/// The most that putting back the current frame's own, sharper albedo may scale a pixel by, up or down.
pub(super) const MAX_REMODULATION: f32 = 4.0;

/// The channels of the state: the light over the albedo in 0 to 2, [`ALPHA`], the variance of the blend, and the
/// variance of that light, by which differences are judged.
const VARIANCE: usize = 4;
const NOISE: usize = 5;
const STATE: usize = 6;

/// Affinities below the power of this count as zero, which keeps what they carry out of the slow subnormal range.
const LEAST_EXPONENT: f32 = -25.0;

/// One round, whose rows are made in order. Each stage runs `step` rows behind the one before. A pair of pixels is
/// kept with its upper or left one.
struct Round<'a> {
    step: usize,
    /// Of the [`Carried`] channels, which follow the state's own.
    components: &'a [usize],
    /// Where its controls start among the U-Net's outputs.
    first_control: usize,
    input: Planes,
    affinities: Planes,
    totals: Planes,
    weights: Planes,
    /// The next row of each of those four.
    ahead: [usize; 4],
}

/// The rounds in series, with only those rows of each in memory that the next still needs.
struct Cascade<'a> {
    blend: &'a Planes,
    head: Head<'a>,
    outputs: Planes,
    albedo: Planes,
    rounds: Vec<Round<'a>>,
    carried: Option<Carried<'a>>,
}

/// A round's row depends on those this many steps up and down: its pairs, and their other ends' pairs.
const REACH: usize = 2;

/// The memory of a [`Cascade`]: mostly 64 rows of the outputs and the albedo.
pub(super) const BYTES_A_COLUMN: usize = 13_000;

/// Further channels that take the same weights, each with the albedo of one of the picture's `components`.
#[derive(Clone, Copy)]
pub(super) struct Carried<'a> {
    pub planes: &'a Planes,
    pub components: &'a [usize],
}

/// The finished colour and alpha, in the units of the input; and the carried channels.
pub(super) fn filter(blend: &Planes, own: &Record, carried: Option<Carried<'_>>) -> (Image<4>, Planes) {
    let Extent { width, height } = blend.extent;
    let blended = Blended { blend, geometry: &own.geometry };
    let context = unet::context(blended);
    let components = carried.map_or(&[][..], |carried| carried.components);
    let mut result = Image::zeros(width, height);
    let mut followed = Planes::whole(blend.extent, components.len());
    // Bands overlap, so there are as few as keep the cores busy. Each row comes out the same in any band.
    let band = height.div_ceil(rayon::current_num_threads()).max(2 * REACH * STEPS.iter().sum::<usize>());
    result.pixels.par_chunks_mut(band * width).zip(followed.bands(band)).for_each(|(pixels, (top, followed))| {
        let rows = top..height.min(top + band);
        let mut cascade = Cascade::new(blended, &context, carried, &rows);
        let mut state = Planes::sliding(blend.extent, STATE + components.len(), 1);
        for ((y, out), mut followed) in rows.zip(pixels.chunks_mut(width)).zip(followed) {
            cascade.prepare(STEPS.len() - 1, y);
            cascade.rounds[STEPS.len() - 1].exchange(&cascade.albedo, y, &mut state.row_mut(y));
            let rows = [&state, &cascade.albedo, &cascade.outputs, blend].map(|planes| planes.row(y as isize));
            vectorised!(simd => remodulate(simd, rows, own, y, out));
            carry(components, (rows[0], STATE), rows[1], (&mut followed, 0), false);
        }
    });
    for &(at, excess) in &own.excess {
        (0..3).for_each(|channel| result.pixels[at][channel] += excess[channel]);
    }
    (result, followed)
}

/// Copies the carried channels from one row to another, each given with the first of them there. They are multiplied
/// by the albedo, unless it `divides` them.
fn carry(
    components: &[usize],
    (source, from): (PlaneRow<'_>, usize),
    albedo: PlaneRow<'_>,
    (out, to): (&mut PlaneRowMut<'_>, usize),
    divides: bool,
) {
    vectorised!(simd => for (channel, &component) in components.iter().enumerate() {
        for left in (0..out.extent.width).step_by(LANES) {
            let value = source.get(simd, from + channel, left as isize);
            let albedo = if component == ALPHA { f32x16::splat(simd, 1.0) } else { albedo.get(simd, component, left as isize) };
            out.set(to + channel, left, [if divides { value / albedo } else { value * albedo }]);
        }
    });
}

impl<'a> Cascade<'a> {
    fn new(blended: Blended<'a>, context: &'a Planes, carried: Option<Carried<'a>>, rows: &Range<usize>) -> Self {
        let extent = blended.blend.extent;
        let components = carried.map_or(&[][..], |carried| carried.components);
        let round = |(number, &step): (usize, &usize)| {
            let first = rows.start.saturating_sub(REACH * STEPS[number + 1..].iter().sum::<usize>());
            Round {
                step,
                components,
                first_control: 2 + number * CONTROLS,
                input: Planes::sliding(extent, STATE + components.len(), 3 * step + 1),
                affinities: Planes::sliding(extent, WAYS.len(), 2 * step + 1),
                totals: Planes::sliding(extent, 1, 2 * step + 1),
                weights: Planes::sliding(extent, WAYS.len(), step + 1),
                ahead: [2, 2, 1, 1].map(|steps| first.saturating_sub(steps * step)),
            }
        };
        let rounds: Vec<Round<'a>> = STEPS.iter().enumerate().map(round).collect();
        let kept = (REACH + 1) * STEPS.iter().sum::<usize>();
        Self {
            blend: blended.blend,
            head: Head::new(blended, context, rounds[0].ahead[0]),
            outputs: Planes::sliding(extent, HEAD_OUTPUTS, kept),
            albedo: Planes::sliding(extent, 3, kept),
            rounds,
            carried,
        }
    }

    /// Makes all that round `number` needs to give its row `y`.
    fn prepare(&mut self, number: usize, y: usize) {
        let last = self.blend.extent.height - 1;
        let step = STEPS[number];
        while self.rounds[number].ahead[0] <= last.min(y + REACH * step) {
            let row = self.rounds[number].ahead[0];
            if number == 0 {
                self.head.next(row, &mut self.outputs.row_mut(row));
                let sources = [self.blend.row(row as isize), self.outputs.row(row as isize)];
                let mut state = self.rounds[0].input.row_mut(row);
                vectorised!(simd => demodulate(simd, sources, &mut self.albedo.row_mut(row), &mut state));
                if let Some(Carried { planes, components }) = self.carried {
                    let y = row as isize;
                    carry(components, (planes.row(y), 0), self.albedo.row(y), (&mut state, STATE), true);
                }
            } else {
                self.prepare(number - 1, row);
                let (earlier, later) = self.rounds.split_at_mut(number);
                earlier[number - 1].exchange(&self.albedo, row, &mut later[0].input.row_mut(row));
            }
            self.rounds[number].ahead[0] += 1;
            self.rounds[number].catch_up(&self.outputs, row.checked_sub(step), None);
        }
        self.rounds[number].catch_up(&self.outputs, Some(last.min(y + step)), Some(y));
    }
}

impl Round<'_> {
    /// Makes the affinities and their totals as far as one row, and the weights as far as another.
    fn catch_up(&mut self, outputs: &Planes, totals: Option<usize>, weights: Option<usize>) {
        while Some(self.ahead[1]) <= totals {
            let y = self.ahead[1];
            vectorised!(simd => self.pair_up(simd, outputs, y));
            if y >= self.ahead[2] {
                vectorised!(simd => self.total(simd, y));
            }
            self.ahead[1] += 1;
        }
        while Some(self.ahead[3]) <= weights {
            vectorised!(simd => self.normalise(simd, self.ahead[3]));
            self.ahead[3] += 1;
        }
    }

    /// How alike the pixels of each pair are: by their embeddings, and by their light in units of its noise.
    #[inline(always)]
    fn pair_up<S: Simd>(&mut self, simd: S, outputs: &Planes, y: usize) {
        let extent = self.input.extent;
        let step = self.step as isize;
        let mut out = self.affinities.row_mut(y);
        let y = y as isize;
        let states = [self.input.row(y), self.input.row(y + step)];
        let controls = [outputs.row(y), outputs.row(y + step)];
        let is_last = y + step >= extent.height as isize;
        for left in (0..extent.width).step_by(LANES) {
            for (state, controls) in states.iter().zip(controls) {
                state.prefetch(simd, 0..STATE, left);
                controls.prefetch(simd, self.first_control..self.first_control + CONTROLS, left);
                controls.prefetch(simd, BARRIERS..HEAD_OUTPUTS, left);
            }
            let x = left as isize;
            let own = End::read(simd, states[0], controls[0], self.first_control, x);
            let mut affinities = [f32x16::splat(simd, 0.0); WAYS.len()];
            for (way, (out, (across, down))) in affinities.iter_mut().zip(WAYS).enumerate() {
                let there = x + across * step;
                let other = End::read(simd, states[down as usize], controls[down as usize], self.first_control, there);
                let inside = extent.holds(simd, there) & mask32x16::splat(simd, down == 0 || !is_last);
                let near = controls[0].get(simd, BARRIERS + way, x);
                let far = controls[down as usize].get(simd, BARRIERS + way, there);
                *out = inside.select(-(own.distance(&other) + near * near + far * far) + 1.0, *out - MAX_EXPONENT);
            }
            for affinity in &mut affinities {
                *affinity = affinity.simd_gt(LEAST_EXPONENT).select(exp(*affinity), f32x16::splat(simd, 0.0));
            }
            out.set(0, left, affinities);
        }
    }

    #[inline(always)]
    fn total<S: Simd>(&mut self, simd: S, y: usize) {
        let step = self.step as isize;
        let rows = [self.affinities.row(y as isize), self.affinities.row(y as isize - step)];
        let mut out = self.totals.row_mut(y);
        for left in (0..out.extent.width).step_by(LANES) {
            let mut total = f32x16::splat(simd, 1.0);
            for (way, (across, down)) in WAYS.into_iter().enumerate() {
                let x = left as isize;
                total += rows[0].get(simd, way, x) + rows[down as usize].get(simd, way, x - across * step);
            }
            out.set(0, left, [total]);
        }
    }

    #[inline(always)]
    fn normalise<S: Simd>(&mut self, simd: S, y: usize) {
        let step = self.step as isize;
        let affinities = self.affinities.row(y as isize);
        let totals = [self.totals.row(y as isize), self.totals.row(y as isize + step)];
        let mut out = self.weights.row_mut(y);
        for left in (0..out.extent.width).step_by(LANES) {
            let x = left as isize;
            for (way, (across, down)) in WAYS.into_iter().enumerate() {
                let total = totals[0].get(simd, 0, x).max(totals[down as usize].get(simd, 0, x + across * step));
                out.set(way, left, [affinities.get(simd, way, x) / total]);
            }
        }
    }

    fn exchange(&self, albedo: &Planes, y: usize, out: &mut PlaneRowMut<'_>) {
        vectorised!(simd => self.exchange_row(simd, albedo, y as isize, out));
    }

    #[inline(always)]
    fn exchange_row<S: Simd>(&self, simd: S, albedo: &Planes, y: isize, out: &mut PlaneRowMut<'_>) {
        let step = self.step as isize;
        let states = [self.input.row(y - step), self.input.row(y), self.input.row(y + step)];
        let albedos = [albedo.row(y - step), albedo.row(y), albedo.row(y + step)];
        let weights = [self.weights.row(y), self.weights.row(y - step)];
        for left in (0..out.extent.width).step_by(LANES) {
            let x = left as isize;
            for (state, albedo) in states.iter().zip(albedos) {
                state.prefetch(simd, 0..NOISE, left);
                albedo.prefetch(simd, 0..3, left);
            }
            weights[1].prefetch(simd, 0..WAYS.len(), left);
            // The weights of the eight neighbours, in reading order.
            let weights = [
                weights[1].get(simd, 3, x - step),
                weights[1].get(simd, 2, x),
                weights[1].get(simd, 1, x + step),
                weights[0].get(simd, 0, x - step),
                weights[0].get(simd, 0, x),
                weights[0].get(simd, 1, x),
                weights[0].get(simd, 2, x),
                weights[0].get(simd, 3, x),
            ];
            let mut state = [weights[0]; NOISE];
            let pairs = Pairs { states, albedos, weights, left, step: self.step };
            for (channel, value) in state.iter_mut().enumerate() {
                *value = pairs.exchanged(simd, channel, channel);
            }
            store_state(state, Channels(albedos[1].gather(simd, 0, x)), left, out);
            for (channel, &component) in (STATE..).zip(self.components) {
                out.set(channel, left, [pairs.exchanged(simd, channel, component)]);
            }
        }
    }
}

/// Sixteen pixels and their eight neighbours each.
struct Pairs<'a, S: Simd> {
    /// The rows above, of the pixels, and below.
    states: [PlaneRow<'a>; 3],
    albedos: [PlaneRow<'a>; 3],
    weights: [f32x16<S>; 8],
    left: usize,
    step: usize,
}

impl<S: Simd> Pairs<'_, S> {
    /// One `channel` after the exchange. It is light if its `component` is one of the albedo's.
    #[inline(always)]
    fn exchanged(&self, simd: S, channel: usize, component: usize) -> f32x16<S> {
        let value = self.states[1].get(simd, channel, self.left as isize);
        let mut changes = neighbours(simd, self.states, channel, self.left, self.step);
        for (change, weight) in changes.iter_mut().zip(self.weights) {
            *change = (*change - value) * weight;
        }
        if component >= ALPHA {
            return value + sum(changes);
        }
        // Light moves at the rate of the darker albedo, which neither end can run out of.
        let own = self.albedos[1].get(simd, component, self.left as isize);
        for (change, other) in changes.iter_mut().zip(neighbours(simd, self.albedos, component, self.left, self.step)) {
            *change *= own.min(other);
        }
        value + sum(changes) / own
    }
}

/// One channel of the eight neighbours `step` away from 16 pixels, in reading order.
#[inline(always)]
fn neighbours<S: Simd>(simd: S, rows: [PlaneRow<'_>; 3], channel: usize, left: usize, step: usize) -> [f32x16<S>; 8] {
    let start = channel * rows[0].pitch + MARGIN + left - step;
    let mut values = [[f32x16::splat(simd, 0.0); 3]; 3];
    for (values, row) in values.iter_mut().zip(rows) {
        let run = &row.floats[start..start + 2 * step + LANES];
        *values = [
            f32x16::from_slice(simd, &run[..LANES]),
            f32x16::from_slice(simd, &run[step..step + LANES]),
            f32x16::from_slice(simd, &run[2 * step..]),
        ];
    }
    let [[a, b, c], [d, _, e], [f, g, h]] = values;
    [a, b, c, d, e, f, g, h]
}

#[inline(always)]
fn sum<S: Simd>([a, b, c, d, e, f, g, h]: [f32x16<S>; 8]) -> f32x16<S> {
    ((a + b) + (c + d)) + ((e + f) + (g + h))
}

/// What decides the affinity at one end of 16 pairs.
struct End<S: Simd> {
    state: [f32x16<S>; 4],
    noise: f32x16<S>,
    embedding: [f32x16<S>; EMBEDDING],
    closure: f32x16<S>,
    sensitivity: f32x16<S>,
}

impl<S: Simd> End<S> {
    #[inline(always)]
    fn read(simd: S, state: PlaneRow<'_>, outputs: PlaneRow<'_>, first_control: usize, x: isize) -> Self {
        let [closure, sensitivity] = outputs.gather(simd, first_control + EMBEDDING, x);
        Self {
            state: state.gather(simd, 0, x),
            noise: state.get(simd, NOISE, x),
            embedding: outputs.gather(simd, first_control, x),
            closure: closure * closure,
            sensitivity: sensitivity * sensitivity,
        }
    }

    #[inline(always)]
    fn distance(&self, other: &Self) -> f32x16<S> {
        // Alpha counts double, as if over a background two keys bright.
        let alpha = (self.state[ALPHA] - other.state[ALPHA]) * 2.0;
        let mut squares = alpha * alpha;
        for (&a, b) in self.state[..3].iter().zip(other.state) {
            squares += (a - b) * (a - b);
        }
        let mut distance = self.closure + other.closure;
        for (&a, b) in self.embedding.iter().zip(other.embedding) {
            distance += (a - b) * (a - b);
        }
        distance + (self.sensitivity + other.sensitivity) * (squares / (self.noise + other.noise)).sqrt()
    }
}

#[inline(always)]
fn store_state<S: Simd>(state: [f32x16<S>; NOISE], albedo: Triple<S>, left: usize, out: &mut PlaneRowMut<'_>) {
    let floor = (state[0].abs() + state[1].abs() + state[2].abs() + 1.0) * PRECISION;
    out.set(0, left, state);
    out.set(NOISE, left, [state[VARIANCE].max(0.0) * 3.0 / albedo.dot(albedo) + floor * floor]);
}

/// The albedo that the light is divided by, which the U-Net chooses between grey and the blend's; and the first state.
#[inline(always)]
fn demodulate<S: Simd>(
    simd: S,
    [blend, outputs]: [PlaneRow<'_>; 2],
    albedos: &mut PlaneRowMut<'_>,
    state: &mut PlaneRowMut<'_>,
) {
    for left in (0..state.extent.width).step_by(LANES) {
        let x = left as isize;
        let grey = Triple::splat(simd, [0.5; 3]);
        let share = sigmoid(outputs.get(simd, 0, x)) * MAX_DEMODULATION;
        let albedo = grey + (Channels(blend.gather(simd, ALBEDO, x)) - grey) * share;
        let [r, g, b, alpha] = blend.gather(simd, 0, x);
        albedos.set(0, left, albedo.0);
        let first = [r / albedo.0[0], g / albedo.0[1], b / albedo.0[2], alpha, blend.get(simd, ERROR, x)];
        store_state(first, albedo, left, state);
    }
}

/// Multiplies the albedo back in. Warping has blurred it a little, so the U-Net may prefer the current frame's.
#[inline(always)]
fn remodulate<S: Simd>(
    simd: S,
    [state, albedo, outputs, blend]: [PlaneRow<'_>; 4],
    own: &Record,
    y: usize,
    out: &mut [[f32; 4]],
) {
    for (left, (out, pixels)) in (0..).step_by(LANES).zip(out.chunks_mut(LANES).zip(own.fine.row(y).chunks(LANES))) {
        let mut stored = [f32x16::splat(simd, 0.0); LANES];
        for (vector, pixel) in stored.iter_mut().zip(pixels) {
            *vector = pixel.load(simd);
        }
        let mut channels = stored;
        transpose_floats(simd, &stored, &mut channels);
        let share = sigmoid(outputs.get(simd, 1, left));
        let mut result: [_; 4] = state.gather(simd, 0, left);
        for (channel, value) in result[..3].iter_mut().enumerate() {
            let ratio =
                (channels[ALBEDO + channel] + ALBEDO_FLOOR) / (blend.get(simd, ALBEDO + channel, left) + ALBEDO_FLOOR);
            let sharper = ratio.max(1.0 / MAX_REMODULATION).min(MAX_REMODULATION);
            *value *= albedo.get(simd, channel, left) * (share * (sharper - 1.0) + 1.0) * own.key;
        }
        for (lane, out) in out.iter_mut().enumerate() {
            *out = [result[0][lane], result[1][lane], result[2][lane], result[3][lane]];
        }
    }
}
