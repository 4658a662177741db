//! `bluepick evaluate`

use std::ops::RangeInclusive;
use std::path::PathBuf;

use bluepick::Result;
use bluepick::files::{self, Evaluated, Evaluation, parse_stepped_frames};

use bluepick::tiles::{Score, Shape, Tile};

use super::console::Console;
use super::flags::{Common, ModelFlags, TileFlags};
use super::table::{figure, frame_rate, row, table, view_transform};
use super::tile::score_rows;

/// Score a sequence against a reference, or a tile on analytic integrands
#[derive(clap::Args)]
#[command(
    mut_arg("tile_size", |flag| flag.visible_alias("size")),
    mut_arg("tile_dims", |flag| flag.visible_alias("dims")),
    mut_arg("tile_spp", |flag| flag.visible_alias("spp"))
)]
#[command(
    after_help = "Examples:\n  bluepick evaluate 'out/shot.####.exr' --reference 'reference.####.exr'\n  bluepick evaluate --tile tile.npy --taa 0.2"
)]
pub struct EvaluateFlags {
    /// The frames to score
    #[arg(value_name = "SEQ", requires = "reference", required_unless_present = "tile")]
    sequence: Option<PathBuf>,
    /// Converged frames to score against
    #[arg(long, value_name = "SEQ")]
    reference: Option<PathBuf>,
    /// Score this tile instead; also builtin-2d or builtin-10d
    #[arg(long, conflicts_with_all = ["sequence", "reference", "frames", "layers", "reference_layer", "vector", "report"])]
    tile: Option<PathBuf>,
    /// Only these frames, such as 1001-1100 or 1-99x2
    #[arg(long, value_name = "A-B", allow_hyphen_values = true, value_parser = parse_stepped_frames)]
    frames: Option<(RangeInclusive<i64>, Option<u64>)>,
    /// The layer to score, if not the main picture
    #[arg(long, value_name = "GLOB")]
    layers: Option<String>,
    /// The colour layer of the reference
    #[arg(long, value_name = "GLOB")]
    reference_layer: Option<String>,
    /// With --track: the vector pass [default: the reference's, else its optical flow]
    #[arg(long, value_name = "NAME|SEQ")]
    vector: Option<String>,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Replace an existing report
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    model: ModelFlags,
    #[command(flatten)]
    tile_file: TileFlags,
}

#[derive(serde::Serialize)]
struct ScoredTile {
    #[serde(flatten)]
    shape: Shape,
    #[serde(flatten)]
    score: Score,
}

pub fn run(args: EvaluateFlags, common: &Common, console: &Console) -> Result<()> {
    if let Some(path) = &args.tile {
        let tile = Tile::read(path, &args.tile_file.options())?;
        let scored = ScoredTile { shape: tile.shape(), score: tile.score(&args.model.options()?)? };
        console.result(&scored, || {
            table(&[vec![row!["tile", scored.shape]], score_rows(&scored.score, scored.shape)].concat())
        });
        return Ok(());
    }
    let mut evaluation = Evaluation::new(args.sequence.unwrap_or_default(), args.reference.unwrap_or_default());
    evaluation.layer = args.layers;
    evaluation.reference_layer = args.reference_layer;
    evaluation.vector = args.vector;
    evaluation.step = args.frames.as_ref().and_then(|(_, step)| *step);
    evaluation.frames = args.frames.map(|(range, _)| range);
    evaluation.report = args.report;
    evaluation.overwrite = args.force;
    evaluation.memory = common.memory;
    evaluation.model = args.model.options()?;
    let evaluated = files::evaluate(&evaluation, console)?;
    console.result(&evaluated, || describe(&evaluated));
    Ok(())
}

fn describe(Evaluated { first_frame, frame_step, view, exposure, track, rate, score, .. }: &Evaluated) -> String {
    let mut rows = vec![row!["frame", "pRelMSE", "L1", "relMSE"]];
    for (frame, at) in (*first_frame..).step_by(*frame_step as usize).zip(0..score.per_frame.len()) {
        rows.push(row![
            frame,
            figure(score.per_frame[at]),
            figure(score.per_frame_l1[at]),
            figure(score.per_frame_relmse[at])
        ]);
    }
    rows.push(row!["overall", figure(score.prelmse), figure(score.l1), figure(score.relmse)]);
    format!(
        "{}\nAt {}{}{}. The overall figures skip the frames in which the temporal kernel fills.",
        table(&rows),
        frame_rate(*rate),
        view_transform(*view, *exposure).map(|view| format!(", through the view {view}")).unwrap_or_default(),
        if *track { ", for an eye that follows the motion" } else { "" }
    )
}
