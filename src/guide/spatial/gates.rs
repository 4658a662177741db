//! What the U-Net decides of each pixel besides its kernels, and what follows from that at the pixel alone.

use fearless_simd::{f32x16, prelude::*};

use super::features::{SIGNALS, signals};
use super::pyramid::{COMMON, EMBEDDING, LEAST_WEIGHT, TAPS};
use crate::guide::frames::record::{ALBEDO, ALPHA};
use crate::guide::network::convolution::Pointwise;
use crate::guide::network::dense::Dense;
use crate::guide::network::math::sigmoid;
use crate::guide::network::packed::Packed;
use crate::guide::network::unet::name;
use crate::guide::temporal::blend::OWN;
use crate::guide::temporal::stored::{Blend, BlendRow};
use crate::simd::{Channels, Floats, Load};

// These are logits.
/// The share of the current frame, against the temporal blend: in the samples, and in the albedo that is put back.
pub(super) const OWN_SHARE: usize = 0;
pub(super) const SHARP_SHARE: usize = 1;
/// A factor on the pixel's weight in all kernels.
pub(super) const TRUST: usize = 2;
/// The share of the pyramid in alpha, against the albedo's kernel.
pub(super) const ALPHA_SHARE: usize = 3;
/// How far the result may stray from the current frame, in units of its noise.
pub(super) const SLACK: usize = 4;
/// The share of R, G and B that is a multiple of the albedo.
pub(super) const ALBEDO_SHARES: usize = 5;
/// The share of the result that goes through the albedo's kernel at twice its size.
pub(super) const LONG_SHARE: usize = 8;
/// Then come the logarithm of the shading, in [`SHADING_UNIT`]s, and the embedding.
pub(super) const SHADING: usize = 9;
pub(super) const EMBEDDED: [usize; EMBEDDING] = [SHADING + 1, SHADING + 2, SHADING + 3, SHADING + 4];
const GATES: usize = SHADING + 1 + EMBEDDING;

/// The shading multiplies the result, so it is counted in a unit that is small beside what training jolts it by.
const SHADING_UNIT: f32 = 0.06;
/// Added to the albedo, so that black can be divided by: the first everywhere, and the second times alpha.
const LEAST_DIVISOR: f32 = 0.003;
const COVERED_DIVISOR: f32 = 0.03;

pub(super) struct Heads {
    /// The finest head has the logits of the albedo's kernel, and then the gates. The first part reads on into the second,
    /// to be as long as any other kernel's.
    pub smoothing: Pointwise,
    gates: Pointwise,
    /// Takes the colour and the passes straight into the embedding, past the U-Net.
    pub direct: Direct,
}

type Direct = Dense<{ SIGNALS - 1 }, EMBEDDING>;

impl Heads {
    pub fn named(stage: &str) -> Self {
        let [smoothing, gates] = [COMMON..COMMON + TAPS + 5, COMMON + TAPS..COMMON + TAPS + GATES]
            .map(|part| Pointwise::part_of(&name(stage, 0, "head"), part));
        Self { smoothing, gates, direct: Dense::named(&format!("{stage}.embedding")) }
    }
}

/// A blend, and what its gates are read from: the U-Net's finest layer.
#[derive(Clone, Copy)]
pub(super) struct Gates<'a> {
    pub blend: &'a Blend,
    pub heads: &'a Heads,
    pub hidden: &'a Packed,
}

impl<'a> Gates<'a> {
    /// Only the gates that are `wanted` may be read.
    pub fn row(self, y: usize, wanted: &[usize], scratch: &'a mut Vec<Floats>) -> Row<'a> {
        let wanted = wanted.iter().map(|gate| 1 << gate).sum();
        Row { blend: self.blend.row(y), gates: self.heads.gates.some_of(wanted, self.hidden, y, scratch) }
    }
}

/// One row of the blend, and its gates.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    blend: BlendRow<'a>,
    gates: &'a [[Floats; GATES.next_multiple_of(4)]],
}

impl Row<'_> {
    #[inline(always)]
    pub fn gate<S: Simd>(self, simd: S, x: usize, gate: usize) -> f32x16<S> {
        sigmoid(self.gates[x][gate].load(simd))
    }

    #[inline(always)]
    pub fn own_share<S: Simd>(self, simd: S, x: usize) -> f32x16<S> {
        self.gate(simd, x, OWN_SHARE)
    }

    #[inline(always)]
    pub fn trust<S: Simd>(self, simd: S, x: usize) -> f32x16<S> {
        self.gate(simd, x, TRUST) + LEAST_WEIGHT
    }

    #[inline(always)]
    pub fn shading<S: Simd>(self, simd: S, x: usize) -> f32x16<S> {
        self.gates[x][SHADING].load(simd) * SHADING_UNIT
    }

    #[inline(always)]
    pub fn embedding<S: Simd>(self, simd: S, x: usize, direct: &Direct) -> Channels<S, EMBEDDING> {
        let [inputs @ .., _] = signals(self.blend.pixel(simd, x).0).0;
        Channels(direct.apply(simd, &inputs))
            + Channels::read(simd, bytemuck::cast_slice(&self.gates[x][SHADING + 1..]))
    }

    /// One of the first seven channels, with this `share` of the current frame.
    #[inline(always)]
    pub fn mixed<S: Simd>(self, x: usize, channel: usize, share: f32x16<S>) -> f32x16<S> {
        mix(self.blend.get(share.simd, x, channel), self.own(share.simd, x, channel), share)
    }

    #[inline(always)]
    pub fn own<S: Simd>(self, simd: S, x: usize, channel: usize) -> f32x16<S> {
        self.blend.get(simd, x, OWN + channel)
    }

    /// The albedo with its floor. `shares` are those of the current frame in the samples and in this albedo.
    #[inline(always)]
    pub fn divisor<S: Simd>(self, x: usize, shares: [f32x16<S>; 2]) -> Channels<S, 3> {
        let floor = self.mixed(x, ALPHA, shares[0]).max(0.0).min(1.0) * COVERED_DIVISOR + LEAST_DIVISOR;
        Channels::from_fn(
            floor.simd,
            #[inline(always)]
            |channel| self.mixed(x, ALBEDO + channel, shares[1]) + floor,
        )
    }
}

#[inline(always)]
pub(super) fn mix<S: Simd>(a: f32x16<S>, b: f32x16<S>, share: f32x16<S>) -> f32x16<S> {
    a + (b - a) * share
}
