//! The window of frames that are open to change, and the passes that move through it.

use std::collections::VecDeque;
use std::sync::Arc;

use rand::RngExt;

use super::cost::Screen;
use super::energy::{Energy, Horizon};
use super::fallback::Fallback;
use super::field::Field;
use super::output::Picks;
use super::restraint::Restraint;
use super::schedule::{Pass, SEAM_AFTER, SEAM_BEFORE, Schedule};
use super::state::{PickState, Values};
use super::sweep::Sweep;
use super::{Finished, Norm, Options, Outcome, Role};
use crate::image::candidates::Candidates;
use crate::image::filter::Edge;
use crate::image::lanes::Layout;
use crate::image::motion::Motion;
use crate::image::{Image, Rgb, Rgba, subtract};
use crate::perception::model::Kernels;
use crate::random::stream;

/// Alpha's part in the energy.
struct Matte {
    energy: Energy<1>,
    field: Field<1>,
    /// That of the last frame that had a matte. It stands in for those that have none.
    guide: Image<1>,
}

#[expect(clippy::large_enum_variant, reason = "only a few frames are held")]
enum FrameState {
    Open(PickState),
    Closed(Outcome),
}

pub(crate) struct Picker {
    options: Options,
    kernels: Kernels,
    pub(super) schedule: Schedule,
    layout: Layout,
    /// These two are the robust norm's.
    restraint: Option<Restraint>,
    fallback: Option<Fallback>,
    energy: Energy<3>,
    field: Field<3>,
    /// From the first frame on whose guide has a matte. Until then, alpha costs nothing.
    matte: Option<Matte>,
    /// Frames still open to change, with their guides; the first is frame `oldest` of the shot.
    window: VecDeque<(Rgba, FrameState)>,
    motions: VecDeque<Option<Arc<Motion>>>,
    oldest: usize,
    /// The frame that the next step takes as the newest. It runs on past the end while the window drains.
    clock: usize,
    seams: Vec<usize>,
}

impl Picker {
    /// `first` is the position in the shot of the first frame that will be pushed.
    pub fn new(options: &Options, kernels: &Kernels, layout: Layout, first: usize) -> Self {
        let is_robust = options.norm == Norm::Robust;
        Self {
            options: options.clone(),
            kernels: kernels.clone(),
            schedule: Schedule::new(options, kernels),
            layout,
            restraint: is_robust.then(|| Restraint::new(kernels, layout.width, layout.height)),
            fallback: Fallback::new(kernels, options.pick, options.seed).filter(|_| is_robust),
            energy: Energy::new(kernels, options.norm, first),
            field: Field::new(layout, kernels.radius()),
            matte: None,
            window: VecDeque::new(),
            motions: VecDeque::new(),
            oldest: first,
            clock: first,
            seams: Vec::new(),
        }
    }

    /// Tells it the positions of the free frames that a fixed one will follow, so that it can join the two well.
    pub fn with_seams(self, seams: Vec<usize>) -> Self {
        Self { seams, ..self }
    }

    /// Takes the next frame, with a finite guide and the `motion` since the last, and returns the oldest if that is now through.
    pub fn push(&mut self, guide: Rgba, role: Role, motion: Option<Arc<Motion>>) -> Option<Finished> {
        self.motions.push_back(motion);
        let shown = self.kernels.curve.changed(&guide.colour).unwrap_or_else(|| guide.colour.clone());
        let alpha = guide.alpha.as_ref().filter(|alpha| alpha.is_matte());
        if let Some(alpha) = alpha {
            let start = || Matte {
                energy: Energy::new(&self.kernels, self.options.norm, self.clock),
                field: Field::new(self.layout, self.kernels.radius()),
                guide: alpha.clone(),
            };
            self.matte.get_or_insert_with(start).guide.pixels.clone_from(&alpha.pixels);
        }
        let state = match role {
            Role::Free(candidates) => FrameState::Open(self.open(candidates, &guide.colour, shown, alpha)),
            Role::Fixed(image) => {
                self.fix(&image, &guide.colour, &shown, alpha);
                FrameState::Closed(Outcome::Fixed(image))
            }
            Role::Absent => {
                self.append(&shown, None);
                self.energy.assume_exact();
                self.matte.iter_mut().for_each(|matte| matte.energy.assume_exact());
                FrameState::Closed(Outcome::Absent)
            }
        };
        self.window.push_back((guide, state));
        self.step()
    }

