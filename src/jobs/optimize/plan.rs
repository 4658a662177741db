//! The first stage of `optimize`: everything that is settled before a pixel is read.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use super::digests::Digests;
use super::job::GuideKind;
use super::job::Job;
use super::outputs::Outputs;
use super::stamp::{Inputs, Stamp};
use crate::guide::{GuideSource, Reach};
use crate::input::pictures::Pictures;
use crate::input::rate::{FrameRate, RateSource};
use crate::input::require_frames;
use crate::input::shot::{Shot, require_like};
use crate::input::sources::Sources;
use crate::io::atomic;
use crate::io::exr::frame::FrameFiles;
use crate::io::frames::Frames;
use crate::jobs::Existing;
use crate::jobs::memory::budget::Footprint;
use crate::jobs::memory::peak::{Load, optimize_peak};
use crate::perception::model::Kernels;
use crate::pick::schedule::{SEAM_AFTER, SEAM_BEFORE, Schedule};
use crate::pick::{Options, Pick};
use crate::report::page::is_page;
use crate::report::scoreboard::Subject;
use crate::{Error, Monitor, Result};

/// A checked job.
pub(crate) struct Plan {
    pub sources: Sources,
    pub shot: Shot,
    pub guide: GuideSource<Pictures>,
    pub guide_kind: GuideKind,
    pub reference: Option<Pictures>,
    /// What is scored beside the result.
    pub baselines: &'static [Subject],
    /// Whether an estimate is wanted, and a report.
    pub estimates: bool,
    pub reports: bool,
    /// The frames around one being made that go through the picker or the scorer with it.
    reach: Reach,
    /// The job's options, with the frame rate settled.
    pub options: Options,
    pub rate: FrameRate,
    pub kernels: Kernels,
    pub outputs: Outputs,
    /// The frames asked for.
    pub frames: Frames,
    /// Those, and the neighbours that there are within reach.
    surveyed: Frames,
    /// Frames whose outputs are finished and stay.
    pub fixed: BTreeSet<i64>,
    /// The outputs that were there before.
    pub existing: HashSet<PathBuf>,
}

/// The frames whose error is perceived together with that of a frame being made.
fn reach_of_error(options: &Options, kernels: &Kernels, has_reference: bool) -> Reach {
    let before = kernels.length();
    match options.pick {
        // A blend does not depend on its neighbours' results. They only fill the temporal kernel of a score.
        Pick::Blend => Reach { before: if has_reference { before } else { 0 }, after: 0 },
        _ => Reach { before, after: Schedule::new(options, kernels).delay().max(before / 2) },
    }
}

/// Widens `frames` by `reach`, up to the first frame that is not there.
fn widened(frames: Frames, reach: Reach, is_there: impl Fn(i64) -> bool) -> Frames {
    let walk = |from: i64, step: i64, count: usize| {
        (1..=count as i64).map(|away| from + step * away).take_while(|&frame| is_there(frame)).last().unwrap_or(from)
    };
    frames.between(walk(frames.first, -frames.step, reach.before), walk(frames.last, frames.step, reach.after))
}

/// Whether a neighbouring frame is whole, and fits the `first`. One that is not may still be rendering.
fn is_usable(frame: i64, sources: &Sources, first: &FrameFiles, pictures: &[&Pictures], monitor: &dyn Monitor) -> bool {
    let check = || {
        require_like(&sources.open(frame)?, first)?;
        pictures.iter().try_for_each(|pictures| {
            pictures.survey(sources.frames.between(frame, frame), &first.files[0], &mut Vec::new()).map(drop)
        })
    };
    let warn =
        |error: &Error| monitor.warning(&format!("frame {frame} and those beyond it are not used as context: {error}"));
    check().inspect_err(warn).is_ok()
}

