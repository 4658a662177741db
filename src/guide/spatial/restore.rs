//! Puts back the light that the kernels lost or gained.
//!
//! A kernel does best by leaving fireflies out, and so comes out too dark. What each cell of 4x4 pixels then lacks is
//! shared among the pixels around it, in proportion to their own light. The U-Net chooses how far it is spread, and
//! whether the light to match is that of the blend or of the current frame.
//!
//! The eye averages noise over time, but not a ghost or a lost shadow. So first, where the current frame differs from
//! the result by more than its noise explains, its light is matched over about the width of the eye's blur.

use fearless_simd::{f32x16, prelude::*};

use super::pyramid::COMMON;
use crate::guide::frames::record::ALPHA;
use crate::guide::network::convolution::Pointwise;
use crate::guide::network::math::{exp, sigmoid};
use crate::guide::network::packed::Packed;
use crate::guide::network::planes::Planes;
use crate::guide::network::stencils::{blurred, blurred_row, doubled, halved, halved_from};
use crate::guide::network::unet::name;
use crate::simd::{Channels, Floats, Load, vectorised};

/// The level of the U-Net whose pixels are those cells, and the one that decides on a close match.
const LEVEL: usize = 2;
const MATCHING_LEVEL: usize = 1;
/// For R, G, B and alpha each: the filtered picture's [`room`], what it lacks of the blend, and what that lacks of the
/// current frame. Last comes the square of what the picture lacks of the current frame, in R, G and B together.
pub(super) const BALANCE: usize = 13;
/// Added to light, in keys, before it is divided by.
const LEAST_LIGHT: f32 = 1e-3;
/// A pixel keeps at least a quarter of its light, and gets at most eight times as much.
const RESTORED: [f32; 2] = [-0.75, 7.0];
/// The variance of a mean over 2x2 pixels and then the binomial 3x3, as a share of one pixel's: (6 / 16)² / 4.
const MEAN_VARIANCE: f32 = 0.035;
/// At twice the [`significance`] of pure noise, the odds of a close match are the U-Net's. They go with its cube.
const USUAL_SIGNIFICANCE: f32 = 2.0;

pub(super) struct Heads {
    /// The logits of spreading near, wide and not at all; and that of matching the current frame.
    spreading: Pointwise,
    /// The logit of matching the current frame closely.
    matching: Pointwise,
}

impl Heads {
    pub fn named(stage: &str) -> Self {
        let head = |level, outputs| Pointwise::part_of(&name(stage, level, "head"), COMMON..COMMON + outputs);
        Self { spreading: head(LEVEL, 4), matching: head(MATCHING_LEVEL, 1) }
    }
}

/// What a channel's share is in proportion to: the size of the light, or for alpha how far it is from both 0 and 1.
#[inline(always)]
pub(super) fn room<S: Simd>(channel: usize, value: f32x16<S>) -> f32x16<S> {
    if channel == ALPHA { value * (-value + 1.0) } else { value }.abs()
}

/// The share of its [`room`] by which each channel must grow. That and the [`BALANCE`] are at half size.
pub(super) fn gains(balance: &Planes, heads: &Heads, hidden: &[Packed]) -> Planes {
    let extent = balance.shape.extent;
    let matched = matched(balance, &heads.matching, &hidden[MATCHING_LEVEL]);
    let close = Planes::from_rows(extent, 8, 1, &|y, _, out| {
        let (matched, balance) = (matched.vectors(y as isize, 0), balance.row::<BALANCE>(y as isize, 0));
        vectorised!(simd => for (x, out) in out.chunks_exact_mut(8).enumerate() {
            for channel in 0..4 {
                let lost = balance[x][4 + channel].load(simd) + balance[x][8 + channel].load(simd);
                [out[channel], out[4 + channel]] = [balance[x][channel], Floats(*(lost * matched[x].load(simd)))];
            }
        });
    });
    let close = spread(&close, blurred);
    let cells = halved_from(extent, BALANCE, &|y, _, out| {
        let matched = matched.vectors(y as isize, 0);
        balance.copy_row(y, out);
        vectorised!(simd => for (x, out) in out.chunks_exact_mut(BALANCE).enumerate() {
            for out in &mut out[4..] {
                *out = Floats(*(out.load(simd) * (-matched[x].load(simd) + 1.0)));
            }
        });
    });
    let rest = doubled(&gains_of_cells(&cells, &heads.spreading, &hidden[LEVEL]), extent);
    sum(&close, &rest, RESTORED)
}

