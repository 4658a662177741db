//! What the learned stages are built of: the trained weights, and layers on vectors.

pub mod convolution;
pub mod dense;
pub mod embedded;
pub mod math;
pub mod packed;
pub mod planes;
pub mod rows;
pub mod stencils;
pub mod unet;
mod weights;
mod winograd;