impl Plan {
    /// Checks every input and output of `job`. It writes nothing. `refresh` is the command that redoes stale frames.
    pub fn new(job: &Job, refresh: &str, monitor: &dyn Monitor) -> Result<Self> {
        Kernels::new(&job.options.model)?;
        job.guide_source()?;
        let sources = job.sources()?;
        let frames = sources.frames;
        let first = sources.open(frames.first)?;
        let job = &job.settled(&first, &sources.sequences[0].name)?;
        let (guide_kind, guide) = job.guide_source()?;
        let find = |argument: &Path, layer: &Option<String>, flag| {
            let mut pictures = Pictures::find(argument, layer.as_deref(), flag)?;
            pictures.sequence.pair_with(&sources.sequences[0]);
            pictures.view = first.view().map(str::to_owned);
            Ok::<_, crate::Error>(pictures)
        };
        let reference = job
            .reference
            .as_ref()
            .map(|argument| find(argument, &job.layers.reference, "--reference-layer"))
            .transpose()?;
        let guide = guide.try_map(|argument| match &reference {
            Some(reference) if guide_kind == GuideKind::Reference => Ok(reference.clone()),
            _ => find(argument, &job.layers.guide, "--guide-layer"),
        })?;
        let inputs =
            || sources.all().chain(guide.given().into_iter().chain(&reference).map(|pictures| &pictures.sequence));

        require_frames(inputs(), frames)?;
        let mut options = job.options.clone();
        let rate = FrameRate::settle(&mut options.model, &first.files[0], &sources.sequences[0]);
        let kernels = Kernels::new(&options.model.held(frames.step as usize)?)?;
        let pictures: Vec<&Pictures> = guide.given().into_iter().chain(&reference).collect();
        let is_there = |frame| {
            frames.contains(frame)
                || inputs().all(|sequence| sequence.files.contains_key(&frame))
                    && is_usable(frame, &sources, &first, &pictures, monitor)
        };
        let reach = reach_of_error(&options, &kernels, reference.is_some());
        let surveyed = widened(frames, reach + guide.needs(options.effort).reach, is_there);

        let shot = Shot::survey(&sources, surveyed, monitor)?;
        let mut spaces = shot.spaces.clone();
        let mut check = |pictures: &Pictures| {
            pictures.accompany(surveyed, &sources.range(), &shot.example.files[0], shot.canvas, &mut spaces, monitor)
        };
        guide.given().map(&mut check).transpose()?;
        reference.as_ref().filter(|_| guide_kind != GuideKind::Reference).map(check).transpose()?;

        let settled = Job { options: options.clone(), ..job.clone() };
        let stamped = Inputs {
            digests: Digests::new(
                sources.all().cloned().collect(),
                guide.given().map(|pictures| pictures.sequence.clone()),
            ),
            frames: surveyed,
            reach: reach_of_error(&options, &kernels, false) + guide.needs(options.effort).reach,
            is_rate_new: rate.fps_source == RateSource::File && first.files[0].frames_per_second().is_none(),
        };
        let stamp = Stamp::new(&settled, guide_kind, stamped);
        let outputs = Outputs::new(job, stamp, frames.count())?;
        let written: Vec<PathBuf> =
            frames.iter().flat_map(|frame| outputs.paths(frame)).chain(job.report.clone()).collect();
        atomic::protect(inputs().flat_map(|sequence| sequence.files.values()), &written)?;
        let existing = written.iter().filter(|path| path.symlink_metadata().is_ok()).cloned().collect();
        let fixed = match job.existing {
            Existing::Refuse => {
                atomic::refuse_existing(&written, "add --resume to finish the shot, or --force to replace it")
                    .map(|()| BTreeSet::new())?
            }
            Existing::Resume | Existing::Refresh => {
                let foreign: Vec<PathBuf> = job.report.iter().filter(|path| !is_page(path)).cloned().collect();
                atomic::refuse_existing(&foreign, "it is no earlier report, so choose another name")?;
                match job.existing {
                    Existing::Resume => outputs.finished(frames, refresh, monitor)?,
                    _ => outputs.fresh(frames, monitor)?,
                }
            }
            Existing::Overwrite => BTreeSet::new(),
        };
        let mut plan = Self {
            sources,
            shot,
            guide,
            guide_kind,
            reference,
            baselines: job.baselines(guide_kind),
            estimates: job.estimate,
            reports: job.report.is_some(),
            reach,
            options,
            rate,
            kernels,
            outputs,
            frames,
            surveyed,
            fixed,
            existing,
        };
        let neighbours = plan.context(frames).iter().filter(|&frame| !frames.contains(frame));
        plan.fixed.extend(plan.outputs.finished_neighbours(neighbours, monitor));
        Ok(plan)
    }

