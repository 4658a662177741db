//! Algorithm 1 of Korać et al. 2023: stochastic gradient descent on the bound of their equation 10, with batches of
//! random slices and Adam (Kingma and Ba 2015).

use ordered_float::OrderedFloat;
use rand::RngExt;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use super::kernel::Kernel;
use super::projection::Directions;
use super::slices::{Gradient, Scratch, SlicePacket};
use super::{ALMOST_ONE, Shape, Tile};
use crate::Effort;
use crate::error::require;
use crate::monitor::Progress;
use crate::perception::model::{Kernels, Model};
use crate::random::stream;
use crate::simd::{LANES, vectorised};
use crate::{Error, Monitor, Result};

/// Rows in a band. Bands are the parallel tasks, and each has its own gradient, so sums never depend on the threads.
const BAND: usize = 8;

/// Adam's starting rate, which falls to zero along a cosine, and the decay of its two moments. Found by trial.
const LEARNING_RATE: f32 = 0.018;
const BETA1: f32 = 0.7;
const BETA2: f32 = 0.99;
/// The share of the rate for a given tile, which is only refined where noise has to be rearranged.
const REFINING_RATE: f32 = 0.25;
/// Steps over which the reported loss is averaged.
const LOSS_WINDOW: usize = 50;

/// The space that samples live in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Domain {
    /// The unit cube. Best if samples are used as they are.
    #[default]
    Plain,
    /// The unit cube with opposite faces joined, for renderers that shift samples modulo 1.
    Toroidal,
}

/// Everything that decides a tile.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TileOptions {
    /// The tile's extent, which must hold the kernel.
    pub shape: Shape,
    /// Sets `steps` and `batch` where they are not given.
    pub effort: Effort,
    /// Steps of descent. With 0, the starting tile is returned as it is.
    pub steps: Option<usize>,
    /// Slices in a step.
    pub batch: Option<usize>,
    /// The space that samples live in.
    pub domain: Domain,
    /// How error is perceived.
    pub model: Model,
    /// Seeds the starting samples and the slices.
    pub seed: u64,
}

impl TileOptions {
    /// The default settings for a tile of this shape.
    pub fn new(shape: Shape) -> Self {
        Self {
            shape,
            effort: Effort::Default,
            steps: None,
            batch: None,
            domain: Domain::Plain,
            model: Model::default(),
            seed: 0,
        }
    }

    /// Steps, and slices in each.
    pub(crate) fn budget(&self) -> (usize, usize) {
        let (steps, pixels_a_slice) = match self.effort {
            Effort::Fast => (500, 16),
            Effort::Default => (2000, 16),
            Effort::Best => (8000, 8),
        };
        (
            self.steps.unwrap_or(steps),
            self.batch.unwrap_or(self.shape.pixels().div_ceil(pixels_a_slice).max(16 * LANES)),
        )
    }

    /// The peak memory of a descent, in bytes: samples, Adam's two moments, gradients, and a copy to rank or save.
    pub(crate) fn peak_memory(&self) -> Result<u64> {
        let overlap = 1 + (2 * self.model.radius.min(crate::limits::MAX_RADIUS)).div_ceil(BAND);
        Ok(self.shape.checked_len()? as u64 * 4 * (7 + overlap as u64) + (32 << 20))
    }
}

/// All that changes during a descent.
pub(crate) struct State {
    pub step: usize,
    /// A running mean of the loss of a slice.
    pub loss: f64,
    /// The samples, then Adam's running means of their gradient and of its square.
    pub arrays: [Vec<f32>; 3],
}

pub(crate) struct Descent {
    options: TileOptions,
    kernel: Kernel,
    directions: Directions,
    bands: Vec<(Gradient, Scratch)>,
    rate: f32,
    pub state: State,
}

