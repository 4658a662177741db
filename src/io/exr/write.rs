//! Encoding a frame as a scanline file.

use exr::meta::BlockDescription;
use exr::meta::attribute::{self, ChannelDescription, IntegerBounds, LineOrder, SampleType, Text};
use exr::meta::header::{Header, LayerAttributes};
use half::f16;
use half::slice::HalfFloatSliceExt;
use rayon::prelude::*;
use serde::Serialize;
use strum::{Display, EnumString, VariantNames};

use super::attributes::{self, Attribute};
use super::file::window_of;
use super::headers::guarded;
use super::metadata::Metadata;
use super::zip;
use crate::image::Image;
use crate::image::buffer::Buffer;
use crate::image::window::Window;
use crate::options::choices;
use crate::{Error, Result};

/// How an output's pixels are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Display, EnumString, VariantNames)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Compression {
    /// Deflate, on 16 rows at a time.
    #[default]
    Zip,
    /// Deflate, on single rows.
    Zips,
    /// Wavelets, which suit grain.
    Piz,
    /// Rounds floats to 24 bits. Data layers stay lossless, in a part of their own.
    Pxr24,
    /// Lossy, and by far the smallest. Data layers stay lossless, in a part of their own.
    Dwaa,
    /// As they are.
    None,
}

choices!(Compression);

impl Compression {
    fn codec(self) -> exr::compression::Compression {
        use exr::compression::Compression::{DWAA, PIZ, PXR24, Uncompressed, ZIP1, ZIP16};
        match self {
            Self::Zip => ZIP16,
            Self::Zips => ZIP1,
            Self::Piz => PIZ,
            Self::Pxr24 => PXR24,
            Self::Dwaa => DWAA(None),
            Self::None => Uncompressed,
        }
    }
}

/// A channel as raw samples that cover the canvas.
pub(crate) struct RawChannel {
    pub name: String,
    pub kind: SampleType,
    pub bytes: Buffer<u8>,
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

/// The bytes of a ZIP file with the part of `canvas` that the metadata's window covers. Equal input gives equal bytes.
pub(crate) fn encode(metadata: &Metadata, canvas: Window, channels: Vec<Channel<'_>>) -> Result<Buffer<u8>> {
    encode_as(Compression::Zip, metadata, canvas, channels, Vec::new())
}

/// The same for any `compression` of the `light`. Where that is lossy, `data` goes in a second part, as ZIP.
pub(crate) fn encode_as<'a>(
    compression: Compression,
    metadata: &Metadata,
    canvas: Window,
    mut light: Vec<Channel<'a>>,
    mut data: Vec<Channel<'a>>,
) -> Result<Buffer<u8>> {
    if !matches!(compression, Compression::Dwaa | Compression::Pxr24) {
        light.append(&mut data);
    }
    let is_multipart = !data.is_empty();
    let parts = [("rgba", compression, light), ("data", Compression::Zip, data)]
        .into_iter()
        .take(1 + usize::from(is_multipart));
    // The magic number, version 2, the flag that allows names over 31 bytes, and that for parts.
    let mut bytes = vec![0x76, 0x2f, 0x31, 0x01, 2, if is_multipart { 0x14 } else { 0x04 }, 0, 0];
    let mut chunks = Vec::new();
    for (number, (name, compression, mut channels)) in parts.enumerate() {
        channels.sort_by(|a, b| a.description().0.cmp(b.description().0));
        let header = header(metadata.window, &channels, compression);
        let failed = |cause: String| Error::Invalid(format!("a frame cannot be encoded as {compression}: {cause}"));
        write_header(&header, metadata, is_multipart.then_some(name), &mut bytes)
            .map_err(|error| failed(error.to_string()))?;
        let rows = metadata.window.rows().step_by(header.max_block_pixel_size().1);
        for (y, packed) in rows.zip(packed_chunks(&header, canvas, &channels).map_err(failed)?) {
            let words = [number as i32, y as i32, packed.len() as i32].into_iter().skip(usize::from(!is_multipart));
            chunks.push([words.flat_map(i32::to_le_bytes).collect(), packed]);
        }
    }
    bytes.extend(is_multipart.then_some(0));
    let mut offset = bytes.len() + 8 * chunks.len();
    for [words, packed] in &chunks {
        bytes.extend((offset as u64).to_le_bytes());
        offset += words.len() + packed.len();
    }
    let pieces = chunks.iter().flatten().map(|piece| &piece[..]);
    Ok(Buffer::concat(&std::iter::once(&bytes[..]).chain(pieces).collect::<Vec<_>>()))
}

fn packed_chunks(header: &Header, canvas: Window, channels: &[Channel<'_>]) -> Result<Vec<Buffer<u8>>, String> {
    let (window, height) = (window_of(header.data_window()), header.max_block_pixel_size().1);
    let chunk = |scratch: &mut _, index: usize| {
        let mut raw = Vec::with_capacity(height * window.width * header.channels.bytes_per_pixel);
        let rows = window.rows().skip(index * height).take(height);
        for y in rows.clone() {
            let start = (y - canvas.y) as usize * canvas.width + (window.x - canvas.x) as usize;
            channels.iter().for_each(|channel| channel.append(start, window.width, scratch, &mut raw));
        }
        let bounds = IntegerBounds::new((0, (index * height) as i32), (window.width, rows.count()));
        let packed = match header.compression {
            exr::compression::Compression::ZIP1 | exr::compression::Compression::ZIP16 => Ok(zip::compress(raw)),
            codec => guarded(|| codec.compress_image_section_to_le(header, raw, bounds)),
        };
        packed.map(|packed| Buffer::concat(&[&packed]))
    };
    (0..window.height.div_ceil(height)).into_par_iter().map_init(Default::default, chunk).collect()
}

fn header(Window { x, y, width, height }: Window, channels: &[Channel<'_>], compression: Compression) -> Header {
    let describe = |channel: &Channel<'_>| {
        let (name, kind) = channel.description();
        ChannelDescription::new(Text::from_slice_unchecked(name.as_bytes()), kind, false)
    };
    let bounds = IntegerBounds::new((x as i32, y as i32), (width, height));
    Header::new(Text::default(), bounds.size, channels.iter().map(describe).collect())
        .with_encoding(compression.codec(), BlockDescription::ScanLines, LineOrder::Increasing)
        .with_attributes(LayerAttributes::default().with_position(bounds.position))
}

/// Only one of several parts has a `name`.
fn write_header(header: &Header, metadata: &Metadata, name: Option<&str>, out: &mut Vec<u8>) -> exr::error::Result<()> {
    let mut required = Vec::new();
    for (name, value) in header.all_named_attributes() {
        attribute::write(name, &value, &mut required)?;
    }
    let mut all = attributes::parse(&mut required.as_slice());
    all.extend(metadata.attributes.clone());
    all.extend(name.map(|name| (b"name".to_vec(), Attribute::text(name))));
    attributes::write(&all, out);
    Ok(())
}
