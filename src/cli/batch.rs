//! `bluepick batch`

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use bluepick::Result;
use bluepick::batches::{self, Batch, Report, ShotReport, Slurm};
use bluepick::files::parse_stepped_frames;

use super::console::Console;
use super::flags::Common;
use super::table::{bytes, row, table};

/// Optimise many shots, here or through Slurm; only what is missing is done
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  bluepick batch jobs.toml\n  bluepick batch jobs.toml --slurm -- --partition=render --time=30"
)]
pub struct BatchFlags {
    /// The job file
    #[arg(value_name = "JOBS.toml")]
    file: PathBuf,
    /// Check the shots and show the plan
    #[arg(long)]
    dry_run: bool,
    /// Also redo the frames whose input has changed
    #[arg(long)]
    refresh: bool,
    /// Submit job arrays to Slurm; --threads sets the cores of a task
    #[arg(long)]
    slurm: bool,
    /// With --slurm: run at most this many tasks of a shot at once
    #[arg(long, value_name = "N", requires = "slurm")]
    throttle: Option<NonZeroUsize>,
    /// Frames in a chunk [default: the file's, else the whole shot, or 100 with --slurm]
    #[arg(long, value_name = "FRAMES")]
    chunk: Option<usize>,
    /// Only this shot; may be repeated
    #[arg(long, value_name = "NAME")]
    only: Vec<String>,
    /// Only these frames, such as 1001-1100 or 1-99x2
    #[arg(long, value_name = "A-B", allow_hyphen_values = true, value_parser = parse_stepped_frames)]
    frames: Option<(RangeInclusive<i64>, Option<u64>)>,
    /// Passed on to sbatch
    #[arg(last = true, requires = "slurm", value_name = "SBATCH_OPTIONS")]
    sbatch: Vec<OsString>,
}

pub fn run(args: BatchFlags, program: PathBuf, common: &Common, console: &Console) -> Result<()> {
    let mut batch = Batch::new(args.file);
    batch.only = args.only;
    batch.step = args.frames.as_ref().and_then(|(_, step)| *step);
    batch.frames = args.frames.map(|(range, _)| range);
    batch.chunk = args.chunk;
    batch.dry_run = args.dry_run;
    batch.refresh = args.refresh;
    batch.seed = common.seed;
    batch.memory = common.memory;
    batch.slurm = args.slurm.then(|| {
        let mut slurm = Slurm::new(program);
        slurm.options = args.sbatch;
        slurm.throttle = args.throttle;
        slurm.cpus = (common.threads > 0).then_some(common.threads.into());
        slurm
    });
    let report = batches::run(&batch, console)?;
    console.result(&report, || describe(&report));
    for shot in &report.shots {
        shot.error.iter().for_each(|error| console.fail(&format!("{}: {error}", shot.name)));
    }
    Ok(())
}

fn describe(report: &Report) -> String {
    let line = |shot: &ShotReport| {
        let wave = |chunks: &Vec<[i64; 2]>| match chunks[..] {
            [[first, last], _, _, _, _, ..] => format!("{first}-{last} and {} more", chunks.len() - 1),
            _ => chunks.iter().map(|[first, last]| format!("{first}-{last}")).collect::<Vec<_>>().join(" "),
        };
        let jobs =
            if shot.slurm_jobs.is_empty() { String::new() } else { format!(" as jobs {}", shot.slurm_jobs.join(", ")) };
        let plan = shot.waves.iter().map(wave).collect::<Vec<_>>().join(", then ") + &jobs;
        let written: usize = shot.runs.iter().map(|run| run.written).sum();
        row![
            shot.name,
            shot.status,
            shot.frames,
            shot.missing,
            written,
            bytes(shot.memory_bytes),
            format!("{:.1}", shot.seconds),
            plan
        ]
    };
    let titles = row!["shot", "status", "frames", "missing", "written", "memory", "seconds", "chunks"];
    let commands: String =
        report.shots.iter().flat_map(|shot| &shot.commands).map(|command| format!("\n{command}")).collect();
    table(&[titles].into_iter().chain(report.shots.iter().map(line)).collect::<Vec<_>>())
        + &commands
        + &report.shots.iter().flat_map(estimates).collect::<String>()
}

fn estimates(shot: &ShotReport) -> impl Iterator<Item = String> {
    shot.runs.iter().filter_map(|run| {
        let words = run.estimate?.in_words(run.candidates);
        Some(format!("\n{}, frames {}-{}: {words}", shot.name, run.first_frame, run.last_frame))
    })
}
