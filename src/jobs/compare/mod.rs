//! A-priori against a-posteriori: every method on the same scenes, with what each one cost and saw.

mod direct;
mod methods;
mod shots;
mod tiles;

use std::path::PathBuf;
use std::time::Instant;

use serde::Serialize;

use crate::Effort;
use crate::error::require;
use crate::io::atomic;
use crate::io::layers::Layers;
use crate::jobs::memory::require_memory;
use crate::jobs::render::check_spp;
use crate::limits::MAX_TILE_DEPTH;
use crate::monitor::advance;
use crate::perception::model::{DEFAULT_FPS, Kernels, Model};
use crate::render::Take;
use crate::render::scenes::Scene;
use crate::report::clip::{Clip, Excerpt};
use crate::report::{Row, Section, csv, page};
use crate::tile::Tile;
use crate::tile::formats::{FileOptions, files_read};
use crate::{Error, Monitor, Result};
use methods::{Method, Trial};
use shots::{BuiltInShot, ShotSource, UserShot};
use tiles::TileMaker;

/// A comparison to run.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Comparison {
    /// The folder that gets `compare.json`, `compare.csv` and `compare.html`.
    pub output: PathBuf,
    /// Built-in scenes. If empty, all of them, or none when there is a `reference`.
    pub scenes: Vec<Scene>,
    /// 2 or 10 dimensions; `None` is both.
    pub dims: Option<usize>,
    /// Width and height of the built-in scenes.
    pub size: [usize; 2],
    /// Their frames.
    pub frames: usize,
    /// Samples a pixel for white noise, for tiles and for each candidate.
    pub spp: usize,
    /// Samples a pixel in their references.
    pub reference_spp: usize,
    /// Further tiles to render them with, as for [`Tile::read`].
    pub tiles: Vec<PathBuf>,
    /// How to read those.
    pub tile_file: FileOptions,
    /// Under TAA, also try tiles made for a Gaussian kernel and for TAA alone.
    pub ablation: bool,
    /// Whether the built-in scenes stand still, so that TAA has no lag.
    pub still: bool,
    /// The reference of the user's own renders.
    pub reference: Option<PathBuf>,
    /// The user's own candidates, as in a [`Job`](crate::files::Job).
    pub candidates: Vec<PathBuf>,
    /// The user's own finished sequences, each with a name.
    pub sequences: Vec<(String, PathBuf)>,
    /// Overrides for the names of their layers.
    pub layers: Layers,
    /// Time to spend on tiles and picks.
    pub effort: Effort,
    /// How error is perceived. Everything is run without TAA, and with this model's or else 0.2.
    pub model: Model,
    /// Seeds all random choices.
    pub seed: u64,
    /// Whether existing results may be replaced.
    pub overwrite: bool,
    /// Bytes of memory that the run may use. `None` asks the machine and its control group.
    pub memory: Option<u64>,
}

impl Comparison {
    /// The default comparison: all built-in scenes, at 96x72 for 32 frames.
    pub fn new(output: impl Into<PathBuf>) -> Self {
        Self {
            output: output.into(),
            scenes: Vec::new(),
            dims: None,
            size: [96, 72],
            frames: 32,
            spp: 1,
            reference_spp: 1024,
            tiles: Vec::new(),
            tile_file: FileOptions::default(),
            ablation: false,
            still: false,
            reference: None,
            candidates: Vec::new(),
            sequences: Vec::new(),
            layers: Layers::default(),
            effort: Effort::Default,
            model: Model::default(),
            seed: 0,
            overwrite: false,
            memory: None,
        }
    }

    /// Checks that the settings fit together, and lists the built-in scenes to render.
    fn takes(&self) -> Result<Vec<Take>> {
        let is_own = !self.candidates.is_empty() || !self.sequences.is_empty();
        require!(
            is_own == self.reference.is_some(),
            "your own renders need both --reference, and --candidates or --sequence"
        );
        require!((1..=MAX_TILE_DEPTH).contains(&self.spp), "spp is {}; give 1 to {MAX_TILE_DEPTH}", self.spp);
        check_spp(self.reference_spp)?;
        let scenes = if self.scenes.is_empty() && !is_own { Scene::ALL } else { &self.scenes };
        require!(
            !scenes.is_empty() || self.tiles.is_empty(),
            "a --tile needs a built-in scene; name one, or render with the tile and give that as a --sequence"
        );
        require!(
            !scenes.is_empty() || !self.still,
            "--still stops only the built-in scenes; name one, or leave it out"
        );
        let [width, height] = self.size;
        let frames = self.frames;
        let dims = self.dims.map_or(vec![2, 10], |dims| vec![dims]);
        let take = |scene, dims| Take { dims, width, height, frames, still: self.still, ..Take::new(scene) };
        Ok(scenes.iter().flat_map(|&scene| dims.iter().map(move |&dims| take(scene, dims))).collect())
    }
}

/// The outcome of a [`Comparison`], and the content of `compare.json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Compared {
    /// The version of this format.
    pub version: u32,
    /// The model, with its frame rate settled.
    pub model: Model,
    /// Whether the built-in scenes stood still.
    pub still: bool,
    /// Each method on each scene, without TAA and then with.
    pub rows: Vec<Row>,
    /// How long it all took.
    pub seconds: f64,
}

