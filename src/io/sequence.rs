//! Finding the files that a pattern, a folder or a wildcard stands for.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use wildmatch::WildMatch;

use super::folder::{or_here, visible_names};
use super::pattern::{Pattern, has_extension};
use super::{listed, natural_order};
use crate::{Error, Result};

/// The files of one sequence. There is at least one.
#[derive(Clone, Debug)]
pub(crate) struct Sequence {
    /// Its pattern, for messages.
    pub name: PathBuf,
    pub files: BTreeMap<i64, PathBuf>,
    /// Whether it was given as one plain file, whose number then says nothing about which frame it matches.
    pub is_plain: bool,
}

impl Sequence {
    /// The sequences that `argument` names, in natural order: more than one only if it has a `*`. A folder
    /// in which nothing matches is an error, unless it `may_be_empty`.
    pub fn find_all(argument: &Path, extension: &str, may_be_empty: &dyn Fn(&Path) -> bool) -> Result<Vec<Self>> {
        let mut found = Vec::new();
        let name = argument.file_name().and_then(|name| name.to_str()).filter(|_| !argument.exists());
        match (name.and_then(Pattern::parse), argument.parent()) {
            (Some(pattern), Some(parent)) => {
                for folder in expand(parent)?.into_iter().filter(|folder| or_here(folder).is_dir()) {
                    let matched = Self::matching(&folder, &pattern)?;
                    // A candidate's folder with nothing in it is a failed render, not one candidate fewer.
                    if matched.is_empty() && folder != parent && !may_be_empty(&folder) {
                        return Err(nothing_matches(&folder.join(pattern.to_string()), extension));
                    }
                    found.extend(matched);
                }
            }
            _ => {
                for path in expand(argument)? {
                    match if path.is_dir() { Self::in_folder(&path, extension) } else { Ok(Self::plain(path.clone())) }
                    {
                        Err(_) if path != argument && may_be_empty(&path) => {}
                        sequence => found.push(sequence?),
                    }
                }
            }
        }
        found.sort_by(|a, b| natural_order(&a.name.to_string_lossy(), &b.name.to_string_lossy()));
        if found.is_empty() { Err(nothing_matches(argument, extension)) } else { Ok(found) }
    }

    /// The one sequence that `argument` names. A `*` may stand for the frame number.
    pub fn find(argument: &Path, extension: &str) -> Result<Self> {
        let mut found = Self::find_all(argument, extension, &|_| false)?;
        if found.len() == 1 {
            return Ok(found.swap_remove(0));
        }
        Self::joined(&found).ok_or_else(|| {
            let names = listed(found.iter().map(|sequence| sequence.name.to_string_lossy()));
            Error::file(argument, format!("it matches several sequences ({names})"), "name one of them")
        })
    }

    /// Plain files of one folder whose names differ only in a number, as one sequence.
    pub fn joined(sequences: &[Self]) -> Option<Self> {
        let folder = sequences.first()?.name.parent()?;
        let names = sequences.iter().map(|sequence| {
            sequence.name.file_name()?.to_str().filter(|_| sequence.is_plain && sequence.name.parent() == Some(folder))
        });
        Self::numbered(folder, &names.collect::<Option<Vec<_>>>()?)
    }

    pub fn plain(path: PathBuf) -> Self {
        let frame =
            path.file_name().and_then(|name| Pattern::readings(name.to_str()?).last()).map_or(1, |reading| reading.1);
        Self { name: path.clone(), files: [(frame, path)].into(), is_plain: true }
    }

    /// One sequence for each text that the wildcards in `pattern`, if any, stand for.
    fn matching(folder: &Path, pattern: &Pattern) -> Result<Vec<Self>> {
        let prefix = WildMatch::new(&pattern.prefix);
        let suffix = WildMatch::new(&pattern.suffix);
        let mut groups: BTreeMap<Pattern, BTreeMap<i64, PathBuf>> = BTreeMap::new();
        for name in visible_names(folder, pattern.prefix.starts_with('.'))? {
            let wild = Pattern::readings(&name).map(|(reading, _)| Pattern { width: pattern.width, ..reading }).filter(
                |reading| {
                    pattern.to_string().contains('*')
                        && prefix.matches(&reading.prefix)
                        && suffix.matches(&reading.suffix)
                },
            );
            let fitting = wild.chain([pattern.clone()]).filter_map(|reading| Some((reading.frame_of(&name)?, reading)));
            if let Some((frame, reading)) = fitting.last() {
                groups.entry(reading).or_default().insert(frame, folder.join(&name));
            }
        }
        Ok(groups
            .into_iter()
            .map(|(pattern, files)| Self { name: folder.join(pattern.to_string()), files, is_plain: false })
            .collect())
    }

