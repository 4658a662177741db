//! Which layers of a file are the passes of its candidates.

use super::{Catalogue, Layer, LayerError, Layers, Place};
use crate::io::listed;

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
            Self::Albedo => {
                &["denoisingalbedo", "albedo", "denoisealbedo", "diffusealbedo", "diffcol", "diffusecolor", "basecolor"]
            }
            Self::Normal => {
                &["denoisingnormal", "ns", "normal", "normals", "shnormal", "n", "nn", "hitn", "worldnormal"]
            }
            Self::Depth => &["denoisingdepth", "depth", "z", "zdepth", "zfiltered", "worlddepth", "dd"],
            Self::Vector => &["vector"],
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

    /// Each copy of a pass that belongs to the `candidates` of this file: there may be one for each.
    pub fn pass(&self, pass: RenderPass, glob: Option<&str>, candidates: &[&Layer]) -> Result<Vec<Copy>, LayerError> {
        // Each with the place of its name among the usual ones.
        let mut found: Vec<(usize, &Layer, Copy)> = Vec::new();
        let copy = |layer: &Layer| Some((layer.name.clone(), pass.channels(layer)?));
        match glob {
            Some("none") => return Ok(Vec::new()),
            Some(glob) => found.extend(self.matching(glob).filter_map(|layer| Some((0, layer, copy(layer)?)))),
            None => found.extend(self.layers.iter().filter_map(|layer| {
                Some((pass.names().iter().position(|name| *name == layer.parsed.kind())?, layer, copy(layer)?))
            })),
        }
        if pass == RenderPass::Depth && glob.is_none_or(|glob| glob == "Z") {
            found.extend(self.layers.iter().filter_map(|layer| Some((usize::MAX, layer, unnamed_depth(layer)?))));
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
    let loose = layer.find(["z"]).filter(|_| layer.bare && layer.find(["x"]).is_none());
    let mitsuba = || layer.find(["t"]).filter(|_| !layer.bare && layer.channels.len() == 1);
    loose.map(|place| ("Z".to_owned(), place.to_vec())).or_else(|| Some((layer.name.clone(), mitsuba()?.to_vec())))
}