    /// Appends a frame that is to be picked, given its guide's colour, that as it is `shown`, and its matte.
    fn open(&mut self, candidates: Arc<Candidates>, guide: &Rgb, shown: Rgb, alpha: Option<&Image<1>>) -> PickState {
        let alpha = alpha.map(|alpha| Values::new(self.layout, alpha.clone(), alpha));
        let mut state = PickState::new(candidates, Values::new(self.layout, shown, guide), alpha);
        let spread = || state.spread(Screen::new(&self.kernels)).blur(&self.kernels.spatial, Edge::Mirror);
        let spread = (self.options.norm == Norm::L1).then(|| Rgba::split(&spread(), state.alpha.is_some()));
        let errors = state.survey(Screen::new(&self.kernels), self.options.pick, self.clock);
        if let Some(restraint) = &mut self.restraint {
            restraint.push(&errors, self.motions.back().and_then(Option::as_deref));
            restraint.pull(&mut state.pulls, self.options.pick, &state.colour.image);
        }
        self.append(&state.colour.image, spread.as_ref());
        state
    }

    /// The same for a frame that is finished.
    fn fix(&mut self, image: &Rgba, guide: &Rgb, shown: &Rgb, alpha: Option<&Image<1>>) {
        let screen = Screen::new(&self.kernels);
        let miss = |value, guide| subtract(screen.show(value, guide), screen.curve.show(guide));
        let error =
            if screen.curve.is_identity() { image.colour.zip(guide, subtract) } else { image.colour.zip(guide, miss) };
        self.append(shown, None);
        self.energy.apply(self.clock, &error);
        if let Some(restraint) = &mut self.restraint {
            restraint
                .push(&error.map(|[r, g, b]| [r * r + g * g + b * b]), self.motions.back().and_then(Option::as_deref));
        }
        if let (Some(matte), Some(image), Some(guide)) = (&mut self.matte, &image.alpha, alpha) {
            matte.energy.apply(self.clock, &image.zip(guide, subtract));
        }
    }

    /// Appends a frame that equals its guide to both energies.
    fn append(&mut self, shown: &Rgb, spread: Option<&Rgba>) {
        let motion = self.motions.back().and_then(Option::as_ref);
        self.energy.push(shown, spread.map(|spread| &spread.colour), motion);
        if let Some(matte) = &mut self.matte {
            matte.energy.push(&matte.guide, spread.and_then(|spread| spread.alpha.as_ref()), motion);
        }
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
        let frame = self.oldest;
        self.oldest += 1;
        let mut shortcuts = self.energy.retire(frame);
        if let Some(matte) = self.matte.as_mut().filter(|matte| matte.energy.covers(frame)) {
            matte.energy.retire(frame);
        }
        // The energy knows nothing of what falls back, and TAA carries that on to later frames.
        shortcuts.error.take_if(|_| self.fallback.is_some() && self.kernels.persistence > 0.0);
        let outcome = match state {
            FrameState::Open(mut state) => {
                let is_changed = self.fallback.as_mut().is_some_and(|it| it.apply(&mut state, &guide.colour, frame));
                shortcuts.error.take_if(|_| is_changed);
                Outcome::Picked(Picks::of(state, self.options.pick, &self.kernels.curve, is_changed))
            }
            FrameState::Closed(outcome) => outcome,
        };
        Some(Finished { guide, outcome, shortcuts, motion: self.motions.pop_front().flatten() })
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
        let is_decided = |(_, state): &(Rgba, FrameState)| {
            matches!(state, FrameState::Open(PickState { is_begun: true, .. }) | FrameState::Closed(Outcome::Fixed(_)))
        };
        let decided = self
            .window
            .iter()
            .skip((frame + 1).saturating_sub(self.oldest))
            .take_while(|entry| is_decided(entry))
            .count();
        let slot = frame.checked_sub(self.oldest).and_then(|at| self.window.get_mut(at));
        let Some((_, FrameState::Open(state))) = slot else { return };
        let horizon = Horizon { decided, discount: pass.discount, is_begun: state.is_begun };
        self.field.load(&self.energy.around(frame, horizon));
        let mut matte = self.matte.as_mut().filter(|_| state.alpha.is_some());
        if let Some(matte) = &mut matte {
            matte.field.load(&matte.energy.around(frame, horizon));
        }
        let mut random = stream(self.options.seed, &[frame, number]);
        for sweep in 0..pass.sweeps {
            let settings = Sweep {
                taps: &self.kernels.spatial,
                screen: Screen::new(&self.kernels),
                pick: self.options.pick,
                norm: self.options.norm,
                pass,
                first: sweep == 0,
                seed: random.random(),
            };
            settings.run(state, &mut self.field, matte.as_mut().map(|matte| &mut matte.field));
        }
        state.is_begun = true;
        self.energy.apply(frame, &state.colour.end_pass());
        if let Some((matte, alpha)) = matte.zip(state.alpha.as_mut()) {
            matte.energy.apply(frame, &alpha.end_pass());
        }
    }
}
