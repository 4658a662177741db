//! Run-time choice of the instruction set, and the vector types that the kernels share.
//!
//! Kernels always work on 16 lanes, and fuse a multiply with an add only by [`Fused::fma`], which is emulated where a
//! processor lacks it. So every instruction set rounds alike and gives the same pixels.

use std::ops::{Add, Mul, Sub};
use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Level, f32x16, mask32x16, prelude::*, u32x16};
use half::f16;

pub(crate) const LANES: usize = 16;

/// The best instruction set of this processor, or a lesser one named by `BLUEPICK_SIMD` (`avx2` or `portable`).
pub(crate) fn level() -> Level {
    static LEVEL: LazyLock<Level> = LazyLock::new(|| match std::env::var("BLUEPICK_SIMD").as_deref() {
        Ok("portable") => Level::baseline(),
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => Level::new().as_avx2().map_or(Level::baseline(), Level::Avx2),
        _ => Level::new(),
    });
    *LEVEL
}

/// Compiles the expression once for each instruction set and runs the best. Whatever it calls must be
/// `#[inline(always)]` to share in that.
#[cfg(not(target_arch = "x86_64"))]
macro_rules! vectorised {
    ($simd:pat => $work:expr) => {
        fearless_simd::dispatch!($crate::simd::level(), $simd => $work)
    };
}

/// The same, but SSE4.2 shares the code for SSE2. Few machines stop there, and it would add half to the build's time.
#[cfg(target_arch = "x86_64")]
macro_rules! vectorised {
    ($simd:pat => $work:expr) => {
        match $crate::simd::level() {
            fearless_simd::Level::Avx512(set) => $crate::simd::vectorised!(@with set, $simd => $work),
            fearless_simd::Level::Avx2(set) => $crate::simd::vectorised!(@with set, $simd => $work),
            lesser => match lesser.as_sse2() {
                Some(set) => $crate::simd::vectorised!(@with set, $simd => $work),
                None => unreachable!("SSE2 is part of x86-64"),
            },
        }
    };
    (@with $set:ident, $simd:pat => $work:expr) => {{
        let $simd = $crate::simd::anonymous($set);
        fearless_simd::Simd::vectorize($set, #[inline(always)] || $work)
    }};
}
pub(crate) use vectorised;

/// Hides which instruction set this is, so that a kernel cannot come to depend on one.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn anonymous(set: impl Simd) -> impl Simd {
    set
}

/// One vector in memory, on a cache line of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Floats(pub [f32; LANES]);

/// One vector of half-precision bit patterns in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(32))]
pub(crate) struct Halves(pub [u16; LANES]);

/// A stored vector that can be read as floats.
pub(crate) trait Load: Pod {
    fn load<S: Simd>(&self, simd: S) -> f32x16<S>;
}

impl Load for Floats {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> f32x16<S> {
        f32x16::load_array_ref(simd, &self.0)
    }
}

impl Load for Halves {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> f32x16<S> {
        #[cfg(target_arch = "x86_64")]
        match simd.level() {
            Level::Avx512(avx512) => return f32x16::load_array(simd, x86::widen_avx512(avx512, self)),
            Level::Avx2(avx2) => return f32x16::load_array(simd, x86::widen_avx2(avx2, self)),
            _ => {}
        }
        // Move the fields into place and let a multiplication by 2^112 rebias the exponent, subnormals included.
        let bits = u32x16::load_array(simd, self.0.map(u32::from));
        let magnitude = (bits & 0x7fff) << 13;
        let finite: u32x16<S> = (magnitude.bitcast::<f32x16<S>>() * f32::from_bits(0x7780_0000)).bitcast();
        (magnitude.simd_ge(0x0f80_0000).select(magnitude | 0x7f80_0000, finite) | ((bits & 0x8000) << 16)).bitcast()
    }
}

