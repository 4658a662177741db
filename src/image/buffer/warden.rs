//! Keeps a file's pages from piling up in the process.
//!
//! Any system takes such pages back when it needs them. But until then Linux counts them as resident, and a farm's manager
//! may end a job for that figure.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use super::arena::Arena;

/// Watches until it is dropped.
pub(super) struct Warden {
    _stop: Sender<()>,
}

impl Warden {
    /// Evicts the `arena` whenever the process has grown by over this many `bytes`.
    #[cfg(target_os = "linux")]
    pub fn new(arena: Arc<Arena>, bytes: u64) -> io::Result<Self> {
        use std::sync::mpsc::RecvTimeoutError::Timeout;
        /// A core touches some 10 MB in this time.
        const PERIOD: std::time::Duration = std::time::Duration::from_millis(1);
        /// Should other work fill the process, this share of the bytes is still left for the file.
        const LEAST_SHARE: u64 = 8;
        let (stop, stopped) = channel();
        let [all_before, files_before] = resident().unwrap_or_default();
        let is_over =
            move |[all, files]: [u64; 2]| all > all_before + bytes && files > files_before + bytes / LEAST_SHARE;
        std::thread::Builder::new().spawn(move || {
            while stopped.recv_timeout(PERIOD) == Err(Timeout) {
                if resident().is_some_and(is_over) {
                    arena.evict();
                }
            }
        })?;
        Ok(Self { _stop: stop })
    }

    #[cfg(not(target_os = "linux"))]
    pub fn new(_: Arc<Arena>, _: u64) -> io::Result<Self> {
        Ok(Self { _stop: channel().0 })
    }
}

/// The process's resident bytes, and those of them that are files' (proc_pid_statm(5)).
#[cfg(target_os = "linux")]
fn resident() -> Option<[u64; 2]> {
    let text = std::fs::read_to_string("/proc/self/statm").ok()?;
    let mut pages =
        text.split(' ').skip(1).map(|pages| Some(pages.parse::<u64>().ok()? * rustix::param::page_size() as u64));
    Some([pages.next()??, pages.next()??])
}
