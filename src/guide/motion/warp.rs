//! Following points from frame to frame along the flows, and reading each frame where they land.

use fearless_simd::{f32x16, prelude::*};

use super::remap::{Footprint, Groups};
use crate::guide::frames::record::{ALPHA, BACKWARD, CHANNELS, FORWARD, LIGHT, LOCAL, Record, SURFACE};
use crate::guide::frames::scope::{FUTURE, PAST};

/// Frames whose keys differ by more than this have nothing in common, and their squares would overflow.
pub(crate) const MAX_KEY_RATIO: f32 = 1e6;

/// The frames around the one being estimated.
#[derive(Clone, Copy)]
pub(crate) struct Neighbourhood<'a> {
    pub records: &'a [Record],
    pub current: usize,
    /// As in [`Scope`](crate::guide::frames::scope::Scope).
    pub merged: usize,
    pub is_sharp: bool,
}

/// Sixteen points of the current frame, as one frame shows them.
#[derive(Clone, Copy)]
pub(crate) struct Samples<S: Simd> {
    /// A record's channels, with light in units of the current frame's key.
    pub channels: [f32x16<S>; CHANNELS],
    /// 1 where the point is in view, and 0 from half a pixel outside the data window on.
    pub inside: f32x16<S>,
    /// How much the interpolation blurs: 0 at a pixel's centre, and 1 at its corner.
    pub blur: f32x16<S>,
    /// Where they are, in that frame's window.
    pub position: [f32x16<S>; 2],
}

impl<S: Simd> Samples<S> {
    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        let zero = f32x16::splat(simd, 0.0);
        Self { channels: [zero; CHANNELS], inside: zero, blur: zero, position: [zero; 2] }
    }
}

/// At least 1 for points in a window whose last column and row are `corner`, and 0 from half a pixel outside it on.
#[inline(always)]
pub(crate) fn in_view<S: Simd>([x, y]: [f32x16<S>; 2], corner: [f32; 2]) -> f32x16<S> {
    let margin = x.min(y).min(-x + corner[0]).min(-y + corner[1]);
    (margin * 2.0 + 1.0).max_precise(0.0)
}

/// Which of a record's grids to read: how many of their pixels apart the points are, as a rule.
pub(crate) const FINE: usize = 1;
pub(crate) const COARSE: usize = 2;

/// One frame on the way through the window.
pub(crate) struct Neighbour<'a> {
    pub slot: usize,
    record: &'a Record,
    /// What to add to a position in the current frame's window to have it in this one's.
    offset: [f32; 2],
    /// The last column and row of its window.
    corner: [f32; 2],
    /// 1 if it can have anything to add to the current frame, else 0.
    validity: f32,
    /// Turns its light into the current frame's keys.
    to_keys: f32,
    is_sharp: bool,
}

impl<'a> Neighbourhood<'a> {
    pub fn own(&self) -> &'a Record {
        &self.records[self.current]
    }

    /// A frame's place in a full window, in which the current frame's is [`PAST`].
    #[inline(always)]
    pub fn slot(&self, record: usize) -> usize {
        PAST + record - self.current
    }

    /// The current frame, then those before it from the nearest on, and then those after it.
    pub fn neighbours(&self) -> Vec<Neighbour<'a>> {
        let own = self.own();
        let neighbour = |index: usize| {
            let record = &self.records[index];
            let is_related = record.key <= MAX_KEY_RATIO * own.key;
            // Of two frames with the same noise, the further one adds nothing.
            let is_new = index == self.current || !self.records[index + usize::from(index < self.current)].repeats;
            Neighbour {
                slot: self.slot(index),
                record,
                offset: own.window.offset_to(record.window),
                corner: [record.window.width, record.window.height].map(|side| (side - 1) as f32),
                validity: f32::from(u8::from(is_related && is_new)),
                to_keys: if is_related { 1.0 / (record.scale * own.key) } else { 0.0 },
                is_sharp: self.is_sharp,
            }
        };
        let past = (self.current.saturating_sub(PAST)..=self.current).rev();
        let future = self.current + 1..self.records.len().min(self.current + FUTURE + 1);
        past.chain(future).map(neighbour).collect()
    }
}

