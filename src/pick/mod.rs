//! A-posteriori optimisation: picks among each pixel's candidates as frames stream past.
//!
//! This is the vertical optimisation of Chizhov et al. 2022, by their iterative minimisation, under the
//! spatio-temporal model of Korać et al. 2023 (equations 3 and 4).
//!
//! With the other frames fixed, one frame is a 2D problem. [`energy`] reduces the frames around it to a [`field`],
//! and [`sweep`] visits its pixels against that. Passes follow one another through the sequence a few frames apart,
//! so only a short window is ever in memory.

mod choose;
mod energy;
mod field;
mod order;
pub(crate) mod output;
pub(crate) mod schedule;
mod sweep;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

use rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::image::candidates::Candidates;
use crate::image::filter::Edge;
use crate::image::lanes::Layout;
use crate::image::{Image, Rgb};
use crate::options::{Flag, choices, option, options};
use crate::perception::model::{Kernels, Model};
use crate::perception::score::Shortcuts;
use crate::random::stream;
use energy::{Energy, Horizon};
use field::Field;
use output::Picks;
use schedule::{DISCOUNT, Pass, SEAM_AFTER, SEAM_BEFORE, Schedule};
use sweep::{PickState, Sweep};

/// What a pixel may become.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Pick {
    /// One of its candidates, bit for bit.
    #[default]
    One,
    /// The mean of a subset of its candidates, which is smoother.
    Subset,
    /// A weighted mean of samples of the same surface, from its own and neighbouring pixels and frames: the automatic
    /// guide as a finished frame. The mode for final frames. The effort, norm, model and seed have no part in it.
    Blend,
}

/// How much time to spend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Effort {
    /// For previews.
    Fast,
    /// Most of the gain.
    #[default]
    Default,
    /// The rest of it, for several times the wait.
    Best,
}

/// What is minimised.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Norm {
    /// The squared perceived error relative to the guide, which is what pRelMSE measures.
    #[default]
    L2,
    /// The absolute perceived error, as in the paper.
    L1,
}

choices!(Pick, Effort, Norm);

options! {
    /// Everything besides the pixels that decides the picks.
    #[derive(Clone, Debug, PartialEq, Serialize)]
    #[non_exhaustive]
    pub struct Options {
        /// One candidate, a subset's mean, or a blend.
        pub pick: Pick => (
            option("pick", "PICK", "One candidate a pixel, a subset's mean, or for final frames a blend").inspected()
        ),
        /// How much time to spend.
        pub effort: Effort => (option("effort", "EFFORT", "Time to spend").inspected()),
        /// What is minimised.
        pub norm: Norm => (option("norm", "NORM", "What to minimise")),
        /// How error is perceived.
        pub model: Model => (nested),
        /// Seeds the order in which pixels are visited.
        pub seed: u64 => (option("seed", "N", "Seed of all random choices").flag(Flag::Common)),
    }
}

/// A frame's part in the optimisation.
pub(crate) enum Role {
    /// To be picked.
    Free(Arc<Candidates>),
    /// Finished by another run, as this image.
    Fixed(Rgb),
    /// Left to a later run, and taken to have no error.
    Absent,
}

/// A frame that is through, in the order pushed.
pub(crate) struct Finished {
    pub guide: Rgb,
    pub outcome: Outcome,
    /// For scoring the outcome against the guide.
    pub shortcuts: Shortcuts,
}

impl Finished {
    /// A frame that no picker has seen.
    pub fn unpicked(guide: Rgb, outcome: Outcome) -> Self {
        Self { guide, outcome, shortcuts: Shortcuts::default() }
    }
}

/// What became of a frame's [`Role`].
pub(crate) enum Outcome {
    Picked(Picks),
    /// The guide is the frame, with this alpha.
    Blended(Option<Image<1>>),
    Fixed(Rgb),
    Absent,
}

enum FrameState {
    Open(PickState),
    Closed(Outcome),
}

pub(crate) struct Picker {
    options: Options,
    kernels: Kernels,
    schedule: Schedule,
    energy: Energy,
    field: Field,
    /// Frames still open to change, with their guides; the first is frame `oldest` of the shot.
    window: VecDeque<(Rgb, FrameState)>,
    oldest: usize,
    /// The frame that the next step takes as the newest. It runs on past the end while the window drains.
    clock: usize,
    seams: Vec<usize>,
}

