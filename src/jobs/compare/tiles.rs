//! The tiles of a comparison. All are made on the spot, for its model and with one budget, so that none is favoured.

use std::sync::Arc;
use std::time::Instant;

use super::Comparison;
use super::direct::{Direct, Sampling};
use super::methods::{Method, spatial_only};
use crate::perception::model::{Kernels, Model, Temporal};
use crate::tile::descent::{TileOptions, optimize};
use crate::tile::{Shape, Tile};
use crate::{Monitor, Result};

/// Small enough to make in seconds, and long enough that frames repeat only after TAA has forgotten them.
const SIDE: usize = 32;
const FRAMES: usize = 32;

pub(super) struct TileMaker<'a> {
    comparison: &'a Comparison,
    /// The user's tiles, by name.
    brought: Vec<(String, Arc<Tile>)>,
    made: Vec<(TileOptions, Sampling)>,
}

impl<'a> TileMaker<'a> {
    pub fn new(comparison: &'a Comparison, brought: Vec<(String, Tile)>) -> Self {
        Self {
            comparison,
            brought: brought.into_iter().map(|(name, tile)| (name, Arc::new(tile))).collect(),
            made: Vec::new(),
        }
    }

    /// Every method for a built-in scene that is scored by `model`.
    pub fn methods(&mut self, dims: usize, model: &Model, monitor: &dyn Monitor) -> Result<Vec<Method>> {
        let mut kernels = vec![("spatial-only tile", spatial_only(model))];
        if self.comparison.ablation && model.taa.is_some() {
            kernels.push(("tile for a Gaussian", Model { temporal: Temporal::Gaussian, taa: None, ..model.clone() }));
            kernels.push(("tile for TAA alone", Model { temporal: Temporal::None, ..model.clone() }));
        }
        kernels.push(("spatio-temporal tile", model.clone()));
        let rendered = |name: &str, sampling| Method::picture(name, Direct::Rendered(sampling));
        let mut methods = vec![rendered("white noise", Sampling::White(self.comparison.seed))];
        for (name, model) in kernels {
            methods.push(rendered(name, self.tile(dims, model, monitor)?));
        }
        if model.track && !self.comparison.still {
            let sampling = self.tile(dims, model.clone(), monitor)?;
            methods.push(Method::picture("spatio-temporal tile, carried", Direct::Carried(sampling)));
        }
        methods.extend(
            self.brought
                .iter()
                .map(|(name, tile)| rendered(&format!("tile {name}"), Sampling::Tile(Arc::clone(tile), None))),
        );
        methods.extend(Method::a_posteriori(model));
        Ok(methods)
    }

    fn tile(&mut self, dims: usize, model: Model, monitor: &dyn Monitor) -> Result<Sampling> {
        let &Comparison { spp, effort, seed, .. } = self.comparison;
        let model = model.for_tiles();
        let kernels = Kernels::new(&model)?;
        let side = SIDE.max(2 * kernels.spatial.len());
        let shape = Shape { spp, dims, ..Shape::new(side, side, FRAMES.max(kernels.temporal.len())) };
        let options = TileOptions { effort, model, seed, ..TileOptions::new(shape) };
        if let Some((_, sampling)) = self.made.iter().find(|(made, _)| *made == options) {
            return Ok(sampling.clone());
        }
        let start = Instant::now();
        let sampling =
            Sampling::Tile(Arc::new(optimize(&options, None, monitor)?), Some(start.elapsed().as_secs_f64()));
        self.made.push((options, sampling.clone()));
        Ok(sampling)
    }
}
