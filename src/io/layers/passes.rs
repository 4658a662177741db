//! Which layers of a file are the passes of its candidates.

use wildmatch::WildMatch;

use super::name::Name;
use super::{Catalogue, Layer, LayerError, Layers, Place, is_sequence};
use crate::io::listed;

// As [`Name::kind`] spells them. docs/input.md says which renderer each is from. Arnold filters the passes for its
// denoiser, `noice`, as it does the picture, and its plain `N` and `Z` not at all.
const ALBEDO: [&str; 12] = [
    "denoisingalbedo",
    "denoisealbedonoice",
    "diffusealbedonoice",
    "albedo",
    "denoisealbedo",
    "diffusealbedo",
    "diffcol",
    "diffusecolor",
    "basecolor",
    "exportbasecolor",
    "diffusefilter",
    "octdifffilter",
];
const NORMAL: [&str; 14] = [
    "denoisingnormal",
    "nnoice",
    "ns",
    "normal",
    "normals",
    "shnormal",
    "n",
    "nn",
    "hitn",
    "worldnormal",
    "worldnormals",
    "bumpnormals",
    "shadingnormal",
    "octshadingnormal",
];
const DEPTH: [&str; 10] =
    ["denoisingdepth", "znoice", "depth", "z", "zdepth", "zfiltered", "worlddepth", "scenedepth", "octzdepth", "dd"];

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
    pub(super) fn names(self) -> &'static [&'static str] {
        match self {
            Self::Albedo => &ALBEDO,
            Self::Normal => &NORMAL,
            Self::Depth => &DEPTH,
            Self::Vector => &["vector"],
        }
    }

    /// The place of `name` among those.
    fn rank(self, name: &Name) -> Option<usize> {
        self.names().iter().position(|usual| *usual == name.kind())
    }

    /// Copies that are known by their channels' names and not by their layer's, each with its rank.
    fn among_channels(self, layer: &Layer, glob: Option<&str>) -> Vec<(usize, Copy)> {
        let loose = layer.channels.iter().filter(|_| layer.bare);
        let rank = |name: &str| self.rank(&Name::parse(name, None, &[]));
        match (self, glob) {
            (Self::Depth, Some(glob)) => {
                let wanted = WildMatch::new(glob);
                let named = layer.channels.iter().map(|(name, place)| (layer.full_name(name), vec![*place]));
                let named = named.filter(|(name, _)| wanted.matches(name)).map(|copy| (usize::MAX - 1, copy));
                named.chain(unnamed_depth(layer).filter(|_| glob == "Z").map(|copy| (usize::MAX, copy))).collect()
            }
            (Self::Depth, None) => {
                let named = loose.filter(|(name, _)| !name.eq_ignore_ascii_case("z"));
                let named = named.filter_map(|(name, place)| Some((rank(name)?, (name.clone(), vec![*place]))));
                named.chain(unnamed_depth(layer).map(|copy| (usize::MAX, copy))).collect()
            }
            // pbrt's `Nsx`, `Nsy` and `Nsz`.
            (Self::Normal, _) => {
                let triple = |stem: &str| {
                    let rank =
                        glob.map_or_else(|| rank(stem), |glob| WildMatch::new(glob).matches(stem).then_some(1))?;
                    let names = ["x", "y", "z"].map(|axis| format!("{stem}{axis}"));
                    Some((rank, (stem.to_owned(), layer.find(names.each_ref().map(String::as_str))?.to_vec())))
                };
                loose.filter_map(|(name, _)| triple(name.strip_suffix('x')?)).collect()
            }
            _ => Vec::new(),
        }
    }

    fn channels(self, layer: &Layer) -> Option<Vec<Place>> {
        match self {
            Self::Albedo => layer.colour().map(Vec::from),
            Self::Normal => layer.find(["x", "y", "z"]).or(layer.find(["r", "g", "b"])).map(Vec::from),
            Self::Depth => {
                let named = ["z", "t", "r", "y"].into_iter().find_map(|letter| layer.find([letter]));
                let unnamed =
                    || layer.channels.iter().map(|channel| [channel.1]).find(|place| layer.find(["a"]) != Some(*place));
                named.or_else(unnamed).or(layer.find(["a"])).map(Vec::from)
            }
            Self::Vector => layer.find(["x", "y", "z", "w"]).or(layer.find(["r", "g", "b", "a"])).map(Vec::from),
        }
    }
}

/// How a layer stands to the candidates of its file, nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Similarity {
    /// It is of a candidate's view layer.
    Own,
    /// It is of one that has no picture, and may be shared.
    Shared,
    OtherViewLayer,
    OtherView,
}

/// A copy of a pass: its layer's name, and its channels.
type Copy = (String, Vec<Place>);

