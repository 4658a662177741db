//! The window of frames that the automatic guide holds, linked by their motion.

use super::Motion;
use super::warp::Neighbourhood;
use crate::guide::frames::observation::Observation;
use crate::guide::frames::record::Record;
use crate::guide::frames::repetition::repeats;
use crate::guide::frames::scope::Scope;
use crate::image::Rgba;

pub(crate) struct History {
    scope: Scope,
    records: Vec<Record>,
    /// Which record is the next to be estimated.
    current: usize,
    /// Of the newest frame.
    motion: Option<Motion>,
}

impl History {
    pub fn new(scope: Scope) -> Self {
        Self { scope, records: Vec::new(), current: 0, motion: None }
    }

    pub fn push(&mut self, mut frame: Observation) {
        let is_measured = frame.clean();
        let mut record = Record::new(&frame, is_measured);
        let Observation { moments, alpha, passes, .. } = frame;
        drop((moments, alpha));
        let mut motion = Motion::new(&record, passes, self.scope.rough);
        if let (Some(before), Some(earlier)) = (self.motion.take(), self.records.last_mut()) {
            record.repeats = repeats(&record, earlier);
            motion.link(&mut record, before, earlier);
        }
        self.motion = Some(motion);
        self.records.push(record);
    }

    /// Whether the current frame has all the later frames that it can use.
    pub fn is_ready(&self) -> bool {
        self.records.len() > self.current + self.scope.future
    }

    /// The current frame, which must have been pushed, and those around it.
    pub fn frames(&self) -> Neighbourhood<'_> {
        // With no passes to match pixels by, the cells' evidence is too much to give up.
        let has_surface = self.records.get(self.current).is_some_and(Record::has_surface);
        let merged = if has_surface { self.scope.merged } else { 1 };
        Neighbourhood { records: &self.records, current: self.current, merged, is_sharp: self.scope.is_sharp }
    }

    /// Frees the oldest frame if none after the current one draws on it.
    pub fn forget(&mut self) {
        if self.current == self.scope.past {
            self.records.remove(0);
            self.current -= 1;
        }
    }

    /// Moves on to the next frame, and returns the exact picture of the one that it leaves.
    pub fn advance(&mut self) -> Rgba {
        self.forget();
        self.current += 1;
        self.records[self.current - 1].retire()
    }
}
