//! The files of a finished frame.

use std::path::PathBuf;

use exr::meta::attribute::SampleType;
use half::f16;
use half::slice::HalfFloatSliceExt;

use super::job::Job;
use super::stamp::Stamp;
use super::write::OutputFile;
use crate::Result;
use crate::image::window::Window;
use crate::image::{Image, Rgba};
use crate::io::exr::followed::Label;
use crate::io::exr::metadata::Metadata;
use crate::io::exr::write::{Channel, Compression, RawChannel, encode, encode_as};
use crate::io::layers::Treatment;
use crate::io::pattern::Destination;
use crate::io::stamp::ATTRIBUTE;
use crate::pick::Pick;
use crate::pick::output::Picks;

/// What a frame's files need besides its picks.
pub(crate) struct OutputHeader {
    pub frame: i64,
    pub metadata: Metadata,
    pub colour_type: SampleType,
    pub alpha_type: Option<SampleType>,
    /// Whether the candidates are halves that were saved as floats. The result is then rounded as it would be for halves.
    pub are_widened: bool,
    pub candidates: usize,
    pub kept: Vec<RawChannel>,
    pub followed: Vec<Label>,
}

/// What a frame's main file holds.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    Picks(&'a Picks),
    /// The guide.
    Blend,
}

pub(crate) struct Outputs {
    pub picks: Destination,
    index_map: Option<Destination>,
    guide: Option<Destination>,
    pick: Pick,
    compression: Compression,
    pub stamp: Stamp,
}

impl Outputs {
    pub fn new(job: &Job, stamp: Stamp, frames: usize) -> Result<Self> {
        let optional = |path: &Option<PathBuf>| path.as_ref().map(|path| Destination::new(path, frames)).transpose();
        let picks = Destination::new(&job.output, frames)?;
        let index_map = optional(&job.index_map)?;
        let guide = optional(&job.write_guide)?;
        Ok(Self { picks, index_map, guide, pick: job.options.pick, compression: job.compression, stamp })
    }

    pub fn paths(&self, frame: i64) -> impl Iterator<Item = PathBuf> {
        [&self.picks]
            .into_iter()
            .chain(&self.index_map)
            .chain(&self.guide)
            .map(move |destination| destination.path(frame))
    }

    /// The frame's files, in the order to write them: the picks last, so that they imply the rest.
    pub(super) fn encode(
        &self,
        header: OutputHeader,
        canvas: Window,
        content: Content<'_>,
        guide: &Rgba,
        followed: &[Image<1>],
    ) -> Result<Vec<OutputFile>> {
        let stamp = self.stamp.of(header.frame)?.to_string();
        let metadata = header.metadata.with_text(ATTRIBUTE, &stamp);
        let mut files = Vec::new();
        let beside = metadata.clone().without_kept();
        let mut add = |destination: &Destination, bytes| {
            files.push(OutputFile { path: destination.path(header.frame), bytes, stamp: stamp.clone() });
        };
        let image = match content {
            Content::Picks(picks) => &picks.image,
            Content::Blend => guide,
        };
        if let Some(destination) = &self.guide {
            let mut channels = Channel::all(&guide.colour, "", "RGB", SampleType::F32);
            // Where the guide has no alpha of its own, all candidates have the same.
            let alpha = guide.alpha.as_ref().or(image.alpha.as_ref());
            channels.extend(alpha.into_iter().flat_map(|alpha| Channel::all(alpha, "", "A", SampleType::F32)));
            add(destination, encode(&beside, canvas, channels)?);
        }
        if let (Some(destination), Content::Picks(picks)) = (&self.index_map, content) {
            let channels = index_channels(&picks.members(), self.pick, header.candidates);
            add(destination, encode(&beside, canvas, channels.iter().map(Channel::Raw).collect())?);
        }
        let mut rounded = header.are_widened.then(|| image.clone());
        if let Some(Rgba { colour, alpha }) = &mut rounded {
            round_to_half(colour);
            alpha.iter_mut().for_each(round_to_half);
        }
        let image = rounded.as_ref().unwrap_or(image);
        let mut channels = Channel::all(&image.colour, "", "RGB", header.colour_type);
        let alpha = image.alpha.iter().zip(header.alpha_type);
        channels.extend(alpha.flat_map(|(alpha, kind)| Channel::all(alpha, "", "A", kind)));
        let mut data: Vec<_> = header.kept.iter().map(Channel::Raw).collect();
        for (label, plane) in header.followed.iter().zip(followed) {
            let channel = Channel::Floats {
                name: label.name(),
                kind: label.kind,
                values: plane.pixels.as_flattened(),
                stride: 1,
            };
            if label.treatment == Treatment::Mean { data.push(channel) } else { channels.push(channel) }
        }
        add(&self.picks, encode_as(self.compression, &metadata, canvas, channels, data)?);
        Ok(files)
    }
}

/// Makes an image what a file of halves would hold.
pub(super) fn round_to_half<const C: usize>(image: &mut Image<C>) {
    image.update_rows(|_, row| {
        let values = row.as_flattened_mut();
        values.iter_mut().for_each(|value| *value = value.clamp(f16::MIN.to_f32_const(), f16::MAX.to_f32_const()));
        let mut halves = vec![f16::ZERO; values.len()];
        halves.convert_from_f32_slice(values);
        halves.convert_to_f32_slice(values);
    });
}

/// The index of the one pick, or the mask of a subset in one or two 32-bit words.
fn index_channels(members: &[u64], pick: Pick, candidates: usize) -> Vec<RawChannel> {
    let channel = |name: &str, word: fn(u64) -> u32| RawChannel {
        name: name.to_owned(),
        kind: SampleType::U32,
        bytes: members.iter().flat_map(|&mask| word(mask).to_le_bytes()).collect(),
    };
    match pick {
        Pick::One => vec![channel("index", |mask| if mask == 0 { u32::MAX } else { mask.trailing_zeros() })],
        _ if candidates <= 32 => vec![channel("mask", |mask| mask as u32)],
        _ => vec![channel("mask", |mask| mask as u32), channel("mask_high", |mask| (mask >> 32) as u32)],
    }
}
