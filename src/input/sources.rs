//! Finding the files of a shot's candidates.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::frames_of;
use super::light_groups::their_whole;
use crate::error::require;
use crate::io::exr::file::ExrFile;
use crate::io::exr::frame::FrameFiles;
use crate::io::frames::Frames;
use crate::io::layers::Layers;
use crate::io::pattern::Pattern;
use crate::io::sequence::Sequence;
use crate::limits::MAX_CANDIDATES;
use crate::{Error, Result};

/// What a user says of the candidates.
pub(crate) struct Request<'a> {
    pub arguments: &'a [PathBuf],
    pub layers: &'a Layers,
    pub frames: Option<&'a RangeInclusive<i64>>,
    pub step: Option<u64>,
}

impl<'a> Request<'a> {
    /// For all frames.
    pub fn new(arguments: &'a [PathBuf], layers: &'a Layers) -> Self {
        Self { arguments, layers, frames: None, step: None }
    }
}

/// The files of the candidates.
pub(crate) struct Sources {
    pub sequences: Vec<Sequence>,
    pub layers: Layers,
    /// The frames asked for, which all sequences have.
    pub frames: Frames,
}

impl Sources {
    pub fn find(request: &Request<'_>) -> Result<Self> {
        let Request { arguments, layers, .. } = *request;
        require!(!arguments.is_empty(), "there are no candidates; give at least one sequence");
        let mut sequences =
            arguments.iter().map(|argument| Sequence::find_all(argument, "exr")).collect::<Result<Vec<_>>>()?.concat();
        sequences.sort_by(|a, b| crate::io::natural_order(&a.name.to_string_lossy(), &b.name.to_string_lossy()));
        let whole_in = |path: &Path| their_whole(&ExrFile::open(path).ok().filter(|_| layers.candidates.is_none())?);
        let holds_several = |path: &Path| {
            FrameFiles::open(&[path], layers).is_ok_and(|frame| frame.candidates.len() > 1) && whole_in(path).is_none()
        };
        // `shot.*.exr` gives plain files. They are frames, not candidates, if each holds candidates of its own, or if they
        // are numbered as frames are.
        if let Some(joined) = Sequence::joined(&sequences).filter(|_| sequences.len() > 1)
            && (has_frame_numbers(&joined) || holds_several(&sequences[0].name))
        {
            sequences = vec![joined];
        }
        let mut layers = layers.clone();
        if let [only] = &sequences[..] {
            // The middle frame, since a shot may fade in.
            let whole = only.files.values().nth(only.files.len() / 2).and_then(|path| whole_in(path));
            layers.candidates = layers.candidates.or(whole);
        }
        require_one_eye(&sequences)?;
        if sequences.len() > MAX_CANDIDATES {
            let cause =
                format!("there are {} sequences of candidates, and the limit is {MAX_CANDIDATES}", sequences.len());
            return Err(Error::file(&arguments[0], cause, "give fewer, with #### in place of the frame number"));
        }
        let (first, rest) = sequences.split_at_mut(1);
        rest.iter_mut().for_each(|sequence| sequence.pair_with(&first[0]));
        let frames = frames_of(&sequences, request.frames, request.step)?;
        Ok(Self { sequences, layers, frames })
    }

    /// From the first frame that any candidate has to the last.
    pub fn range(&self) -> RangeInclusive<i64> {
        let ranges = self.sequences.iter().map(Sequence::range);
        ranges.reduce(|a, b| *a.start().min(b.start())..=*a.end().max(b.end())).unwrap_or(0..=0)
    }

    pub fn open(&self, frame: i64) -> Result<FrameFiles> {
        let paths = self.sequences.iter().map(|sequence| sequence.path(frame)).collect::<Result<Vec<_>>>()?;
        Ok(FrameFiles { step: self.frames.step, ..FrameFiles::open(&paths, &self.layers)? })
    }
}

/// Whether the files' numbers have four digits or more, and no word before them says that they count candidates.
fn has_frame_numbers(sequence: &Sequence) -> bool {
    const DIGITS: usize = 4;
    const WORDS: [&str; 4] = ["seed", "cand", "candidate", "sample"];
    let pattern = sequence.name.file_name().and_then(|name| Pattern::parse(name.to_str()?));
    pattern.is_some_and(|Pattern { prefix, width, .. }| {
        let word = prefix.trim_end_matches(|c: char| !c.is_alphabetic()).to_lowercase();
        width >= DIGITS && !WORDS.iter().any(|counted| word.ends_with(counted))
    })
}

/// Fails if two sequences are named as a left and a right eye. Such files seldom have a `view` attribute.
fn require_one_eye(sequences: &[Sequence]) -> Result<()> {
    let words = |sequence: &Sequence| -> Vec<String> {
        sequence.name.to_string_lossy().split(|c: char| !c.is_alphanumeric()).map(str::to_lowercase).collect()
    };
    let are_eyes = |left: &Sequence, right: &Sequence| {
        let [left, right] = [left, right].map(words);
        let mut differences = left.iter().zip(&right).filter(|(a, b)| a != b).peekable();
        left.len() == right.len()
            && differences.peek().is_some()
            && differences.all(|(a, b)| [("l", "r"), ("left", "right")].contains(&(a, b)))
    };
    let mut pairs = sequences.iter().flat_map(|left| sequences.iter().map(move |right| (left, right)));
    let Some((left, right)) = pairs.find(|(left, right)| are_eyes(left, right)) else { return Ok(()) };
    let cause = format!("it and {} are named as two views, which are different pictures", left.name.display());
    Err(Error::file(&right.name, cause, "run each view on its own, or rename the files if they are not views"))
}
