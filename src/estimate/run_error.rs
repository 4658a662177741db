//! How far the run's own picks are from their guide.
//!
//! That part of their error needs no stand-in for the truth. It also differs most between a fold and the run: beside a
//! lamp it hardly falls with more candidates, and a few pixels decide it.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::design::Trial;
use super::errors::perceived;
use crate::image::motion::Motion;
use crate::image::window::Window;
use crate::image::{Rgb, subtract};
use crate::perception::model::Kernels;
use crate::perception::pursuit::Pursuit;
use crate::perception::{PerceptualFilter, relative};

/// Measures a run's frames on the folds' crops. It does not allow for TAA.
pub(crate) struct RunError {
    kernels: Kernels,
    crops: Vec<Crop>,
}

struct Crop {
    window: Window,
    columns: Vec<Range<usize>>,
    rows: Vec<Range<usize>>,
    guide: PerceptualFilter<3>,
    pursuit: Pursuit<3>,
    offset: PerceptualFilter<3>,
    /// The sum of each block, for each frame that the run has picks for.
    frames: Vec<Option<Vec<f64>>>,
}

impl RunError {
    pub(super) fn new(kernels: &Kernels, trials: &[Trial]) -> Self {
        let crop = |trial: &Trial| Crop {
            window: trial.crop,
            columns: trial.columns.clone(),
            rows: trial.rows.clone(),
            guide: PerceptualFilter::default(),
            pursuit: Pursuit::default(),
            offset: PerceptualFilter::default(),
            frames: Vec::new(),
        };
        let mut crops: Vec<Crop> = trials.iter().map(crop).collect();
        crops.dedup_by_key(|crop| crop.window);
        Self { kernels: kernels.clone(), crops }
    }

    /// Takes the next frame that the folds have taken too.
    pub fn push(&mut self, picks: Option<&Rgb>, guide: &Rgb, motion: Option<&Motion>) {
        self.crops.par_iter_mut().for_each(|crop| crop.push(picks, guide, motion, &self.kernels));
    }

    pub(super) fn sum(&self, crop: Window, frame: usize, block: usize) -> Option<f64> {
        Some(self.crops.iter().find(|own| own.window == crop)?.frames.get(frame)?.as_ref()?[block])
    }
}

impl Crop {
    fn push(&mut self, picks: Option<&Rgb>, guide: &Rgb, motion: Option<&Motion>, kernels: &Kernels) {
        let [result, guide] = [picks.unwrap_or(guide), guide].map(|image| {
            let mut part = image.part(self.window);
            part.repair();
            part.map(|pixel| kernels.curve.show(pixel))
        });
        let motion = motion.map(|motion| Arc::new(motion.part(self.window)));
        if let Some(reprojection) = self.pursuit.push(&mut self.guide, &guide, motion.as_ref(), kernels) {
            reprojection.carry_history(&mut self.offset, kernels);
        }
        self.offset.push(&result.zip(&guide, subtract), kernels);
        let mut blocks = vec![0.0; self.rows.len() * self.columns.len()];
        for (rows, blocks) in self.rows.iter().zip(blocks.chunks_mut(self.columns.len())) {
            for y in rows.clone() {
                let [guide, offset] =
                    [&self.guide, &self.offset].map(|retina| perceived(retina, y, 3 * guide.width, kernels));
                for (columns, sum) in self.columns.iter().zip(&mut *blocks) {
                    let term = |at: usize| f64::from(relative(guide[at])) * f64::from(offset[at] * offset[at]);
                    *sum += (3 * columns.start..3 * columns.end).map(term).sum::<f64>();
                }
            }
        }
        self.frames.push(picks.map(|_| blocks));
    }
}