impl Picker {
    /// `first` is the position in the shot of the first frame that will be pushed.
    pub fn new(options: &Options, kernels: &Kernels, layout: Layout, first: usize) -> Self {
        Self {
            options: options.clone(),
            kernels: kernels.clone(),
            schedule: Schedule::new(options, kernels),
            energy: Energy::new(kernels, options.norm, first),
            field: Field::new(layout, kernels.radius()),
            window: VecDeque::new(),
            oldest: first,
            clock: first,
            seams: Vec::new(),
        }
    }

    /// Tells it the positions of the free frames that a fixed one will follow, so that it can join the two well.
    pub fn with_seams(self, seams: Vec<usize>) -> Self {
        Self { seams, ..self }
    }

    /// Takes the next frame, with a finite guide, and returns the oldest if that is now through.
    pub fn push(&mut self, guide: Rgb, role: Role) -> Option<Finished> {
        let state = match role {
            Role::Free(candidates) => {
                let state = PickState::new(candidates, &guide, self.schedule.is_regularised());
                let spread = (self.options.norm == Norm::L1)
                    .then(|| state.distances().blur(&self.kernels.spatial, Edge::Mirror));
                self.energy.push(&guide, spread.as_ref());
                FrameState::Open(state)
            }
            Role::Fixed(image) => {
                self.energy.push(&guide, None);
                self.energy.apply(self.clock, &image.zip(&guide, crate::image::subtract));
                FrameState::Closed(Outcome::Fixed(image))
            }
            Role::Absent => {
                self.energy.push(&guide, None);
                self.energy.assume_exact();
                FrameState::Closed(Outcome::Absent)
            }
        };
        self.window.push_back((guide, state));
        self.step()
    }

    /// After the last frame: returns those still in the window, one a call.
    pub fn drain(&mut self) -> Option<Finished> {
        while !self.window.is_empty() {
            if let Some(finished) = self.step() {
                return Some(finished);
            }
        }
        None
    }

    /// Moves every pass on by one frame.
    fn step(&mut self) -> Option<Finished> {
        for (number, pass) in self.schedule.passes.clone().into_iter().enumerate() {
            if let Some(frame) = self.clock.checked_sub(self.schedule.lookahead + number) {
                self.run(frame, pass, number);
            }
        }
        self.repick_before_seam();
        self.clock += 1;
        let awaits_seam =
            |&last: &usize| (self.oldest..self.oldest + SEAM_BEFORE).contains(&last) && self.clock <= last + SEAM_AFTER;
        if self.clock <= self.oldest + self.schedule.delay() || self.seams.iter().any(awaits_seam) {
            return None;
        }
        let (guide, state) = self.window.pop_front()?;
        let shortcuts = self.energy.retire(self.oldest);
        self.oldest += 1;
        let outcome = match state {
            FrameState::Open(state) => Outcome::Picked(Picks::of(state, self.options.pick)),
            FrameState::Closed(outcome) => outcome,
        };
        Some(Finished { guide, outcome, shortcuts })
    }

    /// Picks the frames before a run of fixed ones again, once enough of that run is known.
    fn repick_before_seam(&mut self) {
        let Some(last) = self.clock.checked_sub(SEAM_AFTER).filter(|last| self.seams.contains(last)) else { return };
        for (number, pass) in (self.schedule.passes.len()..).zip(self.schedule.seam_passes.clone()) {
            ((last + 1).saturating_sub(SEAM_BEFORE)..=last).for_each(|frame| self.run(frame, pass, number));
        }
    }

    /// One pass over one frame, if that frame is in the window and open.
    fn run(&mut self, frame: usize, pass: Pass, number: usize) {
        let is_decided = |(_, state): &(Rgb, FrameState)| {
            matches!(state, FrameState::Open(PickState { image: Some(_), .. }) | FrameState::Closed(Outcome::Fixed(_)))
        };
        let decided = self
            .window
            .iter()
            .skip((frame + 1).saturating_sub(self.oldest))
            .take_while(|entry| is_decided(entry))
            .count();
        let slot = frame.checked_sub(self.oldest).and_then(|at| self.window.get_mut(at));
        let Some((guide, FrameState::Open(state))) = slot else { return };
        self.field
            .load(&self.energy.around(frame, Horizon { decided, discount: DISCOUNT, is_begun: state.image.is_some() }));
        let mut random = stream(self.options.seed, &[frame, number]);
        for sweep in 0..pass.sweeps {
            let settings = Sweep {
                taps: &self.kernels.spatial,
                pick: self.options.pick,
                pass,
                first: sweep == 0,
                seed: random.random(),
            };
            settings.run(state, &mut self.field);
        }
        self.energy.apply(frame, &state.end_pass(guide));
    }
}
