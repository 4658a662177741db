//! Scores a sequence on disk against a reference.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde::Serialize;

use crate::error::require;
use crate::guide::Tracker;
use crate::input::faults::InputFaults;
use crate::input::frames_of;
use crate::input::pictures::Pictures;
use crate::input::rate::FrameRate;
use crate::input::vectors::VectorPass;
use crate::io::atomic;
use crate::io::frames::Frames;
use crate::jobs::memory::peak::evaluate_peak;
use crate::monitor::advance;
use crate::perception::model::{Kernels, Model};
use crate::perception::score::Score;
use crate::perception::view::View;
use crate::report::Row;
use crate::report::scoreboard::{Caption, Scoreboard, Subject};
use crate::{Monitor, Result};

/// A sequence to score. Sequences are given as in a [`Job`](crate::jobs::optimize::job::Job).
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
    /// For a model that tracks: a layer of the reference, or a sequence, with the vector pass. `None` takes the reference's if it has
    /// one, and else its optical flow.
    pub vector: Option<String>,
    /// The frame numbers to score, as a sequence of their own, if not all.
    pub frames: Option<RangeInclusive<i64>>,
    /// The step from one frame's number to the next. `None` takes the step at which the sequence is numbered.
    pub step: Option<u64>,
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
    /// The step between their numbers.
    pub frame_step: i64,
    /// The view that the figures are through.
    pub view: View,
    /// The exposure before it, in stops.
    pub exposure: f64,
    /// Whether the eye follows the motion.
    pub track: bool,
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
    require!(
        model.track || evaluation.vector.is_none(),
        "--vector is for an eye that follows the motion; add --track, or leave it out"
    );
    let pictures = Pictures::find(&evaluation.sequence, evaluation.layer.as_deref(), "--layers")?;
    let mut reference =
        Pictures::find(&evaluation.reference, evaluation.reference_layer.as_deref(), "--reference-layer")?;
    reference.sequence.pair_with(&pictures.sequence);
    reference.view = pictures.own_view();
    let frames = frames_of(std::slice::from_ref(&pictures.sequence), evaluation.frames.as_ref(), evaluation.step)?;
    let example = pictures.open(frames.first)?.file;
    let mut spaces = Vec::new();
    let canvas = pictures.survey(frames, &example, &mut spaces)?;
    reference.accompany(frames, &pictures.sequence.range(), &example, canvas, &mut spaces, monitor)?;
    let vectors =
        model.track.then(|| VectorPass::find(evaluation.vector.as_deref(), &reference, frames)).transpose()?;
    let rate = FrameRate::settle(&mut model, &example, &pictures.sequence);
    let model = model.held(frames.step as usize)?;
    let kernels = Kernels::new(&model)?;
    let _reserve = evaluate_peak(canvas, &kernels).reserve(evaluation.memory, monitor)?;

    let report = evaluation.report.as_slice();
    let inputs =
        [&pictures.sequence, &reference.sequence].into_iter().chain(vectors.as_ref().and_then(VectorPass::apart));
    atomic::claim(inputs.flat_map(|sequence| sequence.files.values()), report, evaluation.overwrite)?;

    let mut flaws = InputFaults::default();
    let mut tracker = Tracker::default();
    let total = frames.count();
    let mut scoreboard = Scoreboard::new(&kernels, &[], canvas, 0..total, (!report.is_empty()).then(Vec::new));
    for (done, frame) in frames.iter().enumerate() {
        advance(monitor, "scoring", done, total)?;
        let read = |pictures: &Pictures| pictures.open(frame)?.read(canvas, canvas);
        let (image, truth) = rayon::join(|| read(&pictures), || read(&reference));
        let mut image = image?;
        let mut truth = truth?;
        flaws.pictures += image.repair() + truth.repair();
        let vectors = vectors.as_ref().map(|pass| pass.read(frame, canvas)).transpose()?;
        let motion = vectors.and_then(|vectors| tracker.push(&truth, vectors));
        scoreboard.push(&truth, |_| &image, motion.as_ref(), Default::default());
    }
    advance(monitor, "scoring", total, total)?;
    flaws.report(monitor);
    let Frames { first: first_frame, last: last_frame, step: frame_step } = frames;
    let score = scoreboard.score(Subject::Result).unwrap_or_default();
    if let Some(path) = &evaluation.report {
        let row = Row::new(&pictures.sequence.name.display().to_string(), model.taa, "sequence", score.clone());
        let note = format!("Scored against {}.", reference.sequence.name.display());
        scoreboard.report(
            path,
            Caption { notes: vec![note], scored_against: Some("reference"), frames, model: &model },
            vec![(row, Subject::Result)],
        )?;
    }
    Ok(Evaluated {
        first_frame,
        last_frame,
        frame_step,
        view: model.view,
        exposure: model.exposure,
        track: model.track,
        rate,
        score,
    })
}
