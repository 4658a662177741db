//! Which channels follow a frame's candidates, and how each is treated.

use std::collections::BTreeMap;

use exr::meta::attribute::SampleType;

use super::cryptomatte::Cryptomatte;
use super::file::ExrFile;
use crate::Result;
use crate::io::layers::following::{Treated, holds_ids, treated};
use crate::io::layers::{Layer, Layers, Place, Treatment};

/// What a followed channel is called, and what it holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Label {
    pub layer: String,
    pub letter: String,
    /// Half or float.
    pub kind: SampleType,
    pub treatment: Treatment,
    /// For a lobe: the followed channel that it is divided by.
    pub colour: Option<usize>,
}

impl Label {
    pub fn name(&self) -> String {
        format!("{}.{}", self.layer, self.letter)
    }

    /// The channel of the picture that it goes with: 0 to 2 for red to blue, and 3 for alpha. Grey goes with green.
    pub fn component(&self) -> usize {
        match self.letter.to_lowercase().as_str() {
            "r" | "red" => 0,
            "b" | "blue" => 2,
            "a" | "alpha" => 3,
            _ => 1,
        }
    }
}

/// The channels of one frame that are made of every candidate's copy.
#[derive(Default)]
pub(crate) struct Followed {
    pub labels: Vec<Label>,
    /// For each channel and candidate: the file, and the place in it.
    pub places: Vec<Vec<(usize, Place)>>,
    pub cryptomattes: Vec<Cryptomatte>,
}

impl Followed {
    /// `candidates` holds the candidates' layers in each of `files`. Also returns the channels of the first file that
    /// `--all-passes` copies.
    pub fn find(
        files: &[ExrFile],
        candidates: &[Vec<&Layer>],
        layers: &Layers,
    ) -> Result<(Self, Vec<(String, Place)>)> {
        let (mut followed, mut copied) = (Self::default(), Vec::new());
        if layers.follow.is_empty() && !layers.all_passes {
            return Ok((followed, copied));
        }
        let in_file = |(file, candidates): (&'_ ExrFile, &Vec<&Layer>)| {
            treated(&file.catalogue, candidates, layers).map(channels_of).map_err(|complaint| file.error_for(complaint))
        };
        let found = files.iter().zip(candidates).map(in_file).collect::<Result<Vec<_>>>()?;
        let mut all: BTreeMap<_, &Channel> = BTreeMap::new();
        all.extend(found.iter().rev().flatten());
        let (mut colours, mut ranks) = (Vec::new(), Vec::new());
        for (name @ (layer, letter), first) in all {
            if first.treatment == Treatment::Copied {
                let place = found[0].get(name).map(|channel| channel.places[0]);
                copied.extend(place.map(|place| (first.name.clone(), place)));
                continue;
            }
            let mut places = Vec::new();
            for (index, (file, channels)) in files.iter().zip(&found).enumerate() {
                let lacks = || {
                    let cause = format!("a candidate lacks the channel '{layer}.{letter}' that others have");
                    let remedy = if layers.all_passes { "copy it with --keep" } else { "narrow --follow" };
                    file.error_for((cause, format!("render it again with that layer, or {remedy}")))
                };
                let copies = channels.get(name).filter(|copies| copies.places.len() == candidates[index].len());
                places.extend(copies.ok_or_else(lacks)?.places.iter().map(|&place| (index, place)));
            }
            let of_type = |kind| places.iter().find(move |&&(file, place)| files[file].sample_type(place) == kind);
            let kind = if of_type(SampleType::F32).is_some() { SampleType::F32 } else { SampleType::F16 };
            let label =
                Label { layer: layer.clone(), letter: letter.clone(), kind, treatment: first.treatment, colour: None };
            match of_type(SampleType::U32) {
                Some(&(file, _)) if first.treatment == Treatment::Followed => {
                    return Err(files[file].error_for(holds_ids(layer)));
                }
                Some(_) => copied.push((label.name(), places[0].1)),
                None if first.treatment == Treatment::Merged => ranks.push((label, places)),
                None => {
                    colours.push(first.colour.clone());
                    followed.labels.push(label);
                    followed.places.push(places);
                }
            }
        }
        for (index, colour) in colours.into_iter().enumerate() {
            let component = followed.labels[index].component();
            let is_colour = |other: &Label| Some(&other.layer) == colour.as_ref() && other.component() == component;
            followed.labels[index].colour = followed.labels.iter().position(is_colour).filter(|_| component < 3);
        }
        followed.cryptomattes = cryptomattes(ranks);
        Ok((followed, copied))
    }

    /// R, G and B of each layer that a blend cleans for its own noise.
    pub fn cleaned(&self) -> Vec<[usize; 3]> {
        let is_cleaned =
            |label: &Label| matches!(label.treatment, Treatment::Light | Treatment::Lobe | Treatment::Ratio);
        let of_layer = |red: &Label| {
            let [red, green, blue] = ["r", "g", "b"].map(|start| {
                self.labels
                    .iter()
                    .position(|label| label.layer == red.layer && label.letter.to_lowercase().starts_with(start))
            });
            Some([red?, green?, blue?])
        };
        self.labels.iter().filter(|label| is_cleaned(label) && label.component() == 0).filter_map(of_layer).collect()
    }

    /// The name of each channel in the output.
    pub fn names(&self) -> impl Iterator<Item = String> {
        let merged = self.cryptomattes.iter().flat_map(|cryptomatte| cryptomatte.names.iter().cloned());
        self.labels.iter().map(Label::name).chain(merged)
    }

    /// Every channel that is read, with its file.
    pub fn all_places(&self) -> impl Iterator<Item = (usize, Place)> {
        let merged = self.cryptomattes.iter().flat_map(|cryptomatte| &cryptomatte.places);
        self.places.iter().chain(merged).flatten().copied()
    }
}

/// Groups the channels of `ranks` by their layers' names, less their numbers.
fn cryptomattes(mut ranks: Vec<(Label, Vec<(usize, Place)>)>) -> Vec<Cryptomatte> {
    let stem = |label: &Label| {
        let number = label.layer.rfind(|c: char| c.is_ascii_digit()).map_or(0, |at| at + 1);
        [label.layer[..number].trim_end_matches(|c: char| c.is_ascii_digit()), &label.layer[number..]].concat()
    };
    ranks.sort_by_key(|(label, _)| (stem(label), label.layer.clone(), label.component()));
    let whole = |ranks: &[(Label, Vec<_>)]| Cryptomatte {
        names: ranks.iter().map(|(label, _)| label.name()).collect(),
        places: ranks.iter().map(|(_, places)| places.clone()).collect(),
    };
    ranks.chunk_by(|a, b| stem(&a.0) == stem(&b.0)).map(whole).collect()
}

/// The copies of one channel in one file.
struct Channel {
    /// In the output.
    name: String,
    treatment: Treatment,
    colour: Option<String>,
    places: Vec<Place>,
}

/// Each channel, by its layer's name in the output and its own.
fn channels_of(layers: BTreeMap<String, Treated<'_>>) -> BTreeMap<(String, String), Channel> {
    let mut channels = BTreeMap::new();
    for (layer, Treated { copies, treatment, colour }) in layers {
        for (letter, place) in copies.iter().flat_map(|layer| &layer.channels) {
            let name = if copies[0].name == layer { copies[0].full_name(letter) } else { format!("{layer}.{letter}") };
            let new = || Channel { name, treatment, colour: colour.clone(), places: Vec::new() };
            channels.entry((layer.clone(), letter.clone())).or_insert_with(new).places.push(*place);
        }
    }
    channels
}
