//! The job file: TOML with a version, shared defaults and a table for each shot.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::io::layers::Layers;
use crate::io::text::{decode, read_bytes};
use crate::job::{Guide, Job, parse_frames};
use crate::perception::model::{Model, Temporal};
use crate::pick::{Effort, Norm, Options, Pick};
use crate::{Error, Result};

const VERSION: i64 = 1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    version: Option<i64>,
    #[serde(default)]
    defaults: Settings,
    #[serde(default)]
    slurm: SlurmTable,
    #[serde(default)]
    shot: Vec<Spanned<Settings>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct SlurmTable {
    #[serde(default)]
    options: Vec<String>,
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a string or a list of strings")]
enum Strings {
    One(String),
    Many(Vec<String>),
}

impl Strings {
    fn all(strings: &Option<Self>) -> &[String] {
        match strings {
            Some(Self::One(one)) => std::slice::from_ref(one),
            Some(Self::Many(many)) => many,
            None => &[],
        }
    }
}

#[derive(Clone)]
struct Frames(RangeInclusive<i64>);

impl<'de> Deserialize<'de> for Frames {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        parse_frames(&String::deserialize(source)?).map(Self).map_err(serde::de::Error::custom)
    }
}

/// Declares the keys, which are `optimize`'s flags, once for both parsing and overriding.
macro_rules! settings {
    ($($key:ident: $kind:ty),* $(,)?) => {
        #[derive(Default, Deserialize)]
        #[serde(deny_unknown_fields, rename_all = "kebab-case")]
        struct Settings {
            $($key: Option<$kind>),*
        }

        impl Settings {
            fn over(self, defaults: &Self) -> Self {
                Self { $($key: self.$key.or_else(|| Clone::clone(&defaults.$key))),* }
            }
        }
    };
}

settings! {
    name: String, candidates: Strings, output: String, reference: String, guide: String, frames: Frames,
    chunk: NonZeroUsize, pick: Pick, effort: Effort, norm: Norm, seed: u64,
    fps: f64, sigma: f64, radius: usize, taa: f64, temporal: String,
    index_map: String, write_guide: String, report: String,
    layers: String, albedo: String, normal: String, depth: String, vector: String,
    guide_layer: String, reference_layer: String, keep: Strings,
}

pub(super) struct ShotEntry {
    pub name: String,
    settings: Settings,
    /// The job file's folder.
    folder: PathBuf,
}

pub(super) struct JobFile {
    pub shots: Vec<ShotEntry>,
    pub sbatch_options: Vec<String>,
}

impl JobFile {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &decode(&read_bytes(path, 16 << 20)?))
    }

    fn parse(path: &Path, text: &str) -> Result<Self> {
        let at = |offset: usize, cause: &str, remedy: &str| {
            let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
            Error::file(path, format!("line {line}: {cause}"), remedy)
        };
        if let Some(line) =
            text.lines().position(|line| line.contains('\u{fffd}') && !line.trim_start().starts_with('#'))
        {
            return Err(Error::file(
                path,
                format!("line {}: it is not valid UTF-8", line + 1),
                "save the file as UTF-8",
            ));
        }
        // The version comes first, since a newer file may well have keys that are unknown here.
        let version = text.parse::<toml::Table>().ok().and_then(|table| table.get("version")?.as_integer());
        if let Some(version) = version.filter(|&version| version != VERSION) {
            return Err(Error::file(
                path,
                format!("it is of version {version}, and this release reads version {VERSION}"),
                "upgrade bluepick, or correct it",
            ));
        }
        let syntax = |error: toml::de::Error| {
            at(error.span().map_or(0, |span| span.start), error.message().trim(), "correct that line")
        };
        let document: Document = toml::from_str(text).map_err(syntax)?;
        if document.version.is_none() {
            return Err(Error::file(path, "it has no version", format!("put 'version = {VERSION}' on its first line")));
        }
        if document.shot.is_empty() {
            return Err(Error::file(path, "it has no shots", "add a [[shot]] table with candidates and an output"));
        }

        let mut shots: Vec<ShotEntry> = Vec::new();
        for table in document.shot {
            let (start, settings) = (table.span().start, table.into_inner().over(&document.defaults));
            let name = settings.name.clone().unwrap_or_else(|| format!("shot{}", shots.len() + 1));
            let shot = ShotEntry { name, settings, folder: path.parent().unwrap_or(path).to_owned() };
            if Strings::all(&shot.settings.candidates).is_empty() || shot.settings.output.is_none() {
                return Err(at(
                    start,
                    &format!("shot '{}' lacks candidates or an output", shot.name),
                    "give it both, there or in [defaults]",
                ));
            }
            if shot.name.trim().is_empty() {
                return Err(at(start, "a shot's name is empty", "give it a name, or leave the key out"));
            }
            if shots.iter().any(|other| other.name == shot.name) {
                return Err(at(start, &format!("two shots are called '{}'", shot.name), "give each its own name"));
            }
            shots.push(shot);
        }
        Ok(Self { shots, sbatch_options: document.slurm.options })
    }
}

impl ShotEntry {
    pub fn chunk(&self) -> Option<usize> {
        self.settings.chunk.map(NonZeroUsize::get)
    }

    fn path(&self, text: &str) -> PathBuf {
        self.folder.join(text.replace("{name}", &self.name))
    }

    pub fn job(&self) -> Result<Job> {
        let (settings, plain) = (&self.settings, Model::default());
        let path = |text: &Option<String>| text.as_deref().map(|text| self.path(text));
        let temporal = match settings.temporal.as_deref() {
            Some(name) => Temporal::named(name).map_or_else(|| Temporal::from_name_or_file(self.path(name)), Ok)?,
            None => plain.temporal,
        };
        let (sigma, radius) = (settings.sigma.unwrap_or(plain.sigma), settings.radius.unwrap_or(plain.radius));
        Ok(Job {
            candidates: Strings::all(&settings.candidates).iter().map(|text| self.path(text)).collect(),
            output: path(&settings.output).unwrap_or_default(),
            reference: path(&settings.reference),
            guide: match settings.guide.as_deref() {
                Some("auto") => Guide::Auto,
                Some(text) => Guide::Sequence(self.path(text)),
                None => Guide::Default,
            },
            layers: Layers {
                candidates: settings.layers.clone(),
                albedo: settings.albedo.clone(),
                normal: settings.normal.clone(),
                depth: settings.depth.clone(),
                vector: settings.vector.clone(),
                guide: settings.guide_layer.clone(),
                reference: settings.reference_layer.clone(),
                keep: Strings::all(&settings.keep).to_vec(),
            },
            frames: settings.frames.clone().map(|frames| frames.0),
            index_map: path(&settings.index_map),
            write_guide: path(&settings.write_guide),
            report: path(&settings.report),
            options: Options {
                pick: settings.pick.unwrap_or_default(),
                effort: settings.effort.unwrap_or_default(),
                norm: settings.norm.unwrap_or_default(),
                model: Model { fps: settings.fps, sigma, radius, taa: settings.taa, temporal },
                seed: settings.seed.unwrap_or(0),
            },
            ..Job::default()
        })
    }
}
