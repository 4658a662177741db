//! A U-Net (Ronneberger et al. 2015) with sums in place of concatenations, which reads its input anew at each size.

use fearless_simd::prelude::*;

use super::convolution::{Convolution, Pointwise};
use super::packed::Packed;
use super::planes::{Extent, Fill};
use super::stencils::{halve_rows, pair};
use crate::simd::{Floats, Halves, Load, vectorised};

/// Makes the last argument a row of features. The others are its number, and room to work in.
pub(crate) type Features<'a> = Box<dyn Fn(usize, &mut Vec<Floats>, &mut Vec<Floats>) + Sync + 'a>;
/// Gives the features of an input at one size.
type Reader<T> = fn(&T) -> Features<'_>;

struct Level {
    entry: Pointwise,
    encoder: Vec<Convolution>,
    decoder: Vec<Convolution>,
    /// From the next larger level, and back to it.
    down: Option<Pointwise>,
    up: Option<Pointwise>,
}

pub(crate) struct UNet(Vec<Level>);

/// That of a level's `layer` in training/model.
pub(crate) fn name(stage: &str, level: usize, layer: &str) -> String {
    format!("{stage}.levels.{level}.{layer}")
}

impl UNet {
    /// `depths` are, from the largest size down, the 3x3 convolutions of each level on the way down, and again on the way up.
    pub fn named(stage: &str, depths: &[usize]) -> Self {
        let level = |(level, &depth): (usize, &usize)| {
            let pointwise = |layer| Pointwise::named(&name(stage, level, layer));
            let stack =
                |half| (0..depth).map(|at| Convolution::named(&name(stage, level, &format!("{half}.{at}")))).collect();
            Level {
                entry: pointwise("entry"),
                encoder: stack("encoder"),
                decoder: stack("decoder"),
                down: (level > 0).then(|| pointwise("down")),
                up: (level > 0).then(|| pointwise("up")),
            }
        };
        Self(depths.iter().enumerate().map(level).collect())
    }

    /// The last hidden layer of each level, from the largest size down. Whatever needs a decision applies its own head to that.
    pub fn hidden<T>(&self, input: &T, extent: Extent, read: Reader<T>, halve: fn(&T) -> T) -> Vec<Packed> {
        descend(&self.0, (input, extent), (read, halve), None)
    }
}

/// The same for some `levels`. `larger` is what the level before them encoded.
fn descend<T>(
    levels: &[Level],
    (input, extent): (&T, Extent),
    (read, halve): (Reader<T>, fn(&T) -> T),
    larger: Option<&Packed>,
) -> Vec<Packed> {
    let [level, smaller @ ..] = levels else { return Vec::new() };
    let through = |layers: &[Convolution], fill: Fill<'_>| {
        let first = layers[0].apply(extent, fill);
        layers[1..].iter().fold(first, |image, layer| layer.apply(extent, &|y, _, out| image.widen(y, out)))
    };
    let encoded = {
        let features = read(input);
        through(&level.encoder, &|y, [row, first, second], out| {
            features(y, first, row);
            level.entry.row(row, out);
            let Some((down, larger)) = level.down.as_ref().zip(larger) else { return add_and_rectify(None, out) };
            halve_packed(larger, y, first, second);
            row.resize(out.len(), Floats::default());
            down.row(second, row);
            add_and_rectify(Some(row), out);
        })
    };
    let mut hidden = if smaller.is_empty() {
        Vec::new()
    } else {
        descend(smaller, (&halve(input), extent.halved()), (read, halve), Some(&encoded))
    };
    let lift = |(up, below): (&Pointwise, &Packed)| up.apply(below.extent, &|y, _, out| below.widen(y, out));
    let lifted = smaller.first().and_then(|next| next.up.as_ref()).zip(hidden.first()).map(lift);
    let decoded = through(&level.decoder, &|y, _, out| match &lifted {
        Some(lifted) => sum_repeated(encoded.row(y), lifted, y, out),
        None => encoded.widen(y, out),
    });
    hidden.insert(0, decoded);
    hidden
}

/// Row `y` of an `image` at half its size.
fn halve_packed(image: &Packed, y: usize, scratch: &mut Vec<Floats>, out: &mut Vec<Floats>) {
    let length = image.extent.run * image.channels;
    scratch.resize(2 * length, Floats::default());
    out.resize(length / 2, Floats::default());
    pair(image.extent, y).into_iter().zip(scratch.chunks_mut(length)).for_each(|(y, row)| image.widen(y, row));
    halve_rows(image.extent, scratch.split_at(length).into(), out);
}

fn add_and_rectify(added: Option<&[Floats]>, row: &mut [Floats]) {
    vectorised!(simd => for (at, vector) in row.iter_mut().enumerate() {
        let sum = if let Some(added) = added { vector.load(simd) + added[at].load(simd) } else { vector.load(simd) };
        *vector = Floats(*sum.max(0.0));
    });
}

/// Each pixel of the `fine` row `y`, plus the `coarse` pixel that it lies in.
fn sum_repeated(fine: &[Halves], coarse: &Packed, y: usize, out: &mut [Floats]) {
    let (channels, source) = (coarse.channels, coarse.row(y / 2));
    vectorised!(simd => for (x, (out, fine)) in out.chunks_exact_mut(channels).zip(fine.chunks_exact(channels)).enumerate() {
        for ((out, fine), added) in out.iter_mut().zip(fine).zip(&source[x / 2 * channels..]) {
            *out = Floats(*(fine.load(simd) + added.load(simd)));
        }
    });
}
