//! The file of trained weights. It has a module to itself, since training puts other weights in its place.

pub(crate) fn file() -> &'static [u8] {
    include_bytes!("../../../data/guide.safetensors")
}
