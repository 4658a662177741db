//! One visit to every pixel of a frame, 16 pixels at a time and on all cores: one iteration of coordinate descent
//! (Gauss-Seidel) on the energy.

use std::hint::black_box;
use std::ops::Range;

use fearless_simd::{f32x16, prelude::*};
use rand::RngExt;
use rayon::prelude::*;

use super::choose::{Choice, Members, best_one, better_subset};
use super::cost::{Composite, Cost, Quadratic, Screen};
use super::field::{Column, Field, Patch};
use super::order::{BLOCK, path, waves};
use super::restraint::{Pulls, least_pull};
use super::schedule::Pass;
use super::state::{Cell, PickState, Values};
use super::{Norm, Pick};
use crate::image::candidates::{CandidateRow, Candidates};
use crate::image::carve;
use crate::image::lanes::Layout;
use crate::image::weights::Weights;
use crate::limits::MAX_CANDIDATES;
use crate::random::{Random, stream};
use crate::simd::{Channels, Floats, Triple, prefetch, vectorised};

/// The settings of one sweep.
pub(super) struct Sweep<'a> {
    pub taps: &'a [f32],
    pub screen: Screen<'a>,
    pub pick: Pick,
    pub norm: Norm,
    pub pass: Pass,
    /// Whether the fields were loaded since the last sweep.
    pub first: bool,
    pub seed: u64,
}

/// The colour or the alpha of the rows that one thread sweeps.
struct Strip<'a, const C: usize> {
    patch: Patch<'a, C>,
    columns: &'a [Column],
    cells: &'a mut [Cell<C>],
    guide: &'a [[Floats; C]],
}

/// The rows that one thread sweeps.
struct SweptBand<'a> {
    colour: Strip<'a, 3>,
    alpha: Option<Strip<'a, 1>>,
    members: &'a mut [Members],
    pulls: &'a [Pulls],
    rows: &'a [CandidateRow],
    count: usize,
    run: usize,
}

/// A vector of a band: its column, its row and its place among the band's cells.
#[derive(Clone, Copy)]
struct Visit {
    x: usize,
    y: usize,
    at: usize,
}

impl<'a, const C: usize> Strip<'a, C> {
    /// One for each band of a `wave`.
    fn all(
        values: &'a mut Values<C>,
        field: &'a mut Field<C>,
        columns: &'a [Column],
        wave: &[Range<usize>],
        run: usize,
    ) -> Vec<Self> {
        let cells = carve(&mut values.cells, wave.iter().map(|rows| rows.start * run..rows.end * run));
        let strip = |((patch, cells), rows): ((_, _), &Range<usize>)| Self {
            patch,
            columns,
            cells,
            guide: &values.guide[rows.start * run..],
        };
        field.split(wave).into_iter().zip(cells).zip(wave).map(strip).collect()
    }

    #[inline(always)]
    fn prefetch<S: Simd>(&self, simd: S, at: usize) {
        prefetch(simd, &self.cells[at..][..1]);
        prefetch(simd, &self.guide[at..][..1]);
    }

    /// The energy as a function of the value that is shown.
    #[inline(always)]
    fn parabola<S: Simd>(&mut self, simd: S, sweep: &Sweep<'_>, Visit { x, y, at }: Visit) -> Quadratic<S, C> {
        let taps = sweep.taps;
        let columns = &self.columns[x * taps.len()..][..taps.len()];
        let [value, curvature] = &mut self.cells[at];
        if sweep.first {
            *curvature = self.patch.curvature(simd, y, columns, taps).stored();
        }
        let slope = self.patch.slope(simd, y, columns, taps) * sweep.pass.over_relaxation;
        let curvature = Channels::load(simd, curvature);
        Quadratic::new(Channels::load(simd, value), slope, curvature)
    }

