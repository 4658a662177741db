//! The last stage of `optimize`: what the run did, as a summary and a report.

use std::path::Path;

use serde::Serialize;

use super::job::GuideKind;
use super::plan::Plan;
use crate::Effort;
use crate::Result;
use crate::estimate::Estimate;
use crate::input::rate::FrameRate;
use crate::perception::score::Score;
use crate::perception::view::View;
use crate::pick::{Norm, Pick};
use crate::report::Row;
use crate::report::scoreboard::{Caption, Scoreboard, Subject};
use crate::stream::light::Light;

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
    /// The step between their numbers.
    pub frame_step: i64,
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
    /// One candidate, a subset's mean, or a blend.
    pub pick: Pick,
    /// The effort spent.
    pub effort: Effort,
    /// What was minimised.
    pub norm: Norm,
    /// The view that the scores are through. Picks suit that view alone, unless it is linear.
    pub view: View,
    /// The exposure before it, in stops.
    pub exposure: f64,
    /// Whether the eye follows the motion.
    pub track: bool,
    /// The frame rate.
    #[serde(flatten)]
    pub rate: FrameRate,
    /// What steered the picks.
    pub guide: GuideKind,
    /// What the scores are measured against.
    pub scored_against: Yardstick,
    /// The result's score, from the first frame written to the last. `None` if there was nothing to write, or
    /// for a blend with no reference.
    #[serde(flatten)]
    pub score: Option<Score>,
    /// With a reference: the score of candidate 0.
    pub first_candidate: Option<Score>,
    /// With a reference: the score of the plain mean of the candidates.
    pub mean: Option<Score>,
    /// With a reference that is not the guide: the guide's own score.
    pub guide_score: Option<Score>,
    /// If it was asked for: the gain over the plain mean, judged with no reference. `None` if there was nothing to
    /// write, or too little noise to judge by.
    pub estimate: Option<Estimate>,
    /// The light of the frames written, over that of the candidates' mean. `None` for a blend, under a view that
    /// saturates, or if there is no light.
    pub light: Option<f64>,
    /// How long the run took.
    pub seconds: f64,
}

impl Summary {
    /// `scoreboard` is `None` if nothing was scored.
    pub(super) fn new(
        plan: &Plan,
        scoreboard: Option<&Scoreboard>,
        estimate: Option<Estimate>,
        light: Light,
        seconds: f64,
    ) -> Self {
        let score = |subject| scoreboard.filter(|_| plan.is_scored())?.score(subject);
        let written = plan.missing().count();
        Self {
            first_frame: plan.frames.first,
            last_frame: plan.frames.last,
            frame_step: plan.frames.step,
            written,
            kept: plan.frames.count() - written,
            width: plan.shot.canvas.width,
            height: plan.shot.canvas.height,
            candidates: plan.shot.example.candidates.len(),
            pick: plan.options.pick,
            effort: plan.options.effort,
            norm: plan.options.norm,
            view: plan.options.model.view,
            exposure: plan.options.model.exposure,
            track: plan.options.model.track,
            rate: plan.rate,
            guide: plan.guide_kind,
            scored_against: if plan.reference.is_some() { Yardstick::Reference } else { Yardstick::Guide },
            score: score(Subject::Result),
            first_candidate: score(Subject::FirstCandidate),
            mean: score(Subject::Mean).filter(|_| plan.reference.is_some()),
            guide_score: score(Subject::Guide),
            estimate,
            light: light.share(),
            seconds,
        }
    }

    /// What a user who asked for an estimate should know about it.
    pub(super) fn caveats(&self) -> Vec<String> {
        let Some(Estimate { high, .. }) = self.estimate else {
            let cause = match self.written {
                0 => "no frame was left to make; add --force, or write elsewhere",
                _ => "the shot is too small, has too little noise to judge by, or has candidates that are partly empty",
            };
            return vec![format!("there is no estimate: {cause}")];
        };
        let remedy =
            if self.pick == Pick::One { "try --pick blend or subset" } else { "compare the two in a --report" };
        let worse =
            format!("the result may be worse than the plain mean, with up to {high:.2} times its error; {remedy}");
        let leak =
            "if the guide was made from these candidates, it has seen the held-out ones and the estimate is too low";
        let caveats = [(high >= 1.0, worse), (self.guide == GuideKind::Sequence, leak.to_owned())];
        caveats.into_iter().filter_map(|(applies, caveat)| applies.then_some(caveat)).collect()
    }
}

pub(super) fn report(path: &Path, plan: &Plan, summary: &Summary, scoreboard: Scoreboard) -> Result<()> {
    let scene = plan.sources.sequences[0].name.display().to_string();
    let model = &plan.options.model.held(plan.frames.step as usize)?;
    let is_blend = summary.pick == Pick::Blend;
    let methods = [
        (Subject::FirstCandidate, "white noise (candidate 0)"),
        (Subject::Mean, "mean of the candidates"),
        (Subject::Guide, "guide"),
        (Subject::Result, if is_blend { "blend" } else { "picks" }),
    ];
    let row = |(subject, method)| {
        let mut row = Row::new(&scene, model.taa, method, scoreboard.score(subject)?);
        row.samples_per_pixel = Some(if subject == Subject::FirstCandidate { 1 } else { summary.candidates });
        row.saw_reference = Some(subject == Subject::Result && plan.guide_kind == GuideKind::Reference);
        row.seconds = (subject == Subject::Result).then_some(summary.seconds);
        row.set_ratio(summary.first_candidate.as_ref().map_or(0.0, |white| white.prelmse));
        Some((row, subject))
    };
    let rows = methods.into_iter().filter_map(row).collect();
    let (scored_against, note) = match summary.scored_against {
        Yardstick::Reference => (Some("reference"), "Scored against the reference."),
        Yardstick::Guide if is_blend => (None, "There is no reference, so the blend is shown beside the plain mean."),
        Yardstick::Guide => (Some("guide"), "There is no reference: the tables are against the guide, not the truth."),
    };
    let verdict = match summary.estimate {
        Some(estimate) => Some(format!("Estimate: {}.", estimate.in_words(summary.candidates))),
        None if plan.reference.is_none() && !plan.estimates => {
            Some("With four candidates or more, --estimate gives the gain over the plain mean.".to_owned())
        }
        None => None,
    };
    let first_frame = plan.missing().next().unwrap_or(summary.first_frame);
    let notes = [note.to_owned()].into_iter().chain(verdict).collect();
    scoreboard.report(
        path,
        Caption { notes, scored_against, frames: plan.frames.between(first_frame, first_frame), model },
        rows,
    )
}
