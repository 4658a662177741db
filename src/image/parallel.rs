//! Loops on all cores that share one copy of rayon's machinery.
//!
//! A parallel iterator is compiled anew for each closure, and for the many small loops over images that was a third of the
//! crate's code. Here a task is called through a pointer, which costs nothing beside a few rows of pixels.

use std::sync::Mutex;

use bytemuck::{Pod, cast_slice_mut};
use rayon::prelude::*;

use super::buffer::keep_to_budget;

/// A task covers at least this many pixels, to be worth handing to another thread.
pub(crate) const PIXELS_A_TASK: usize = 4096;
/// Enough for threads that come late to find work.
const TASKS_A_THREAD: usize = 16;

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().inspect(|_| keep_to_budget()).for_each(work);
}

/// What `work` makes of each index up to `count`.
pub(crate) fn map<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let results: Vec<Mutex<Option<T>>> = (0..count).map(|_| Mutex::new(None)).collect();
    for_each_index(count, &|index| drop(results[index].lock().map(|mut result| *result = Some(work(index)))));
    results.into_iter().filter_map(|result| result.into_inner().ok()?).collect()
}

/// Has `work` change each row of `values`, of this `length`. The rows of one task share what `scratch` makes.
pub(crate) fn for_each_row<T: Pod, U>(
    values: &mut [T],
    length: usize,
    scratch: impl Fn() -> U + Sync,
    work: impl Fn(&mut U, usize, &mut [T]) + Sync,
) {
    for_each_band(cast_slice_mut(values), length * size_of::<T>(), &|first, band| {
        let mut scratch = scratch();
        (first..).zip(cast_slice_mut(band).chunks_mut(length)).for_each(|(y, row)| work(&mut scratch, y, row));
    });
}

/// Tells `work` the first row of each band.
fn for_each_band(bytes: &mut [u8], length: usize, work: &(dyn Fn(usize, &mut [u8]) + Sync)) {
    let (least, even) =
        ((PIXELS_A_TASK * size_of::<f32>()).div_ceil(length), bytes.len() / length / rayon::current_num_threads());
    let rows = least.max(even / TASKS_A_THREAD);
    bytes.par_chunks_mut(rows * length).enumerate().for_each(|(band, bytes)| {
        keep_to_budget();
        work(band * rows, bytes);
    });
}
