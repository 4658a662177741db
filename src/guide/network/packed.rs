//! The U-Net's hidden layers and the detail that it reads, as halves. They are large, and are read many times.

use super::planes::Extent;
use super::rows::Rows;
use crate::simd::{Floats, Halves, Load, vectorised};

/// Laid out as [`Planes`](super::planes::Planes) with no margins, but with any finite values outside the image.
pub(crate) struct Packed {
    pub extent: Extent,
    pub channels: usize,
    rows: Rows<Halves>,
}

impl Packed {
    /// `fill` gets the number of a band's first row, and [narrows](narrow) all of its rows. It runs on all cores.
    pub fn from_bands(extent: Extent, channels: usize, fill: &(dyn Fn(usize, &mut [Halves]) + Sync)) -> Self {
        let mut rows = Rows::stale(extent.height, extent.run * channels);
        rows.fill(fill);
        Self { extent, channels, rows }
    }

    pub fn row(&self, y: usize) -> &[Halves] {
        self.rows.get(y)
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
