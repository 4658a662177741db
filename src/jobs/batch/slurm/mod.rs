//! Handing a shot's chunks to Slurm: a job array for each wave, the second waiting for the first.

mod options;
mod record;

use std::ffi::OsString;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use super::file::SlurmTable;
use super::{Batch, ShotReport};
use crate::io::frames::Frames;
use crate::io::{atomic, shell};
use crate::jobs::memory::budget::Footprint;
use crate::jobs::optimize::plan::Plan;
use crate::random::fingerprint;
use crate::{Error, Monitor, Result};
use options::SbatchOptions;
use record::{Array, Record};

/// Frames in a chunk unless told otherwise: each also reads about 25 of its neighbours.
pub(super) const CHUNK: usize = 100;
/// Tasks in an array: Slurm's default `MaxArraySize` allows no more.
pub(super) const MAX_TASKS: usize = 1000;
/// Times that a failed task puts itself back in the queue.
const RETRIES: usize = 3;
/// Pixels in a frame that keep one more core busy, and the most cores that a task asks for.
const PIXELS_A_CPU: usize = 250_000;
const MAX_CPUS: usize = 16;
/// A task asks for its peak memory, and one part in this many more.
const SPARE_SHARE: u64 = 10;

/// How to submit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Slurm {
    /// The `bluepick` program, as the nodes see it.
    pub program: PathBuf,
    /// Further arguments for `sbatch`. They override the requests made here and in the job file. Any that would
    /// lose work, such as `--array`, is refused.
    pub options: Vec<OsString>,
    /// Cores for each task. `None` goes by the frame's size, up to as many as this machine has.
    pub cpus: Option<usize>,
    /// The most tasks of a shot to run at once. `None` takes the job file's, if it has one.
    pub throttle: Option<NonZeroUsize>,
}

impl Slurm {
    /// Tasks will run `program`.
    pub fn new(program: impl Into<PathBuf>) -> Self {
        Self { program: program.into(), options: Vec::new(), cpus: None, throttle: None }
    }

    /// Checks the options for `sbatch`, with those of the job file's `table`.
    pub(super) fn submitter<'a>(&'a self, batch: &'a Batch, table: &SlurmTable) -> Result<Submitter<'a>> {
        let words = table.options.iter().map(OsString::from).chain(self.options.iter().cloned());
        Ok(Submitter {
            slurm: self,
            batch,
            file: std::path::absolute(&batch.file).map_err(Error::io(&batch.file, "find"))?,
            options: SbatchOptions::parse(words)?,
            throttle: self.throttle.or(table.throttle),
        })
    }
}

pub(super) struct Submitter<'a> {
    slurm: &'a Slurm,
    batch: &'a Batch,
    /// The job file, as the nodes find it.
    file: PathBuf,
    options: SbatchOptions,
    throttle: Option<NonZeroUsize>,
}

