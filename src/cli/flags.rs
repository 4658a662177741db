//! Flags that several commands share.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use bluepick::files::{Existing, Job, Layers, parse_frames, parse_memory};
use bluepick::tiles::FileOptions;
use bluepick::{Model, Result, Temporal};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::de::{DeserializeOwned, IntoDeserializer, value};

/// Parses one of `names` as the library's option of that name.
pub fn one_of<T: DeserializeOwned + Clone + Send + Sync + 'static>(
    names: &'static [&'static str],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(names)
        .try_map(|name| T::deserialize(IntoDeserializer::<value::Error>::into_deserializer(name)))
}

/// Parses `N` whole numbers joined by `x`.
pub fn parse_size<const N: usize>(text: &str) -> Result<[usize; N], String> {
    let numbers: Option<Vec<usize>> = text.split(['x', 'X', '×']).map(|number| number.trim().parse().ok()).collect();
    numbers
        .and_then(|numbers| numbers.try_into().ok())
        .ok_or_else(|| format!("give a size such as {}", ["128", "128", "30"][..N].join("x")))
}

pub const EFFORTS: &[&str] = &["fast", "default", "best"];
pub const PICKS: &[&str] = &["one", "subset"];

#[derive(Args)]
#[command(next_help_heading = "Common")]
pub struct Common {
    /// Threads to use [default: all cores]
    #[arg(long, global = true, value_name = "N", default_value_t = 0, hide_default_value = true, value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: u16,
    /// Seed of all random choices [default: 0]
    #[arg(long, global = true, value_name = "N")]
    pub seed: Option<u64>,
    /// Memory that the run may use, such as 8G [default: what is free]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_memory)]
    pub memory: Option<u64>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelFlags {
    /// Frames a second [default: the file's, else 60]
    #[arg(long)]
    fps: Option<f64>,
    /// Standard deviation of the eye's blur, in pixels
    #[arg(long, default_value_t = Model::default().sigma)]
    sigma: f64,
    /// Radius of that blur, in pixels
    #[arg(long, default_value_t = Model::default().radius)]
    radius: usize,
    /// Frames are shown through temporal anti-aliasing, such as 0.2
    #[arg(long, value_name = "ALPHA")]
    taa: Option<f64>,
    /// perceptual, gaussian, none, or a text file of taps
    #[arg(long, value_name = "KERNEL", default_value = "perceptual")]
    temporal: PathBuf,
}

impl ModelFlags {
    pub fn model(&self) -> Result<Model> {
        let mut model = Model::default();
        (model.fps, model.sigma, model.radius, model.taa) = (self.fps, self.sigma, self.radius, self.taa);
        model.temporal = Temporal::from_name_or_file(&self.temporal)?;
        Ok(model)
    }
}

#[derive(Args)]
pub struct ExistingFlags {
    /// Keep what an earlier run finished, and do the rest
    #[arg(long, conflicts_with = "force")]
    resume: bool,
    /// Replace existing outputs
    #[arg(long)]
    force: bool,
}

impl ExistingFlags {
    pub fn choice(&self) -> Existing {
        match (self.resume, self.force) {
            (true, _) => Existing::Resume,
            (_, true) => Existing::Overwrite,
            _ => Existing::Refuse,
        }
    }
}

// The shape of a tile whose file does not tell it.
#[derive(Args)]
#[command(next_help_heading = "Tiles from elsewhere")]
pub struct TileFlags {
    /// Size of a .dat tile, or of stacked frames that are not square
    #[arg(long, value_name = "WxHxF", value_parser = parse_size::<3>)]
    tile_size: Option<[usize; 3]>,
    /// Its dimensions [default: its columns, or channels that vary]
    #[arg(long, value_name = "N")]
    tile_dims: Option<usize>,
    /// Its samples a pixel [default: 1]
    #[arg(long, value_name = "N")]
    tile_spp: Option<usize>,
}

impl TileFlags {
    pub fn options(&self) -> FileOptions {
        let mut options = FileOptions::default();
        (options.size, options.dims, options.spp) = (self.tile_size, self.tile_dims, self.tile_spp);
        options
    }
}

// Which candidates to read.
#[derive(Args)]
pub struct InputFlags {
    /// One sequence whose layers are the candidates, or one sequence for each
    #[arg(required = true)]
    candidates: Vec<PathBuf>,
    /// Only these frames, such as 1001-1100
    #[arg(long, value_name = "A-B", allow_hyphen_values = true, value_parser = parse_frames)]
    frames: Option<RangeInclusive<i64>>,
    /// The layers that are the candidates
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    layers: Option<String>,
    /// The albedo pass, or none
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    albedo: Option<String>,
    /// The normal pass, or none
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    normal: Option<String>,
    /// The depth pass, or none
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    depth: Option<String>,
    /// The motion vector pass, or none
    #[arg(long, value_name = "GLOB", help_heading = "Layers")]
    vector: Option<String>,
}

impl InputFlags {
    pub fn job(self, output: PathBuf, common: &Common) -> Job {
        let mut layers = Layers::default();
        (layers.candidates, layers.albedo, layers.normal) = (self.layers, self.albedo, self.normal);
        (layers.depth, layers.vector) = (self.depth, self.vector);
        let mut job = Job::new(self.candidates, output);
        (job.layers, job.frames, job.memory, job.options.seed) =
            (layers, self.frames, common.memory, common.seed.unwrap_or(0));
        job
    }
}
