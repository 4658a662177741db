//! Finding the files of a shot's candidates.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use crate::error::require;
use crate::io::exr::frame::FrameFiles;
use crate::io::layers::Layers;
use crate::io::sequence::Sequence;
use crate::limits::MAX_CANDIDATES;
use crate::{Error, Result};

/// The files of the candidates.
pub(crate) struct Sources {
    pub sequences: Vec<Sequence>,
    layers: Layers,
}

impl Sources {
    pub fn find(arguments: &[PathBuf], layers: &Layers) -> Result<Self> {
        require!(!arguments.is_empty(), "there are no candidates; give at least one sequence");
        let mut sequences =
            arguments.iter().map(|argument| Sequence::find_all(argument, "exr")).collect::<Result<Vec<_>>>()?.concat();
        sequences.sort_by(|a, b| crate::io::natural_order(&a.name.to_string_lossy(), &b.name.to_string_lossy()));
        // `shot.*.exr` gives plain files. They are frames, not candidates, if each holds candidates of its own.
        if let Some(joined) = Sequence::joined(&sequences).filter(|_| sequences.len() > 1)
            && FrameFiles::open(&[&sequences[0].name], layers).is_ok()
        {
            sequences = vec![joined];
        }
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
