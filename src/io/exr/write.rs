//! Encoding a frame as a scanline ZIP file.

use exr::compression::Compression;
use exr::meta::BlockDescription;
use exr::meta::attribute::{self, ChannelDescription, IntegerBounds, LineOrder, SampleType, Text};
use exr::meta::header::{Header, LayerAttributes};
use half::f16;
use half::slice::HalfFloatSliceExt;
use rayon::prelude::*;

use super::attributes;
use super::metadata::Metadata;
use super::zip;
use crate::image::Image;
use crate::image::window::Window;
use crate::{Error, Result};

const ROWS_A_CHUNK: usize = 16;

/// A channel as raw samples that cover the canvas.
pub(crate) struct RawChannel {
    pub name: String,
    pub kind: SampleType,
    pub bytes: Vec<u8>,
}

/// A channel to write. Its samples cover the canvas.
pub(crate) enum Channel<'a> {
    /// Every `stride`th value, as half or float.
    Floats {
        name: String,
        kind: SampleType,
        values: &'a [f32],
        stride: usize,
    },
    Raw(&'a RawChannel),
}

impl<'a> Channel<'a> {
    /// The channels of an image, each named `prefix` and a letter.
    pub fn all<const C: usize>(image: &'a Image<C>, prefix: &str, letters: &str, kind: SampleType) -> Vec<Self> {
        let channel = |(index, letter)| Self::Floats {
            name: format!("{prefix}{letter}"),
            kind,
            values: &image.pixels.as_flattened()[index..],
            stride: C,
        };
        letters.chars().enumerate().map(channel).collect()
    }

    fn description(&self) -> (&str, SampleType) {
        match self {
            Self::Floats { name, kind, .. } | Self::Raw(RawChannel { name, kind, .. }) => (name, *kind),
        }
    }

    /// Appends `count` samples from pixel `start` on.
    fn append(&self, start: usize, count: usize, scratch: &mut (Vec<f32>, Vec<f16>), out: &mut Vec<u8>) {
        let size = self.description().1.bytes_per_sample();
        match *self {
            Self::Raw(raw) => out.extend_from_slice(&raw.bytes[start * size..][..count * size]),
            Self::Floats { kind, values, stride, .. } => {
                let (floats, halves) = scratch;
                floats.clear();
                floats.extend((start..start + count).map(|pixel| values[pixel * stride]));
                if kind == SampleType::F16 {
                    halves.resize(count, f16::ZERO);
                    floats
                        .iter_mut()
                        .for_each(|value| *value = value.clamp(f16::MIN.to_f32_const(), f16::MAX.to_f32_const()));
                    halves.convert_from_f32_slice(floats);
                    out.extend_from_slice(bytemuck::cast_slice(halves));
                } else {
                    out.extend_from_slice(bytemuck::cast_slice(floats));
                }
            }
        }
    }
}

/// The bytes of a file with the part of `canvas` that the metadata's window covers. Equal input gives equal bytes.
pub(crate) fn encode(metadata: &Metadata, canvas: Window, mut channels: Vec<Channel<'_>>) -> Result<Vec<u8>> {
    channels.sort_by(|a, b| a.description().0.cmp(b.description().0));
    let window = metadata.window;
    let chunk = |scratch: &mut _, index: usize| {
        let mut raw = Vec::with_capacity(ROWS_A_CHUNK * window.width * 4 * channels.len());
        for y in window.rows().skip(index * ROWS_A_CHUNK).take(ROWS_A_CHUNK) {
            let start = (y - canvas.y) as usize * canvas.width + (window.x - canvas.x) as usize;
            channels.iter().for_each(|channel| channel.append(start, window.width, scratch, &mut raw));
        }
        zip::compress(raw)
    };
    let chunks: Vec<Vec<u8>> =
        (0..window.height.div_ceil(ROWS_A_CHUNK)).into_par_iter().map_init(Default::default, chunk).collect();

    let mut bytes = header(metadata, &channels)
        .map_err(|error| Error::Invalid(format!("the header cannot be written: {error}")))?;
    let mut offset = bytes.len() + 8 * chunks.len();
    for chunk in &chunks {
        bytes.extend((offset as u64).to_le_bytes());
        offset += 8 + chunk.len();
    }
    bytes.reserve(offset - bytes.len());
    for (y, chunk) in window.rows().step_by(ROWS_A_CHUNK).zip(&chunks) {
        bytes.extend([y as i32, chunk.len() as i32].into_iter().flat_map(i32::to_le_bytes));
        bytes.extend_from_slice(chunk);
    }
    Ok(bytes)
}

fn header(metadata: &Metadata, channels: &[Channel<'_>]) -> exr::error::Result<Vec<u8>> {
    let describe = |channel: &Channel<'_>| {
        let (name, kind) = channel.description();
        ChannelDescription::new(Text::from_slice_unchecked(name.as_bytes()), kind, false)
    };
    let Window { x, y, width, height } = metadata.window;
    let bounds = IntegerBounds::new((x as i32, y as i32), (width, height));
    let header = Header::new(Text::default(), bounds.size, channels.iter().map(describe).collect())
        .with_encoding(Compression::ZIP16, BlockDescription::ScanLines, LineOrder::Increasing)
        .with_attributes(LayerAttributes::default().with_position(bounds.position));
    let mut required = Vec::new();
    for (name, value) in header.all_named_attributes() {
        attribute::write(name, &value, &mut required)?;
    }
    let mut all = attributes::parse(&mut required.as_slice());
    all.extend(metadata.attributes.clone());
    // The magic number, version 2, and the flag that allows names over 31 bytes.
    let mut bytes = vec![0x76, 0x2f, 0x31, 0x01, 2, 4, 0, 0];
    attributes::write(&all, &mut bytes);
    Ok(bytes)
}
