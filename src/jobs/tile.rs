//! Making a tile on disk, with checkpoints.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::json;

use crate::io::{atomic, stamp};
use crate::jobs::Existing;
use crate::jobs::memory::require_memory;
use crate::random::fingerprint;
use crate::tile::descent::{Descent, TileOptions};
use crate::tile::formats::{FileOptions, checkpoint, files_read, files_written};
use crate::tile::score::TileScore;
use crate::tile::{Shape, Tile};
use crate::{Error, Monitor, Result};

/// A tile to make.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TileJob {
    /// What to make.
    pub options: TileOptions,
    /// Where it goes, as for [`Tile::write`]. Its checkpoint has the same name and `.checkpoint`.
    pub output: PathBuf,
    /// A tile to start from, as for [`Tile::read`], in place of white noise. Its shape must be that of `options`.
    pub init: Option<PathBuf>,
    /// How to read `init` and write `output`.
    pub file: FileOptions,
    /// What to do about an output or a checkpoint that is already there.
    pub existing: Existing,
    /// The time between checkpoints. One is also written when the run is cancelled.
    pub checkpoint_every: Duration,
    /// Bytes of memory that the run may use. `None` asks the machine and its control group.
    pub memory: Option<u64>,
}

impl TileJob {
    /// A job that starts from white noise and writes a checkpoint every ten seconds.
    pub fn new(options: TileOptions, output: impl Into<PathBuf>) -> Self {
        let checkpoint_every = Duration::from_secs(10);
        Self {
            options,
            output: output.into(),
            init: None,
            file: FileOptions::default(),
            existing: Existing::Refuse,
            checkpoint_every,
            memory: None,
        }
    }
}

/// What making a tile did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TileSummary {
    /// The tile's extent.
    #[serde(flatten)]
    pub shape: Shape,
    /// Steps in the whole descent.
    pub steps: usize,
    /// Slices in each.
    pub batch: usize,
    /// Steps that a checkpoint had already done.
    pub resumed_at: usize,
    /// The mean loss of a slice at the end.
    pub loss: f64,
    /// How long this run's descent took.
    pub seconds: f64,
    /// Its speed.
    pub slices_per_second: f64,
    /// The tile's score under its own model.
    #[serde(flatten)]
    pub score: TileScore,
}

/// Optimises a tile and writes it. A resumed run gives the same tile as an unbroken one.
pub fn make(job: &TileJob, monitor: &dyn Monitor) -> Result<TileSummary> {
    let TileJob { options, output, .. } = job;
    require_memory(options.peak_memory()?, job.memory)?;
    let start = job.init.as_ref().map(|path| Tile::read(path, &job.file)).transpose()?;
    let (steps, batch) = options.budget();
    // With no steps a tile is only converted, and need not hold the kernel.
    let converted = start.as_ref().filter(|start| steps == 0 && start.shape() == options.shape);
    let mut descent = converted.is_none().then(|| Descent::new(options, start.as_ref())).transpose()?;

    let saved = output.with_added_extension("checkpoint");
    let files = files_written(output, options.shape)?;
    let all = [files.as_slice(), std::slice::from_ref(&saved)].concat();
    atomic::protect(&job.init.as_deref().map(files_read).unwrap_or_default(), &all)?;
    let model = &options.model;
    if *model != model.for_tiles() {
        monitor.warning("a tile is made before any scene, so --view, --exposure and --track have no effect on it");
    }
    let settings = json!({
        "shape": options.shape.to_string(), "steps": steps, "batch": batch, "domain": options.domain, "seed": options.seed,
        "init": start.as_ref().map(|tile| format!("{:016x}", fingerprint(0, bytemuck::cast_slice(tile.values())))),
    });
    let settings = stamp::with_model(settings, model);
    match (job.existing, &mut descent) {
        (Existing::Resume | Existing::Refresh, Some(descent)) if saved.exists() => {
            checkpoint::restore(&saved, &settings, &mut descent.state)?
        }
        (Existing::Overwrite, _) => {}
        (Existing::Resume | Existing::Refresh, _) => {
            atomic::refuse_existing(&files, "there is no checkpoint, so it is finished; add --force to replace it")?
        }
        (Existing::Refuse, _) => {
            atomic::refuse_existing(&all, "add --resume to carry on from a checkpoint, or --force to start again")?
        }
    }
    atomic::prepare(&all)?;

    let began = Instant::now();
    let resumed_at = descent.as_ref().map_or(0, |descent| descent.state.step);
    let mut last_saved = began;
    let pause = |state: &_, stopping: bool| {
        if stopping || last_saved.elapsed() >= job.checkpoint_every {
            checkpoint::write(&saved, &settings, state)?;
            last_saved = Instant::now();
        }
        Ok(())
    };
    let finished = descent.map(|descent| rayon::scope(|_| descent.run(monitor, pause))).transpose()?;
    let (tile, loss) = finished.or(start.map(|tile| (tile, 0.0))).ok_or(Error::Cancelled)?;
    let seconds = began.elapsed().as_secs_f64();
    tile.write(output, &job.file)?;
    if saved.exists() {
        std::fs::remove_file(&saved).map_err(Error::io(&saved, "remove the checkpoint"))?;
    }
    let slices_per_second = steps.saturating_sub(resumed_at) as f64 * batch as f64 / seconds.max(1e-9);
    Ok(TileSummary {
        shape: options.shape,
        steps,
        batch,
        resumed_at,
        loss,
        seconds,
        slices_per_second,
        score: tile.score(model)?,
    })
}