    fn in_folder(folder: &Path, extension: &str) -> Result<Self> {
        let names = visible_names(folder, false)?;
        let names: Vec<&str> =
            names.iter().map(String::as_str).filter(|name| has_extension(name.as_ref(), extension)).collect();
        match (Self::numbered(folder, &names), names.as_slice()) {
            (Some(sequence), _) => Ok(sequence),
            (None, []) => Err(Error::file(folder, format!("the folder has no .{extension} files"), "check the path")),
            (None, [only]) => Ok(Self::plain(folder.join(only))),
            (None, _) => {
                let cause = format!("the folder holds several sequences ({})", listed(patterns_among(&names)));
                Err(Error::file(folder, cause, "give the pattern of one"))
            }
        }
    }

    /// `names` as one sequence, if a single pattern fits them all.
    fn numbered(folder: &Path, names: &[&str]) -> Option<Self> {
        let shortest = names.iter().min_by_key(|name| name.len())?;
        let fits = |(pattern, _): (Pattern, i64)| {
            let files =
                names.iter().map(|name| Some((pattern.frame_of(name)?, folder.join(name)))).collect::<Option<_>>()?;
            Some(Self { name: folder.join(pattern.to_string()), files, is_plain: false })
        };
        Pattern::readings(shortest).filter_map(fits).last()
    }

    /// The first and the last frame number.
    pub fn range(&self) -> RangeInclusive<i64> {
        let number = |entry: Option<(&i64, _)>| entry.map_or(0, |entry| *entry.0);
        number(self.files.first_key_value())..=number(self.files.last_key_value())
    }

    /// Gives a single file the number of the single frame that it accompanies.
    pub fn pair_with(&mut self, other: &Self) {
        if (self.is_plain || other.is_plain) && self.files.len() == 1 && other.files.len() == 1 {
            self.files = self.files.pop_first().map(|(_, path)| (*other.range().start(), path)).into_iter().collect();
        }
    }

    /// The file of `frame`, or an error that names the file that is missing.
    pub fn path(&self, frame: i64) -> Result<&Path> {
        self.files.get(&frame).map(PathBuf::as_path).ok_or_else(|| {
            let pattern =
                self.name.file_name().and_then(|name| Pattern::parse(name.to_str()?)).filter(|_| !self.is_plain);
            let path =
                pattern.map_or_else(|| self.name.clone(), |pattern| self.name.with_file_name(pattern.name(frame)));
            let (first, last) = self.range().into_inner();
            let cause = format!("frame {frame} is missing from a sequence that runs from {first} to {last}");
            Error::file(path, cause, "render it, or leave it out with --frames A-B, or A-BxSTEP")
        })
    }
}

fn nothing_matches(argument: &Path, extension: &str) -> Error {
    let names = argument.parent().and_then(|folder| visible_names(folder, false).ok()).unwrap_or_default();
    let names: Vec<&str> =
        names.iter().map(String::as_str).filter(|name| has_extension(name.as_ref(), extension)).collect();
    let hint =
        if names.is_empty() { String::new() } else { format!(" (its folder has {})", listed(patterns_among(&names))) };
    Error::file(
        argument,
        format!("no file matches{hint}"),
        "check the path, and give one # for each digit of the frame number",
    )
}

/// The distinct patterns that file names suggest.
fn patterns_among(names: &[&str]) -> Vec<String> {
    let pattern = |name: &&str| {
        Pattern::readings(name).last().map_or_else(|| (*name).to_owned(), |reading| reading.0.to_string())
    };
    names.iter().map(pattern).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

/// The existing paths that match `path`, whose components may hold `*`. A name that exists as written is no wildcard.
fn expand(path: &Path) -> Result<Vec<PathBuf>> {
    let mut found = vec![PathBuf::new()];
    for component in path.components() {
        let wildcard = component.as_os_str().to_str().filter(|text| text.contains('*')).map(WildMatch::new);
        for folder in std::mem::take(&mut found) {
            let literal = folder.join(component);
            // Windows has no name with a `*`, and calls looking one up an error.
            let is_absent = |error| if wildcard.is_some() || folder.is_file() { Ok(false) } else { Err(error) };
            if literal.try_exists().or_else(is_absent).map_err(Error::io(&literal, "look it up"))? {
                found.push(literal);
            } else if let Some(wildcard) = wildcard.as_ref().filter(|_| or_here(&folder).is_dir()) {
                let names = visible_names(&folder, false)?;
                found.extend(names.iter().filter(|name| wildcard.matches(name)).map(|name| folder.join(name)));
            }
        }
    }
    Ok(found)
}
