//! `bluepick compare`

use std::path::PathBuf;

use bluepick::comparisons::{self, Compared, Comparison, Row};
use bluepick::scenes::Scene;
use bluepick::{Effort, Result};

use super::console::Console;
use super::flags::{Common, ModelFlags, TileFlags, one_of, parse_size};
use super::table::{table, view_transform};

const OWN: &str = "Your own renders";

/// Measure tiles (a priori) against picks (a posteriori), with and without TAA
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  bluepick compare -o results\n  bluepick compare --candidates 'c.####.exr' --reference 'r.####.exr' --sequence 'mine=t.####.exr' -o results"
)]
pub struct CompareFlags {
    /// Built-in scenes [default: all, unless you bring renders]
    #[arg(value_name = "SCENE", value_parser = one_of::<Scene>())]
    scenes: Vec<Scene>,
    /// The folder for compare.html, compare.json and compare.csv
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// 2 for direct light, 10 for path tracing [default: both]
    #[arg(long)]
    dims: Option<usize>,
    /// Width and height of the scenes
    #[arg(long, value_name = "WxH", default_value = "96x72", value_parser = parse_size::<2>)]
    size: [usize; 2],
    /// How many frames
    #[arg(long, value_name = "N", default_value_t = 32)]
    frames: usize,
    /// Samples a pixel for white noise, tiles and each candidate
    #[arg(long, default_value_t = 1)]
    spp: usize,
    /// Samples a pixel in the references
    #[arg(long, value_name = "SPP", default_value_t = 1024)]
    converged: usize,
    /// Also render with this tile; may be repeated
    #[arg(long)]
    tile: Vec<PathBuf>,
    /// Also try tiles made for a Gaussian and for TAA alone
    #[arg(long)]
    ablation: bool,
    /// Nothing moves in the built-in scenes, so TAA has no lag
    #[arg(long)]
    still: bool,
    /// Time to spend on tiles and picks
    #[arg(long, default_value = "default", value_parser = one_of::<Effort>())]
    effort: Effort,
    /// Replace existing results
    #[arg(long)]
    force: bool,
    /// Your candidates
    #[arg(long, value_name = "SEQ", num_args = 1.., help_heading = OWN)]
    candidates: Vec<PathBuf>,
    /// Their converged frames
    #[arg(long, value_name = "SEQ", help_heading = OWN)]
    reference: Option<PathBuf>,
    /// A finished sequence to score beside them; may be repeated
    #[arg(long, value_name = "NAME=SEQ", allow_hyphen_values = true, value_parser = parse_named, help_heading = OWN)]
    sequence: Vec<(String, PathBuf)>,
    /// The layers that are the candidates
    #[arg(long, value_name = "GLOB", help_heading = OWN)]
    layers: Option<String>,
    /// The colour layer of the reference
    #[arg(long, value_name = "GLOB", help_heading = OWN)]
    reference_layer: Option<String>,
    /// The vector pass, as a layer or a sequence
    #[arg(long, value_name = "NAME|SEQ", help_heading = OWN)]
    vector: Option<String>,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    tile_file: TileFlags,
}

/// A name has at least one character, which may itself be `=`.
fn parse_named(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (at, _) = text.match_indices('=').find(|(at, _)| *at > 0).ok_or("give a name, then = and the sequence")?;
    Ok((text[..at].to_owned(), text[at + 1..].into()))
}

pub fn run(args: CompareFlags, common: &Common, console: &Console) -> Result<()> {
    let mut job = Comparison::new(args.output);
    job.scenes = args.scenes;
    job.dims = args.dims;
    job.size = args.size;
    job.frames = args.frames;
    job.spp = args.spp;
    job.reference_spp = args.converged;
    job.ablation = args.ablation;
    job.still = args.still;
    job.effort = args.effort;
    job.tiles = args.tile;
    job.tile_file = args.tile_file.options();
    job.model = args.model.options()?;
    job.candidates = args.candidates;
    job.reference = args.reference;
    job.sequences = args.sequence;
    job.layers.candidates = args.layers;
    job.layers.reference = args.reference_layer;
    job.layers.vector = args.vector;
    job.overwrite = args.force;
    job.seed = common.seed.unwrap_or(0);
    job.memory = common.memory;
    let compared = comparisons::compare(&job, console)?;
    console.result(&compared, || {
        let view = view_transform(compared.model.view, compared.model.exposure);
        format!(
            "{}{}{}Took {:.0} s. Open {}",
            tables(&compared),
            view.map(|view| format!("Picks and scores are through the view {view}.\n")).unwrap_or_default(),
            if compared.model.track { "The eye follows the motion, and TAA reprojects.\n" } else { "" },
            compared.seconds,
            job.output.join("compare.html").display()
        )
    });
    Ok(())
}

fn tables(compared: &Compared) -> String {
    let one = |rows: &[Row]| {
        let titles = Row::COLUMNS.iter().map(ToString::to_string).collect();
        format!(
            "{}\n{}\n",
            rows[0].heading(),
            table(&[titles].into_iter().chain(rows.iter().map(Row::cells)).collect::<Vec<_>>())
        )
    };
    compared.rows.chunk_by(|a, b| a.heading() == b.heading()).map(one).collect()
}
