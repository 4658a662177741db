//! Directions to slice along, and the distribution of the unit cube projected on each: the projected
//! density in equation 9 of Korać et al. 2023.

use std::ops::Range;

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::image::parallel;
use crate::limits::MAX_TILE_DEPTH;
use crate::random::{Random, stream};

/// Intervals of the grid that a distribution is computed on, and of the table that is kept of it.
const GRID: usize = 2048;
const TABLE: usize = 1024;

/// Shares of the slices. The rest go anywhere.
const ALONG_AXES: f32 = 0.03;
const WITHIN_PAIRS: f32 = 0.57;

/// The distribution of `direction . (u - 1/2)` for `u` uniform in the unit cube: a convolution of boxes.
pub(super) struct Distribution {
    /// Its values lie within this of zero.
    half_width: f64,
    /// Its CDF, at even steps across them.
    cdf: Vec<f64>,
}

impl Distribution {
    pub fn new(direction: &[f32]) -> Self {
        let mut widths: Vec<f64> = direction.iter().map(|&length| f64::from(length.abs())).collect();
        widths.sort_by(|a, b| b.total_cmp(a));
        let total: f64 = widths.iter().sum();
        let cells = |width: f64| width / total * GRID as f64;
        let mut cdf: Vec<f64> = (0..=GRID).map(|at| (at as f64 / cells(widths[0])).min(1.0)).collect();
        for width in widths[1..].iter().map(|&width| cells(width)).filter(|&width| width > 1e-3) {
            // Convolving with a box averages the CDF over the box's width: a difference of its integral.
            let areas =
                cdf.windows(2).scan(0.0, |area, ends| Some(std::mem::replace(area, *area + 0.5 * (ends[0] + ends[1]))));
            let areas: Vec<f64> = areas.collect();
            let integral = |at: f64| {
                let cell = (at.max(0.0) as usize).min(GRID - 1);
                let into = at.max(0.0) - cell as f64;
                areas[cell] + into * (cdf[cell] + 0.5 * into * (cdf[cell + 1] - cdf[cell]))
            };
            cdf = (0..=GRID).map(|at| (integral(at as f64) - integral(at as f64 - width)) / width).collect();
        }
        Self { half_width: total / 2.0, cdf }
    }

    /// The share of the cube that projects below `position`.
    pub fn cdf_at(&self, position: f64) -> f64 {
        let at = (0.5 + 0.5 * position / self.half_width).clamp(0.0, 1.0) * GRID as f64;
        let cell = (at as usize).min(GRID - 1);
        self.cdf[cell] + (at - cell as f64) * (self.cdf[cell + 1] - self.cdf[cell])
    }

    /// The integral of the quantile function from 0 to each of `TABLE + 1` even steps.
    fn quantile_integral(&self) -> Vec<f32> {
        let position = |at: f64| (2.0 * at / GRID as f64 - 1.0) * self.half_width;
        let mut cell = 0;
        let mut before = 0.0;
        let up_to = |step: usize| {
            let share = step as f64 / TABLE as f64;
            while cell + 1 < GRID && self.cdf[cell + 1] < share {
                before += (self.cdf[cell + 1] - self.cdf[cell]) * position(cell as f64 + 0.5);
                cell += 1;
            }
            let mass = share - self.cdf[cell];
            let into = (mass / (self.cdf[cell + 1] - self.cdf[cell]).max(1e-300)).min(1.0);
            (before + mass * position(cell as f64 + 0.5 * into)) as f32
        };
        (0..=TABLE).map(up_to).collect()
    }
}

/// A unit vector, and the table of its [`Distribution`].
struct Projection {
    lengths: Vec<f32>,
    quantile_integral: Vec<f32>,
}

/// A direction to slice along.
pub(super) struct Direction<'a> {
    /// The dimensions that it involves, and its component in each.
    pub dims: Range<usize>,
    pub components: [f32; MAX_TILE_DEPTH],
    quantile_integral: &'a [f32],
}

