//! The job file: TOML with a version, shared defaults and a table for each shot.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use toml::{Spanned, Value};

use crate::io::text::{decode, read_bytes};
use crate::jobs::optimize::job::Job;
use crate::options::{Declared, Form, Locate, Setting};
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
pub(super) struct SlurmTable {
    #[serde(default)]
    pub options: Vec<String>,
    pub throttle: Option<NonZeroUsize>,
}

/// The keys of a shot: a [`Job`]'s options, and the two below.
type Settings = BTreeMap<String, Spanned<Value>>;

const NAME: &str = "name";
const CHUNK: &str = "chunk";

/// The values of a key as the command line would have them, if they are of the type that `setting` takes.
fn words(value: &Value, setting: &dyn Setting) -> Result<Vec<String>, String> {
    let word = |value: &Value| match (setting.form(), value) {
        (Form::Integer | Form::Counts | Form::Number, Value::Integer(number)) => Ok(number.to_string()),
        (Form::Number, Value::Float(number)) => Ok(number.to_string()),
        (Form::Switch, Value::Boolean(is_on)) => Ok(is_on.to_string()),
        (Form::Switch, _) => Err(format!("{value} is not true or false")),
        (Form::Integer, _) => Err(format!("{value} is not a whole number")),
        (Form::Number, _) => Err(format!("{value} is not a number")),
        (_, Value::String(text)) => Ok(text.clone()),
        _ => Err(format!("{value} is not a string in quotes")),
    };
    match value {
        Value::Array(values) if setting.is_list() => values.iter().map(word).collect(),
        _ => word(value).map(|word| vec![word]),
    }
}

/// Says what is wrong with a key or its value, short of opening any file.
fn check(key: &str, value: &Value) -> Result<(), String> {
    let mut keys = vec![NAME, CHUNK];
    let mut verdict = match key {
        NAME => Some(words(value, &String::new()).map(drop)),
        CHUNK if value.as_integer().is_some_and(|frames| frames > 0) => Some(Ok(())),
        CHUNK => Some(Err(format!("{value} is not a number of frames above 0"))),
        _ => None,
    };
    Job::default().visit(&mut |declaration, setting| {
        keys.push(declaration.key);
        if declaration.key == key {
            verdict = Some(words(value, setting).and_then(|words| match setting.form() {
                Form::Path => Ok(()),
                _ => set(setting, &words, &|path| path.into()).map_err(|error| error.to_string()),
            }));
        }
    });
    verdict.unwrap_or_else(|| Err(format!("there is no such key; the keys are {}", keys.join(", "))))
}

fn set(setting: &mut dyn Setting, words: &[String], locate: Locate<'_>) -> Result<()> {
    words.iter().try_for_each(|word| setting.set(word.as_ref(), locate))
}

pub(super) struct ShotEntry {
    pub name: String,
    settings: Settings,
    /// The job file's folder.
    folder: PathBuf,
}

pub(super) struct JobFile {
    pub shots: Vec<ShotEntry>,
    pub slurm: SlurmTable,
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

        for (key, value) in document.shot.iter().map(Spanned::get_ref).chain([&document.defaults]).flatten() {
            let wrong = |cause| at(value.span().start, &format!("{key}: {cause}"), "correct that line");
            check(key, value.get_ref()).map_err(wrong)?;
        }

        let mut shots: Vec<ShotEntry> = Vec::new();
        for table in document.shot {
            let start = table.span().start;
            let mut settings = document.defaults.clone();
            settings.extend(table.into_inner());
            let given = |key: &str| settings.get(key).map(Spanned::get_ref);
            let numbered = || format!("shot{}", shots.len() + 1);
            let name = given(NAME).and_then(Value::as_str).map_or_else(numbered, str::to_owned);
            let has_candidates = given("candidates").is_some_and(|value| *value != Value::Array(Vec::new()));
            let is_complete = has_candidates && given("output").is_some();
            let shot = ShotEntry { name, settings, folder: path.parent().unwrap_or(path).to_owned() };
            if !is_complete {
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
        Ok(Self { shots, slurm: document.slurm })
    }
}

impl ShotEntry {
    pub fn chunk(&self) -> Option<usize> {
        self.settings.get(CHUNK)?.get_ref().as_integer()?.try_into().ok()
    }

    pub fn job(&self) -> Result<Job> {
        let locate = |text: &OsStr| self.folder.join(text.to_string_lossy().replace("{name}", &self.name));
        let mut job = Job::default();
        let mut outcomes = Vec::new();
        job.visit(&mut |declaration, setting| {
            if let Some(value) = self.settings.get(declaration.key) {
                let words = words(value.get_ref(), setting).map_err(Error::Invalid);
                outcomes.push(words.and_then(|words| set(setting, &words, &locate)));
            }
        });
        outcomes.into_iter().collect::<Result<()>>().map(|()| job)
    }
}