/// Runs a comparison and writes its three files.
pub fn compare(comparison: &Comparison, monitor: &dyn Monitor) -> Result<Compared> {
    let start = Instant::now();
    let mut model = Model { taa: comparison.model.taa.or(Some(0.2)), ..comparison.model.clone() };
    Kernels::new(&model)?;
    let mut takes = comparison.takes()?;
    let open = |reference: &PathBuf| UserShot::open(comparison, reference, &mut model, monitor);
    let own = comparison.reference.as_ref().map(open).transpose()?;
    let fps = *model.fps.get_or_insert(DEFAULT_FPS);
    for take in &mut takes {
        take.fps = fps;
        take.check()?;
    }
    let brought =
        comparison.tiles.iter().map(|path| Ok((path.display().to_string(), Tile::read(path, &comparison.tile_file)?)));
    let mut tile_maker = TileMaker::new(comparison, brought.collect::<Result<_>>()?);
    let peaks = takes.iter().map(BuiltInShot::peak_memory).chain(own.iter().map(|own| own.peak_memory));
    require_memory(peaks.max().unwrap_or(0), comparison.memory)?;

    let paths = ["json", "csv", "html"].map(|extension| comparison.output.join("compare").with_extension(extension));
    let inputs: Vec<PathBuf> =
        comparison.tiles.iter().flat_map(|path| files_read(path)).chain(own.iter().flat_map(UserShot::files)).collect();
    atomic::claim(&inputs, &paths, comparison.overwrite)?;

    let models = [Model { taa: None, ..model.clone() }, model.clone()];
    let mut plans: Vec<[Vec<Method>; 2]> = Vec::new();
    for take in &takes {
        plans.push([
            tile_maker.methods(take.dims, &models[0], monitor)?,
            tile_maker.methods(take.dims, &models[1], monitor)?,
        ]);
    }
    plans.extend(own.iter().map(|own| models.each_ref().map(|model| Method::for_own(own, model))));
    let clips = plans
        .iter()
        .map(|[plain, taa]| 1 + plain.len() + taa.iter().filter(|method| !plain.contains(method)).count())
        .sum();
    let mut runner =
        MethodRunner { comparison, models, clips, done: 0, total: plans.iter().flatten().map(Vec::len).sum(), monitor };
    let mut sections = Vec::new();
    for (take, plan) in takes.iter().zip(&plans) {
        sections.push(runner.section(&BuiltInShot::new(*take, comparison, monitor)?, plan)?);
    }
    for (own, plan) in own.iter().zip(&plans[takes.len()..]) {
        sections.push(runner.section(own, plan)?);
    }

    let rows: Vec<Row> = sections.iter().flat_map(|section| &section.rows).map(|(row, _)| row.clone()).collect();
    let note = "Tiles (a priori) choose samples before rendering. Picks (a posteriori) choose among candidates after it, and pay for all of them.";
    let html = page::encode("bluepick: a priori against a posteriori", &[note.to_owned()], &model, &sections)?;
    let compared =
        Compared { version: 1, model, still: comparison.still, rows, seconds: start.elapsed().as_secs_f64() };
    let json = serde_json::to_string(&compared).map_err(|error| Error::Invalid(error.to_string()))?;
    paths
        .iter()
        .zip([json.into_bytes(), csv::encode(&compared.rows)?, html.into_bytes()])
        .try_for_each(|(path, bytes)| atomic::write(path, &bytes))?;
    Ok(compared)
}

/// Runs methods, scores them and keeps count.
struct MethodRunner<'a> {
    comparison: &'a Comparison,
    /// Without TAA, and with.
    models: [Model; 2],
    /// Clips on the whole page.
    clips: usize,
    done: usize,
    total: usize,
    monitor: &'a dyn Monitor,
}

impl MethodRunner<'_> {
    fn section(&mut self, footage: &dyn ShotSource, plan: &[Vec<Method>; 2]) -> Result<Section> {
        let about = footage.about();
        let excerpt = Excerpt::choose(about.width, about.height, about.frames, self.clips);
        let mut reference = Clip::new(&excerpt);
        for index in excerpt.frames.clone() {
            reference.offer(index, &footage.reference(index)?);
        }
        let mut section = Section {
            reference: (Some("reference"), reference),
            clips: Vec::new(),
            layers: Vec::new(),
            rows: Vec::new(),
            frames: about.numbers,
        };
        let mut filmed: Vec<&Method> = Vec::new();
        for (model, methods) in self.models.iter().zip(plan) {
            let mut white = None;
            for method in methods {
                advance(self.monitor, "comparing", self.done, self.total)?;
                let Trial { mut row, clip } = method.run(footage, model, &excerpt, self.comparison, self.monitor)?;
                white = white.or(method.is_white_noise().then_some(row.score.prelmse));
                row.set_ratio(white.unwrap_or(0.0));
                // A method that takes no notice of TAA makes the same frames both times.
                let index = filmed.iter().position(|other| *other == method).unwrap_or_else(|| {
                    filmed.push(method);
                    section.clips.push(clip);
                    filmed.len() - 1
                });
                section.rows.push((row, index));
                self.done += 1;
            }
        }
        advance(self.monitor, "comparing", self.done, self.total)?;
        Ok(section)
    }
}
