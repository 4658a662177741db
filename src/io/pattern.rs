//! File names with a frame number in them: `####`, `@@@@`, `%04d` and `$F4`.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::digit_runs;
use crate::Result;
use crate::error::require;

/// Wider numbers than this are not frame numbers.
const MAX_WIDTH: usize = 18;

/// A file name split at its frame number.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pattern {
    pub prefix: String,
    /// The least number of characters, a minus sign included.
    pub width: usize,
    pub suffix: String,
}

impl Pattern {
    /// Finds the placeholder in a file name. Of several, the last of the least ambiguous kind counts, so that the
    /// `@` of `shot.####@2x.exr` stays text.
    pub fn parse(name: &str) -> Option<Self> {
        let repeated = |mark: char| {
            let end = name.rfind(mark)? + 1;
            let start = name[..end].trim_end_matches(mark).len();
            Some((start..end, end - start))
        };
        let counted = |opening: &'static str, closing: &'static str| {
            name.rmatch_indices(opening).find_map(|(start, _)| {
                let rest = &name[start + opening.len()..];
                let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
                let width = if digits == 0 { 1 } else { rest[..digits].parse().ok()? };
                rest[digits..]
                    .starts_with(closing)
                    .then_some((start..start + opening.len() + digits + closing.len(), width))
            })
        };
        let (place, width) =
            repeated('#').or_else(|| counted("%", "d")).or_else(|| counted("$F", "")).or_else(|| repeated('@'))?;
        (width <= MAX_WIDTH).then(|| Self::around(name, place, width.max(1)))
    }

    fn around(name: &str, place: Range<usize>, width: usize) -> Self {
        Self { prefix: name[..place.start].to_owned(), width, suffix: name[place.end..].to_owned() }
    }

    /// Each way to read a real file's name as a pattern and a frame, from the first number in it to the last.
    /// A hyphen is a minus sign only after a dot or an underscore, or at the start.
    pub fn readings(name: &str) -> impl Iterator<Item = (Self, i64)> {
        digit_runs(name).filter(|digits| digits.len() <= MAX_WIDTH).filter_map(|digits| {
            let signed =
                name[..digits.start].strip_suffix('-').filter(|rest| rest.is_empty() || rest.ends_with(['.', '_']));
            let place = signed.map_or(digits.start, str::len)..digits.end;
            Some((Self::around(name, place.clone(), place.len()), name[place].parse().ok()?))
        })
    }

    pub fn name(&self, frame: i64) -> String {
        format!("{}{frame:0width$}{}", self.prefix, self.suffix, width = self.width)
    }

    /// The frame whose name is exactly `name`.
    pub fn frame_of(&self, name: &str) -> Option<i64> {
        let number = name.strip_prefix(&self.prefix)?.strip_suffix(&self.suffix)?;
        number.parse().ok().filter(|&frame| number.len() <= MAX_WIDTH && self.name(frame) == name)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}{}{}", self.prefix, "#".repeat(self.width), self.suffix)
    }
}

/// Where the frames of an output go.
#[derive(Clone, Debug)]
pub(crate) struct Destination {
    path: PathBuf,
    pattern: Option<Pattern>,
}

impl Destination {
    /// `path` is a pattern, a folder, or if there is one frame a plain file name.
    pub fn new(path: &Path, frames: usize) -> Result<Self> {
        let is_folder = path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator);
        let path = if is_folder { path.join("frame.####.exr") } else { path.to_owned() };
        let shown = path.display();
        let pattern = path.file_name().and_then(|name| Pattern::parse(name.to_str()?));
        require!(has_extension(&path, "exr"), "{shown}: frames are written as EXR; give a name such as out.####.exr");
        require!(
            pattern.is_some() || frames == 1,
            "{shown}: one name cannot hold {frames} frames; put #### where the frame number goes"
        );
        Ok(Self { path, pattern })
    }

    /// The same with the links in its folder's path followed.
    pub fn resolved(self) -> Self {
        Self { path: super::atomic::resolve(&self.path), ..self }
    }

    pub fn path(&self, frame: i64) -> PathBuf {
        self.pattern.as_ref().map_or_else(|| self.path.clone(), |pattern| self.path.with_file_name(pattern.name(frame)))
    }
}

pub(crate) fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn every_spelling_names_the_same_frames() {
        for spelling in ["a.####.exr", "a.@@@@.exr", "a.%04d.exr", "a.$F4.exr"] {
            let pattern = Pattern::parse(spelling).unwrap();
            assert_eq!([7, -1, 12345].map(|frame| pattern.name(frame)), ["a.0007.exr", "a.-001.exr", "a.12345.exr"]);
            assert_eq!(["a.007.exr", "a.00007.exr", "a.+007.exr"].map(|name| pattern.frame_of(name)), [None; 3]);
        }
        assert_eq!(Pattern::parse("50%_a.##@2x.exr").unwrap().name(3), "50%_a.03@2x.exr");
        assert_eq!(Pattern::parse("plain 100%.exr"), None);
    }

    #[test]
    fn a_hyphen_after_a_word_is_no_minus_sign() {
        let last = |name| Pattern::readings(name).last().unwrap().1;
        assert_eq!([last("shot-0004.exr"), last("v2.-004.exr")], [4, -4]);
    }

    proptest! {
        #![proptest_config(crate::seeded(512))]

        #[test]
        fn names_read_back(prefix in "[a-zé ._0-9-]{0,6}", width in 1..9_usize, frame in -99_999..999_999_i64) {
            let pattern = Pattern::parse(&format!("{prefix}{}.exr", "#".repeat(width))).unwrap();
            prop_assert_eq!(pattern.frame_of(&pattern.name(frame)), Some(frame));
        }

        #[test]
        fn any_text_parses_to_a_working_pattern_or_none(name in "[#@%$Fd0-9é候._-]{0,24}") {
            for pattern in Pattern::parse(&name).into_iter().chain(Pattern::readings(&name).map(|reading| reading.0)) {
                prop_assert_eq!(pattern.frame_of(&pattern.name(5)), Some(5));
            }
        }
    }
}