    /// Takes a `choice` as it is shown.
    #[inline(always)]
    fn accept<S: Simd>(&mut self, simd: S, taps: &[f32], Visit { x, y, at }: Visit, choice: Choice<S, C>) {
        let old = Channels::load(simd, &self.cells[at][0]);
        let new = choice.value.or(choice.is_new, old);
        // Told that the old value lies there, the compiler makes masked stores, which are slow on AMD's older cores.
        *black_box(&mut self.cells[at][0]) = new.stored();
        let change = new - old;
        if change.abs().sum().simd_gt(0.0).any_true() {
            self.patch.accept(simd, y, &self.columns[x * taps.len()..][..taps.len()], taps, change);
        }
    }
}

impl Sweep<'_> {
    /// `matte` is alpha's field, if the frame has [one](PickState::alpha).
    pub fn run(&self, state: &mut PickState, field: &mut Field<3>, mut matte: Option<&mut Field<1>>) {
        let Candidates { layout: Layout { height, run, .. }, count, .. } = *state.candidates;
        let columns = Column::table(run, 3, self.taps);
        let matte_columns = matte.as_ref().map(|_| Column::table(run, 1, self.taps)).unwrap_or_default();
        for wave in waves(height, self.taps.len() / 2, &mut stream(self.seed, &[])) {
            let colours = Strip::all(&mut state.colour, field, &columns, &wave, run);
            let both = state.alpha.as_mut().zip(matte.as_deref_mut());
            let alphas = both.map(|(values, field)| Strip::all(values, field, &matte_columns, &wave, run));
            let mut alphas: Vec<_> = alphas.into_iter().flatten().map(Some).collect();
            alphas.resize_with(wave.len(), || None);
            let members = carve(&mut state.members, wave.iter().map(|rows| rows.start * run..rows.end * run));
            let bands = (colours, alphas, members, &wave).into_par_iter().with_max_len(1);
            bands.for_each(|(colour, alpha, members, range)| {
                let rows = &state.candidates.rows[range.clone()];
                // The first sweep takes every pixel's alpha and curvature, as the bands of later ones lie elsewhere.
                let alpha = alpha.filter(|_| self.first || rows.iter().any(CandidateRow::alpha_varies));
                let pulls = &state.pulls[range.start * run..];
                self.sweep(
                    SweptBand { colour, alpha, members, pulls, rows, count, run },
                    &mut stream(self.seed, &[range.start]),
                );
            });
        }
    }

    fn sweep(&self, band: SweptBand<'_>, random: &mut Random) {
        if band.alpha.is_none() && self.screen.curve.is_identity() {
            vectorised!(simd => self.sweep_plain(simd, band, random))
        } else {
            vectorised!(simd => self.sweep_composite(simd, band, random))
        }
    }

    /// Where only colour counts, in linear light.
    #[inline(always)]
    fn sweep_plain<S: Simd>(&self, simd: S, mut band: SweptBand<'_>, random: &mut Random) {
        let mut loaded = [Channels::zero(simd); MAX_CANDIDATES];
        band.walk(
            simd,
            self.taps.len() / 2,
            random,
            #[inline(always)]
            |band, visit| {
                let guide = Channels::load(simd, &band.colour.guide[visit.at]);
                let cost = band.colour.parabola(simd, self, visit);
                let cost = self.restrained(simd, cost, guide, &band.pulls[visit.at]);
                let row = &band.rows[visit.y];
                let choice = self.choose(
                    simd,
                    &mut loaded[..band.count],
                    &row.weights,
                    #[inline(always)]
                    |index| row.working(simd, visit.x, index),
                    &cost,
                    &mut band.members[visit.at],
                );
                band.colour.accept(simd, self.taps, visit, choice);
            },
        );
    }

    /// Where there is a view, or alpha counts too.
    #[inline(always)]
    fn sweep_composite<S: Simd>(&self, simd: S, mut band: SweptBand<'_>, random: &mut Random) {
        let mut loaded = [Channels::zero(simd); MAX_CANDIDATES];
        let alpha_pull = f32x16::splat(simd, if self.norm == Norm::Robust { least_pull(self.pick) } else { 0.0 });
        band.walk(
            simd,
            self.taps.len() / 2,
            random,
            #[inline(always)]
            |band, visit| {
                let secant = self.screen.around(Channels::load(simd, &band.colour.guide[visit.at]));
                let colour = band.colour.parabola(simd, self, visit);
                let colour = self.restrained(simd, colour, secant.shown_guide, &band.pulls[visit.at]);
                let alpha = match &mut band.alpha {
                    Some(alpha) => {
                        let guide = Channels::load(simd, &alpha.guide[visit.at]);
                        alpha.parabola(simd, self, visit).pulled(guide, alpha_pull)
                    }
                    None => Quadratic::flat(simd),
                };
                let row = &band.rows[visit.y];
                let Choice { value, is_new } = self.choose(
                    simd,
                    &mut loaded[..band.count],
                    &row.weights,
                    #[inline(always)]
                    |index| row.working(simd, visit.x, index).with_alpha(row.working_alpha(simd, visit.x, index)),
                    &Composite::new(secant, colour, alpha, self.norm),
                    &mut band.members[visit.at],
                );
                let (colour, value) = value.split();
                band.colour.accept(simd, self.taps, visit, Choice { value: secant.show(colour), is_new });
                if let Some(alpha) = &mut band.alpha {
                    alpha.accept(simd, self.taps, visit, Choice { value, is_new });
                }
            },
        );
    }

    /// The `cost` of a colour, with the robust norm's term. `guide` is as it is shown.
    #[inline(always)]
    fn restrained<S: Simd>(&self, simd: S, cost: Quadratic<S, 3>, guide: Triple<S>, pulls: &Pulls) -> Quadratic<S, 3> {
        let [down, up] = Channels::load(simd, pulls).0;
        let pull = (cost.origin() - guide).sum().simd_lt(0.0).select(down, up);
        if self.norm == Norm::Robust { cost.pulled(guide, pull) } else { cost }
    }

    /// `loaded` is room for the candidates.
    #[inline(always)]
    fn choose<S: Simd, const C: usize>(
        &self,
        simd: S,
        loaded: &mut [Channels<S, C>],
        weights: &Weights,
        candidate: impl Fn(usize) -> Channels<S, C> + Copy,
        cost: &impl Cost<S, C>,
        members: &mut Members,
    ) -> Choice<S, C> {
        if self.pick == Pick::One {
            return best_one(simd, loaded.len(), candidate, cost, members);
        }
        for (index, out) in loaded.iter_mut().enumerate() {
            *out = candidate(index);
        }
        better_subset(simd, loaded, weights, cost, self.pass.steps, members)
    }
}

