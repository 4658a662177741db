//! Which layers of a file are its picture, or its candidates.

use std::collections::{BTreeMap, BTreeSet};

use super::{Catalogue, Layer, LayerError, LayerKind, Place};
use crate::io::{digit_runs, listed};

impl Catalogue {
    /// The colour layers that `glob` names, all of one view. Where it also catches passes or light groups, as `seed*`
    /// would, they are left out.
    pub fn named(&self, glob: &str, flag: &str) -> Result<Vec<&Layer>, LayerError> {
        let found = self.coloured(glob, flag)?;
        let names = || listed(found.iter().map(|layer| &layer.name));
        let views: BTreeSet<&str> = found.iter().filter_map(|layer| layer.parsed.view.as_deref()).collect();
        if let (Some(view), 2..) = (views.first(), views.len()) {
            let cause = format!("'{glob}' matches the views {}, which are different pictures", listed(&views));
            return Err((
                cause,
                format!("run each view on its own, with a {flag} that ends in its name, such as '.{view}'"),
            ));
        }
        let differ = found
            .iter()
            .any(|layer| layer.parsed.view_layer == found[0].parsed.view_layer && layer.name != found[0].name);
        match found[0].holds {
            LayerKind::Ids => {
                Err((format!("'{glob}' matches only IDs ({})", names()), format!("correct {flag}; --keep copies IDs")))
            }
            LayerKind::Light if differ => Err((
                format!("'{glob}' matches parts of one picture's light ({}), not renders of it", names()),
                format!("name the picture with {flag}, and these with --follow"),
            )),
            _ => Ok(found),
        }
    }

    /// Those of the colour layers that `glob` matches which are most like a picture. There is at least one.
    fn coloured(&self, glob: &str, flag: &str) -> Result<Vec<&Layer>, LayerError> {
        let of = |holds| self.matching(glob).filter(|layer| layer.holds == holds && layer.colour().is_some()).collect();
        let found = [LayerKind::Picture, LayerKind::Light, LayerKind::Data, LayerKind::Ids]
            .into_iter()
            .map(of)
            .find(|found: &Vec<_>| !found.is_empty());
        found.ok_or_else(|| {
            (format!("no colour layer matches '{glob}' (it has {})", self.names()), format!("correct {flag}"))
        })
    }

    /// The one family of colour layers whose names differ only in a number, in the first view that has any.
    pub fn family(&self) -> Result<Option<Vec<&Layer>>, LayerError> {
        let mut families: BTreeMap<(usize, String), Vec<&Layer>> = BTreeMap::new();
        for layer in self.layers.iter().filter(|layer| layer.is_picture()) {
            let path = layer.parsed.path();
            for digits in digit_runs(&path) {
                let glob = format!("{}*{}", &path[..digits.start], &path[digits.end..]);
                families.entry((self.view_rank(layer, None), glob)).or_default().push(layer);
            }
        }
        families.retain(|_, members| members.len() > 1);
        // `cand00.key` is a layer of `cand00`, and no rival to it.
        let parents: Vec<String> =
            families.values().flatten().map(|layer| format!("{}.", layer.parsed.path())).collect();
        let is_child = |path: String| parents.iter().any(|parent| path.starts_with(parent));
        families.retain(|_, members| !members.iter().map(|layer| layer.parsed.path()).all(is_child));
        let first_view = families.keys().next().map(|(view, _)| *view);
        families.retain(|(view, _), _| Some(*view) == first_view);
        if families.len() > 1 {
            let globs = listed(families.keys().map(|(_, glob)| glob));
            return Err((
                format!("several families of layers could be the candidates: {globs}"),
                "choose one with --layers".to_owned(),
            ));
        }
        Ok(families.into_values().next())
    }

    /// 0 for a layer of the `preferred` view, and then the order of the file's own.
    fn view_rank(&self, layer: &Layer, preferred: Option<&str>) -> usize {
        let view = layer.parsed.view.as_deref();
        if view == preferred {
            0
        } else {
            1 + self.views.iter().take_while(|other| Some(other.as_str()) != view).count()
        }
    }

    /// The layer that is the file's picture, or the one that `glob`, given by `flag`, names. Of several views it takes
    /// this `view`, or else the default one.
    pub fn picture(&self, glob: Option<&str>, flag: &str, view: Option<&str>) -> Result<&Layer, LayerError> {
        let rank = |layer: &Layer| {
            let is_first_part = layer.bare && layer.channels[0].1.part == 0;
            let by_name = match layer.parsed.beauty_rank() {
                _ if layer.parsed.pass.is_empty() => 0,
                Some(rank) => 1 + rank,
                None if is_first_part && digit_runs(&layer.parsed.pass).next().is_none() => usize::MAX - 1,
                None => usize::MAX,
            };
            (self.view_rank(layer, view), by_name)
        };
        let mut found = match glob {
            Some(glob) => self.coloured(glob, flag)?,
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

    /// A layer's own alpha, else one that stands alone in its view, as RenderMan's `a` or `a.Z` does beside `Ci`.
    pub fn alpha(&self, layer: &Layer) -> Option<Place> {
        let is_loose =
            |other: &&Layer| other.bare && other.colour().is_none() && other.parsed.view == layer.parsed.view;
        let shared = || self.layers.iter().filter(is_loose).find_map(|other| other.find(["a"]));
        let is_beside = |other: &&Layer| {
            let home = &other.parsed.view_layer;
            let is_near = home.is_empty() || *home == layer.parsed.view_layer;
            other.is_alpha() && is_near && other.parsed.view == layer.parsed.view
        };
        let named = || self.layers.iter().filter(is_beside).max_by_key(|other| other.parsed.view_layer.len());
        layer.find(["a"]).or_else(shared).map(|[place]| place).or_else(|| Some(named()?.channels[0].1))
    }
}
