//! Moves images by parts of a pixel without blurring them.
//!
//! Any interpolation that is exact in phase damps fine detail: bilinear takes three quarters of white noise's power at a pixel's
//! corner. Thiran's (1971) first-order all-pass filter keeps the power of every frequency, and errs in the phase of the finest.

use fearless_simd::{f32x16, prelude::*};
use rayon::prelude::*;

use super::Image;
use super::motion::{Run, Warp, split, toward};
use crate::simd::{Fused, LANES, vectorised};

/// The filter's response falls by a third or more with each tap. Cut here, its gain is within 2.5% of 1.
const TAPS: usize = 5;
/// Taps behind the nearest pixel.
const REACH: usize = TAPS - 2;

/// Rows that one thread moves of all images, while their factors are in its cache.
const BAND: usize = 8;

/// The filter's pole, for a point this far from the nearest pixel.
#[inline(always)]
fn pole(rest: f32) -> f32 {
    rest.abs() / (2.0 - rest.abs())
}

/// The taps: the next pixel toward the point, the nearest, and those behind. The last takes the tail, so that they sum to 1.
macro_rules! taps {
    ($pole:expr) => {{
        let pole = $pole;
        let (square, centre) = (pole * pole, -pole * pole + 1.0);
        [pole, centre, -pole * centre, square * centre, square * (square - pole)]
    }};
}

/// Images that are moved together, and what each is multiplied by before and after.
#[derive(Clone, Copy)]
pub(crate) struct Cargo<'a, const C: usize> {
    pub images: &'a [&'a Image<C>],
    pub before: &'a Image<C>,
    pub after: &'a Image<C>,
}

/// One row of one image.
#[derive(Clone, Copy)]
struct Row<'a, const C: usize> {
    y: usize,
    image: &'a Image<C>,
    cargo: Cargo<'a, C>,
    /// For each axis and float, after [`REACH`] pixels of margin.
    poles: [&'a [f32]; 2],
}

impl Warp {
    /// Puts the other frame's images on this one, as zero where that hides the surface. `moved` has room for each.
    pub fn carry<const C: usize>(&self, cargo: Cargo<'_, C>, moved: &mut [Image<C>]) {
        let (&Image { width, height, .. }, runs) = (&self.shifts, self.runs());
        let mut bands: Vec<Vec<&mut [[f32; C]]>> = (0..height.div_ceil(BAND)).map(|_| Vec::new()).collect();
        for image in moved {
            bands.iter_mut().zip(image.pixels.chunks_mut(BAND * width)).for_each(|(band, part)| band.push(part));
        }
        let pitch = width + 2 * REACH + LANES;
        let scratch = || (vec![[0.0; C]; 2 * BAND * pitch], vec![0.0; pitch * C]);
        bands.par_iter_mut().enumerate().for_each_init(scratch, |(poles, columns), (band, parts)| {
            let rows = band * BAND..height.min((band + 1) * BAND);
            for (y, poles) in rows.clone().zip(poles.chunks_mut(2 * pitch)) {
                let (across, down) = poles.split_at_mut(pitch);
                vectorised!(_ => for ((across, down), shift) in across[REACH..].iter_mut().zip(&mut down[REACH..]).zip(self.shifts.row(y)) {
                    (*across, *down) = ([pole(split(shift[0]).1); C], [pole(split(shift[1]).1); C]);
                });
                let ends = [down[REACH], down[REACH + width - 1]];
                down[..REACH].fill(ends[0]);
                down[REACH + width..].fill(ends[1]);
            }
            for (image, part) in cargo.images.iter().zip(parts) {
                for ((y, out), poles) in rows.clone().zip(part.chunks_mut(width)).zip(poles.chunks(2 * pitch)) {
                    let poles = [poles[..pitch].as_flattened(), poles[pitch..].as_flattened()];
                    runs[y].iter().for_each(|run| self.carry_run(Row { y, image, cargo, poles }, run, columns, out));
                }
            }
        });
    }

    fn carry_run<const C: usize>(&self, row: Row<'_, C>, run: &Run, columns: &mut [f32], out: &mut [[f32; C]]) {
        let (Run { start, length, target }, &Image { width, height, .. }) = (*run, &self.shifts);
        let Some(([column, nearest], rest)) = target else { return out[start..][..length].fill([0.0; C]) };
        // Taps must stay inside their row, and a vector that reads on past them inside the image.
        let last = ((nearest + REACH).min(height - 1) * width + column + REACH).max(row.y * width + start);
        let end = length.min(width.saturating_sub(column + REACH)).min((width * height).saturating_sub(last + LANES));
        let first = REACH.saturating_sub(column).min(end);
        for x in (start..start + first).chain(start + end..start + length) {
            let pixel = self.target(x, row.y).map_or([0.0; C], |(at, rest)| one(row.image, row.cargo.before, at, rest));
            out[x] = std::array::from_fn(|c| pixel[c] * row.cargo.after.row(row.y)[x][c]);
        }
        if first < end {
            let out = out[start + first..start + end].as_flattened_mut();
            vectorised!(simd => row.filter(simd, start + first, ([column + first, nearest], rest), columns, out));
        }
    }
}