impl Halves {
    /// The nearest finite halves.
    #[inline(always)]
    pub fn narrowed<S: Simd>(vector: f32x16<S>) -> Self {
        let floats = *vector.max(f16::MIN.to_f32_const()).min(f16::MAX.to_f32_const());
        #[cfg(target_arch = "x86_64")]
        match vector.simd.level() {
            Level::Avx512(avx512) => return x86::narrow_avx512(avx512, floats),
            Level::Avx2(avx2) => return x86::narrow_avx2(avx2, floats),
            _ => {}
        }
        Self(floats.map(|float| f16::from_f32(float).to_bits()))
    }
}

/// The fused multiply-add.
pub(crate) trait Fused<S: Simd>: Sized {
    /// `self * factor + term`, rounded once.
    fn fma(self, factor: impl SimdInto<Self, S>, term: impl SimdInto<Self, S>) -> Self;
}

impl<S: Simd> Fused<S> for f32x16<S> {
    #[inline(always)]
    fn fma(self, factor: impl SimdInto<Self, S>, term: impl SimdInto<Self, S>) -> Self {
        let simd = self.simd;
        let factor = factor.simd_into(simd);
        let term = term.simd_into(simd);
        #[cfg(target_arch = "x86_64")]
        if let Level::Sse2(sse2) = simd.level() {
            return f32x16::load_array(simd, x86::emulated_fma(sse2, &self, &factor, &term));
        }
        self.mul_add_precise(factor, term)
    }
}

/// `value`, with a magnitude no larger than that of `bound`. Both are finite.
#[inline(always)]
pub(crate) fn no_larger<S: Simd>(value: f32x16<S>, bound: f32x16<S>) -> f32x16<S> {
    #[cfg(target_arch = "x86_64")]
    if let Level::Avx512(avx512) = value.simd.level() {
        return f32x16::load_array(value.simd, x86::no_larger_avx512(avx512, *value, *bound));
    }
    // The two differ only in the sign of a zero.
    value.min(bound.abs()).max(-bound.abs())
}

/// Whether one register holds a whole vector, and there are 32 of them. Kernels can then keep more sums at hand.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub(crate) fn is_wide<S: Simd>(simd: S) -> bool {
    #[cfg(target_arch = "x86_64")]
    if let Level::Avx512(_) = simd.level() {
        return true;
    }
    false
}

/// Whether two registers hold a vector, and there are only 16 of them.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub(crate) fn is_paired<S: Simd>(simd: S) -> bool {
    #[cfg(target_arch = "x86_64")]
    if let Level::Avx2(_) = simd.level() {
        return true;
    }
    false
}

/// Starts loading `values` into the cache, where the processor has a way to ask for that.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub(crate) fn prefetch<S: Simd>(simd: S, values: &[impl Pod]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse2) = simd.level().as_sse2() {
        x86::prefetch(sse2, bytemuck::cast_slice(values));
    }
}

/// The same for the cache line of one value, which need not be among them.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), allow(unused_variables))]
pub(crate) fn prefetch_one<S: Simd, T>(simd: S, values: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse2) = simd.level().as_sse2() {
        x86::prefetch_one(sse2, values.as_ptr().wrapping_add(index).cast());
    }
}

/// Transposes a 16x16 matrix of floats or of halves.
#[inline(always)]
pub(crate) fn transpose<S: Simd, V: SimdBase<S>>(simd: S, rows: &[V; LANES], columns: &mut [V; LANES]) {
    #[cfg(target_arch = "x86_64")]
    if let Level::Avx2(avx2) = simd.level() {
        // AVX2 shuffles best within 16 bytes, and then this takes half of the shuffles or fewer.
        let mut registers = [[[0; 32]; LANES]; 2];
        let parts = size_of::<V::Element>() / 2;
        for (index, row) in rows.iter().enumerate() {
            for (part, out) in registers[..parts].iter_mut().enumerate() {
                out[index].copy_from_slice(&row.to_bytes().as_slice()[32 * part..][..32]);
            }
        }
        for (part, block) in registers[..parts].iter().enumerate() {
            let turned =
                if parts == 1 { x86::transpose_halves(avx2, block) } else { x86::transpose_floats(avx2, block) };
            for (column, bytes) in columns[8 * part..].iter_mut().zip(turned.chunks_exact(parts)) {
                *column = V::from_bytes(V::ByteVector::from_slice(simd, bytes.as_flattened()));
            }
        }
        return;
    }
    let _ = simd;
    // Four perfect shuffles.
    *columns = shuffle(shuffle(shuffle(shuffle(*rows))));
}