impl Catalogue {
    pub(super) fn similarity(&self, layer: &Layer, candidates: &[&Layer]) -> Similarity {
        let home = &layer.parsed.view_layer;
        let lives_there = |other: &Layer| other.parsed.view_layer == *home || other.parsed.path() == *home;
        let is_within = |other: &&Layer| {
            let theirs = &other.parsed.view_layer;
            home.is_empty() || theirs.is_empty() || theirs.starts_with(&format!("{home}."))
        };
        if candidates.iter().all(|candidate| candidate.parsed.view != layer.parsed.view) {
            Similarity::OtherView
        } else if candidates.iter().copied().any(lives_there) {
            Similarity::Own
        } else if candidates.iter().any(is_within)
            && !self.layers.iter().any(|other| other.is_picture() && lives_there(other))
        {
            Similarity::Shared
        } else {
            Similarity::OtherViewLayer
        }
    }

    /// The pass in a file that is given as that: a layer with one of its usual names, else the bare channels or the only
    /// layer. Of several views it takes this `view`.
    pub fn lone_pass(&self, pass: RenderPass, view: Option<&str>) -> Result<Copy, LayerError> {
        let is_of_view = |layer: &&Layer| layer.parsed.view.as_deref() == view;
        let has_view = self.layers.iter().any(|layer| is_of_view(&layer));
        let layers: Vec<&Layer> = self.layers.iter().filter(|layer| !has_view || is_of_view(layer)).collect();
        let mut found: Vec<(usize, Copy)> = Vec::new();
        for layer in &layers {
            let grey = || Some(vec![layer.channels[0].1; 3]).filter(|_| layer.channels.len() == 1);
            let channels = pass.channels(layer).or_else(|| grey().filter(|_| pass == RenderPass::Albedo));
            let is_main = layer.bare || layers.len() == 1;
            let rank = pass.rank(&layer.parsed).or(is_main.then_some(usize::MAX));
            found.extend(pass.among_channels(layer, None));
            found.extend(rank.zip(channels.map(|channels| (layer.name.clone(), channels))));
        }
        found.into_iter().min_by_key(|(rank, _)| *rank).map(|(_, copy)| copy).ok_or_else(|| {
            let wanted = ["R, G and B", "X, Y and Z, or R, G and B", "one channel", "X, Y, Z and W, or R, G, B and A"];
            let cause = format!("nothing in it fits the {} pass (it has {})", pass.label(), self.names());
            (cause, format!("give --{} files with {}", pass.label(), wanted[pass as usize]))
        })
    }

    /// Each copy of a pass that belongs to the `candidates` of this file: there may be one for each.
    pub fn pass(&self, pass: RenderPass, glob: Option<&str>, candidates: &[&Layer]) -> Result<Vec<Copy>, LayerError> {
        // Each with the place of its name among the usual ones.
        let mut found: Vec<(usize, &Layer, Copy)> = Vec::new();
        let copy = |layer: &Layer| Some((layer.name.clone(), pass.channels(layer)?));
        match glob {
            Some(glob) if glob == "none" || is_sequence(glob) => return Ok(Vec::new()),
            Some(glob) => found.extend(self.matching(glob).filter_map(|layer| Some((0, layer, copy(layer)?)))),
            None => found
                .extend(self.layers.iter().filter_map(|layer| Some((pass.rank(&layer.parsed)?, layer, copy(layer)?)))),
        }
        for layer in &self.layers {
            found.extend(pass.among_channels(layer, glob).into_iter().map(|(rank, copy)| (rank, layer, copy)));
        }
        let rank = |(name, layer, _): &(usize, &Layer, Copy)| (self.similarity(layer, candidates), *name);
        let best = found.iter().map(rank).min();
        found.retain(|entry| Some(rank(entry)) == best);
        let flag = pass.label();
        match (glob, best.map(|(similarity, _)| similarity)) {
            (None, Some(Similarity::OtherViewLayer | Similarity::OtherView)) => Ok(Vec::new()),
            (Some(glob), None) => {
                let cause = format!("no layer that fits a {flag} pass matches '{glob}' (it has {})", self.names());
                Err((cause, format!("correct --{flag}")))
            }
            (Some(glob), Some(similarity))
                if similarity == Similarity::OtherView
                    || similarity == Similarity::OtherViewLayer && found.len() > 1 =>
            {
                let names = listed(found.iter().map(|(_, layer, _)| &layer.name));
                let cause = format!(
                    "'{glob}' matches only passes of other views or view layers than the candidates' ({names})"
                );
                Err((cause, format!("correct --{flag}")))
            }
            _ => Ok(found.into_iter().map(|(.., copy)| copy).collect()),
        }
    }
}

/// Depth that is known by its channel: `Z` in no layer, or Mitsuba's `T` under whatever name.
fn unnamed_depth(layer: &Layer) -> Option<Copy> {
    let loose = layer.find(["z"]).filter(|_| layer.bare && layer.find(["x"]).is_none() && !layer.is_alpha());
    let mitsuba = || layer.find(["t"]).filter(|_| !layer.bare && layer.channels.len() == 1);
    loose.map(|place| ("Z".to_owned(), place.to_vec())).or_else(|| Some((layer.name.clone(), mitsuba()?.to_vec())))
}
