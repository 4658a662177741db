//! Scores sequences as they stream past, and keeps what a report of them needs.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use crate::Result;
use crate::image::Rgb;
use crate::image::motion::Motion;
use crate::image::window::Window;
use crate::io::atomic;
use crate::io::frames::Frames;
use crate::perception::model::{Kernels, Model};
use crate::perception::score::{Score, Scorer, Shortcuts};
use crate::report::clip::{Clip, Excerpt};
use crate::report::{LayerClips, Row, Section, page};

/// A sequence that is scored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Subject {
    /// What the run is about: the frames written, or those given to `evaluate`.
    Result,
    FirstCandidate,
    Mean,
    Guide,
}

pub(crate) struct Scoreboard {
    /// In the order of the scorer's sequences, and of the clips. The result is first.
    subjects: Vec<Subject>,
    scorer: Scorer,
    /// Which of the frames pushed count. The others only fill the temporal kernel.
    counted: Range<usize>,
    pushed: usize,
    /// Of each sequence, and last of the reference. Empty if no report is wanted.
    clips: Vec<Clip>,
    layers: Vec<LayerClips>,
}

/// What a report says besides the figures.
pub(crate) struct Caption<'a> {
    pub notes: Vec<String>,
    /// What the sequences are scored against. `None` if that is the result itself, so that the scores mean nothing.
    pub scored_against: Option<&'static str>,
    /// From the first frame scored.
    pub frames: Frames,
    pub model: &'a Model,
}

impl Scoreboard {
    /// Scores the result, and `others` beside it. A report is kept if it has a list of further `layers` to show.
    pub fn new(
        kernels: &Kernels,
        others: &[Subject],
        canvas: Window,
        counted: Range<usize>,
        layers: Option<Vec<String>>,
    ) -> Self {
        let subjects = [&[Subject::Result], others].concat();
        let pictures = if layers.is_some() { subjects.len() + 1 } else { 0 };
        let layers = layers.unwrap_or_default();
        let clip = Clip::new(&Excerpt::choose(canvas.width, canvas.height, counted.len(), pictures + 2 * layers.len()));
        let layer = |name| {
            let has_layers = |subject: &Subject| matches!(subject, Subject::Result | Subject::Mean);
            LayerClips {
                name,
                clips: subjects.iter().map(|subject| has_layers(subject).then(|| clip.clone())).collect(),
            }
        };
        Self {
            scorer: Scorer::new(kernels, subjects.len()),
            counted,
            pushed: 0,
            layers: layers.into_iter().map(layer).collect(),
            clips: vec![clip; pictures],
            subjects,
        }
    }

    /// Whether a report will show the layers of the frame that is pushed next.
    pub fn wants_layers(&self) -> bool {
        let index = self.pushed.checked_sub(self.counted.start);
        !self.layers.is_empty() && index.is_some_and(|index| self.clips[0].excerpt.frames.contains(&index))
    }

    /// Takes those layers of the result or of the mean, in the order of their names.
    pub fn push_layers(&mut self, subject: Subject, images: impl Iterator<Item = Rgb>) {
        let Some(position) = self.position(subject) else { return };
        let clips = self.layers.iter_mut().filter_map(|layer| layer.clips[position].as_mut());
        clips.zip(images).for_each(|(clip, image)| clip.offer(self.pushed - self.counted.start, &image));
    }

    /// Takes the next frame of the reference, and of each subject.
    pub fn push<'a>(
        &mut self,
        reference: &'a Rgb,
        frame_of: impl Fn(Subject) -> &'a Rgb,
        motion: Option<&Arc<Motion>>,
        shortcuts: Shortcuts,
    ) {
        let frames: Vec<&Rgb> = self.subjects.iter().copied().map(frame_of).collect();
        self.scorer.push(reference, &frames, motion, shortcuts);
        if let Some(index) = self.pushed.checked_sub(self.counted.start) {
            for (clip, frame) in self.clips.iter_mut().zip(frames.into_iter().chain([reference])) {
                clip.offer(index, frame);
            }
        }
        self.pushed += 1;
    }

    fn position(&self, subject: Subject) -> Option<usize> {
        self.subjects.iter().position(|&other| other == subject)
    }

    /// `None` if `subject` is not scored.
    pub fn score(&self, subject: Subject) -> Option<Score> {
        self.scorer.scores_of(self.counted.clone()).into_iter().nth(self.position(subject)?)
    }

    /// Writes the page, if clips were kept.
    pub fn report(mut self, path: &Path, caption: Caption<'_>, rows: Vec<(Row, Subject)>) -> Result<()> {
        let Some(reference) = self.clips.pop() else { return Ok(()) };
        let section = Section {
            reference: (caption.scored_against, reference),
            rows: rows.into_iter().filter_map(|(row, subject)| Some((row, self.position(subject)?))).collect(),
            clips: self.clips,
            layers: self.layers,
            frames: caption.frames,
        };
        atomic::write(path, page::encode("bluepick report", &caption.notes, caption.model, &[section])?.as_bytes())
    }
}