#[inline(always)]
fn shuffle<S: Simd, V: SimdBase<S>>(rows: [V; LANES]) -> [V; LANES] {
    let mut out = rows;
    for i in 0..LANES / 2 {
        (out[2 * i], out[2 * i + 1]) = rows[i].interleave(rows[i + LANES / 2]);
    }
    out
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::{
        __m128i, __m256, __m256i, _MM_FROUND_TO_NEAREST_INT, _MM_HINT_T1, _mm_prefetch, _mm256_cvtph_ps,
        _mm256_cvtps_ph, _mm256_permute2f128_ps, _mm256_permute2x128_si256, _mm256_shuffle_ps, _mm256_unpackhi_epi16,
        _mm256_unpackhi_ps, _mm256_unpacklo_epi16, _mm256_unpacklo_ps, _mm512_cvtph_ps, _mm512_cvtps_ph,
        _mm512_range_ps,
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
}

/// Sixteen pixels of `C` channels, one a lane.
#[derive(Clone, Copy)]
pub(crate) struct Channels<S: Simd, const C: usize>(pub [f32x16<S>; C]);

/// Sixteen colours or directions.
pub(crate) type Triple<S> = Channels<S, 3>;

impl<S: Simd, const C: usize> Channels<S, C> {
    #[inline(always)]
    pub fn from_fn(simd: S, channel: impl Fn(usize) -> f32x16<S>) -> Self {
        let mut channels = [f32x16::splat(simd, 0.0); C];
        for (index, out) in channels.iter_mut().enumerate() {
            *out = channel(index);
        }
        Self(channels)
    }

    /// Makes each channel from its index and its value.
    #[inline(always)]
    pub fn map(mut self, channel: impl Fn(usize, f32x16<S>) -> f32x16<S>) -> Self {
        for (index, value) in self.0.iter_mut().enumerate() {
            *value = channel(index, *value);
        }
        self
    }

    #[inline(always)]
    pub fn splat(simd: S, values: [f32; C]) -> Self {
        Self::from_fn(
            simd,
            #[inline(always)]
            |channel| f32x16::splat(simd, values[channel]),
        )
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self([f32x16::splat(simd, 0.0); C])
    }

    #[inline(always)]
    pub fn load(simd: S, stored: &[impl Load; C]) -> Self {
        Self::from_fn(
            simd,
            #[inline(always)]
            |channel| stored[channel].load(simd),
        )
    }

    /// Reads the first `16 C` floats, at any alignment.
    #[inline(always)]
    pub fn read(simd: S, floats: &[f32]) -> Self {
        let floats = &floats[..C * LANES];
        Self::from_fn(
            simd,
            #[inline(always)]
            |channel| f32x16::from_slice(simd, &floats[channel * LANES..][..LANES]),
        )
    }

    /// Writes the first `16 C` floats, at any alignment.
    #[inline(always)]
    pub fn write(self, floats: &mut [f32]) {
        let floats = &mut floats[..C * LANES];
        for (channel, value) in self.0.iter().enumerate() {
            value.store_slice(&mut floats[channel * LANES..][..LANES]);
        }
    }

    #[inline(always)]
    pub fn stored(self) -> [Floats; C] {
        let mut stored = [Floats::default(); C];
        for (out, value) in stored.iter_mut().zip(&self.0) {
            *out = Floats(**value);
        }
        stored
    }

    #[inline(always)]
    pub fn sum(self) -> f32x16<S> {
        let mut sum = self.0[0];
        for &value in &self.0[1..] {
            sum += value;
        }
        sum
    }

    #[inline(always)]
    pub fn dot(self, other: Self) -> f32x16<S> {
        (self * other).sum()
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.map(
            #[inline(always)]
            |_, value| value.abs(),
        )
    }

    /// Lanes in which all values are finite.
    #[inline(always)]
    pub fn is_finite(self) -> mask32x16<S> {
        let mut all = self.0[0].is_finite();
        for value in &self.0[1..] {
            all &= value.is_finite();
        }
        all
    }

    /// `self` in the lanes of `mask`, and `other` in the rest.
    #[inline(always)]
    pub fn or(self, mask: mask32x16<S>, other: Self) -> Self {
        self.map(
            #[inline(always)]
            |channel, value| mask.select(value, other.0[channel]),
        )
    }
}

impl<S: Simd> Triple<S> {
    #[inline(always)]
    pub fn with_alpha(self, Channels([alpha]): Channels<S, 1>) -> Channels<S, 4> {
        let [red, green, blue] = self.0;
        Channels([red, green, blue, alpha])
    }
}

impl<S: Simd> Channels<S, 4> {
    /// The colour, and alpha.
    #[inline(always)]
    pub fn split(self) -> (Triple<S>, Channels<S, 1>) {
        let [red, green, blue, alpha] = self.0;
        (Channels([red, green, blue]), Channels([alpha]))
    }
}

macro_rules! lanewise {
    ($operator:ident, $method:ident) => {
        impl<S: Simd, const C: usize> $operator for Channels<S, C> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.map(
                    #[inline(always)]
                    |channel, value| value.$method(other.0[channel]),
                )
            }
        }
    };
}
lanewise!(Add, add);
lanewise!(Sub, sub);
lanewise!(Mul, mul);

