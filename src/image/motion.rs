//! Where each pixel's surface lies in a neighbouring frame.

use std::sync::OnceLock;

use super::window::Window;
use super::{Image, add, mix, parallel};

/// A shift that leads out of any frame, and is a whole number.
const HIDDEN: [f32; 2] = [1e6; 2];

/// A way there and back must close to within this share of its squared length, plus this many squared pixels (Sundaram, Brox and
/// Keutzer 2010).
const CLOSURE: [f32; 2] = [0.01, 0.5];

/// How far [`Warp::picture`] may overshoot the pixels around a point, as a share of their light. Smooth peaks stay well within it.
const OVERSHOOT: f32 = 0.125;

/// For each pixel, how many pixels to the right and down its surface lies in another frame of the same size. Where that leads
/// out of the frame, the surface is hidden there.
pub(crate) struct Warp {
    pub(super) shifts: Image<2>,
    runs: OnceLock<Vec<Vec<Run>>>,
}

/// Neighbours in a row whose shifts have the same nearest whole numbers, and lie on the same sides of those.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub start: usize,
    pub length: usize,
    /// The [target](Warp::target) of the first.
    pub target: Option<([usize; 2], [f32; 2])>,
}

/// The motion between a frame and the one before it.
pub(crate) struct Motion {
    /// On the later frame.
    pub back: Warp,
    /// On the earlier one, with no regard to what will be hidden.
    onward: Warp,
}

/// A frame's vector pass, as shifts to the frame before and to the frame after.
#[derive(Clone, Default)]
pub(crate) struct Vectors {
    pub back: Option<Image<2>>,
    pub forth: Option<Image<2>>,
}

impl Vectors {
    /// From a [pass](super::passes::Passes::vector). Cycles writes zeros under motion blur, so zeros everywhere say nothing.
    pub fn of(pass: Option<&[Image<1>; 4]>) -> Self {
        let Some([back_x, back_y, forth_x, forth_y]) = pass else { return Self::default() };
        let shifts = |x: &Image<1>, y: &Image<1>, sign: f32| {
            let shift = |[x]: [f32; 1], [y]: [f32; 1]| {
                if x.abs() + y.abs() < HIDDEN[0] { [sign * x, -sign * y] } else { HIDDEN }
            };
            Some(x.zip(y, shift)).filter(|shifts| shifts.any(|shift| shift != [0.0; 2]))
        };
        Self { back: shifts(back_x, back_y, 1.0), forth: shifts(forth_x, forth_y, -1.0) }
    }
}

impl Motion {
    /// A surface was hidden, or will be, where the two finite shifts do not undo each other.
    pub fn new(back: Image<2>, forth: Image<2>) -> Self {
        let [back, forth] = [back, forth].map(Warp::new);
        Self { back: back.confirmed_by(&forth), onward: forth }
    }

    /// On the earlier frame.
    pub fn forth(&self) -> Warp {
        self.onward.confirmed_by(&self.back)
    }

    /// As if the frames were only this `window`.
    pub fn part(&self, window: Window) -> Self {
        Self { back: Warp::new(self.back.shifts.part(window)), onward: Warp::new(self.onward.shifts.part(window)) }
    }
}

/// The nearest whole number, and what is left. A conversion is quick with any instruction set, and rounding is not.
#[inline(always)]
pub(crate) fn split(shift: f32) -> (i32, f32) {
    let whole = (shift + 0.5_f32.copysign(shift)) as i32;
    (whole, shift - whole as f32)
}

impl Warp {
    pub fn new(shifts: Image<2>) -> Self {
        Self { shifts, runs: OnceLock::new() }
    }

    /// Those of each row.
    pub(super) fn runs(&self) -> &[Vec<Run>] {
        let kind = |shift: &[f32; 2]| shift.map(split).map(|(whole, rest)| (whole, rest < 0.0));
        let of_row = |y: usize| {
            let mut runs: Vec<Run> = Vec::new();
            let mut last = None;
            for (x, shift) in self.shifts.row(y).iter().enumerate() {
                let target = self.target(x, y);
                let own = Some(target.map(|_| kind(shift)));
                match runs.last_mut() {
                    Some(run) if own == last => run.length += 1,
                    _ => runs.push(Run { start: x, length: 1, target }),
                }
                last = own;
            }
            runs
        };
        // A thread that waits in `get_or_init` could be handed work that waits for the same.
        if self.runs.get().is_none() {
            drop(self.runs.set(parallel::map(self.shifts.height, of_row)));
        }
        self.runs.get().map_or(&[], Vec::as_slice)
    }

    /// The pixel nearest to where this one's surface lies, and the rest of the way. `None` if it is hidden.
    #[inline(always)]
    pub fn target(&self, x: usize, y: usize) -> Option<([usize; 2], [f32; 2])> {
        let [across, down] = self.shifts.pixels[y * self.shifts.width + x];
        let ((right, across), (lower, down)) = (split(across), split(down));
        let (x, y) = (x.wrapping_add_signed(right as isize), y.wrapping_add_signed(lower as isize));
        (x < self.shifts.width && y < self.shifts.height).then_some(([x, y], [across, down]))
    }

    /// What `read` makes of each pixel's own place and its [target](Self::target).
    fn gather<const C: usize>(
        &self,
        read: impl Fn([usize; 2], Option<([usize; 2], [f32; 2])>) -> [f32; C] + Sync,
    ) -> Image<C> {
        Image::from_rows(self.shifts.width, self.shifts.height, |y, row| {
            row.iter_mut().enumerate().for_each(|(x, out)| *out = read([x, y], self.target(x, y)));
        })
    }

