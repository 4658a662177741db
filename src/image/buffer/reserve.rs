//! The room that a run sets aside for its images: some in memory, and if that is too little, the rest in a file.
//!
//! Every stage works down its images in bands, so of those in the file only a strip need be in memory at a time. No stage
//! knows where an image lies, and so no pixel depends on it. Runs that share a process share their reserves.

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::Sender;
use std::sync::{Arc, RwLock};

use super::arena::{Arena, Lease};
use super::warden::Warden;

/// Smaller buffers are left to the heap.
const LEAST_BYTES: usize = 16 << 10;

struct Room {
    /// In the order in which they are tried. Buffers that are [`lasting`] skip the first.
    arenas: [Option<Arc<Arena>>; 3],
    warden: Option<Arc<Warden>>,
}

static RESERVES: RwLock<Vec<Arc<Room>>> = RwLock::new(Vec::new());
/// Whether any of them has had a file. Until then the cores need not contend for that lock at every task.
static HAS_PAGED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static IS_LASTING: Cell<bool> = const { Cell::new(false) };
}

/// Does `work` whose buffers outlive a frame. They are the first to go to the file.
pub(crate) fn lasting<T>(work: impl FnOnce() -> T) -> T {
    let before = IS_LASTING.replace(true);
    let outcome = work();
    IS_LASTING.set(before);
    outcome
}

pub(super) fn lease(bytes: usize) -> Option<Lease> {
    if bytes < LEAST_BYTES {
        return None;
    }
    // A forked child may find the lock held for good.
    let reserves = RESERVES.try_read().ok()?;
    let skipped = usize::from(IS_LASTING.get());
    (skipped..3).find_map(|at| reserves.iter().find_map(|room| room.arenas[at].as_ref()?.lend(bytes)))
}

/// Takes paged images out of memory if a budget is used up. Loops that go through memory quickly call it before each task: when
/// all cores are busy, a thread that only watches can come hundreds of megabytes late.
pub(crate) fn keep_to_budget() {
    let Some(Ok(reserves)) = HAS_PAGED.load(Relaxed).then(|| RESERVES.try_read()) else { return };
    reserves.iter().filter_map(|room| room.warden.as_ref()).for_each(|warden| warden.look());
}

pub(crate) struct Paging {
    /// It is empty, and has no name.
    pub file: File,
    pub bytes: u64,
    /// How much the process may grow before the file's pages are taken out of it.
    pub resident: u64,
}

/// Buffers come from it until it is dropped, and may outlive it.
pub(crate) struct Reserve {
    room: Arc<Room>,
    _patrol: Option<Sender<()>>,
}

impl Reserve {
    /// `memory` is the bytes for buffers that pass with a frame, and for those that last. Only the `paging` can fail.
    pub fn new(memory: [u64; 2], paging: Option<Paging>) -> io::Result<Self> {
        let size = |bytes: u64| usize::try_from(bytes).unwrap_or(usize::MAX);
        let [passing, lasting] = memory.map(|bytes| Arena::in_memory(size(bytes)).ok());
        let (mut paged, mut warden) = (None, None);
        if let Some(Paging { file, bytes, resident }) = paging {
            let arena = paged.insert(Arena::in_file(file, size(bytes))?);
            HAS_PAGED.store(true, Relaxed);
            warden = Warden::new(Arc::clone(arena), resident);
        }
        let patrol = warden.clone().map(Warden::patrol).transpose()?;
        let room = Arc::new(Room { arenas: [passing, lasting, paged], warden });
        change(|reserves| reserves.push(Arc::clone(&room)));
        Ok(Self { room, _patrol: patrol })
    }
}

impl Drop for Reserve {
    fn drop(&mut self) {
        change(|reserves| reserves.retain(|room| !Arc::ptr_eq(room, &self.room)));
    }
}

/// Others hold the lock for one eviction at most, so if it is still held after a second, that is by a thread that a fork left behind.
fn change(change: impl FnOnce(&mut Vec<Arc<Room>>)) {
    let wait = |_| RESERVES.try_write().inspect_err(|_| std::thread::sleep(std::time::Duration::from_millis(1))).ok();
    if let Some(mut reserves) = (0..1000).find_map(wait) {
        change(&mut reserves);
    }
}
