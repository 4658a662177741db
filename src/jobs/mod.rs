//! Whole jobs, each what one command or library call does, and the [`memory`] that they need.

pub(crate) mod arrays;
pub(crate) mod batch;
pub(crate) mod compare;
pub(crate) mod evaluate;
pub(crate) mod inspect;
pub(crate) mod memory;
pub(crate) mod optimize;
pub(crate) mod render;
pub(crate) mod tile;

/// What to do about outputs that are already there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Fail before any work is done.
    #[default]
    Refuse,
    /// Keep them if the same settings and input made them, and do only the missing frames.
    Resume,
    /// Replace them.
    Overwrite,
    /// As [`Existing::Resume`], but redo those that would now come out otherwise, as when their input has changed.
    Refresh,
}
