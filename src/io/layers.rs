//! Channel discovery: which layers of a file are candidates, colour and passes, going by their names alone.

use std::collections::BTreeMap;

use serde::Serialize;
use wildmatch::WildMatch;

use super::{digit_runs, listed, natural_order};
use crate::options::{option, options};

/// The heading of the flags that name layers.
const LAYERS: &str = "Layers";

/// Names of finished colour, most telling first, as [`Layer::kind`] spells them.
const BEAUTY: [&str; 9] = ["combined", "c", "ci", "rgba", "rgb", "beauty", "color", "colour", "image"];

options! {
    /// Overrides for the names of layers. Each is a glob (`*`, `?`) on a whole layer name; for a pass, `none` ignores it.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    #[non_exhaustive]
    pub struct Layers {
        /// The candidates.
        pub candidates: Option<String> => (
            option("layers", "GLOB", "The layers that are the candidates").under(LAYERS).inspected()
        ),
        /// The albedo pass.
        pub albedo: Option<String> => (option("albedo", "GLOB", "The albedo pass, or none").under(LAYERS).inspected()),
        /// The normal pass.
        pub normal: Option<String> => (option("normal", "GLOB", "The normal pass, or none").under(LAYERS).inspected()),
        /// The depth pass.
        pub depth: Option<String> => (option("depth", "GLOB", "The depth pass, or none").under(LAYERS).inspected()),
        /// The motion vector pass, in Cycles' convention.
        pub vector: Option<String> => (
            option("vector", "GLOB", "The motion vector pass, or none").under(LAYERS).inspected()
        ),
        /// The colour layer of the guide's files.
        pub guide: Option<String> => (option("guide-layer", "GLOB", "The colour layer of the guide").under(LAYERS)),
        /// The colour layer of the reference's files.
        pub reference: Option<String> => (
            option("reference-layer", "GLOB", "The colour layer of the reference").under(LAYERS).unstamped()
        ),
        /// Layers or channels to copy to the output untouched.
        pub keep: Vec<String> => (
            option("keep", "GLOB", "Copy these layers or channels through; may be repeated").under(LAYERS)
        ),
        /// Light groups and other additive layers, which get the picture's own picks or weights and so still sum to it.
        /// A glob may also match the end of a name, after a dot.
        pub follow: Vec<String> => (
            option("follow", "GLOB", "Give these layers the picture's own picks or weights; may be repeated")
                .under(LAYERS).inspected()
        ),
    }
}

/// The auxiliary passes that the guide can use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RenderPass {
    Albedo,
    Normal,
    Depth,
    Vector,
}

impl RenderPass {
    pub const ALL: [Self; 4] = [Self::Albedo, Self::Normal, Self::Depth, Self::Vector];

    pub fn label(self) -> &'static str {
        ["albedo", "normal", "depth", "vector"][self as usize]
    }

    pub fn chosen(self, layers: &Layers) -> Option<&str> {
        [&layers.albedo, &layers.normal, &layers.depth, &layers.vector][self as usize].as_deref()
    }

    /// Its usual names, best first.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Albedo => &["denoisingalbedo", "albedo", "denoisealbedo", "diffusealbedo", "diffcol", "diffusecolor"],
            Self::Normal => &["denoisingnormal", "ns", "normal", "normals", "shnormal", "n", "nn"],
            Self::Depth => &["denoisingdepth", "depth", "z", "zdepth"],
            Self::Vector => &["vector"],
        }
    }

    fn channels(self, layer: &Layer) -> Option<Vec<Place>> {
        match self {
            Self::Albedo => layer.colour().map(Vec::from),
            Self::Normal => layer.find(["x", "y", "z"]).or(layer.find(["r", "g", "b"])).map(Vec::from),
            Self::Depth => {
                layer.find(["z"]).or(layer.find(["t"])).map(Vec::from).or(Some(vec![layer.channels.first()?.1]))
            }
            Self::Vector => layer.find(["x", "y", "z", "w"]).or(layer.find(["r", "g", "b", "a"])).map(Vec::from),
        }
    }
}

/// Where a channel is in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub part: usize,
    pub index: usize,
}

/// The names in one part of a file.
#[derive(Clone, Debug)]
pub(crate) struct PartNames {
    pub name: Option<String>,
    pub channels: Vec<String>,
}

/// Channels of one part whose names agree up to the last dot.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    /// What the channels' names share, else the part's name, else nothing.
    pub name: String,
    /// Whether the channels' names have no dot.
    bare: bool,
    /// What follows the last dot, and where.
    pub channels: Vec<(String, Place)>,
}

impl Layer {
    fn find<const N: usize>(&self, names: [&str; N]) -> Option<[Place; N]> {
        let named = |wanted: &str| {
            let spelt_out =
                [("r", "red"), ("g", "green"), ("b", "blue"), ("a", "alpha")].into_iter().find(|pair| pair.0 == wanted);
            let is = |name: &str| {
                name.eq_ignore_ascii_case(wanted) || spelt_out.is_some_and(|pair| name.eq_ignore_ascii_case(pair.1))
            };
            self.channels.iter().find(|(name, _)| is(name)).map(|channel| channel.1)
        };
        names.into_iter().map(named).collect::<Option<Vec<_>>>()?.try_into().ok()
    }

