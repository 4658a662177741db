//! Stated limits, checked before anything is allocated.

/// Pixels along either side of an image: twice 16K, to leave room for overscan and panoramas.
pub(crate) const MAX_SIDE: usize = 32_768;
/// Candidates a pixel: a subset is a 64-bit mask.
pub(crate) const MAX_CANDIDATES: usize = 64;
/// Channels in one part of an EXR file.
pub(crate) const MAX_CHANNELS: usize = 4096;
/// Bytes in one decoded chunk, or row of tiles, of an EXR file.
pub(crate) const MAX_CHUNK_BYTES: usize = 1 << 32;
/// Radius of the spatial kernel, in pixels.
pub(crate) const MAX_RADIUS: usize = 32;
/// Taps of the temporal kernel.
pub(crate) const MAX_TAPS: usize = 256;
/// Dimensions, and samples a pixel, of a tile.
pub(crate) const MAX_TILE_DEPTH: usize = 16;
/// Values in a tile: 1 GiB of float32.
pub(crate) const MAX_TILE_VALUES: usize = 1 << 28;
/// The largest exposure, up or down, in stops: about what takes a working value to 1.
pub(crate) const MAX_STOPS: f64 = 40.0;
/// Frames from one that is rendered to the next.
pub(crate) const MAX_STEP: u64 = 1000;
