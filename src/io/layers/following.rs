//! Which layers `--follow`, `--keep` and `--all-passes` name, and whose copy each one is.

use std::collections::BTreeMap;

use wildmatch::WildMatch;

use super::passes::Similarity;
use super::{Catalogue, Layer, LayerError, LayerKind, Layers, Place, Treatment};

/// What may part a name from a candidate's number.
const SEPARATORS: [char; 4] = ['.', '_', '-', ' '];

/// A followed layer's copy for each candidate of one file, by the name that it has in the output.
type Copies<'a> = BTreeMap<String, Vec<&'a Layer>>;

/// Whether `glob` matches a layer's name, or its end after a dot.
fn names(glob: &WildMatch, layer: &Layer) -> bool {
    let has_end = |name: &str| name.match_indices('.').any(|(at, _)| glob.matches(&name[at + 1..]));
    layer.matches(glob) || has_end(&layer.name) || has_end(&layer.parsed.path())
}

/// The layers that `glob` names, but none of another view, and none of another view layer if any are the candidates' own.
fn nearest<'a, T>(
    catalogue: &Catalogue,
    candidates: &[&Layer],
    mut named: Vec<&'a (&'a Layer, T)>,
) -> Vec<&'a (&'a Layer, T)> {
    let similarity = |layer: &Layer| catalogue.similarity(layer, candidates).max(Similarity::Shared);
    let best = named.iter().map(|(layer, _)| similarity(layer)).min().filter(|&best| best != Similarity::OtherView);
    named.retain(|(layer, _)| Some(similarity(layer)) == best);
    named
}

/// The full name and place of each channel that one of `globs` names: itself, or its layer. A layer that is named only by
/// its end must be among the [`nearest`] to the `candidates`.
pub(crate) fn kept(
    catalogue: &Catalogue,
    candidates: &[&Layer],
    globs: &[String],
) -> Result<Vec<(String, Place)>, LayerError> {
    let layers: Vec<(&Layer, ())> = catalogue.layers.iter().map(|layer| (layer, ())).collect();
    let mut kept = BTreeMap::new();
    for text in globs {
        let glob = WildMatch::new(text);
        let near = nearest(catalogue, candidates, layers.iter().filter(|(layer, ())| names(&glob, layer)).collect());
        let mut found = Vec::new();
        for layer in &catalogue.layers {
            let is_named = layer.matches(&glob) || near.iter().any(|(other, ())| std::ptr::eq(*other, layer));
            let channels = layer.channels.iter().map(|(name, place)| (layer.full_name(name), *place));
            found.extend(channels.filter(|(name, _)| is_named || glob.matches(name)));
        }
        if found.is_empty() {
            let cause = format!("no channel matches '{text}' (it has {})", catalogue.names());
            return Err((cause, "correct --keep".to_owned()));
        }
        kept.extend(found);
    }
    Ok(kept.into_iter().collect())
}

/// Refuses a layer of numbers, of which a mean is another number or none.
pub(crate) fn holds_ids(name: &str) -> LayerError {
    let cause = format!("'{name}' holds IDs, which cannot be averaged or picked with the picture");
    (cause, "narrow --follow, and use --keep to copy that layer".to_owned())
}

/// The layers of `catalogue` that `globs` name. `candidates` are the layers of that file that are candidates.
fn find<'a>(catalogue: &'a Catalogue, candidates: &[&Layer], globs: &[String]) -> Result<Copies<'a>, LayerError> {
    let is_free = |layer: &&Layer| !layer.name.is_empty() && candidates.iter().all(|other| other.name != layer.name);
    let marks = Marks::of(candidates);
    let groups: Vec<_> =
        catalogue.layers.iter().filter(is_free).map(|layer| (layer, marks.copies(catalogue, layer))).collect();
    let mut found = Copies::new();
    for text in globs {
        let glob = WildMatch::new(text);
        let is_wanted = |(layer, group): &&(&Layer, Option<(String, _)>)| {
            names(&glob, layer) || group.as_ref().is_some_and(|(name, _)| glob.matches(name))
        };
        let named = nearest(catalogue, candidates, groups.iter().filter(is_wanted).collect());
        if let Some((layer, _)) = named.iter().find(|(layer, _)| layer.holds == LayerKind::Ids) {
            return Err(holds_ids(&layer.name));
        }
        if named.is_empty() {
            let cause = format!("no layer besides the candidates matches '{text}' (it has {})", catalogue.names());
            return Err((cause, "correct --follow".to_owned()));
        }
        found.extend(named.iter().filter_map(|(_, group)| group.clone()));
        let is_copy = |layer: &Layer| found.values().flatten().any(|copy| copy.name == layer.name);
        if let Some((lone, _)) = named.iter().find(|(layer, _)| !is_copy(layer)) {
            let cause = format!("'{}' has no copy for each candidate, so it cannot follow them", lone.name);
            return Err((cause, "narrow --follow, and use --keep to copy that layer".to_owned()));
        }
    }
    Ok(found)
}

