//! A frame that is being picked.

use std::sync::Arc;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::choose::Members;
use super::stars::Drawn;
use crate::image::Image;
use crate::image::candidates::Candidates;
use crate::image::lanes::{Layout, from_lanes, to_lanes};
use crate::image::zeros::zeros;
use crate::simd::{Floats, vectorised};

/// For 16 pixels: their value, and `g^2 * A`, which holds for all sweeps of a pass.
pub(super) type Cell<const C: usize> = [[Floats; C]; 2];

/// The frame's colour as it is shown, or its alpha.
pub(super) struct Values<const C: usize> {
    /// A value is the guide's until something is picked.
    pub cells: Vec<Cell<C>>,
    /// As the last pass left it; before any, the guide.
    pub image: Image<C>,
    /// The scene-linear guide in the lane layout. Alpha has it only if it is regularised.
    pub guide: Vec<[Floats; C]>,
    /// The [pulls](super::highlights::Demands::pulls) in the same layout, if there are any.
    pub pulls: Vec<Floats>,
}

pub(super) struct PickState {
    pub candidates: Arc<Candidates>,
    pub members: Vec<Members>,
    /// Like `members`, or empty if the frame has no [stars](super::stars).
    pub drawn: Vec<Drawn>,
    pub colour: Values<3>,
    /// If alpha has a part in the energy.
    pub alpha: Option<Values<1>>,
    /// Whether there has been a pass.
    pub is_begun: bool,
}

impl PickState {
    /// Nothing is picked yet.
    pub fn new(candidates: Arc<Candidates>, colour: Values<3>, alpha: Option<Values<1>>) -> Self {
        let members = zeros(colour.cells.len());
        Self { candidates, members, drawn: Vec::new(), colour, alpha, is_begun: false }
    }
}

/// Lays out a whole image in lanes, and has `put` store each vector.
fn in_lanes<const C: usize, T: Zeroable + Copy + Send>(
    image: &Image<C>,
    run: usize,
    put: impl Fn(&mut T, [Floats; C]) + Sync,
) -> Vec<T> {
    let mut all: Vec<T> = zeros(run * image.height);
    let scratch = || vec![[Floats::default(); C]; run];
    all.par_chunks_mut(run).enumerate().for_each_init(scratch, |vectors, (y, row)| {
        to_lanes(image.row(y), vectors);
        row.iter_mut().zip(&*vectors).for_each(|(out, &vector)| put(out, vector));
    });
    all
}

impl<const C: usize> Values<C> {
    /// Starts from the guide as it is `shown`. `guide` is given if a sweep needs it.
    pub fn new(layout: Layout, shown: Image<C>, guide: Option<&Image<C>>) -> Self {
        Self {
            cells: in_lanes(&shown, layout.run, |[value, _]: &mut Cell<C>, vector| *value = vector),
            image: shown,
            pulls: Vec::new(),
            guide: guide.map(|guide| in_lanes(guide, layout.run, |out, vector| *out = vector)).unwrap_or_default(),
        }
    }

    pub fn set_pulls(&mut self, pulls: &Image<1>) {
        self.pulls = in_lanes(pulls, self.cells.len() / pulls.height, |out, [vector]| *out = vector);
    }

    /// Ends a pass, and returns how it changed the frame.
    pub fn end_pass(&mut self) -> Image<C> {
        let run = self.cells.len() / self.image.height;
        let mut change = Image::zeros(self.image.width, self.image.height);
        let rows = (self.image.rows_mut(), change.rows_mut(), self.cells.par_chunks(run)).into_par_iter();
        rows.for_each_init(Vec::new, |vectors, (image, change, cells)| {
            vectors.clear();
            vectors.extend(cells.iter().map(|&[value, _]| value));
            from_lanes(vectors, change);
            vectorised!(_ => for (old, new) in image.as_flattened_mut().iter_mut().zip(change.as_flattened_mut()) {
                (*old, *new) = (*new, *new - *old);
            });
        });
        change
    }
}