impl Submitter<'_> {
    /// The cores of each task.
    pub fn cpus(&self, plan: &Plan) -> usize {
        let pixels = plan.shot.canvas.width * plan.shot.canvas.height;
        let by_size = pixels.div_ceil(PIXELS_A_CPU).min(MAX_CPUS).min(rayon::current_num_threads());
        self.options.cpus.or(self.slurm.cpus).unwrap_or(by_size)
    }

    /// Submits those chunks of `report` that are not in the queue, or in a dry run only notes the commands.
    pub fn submit(
        &self,
        plan: &Plan,
        footprint: Footprint,
        report: &mut ShotReport,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let cpus = self.cpus(plan);
        let given = self.options.memory_bytes(cpus).filter(|&given| given < report.memory_bytes);
        let budget = given.map(|given| given - given / (SPARE_SHARE + 1)).or(self.batch.memory);
        if let Some(given) = given {
            let [given, needed] = [given, report.memory_bytes].map(|bytes| bytes.div_ceil(1 << 20));
            let outcome = if footprint.under(budget).is_ok() { "will be slower" } else { "may not start" };
            monitor.warning(&format!(
                "a task gets {given}M of memory and needs about {needed}M, so it {outcome}; ask sbatch for more"
            ));
        }
        let output = atomic::resolve(&plan.outputs.picks.path(0));
        let path = self.logs().join(format!(".{:016x}.json", fingerprint(0, output.as_os_str().as_encoded_bytes())));
        let mut record = None;
        if !self.batch.dry_run {
            record = Some(Record::open(&path)?);
        }
        let recorded = record.as_ref().map_or_else(|| record::read(&path), |record| Ok(record.arrays.clone()))?;
        let mut earlier = leave_out_queued(recorded, plan, report, monitor);
        record.iter_mut().for_each(|record| record.arrays.clone_from(&earlier));

        let name = self.options.job_name.clone().unwrap_or_else(|| format!("bluepick-{}", label(&report.name)));
        for wave in report.waves.clone() {
            let arguments = self.arguments(report, &name, wave.len(), cpus, &earlier);
            let array = |(id, cluster)| Array { id, cluster, name: name.clone(), chunks: wave.clone() };
            let Some(record) = &mut record else {
                report.commands.push(format!("sbatch {}", shell::line(&arguments)));
                earlier = vec![array(("FIRST_WAVE".to_owned(), None))];
                continue;
            };
            let array = array(sbatch(&arguments, &self.script(&report.name, plan.frames, &wave, budget))?);
            report.slurm_jobs.push(array.id.clone());
            record.add(array.clone())?;
            earlier = vec![array];
        }
        Ok(())
    }

    fn logs(&self) -> PathBuf {
        self.file.with_file_name("slurm-logs")
    }

    /// For an array of this many `tasks`, which starts when the `earlier` ones have ended.
    fn arguments(
        &self,
        report: &ShotReport,
        name: &str,
        tasks: usize,
        cpus: usize,
        earlier: &[Array],
    ) -> Vec<OsString> {
        let throttle = self.throttle.map(|most| format!("%{most}")).unwrap_or_default();
        let estimate = format!("{}M", (report.memory_bytes + report.memory_bytes / SPARE_SHARE).div_ceil(1 << 20));
        let (request, size) = self.options.memory.clone().unwrap_or(("mem", estimate));
        // Slurm reads % in a log's path as a placeholder.
        let logs = self.logs().to_string_lossy().replace('%', "%%");
        let ours = [
            "--parsable".to_owned(),
            format!("--job-name={name}"),
            format!("--array=0-{}{throttle}", tasks - 1),
            format!("--cpus-per-task={cpus}"),
            format!("--{request}={size}"),
            "--requeue".to_owned(),
            "--open-mode=append".to_owned(),
            format!("--output={logs}/{}-%A_%a.log", label(&report.name)),
        ];
        // An id means nothing on another cluster, so each wave goes where the one before went.
        let cluster = earlier.last().and_then(|array| array.cluster.as_ref());
        let ids = earlier.iter().filter(|array| array.cluster.as_ref() == cluster).map(|array| array.id.as_str());
        // A wave runs even if a task before it fails for good. A later submission fills that gap.
        let after = (!earlier.is_empty()).then(|| format!("afterany:{}", ids.collect::<Vec<_>>().join(":")));
        // Slurm cannot join a choice of conditions to another. The first wave has waited for those.
        let theirs = self.options.dependency.clone().filter(|theirs| after.is_none() || !theirs.contains('?'));
        let dependency = theirs.into_iter().chain(after).reduce(|all, next| format!("{all},{next}"));
        let last = [("clusters", cluster.or(self.options.clusters.as_ref())), ("dependency", dependency.as_ref())];
        let last = last.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?).into()));
        ours.into_iter().map(OsString::from).chain(self.options.rest.iter().cloned()).chain(last).collect()
    }

    /// The script of one wave. A task does only the frames that are missing, so it is safe to run any number of times.
    fn script(&self, shot: &str, frames: Frames, wave: &[[i64; 2]], budget: Option<u64>) -> Vec<u8> {
        let Self { slurm, batch, file, .. } = self;
        let chunks: Vec<String> = wave.iter().map(|&[first, last]| frames.between(first, last).to_string()).collect();
        let mut words: Vec<OsString> =
            vec![slurm.program.clone().into(), "batch".into(), file.into(), format!("--only={shot}").into()];
        words.extend(batch.seed.map(|seed| format!("--seed={seed}").into()));
        words.extend(budget.map(|bytes| format!("--memory={bytes}").into()));
        words.extend(batch.refresh.then(|| "--refresh".into()));
        let before = format!("#!/bin/bash\ntrap 'exit 143' TERM\nchunks=({})\n", chunks.join(" "));
        let after = format!(
            r#" --frames="${{chunks[SLURM_ARRAY_TASK_ID]}}" --threads="${{SLURM_CPUS_PER_TASK:-1}}" && exit 0
if (( ${{SLURM_RESTART_COUNT:-0}} < {RETRIES} )); then
    scontrol requeue "${{SLURM_ARRAY_JOB_ID}}_${{SLURM_ARRAY_TASK_ID}}"
fi
exit 1
"#
        );
        [before.into_bytes(), shell::bytes(words), after.into_bytes()].concat()
    }
}

