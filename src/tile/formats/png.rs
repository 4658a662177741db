//! The pixels of a tile in a PNG file. A stored level stands for the middle of the values that round down to it.

use std::io::Cursor;
use std::path::Path;

use png::{BitDepth, ColorType, Decoder, Encoder, Limits, Transformations};

use super::damaged;
use super::sheet::{KEY, Sheet};
use crate::io::text::read_bytes;
use crate::limits::MAX_TILE_VALUES;
use crate::{Error, Result};

/// Deflate cannot expand data more than this many times; palettes and low bit depths add a factor of 32.
const MAX_EXPANSION: usize = 1032 * 32;

/// One value a pixel is grey and four are RGBA. Any other number goes three at a time into RGB images side by side.
pub(super) fn encode(sheet: &Sheet, eight_bit: bool) -> Result<Vec<u8>> {
    let colour = match sheet.channels {
        1 => ColorType::Grayscale,
        4 => ColorType::Rgba,
        _ => ColorType::Rgb,
    };
    let stored = colour.samples();
    let across = sheet.channels.div_ceil(colour.samples());
    let mut data = Vec::new();
    for (y, image, x, channel) in ndarray::indices((sheet.height, across, sheet.width, stored)) {
        let value = sheet.values[(y * sheet.width + x) * sheet.channels..][..sheet.channels]
            .get(image * stored + channel)
            .unwrap_or(&0.0);
        data.extend(&((value * 65536.0) as u16).to_be_bytes()[..if eight_bit { 1 } else { 2 }]);
    }
    let mut bytes = Vec::new();
    let mut encoder = Encoder::new(&mut bytes, (sheet.width * across) as u32, sheet.height as u32);
    encoder.set_color(colour);
    encoder.set_depth(if eight_bit { BitDepth::Eight } else { BitDepth::Sixteen });
    let labelled = encoder.add_text_chunk(KEY.to_owned(), sheet.label.clone().unwrap_or_default());
    labelled
        .and_then(|()| encoder.write_header()?.write_image_data(&data))
        .map_err(|error| Error::Invalid(error.to_string()))?;
    Ok(bytes)
}

pub(super) fn decode(path: &Path) -> Result<Sheet> {
    let bytes = read_bytes(path, 4 * MAX_TILE_VALUES as u64)?;
    let mut decoder = Decoder::new_with_limits(Cursor::new(&bytes), Limits { bytes: 256 << 20 });
    decoder.set_transformations(Transformations::EXPAND);
    let mut reader = decoder.read_info().map_err(|error| damaged(path, error))?;
    let size = reader
        .output_buffer_size()
        .filter(|&size| size <= (4 * MAX_TILE_VALUES).min(bytes.len().saturating_mul(MAX_EXPANSION)));
    let mut data = vec![0; size.ok_or_else(|| damaged(path, "it is too large"))?];
    let frame = reader.next_frame(&mut data).map_err(|error| damaged(path, error))?;
    data.truncate(frame.buffer_size());
    let values = match frame.bit_depth {
        BitDepth::Sixteen => {
            data.as_chunks().0.iter().map(|&level| (f32::from(u16::from_be_bytes(level)) + 0.5) / 65536.0).collect()
        }
        _ => data.iter().map(|&level| (f32::from(level) + 0.5) / 256.0).collect(),
    };
    let label = reader
        .info()
        .uncompressed_latin1_text
        .iter()
        .find(|chunk| chunk.keyword == KEY)
        .map(|chunk| chunk.text.clone());
    Ok(Sheet {
        width: frame.width as usize,
        height: frame.height as usize,
        channels: frame.color_type.samples(),
        values,
        label,
    })
}
