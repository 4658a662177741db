//! Memory straight from the system, for the frames of the window.
//!
//! Those live for 16 frames, and all else that the guide makes for less than one. In a common heap the gaps between
//! them come to a fifth of the peak.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut};

use memmap2::MmapMut;

/// The bytes of a half. As such they need no check of their alignment.
pub(crate) type Half = [u8; 2];

/// Halves, which start as zero. Each page is cleared by the thread that first writes it.
pub(crate) struct Pages(MmapMut);

impl Pages {
    /// If the system has no memory left, this ends the process as any allocation would.
    pub fn zeros(halves: usize) -> Self {
        let Ok(pages) = MmapMut::map_anon(halves * size_of::<Half>()) else {
            handle_alloc_error(Layout::array::<Half>(halves).unwrap_or(Layout::new::<Half>()));
        };
        // Warping reads hundreds of rows at once, far more than there are TLB entries for in small pages.
        #[cfg(target_os = "linux")]
        pages.advise(memmap2::Advice::HugePage).ok();
        Self(pages)
    }
}

impl Deref for Pages {
    type Target = [Half];

    #[inline(always)]
    fn deref(&self) -> &[Half] {
        self.0.as_chunks().0
    }
}

impl DerefMut for Pages {
    fn deref_mut(&mut self) -> &mut [Half] {
        self.0.as_chunks_mut().0
    }
}