    fn confirmed_by(&self, other: &Self) -> Self {
        let squared = |[x, y]: [f32; 2]| x * x + y * y;
        Self::new(self.gather(|[x, y], target| {
            let there = self.shifts.row(y)[x];
            let closes = |back| squared(add(there, back)) <= CLOSURE[0] * (squared(there) + squared(back)) + CLOSURE[1];
            if target.is_some_and(|([x, y], _)| closes(other.shifts.row(y)[x])) { there } else { HIDDEN }
        }))
    }

    /// 1 where the surface is in view in the other frame, and else 0.
    pub fn seen(&self) -> Image<1> {
        let runs = self.runs();
        Image::from_rows(self.shifts.width, self.shifts.height, |y, row| {
            runs[y]
                .iter()
                .filter(|run| run.target.is_some())
                .for_each(|run| row[run.start..][..run.length].fill([1.0]));
        })
    }

    /// Copies the pixels of `present` whose surface is hidden in the other frame.
    pub fn fill<const C: usize>(&self, image: &mut Image<C>, present: &Image<C>) {
        for (y, runs) in self.runs().iter().enumerate() {
            for Run { start, length, .. } in runs.iter().filter(|run| run.target.is_none()) {
                image.pixels[y * present.width + start..][..*length]
                    .copy_from_slice(&present.row(y)[*start..][..*length]);
            }
        }
    }

    /// The nearest pixel of the other frame's `image`, or zero.
    pub fn nearest<const C: usize>(&self, image: &Image<C>) -> Image<C> {
        self.gather(|_, target| target.map_or([0.0; C], |([x, y], _)| image.row(y)[x]))
    }

    /// The same by bilinear interpolation.
    pub fn bilinear<const C: usize>(&self, image: &Image<C>) -> Image<C> {
        self.gather(|_, target| {
            let Some(([x, y], [across, down])) = target else { return [0.0; C] };
            let beside = toward(x, across, 1, image.width);
            let along = |row: &[[f32; C]]| mix(row[x], row[beside], across.abs());
            mix(along(image.row(y)), along(image.row(toward(y, down, 1, image.height))), down.abs())
        })
    }

    /// The other frame's `image` by cubic Lagrange interpolation, clamped so that a lamp does not ring. Where that frame hides
    /// the surface, `otherwise`.
    pub fn picture<const C: usize>(&self, image: &Image<C>, otherwise: &Image<C>) -> Image<C> {
        let axis = |at: usize, rest: f32, size: usize| {
            let t = rest.abs();
            let (outer, inner) = (t * (t - 1.0) / 6.0, (t + 1.0) * (t - 2.0) / 2.0);
            let weights = [outer * (2.0 - t), inner * (t - 1.0), -inner * t, outer * (t + 1.0)];
            ([-1, 0, 1, 2].map(|steps| toward(at, rest, steps, size)), weights)
        };
        self.gather(|[own_x, own_y], target| {
            let Some(([x, y], [across, down])) = target else { return otherwise.row(own_y)[own_x] };
            let ((columns, across), (rows, down)) = (axis(x, across, image.width), axis(y, down, image.height));
            let pixels = rows.map(|y| columns.map(|x| image.row(y)[x]));
            std::array::from_fn(|c| {
                let along = |row: usize| (0..4).map(|column| across[column] * pixels[row][column][c]).sum::<f32>();
                let inner = [pixels[1][1][c], pixels[1][2][c], pixels[2][1][c], pixels[2][2][c]];
                let [low, high] =
                    [f32::min, f32::max].map(|pick| pick(pick(inner[0], inner[1]), pick(inner[2], inner[3])));
                let value: f32 = (0..4).map(|row| down[row] * along(row)).sum();
                value.max(low - OVERSHOOT * low.abs()).min(high + OVERSHOOT * high.abs())
            })
        })
    }
}

/// The pixel this many `steps` from `at` in the direction of `rest`, within `0..size`.
#[inline(always)]
pub(super) fn toward(at: usize, rest: f32, steps: isize, size: usize) -> usize {
    at.saturating_add_signed(if rest < 0.0 { -steps } else { steps }).min(size - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of_columns<const C: usize>(width: usize, pixel: impl Fn(f32) -> [f32; C] + Sync) -> Image<C> {
        Image::from_rows(width, 1, |_, row| (0..).zip(row).for_each(|(x, out)| *out = pixel(x as f32)))
    }

    #[test]
    fn a_moving_block_hides_what_is_ahead_and_bares_what_is_behind() {
        let block =
            |left: f32, shift: f32| of_columns(10, |x| [shift * f32::from((left..left + 3.0).contains(&x)), 0.0]);
        let motion = Motion::new(block(4.0, -2.0), block(2.0, 2.0));
        assert_eq!(motion.back.seen().values(0), [1.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]);
        assert_eq!(motion.forth().seen().values(0), [1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0, 1.0]);
    }

    #[test]
    fn a_picture_keeps_a_cubic_and_does_not_ring_beside_a_lamp() {
        let cubic = |x: f32| [50.0 + x * (x - 4.0) * (x - 9.0) / 10.0];
        for shift in [0.3, -1.4] {
            let warp = Warp::new(of_columns(12, |_| [shift, 0.0]));
            let moved = warp.picture(&of_columns(12, cubic), &Image::zeros(12, 1));
            assert!((3..9).all(|x| (moved.pixels[x][0] - cubic(x as f32 + shift)[0]).abs() < 1e-4));
            let lamp = of_columns(12, |x| [if x < 6.0 { 0.2 } else { 100.0 }]);
            assert!(warp.picture(&lamp, &lamp).values(0).iter().all(|&light| light > 0.17));
        }
    }
}
