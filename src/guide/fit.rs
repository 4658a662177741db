//! Decides, for each cell, how much of each frame in the window goes into the guide.
//!
//! A cell is followed through the window, which gives its colour over time, one frame a lane. Frames that plainly
//! show something else (a cut, a flash, a disocclusion) are dropped. The rest are fitted with polynomials in time,
//! and each degree is kept only as far as it stands out from the candidates' own noise in the cells around. So a
//! still surface gets the mean of the window, a drifting one a line, and a passing shadow a curve.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::motion::{Flow, destinations};
use super::resample::{COARSE_NOISE, gathered};
use super::{CELL, PAST, Record};
use crate::image::Image;
use crate::image::filter::{Edge, gaussian};
use crate::simd::{LANES, Triple, vectorised};

/// Degrees of polynomial above the constant.
const DEGREES: usize = 5;
/// A coefficient is noise until its square is this many times what noise would give. Higher degrees are rarer in
/// animation and need more proof; last comes whatever is peculiar to the current frame.
const DOUBT: [f32; DEGREES + 1] = [1.3, 1.55, 1.8, 2.0, 2.25, 2.5];
/// The same for the mean over a wide area, which noise moves far less.
const WIDE_DOUBT: f32 = 1.15;
/// A frame starts to lose trust where its squared difference from the current one is this many times what noise
/// would give, and has lost half this much further on.
const SUSPICION: f32 = 2.5;
const SUSPICION_SPAN: f32 = 1.2;
/// Tracking drifts, so trust falls a little with the square of the distance in frames.
const TAPER: f32 = 0.003;

/// One frame's part in a guide.
pub(super) struct Ingredient {
    pub record: usize,
    pub flow: Flow,
    /// Each cell's weight. Over all ingredients they sum to 1.
    pub weight: Image<1>,
}

/// The frames that go into the guide of `records[current]`.
pub(super) fn recipe(records: &[Record], current: usize) -> Vec<Ingredient> {
    let flows = trajectories(records, current);
    let first_lane = PAST - current;
    let (width, height) = (flows[0].0.width, flows[0].0.height);
    let series = Image::<{ 5 * LANES }>::from_rows(width, height, |y, out| {
        for (lane, (record, flow)) in (first_lane..).zip(records.iter().zip(&flows)) {
            vectorised!(simd => follow(simd, record, flow, y, lane, out));
        }
    });
    let trust = trust(&series);
    let evidence = Image::from_rows(width, height, |y, out| {
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            *out = Fit::new(simd, &series.row(y)[x], &trust.row(y)[x]).evidence();
        });
    });
    let gains = gains(&evidence);
    let weights = Image::<LANES>::from_rows(width, height, |y, out| {
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            *out = *Fit::new(simd, &series.row(y)[x], &trust.row(y)[x]).weights(&gains.row(y)[x]);
        });
    });
    let ingredient =
        |(record, flow)| Ingredient { record, flow, weight: weights.map(|all| [all[first_lane + record]]) };
    flows.into_par_iter().enumerate().map(ingredient).collect()
}

/// The flow from the current frame to each frame of the window.
fn trajectories(records: &[Record], current: usize) -> Vec<Flow> {
    let still = Flow::still(records[current].fine.width, records[current].fine.height);
    let chain = |steps: Vec<&Flow>| -> Vec<Flow> {
        let extend = |so_far: &mut Flow, step| {
            *so_far = so_far.then(step);
            Some(so_far.clone())
        };
        steps.into_iter().scan(still.clone(), extend).collect()
    };
    let (before, after) = rayon::join(
        || chain(records[1..=current].iter().rev().filter_map(|record| record.backward.as_ref()).collect()),
        || chain(records[current..records.len() - 1].iter().filter_map(|record| record.forward.as_ref()).collect()),
    );
    before.into_iter().rev().chain([still.clone()]).chain(after).collect()
}

/// Fills one lane of a row of cells: R, G, B and variance where the cell is in `record`, and 1 if that is in view.
#[inline(always)]
fn follow<S: Simd>(simd: S, record: &Record, flow: &Flow, y: usize, lane: usize, out: &mut [[f32; 5 * LANES]]) {
    let centre = |cell: usize| (cell * CELL) as f32 + 0.5 * (CELL - 1) as f32;
    let (right, bottom) = (centre(flow.0.width - 1), centre(flow.0.height - 1));
    for (block, (shifts, out)) in flow.0.row(y).chunks(LANES).zip(out.chunks_mut(LANES)).enumerate() {
        let mut padded = [[0.0; 2]; LANES];
        padded[..shifts.len()].copy_from_slice(shifts);
        let (to_x, to_y) = destinations(simd, &padded, centre(block * LANES), CELL as f32, centre(y));
        let outside = (-to_x + centre(0)).max(to_x - right).max(-to_y + centre(0)).max(to_y - bottom);
        let footprints = record.coarse.locate((to_x - 0.5) * 0.5, (to_y - 0.5) * 0.5);
        for (at, out) in out.iter_mut().enumerate() {
            let [r, g, b, variance] = *gathered(record.coarse.fetch(simd, &footprints, at));
            let values = [r, g, b, variance.max(0.0) * COARSE_NOISE, if outside[at] < 0.5 { 1.0 } else { 0.0 }];
            (0..5).for_each(|channel| out[channel * LANES + lane] = values[channel]);
        }
    }
}

