//! NumPy files, indexed `[frame, y, x, sample, dimension]`.

use std::path::Path;

use ndarray::{ArrayD, Axis, Ix5};
use ndarray_npy::npy::header::Header;
use ndarray_npy::{ReadNpyExt, WriteNpyExt};

use super::damaged;
use crate::tile::Tile;
use crate::{Error, Result};

pub(super) fn encode(tile: &Tile) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    tile.to_array().write_npy(&mut bytes).map_err(|error| Error::Invalid(error.to_string()))?;
    Ok(bytes)
}

/// Also takes float64, and arrays that leave out the sample axis, or that and the dimension axis.
pub(super) fn decode(path: &Path, bytes: &[u8]) -> Result<Tile> {
    // The header is a Python literal. Its parser allocates what the length field says, and backtracks on nesting.
    let text = match bytes {
        [_, _, _, _, _, _, 1, _, a, b, rest @ ..] | [_, _, _, _, _, _, 2 | 3, _, a, b, 0, 0, rest @ ..] => {
            rest.get(..u16::from_le_bytes([*a, *b]).into())
        }
        _ => None,
    };
    if text.is_none_or(|text| text.len() > 1024 || text.iter().filter(|byte| b"([{".contains(byte)).count() > 2) {
        return Err(damaged(path, "it has no NumPy header of a plain array"));
    }
    let mut data = bytes;
    let header = Header::from_reader(&mut data).map_err(|_| damaged(path, "its NumPy header cannot be read"))?;
    let kind = header.type_descriptor.to_string();
    let count = header.shape.iter().fold(1, |count: usize, &size| count.saturating_mul(size));
    let size = [("f4", 4), ("f8", 8)].into_iter().find(|(code, _)| kind.contains(code)).map(|found| found.1);
    let size = size
        .ok_or_else(|| Error::file(path, format!("its values are of type {kind}"), "save them as float32 in [0, 1)"))?;
    if count == 0 || count.saturating_mul(size) != data.len() {
        return Err(damaged(
            path,
            format_args!("{} bytes do not hold an array of shape {:?}", data.len(), header.shape),
        ));
    }
    let array = if size == 4 {
        ArrayD::<f32>::read_npy(bytes)
    } else {
        ArrayD::<f64>::read_npy(bytes).map(|array| array.mapv(|value| value as f32))
    };
    let mut array = array.map_err(|error| damaged(path, error))?;
    while (3..5).contains(&array.ndim()) {
        array.insert_axis_inplace(Axis(3));
    }
    let array = array.into_dimensionality::<Ix5>().map_err(|_| {
        Error::file(path, format!("its shape is {:?}", header.shape), "index it [frame, y, x, sample, dimension]")
    })?;
    Tile::from_array(array.view()).map_err(|error| damaged(path, error))
}
