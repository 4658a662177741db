//! The lane layout: a row cut into 16 runs that lie side by side in a vector.
//!
//! Vector `i` of a row holds pixel `i` of each run. Its 16 pixels are a whole run apart, too far to affect one
//! another, so the picker can treat them all at once with the plain one-pixel algorithm.

use fearless_simd::{f32x16, prelude::*};

use super::Image;
use super::parallel::for_each_row;
use crate::simd::{Floats, LANES, Load, transpose, vectorised};

/// The size of a frame and of its runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Layout {
    pub width: usize,
    pub height: usize,
    /// Pixels in a run, which is also vectors in a row. Pixels past `width` are zero.
    pub run: usize,
}

impl Layout {
    /// Runs are longer than a kernel of this `radius` is wide.
    pub fn new(width: usize, height: usize, radius: usize) -> Self {
        Self { width, height, run: width.div_ceil(LANES).max(2 * radius + 1) }
    }
}

/// Cuts `bytes` into runs of `span` elements, and hands up to 16 of the `span` vectors, from `first` on, to `put`.
/// `V` has 16 lanes.
#[inline(always)]
pub(crate) fn weave<S: Simd, V: SimdBase<S>>(
    simd: S,
    bytes: &[u8],
    span: usize,
    first: usize,
    mut put: impl FnMut(usize, V),
) {
    let size = size_of::<V::Element>();
    let mut block = [V::from_bytes(V::ByteVector::splat(simd, 0)); LANES];
    for (lane, vector) in block.iter_mut().enumerate() {
        let rest = bytes.get((lane * span + first) * size..).unwrap_or_default();
        if let Some(whole) = rest.get(..LANES * size) {
            *vector = V::from_bytes(V::ByteVector::from_slice(simd, whole));
        } else if !rest.is_empty() {
            let mut padded = [0; 64];
            padded[..rest.len()].copy_from_slice(rest);
            *vector = V::from_bytes(V::ByteVector::from_slice(simd, &padded[..LANES * size]));
        }
    }
    let mut vectors = block;
    transpose(simd, &block, &mut vectors);
    for (offset, &vector) in vectors.iter().enumerate() {
        if first + offset < span {
            put(first + offset, vector);
        }
    }
}

/// Lays a row of pixels out in lanes.
pub(crate) fn to_lanes<const C: usize>(row: &[[f32; C]], out: &mut [[Floats; C]]) {
    weave_row(row.as_flattened(), out.as_flattened_mut());
}

/// The same for any number of channels.
pub(crate) fn weave_row(row: &[f32], out: &mut [Floats]) {
    let bytes = bytemuck::cast_slice(row);
    vectorised!(simd => for first in (0..out.len()).step_by(LANES) {
        weave(simd, bytes, out.len(), first, #[inline(always)] |at, vector: f32x16<_>| out[at] = Floats(*vector));
    });
}

/// Lays out a whole image in lanes, and has `put` store each vector in `all`.
pub(crate) fn in_lanes<const C: usize, T: bytemuck::Pod>(
    image: &Image<C>,
    all: &mut [T],
    put: impl Fn(&mut T, [Floats; C]) + Sync,
) {
    let run = all.len() / image.height;
    let scratch = || vec![[Floats::default(); C]; run];
    for_each_row(all, run, scratch, |vectors, y, row| {
        to_lanes(image.row(y), vectors);
        row.iter_mut().zip(&*vectors).for_each(|(out, &vector)| put(out, vector));
    });
}

/// The inverse of [`to_lanes`].
pub(crate) fn from_lanes<const C: usize>(vectors: &[[Floats; C]], row: &mut [[f32; C]]) {
    unweave_row(vectors.as_flattened(), row.as_flattened_mut());
}

/// The inverse of [`weave_row`].
pub(crate) fn unweave_row(vectors: &[Floats], row: &mut [f32]) {
    vectorised!(simd => unweave(simd, vectors, row));
}

#[inline(always)]
fn unweave<S: Simd>(simd: S, vectors: &[Floats], row: &mut [f32]) {
    let mut block = [f32x16::splat(simd, 0.0); LANES];
    let mut runs = block;
    // The last, partial block goes first: what it spills into the next run is then overwritten.
    for (index, stored) in vectors.chunks(LANES).enumerate().rev() {
        for (vector, stored) in block.iter_mut().zip(stored) {
            *vector = stored.load(simd);
        }
        transpose(simd, &block, &mut runs);
        for (lane, vector) in runs.iter().enumerate() {
            let rest = row.get_mut(lane * vectors.len() + index * LANES..).unwrap_or_default();
            if rest.len() >= LANES && vectors.len() >= LANES {
                vector.store_slice(&mut rest[..LANES]);
            } else {
                let count = rest.len().min(stored.len());
                rest[..count].copy_from_slice(&vector.as_slice()[..count]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pixels_land_in_their_lane_and_come_back() {
        for width in [1, 15, 16, 17, 255, 256, 257, 333, 640] {
            let run = Layout::new(width, 1, 3).run;
            let row: Vec<[f32; 3]> = (0..width).map(|x| [x as f32 + 1.0, 0.5, -(x as f32)]).collect();
            let mut vectors = vec![[Floats([9.0; LANES]); 3]; run];
            to_lanes(&row, &mut vectors);
            for x in 0..run * LANES {
                let found = vectors[x % run].map(|vector| vector.0[x / run]);
                assert_eq!(found, row.get(x).copied().unwrap_or_default());
            }
            let mut back = vec![[0.0; 3]; width];
            from_lanes(&vectors, &mut back);
            assert_eq!(back, row);
        }
    }
}