    /// R, G and B; luminance serves as all three.
    pub fn colour(&self) -> Option<[Place; 3]> {
        let is_luminance = self.find(["x"]).is_none() && self.find(["ry"]).is_none();
        self.find(["r", "g", "b"]).or(self.find(["y"; 3]).filter(|_| is_luminance))
    }

    /// The last word of the name, in lower-case letters alone: `ViewLayer.Denoising Albedo.003` is `denoisingalbedo`.
    fn kind(&self) -> String {
        let letters =
            |word: &str| word.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect::<String>();
        self.name.rsplit('.').map(letters).find(|word| !word.is_empty()).unwrap_or_default()
    }

    /// Whether it could be a picture: it has colour, and is no pass and no Cryptomatte.
    pub fn is_picture(&self) -> bool {
        let kind = self.kind();
        self.colour().is_some()
            && !kind.contains("crypto")
            && !RenderPass::ALL.iter().any(|pass| pass.names().contains(&kind.as_str()))
    }

    /// Whether its name says that it holds the numbers of objects, materials or the like.
    pub fn is_id(&self) -> bool {
        const OWNERS: [&str; 12] =
            ["", "ob", "obj", "object", "ma", "mat", "material", "prim", "instance", "shape", "element", "primitive"];
        let kind = self.kind();
        let is_owned = |word: &str| {
            [kind.strip_suffix(word), kind.strip_prefix(word)].iter().flatten().any(|rest| OWNERS.contains(rest))
        };
        kind.contains("crypto") || is_owned("id") || is_owned("index")
    }

    /// Its name with its channel's, as it would be in a single-part file.
    pub fn full_name(&self, channel: &str) -> String {
        if self.name.is_empty() || self.name.eq_ignore_ascii_case(channel) {
            channel.to_owned()
        } else {
            format!("{}.{channel}", self.name)
        }
    }
}

/// Why discovery failed: the cause and the remedy.
pub(crate) type Complaint = (String, String);

/// The layers of one file, in natural order.
pub(crate) struct Catalogue {
    pub layers: Vec<Layer>,
}

impl Catalogue {
    pub fn new(parts: &[PartNames]) -> Self {
        let mut groups: BTreeMap<(Option<&str>, usize), Vec<_>> = BTreeMap::new();
        for (part, names) in parts.iter().enumerate() {
            for (index, name) in names.channels.iter().enumerate() {
                let (prefix, last) =
                    name.rsplit_once('.').map_or((None, name.as_str()), |(prefix, last)| (Some(prefix), last));
                groups.entry((prefix, part)).or_default().push((last.to_owned(), Place { part, index }));
            }
        }
        let is_repeated = |prefix| groups.range((Some(prefix), 0)..=(Some(prefix), usize::MAX)).nth(1).is_some();
        let layer = |(&(prefix, part), channels): (&(Option<_>, usize), &Vec<_>)| {
            let part = parts[part].name.as_deref().filter(|_| parts.len() > 1).unwrap_or_default();
            let name = match prefix {
                Some(prefix) if is_repeated(prefix) => format!("{part}.{prefix}"),
                _ => prefix.unwrap_or(part).to_owned(),
            };
            Layer { name, bare: prefix.is_none(), channels: channels.clone() }
        };
        let mut layers: Vec<Layer> = groups.iter().map(layer).collect();
        layers.sort_by(|a, b| natural_order(&a.name, &b.name));
        Self { layers }
    }

    /// Its layers, for a message; the channels themselves where they are in none.
    pub fn names(&self) -> String {
        let letters =
            |layer: &Layer| layer.channels.iter().map(|channel| channel.0.as_str()).collect::<Vec<_>>().join(",");
        listed(self.layers.iter().map(|layer| if layer.name.is_empty() { letters(layer) } else { layer.name.clone() }))
    }

