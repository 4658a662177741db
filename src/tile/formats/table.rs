//! The research codes' `.dat`: text, a sample a line, by frame, then x, then y, then sample.

use std::path::Path;

use super::{FileOptions, damaged};
use crate::io::text::{decode as decode_text, number_rows};
use crate::tile::{Shape, Tile};
use crate::{Error, Result};

/// For each line in turn, where its sample starts among a tile's values.
fn starts(shape: Shape) -> impl Iterator<Item = usize> {
    let Shape { width, height, frames, spp, dims } = shape;
    ndarray::indices((frames, width, height, spp))
        .into_iter()
        .map(move |(frame, x, y, sample)| (((frame * height + y) * width + x) * spp + sample) * dims)
}

pub(super) fn encode(tile: &Tile) -> String {
    let line = |start: usize| {
        tile.values()[start..][..tile.shape().dims]
            .iter()
            .map(|value| format!("{value:?}"))
            .collect::<Vec<_>>()
            .join(" ")
            + "\n"
    };
    starts(tile.shape()).map(line).collect()
}

pub(super) fn decode(path: &Path, bytes: &[u8], options: &FileOptions) -> Result<Tile> {
    let [width, height, frames] = options.size.ok_or_else(|| {
        Error::file(
            path,
            "a .dat file does not say its size",
            "give it as --size WxHxF (--tile-size for render and compare), and --spp if that is not 1",
        )
    })?;
    let text = decode_text(bytes);
    let mut listed = Vec::new();
    let mut dims = options.dims;
    for row in number_rows(path, &text) {
        let (line, numbers) = row?;
        let expected = *dims.get_or_insert(numbers.len());
        if numbers.len() != expected {
            let cause = format!("line {line}: it has {} numbers, not {expected}", numbers.len());
            return Err(Error::file(path, cause, "give one sample a line, and check --dims"));
        }
        if let Some(stray) = numbers.iter().find(|value| !(0.0..=1.0).contains(*value)) {
            return Err(Error::file(path, format!("line {line}: {stray} is not in [0, 1)"), "correct the sample"));
        }
        listed.extend(numbers.into_iter().map(|value| value as f32));
    }
    let shape = Shape { width, height, frames, spp: options.spp.unwrap_or(1), dims: dims.unwrap_or(1) };
    let length = shape.checked_len().map_err(|error| damaged(path, error))?;
    if listed.len() != length {
        let cause =
            format!("it has {} samples, and a tile of {shape} has {}", listed.len() / shape.dims, length / shape.dims);
        return Err(Error::file(path, cause, "check --size and --spp, and that the file is whole"));
    }
    let mut values = vec![0.0; length];
    starts(shape)
        .zip(listed.chunks(shape.dims))
        .for_each(|(start, sample)| values[start..][..shape.dims].copy_from_slice(sample));
    Tile::new(shape, values)
}
