//! The global part of [optical flow](super::optical_flow): Jacobi's method on each cell's equations together with a
//! Charbonnier smoothness term, which lets go where neighbours move apart.

use fearless_simd::{f32x16, prelude::*};

use crate::image::Image;
use crate::simd::{Channels, LANES, vectorised};

/// Neighbouring cells whose flows differ by more than this many pixels start to count as separate objects.
const CHARBONNIER_SCALE: f32 = 0.1;
/// A slight pull toward standing still, which settles regions with no detail at all.
const TIKHONOV_WEIGHT: f32 = 0.001;

/// An image whose rows hold one run for each of `C` channels. A run repeats its first and its last cell.
struct Runs<const C: usize>(Image<1>);

impl<const C: usize> Runs<C> {
    fn of(image: &Image<C>) -> Self {
        let pitch = image.width.next_multiple_of(LANES) + 2;
        Self(Image::from_rows(C * pitch, image.height, |y, out| {
            for (channel, run) in out.chunks_mut(pitch).enumerate() {
                run[1..].iter_mut().zip(image.row(y)).for_each(|(out, cell)| *out = [cell[channel]]);
                repeat_ends(run, image.width);
            }
        }))
    }

    /// Sixteen cells of row `y`, from this place in its runs on.
    #[inline(always)]
    fn get<S: Simd>(&self, simd: S, at: usize, y: usize) -> Channels<S, C> {
        let pitch = self.0.width / C;
        let row = self.0.values(y);
        Channels::from_fn(
            simd,
            #[inline(always)]
            |channel| f32x16::from_slice(simd, &row[channel * pitch + at..][..LANES]),
        )
    }
}

fn repeat_ends(run: &mut [[f32; 1]], width: usize) {
    run[0] = run[1];
    run[width + 1] = run[width];
}

/// Improves `flow`. `system` holds `xx, xy, yy` and the right-hand side.
pub(crate) fn jacobi(system: &Image<5>, flow: &mut Image<2>, smoothness: f32, iterations: usize) {
    let width = flow.width;
    let system = Runs::of(system);
    let mut last = Runs::of(flow);
    let mut next = Runs::of(flow);
    let pitch = last.0.width / 2;
    for _ in 0..iterations {
        next.0.update_rows(|y, out| {
            vectorised!(simd => for at in (1..=width).step_by(LANES) {
                let solved = relaxed(simd, system.get(simd, at, y), &last, [at, y], smoothness);
                for (axis, values) in solved.0.iter().enumerate() {
                    values.store_slice(out[axis * pitch + at..][..LANES].as_flattened_mut());
                }
            });
            out.chunks_mut(pitch).for_each(|run| repeat_ends(run, width));
        });
        std::mem::swap(&mut last, &mut next);
    }
    flow.update_rows(|y, out| {
        let (across, down) = last.0.values(y).split_at(pitch);
        for ((out, &across), &down) in out.iter_mut().zip(&across[1..]).zip(&down[1..]) {
            *out = [across, down];
        }
    });
}

/// The flow of 16 cells that is best if their neighbours keep theirs.
#[inline(always)]
fn relaxed<S: Simd>(
    simd: S,
    Channels([xx, xy, yy, bx, by]): Channels<S, 5>,
    flow: &Runs<2>,
    [at, y]: [usize; 2],
    smoothness: f32,
) -> Channels<S, 2> {
    let damping = 0.5 * smoothness;
    let centre = flow.get(simd, at, y);
    let mut pull = centre * damping;
    let mut total = f32x16::splat(simd, TIKHONOV_WEIGHT + damping);
    for &(at, y) in &[(at, y.saturating_sub(1)), (at, (y + 1).min(flow.0.height - 1)), (at - 1, y), (at + 1, y)] {
        let neighbour = flow.get(simd, at, y);
        let [du, dv] = ((neighbour - centre) * (1.0 / CHARBONNIER_SCALE)).0;
        let weight = f32x16::splat(simd, smoothness) / (du * du + 1.0 + dv * dv).sqrt();
        pull = pull + neighbour * weight;
        total += weight;
    }
    // Cramer's rule.
    let [xx, yy] = [xx + total, yy + total];
    let [bx, by] = (Channels([bx, by]) + pull).0;
    let solved = Channels([yy * bx - xy * by, xx * by - xy * bx]) * (f32x16::splat(simd, 1.0) / (xx * yy - xy * xy));
    solved.or(solved.sum().is_finite(), centre)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::stream;

    fn plain(system: &Image<5>, flow: &Image<2>, smoothness: f32) -> Image<2> {
        Image::from_rows(flow.width, flow.height, |y, row| {
            for (x, out) in row.iter_mut().enumerate() {
                let [u, v] = flow.row(y)[x];
                let [mut xx, xy, mut yy, mut bx, mut by] = system.row(y)[x];
                let mut pulls = vec![([0.0; 2], TIKHONOV_WEIGHT), ([u, v], 0.5 * smoothness)];
                for (across, down) in [(0, -1), (0, 1), (-1, 0), (1, 0)] {
                    let row = flow.row(y.saturating_add_signed(down).min(flow.height - 1));
                    let other = row[x.saturating_add_signed(across).min(flow.width - 1)];
                    let distance = (other[0] - u).hypot(other[1] - v) / CHARBONNIER_SCALE;
                    pulls.push((other, smoothness / distance.hypot(1.0)));
                }
                for ([u, v], weight) in pulls {
                    [xx, yy, bx, by] = [xx + weight, yy + weight, bx + weight * u, by + weight * v];
                }
                *out = [yy * bx - xy * by, xx * by - xy * bx].map(|value| value / (xx * yy - xy * xy));
            }
        })
    }

    #[test]
    fn iterations_match_a_plain_loop() {
        let mut random = stream(1, &[]);
        for (width, height) in [(1, 1), (16, 2), (17, 5), (50, 3)] {
            let equations = |[xx, xy, yy, bx, by]: [f32; 5]| [xx + 1.0, xy, yy + 1.0, bx, by];
            let system =
                Image { width, height, pixels: (0..width * height).map(|_| equations(random.random())).collect() };
            let mut fast = Image { width, height, pixels: (0..width * height).map(|_| random.random()).collect() };
            let expected = (0..3).fold(fast.clone(), |flow, _| plain(&system, &flow, 7.0));
            jacobi(&system, &mut fast, 7.0, 3);
            for (fast, expected) in fast.pixels.as_flattened().iter().zip(expected.pixels.as_flattened()) {
                assert!((fast - expected).abs() < 1e-5, "{width}: {fast} against {expected}");
            }
        }
    }
}
