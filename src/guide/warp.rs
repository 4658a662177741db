//! Following points from frame to frame along the flows, and reading each frame where they land.
//!
//! Frames are read by conservative remapping: each pixel is a sloped patch (Fromm's scheme, with its slopes limited
//! so that no patch goes negative), and a sample is the light under a pixel-sized box. That is about as sharp as a
//! cubic filter. Unlike one, it needs no clamping around a firefly, which would add a sixth to the firefly's light.

use fearless_simd::{f32x8, f32x16, i32x16, prelude::*};

use super::record::{BACKWARD, BORDER, FORWARD, Grid, RADIOMETRIC, Record};
use super::{FUTURE, PAST};
use crate::simd::{Halves, LANES, Load, prefetch, transpose_floats};

/// Slopes count this much more than their due, which makes up for the blur that limiting them leaves. Found by trial.
const SHARPENING: f32 = 1.5;
/// Frames whose keys differ by more than this have nothing in common, and their squares would overflow.
const MAX_KEY_RATIO: f32 = 1e6;

/// The frames around the one being estimated.
#[derive(Clone, Copy)]
pub(super) struct Neighbourhood<'a> {
    pub records: &'a [Record],
    pub current: usize,
}

/// Sixteen points of the current frame, as one frame shows them.
#[derive(Clone, Copy)]
pub(super) struct Samples<S: Simd> {
    /// A record's channels, with light in units of the current frame's key.
    pub channels: [f32x16<S>; LANES],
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
        Self { channels: [zero; LANES], inside: zero, blur: zero, position: [zero; 2] }
    }
}

/// Which of a record's grids to read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Level {
    Fine,
    Coarse,
}

/// Sixteen points on their way from the current frame, into the past and then into the future.
pub(super) struct Trail<'a, S: Simd> {
    frames: Neighbourhood<'a>,
    level: Level,
    /// Where the points start, and the pass's flow from there to the next frame.
    start: [[f32x16<S>; 2]; 2],
    /// Where they are in the frame last read, counted in the current frame's window, and the pass's flow onward.
    position: [f32x16<S>; 2],
    onward: [f32x16<S>; 2],
    /// The step that led there.
    pub step: [f32x16<S>; 2],
    /// The frame last read.
    last: usize,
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

    /// The current frame at 16 pixels of row `y`, from `left` on. Past the row's end, its last pixel is repeated.
    #[inline(always)]
    pub fn pixels<S: Simd>(&self, simd: S, left: usize, y: usize) -> Samples<S> {
        let row = self.own().fine.row(y);
        let mut pixels = [f32x16::splat(simd, 0.0); LANES];
        for (lane, pixel) in pixels.iter_mut().enumerate() {
            *pixel = row[(left + lane).min(row.len() - 1)].load(simd);
        }
        let mut samples = Samples::zero(simd);
        samples.inside += 1.0;
        self.expose(simd, self.own(), &pixels, &mut samples);
        samples
    }

    /// One frame at 16 positions in the current frame's window.
    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S, record: usize, level: Level, [x, y]: [f32x16<S>; 2], out: &mut Samples<S>) {
        let record = &self.records[record];
        let [right, down] = self.own().offset_to(record);
        let x = x + right;
        let y = y + down;
        out.position = [x, y];
        let margin = x.min(y).min(-x + (record.fine.width - 1) as f32).min(-y + (record.fine.height - 1) as f32);
        out.inside = (margin * 2.0 + 1.0).max_precise(0.0).min(1.0);
        let (grid, x, y) = match level {
            Level::Fine => (&record.fine, x, y),
            Level::Coarse => (&record.coarse, (x - 0.5) * 0.5, (y - 0.5) * 0.5),
        };
        let mut pixels = [x; LANES];
        out.blur = remap(simd, grid, x, y, &mut pixels);
        self.expose(simd, record, &pixels, out);
    }

    #[inline(always)]
    fn expose<S: Simd>(&self, simd: S, record: &Record, pixels: &[f32x16<S>; LANES], out: &mut Samples<S>) {
        let is_related = record.key <= MAX_KEY_RATIO * self.own().key;
        let to_keys = if is_related { 1.0 / (record.scale * self.own().key) } else { 0.0 };
        transpose_floats(simd, pixels, &mut out.channels);
        for channel in RADIOMETRIC {
            out.channels[channel] *= to_keys;
        }
        out.inside *= f32::from(u8::from(is_related));
    }
}

impl<'a, S: Simd> Trail<'a, S> {
    /// Starts at `position`, where the current frame shows `own`.
    #[inline(always)]
    pub fn new(frames: Neighbourhood<'a>, level: Level, [x, y]: [f32x16<S>; 2], own: &Samples<S>) -> Self {
        let flows = &own.channels;
        Self {
            frames,
            level,
            start: [[x, y], [flows[FORWARD], flows[FORWARD + 1]]],
            position: [x, y],
            onward: [flows[BACKWARD], flows[BACKWARD + 1]],
            step: [f32x16::splat(x.simd, 0.0); 2],
            last: frames.current,
        }
    }

