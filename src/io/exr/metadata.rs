//! The attributes that an output takes over from its input: all that is still true.

use std::path::Path;

use super::attributes::{Attribute, Attributes};
use super::file::ExrFile;
use crate::Result;
use crate::image::window::Window;
use crate::io::layers::Place;

/// These describe how a file is stored, or its very pixels. The writer supplies those that an output needs.
const OF_THE_FILE: [&str; 23] = [
    "acesImageContainerFlag",
    "channels",
    "chunkCount",
    "compression",
    "dataWindow",
    "deepImageState",
    "dwaCompressionLevel",
    "lineOrder",
    "maxSamplesPerPixel",
    "name",
    "nuke/node_hash",
    "oiio:AverageColor",
    "oiio:ConstantColor",
    "oiio:SHA-1",
    "oiio:subimagename",
    "oiio:subimages",
    "preview",
    "textureformat",
    "tiles",
    "type",
    "version",
    "wrapmodes",
    "zipCompressionLevel",
];
/// These name a part's colour space, which for a pass is none at all.
const OF_THE_PART: [&str; 2] = ["colorInteropID", "oiio:ColorSpace"];
const CRYPTOMATTE: &[u8] = b"cryptomatte/";
const ID_MANIFEST: &[u8] = b"idManifest";

/// The data window and attributes of a file to be written.
#[derive(Clone)]
pub(crate) struct Metadata {
    pub window: Window,
    pub(super) attributes: Attributes,
}

impl Metadata {
    /// Its display window is its data window.
    pub fn plain(width: usize, height: usize) -> Self {
        Self { window: Window::sized(width, height), attributes: Attributes::new() }
    }

    /// For a file with the picture at `place`, and the `kept` channels. The picture's part has the first say, then
    /// theirs, then the other parts of its `view`.
    pub fn of(file: &ExrFile, place: Place, view: Option<&str>, kept: &[Place], window: Window) -> Result<Self> {
        let parts = file.raw_attributes()?;
        let layers = || file.catalogue.layers.iter();
        let kept_layers = || layers().filter(|layer| layer.channels.iter().any(|(_, place)| kept.contains(place)));
        let same_view =
            layers().filter(|layer| layer.parsed.view.as_deref() == view).map(|layer| layer.channels[0].1.part);
        let mut others: Vec<usize> = same_view.chain(kept.iter().map(|place| place.part)).chain([0]).collect();
        others.sort_by_key(|&part| (kept.iter().all(|place| place.part != part), part));
        others.dedup();

        let mut attributes = parts[place.part].clone();
        for part in others {
            let is_of_view =
                layers().any(|layer| layer.channels[0].1.part == part && layer.parsed.view.as_deref() == view);
            // Another view has another camera, and renderers put all other notes on the first part.
            let is_true = |name: &[u8]| !is_among(&OF_THE_PART, name) && (is_of_view || !name.starts_with(b"worldTo"));
            for (name, value) in parts[part].iter().filter(|(name, _)| is_true(name)) {
                attributes.entry(name.clone()).or_insert_with(|| value.clone());
            }
        }
        attributes.retain(|name, _| !is_among(&OF_THE_FILE, name));
        if !kept.iter().any(|place| parts[place.part].contains_key(ID_MANIFEST)) {
            attributes.remove(ID_MANIFEST);
        }
        keep_cryptomattes(&mut attributes, &file.path, |name| kept_layers().any(|layer| layer.parsed.is_rank_of(name)));

        // The picture is written with bare names, which `multiView` gives to its first view.
        let is_default = view == file.catalogue.views.first().map(String::as_str);
        if !is_default || kept_layers().all(|layer| layer.parsed.view.as_deref() == view) {
            attributes.remove(b"multiView".as_slice());
        }
        attributes.remove(b"view".as_slice());
        if let Some(view) = view.filter(|_| !attributes.contains_key(b"multiView".as_slice())) {
            attributes.insert(b"view".to_vec(), Attribute::text(view));
        }
        Ok(Self { window, attributes })
    }

    /// For a file beside the picture, which has none of the kept channels.
    pub fn without_kept(mut self) -> Self {
        self.attributes.retain(|name, _| !name.starts_with(CRYPTOMATTE) && name != ID_MANIFEST && name != b"multiView");
        self
    }

    pub fn with_text(mut self, name: &str, text: &str) -> Self {
        self.attributes.insert(name.into(), Attribute::text(text));
        self
    }

    pub fn with_fps(mut self, fps: f64) -> Self {
        /// A rate such as 23.976 is this near to a whole one slowed by 1001 over 1000.
        const ROUNDING: f64 = 0.002;
        let slowed = (fps * 1.001).round();
        let rate = match fps.fract() {
            0.0 => [fps as u32, 1],
            _ if (slowed / 1.001 - fps).abs() < ROUNDING => [1000 * slowed as u32, 1001],
            _ => [(fps * 1000.0).round() as u32, 1000],
        };
        let bytes = rate.into_iter().flat_map(u32::to_le_bytes).collect();
        self.attributes.insert(b"framesPerSecond".to_vec(), Attribute { kind: b"rational".to_vec(), bytes });
        self
    }
}

fn is_among(names: &[&str], name: &[u8]) -> bool {
    names.iter().any(|other| other.as_bytes() == name)
}

/// Drops the attributes of each Cryptomatte unless it `is_kept`. A manifest that lies beside the `source` file gets its
/// full path, since the output is elsewhere.
fn keep_cryptomattes(attributes: &mut Attributes, source: &Path, is_kept: impl Fn(&str) -> bool) {
    let keys = attributes.iter().filter(|(name, _)| name.starts_with(CRYPTOMATTE));
    let kept: Vec<Vec<u8>> = keys
        .filter(|(_, value)| is_kept(&String::from_utf8_lossy(&value.bytes)))
        .filter_map(|(name, _)| Some(name.strip_suffix(b"name")?.to_vec()))
        .collect();
    attributes.retain(|name, _| !name.starts_with(CRYPTOMATTE) || kept.iter().any(|key| name.starts_with(key)));
    for key in kept {
        if let Some(manifest) = attributes.get_mut(&[&key, b"manif_file".as_slice()].concat())
            && let Ok(path) = std::path::absolute(source.with_file_name(&*String::from_utf8_lossy(&manifest.bytes)))
        {
            *manifest = Attribute::text(&path.to_string_lossy());
        }
    }
}
