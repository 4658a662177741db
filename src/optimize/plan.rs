//! The first stage of `optimize`: everything that is settled before a pixel is read.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use crate::guide::{FUTURE, PAST};
use crate::input::pictures::Pictures;
use crate::input::rate::FrameRate;
use crate::input::require_frames;
use crate::input::shot::Shot;
use crate::input::sources::Sources;
use crate::io::atomic;
use crate::job::GuideKind;
use crate::job::outputs::Outputs;
use crate::job::stamp::Stamp;
use crate::job::{Existing, Guide, Job};
use crate::memory::estimate::optimize_peak;
use crate::perception::model::Kernels;
use crate::pick::Options;
use crate::pick::schedule::{SEAM_AFTER, SEAM_BEFORE, Schedule};
use crate::report::page::is_page;
use crate::{Monitor, Result};

/// A checked job.
pub(crate) struct Plan {
    pub sources: Sources,
    pub shot: Shot,
    /// `None` for the automatic guide.
    pub guide: Option<Pictures>,
    pub guide_kind: GuideKind,
    pub reference: Option<Pictures>,
    /// The job's options, with the frame rate settled.
    pub options: Options,
    pub rate: FrameRate,
    pub kernels: Kernels,
    pub outputs: Outputs,
    /// The frames asked for.
    pub frames: RangeInclusive<i64>,
    /// Those, and the neighbours that there are within reach.
    surveyed: RangeInclusive<i64>,
    /// Frames whose outputs are finished and stay.
    pub fixed: BTreeSet<i64>,
}

/// Frames of context before and after those being picked.
#[derive(Clone, Copy)]
struct Reach(usize, usize);

impl Reach {
    /// What the picks can feel.
    fn of_picks(options: &Options, kernels: &Kernels) -> Self {
        let memory = kernels.temporal.len() + kernels.fade(0.02);
        Self(memory, Schedule::new(options, kernels).delay().max(memory / 2))
    }

    /// That, and what their guides draw on.
    fn of_guides(options: &Options, kernels: &Kernels, kind: GuideKind) -> Self {
        let Self(before, after) = Self::of_picks(options, kernels);
        if kind == GuideKind::Auto { Self(before + PAST, after + FUTURE) } else { Self(before, after) }
    }

    /// Widens `frames` as far as this reaches, up to the first frame that is not there.
    fn around(self, frames: &RangeInclusive<i64>, is_there: impl Fn(i64) -> bool) -> RangeInclusive<i64> {
        let walk = |from: i64, step: i64, count: usize| {
            (1..=count as i64)
                .map(|away| from + step * away)
                .take_while(|&frame| is_there(frame))
                .last()
                .unwrap_or(from)
        };
        walk(*frames.start(), -1, self.0)..=walk(*frames.end(), 1, self.1)
    }
}

