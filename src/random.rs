//! Random streams named by a seed and a position, so that results never depend on scheduling.

use rand::SeedableRng;

/// A generator whose sequence is the same on every platform and in every release of `rand`.
pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// The stream that belongs to `place` (a frame, a pass, a band, ...) under `seed`.
pub(crate) fn stream(seed: u64, place: &[usize]) -> Random {
    Random::seed_from_u64(place.iter().fold(scramble(seed), |state, &part| scramble(state ^ part as u64)))
}

/// The SplitMix64 mixing step.
pub(crate) fn scramble(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// A hash of `bytes` that stays the same across releases, for stamps stored in files.
pub(crate) fn fingerprint(state: u64, bytes: &[u8]) -> u64 {
    bytes.iter().fold(state, |state, &byte| scramble(state ^ u64::from(byte)))
}
