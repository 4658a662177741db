//! A temporary file with no name, for what is too large to keep in memory. It is gone however the run ends.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use crate::guide::followers::Store;
use crate::{Error, Result};

pub(crate) struct Spill {
    file: File,
    folder: PathBuf,
}

impl Spill {
    /// In the system's folder for temporary files.
    pub fn new() -> Result<Self> {
        let folder = std::env::temp_dir();
        Ok(Self { file: tempfile::tempfile_in(&folder).map_err(|error| failed(&folder, &error))?, folder })
    }
}

fn failed(folder: &Path, error: &io::Error) -> Error {
    let cause = format!("followed layers cannot be kept there while they are blended: {error}");
    Error::file(folder, cause, "free some space or set TMPDIR to another folder, then run again with --resume")
}

impl Store for Spill {
    fn write(&self, mut offset: usize, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let count = self.moved(write_at(&self.file, bytes, offset as u64))?;
            bytes = &bytes[count..];
            offset += count;
        }
        Ok(())
    }

    fn read(&self, mut offset: usize, mut bytes: &mut [u8]) -> Result<()> {
        while !bytes.is_empty() {
            let count = self.moved(read_at(&self.file, bytes, offset as u64))?;
            bytes = &mut bytes[count..];
            offset += count;
        }
        Ok(())
    }
}

impl Spill {
    /// The bytes that one call moved: none if it was interrupted.
    fn moved(&self, outcome: io::Result<usize>) -> Result<usize> {
        match outcome {
            Ok(0) => Err(failed(&self.folder, &io::ErrorKind::UnexpectedEof.into())),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(0),
            outcome => outcome.map_err(|error| failed(&self.folder, &error)),
        }
    }
}

#[cfg(unix)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::read_at(file, bytes, offset)
}

#[cfg(unix)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::write_at(file, bytes, offset)
}

#[cfg(windows)]
fn read_at(file: &File, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_read(file, bytes, offset)
}

#[cfg(windows)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_write(file, bytes, offset)
}
