//! Following points from frame to frame along the flows, and reading each frame where they land.

use fearless_simd::{f32x16, prelude::*};

use super::record::{ALPHA, BACKWARD, CHANNELS, FORWARD, LIGHT, LOCAL, Record, SURFACE};
use super::remap::{Footprint, Group};
use super::{FUTURE, PAST};
use crate::simd::{Channels, LANES};

/// Frames whose keys differ by more than this have nothing in common, and their squares would overflow.
const MAX_KEY_RATIO: f32 = 1e6;
/// Stands for the frame last read before there is one.
const UNBEGUN: usize = usize::MAX;

/// The frames around the one being estimated.
#[derive(Clone, Copy)]
pub(super) struct Neighbourhood<'a> {
    pub records: &'a [Record],
    pub current: usize,
    /// As in [`Scrutiny`](super::observation::Scrutiny).
    pub merged: usize,
}

/// Sixteen points of the current frame, as one frame shows them.
#[derive(Clone, Copy)]
pub(super) struct Samples<S: Simd> {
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

    #[inline(always)]
    fn set<const N: usize>(&mut self, channels: [usize; N], values: Channels<S, N>) {
        for (&channel, &value) in channels.iter().zip(&values.0) {
            self.channels[channel] = value;
        }
    }
}

/// Which of a record's grids to read: how many of their pixels apart the points are, as a rule.
pub(super) const FINE: usize = 1;
pub(super) const COARSE: usize = 2;

/// Sixteen points on their way from the current frame, into the past and then into the future.
pub(super) struct Trail<'a, S: Simd, const LEVEL: usize> {
    frames: Neighbourhood<'a>,
    /// Where the points start, and the pass's flow from there to the next frame.
    start: [[f32x16<S>; 2]; 2],
    /// Where they are in the frame last read, counted in the current frame's window, and the pass's flow onward.
    position: [f32x16<S>; 2],
    onward: [f32x16<S>; 2],
    /// The step that led there.
    pub step: [f32x16<S>; 2],
    /// The frame last read.
    last: usize,
    groups: [Group; LANES],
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
}

impl<'a, S: Simd, const LEVEL: usize> Trail<'a, S, LEVEL> {
    /// Starts at `position`. The first frame to be read is the current one.
    #[inline(always)]
    pub fn new(frames: Neighbourhood<'a>, position: [f32x16<S>; 2]) -> Self {
        let zero = [f32x16::splat(position[0].simd, 0.0); 2];
        Self {
            frames,
            start: [position, zero],
            position,
            onward: zero,
            step: zero,
            last: UNBEGUN,
            groups: Default::default(),
        }
    }

    /// Fills `samples` with what the next frame shows of the points, and returns its [slot](Neighbourhood::slot).
    /// `correction` gives the [paths](super::paths) to a slot.
    #[inline(always)]
    pub fn next(&mut self, samples: &mut Samples<S>, correction: impl Fn(usize) -> [f32x16<S>; 2]) -> Option<usize> {
        let Neighbourhood { records, current, .. } = self.frames;
        if self.last == UNBEGUN {
            self.last = current;
        } else if self.last > current {
            self.last += 1;
        } else if self.last > current.saturating_sub(PAST) {
            self.last -= 1;
        } else {
            self.last = current + 1;
            [self.position, self.onward] = self.start;
        }
        if self.last >= records.len().min(current + FUTURE + 1) {
            return None;
        }
        let slot = self.frames.slot(self.last);
        if slot != PAST {
            for (axis, correction) in correction(slot).into_iter().enumerate() {
                self.step[axis] = self.onward[axis] + correction;
                self.position[axis] += self.step[axis];
            }
        }
        self.read(samples);
        Some(slot)
    }

    /// Reads the `last` frame at the `position`, and the flow from there.
    #[inline(always)]
    fn read(&mut self, out: &mut Samples<S>) {
        let own = self.frames.own();
        let record = &self.frames.records[self.last];
        let zero = f32x16::splat(out.blur.simd, 0.0);
        let [right, down] = own.offset_to(record);
        let x = self.position[0] + right;
        let y = self.position[1] + down;
        out.position = [x, y];
        let is_related = record.key <= MAX_KEY_RATIO * own.key;
        let margin = x.min(y).min(-x + (record.window.width - 1) as f32).min(-y + (record.window.height - 1) as f32);
        out.inside = (margin * 2.0 + 1.0).max_precise(0.0).min(f32::from(u8::from(is_related)));
        let (grids, points) =
            if LEVEL == FINE { (&record.fine, [x, y]) } else { (&record.coarse, [(x - 0.5) * 0.5, (y - 0.5) * 0.5]) };
        let footprint = Footprint::<S, LEVEL>::new(points, [grids.light.width, grids.light.height], &mut self.groups);
        out.blur = footprint.blur;

        // The next frame's points wait for the flow, so that comes first.
        let is_own = self.last == self.frames.current;
        let way = if self.last > self.frames.current { FORWARD } else { BACKWARD };
        for way in way..=if is_own { FORWARD } else { way } {
            let flow = if let Some(flow) = &grids.flows[way] { footprint.read::<2, 0>(flow) } else { [zero; 2] };
            *if is_own && way == FORWARD { &mut self.start[1] } else { &mut self.onward } = flow;
        }
        let to_keys = if is_related { 1.0 / (record.scale * own.key) } else { 0.0 };
        out.set(LIGHT, Channels(footprint.read::<4, 4>(&grids.light)) * to_keys);
        if let Some(local) = &grids.local {
            out.set(LOCAL, Channels(footprint.read::<2, 0>(local)) * to_keys);
        }
        out.channels[ALPHA] =
            if let Some(alpha) = &grids.alpha { footprint.read::<1, 1>(alpha)[0] } else { zero + 1.0 };
        // The albedo is as sharp as the light that is divided by it.
        let surface = if let Some(surface) = &grids.surface { footprint.read::<5, 3>(surface) } else { [zero; 5] };
        out.set(SURFACE, Channels(surface));
    }
}
