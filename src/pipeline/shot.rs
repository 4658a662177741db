//! The inputs of a run, with every header checked before any pixel is read.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::error::require;
use crate::image::window::Window;
use crate::io::exr::file::ExrFile;
use crate::io::exr::frame::FrameFiles;
use crate::io::exr::picture::Picture;
use crate::io::layers::{Layers, Pass};
use crate::io::listed;
use crate::io::sequence::Sequence;
use crate::limits::{MAX_CANDIDATES, MAX_SIDE};
use crate::random::scramble;
use crate::{Error, Monitor, Result};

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

/// Fails, naming the first file that is missing, unless each sequence has every one of `frames`.
pub(crate) fn require_frames<'a>(
    sequences: impl IntoIterator<Item = &'a Sequence>,
    frames: &RangeInclusive<i64>,
) -> Result<()> {
    require!(
        !frames.is_empty(),
        "frames {} to {} are no frames at all; give the lower number first",
        frames.start(),
        frames.end()
    );
    sequences.into_iter().try_for_each(|sequence| frames.clone().try_for_each(|frame| sequence.path(frame).map(drop)))
}

/// Runs `check` on each frame, on all cores, and fails with the earliest frame's error.
fn each_frame<T: Send>(frames: &RangeInclusive<i64>, check: impl Fn(i64) -> Result<T> + Sync) -> Result<Vec<T>> {
    frames.clone().collect::<Vec<_>>().into_par_iter().map(&check).collect::<Vec<_>>().into_iter().collect()
}

/// Fails unless `file` is as large as the `expected` display window, which `model` has.
fn require_display(file: &ExrFile, expected: Window, model: &Path) -> Result<()> {
    if file.display_window() == expected {
        return Ok(());
    }
    let cause = format!("its size is {}, but that of {} is {expected}", file.display_window(), model.display());
    Err(Error::file(&file.path, cause, "render them at one resolution, with one display window"))
}

/// The window that holds all of `windows`, if that is within the limits.
fn canvas_of(windows: impl Iterator<Item = Window>, name: &Path) -> Result<Window> {
    let canvas = windows.reduce(Window::union).unwrap_or(Window::sized(1, 1));
    if canvas.width.max(canvas.height) > MAX_SIDE {
        let cause = format!("its data windows together span {canvas}, and the limit is {MAX_SIDE} a side");
        return Err(Error::file(name, cause, "check the data windows"));
    }
    Ok(canvas)
}

/// What the headers of the candidates say.
pub(crate) struct Shot {
    /// The first frame, as an example of all.
    pub example: FrameFiles,
    /// The data windows of all frames together. Frames are laid on it by position.
    pub canvas: Window,
    /// Which passes every frame has.
    pub passes: [bool; 4],
    /// Whether every frame's candidates are halves, and whether any frame has alpha.
    pub is_half: bool,
    pub has_alpha: bool,
    /// For each frame.
    pub fingerprints: Vec<u64>,
}

/// The little that is kept of each frame's headers.
struct Facts {
    window: Window,
    passes: [bool; 4],
    is_half: bool,
    has_alpha: bool,
    fingerprint: u64,
    lossy: Option<String>,
}

impl Shot {
    pub fn survey(sources: &Sources, frames: &RangeInclusive<i64>, monitor: &dyn Monitor) -> Result<Self> {
        require_frames(&sources.sequences, frames)?;
        let example = sources.open(*frames.start())?;
        let facts = each_frame(frames, |frame| Facts::of(&sources.open(frame)?, &example))?;
        if let Some(first) = facts.iter().find_map(|facts| facts.lossy.as_ref()) {
            let count = facts.iter().filter(|facts| facts.lossy.is_some()).count();
            monitor.warning(&format!("{first}, which is lossy and smears the noise that picking relies on (frames affected: {count}); save candidates with ZIP or PIZ"));
        }
        let passes = Pass::ALL.map(|pass| {
            let lacking =
                frames.clone().zip(&facts).find(|(_, facts)| !facts.passes[pass as usize]).map(|(frame, _)| frame);
            if let Some(frame) = lacking.filter(|_| facts.iter().any(|facts| facts.passes[pass as usize])) {
                let path = sources.sequences[0].files[&frame].display();
                monitor.warning(&format!(
                    "{path}: it lacks the {} pass that other frames have, so that pass is not used",
                    pass.label()
                ));
            }
            lacking.is_none()
        });
        Ok(Self {
            canvas: canvas_of(facts.iter().map(|facts| facts.window), &sources.sequences[0].name)?,
            example,
            passes,
            is_half: facts.iter().all(|facts| facts.is_half),
            has_alpha: facts.iter().any(|facts| facts.has_alpha),
            fingerprints: facts.iter().map(|facts| facts.fingerprint).collect(),
        })
    }
}

