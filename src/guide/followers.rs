//! Layers that take the picture's own weights in a blend, such as light groups.
//!
//! The picture itself is carried along beside them, through the same sums. That gives each layer's share of it, and
//! the layer comes out as that share of the finished picture. So layers that summed to it before do so after, whatever
//! rounding and limiting the picture went through.

use std::ops::Range;
use std::sync::{PoisonError, RwLock};

use fearless_simd::{f32x16, prelude::*};
use half::f16;
use half::slice::HalfFloatSliceExt;
use rayon::prelude::*;

use super::frames::observation::Observation;
use super::motion::resample::straddle;
use super::network::planes::{Extent, Planes};
use crate::Result;
use crate::image::lanes::{unweave_row, weave_row};
use crate::image::window::Window;
use crate::image::{Image, WORKING_RANGE};
use crate::simd::{Floats, Halves, LANES, Load, vectorised};

/// The picture's R, G, B and alpha come first among the carried channels.
const PICTURE: usize = 4;
/// The greatest value of each channel of a row is stored as about this, which leaves a half 29 neighbours below it.
const STORED_PEAK: f32 = 32_768.0;
/// A channel that is more than this many times the picture is no share of it, and is corrected no further.
const MAX_SHARE: f32 = 16.0;

/// Somewhere to keep bytes. Several threads use it at once, on different parts.
pub(crate) trait Store: Send + Sync {
    fn write(&self, offset: usize, bytes: &[u8]) -> Result<()>;
    /// Of what has been written.
    fn read(&self, offset: usize, bytes: &mut [u8]) -> Result<()>;
    /// An empty one of the same kind.
    fn another(&self) -> Result<Box<dyn Store>>;
}

/// A [`Store`] that never fails.
#[derive(Default)]
pub(crate) struct InMemory(RwLock<Vec<u8>>);

