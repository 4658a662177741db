//! Scores sequences as they stream past, and keeps what a report of them needs.

use std::ops::Range;
use std::path::Path;

use crate::Result;
use crate::image::Rgb;
use crate::image::window::Window;
use crate::io::atomic;
use crate::perception::model::{Kernels, Model};
use crate::perception::score::{Score, Scorer, Shortcuts};
use crate::report::clip::{Clip, Excerpt};
use crate::report::{Row, Section, page};

/// A sequence that is scored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Subject {
    /// What the run is about: the frames written, or those given to `evaluate`.
    Result,
    FirstCandidate,
    Mean,
    Guide,
}

pub(crate) struct Tally {
    /// In the order of the scorer's sequences, and of the clips. The result is first.
    subjects: Vec<Subject>,
    scorer: Scorer,
    /// Which of the frames pushed count. The others only fill the temporal kernel.
    counted: Range<usize>,
    pushed: usize,
    /// Of each sequence, and last of the reference. Empty if no report is wanted.
    clips: Vec<Clip>,
}

/// What a report says besides the figures.
pub(crate) struct Caption<'a> {
    pub note: String,
    /// What the sequences are scored against.
    pub yardstick: &'static str,
    pub first_frame: i64,
    pub model: &'a Model,
}

impl Tally {
    /// Scores the result, and `others` beside it.
    pub fn new(kernels: &Kernels, others: &[Subject], canvas: Window, counted: Range<usize>, for_report: bool) -> Self {
        let subjects = [&[Subject::Result], others].concat();
        let clip = Clip::new(&Excerpt::choose(canvas.width, canvas.height, counted.len(), subjects.len() + 1));
        Self {
            scorer: Scorer::new(kernels, subjects.len()),
            counted,
            pushed: 0,
            clips: vec![clip; if for_report { subjects.len() + 1 } else { 0 }],
            subjects,
        }
    }

    /// Takes the next frame of the reference, and of each subject.
    pub fn push<'a>(&mut self, reference: &'a Rgb, frame_of: impl Fn(Subject) -> &'a Rgb, shortcuts: Shortcuts) {
        let frames: Vec<&Rgb> = self.subjects.iter().copied().map(frame_of).collect();
        self.scorer.push_with(reference, &frames, shortcuts);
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
            reference: (caption.yardstick, reference),
            rows: rows.into_iter().filter_map(|(row, subject)| Some((row, self.position(subject)?))).collect(),
            clips: self.clips,
            first_frame: caption.first_frame,
        };
        atomic::write(path, page::encode("bluepick report", &caption.note, caption.model, &[section])?.as_bytes())
    }
}
