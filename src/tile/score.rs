//! How well a tile integrates analytic functions, as the eye would see the error.

use rand::RngExt;
use rayon::prelude::*;
use serde::Serialize;

use super::kernel::folded;
use super::projection::{Distribution, random_unit};
use super::{Shape, Tile};
use crate::Result;
use crate::image::filter::{Term, weighted_sum};
use crate::perception::model::{Kernels, Model};
use crate::random::{Random, stream};

/// Integrands of each kind. With this many, another draw would move a figure by about 2%.
const INTEGRANDS: usize = 128;

/// Perceived mean squared errors as ratios to white noise's, which is 1. Lower is better.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TileScore {
    /// On random half-spaces through all dimensions, like the edge of a shadow.
    pub step: f64,
    /// On random Gaussians.
    pub smooth: f64,
    /// On random half-spaces within one pair of dimensions, as renderers consume them.
    pub step_in_pairs: f64,
    /// The largest distance of any one dimension from a uniform distribution. Renders are biased unless it is small.
    pub marginal_gap: f64,
}

type Function = dyn Fn(&[f32]) -> f32;

/// A function on the unit cube, with its exact mean and variance.
struct Integrand {
    function: Box<Function>,
    mean: f64,
    variance: f64,
}

impl Integrand {
    /// A half-space in `count` dimensions from `first` on.
    fn step(first: usize, count: usize, random: &mut Random) -> Self {
        let normal = random_unit(count, random);
        let level: f32 = normal.iter().map(|length| length * (random.random::<f32>() - 0.5)).sum();
        let mean = Distribution::new(&normal).cdf_at(level.into());
        let function = move |point: &[f32]| {
            f32::from(point[first..].iter().zip(&normal).map(|(at, length)| (at - 0.5) * length).sum::<f32>() < level)
        };
        Self { function: Box::new(function), mean, variance: mean * (1.0 - mean) }
    }

    fn smooth(dims: usize, random: &mut Random) -> Self {
        let centre: Vec<f32> = (0..dims).map(|_| random.random()).collect();
        let falloff = -1.0 / (random.random_range(0.15_f32..0.5).powi(2) * dims as f32);
        // A Gaussian is a product over its dimensions, and so are the means of its powers.
        let along = |centre: f32, power: f32| {
            (0..512)
                .map(|at| f64::from(power * falloff * ((at as f32 + 0.5) / 512.0 - centre).powi(2)).exp())
                .sum::<f64>()
                / 512.0
        };
        let [mean, square] = [1.0, 2.0].map(|power| centre.iter().map(|&centre| along(centre, power)).product::<f64>());
        let function = move |point: &[f32]| {
            (falloff * point.iter().zip(&centre).map(|(at, centre)| (at - centre).powi(2)).sum::<f32>()).exp()
        };
        Self { function: Box::new(function), mean, variance: square - mean * mean }
    }
}

impl Tile {
    /// Scores the tile on a fixed set of random integrands, each the same in every pixel and frame.
    pub fn score(&self, model: &Model) -> Result<TileScore> {
        let kernels = Kernels::new(model)?;
        let Shape { width, height, frames, spp, dims } = self.shape;
        let axes = [
            (folded(&kernels.spatial, width), 1, width),
            (folded(&kernels.spatial, height), width, height),
            (folded(&kernels.response(false), frames), width * height, frames),
        ];
        let gain: f64 =
            axes.iter().map(|(taps, ..)| taps.iter().map(|&tap| f64::from(tap * tap)).sum::<f64>()).product();
        let ratio = |kind: usize, draw: &(dyn Fn(&mut Random) -> Integrand + Sync)| {
            let errors = (0..INTEGRANDS).into_par_iter().map(|index| {
                let Integrand { function, mean, variance } = draw(&mut stream(0, &[kind, index]));
                let estimate =
                    |pixel: &[f32]| pixel.chunks(dims).map(&function).sum::<f32>() / spp as f32 - mean as f32;
                let error = self.values.chunks(spp * dims).map(estimate).collect();
                let perceived = axes
                    .iter()
                    .fold(error, |error: Vec<f32>, (taps, stride, period)| convolve(&error, taps, *stride, *period));
                (
                    perceived.iter().map(|&error| f64::from(error * error)).sum::<f64>() / perceived.len() as f64,
                    gain * variance / spp as f64,
                )
            });
            let (ours, white) =
                errors.collect::<Vec<_>>().iter().fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
            ours / white
        };
        let step = ratio(0, &|random| Integrand::step(0, dims, random));
        let in_pair =
            |random: &mut Random| Integrand::step(2 * random.random_range(0..dims as u32 / 2) as usize, 2, random);
        Ok(TileScore {
            step,
            smooth: ratio(1, &|random| Integrand::smooth(dims, random)),
            step_in_pairs: if dims > 2 { ratio(2, &in_pair) } else { step },
            marginal_gap: (0..dims).map(|dimension| self.marginal_gap(dimension)).fold(0.0, f64::max),
        })
    }

    fn marginal_gap(&self, dimension: usize) -> f64 {
        let mut sorted: Vec<f32> = self.values[dimension..].iter().step_by(self.shape.dims).copied().collect();
        sorted.par_sort_unstable_by(f32::total_cmp);
        sorted
            .iter()
            .enumerate()
            .map(|(rank, &value)| (f64::from(value) - (rank as f64 + 0.5) / sorted.len() as f64).abs())
            .fold(0.0, f64::max)
    }
}

/// Filters along an axis of `period` steps that are `stride` values apart, wrapping around.
fn convolve(values: &[f32], taps: &[f32], stride: usize, period: usize) -> Vec<f32> {
    let mut out = vec![0.0; values.len()];
    for (line, out) in values.chunks(stride * period).zip(out.chunks_mut(stride * period)) {
        let twice = line.repeat(2);
        weighted_sum(
            out,
            &taps.iter().enumerate().map(|(lag, &tap)| (&twice[lag * stride..], tap)).collect::<Vec<Term<'_>>>(),
        );
    }
    out
}