    /// A frame's files, if they are still as they were when they were checked.
    pub fn open(&self, frame: i64) -> Result<FrameFiles> {
        let files = self.sources.open(frame)?;
        let Shot { canvas, example, .. } = &self.shot;
        let shape = |files: &FrameFiles| (files.candidates.len(), files.followed.labels.len());
        if canvas.union(files.window()) != *canvas || shape(&files) != shape(example) {
            let remedy = "let the render finish, then run again with --resume";
            return Err(Error::file(&files.files[0].path, "it changed during the run", remedy));
        }
        Ok(files)
    }

    /// The reference, unless it is the guide too.
    pub fn separate_reference(&self) -> Option<&Pictures> {
        self.reference.as_ref().filter(|_| self.guide_kind != GuideKind::Reference)
    }

    /// Whether followed layers go through the guide.
    pub fn blends_layers(&self) -> bool {
        self.options.pick == Pick::Blend && !self.shot.example.followed.labels.is_empty() && !self.shot.has_all_passes
    }

    /// Whether each layer of light has a guide of its own.
    pub fn cleans_layers(&self) -> bool {
        self.options.pick == Pick::Blend && self.shot.has_all_passes
    }

    /// Whether the result has a score. A blend is its own guide, so without a reference it has none.
    pub fn is_scored(&self) -> bool {
        self.reference.is_some() || self.options.pick != Pick::Blend
    }

    /// The frames to be written that a finished one follows.
    pub fn seams(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.missing().filter(|frame| self.fixed.contains(&(frame + self.frames.step)))
    }

    /// The estimated peak of the run on this many `threads`. `may_end_at_seam` allows for a neighbour that is
    /// yet to be finished.
    pub fn peak_memory(&self, may_end_at_seam: bool, threads: usize) -> Footprint {
        let held = match self.seams().next() {
            Some(seam) if Some(seam) != self.missing().next_back() => SEAM_BEFORE + SEAM_AFTER - 1,
            // At a last seam, a guide that looks ahead has let go of that many frames' candidates.
            seam if seam.is_some() || may_end_at_seam => {
                SEAM_BEFORE.saturating_sub(self.guide.needs(self.options.effort).reach.after)
            }
            _ => 0,
        };
        let load = Load {
            frames: self.surveyed.count(),
            held,
            guide: self.guide.needs(self.options.effort),
            baselines: self.baselines.len(),
            estimates: self.estimates,
            reports: self.reports,
            threads,
        };
        optimize_peak(&self.shot, &self.options, &self.kernels, load)
    }

    /// The frames to be written.
    pub fn missing(&self) -> impl DoubleEndedIterator<Item = i64> {
        self.frames.iter().filter(|frame| !self.fixed.contains(frame))
    }

    /// `frames`, and the neighbours whose error is perceived together with theirs.
    pub fn context(&self, frames: Frames) -> Frames {
        widened(frames, self.reach, |frame| self.surveyed.contains(frame))
    }

    /// `frames`, and those that their guides draw on.
    pub fn around(&self, frames: Frames) -> Frames {
        widened(frames, self.guide.needs(self.options.effort).reach, |frame| self.surveyed.contains(frame))
    }
}