/// A layer of the output.
pub(crate) struct Treated<'a> {
    /// One for each candidate of the file, unless it is copied.
    pub copies: Vec<&'a Layer>,
    pub treatment: Treatment,
    /// For a lobe, its colour's name in the output.
    pub colour: Option<String>,
}

/// The layers that `--follow` and `--all-passes` add to the output, by their names there. `--keep` overrules the second.
pub(crate) fn treated<'a>(
    catalogue: &'a Catalogue,
    candidates: &[&Layer],
    layers: &Layers,
) -> Result<BTreeMap<String, Treated<'a>>, LayerError> {
    let marks = Marks::of(candidates);
    let mut found = BTreeMap::new();
    let is_kept = |layer: &Layer| layers.keep.iter().any(|glob| names(&WildMatch::new(glob), layer));
    let is_wanted = |layer: &&Layer| {
        layers.all_passes && catalogue.similarity(layer, candidates) <= Similarity::Shared && !is_kept(layer)
    };
    for layer in catalogue.layers.iter().filter(is_wanted) {
        // Of a candidate's own layer, only such channels as a bare `Z` are left.
        let is_candidate = candidates.iter().any(|other| other.name == layer.name);
        let (name, treated) = match marks.copies(catalogue, layer).filter(|_| !is_candidate && !layer.name.is_empty()) {
            Some((name, copies)) => {
                let colour = catalogue.colour_of(layer).filter(|colour| !is_kept(colour));
                let colour = colour.and_then(|colour| marks.copies(catalogue, colour)).map(|(name, _)| name);
                (name, Treated { copies, treatment: catalogue.treatment(layer), colour })
            }
            None => (layer.name.clone(), Treated { copies: vec![layer], treatment: Treatment::Copied, colour: None }),
        };
        found.insert(name, treated);
    }
    for (name, copies) in find(catalogue, candidates, &layers.follow)? {
        let is_averaged = |treated: &Treated<'_>| treated.treatment != Treatment::Copied;
        if !found.get(&name).is_some_and(is_averaged) {
            let treatment = if layers.all_passes { Treatment::Mean } else { Treatment::Followed };
            found.insert(name, Treated { copies, treatment, colour: None });
        }
    }
    Ok(found)
}

/// Whether each of the `candidates` in a file has its own copy of `layer`.
pub(crate) fn has_copies(catalogue: &Catalogue, candidates: &[&Layer], layer: &Layer) -> bool {
    Marks::of(candidates).copies(catalogue, layer).is_some()
}

/// What tells the candidates of one file apart: their names, less what all of those begin and end with.
struct Marks<'a> {
    first: &'a str,
    start: &'a str,
    marks: Vec<&'a str>,
}

