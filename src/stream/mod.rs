//! The guide and the picker in series. Frames come out in the order that they went in, some frames later.

pub(crate) mod light;

use std::collections::VecDeque;

use crate::guide::{Cue, Guides, Tracker};
use crate::image::buffer::lasting;
use crate::image::lanes::Layout;
use crate::image::motion::Vectors;
use crate::perception::model::Kernels;
use crate::pick::picker::Picker;
use crate::pick::{Finished, Options, Outcome, Pick, Role};

/// A frame that waits for its guide.
enum Waiting {
    /// It only informs the guides of others.
    Context,
    /// Its guide will be the frame, so its candidates are let go.
    Blend,
    Role(Role),
}

pub(crate) struct Stream {
    size: [usize; 2],
    guides: Guides,
    waiting: VecDeque<(Waiting, Vectors)>,
    /// If the eye follows the motion.
    tracker: Option<Tracker>,
    /// `None` for a blend.
    picker: Option<Picker>,
}

impl Stream {
    /// `first` is the position in the shot of the first frame that will have a role, and `seams` are those of the free
    /// frames that a fixed one will follow.
    pub fn new(options: &Options, kernels: &Kernels, layout: Layout, first: usize, seams: Vec<usize>) -> Self {
        let picker = || Picker::new(options, kernels, layout, first).with_seams(seams);
        Self {
            size: [layout.width, layout.height],
            guides: Guides::new(options.effort, options.keep_noise as f32),
            waiting: VecDeque::new(),
            tracker: kernels.tracks.then(Tracker::default),
            picker: (options.pick != Pick::Blend).then(picker),
        }
    }

    /// A frame with no `role` only informs the guides of others, and does not come out.
    pub fn push(&mut self, cue: Cue, vectors: Vectors, role: Option<Role>) -> Option<Finished> {
        let waiting = match role {
            None => Waiting::Context,
            Some(Role::Free(_)) if self.picker.is_none() => Waiting::Blend,
            Some(role) => Waiting::Role(role),
        };
        self.guides.push(cue, self.wants_guide(&waiting));
        self.waiting.push_back((waiting, vectors));
        if self.guides.is_ready() { self.release() } else { None }
    }

    /// After the last frame: returns those still inside, one a call.
    pub fn drain(&mut self) -> Option<Finished> {
        while !self.waiting.is_empty() {
            if let Some(finished) = self.release() {
                return Some(finished);
            }
        }
        self.picker.as_mut()?.drain()
    }

    /// A frame that a blend has finished already is its own guide.
    fn wants_guide(&self, waiting: &Waiting) -> bool {
        match waiting {
            Waiting::Context => false,
            Waiting::Role(Role::Fixed(_)) => self.picker.is_some(),
            _ => true,
        }
    }

    fn release(&mut self) -> Option<Finished> {
        let (waiting, vectors) = self.waiting.pop_front()?;
        let is_wanted = self.wants_guide(&waiting);
        if !is_wanted {
            self.guides.skip();
        }
        let (guide, followed) = match &waiting {
            _ if is_wanted => self.guides.take(self.size),
            Waiting::Role(Role::Fixed(image)) => (image.clone(), Ok(Vec::new())),
            _ => return None,
        };
        let motion = self.tracker.as_mut().and_then(|tracker| tracker.push(&guide.colour, vectors));
        let outcome = match (waiting, &mut self.picker) {
            (Waiting::Role(role), Some(picker)) => return lasting(|| picker.push(guide, role, motion)),
            (Waiting::Role(Role::Fixed(image)), None) => Outcome::Fixed(image),
            (Waiting::Role(_), None) => Outcome::Absent,
            _ => Outcome::Blended(followed),
        };
        Some(Finished { guide, outcome, shortcuts: Default::default(), motion })
    }
}
