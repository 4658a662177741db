//! The U-Net (Ronneberger et al. 2015) that looks at the temporal blend, with sums in place of concatenations.

use std::sync::LazyLock;

use fearless_simd::prelude::*;

use super::features::{FEATURES, Features};
use super::stencils::halved;
use crate::guide::network::convolution::{Convolution, Pointwise};
use crate::guide::network::planes::{Fill, Planes};
use crate::simd::{Floats, Load, vectorised};

/// From the full size down: the 3x3 convolutions of each level on the way down, and again on the way up.
const DEPTHS: [usize; 5] = [1, 2, 2, 2, 1];
pub(super) const LEVELS: usize = DEPTHS.len();

struct Level {
    entry: Pointwise,
    encoder: Vec<Convolution>,
    decoder: Vec<Convolution>,
    /// From the next larger level, and back to it.
    down: Option<Pointwise>,
    up: Option<Pointwise>,
}

/// That of a level's `layer` in training/model.
pub(super) fn name(level: usize, layer: &str) -> String {
    format!("spatial.levels.{level}.{layer}")
}

static UNET: LazyLock<[Level; LEVELS]> = LazyLock::new(|| {
    std::array::from_fn(|level| {
        let pointwise = |layer| Pointwise::named(&name(level, layer));
        let stack = |half| {
            (0..DEPTHS[level]).map(|depth| Convolution::named(&name(level, &format!("{half}.{depth}")))).collect()
        };
        Level {
            entry: pointwise("entry"),
            encoder: stack("encoder"),
            decoder: stack("decoder"),
            down: (level > 0).then(|| pointwise("down")),
            up: (level > 0).then(|| pointwise("up")),
        }
    })
});

/// The last hidden layer of each level, from the full size down. Whatever needs a decision applies its own head to that.
pub(super) fn hidden(blend: &Planes) -> Vec<Planes> {
    descend(&*UNET, blend, None)
}

/// The same for some `levels`. `pooled` is what the next larger one found.
fn descend(levels: &[Level], blend: &Planes, pooled: Option<Planes>) -> Vec<Planes> {
    let [level, smaller @ ..] = levels else { return Vec::new() };
    let extent = blend.shape.extent;
    let through = |layers: &[Convolution], fill: Fill<'_>| {
        layers[1..].iter().fold(layers[0].apply_to(extent, fill), |image, layer| layer.apply(&image))
    };
    let encoded = {
        let features = Features::new(blend);
        let finer = level.down.as_ref().zip(pooled).map(|(down, pooled)| down.apply(&pooled));
        through(&level.encoder, &|y, [row, first, second], out| {
            row.resize(FEATURES * extent.run, Floats::default());
            features.row(y, [first, second], row);
            level.entry.row(row, out);
            add_and_rectify(finer.as_ref().map(|finer| finer.vectors(y as isize, 0)), out);
        })
    };
    let mut hidden =
        if smaller.is_empty() { Vec::new() } else { descend(smaller, &halved(blend), Some(halved(&encoded))) };
    let lifted = smaller.first().and_then(|next| Some(next.up.as_ref()?.apply(hidden.first()?)));
    let decoded = through(&level.decoder, &|y, _, out| {
        out.copy_from_slice(&encoded.vectors(y as isize, 0)[..out.len()]);
        if let Some(lifted) = &lifted {
            add_repeated(lifted, y, out);
        }
    });
    hidden.insert(0, decoded);
    hidden
}

fn add_and_rectify(added: Option<&[Floats]>, row: &mut [Floats]) {
    vectorised!(simd => for (at, vector) in row.iter_mut().enumerate() {
        let sum = if let Some(added) = added { vector.load(simd) + added[at].load(simd) } else { vector.load(simd) };
        *vector = Floats(*sum.max(0.0));
    });
}

/// Adds to each pixel of row `y` the `coarse` pixel that it lies in.
fn add_repeated(coarse: &Planes, y: usize, row: &mut [Floats]) {
    let channels = coarse.shape.channels;
    let source = coarse.vectors(y as isize / 2, 0);
    vectorised!(simd => for (x, pixel) in row.chunks_exact_mut(channels).enumerate() {
        for (vector, added) in pixel.iter_mut().zip(&source[x / 2 * channels..]) {
            *vector = Floats(*(vector.load(simd) + added.load(simd)));
        }
    });
}
