//! Writing files so that each appears whole or not at all.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use file_id::get_file_id;
use tempfile::NamedTempFile;

use super::folder::{or_here, visible_names};
use crate::{Error, Result};

/// A file being written is called `.NAME.RANDOM` and this.
const PARTIAL: &str = ".partial";

fn folder_of(path: &Path) -> &Path {
    or_here(path.parent().unwrap_or(path))
}

fn stand_in(path: &Path) -> Result<NamedTempFile> {
    let folder = folder_of(path);
    fs::create_dir_all(folder).map_err(Error::io(folder, "make the folder"))?;
    let prefix = format!(".{}.", path.file_name().unwrap_or_default().to_string_lossy());
    // A plain open gives the file the user's usual permissions; temporary files are otherwise private.
    let create = |path: &Path| fs::File::create_new(path);
    tempfile::Builder::new().prefix(&prefix).suffix(PARTIAL).make_in(folder, create).map_err(Error::io(path, "write"))
}

/// Replaces `path` with `bytes`, making its folder if need be.
pub(crate) fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut file = stand_in(path)?;
    let written = file.as_file_mut().write_all(bytes).and_then(|()| flush(file.as_file()));
    written.and_then(|()| file.persist(path).map(drop).map_err(io::Error::from)).map_err(Error::io(path, "write"))
}

/// The same, but a file that is there stays as it is. Says whether it wrote.
pub(crate) fn write_new(path: &Path, bytes: &[u8]) -> Result<bool> {
    let mut file = stand_in(path)?;
    file.as_file_mut().write_all(bytes).and_then(|()| flush(file.as_file())).map_err(Error::io(path, "write"))?;
    match file.persist_noclobber(path) {
        Ok(_) => Ok(true),
        Err(_) if path.symlink_metadata().is_ok() => Ok(false),
        // Some file systems can only rename over whatever is there.
        Err(refusal) => {
            refusal.file.persist(path).map(|_| true).map_err(|error| Error::io(path, "write")(error.into()))
        }
    }
}

/// Waits for the disk. On macOS that asks for more than network shares offer, so a plain `fsync` comes second, and a
/// file system that has neither is trusted.
#[cfg(unix)]
fn flush(file: &fs::File) -> io::Result<()> {
    first_supported([&|| file.sync_data(), &|| Ok(rustix::fs::fsync(file)?)])
}

#[cfg(not(unix))]
fn flush(file: &fs::File) -> io::Result<()> {
    file.sync_data()
}

#[cfg(unix)]
fn first_supported(ways: [&dyn Fn() -> io::Result<()>; 2]) -> io::Result<()> {
    use rustix::io::Errno;
    let unsupported = [Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY, Errno::INVAL, Errno::NOSYS].map(Some);
    let is_supported = |outcome: &io::Result<()>| {
        !outcome.as_ref().is_err_and(|error| unsupported.contains(&Errno::from_io_error(error)))
    };
    ways.into_iter().map(|way| way()).find(is_supported).unwrap_or(Ok(()))
}

/// Makes the folder of `path`, and makes sure that a file can be written there.
pub(crate) fn probe(path: &Path) -> Result<()> {
    stand_in(path).map(drop)
}

/// Makes sure that `paths` can be written, and removes what a killed run left of them.
pub(crate) fn prepare(paths: &[PathBuf]) -> Result<()> {
    let mut folders: BTreeMap<&Path, HashSet<_>> = BTreeMap::new();
    for path in paths {
        if path.is_dir() {
            return Err(Error::file(path, "it is a folder", "give the name of a file"));
        }
        if !folders.contains_key(folder_of(path)) {
            probe(path)?;
        }
        folders.entry(folder_of(path)).or_default().insert(path.file_name().unwrap_or_default().to_string_lossy());
    }
    for (folder, ours) in folders {
        for name in visible_names(folder, true)? {
            let meant = name.strip_prefix('.').and_then(|name| name.strip_suffix(PARTIAL)?.rsplit_once('.'));
            if meant.is_some_and(|(meant, _)| ours.contains(meant)) {
                // Failing to tidy up is no reason to stop the run.
                fs::remove_file(folder.join(name)).ok();
            }
        }
    }
    Ok(())
}

/// Fails if one of `paths` exists and may not be replaced.
pub(crate) fn refuse_existing(paths: &[PathBuf], remedy: &str) -> Result<()> {
    paths
        .iter()
        .find(|path| path.symlink_metadata().is_ok())
        .map_or(Ok(()), |path| Err(Error::file(path, "it already exists", remedy)))
}

/// Checks and prepares the outputs of a command that has no resuming.
pub(crate) fn claim<'a>(
    inputs: impl IntoIterator<Item = &'a PathBuf>,
    outputs: &[PathBuf],
    overwrite: bool,
) -> Result<()> {
    protect(inputs, outputs)?;
    if !overwrite {
        refuse_existing(outputs, "add --force to replace it")?;
    }
    prepare(outputs)
}

/// Fails if an output is one of the inputs under any name, or if two outputs are one file.
pub(crate) fn protect<'a>(inputs: impl IntoIterator<Item = &'a PathBuf>, outputs: &[PathBuf]) -> Result<()> {
    let inputs: HashSet<_> = inputs.into_iter().filter_map(|path| get_file_id(path).ok()).collect();
    let mut seen = HashSet::new();
    for path in outputs {
        let resolved = resolve(path);
        if get_file_id(&resolved).is_ok_and(|identity| inputs.contains(&identity)) {
            return Err(Error::file(
                path,
                "it is one of the inputs, which are never overwritten",
                "choose another output name",
            ));
        }
        if !seen.insert(resolved) {
            return Err(Error::file(path, "two outputs would both be written to it", "give each its own name"));
        }
    }
    Ok(())
}

/// Where `path` will lead once its missing folders are made.
pub(crate) fn resolve(path: &Path) -> PathBuf {
    let start = fs::canonicalize(".").unwrap_or_default();
    path.components().fold(start, |mut resolved, component| {
        match component {
            std::path::Component::ParentDir => drop(resolved.pop()),
            _ => resolved.push(component),
        }
        fs::canonicalize(&resolved).unwrap_or(resolved)
    })
}

#[cfg(all(test, unix))]
mod tests {
    use rustix::io::Errno;

    #[test]
    fn only_a_flush_that_is_not_supported_falls_back() {
        let flush =
            |first: Errno, second: Errno| super::first_supported([&|| Err(first.into()), &|| Err(second.into())]);
        assert!(flush(Errno::NOTSUP, Errno::INVAL).is_ok());
        assert!(flush(Errno::NOTSUP, Errno::NOSPC).is_err() && flush(Errno::IO, Errno::NOTSUP).is_err());
    }
}
