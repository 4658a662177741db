//! A hash of every byte of each frame's files. It is taken when first needed, which for a frame that is made is just
//! before its files are decoded, so that they come from the disk only once.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use positioned_io::ReadAt;
use rayon::prelude::*;
use twox_hash::XxHash3_64;

use crate::io::exr::file::ExrFile;
use crate::io::sequence::Sequence;
use crate::random::scramble;
use crate::{Error, Result};

/// Files are hashed in blocks of this many bytes, on all cores. Stored stamps depend on it.
const BLOCK: usize = 256 << 10;

pub(crate) struct Digests {
    candidates: Vec<Sequence>,
    guide: Option<Sequence>,
    known: Mutex<BTreeMap<i64, u64>>,
}

impl Digests {
    pub fn new(candidates: Vec<Sequence>, guide: Option<Sequence>) -> Self {
        Self { candidates, guide, known: Mutex::default() }
    }

    /// `None` if a sequence lacks that frame.
    pub fn of(&self, frame: i64) -> Result<Option<u64>> {
        let known = || self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&digest) = known().get(&frame) {
            return Ok(Some(digest));
        }
        let paths: Option<Vec<_>> =
            self.candidates.iter().chain(&self.guide).map(|sequence| sequence.files.get(&frame)).collect();
        let Some(paths) = paths else { return Ok(None) };
        let digest = combined(&paths.into_iter().map(|path| of_file(path)).collect::<Result<Vec<_>>>()?);
        Ok(Some(*known().entry(frame).or_insert(digest)))
    }

    /// What version 1 of the stamp recorded in its place. `None` if a sequence lacks that frame.
    pub fn of_version_1(&self, frame: i64) -> Result<Option<u64>> {
        let of = |sequence: &Sequence| sequence.files.get(&frame).map(|path| ExrFile::open(path)?.fingerprint());
        let all: Option<Result<Vec<u64>>> = self.candidates.iter().chain(&self.guide).map(of).collect();
        Ok(all.transpose()?.map(|mut all| {
            let guide = all.split_off(self.candidates.len()).pop().unwrap_or(0);
            all.into_iter().fold(0, |state, file| scramble(state ^ file)) ^ guide.rotate_left(1)
        }))
    }
}

fn of_file(path: &Path) -> Result<u64> {
    let file = File::open(path).map_err(Error::io(path, "open"))?;
    let length = file.metadata().map_err(Error::io(path, "read"))?.len() as usize;
    let block = |bytes: &mut Vec<u8>, index: usize| {
        bytes.resize(BLOCK.min(length - index * BLOCK), 0);
        file.read_exact_at((index * BLOCK) as u64, bytes).map(|()| XxHash3_64::oneshot(bytes))
    };
    let blocks: std::io::Result<Vec<u64>> =
        (0..length.div_ceil(BLOCK)).into_par_iter().map_init(Vec::new, block).collect();
    Ok(combined(&blocks.map_err(Error::io(path, "read"))?))
}

fn combined(hashes: &[u64]) -> u64 {
    XxHash3_64::oneshot(bytemuck::cast_slice(hashes))
}
