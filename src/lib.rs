//! Perceptual error optimisation for Monte Carlo animation.
//!
//! A renderer gives several noisy estimates, or *candidates*, of each pixel. bluepick picks among them so that the
//! error left after the eye's blur in space and time is as small as it can be (Chizhov et al. 2022, Korać et al. 2023).
//!
//! ```
//! use bluepick::{Options, evaluate, optimize};
//! use ndarray::{Array4, Array5, Axis};
//! use rand::{RngExt, SeedableRng};
//!
//! // Twelve frames of flat grey, and 15 noisy candidates of each: [frame, candidate, y, x, channel].
//! let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
//! let truth = Array4::from_elem((12, 32, 32, 3), 0.5);
//! let candidates = Array5::from_shape_simple_fn((12, 15, 32, 32, 3), || random.random::<f32>());
//!
//! // With `None` for the guide, one would be estimated from the candidates.
//! let options = Options::default();
//! let picked = optimize(candidates.view(), Some(truth.view()), &options)?;
//!
//! let before = evaluate(candidates.index_axis(Axis(1), 0), truth.view(), &options.model)?;
//! let after = evaluate(picked.view(), truth.view(), &options.model)?;
//! assert!(after.prelmse < before.prelmse / 10.0);
//! # Ok::<(), bluepick::Error>(())
//! ```
//!
//! For final frames, use [`Pick::Blend`].
//!
//! [`Optimizer`] takes frames one at a time, and [`files`] works on EXR sequences. [`tiles`] precomputes samples and
//! looks them up. [`scenes`], [`comparisons`] and [`batches`] are the rest of the command line. Long calls report
//! progress to a [`Monitor`], which can also cancel them.
//!
//! Work runs on the current rayon pool; use `ThreadPool::install` to limit it. Results never depend on the number of
//! threads. Option structs are `#[non_exhaustive]`: start from `default()` or `new()` and set the fields you need.

#![deny(unsafe_code)]

// The Python package holds the command too, whose files call this crate by its name.
#[cfg(feature = "python")]
extern crate self as bluepick;

#[cfg(feature = "python")]
#[allow(unreachable_patterns, clippy::field_reassign_with_default, reason = "from outside, types are not exhaustive")]
mod cli;
mod effort;
mod error;
mod estimate;
mod guide;
mod image;
mod input;
mod io;
mod jobs;
mod limits;
mod monitor;
/// How the `bluepick` command finds its flags. This is no part of the library's interface, and may change.
#[doc(hidden)]
pub mod options;
mod perception;
mod pick;
#[cfg(feature = "python")]
#[path = "../python/src/mod.rs"]
mod python;
mod random;
mod render;
mod report;
mod simd;
mod stream;
mod tile;

pub use effort::Effort;
pub use error::{Error, Result};
pub use estimate::Estimate;
pub use jobs::arrays::{Frame, Optimizer, Picked, estimate, evaluate, evaluate_along, optimize};
pub use monitor::{Monitor, Progress};
/// The release of `ndarray` whose arrays this crate takes and returns.
pub use ndarray;
pub use perception::model::{Model, Temporal};
pub use perception::score::Score;
pub use perception::table::ViewTable;
pub use perception::view::View;
pub use pick::{Norm, Options, Pick};

/// Optimising, scoring and inspecting EXR sequences.
pub mod files {
    pub use crate::image::window::Window;
    pub use crate::input::rate::{FrameRate, RateSource};
    pub use crate::io::exr::write::Compression;
    pub use crate::io::frames::{parse_frames, parse_stepped_frames};
    pub use crate::io::layers::{Layers, Treatment};
    pub use crate::jobs::Existing;
    pub use crate::jobs::evaluate::{Evaluated, Evaluation, evaluate};
    pub use crate::jobs::inspect::{ChannelRead, Inspection, inspect, verify};
    pub use crate::jobs::memory::parse_memory;
    pub use crate::jobs::optimize::job::{Guide, GuideKind, Job};
    pub use crate::jobs::optimize::optimize;
    pub use crate::jobs::optimize::summary::{Summary, Yardstick};
}

/// A-priori sample tiles: making, scoring, reading and writing them.
pub mod tiles {
    pub use crate::jobs::tile::{TileJob as Job, TileSummary as Summary, make};
    pub use crate::tile::descent::{Domain, TileOptions as Options, optimize};
    pub use crate::tile::formats::FileOptions;
    pub use crate::tile::score::TileScore as Score;
    pub use crate::tile::{Shape, Tile};
}

/// Rendering the built-in scenes.
pub mod scenes {
    pub use crate::jobs::render::{Product, RenderJob as Job, RenderSummary as Summary, render};
    pub use crate::render::Take;
    pub use crate::render::scenes::Scene;
}

/// Measuring tiles against picks.
pub mod comparisons {
    pub use crate::jobs::compare::{Compared, Comparison, compare};
    pub use crate::report::Row;
}

/// Running many shots from a job file, here or through Slurm.
pub mod batches {
    pub use crate::jobs::batch::{Batch, Report, ShotReport, Slurm, Status, run};
}

/// Settings that make a property test repeatable.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
