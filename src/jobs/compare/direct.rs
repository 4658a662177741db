//! Results that need no picking, and so are had a frame at a time.

use std::sync::Arc;

use crate::render::places::Places;
use crate::render::sampler::Sampler;
use crate::tile::Tile;

/// The samples of a render.
#[derive(Clone, PartialEq)]
pub(super) enum Sampling {
    /// Those of candidate 0 under this seed.
    White(u64),
    /// A tile, and how long it took to make if it was made here.
    Tile(Arc<Tile>, Option<f64>),
}

impl Sampling {
    pub fn sampler<'a>(&'a self, places: Option<&'a Places>) -> Sampler<'a> {
        match self {
            Self::White(seed) => Sampler::candidate(*seed, 0),
            Self::Tile(tile, _) => Sampler::Tile(tile, places),
        }
    }
}

/// A result that is had a frame at a time.
#[derive(Clone, PartialEq)]
pub(super) enum Direct {
    Rendered(Sampling),
    /// The same, with each pixel's place in the tile carried along the motion.
    Carried(Sampling),
    First,
    Mean,
    /// The reference itself, whose only error is TAA's lag.
    Reference,
    /// One of the user's finished sequences.
    Sequence(usize),
}
