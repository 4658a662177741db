//! Keeps a file's pages from piling up in the process.
//!
//! Any system takes such pages back when it needs them. But until then Linux counts them as resident, and a farm's manager
//! may end a job for that figure.

use std::io;
use std::sync::mpsc::RecvTimeoutError::Timeout;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::arena::Arena;

/// A core touches some 10 MB in this time.
const PERIOD: Duration = Duration::from_millis(1);
/// Should other work fill the process, this share of the bytes is still left for the file.
const LEAST_SHARE: u64 = 8;

pub(super) struct Warden {
    arena: Arc<Arena>,
    /// As [`resident`] gives them.
    limits: [u64; 2],
    last_look: Mutex<Instant>,
}

impl Warden {
    /// Evicts the `arena` whenever the process has grown by over this many `bytes`. `None` where the system does not tell.
    pub fn new(arena: Arc<Arena>, bytes: u64) -> Option<Arc<Self>> {
        let [all, files] = resident()?;
        let limits = [all + bytes, files + bytes / LEAST_SHARE];
        Some(Arc::new(Self { arena, limits, last_look: Mutex::new(Instant::now()) }))
    }

    /// Any thread may call this, and waits while another evicts.
    pub fn look(&self) {
        // A forked child may find the lock held for good.
        let Some(Ok(mut last)) = self.arena.is_own().then(|| self.last_look.lock()) else { return };
        if last.elapsed() >= PERIOD {
            if resident().is_some_and(|[all, files]| all > self.limits[0] && files > self.limits[1]) {
                self.arena.evict();
            }
            *last = Instant::now();
        }
    }

    /// Looks on a thread of its own, for the loops that do not, until the result is dropped.
    pub fn patrol(self: Arc<Self>) -> io::Result<Sender<()>> {
        let (stop, stopped) = channel();
        std::thread::Builder::new().spawn(move || {
            while stopped.recv_timeout(PERIOD) == Err(Timeout) {
                self.look();
            }
        })?;
        Ok(stop)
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

#[cfg(not(target_os = "linux"))]
fn resident() -> Option<[u64; 2]> {
    None
}
