//! Run-time choice of the instruction set, and the vector types that the kernels share.
//!
//! Kernels always work on 16 lanes, and fuse a multiply with an add only by [`Fused::fma`], which is emulated where a
//! processor lacks it. So every instruction set rounds alike and gives the same pixels.

mod channels;
mod products;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use fearless_simd::{Level, f32x16, prelude::*, u32x16};
use half::f16;

pub(crate) use channels::{Channels, Triple};
pub(crate) use products::products;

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
