//! How each effort spends its time.

use super::{Norm, Options, Pick};
use crate::Effort;
use crate::perception::model::Kernels;

/// One trip through the frames in order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pass {
    /// Visits to each pixel.
    pub sweeps: usize,
    /// Successive over-relaxation: each pixel aims this many times as far as would be best for it. That shakes the
    /// picks out of shallow minima as annealing would, but adds only noise of the fine kind that the eye does not see.
    pub over_relaxation: f32,
    /// See [`Horizon::discount`](super::energy::Horizon::discount).
    pub discount: f32,
    /// Additions and removals tried in each visit to a subset. An even number can end on a swap.
    pub steps: usize,
}

/// Anything up to 0.3 does about as well.
const DISCOUNT: f32 = 0.1;

/// Where the over-relaxation of later passes starts, on its way down to 1. Found by trial, as is the table below.
const MAX_OVER_RELAXATION: f32 = 1.35;

/// Frames before finished ones that are picked again once enough of those are known, and how many that is.
pub(crate) const SEAM_BEFORE: usize = 3;
pub(crate) const SEAM_AFTER: usize = 3;

pub(crate) struct Schedule {
    /// Each pass runs one frame behind the one before.
    pub(super) passes: Vec<Pass>,
    /// Frames that the first pass sees ahead.
    pub(super) lookahead: usize,
    /// Passes over the frames before finished ones. Those have both neighbours fixed, and need more work to come
    /// out as well as the rest.
    pub(super) seam_passes: Vec<Pass>,
}

impl Schedule {
    pub fn new(options: &Options, kernels: &Kernels) -> Self {
        // Sweeps of the opening pass and its over_relaxation; passes after it and their sweeps.
        let (sweeps, over_relaxation, later, later_sweeps) = match (options.pick, options.effort) {
            (Pick::One, Effort::Fast) => (1, 1.3, 0, 0),
            (Pick::One, Effort::Default) => (3, 1.2, 0, 2),
            (Pick::One, Effort::Best) => (5, 1.3, 3, 5),
            (Pick::Subset | Pick::Auto, Effort::Fast) | (Pick::Blend, _) => (1, 1.0, 0, 0),
            (Pick::Subset | Pick::Auto, Effort::Default) => (2, 1.0, 0, 2),
            (Pick::Subset | Pick::Auto, Effort::Best) => (3, 1.0, 2, 3),
        };
        // L1 takes its weights from the error that an earlier pass has left.
        let later = usize::max(later, usize::from(options.norm == Norm::L1 && later_sweeps > 0));
        let strongest = if options.pick == Pick::Subset { 1.0 } else { MAX_OVER_RELAXATION };
        let steps = if options.effort == Effort::Best { 6 } else { 4 };
        let opening = Pass { sweeps, over_relaxation, discount: DISCOUNT, steps };
        let annealed = |count: usize, sweeps| {
            (1..=count).map(move |number| Pass {
                sweeps,
                over_relaxation: strongest + (1.0 - strongest) * number as f32 / count as f32,
                ..opening
            })
        };
        Self {
            passes: [opening].into_iter().chain(annealed(later, later_sweeps)).collect(),
            // TAA's lag at the kernel's peak must be known to be made up for. Otherwise the guide changes too little
            // from frame to frame to be worth the wait.
            lookahead: if kernels.persistence > 0.0 { kernels.peak().min(4) } else { 0 },
            seam_passes: annealed(8, 2).collect(),
        }
    }

    /// Frames between one going in and its coming out, away from seams.
    pub fn delay(&self) -> usize {
        self.lookahead + self.passes.len() - 1
    }
}
