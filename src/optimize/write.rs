//! The fifth stage of `optimize`: waiting for the disk, on a thread of its own outside the pool.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};

use crate::io::atomic;
use crate::{Error, Result};

/// Files that may wait for the disk before the work does.
const QUEUE: usize = 2;

/// Takes a file's path and content to the thread that writes it.
pub(super) type Writer = SyncSender<(PathBuf, Vec<u8>)>;

/// Runs `work`, and writes the files that it sends. `first` names the outputs if no thread can be started.
pub(super) fn beside<T>(first: &Path, work: impl FnOnce(Writer) -> Result<T>) -> Result<T> {
    let (sender, receiver) = sync_channel::<(PathBuf, Vec<u8>)>(QUEUE);
    std::thread::scope(|scope| {
        let write = move || receiver.iter().try_for_each(|(path, bytes)| atomic::write(&path, &bytes));
        let writer =
            std::thread::Builder::new().spawn_scoped(scope, write).map_err(Error::io(first, "start writing"))?;
        let outcome = work(sender);
        // If the writer failed, that is the cause of whatever else did.
        writer.join().unwrap_or(Err(Error::Cancelled)).and(outcome)
    })
}