impl Facts {
    fn of(frame: &FrameFiles, example: &FrameFiles) -> Result<Self> {
        let model = &example.files[0];
        frame.files.iter().try_for_each(|file| require_display(file, model.display_window(), &model.path))?;
        if frame.candidates.len() != example.candidates.len() {
            let (fewer, more) =
                if frame.candidates.len() < example.candidates.len() { (frame, example) } else { (example, frame) };
            let lost = more.candidates.iter().filter(|one| fewer.candidates.iter().all(|other| other.name != one.name));
            let (found, expected, lost) =
                (fewer.candidates.len(), more.candidates.len(), listed(lost.map(|source| &source.name)));
            let cause = format!(
                "it has {found} candidates where {} has {expected} (missing: {lost})",
                more.files[0].path.display()
            );
            return Err(Error::file(
                &fewer.files[0].path,
                cause,
                "render the frame again, or choose layers that all frames have with --layers",
            ));
        }
        let lossy = frame.candidates.iter().find_map(|source| {
            let file = &frame.files[source.file];
            Some(format!("{}: it has {}", file.path.display(), file.lossy_codec(source.colour[0])?))
        });
        Ok(Self {
            window: frame.window(),
            passes: frame.passes.each_ref().map(|sources| !sources.is_empty()),
            is_half: frame.is_half(),
            has_alpha: frame.alpha_type().is_some(),
            fingerprint: frame.files.iter().fold(0, |state, file| scramble(state ^ file.fingerprint)),
            lossy,
        })
    }
}

/// A sequence of plain pictures: a guide, a reference or a result.
#[derive(Clone)]
pub(crate) struct Pictures {
    pub sequence: Sequence,
    layer: Option<String>,
    /// The flag that sets `layer`.
    flag: &'static str,
}

impl Pictures {
    pub fn find(argument: &Path, layer: Option<&str>, flag: &'static str) -> Result<Self> {
        Ok(Self { sequence: Sequence::find(argument, "exr")?, layer: layer.map(str::to_owned), flag })
    }

    pub fn open(&self, frame: i64) -> Result<Picture> {
        Picture::open(self.sequence.path(frame)?, self.layer.as_deref(), self.flag)
    }

    /// Checks that every frame is there and as large as `model`. Returns their data windows together, and each
    /// one's fingerprint.
    pub fn survey(&self, frames: &RangeInclusive<i64>, model: &ExrFile) -> Result<(Window, Vec<u64>)> {
        require_frames([&self.sequence], frames)?;
        let facts = each_frame(frames, |frame| {
            let picture = self.open(frame)?;
            require_display(&picture.file, model.display_window(), &model.path)?;
            Ok((picture.window(), picture.file.fingerprint))
        })?;
        Ok((
            canvas_of(facts.iter().map(|facts| facts.0), &self.sequence.name)?,
            facts.iter().map(|facts| facts.1).collect(),
        ))
    }

    /// As [`Self::survey`], for pictures that go with other frames. Warns if they cover less than those frames'
    /// `canvas`, or have more than their `whole` range.
    pub fn accompany(
        &self,
        frames: &RangeInclusive<i64>,
        whole: &RangeInclusive<i64>,
        model: &ExrFile,
        canvas: Window,
        monitor: &dyn Monitor,
    ) -> Result<Vec<u64>> {
        let (window, fingerprints) = self.survey(frames, model)?;
        let (name, (first, last)) = (self.sequence.name.display(), self.sequence.range().into_inner());
        if window.union(canvas) != window {
            monitor.warning(&format!(
                "{name}: its data window {window} does not cover {canvas}, and the rest counts as black"
            ));
        }
        if first < *whole.start() || last > *whole.end() {
            let (start, end) = (whole.start(), whole.end());
            monitor.warning(&format!(
                "{name}: it has frames {first} to {last}, not {start} to {end}; frames are matched by number"
            ));
        }
        Ok(fingerprints)
    }
}