impl<const C: usize> Row<'_, C> {
    /// Fills `out`, which starts at pixel `x`: down the `columns` first, each by its own fraction, and then along them.
    #[inline(always)]
    fn filter<S: Simd>(self, simd: S, x: usize, target: ([usize; 2], [f32; 2]), columns: &mut [f32], out: &mut [f32]) {
        let (([column, nearest], [across, down]), &Image { width, height, .. }) = (target, self.image);
        let left = if across < 0.0 { 1 } else { REACH };
        let vectors = (out.len() + (TAPS - 1) * C).div_ceil(LANES);
        let mut rows = [[&[][..]; 2]; TAPS];
        for (tap, rows) in (0..).zip(&mut rows) {
            let at = (toward(nearest, down, 1 - tap, height) * width + column - left) * C;
            *rows = [
                blocks(self.image.pixels.as_flattened(), at, vectors),
                blocks(self.cargo.before.pixels.as_flattened(), at, vectors),
            ];
        }
        let poles = blocks(self.poles[1], (REACH + x - left) * C, vectors);
        for (at, sum) in columns.as_chunks_mut::<LANES>().0[..vectors].iter_mut().enumerate() {
            let mut total = f32x16::splat(simd, 0.0);
            for (tap, [values, factors]) in taps!(f32x16::load_array_ref(simd, &poles[at])).into_iter().zip(rows) {
                total = (f32x16::load_array_ref(simd, &values[at]) * f32x16::load_array_ref(simd, &factors[at]))
                    .fma(tap, total);
            }
            *sum = *total;
        }

        let vectors = out.len().div_ceil(LANES);
        let mut shifted = [&[][..]; TAPS];
        for (tap, shifted) in shifted.iter_mut().enumerate() {
            *shifted = blocks(columns, C * if across < 0.0 { tap } else { TAPS - 1 - tap }, vectors);
        }
        let poles = blocks(self.poles[0], (REACH + x) * C, vectors);
        let factors = blocks(self.cargo.after.pixels.as_flattened(), (self.y * width + x) * C, vectors);
        let (whole, rest) = out.as_chunks_mut::<LANES>();
        for at in 0..vectors {
            let mut total = f32x16::splat(simd, 0.0);
            for (tap, values) in taps!(f32x16::load_array_ref(simd, &poles[at])).into_iter().zip(shifted) {
                total = f32x16::load_array_ref(simd, &values[at]).fma(tap, total);
            }
            let total = *(total * f32x16::load_array_ref(simd, &factors[at]));
            match whole.get_mut(at) {
                Some(out) => *out = total,
                None => rest.copy_from_slice(&total[..rest.len()]),
            }
        }
    }
}

/// So many vectors of `floats`, from `at` on.
#[inline(always)]
fn blocks(floats: &[f32], at: usize, count: usize) -> &[[f32; LANES]] {
    &floats[at..].as_chunks().0[..count]
}

/// One pixel of `image` times `factors`, with the frame's edges repeated.
fn one<const C: usize>(image: &Image<C>, factors: &Image<C>, [x, y]: [usize; 2], [across, down]: [f32; 2]) -> [f32; C] {
    let mut sum = [0.0; C];
    for (row, vertical) in (0..).zip(taps!(pole(down))) {
        let [values, factors] = [image, factors].map(|image| image.row(toward(y, down, 1 - row, image.height)));
        for (column, horizontal) in (0..).zip(taps!(pole(across))) {
            let x = toward(x, across, 1 - column, image.width);
            (0..C).for_each(|c| sum[c] += vertical * horizontal * factors[x][c] * values[x][c]);
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::{Random, stream};

    fn noise<const C: usize>(width: usize, height: usize, random: &mut Random) -> Image<C> {
        let pixels = (0..width * height).map(|_| std::array::from_fn(|_| random.random::<f32>() - 0.5)).collect();
        Image { width, height, pixels }
    }

    fn matches_single_pixels<const C: usize>() {
        let mut random = stream(3, &[C]);
        for (width, height, roughness) in
            [(1, 1, 0.5), (5, 40, 1.0), (9, 7, 3.0), (70, 9, 0.0), (70, 80, 0.2), (300, 20, 9.0)]
        {
            let [image, before, after] = [(); 3].map(|()| noise::<C>(width, height, &mut random));
            // Along a row the vertical fraction stays the same, since each column takes its own.
            let rough = noise::<2>(width, height, &mut random);
            let warp = Warp::new(Image::from_rows(width, height, |y, row| {
                let shift =
                    |&[x, down]: &[f32; 2]| [roughness * x - 0.3, (roughness * down).round() + 0.4 * (y as f32).cos()];
                row.iter_mut().zip(rough.row(y)).for_each(|(out, noise)| *out = shift(noise));
            }));
            let mut both = [after.clone(), after.clone()];
            warp.carry(Cargo { images: &[&before, &image], before: &before, after: &after }, &mut both);
            let [_, moved] = both;
            for (y, x) in ndarray::indices((height, width)) {
                let plain = warp.target(x, y).map_or([0.0; C], |(nearest, rest)| one(&image, &before, nearest, rest));
                assert!(
                    (0..C).all(|c| (moved.row(y)[x][c] - plain[c] * after.row(y)[x][c]).abs() < 1e-5),
                    "{width}: {x}, {y}"
                );
            }
        }
    }

    #[test]
    fn runs_match_single_pixels() {
        matches_single_pixels::<1>();
        matches_single_pixels::<3>();
    }

    #[test]
    fn every_frequency_keeps_its_power_and_slow_ones_their_place() {
        for (rest, frequency) in ndarray::indices((11, 33)) {
            let (rest, frequency) = (rest as f32 / 20.0, frequency as f32 * std::f32::consts::PI / 32.0);
            let wave = |part: fn(f32) -> f32| {
                (0..)
                    .zip(taps!(pole(rest)))
                    .map(|(tap, weight)| weight * part(frequency * (1 - tap) as f32))
                    .sum::<f32>()
            };
            let (real, imaginary) = (wave(f32::cos), wave(f32::sin));
            assert!((0.975..1.02).contains(&real.hypot(imaginary)), "{rest}, {frequency}: {}", real.hypot(imaginary));
            assert!(frequency > 1.0 || (imaginary.atan2(real) - frequency * rest).abs() <= 0.04 * frequency);
        }
    }
}