    fn matching<'a>(&'a self, glob: &str) -> impl Iterator<Item = &'a Layer> + use<'a> {
        let glob = WildMatch::new(glob);
        self.layers.iter().filter(move |layer| glob.matches(&layer.name))
    }

    /// The colour layers that `glob` names. Where it also catches passes, as `seed*` would, they are left out.
    pub fn named(&self, glob: &str, flag: &str) -> Result<Vec<&Layer>, Complaint> {
        let mut found: Vec<&Layer> = self.matching(glob).filter(|layer| layer.colour().is_some()).collect();
        if found.iter().any(|layer| layer.is_picture()) {
            found.retain(|layer| layer.is_picture());
        }
        if found.is_empty() {
            return Err((
                format!("no colour layer matches '{glob}' (it has {})", self.names()),
                format!("correct {flag}"),
            ));
        }
        Ok(found)
    }

    /// The one family of colour layers whose names differ only in a number.
    pub fn family(&self) -> Result<Option<Vec<&Layer>>, Complaint> {
        let mut families: BTreeMap<String, Vec<&Layer>> = BTreeMap::new();
        for layer in self.layers.iter().filter(|layer| layer.is_picture()) {
            for digits in digit_runs(&layer.name) {
                let glob = format!("{}*{}", &layer.name[..digits.start], &layer.name[digits.end..]);
                families.entry(glob).or_default().push(layer);
            }
        }
        families.retain(|_, members| members.len() > 1);
        // Each of Cycles' view layers has a Combined beside its lighting passes.
        if families.values().any(|members| members[0].kind() == BEAUTY[0]) {
            families.retain(|_, members| members[0].kind() == BEAUTY[0]);
        }
        if families.len() > 1 {
            let cause = format!("several families of layers could be the candidates: {}", listed(families.keys()));
            return Err((cause, "choose one with --layers".to_owned()));
        }
        Ok(families.into_values().next())
    }

    /// The layer that is the file's picture, or the one that `glob`, given by `flag`, names.
    pub fn picture(&self, glob: Option<&str>, flag: &str) -> Result<&Layer, Complaint> {
        let rank = |layer: &Layer| match BEAUTY.iter().position(|name| *name == layer.kind()) {
            _ if layer.name.is_empty() => 0,
            Some(rank) => 1 + rank,
            None if layer.bare && layer.channels[0].1.part == 0 && digit_runs(&layer.name).next().is_none() => {
                1 + BEAUTY.len()
            }
            None => usize::MAX,
        };
        let mut found = match glob {
            Some(glob) => self.named(glob, flag)?,
            None => self.layers.iter().filter(|layer| layer.is_picture()).collect(),
        };
        let best = found.iter().map(|layer| rank(layer)).min();
        found.retain(|layer| Some(rank(layer)) == best);
        match found[..] {
            [only] => Ok(only),
            [] => Err((
                format!("no layer has R, G and B, or Y alone (it has {})", self.names()),
                format!("give a colour or luminance image, or name a pass with {flag}"),
            )),
            _ => {
                let cause =
                    format!("several layers could be its picture: {}", listed(found.iter().map(|layer| &layer.name)));
                Err((cause, format!("choose one with {flag}")))
            }
        }
    }

    /// A layer's own alpha, else one that stands alone in the file, as RenderMan's `a` does beside `Ci`.
    pub fn alpha(&self, layer: &Layer) -> Option<Place> {
        let shared = || {
            self.layers
                .iter()
                .filter(|other| other.bare && other.colour().is_none())
                .find_map(|other| other.find(["a"]))
        };
        layer.find(["a"]).or_else(shared).map(|[place]| place)
    }

    /// The name and channels of each copy of a pass: there may be one for each candidate.
    pub fn pass(&self, pass: RenderPass, glob: Option<&str>) -> Result<Vec<(String, Vec<Place>)>, Complaint> {
        let entry = |layer: &Layer| Some((layer.name.clone(), pass.channels(layer)?));
        let bare_depth = || {
            let loose = self
                .layers
                .iter()
                .filter(|layer| pass == RenderPass::Depth && layer.bare && layer.find(["x"]).is_none());
            loose.filter_map(|layer| Some(("Z".to_owned(), layer.find(["z"])?.to_vec()))).collect::<Vec<_>>()
        };
        let found: Vec<_> = match glob {
            Some("none") => return Ok(Vec::new()),
            Some(glob) => self.matching(glob).filter_map(entry).collect(),
            None => {
                let called = |name: &&str| {
                    self.layers.iter().filter(|layer| layer.kind() == *name).filter_map(entry).collect::<Vec<_>>()
                };
                pass.names().iter().map(called).find(|found| !found.is_empty()).unwrap_or_default()
            }
        };
        let found = if found.is_empty() && glob.is_none_or(|glob| glob == "Z") { bare_depth() } else { found };
        match glob {
            Some(glob) if found.is_empty() => {
                let cause =
                    format!("no layer that fits a {} pass matches '{glob}' (it has {})", pass.label(), self.names());
                Err((cause, format!("correct --{}", pass.label())))
            }
            _ => Ok(found),
        }
    }

    /// The full name and place of each channel that one of `globs` names, itself or by its layer.
    pub fn kept(&self, globs: &[String]) -> Result<Vec<(String, Place)>, Complaint> {
        let mut kept = BTreeMap::new();
        for glob in globs {
            let wanted = WildMatch::new(glob);
            let all = self.layers.iter().flat_map(|layer| {
                layer.channels.iter().map(move |(name, place)| (layer, layer.full_name(name), *place))
            });
            let found: Vec<_> =
                all.filter(|(layer, name, _)| wanted.matches(name) || wanted.matches(&layer.name)).collect();
            if found.is_empty() {
                return Err((
                    format!("no channel matches '{glob}' (it has {})", self.names()),
                    "correct --keep".to_owned(),
                ));
            }
            kept.extend(found.into_iter().map(|(_, name, place)| (name, place)));
        }
        Ok(kept.into_iter().collect())
    }
}

#[cfg(test)]
#[path = "layers_tests.rs"]
mod tests;
