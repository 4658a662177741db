//! Streams a shot from disk to disk. While one frame is picked, the next is decoded and the last is scored and encoded.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Instant;

use exr::meta::attribute::SampleType;
use half::f16;
use half::slice::HalfFloatSliceExt;

use super::budget::require_memory;
use super::job::Job;
use super::noise::NoiseCheck;
use super::outputs::Envelope;
use super::plan::Plan;
use super::stream::{Steering, Stream};
use super::summary::{GuideKind, Summary, Yardstick};
use crate::image::Rgb;
use crate::image::candidates::Candidates;
use crate::image::lanes::Layout;
use crate::io::atomic;
use crate::io::exr::frame::Decoded;
use crate::io::exr::picture::Picture;
use crate::monitor::advance;
use crate::perception::score::{Score, Scorer};
use crate::pick::{Finished, Outcome, Pick, Picker, Role};
use crate::{Error, Monitor, Result};

/// Optimises one shot, on the current rayon pool.
///
/// Every header is checked first. Each output appears whole or not at all, so after a failure or a stop
/// [`Existing::Resume`](super::job::Existing::Resume) finishes the shot.
pub fn optimize(job: &Job, monitor: &dyn Monitor) -> Result<Summary> {
    let start = Instant::now();
    let plan = Plan::new(job, monitor)?;
    let span = plan.missing().next().zip(plan.missing().next_back()).map(|(first, last)| first..=last);
    if span.is_some() {
        require_memory(plan.peak_memory(false), job.memory)?;
    }
    atomic::prepare(
        &plan.frames.clone().flat_map(|frame| plan.outputs.paths(frame)).chain(job.report.clone()).collect::<Vec<_>>(),
    )?;
    let mut scores = span.map(|span| run(&plan, span, monitor)).transpose()?.unwrap_or_default().into_iter();
    let written = plan.missing().count();
    Ok(Summary {
        first_frame: *plan.frames.start(),
        last_frame: *plan.frames.end(),
        written,
        kept: plan.frames.clone().count() - written,
        width: plan.shot.canvas.width,
        height: plan.shot.canvas.height,
        candidates: plan.shot.example.candidates.len(),
        pick: plan.options.pick,
        effort: plan.options.effort,
        norm: plan.options.norm,
        rate: plan.rate,
        guide: plan.guide_kind,
        scored_against: if plan.reference.is_some() { Yardstick::Reference } else { Yardstick::Guide },
        score: scores.next(),
        first_candidate: scores.next(),
        mean: scores.next(),
        guide_score: scores.next(),
        seconds: start.elapsed().as_secs_f64(),
    })
}

/// Picks the missing frames of `span`, and returns the scores of [`Finisher::sequences`] over it.
fn run(plan: &Plan, span: RangeInclusive<i64>, monitor: &dyn Monitor) -> Result<Vec<Score>> {
    // Waiting for the disk is left to a thread of its own, outside the pool.
    let (sender, receiver) = sync_channel::<(PathBuf, Vec<u8>)>(2);
    std::thread::scope(|scope| {
        let write = move || receiver.iter().try_for_each(|(path, bytes)| atomic::write(&path, &bytes));
        let writer = std::thread::Builder::new()
            .spawn_scoped(scope, write)
            .map_err(Error::io(&plan.outputs.picks.path(*span.start()), "start writing"))?;
        let scores = rayon::scope(|_| pump(plan, span, sender, monitor));
        // If the writer failed, that is the cause of whatever else did.
        writer.join().unwrap_or(Err(Error::Cancelled)).and(scores)
    })
}

