//! Streams a shot from disk to disk. While one frame is picked, the next is decoded and the last is scored and encoded.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::Instant;

use super::budget::require_memory;
use super::finish::Finisher;
use super::job::Job;
use super::load::{Flaws, Loaded, Loader};
use super::plan::Plan;
use super::stream::Stream;
use super::summary::{GuideKind, Summary, Yardstick};
use super::tally::{Caption, Tally};
use crate::image::lanes::Layout;
use crate::io::atomic;
use crate::monitor::advance;
use crate::pick::Picker;
use crate::report::Row;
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
    let tally = span.map(|span| run(&plan, span, job.report.is_some(), monitor)).transpose()?;
    let (mut scores, seconds) = (tally.iter().flat_map(Tally::scores), start.elapsed().as_secs_f64());
    let written = plan.missing().count();
    let summary = Summary {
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
        seconds,
    };
    drop(scores);
    match (&job.report, tally) {
        (Some(path), Some(tally)) => report(path, &plan, &summary, tally)?,
        (Some(path), None) if !path.exists() => {
            monitor.warning("no frame was left to pick, so there is no report; use evaluate --report")
        }
        _ => {}
    }
    Ok(summary)
}

fn report(path: &Path, plan: &Plan, summary: &Summary, tally: Tally) -> Result<()> {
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

/// Picks the missing frames of `span`, and scores it.
fn run(plan: &Plan, span: RangeInclusive<i64>, for_report: bool, monitor: &dyn Monitor) -> Result<Tally> {
    // Waiting for the disk is left to a thread of its own, outside the pool.
    let (sender, receiver) = sync_channel::<(PathBuf, Vec<u8>)>(2);
    std::thread::scope(|scope| {
        let write = move || receiver.iter().try_for_each(|(path, bytes)| atomic::write(&path, &bytes));
        let writer = std::thread::Builder::new()
            .spawn_scoped(scope, write)
            .map_err(Error::io(&plan.outputs.picks.path(*span.start()), "start writing"))?;
        let tally = rayon::scope(|_| pump(plan, span, for_report, sender, monitor));
        // If the writer failed, that is the cause of whatever else did.
        writer.join().unwrap_or(Err(Error::Cancelled)).and(tally)
    })
}

fn pump(
    plan: &Plan,
    span: RangeInclusive<i64>,
    for_report: bool,
    sender: SyncSender<(PathBuf, Vec<u8>)>,
    monitor: &dyn Monitor,
) -> Result<Tally> {
    let (felt, mut unread) = (plan.felt(&span), plan.read_for(&span));
    let layout = Layout::new(plan.shot.canvas.width, plan.shot.canvas.height, plan.kernels.radius());
    let position = |frame: i64| (frame - plan.sources.range().start()) as usize;
    let picker = Picker::new(&plan.options, &plan.kernels, layout, position(*felt.start()));
    let mut stream = Stream::new(picker.with_seams(plan.seams().map(position).collect()));
    let mut loader = Loader::new(plan, layout, felt.clone(), monitor);
    let skipped = (span.start() - felt.start()) as usize;
    let tally = Tally::new(
        &plan.kernels,
        Finisher::sequences(plan),
        plan.shot.canvas,
        skipped..skipped + span.count(),
        for_report,
    );
    let mut finisher = Finisher { plan, tally, sender, flaws: Flaws::default() };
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
    Ok(finisher.tally)
}
