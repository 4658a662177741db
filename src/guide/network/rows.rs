//! The memory of an image, in bands of rows. Whole images would leave gaps in an arena that the next does not fit, and those
//! came to a fifth of what a frame's work takes.

use bytemuck::Pod;
use rayon::prelude::*;

use super::winograd::TILE;
use crate::image::buffer::{Buffer, keep_to_budget};

/// The least and the most rows of a task. A task makes again the rows that it reads above and below its own.
pub(crate) const LEAST_BAND: usize = 8;
const MOST_BAND: usize = 32;

pub(crate) struct Rows<T> {
    /// The values in a row, and the rows in a band.
    stride: usize,
    band: usize,
    bands: Vec<Buffer<T>>,
}

impl<T: Pod + Send> Rows<T> {
    /// With any values. Every thread gets a band, and those are whole tiles, so no pixel depends on the threads.
    pub fn stale(count: usize, stride: usize) -> Self {
        let band = count.div_ceil(rayon::current_num_threads()).next_multiple_of(TILE).clamp(LEAST_BAND, MOST_BAND);
        let bands = (0..count).step_by(band).map(|top| Buffer::stale(band.min(count - top) * stride)).collect();
        Self { stride, band, bands }
    }

    #[inline(always)]
    pub fn get(&self, y: usize) -> &[T] {
        &self.bands[y / self.band][y % self.band * self.stride..][..self.stride]
    }

    pub fn get_mut(&mut self, y: usize) -> &mut [T] {
        &mut self.bands[y / self.band][y % self.band * self.stride..][..self.stride]
    }

    fn iter_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut [T]> {
        self.bands.iter_mut().flat_map(|band| band.chunks_mut(self.stride))
    }

    /// In tasks of this many `rows`, each with the number of its first row.
    pub fn tasks(&mut self, rows: usize) -> impl IndexedParallelIterator<Item = (usize, Vec<&mut [T]>)> {
        let mut all = self.iter_mut().peekable();
        let next = |top| all.peek().is_some().then(|| (top, all.by_ref().take(rows).collect()));
        let tasks: Vec<_> = (0..).step_by(rows).map_while(next).collect();
        tasks.into_par_iter().inspect(|_| keep_to_budget())
    }

    pub fn reverse(&mut self) {
        let mut rows = self.iter_mut();
        while let Some((upper, lower)) = rows.next().zip(rows.next_back()) {
            upper.swap_with_slice(lower);
        }
    }

    /// Gives `fill` each band and the number of its first row, on all cores.
    pub fn fill(&mut self, fill: &(dyn Fn(usize, &mut [T]) + Sync)) {
        self.bands.par_iter_mut().enumerate().for_each(|(number, rows)| {
            keep_to_budget();
            fill(number * self.band, rows);
        });
    }
}