fn pump(
    plan: &Plan,
    span: RangeInclusive<i64>,
    sender: SyncSender<(PathBuf, Vec<u8>)>,
    monitor: &dyn Monitor,
) -> Result<Vec<Score>> {
    let (felt, mut unread) = (plan.felt(&span), plan.read_for(&span));
    let layout = Layout::new(plan.shot.canvas.width, plan.shot.canvas.height, plan.kernels.radius());
    let position = (felt.start() - plan.sources.range().start()) as usize;
    let mut stream = Stream::new(Picker::new(&plan.options, &plan.kernels, layout, position, plan.has_seam()));
    let mut loader =
        Loader { plan, layout, felt: felt.clone(), noise: NoiseCheck::default(), flaws: Flaws::default(), monitor };
    let mut finisher = Finisher {
        plan,
        scorer: Scorer::new(&plan.kernels, Finisher::sequences(plan)),
        sender,
        flaws: Flaws::default(),
    };
    let (mut loaded, mut finished, mut tickets) = (None::<Loaded>, None, VecDeque::new());
    // Progress counts each frame going in and coming out, so that it moves evenly while the window fills and drains.
    let (entering, leaving) = (unread.clone().count(), felt.clone().count());
    let (mut entered, mut left, frames) = (0, 0, plan.missing().count());
    while left < leaving {
        advance(monitor, "picking", frames * (entered + left) / (entering + leaving), frames)?;
        let next = unread.next();
        entered += usize::from(next.is_some());
        left += usize::from(finished.is_some());
        let (picked, (decoded, written)) = rayon::join(
            || match loaded.take() {
                Some(Loaded { steering, part }) => {
                    let (role, ticket) = part.unzip();
                    tickets.extend(ticket);
                    stream.push(steering, role)
                }
                None => stream.drain(),
            },
            || {
                rayon::join(
                    || next.map(|frame| loader.load(frame)).transpose(),
                    || finished.take().map(|(frame, ticket)| finisher.finish(frame, ticket)).transpose(),
                )
            },
        );
        written?;
        (loaded, finished) = (decoded?, picked.and_then(|frame| Some((frame, tickets.pop_front()?))));
    }
    advance(monitor, "picking", frames, frames)?;
    Flaws { pictures: loader.flaws.pictures + finisher.flaws.pictures, ..loader.flaws }.report(monitor);
    let skipped = (span.start() - felt.start()) as usize;
    Ok(finisher.scorer.scores_of(skipped..skipped + span.count()))
}

/// Values that were NaN or infinite.
#[derive(Default)]
pub(super) struct Flaws {
    pub candidates: usize,
    /// Pixels of guides, references and other pictures.
    pub pictures: usize,
}

impl Flaws {
    pub fn report(&self, monitor: &dyn Monitor) {
        let parts = [
            (self.candidates, "candidate values (never picked)"),
            (self.pictures, "pixels of a guide, reference or result (filled in)"),
        ];
        let parts: Vec<String> =
            parts.iter().filter(|part| part.0 > 0).map(|(count, what)| format!("{count} {what}")).collect();
        if !parts.is_empty() {
            monitor.warning(&format!("NaN or infinite: {}", parts.join(" and ")));
        }
    }
}

/// What waits outside the stream while a frame goes through it.
struct Ticket {
    envelope: Envelope,
    /// To be scored beside the picks, if there is a reference.
    candidates: Option<Arc<Candidates>>,
}

struct Loaded {
    steering: Steering,
    /// `None` for a frame that only informs the guides of others.
    part: Option<(Role, Ticket)>,
}

struct Loader<'a> {
    plan: &'a Plan,
    layout: Layout,
    felt: RangeInclusive<i64>,
    noise: NoiseCheck,
    flaws: Flaws,
    monitor: &'a dyn Monitor,
}

