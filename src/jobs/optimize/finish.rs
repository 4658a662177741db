//! The fourth stage of `optimize`: a frame, encoded and scored.

use exr::meta::attribute::SampleType;

use super::load::PendingFrame;
use super::outputs::{Content, round_to_half};
use super::passes::{self, cleaner::Cleaner};
use super::plan::Plan;
use super::preview;
use super::write::Writer;
use crate::estimate::RunError;
use crate::guide::Tracker;
use crate::image::Rgb;
use crate::input::faults::InputFaults;
use crate::pick::{Finished, Outcome, Pick};
use crate::report::scoreboard::{Scoreboard, Subject};
use crate::stream::light::Light;
use crate::{Error, Result};

pub(super) struct Finisher<'a> {
    pub plan: &'a Plan,
    pub cleaner: Cleaner<'a>,
    pub scoreboard: Option<Scoreboard>,
    pub actual: Option<RunError>,
    /// Of a reference that is not the guide.
    pub tracker: Tracker,
    pub writer: Writer,
    pub flaws: InputFaults,
    pub light: Light,
}

impl Finisher<'_> {
    pub fn finish(
        &mut self,
        Finished { guide, mut outcome, mut shortcuts, motion }: Finished,
        PendingFrame { mut header, baselines, vectors }: PendingFrame,
    ) -> Result<()> {
        let plan = self.plan;
        let canvas = self.plan.shot.canvas;
        let frame = header.frame;
        // Rounding a mean to half is too small to matter beside the error of an estimated guide.
        let rounds = plan.options.pick != Pick::One && plan.reference.is_some();
        let is_rounded = (header.colour_type == SampleType::F16 || header.are_widened) && rounds;
        let only = |planes| passes::Finished { planes, merged: Vec::new(), flaws: 0 };
        let passes::Finished { planes: followed, merged, flaws } = match &mut outcome {
            Outcome::Picked(picks) if plan.shot.example.followed.names().next().is_some() => {
                passes::picked(plan, frame, &picks.members())?
            }
            Outcome::Blended(_) if plan.cleans_layers() => passes::blended(&mut self.cleaner, frame, &guide)?,
            Outcome::Blended(followed) => only(std::mem::replace(followed, Ok(Vec::new()))?),
            _ => only(Vec::new()),
        };
        self.flaws.followed += flaws;
        header.kept.extend(merged);
        if let Outcome::Picked(picks) = &outcome {
            self.light.add(picks);
        }
        let content = match &outcome {
            Outcome::Picked(picks) => Some(Content::Picks(picks)),
            Outcome::Blended(_) => Some(Content::Blend),
            _ => None,
        };
        if let Some(content) = content {
            for file in plan.outputs.encode(header, canvas, content, &guide, &followed)? {
                self.writer.send(file).map_err(|_| Error::Cancelled)?;
            }
        }
        if let Some(actual) = &mut self.actual {
            actual.push(outcome.colour(), &guide.colour, motion.as_deref());
        }
        let Some(scoreboard) = &mut self.scoreboard else { return Ok(()) };
        if scoreboard.wants_layers() {
            let mean_alpha = baselines.as_ref().and_then(|baselines| baselines.mean_alpha.as_ref());
            let (alpha, followed) = match &outcome {
                Outcome::Picked(picks) => (&picks.image.alpha, followed),
                Outcome::Fixed(image) => (&image.alpha, preview::finished(plan, frame)?),
                _ => (&guide.alpha, followed),
            };
            scoreboard
                .push_layers(Subject::Result, preview::images(&plan.shot, alpha.as_ref().or(mean_alpha), &followed));
            drop(followed);
            scoreboard
                .push_layers(Subject::Mean, preview::images(&plan.shot, mean_alpha, &preview::means(plan, frame)?));
        }
        let guide = guide.colour;
        let mut result = match outcome {
            Outcome::Picked(picks) => picks.image.colour,
            Outcome::Fixed(image) => image.colour,
            Outcome::Blended(_) | Outcome::Absent => guide.clone(),
        };
        // The summary must agree with `evaluate`.
        if is_rounded {
            round_to_half(&mut result);
        }
        result.repair();
        let separate = plan.separate_reference();
        let mut reference = separate.map(|pictures| pictures.open(frame)?.read(canvas, canvas)).transpose()?;
        self.flaws.pictures += reference.as_mut().map_or(0, Rgb::repair);
        let frame_of = |subject| match (subject, &baselines) {
            (Subject::FirstCandidate, Some(baselines)) => &baselines.first_candidate,
            (Subject::Mean, Some(baselines)) => &baselines.mean,
            (Subject::Guide, _) => &guide,
            _ => &result,
        };
        shortcuts.error.take_if(|_| rounds);
        match &reference {
            Some(reference) => {
                let motion = plan.kernels.tracks.then(|| self.tracker.push(reference, vectors)).flatten();
                scoreboard.push(reference, frame_of, motion.as_ref(), Default::default());
            }
            None => scoreboard.push(&guide, frame_of, motion.as_ref(), shortcuts),
        }
        Ok(())
    }
}
