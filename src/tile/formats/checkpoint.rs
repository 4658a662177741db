//! The state of a descent on disk: a line of JSON, three arrays of little-endian float32, and a CRC-32 of all that.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::io::text::read_bytes;
use crate::io::{atomic, stamp};
use crate::limits::MAX_TILE_VALUES;
use crate::tile::descent::State;
use crate::{Error, Result};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Heading {
    bluepick_checkpoint: u32,
    settings: Value,
    step: usize,
    loss: f64,
}

pub(crate) fn write(path: &Path, settings: &Value, state: &State) -> Result<()> {
    let heading =
        Heading { bluepick_checkpoint: VERSION, settings: settings.clone(), step: state.step, loss: state.loss };
    let mut bytes = serde_json::to_vec(&heading).map_err(|error| Error::Invalid(error.to_string()))?;
    bytes.reserve_exact(12 * state.arrays[0].len() + 5);
    bytes.push(b'\n');
    state.arrays.iter().for_each(|array| bytes.extend_from_slice(bytemuck::cast_slice(array)));
    bytes.extend(libdeflater::crc32(&bytes).to_le_bytes());
    atomic::write(path, &bytes)
}

/// Replaces `state`, which has the right size, if the file was made with the same `settings`.
pub(crate) fn restore(path: &Path, settings: &Value, state: &mut State) -> Result<()> {
    let refuse = |cause: &str| Error::file(path, cause, "use the settings that made it, or start again with --force");
    let damaged = || Error::file(path, "the checkpoint is damaged", "start again with --force");
    let bytes = read_bytes(path, 13 * MAX_TILE_VALUES as u64)?;
    let (content, _) = bytes
        .split_last_chunk()
        .filter(|(content, sum)| libdeflater::crc32(content) == u32::from_le_bytes(**sum))
        .ok_or_else(damaged)?;
    let (heading, arrays) = content.split_at(content.iter().position(|&byte| byte == b'\n').ok_or_else(damaged)? + 1);
    let heading: Heading = serde_json::from_slice(heading).map_err(|_| damaged())?;
    if heading.bluepick_checkpoint > VERSION {
        return Err(refuse("a newer release of bluepick made it"));
    }
    if let Some(difference) = stamp::difference(&heading.settings, settings) {
        return Err(refuse(&difference));
    }
    if arrays.len() != 12 * state.arrays[0].len() {
        return Err(damaged());
    }
    for (array, stored) in state.arrays.iter_mut().zip(arrays.chunks(arrays.len() / 3)) {
        bytemuck::cast_slice_mut(array).copy_from_slice(stored);
    }
    state.step = heading.step;
    state.loss = heading.loss;
    Ok(())
}