/// The square of the residual's local mean, over that mean's variance. The variance is taken from the residual itself (a
/// self-normalised sum, Efron 1969), so one render serves as well as many, and a firefly counts for about 1.
fn significance(balance: &Planes) -> Planes {
    let extent = balance.shape.extent;
    let moments = Planes::from_rows(extent, 2, 1, &|y, _, out| {
        let balance = balance.row::<BALANCE>(y as isize, 0);
        vectorised!(simd => for (x, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
            let [_, _, _, _, r, g, b, _, red, green, blue, _, square] = Channels::load(simd, &balance[x]).0;
            *out = Channels([(r + red) + (g + green) + (b + blue), square]).stored();
        });
    });
    blurred(&Planes::from_rows(extent, 1, 1, &|y, [scratch, ..], out| {
        let moments = blurred_row::<2>(&moments, y, scratch);
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            let [mean, square] = Channels::load(simd, &moments[x]).0;
            *out = Floats(*(mean * mean / (square * MEAN_VARIANCE + 1e-12)));
        });
    }))
}

/// The share of the residual that is put back closely. The U-Net can tell where skewed or correlated noise fools the test.
fn matched(balance: &Planes, head: &Pointwise, hidden: &Packed) -> Planes {
    let significance = significance(balance);
    Planes::from_rows(balance.shape.extent, 1, 0, &|y, [scratch, ..], out| {
        let (logits, significance) = (head.row_of::<4>(hidden, y, scratch), significance.vectors(y as isize, 0));
        vectorised!(simd => for (x, out) in out.iter_mut().enumerate() {
            let excess = significance[x].load(simd) / USUAL_SIGNIFICANCE;
            let odds = exp(logits[x][0].load(simd)) * (excess * excess * excess);
            *out = Floats(*(odds / (odds + 1.0)));
        });
    })
}

fn gains_of_cells(cells: &Planes, head: &Pointwise, hidden: &Packed) -> Planes {
    let extent = cells.shape.extent;
    // The light, and the part of what was lost that is spread near, or else wide.
    let part = |which: usize| {
        Planes::from_rows(extent, 8, 1, &|y, [scratch, ..], out| {
            let (logits, cells) = (head.row_of::<4>(hidden, y, scratch), cells.row::<BALANCE>(y as isize, 0));
            vectorised!(simd => for (x, out) in out.chunks_exact_mut(8).enumerate() {
                let [near, wide, dropped, own] = Channels::load(simd, &logits[x]).0;
                let powers = [exp(near), exp(wide), exp(dropped)];
                let share = powers[which] / Channels(powers).sum();
                for channel in 0..4 {
                    let lost = cells[x][4 + channel].load(simd) + cells[x][8 + channel].load(simd) * sigmoid(own);
                    [out[channel], out[4 + channel]] = [cells[x][channel], Floats(*(lost * share))];
                }
            });
        })
    };
    let twice = |image: &Planes| blurred(&blurred(image));
    let wide = doubled(&doubled(&spread(&halved(&halved(&part(1))), twice), extent.halved()), extent);
    sum(&spread(&part(0), twice), &wide, [f32::MIN, f32::MAX])
}

fn sum(first: &Planes, second: &Planes, [least, most]: [f32; 2]) -> Planes {
    Planes::from_rows(first.shape.extent, 4, 1, &|y, _, out| {
        let [first, second] = [first, second].map(|gains| gains.vectors(y as isize, 0));
        vectorised!(simd => for (at, out) in out.iter_mut().enumerate() {
            *out = Floats(*(first[at].load(simd) + second[at].load(simd)).max(least).min(most));
        });
    })
}

/// For light `b`, a loss `r` and a symmetric `blur` `K`, the gain `K (r / K b)`. Summed over `b` it gives back exactly the
/// sum of `r`, as a step of Richardson (1972) and Lucy (1974) does.
fn spread(light_and_lost: &Planes, blur: fn(&Planes) -> Planes) -> Planes {
    let around = blur(light_and_lost);
    let shares = Planes::from_rows(around.shape.extent, 4, 1, &|y, _, out| {
        let [own, around] = [light_and_lost, &around].map(|image| image.row::<8>(y as isize, 0));
        vectorised!(simd => for (at, out) in out.iter_mut().enumerate() {
            let light: f32x16<_> = around[at / 4][at % 4].load(simd) + LEAST_LIGHT;
            *out = Floats(*(own[at / 4][4 + at % 4].load(simd) / light));
        });
    });
    blur(&shares)
}
