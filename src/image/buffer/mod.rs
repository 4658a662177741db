//! The memory of images. While a run holds a [`Reserve`] it comes from there, and otherwise from the heap.
//!
//! This folder has all of the crate's `unsafe` code.

#![allow(unsafe_code)]

mod arena;
mod reserve;
mod warden;

use std::fmt::{self, Debug};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use rayon::prelude::*;

use arena::Lease;
pub(crate) use reserve::{Paging, Reserve, keep_to_budget, lasting};

/// Below this many bytes, one thread writes a buffer in about the time that it takes to wake another.
const BYTES_A_TASK: usize = 1 << 20;

/// A fixed number of values.
pub(crate) struct Buffer<T> {
    /// They lie in the `owner`'s memory. Kernels index them too often to ask each time which kind that is.
    values: NonNull<[T]>,
    #[expect(dead_code, reason = "it is only dropped")]
    owner: Result<Lease, Vec<T>>,
}

// SAFETY: A buffer is the only way to its values, as a `Vec` is.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: As above.
unsafe impl<T: Sync> Sync for Buffer<T> {}

impl<T: Pod> Buffer<T> {
    pub fn zeros(length: usize) -> Self {
        Self::cleared(length, Some(0))
    }

    /// With any values, for a caller that writes them all. In tests they are NaN, so that one which is left shows.
    pub fn stale(length: usize) -> Self {
        Self::cleared(length, cfg!(debug_assertions).then_some(u8::MAX))
    }

    fn cleared(length: usize, byte: Option<u8>) -> Self {
        const { assert!(align_of::<T>() <= arena::BLOCK) };
        let Some(lease) = reserve::lease(length.saturating_mul(size_of::<T>())) else {
            let mut buffer = Self::from(bytemuck::zeroed_vec(length));
            fill(cast_slice_mut(&mut buffer), byte.filter(|&byte| byte != 0));
            return buffer;
        };
        let byte = byte.filter(|&byte| byte != 0 || !lease.is_clear());
        let mut buffer = Self { values: NonNull::slice_from_raw_parts(lease.start().cast(), length), owner: Ok(lease) };
        fill(cast_slice_mut(&mut buffer), byte);
        buffer
    }

    /// The `parts`, one after another.
    pub fn concat(parts: &[&[T]]) -> Self {
        let mut buffer = Self::stale(parts.iter().map(|part| part.len()).sum());
        let mut rest = &mut buffer[..];
        for part in parts {
            let out = rest.split_off_mut(..part.len()).unwrap_or_default();
            copy(cast_slice(part), cast_slice_mut(out));
        }
        buffer
    }
}

fn fill(bytes: &mut [u8], byte: Option<u8>) {
    match byte {
        Some(byte) if bytes.len() < 2 * BYTES_A_TASK => bytes.fill(byte),
        Some(byte) => bytes.par_chunks_mut(BYTES_A_TASK).for_each(|bytes| {
            keep_to_budget();
            bytes.fill(byte);
        }),
        None => {}
    }
}

fn copy(from: &[u8], to: &mut [u8]) {
    if from.len() < 2 * BYTES_A_TASK {
        return to.copy_from_slice(from);
    }
    to.par_chunks_mut(BYTES_A_TASK).zip(from.par_chunks(BYTES_A_TASK)).for_each(|(to, from)| {
        keep_to_budget();
        to.copy_from_slice(from);
    });
}

impl<T> From<Vec<T>> for Buffer<T> {
    fn from(mut values: Vec<T>) -> Self {
        Self { values: NonNull::from(values.as_mut_slice()), owner: Err(values) }
    }
}

impl<T> FromIterator<T> for Buffer<T> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: The owner keeps them alive and lends them to no other. A lease is aligned and holds only `Pod`, of which
        // any mapped bytes are a value.
        unsafe { self.values.as_ref() }
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: As in `deref`.
        unsafe { self.values.as_mut() }
    }
}

impl<'a, T> IntoIterator for &'a Buffer<T> {
    type Item = &'a T;
    type IntoIter = std::slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T: Pod> Clone for Buffer<T> {
    fn clone(&self) -> Self {
        Self::concat(&[self])
    }
}

impl<T: Debug> Debug for Buffer<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self[..].fmt(formatter)
    }
}

impl<T> AsRef<[T]> for Buffer<T> {
    fn as_ref(&self) -> &[T] {
        self
    }
}

impl<T: PartialEq, Other: AsRef<[T]>> PartialEq<Other> for Buffer<T> {
    fn eq(&self, other: &Other) -> bool {
        self[..] == *other.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buffers_are_clear_and_apart_in_memory_in_a_file_and_beyond_both() {
        let paging = Paging { file: tempfile::tempfile().unwrap(), bytes: 12 << 20, resident: 0 };
        let reserve = Reserve::new([4 << 20, 1 << 20], Some(paging)).unwrap();
        let mut held = Vec::new();
        for (turn, length) in [0, 1, 100_000, 3_000_005, 65_536, 900_000].into_iter().cycle().take(60).enumerate() {
            let mut buffer = if turn % 4 == 0 { lasting(|| Buffer::zeros(length)) } else { Buffer::zeros(length) };
            assert!(buffer == vec![0_u8; length]);
            buffer.fill(turn as u8 + 1);
            held.extend([(turn, buffer.clone()), (turn, buffer)]);
            held.retain(|(earlier, _)| (earlier + turn) % 7 != 0);
        }
        drop(reserve);
        assert!(held.iter().all(|(turn, buffer)| *buffer == vec![*turn as u8 + 1; buffer.len()]));
    }
}
