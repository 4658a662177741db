//! Streams a shot from disk to disk, as a [`job`] asks, through these stages in order:
//!
//! 1. [`plan`] checks every header and output, and with [`resume`] settles which frames are left to make.
//! 2. [`load`] decodes a frame.
//! 3. The [`Stream`] gives it a guide, and picks toward that.
//! 4. [`finish`] adds its other [`passes`], encodes its [`outputs`] with their [`stamp`], scores it, and keeps a [`preview`] of its layers.
//! 5. [`mod@write`] puts it on the disk.
//! 6. [`summary`] says what was done.
//!
//! Stages 3 to 5 run side by side, each on another frame. They take turns with stage 2, which saves a frame's memory.

mod digests;
mod finish;
pub(crate) mod job;
mod load;
mod outputs;
mod passes;
pub(crate) mod plan;
mod preview;
mod resume;
mod spill;
mod stamp;
pub(crate) mod summary;
mod write;

use std::collections::VecDeque;
use std::time::Instant;

use crate::estimate::{Estimate, Estimator};
use crate::image::lanes::Layout;
use crate::input::faults::InputFaults;
use crate::io::atomic;
use crate::io::frames::Frames;
use crate::monitor::advance;
use crate::perception::model::Kernels;
use crate::pick::Pick;
use crate::report::scoreboard::Scoreboard;
use crate::stream::Stream;
use crate::stream::light::Light;
use crate::{Monitor, Result};
use finish::Finisher;
use job::Job;
use load::{Loaded, Loader};
use passes::cleaner::Cleaner;
use plan::Plan;
use summary::{Summary, report};
use write::Writer;

/// Optimises one shot, on the current rayon pool.
///
/// Every header is checked first. Each output appears whole or not at all, so after a failure or a stop
/// [`Existing::Resume`](crate::jobs::Existing::Resume) finishes the shot.
pub fn optimize(job: &Job, monitor: &dyn Monitor) -> Result<Summary> {
    optimize_under(job, &job.refresh_command(), monitor)
}

/// The same, where `refresh` is the command that redoes stale frames.
pub(crate) fn optimize_under(job: &Job, refresh: &str, monitor: &dyn Monitor) -> Result<Summary> {
    let start = Instant::now();
    let plan = Plan::new(job, refresh, monitor)?;
    let span =
        plan.missing().next().zip(plan.missing().next_back()).map(|(first, last)| plan.frames.between(first, last));
    let footprint = plan.peak_memory(false, rayon::current_num_threads());
    let _reserve = span.map(|_| footprint.reserve(job.memory, monitor)).transpose()?;
    atomic::prepare(
        &plan.frames.iter().flat_map(|frame| plan.outputs.paths(frame)).chain(job.report.clone()).collect::<Vec<_>>(),
    )?;
    let Measurements { scoreboard, estimate, light } =
        span.map(|span| run(&plan, span, monitor)).transpose()?.unwrap_or_default();
    let summary = Summary::new(&plan, scoreboard.as_ref(), estimate, light, start.elapsed().as_secs_f64());
    light.warning().inspect(|warning| monitor.warning(warning));
    if job.estimate {
        summary.caveats().iter().for_each(|caveat| monitor.warning(caveat));
    }
    match (&job.report, scoreboard) {
        (Some(path), Some(scoreboard)) => report(path, &plan, &summary, scoreboard)?,
        (Some(path), None) if !path.exists() => {
            monitor.warning("no frame was left to pick, so there is no report; use evaluate --report")
        }
        _ => {}
    }
    Ok(summary)
}

/// What a run learns besides its frames.
#[derive(Default)]
struct Measurements {
    scoreboard: Option<Scoreboard>,
    estimate: Option<Estimate>,
    light: Light,
}

