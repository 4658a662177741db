//! Channel discovery: which layers of a file are candidates, colour and passes, going by their names alone.

mod catalogue;
mod choice;
pub(crate) mod following;
mod name;
mod passes;
mod pictures;
#[cfg(test)]
mod tests;
mod treatment;

use serde::Serialize;

use crate::options::{option, options};
pub(crate) use catalogue::{Catalogue, Layer, LayerError, PartNames, Place};
use choice::PassChoice;
pub(crate) use choice::is_sequence;
pub(crate) use name::LayerKind;
pub(crate) use passes::RenderPass;
pub(crate) use treatment::Family;
pub use treatment::Treatment;

/// The heading of the flags that name layers.
const LAYERS: &str = "Layers";

options! {
    /// Overrides for the names of layers. Each is a glob (`*`, `?`) on a whole layer name; for a pass, `none` ignores it.
    /// A pass may also be a sequence of its own, whose name ends in `.exr` or is the path of a folder.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    #[non_exhaustive]
    pub struct Layers {
        /// The candidates.
        pub candidates: Option<String> => (
            option("layers", "GLOB", "The layers that are the candidates").under(LAYERS).inspected()
        ),
        /// The albedo pass.
        pub albedo: Option<String> => (
            through PassChoice(),
            option("albedo", "GLOB|SEQ", "The albedo pass: a layer, a sequence, or none").under(LAYERS).inspected()
        ),
        /// The normal pass.
        pub normal: Option<String> => (
            through PassChoice(),
            option("normal", "GLOB|SEQ", "The normal pass: a layer, a sequence, or none").under(LAYERS).inspected()
        ),
        /// The depth pass.
        pub depth: Option<String> => (
            through PassChoice(),
            option("depth", "GLOB|SEQ", "The depth pass: a layer, a channel, a sequence, or none").under(LAYERS).inspected()
        ),
        /// The motion vector pass, in Cycles' convention.
        pub vector: Option<String> => (
            through PassChoice(),
            option("vector", "GLOB|SEQ", "The motion vector pass: a layer, a sequence, or none").under(LAYERS).inspected()
        ),
        /// The colour layer of the guide's files.
        pub guide: Option<String> => (option("guide-layer", "GLOB", "The colour layer of the guide").under(LAYERS)),
        /// The colour layer of the reference's files.
        pub reference: Option<String> => (
            option("reference-layer", "GLOB", "The colour layer of the reference").under(LAYERS).unstamped()
        ),
        /// Layers or channels to copy to the output untouched. Layers are matched as for `follow`.
        pub keep: Vec<String> => (
            option("keep", "GLOB", "Copy these layers or channels through; may be repeated").under(LAYERS).inspected()
        ),
        /// Light groups and other additive layers, which get the picture's own picks or weights and so still sum to it.
        /// A glob may also match the end of a name, after a dot.
        pub follow: Vec<String> => (
            option("follow", "GLOB", "Give these layers the picture's picks or weights; may be repeated")
                .under(LAYERS).inspected()
        ),
        /// Whether to finish every layer of the candidates' view layer, each with the [`Treatment`] that its kind needs.
        pub all_passes: bool => (option("all-passes", "", "Finish every layer as its kind needs").under(LAYERS).inspected()),
    }
}
