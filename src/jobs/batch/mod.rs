//! Many shots from one job file, here or through Slurm.

mod file;
mod slurm;

use std::collections::{HashMap, HashSet};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::Instant;

use serde::Serialize;

use crate::error::require;
use crate::io::frames::{Frames, spelt};
use crate::io::{atomic, listed, shell};
use crate::jobs::Existing;
use crate::jobs::memory::offered;
use crate::jobs::optimize::job::Job;
use crate::jobs::optimize::optimize_under;
use crate::jobs::optimize::plan::Plan;
use crate::jobs::optimize::summary::Summary;
use crate::monitor::{Progress, carry_on};
use crate::{Error, Monitor, Result};
use file::{JobFile, ShotEntry};
pub use slurm::Slurm;
use slurm::Submitter;

/// A job file, and how to run it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// The TOML file. Paths in it are relative to its folder.
    pub file: PathBuf,
    /// The names of the shots to run; all if empty.
    pub only: Vec<String>,
    /// Overrides each shot's frames, which are then run as one chunk.
    pub frames: Option<RangeInclusive<i64>>,
    /// The step of those frames. `None` keeps to each shot's own.
    pub step: Option<u64>,
    /// Overrides each shot's frames to a chunk.
    pub chunk: Option<usize>,
    /// Overrides each shot's seed.
    pub seed: Option<u64>,
    /// Bytes of memory that a shot may use. `None` asks the machine and its control group.
    pub memory: Option<u64>,
    /// Also redo the frames that would now come out otherwise, as when their input has changed.
    pub refresh: bool,
    /// Check and plan, and write nothing.
    pub dry_run: bool,
    /// Submit the work in place of doing it.
    pub slurm: Option<Slurm>,
}

impl Batch {
    /// Runs every shot of `file` here.
    pub fn new(file: impl Into<PathBuf>) -> Self {
        Self { file: file.into(), ..Self::default() }
    }

    /// A shot's job, with the overrides.
    fn job(&self, shot: &ShotEntry) -> Result<Job> {
        let existing = if self.refresh { Existing::Refresh } else { Existing::Resume };
        let mut job = Job { existing, memory: self.memory, ..shot.job()? };
        job.options.seed = self.seed.unwrap_or(job.options.seed);
        if let Some(range) = &self.frames {
            let own = job.frames.as_ref().zip(job.step).filter(|_| self.step.is_none());
            let kept =
                own.and_then(|(own, step)| Frames::stepping(*own.start(), *own.end(), step).aligned(range.clone()));
            job.frames = Some(kept.map_or(range.clone(), |kept| kept.first..=kept.last));
            job.step = self.step.or(job.step);
        }
        Ok(job)
    }

    /// The command that redoes a shot's stale frames.
    fn refresh_command(&self, shot: &str) -> String {
        let mut words = vec!["bluepick".to_owned(), "batch".to_owned(), self.file.display().to_string()];
        words.push(format!("--only={shot}"));
        words.extend(self.seed.map(|seed| format!("--seed={seed}")));
        words.extend(self.frames.as_ref().map(|frames| format!("--frames={}", spelt(frames, self.step))));
        words.push("--refresh".to_owned());
        if let Some(slurm) = &self.slurm {
            words.push("--slurm".to_owned());
            words.extend((!slurm.options.is_empty()).then(|| "--".to_owned()));
            words.extend(slurm.options.iter().map(|option| option.display().to_string()));
        }
        shell::line(words)
    }
}

/// What became of a shot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Status {
    /// All of its frames are there.
    Done,
    /// A dry run found work to do.
    Planned,
    /// Its work is in Slurm's queue.
    Submitted,
    /// See its error.
    Failed,
}

/// The plan and the outcome of one shot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ShotReport {
    /// Its name.
    pub name: String,
    /// What became of it.
    pub status: Status,
    /// Why it failed.
    pub error: Option<String>,
    /// Frames in the shot.
    pub frames: usize,
    /// Those that were missing at the start.
    pub missing: usize,
    /// The first and last frame of each chunk with work to do, wave by wave.
    pub waves: Vec<Vec<[i64; 2]>>,
    /// The estimated peak memory of a chunk.
    pub memory_bytes: u64,
    /// What each chunk that was run here did.
    pub runs: Vec<Summary>,
    /// The `sbatch` command of each wave, in a dry run.
    pub commands: Vec<String>,
    /// The id of each wave's job array, after those of earlier submissions that hold some of its chunks.
    pub slurm_jobs: Vec<String>,
    /// The time spent on it here.
    pub seconds: f64,
}

/// The outcome of a [`Batch`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Whether no shot failed.
    pub succeeded: bool,
    /// In the order of the file.
    pub shots: Vec<ShotReport>,
}

/// Does whatever is missing of each shot. A shot that fails is reported and the others go on; only a bad job file,
/// bad options for Slurm or a cancellation is an error.
pub fn run(batch: &Batch, monitor: &dyn Monitor) -> Result<Report> {
    require!(batch.chunk != Some(0), "a chunk has at least one frame");
    let file = JobFile::read(&batch.file)?;
    if let Some(unknown) = batch.only.iter().find(|name| file.shots.iter().all(|shot| shot.name != **name)) {
        let names = listed(file.shots.iter().map(|shot| &shot.name));
        return Err(Error::file(
            &batch.file,
            format!("no shot is called '{unknown}' (it has {names})"),
            "correct --only",
        ));
    }
    let chosen: Vec<&ShotEntry> =
        file.shots.iter().filter(|shot| batch.only.is_empty() || batch.only.contains(&shot.name)).collect();
    let submitter = batch.slurm.as_ref().map(|slurm| slurm.submitter(batch, &file.slurm)).transpose()?;
    require_apart(batch, &chosen)?;
    let mut shots = Vec::new();
    for shot in chosen {
        let start = Instant::now();
        let mut report = ShotReport::new(&shot.name);
        match run_shot(
            batch,
            submitter.as_ref(),
            shot,
            &mut report,
            &Named { name: &shot.name, said: Mutex::default(), monitor },
        ) {
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            Err(error) => (report.status, report.error) = (Status::Failed, Some(error.to_string())),
            Ok(status) => report.status = status,
        }
        shots.push(ShotReport { seconds: start.elapsed().as_secs_f64(), ..report });
    }
    Ok(Report { succeeded: shots.iter().all(|shot| shot.status != Status::Failed), shots })
}