impl Descent {
    /// Starts from `start`, or from white noise.
    pub fn new(options: &TileOptions, start: Option<&Tile>) -> Result<Self> {
        let shape = options.shape;
        let length = options.shape.checked_len()?;
        require!(options.batch.is_none_or(|batch| (1..=1 << 30).contains(&batch)), "a batch holds 1 to 2^30 slices");
        require!(
            start.is_none_or(|start| start.shape == shape),
            "the starting tile is {}, not {shape}",
            start.map_or(shape, Tile::shape)
        );
        let kernel = Kernel::new(&Kernels::new(&options.model)?, shape)?;
        let samples = start.map_or_else(
            || stream(options.seed, &[]).random_iter().take(length).collect(),
            |start| start.values.clone(),
        );
        let band = |top: usize| {
            let rows = BAND.min(shape.height - top) + kernel.side - 1;
            (Gradient { top, rows, values: vec![0.0; length / shape.height * rows] }, Scratch::default())
        };
        let mut descent = Self {
            options: options.clone(),
            bands: (0..shape.height).step_by(BAND).map(band).collect(),
            kernel,
            directions: Directions::new(shape.dims),
            rate: LEARNING_RATE * if start.is_some() { REFINING_RATE } else { 1.0 },
            state: State { step: 0, loss: 0.0, arrays: [samples, vec![0.0; length], vec![0.0; length]] },
        };
        if start.is_none() {
            descent.rank_transform();
        }
        Ok(descent)
    }

    /// Steps to the end. After each step but the last, `pause` gets the state and whether a stop was asked for.
    pub fn run(
        mut self,
        monitor: &dyn Monitor,
        mut pause: impl FnMut(&State, bool) -> Result<()>,
    ) -> Result<(Tile, f64)> {
        let (steps, batch) = self.options.budget();
        while self.state.step < steps {
            let loss = self.accumulate_gradient(batch) / batch as f64;
            let angle = std::f32::consts::PI * self.state.step as f32 / steps as f32;
            self.state.step += 1;
            self.adam_step(self.rate * 0.5 * (1.0 + angle.cos()));
            let step = self.state.step;
            if step == steps {
                self.rank_transform();
            }
            self.state.loss += (loss - self.state.loss) / step.min(LOSS_WINDOW) as f64;
            monitor.progress(Progress {
                stage: "optimising the tile",
                done: step as u64,
                total: steps as u64,
                loss: Some(self.state.loss),
            });
            if step < steps {
                let stop = monitor.cancelled();
                pause(&self.state, stop)?;
                if stop {
                    return Err(Error::Cancelled);
                }
            }
        }
        let [values, ..] = self.state.arrays;
        Ok((Tile::new(self.options.shape, values)?, self.state.loss))
    }

    /// Fills the bands' gradients from `batch` slices, and returns their summed loss: the inner loop of Algorithm 1.
    fn accumulate_gradient(&mut self, batch: usize) -> f64 {
        let Self { options: TileOptions { shape, seed, domain, .. }, ref kernel, ref directions, ref state, .. } =
            *self;
        // Slices go to bands by their share of the rows. A random offset deals out the remainders fairly.
        let offset = stream(seed, &[state.step]).random_range(0..shape.height as u64);
        let slices_above =
            |row: usize| ((batch as u64 * row.min(shape.height) as u64 + offset) / shape.height as u64) as usize;
        let losses = self.bands.par_iter_mut().with_max_len(1).map(|(gradient, scratch)| {
            let mut random = stream(seed, &[state.step, gradient.top]);
            let top = gradient.top;
            let slices = slices_above(gradient.top + BAND) - slices_above(gradient.top);
            gradient.values.fill(0.0);
            let ranges = [0..shape.width, top..(top + BAND).min(shape.height), 0..shape.frames]
                .map(|range| range.start as u32..range.end as u32);
            let packets = (0..slices).step_by(LANES).map(|done| {
                let taps = kernel.above(random.random());
                let packet = SlicePacket {
                    corners: ranges.each_ref().map(|range| std::array::from_fn(|_| random.random_range(range.clone()))),
                    slices: LANES.min(slices - done),
                    taps,
                    direction: directions.draw(&mut random),
                    shift: (domain == Domain::Toroidal).then(|| random.random()),
                    // Large slices hold the lowest frequencies. Favouring them lowers the perceived error by about 6%.
                    weight: (taps.len() as f32).sqrt(),
                };
                f64::from(vectorised!(simd => packet.add_gradient(simd, shape, &state.arrays[0], gradient, scratch)))
            });
            packets.sum::<f64>()
        });
        losses.collect::<Vec<_>>().iter().sum()
    }

