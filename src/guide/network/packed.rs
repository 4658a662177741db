//! The U-Net's hidden layers, as halves. They are the largest images that the guide makes, and are read many times.

use rayon::prelude::*;

use super::planes::{Extent, band};
use crate::image::buffer::Buffer;
use crate::simd::{Floats, Halves, Load, vectorised};

/// Laid out as [`Planes`](super::planes::Planes) with no margins, but with any finite values outside the image.
pub(crate) struct Packed {
    pub extent: Extent,
    pub channels: usize,
    halves: Buffer<Halves>,
}

impl Packed {
    /// `fill` gets the number of a band's first row, and [narrows](narrow) all of its rows. It runs on all cores.
    pub fn from_bands(extent: Extent, channels: usize, fill: &(dyn Fn(usize, &mut [Halves]) + Sync)) -> Self {
        let (stride, band) = (extent.run * channels, band(extent.height));
        let mut halves = Buffer::stale(extent.height * stride);
        halves.par_chunks_mut(band * stride).enumerate().for_each(|(number, rows)| fill(number * band, rows));
        Self { extent, channels, halves }
    }

    pub fn row(&self, y: usize) -> &[Halves] {
        let stride = self.extent.run * self.channels;
        &self.halves[y * stride..][..stride]
    }

    pub fn widen(&self, y: usize, out: &mut [Floats]) {
        let row = self.row(y);
        vectorised!(simd => for (out, halves) in out.iter_mut().zip(row) {
            *out = Floats(*halves.load(simd));
        });
    }
}

pub(crate) fn narrow(floats: &[Floats], out: &mut [Halves]) {
    vectorised!(simd => for (out, floats) in out.iter_mut().zip(floats) {
        *out = Halves::narrowed(floats.load(simd));
    });
}