impl<S: Simd, const C: usize> Mul<f32x16<S>> for Channels<S, C> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: f32x16<S>) -> Self {
        self * Self([scale; C])
    }
}

impl<S: Simd, const C: usize> Mul<f32> for Channels<S, C> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: f32) -> Self {
        self * f32x16::splat(self.0[0].simd, scale)
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use super::*;

    #[test]
    fn floats_and_halves_transpose_as_a_plain_loop_does() {
        let rows: [[u16; LANES]; LANES] = from_fn(|row| from_fn(|column| (row * LANES + column) as u16));
        let plain: [[u16; LANES]; LANES] = from_fn(|column| from_fn(|row| rows[row][column]));
        let levels = [Level::baseline(), Level::new()].into_iter();
        #[cfg(target_arch = "x86_64")]
        let levels = levels.chain(Level::new().as_avx2().map(Level::Avx2));
        for level in levels {
            fearless_simd::dispatch!(level, simd => {
                let halves = rows.map(|row| fearless_simd::u16x16::load_array(simd, row));
                let mut columns = halves;
                transpose(simd, &halves, &mut columns);
                assert_eq!(columns.map(|column| *column), plain);
                let floats = rows.map(|row| f32x16::load_array(simd, row.map(f32::from)));
                let mut columns = floats;
                transpose(simd, &floats, &mut columns);
                assert_eq!(columns.map(|column| *column), plain.map(|column| column.map(f32::from)));
            });
        }
    }

    #[test]
    fn floats_narrow_to_the_nearest_finite_half() {
        for step in 0..2000 {
            let floats: [f32; LANES] = from_fn(|lane| (-1.0013_f32).powi(step * 16 + lane as i32 - 16_000));
            let plain = floats.map(|float| f16::from_f32(float.clamp(-65504.0, 65504.0)).to_bits());
            assert_eq!(vectorised!(simd => Halves::narrowed(f32x16::load_array(simd, floats))).0, plain);
        }
    }

    #[test]
    fn every_half_widens_as_the_half_crate_has_it() {
        for level in [Level::baseline(), Level::new()] {
            for first in (0..=u16::MAX).step_by(LANES) {
                let halves = Halves(from_fn(|lane| first + lane as u16));
                let floats = fearless_simd::dispatch!(level, simd => *halves.load(simd));
                for (bits, float) in halves.0.into_iter().zip(floats) {
                    let plain = f16::from_bits(bits).to_f32();
                    assert!(float.to_bits() == plain.to_bits() || (float.is_nan() && plain.is_nan()), "{bits:#x}");
                }
            }
        }
    }
}