    /// One step of Adam on every value.
    fn adam_step(&mut self, rate: f32) {
        let TileOptions { shape, domain, .. } = self.options;
        let step = self.state.step.min(i32::MAX as usize) as i32;
        let rate = rate * (1.0 - BETA2.powi(step)).sqrt() / (1.0 - BETA1.powi(step));
        let length = shape.width * shape.depth();
        let [samples, first_moments, second_moments] =
            self.state.arrays.each_mut().map(|array| array.par_chunks_mut(length));
        let rows = (samples, first_moments, second_moments).into_par_iter().enumerate().with_min_len(4096 / length + 1);
        rows.for_each_init(|| vec![0.0; length], |sum, (row, (samples, first_moments, second_moments))| {
            let frame = row / shape.height;
            let y = row % shape.height;
            // The bands that reach this row, directly or by running off the bottom of the tile.
            let reaching = [y, y + shape.height].into_iter().flat_map(|y| {
                let bands = self.bands.iter().take(y / BAND + 1).rev().take_while(move |(band, _)| y < band.top + band.rows);
                bands.map(move |(band, _)| (&band.values[(frame * band.rows + y - band.top) * length..][..length], 1.0))
            });
            crate::image::filter::weighted_sum(sum, &reaching.collect::<Vec<_>>());
            vectorised!(_ => for (((sample, mean), square), &gradient) in samples.iter_mut().zip(first_moments).zip(second_moments).zip(&*sum) {
                // The small terms keep values that no slice has met lately out of the slow subnormal range.
                *mean = BETA1 * *mean + (1.0 - BETA1) * gradient + 1e-30;
                *square = BETA2 * *square + (1.0 - BETA2) * gradient * gradient + 1e-20;
                let moved = *sample - rate * *mean / square.sqrt();
                let moved = if domain == Domain::Toroidal { moved - moved.floor() } else { moved };
                *sample = moved.clamp(0.0, ALMOST_ONE);
            });
        });
    }

    /// Replaces each coordinate by its rank, which makes every dimension exactly uniform. Left alone, descent
    /// empties the cube's border, and that would bias every render.
    fn rank_transform(&mut self) {
        let samples = &mut self.state.arrays[0];
        let dims = self.options.shape.dims;
        let count = samples.len() / dims;
        for dimension in 0..dims {
            // Ties, as clamping leaves them at the border, are broken in a scrambled order and not by position.
            let mut order: Vec<(OrderedFloat<f32>, u32)> = (0..count)
                .map(|at| (OrderedFloat(samples[at * dims + dimension]), (at as u32).reverse_bits()))
                .collect();
            order.par_sort_unstable();
            for (rank, (_, at)) in order.into_iter().enumerate() {
                samples[at.reverse_bits() as usize * dims + dimension] =
                    (((rank as f64 + 0.5) / count as f64) as f32).min(ALMOST_ONE);
            }
        }
    }
}

/// Optimises a tile in memory, from `start` or else from white noise.
///
/// ```
/// use bluepick::tiles::{Options, Shape, optimize};
///
/// let mut options = Options::new(Shape::new(16, 16, 8));
/// options.steps = Some(200);
/// let tile = optimize(&options, None, &())?;
/// assert!(tile.score(&options.model)?.step < 0.3);
/// let (u, v) = (tile.sample(500, 300, 71, 0, 0), tile.sample(500, 300, 71, 0, 1));
/// # assert!(u != v);
/// # Ok::<(), bluepick::Error>(())
/// ```
pub fn optimize(options: &TileOptions, start: Option<&Tile>, monitor: &dyn Monitor) -> Result<Tile> {
    let descent = Descent::new(options, start)?;
    rayon::scope(|_| descent.run(monitor, |_, _| Ok(()))).map(|(tile, _)| tile)
}
