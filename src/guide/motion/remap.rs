//! Reading a [`Grid`] at 16 points between its pixels.
//!
//! Light is read by conservative remapping: each pixel is a sloped patch (Fromm's scheme, with its slopes limited
//! so that no patch goes negative), and a sample is the light under a pixel-sized box. That is about as sharp as a
//! cubic filter. Unlike one, it needs no clamping around a firefly, which would add a sixth to the firefly's light.
//!
//! Neighbouring points mostly move together, so that one plain load fetches a tap for all 16. Those that do not are
//! sorted into groups that do.

use std::ops::Range;

use fearless_simd::{f32x16, i32x16, mask32x16, prelude::*};

use crate::guide::frames::grid::{Grid, Rows, widened};
use crate::simd::{Fused, LANES, no_larger, prefetch_one};

/// Slopes count this much more than their due, which makes up for the blur that limiting them leaves. Found by trial.
const SHARPENING: f32 = 1.5;

/// `[row][column]` of 4x4 pixels. The point lies among the middle four.
type Block<S> = [[f32x16<S>; 4]; 4];
/// The columns that are read in each row of one.
type Taps = [Range<usize>; 4];
const WHOLE: Taps = [0..0, 1..2, 0..0, 0..0];
const SQUARE: Taps = [0..0, 1..3, 1..3, 0..0];
const CROSS: Taps = [1..3, 0..4, 0..4, 1..3];

/// Points whose blocks lie side by side in one row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Group {
    /// The corner of the block that lane 0 would have.
    corner: [isize; 2],
    lanes: u64,
}

/// Room for the groups of 16 points.
pub(crate) type Groups = [Group; LANES];

/// Where 16 points fall in grids of one size. As a rule they are `STRIDE` pixels apart.
pub(crate) struct Footprint<'a, S: Simd, const STRIDE: usize> {
    first: Group,
    further: &'a [Group],
    /// Whether all points are at the centres of pixels.
    is_whole: bool,
    /// The weights of the four pixels around a point; and of the slopes along its top, bottom, left and right.
    areas: [f32x16<S>; 4],
    moments: [f32x16<S>; 4],
    /// How much the interpolation blurs: 0 at a pixel's centre, and 1 at its corner.
    pub blur: f32x16<S>,
}

impl<'a, S: Simd, const STRIDE: usize> Footprint<'a, S, STRIDE> {
    /// Points outside a grid of this `size` are moved to its edge.
    #[inline(always)]
    pub fn new([x, y]: [f32x16<S>; 2], [width, height]: [usize; 2], groups: &'a mut Groups) -> Self {
        let simd = x.simd;
        let x = x.max_precise(0.0).min((width - 1) as f32);
        let y = y.max_precise(0.0).min((height - 1) as f32);
        let column: i32x16<S> = x.to_int();
        let row: i32x16<S> = y.to_int();
        let start = column - i32x16::from_fn(simd, |lane| (lane * STRIDE) as i32);
        let mut waiting: u64 = (1 << LANES) - 1;
        let mut count = 0;
        while waiting != 0 {
            let lane = waiting.trailing_zeros() as usize % LANES;
            let lanes = (start.simd_eq(start[lane]) & row.simd_eq(row[lane])).to_bitmask();
            groups[count] = Group { corner: [start[lane] as isize - 1, row[lane] as isize - 1], lanes };
            waiting &= !lanes;
            count += 1;
        }
        let right = x - column.to_float::<f32x16<S>>();
        let down = y - row.to_float::<f32x16<S>>();
        let left = -right + 1.0;
        let up = -down + 1.0;
        // A patch of slope s puts f (1 - f) s / 2 more light under a box that covers the share f of it. Slopes are
        // central differences, which makes another half.
        let across = right * left * 0.25;
        let along = down * up * 0.25;
        let sharpened = [across * SHARPENING, along * SHARPENING];
        Self {
            first: groups[0],
            further: &groups[1..count],
            is_whole: (right + down).simd_eq(0.0).all_true(),
            areas: [left * up, right * up, left * down, right * down],
            moments: [sharpened[0] * up, sharpened[0] * down, sharpened[1] * left, sharpened[1] * right],
            blur: (across + along) * 8.0,
        }
    }