impl SweptBand<'_> {
    /// Makes a `visit` to each vector, for a kernel of this `radius`.
    #[inline(always)]
    fn walk<S: Simd>(&mut self, simd: S, radius: usize, random: &mut Random, mut visit: impl FnMut(&mut Self, Visit)) {
        let run = self.run;
        let backward = random.random();
        let path = path(run, self.rows.len(), backward, random);
        let place =
            |&(x, y): &(u16, u16)| Visit { x: x.into(), y: y.into(), at: usize::from(y) * run + usize::from(x) };
        // The field is fetched a block ahead, since each visit reaches well beyond its own pixel.
        let ahead = if backward { run - BLOCK % run } else { BLOCK };
        for (step, here) in path.iter().enumerate() {
            // The path is too winding for the processor to foresee.
            if let Some(Visit { x, y, at }) = path.get(step + 4).map(place) {
                self.rows[y].prefetch(simd, x);
                self.colour.prefetch(simd, at);
                if let Some(alpha) = &self.alpha {
                    alpha.prefetch(simd, at);
                }
                prefetch(simd, &self.members[at..][..1]);
                prefetch(simd, &self.pulls[at..][..1]);
                self.colour.patch.prefetch(simd, y + radius, (x + ahead) % run);
            }
            visit(self, place(here));
        }
    }
}
