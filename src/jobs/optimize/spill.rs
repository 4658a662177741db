//! A temporary file with no name, for what is too large to keep in memory. It is gone however the run ends.

use std::io;
use std::path::{Path, PathBuf};

use positioned_io::{RandomAccessFile, ReadAt, WriteAt};

use crate::guide::followers::Store;
use crate::{Error, Result};

pub(crate) struct Spill {
    file: RandomAccessFile,
    folder: PathBuf,
}

impl Spill {
    /// In the system's folder for temporary files.
    pub fn new() -> Result<Self> {
        let folder = std::env::temp_dir();
        let file = tempfile::tempfile_in(&folder).and_then(RandomAccessFile::try_new);
        Ok(Self { file: file.map_err(|error| failed(&folder, &error))?, folder })
    }
}

fn failed(folder: &Path, error: &io::Error) -> Error {
    let cause = format!("layers cannot be kept there while they are blended: {error}");
    Error::file(folder, cause, "free some space or set TMPDIR to another folder, then run again with --resume")
}

impl Store for Spill {
    fn write(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        (&self.file).write_all_at(offset as u64, bytes).map_err(|error| failed(&self.folder, &error))
    }

    fn read(&self, offset: usize, bytes: &mut [u8]) -> Result<()> {
        self.file.read_exact_at(offset as u64, bytes).map_err(|error| failed(&self.folder, &error))
    }

    fn another(&self) -> Result<Box<dyn Store>> {
        Ok(Box::new(Self::new()?))
    }
}
