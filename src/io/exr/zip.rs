//! EXR's ZIP codec: bytes are split into even and odd ones, stored as differences, and deflated.

use fearless_simd::{prelude::*, u8x64};
use libdeflater::{CompressionLvl, Compressor, Decompressor};

use crate::simd::vectorised;

/// Bytes in a vector, and in each of its blocks, within which shuffles are cheap.
const VECTOR: usize = 64;
const BLOCK: usize = 16;

/// A chunk that has been inflated. Its bytes are restored a piece at a time, so that each piece is used while it is in
/// the cache.
pub(super) struct Inflated<'a> {
    /// The differences that are left of the even bytes and of the odd ones, and the byte before each.
    halves: [&'a [u8]; 2],
    previous: [u8; 2],
}

impl<'a> Inflated<'a> {
    /// `room` has the chunk's exact size. Returns `None` if it is damaged.
    pub fn new(packed: &[u8], room: &'a mut [u8]) -> Option<Self> {
        let is_whole = Decompressor::new().zlib_decompress(packed, room) == Ok(room.len());
        (is_whole && room.len().is_multiple_of(2)).then(|| Self::of(room))
    }

    /// Each of the `differences` is offset by 128, except the first.
    fn of(differences: &'a [u8]) -> Self {
        let (even, odd) = differences.split_at(differences.len() / 2);
        let last_even = vectorised!(_ => even.iter().fold(128, |sum: u8, byte| sum.wrapping_add(byte ^ 128)));
        Self { halves: [even, odd], previous: [128, last_even] }
    }

    /// Fills `out` with the next bytes, of which there are an even number.
    pub fn restore(&mut self, out: &mut [u8]) {
        let pieces = self.halves.each_mut().map(|half| half.split_off(..out.len() / 2).unwrap_or_default());
        self.previous = vectorised!(simd => restore(simd, pieces, self.previous, out));
    }
}

/// Interleaves the running sums of the `even` and the `odd` differences. Returns the last of each.
#[inline(always)]
fn restore<S: Simd>(simd: S, [even, odd]: [&[u8]; 2], previous: [u8; 2], out: &mut [u8]) -> [u8; 2] {
    let (even_vectors, even_rest) = even.as_chunks::<VECTOR>();
    let (odd_vectors, odd_rest) = odd.as_chunks::<VECTOR>();
    let (out_vectors, out_rest) = out.as_chunks_mut::<{ 2 * VECTOR }>();
    let mut last = previous;
    for ((out, even), odd) in out_vectors.iter_mut().zip(even_vectors).zip(odd_vectors) {
        let (low, high) = running_sum(simd, even, &mut last[0]).interleave(running_sum(simd, odd, &mut last[1]));
        low.store_slice(&mut out[..VECTOR]);
        high.store_slice(&mut out[VECTOR..]);
    }
    for ((out, even), odd) in out_rest.as_chunks_mut().0.iter_mut().zip(even_rest).zip(odd_rest) {
        last = [last[0].wrapping_add(even ^ 128), last[1].wrapping_add(odd ^ 128)];
        *out = last;
    }
    last
}

/// The bytes that follow `last` by these `differences`: a prefix sum (Hillis and Steele 1986) within each block, and
/// then one over the blocks.
#[inline(always)]
fn running_sum<S: Simd>(simd: S, differences: &[u8; VECTOR], last: &mut u8) -> u8x64<S> {
    let zero = u8x64::splat(simd, 0);
    let mut sums = u8x64::load_array_ref(simd, differences) ^ 128;
    sums += zero.slide_within_blocks::<{ BLOCK - 1 }>(sums);
    sums += zero.slide_within_blocks::<{ BLOCK - 2 }>(sums);
    sums += zero.slide_within_blocks::<{ BLOCK - 4 }>(sums);
    sums += zero.slide_within_blocks::<{ BLOCK - 8 }>(sums);
    let mut before = zero.slide::<{ VECTOR - BLOCK }>(sums.swizzle_dyn_within_blocks(BLOCK as u8 - 1));
    before += zero.slide::<{ VECTOR - BLOCK }>(before);
    before += zero.slide::<{ VECTOR - 2 * BLOCK }>(before);
    sums += before;
    let bytes = sums + *last;
    *last = last.wrapping_add(sums[VECTOR - 1]);
    bytes
}

/// Encodes a chunk, or returns it as it is if that is no larger, as the format asks.
pub(super) fn compress(raw: Vec<u8>) -> Vec<u8> {
    let (mut split, mut differences) = (vec![0; raw.len() + 1], vec![0; raw.len()]);
    split[0] = 128;
    let (even, odd) = split[1..].split_at_mut(raw.len() / 2);
    vectorised!(_ => for ((pair, even), odd) in raw.as_chunks::<2>().0.iter().zip(even).zip(odd) {
        [*even, *odd] = *pair;
    });
    vectorised!(_ => for ((out, after), before) in differences.iter_mut().zip(&split[1..]).zip(&split) {
        *out = after.wrapping_sub(*before) ^ 128;
    });
    deflate(&differences).filter(|packed| packed.len() < raw.len()).unwrap_or(raw)
}

/// A zlib stream of a chunk's differences. Their first half holds the low bytes of the samples, which in a noisy
/// picture are random. Unless many repeat they are stored as they are, which halves the time and costs no space.
fn deflate(differences: &[u8]) -> Option<Vec<u8>> {
    let low = &differences[..differences.len() / 2];
    let repeats = low.iter().step_by(7).filter(|&&byte| byte == 128).count();
    let (stored, rest) = differences.split_at(if repeats < low.len() / 7 / 20 { low.len() } else { 0 });
    let mut out = vec![0x78, 0x01];
    for block in stored.chunks(u16::MAX.into()) {
        let length = block.len() as u16;
        out.extend([0].into_iter().chain(length.to_le_bytes()).chain((!length).to_le_bytes()));
        out.extend_from_slice(block);
    }
    // Noise has few repeats to find: higher levels take several times as long to save a percent or two.
    let mut compressor = Compressor::new(CompressionLvl::new(1).ok()?);
    let start = out.len();
    out.resize(start + compressor.deflate_compress_bound(rest.len()), 0);
    let length = compressor.deflate_compress(rest, &mut out[start..]).ok()?;
    out.truncate(start + length);
    out.extend(libdeflater::adler32(differences).to_be_bytes());
    Some(out)
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;

    #[test]
    fn pieces_of_any_length_match_a_plain_loop() {
        for (piece, pieces) in [(2, 1), (10, 3), (128, 2), (400, 3), (254, 5)] {
            let differences: Vec<u8> = (0..piece * pieces).map(|at| crate::random::scramble(at as u64) as u8).collect();
            let mut sums = differences.clone();
            for at in 1..sums.len() {
                sums[at] = sums[at - 1].wrapping_add(sums[at]).wrapping_sub(128);
            }
            let plain: Vec<u8> = (0..sums.len()).map(|at| sums[at % 2 * sums.len() / 2 + at / 2]).collect();
            let mut fast = vec![0; plain.len()];
            let mut chunk = Inflated::of(&differences);
            fast.chunks_mut(piece).for_each(|out| chunk.restore(out));
            assert_eq!(fast, plain);
            let Inflated { halves, previous } = Inflated::of(&differences);
            let mut portable = vec![0; plain.len()];
            dispatch!(Level::baseline(), simd => restore(simd, halves, previous, &mut portable));
            assert_eq!(portable, plain);
        }
    }
}
