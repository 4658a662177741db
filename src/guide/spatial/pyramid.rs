//! Predicted kernels (Bako et al. 2017) on a pyramid whose pooling and upsampling are predicted too (Balint et al. 2023).
//!
//! On the way down, each pixel has its own weight in the next smaller image, so that a coarse pixel can stand for one side
//! of an edge. On the way up, each pixel takes one softmax over its neighbours and the four coarse results around it.
//! From each logit the squared distance in an embedding is taken off (Işık et al. 2021), which stops a kernel at edges.

use bytemuck::cast_slice;
use fearless_simd::{f32x16, prelude::*};

use crate::guide::network::convolution::Pointwise;
use crate::guide::network::math::{exp, sigmoid};
use crate::guide::network::packed::Packed;
use crate::guide::network::planes::{Fill, Planes, Strip};
use crate::guide::network::stencils::{Corners, pair};
use crate::guide::network::unet::name;
use crate::simd::{Channels, Floats, Fused, Load, vectorised};

/// A kernel is 5x5 pixels without the corners, row by row. What it is applied to has a margin of this many taps.
pub(super) const TAPS: usize = 21;
pub(super) const RADIUS: usize = 2;
/// Every head begins with the logits of the taps and of the four corners. Then come the logarithm of how much the
/// embedding counts in those, which is at most [`MAX_STRICTNESS`], and the logit of the weight in pooling.
const KERNEL: usize = TAPS + 4;
const POOLING: usize = KERNEL + 1;
pub(super) const COMMON: usize = POOLING + 1;
const MAX_STRICTNESS: f32 = 8.0;
/// The channels of the embedding.
pub(super) const EMBEDDING: usize = 4;
/// The outputs that a kernel's part of a head has, in whole groups.
const LOGITS: usize = 28;
/// The channels that are summed together.
const GROUP: usize = 3;

/// Added to a pixel's weights, so that no sum of them is zero: to those in pooling, and to its own tap.
pub(super) const LEAST_WEIGHT: f32 = 1e-4;
const LEAST_CENTRE: f32 = 1e-6;

/// One level's.
pub(super) struct Heads {
    kernel: Pointwise,
    pooling: Pointwise,
}

impl Heads {
    pub fn named(stage: &str, level: usize) -> Self {
        let [kernel, pooling] =
            [0..POOLING, POOLING..COMMON].map(|part| Pointwise::part_of(&name(stage, level, "head"), part));
        Self { kernel, pooling }
    }
}

/// The kernels that a `head` of [`LOGITS`] outputs predicts.
pub(super) struct Kernels<'a> {
    head: &'a Pointwise,
    hidden: &'a Packed,
    embedding: Option<&'a Planes>,
    /// The result and the embedding at half size.
    coarse: Option<[Planes; 2]>,
}

/// Each pixel's weighted sum of an image that is never stored whole, for a task that works down it.
pub(super) struct Sums<'a> {
    kernels: &'a Kernels<'a>,
    strip: Strip<'a>,
    logits: Vec<Floats>,
    row: Vec<Floats>,
}

impl<'a> Kernels<'a> {
    /// With no embedding, and at one size.
    pub fn plain(head: &'a Pointwise, hidden: &'a Packed) -> Self {
        Self { head, hidden, embedding: None, coarse: None }
    }

    /// For the image whose rows `fill` gives, with all its smaller sizes filtered. `heads` and `hidden` are the
    /// U-Net's, from its size down.
    pub fn pyramid(
        channels: usize,
        fill: Fill<'_>,
        embedding: &'a Planes,
        heads: &'a [Heads],
        hidden: &'a [Packed],
    ) -> Self {
        let Heads { kernel: head, pooling } = &heads[0];
        let coarse = (hidden.len() > 1).then(|| {
            let image = pooled(channels, fill, pooling, &hidden[0]);
            let embedding = pooled(EMBEDDING, &|y, _, out| embedding.copy_row(y, out), pooling, &hidden[0]);
            let kernels =
                Kernels::pyramid(channels, &|y, _, out| image.copy_row(y, out), &embedding, &heads[1..], &hidden[1..]);
            let sums: Fill<'_> = &|y, [logits, ..], out| kernels.apply(&image, y, logits, out);
            [Planes::from_rows(image.shape.extent, channels, 1, sums), embedding]
        });
        Self { head, hidden: &hidden[0], embedding: Some(embedding), coarse }
    }

    pub fn sums(&'a self, channels: usize, fill: Fill<'a>) -> Sums<'a> {
        let extent = self.hidden.extent;
        let strip = Strip::new(extent, channels, RADIUS, 2 * RADIUS + 1, fill);
        Sums { kernels: self, strip, logits: Vec::new(), row: vec![Floats::default(); extent.run * channels] }
    }

    /// Row `y` of the sums. The taps are as far apart as the margin of the `image` allows.
    pub fn apply(&self, image: &Planes, y: usize, scratch: &mut Vec<Floats>, out: &mut [Floats]) {
        let channels = image.shape.channels;
        let wanted = if self.embedding.is_some() { u32::MAX } else { (1 << TAPS) - 1 };
        let logits = self.head.some_of::<LOGITS>(wanted, self.hidden, y, scratch);
        let reach = |planes, at: usize| Reach::new(planes, self.coarse.as_ref().map(|coarse| &coarse[at]), y);
        let (values, embedding) = (reach(image, 0), self.embedding.map(|embedding| reach(embedding, 1)));
        vectorised!(simd => for (x, (out, logits)) in out.chunks_exact_mut(channels).zip(logits).enumerate() {
            let pixels = values.pixels(x);
            let weights = softmax(simd, logits, embedding.map(|embedding| embedding.pixels(x)), values.corners, x);
            // Several channels at a time, so that no sum waits for the last.
            for (first, out) in (0..).step_by(GROUP).zip(out.chunks_mut(GROUP)) {
                let mut sums = [f32x16::splat(simd, 0.0); GROUP];
                for (pixel, &weight) in pixels[..values.count()].iter().zip(&weights) {
                    for (offset, sum) in sums.iter_mut().enumerate() {
                        *sum = pixel[(first + offset).min(channels - 1)].load(simd).fma(weight, *sum);
                    }
                }
                out.iter_mut().zip(sums).for_each(|(out, sum)| *out = Floats(*sum));
            }
        });
    }
}