/// Makes the missing frames of `span`, and scores it if there is anything to score it against or to report.
fn run(plan: &Plan, span: Frames, monitor: &dyn Monitor) -> Result<Measurements> {
    let first = plan.outputs.picks.path(span.first);
    write::beside(&plan.existing, &first, |writer| rayon::scope(|_| make_frames(plan, span, writer, monitor)))
}

fn make_frames(plan: &Plan, span: Frames, writer: Writer, monitor: &dyn Monitor) -> Result<Measurements> {
    let context = plan.context(span);
    let read = plan.around(context);
    let mut unread = read.iter();
    let layout = Layout::new(plan.shot.canvas.width, plan.shot.canvas.height, plan.kernels.radius());
    let position = |frame: i64| ((frame - plan.sources.range().start()) / span.step) as usize;
    let seams = plan.seams().map(position).collect();
    // A blend does not depend on the eye.
    let kernels = Kernels { tracks: plan.kernels.tracks && plan.options.pick != Pick::Blend, ..plan.kernels.clone() };
    let mut stream = Stream::new(&plan.options, &kernels, layout, position(context.first), seams);
    let mut loader = Loader::new(plan, layout, context, monitor);
    let skipped = context.index(span.first);
    let counted = skipped..skipped + span.count();
    let layers = plan.reports.then(|| preview::names(&plan.shot));
    let scoreboard = Scoreboard::new(&plan.kernels, plan.baselines, plan.shot.canvas, counted, layers);
    let scoreboard = (plan.is_scored() || plan.reports).then_some(scoreboard);
    let actual = loader.estimator.as_ref().and_then(Estimator::actual);
    let mut finisher = Finisher {
        plan,
        cleaner: Cleaner::new(plan, monitor),
        scoreboard,
        actual,
        tracker: Default::default(),
        writer,
        flaws: InputFaults::default(),
        light: Light::default(),
    };
    let mut loaded = None::<Loaded>;
    let mut finished = None;
    let mut pending_frames = VecDeque::new();
    // Progress counts each frame going in and coming out, so that it moves evenly while the window fills and drains.
    let entering = read.count();
    let leaving = context.count();
    let mut entered = 0;
    let mut left = 0;
    let frames = plan.missing().count();
    let activity = if plan.options.pick == Pick::Blend { "blending" } else { "picking" };
    while left < leaving {
        advance(monitor, activity, frames * (entered + left) / (entering + leaving), frames)?;
        let next = unread.next();
        entered += usize::from(next.is_some());
        left += usize::from(finished.is_some());
        let mut steer = || match loaded.take() {
            Some(Loaded { cue, vectors, part }) => {
                let (role, pending) = part.unzip();
                pending_frames.extend(pending);
                stream.push(cue, vectors, role)
            }
            None => stream.drain(),
        };
        let mut load = || next.map(|frame| loader.load(frame)).transpose();
        let mut finish = || finished.take().map(|(frame, pending)| finisher.finish(frame, pending)).transpose();
        let (written, decoded, picked) = if plan.blends_layers() || plan.cleans_layers() {
            // Each stage holds a frame's worth of blended layers, so they take turns.
            (finish(), load(), steer())
        } else {
            // The next frame only comes off the disk meanwhile, and is then decoded into the rows that were let go.
            let fetch = || next.map_or(Ok(()), |frame| load::fetch(plan, frame));
            let (picked, (fetched, written)) = rayon::join(steer, || rayon::join(fetch, finish));
            (written, fetched.and_then(|()| load()), picked)
        };
        written?;
        (loaded, finished) = (decoded?, picked.and_then(|frame| Some((frame, pending_frames.pop_front()?))));
    }
    advance(monitor, activity, frames, frames)?;
    loader.flaws.pictures += finisher.flaws.pictures;
    loader.flaws.followed += finisher.flaws.followed;
    loader.flaws.report(monitor);
    let estimate = loader.estimator.and_then(|estimator| estimator.finish(finisher.actual.as_ref()));
    Ok(Measurements { scoreboard: finisher.scoreboard, estimate, light: finisher.light })
}
