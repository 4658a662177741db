//! The structure of a layer's name, `ViewLayer.Pass.view`, and what its pass says that it holds.
//!
//! docs/input.md says which renderer each word is from.

use super::RenderPass;

/// Names of finished colour, most telling first, as [`Name::kind`] spells them.
const BEAUTY: [&str; 11] =
    ["combined", "c", "ci", "rgba", "rgb", "finalimage", "pathtracer", "beauty", "color", "colour", "image"];
/// Passes that can have R, G and B, and are neither light nor of use to the guide.
const DATA: [&str; 14] = [
    "p",
    "pref",
    "hitp",
    "position",
    "worldposition",
    "uv",
    "motionvector",
    "motionvectors",
    "velocity",
    "forward",
    "backward",
    "variance",
    "relativevariance",
    "mse",
];
/// What an ID pass may be the number of.
const NUMBERED: [&str; 12] =
    ["", "ob", "obj", "object", "ma", "mat", "material", "prim", "instance", "shape", "element", "primitive"];
/// What Unreal and V-Ray put before the name of a pass. Unreal's may follow one another.
const PREFIXES: [&str; 4] = ["finalimage", "pathtracer", "movierenderqueue", "vray"];

/// What a layer holds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum LayerKind {
    /// Light that may be a whole picture.
    Picture,
    /// A part of another layer's light, such as a light group.
    Light,
    /// A pass that is no light, or a matte.
    Data,
    /// Numbers of objects, materials or the like.
    Ids,
}

/// A layer's name, taken apart.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Name {
    /// All before the pass: Blender's view layer, or a candidate that has passes of its own.
    pub view_layer: String,
    /// The last word that has letters, with any numbers after it.
    pub pass: String,
    /// The eye, or other camera, in a file that names any.
    pub view: Option<String>,
}

impl Name {
    /// `view` is that of the layer's part, or the file's default. `views` are those that a name may hold.
    pub fn parse(text: &str, view: Option<&str>, views: &[String]) -> Self {
        let mut words: Vec<&str> = text.split('.').filter(|word| !word.is_empty()).collect();
        // OpenEXR puts the view last, and old versions of Nuke put it first.
        let ends = [words.len().saturating_sub(1), 0];
        let at = ends.into_iter().find(|&at| words.get(at).is_some_and(|word| views.iter().any(|view| view == word)));
        let view = at.map(|at| words.remove(at)).or(view).map(str::to_owned);
        // Mitsuba's manual calls depth `dd.y`, and the pass's own channel follows that.
        let is_pass = |(at, word): &(usize, &&str)| word.contains(char::is_alphabetic) && (*at == 0 || **word != "y");
        let pass = words.iter().enumerate().rfind(is_pass).map_or(0, |(at, _)| at);
        Self { view_layer: words[..pass].join("."), pass: words[pass..].join("."), view }
    }

    /// The name without its view.
    pub fn path(&self) -> String {
        joined([&self.view_layer, &self.pass])
    }

    /// The name with its view.
    pub fn qualified(&self) -> String {
        joined([self.path().as_str(), self.view.as_deref().unwrap_or_default()])
    }

    /// The pass in lower-case letters alone: `Denoising Albedo.003` is `denoisingalbedo`.
    pub fn kind(&self) -> String {
        let word = self.pass.split('.').next().unwrap_or_default();
        let letters: String = word.chars().filter(|c| c.is_alphabetic()).flat_map(char::to_lowercase).collect();
        let rests = PREFIXES.into_iter().filter_map(|prefix| Some(letters.rsplit_once(prefix)?.1));
        rests.filter(|rest| !rest.is_empty()).min_by_key(|rest| rest.len()).unwrap_or(&letters).to_owned()
    }

    /// Where the pass stands among the names of finished colour. One with a number comes after all those without.
    pub fn beauty_rank(&self) -> Option<usize> {
        let rank = BEAUTY.iter().position(|name| *name == self.kind())?;
        Some(rank + if self.pass.contains(|c: char| c.is_ascii_digit()) { BEAUTY.len() } else { 0 })
    }

    /// Whether it is Cycles' name for a view layer's picture.
    pub fn is_combined(&self) -> bool {
        self.pass == "Combined"
    }

    /// Whether it is the `cryptomatte` of that name, or one of its numbered ranks.
    pub fn is_rank_of(&self, cryptomatte: &str) -> bool {
        let path = self.path();
        is_end(cryptomatte, &path) || is_end(cryptomatte, path.trim_end_matches(|c: char| c.is_ascii_digit()))
    }

    /// `cryptomattes` are the names that the file's attributes give its Cryptomattes, and `others` all its layers.
    pub fn holds(&self, cryptomattes: &[String], others: &[Self]) -> LayerKind {
        let kind = self.kind();
        let is_number = |word: &str| {
            [kind.strip_suffix(word), kind.strip_prefix(word)].iter().flatten().any(|rest| NUMBERED.contains(rest))
        };
        let is_cryptomatte = |name: &String| self.is_rank_of(name);
        let is_pass = RenderPass::ALL.iter().any(|pass| pass.names().contains(&kind.as_str()));
        let beside = || others.iter().filter(|other| other.view_layer == self.view_layer && other.pass != self.pass);
        // In one of Blender's view layers everything is a part of Combined. Elsewhere the name must say so.
        let is_of_combined = !self.view_layer.is_empty() && kind != "combined" || self.pass.starts_with("Combined_");
        let is_of_beauty = kind.contains("light") || self.pass.starts_with("RGBA_") && kind != "rgba";
        if kind.contains("crypto") || cryptomattes.iter().any(is_cryptomatte) || is_number("id") || is_number("index") {
            LayerKind::Ids
        } else if is_pass
            || DATA.contains(&kind.as_str())
            || ["albedo", "matte", "mask"].iter().any(|word| kind.ends_with(word))
        {
            LayerKind::Data
        } else if is_of_combined && beside().any(Self::is_combined)
            || is_of_beauty && beside().any(|other| other.pass.is_empty() || other.beauty_rank().is_some())
        {
            LayerKind::Light
        } else {
            LayerKind::Picture
        }
    }
}

/// Whether `end` is all of `name`, or what follows one of its dots.
fn is_end(end: &str, name: &str) -> bool {
    !end.is_empty() && name.strip_suffix(end).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

/// Those of `words` that are not empty, with dots between them.
pub(super) fn joined<const N: usize>(words: [&str; N]) -> String {
    words.into_iter().filter(|word| !word.is_empty()).collect::<Vec<_>>().join(".")
}
