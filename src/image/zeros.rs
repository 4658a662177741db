//! Large buffers of zeros, cleared on all cores.

use bytemuck::{Pod, cast_slice_box};
use rayon::prelude::*;

use crate::simd::Floats;

/// Below this many bytes, one thread clears a buffer in about the time that it takes to wake another.
const BYTES_A_TASK: usize = 1 << 20;
/// Values that are written at a time, so that small ones fill a cache line.
const BLOCK: usize = 32;

/// `length` zeros. The allocator would clear a frame, and take its page faults, on one thread while the others wait.
pub(crate) fn zeros<T: Pod>(length: usize) -> Vec<T> {
    if length * size_of::<T>() < 2 * BYTES_A_TASK {
        return bytemuck::zeroed_vec(length);
    }
    // Types of one alignment share the code.
    let units = |size: usize| length.next_multiple_of(BLOCK) * size_of::<T>() / size;
    let mut zeros = if const { align_of::<T>() == align_of::<f32>() } {
        regroup(cleared::<f32>(units(size_of::<f32>())))
    } else if const { align_of::<T>() == align_of::<Floats>() } {
        regroup(cleared::<Floats>(units(size_of::<Floats>())))
    } else {
        bytemuck::zeroed_vec(length)
    };
    zeros.truncate(length);
    zeros
}

/// `length` is a whole number of blocks.
fn cleared<T: Pod + Send>(length: usize) -> Vec<T> {
    let blocks = (0..length / BLOCK).into_par_iter().with_min_len(BYTES_A_TASK.div_ceil(BLOCK * size_of::<T>()));
    blocks.map(|_| [T::zeroed(); BLOCK]).collect::<Vec<_>>().into_flattened()
}

/// A copy of `pixels`, made on all cores.
pub(super) fn copy<const C: usize>(pixels: &[[f32; C]]) -> Vec<[f32; C]> {
    fn of_floats(floats: &[f32]) -> Vec<f32> {
        floats.par_iter().with_min_len(BYTES_A_TASK / 16).copied().collect()
    }
    regroup(of_floats(pixels.as_flattened()))
}

/// The same numbers in groups of another size. Spare capacity goes first, as it need not be a whole number of groups.
fn regroup<A: Pod, B: Pod>(values: Vec<A>) -> Vec<B> {
    cast_slice_box(values.into_boxed_slice()).into_vec()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_length_is_exact_and_clear() {
        for length in [0, 1, BYTES_A_TASK - 1, BYTES_A_TASK, 3 * BYTES_A_TASK + 5] {
            drop(vec![[7.0_f32; 3]; length]);
            assert!(zeros::<[f32; 3]>(length) == vec![[0.0; 3]; length]);
            assert!(zeros::<[Floats; 3]>(length / 16) == vec![[Floats::default(); 3]; length / 16]);
        }
    }

    #[test]
    fn a_few_pixels_are_copied() {
        for length in 0..5 {
            let pixels = vec![[1.0, 2.0, 3.0]; length];
            assert_eq!(copy(&pixels), pixels);
        }
    }
}
