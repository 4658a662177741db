//! What runs on files report.

use serde::Serialize;

use crate::io::exr::file::ExrFile;
use crate::perception::model::{DEFAULT_FPS, Model};
use crate::perception::score::Score;
use crate::pick::{Effort, Norm, Pick};

/// Where the frame rate came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RateSource {
    /// The model, or `--fps`.
    Flag,
    /// The first file's `framesPerSecond`.
    File,
    /// Neither had one.
    Default,
}

/// The frame rate that a run used.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FrameRate {
    /// Frames a second.
    pub fps: f64,
    /// Where that came from.
    pub fps_source: RateSource,
}

impl FrameRate {
    /// Gives `model` a frame rate if it has none.
    pub(crate) fn settle(model: &mut Model, file: &ExrFile) -> Self {
        let (fps, fps_source) = match (model.fps, file.frames_per_second()) {
            (Some(fps), _) => (fps, RateSource::Flag),
            (None, Some(fps)) => (fps, RateSource::File),
            (None, None) => (DEFAULT_FPS, RateSource::Default),
        };
        model.fps = Some(fps);
        Self { fps, fps_source }
    }
}

/// What steered the picks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum GuideKind {
    /// The guide estimated from the candidates.
    Auto,
    /// A sequence given as the guide.
    Sequence,
    /// The reference, which the result is also scored against.
    Reference,
}

/// What a score is measured against.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Yardstick {
    /// The reference.
    Reference,
    /// The guide, for want of a reference. The score then says how well the picks follow it, not how true they are.
    Guide,
}

/// What an `optimize` run did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The first frame number asked for.
    pub first_frame: i64,
    /// The last.
    pub last_frame: i64,
    /// Frames written by this run.
    pub written: usize,
    /// Frames that an earlier run had finished.
    pub kept: usize,
    /// Columns of the data windows together.
    pub width: usize,
    /// Rows of the data windows together.
    pub height: usize,
    /// Candidates a pixel.
    pub candidates: usize,
    /// One candidate, or a subset's mean.
    pub pick: Pick,
    /// The effort spent.
    pub effort: Effort,
    /// What was minimised.
    pub norm: Norm,
    /// The frame rate.
    #[serde(flatten)]
    pub rate: FrameRate,
    /// What steered the picks.
    pub guide: GuideKind,
    /// What the scores are measured against.
    pub scored_against: Yardstick,
    /// The result's score, from the first frame written to the last. `None` if there was nothing to write.
    #[serde(flatten)]
    pub score: Option<Score>,
    /// With a reference: the score of candidate 0.
    pub first_candidate: Option<Score>,
    /// With a reference: the score of the plain mean of the candidates.
    pub mean: Option<Score>,
    /// With a reference that is not the guide: the guide's own score.
    pub guide_score: Option<Score>,
    /// How long the run took.
    pub seconds: f64,
}
