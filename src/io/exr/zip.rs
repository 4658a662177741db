//! EXR's ZIP codec: bytes are split into even and odd ones, stored as differences, and deflated.

use fearless_simd::{prelude::*, u8x64};
use libdeflater::{CompressionLvl, Compressor, Decompressor};

use crate::simd::vectorised;

/// Decodes a chunk into `out`, which has its exact size. Returns `false` if it is damaged.
pub(super) fn decompress(packed: &[u8], scratch: &mut Vec<u8>, out: &mut [u8]) -> bool {
    scratch.resize(out.len(), 0);
    if Decompressor::new().zlib_decompress(packed, scratch) != Ok(out.len()) || !out.len().is_multiple_of(2) {
        return false;
    }
    vectorised!(simd => undo_differences(simd, scratch));
    let (even, odd) = scratch.split_at(out.len() / 2);
    vectorised!(_ => for ((pair, &even), &odd) in out.as_chunks_mut().0.iter_mut().zip(even).zip(odd) {
        *pair = [even, odd];
    });
    true
}

/// A running sum of bytes that are each offset by 128, except the first.
#[inline(always)]
fn undo_differences<S: Simd>(simd: S, bytes: &mut [u8]) {
    let zero = u8x64::splat(simd, 0);
    let last = u8x64::splat(simd, 63);
    let mut carry = u8x64::splat(simd, 128);
    let (blocks, rest) = bytes.as_chunks_mut::<64>();
    for block in blocks {
        let mut sums = u8x64::load_array_ref(simd, block) ^ 128;
        sums += zero.slide::<63>(sums);
        sums += zero.slide::<62>(sums);
        sums += zero.slide::<60>(sums);
        sums += zero.slide::<56>(sums);
        sums += zero.slide::<48>(sums);
        sums += zero.slide::<32>(sums);
        *block = *(sums + carry);
        carry += sums.swizzle_dyn(last);
    }
    let mut sum = carry[0];
    for byte in rest {
        sum = sum.wrapping_add(*byte ^ 128);
        *byte = sum;
    }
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
    fn the_running_sum_matches_a_plain_loop() {
        for (level, length) in [(Level::baseline(), 200), (Level::new(), 200), (Level::new(), 64), (Level::new(), 5)] {
            let mut fast: Vec<u8> = (0..length).map(|at| crate::random::scramble(at) as u8).collect();
            let mut plain = fast.clone();
            for at in 1..plain.len() {
                plain[at] = plain[at - 1].wrapping_add(plain[at]).wrapping_sub(128);
            }
            dispatch!(level, simd => undo_differences(simd, &mut fast));
            assert_eq!(fast, plain);
        }
    }
}
