//! Rendering a built-in scene to EXR files.

use std::path::PathBuf;
use std::time::Instant;

use exr::meta::attribute::SampleType;
use serde::Serialize;

use crate::error::require;
use crate::image::buffer::Buffer;
use crate::image::parallel;
use crate::image::passes::{ALBEDO, NEARNESS, NORMAL};
use crate::image::{Image, Rgb};
use crate::io::atomic;
use crate::io::exr::metadata::Metadata;
use crate::io::exr::write::{Channel, encode};
use crate::io::pattern::Destination;
use crate::jobs::memory::require_memory;
use crate::limits::MAX_CANDIDATES;
use crate::monitor::advance;
use crate::render::Take;
use crate::render::sampler::Sampler;
use crate::tile::formats::{FileOptions, files_read};
use crate::tile::{Shape, Tile};
use crate::{Monitor, Result};

/// What to render.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Product {
    /// This many white-noise candidates, in half, with albedo, normal, depth and vector passes.
    Candidates(usize),
    /// One picture whose samples come from the tile at this path, as for [`Tile::read`].
    Tile(PathBuf),
    /// A reference, from this many low-discrepancy samples a pixel.
    Converged(usize),
}

/// A render to make.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RenderJob {
    /// The scene and its film.
    pub take: Take,
    /// What to render.
    pub product: Product,
    /// Where the frames go, numbered from 1.
    pub output: PathBuf,
    /// Samples a pixel in each candidate, or from the tile. `None` is 1, or all that the tile has.
    pub spp: Option<usize>,
    /// How to read the tile.
    pub tile_file: FileOptions,
    /// Whether each pixel's place in the tile is carried along the motion, for an eye that follows it.
    pub track: bool,
    /// Seeds the samples that are not a tile's.
    pub seed: u64,
    /// Whether existing files may be replaced.
    pub overwrite: bool,
    /// Bytes of memory that the run may use. `None` asks the machine and its control group.
    pub memory: Option<u64>,
}

impl RenderJob {
    /// A job that renders 15 candidates.
    pub fn new(take: Take, output: impl Into<PathBuf>) -> Self {
        let product = Product::Candidates(15);
        let tile_file = FileOptions::default();
        Self {
            take,
            product,
            output: output.into(),
            spp: None,
            tile_file,
            track: false,
            seed: 0,
            overwrite: false,
            memory: None,
        }
    }
}

/// What a render did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RenderSummary {
    /// The scene and its film.
    #[serde(flatten)]
    pub take: Take,
    /// Samples rendered for each pixel, over all candidates.
    pub samples_per_pixel: usize,
    /// How long it took.
    pub seconds: f64,
}

/// Fails unless `spp` is a usable number of samples a pixel.
pub(crate) fn check_spp(spp: usize) -> Result<()> {
    require!((1..=1 << 20).contains(&spp), "there are {spp} samples a pixel; give 1 to a million");
    Ok(())
}

/// Renders a built-in scene.
pub fn render(job: &RenderJob, monitor: &dyn Monitor) -> Result<RenderSummary> {
    let start = Instant::now();
    let take = job.take;
    take.check()?;
    require!(
        !job.track || matches!(job.product, Product::Tile(_)),
        "--track moves a tile along the motion; add --tile, or leave it out"
    );
    let mut inputs = Vec::new();
    let tile = &mut None;
    let (samplers, spp) = match job.product {
        Product::Candidates(count) => {
            require!((2..=MAX_CANDIDATES).contains(&count), "there are {count} candidates; give 2 to {MAX_CANDIDATES}");
            ((0..count).map(|index| Sampler::candidate(job.seed, index)).collect(), job.spp.unwrap_or(1))
        }
        Product::Tile(ref path) => {
            let tile: &Tile = tile.insert(Tile::read(path, &job.tile_file)?);
            let Shape { dims, spp, .. } = tile.shape();
            if dims < take.dims {
                monitor.warning(&format!(
                    "the tile has {dims} of {} dimensions; shifted copies serve the rest",
                    take.dims
                ));
            }
            inputs = files_read(path);
            (vec![Sampler::Tile(tile, None)], job.spp.unwrap_or(spp))
        }
        Product::Converged(spp) => (vec![Sampler::Kronecker(job.seed)], spp),
    };
    check_spp(spp)?;
    require_memory((take.width * take.height) as u64 * (24 * samplers.len() as u64 + 160), job.memory)?;
    let destination = Destination::new(&job.output, take.frames)?;
    let paths: Vec<PathBuf> = (1..=take.frames as i64).map(|frame| destination.path(frame)).collect();
    atomic::claim(&inputs, &paths, job.overwrite)?;

    let mut places = job.track.then(|| take.places()).into_iter().flatten();
    for (frame, path) in paths.iter().enumerate() {
        advance(monitor, "rendering", frame, take.frames)?;
        let places = places.next();
        let sampler = |index: usize| match samplers[index] {
            Sampler::Tile(tile, _) => Sampler::Tile(tile, places.as_ref()),
            other => other,
        };
        let images: Vec<Rgb> = parallel::map(samplers.len(), |index| take.render(frame, sampler(index), spp));
        atomic::write(path, &encode_frame(&take, frame, &images)?)?;
    }
    advance(monitor, "rendering", take.frames, take.frames)?;
    Ok(RenderSummary { take, samples_per_pixel: samplers.len() * spp, seconds: start.elapsed().as_secs_f64() })
}

fn encode_frame(take: &Take, frame: usize, images: &[Rgb]) -> Result<Buffer<u8>> {
    let metadata = Metadata::plain(take.width, take.height).with_fps(take.fps);
    if let [only] = images {
        return encode(&metadata, metadata.window, Channel::all(only, "", "RGB", SampleType::F32));
    }
    let passes = take.passes(frame);
    let mut channels = Vec::new();
    for (index, image) in images.iter().enumerate() {
        channels.extend(Channel::all(image, &format!("cand{index:02}."), "RGB", SampleType::F16));
    }
    let depth = |nearness: &Image<1>| nearness.map(|[near]| [if near > 0.0 { 1.0 / near } else { 0.0 }]);
    let depth = passes.surface.as_ref().map(|surface| [depth(&surface[NEARNESS])]);
    let layers = [
        (passes.surface.as_ref().map(|surface| &surface[ALBEDO..]), "albedo.", "RGB"),
        (passes.surface.as_ref().map(|surface| &surface[NORMAL..]), "normal.", "XYZ"),
        (depth.as_ref().map(|depth| &depth[..]), "depth.", "Z"),
        (passes.vector.as_ref().map(|vector| &vector[..]), "vector.", "XYZW"),
    ];
    for (planes, name, letters) in layers {
        for (plane, letter) in planes.into_iter().flatten().zip(letters.chars()) {
            channels.extend(Channel::all(plane, name, &letter.to_string(), SampleType::F16));
        }
    }
    encode(&metadata, metadata.window, channels)
}