impl<'a> Marks<'a> {
    fn of(candidates: &[&'a Layer]) -> Self {
        let all = || candidates.iter().map(|layer| layer.name.as_str());
        let first = all().next().unwrap_or_default();
        let cuts = || (0..=first.len()).filter(|&at| first.is_char_boundary(at));
        // A number is never cut in two.
        let start = cuts().rev().map(|at| &first[..at]).find(|start| all().all(|name| name.starts_with(start)));
        let start = start.unwrap_or_default().trim_end_matches(|c: char| c.is_ascii_digit());
        let rests = || all().map(|name| &name[start.len()..]);
        let end = cuts().map(|at| &first[at..]).find(|end| rests().all(|rest| rest.ends_with(end)));
        let end = end.unwrap_or_default().trim_start_matches(|c: char| c.is_ascii_digit());
        Self { first, start, marks: rests().map(|rest| &rest[..rest.len() - end.len()]).collect() }
    }

    /// The name in the output and the copies of `layer`, if its own name holds a mark and each other mark gives a
    /// layer too.
    fn copies<'b>(&self, catalogue: &'b Catalogue, layer: &'b Layer) -> Option<(String, Vec<&'b Layer>)> {
        if self.marks.len() == 1 {
            return Some((layer.name.clone(), vec![layer]));
        }
        let name = layer.name.as_str();
        let splits = self
            .marks
            .iter()
            .filter(|mark| !mark.is_empty())
            .flat_map(|mark| name.match_indices(mark).map(|(at, mark)| (&name[..at], &name[at + mark.len()..])));
        let is_digit = |c: char| c.is_ascii_digit();
        let mut splits: Vec<_> =
            splits.filter(|(before, after)| !before.ends_with(is_digit) && !after.starts_with(is_digit)).collect();
        // A layer that begins as the candidates do is theirs by that, whatever other numbers it has.
        splits.sort_by_key(|&(before, _)| before != self.start);
        splits.into_iter().find_map(|(before, after)| {
            let copy = |mark: &&str| {
                let wanted = format!("{before}{mark}{after}");
                catalogue.layers.iter().find(|other| other.name == wanted)
            };
            let copies: Vec<&Layer> = self.marks.iter().map(copy).collect::<Option<_>>()?;
            let within = copies[0].name.strip_prefix(self.first).and_then(|rest| rest.strip_prefix('.'));
            let is_parted = after.is_empty() || after.starts_with(SEPARATORS);
            let unmarked = format!("{}{after}", if is_parted { before.trim_end_matches(SEPARATORS) } else { before });
            let name = within.unwrap_or(unmarked.trim_start_matches(SEPARATORS));
            Some((if name.is_empty() { &copies[0].name } else { name }.to_owned(), copies))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::layers::PartNames;

    /// Each followed layer as `name=copy,copy`, in a file of these layers, of which the first `count` are candidates.
    fn followed(layers: &str, count: usize, glob: &str) -> Result<String, String> {
        let layers: Vec<&str> = layers.split(' ').collect();
        let channels = layers.iter().flat_map(|layer| ["R", "G", "B"].map(|letter| format!("{layer}.{letter}")));
        let catalogue = Catalogue::new(&[PartNames { channels: channels.collect(), ..PartNames::default() }]);
        let called = |name: &&str| catalogue.layers.iter().find(|layer| layer.name == *name).unwrap();
        let candidates: Vec<&Layer> = layers[..count].iter().map(called).collect();
        let found = find(&catalogue, &candidates, &[glob.to_owned()]).map_err(|(cause, _)| cause)?;
        let line = |(name, copies): (String, Vec<&Layer>)| {
            format!("{name}={}", copies.iter().map(|copy| copy.name.as_str()).collect::<Vec<_>>().join(","))
        };
        Ok(found.into_iter().map(line).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn each_candidate_gets_its_own_copy() {
        for (layers, count, glob, expected) in [
            ("V.Combined V.Combined_key V.Mist", 1, "Combined*", "V.Combined_key=V.Combined_key"),
            ("c00 c01 c00.key c01.key", 2, "*.key", "key=c00.key,c01.key"),
            ("c00 c01 c00.key c01.key", 2, "c00.key", "key=c00.key,c01.key"),
            ("c1 c11 sun_1 sun_11", 2, "sun", "sun=sun_1,sun_11"),
            ("c0 c1 c0.l0 c0.l1 c1.l0 c1.l1", 2, "*.l?", "l0=c0.l0,c1.l0 l1=c0.l1,c1.l1"),
            ("V.C V.001.C V.C_a V.001.C_a", 2, "*_a", "V.C_a=V.C_a,V.001.C_a"),
            ("été.C hiver.C été.D hiver.D", 2, "D", "D=été.D,hiver.D"),
        ] {
            assert_eq!(followed(layers, count, glob).as_deref(), Ok(expected));
        }
    }

    #[test]
    fn a_kept_layer_may_be_named_by_its_end() {
        let channels = "FG.Combined.Y FG.Mist.Z BG.Combined.Y BG.Mist.Z".split(' ').map(str::to_owned).collect();
        let catalogue = Catalogue::new(&[PartNames { channels, ..PartNames::default() }]);
        let candidates = catalogue.named("FG.Combined", "").unwrap();
        for (glob, expected) in [("Mist", "FG.Mist.Z"), ("*.Mist", "BG.Mist.Z FG.Mist.Z"), ("BG.Mist.Z", "BG.Mist.Z")] {
            let found = kept(&catalogue, &candidates, &[glob.to_owned()]).unwrap();
            assert_eq!(found.into_iter().map(|(name, _)| name).collect::<Vec<_>>().join(" "), expected);
        }
    }

    #[test]
    fn a_layer_that_some_candidate_lacks_is_refused() {
        assert!(followed("c0 c1 c2 key0 key1", 3, "key*").unwrap_err().contains("'key0' has no copy"));
        assert!(followed("c0 c1 albedo", 2, "c*").unwrap_err().contains("no layer besides the candidates"));
    }
}
