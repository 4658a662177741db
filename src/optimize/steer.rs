//! The third stage of `optimize`: the guide and the picker in series. Frames come out in the order that they went in,
//! some frames later.

use std::collections::VecDeque;

use crate::guide::{Cue, Guides};
use crate::pick::{Finished, Picker, Role};

pub(crate) struct Stream {
    guides: Guides,
    /// Frames that wait for their guide.
    waiting: VecDeque<Option<Role>>,
    picker: Picker,
}

impl Stream {
    pub fn new(picker: Picker) -> Self {
        Self { guides: Guides::default(), waiting: VecDeque::new(), picker }
    }

    /// A frame with no `role` only informs the guides of others, and does not come out.
    pub fn push(&mut self, cue: Cue, role: Option<Role>) -> Option<Finished> {
        self.guides.push(cue);
        self.waiting.push_back(role);
        if self.guides.is_ready() { self.release() } else { None }
    }

    /// After the last frame: returns those still inside, one a call.
    pub fn drain(&mut self) -> Option<Finished> {
        while !self.waiting.is_empty() {
            if let Some(finished) = self.release() {
                return Some(finished);
            }
        }
        self.picker.drain()
    }

    fn release(&mut self) -> Option<Finished> {
        let Some(role) = self.waiting.pop_front()? else {
            self.guides.skip();
            return None;
        };
        self.picker.push(self.guides.take(), role)
    }
}
