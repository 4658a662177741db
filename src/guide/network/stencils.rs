//! Operations on neighbouring pixels, for any number of channels. Images are zero outside.

use fearless_simd::{f32x16, prelude::*};

use super::planes::{Extent, Fill, Planes, Scratch};
use crate::simd::{Floats, Fused, Load, vectorised};

/// Row `y` of an `image` that has a margin, through the binomial filter of 3x3 pixels.
pub(crate) fn blur_row(image: &Planes, y: usize, out: &mut [Floats]) {
    let channels = image.shape.channels;
    let rows = [-1, 0, 1].map(|down| &image.vectors(y as isize + down, -1)[..out.len() + 2 * channels]);
    vectorised!(simd => for (at, out) in out.iter_mut().enumerate() {
        let sides = column(simd, rows, at) + column(simd, rows, at + 2 * channels);
        *out = Floats(*(column(simd, rows, at + channels).fma(2.0, sides) * (1.0 / 16.0)));
    });
}

#[inline(always)]
fn column<S: Simd>(simd: S, [above, row, below]: [&[Floats]; 3], at: usize) -> f32x16<S> {
    row[at].load(simd).fma(2.0, above[at].load(simd) + below[at].load(simd))
}

/// The same for `C` channels, in `scratch`.
pub(crate) fn blurred_row<'a, const C: usize>(
    image: &Planes,
    y: usize,
    scratch: &'a mut Vec<Floats>,
) -> &'a [[Floats; C]] {
    scratch.resize(C * image.shape.extent.run, Floats::default());
    blur_row(image, y, scratch);
    scratch.as_chunks().0
}

pub(crate) fn blurred(image: &Planes) -> Planes {
    Planes::from_rows(image.shape.extent, image.shape.channels, 1, &|y, _, out| blur_row(image, y, out))
}

/// The two rows of an image that make row `y` at half the size.
pub(crate) fn pair(extent: Extent, y: usize) -> [usize; 2] {
    [2 * y, (2 * y + 1).min(extent.height - 1)]
}

/// The means of 2x2 pixels, or of those of them that there are.
pub(crate) fn halved(image: &Planes) -> Planes {
    let extent = image.shape.extent;
    Planes::from_rows(extent.halved(), image.shape.channels, 1, &|y, _, out| {
        halve_rows(extent, pair(extent, y).map(|y| image.vectors(y as isize, 0)), out);
    })
}

/// The same for an image that is never stored, and whose rows `fill` gives.
pub(crate) fn halved_from(extent: Extent, channels: usize, fill: Fill<'_>) -> Planes {
    Planes::from_bands(extent.halved(), channels, 1, &|top, rows| {
        let mut halving = Halving::new(extent, channels, fill);
        (top..).zip(rows).for_each(|(y, out)| halving.row(y, out));
    })
}

/// Gives the rows of [`halved_from`] one at a time.
pub(crate) struct Halving<'a> {
    extent: Extent,
    fill: Fill<'a>,
    scratch: Scratch,
    both: [Vec<Floats>; 2],
}

impl<'a> Halving<'a> {
    pub fn new(extent: Extent, channels: usize, fill: Fill<'a>) -> Self {
        let both = [(); 2].map(|()| vec![Floats::default(); extent.run * channels]);
        Self { extent, fill, scratch: Scratch::default(), both }
    }

    pub fn row(&mut self, y: usize, out: &mut [Floats]) {
        let Self { extent, fill, scratch, both } = self;
        pair(*extent, y).into_iter().zip(both.iter_mut()).for_each(|(y, row)| fill(y, scratch, row));
        halve_rows(*extent, [&both[0], &both[1]], out);
    }
}

pub(crate) fn halve_rows(extent: Extent, [upper, lower]: [&[Floats]; 2], out: &mut [Floats]) {
    let channels = 2 * out.len() / extent.run;
    vectorised!(simd => for (x, out) in out.chunks_exact_mut(channels).enumerate() {
        let has_odd = extent.holds(simd, 2 * x as isize + 1);
        for (at, out) in (2 * x * channels..).zip(out) {
            let even = upper[at].load(simd) + lower[at].load(simd);
            let odd = upper[at + channels].load(simd) + lower[at + channels].load(simd);
            *out = Floats(*((even + has_odd.select(odd, even)) * 0.25));
        }
    });
}

/// The four pixels of a half-size image that lie around each pixel of one row: above and then below, left and then right.
#[derive(Clone, Copy)]
pub(crate) struct Corners<'a> {
    rows: [&'a [Floats]; 2],
    channels: usize,
    y: usize,
}

impl<'a> Corners<'a> {
    /// `coarse` has a margin.
    pub fn new(coarse: &'a Planes, y: usize) -> Self {
        let rows = [-1, 1].map(|down| coarse.vectors((y as isize + down) >> 1, -1));
        Self { rows, channels: coarse.shape.channels, y }
    }

    #[inline(always)]
    pub fn pixel(self, corner: usize, x: usize) -> &'a [Floats] {
        &self.rows[corner / 2][(x.div_ceil(2) + corner % 2) * self.channels..][..self.channels]
    }

    #[inline(always)]
    pub fn bilinear_weight(self, corner: usize, x: usize) -> f32 {
        let share = |side: usize, place: usize| if side == place % 2 { 0.25 } else { 0.75 };
        share(corner / 2, self.y) * share(corner % 2, x)
    }

    #[inline(always)]
    pub fn interpolated<S: Simd>(self, simd: S, x: usize, channel: usize) -> f32x16<S> {
        let mut sum = f32x16::splat(simd, 0.0);
        for corner in 0..4 {
            sum = self.pixel(corner, x)[channel].load(simd).fma(self.bilinear_weight(corner, x), sum);
        }
        sum
    }
}

/// A `coarse` image at this `extent`, bilinearly.
pub(crate) fn doubled(coarse: &Planes, extent: Extent) -> Planes {
    Planes::from_rows(extent, coarse.shape.channels, 1, &|y, _, out| {
        let corners = Corners::new(coarse, y);
        vectorised!(simd => for (x, pixel) in out.chunks_exact_mut(coarse.shape.channels).enumerate() {
            for (channel, out) in pixel.iter_mut().enumerate() {
                *out = Floats(*corners.interpolated(simd, x, channel));
            }
        });
    })
}
