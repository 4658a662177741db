//! Finding one frame's candidates and passes, in one file or many.

use std::ops::Range;
use std::path::Path;

use exr::meta::attribute::SampleType;

use super::file::ExrFile;
use super::followed::Followed;
use super::metadata::Metadata;
use super::samples;
use super::write::RawChannel;
use crate::image::weights::Weights;
use crate::image::window::Window;
use crate::io::layers::following::{has_copies, kept};
use crate::io::layers::{Layer, LayerKind, Layers, Place, RenderPass};
use crate::limits::MAX_CANDIDATES;
use crate::{Error, Result};

/// One candidate's channels.
pub(crate) struct Source {
    /// Its layer's name.
    pub name: String,
    pub view: Option<String>,
    pub file: usize,
    pub colour: [Place; 3],
    pub(super) alpha: Option<Place>,
    /// If its file tells.
    pub samples: Option<u32>,
}

/// One copy of a pass. Where there are several, one for each candidate, they are averaged.
pub(crate) struct PassSource {
    pub name: String,
    pub(super) file: usize,
    pub(super) channels: Vec<Place>,
    /// Bit `k` is set if it is of candidate `k`'s samples.
    pub(super) owners: u64,
}

/// The open files of one frame, and what is where in them.
pub(crate) struct FrameFiles {
    /// Those of the candidates, and then any that hold a pass alone.
    pub files: Vec<ExrFile>,
    pub candidates: Vec<Source>,
    /// In the order of [`RenderPass::ALL`].
    pub passes: [Vec<PassSource>; 4],
    /// Channels of the first file to copy through.
    pub kept: Vec<(String, Place)>,
    pub followed: Followed,
    /// Frames to the next one that is read. The vector pass gives the motion over one.
    pub step: i64,
}

