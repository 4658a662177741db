//! The renderer's auxiliary passes, which help the automatic guide.

use super::Image;
use super::window::Window;

/// Whichever passes a frame came with. Each channel is an image of its own, as it is in a file and in the guide's window.
#[derive(Clone, Default)]
pub(crate) struct Passes {
    /// Albedo in 0 to 2, normal in 3 to 5 and [`nearness`] in 6; zero for those that are missing.
    pub surface: Option<[Image<1>; 7]>,
    /// Cycles' convention: previous position minus current, then current minus next; in pixels, y up.
    pub vector: Option<[Image<1>; 4]>,
}

impl Passes {
    /// The part in `window`, which lies inside the frame.
    pub fn part(&self, window: Window) -> Self {
        let part = |plane: &Image<1>| plane.part(window);
        Self {
            surface: self.surface.as_ref().map(|planes| planes.each_ref().map(part)),
            vector: self.vector.as_ref().map(|planes| planes.each_ref().map(part)),
        }
    }

    /// The channels that there are.
    pub fn planes_mut(&mut self) -> impl Iterator<Item = &mut Image<1>> {
        self.surface.iter_mut().flatten().chain(self.vector.iter_mut().flatten())
    }
}

/// Each channel of an `image`.
pub(crate) fn planes<const C: usize>(image: &Image<C>) -> [Image<1>; C] {
    std::array::from_fn(|channel| image.map(|pixel| [pixel[channel]]))
}

/// Row `y` of `planes` that are this wide, as a function from a column to its pixel. Loops over that vectorise.
#[inline(always)]
pub(crate) fn pixels<const C: usize>(planes: &[Image<1>; C], width: usize, y: usize) -> impl Fn(usize) -> [f32; C] {
    let mut rows = [&[][..]; C];
    for (row, plane) in rows.iter_mut().zip(planes) {
        *row = &plane.values(y)[..width];
    }
    #[inline(always)]
    move |x| std::array::from_fn(|channel| rows[channel][x])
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