/// How far each frame shows the same thing as the current one: 1 down to 0.
fn trust(series: &Image<{ 5 * LANES }>) -> Image<LANES> {
    let differences = Image::<{ 2 * LANES }>::from_rows(series.width, series.height, |y, out| {
        vectorised!(simd => for (out, cell) in out.iter_mut().zip(series.row(y)) {
            let (colour, variance, seen) = unpack(simd, cell);
            let difference = colour - Triple::splat(simd, [colour.0[0][PAST], colour.0[1][PAST], colour.0[2][PAST]]);
            (difference.dot(difference) * seen).store_slice(&mut out[..LANES]);
            ((variance + variance[PAST]) * seen).store_slice(&mut out[LANES..]);
        });
    });
    let prior: [f32; LANES] = std::array::from_fn(|lane| 1.0 / (1.0 + TAPER * (lane as f32 - PAST as f32).powi(2)));
    let pooled = differences.blur(&gaussian(0.8, 2), Edge::Mirror);
    Image::from_rows(
        series.width,
        series.height,
        #[inline(always)]
        |y, out| {
            for ((out, pooled), cell) in out.iter_mut().zip(pooled.row(y)).zip(series.row(y)) {
                for (lane, out) in out.iter_mut().enumerate() {
                    let excess = ((pooled[lane] / (pooled[LANES + lane] + TINY) - SUSPICION) / SUSPICION_SPAN).max(0.0);
                    *out = prior[lane] * cell[4 * LANES + lane] / (1.0 + excess * excess);
                }
            }
        },
    )
}

/// How much of each coefficient to keep: its Wiener gain, going by the `evidence` of the cells close by or, for a
/// faint change such as a flickering lamp, by that of a wide area.
fn gains(evidence: &Image<{ 2 * (DEGREES + 1) }>) -> Image<{ DEGREES + 1 }> {
    let ratios = |pooled: [f32; 2 * (DEGREES + 1)]| -> [f32; DEGREES + 1] {
        std::array::from_fn(|term| (pooled[term] + TINY) / (pooled[DEGREES + 1 + term] + TINY))
    };
    let near = evidence.blur(&gaussian(1.2, 3), Edge::Mirror).map(ratios);
    // The cap keeps one strong change from speaking for all the area around it.
    let wide = near.map(|ratios| ratios.map(|ratio| ratio.min(4.0))).blur(&gaussian(4.0, 8), Edge::Mirror);
    near.zip(&wide, |near, wide| {
        std::array::from_fn(|term| (1.0 - (DOUBT[term] / near[term]).min(WIDE_DOUBT / wide[term])).max(0.0))
    })
}

/// Keeps a ratio of variances finite where there is no noise at all.
const TINY: f32 = 1e-20;

#[inline(always)]
fn unpack<S: Simd>(simd: S, cell: &[f32; 5 * LANES]) -> (Triple<S>, f32x16<S>, f32x16<S>) {
    (
        Triple::read(simd, cell),
        f32x16::from_slice(simd, &cell[3 * LANES..4 * LANES]),
        f32x16::from_slice(simd, &cell[4 * LANES..]),
    )
}

/// One cell's colour over time, and the polynomials that are orthonormal under its frames' trust.
struct Fit<S: Simd> {
    colour: Triple<S>,
    variance: f32x16<S>,
    /// The weights of the plain mean.
    mean: f32x16<S>,
    /// Weights that give the coefficient of each degree, and last what the fit leaves of the current frame.
    terms: [f32x16<S>; DEGREES + 1],
    /// How much of each coefficient shows in the current frame.
    shares: [f32; DEGREES + 1],
}

impl<S: Simd> Fit<S> {
    #[inline(always)]
    fn new(simd: S, cell: &[f32; 5 * LANES], trust: &[f32; LANES]) -> Self {
        let (colour, variance, _) = unpack(simd, cell);
        let trust = f32x16::load_array_ref(simd, trust);
        let mean = trust * (1.0 / trust.reduce_sum());
        let time = (f32x16::from_fn(simd, |lane| lane as f32) - PAST as f32) * 0.125;
        let (mut terms, mut shares) = ([mean; DEGREES + 1], [1.0; DEGREES + 1]);
        let mut rest = f32x16::from_fn(simd, |lane| if lane == PAST { 1.0 } else { 0.0 }) - mean;
        // The three-term recurrence. With few frames the higher polynomials vanish, and the floor keeps them at zero.
        let (mut before, mut current, mut norm) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 1.0), 0.0);
        for degree in 0..DEGREES {
            let next = (time - (mean * time * current * current).reduce_sum()) * current - before * norm;
            norm = (mean * next * next).reduce_sum().sqrt();
            (before, current) = (current, next * if norm > 1e-2 { 1.0 / norm } else { 0.0 });
            norm = if norm > 1e-2 { norm } else { 0.0 };
            (terms[degree], shares[degree]) = (mean * current, current[PAST]);
            rest -= terms[degree] * shares[degree];
        }
        terms[DEGREES] = rest;
        Self { colour, variance, mean, terms, shares }
    }

    /// The square of each coefficient, and then the square that noise alone would give it.
    #[inline(always)]
    fn evidence(&self) -> [f32; 2 * (DEGREES + 1)] {
        let mut evidence = [0.0; 2 * (DEGREES + 1)];
        for (degree, &term) in self.terms.iter().enumerate() {
            for channel in self.colour.0 {
                evidence[degree] += ((channel - channel[PAST]) * term).reduce_sum().powi(2);
            }
            evidence[DEGREES + 1 + degree] = (self.variance * term * term).reduce_sum();
        }
        evidence
    }

    /// Each frame's weight once every coefficient is scaled by its gain.
    #[inline(always)]
    fn weights(&self, gains: &[f32; DEGREES + 1]) -> f32x16<S> {
        let mut weights = self.mean;
        for ((&term, share), gain) in self.terms.iter().zip(self.shares).zip(gains) {
            weights += term * (share * gain);
        }
        weights * (1.0 / weights.reduce_sum())
    }
}
