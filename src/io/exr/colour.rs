//! The colour space that a file says it is in.

use std::path::PathBuf;

use super::file::ExrFile;
use crate::{Error, Result};

/// Red, green, blue and white, each as x and y.
type Primaries = [f32; 8];

/// Programs round a standard's coordinates to three or four places.
const TOLERANCE: f32 = 1.5e-3;
/// Text attributes that name a colour space, the most telling first.
const ATTRIBUTES: [&str; 3] = ["colorInteropID", "arnold/color_space", "oiio:ColorSpace"];
/// Names that stand for whatever a studio works in. Like those below, they are in lower-case letters and digits alone.
const VAGUE: [&str; 7] = ["", "linear", "scenelinear", "rendering", "unknown", "auto", "default"];
/// The usual linear spaces, with their names in OpenColorIO's configurations and the Color Interop Forum's list.
const KNOWN: [(Primaries, &str); 5] = [
    (
        [0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329],
        "linrec709scene linrec709 linsrgb linearrec709 linearrec709srgb utilitylinearsrgb utilitylinearrec709 scenelinearrec709srgb",
    ),
    ([0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767], "linap1scene linap1 acescg acesacescg"),
    ([0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767], "linap0scene linap0 aces20651 acesaces20651"),
    ([0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329], "linrec2020scene linrec2020 linearrec2020"),
    ([0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329], "linp3d65scene linp3d65 linearp3d65 lindisplayp3"),
];

#[derive(Clone)]
pub(crate) struct ColourSpace {
    path: PathBuf,
    primaries: Option<Primaries>,
    name: Option<String>,
}

fn bare(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl ColourSpace {
    /// That of the picture in this `part`, if the file tells. Most do not, whatever space they are in.
    pub fn of(file: &ExrFile, part: usize) -> Option<Self> {
        let names = ATTRIBUTES.iter().filter_map(|attribute| file.text_in(part, attribute));
        let name = names.into_iter().find(|name| !VAGUE.contains(&bare(name).as_str()));
        let given = file.headers.iter().find_map(|header| header.shared_attributes.chromaticities).map(|points| {
            let [red, green, blue, white] = [points.red, points.green, points.blue, points.white];
            [red.0, red.1, green.0, green.1, blue.0, blue.1, white.0, white.1]
        });
        let is_named = |names: &str| name.as_deref().is_some_and(|name| names.split(' ').any(|one| one == bare(name)));
        let primaries = given.or_else(|| KNOWN.iter().find(|(_, names)| is_named(names)).map(|known| known.0));
        (primaries.is_some() || name.is_some()).then(|| Self { path: file.path.clone(), primaries, name })
    }

    fn differs(&self, other: &Self) -> bool {
        match (self.primaries.zip(other.primaries), self.name.as_ref().zip(other.name.as_ref())) {
            (Some((ours, theirs)), _) => ours.iter().zip(theirs).any(|(a, b)| (a - b).abs() > TOLERANCE),
            (None, names) => names.is_some_and(|(ours, theirs)| bare(ours) != bare(theirs)),
        }
    }

    fn described(&self) -> String {
        let name = self.name.iter().map(|name| format!("'{}'", name.escape_debug()));
        let primaries = self.primaries.map(|primaries| format!("chromaticities {primaries:?}"));
        name.chain(primaries).collect::<Vec<_>>().join(", ")
    }
}

/// The distinct ones among `spaces`. Fails if any two disagree.
pub(crate) fn agreeing(spaces: impl IntoIterator<Item = ColourSpace>) -> Result<Vec<ColourSpace>> {
    let mut seen: Vec<ColourSpace> = Vec::new();
    for space in spaces {
        if let Some(other) = seen.iter().find(|other| other.differs(&space)) {
            let [ours, theirs] = [&space, other].map(ColourSpace::described);
            let cause = format!("its colour space ({ours}) is not that of {} ({theirs})", other.path.display());
            let remedy =
                "convert them to one space, as with oiiotool --colorconvert, or correct the attribute if it is wrong";
            return Err(Error::file(space.path, cause, remedy));
        }
        if seen.iter().all(|other| (other.primaries, &other.name) != (space.primaries, &space.name)) {
            seen.push(space);
        }
    }
    Ok(seen)
}