    /// Fills `samples` with what the next frame shows of the points, and returns its [slot](Neighbourhood::slot).
    /// `correction` gives the [paths](super::paths) to a slot.
    #[inline(always)]
    pub fn next(
        &mut self,
        simd: S,
        samples: &mut Samples<S>,
        correction: impl Fn(usize) -> [f32x16<S>; 2],
    ) -> Option<usize> {
        let Neighbourhood { records, current } = self.frames;
        if self.last > current {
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
        for (axis, correction) in correction(slot).into_iter().enumerate() {
            self.step[axis] = self.onward[axis] + correction;
            self.position[axis] += self.step[axis];
        }
        self.frames.read(simd, self.last, self.level, self.position, samples);
        let flow = if self.last < current { BACKWARD } else { FORWARD };
        self.onward = [samples.channels[flow], samples.channels[flow + 1]];
        Some(slot)
    }
}

/// Reads `grid` at 16 positions, and returns [`Samples::blur`]. Positions outside are moved to the edge.
#[inline(always)]
fn remap<S: Simd>(simd: S, grid: &Grid, x: f32x16<S>, y: f32x16<S>, pixels: &mut [f32x16<S>; LANES]) -> f32x16<S> {
    let x = x.max_precise(0.0).min((grid.width - 1) as f32);
    let y = y.max_precise(0.0).min((grid.height - 1) as f32);
    let column: i32x16<S> = x.to_int();
    let row: i32x16<S> = y.to_int();
    let stride = grid.stride();
    let corner = *((row + (BORDER as i32 - 1)) * stride as i32 + column + (BORDER as i32 - 1));
    let right = x - column.to_float::<f32x16<S>>();
    let down = y - row.to_float::<f32x16<S>>();
    let left = -right + 1.0;
    let up = -down + 1.0;
    // A patch of slope s puts f (1 - f) s / 2 more light under a box that covers the share f of it. Slopes are
    // central differences, which makes another half.
    let across = right * left * 0.25;
    let along = down * up * 0.25;
    let [across_sharpened, along_sharpened] = [across * SHARPENING, along * SHARPENING];
    let areas = [*(left * up), *(right * up), *(left * down), *(right * down)];
    let moments =
        [*(across_sharpened * up), *(across_sharpened * down), *(along_sharpened * left), *(along_sharpened * right)];
    // Callers work down a column, through more frames than the processor can follow by itself.
    let ahead = corner[0] as usize + 4 * stride;
    prefetch(simd, grid.pixels.get(ahead..ahead + LANES + 6).unwrap_or_default());
    for (lane, pixel) in pixels.iter_mut().enumerate() {
        let block = &grid.pixels[corner[lane] as usize..][..3 * stride + 4];
        let areas = [areas[0][lane], areas[1][lane], areas[2][lane], areas[3][lane]];
        let moments = [moments[0][lane], moments[1][lane], moments[2][lane], moments[3][lane]];
        *pixel = remap_one(simd, block, stride, areas, moments);
    }
    (across + along) * 8.0
}

/// One sample among the middle four of a block of 4x4 pixels. The second eight channels only need to be bilinear.
#[inline(always)]
fn remap_one<S: Simd>(simd: S, block: &[Halves], stride: usize, areas: [f32; 4], moments: [f32; 4]) -> f32x16<S> {
    let rows = [&block[..4], &block[stride..][..4], &block[2 * stride..][..4], &block[3 * stride..][..4]];
    let middle = [rows[1][1].load(simd), rows[1][2].load(simd), rows[2][1].load(simd), rows[2][2].load(simd)];
    let bilinear = middle[0].mul_add_precise(areas[0], middle[1] * areas[1])
        + middle[2].mul_add_precise(areas[2], middle[3] * areas[3]);
    let (smooth, rest) = bilinear.split();
    let [a, b, c, d] = [middle[0].split().0, middle[1].split().0, middle[2].split().0, middle[3].split().0];
    let top = limited(b - rows[1][0].load(simd).split().0, a) - limited(rows[1][3].load(simd).split().0 - a, b);
    let bottom = limited(d - rows[2][0].load(simd).split().0, c) - limited(rows[2][3].load(simd).split().0 - c, d);
    let left = limited(c - rows[0][1].load(simd).split().0, a) - limited(rows[3][1].load(simd).split().0 - a, c);
    let right = limited(d - rows[0][2].load(simd).split().0, b) - limited(rows[3][2].load(simd).split().0 - b, d);
    let across = top.mul_add_precise(moments[0], bottom.mul_add_precise(moments[1], smooth));
    let sharp = across + left.mul_add_precise(moments[2], right * moments[3]);
    // Within the range of the four, the sample is a weighted mean of them, and cannot ring.
    sharp.max(a.min(b).min(c.min(d))).min(a.max(b).max(c.max(d))).combine(rest)
}

/// A difference across two pixels, cut to what keeps the patch of `value` on its own side of zero.
#[inline(always)]
fn limited<S: Simd>(difference: f32x8<S>, value: f32x8<S>) -> f32x8<S> {
    let bound = (value + value).abs();
    difference.min(bound).max(-bound)
}
