//! Guides: what picks are steered toward. All that the rest of the crate knows of a kind of guide is in this file.

mod blend;
mod diffuse;
mod estimator;
mod fit;
mod motion;
mod resample;
mod restore;

use std::collections::VecDeque;

use crate::Result;
use crate::image::candidates::Candidates;
use crate::image::passes::Passes;
use crate::image::{Image, Rgb};
use estimator::{CELL, Estimator, FUTURE, PAST, Record};

/// Where the guides of a shot come from. `P` is what given ones are read from.
pub(crate) enum GuideSource<P> {
    Given(P),
    /// Estimated from the candidates.
    Automatic,
}

/// Frames before and after a frame.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reach {
    pub before: usize,
    pub after: usize,
}

/// What a kind of guide asks of a run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    /// The frames that one frame's guide draws on. The candidates of those ahead wait in memory.
    pub reach: Reach,
    /// The peak of its own memory, for each pixel of a frame.
    pub bytes_a_pixel: usize,
    pub reads_passes: bool,
}

/// What is kept of a frame to make guides from. All frames of a shot have the same kind.
pub(crate) enum Cue {
    /// Its guide, which is finite.
    Picture(Rgb),
    /// The candidates' moments, and the passes.
    Moments(Image<4>, Passes),
}

impl<P> GuideSource<P> {
    pub fn needs(&self) -> Needs {
        match self {
            Self::Given(_) => Needs::default(),
            Self::Automatic => Needs {
                reach: Reach { before: PAST, after: FUTURE },
                bytes_a_pixel: estimator::BYTES_A_PIXEL,
                reads_passes: true,
            },
        }
    }

    /// The same guide, with given ones read from what `open` makes of their source.
    pub fn try_map<Q>(self, open: impl FnOnce(P) -> Result<Q>) -> Result<GuideSource<Q>> {
        match self {
            Self::Given(pictures) => open(pictures).map(GuideSource::Given),
            Self::Automatic => Ok(GuideSource::Automatic),
        }
    }

    pub fn given(&self) -> Option<&P> {
        if let Self::Given(pictures) = self { Some(pictures) } else { None }
    }

    /// A frame's cue, and how many pixels of a given guide were not finite. `read` fetches a given guide.
    pub fn cue(
        &self,
        candidates: &Candidates,
        passes: Passes,
        read: impl FnOnce(&P) -> Result<Rgb>,
    ) -> Result<(Cue, usize)> {
        match self {
            Self::Given(pictures) => {
                let mut guide = read(pictures)?;
                let repaired = guide.repair_from(|| Some(candidates.mean()));
                Ok((Cue::Picture(guide), repaired))
            }
            Self::Automatic => Ok((Cue::Moments(candidates.moments(), passes), 0)),
        }
    }
}

/// Turns a stream of cues into a stream of guides, [`Reach::after`] frames later.
#[derive(Default)]
pub(crate) struct Guides {
    pictures: VecDeque<Rgb>,
    estimator: Estimator,
}

impl Guides {
    pub fn push(&mut self, cue: Cue) {
        match cue {
            Cue::Picture(guide) => self.pictures.push_back(guide),
            Cue::Moments(moments, passes) => self.estimator.push(moments, passes),
        }
    }

    /// Whether the next guide has all the frames that it can use.
    pub fn is_ready(&self) -> bool {
        !self.pictures.is_empty() || self.estimator.is_ready()
    }

    /// The guide of the next frame, whose cue has been pushed.
    pub fn take(&mut self) -> Rgb {
        self.pictures.pop_front().unwrap_or_else(|| self.estimator.estimate())
    }

    /// As [`Self::take`], for a guide that is not wanted.
    pub fn skip(&mut self) {
        if self.pictures.pop_front().is_none() {
            self.estimator.skip();
        }
    }
}
