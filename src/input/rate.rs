//! The frame rate of a run.

use serde::Serialize;

use crate::io::exr::file::ExrFile;
use crate::perception::model::{DEFAULT_FPS, Model};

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