impl Store for InMemory {
    fn write(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        let mut all = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let length = all.len().max(offset + bytes.len());
        all.resize(length, 0);
        all[offset..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn read(&self, offset: usize, bytes: &mut [u8]) -> Result<()> {
        bytes.copy_from_slice(&self.0.read().unwrap_or_else(PoisonError::into_inner)[offset..][..bytes.len()]);
        Ok(())
    }

    fn another(&self) -> Result<Box<dyn Store>> {
        Ok(Box::new(Self::default()))
    }
}

/// The bytes that a pixel with this many followed channels takes in a [`Store`].
pub(crate) fn bytes_a_pixel(channels: usize) -> usize {
    (PICTURE + channels).div_ceil(LANES) * size_of::<Halves>()
}

/// One frame's carried channels, inside its data window.
pub(crate) struct Followers {
    /// For each, the channel of the picture that it goes with.
    pub(super) components: Vec<usize>,
    width: usize,
    /// `[y][vector]`: what to multiply the halves of a row by.
    scales: Vec<Vec<Floats>>,
    /// `[y][x][vector]`, as halves.
    store: Box<dyn Store>,
}

/// Where 16 pixels read another frame, in its window; with what weight; and the sum of R, G and B that they found.
#[derive(Clone, Copy, Default)]
pub(super) struct Tap {
    pub x: Floats,
    pub y: Floats,
    pub weight: Floats,
    pub light: Floats,
}

impl Followers {
    /// `planes` cover the canvas, and each goes with that one of the picture's `components`.
    pub(super) fn new(
        frame: &Observation,
        planes: &[Image<1>],
        components: &[usize],
        store: Box<dyn Store>,
    ) -> Result<Self> {
        let alpha = |x: usize, y| frame.alpha.as_ref().map_or(1.0, |alpha| alpha.row(y)[x][0]);
        Self::packed((&frame.moments, &alpha), (planes, frame.window), components, store)
    }

    /// Others of the same kind, for this `picture` and these `planes` of its size.
    pub(super) fn with(&self, picture: &Image<4>, planes: &[Image<1>]) -> Result<Self> {
        let (alpha, whole) = (|x: usize, y| picture.row(y)[x][3], Window::sized(picture.width, picture.height));
        Self::packed((picture, &alpha), (planes, whole), &self.components[PICTURE..], self.store.another()?)
    }

    /// The `colour` is that `window` of the `planes`.
    fn packed(
        (colour, alpha): (&Image<4>, &(dyn Fn(usize, usize) -> f32 + Sync)),
        (planes, window): (&[Image<1>], Window),
        components: &[usize],
        store: Box<dyn Store>,
    ) -> Result<Self> {
        let Image { width, height, .. } = *colour;
        let length = (PICTURE + planes.len()).next_multiple_of(LANES);
        let pack = |y: usize| {
            let mut values = vec![0.0; width * length];
            for (x, (out, colour)) in values.chunks_exact_mut(length).zip(colour.row(y)).enumerate() {
                out[..3].copy_from_slice(&colour[..3]);
                out[3] = alpha(x, y);
            }
            for (channel, plane) in (PICTURE..).zip(planes) {
                let row = &plane.values(window.y as usize + y)[window.x as usize..];
                values.chunks_exact_mut(length).zip(row).for_each(|(out, &value)| out[channel] = value);
            }
            let scales = normalise(&mut values, length);
            let mut halves = vec![f16::ZERO; values.len()];
            halves.convert_from_f32_slice(&values);
            store.write(2 * y * halves.len(), bytemuck::cast_slice(&halves)).map(|()| scales)
        };
        let scales = (0..height).into_par_iter().map(pack).collect::<Result<_>>()?;
        Ok(Self { components: (0..PICTURE).chain(components.iter().copied()).collect(), width, scales, store })
    }

    fn vectors(&self) -> usize {
        self.components.len().div_ceil(LANES)
    }

    /// Room for the sums of this many `taps`.
    pub(super) fn sums(&self, taps: usize) -> Vec<Floats> {
        bytemuck::zeroed_vec(taps * LANES * self.vectors())
    }

    /// Adds what the `taps` read of this frame to `sums`. `pixels` is room to work in.
    pub(super) fn add_to(&self, sums: &mut [Floats], taps: &[Tap], pixels: &mut Vec<Halves>) -> Result<()> {
        let mut rows = self.scales.len()..0;
        for (&y, _) in taps.iter().flat_map(|tap| tap.y.0.iter().zip(tap.weight.0)).filter(|(_, weight)| *weight > 0.0)
        {
            let (top, bottom, _) = straddle(y, self.scales.len());
            rows = rows.start.min(top)..rows.end.max(bottom + 1);
        }
        if rows.is_empty() {
            return Ok(());
        }
        let stride = self.width * self.vectors();
        pixels.resize(rows.len() * stride, Halves::default());
        self.store.read(rows.start * stride * size_of::<Halves>(), bytemuck::cast_slice_mut(pixels))?;
        vectorised!(simd => for (tap, sums) in taps.iter().zip(sums.chunks_exact_mut(LANES * self.vectors())) {
            for (lane, sums) in sums.chunks_exact_mut(self.vectors()).enumerate() {
                if tap.weight.0[lane] > 0.0 {
                    self.add_sample(simd, (pixels, &rows), tap, lane, sums);
                }
            }
        });
        Ok(())
    }

    #[inline(always)]
    fn add_sample<S: Simd>(
        &self,
        simd: S,
        (pixels, rows): (&[Halves], &Range<usize>),
        tap: &Tap,
        lane: usize,
        sums: &mut [Floats],
    ) {
        let (left, right, across) = straddle(tap.x.0[lane], self.width);
        let (top, bottom, down) = straddle(tap.y.0[lane], self.scales.len());
        let corners = [(top, left), (top, right), (bottom, left), (bottom, right)];
        let areas = [(1.0 - across) * (1.0 - down), across * (1.0 - down), (1.0 - across) * down, across * down];
        let mut weights = [0.0; 4];
        for (vector, sum) in sums.iter_mut().enumerate() {
            let mut values = [f32x16::splat(simd, 0.0); 4];
            for (value, (y, x)) in values.iter_mut().zip(corners) {
                let pixel = &pixels[((y - rows.start) * self.width + x) * self.vectors() + vector];
                *value = pixel.load(simd) * self.scales[y][vector].load(simd);
            }
            if vector == 0 {
                let light = [0, 1, 2, 3].map(|corner| values[corner][0] + values[corner][1] + values[corner][2]);
                weights = tilted(areas, light, tap.light.0[lane]).map(|weight| weight * tap.weight.0[lane]);
            }
            let sample =
                (values[0] * weights[0] + values[1] * weights[1]) + (values[2] * weights[2] + values[3] * weights[3]);
            *sum = Floats(*(sum.load(simd) + sample));
        }
    }

    /// Lays `sums` out as `rows`.
    pub(super) fn write(&self, sums: &[Floats], rows: &mut [&mut [Floats]]) {
        let length = LANES * self.vectors();
        let values: &[f32] = bytemuck::cast_slice(sums);
        let mut packed = Vec::new();
        for (row, values) in rows.iter_mut().zip(values.chunks(self.width.next_multiple_of(LANES) * length)) {
            packed.clear();
            for pixel in values.chunks_exact(length).take(self.width) {
                packed.extend_from_slice(&pixel[..self.components.len()]);
            }
            weave_row(&packed, row);
        }
    }

    /// This frame's channels as they were rendered.
    pub(super) fn planes(&self, extent: Extent) -> Result<Planes> {
        let mut planes = Planes::whole(extent, self.components.len(), 0);
        planes.bands(1).try_for_each(|(y, mut rows)| {
            let mut pixels = vec![Halves::default(); self.width * self.vectors()];
            self.store.read(y * size_of_val(&pixels[..]), bytemuck::cast_slice_mut(&mut pixels))?;
            let mut values = self.sums(self.width.div_ceil(LANES));
            vectorised!(simd => for (at, (value, pixel)) in values.iter_mut().zip(&pixels).enumerate() {
                *value = Floats(*(pixel.load(simd) * self.scales[y][at % self.vectors()].load(simd)));
            });
            self.write(&values, &mut rows);
            Ok(())
        })?;
        Ok(planes)
    }

    /// Each followed channel as its share of a filtered `picture`, from all the `carried` ones. It can then keep a share of
    /// the rendered ones.
    pub(super) fn shares(
        &self,
        picture: &Image<4>,
        carried: &Planes,
        kept: Option<(&Planes, &Image<1>)>,
    ) -> Vec<Image<1>> {
        let row = |planes: &Planes, channel: usize, y: usize| {
            let vectors = planes.vectors(y as isize, 0)[channel..].iter().step_by(self.components.len());
            let mut values = vec![0.0; picture.width];
            unweave_row(&vectors.copied().collect::<Vec<_>>(), &mut values);
            values
        };
        let plane = |(channel, &component): (usize, &usize)| {
            Image::from_rows(picture.width, picture.height, |y, out| {
                let parts = row(carried, channel, y).into_iter().zip(row(carried, component, y));
                for ((out, filtered), (own, whole)) in out.iter_mut().zip(picture.row(y)).zip(parts) {
                    let share = if whole == 0.0 { 0.0 } else { own / whole };
                    let bounded = share.clamp(-MAX_SHARE, MAX_SHARE);
                    let rest = if whole != 0.0 && share == bounded { 0.0 } else { own - bounded * whole };
                    *out = [bounded * filtered[component] + rest];
                }
                if let Some((rendered, kept)) = kept {
                    for (([out], raw), kept) in out.iter_mut().zip(row(rendered, channel, y)).zip(kept.values(y)) {
                        *out = *out * (1.0 - kept) + raw * kept;
                    }
                }
            })
        };
        self.components.iter().enumerate().skip(PICTURE).map(plane).collect()
    }
}

/// Makes a row of pixels of `length` values finite, and scales each channel by a power of two that suits halves.
/// Returns what undoes that.
fn normalise(values: &mut [f32], length: usize) -> Vec<Floats> {
    // Less than this counts as no light, which keeps scales and their products in the normal range.
    const LEAST_PEAK: f32 = 1e-18;
    let mut scales: Vec<Floats> = vec![Floats([LEAST_PEAK; LANES]); length / LANES];
    let peaks: &mut [f32] = bytemuck::cast_slice_mut(&mut scales);
    vectorised!(_ => {
        for pixel in values.chunks_exact_mut(length) {
            for (value, peak) in pixel.iter_mut().zip(&mut *peaks) {
                *value = if value.is_finite() { value.clamp(-WORKING_RANGE, WORKING_RANGE) } else { 0.0 };
                *peak = peak.max(value.abs());
            }
        }
        peaks.iter_mut().for_each(|peak| *peak = f32::from_bits((*peak * (2.0 / STORED_PEAK)).to_bits() & 0x7f80_0000));
        for pixel in values.chunks_exact_mut(length) {
            pixel.iter_mut().zip(&*peaks).for_each(|(value, scale)| *value /= scale);
        }
    });
    scales
}

/// Bilinear `areas`, tilted along the four pixels' `light` until their mean is what the picture's sharper
/// [remapping](super::motion::warp) found, as far as they stay non-negative.
#[inline(always)]
fn tilted(areas: [f32; 4], light: [f32; 4], found: f32) -> [f32; 4] {
    let mean: f32 = (0..4).map(|corner| areas[corner] * light[corner]).sum();
    let offsets = [0, 1, 2, 3].map(|corner| if areas[corner] > 0.0 { light[corner] - mean } else { 0.0 });
    let variance: f32 = (0..4).map(|corner| areas[corner] * offsets[corner] * offsets[corner]).sum();
    // Differences that are all rounding have no slope.
    if variance <= (1e-3 * mean).powi(2).max(1e-30) {
        return areas;
    }
    let slope = (found - mean) / variance;
    let steepest = offsets.iter().fold(1.0_f32, |most, offset| most.max(-slope * offset));
    [0, 1, 2, 3].map(|corner| areas[corner] * (1.0 + slope * offsets[corner] / steepest).max(0.0))
}
