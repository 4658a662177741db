//! Handing a shot's chunks to Slurm: a job array for each wave, the second waiting for the first.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Batch, ShotReport};
use crate::image::window::Window;
use crate::io::shell::{line, quoted};
use crate::{Error, Result};

/// Frames in a chunk unless told otherwise: each also reads about 25 of its neighbours.
pub(super) const CHUNK: usize = 100;
/// Tasks in an array: Slurm's default `MaxArraySize` allows no more.
pub(super) const MAX_TASKS: usize = 1000;
/// Times that a failed task puts itself back in the queue.
const RETRIES: usize = 3;
/// Pixels in a frame that keep one more core busy, and the most cores that a task asks for.
const PIXELS_A_CPU: usize = 250_000;
const MAX_CPUS: usize = 16;

/// How to submit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Slurm {
    /// The `bluepick` program, as the nodes see it.
    pub program: PathBuf,
    /// Further arguments for `sbatch`. They come last, and so override the requests made here and in the job file.
    pub options: Vec<OsString>,
    /// Cores for each task. `None` goes by the frame's size, up to as many as this machine has.
    pub cpus: Option<usize>,
}

impl Slurm {
    /// Tasks will run `program`.
    pub fn new(program: impl Into<PathBuf>) -> Self {
        Self { program: program.into(), options: Vec::new(), cpus: None }
    }

    /// Submits the waves of `report`, or in a dry run only notes the commands.
    pub(super) fn submit(
        &self,
        batch: &Batch,
        file_options: &[String],
        canvas: Window,
        report: &mut ShotReport,
    ) -> Result<()> {
        let file = std::path::absolute(&batch.file).map_err(Error::io(&batch.file, "find"))?;
        let logs = file.with_file_name("slurm-logs");
        let label = report.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_");
        let cpus = self.cpus.unwrap_or_else(|| {
            (canvas.width * canvas.height).div_ceil(PIXELS_A_CPU).min(MAX_CPUS).min(rayon::current_num_threads())
        });
        // Slurm reads % in a log's path as a placeholder.
        let log = format!("{}/{label}-%A_%a.log", logs.to_string_lossy().replace('%', "%%"));
        for (number, wave) in report.waves.iter().enumerate() {
            let mut arguments = vec![
                "--parsable".to_owned(),
                format!("--job-name=bluepick-{label}"),
                format!("--array=0-{}", wave.len() - 1),
                format!("--cpus-per-task={cpus}"),
                format!("--mem={}M", (report.memory_bytes + report.memory_bytes / 10).div_ceil(1 << 20)),
                "--requeue".to_owned(),
                "--open-mode=append".to_owned(),
                format!("--output={log}"),
            ];
            arguments.extend(file_options.iter().cloned());
            let mut arguments: Vec<OsString> =
                arguments.into_iter().map(OsString::from).chain(self.options.iter().cloned()).collect();
            if number > 0 {
                // The second wave runs even if a task of the first fails for good. A later submission fills that gap.
                arguments.push(
                    format!("--dependency=afterany:{}", report.slurm_jobs.last().map_or("FIRST_WAVE", String::as_str))
                        .into(),
                );
            }
            if batch.dry_run {
                report.commands.push(format!("sbatch {}", line(&arguments)));
            } else {
                std::fs::create_dir_all(&logs).map_err(Error::io(&logs, "make the folder"))?;
                report.slurm_jobs.push(sbatch(&arguments, &self.script(&file, &report.name, batch, wave))?);
            }
        }
        Ok(())
    }

    /// The script of one wave. A task does only the frames that are missing, so it is safe to run any number of times.
    fn script(&self, file: &Path, shot: &str, batch: &Batch, wave: &[[i64; 2]]) -> Vec<u8> {
        let chunks: Vec<String> = wave.iter().map(|[first, last]| format!("{first}-{last}")).collect();
        let mut words: Vec<OsString> =
            vec![self.program.clone().into(), "batch".into(), file.into(), format!("--only={shot}").into()];
        words.extend(batch.seed.map(|seed| format!("--seed={seed}").into()));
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
        [before.into_bytes(), words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(&b' '), after.into_bytes()]
            .concat()
    }
}

/// Runs `sbatch` on a script, and returns the job's id.
fn sbatch(arguments: &[OsString], script: &[u8]) -> Result<String> {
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
    let id = answer.lines().filter_map(|line| line.trim().split(';').next()).rfind(|id| id.parse::<u64>().is_ok());
    id.filter(|_| output.status.success()).map(str::to_owned).ok_or_else(|| {
        Error::Scheduler(format!(
            "sbatch took no job: {}; check the options passed to it",
            String::from_utf8_lossy(&output.stderr).trim()
        ))
    })
}
