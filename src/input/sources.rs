//! Finding the files of a shot's candidates.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::light_groups::require_whole;
use crate::error::require;
use crate::io::exr::file::ExrFile;
use crate::io::exr::frame::FrameFiles;
use crate::io::layers::Layers;
use crate::io::sequence::Sequence;
use crate::limits::MAX_CANDIDATES;
use crate::{Error, Result};

/// The files of the candidates.
pub(crate) struct Sources {
    pub sequences: Vec<Sequence>,
    pub layers: Layers,
}

impl Sources {
    pub fn find(arguments: &[PathBuf], layers: &Layers) -> Result<Self> {
        require!(!arguments.is_empty(), "there are no candidates; give at least one sequence");
        let mut sequences =
            arguments.iter().map(|argument| Sequence::find_all(argument, "exr")).collect::<Result<Vec<_>>>()?.concat();
        sequences.sort_by(|a, b| crate::io::natural_order(&a.name.to_string_lossy(), &b.name.to_string_lossy()));
        let require_candidates = |path: &Path| match layers.candidates {
            None => ExrFile::open(path).map_or(Ok(()), |file| require_whole(&file)),
            Some(_) => Ok(()),
        };
        // `shot.*.exr` gives plain files. They are frames, not candidates, if each holds candidates of its own.
        if let Some(joined) = Sequence::joined(&sequences).filter(|_| sequences.len() > 1)
            && FrameFiles::open(&[&sequences[0].name], layers).is_ok()
            && require_candidates(&sequences[0].name).is_ok()
        {
            sequences = vec![joined];
        } else if let [only] = &sequences[..] {
            // The middle frame, since a shot may fade in.
            only.files.values().nth(only.files.len() / 2).map_or(Ok(()), |path| require_candidates(path))?;
        }
        require_one_eye(&sequences)?;
        if sequences.len() > MAX_CANDIDATES {
            let cause =
                format!("there are {} sequences of candidates, and the limit is {MAX_CANDIDATES}", sequences.len());
            return Err(Error::file(&arguments[0], cause, "give fewer, with #### in place of the frame number"));
        }
        let (first, rest) = sequences.split_at_mut(1);
        rest.iter_mut().for_each(|sequence| sequence.pair_with(&first[0]));
        Ok(Self { sequences, layers: layers.clone() })
    }

    /// From the first frame that any candidate has to the last.
    pub fn range(&self) -> RangeInclusive<i64> {
        let ranges = self.sequences.iter().map(Sequence::range);
        ranges.reduce(|a, b| *a.start().min(b.start())..=*a.end().max(b.end())).unwrap_or(0..=0)
    }

    pub fn open(&self, frame: i64) -> Result<FrameFiles> {
        FrameFiles::open(
            &self.sequences.iter().map(|sequence| sequence.path(frame)).collect::<Result<Vec<_>>>()?,
            &self.layers,
        )
    }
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
