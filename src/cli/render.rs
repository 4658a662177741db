//! `bluepick render`

use std::path::PathBuf;

use bluepick::Result;
use bluepick::scenes::{self, Job, Product, Scene, Take};

use super::console::Console;
use super::flags::{Common, TileFlags, one_of, parse_size};

/// Render a built-in scene: candidates, with a tile, or converged
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  bluepick render room --dims 10 -o 'room/candidates.####.exr'\n  bluepick render room --dims 10 --converged 1024 -o 'room/reference.####.exr'"
)]
pub struct RenderFlags {
    /// The scene
    #[arg(value_parser = one_of::<Scene>())]
    scene: Scene,
    /// Where the frames go, such as out/shot.####.exr
    #[arg(long, short, value_name = "SEQ")]
    output: PathBuf,
    /// 2 for direct light, 10 for path tracing
    #[arg(long, default_value_t = 2)]
    dims: usize,
    /// Render this many candidates, with passes
    #[arg(long, value_name = "N", default_value_t = 15, group = "product")]
    candidates: usize,
    /// Render with this tile; also builtin-2d or builtin-10d
    #[arg(long, group = "product")]
    tile: Option<PathBuf>,
    /// Carry each pixel's place in the tile along the motion
    #[arg(long)]
    track: bool,
    /// Render a reference with this many samples a pixel
    #[arg(long, value_name = "SPP", group = "product")]
    converged: Option<usize>,
    /// Samples a pixel in a candidate, or from the tile [default: 1, or the tile's]
    #[arg(long, conflicts_with = "converged")]
    spp: Option<usize>,
    /// Width and height
    #[arg(long, value_name = "WxH", default_value = "320x240", value_parser = parse_size::<2>)]
    size: [usize; 2],
    /// How many frames
    #[arg(long, value_name = "N", default_value_t = 24)]
    frames: usize,
    /// Frames a second
    #[arg(long, default_value_t = 60.0)]
    fps: f64,
    /// Nothing moves
    #[arg(long)]
    still: bool,
    /// Replace existing outputs
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    tile_file: TileFlags,
}

pub fn run(args: RenderFlags, common: &Common, console: &Console) -> Result<()> {
    let mut take = Take::new(args.scene);
    take.dims = args.dims;
    [take.width, take.height] = args.size;
    take.frames = args.frames;
    take.fps = args.fps;
    take.still = args.still;
    let mut job = Job::new(take, args.output);
    job.product = args
        .tile
        .map(Product::Tile)
        .or(args.converged.map(Product::Converged))
        .unwrap_or(Product::Candidates(args.candidates));
    job.track = args.track;
    job.spp = args.spp;
    job.tile_file = args.tile_file.options();
    job.overwrite = args.force;
    job.seed = common.seed.unwrap_or(0);
    job.memory = common.memory;
    let summary = scenes::render(&job, console)?;
    console.result(&summary, || {
        let Take { frames, width, height, dims, .. } = take;
        let samples = summary.samples_per_pixel;
        let seconds = summary.seconds;
        let frames = super::table::frames(frames);
        format!(
            "wrote {frames} of {width}x{height} to {} in {seconds:.1} s; {dims}D, {samples} spp",
            job.output.display()
        )
    });
    Ok(())
}
