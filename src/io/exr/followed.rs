//! The channels that follow a frame's candidates, and their means over the candidates that were picked.
//!
//! They are read when the picks are known, a band at a time, so no more than their means is ever in memory.

use std::collections::BTreeMap;
use std::ops::Range;

use exr::meta::attribute::SampleType;
use rayon::prelude::*;

use super::file::ExrFile;
use super::rows::{RowReader, bands, placed};
use crate::Result;
use crate::image::weights::Weights;
use crate::image::window::Window;
use crate::image::{Image, carve};
use crate::io::layers::following::{Copies, find, holds_ids};
use crate::io::layers::{Layer, Place};
use crate::simd::vectorised;

/// What a followed channel is called, and what it holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Label {
    pub layer: String,
    pub letter: String,
    /// Half or float.
    pub kind: SampleType,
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

/// The followed channels of one frame.
#[derive(Default)]
pub(crate) struct Followed {
    pub labels: Vec<Label>,
    /// For each channel and candidate: the file, and the place in it.
    pub places: Vec<Vec<(usize, Place)>>,
}

impl Followed {
    /// `candidates` holds the candidates' layers in each of `files`.
    pub fn find(files: &[ExrFile], candidates: &[Vec<&Layer>], globs: &[String]) -> Result<Self> {
        let mut followed = Self::default();
        if globs.is_empty() {
            return Ok(followed);
        }
        let in_file = |(file, candidates): (&'_ ExrFile, &Vec<&Layer>)| {
            find(&file.catalogue, candidates, globs).map(channels_of).map_err(|complaint| file.error_for(complaint))
        };
        let found = files.iter().zip(candidates).map(in_file).collect::<Result<Vec<_>>>()?;
        let mut names: Vec<_> = found.iter().flat_map(BTreeMap::keys).collect();
        names.sort();
        names.dedup();
        for name @ (layer, letter) in names {
            let mut places = Vec::new();
            for (index, (file, channels)) in files.iter().zip(&found).enumerate() {
                let lacks = || {
                    let cause = format!("a candidate lacks the channel '{layer}.{letter}' that others have");
                    file.error_for((cause, "render it again with that layer, or narrow --follow".to_owned()))
                };
                let copies = channels.get(name).filter(|copies| copies.len() == candidates[index].len());
                places.extend(copies.ok_or_else(lacks)?.iter().map(|&place| (index, place)));
            }
            if let Some(&(file, _)) =
                places.iter().find(|&&(file, place)| files[file].sample_type(place) == SampleType::U32)
            {
                return Err(files[file].error_for(holds_ids(layer)));
            }
            let is_half = places.iter().all(|&(file, place)| files[file].sample_type(place) == SampleType::F16);
            let kind = if is_half { SampleType::F16 } else { SampleType::F32 };
            followed.labels.push(Label { layer: layer.clone(), letter: letter.clone(), kind });
            followed.places.push(places);
        }
        Ok(followed)
    }

    /// Each channel's weighted mean on `canvas`, over the candidates whose bits are set in a pixel's `members`; and how many of
    /// those values were not finite, and counted as zero.
    pub(super) fn read(
        &self,
        files: &[ExrFile],
        canvas: Window,
        members: &[u64],
        weights: &Weights,
    ) -> Result<(Vec<Image<1>>, usize)> {
        let mut routes: BTreeMap<(usize, usize), Vec<Route>> = BTreeMap::new();
        for (channel, places) in self.places.iter().enumerate() {
            for (candidate, &(file, place)) in places.iter().enumerate() {
                routes.entry((file, place.part)).or_default().push(Route { index: place.index, channel, candidate });
            }
        }
        let width = canvas.width;
        let bands = bands(canvas, routes.keys().map(|&(file, part)| (&files[file], part)));
        let mut planes: Vec<Image<1>> = self.labels.iter().map(|_| Image::zeros(width, canvas.height)).collect();
        let mut outputs: Vec<Vec<&mut [[f32; 1]]>> = bands.iter().map(|_| Vec::new()).collect();
        for plane in &mut planes {
            let parts = carve(&mut plane.pixels, bands.iter().map(|rows| rows.start * width..rows.end * width));
            outputs.iter_mut().zip(parts).for_each(|(band, part)| band.push(part));
        }
        let read = |(reader, floats): &mut (RowReader, Vec<f32>),
                    (rows, outputs): (&Range<usize>, Vec<&mut [[f32; 1]]>)| {
            let members = &members[rows.start * width..rows.end * width];
            // Doubles make the order of the files immaterial, and from -0 a sum of one value is that value.
            let mut sums = vec![vec![-0.0_f64; members.len()]; outputs.len()];
            let mut flaws = 0;
            let rows = placed(canvas, rows);
            for (&(file, part), routes) in &routes {
                reader.read(&files[file], part, rows.clone(), |y, line| {
                    let start = (y - rows.start) as usize * width;
                    for route in routes {
                        let values = line[route.index].floats(canvas.columns(), floats);
                        flaws += add_members(
                            &mut sums[route.channel][start..],
                            values,
                            &members[start..],
                            route.candidate,
                            weights,
                        );
                    }
                })?;
            }
            let totals: Vec<f32> =
                members.iter().map(|&members| weights.total(members).max(f32::MIN_POSITIVE)).collect();
            for (out, sums) in outputs.into_iter().zip(sums) {
                for ((out, sum), &total) in out.iter_mut().zip(sums).zip(&totals) {
                    *out = [(sum / f64::from(total)) as f32];
                }
            }
            Ok(flaws)
        };
        let flaws = (&bands, outputs).into_par_iter().map_init(Default::default, read).sum::<Result<usize>>()?;
        Ok((planes, flaws))
    }
}

/// Where a channel of a part goes.
struct Route {
    index: usize,
    channel: usize,
    candidate: usize,
}

/// Adds one candidate's `values` where it is a member, and counts those that are not finite.
fn add_members(sums: &mut [f64], values: &[f32], members: &[u64], candidate: usize, weights: &Weights) -> usize {
    let weight = f64::from(weights.of(candidate));
    let mut flaws = 0;
    vectorised!(_ => for ((sum, &value), members) in sums.iter_mut().zip(values).zip(members) {
        let is_member = members >> candidate & 1 == 1;
        flaws += usize::from(is_member && !value.is_finite());
        *sum += if is_member && value.is_finite() { weight * f64::from(value) } else { -0.0 };
    });
    flaws
}

/// The places of each channel, by its layer's name in the output and its own.
fn channels_of(copies: Copies<'_>) -> BTreeMap<(String, String), Vec<Place>> {
    let mut channels: BTreeMap<_, Vec<Place>> = BTreeMap::new();
    for (name, layers) in copies {
        for (letter, place) in layers.iter().flat_map(|layer| &layer.channels) {
            channels.entry((name.clone(), letter.clone())).or_default().push(*place);
        }
    }
    channels
}
