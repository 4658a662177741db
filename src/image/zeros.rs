//! Large buffers of zeros, cleared on all cores.

use bytemuck::Zeroable;
use rayon::prelude::*;

/// Below this many bytes, one thread clears a buffer in about the time that it takes to wake another.
const BYTES_A_TASK: usize = 1 << 20;
/// Values that are written at a time, so that small ones fill a cache line.
const BLOCK: usize = 32;

/// `length` zeros. The allocator would clear a frame, and take its page faults, on one thread while the others wait.
pub(crate) fn zeros<T: Zeroable + Copy + Send>(length: usize) -> Vec<T> {
    if length * size_of::<T>() < 2 * BYTES_A_TASK {
        return bytemuck::zeroed_vec(length);
    }
    let blocks =
        (0..length.div_ceil(BLOCK)).into_par_iter().with_min_len(BYTES_A_TASK.div_ceil(BLOCK * size_of::<T>()));
    let mut zeros = blocks.map(|_| [T::zeroed(); BLOCK]).collect::<Vec<_>>().into_flattened();
    zeros.truncate(length);
    zeros
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_length_is_exact_and_clear() {
        for length in [0, 1, BYTES_A_TASK - 1, BYTES_A_TASK, 3 * BYTES_A_TASK + 5] {
            drop(vec![7_u16; length]);
            assert!(zeros::<u16>(length) == vec![0; length]);
        }
    }
}
