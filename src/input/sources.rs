//! Finding the files of a shot's candidates.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use super::light_groups::their_whole;
use super::{frames_of, require_frames};
use crate::error::require;
use crate::io::exr::file::ExrFile;
use crate::io::exr::frame::FrameFiles;
use crate::io::folder::visible_names;
use crate::io::frames::Frames;
use crate::io::layers::{Layers, RenderPass, is_sequence};
use crate::io::pattern::{Pattern, has_extension};
use crate::io::sequence::Sequence;
use crate::io::{atomic, stamp};
use crate::limits::MAX_CANDIDATES;
use crate::{Error, Result};

/// So many files tell whether a sequence is a result, in case one is damaged.
const PROBED: usize = 2;

/// What a user says of the candidates.
pub(crate) struct Request<'a> {
    pub arguments: &'a [PathBuf],
    pub layers: &'a Layers,
    pub frames: Option<&'a RangeInclusive<i64>>,
    pub step: Option<u64>,
    pub samples: &'a [u32],
    /// Where the run will write, which a wildcard may match too.
    pub outputs: Vec<&'a Path>,
}

impl<'a> Request<'a> {
    /// For all frames.
    pub fn new(arguments: &'a [PathBuf], layers: &'a Layers) -> Self {
        Self { arguments, layers, frames: None, step: None, samples: &[], outputs: Vec::new() }
    }

    /// The passes that are given as sequences of their own.
    fn passes_apart(&self) -> Result<Vec<(RenderPass, Vec<Sequence>)>> {
        let given = |pass: RenderPass| Some((pass, pass.chosen(self.layers).filter(|text| is_sequence(text))?));
        let find = |(pass, text): (_, &str)| Ok((pass, Sequence::find_all(text.as_ref(), "exr", &|_| false)?));
        RenderPass::ALL.into_iter().filter_map(given).map(find).collect()
    }

    /// Whether `folder` holds no renders, and either holds results or is for this run's.
    fn is_for_results(&self, folder: &Path) -> bool {
        let resolved = atomic::resolve(folder);
        let names = visible_names(folder, false).unwrap_or_default();
        let mut frames =
            names.iter().map(|name| folder.join(name)).filter(|path| has_extension(path, "exr")).peekable();
        let is_output = || self.outputs.iter().any(|output| atomic::resolve(output).starts_with(&resolved));
        (frames.peek().is_some() || is_output()) && frames.all(|path| stamp::is_result(&path))
    }
}

/// The files of the candidates.
pub(crate) struct Sources {
    pub sequences: Vec<Sequence>,
    /// Passes in files of their own.
    passes: Vec<(RenderPass, Vec<Sequence>)>,
    /// Empty unless they override the files' own.
    samples: Vec<u32>,
    pub layers: Layers,
    /// The frames asked for, which all sequences have.
    pub frames: Frames,
    /// Sequences that were named too, and are bluepick's own results.
    pub results: Vec<PathBuf>,
}

impl Sources {
    pub fn find(request: &Request<'_>) -> Result<Self> {
        let Request { arguments, layers, .. } = *request;
        require!(!arguments.is_empty(), "there are no candidates; give at least one sequence");
        let find = |argument: &PathBuf| Sequence::find_all(argument, "exr", &|folder| request.is_for_results(folder));
        let mut found = arguments.iter().map(find).collect::<Result<Vec<_>>>()?.concat();
        let apart = request.passes_apart()?;
        let is_pass = |sequence: &Sequence| {
            apart
                .iter()
                .flat_map(|(_, found)| found)
                .any(|pass| atomic::resolve(&pass.name) == atomic::resolve(&sequence.name))
        };
        // A wildcard may match the passes too.
        if !found.iter().all(is_pass) {
            found.retain(|sequence| !is_pass(sequence));
        }
        let is_result = |sequence: &Sequence| sequence.files.values().take(PROBED).any(|path| stamp::is_result(path));
        let (mut results, mut sequences): (Vec<_>, Vec<_>) = found.into_iter().partition(is_result);
        // With no renders beside them, results are what the user means.
        if sequences.is_empty() {
            sequences = std::mem::take(&mut results);
        }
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
        let mut passes = Vec::new();
        for (pass, found) in apart {
            let joined = Sequence::joined(&found).filter(|_| found.len() > 1 && !sequences[0].is_plain);
            let mut copies = joined.map_or(found, |joined| vec![joined]);
            copies.iter_mut().for_each(|sequence| sequence.pair_with(&sequences[0]));
            require_frames(&copies, frames)?;
            passes.push((pass, copies));
        }
        Ok(Self {
            sequences,
            passes,
            samples: request.samples.to_vec(),
            layers,
            frames,
            results: results.into_iter().map(|result| result.name).collect(),
        })
    }

    /// The sequence of each of a frame's [files](FrameFiles::files).
    pub fn all(&self) -> impl Iterator<Item = &Sequence> {
        self.sequences.iter().chain(self.passes.iter().flat_map(|(_, copies)| copies))
    }

    /// From the first frame that any candidate has to the last.
    pub fn range(&self) -> RangeInclusive<i64> {
        let ranges = self.sequences.iter().map(Sequence::range);
        ranges.reduce(|a, b| *a.start().min(b.start())..=*a.end().max(b.end())).unwrap_or(0..=0)
    }

    pub fn open(&self, frame: i64) -> Result<FrameFiles> {
        fn paths(sequences: &[Sequence], frame: i64) -> Result<Vec<&Path>> {
            sequences.iter().map(|sequence| sequence.path(frame)).collect()
        }
        let mut files = FrameFiles::open(&paths(&self.sequences, frame)?, &self.layers)?;
        files.step = self.frames.step;
        files.candidates.iter_mut().zip(&self.samples).for_each(|(source, &count)| source.samples = Some(count));
        self.passes.iter().try_for_each(|(pass, copies)| files.add_pass(*pass, &paths(copies, frame)?))?;
        Ok(files)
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
