//! The third stage of `optimize`: the guide and the picker in series. Frames come out in the order that they went in,
//! some frames later.

use std::collections::VecDeque;

use crate::guide::Estimator;
use crate::image::passes::Passes;
use crate::image::{Image, Rgb};
use crate::pick::{Finished, Picker, Role};

/// What steers a frame's picks. All frames of a stream are of one kind.
pub(crate) enum Steering {
    /// A finite guide.
    Given(Rgb),
    /// The candidates' moments and the passes, to estimate a guide from.
    Estimated(Image<4>, Passes),
}

pub(crate) struct Stream {
    estimator: Estimator,
    /// Frames that wait for their guide.
    waiting: VecDeque<Option<Role>>,
    picker: Picker,
}

impl Stream {
    pub fn new(picker: Picker) -> Self {
        Self { estimator: Estimator::default(), waiting: VecDeque::new(), picker }
    }

    /// A frame with no `role` only informs the guides of others, and does not come out.
    pub fn push(&mut self, steering: Steering, role: Option<Role>) -> Option<Finished> {
        match steering {
            Steering::Given(guide) => self.picker.push(guide, role?),
            Steering::Estimated(moments, passes) => {
                self.estimator.push(moments, passes);
                self.waiting.push_back(role);
                if self.estimator.is_ready() { self.release() } else { None }
            }
        }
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
            self.estimator.skip();
            return None;
        };
        self.picker.push(self.estimator.estimate(), role)
    }
}
