//! The memory of an image, in bands of rows. Whole images would leave gaps in an arena that the next does not fit, and those
//! came to a fifth of what a frame's work takes.

use bytemuck::Pod;
use rayon::prelude::*;

use super::winograd::TILE;
use crate::image::buffer::{Buffer, keep_to_budget};

/// The least and the most rows of a task. A task makes again the rows that it reads above and below its own.
pub(crate) const LEAST_BAND: usize = 8;
const MOST_BAND: usize = 32;

pub(super) struct Rows<T> {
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

    pub fn iter_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut [T]> {
        self.bands.iter_mut().flat_map(|band| band.chunks_mut(self.stride))
    }

    /// Gives `fill` each band and the number of its first row, on all cores.
    pub fn fill(&mut self, fill: &(dyn Fn(usize, &mut [T]) + Sync)) {
        self.bands.par_iter_mut().enumerate().for_each(|(number, rows)| {
            keep_to_budget();
            fill(number * self.band, rows);
        });
    }
}
