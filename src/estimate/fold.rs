//! The run, repeated on one crop without some of its candidates.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Input;
use super::design::Trial;
use super::errors::{Errors, Groups, Sums};
use crate::image::candidates::Candidates;
use crate::image::lanes::Layout;
use crate::image::window::Window;
use crate::image::{Image, Rgb, Rgba};
use crate::perception::model::Kernels;
use crate::pick::{Finished, Options, Outcome, Role};
use crate::stream::Stream;

pub(super) struct Fold {
    trial: Trial,
    layout: Layout,
    stream: Stream,
    /// The kept and the held candidates of each frame in the stream.
    waiting: VecDeque<[Groups; 2]>,
    errors: Errors,
}

impl Fold {
    pub fn new(options: &Options, kernels: &Kernels, trial: Trial) -> Self {
        let layout = Layout::new(trial.crop.width, trial.crop.height, kernels.radius());
        let stream = Stream::new(options, kernels, layout, 0, Vec::new());
        Self { errors: Errors::new(kernels, &trial), trial, layout, stream, waiting: VecDeque::new() }
    }

    pub fn push(&mut self, input: Input<'_>) {
        let crop = self.trial.crop;
        let samples = |indices: &[usize]| -> Vec<Image<4>> {
            indices.iter().map(|&index| input.candidates.part(index, crop)).collect()
        };
        let kept = samples(&self.trial.kept);
        let candidates = Candidates::from_images(&kept, 3 + usize::from(input.candidates.has_alpha), self.layout);
        let passes = input.passes.part(crop);
        let guide = input.guide.map(|given| Rgba {
            colour: given.colour.part(crop),
            alpha: given.alpha.as_ref().map(|alpha| alpha.part(crop)),
        });
        // A frame that misses the crop is black there.
        let window: Window = input.window.intersection(crop).unwrap_or(crop).within(crop);
        let vectors = self.errors.kernels.vectors(&passes);
        let (cue, _) = guide.cue(&candidates, passes, window);
        if !input.is_context {
            self.waiting.push_back([Groups::of(&kept), Groups::of(&samples(&self.trial.held))]);
        }
        let role = (!input.is_context).then(|| Role::Free(Arc::new(candidates)));
        if let Some(finished) = self.stream.push(cue, vectors, role) {
            self.measure(finished);
        }
    }

    /// The sums of each block of each frame.
    pub fn finish(mut self) -> Vec<Vec<Sums>> {
        while let Some(finished) = self.stream.drain() {
            self.measure(finished);
        }
        self.errors.finish()
    }

    fn measure(&mut self, Finished { guide, outcome, motion, .. }: Finished) {
        let Some([kept, held]) = self.waiting.pop_front() else { return };
        let mut result: Rgb = match outcome {
            Outcome::Picked(picks) => picks.image.colour,
            _ => guide.colour.clone(),
        };
        result.repair();
        self.errors.push(&result, &guide.colour, &kept, &held, motion.as_ref());
    }
}