impl FrameFiles {
    /// One path holds all candidates as layers or parts, or else is one render; several hold one each, unless `layers` names more.
    pub fn open(paths: &[&Path], layers: &Layers) -> Result<Self> {
        let files = paths.iter().map(|path| ExrFile::open(path)).collect::<Result<Vec<_>>>()?;
        let (mut candidates, mut passes) = (Vec::new(), <[Vec<PassSource>; 4]>::default());
        let mut by_file = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let found = candidate_layers(file, layers.candidates.as_deref(), files.len() == 1)?;
            let own = candidates.len()..candidates.len() + found.len();
            candidates.extend(found.iter().filter_map(|layer| {
                Some(Source {
                    name: layer.name.clone(),
                    view: layer.parsed.view.clone(),
                    file: index,
                    colour: layer.colour()?,
                    alpha: file.catalogue.alpha(layer),
                    samples: samples::count(file, layer),
                })
            }));
            for (pass, sources) in RenderPass::ALL.into_iter().zip(&mut passes) {
                // A named pass must be in the first file; the others may have been rendered without passes.
                let found = file
                    .catalogue
                    .pass(pass, pass.chosen(layers), &found)
                    .or_else(|complaint| if index == 0 { Err(complaint) } else { Ok(Vec::new()) });
                let found = found.map_err(|complaint| file.error_for(complaint))?;
                let copies = found.len();
                sources.extend(found.into_iter().enumerate().map(|(copy, (name, channels))| PassSource {
                    name,
                    file: index,
                    channels,
                    owners: owners(own.clone(), copy, copies),
                }));
            }
            by_file.push(found);
        }
        require_one_view(&files, &candidates)?;
        if !(1..=MAX_CANDIDATES).contains(&candidates.len()) {
            let cause = format!("the number of candidates is {}, and must be 1 to {MAX_CANDIDATES}", candidates.len());
            return Err(Error::file(paths[0], cause, "choose them with --layers, or by the sequences you give"));
        }
        let mut kept =
            kept(&files[0].catalogue, &by_file[0], &layers.keep).map_err(|complaint| files[0].error_for(complaint))?;
        let (followed, copied) = Followed::find(&files, &by_file, layers)?;
        let is_candidate = |place: &Place| {
            candidates
                .iter()
                .any(|source| source.file == 0 && source.colour.iter().chain(&source.alpha).any(|own| own == place))
        };
        let copied: Vec<_> = copied
            .into_iter()
            .filter(|(name, place)| !is_candidate(place) && kept.iter().all(|(other, _)| other != name))
            .collect();
        kept.extend(copied);
        let has_alpha = candidates.iter().any(|source| source.alpha.is_some());
        kept.retain(|(name, _)| !(["R", "G", "B"].contains(&name.as_str()) || (name == "A" && has_alpha)));
        kept.retain(|(name, _)| followed.names().all(|other| other != *name));
        Ok(Self { files, candidates, passes, kept, followed, step: 1 })
    }

    /// Takes the copies of a `pass` from files of their own.
    pub fn add_pass(&mut self, pass: RenderPass, paths: &[&Path]) -> Result<()> {
        for (copy, path) in paths.iter().enumerate() {
            let file = ExrFile::open(path)?;
            let found = file.catalogue.lone_pass(pass, self.view());
            let (layer, channels) = found.map_err(|complaint| file.error_for(complaint))?;
            let name =
                if layer.is_empty() { path.display().to_string() } else { format!("{layer} in {}", path.display()) };
            let owners = owners(0..self.candidates.len(), copy, paths.len());
            self.passes[pass as usize].push(PassSource { name, file: self.files.len(), channels, owners });
            self.files.push(file);
        }
        Ok(())
    }

    /// Each candidate's sample count, if all are known.
    pub fn samples(&self) -> Option<Vec<u32>> {
        self.candidates.iter().map(|source| source.samples).collect()
    }

    pub fn weights(&self) -> Weights {
        Weights::of_samples(&self.samples().unwrap_or_default())
    }

    /// The channels of all Cryptomattes, over the `members` of each pixel.
    pub fn merged_cryptomattes(&self, canvas: Window, members: &[u64]) -> Result<Vec<RawChannel>> {
        let merged =
            self.followed.cryptomattes.iter().map(|one| one.merged(&self.files, canvas, members, &self.weights()));
        Ok(merged.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// The kept layers that are colour of which each candidate has its own, and so presumably noisy.
    pub fn noisy_kept(&self) -> Vec<&str> {
        let catalogue = &self.files[0].catalogue;
        let is_own =
            |layer: &&Layer| self.candidates.iter().any(|source| source.file == 0 && source.name == layer.name);
        let own: Vec<&Layer> = catalogue.layers.iter().filter(is_own).collect();
        let is_noisy = |layer: &&Layer| {
            let is_kept = layer.colour().is_some_and(|[red, ..]| self.kept.iter().any(|(_, place)| *place == red));
            is_kept
                && matches!(layer.holds, LayerKind::Picture | LayerKind::Light)
                && (is_own(layer) || has_copies(catalogue, &own, layer))
        };
        catalogue.layers.iter().filter(is_noisy).map(|layer| layer.name.as_str()).collect()
    }

    /// The candidates' data windows together.
    pub fn window(&self) -> Window {
        self.windows().reduce(Window::union).unwrap_or(self.files[0].data_window(0))
    }

    /// The data window of each channel of the candidates' colours.
    pub(super) fn windows(&self) -> impl Iterator<Item = Window> {
        self.candidates
            .iter()
            .flat_map(|source| source.colour.map(|place| self.files[source.file].data_window(place.part)))
    }

    fn common_type(&self, channels: impl Fn(&Source) -> &[Place]) -> Option<SampleType> {
        let types = self
            .candidates
            .iter()
            .flat_map(|source| channels(source).iter().map(|&place| self.files[source.file].sample_type(place)));
        types
            .map(|kind| if kind == SampleType::F16 { kind } else { SampleType::F32 })
            .max_by_key(SampleType::bytes_per_sample)
    }

    /// The narrowest type that holds every candidate's colour.
    pub fn colour_type(&self) -> SampleType {
        self.common_type(|source| &source.colour).unwrap_or(SampleType::F32)
    }

    /// The same for alpha, if any candidate has one.
    pub fn alpha_type(&self) -> Option<SampleType> {
        self.common_type(|source| source.alpha.as_slice())
    }

    /// Whether candidates are held in memory as halves.
    pub fn is_half(&self) -> bool {
        self.colour_type() == SampleType::F16 && self.alpha_type() != Some(SampleType::F32)
    }

    pub fn metadata(&self) -> Result<Metadata> {
        let merged = self.followed.cryptomattes.iter().flat_map(|one| &one.places).map(|places| places[0].1);
        let kept: Vec<Place> = self.kept.iter().map(|(_, place)| *place).chain(merged).collect();
        let (file, place) = (&self.files[0], self.candidates[0].colour[0]);
        let mut metadata = Metadata::of(file, place, self.view(), &kept, self.window())?;
        let layer = file.catalogue.layers.iter().find(|layer| layer.channels.iter().any(|channel| channel.1 == place));
        let total = self.samples().map(|counts| counts.into_iter().fold(0, u32::saturating_add));
        if let Some((layer, total)) =
            layer.zip(total).filter(|&(layer, total)| samples::count(file, layer) != Some(total))
        {
            samples::set_total(&mut metadata.attributes, &layer.parsed.view_layer, total);
        }
        Ok(metadata)
    }

    /// The view that the candidates are of, if their files name any.
    pub fn view(&self) -> Option<&str> {
        self.candidates.iter().find_map(|source| source.view.as_deref())
    }
}

/// Which of these `candidates` a `copy` of a pass belongs to: its own if there is one for each, and else all.
fn owners(candidates: Range<usize>, copy: usize, copies: usize) -> u64 {
    let own =
        if copies == candidates.len() { candidates.start + copy..candidates.start + copy + 1 } else { candidates };
    own.filter(|&index| index < MAX_CANDIDATES).map(|index| 1 << index).sum()
}

fn require_one_view(files: &[ExrFile], candidates: &[Source]) -> Result<()> {
    let mut views = candidates.iter().filter_map(|source| Some((source.view.as_deref()?, &files[source.file].path)));
    let Some((view, first)) = views.next() else { return Ok(()) };
    let Some((other, path)) = views.find(|(other, _)| *other != view) else { return Ok(()) };
    let cause = format!("it is the view '{other}', and {} is '{view}'", first.display());
    Err(Error::file(path, cause, "run each view on its own, with candidates that differ only in their seed"))
}

fn candidate_layers<'a>(file: &'a ExrFile, glob: Option<&str>, is_alone: bool) -> Result<Vec<&'a Layer>> {
    let catalogue = &file.catalogue;
    let found = match glob {
        Some(glob) => catalogue.named(glob, "--layers"),
        None => match if is_alone { catalogue.family() } else { Ok(None) } {
            Ok(None) => catalogue.picture(None, "--layers", None).map(|layer| vec![layer]),
            family => family.map(Option::unwrap_or_default),
        },
    };
    found.map_err(|complaint| file.error_for(complaint))
}
