//! Tiles as EXR or PNG images: a file a frame, or one file with the frames stacked from the top.

use std::path::{Path, PathBuf};

use exr::meta::attribute::SampleType;
use serde::{Deserialize, Serialize};

use super::sheet::{KEY, Sheet};
use super::{FileOptions, Format, damaged, png};
use crate::error::require;
use crate::io::atomic;
use crate::io::exr::file::ExrFile;
use crate::io::exr::metadata::Metadata;
use crate::io::exr::picture::read_channels;
use crate::io::exr::write::{Channel, encode};
use crate::io::layers::Place;
use crate::io::pattern::Pattern;
use crate::io::sequence::Sequence;
use crate::limits::{MAX_SIDE, MAX_TILE_VALUES};
use crate::tile::{Shape, Tile};
use crate::{Error, Result};

const VERSION: u32 = 1;

/// What our own images say of themselves.
#[derive(Serialize, Deserialize)]
struct Label {
    version: u32,
    #[serde(flatten)]
    shape: Shape,
}

/// The files that a tile of this shape is written to.
pub(super) fn paths(path: &Path, shape: Shape) -> Result<Vec<PathBuf>> {
    let paths: Vec<PathBuf> = match path.file_name().and_then(|name| Pattern::parse(name.to_str()?)) {
        Some(pattern) => (0..shape.frames as i64).map(|frame| path.with_file_name(pattern.name(frame))).collect(),
        None => vec![path.to_owned()],
    };
    let rows = shape.height * shape.frames / paths.len();
    require!(
        rows.max(shape.width) <= MAX_SIDE,
        "{}: the image would be over {MAX_SIDE} pixels a side; put #### in the name for a file a frame",
        path.display()
    );
    Ok(paths)
}

pub(super) fn write(tile: &Tile, path: &Path, format: Format, options: &FileOptions) -> Result<()> {
    let shape = tile.shape();
    let paths = paths(path, tile.shape())?;
    let label = serde_json::to_string(&Label { version: VERSION, shape }).ok();
    for (path, values) in paths.iter().zip(tile.values().chunks(tile.values().len() / paths.len())) {
        let height = shape.height * shape.frames / paths.len();
        let sheet = Sheet {
            width: shape.width,
            height,
            channels: shape.depth(),
            values: values.to_vec(),
            label: label.clone(),
        };
        atomic::write(
            path,
            &if format == Format::Png { png::encode(&sheet, options.eight_bit)? } else { encode_exr(&sheet, shape)? },
        )?;
    }
    Ok(())
}

pub(super) fn read(sequence: &Sequence, format: Format, options: &FileOptions) -> Result<Tile> {
    let open = |frame: i64| {
        let path = sequence.path(frame)?;
        if format == Format::Png { png::decode(path) } else { decode_exr(path) }
    };
    let mut stack = open(*sequence.range().start())?;
    let name = &sequence.name;
    let frame_height = stack.height;
    for frame in sequence.range().skip(1) {
        let sheet = open(frame)?;
        if (sheet.width, sheet.height, sheet.channels, &sheet.label)
            != (stack.width, frame_height, stack.channels, &stack.label)
        {
            return Err(Error::file(
                sequence.path(frame)?,
                "its size or channels differ from the first frame's",
                "give the frames of one tile",
            ));
        }
        if stack.values.len() + sheet.values.len() > 2 * MAX_TILE_VALUES {
            return Err(damaged(name, "it is too large"));
        }
        stack.values.extend(sheet.values);
        stack.height += frame_height;
    }

    let shape = match stack.label.as_deref().map(serde_json::from_str::<Label>) {
        Some(Ok(Label { version: ..=VERSION, shape })) => shape,
        Some(Ok(_)) => {
            return Err(Error::file(name, "a newer release of bluepick made it", "upgrade, or save it as .npy"));
        }
        Some(Err(error)) => return Err(damaged(name, error)),
        None => guess_shape(&stack, (sequence.files.len() > 1).then_some(frame_height), options),
    };
    shape.checked_len().map_err(|error| damaged(name, error))?;
    // A PNG has at most four channels, so deeper pixels continue in further images to the right.
    let across =
        if format == Format::Png && stack.label.is_some() { shape.depth().div_ceil(stack.channels) } else { 1 };
    if (stack.width, stack.height) != (shape.width * across, shape.height * shape.frames)
        || stack.channels * across < shape.depth()
    {
        let cause = format!(
            "{}x{} pixels of {} channels in all do not make a tile of {shape}",
            stack.width, stack.height, stack.channels
        );
        return Err(Error::file(name, cause, "give all of its frames, and check --size, --dims and --spp"));
    }
    let value = |(y, x, at): (usize, usize, usize)| {
        stack.values[(y * stack.width + at / stack.channels * shape.width + x) * stack.channels + at % stack.channels]
    };
    Tile::new(shape, ndarray::indices((stack.height, shape.width, shape.depth())).into_iter().map(value).collect())
        .map_err(|error| damaged(name, error))
}

