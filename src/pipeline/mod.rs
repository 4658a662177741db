//! Whole jobs: frames from memory or disk, through the guide and the picker, and out again.

pub(crate) mod arrays;
pub(crate) mod budget;
pub(crate) mod evaluate;
pub(crate) mod inspect;
pub(crate) mod job;
mod noise;
pub(crate) mod optimize;
mod outputs;
mod plan;
mod shot;
mod stream;
pub(crate) mod summary;
