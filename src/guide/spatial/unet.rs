//! The U-Net that looks at the temporal blend.

use std::sync::LazyLock;

use super::features::{FEATURES, Features};
use crate::guide::network::packed::Packed;
use crate::guide::network::unet::{self, UNet};
use crate::guide::temporal::stored::Blend;
use crate::simd::Floats;

const STAGE: &str = "spatial";
const DEPTHS: [usize; 5] = [1, 2, 2, 2, 1];
pub(super) const LEVELS: usize = DEPTHS.len();

static UNET: LazyLock<UNet> = LazyLock::new(|| UNet::named(STAGE, &DEPTHS));

pub(super) fn name(level: usize, layer: &str) -> String {
    unet::name(STAGE, level, layer)
}

pub(super) fn hidden(blend: &Blend) -> Vec<Packed> {
    UNET.hidden(blend, blend.extent, read, Blend::halved)
}

fn read(blend: &Blend) -> unet::Features<'_> {
    let features = Features::new(blend);
    Box::new(move |y, scratch, row| {
        row.resize(FEATURES * blend.extent.run, Floats::default());
        features.row(y, scratch, row);
    })
}
