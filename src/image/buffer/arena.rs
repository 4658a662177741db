//! One mapping, of memory or of a file, that is lent out in parts.
//!
//! A frame's images are large and short-lived. A heap hands each back to the system, which must clear it anew, and that
//! takes a seventh of a blend's time. Here the first gap that fits is used again (address-ordered first fit, Wilson et al. 1995).

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::{Arc, Mutex};

use memmap2::{MmapOptions, MmapRaw};

/// Leases are whole blocks, as a file system has them.
pub(super) const BLOCK: usize = 4096;

pub(super) struct Arena {
    pages: MmapRaw,
    file: Option<File>,
    /// The length of each gap, by its start.
    gaps: Mutex<BTreeMap<usize, usize>>,
    process: u32,
}

impl Arena {
    /// Pages take memory only once they are written.
    pub fn in_memory(bytes: usize) -> io::Result<Arc<Self>> {
        let pages = MmapOptions::new().len(bytes.max(BLOCK)).no_reserve_swap().map_anon()?;
        // Warping reads hundreds of rows at once, far more than there are TLB entries for in small pages.
        #[cfg(target_os = "linux")]
        pages.advise(memmap2::Advice::HugePage).ok();
        Ok(Self::of(pages.into(), None))
    }

    /// The `file` is empty and has no name. Its room is claimed now, since a write to a page cannot report a full disk.
    pub fn in_file(file: File, bytes: usize) -> io::Result<Arc<Self>> {
        file.set_len(bytes as u64)?;
        let pages = MmapRaw::map_raw(&file)?;
        #[cfg(target_os = "linux")]
        {
            use rustix::fs::{FallocateFlags, fallocate};
            pages.advise(memmap2::Advice::DontFork)?;
            let claimed = fallocate(&file, FallocateFlags::empty(), 0, bytes as u64);
            claimed.or_else(|error| if error == rustix::io::Errno::OPNOTSUPP { Ok(()) } else { Err(error) })?;
        }
        Ok(Self::of(pages, Some(file)))
    }

    fn of(pages: MmapRaw, file: Option<File>) -> Arc<Self> {
        let gaps = Mutex::new(BTreeMap::from([(0, pages.len())]));
        Arc::new(Self { pages, file, gaps, process: std::process::id() })
    }

    /// A forked child leaves its parent's arenas alone.
    pub fn is_own(&self) -> bool {
        self.process == std::process::id()
    }

    pub fn lend(self: &Arc<Self>, bytes: usize) -> Option<Lease> {
        let length = bytes.checked_next_multiple_of(BLOCK).filter(|_| self.is_own())?;
        let mut gaps = self.gaps.lock().ok()?;
        let (&start, &room) = gaps.iter().find(|&(_, &room)| room >= length)?;
        let first = NonNull::new(self.pages.as_mut_ptr().wrapping_add(start))?;
        gaps.remove(&start);
        if room > length {
            gaps.insert(start + length, room - length);
        }
        Some(Lease { arena: Arc::clone(self), range: start..start + length, first })
    }

    fn take_back(&self, Range { mut start, mut end }: Range<usize>) {
        let Ok(mut gaps) = self.gaps.lock() else { return };
        end += gaps.remove(&end).unwrap_or(0);
        if let Some((&before, _)) = gaps.range(..start).next_back().filter(|&(before, room)| before + room == start) {
            start = before;
        }
        gaps.insert(start, end - start);
    }

    /// Takes a file's pages out of the process. The system keeps them in its cache while it has room, and any that is
    /// wanted comes back as it was.
    pub fn evict(&self) {
        #[cfg(target_os = "linux")]
        if self.file.is_some() {
            // SAFETY: In a shared mapping of a file this changes no byte (madvise(2)).
            unsafe { self.pages.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) }.ok();
        }
    }
}

/// Part of an arena, which no other lease overlaps.
pub(super) struct Lease {
    arena: Arc<Arena>,
    range: Range<usize>,
    first: NonNull<u8>,
}

impl Lease {
    pub fn start(&self) -> NonNull<u8> {
        self.first
    }

    /// Whether it began as zeros.
    pub fn is_clear(&self) -> bool {
        self.arena.file.is_some()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if !self.arena.is_own() {
            return;
        }
        if self.arena.file.as_ref().is_some_and(|file| !discard(file, &self.range)) {
            // SAFETY: The range lies in the mapping, and is this lease's until it is taken back.
            unsafe { self.first.write_bytes(0, self.range.len()) };
        }
        self.arena.take_back(self.range.clone());
    }
}

/// Has the file system clear a `range`, so that it is neither written out nor read back. Not all can.
#[cfg(target_os = "linux")]
fn discard(file: &File, range: &Range<usize>) -> bool {
    rustix::fs::fallocate(file, rustix::fs::FallocateFlags::ZERO_RANGE, range.start as u64, range.len() as u64).is_ok()
}

#[cfg(not(target_os = "linux"))]
fn discard(_: &File, _: &Range<usize>) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_are_used_again_and_join_up() {
        let arena = Arena::in_memory(4 * BLOCK).unwrap();
        let [a, b, c] = [1, BLOCK + 1, BLOCK].map(|bytes| arena.lend(bytes).unwrap());
        assert!(arena.lend(1).is_none());
        drop((a, c));
        assert!(arena.lend(2 * BLOCK).is_none() && arena.lend(BLOCK).is_some_and(|lease| lease.range.start == 0));
        drop(b);
        assert!(arena.lend(4 * BLOCK).is_some());
    }
}
