//! Scores a sequence on disk against a reference.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde::Serialize;

use super::budget::{evaluate_peak, require_memory};
use super::optimize::Flaws;
use super::shot::{Pictures, require_frames};
use super::summary::FrameRate;
use crate::monitor::advance;
use crate::perception::model::{Kernels, Model};
use crate::perception::score::{Score, Scorer};
use crate::{Monitor, Result};

/// A sequence to score. Sequences are given as in a [`Job`](super::job::Job).
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Evaluation {
    /// The frames to score.
    pub sequence: PathBuf,
    /// What they are scored against.
    pub reference: PathBuf,
    /// A glob that names the layer to score, if it is not the files' main picture.
    pub layer: Option<String>,
    /// The same for the reference.
    pub reference_layer: Option<String>,
    /// The frame numbers to score, as a sequence of their own, if not all.
    pub frames: Option<RangeInclusive<i64>>,
    /// Where to write an HTML report.
    pub report: Option<PathBuf>,
    /// Whether an existing report may be replaced.
    pub overwrite: bool,
    /// Bytes of memory that the run may use. `None` asks the machine and its control group.
    pub memory: Option<u64>,
    /// How error is perceived.
    pub model: Model,
}

impl Evaluation {
    /// An evaluation with the default settings.
    pub fn new(sequence: impl Into<PathBuf>, reference: impl Into<PathBuf>) -> Self {
        Self { sequence: sequence.into(), reference: reference.into(), ..Self::default() }
    }
}

/// The outcome of an [`Evaluation`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Evaluated {
    /// The number of the first frame.
    pub first_frame: i64,
    /// The number of the last.
    pub last_frame: i64,
    /// The frame rate.
    #[serde(flatten)]
    pub rate: FrameRate,
    /// The figures.
    #[serde(flatten)]
    pub score: Score,
}

/// Scores a sequence, a frame at a time.
pub fn evaluate(evaluation: &Evaluation, monitor: &dyn Monitor) -> Result<Evaluated> {
    let mut model = evaluation.model.clone();
    Kernels::new(&model)?;
    let pictures = Pictures::find(&evaluation.sequence, evaluation.layer.as_deref(), "--layers")?;
    let mut reference =
        Pictures::find(&evaluation.reference, evaluation.reference_layer.as_deref(), "--reference-layer")?;
    reference.sequence.pair_with(&pictures.sequence);
    let frames = evaluation.frames.clone().unwrap_or_else(|| pictures.sequence.range());
    require_frames([&pictures.sequence], &frames)?;
    let example = pictures.open(*frames.start())?.file;
    let (canvas, _) = pictures.survey(&frames, &example)?;
    reference.accompany(&frames, &pictures.sequence.range(), &example, canvas, monitor)?;
    let rate = FrameRate::settle(&mut model, &example);
    let kernels = Kernels::new(&model)?;
    require_memory(evaluate_peak(canvas.width * canvas.height, &kernels, 1), evaluation.memory)?;

    let (mut scorer, mut flaws, total) = (Scorer::new(&kernels, 1), Flaws::default(), frames.clone().count());
    for (done, frame) in frames.clone().enumerate() {
        advance(monitor, "scoring", done, total)?;
        let read = |pictures: &Pictures| pictures.open(frame)?.read(canvas, canvas);
        let (image, truth) = rayon::join(|| read(&pictures), || read(&reference));
        let (mut image, mut truth) = (image?, truth?);
        flaws.pictures += image.repair() + truth.repair();
        scorer.push(&truth, &[&image]);
    }
    advance(monitor, "scoring", total, total)?;
    flaws.report(monitor);
    Ok(Evaluated {
        first_frame: *frames.start(),
        last_frame: *frames.end(),
        rate,
        score: scorer.scores().swap_remove(0),
    })
}
