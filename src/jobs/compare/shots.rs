//! What methods are tried on: a built-in scene held in memory, or the user's files, read as needed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use super::Comparison;
use super::direct::Direct;
use crate::guide::GuideSource;
use crate::image::candidates::Candidates;
use crate::image::lanes::Layout;
use crate::image::motion::Vectors;
use crate::image::parallel;
use crate::image::passes::Passes;
use crate::image::window::Window;
use crate::image::{Rgb, Rgba};
use crate::input::frames_of;
use crate::input::pictures::Pictures;
use crate::input::rate::FrameRate;
use crate::input::shot::Shot;
use crate::input::sources::{Request, Sources};
use crate::input::vectors::VectorPass;
use crate::io::frames::Frames;
use crate::jobs::memory::peak::{Load, evaluate_peak, optimize_peak};
use crate::monitor::carry_on;
use crate::perception::model::{Kernels, Model};
use crate::pick::{Options, Pick};
use crate::render::Take;
use crate::render::places::Places;
use crate::render::sampler::Sampler;
use crate::{Error, Monitor, Result};

/// Candidates a pixel in the built-in scenes, as in the paper.
const CANDIDATES: usize = 15;

#[derive(Clone)]
pub(super) struct ShotInfo {
    pub name: String,
    pub dims: Option<usize>,
    pub width: usize,
    pub height: usize,
    pub numbers: Frames,
    pub frames: usize,
    pub candidates: usize,
    /// Samples in a candidate.
    pub spp: usize,
    /// The time that rendering all candidates took, if it was done here.
    pub candidate_seconds: Option<f64>,
}

/// One frame from a renderer.
#[derive(Clone)]
pub(super) struct CandidateFrame {
    pub candidates: Arc<Candidates>,
    pub passes: Passes,
    /// The part of the canvas that it covers.
    pub window: Window,
}

/// Frames are counted from 0. Pictures are finite.
pub(super) trait ShotSource: Sync {
    fn about(&self) -> &ShotInfo;
    fn reference(&self, index: usize) -> Result<Rgb>;
    /// The reference with its alpha. It need not be finite.
    fn guide(&self, index: usize) -> Result<Rgba> {
        self.reference(index).map(Rgba::from)
    }
    fn candidates(&self, index: usize) -> Result<CandidateFrame>;
    fn vectors(&self, index: usize) -> Result<Vectors>;
    /// A picture that is neither the reference nor drawn from the candidates.
    fn picture(&self, picture: &Direct, index: usize) -> Result<Rgb>;
}

fn unsupported() -> Error {
    Error::Invalid("this method does not apply to these frames".to_owned())
}

/// A built-in scene, with its reference and candidates rendered.
pub(super) struct BuiltInShot {
    about: ShotInfo,
    take: Take,
    references: Vec<Rgb>,
    candidates: Vec<CandidateFrame>,
    /// If the eye follows the motion.
    places: Vec<Places>,
}

impl BuiltInShot {
    pub fn peak_memory(take: &Take) -> u64 {
        (take.width * take.height) as u64 * (take.frames as u64 * (12 * CANDIDATES as u64 + 72) + 3000) + (400 << 20)
    }

    pub fn new(take: Take, comparison: &Comparison, monitor: &dyn Monitor) -> Result<Self> {
        let Comparison { seed, spp, reference_spp, .. } = *comparison;
        let reference = |frame| carry_on(monitor).map(|()| take.render(frame, Sampler::Kronecker(seed), reference_spp));
        let references = parallel::map(take.frames, reference).into_iter().collect::<Result<_>>()?;
        let start = Instant::now();
        let layout = Layout::new(take.width, take.height, comparison.model.radius);
        let candidates = |frame| {
            let images: Vec<Rgb> =
                (0..CANDIDATES).map(|index| take.render(frame, Sampler::candidate(seed, index), spp)).collect();
            CandidateFrame {
                candidates: Arc::new(Candidates::from_images(&images, 3, layout)),
                passes: take.passes(frame),
                window: Window::sized(take.width, take.height),
            }
        };
        let candidates = parallel::map(take.frames, candidates);
        let Take { scene, dims, width, height, frames, .. } = take;
        let name = scene.name().to_owned();
        let candidate_seconds = Some(start.elapsed().as_secs_f64());
        let about = ShotInfo {
            name,
            dims: Some(dims),
            width,
            height,
            numbers: Frames::stepping(1, 1, 1),
            frames,
            candidates: CANDIDATES,
            spp,
            candidate_seconds,
        };
        let places = if comparison.model.track { take.places().collect() } else { Vec::new() };
        Ok(Self { about, take, references, candidates, places })
    }
}

impl ShotSource for BuiltInShot {
    fn about(&self) -> &ShotInfo {
        &self.about
    }

    fn reference(&self, index: usize) -> Result<Rgb> {
        Ok(self.references[index].clone())
    }

    fn candidates(&self, index: usize) -> Result<CandidateFrame> {
        Ok(self.candidates[index].clone())
    }

    fn vectors(&self, index: usize) -> Result<Vectors> {
        Ok(Vectors::of(self.candidates[index].passes.vector.as_ref()))
    }

    fn picture(&self, picture: &Direct, index: usize) -> Result<Rgb> {
        match picture {
            Direct::Rendered(sampling) => Ok(self.take.render(index, sampling.sampler(None), self.about.spp)),
            Direct::Carried(sampling) => {
                Ok(self.take.render(index, sampling.sampler(self.places.get(index)), self.about.spp))
            }
            _ => Err(unsupported()),
        }
    }
}

