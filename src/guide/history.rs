//! The window of frames that the automatic guide holds, linked by their motion.

use super::Observation;
use super::motion::Motion;
use super::observation::Scrutiny;
use super::record::Record;
use super::warp::Neighbourhood;

pub(super) struct History {
    scrutiny: Scrutiny,
    records: Vec<Record>,
    /// Which record is the next to be estimated.
    current: usize,
    /// Of the newest frame.
    motion: Option<Motion>,
}

impl History {
    pub fn new(scrutiny: Scrutiny) -> Self {
        Self { scrutiny, records: Vec::new(), current: 0, motion: None }
    }

    pub fn push(&mut self, mut frame: Observation) {
        // Repair caps huge values, and a variance is huge long before its root is.
        frame.moments.update_rows(
            #[inline(always)]
            |_, row| row.iter_mut().for_each(|pixel| pixel[3] = pixel[3].sqrt()),
        );
        frame.moments.repair();
        frame.alpha.as_mut().map(|alpha| alpha.repair());
        for plane in frame.passes.planes_mut() {
            plane.repair();
        }
        let mut record = Record::new(&frame, self.scrutiny.tells_bare);
        let Observation { moments, alpha, passes, .. } = frame;
        drop((moments, alpha));
        let mut motion = Motion::new(&record, passes, self.scrutiny.rough);
        if let (Some(before), Some(earlier)) = (self.motion.take(), self.records.last_mut()) {
            motion.link(&mut record, before, earlier);
        }
        self.motion = Some(motion);
        self.records.push(record);
    }

    /// Whether the current frame has all the later frames that it can use.
    pub fn is_ready(&self) -> bool {
        self.records.len() > self.current + self.scrutiny.future
    }

    /// The current frame, which must have been pushed, and those around it.
    pub fn frames(&self) -> Neighbourhood<'_> {
        // With no passes to match pixels by, the cells' evidence is too much to give up.
        let has_surface = self.records.get(self.current).is_some_and(Record::has_surface);
        let merged = if has_surface { self.scrutiny.merged } else { 1 };
        Neighbourhood { records: &self.records, current: self.current, merged, is_sharp: self.scrutiny.is_sharp }
    }

    /// Frees the oldest frame if none after the current one draws on it.
    pub fn forget(&mut self) {
        if self.current == self.scrutiny.past {
            self.records.remove(0);
            self.current -= 1;
        }
    }

    /// Moves on to the next frame.
    pub fn advance(&mut self) {
        self.forget();
        self.records[self.current].retire();
        self.current += 1;
    }
}
