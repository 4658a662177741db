//! A view as a lookup table, from scene-linear light to sRGB code: a curve for each channel, a cube, or one after the other.

use std::array::from_fn;
use std::sync::Arc;

use glam::Vec4;

/// Samples that lie evenly from `least` to `most` along each channel: of a curve, or of a cube with red running fastest.
#[derive(Debug, PartialEq)]
pub(crate) struct Lattice {
    /// Along one channel; at least 2.
    pub size: usize,
    pub least: [f32; 3],
    pub most: [f32; 3],
    /// The fourth component is unused.
    pub values: Vec<Vec4>,
}

/// `N` pixels, a channel at a time, so that loops over them vectorise.
type Pixels<const N: usize> = [[f32; N]; 3];

impl Lattice {
    /// For each channel and pixel: the sample before it, and how far it is toward the next.
    #[inline(always)]
    fn locate<const N: usize>(&self, pixels: Pixels<N>) -> ([[u32; N]; 3], Pixels<N>) {
        let (mut cells, mut shares, last) = ([[0; N]; 3], pixels, (self.size - 1) as f32);
        for channel in 0..3 {
            let scale = last / (self.most[channel] - self.least[channel]);
            for (cell, share) in cells[channel].iter_mut().zip(&mut shares[channel]) {
                let place = ((*share - self.least[channel]) * scale).max(0.0).min(last);
                let before = place.floor().min(last - 1.0);
                (*cell, *share) = (before as u32, place - before);
            }
        }
        (cells, shares)
    }

    #[inline(always)]
    fn through_curve<const N: usize>(&self, pixels: Pixels<N>) -> Pixels<N> {
        let (cells, mut out) = self.locate(pixels);
        for channel in 0..3 {
            for (out, &cell) in out[channel].iter_mut().zip(&cells[channel]) {
                let [before, after] = [0, 1].map(|next| self.values[cell as usize + next][channel]);
                *out = before + (after - before) * *out;
            }
        }
        out
    }

    /// Tetrahedral interpolation (Kasson et al. 1995), which keeps greys grey.
    #[inline(always)]
    fn through_cube<const N: usize>(&self, pixels: Pixels<N>) -> Pixels<N> {
        let (cells, [red, green, blue]) = self.locate(pixels);
        let strides = [1, self.size as u32, (self.size * self.size) as u32];
        let diagonal: u32 = strides.iter().sum();
        // The path from a cell's first corner to its last goes first along the channel that is furthest on.
        let (mut corners, mut shares) = ([[0; N]; 3], [[0.0; N]; 3]);
        for at in 0..N {
            let (r, g, b) = (red[at], green[at], blue[at]);
            let (most, least) = (r.max(g).max(b), r.min(g).min(b));
            let first = if r == most {
                strides[0]
            } else if g == most {
                strides[1]
            } else {
                strides[2]
            };
            let last = if b == least {
                strides[2]
            } else if g == least {
                strides[1]
            } else {
                strides[0]
            };
            let origin = cells[0][at] + cells[1][at] * strides[1] + cells[2][at] * strides[2];
            (corners[0][at], corners[1][at], corners[2][at]) = (origin, origin + first, origin + diagonal - last);
            (shares[0][at], shares[1][at], shares[2][at]) = (most, r.min(g).max(r.max(g).min(b)), least);
        }
        let mut out = pixels;
        for at in 0..N {
            let value = |corner: u32| self.values[corner as usize];
            let [a, b, c, d] =
                [value(corners[0][at]), value(corners[1][at]), value(corners[2][at]), value(corners[0][at] + diagonal)];
            let mixed = a + (b - a) * shares[0][at] + (c - b) * shares[1][at] + (d - c) * shares[2][at];
            (out[0][at], out[1][at], out[2][at]) = (mixed.x, mixed.y, mixed.z);
        }
        out
    }
}

/// A view such as AgX or ACES, as a table from scene-linear light to sRGB code. Copies share their samples.
#[derive(Clone, Debug, PartialEq)]
pub struct ViewTable(Arc<[Option<Lattice>; 2]>);

