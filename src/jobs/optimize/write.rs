//! The fifth stage of `optimize`: waiting for the disk, on a thread of its own outside the pool.
//!
//! Runs share no lock, which many a farm's file system could not keep. A run knows that another one writes the same
//! frames by a file that appears where there was none, or by another stamp on one of its own.

use std::any::Any;
use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crate::image::buffer::Buffer;
use crate::io::{atomic, stamp};
use crate::random::fingerprint;
use crate::{Error, Result};

/// Files that may wait for the disk before the work does.
const QUEUE: usize = 2;

pub(super) struct OutputFile {
    pub path: PathBuf,
    pub bytes: Buffer<u8>,
    pub stamp: String,
}

/// Takes files to the thread that writes them.
pub(super) type Writer = SyncSender<OutputFile>;

/// Runs `work`, and writes the files that it sends. Only those that were there `before` the run may be replaced. `first`
/// names the outputs if that thread fails.
pub(super) fn beside<T>(before: &HashSet<PathBuf>, first: &Path, work: impl FnOnce(Writer) -> Result<T>) -> Result<T> {
    beside_with(|files| write_all(files, before), first, work)
}

fn write_all(files: Receiver<OutputFile>, before: &HashSet<PathBuf>) -> Result<()> {
    let hash = |stamp: &str| fingerprint(0, stamp.as_bytes());
    let rivalled = |path: &Path| {
        let remedy = "stop one of them or give each an output of its own, then run again with --force";
        Err(Error::file(path, "another run, with other input or settings, wrote it while this one ran", remedy))
    };
    let mut written = Vec::new();
    for OutputFile { path, bytes, stamp } in files {
        if before.contains(&path) {
            atomic::write(&path, &bytes)?;
        } else if !atomic::write_new(&path, &bytes)? {
            // The same stamp is that of a twin, such as a task that a farm started twice.
            if stamp::of_file(&path).ok().flatten().as_ref() != Some(&stamp) {
                return rivalled(&path);
            }
            atomic::write(&path, &bytes)?;
        }
        written.push((path, hash(&stamp)));
    }
    // A file that is gone has been moved on, as pipelines do.
    let is_replaced = |(path, ours): &&(PathBuf, u64)| {
        stamp::of_file(path).is_ok_and(|theirs| theirs.is_some_and(|theirs| hash(&theirs) != *ours))
    };
    written.iter().find(is_replaced).map_or(Ok(()), |(path, _)| rivalled(path))
}

fn beside_with<T>(
    write: impl FnOnce(Receiver<OutputFile>) -> Result<()> + Send,
    first: &Path,
    work: impl FnOnce(Writer) -> Result<T>,
) -> Result<T> {
    let (sender, receiver) = sync_channel(QUEUE);
    std::thread::scope(|scope| {
        let writer = std::thread::Builder::new().spawn_scoped(scope, move || write(receiver));
        let writer = writer.map_err(Error::io(first, "start writing"))?;
        let outcome = work(sender);
        let crashed = |panic: Box<dyn Any + Send>| {
            let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
            let cause = format!("the thread that writes these frames crashed ({})", message.unwrap_or("no message"));
            Err(Error::file(first, cause, "report this as a bug, and run again with --resume"))
        };
        // If the writer failed, that is the cause of whatever else did.
        writer.join().unwrap_or_else(crashed).and(outcome)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crash_of_the_writer_is_no_cancellation() {
        let file = || OutputFile { path: PathBuf::new(), bytes: Buffer::zeros(0), stamp: String::new() };
        let work = |writer: Writer| (0..9).try_for_each(|_| writer.send(file()).map_err(|_| Error::Cancelled));
        let message = beside_with(|_| panic!("out of ink"), Path::new("o.1.exr"), work).unwrap_err().to_string();
        assert!(message.contains("o.1.exr") && message.contains("out of ink"), "{message}");
    }
}
