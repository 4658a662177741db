//! One visit to every pixel of a frame, 16 pixels at a time and on all cores: one iteration of coordinate descent
//! (Gauss-Seidel) on the energy.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use rand::RngExt;
use rayon::prelude::*;

use super::Pick;
use super::choose::{Members, Quadratic, best_one, better_subset};
use super::field::{Column, Field, Patch};
use super::order::{BLOCK, path, waves};
use super::schedule::Pass;
use crate::image::candidates::{CandidateRow, Candidates};
use crate::image::lanes::{Layout, from_lanes, to_lanes};
use crate::image::{Rgb, carve};
use crate::limits::MAX_CANDIDATES;
use crate::random::{Random, stream};
use crate::simd::{Floats, Triple, prefetch, vectorised};

/// The state of 16 pixels.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Cell {
    /// The guide's value until something is picked.
    pub value: [Floats; 3],
    pub members: Members,
    /// `g^2 * A`, which holds for all sweeps of a pass.
    curvature: [Floats; 3],
}

/// A frame being picked.
pub(super) struct PickState {
    pub candidates: Arc<Candidates>,
    pub cells: Vec<Cell>,
    /// The frame as the last pass left it, if there has been one.
    pub image: Option<Rgb>,
    /// The guide in the lane layout, if pixels are pulled toward it.
    guide: Vec<[Floats; 3]>,
}

impl PickState {
    /// Nothing is picked yet.
    pub fn new(candidates: Arc<Candidates>, guide: &Rgb, is_regularised: bool) -> Self {
        let Layout { height, run, .. } = candidates.layout;
        let mut cells: Vec<Cell> = bytemuck::zeroed_vec(run * height);
        let scratch = || vec![[Floats::default(); 3]; run];
        cells.par_chunks_mut(run).enumerate().for_each_init(scratch, |vectors, (y, cells)| {
            to_lanes(guide.row(y), vectors);
            cells.iter_mut().zip(&*vectors).for_each(|(cell, &guide)| cell.value = guide);
        });
        let guide = if is_regularised { cells.par_iter().map(|cell| cell.value).collect() } else { Vec::new() };
        Self { candidates, cells, image: None, guide }
    }

    /// The mean distance of each pixel's finite candidates from its value, which starts as the guide.
    pub fn distances(&self) -> Rgb {
        let Candidates { layout, count, .. } = *self.candidates;
        self.candidates.draw(|y, row, out| {
            vectorised!(simd => for (x, (out, cell)) in out.iter_mut().zip(&self.cells[y * layout.run..]).enumerate() {
                let mut sum = Triple::zero(simd);
                for index in 0..count {
                    let distance = (row.working(simd, x, index) - Triple::load(simd, &cell.value)).abs();
                    sum = (sum + distance).or(distance.is_finite(), sum);
                }
                *out = (sum * (1.0 / count as f32)).stored();
            })
        })
    }

    /// Ends a pass, and returns how it changed the frame.
    pub fn end_pass(&mut self, guide: &Rgb) -> Rgb {
        let Layout { width, height, run } = self.candidates.layout;
        let image = self.image.get_or_insert_with(|| guide.clone());
        let mut change = Rgb::zeros(width, height);
        let rows = (image.rows_mut(), change.rows_mut(), self.cells.par_chunks(run)).into_par_iter();
        rows.for_each_init(Vec::new, |vectors, (image, change, cells)| {
            vectors.clear();
            vectors.extend(cells.iter().map(|cell| cell.value));
            from_lanes(vectors, change);
            vectorised!(_ => for (old, new) in image.as_flattened_mut().iter_mut().zip(change.as_flattened_mut()) {
                (*old, *new) = (*new, *new - *old);
            });
        });
        change
    }
}

/// The settings of one sweep.
pub(super) struct Sweep<'a> {
    pub taps: &'a [f32],
    pub pick: Pick,
    pub pass: Pass,
    /// Whether the field was loaded since the last sweep.
    pub first: bool,
    pub seed: u64,
}

