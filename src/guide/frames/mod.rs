//! Stage 1: each frame as the guide holds it, with its noise level and in units of its key.

pub mod grid;
pub mod link;
pub mod observation;
mod peaks;
pub mod record;
pub mod repetition;
pub mod scope;
mod variance;
