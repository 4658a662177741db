//! OpenEXR files. The `exr` crate parses headers and decodes most codecs; chunks are fetched, unzipped and spread
//! over threads here, because that is where a run spends its time.

mod attributes;
pub(crate) mod colour;
mod cryptomatte;
pub(crate) mod decode;
pub(crate) mod file;
pub(crate) mod followed;
pub(crate) mod frame;
pub(crate) mod headers;
pub(crate) mod means;
pub(crate) mod metadata;
pub(crate) mod picture;
mod routes;
mod rows;
mod samples;
pub(crate) mod write;
mod zip;

#[cfg(target_endian = "big")]
compile_error!("bluepick reads EXR samples in place, which needs a little-endian processor");