/// The rows that one thread sweeps.
struct SweptBand<'a> {
    patch: Patch<'a>,
    cells: &'a mut [Cell],
    rows: &'a [CandidateRow],
    guide: &'a [[Floats; 3]],
    count: usize,
    run: usize,
}

impl Sweep<'_> {
    pub fn run(&self, state: &mut PickState, field: &mut Field) {
        let Candidates { layout: Layout { height, run, .. }, count, .. } = *state.candidates;
        let columns = Column::table(run, self.taps);
        for wave in waves(height, self.taps.len() / 2, &mut stream(self.seed, &[])) {
            let cells = carve(&mut state.cells, wave.iter().map(|rows| rows.start * run..rows.end * run));
            (field.split(&wave), cells, &wave).into_par_iter().with_max_len(1).for_each(|(patch, cells, range)| {
                let rows = &state.candidates.rows[range.clone()];
                let mut random = stream(self.seed, &[range.start]);
                let guide = state.guide.get(range.start * run..).unwrap_or_default();
                let band = SweptBand { patch, cells, rows, guide, count, run };
                // Given the usual length as a constant, the kernel's loops unroll.
                match <&[f32; 7]>::try_from(self.taps) {
                    Ok(taps) => vectorised!(simd => self.sweep_band(simd, band, taps, &columns, &mut random)),
                    Err(_) => vectorised!(simd => self.sweep_band(simd, band, self.taps, &columns, &mut random)),
                }
            });
        }
    }

    #[inline(always)]
    fn sweep_band<S: Simd>(
        &self,
        simd: S,
        mut band: SweptBand<'_>,
        taps: &[f32],
        columns: &[Column],
        random: &mut Random,
    ) {
        let pass = self.pass;
        let mut loaded = [Triple::zero(simd); MAX_CANDIDATES];
        let backward = random.random();
        let path = path(band.run, band.rows.len(), backward, random);
        // The field is fetched a block ahead, since each visit reaches well beyond its own pixel.
        let ahead = if backward { band.run - BLOCK % band.run } else { BLOCK };
        for (visit, &(x, y)) in path.iter().enumerate() {
            // The path is too winding for the processor to foresee.
            if let Some((x, y)) = path.get(visit + 4).map(|&(x, y)| (usize::from(x), usize::from(y))) {
                band.rows[y].prefetch(simd, x);
                prefetch(simd, &band.cells[y * band.run + x..][..1]);
                band.patch.prefetch(simd, y + taps.len() / 2, (x + ahead) % band.run);
            }
            let x = usize::from(x);
            let y = usize::from(y);
            let cell = &mut band.cells[y * band.run + x];
            let row = &band.rows[y];
            let columns = &columns[x * taps.len()..][..taps.len()];
            if self.first {
                cell.curvature = band.patch.curvature(simd, y, columns, taps).stored();
            }
            let value = Triple::load(simd, &cell.value);
            let curvature = Triple::load(simd, &cell.curvature);
            let slope = band.patch.slope(simd, y, columns, taps) * pass.over_relaxation;
            let guide = Triple::load(simd, band.guide.get(y * band.run + x).unwrap_or(&cell.value));
            let energy = Quadratic::new(value, slope, curvature, guide, pass.regularisation);
            let chosen = match self.pick {
                Pick::One => best_one(simd, (row, x, band.count), energy, value, &mut cell.members),
                Pick::Subset | Pick::Blend => {
                    for (index, candidate) in loaded[..band.count].iter_mut().enumerate() {
                        *candidate = row.working(simd, x, index);
                    }
                    better_subset(simd, &loaded[..band.count], energy, pass.steps, value, &mut cell.members)
                }
            };
            cell.value = chosen.stored();
            let change = chosen - value;
            if change.abs().sum().simd_gt(0.0).any_true() {
                band.patch.accept(simd, y, columns, taps, change);
            }
        }
    }
}