/// The user's own renders, with every header checked.
pub(super) struct UserShot {
    about: ShotInfo,
    canvas: Window,
    layout: Layout,
    reference: Pictures,
    candidates: Option<(Sources, [bool; 4])>,
    /// The reference's, if the eye follows the motion and there are no candidates.
    vectors: Option<VectorPass>,
    pub sequences: Vec<(String, Pictures)>,
    pub peak_memory: u64,
}

impl UserShot {
    /// Also gives `model` the files' frame rate if it has none.
    pub fn open(comparison: &Comparison, reference: &Path, model: &mut Model, monitor: &dyn Monitor) -> Result<Self> {
        let mut reference = Pictures::find(reference, comparison.layers.reference.as_deref(), "--reference-layer")?;
        let find = |(name, path): &(String, PathBuf)| {
            Ok((name.clone(), Pictures::find(path, None, "a file that has only that layer")?))
        };
        let mut sequences = comparison.sequences.iter().map(find).collect::<Result<Vec<_>>>()?;
        let sources = (!comparison.candidates.is_empty())
            .then(|| Sources::find(&Request::new(&comparison.candidates, &comparison.layers)))
            .transpose()?;
        let lead = sources.as_ref().map_or_else(|| &sequences[0].1.sequence, |sources| &sources.sequences[0]).clone();
        let frames = frames_of(std::slice::from_ref(&lead), None, None)?;
        let shot = sources.as_ref().map(|sources| Shot::survey(sources, frames, monitor)).transpose()?;
        let example = crate::io::exr::file::ExrFile::open(lead.path(frames.first)?)?;
        let mut spaces = shot.as_ref().map(|shot| shot.spaces.clone()).unwrap_or_default();
        let canvas = shot
            .as_ref()
            .map_or_else(|| sequences[0].1.survey(frames, &example, &mut spaces), |shot| Ok(shot.canvas))?;
        for pictures in sequences.iter_mut().map(|(_, pictures)| pictures).chain([&mut reference]) {
            pictures.sequence.pair_with(&lead);
            pictures.view = shot.as_ref().and_then(|shot| shot.example.view()).map(str::to_owned);
            pictures.accompany(frames, &lead.range(), &example, canvas, &mut spaces, monitor)?;
        }
        FrameRate::settle(model, &example, &lead);
        *model = model.held(frames.step as usize)?;
        let kernels = Kernels::new(model)?;
        let options = Options { pick: Pick::Subset, effort: comparison.effort, ..Options::default() };
        let load = Load {
            frames: usize::MAX,
            held: 0,
            guide: GuideSource::<()>::Automatic.needs(options.effort),
            baselines: 0,
            estimates: false,
            reports: false,
            threads: rayon::current_num_threads(),
        };
        let peak_memory = shot.as_ref().map_or(evaluate_peak(canvas, &kernels).total(), |shot| {
            optimize_peak(shot, &options, &kernels, load).total()
        });
        let about = ShotInfo {
            name: lead.name.display().to_string(),
            dims: None,
            width: canvas.width,
            height: canvas.height,
            numbers: frames,
            frames: frames.count(),
            candidates: shot.as_ref().map_or(0, |shot| shot.example.candidates.len()),
            spp: 1,
            candidate_seconds: None,
        };
        let layout = Layout::new(canvas.width, canvas.height, kernels.radius());
        let candidates = sources.zip(shot.map(|shot| shot.passes));
        let vectors = (model.track && candidates.is_none())
            .then(|| VectorPass::find(comparison.layers.vector.as_deref(), &reference, frames))
            .transpose()?;
        Ok(Self { about, canvas, layout, reference, candidates, vectors, sequences, peak_memory })
    }

    pub fn files(&self) -> Vec<PathBuf> {
        let pictures = self
            .sequences
            .iter()
            .map(|(_, pictures)| pictures)
            .chain([&self.reference])
            .map(|pictures| &pictures.sequence);
        let sequences = pictures.chain(self.candidates.iter().flat_map(|(sources, _)| sources.all()));
        let sequences = sequences.chain(self.vectors.as_ref().and_then(VectorPass::apart));
        sequences.flat_map(|sequence| sequence.files.values().cloned()).collect()
    }

    pub fn has_candidates(&self) -> bool {
        self.candidates.is_some()
    }

    fn number(&self, index: usize) -> i64 {
        self.about.numbers.first + self.about.numbers.step * index as i64
    }

    fn read(&self, pictures: &Pictures, index: usize) -> Result<Rgb> {
        let mut image = pictures.open(self.number(index))?.read(self.canvas, self.canvas)?;
        image.repair();
        Ok(image)
    }
}

impl ShotSource for UserShot {
    fn about(&self) -> &ShotInfo {
        &self.about
    }

    fn reference(&self, index: usize) -> Result<Rgb> {
        self.read(&self.reference, index)
    }

    fn guide(&self, index: usize) -> Result<Rgba> {
        self.reference.open(self.number(index))?.read_with_alpha(self.canvas, self.canvas, true)
    }

    fn candidates(&self, index: usize) -> Result<CandidateFrame> {
        let (sources, passes) = self.candidates.as_ref().ok_or_else(unsupported)?;
        let files = sources.open(self.number(index))?;
        let decoded = files.read(self.canvas, self.layout, *passes)?;
        let window = files.window().within(self.canvas);
        Ok(CandidateFrame { candidates: Arc::new(decoded.candidates), passes: decoded.passes, window })
    }

    fn vectors(&self, index: usize) -> Result<Vectors> {
        match &self.vectors {
            Some(pass) => pass.read(self.number(index), self.canvas),
            None => Ok(Vectors::of(self.candidates(index)?.passes.vector.as_ref())),
        }
    }

    fn picture(&self, picture: &Direct, index: usize) -> Result<Rgb> {
        match picture {
            Direct::Sequence(which) => self.read(&self.sequences[*which].1, index),
            _ => Err(unsupported()),
        }
    }
}