impl Loader<'_> {
    fn load(&mut self, frame: i64) -> Result<Loaded> {
        let (plan, canvas) = (self.plan, self.plan.shot.canvas);
        let files = plan.sources.open(frame)?;
        if canvas.union(files.window()) != canvas || files.candidates.len() != plan.shot.example.candidates.len() {
            return Err(Error::file(
                &files.files[0].path,
                "it changed during the run",
                "let the render finish, then run again with --resume",
            ));
        }
        let wanted = plan.shot.passes.map(|there| there && plan.guide.is_none());
        let Decoded { candidates, passes, kept } = files.read(canvas, self.layout, wanted)?;
        self.noise.observe(frame, &candidates, self.monitor);
        self.flaws.candidates += candidates.unusable();
        let steering = match &plan.guide {
            Some(pictures) => {
                let mut guide = pictures.open(frame)?.read(canvas, files.window())?;
                self.flaws.pictures += guide.repair_from(|| Some(candidates.mean()));
                Steering::Given(guide)
            }
            None => Steering::Estimated(candidates.moments(), passes),
        };
        if !self.felt.contains(&frame) {
            return Ok(Loaded { steering, part: None });
        }
        let (count, candidates) = (candidates.count, Arc::new(candidates));
        let role = if plan.fixed.contains(&frame) {
            let mut image = Picture::open(&plan.outputs.picks.path(frame), None, "--force")?.read(canvas, canvas)?;
            image.repair();
            Role::Fixed(image)
        } else if plan.frames.contains(&frame) {
            Role::Free(Arc::clone(&candidates))
        } else {
            Role::Absent
        };
        let (colour_type, alpha_type) = (files.colour_type(), files.alpha_type());
        let envelope = Envelope { frame, metadata: files.metadata(), colour_type, alpha_type, candidates: count, kept };
        Ok(Loaded {
            steering,
            part: Some((role, Ticket { envelope, candidates: plan.reference.is_some().then_some(candidates) })),
        })
    }
}

struct Finisher<'a> {
    plan: &'a Plan,
    scorer: Scorer,
    sender: SyncSender<(PathBuf, Vec<u8>)>,
    flaws: Flaws,
}

impl Finisher<'_> {
    /// How many are scored, of: the result, candidate 0, the mean and the guide.
    fn sequences(plan: &Plan) -> usize {
        match (&plan.reference, plan.guide_kind) {
            (None, _) => 1,
            (Some(_), GuideKind::Reference) => 3,
            (Some(_), _) => 4,
        }
    }

    fn finish(&mut self, Finished { guide, outcome }: Finished, Ticket { envelope, candidates }: Ticket) -> Result<()> {
        let (plan, canvas, frame) = (self.plan, self.plan.shot.canvas, envelope.frame);
        let mut baselines = candidates.map_or_else(Vec::new, |candidates| vec![candidates.first(), candidates.mean()]);
        let mut result = match outcome {
            Outcome::Picked(mut picks) => {
                let is_rounded = envelope.colour_type == SampleType::F16 && plan.options.pick == Pick::Subset;
                for file in plan.outputs.encode(envelope, canvas, &picks, &guide)? {
                    self.sender.send(file).map_err(|_| Error::Cancelled)?;
                }
                if is_rounded {
                    round_to_half(&mut picks.colour);
                }
                picks.colour
            }
            Outcome::Fixed(image) => image,
            Outcome::Absent => guide.clone(),
        };
        for image in baselines.iter_mut().chain([&mut result]) {
            image.repair();
        }
        let separate = plan.reference.as_ref().filter(|_| plan.guide_kind != GuideKind::Reference);
        let mut reference = separate.map(|pictures| pictures.open(frame)?.read(canvas, canvas)).transpose()?;
        self.flaws.pictures += reference.as_mut().map_or(0, Rgb::repair);
        let sequences: Vec<&Rgb> =
            [&result].into_iter().chain(&baselines).chain([&guide]).take(Self::sequences(plan)).collect();
        self.scorer.push(reference.as_ref().unwrap_or(&guide), &sequences);
        Ok(())
    }
}

/// Makes an image what its file holds, so that the summary agrees with `evaluate`.
fn round_to_half(image: &mut Rgb) {
    image.update_rows(|_, row| {
        let mut halves = vec![f16::ZERO; 3 * row.len()];
        halves.convert_from_f32_slice(row.as_flattened());
        halves.convert_to_f32_slice(row.as_flattened_mut());
    });
}
