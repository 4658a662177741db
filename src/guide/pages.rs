//! Memory straight from the system, for the frames of the window.
//!
//! Those live for 16 frames, and all else that the guide makes for less than one. In a common heap the gaps between
//! them come to a fifth of the peak.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::MmapMut;

/// The bytes of a half. As such they need no check of their alignment.
pub(super) type Half = [u8; 2];

/// Pages that have been let go. The next frame takes them over, which spares the system clearing new ones.
#[derive(Clone, Default)]
pub(super) struct Pool(Arc<Mutex<Vec<MmapMut>>>);

/// Halves, which go back to their pool when they are dropped.
pub(super) struct Pages {
    /// `None` only while they are dropped.
    map: Option<MmapMut>,
    pub pool: Pool,
}

impl Pool {
    /// This many halves: zeros, or what was left in as many. If the system has no memory left, this ends the process as
    /// any allocation would.
    pub fn take(&self, halves: usize) -> Pages {
        let mut spares = self.spares();
        let spare = spares.iter().position(|map| map.len() == halves * size_of::<Half>());
        Pages { map: Some(spare.map_or_else(|| zeros(halves), |at| spares.swap_remove(at))), pool: self.clone() }
    }

    /// Gives back to the system what nothing has taken.
    pub fn release(&self) {
        self.spares().clear();
    }

    fn spares(&self) -> MutexGuard<'_, Vec<MmapMut>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each page is cleared by the thread that first writes it.
fn zeros(halves: usize) -> MmapMut {
    let Ok(map) = MmapMut::map_anon(halves * size_of::<Half>()) else {
        handle_alloc_error(Layout::array::<Half>(halves).unwrap_or(Layout::new::<Half>()));
    };
    // Warping reads hundreds of rows at once, far more than there are TLB entries for in small pages.
    #[cfg(target_os = "linux")]
    map.advise(memmap2::Advice::HugePage).ok();
    map
}

impl Drop for Pages {
    fn drop(&mut self) {
        self.pool.spares().extend(self.map.take());
    }
}

impl Deref for Pages {
    type Target = [Half];

    #[inline(always)]
    fn deref(&self) -> &[Half] {
        self.map.as_deref().unwrap_or_default().as_chunks().0
    }
}

impl DerefMut for Pages {
    fn deref_mut(&mut self) -> &mut [Half] {
        self.map.as_deref_mut().unwrap_or_default().as_chunks_mut().0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_serve_again_where_they_fit_until_they_are_released() {
        let pool = Pool::default();
        pool.take(5).fill([7; 2]);
        assert_eq!(*pool.take(4), [[0; 2]; 4]);
        let again = pool.take(5);
        assert_eq!(*again, [[7; 2]; 5]);
        assert_eq!(*pool.take(5), [[0; 2]; 5]);
        drop(again);
        pool.release();
        assert!(pool.spares().is_empty());
    }
}
