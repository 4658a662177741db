//! The fifth stage of `optimize`: waiting for the disk, on a thread of its own outside the pool.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};

use crate::io::atomic;
use crate::{Error, Result};

/// Files that may wait for the disk before the work does.
const QUEUE: usize = 2;

/// Takes a file's path and content to the thread that writes it.
pub(super) type Writer = SyncSender<(PathBuf, Vec<u8>)>;

/// Runs `work`, and writes the files that it sends. `first` names the outputs if that thread fails.
pub(super) fn beside<T>(first: &Path, work: impl FnOnce(Writer) -> Result<T>) -> Result<T> {
    beside_with(atomic::write, first, work)
}

fn beside_with<T>(
    write: fn(&Path, &[u8]) -> Result<()>,
    first: &Path,
    work: impl FnOnce(Writer) -> Result<T>,
) -> Result<T> {
    let (sender, receiver) = sync_channel::<(PathBuf, Vec<u8>)>(QUEUE);
    std::thread::scope(|scope| {
        let write_all = move || receiver.iter().try_for_each(|(path, bytes)| write(&path, &bytes));
        let writer =
            std::thread::Builder::new().spawn_scoped(scope, write_all).map_err(Error::io(first, "start writing"))?;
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
        let work =
            |writer: Writer| (0..9).try_for_each(|_| writer.send(Default::default()).map_err(|_| Error::Cancelled));
        let message = beside_with(|_, _| panic!("out of ink"), Path::new("o.1.exr"), work).unwrap_err().to_string();
        assert!(message.contains("o.1.exr") && message.contains("out of ink"), "{message}");
    }
}
