//! The renderer's auxiliary passes, which help the automatic guide.

use super::Image;

/// Whichever passes a frame came with.
#[derive(Clone, Default)]
pub(crate) struct Passes {
    /// Albedo in 0 to 2, normal in 3 to 5 and [`nearness`] in 6; zero for those that are missing.
    pub surface: Option<Image<7>>,
    /// Cycles' convention: previous position minus current, then current minus next; in pixels, y up.
    pub vector: Option<Image<4>>,
}

/// Where the passes start among the channels of [`Passes::surface`].
pub(crate) const ALBEDO: usize = 0;
pub(crate) const NORMAL: usize = 3;
pub(crate) const NEARNESS: usize = 6;

/// One over `depth`, which averages sensibly where a pixel is partly background. Renderers mark the background with
/// zero, infinity or a huge number; all become zero.
#[inline(always)]
pub(crate) fn nearness(depth: f32) -> f32 {
    if depth.abs() > 1e-9 && depth.abs() < 1e9 { 1.0 / depth.abs() } else { 0.0 }
}
