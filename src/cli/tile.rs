//! `bluepick tile`

use std::path::PathBuf;
use std::time::Duration;

use bluepick::tiles::{self, Domain, FileOptions, Job, Options, Score, Shape, Tile};
use bluepick::{Effort, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::console::Console;
use super::flags::{Common, ExistingFlags, ModelFlags, one_of, parse_size};
use super::table::{row, table};

/// Precompute a tile of samples whose error the eye misses
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  bluepick tile --size 128x128x30 -o tile.npy\n  bluepick tile --init builtin-2d --steps 0 -o tile.h"
)]
pub struct MakeTileFlags {
    /// The tile: .npy, .exr, .png, .dat or .h; images with #### get a file a frame
    #[arg(long, short, value_name = "TILE")]
    output: PathBuf,
    /// Width, height and frames, such as 128x128x30
    #[arg(long, value_name = "WxHxF", value_parser = parse_size::<3>, required_unless_present = "init")]
    size: Option<[usize; 3]>,
    /// Dimensions of a sample, 1 to 16 [default: 2]
    #[arg(long)]
    dims: Option<usize>,
    /// Samples a pixel, 1 to 16 [default: 1]
    #[arg(long)]
    spp: Option<usize>,
    /// Time to spend
    #[arg(long, default_value = "default", value_parser = one_of::<Effort>())]
    effort: Effort,
    /// Steps of descent; 0 only converts --init [default: by effort]
    #[arg(long)]
    steps: Option<usize>,
    /// Slices in a step [default: by effort]
    #[arg(long)]
    batch: Option<usize>,
    /// toroidal if the renderer shifts samples modulo 1
    #[arg(long, default_value = "plain", value_parser = one_of::<Domain>())]
    domain: Domain,
    /// Start from this tile, builtin-2d or builtin-10d
    #[arg(long, value_name = "TILE")]
    init: Option<PathBuf>,
    /// Bits a value in a PNG
    #[arg(long = "bits", value_name = "BITS", default_value = "16", action = clap::ArgAction::Set, value_parser = PossibleValuesParser::new(["8", "16"]).map(|bits| bits == "8"))]
    eight_bit: bool,
    /// Seconds between checkpoints
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    checkpoint_every: u64,
    #[command(flatten)]
    existing: ExistingFlags,
    #[command(flatten)]
    model: ModelFlags,
}

pub fn run(args: MakeTileFlags, common: &Common, console: &Console) -> Result<()> {
    let mut file = FileOptions::default();
    file.size = args.size;
    file.dims = args.dims;
    file.spp = args.spp;
    file.eight_bit = args.eight_bit;
    let mut shape =
        args.init.as_ref().map_or(Ok(Shape::new(0, 0, 0)), |path| Tile::read(path, &file).map(|tile| tile.shape()))?;
    [shape.width, shape.height, shape.frames] = args.size.unwrap_or([shape.width, shape.height, shape.frames]);
    shape.dims = args.dims.unwrap_or(shape.dims);
    shape.spp = args.spp.unwrap_or(shape.spp);
    let mut options = Options::new(shape);
    options.effort = args.effort;
    options.steps = args.steps;
    options.batch = args.batch;
    options.domain = args.domain;
    options.model = args.model.options()?;
    options.seed = common.seed.unwrap_or(0);
    let mut job = Job::new(options, args.output);
    job.init = args.init;
    job.file = file;
    job.existing = args.existing.choice();
    job.memory = common.memory;
    job.checkpoint_every = Duration::from_secs(args.checkpoint_every);

    let summary = tiles::make(&job, console)?;
    console.result(&summary, || {
        let steps = summary.steps;
        let batch = summary.batch;
        let seconds = summary.seconds;
        let speed = summary.slices_per_second / 1e6;
        let resumed =
            if summary.resumed_at > 0 { format!(", resumed at step {}", summary.resumed_at) } else { String::new() };
        let descent =
            format!("{steps} steps of {batch} slices{resumed}; {seconds:.1} s at {speed:.1} million slices a second");
        let wrote = row!["wrote", format!("{} ({shape})", job.output.display())];
        table(
            &[
                vec![wrote],
                if steps > 0 { vec![row!["descent", descent]] } else { vec![] },
                score_rows(&summary.score, shape),
            ]
            .concat(),
        )
    });
    Ok(())
}

pub fn score_rows(score: &Score, shape: Shape) -> Vec<Vec<String>> {
    let figures = [
        ("step", score.step, true),
        ("step in pairs", score.step_in_pairs, shape.dims > 2),
        ("smooth", score.smooth, true),
    ];
    let rows = figures
        .into_iter()
        .filter(|figure| figure.2)
        .map(|(name, ratio, _)| row![name, format!("{ratio:.4} of white noise's perceived error")]);
    rows.chain([row!["marginal gap", format!("{:.1e}", score.marginal_gap)]]).collect()
}