impl Sums<'_> {
    pub fn row(&mut self, y: usize) -> &[Floats] {
        self.kernels.apply(self.strip.down_to(y + RADIUS), y, &mut self.logits, &mut self.row);
        &self.row
    }
}

fn pooled(channels: usize, fill: Fill<'_>, head: &Pointwise, hidden: &Packed) -> Planes {
    let extent = hidden.extent;
    Planes::from_bands(extent.halved(), channels, RADIUS, &|top, band| {
        let mut strip = Strip::new(extent, channels, 0, 2, fill);
        let [mut first, mut second] = [Vec::new(), Vec::new()];
        for (y, out) in (top..).zip(band) {
            let [upper, lower] = pair(extent, y);
            let logits = [head.row_of::<4>(hidden, upper, &mut first), head.row_of(hidden, lower, &mut second)];
            let image = strip.down_to(lower);
            let rows = [upper, lower].map(|y| image.vectors(y as isize, 0));
            vectorised!(simd => for (x, out) in out.chunks_exact_mut(channels).enumerate() {
                let zero = f32x16::splat(simd, 0.0);
                let mut weights = [zero; 4];
                for (at, weight) in weights.iter_mut().enumerate() {
                    let x = 2 * x + at % 2;
                    *weight = extent.holds(simd, x as isize).select(sigmoid(logits[at / 2][x][0].load(simd)) + LEAST_WEIGHT, zero);
                }
                let share = (zero + 1.0) / ((weights[0] + weights[1]) + (weights[2] + weights[3]));
                for (channel, out) in out.iter_mut().enumerate() {
                    let mut sum = zero;
                    for (at, weight) in weights.iter().enumerate() {
                        sum = rows[at / 2][(2 * x + at % 2) * channels + channel].load(simd).fma(*weight, sum);
                    }
                    *out = Floats(*(sum * share));
                }
            });
        }
    })
}

/// What the kernels of one row read.
#[derive(Clone, Copy)]
struct Reach<'a> {
    rows: [&'a [Floats]; 2 * RADIUS + 1],
    channels: usize,
    step: usize,
    corners: Option<Corners<'a>>,
}

impl<'a> Reach<'a> {
    fn new(image: &'a Planes, coarse: Option<&'a Planes>, y: usize) -> Self {
        let (margin, step) = (image.shape.margin as isize, image.shape.margin / RADIUS);
        let rows = std::array::from_fn(|down| image.vectors((y + down * step) as isize - margin, -margin));
        Self { rows, channels: image.shape.channels, step, corners: coarse.map(|coarse| Corners::new(coarse, y)) }
    }

    #[inline(always)]
    fn count(self) -> usize {
        if self.corners.is_some() { KERNEL } else { TAPS }
    }

    /// The channels of each tap and corner of pixel `x`.
    #[inline(always)]
    fn pixels(self, x: usize) -> [&'a [Floats]; KERNEL] {
        let mut pixels = [&[][..]; KERNEL];
        let mut tap = 0;
        for (down, row) in self.rows.iter().enumerate() {
            let inset = usize::from(down == 0 || down == 2 * RADIUS);
            for across in inset..2 * RADIUS + 1 - inset {
                pixels[tap] = &row[(x + across * self.step) * self.channels..][..self.channels];
                tap += 1;
            }
        }
        if let Some(corners) = self.corners {
            (0..4).for_each(|corner| pixels[TAPS + corner] = corners.pixel(corner, x));
        }
        pixels
    }
}

/// The corners start from their bilinear weights, since the U-Net cannot tell even pixels from odd ones.
#[inline(always)]
fn softmax<S: Simd>(
    simd: S,
    logits: &[Floats; LOGITS],
    embedding: Option<[&[Floats]; KERNEL]>,
    corners: Option<Corners<'_>>,
    x: usize,
) -> [f32x16<S>; KERNEL] {
    let mut weights = [f32x16::splat(simd, 0.0); KERNEL];
    let mut total = weights[0];
    let strictness = exp(logits[KERNEL].load(simd).min(MAX_STRICTNESS));
    for tap in 0..if corners.is_some() { KERNEL } else { TAPS } {
        let mut logit = logits[tap].load(simd);
        if let Some(pixels) = &embedding {
            let offset = Channels::<S, EMBEDDING>::read(simd, cast_slice(pixels[tap]))
                - Channels::read(simd, cast_slice(pixels[TAPS / 2]));
            logit -= strictness * offset.dot(offset);
        }
        let prior = corners.filter(|_| tap >= TAPS).map_or(1.0, |corners| corners.bilinear_weight(tap - TAPS, x));
        weights[tap] = exp(logit) * prior;
        total += weights[tap];
    }
    let share = f32x16::splat(simd, 1.0) / total;
    for weight in &mut weights {
        *weight *= share;
    }
    weights[TAPS / 2] += LEAST_CENTRE;
    weights
}
