//! Keeping a run to its memory, by paging the images that do not fit to a temporary file.

use std::path::{Path, PathBuf};

use bytesize::ByteSize;

use super::offered;
use crate::image::buffer::{Paging, Reserve};
use crate::{Error, Monitor, Result};

/// Of the memory that is left for images, one part in this many is for the strips of those in the file.
const STRIP_SHARE: u64 = 4;
/// One part in this many of those strips is for what threads touch before the excess is noticed.
const SLACK_SHARE: u64 = 2;
/// What the command has in memory before a run begins. It is part of every [`Footprint::fixed`].
const PROGRAM: u64 = 32 << 20;
/// The file is larger than its images by one part in this many of them all, for the gaps between them.
const GAP_SHARE: u64 = 8;

/// What a run needs, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Footprint {
    /// What cannot be paged: the program, each thread's rows, and a few masks.
    pub fixed: u64,
    /// All images at their peak, and those of them that are made anew for each frame.
    pub images: u64,
    pub passing: u64,
    /// The least part of the images that must be in memory at once.
    pub strip: u64,
}

impl Footprint {
    /// With nothing paged.
    pub fn total(self) -> u64 {
        self.fixed + self.images
    }

    pub fn least(self) -> u64 {
        self.fixed + self.strip.min(self.images)
    }

    /// The peak under a `budget`, which must hold a strip.
    pub fn under(self, budget: Option<u64>) -> Result<u64> {
        match budget {
            Some(available) if available < self.least() => Err(Error::Memory { needed: self.least(), available }),
            _ => Ok(self.total().min(budget.unwrap_or(u64::MAX))),
        }
    }

    /// Sets aside room for the images, within what is `allowed`, or failing that what the machine offers.
    pub fn reserve(self, allowed: Option<u64>, monitor: &dyn Monitor) -> Result<Reserve> {
        let budget = self.under(allowed.or_else(offered))?;
        let folder = std::env::temp_dir();
        if budget == self.total() {
            // With nothing to page, all buffers share one arena, so that the room of a frame that has left serves the next one's work.
            return Reserve::new([0, 2 * self.images], None).map_err(Error::io(&folder, "reserve memory"));
        }
        let room = budget - self.fixed;
        let strips = (room / STRIP_SHARE).max(self.strip).min(room);
        let kept = room - strips;
        let bytes = self.images - kept + self.images / GAP_SHARE;
        let size = |bytes: u64| ByteSize(bytes).display().si();
        let need = format!("the run needs {} of memory and has {}", size(self.total()), size(budget));
        let failed = |folder: &Path, cause: &dyn std::fmt::Display| {
            let cause = format!("{need}, and {} cannot be kept there: {cause}", size(bytes));
            Error::file(
                folder,
                cause,
                "set TMPDIR to a folder on a local disk with that much room, or give more --memory",
            )
        };
        let folder = on_disk(&folder).ok_or_else(|| failed(&folder, &"it is memory too"))?;
        let paged = tempfile::tempfile_in(&folder).and_then(|file| {
            let passing = kept.min(self.passing);
            Reserve::new(
                [passing, kept - passing],
                Some(Paging { file, bytes, resident: budget - PROGRAM - strips / SLACK_SHARE }),
            )
        });
        let reserve = paged.map_err(|error| failed(&folder, &error))?;
        if allowed.is_none() {
            monitor.warning(&format!("{need}, so it keeps {} in {}, which is slower", size(bytes), folder.display()));
        }
        Ok(reserve)
    }
}

/// The folder for `temporary` files, or if that is memory, the one for large ones (file-hierarchy(7)).
fn on_disk(temporary: &Path) -> Option<PathBuf> {
    [temporary, Path::new("/var/tmp")].into_iter().find(|folder| !is_memory(folder)).map(Path::to_owned)
}

/// Whether a `folder` is on a tmpfs or a ramfs.
#[cfg(target_os = "linux")]
pub(super) fn is_memory(folder: &Path) -> bool {
    /// As in statfs(2).
    const KINDS: [u32; 2] = [0x0102_1994, 0x8584_58f6];
    rustix::fs::statfs(folder).is_ok_and(|system| KINDS.contains(&(system.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
pub(super) fn is_memory(_: &Path) -> bool {
    false
}
