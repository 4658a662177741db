//! What the automatic guide is told of a frame, and how many frames it looks at.

use crate::image::Image;
use crate::image::passes::Passes;
use crate::image::statistics::Moments;
use crate::image::window::Window;

/// Frames before and after the current one that its guide draws on. With it they fill the lanes of one vector.
/// Frames ahead cost far more memory, because their candidates wait with them.
pub(crate) const PAST: usize = 10;
pub(crate) const FUTURE: usize = 5;

/// Side, in pixels, of the cells on which motion is tracked and frames are compared.
pub(crate) const CELL: usize = 4;

/// How closely the guide looks at a shot.
#[derive(Clone, Copy)]
pub(crate) struct Scrutiny {
    /// The frames that it draws on, before and after the current one.
    pub past: usize,
    pub future: usize,
    /// The side of the squares of cells whose evidence is taken together where there are passes: 1 or 2.
    pub merged: usize,
    /// The largest sizes that optical flow leaves out where it only checks a vector pass.
    pub rough: usize,
    /// Whether frames of colour alone get their own weights, which are no better than the others on a short window.
    pub tells_bare: bool,
    /// Whether the albedo and the standard error are [remapped](super::remap) as the colour is, and not read bilinearly.
    pub is_sharp: bool,
}

impl Scrutiny {
    pub const FULL: Self = Self { past: PAST, future: FUTURE, merged: 1, rough: 1, tells_bare: true, is_sharp: true };
    pub const FAST: Self = Self { past: 4, future: 2, merged: 2, rough: 2, tells_bare: false, is_sharp: false };
}

/// A frame's statistics and passes, inside its data window. They need not be finite.
pub(crate) struct Observation {
    /// Where the images lie on the shot's canvas.
    pub window: Window,
    /// The candidates' mean colour, and its variance summed over R, G and B.
    pub moments: Image<4>,
    /// Their mean alpha and its variance.
    pub alpha: Option<Image<2>>,
    pub passes: Passes,
}

impl Observation {
    /// Takes the part of the canvas that is inside `window`. What lies outside is unknown, not black.
    pub fn new(moments: Moments, passes: Passes, window: Window) -> Self {
        Self {
            window,
            moments: moments.colour.cropped(window),
            alpha: moments.alpha.map(|alpha| alpha.cropped(window)),
            passes: Passes {
                surface: passes.surface.map(|planes| planes.map(|plane| plane.cropped(window))),
                vector: passes.vector.map(|planes| planes.map(|plane| plane.cropped(window))),
            },
        }
    }
}