/// Fails if two shots would write one file. A shot that cannot be planned fails later, on its own.
fn require_apart(batch: &Batch, shots: &[&ShotEntry]) -> Result<()> {
    let mut owners: HashMap<PathBuf, &str> = HashMap::new();
    for shot in shots.iter().filter(|_| shots.len() > 1) {
        for path in batch.job(shot).and_then(|job| job.written()).unwrap_or_default() {
            if let Some(other) = owners.insert(path.clone(), &shot.name).filter(|other| *other != shot.name) {
                let cause = format!("shots '{other}' and '{}' would both write {}", shot.name, path.display());
                return Err(Error::file(
                    &batch.file,
                    cause,
                    "give each its own outputs, as with {name} in their paths",
                ));
            }
        }
    }
    Ok(())
}

impl ShotReport {
    fn new(name: &str) -> Self {
        let name = name.to_owned();
        let status = Status::Planned;
        Self {
            name,
            status,
            error: None,
            frames: 0,
            missing: 0,
            waves: vec![],
            memory_bytes: 0,
            runs: vec![],
            commands: vec![],
            slurm_jobs: vec![],
            seconds: 0.0,
        }
    }
}

fn run_shot(
    batch: &Batch,
    submitter: Option<&Submitter<'_>>,
    shot: &ShotEntry,
    report: &mut ShotReport,
    monitor: &dyn Monitor,
) -> Result<Status> {
    carry_on(monitor)?;
    let mut job = batch.job(shot)?;
    let refresh = batch.refresh_command(&shot.name);
    let chunk =
        batch.chunk.or(shot.chunk().filter(|_| batch.frames.is_none())).or(batch.slurm.as_ref().map(|_| slurm::CHUNK));
    if (chunk.is_some() || batch.frames.is_some()) && job.report.take().is_some() {
        monitor.warning("a shot that is run in chunks gets no report; use evaluate --report");
    }
    let plan = Plan::new(&job, &refresh, monitor)?;
    report.frames = plan.frames.count();
    report.missing = plan.missing().count();
    let chunk = chunk.unwrap_or(report.frames).max(report.frames.div_ceil(2 * slurm::MAX_TASKS));
    report.waves = waves(plan.frames, chunk, |frame| !plan.fixed.contains(&frame));
    let threads = submitter.map_or_else(rayon::current_num_threads, |submitter| submitter.cpus(&plan));
    let footprint = plan.peak_memory(chunk < report.frames, threads);
    report.memory_bytes = footprint.total();
    if report.missing == 0 {
        return Ok(Status::Done);
    }
    report.memory_bytes = footprint.under(batch.memory)?;
    if batch.slurm.is_none() {
        footprint.under(batch.memory.or_else(offered))?;
    }
    if let Some(submitter) = submitter {
        if !batch.dry_run {
            // Better to hear of a read-only folder now than from every task.
            atomic::probe(&plan.outputs.picks.path(plan.frames.first))?;
        }
        submitter.submit(&plan, footprint, report, monitor)?;
        return Ok(if batch.dry_run { Status::Planned } else { Status::Submitted });
    }
    if batch.dry_run {
        return Ok(Status::Planned);
    }
    for [first, last] in report.waves.concat() {
        let chunk = Job { frames: Some(first..=last), step: Some(plan.frames.step as u64), ..job.clone() };
        report.runs.push(optimize_under(&chunk, &refresh, monitor)?);
    }
    Ok(Status::Done)
}

/// Cuts `frames` into chunks and keeps those with a missing frame. Alternate chunks make the first wave, so that none
/// of them touch; the second fills the gaps between finished neighbours.
fn waves(frames: Frames, chunk: usize, is_missing: impl Fn(i64) -> bool) -> Vec<Vec<[i64; 2]>> {
    let all: Vec<i64> = frames.iter().collect();
    let wave = |parity: usize| {
        let chunks =
            all.chunks(chunk).skip(parity).step_by(2).filter(|chunk| chunk.iter().any(|&frame| is_missing(frame)));
        chunks.map(|chunk| [chunk[0], chunk[chunk.len() - 1]]).collect::<Vec<_>>()
    };
    (0..2).map(wave).filter(|wave| !wave.is_empty()).collect()
}

/// Puts a shot's name on what it reports, and passes each warning on once.
struct Named<'a> {
    name: &'a str,
    said: Mutex<HashSet<String>>,
    monitor: &'a dyn Monitor,
}

impl Monitor for Named<'_> {
    fn progress(&self, progress: Progress<'_>) {
        self.monitor.progress(Progress { stage: self.name, ..progress });
    }

    fn warning(&self, message: &str) {
        if self.said.lock().is_ok_and(|mut said| said.insert(message.to_owned())) {
            self.monitor.warning(&format!("{}: {message}", self.name));
        }
    }

    fn cancelled(&self) -> bool {
        self.monitor.cancelled()
    }
}
