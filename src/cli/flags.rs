//! Flags that several commands share.

use std::str::FromStr;

use bluepick::Model;
use bluepick::files::{Existing, Job, parse_memory};
use bluepick::options::choose;
use bluepick::tiles::FileOptions;
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantNames;

use super::declared::DeclaredFlags;

/// Parses the name of a variant of one of the library's enums.
pub fn one_of<T: FromStr + VariantNames + Clone + Send + Sync + 'static>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| choose(&name))
}

/// Parses `N` whole numbers joined by `x`.
pub fn parse_size<const N: usize>(text: &str) -> Result<[usize; N], String> {
    let numbers: Option<Vec<usize>> = text.split(['x', 'X', '×']).map(|number| number.trim().parse().ok()).collect();
    numbers
        .and_then(|numbers| numbers.try_into().ok())
        .ok_or_else(|| format!("give a size such as {}", ["128", "128", "30"][..N].join("x")))
}

#[derive(Args)]
#[command(next_help_heading = "Common")]
pub struct Common {
    /// Threads to use [default: all cores]
    #[arg(long, global = true, value_name = "N", default_value_t = 0, hide_default_value = true, value_parser = clap::value_parser!(u16).range(..=1024))]
    pub threads: u16,
    /// Seed of all random choices [default: 0]
    #[arg(long, global = true, value_name = "N")]
    pub seed: Option<u64>,
    /// Memory to keep to, such as 2G; less is slower [default: what is free]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_memory)]
    pub memory: Option<u64>,
    /// Print the result as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress
    #[arg(long, short, global = true)]
    pub quiet: bool,
}

impl Common {
    pub fn apply_to(&self, job: &mut Job) {
        job.memory = self.memory;
        job.options.seed = self.seed.unwrap_or(0);
    }
}

pub type ModelFlags = DeclaredFlags<Model>;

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
        options.size = self.tile_size;
        options.dims = self.tile_dims;
        options.spp = self.tile_spp;
        options
    }
}