impl Plan {
    /// Checks every input and output of `job`. It writes nothing.
    pub fn new(job: &Job, monitor: &dyn Monitor) -> Result<Self> {
        Kernels::new(&job.options.model)?;
        let sources = Sources::find(&job.candidates, &job.layers)?;
        let find = |argument: &PathBuf, layer: &Option<String>, flag| {
            let mut pictures = Pictures::find(argument, layer.as_deref(), flag)?;
            pictures.sequence.pair_with(&sources.sequences[0]);
            Ok::<_, crate::Error>(pictures)
        };
        let reference = job
            .reference
            .as_ref()
            .map(|argument| find(argument, &job.layers.reference, "--reference-layer"))
            .transpose()?;
        let (guide, guide_kind) = match (&job.guide, &reference) {
            (Guide::Sequence(argument), _) => {
                (Some(find(argument, &job.layers.guide, "--guide-layer")?), GuideKind::Sequence)
            }
            (Guide::Default, Some(reference)) => (Some(reference.clone()), GuideKind::Reference),
            _ => (None, GuideKind::Auto),
        };
        let inputs =
            || sources.sequences.iter().chain(guide.iter().chain(&reference).map(|pictures| &pictures.sequence));

        let frames = job.frames.clone().unwrap_or_else(|| sources.range());
        require_frames(inputs(), &frames)?;
        let mut options = job.options.clone();
        let rate = FrameRate::settle(&mut options.model, &sources.open(*frames.start())?.files[0]);
        let kernels = Kernels::new(&options.model)?;
        let is_there = |frame| inputs().all(|sequence| sequence.files.contains_key(&frame));
        let surveyed = Reach::of_guides(&options, &kernels, guide_kind).around(&frames, is_there);

        let shot = Shot::survey(&sources, &surveyed, monitor)?;
        let check = |pictures: &Pictures| {
            pictures.accompany(&surveyed, &sources.range(), &shot.example.files[0], shot.canvas, monitor)
        };
        let mut fingerprints = shot.fingerprints.clone();
        if let Some(guide) = &guide {
            fingerprints.iter_mut().zip(check(guide)?).for_each(|(ours, theirs)| *ours ^= theirs.rotate_left(1));
        }
        reference.as_ref().filter(|_| guide_kind != GuideKind::Reference).map(check).transpose()?;

        let stamp = Stamp::new(&options, guide_kind, &job.layers, surveyed.clone().zip(fingerprints).collect());
        let outputs = Outputs::new(job, stamp, frames.clone().count())?;
        let written: Vec<PathBuf> =
            frames.clone().flat_map(|frame| outputs.paths(frame)).chain(job.report.clone()).collect();
        atomic::protect(inputs().flat_map(|sequence| sequence.files.values()), &written)?;
        let fixed = match job.existing {
            Existing::Refuse => {
                atomic::refuse_existing(&written, "add --resume to finish the shot, or --force to replace it")
                    .map(|()| BTreeSet::new())?
            }
            Existing::Resume => {
                let foreign: Vec<PathBuf> = job.report.iter().filter(|path| !is_page(path)).cloned().collect();
                atomic::refuse_existing(&foreign, "it is no earlier report, so choose another name")?;
                outputs.finished(&frames)?
            }
            Existing::Overwrite => BTreeSet::new(),
        };
        let mut plan = Self {
            sources,
            shot,
            guide,
            guide_kind,
            reference,
            options,
            rate,
            kernels,
            outputs,
            frames,
            surveyed,
            fixed,
        };
        let neighbours = plan.felt(&plan.frames).filter(|frame| !plan.frames.contains(frame));
        plan.fixed.extend(plan.outputs.finished_neighbours(neighbours, monitor));
        Ok(plan)
    }

    /// The frames to be written that a finished one follows.
    pub fn seams(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.missing().filter(|frame| self.fixed.contains(&(frame + 1)))
    }

    /// The estimated peak of the run, in bytes. `may_end_at_seam` allows for a neighbour that is yet to be finished.
    pub fn peak_memory(&self, may_end_at_seam: bool) -> u64 {
        let held = match self.seams().next() {
            Some(seam) if Some(seam) != self.missing().next_back() => SEAM_BEFORE + SEAM_AFTER - 1,
            // At a last seam, the automatic guide has let go of more candidates than the picker holds on to.
            seam if (seam.is_some() || may_end_at_seam) && self.guide.is_some() => SEAM_BEFORE,
            _ => 0,
        };
        let delay = Schedule::new(&self.options, &self.kernels).delay().max(held);
        optimize_peak(&self.shot, delay, &self.kernels, self.guide.is_none(), self.reference.is_some())
    }

    /// The frames to be written.
    pub fn missing(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.frames.clone().filter(|frame| !self.fixed.contains(frame))
    }

    /// `frames`, and the neighbours that their picks can feel.
    pub fn felt(&self, frames: &RangeInclusive<i64>) -> RangeInclusive<i64> {
        Reach::of_picks(&self.options, &self.kernels).around(frames, |frame| self.surveyed.contains(&frame))
    }

    /// All that has to be read to pick `frames`.
    pub fn read_for(&self, frames: &RangeInclusive<i64>) -> RangeInclusive<i64> {
        Reach::of_guides(&self.options, &self.kernels, self.guide_kind)
            .around(frames, |frame| self.surveyed.contains(&frame))
    }
}
