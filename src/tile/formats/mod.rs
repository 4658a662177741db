//! Tile files, told apart by their extension.

pub(crate) mod checkpoint;
mod header;
mod images;
mod npy;
mod png;
mod sheet;
mod table;

use std::path::{Path, PathBuf};

use crate::error::require;
use crate::io::atomic;
use crate::io::sequence::Sequence;
use crate::io::text::read_bytes;
use crate::limits::MAX_TILE_VALUES;
use crate::tile::{Shape, Tile};
use crate::{Error, Result};

/// The tiles in the binary: the name that stands for each, and its `.npy` file. A constant would be copied for each use.
static BUILT_IN: [(&str, &[u8]); 2] = [
    ("builtin-2d", include_bytes!("../../../data/tile-2d.npy")),
    ("builtin-10d", include_bytes!("../../../data/tile-10d.npy")),
];

/// What a tile file cannot always say of itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileOptions {
    /// Width, height and frames. A `.dat` file needs it, and so does an image from elsewhere with stacked frames that
    /// are not square.
    pub size: Option<[usize; 3]>,
    /// Samples a pixel in a `.dat` file or an image from elsewhere, if not 1.
    pub spp: Option<usize>,
    /// Dimensions in an image from elsewhere, if not all of its channels that vary.
    pub dims: Option<usize>,
    /// Write PNG files with 8 bits a value, not 16.
    pub eight_bit: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Exr,
    Png,
    Dat,
    Header,
}

impl Format {
    fn of(path: &Path) -> Option<Self> {
        let known =
            [("npy", Self::Npy), ("exr", Self::Exr), ("png", Self::Png), ("dat", Self::Dat), ("h", Self::Header)];
        known.into_iter().find(|(extension, _)| crate::io::pattern::has_extension(path, extension)).map(|known| known.1)
    }

    fn to_write(path: &Path) -> Result<Self> {
        Self::of(path).ok_or_else(|| {
            Error::Invalid(format!("{}: end a tile's name in .npy, .exr, .png, .dat or .h", path.display()))
        })
    }
}

/// An error about a tile file's content.
fn damaged(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::file(path, format!("it is not a usable tile ({cause})"), "copy or make the file again")
}

/// The format and the files of the tile at `path`.
fn find(path: &Path) -> Result<(Format, Sequence)> {
    let in_folder = || {
        Sequence::find(path, "png")
            .map(|found| (Format::Png, found))
            .or_else(|error| Sequence::find(path, "exr").map(|found| (Format::Exr, found)).or(Err(error)))
    };
    match Format::of(path) {
        _ if path.is_dir() => in_folder(),
        Some(format @ (Format::Png | Format::Exr)) => {
            Ok((format, Sequence::find(path, if format == Format::Png { "png" } else { "exr" })?))
        }
        Some(format @ (Format::Npy | Format::Dat)) => Ok((format, Sequence::plain(path.to_owned()))),
        _ => Err(Error::file(
            path,
            "it is no kind of tile that can be read",
            "give .npy, .exr, .png or .dat files, builtin-2d or builtin-10d",
        )),
    }
}

/// The files that reading `path` would open.
pub(crate) fn files_read(path: &Path) -> Vec<PathBuf> {
    find(path).map(|(_, sequence)| sequence.files.into_values().collect()).unwrap_or_default()
}

/// The files that writing a tile to `path` would make.
pub(crate) fn files_written(path: &Path, shape: Shape) -> Result<Vec<PathBuf>> {
    match Format::to_write(path)? {
        Format::Png | Format::Exr => images::paths(path, shape),
        _ => Ok(vec![path.to_owned()]),
    }
}

impl Tile {
    /// A ready tile for the default model, with one sample a pixel: 128x128x30 in 2 dimensions, or 64x64x16 in 10.
    pub fn builtin(dims: usize) -> Result<Self> {
        require!(dims == 2 || dims == 10, "the built-in tiles have 2 or 10 dimensions, not {dims}");
        Self::read(format!("builtin-{dims}d"), &FileOptions::default())
    }

    /// Reads `.npy`, `.dat`, `.exr` or `.png`. Images are one file with the frames stacked, or a pattern or folder
    /// with a file a frame. `builtin-2d` and `builtin-10d` name the built-in tiles.
    pub fn read(path: impl AsRef<Path>, options: &FileOptions) -> Result<Self> {
        let path = path.as_ref();
        if let Some((_, bytes)) = BUILT_IN.iter().find(|(name, _)| path.as_os_str() == *name) {
            return npy::decode(path, bytes);
        }
        let whole = || read_bytes(path, 12 * MAX_TILE_VALUES as u64);
        match find(path)? {
            (Format::Npy, _) => npy::decode(path, &whole()?),
            (Format::Dat, _) => table::decode(path, &whole()?, options),
            (format, sequence) => images::read(&sequence, format, options),
        }
    }

    /// Writes `.npy`, `.dat`, a C header (`.h`), `.exr` or `.png`, replacing what is there. An image name with
    /// `####` gets a file a frame, counted from 0; one without gets the frames stacked.
    pub fn write(&self, path: impl AsRef<Path>, options: &FileOptions) -> Result<()> {
        let path = path.as_ref();
        match Format::to_write(path)? {
            Format::Npy => atomic::write(path, &npy::encode(self)?),
            Format::Dat => atomic::write(path, table::encode(self).as_bytes()),
            Format::Header => atomic::write(path, header::encode(self, path).as_bytes()),
            format => images::write(self, path, format, options),
        }
    }
}
