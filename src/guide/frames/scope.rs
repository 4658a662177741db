//! How many frames the automatic guide looks at, and how closely.

/// Frames before and after the current one that its temporal blend draws on. With it they fill the lanes of one vector.
/// Frames ahead cost far more memory, because their candidates wait with them.
pub(crate) const PAST: usize = 10;
pub(crate) const FUTURE: usize = 5;
/// Filtered frames on each side that a frame is [fused](crate::guide::fusion) with.
pub(crate) const FUSED: usize = 2;

/// Side, in pixels, of the cells on which motion is tracked and frames are compared.
pub(crate) const CELL: usize = 4;

/// How closely the guide looks at a shot.
#[derive(Clone, Copy)]
pub(crate) struct Scope {
    /// The frames of a temporal blend, before and after the current one.
    pub past: usize,
    pub future: usize,
    /// The frames on each side that are then fused, and so reach that much further. It is at most `future`.
    pub fused: usize,
    /// The side of the squares of cells whose evidence is taken together where there are passes: 1 or 2.
    pub merged: usize,
    /// The largest sizes that optical flow leaves out where it only checks a vector pass.
    pub rough: usize,
    /// Whether the albedo and the standard error are [remapped](crate::guide::motion::remap) as the colour is, and not read bilinearly.
    pub is_sharp: bool,
    /// Whether the filter in space has its small network.
    pub is_small: bool,
}

impl Scope {
    pub const FULL: Self =
        Self { past: PAST, future: FUTURE, fused: FUSED, merged: 1, rough: 1, is_sharp: true, is_small: false };
    pub const FAST: Self = Self { past: 4, future: 2, fused: 0, merged: 2, rough: 2, is_sharp: false, is_small: true };
}
