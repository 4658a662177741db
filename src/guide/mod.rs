//! Guides: what picks are steered toward. All that the rest of the crate knows of a kind of guide is in this file.
//!
//! The rest is the automatic guide, a weighted mean of real samples whose weights [`network`]s choose. Each of its [`stages`] has
//! a folder: [`frames`], [`motion`], [`temporal`], [`spatial`] and [`fusion`]. In a blend, [`followers`] go through the last
//! three beside the picture, and then keep their share of it.

pub(crate) mod followers;
mod frames;
mod fusion;
mod motion;
mod network;
mod spatial;
mod stack;
mod stages;
mod temporal;
#[cfg(test)]
mod tests;
mod tracker;

use std::collections::VecDeque;

use crate::image::candidates::Candidates;
use crate::image::passes::Passes;
use crate::image::statistics::Moments;
use crate::image::window::Window;
use crate::image::{Image, Rgba};
use crate::{Effort, Result};
use followers::{Followers, Store};
use frames::observation::Observation;
use frames::scope::Scope;
pub(crate) use network::rows::LEAST_BAND;
use stages::{Estimate, Stages};
pub(crate) use tracker::Tracker;

/// The automatic guide's peak memory for each pixel, as measured: for each frame of a temporal blend, besides that for each that is
/// not yet finished, for each that is fused, and for the work on one frame.
const RECORD_BYTES: usize = 38;
const WAITING_BYTES: usize = 26;
const FILTERED_BYTES: usize = 20;
const WORK_BYTES: usize = 250;
/// The rows that a thread of the spatial stage works in.
const COLUMN_BYTES: usize = 2_000;
/// What its buffers leave in a thread's heap, as measured on frames from 64x64 to 1280x720.
const THREAD_BYTES: usize = 8 << 20;

/// Names the automatic guide's method and weights. The method's number rises with each release that changes it.
pub(crate) fn revision() -> String {
    format!("8-{:016x}", crate::random::fingerprint(0, network::embedded::file()))
}

/// Where the guides of a shot come from. `P` is what given ones are read from.
#[derive(Clone, Copy)]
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

impl Reach {
    /// The frames that the automatic guide draws on.
    pub fn automatic(effort: Effort) -> Self {
        let Scope { past, future, fused, .. } = scope(effort);
        Self { before: past + fused, after: future + fused }
    }
}

fn scope(effort: Effort) -> Scope {
    match effort {
        Effort::Fast => Scope::FAST,
        Effort::Default | Effort::Best => Scope::FULL,
    }
}

impl std::ops::Add for Reach {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { before: self.before + other.before, after: self.after + other.after }
    }
}

/// The columns that the automatic guide's networks add to a frame of this `width`.
pub(crate) fn padding(width: usize) -> usize {
    network::planes::Extent::new(width, 1).run * crate::simd::LANES - width
}

/// What a kind of guide asks of a run.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    /// The frames that one frame's guide draws on. The candidates of those ahead wait in memory.
    pub reach: Reach,
    /// For each thing that it keeps of frames: of how many at most, and the bytes for each pixel.
    pub held: [(usize, usize); 3],
    /// The peak of the rest of its memory, for each pixel of a frame and of its [`padding`].
    pub bytes_a_pixel: usize,
    /// The same for each column of a frame, on each thread.
    pub bytes_a_column: usize,
    /// The same for each thread, whatever the frame's size.
    pub bytes_a_thread: usize,
    pub reads_passes: bool,
}

/// What is kept of a frame to make guides from. All frames of a shot have the same kind.
pub(crate) enum Cue {
    /// Its guide, which is finite. It has alpha if the candidates differ in that.
    Picture(Rgba),
    Observation(Box<Observation>, Option<Followers>),
}

impl Cue {
    /// For the automatic guide. `window` is the part of the canvas that the frame covers.
    pub fn observed(moments: Moments, passes: Passes, window: Window) -> Self {
        Self::Observation(Box::new(Observation::new(moments, passes, window)), None)
    }

    /// Has an automatic guide blend further channels too. `planes` are their means on the canvas, each goes with that
    /// one of the picture's `components`, and `store` is empty.
    pub fn followed_by(self, planes: &[Image<1>], components: &[usize], store: Box<dyn Store>) -> Result<Self> {
        let Self::Observation(frame, _) = self else { return Ok(self) };
        let followers = Followers::new(&frame, planes, components, store)?;
        Ok(Self::Observation(frame, Some(followers)))
    }
}

