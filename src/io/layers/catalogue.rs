//! The layers of a file.

use std::collections::BTreeMap;

use wildmatch::WildMatch;

use super::name::{LayerKind, Name, joined};
use crate::io::{listed, natural_order};

/// Where a channel is in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub part: usize,
    pub index: usize,
}

/// The names in one part of a file.
#[derive(Clone, Debug, Default)]
pub(crate) struct PartNames {
    pub name: Option<String>,
    pub channels: Vec<String>,
    /// Its `view` attribute.
    pub view: Option<String>,
    /// Its `multiView` attribute, with the default view first.
    pub views: Vec<String>,
    /// Its `cryptomatte/*/name` attributes.
    pub cryptomattes: Vec<String>,
}

impl PartNames {
    /// Its name, less the view that renderers append to keep parts apart.
    fn stem(&self) -> &str {
        let name = self.name.as_deref().unwrap_or_default();
        let stem = self.view.as_deref().and_then(|view| name.strip_suffix(view));
        stem.and_then(|stem| if stem.is_empty() { Some(stem) } else { stem.strip_suffix(['.', '-', '_']) })
            .unwrap_or(name)
    }
}

/// Channels of one part whose names agree up to the last dot.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    /// What the channels' names share, else the part's name, else nothing.
    pub name: String,
    pub parsed: Name,
    pub holds: LayerKind,
    /// Whether the channels' names have nothing but a view before their last dot.
    pub(super) bare: bool,
    /// What follows the last dot, and where.
    pub channels: Vec<(String, Place)>,
    /// Another name that a glob may use: with its part's, where several views have the layer.
    alias: Option<String>,
}

impl Layer {
    pub(super) fn find<const N: usize>(&self, names: [&str; N]) -> Option<[Place; N]> {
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

    /// Whether it is called alpha and has one channel, as RenderMan's `a.Z`.
    pub(super) fn is_alpha(&self) -> bool {
        let is_named = ["a", "alpha"].iter().any(|name| self.parsed.pass.eq_ignore_ascii_case(name));
        is_named && self.channels.len() == 1 && self.colour().is_none()
    }

    /// Whether it could be a whole picture.
    pub fn is_picture(&self) -> bool {
        self.colour().is_some() && self.holds == LayerKind::Picture
    }

    /// Whether `glob` matches its name, with its view or without.
    pub fn matches(&self, glob: &WildMatch) -> bool {
        glob.matches(&self.name)
            || self.alias.iter().any(|alias| glob.matches(alias))
            || self.parsed.view.is_some()
                && (glob.matches(&self.parsed.qualified()) || glob.matches(&self.parsed.path()))
    }

    /// Its name with its channel's, as it would be in a single-part file.
    pub fn full_name(&self, channel: &str) -> String {
        if self.name.eq_ignore_ascii_case(channel) { channel.to_owned() } else { joined([&self.name, channel]) }
    }
}

/// Why discovery failed: the cause and the remedy.
pub(crate) type LayerError = (String, String);

/// The layers of one file, in natural order.
pub(crate) struct Catalogue {
    pub layers: Vec<Layer>,
    /// The views that it names, with the default one first.
    pub views: Vec<String>,
    /// The names that its attributes give Cryptomattes.
    pub(super) cryptomattes: Vec<String>,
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
        let mut views: Vec<String> = Vec::new();
        for view in parts.iter().flat_map(|part| part.views.iter().chain(&part.view)) {
            if !view.is_empty() && !views.contains(view) {
                views.push(view.clone());
            }
        }
        let layer = |(&(prefix, part), channels): (&(Option<&str>, usize), &Vec<_>)| {
            let own = &parts[part];
            let (title, stem) =
                if parts.len() > 1 { (own.name.as_deref().unwrap_or_default(), own.stem()) } else { ("", "") };
            let view = own.view.as_ref().filter(|view| !view.is_empty()).or(views.first());
            let parse = |text: &str| Name::parse(text, view.map(String::as_str), &views);
            let twins = || groups.range((prefix, 0)..=(prefix, usize::MAX)).filter(|((_, other), _)| *other != part);
            let (name, parsed, alias) = match prefix {
                None => (title.to_owned(), parse(stem), None),
                Some(prefix) if twins().next().is_none() => (prefix.to_owned(), parse(prefix), None),
                Some(prefix) if twins().all(|((_, other), _)| parts[*other].view != own.view) => {
                    (parse(prefix).qualified(), parse(prefix), Some(format!("{title}.{prefix}")))
                }
                Some(prefix) => (format!("{title}.{prefix}"), parse(&joined([stem, prefix])), None),
            };
            let bare = prefix.is_none() || parsed.pass.is_empty();
            Layer { name, parsed, holds: LayerKind::Picture, bare, channels: channels.clone(), alias }
        };
        let mut layers: Vec<Layer> = groups.iter().map(layer).collect();
        let coloured: Vec<Name> =
            layers.iter().filter(|layer| layer.colour().is_some()).map(|layer| layer.parsed.clone()).collect();
        let cryptomattes: Vec<String> = parts.iter().flat_map(|part| part.cryptomattes.clone()).collect();
        layers.iter_mut().for_each(|layer| layer.holds = layer.parsed.holds(&cryptomattes, &coloured));
        layers.sort_by(|a, b| natural_order(&a.name, &b.name));
        Self { layers, views, cryptomattes }
    }

    /// Its layers, for a message; the channels themselves where they are in none.
    pub fn names(&self) -> String {
        let letters =
            |layer: &Layer| layer.channels.iter().map(|channel| channel.0.as_str()).collect::<Vec<_>>().join(",");
        listed(self.layers.iter().map(|layer| if layer.name.is_empty() { letters(layer) } else { layer.name.clone() }))
    }

    /// The name of the channel at `place`, as it would be in a single-part file.
    pub fn channel_name(&self, place: Place) -> String {
        let name = |layer: &Layer| Some(layer.full_name(&layer.channels.iter().find(|channel| channel.1 == place)?.0));
        self.layers.iter().find_map(name).unwrap_or_default()
    }

    /// The reverse of that.
    pub fn place_of(&self, name: &str) -> Option<Place> {
        let place = |layer: &Layer| Some(layer.channels.iter().find(|channel| layer.full_name(&channel.0) == name)?.1);
        self.layers.iter().find_map(place)
    }

    pub(super) fn matching<'a>(&'a self, glob: &str) -> impl Iterator<Item = &'a Layer> + use<'a> {
        let glob = WildMatch::new(glob);
        self.layers.iter().filter(move |layer| layer.matches(&glob))
    }
}