/// Sixteen points on their way from the current frame, into the past and then into the future.
#[derive(Clone, Copy)]
pub(crate) struct Track<S: Simd, const LEVEL: usize> {
    /// For each way: where they are in the frame last read, counted in the current frame's window, and the pass's flow
    /// onward.
    positions: [[f32x16<S>; 2]; 2],
    onward: [[f32x16<S>; 2]; 2],
}

impl<S: Simd, const LEVEL: usize> Track<S, LEVEL> {
    #[inline(always)]
    pub fn new(position: [f32x16<S>; 2]) -> Self {
        Self { positions: [position; 2], onward: [[f32x16::splat(position[0].simd, 0.0); 2]; 2] }
    }

    /// Goes on to the next of the [neighbours](Neighbourhood::neighbours), fills `out` with what that frame shows of the points,
    /// and returns the step that led there. `correction` is that of the [paths](super::paths) to it, and `groups` is
    /// room to work in.
    #[inline(always)]
    pub fn go(
        &mut self,
        neighbour: &Neighbour<'_>,
        correction: [f32x16<S>; 2],
        groups: &mut Groups,
        out: &mut Samples<S>,
    ) -> [f32x16<S>; 2] {
        let zero = f32x16::splat(out.blur.simd, 0.0);
        let way = if neighbour.slot > PAST { FORWARD } else { BACKWARD };
        let mut step = [zero; 2];
        if neighbour.slot != PAST {
            for (axis, step) in step.iter_mut().enumerate() {
                *step = self.onward[way][axis] + correction[axis];
                self.positions[way][axis] += *step;
            }
        }
        let x = self.positions[way][0] + neighbour.offset[0];
        let y = self.positions[way][1] + neighbour.offset[1];
        out.position = [x, y];
        out.inside = in_view([x, y], neighbour.corner).min(neighbour.validity);
        let (grids, points) = match LEVEL {
            FINE => (&neighbour.record.fine, [x, y]),
            _ => (&neighbour.record.coarse, [(x - 0.5) * 0.5, (y - 0.5) * 0.5]),
        };
        let footprint = Footprint::<S, LEVEL>::new(points, [grids.light.width, grids.light.height], groups);
        out.blur = footprint.blur;

        for way in way..if neighbour.slot == PAST { 2 } else { way + 1 } {
            match &grids.flows[way] {
                Some(flow) => footprint.read(
                    flow,
                    0,
                    #[inline(always)]
                    |axis, flow| self.onward[way][axis] = flow,
                ),
                None => self.onward[way] = [zero; 2],
            }
        }
        let channels = &mut out.channels;
        footprint.read(
            &grids.light,
            3 + usize::from(neighbour.is_sharp),
            #[inline(always)]
            |plane, light| channels[LIGHT[plane]] = light * neighbour.to_keys,
        );
        if let Some(local) = &grids.local {
            footprint.read(
                local,
                0,
                #[inline(always)]
                |plane, light| channels[LOCAL[plane]] = light * neighbour.to_keys,
            );
        }
        match &grids.alpha {
            Some(alpha) => footprint.read(
                alpha,
                1,
                #[inline(always)]
                |_, alpha| channels[ALPHA] = alpha,
            ),
            None => channels[ALPHA] = zero + 1.0,
        }
        match &grids.surface {
            // As a rule the albedo is as sharp as the light that is divided by it.
            Some(surface) => footprint.read(
                surface,
                3 * usize::from(neighbour.is_sharp),
                #[inline(always)]
                |plane, value| channels[SURFACE[plane]] = value,
            ),
            None => SURFACE.iter().for_each(|&channel| channels[channel] = zero),
        }
        step
    }
}