impl Direction<'_> {
    /// Where optimal transport sends `count` sorted points: to the centroids of `count` equal parts of the
    /// projected cube.
    pub fn transport_targets(&self, count: usize) -> impl Iterator<Item = f32> {
        let integral = move |rank: usize| {
            let at = (rank * TABLE) as f32 / count as f32;
            let cell = (at as usize).min(TABLE - 1);
            self.quantile_integral[cell]
                + (at - cell as f32) * (self.quantile_integral[cell + 1] - self.quantile_integral[cell])
        };
        (1..=count)
            .map(integral)
            .scan(0.0, move |before, after| Some((after - std::mem::replace(before, after)) * count as f32))
    }
}

/// A stock of projections. Changing the signs or the order of a direction's components leaves its distribution as
/// it is, so each stands for a great many directions.
pub(super) struct Directions {
    dims: usize,
    axis: Vec<Projection>,
    pair: Vec<Projection>,
    full: Vec<Projection>,
}

/// A unit vector, uniform over the sphere.
pub(super) fn random_unit(dims: usize, random: &mut Random) -> Vec<f32> {
    let mut normal =
        || (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt() * (std::f64::consts::TAU * random.random::<f64>()).cos();
    let vector: Vec<f64> = (0..dims).map(|_| normal()).collect();
    let length = vector.iter().map(|component| component * component).sum::<f64>().sqrt();
    vector.iter().map(|component| (component / length) as f32).collect()
}

impl Directions {
    pub fn new(dims: usize) -> Self {
        let stock = |count: usize, direction: &(dyn Fn(usize) -> Vec<f32> + Sync)| {
            let projection = |lengths: Vec<f32>| Projection {
                quantile_integral: Distribution::new(&lengths).quantile_integral(),
                lengths,
            };
            parallel::map(count, |index| projection(direction(index)))
        };
        // An eighth of the circle, evenly; signs and order give the rest.
        let angle = |index: usize| (index as f64 + 0.5) / 64.0 * std::f64::consts::FRAC_PI_4;
        Self {
            dims,
            axis: stock(1, &|_| vec![1.0]),
            pair: stock(if dims >= 2 { 64 } else { 0 }, &|index| {
                vec![angle(index).cos() as f32, angle(index).sin() as f32]
            }),
            full: stock(if dims >= 3 { 256 } else { 0 }, &|index| random_unit(dims, &mut stream(0, &[index]))),
        }
    }

    /// A random direction: along an axis, within one of the pairs of dimensions that renderers consume together, or
    /// anywhere.
    pub fn draw(&self, random: &mut Random) -> Direction<'_> {
        let kind = random.random::<f32>();
        let mut pick = |count: usize| random.random_range(0..count as u32) as usize;
        let (stock, first) = if self.dims == 1 || kind < ALONG_AXES {
            (&self.axis, pick(self.dims))
        } else if self.dims == 2 || kind < ALONG_AXES + WITHIN_PAIRS {
            (&self.pair, 2 * pick(self.dims / 2))
        } else {
            (&self.full, 0)
        };
        let Projection { lengths, quantile_integral } = &stock[pick(stock.len())];
        let (mut components, signs) = ([0.0; MAX_TILE_DEPTH], random.random::<u32>());
        for (bit, (component, &length)) in components.iter_mut().zip(lengths).enumerate() {
            *component = if signs >> bit & 1 == 0 { length } else { -length };
        }
        components[..lengths.len()].shuffle(random);
        Direction { dims: first..first + lengths.len(), components, quantile_integral }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn targets_are_the_centroids_of_the_projected_cube() {
        let mut random = stream(5, &[]);
        for dims in [1, 2, 3, 10, 16] {
            let directions = Directions::new(dims);
            for _ in 0..4 {
                let direction = directions.draw(&mut random);
                let mut project =
                    || direction.components.iter().map(|length| length * (random.random::<f32>() - 0.5)).sum::<f32>();
                let mut points: Vec<f32> = (0..70_000).map(|_| project()).collect();
                points.sort_by(f32::total_cmp);
                for (target, part) in direction.transport_targets(7).zip(points.chunks(10_000)) {
                    let centroid = part.iter().sum::<f32>() / 10_000.0;
                    assert!((target - centroid).abs() < 0.006, "{dims}D: {target} against {centroid}");
                }
            }
        }
    }
}