/// A shot's name, fit for a file's.
fn label(shot: &str) -> String {
    shot.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_")
}

/// Drops the chunks of `report` whose missing frames are all in the queue, and returns the arrays that still are.
fn leave_out_queued(mut arrays: Vec<Array>, plan: &Plan, report: &mut ShotReport, monitor: &dyn Monitor) -> Vec<Array> {
    let mut queued = Vec::new();
    arrays.retain(|array| {
        let chunks = array.queued().unwrap_or_else(|cause| {
            monitor.warning(&format!(
                "squeue cannot tell whether job {} has ended ({cause}), so it is taken to have",
                array.id
            ));
            Vec::new()
        });
        queued.extend(&chunks);
        !chunks.is_empty()
    });
    let is_seen_to = |frame: i64| {
        plan.fixed.contains(&frame) || queued.iter().any(|&[first, last]: &[i64; 2]| (first..=last).contains(&frame))
    };
    let before = report.waves.concat().len();
    report
        .waves
        .iter_mut()
        .for_each(|wave| wave.retain(|&[first, last]| !plan.frames.between(first, last).iter().all(is_seen_to)));
    report.waves.retain(|wave| !wave.is_empty());
    let skipped = before - report.waves.concat().len();
    if skipped > 0 {
        report.slurm_jobs.extend(arrays.iter().map(|array| array.id.clone()));
        let ids = report.slurm_jobs.join(", ");
        monitor.warning(&format!(
            "{skipped} of {before} chunks are already queued, in jobs {ids}, and are not submitted again"
        ));
    }
    arrays
}

/// Runs `sbatch` on a script, and returns the job's id, and its cluster if `sbatch` names one.
fn sbatch(arguments: &[OsString], script: &[u8]) -> Result<(String, Option<String>)> {
    let unreachable = |error| {
        Error::Scheduler(format!("cannot run sbatch: {error}; submit from a machine that has Slurm's commands"))
    };
    let mut child = Command::new("sbatch")
        .args(arguments)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .map_err(unreachable)?;
    // If sbatch refuses its arguments it never reads the script, and its own message says more than the broken pipe.
    child.stdin.take().map(|mut input| input.write_all(script));
    let output = child.wait_with_output().map_err(unreachable)?;
    let answer = String::from_utf8_lossy(&output.stdout);
    let job = |line: &str| {
        let (id, cluster) = line.split_once(';').map_or((line, None), |(id, cluster)| (id, Some(cluster.to_owned())));
        id.parse::<u64>().is_ok().then(|| (id.to_owned(), cluster))
    };
    // With --wait, sbatch ends as the job did, so only the id says whether it took one.
    answer.lines().rev().find_map(|line| job(line.trim())).ok_or_else(|| {
        Error::Scheduler(format!(
            "sbatch took no job: {}; check the options passed to it",
            String::from_utf8_lossy(&output.stderr).trim()
        ))
    })
}
