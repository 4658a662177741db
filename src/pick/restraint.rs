//! The robust norm's term: a pixel answers only for errors that it is large enough to mend.
//!
//! On a lamp's edge a candidate is either the lamp or the wall, and any pick leaves an error many times as bright as
//! the wall. The squared error would have the wall cancel that, by taking its darkest or brightest candidates for pixels
//! around. So each pixel is pulled toward its own guide value, by the squared errors around it over the square of its
//! own *room*: how far it can go in the direction that it is asked to. The wall stays at its guide, and the edge's pixels
//! still cancel one another's errors. This is Tikhonov regularisation, and `docs/method.md` derives its weight.

use fearless_simd::prelude::*;

use super::Pick;
use crate::image::filter::Edge;
use crate::image::lanes::in_lanes;
use crate::image::motion::Motion;
use crate::image::{Image, Rgb};
use crate::perception::model::Kernels;
use crate::perception::relative;
use crate::simd::{Channels, Floats, Load, vectorised};

/// A subset's pull with no error around. It keeps pixels smooth up close, for a little perceived error. Found by trial, as
/// are the next three.
const SUBSET_PULL: f32 = 0.3;
/// The pull that `one` is let off, as single samples always leave errors about as large as their room.
const ONE_ALLOWANCE: f32 = 4.0;
/// What is left of the pull under a view that saturates. That bounds errors itself, so a room is then the whole range.
const SATURATED_SHARE: f32 = 0.05;
/// A subset's room counts as at most this many times the frame's dark light. Beside so bright an edge the error's weight
/// changes a millionfold within a pixel, and the guide cannot say where, so to pass errors along the edge is a gamble.
const MOST_ROOM: f32 = 400.0;
/// The squared response to an error has mostly passed after a third of its length.
const SPAN: f32 = 3.0;
/// Squared errors under this count as none, which keeps them out of the subnormal range and their reciprocals finite.
pub(super) const NEGLIGIBLE: f32 = 1e-30;

/// How hard 16 pixels are pulled, in units of the perceived error's curvature: when asked to darken, and to brighten.
pub(super) type Pulls = [Floats; 2];

/// The pull where there is no error, which is all that alpha gets.
pub(super) fn least_pull(pick: Pick) -> f32 {
    if pick == Pick::Subset { SUBSET_PULL } else { 0.0 }
}

/// Makes pulls, by spreading errors over the pixels and frames that are perceived together with them.
pub(super) struct Restraint {
    /// The eye's blur applied twice: how far an error is felt by the picks around it.
    taps: Vec<f32>,
    /// About what is left of an error's perception from one frame to the next.
    decay: f32,
    saturates: bool,
    /// The mean squared error around each pixel.
    lingering: Image<1>,
}

impl Restraint {
    pub fn new(kernels: &Kernels, width: usize, height: usize) -> Self {
        let once = &kernels.spatial;
        let mut taps = vec![0.0; 2 * once.len() - 1];
        for (first, second) in ndarray::indices((once.len(), once.len())) {
            taps[first + second] += once[first] * once[second];
        }
        let decay = (1.0 - SPAN / kernels.length() as f32).max(0.0);
        Self { taps, decay, saturates: kernels.curve.saturates(), lingering: Image::zeros(width, height) }
    }

    /// Takes the squared `errors` of the next frame, and the `motion` that the eye follows to it.
    pub fn push(&mut self, errors: &Image<1>, motion: Option<&Motion>) {
        if let Some(motion) = motion {
            self.lingering = motion.back.nearest(&self.lingering);
        }
        let lingered = |old: f32, new: f32| if old > new + NEGLIGIBLE { old } else { new };
        self.lingering.merge(&errors.blur(&self.taps, Edge::Zero), |[old], [new]| [lingered(old * self.decay, new)]);
    }

    /// Turns the `rooms` of that frame's pixels into their pulls. Its `guide` is as it is shown.
    pub fn pull(&self, rooms: &mut [Pulls], pick: Pick, guide: &Rgb) {
        let (share, other_way) = if self.saturates { (SATURATED_SHARE, 1.0) } else { (1.0, 0.0) };
        let allowance = if pick == Pick::One && !self.saturates { ONE_ALLOWANCE } else { 0.0 };
        // The mean weight in pRelMSE is the reciprocal of the dark light's square.
        let weight = || guide.total(|[r, g, b]| relative((r + g + b) / 3.0)) as f32 / guide.pixels.len() as f32;
        let cap = if pick == Pick::Subset { weight() / MOST_ROOM.powi(2) } else { 0.0 };
        in_lanes(&self.lingering, rooms, |rooms, [around]| {
            vectorised!(simd => {
                let [down, up] = Channels::load(simd, rooms).0;
                for (out, room) in rooms.iter_mut().zip([down + up * other_way, up + down * other_way]) {
                    let strain = around.load(simd) * ((room * room + NEGLIGIBLE).recip() + cap);
                    *out = Floats(*((strain - allowance).max(0.0) * share + least_pull(pick)));
                }
            })
        });
    }
}
