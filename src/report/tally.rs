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

pub(crate) struct Tally {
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
    pub fn new(kernels: &Kernels, sequences: usize, canvas: Window, counted: Range<usize>, for_report: bool) -> Self {
        let clip = Clip::new(&Excerpt::choose(canvas.width, canvas.height, counted.len(), sequences + 1));
        Self {
            scorer: Scorer::new(kernels, sequences),
            counted,
            pushed: 0,
            clips: vec![clip; if for_report { sequences + 1 } else { 0 }],
        }
    }

    pub fn push(&mut self, reference: &Rgb, frames: &[&Rgb], shortcuts: Shortcuts) {
        self.scorer.push_with(reference, frames, shortcuts);
        if let Some(index) = self.pushed.checked_sub(self.counted.start) {
            self.clips
                .iter_mut()
                .zip(frames.iter().chain([&reference]))
                .for_each(|(clip, frame)| clip.offer(index, frame));
        }
        self.pushed += 1;
    }

    pub fn scores(&self) -> Vec<Score> {
        self.scorer.scores_of(self.counted.clone())
    }

    /// Writes the page, if clips were kept. Each row comes with the index of its sequence.
    pub fn report(mut self, path: &Path, caption: Caption<'_>, rows: Vec<(Row, usize)>) -> Result<()> {
        let Some(reference) = self.clips.pop() else { return Ok(()) };
        let section = Section {
            reference: (caption.yardstick, reference),
            clips: self.clips,
            rows,
            first_frame: caption.first_frame,
        };
        atomic::write(path, page::encode("bluepick report", &caption.note, caption.model, &[section])?.as_bytes())
    }
}
