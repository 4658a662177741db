//! One visit to every pixel of a frame, 16 pixels at a time and on all cores.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use rayon::prelude::*;

use super::Pick;
use super::choose::{Aim, Members, best_one, better_subset};
use super::field::{Column, Field, Patch};
use super::order::{path, waves};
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
    guide: [Floats; 3],
    /// The value that the energy last heard of.
    reported: [Floats; 3],
    /// `g^2 * A`, which holds for all sweeps of a pass.
    curvature: [Floats; 3],
}

/// A frame being picked.
pub(super) struct Board {
    pub candidates: Arc<Candidates>,
    pub cells: Vec<Cell>,
    /// Whether every pixel has been visited.
    pub is_begun: bool,
}

impl Board {
    /// A board with nothing picked.
    pub fn new(candidates: Arc<Candidates>, guide: &Rgb) -> Self {
        let Layout { height, run, .. } = candidates.layout;
        let mut cells: Vec<Cell> = bytemuck::zeroed_vec(run * height);
        cells.par_chunks_mut(run).enumerate().for_each_init(
            || vec![[Floats::default(); 3]; run],
            |vectors, (y, cells)| {
                to_lanes(guide.row(y), vectors);
                for (cell, &guide) in cells.iter_mut().zip(&*vectors) {
                    (cell.value, cell.guide, cell.reported) = (guide, guide, guide);
                }
            },
        );
        Self { candidates, cells, is_begun: false }
    }

    /// The mean distance of each pixel's finite candidates from the guide.
    pub fn distances(&self) -> Rgb {
        let Candidates { layout, count, .. } = *self.candidates;
        self.candidates.draw(|y, row, out| {
            vectorised!(simd => for (x, (out, cell)) in out.iter_mut().zip(&self.cells[y * layout.run..]).enumerate() {
                let mut sum = Triple::zero(simd);
                for index in 0..count {
                    let distance = (row.working(simd, x, index) - Triple::load(simd, &cell.guide)).abs();
                    sum = (sum + distance).or(distance.is_finite(), sum);
                }
                *out = (sum * (1.0 / count as f32)).stored();
            })
        })
    }

    /// How the frame has changed since the last call.
    pub fn take_change(&mut self, layout: Layout) -> Rgb {
        let mut change = Rgb::zeros(layout.width, layout.height);
        let rows = change.rows_mut().zip(self.cells.par_chunks_mut(layout.run));
        rows.for_each_init(
            || vec![[Floats::default(); 3]; layout.run],
            |vectors, (out, cells)| {
                vectorised!(simd => for (vector, cell) in vectors.iter_mut().zip(cells) {
                    *vector = (Triple::load(simd, &cell.value) - Triple::load(simd, &cell.reported)).stored();
                    cell.reported = cell.value;
                });
                from_lanes(vectors, out);
            },
        );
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
struct Band<'a> {
    patch: Patch<'a>,
    cells: &'a mut [Cell],
    rows: &'a [CandidateRow],
    count: usize,
    run: usize,
}

impl Sweep<'_> {
    pub fn run(&self, board: &mut Board, field: &mut Field) {
        let Candidates { layout: Layout { height, run, .. }, count, .. } = *board.candidates;
        let columns = Column::table(run, self.taps);
        for wave in waves(height, self.taps.len() / 2, &mut stream(self.seed, &[])) {
            let cells = carve(&mut board.cells, wave.iter().map(|rows| rows.start * run..rows.end * run));
            (field.split(&wave), cells, &wave).into_par_iter().with_max_len(1).for_each(|(patch, cells, range)| {
                let rows = &board.candidates.rows[range.clone()];
                let mut random = stream(self.seed, &[range.start]);
                let band = Band { patch, cells, rows, count, run };
                vectorised!(simd => self.sweep_band(simd, band, &columns, &mut random));
            });
        }
        board.is_begun = true;
    }

    #[inline(always)]
    fn sweep_band<S: Simd>(&self, simd: S, mut band: Band<'_>, columns: &[Column], random: &mut Random) {
        let Self { taps, pass, .. } = *self;
        let mut loaded = [Triple::zero(simd); MAX_CANDIDATES];
        let path = path(band.run, band.rows.len(), random);
        for (visit, &(x, y)) in path.iter().enumerate() {
            // The path is too winding for the processor to foresee.
            if let Some((x, y)) = path.get(visit + 2).map(|&(x, y)| (usize::from(x), usize::from(y))) {
                band.rows[y].prefetch(simd, x);
                prefetch(simd, &band.cells[y * band.run + x..][..1]);
            }
            let (x, y) = (usize::from(x), usize::from(y));
            let (cell, row) = (&mut band.cells[y * band.run + x], &band.rows[y]);
            let columns = &columns[x * taps.len()..][..taps.len()];
            if self.first {
                cell.curvature = band.patch.curvature(simd, y, columns, taps).stored();
            }
            let (value, curvature) = (Triple::load(simd, &cell.value), Triple::load(simd, &cell.curvature));
            let slope = band.patch.slope(simd, y, columns, taps) * pass.overshoot;
            let aim = Aim::new(value, slope, curvature, Triple::load(simd, &cell.guide), pass.pull);
            let chosen = match self.pick {
                Pick::One => best_one(simd, (row, x, band.count), aim, value, &mut cell.members),
                Pick::Subset => {
                    for (index, candidate) in loaded[..band.count].iter_mut().enumerate() {
                        *candidate = row.working(simd, x, index);
                    }
                    better_subset(simd, &loaded[..band.count], aim, pass.steps, value, &mut cell.members)
                }
            };
            let change = chosen - value;
            if change.abs().sum().simd_gt(0.0).any_true() {
                cell.value = chosen.stored();
                band.patch.accept(simd, y, columns, taps, change);
            }
        }
    }
}