/// What was wrong with a given guide.
#[derive(Default)]
pub(crate) struct Faults {
    /// Pixels that were not finite.
    pub repaired: usize,
    /// Whether the candidates differ in alpha, and it has none to steer that toward.
    pub lacks_alpha: bool,
}

impl<P> GuideSource<P> {
    pub fn needs(&self, effort: Effort) -> Needs {
        let (reach, Scope { past, future, fused, .. }) = (Reach::automatic(effort), scope(effort));
        match self {
            Self::Given(_) => Needs::default(),
            Self::Automatic => Needs {
                reach,
                held: [
                    (past + future + 1, RECORD_BYTES),
                    (reach.after + 1, WAITING_BYTES),
                    (2 * fused + 1, FILTERED_BYTES),
                ],
                bytes_a_pixel: WORK_BYTES,
                bytes_a_column: COLUMN_BYTES,
                bytes_a_thread: THREAD_BYTES,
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

    /// The same where that cannot fail.
    pub fn map<Q>(self, open: impl FnOnce(P) -> Q) -> GuideSource<Q> {
        match self {
            Self::Given(pictures) => GuideSource::Given(open(pictures)),
            Self::Automatic => GuideSource::Automatic,
        }
    }

    pub fn as_ref(&self) -> GuideSource<&P> {
        self.given().map_or(GuideSource::Automatic, GuideSource::Given)
    }

    pub fn given(&self) -> Option<&P> {
        if let Self::Given(pictures) = self { Some(pictures) } else { None }
    }
}

impl GuideSource<Rgba> {
    /// A frame's cue. `window` is the part of the canvas that the frame covers.
    pub fn cue(self, candidates: &Candidates, passes: Passes, window: Window) -> (Cue, Faults) {
        match self {
            Self::Given(Rgba { mut colour, alpha }) => {
                let repaired = colour.repair_from(|| Some(candidates.mean()));
                // Denoisers that know no alpha often write one that is 1 everywhere.
                let given = alpha.filter(Image::is_matte);
                let lacks_alpha = candidates.alpha_varies() && given.is_none();
                let alpha = candidates.alpha_varies().then(|| {
                    let mean = || candidates.alpha_moments().map(|[mean, _]| [mean]);
                    let mut alpha = given.unwrap_or_else(mean);
                    alpha.repair_from(|| Some(mean()));
                    alpha
                });
                (Cue::Picture(Rgba { colour, alpha }), Faults { repaired, lacks_alpha })
            }
            Self::Automatic => (Cue::observed(candidates.moments(), passes, window), Faults::default()),
        }
    }
}

/// Turns a stream of cues into a stream of guides, [`Reach::after`] frames later.
pub(crate) struct Guides {
    pictures: VecDeque<Rgba>,
    stages: Stages,
}

impl Guides {
    /// An automatic guide keeps at least the share `noise` of its own frame.
    pub fn new(effort: Effort, noise: f32) -> Self {
        Self { pictures: VecDeque::new(), stages: Stages::new(scope(effort), noise) }
    }

    /// A guide that `is_wanted` must be [taken](Self::take) in its turn, and any other [skipped](Self::skip).
    pub fn push(&mut self, cue: Cue, is_wanted: bool) {
        match cue {
            Cue::Picture(guide) => self.pictures.push_back(guide),
            Cue::Observation(frame, followers) => stack::with_room(|| self.stages.push(*frame, followers, is_wanted)),
        }
    }

    /// Whether the next guide has all the frames that it can use.
    pub fn is_ready(&self) -> bool {
        !self.pictures.is_empty() || self.stages.is_ready()
    }

    /// The guide of the next frame, whose cue has been pushed, and the channels that follow it. It is finite. An
    /// automatic one is black outside its frame's window.
    pub fn take(&mut self, [width, height]: [usize; 2]) -> (Rgba, Result<Vec<Image<1>>>) {
        if let Some(guide) = self.pictures.pop_front() {
            return (guide, Ok(Vec::new()));
        }
        let Estimate { window, has_alpha, picture, followed } = stack::with_room(|| self.stages.take());
        let guide = Rgba::split(&picture.placed(window, width, height), has_alpha);
        (guide, followed.map(|planes| planes.into_iter().map(|plane| plane.placed(window, width, height)).collect()))
    }

    pub fn skip(&mut self) {
        if self.pictures.pop_front().is_none() {
            self.stages.skip();
        }
    }
}
