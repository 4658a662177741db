//! The guide and the picker in series. Frames come out in the order that they went in, some frames later.

pub(crate) mod light;

use std::collections::VecDeque;

use crate::guide::{Cue, Guides};
use crate::image::lanes::Layout;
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
    waiting: VecDeque<Waiting>,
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
            picker: (options.pick != Pick::Blend).then(picker),
        }
    }

    /// A frame with no `role` only informs the guides of others, and does not come out.
    pub fn push(&mut self, cue: Cue, role: Option<Role>) -> Option<Finished> {
        self.waiting.push_back(match role {
            None => Waiting::Context,
            Some(Role::Free(_)) if self.picker.is_none() => Waiting::Blend,
            Some(role) => Waiting::Role(role),
        });
        self.guides.push(cue);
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

    fn release(&mut self) -> Option<Finished> {
        match (self.waiting.pop_front()?, &mut self.picker) {
            (Waiting::Context, _) => {
                self.guides.skip();
                None
            }
            (Waiting::Role(role), Some(picker)) => picker.push(self.guides.take(self.size).0, role),
            (Waiting::Role(Role::Fixed(image)), None) => {
                self.guides.skip();
                Some(Finished::unpicked(image.clone(), Outcome::Fixed(image)))
            }
            (Waiting::Role(_), None) => Some(Finished::unpicked(self.guides.take(self.size).0, Outcome::Absent)),
            (Waiting::Blend, _) => {
                let (guide, followed) = self.guides.take(self.size);
                Some(Finished::unpicked(guide, Outcome::Blended(followed)))
            }
        }
    }
}