    /// Hands each plane to `put`: the first `sharp` read by conservative remapping, and the rest bilinearly.
    #[inline(always)]
    pub fn read<const N: usize>(&self, grid: &Grid<N>, sharp: usize, put: impl FnMut(usize, f32x16<S>)) {
        self.read_but(grid, sharp..sharp, put);
    }

    /// The same for the planes before those that are `skipped`, and for those after.
    #[inline(always)]
    pub fn read_but<const N: usize>(
        &self,
        grid: &Grid<N>,
        skipped: Range<usize>,
        mut put: impl FnMut(usize, f32x16<S>),
    ) {
        let rows = grid.rows();
        if self.is_whole {
            for plane in (0..N).filter(|plane| !skipped.contains(plane)) {
                put(plane, self.block(grid, rows, plane, &WHOLE)[1][1]);
            }
            return;
        }
        for plane in 0..skipped.start {
            put(plane, self.remapped(&self.block(grid, rows, plane, &CROSS)));
        }
        for plane in skipped.end..N {
            put(plane, self.bilinear(&self.block(grid, rows, plane, &SQUARE)));
        }
    }

    /// Each point's block, as far as it is `wanted`.
    #[inline(always)]
    fn block<const N: usize>(&self, grid: &Grid<N>, rows: Rows<'_>, plane: usize, wanted: &Taps) -> Block<S> {
        let simd = self.blur.simd;
        let mut block = [[f32x16::splat(simd, 0.0); 4]; 4];
        let corner = grid.index(plane, self.first.corner[0], self.first.corner[1]);
        // Callers work downward through more frames than the processor can follow by itself.
        let below = corner + (wanted.iter().rposition(|columns| !columns.is_empty()).unwrap_or(0) + 1) * grid.stride();
        for row in &rows[..STRIDE] {
            prefetch_one(simd, row, below);
            prefetch_one(simd, row, below + STRIDE * LANES + 2);
        }
        fetch::<S, STRIDE>(rows, corner, wanted, None, &mut block);
        for group in self.further {
            let mask = mask32x16::from_bitmask(simd, group.lanes);
            let corner = grid.index(plane, group.corner[0], group.corner[1]);
            fetch::<S, STRIDE>(rows, corner, wanted, Some(mask), &mut block);
        }
        block
    }

    #[inline(always)]
    fn bilinear(&self, block: &Block<S>) -> f32x16<S> {
        block[1][1].fma(self.areas[0], block[1][2] * self.areas[1])
            + block[2][1].fma(self.areas[2], block[2][2] * self.areas[3])
    }

    #[inline(always)]
    fn remapped(&self, block: &Block<S>) -> f32x16<S> {
        let [above, [before_a, a, b, after_b], [before_c, c, d, after_d], below] = *block;
        let top = slope([before_a, a, b]) - slope([a, b, after_b]);
        let bottom = slope([before_c, c, d]) - slope([c, d, after_d]);
        let left = slope([above[1], a, c]) - slope([a, c, below[1]]);
        let right = slope([above[2], b, d]) - slope([b, d, below[2]]);
        let across = top.fma(self.moments[0], bottom.fma(self.moments[1], self.bilinear(block)));
        let sharp = across + left.fma(self.moments[2], right * self.moments[3]);
        // Within the range of the four, the sample is a weighted mean of them, and cannot ring.
        sharp.max(a.min(b).min(c.min(d))).min(a.max(b).max(c.max(d)))
    }
}

/// Reads the `wanted` taps of the blocks from a `corner` on into `block`: in all lanes, or in those of a `mask`.
#[inline(always)]
fn fetch<S: Simd, const STRIDE: usize>(
    rows: Rows<'_>,
    corner: usize,
    wanted: &Taps,
    mask: Option<mask32x16<S>>,
    block: &mut Block<S>,
) {
    let simd = block[0][0].simd;
    for ((taps, columns), row) in block.iter_mut().zip(wanted).zip(&rows) {
        let run = &row[corner..][..STRIDE * LANES + 3];
        for (column, tap) in taps.iter_mut().enumerate() {
            if columns.contains(&column) {
                let pixels = if STRIDE == 1 {
                    widened(simd, &run[column..])
                } else {
                    // Two columns share their loads, as the even and the odd pixels.
                    let is_odd = (column - columns.start) % 2 == 1;
                    let run = &run[column - usize::from(is_odd)..];
                    let (even, odd) = widened(simd, run).deinterleave(widened(simd, &run[LANES..]));
                    if is_odd { odd } else { even }
                };
                *tap = if let Some(mask) = mask { mask.select(pixels, *tap) } else { pixels };
            }
        }
    }
}