impl ViewTable {
    pub(crate) fn new(curve: Option<Lattice>, cube: Option<Lattice>) -> Self {
        Self(Arc::new([curve, cube]))
    }

    /// The sRGB code of each pixel, from 0 to 1.
    #[inline(always)]
    pub(crate) fn codes<const N: usize>(&self, mut pixels: Pixels<N>) -> Pixels<N> {
        if let Some(curve) = &self.0[0] {
            pixels = curve.through_curve(pixels);
        }
        if let Some(cube) = &self.0[1] {
            pixels = cube.through_cube(pixels);
        }
        pixels.as_flattened_mut().iter_mut().for_each(|code| *code = code.clamp(0.0, 1.0));
        pixels
    }

    /// The light that the screen gives out.
    #[inline(always)]
    pub(crate) fn light<const N: usize>(&self, pixels: Pixels<N>) -> Pixels<N> {
        let mut pixels = self.codes(pixels);
        pixels.as_flattened_mut().iter_mut().for_each(|value| *value = decoded(*value));
        pixels
    }

    pub(crate) fn light_of(&self, pixel: [f32; 3]) -> [f32; 3] {
        self.light(from_fn(|channel| [pixel[channel]])).map(|[light]| light)
    }

    /// A hash of all that it holds.
    pub(crate) fn fingerprint(&self) -> u64 {
        let numbers = |lattice: &Lattice| {
            let samples = lattice.values.iter().flat_map(|value| value.truncate().to_array());
            [lattice.size as f32]
                .into_iter()
                .chain(lattice.least)
                .chain(lattice.most)
                .chain(samples)
                .collect::<Vec<_>>()
        };
        self.0
            .iter()
            .flatten()
            .fold(0, |state, lattice| crate::random::fingerprint(state, bytemuck::cast_slice(&numbers(lattice))))
    }
}

/// sRGB's decoding (IEC 61966-2-1). It calls no library, and so vectorises and rounds alike everywhere.
#[inline(always)]
fn decoded(code: f32) -> f32 {
    let base = (code + 0.055) / 1.055;
    let square = base * base;
    // The power 0.4 is the fifth root of the square: by Newton's method, from the power 0.375.
    let mut root = (square * base).sqrt().sqrt().sqrt();
    for _ in 0..3 {
        root = 0.8 * root + 0.2 * square / ((root * root) * (root * root));
    }
    if code <= 0.04045 { code / 12.92 } else { square * root }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::simd::vectorised;

    #[test]
    fn a_cube_of_an_affine_map_gives_that_map_and_then_srgbs_decoding() {
        let map = |[r, g, b]: [f32; 3]| [0.1 * r + 0.2 * g, 0.25 * b + 0.02, 0.1 * (r + g + b)];
        let node =
            |at: usize| glam::Vec3::from(map([at % 5, at / 5 % 5, at / 25].map(|step| 0.75 * step as f32))).extend(0.0);
        let cube = Lattice { size: 5, least: [0.0; 3], most: [3.0; 3], values: (0..125).map(node).collect() };
        let (table, mut random) = (ViewTable::new(None, Some(cube)), crate::random::stream(1, &[]));
        for _ in 0..50 {
            let pixels: Pixels<16> = from_fn(|_| from_fn(|_| (random.random_range(-1.0..4.0_f32) * 8.0).round() / 8.0));
            let lights = vectorised!(_ => table.light(pixels));
            for at in 0..16 {
                let pixel = pixels.map(|channel| channel[at]);
                assert_eq!(lights.map(|channel| channel[at]), table.light_of(pixel));
                for (light, code) in
                    table.light_of(pixel).into_iter().zip(map(pixel.map(|value| value.clamp(0.0, 3.0))))
                {
                    let expected = if code <= 0.04045 { code / 12.92 } else { ((code + 0.055) / 1.055).powf(2.4) };
                    assert!((light - expected).abs() < 2e-6, "{pixel:?}");
                }
            }
        }
    }
}
