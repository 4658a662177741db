//! What `--all-passes` does with each layer, going by its name. docs/compositing.md lists the names.

use serde::Serialize;

use super::name::Name;
use super::{Catalogue, Layer, LayerKind, RenderPass};

/// Cycles' lobes, and their three passes, each as Blender 5 and as earlier releases spell it.
const LOBES: [[&str; 2]; 4] = [["diffuse", "diff"], ["glossy", "gloss"], ["transmission", "trans"], ["subsurface"; 2]];
const LIGHTINGS: [[&str; 2]; 2] = [["direct", "dir"], ["indirect", "ind"]];
const COLOUR: [&str; 2] = ["color", "col"];
/// The other parts into which renderers split a picture by the path of its light.
const PATHS: [&str; 24] = [
    "emission",
    "emit",
    "environment",
    "env",
    "volumedirect",
    "volumedir",
    "volumeindirect",
    "volumeind",
    "volume",
    "background",
    "diffuse",
    "specular",
    "transmission",
    "sss",
    "coat",
    "sheen",
    "lighting",
    "diffuselighting",
    "specularlighting",
    "gi",
    "reflections",
    "refractions",
    "caustics",
    "selfillumination",
];
/// Passes that multiply a picture.
const RATIOS: [&str; 5] = ["shadowcatcher", "shadow", "shadowmatte", "ao", "ambientocclusion"];
/// What the name of a light group begins with.
const GROUPS: [&str; 4] = ["Combined_", "RGBA_", "C_", "beauty_"];

/// How a layer is finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Treatment {
    /// It gets the picture's own picks or weights.
    Followed,
    /// A blend cleans it for its own noise, and then makes it add up as it did. Under picks it is followed.
    Light,
    /// The same, for light that is stored divided by a colour.
    Lobe,
    /// It multiplies a picture, as a shadow catcher does. A blend cleans it alone, and picks leave the candidates' mean.
    Ratio,
    /// A colour or a matte: the mean of the pixel's own candidates.
    Mean,
    /// A Cryptomatte: the coverage of each ID, over the pixel's own candidates.
    Merged,
    /// Data: the first candidate's, untouched.
    Copied,
}

/// Layers of one family may add up to the picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Family {
    LightGroups,
    Paths,
    Unknown,
}

impl Family {
    pub fn of(layer: &str) -> Self {
        let name = Name::parse(layer, None, &[]);
        let kind = name.kind();
        if GROUPS.iter().any(|start| name.pass.starts_with(start)) {
            Self::LightGroups
        } else if PATHS.contains(&kind.as_str()) {
            Self::Paths
        } else if kind.contains("light") {
            Self::LightGroups
        } else {
            Self::Unknown
        }
    }
}

/// The lobe of which this is one of these `passes`.
fn lobe_of(name: &Name, passes: &[[&str; 2]]) -> Option<usize> {
    let kind = name.kind();
    let is_of = |lobe: &[&str; 2]| passes.iter().any(|pass| (0..2).any(|era| kind == [lobe[era], pass[era]].concat()));
    LOBES.iter().position(is_of)
}

impl Catalogue {
    fn beside<'a>(&'a self, layer: &Layer) -> impl Iterator<Item = &'a Layer> {
        let Name { view_layer, view, .. } = layer.parsed.clone();
        self.layers.iter().filter(move |other| other.parsed.view_layer == view_layer && other.parsed.view == view)
    }

    /// The colour that Cycles has divided this layer by.
    pub fn colour_of(&self, layer: &Layer) -> Option<&Layer> {
        let lobe = lobe_of(&layer.parsed, &LIGHTINGS)?;
        self.beside(layer).find(|other| lobe_of(&other.parsed, &[COLOUR]) == Some(lobe) && other.colour().is_some())
    }

    /// For a layer of which each candidate has a copy.
    pub fn treatment(&self, layer: &Layer) -> Treatment {
        let kind = layer.parsed.kind();
        let is_surface =
            RenderPass::Albedo.names().contains(&kind.as_str()) || lobe_of(&layer.parsed, &[COLOUR]).is_some();
        let is_matte = ["albedo", "matte", "mask", "filter"].iter().any(|word| kind.ends_with(word));
        // Blender's passes of light are all known, so whatever else is in its view layer is an AOV.
        let is_aov = self.beside(layer).any(|other| other.parsed.is_combined())
            && Family::of(&layer.parsed.pass) == Family::Unknown
            && lobe_of(&layer.parsed, &LIGHTINGS).is_none()
            && kind != "noisyimage";
        match layer.holds {
            LayerKind::Ids if self.is_cryptomatte_rank(layer) => Treatment::Merged,
            LayerKind::Ids => Treatment::Copied,
            _ if layer.find(["r", "g", "b"]).is_none() => Treatment::Copied,
            _ if RATIOS.contains(&kind.as_str()) => Treatment::Ratio,
            _ if is_surface || is_matte => Treatment::Mean,
            LayerKind::Data => Treatment::Copied,
            _ if self.colour_of(layer).is_some() => Treatment::Lobe,
            _ if is_aov => Treatment::Mean,
            _ => Treatment::Light,
        }
    }

    /// Whether it holds two of a Cryptomatte's IDs, each with its coverage.
    fn is_cryptomatte_rank(&self, layer: &Layer) -> bool {
        let is_cryptomatte = layer.parsed.kind().contains("crypto")
            || self.cryptomattes.iter().any(|name| layer.parsed.is_rank_of(name));
        is_cryptomatte
            && layer.parsed.pass.ends_with(|c: char| c.is_ascii_digit())
            && layer.find(["r", "g", "b", "a"]).is_some()
    }
}
