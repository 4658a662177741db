//! The automatic guide: an estimate of the converged frame from the noisy frames around it.
//!
//! Picks can be no better than the guide's low frequencies, and only other frames know more about those. So each
//! point is followed through a window of frames (`motion`), a curve is fitted to its colour over time, as flat as
//! the candidates' variance allows ([`fit`]), and the frames are blended accordingly ([`blend`]). What noise is left
//! is then diffused within surfaces ([`diffuse`]). After each of those two, whatever was removed that noise cannot
//! explain is put back ([`restore`]).

use std::collections::VecDeque;

use super::diffuse::Surface;
use super::motion::{Flow, Pyramid};
use super::resample::{Padded, coarsen};
use super::{blend, diffuse, fit, restore};
use crate::image::passes::Passes;
use crate::image::{Image, Rgb};

/// Frames before and after the current one that its guide draws on. With it they fill the lanes of one vector.
/// Frames ahead cost far more memory, because their candidates wait with them.
pub(super) const PAST: usize = 10;
pub(super) const FUTURE: usize = 5;

/// Side, in pixels, of the cells on which motion and blending weights are decided.
pub(super) const CELL: usize = 4;

/// For each frame its moments and flows; for those ahead their passes; and the work on one frame.
pub(super) const BYTES_A_PIXEL: usize = (PAST + FUTURE + 1) * 22 + (FUTURE + 1) * 14 + 220;

/// What the guide remembers of a frame.
pub(super) struct Record {
    /// The candidates' mean and its variance.
    pub fine: Padded,
    /// The same blurred to about the eye's resolution, at half size.
    pub coarse: Padded,
    /// Where each cell is in the frame before, and in the frame after.
    pub backward: Option<Flow>,
    pub forward: Option<Flow>,
    surface: Option<Surface>,
}

/// Turns a stream of frames into a stream of guides, [`FUTURE`] frames later.
#[derive(Default)]
pub(super) struct Estimator {
    records: VecDeque<Record>,
    /// Which record is the next to be estimated.
    current: usize,
    /// The newest frame, ready to have the next one tracked against it.
    newest: Option<Pyramid>,
}

impl Estimator {
    /// Takes the next frame's [`moments`](crate::image::candidates::Candidates::moments) and passes.
    pub fn push(&mut self, mut moments: Image<4>, passes: Passes) {
        moments.repair();
        let surface = passes.surface.and_then(informative);
        let pyramid = Pyramid::new(&moments, surface.as_ref());
        let (mut backward, forward) =
            passes.vector.and_then(informative).map(|vector| Flow::from_pass(&vector)).unzip();
        if let (Some(before), Some(record)) = (&self.newest, self.records.back_mut()) {
            let backward = backward.get_or_insert_with(|| pyramid.track(before));
            record.forward.get_or_insert_with(|| backward.inverse());
        }
        self.newest = Some(pyramid);
        let coarse = coarsen(&moments);
        let surface = surface.as_ref().map(Surface::new);
        self.records.push_back(Record {
            fine: Padded::new(&moments),
            coarse: Padded::new(&coarse),
            backward,
            forward,
            surface,
        });
    }

    /// Whether the next frame to be estimated has all the later frames that it can use.
    pub fn is_ready(&self) -> bool {
        self.records.len() > self.current + FUTURE
    }

    /// The guide of the next frame, which must have been pushed.
    pub fn estimate(&mut self) -> Rgb {
        let records = self.records.make_contiguous();
        let recipe = fit::recipe(records, self.current);
        let mut blended = blend::blend(records, self.current, &recipe);
        restore::restore_detail(&mut blended, &records[self.current].fine);
        let mut guide = diffuse::diffuse(&blended, records[self.current].surface.as_ref());
        restore::restore_shading(&mut guide, &blended);
        guide.repair();
        self.skip();
        guide
    }

    /// Moves on without estimating.
    pub fn skip(&mut self) {
        self.records[self.current].surface = None;
        if self.current == PAST {
            self.records.pop_front();
        } else {
            self.current += 1;
        }
    }
}

/// A pass made finite, unless it is the same everywhere. Cycles, for one, writes zero vectors under motion blur.
fn informative<const C: usize>(mut pass: Image<C>) -> Option<Image<C>> {
    pass.repair();
    pass.pixels.iter().any(|pixel| *pixel != pass.pixels[0]).then_some(pass)
}
