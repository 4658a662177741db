//! Whole jobs: frames from memory or disk, through the guide and the picker, and out again.

pub(crate) mod arrays;
pub(crate) mod budget;
pub(crate) mod evaluate;
mod finish;
pub(crate) mod inspect;
pub(crate) mod job;
mod load;
mod noise;
pub(crate) mod optimize;
mod outputs;
pub(crate) mod plan;
pub(crate) mod render;
pub(crate) mod shot;
pub(crate) mod stream;
pub(crate) mod summary;
mod tally;
pub(crate) mod tile;