/// The shape of a tile from elsewhere. Stacked frames are square unless told otherwise, and a channel is padding if
/// it is constant or repeats the first.
fn guess_shape(stack: &Sheet, frame_height: Option<usize>, options: &FileOptions) -> Shape {
    let height =
        frame_height.unwrap_or(if stack.height.is_multiple_of(stack.width) { stack.width } else { stack.height });
    let [width, height, frames] = options.size.unwrap_or([stack.width, height, stack.height / height]);
    let pixels = || stack.values.chunks(stack.channels);
    let is_used = |&at: &usize| {
        pixels().any(|pixel| pixel[at] != stack.values[at]) && pixels().any(|pixel| pixel[at] != pixel[0])
    };
    let spp = options.spp.unwrap_or(1);
    Shape {
        width,
        height,
        frames,
        spp,
        dims: options.dims.unwrap_or_else(|| (1 + (1..stack.channels).take_while(is_used).count()) / spp.max(1)),
    }
}

/// Up to four values a pixel are R, G, B and A; more are named by sample and dimension, as in `s00.d09`.
fn encode_exr(sheet: &Sheet, shape: Shape) -> Result<Vec<u8>> {
    let name = |at: usize| {
        if sheet.channels <= 4 {
            "RGBA"[at..=at].to_owned()
        } else {
            format!("s{:02}.d{:02}", at / shape.dims, at % shape.dims)
        }
    };
    let channel = |at: usize| Channel::Floats {
        name: name(at),
        kind: SampleType::F32,
        values: &sheet.values[at..],
        stride: sheet.channels,
    };
    let metadata =
        Metadata::plain(sheet.width, sheet.height).with_text(KEY, sheet.label.as_deref().unwrap_or_default());
    encode(&metadata, metadata.window, (0..sheet.channels).map(channel).collect()).map(|bytes| bytes.to_vec())
}

fn decode_exr(path: &Path) -> Result<Sheet> {
    let file = ExrFile::open(path)?;
    let window = file.data_window(0);
    let list = &file.headers[0].channels.list;
    if window.width * window.height > MAX_TILE_VALUES / list.len() {
        return Err(damaged(path, "it is too large"));
    }
    let mut order: Vec<usize> = (0..list.len()).collect();
    order.sort_by_key(|&index| {
        list[index]
            .name
            .bytes()
            .last()
            .and_then(|last| b"RGBXYZA".iter().position(|letter| letter.eq_ignore_ascii_case(last)))
    });
    let planes = order
        .iter()
        .map(|&index| read_channels(&file, [Place { part: 0, index }], window, window))
        .collect::<Result<Vec<_>>>()?;
    let values =
        (0..window.width * window.height).flat_map(|at| planes.iter().map(move |plane| plane.pixels[at][0])).collect();
    let label = file.text(KEY);
    Ok(Sheet { width: window.width, height: window.height, channels: list.len(), values, label })
}
