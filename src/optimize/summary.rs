//! The last stage of `optimize`: what the run did, as a summary and a report.

use std::path::Path;

use serde::Serialize;

use super::plan::Plan;
use crate::Result;
use crate::input::rate::FrameRate;
use crate::job::GuideKind;
use crate::perception::score::Score;
use crate::pick::{Effort, Norm, Pick};
use crate::report::Row;
use crate::report::tally::{Caption, Tally};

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

pub(super) fn report(path: &Path, plan: &Plan, summary: &Summary, tally: Tally) -> Result<()> {
    let (scene, model, all) =
        (plan.sources.sequences[0].name.display().to_string(), &plan.options.model, summary.candidates);
    let methods = [
        ("white noise (candidate 0)", &summary.first_candidate, 1, 1),
        ("mean of the candidates", &summary.mean, 2, all),
        ("guide", &summary.guide_score, 3, all),
        ("picks", &summary.score, 0, all),
    ];
    let rows = methods.into_iter().filter_map(|(method, score, sequence, samples)| {
        let mut row = Row { samples_per_pixel: Some(samples), ..Row::new(&scene, model.taa, method, score.clone()?) };
        row.saw_reference = Some(sequence == 0 && plan.guide_kind == GuideKind::Reference);
        row.seconds = (sequence == 0).then_some(summary.seconds);
        row.set_ratio(summary.first_candidate.as_ref().map_or(0.0, |white| white.prelmse));
        Some((row, sequence))
    });
    let (yardstick, note) = match summary.scored_against {
        Yardstick::Reference => ("reference", "Picks, scored against the reference."),
        Yardstick::Guide => ("guide", "There is no reference: these figures are against the guide, not the truth."),
    };
    let first_frame = plan.missing().next().unwrap_or(summary.first_frame);
    tally.report(path, Caption { note: note.to_owned(), yardstick, first_frame, model }, rows.collect())
}