/// The difference across a pixel, cut to what keeps its patch on its own side of zero. Nor may the patch rise further
/// above its neighbours than the darker one's may sink. So what the final clamp takes on one side of an edge, it gives on
/// the other, and a small lamp keeps its light.
#[inline(always)]
fn slope<S: Simd>([before, value, after]: [f32x16<S>; 3]) -> f32x16<S> {
    let headroom = (before.max(after) - value).max(0.0) + before.min(after).abs();
    let room = value.abs().min(headroom);
    no_larger(after - before, room + room)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::stream;
    use crate::simd::vectorised;

    const SIZE: [usize; 2] = [37, 6];

    /// Whole numbers, which halves hold exactly.
    fn pixel(x: isize, y: isize) -> f32 {
        let place = [x.clamp(0, SIZE[0] as isize - 1) as usize, y.clamp(0, SIZE[1] as isize - 1) as usize];
        stream(1, &place).random_range(-9..90) as f32
    }

    /// The bilinear sample, and the sharp one.
    fn plain(x: f32, y: f32) -> [f32; 2] {
        let [x, y] = [x.clamp(0.0, SIZE[0] as f32 - 1.0), y.clamp(0.0, SIZE[1] as f32 - 1.0)];
        let corners = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(i, j)| (x as isize + i, y as isize + j));
        let mut samples = [0.0; 2];
        for (i, j) in corners {
            let value = pixel(i, j);
            let slope = |before: f32, after: f32| {
                let room = value.abs().min((before.max(after) - value).max(0.0) + before.min(after).abs());
                0.5 * SHARPENING * (after - before).clamp(-2.0 * room, 2.0 * room)
            };
            let [across, down] = [x - i as f32, y - j as f32];
            let rise =
                across * slope(pixel(i - 1, j), pixel(i + 1, j)) + down * slope(pixel(i, j - 1), pixel(i, j + 1));
            let area = (1.0 - across.abs()) * (1.0 - down.abs());
            samples = [samples[0] + area * value, samples[1] + area * (value + 0.5 * rise)];
        }
        let values = corners.map(|(i, j)| pixel(i, j));
        let [least, most] = [f32::min, f32::max].map(|pick| values.into_iter().reduce(pick).unwrap());
        [samples[0], samples[1].clamp(least, most)]
    }

    fn check<const STRIDE: usize>() {
        let grid = Grid::<2>::from_rows(SIZE[0], SIZE[1], |y, [_, run]| {
            (0..).zip(run).for_each(|(x, out)| *out = pixel(x, y as isize));
        });
        let mut random = stream(2, &[STRIDE]);
        for scatter in [0.0, 0.3, 40.0].repeat(30) {
            let corner = [random.random_range(-20..40) as f32, random.random_range(-2..8) as f32];
            let [x, y]: [[f32; LANES]; 2] = [(corner[0], STRIDE), (corner[1], 0)].map(|(start, step)| {
                std::array::from_fn(|lane| start + (lane * step) as f32 + scatter * random.random_range(-1.0..1.0_f32))
            });
            let fast = vectorised!(simd => {
                let mut groups = Default::default();
                let points = [f32x16::load_array(simd, x), f32x16::load_array(simd, y)];
                let footprint = Footprint::<_, STRIDE>::new(points, SIZE, &mut groups);
                let mut found = [[0.0; LANES]; 2];
                footprint.read(&grid, 0, |_, values| found[0] = *values);
                footprint.read(&grid, 2, |_, values| found[1] = *values);
                found
            });
            for (kind, lane) in ndarray::indices((2, LANES)) {
                assert!((fast[kind][lane] - plain(x[lane], y[lane])[kind]).abs() < 1e-3, "{x:?}, {y:?}");
            }
        }
    }

    #[test]
    fn points_in_any_order_are_read_as_one_at_a_time() {
        check::<1>();
        check::<2>();
    }
}
