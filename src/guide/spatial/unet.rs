//! The U-Nets that look at the temporal blend, with their heads.

use std::sync::LazyLock;

use super::features::{FEATURES, Features};
use super::{gates, pyramid, restore};
use crate::guide::network::packed::Packed;
use crate::guide::network::unet::{self, UNet};
use crate::guide::temporal::stored::Blend;
use crate::simd::Floats;

const DEPTHS: [usize; 5] = [1, 2, 2, 2, 1];

pub(crate) struct Network {
    unet: UNet,
    pub(super) gates: gates::Heads,
    pub(super) kernels: [pyramid::Heads; DEPTHS.len()],
    pub(super) restoring: restore::Heads,
}

impl Network {
    /// The small one has about half the channels.
    pub fn sized(is_small: bool) -> &'static Self {
        static LARGE: LazyLock<Network> = LazyLock::new(|| Network::named("spatial"));
        static SMALL: LazyLock<Network> = LazyLock::new(|| Network::named("preview"));
        if is_small { &SMALL } else { &LARGE }
    }

    fn named(stage: &str) -> Self {
        Self {
            unet: UNet::named(stage, &DEPTHS),
            gates: gates::Heads::named(stage),
            kernels: std::array::from_fn(|level| pyramid::Heads::named(stage, level)),
            restoring: restore::Heads::named(stage),
        }
    }

    pub(super) fn hidden(&self, blend: &Blend) -> Vec<Packed> {
        self.unet.hidden(blend, blend.extent, read, Blend::halved)
    }
}

fn read(blend: &Blend) -> unet::Features<'_> {
    let features = Features::new(blend);
    Box::new(move |y, scratch, row| {
        row.resize(FEATURES * blend.extent.run, Floats::default());
        features.row(y, scratch, row);
    })
}
