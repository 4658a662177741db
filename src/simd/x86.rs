//! The few operations that x86 does better than `fearless_simd` can express.

use std::arch::x86_64::{
    __m128i, __m256, __m256i, _MM_FROUND_TO_NEAREST_INT, _MM_HINT_T1, _mm_prefetch, _mm256_cvtph_ps, _mm256_cvtps_ph,
    _mm256_permute2f128_ps, _mm256_permute2x128_si256, _mm256_shuffle_ps, _mm256_unpackhi_epi16, _mm256_unpackhi_ps,
    _mm256_unpacklo_epi16, _mm256_unpacklo_ps, _mm512_cvtph_ps, _mm512_cvtps_ph, _mm512_range_ps,
};

use fearless_simd::{Sse2, f32x16, prelude::*};

use super::Halves;

/// This takes some hundred instructions. Inlined in the networks, it would be most of the crate's time to compile.
#[inline(never)]
pub(super) fn emulated_fma(sse2: Sse2, value: &[f32; 16], factor: &[f32; 16], term: &[f32; 16]) -> [f32; 16] {
    let [value, factor, term] = [value, factor, term].map(|floats| f32x16::load_array_ref(sse2, floats));
    *value.mul_add_precise(factor, term)
}

/// Sixteen registers.
type Block = [[u8; 32]; 16];

fearless_simd::kernel!(
    /// Turns 16 rows of 8 floats into 8 rows of 16.
    #[inline(always)]
    pub(super) fn transpose_floats(avx2: Avx2, rows: &Block) -> Block {
        let mut rows: [__m256; 16] = bytemuck::cast(*rows);
        for four in rows.as_chunks_mut::<4>().0 {
            let low = [_mm256_unpacklo_ps(four[0], four[1]), _mm256_unpacklo_ps(four[2], four[3])];
            let high = [_mm256_unpackhi_ps(four[0], four[1]), _mm256_unpackhi_ps(four[2], four[3])];
            four[0] = _mm256_shuffle_ps::<0x44>(low[0], low[1]);
            four[1] = _mm256_shuffle_ps::<0xee>(low[0], low[1]);
            four[2] = _mm256_shuffle_ps::<0x44>(high[0], high[1]);
            four[3] = _mm256_shuffle_ps::<0xee>(high[0], high[1]);
        }
        let mut columns = rows;
        for (half, rows) in rows.as_chunks::<8>().0.iter().enumerate() {
            for index in 0..4 {
                columns[2 * index + half] = _mm256_permute2f128_ps::<0x20>(rows[index], rows[index + 4]);
                columns[2 * index + 8 + half] = _mm256_permute2f128_ps::<0x31>(rows[index], rows[index + 4]);
            }
        }
        bytemuck::cast(columns)
    }
);

fearless_simd::kernel!(
    /// Three perfect shuffles turn each quarter, and then two quarters change places.
    #[inline(always)]
    pub(super) fn transpose_halves(avx2: Avx2, rows: &Block) -> Block {
        let mut halves: [[__m256i; 8]; 2] = bytemuck::cast(*rows);
        for rows in &mut halves {
            for _ in 0..3 {
                let old = *rows;
                for index in 0..4 {
                    rows[2 * index] = _mm256_unpacklo_epi16(old[index], old[index + 4]);
                    rows[2 * index + 1] = _mm256_unpackhi_epi16(old[index], old[index + 4]);
                }
            }
        }
        let [upper, lower] = halves;
        for index in 0..8 {
            halves[0][index] = _mm256_permute2x128_si256::<0x20>(upper[index], lower[index]);
            halves[1][index] = _mm256_permute2x128_si256::<0x31>(upper[index], lower[index]);
        }
        bytemuck::cast(halves)
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn prefetch(sse2: Sse2, bytes: &[i8]) {
        for line in bytes.chunks(64) {
            _mm_prefetch::<_MM_HINT_T1>(line.as_ptr());
        }
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn prefetch_one(sse2: Sse2, address: *const i8) {
        _mm_prefetch::<_MM_HINT_T1>(address);
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn no_larger_avx512(avx512: Avx512, value: [f32; 16], bound: [f32; 16]) -> [f32; 16] {
        // The lesser magnitude, with the sign of the first.
        bytemuck::cast(_mm512_range_ps::<0b0010>(bytemuck::cast(value), bytemuck::cast(bound)))
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn widen_avx512(avx512: Avx512, halves: &Halves) -> [f32; 16] {
        bytemuck::cast(_mm512_cvtph_ps(bytemuck::cast(*halves)))
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn widen_avx2(avx2: Avx2, halves: &Halves) -> [f32; 16] {
        let [low, high]: [__m128i; 2] = bytemuck::cast(*halves);
        bytemuck::cast([_mm256_cvtph_ps(low), _mm256_cvtph_ps(high)])
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn narrow_avx512(avx512: Avx512, floats: [f32; 16]) -> Halves {
        bytemuck::cast(_mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(bytemuck::cast(floats)))
    }
);

fearless_simd::kernel!(
    #[inline(always)]
    pub(super) fn narrow_avx2(avx2: Avx2, floats: [f32; 16]) -> Halves {
        let [low, high]: [__m256; 2] = bytemuck::cast(floats);
        let low = _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(low);
        bytemuck::cast([low, _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(high)])
    }
);
