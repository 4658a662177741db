//! A frame that is being picked.

use std::sync::Arc;

use rayon::prelude::*;

use super::choose::Members;
use super::restraint::Pulls;
use crate::image::Image;
use crate::image::buffer::Buffer;
use crate::image::candidates::Candidates;
use crate::image::lanes::{Layout, from_lanes, in_lanes};
use crate::simd::{Floats, vectorised};

/// For 16 pixels: their value, and `g^2 * A`, which holds for all sweeps of a pass.
pub(super) type Cell<const C: usize> = [[Floats; C]; 2];

/// The frame's colour as it is shown, or its alpha.
pub(super) struct Values<const C: usize> {
    /// A value is the guide's until something is picked.
    pub cells: Buffer<Cell<C>>,
    /// As the last pass left it; before any, the guide.
    pub image: Image<C>,
    /// The scene-linear guide in the lane layout.
    pub guide: Buffer<[Floats; C]>,
}

pub(super) struct PickState {
    pub candidates: Arc<Candidates>,
    pub members: Buffer<Members>,
    /// Like `members`.
    pub pulls: Buffer<Pulls>,
    /// The light of the candidates' mean as it is shown, summed over R, G and B. Then, for `one`, that of the candidate
    /// that it [falls back](super::fallback) on; for a subset, that of every other candidate less that of the rest.
    pub fallbacks: Image<2>,
    pub colour: Values<3>,
    /// If alpha has a part in the energy.
    pub alpha: Option<Values<1>>,
    /// Whether there has been a pass.
    pub is_begun: bool,
}

impl PickState {
    /// Nothing is picked yet.
    pub fn new(candidates: Arc<Candidates>, colour: Values<3>, alpha: Option<Values<1>>) -> Self {
        let (members, pulls) = (Buffer::zeros(colour.cells.len()), Buffer::zeros(colour.cells.len()));
        let fallbacks = Image::zeros(colour.image.width, colour.image.height);
        Self { candidates, members, pulls, fallbacks, colour, alpha, is_begun: false }
    }
}

impl<const C: usize> Values<C> {
    /// Starts from the guide as it is `shown`.
    pub fn new(layout: Layout, shown: Image<C>, guide: &Image<C>) -> Self {
        let vectors = layout.run * layout.height;
        let mut values = Self { cells: Buffer::zeros(vectors), image: shown, guide: Buffer::zeros(vectors) };
        in_lanes(&values.image, &mut values.cells, |[value, _], vector| *value = vector);
        in_lanes(guide, &mut values.guide, |out, vector| *out = vector);
        values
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
