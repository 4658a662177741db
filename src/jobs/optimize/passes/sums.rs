//! Makes layers that were cleaned apart add up again, wherever they did as they were rendered.
//!
//! What a sum lacks is shared by the square of each layer's light nearby, which is the least-squares correction if layers have
//! equal relative errors. So a dim layer keeps its own, and can be raised by several stops. Their noise as rendered is no measure
//! of that, since what cleaning leaves is mostly bias at edges.

use std::array::from_fn;

use super::cleaner::Cleaned;
use crate::image::filter::{Edge, gaussian};
use crate::image::statistics::Moments;
use crate::image::{Image, Rgb, WORKING_RANGE, add, scale, subtract};
use crate::io::exr::followed::Label;
use crate::io::layers::{Family, Treatment};

/// A sum held if it was off by less than this share, which is several times the rounding of a product of halves; or by
/// less than a few of the smallest halves.
const TOLERANCE: f32 = 0.01;
const LEAST: f32 = 1e-6;
/// Light in no layer may have missed a pixel by chance, so the sum must hold in a square of this side around it.
const AROUND: usize = 7;
/// The deviation and radius of the Gaussian over which squares are pooled: about as far as an edge's error spreads.
const NEARBY: (f64, usize) = (2.0, 4);

/// `rendered` are the means of all followed channels, which `labels` describe; `moments` are the `picture`'s.
pub(super) fn restore(
    layers: &mut [Cleaned],
    labels: &[Label],
    rendered: &[Image<1>],
    picture: &Rgb,
    moments: &Moments,
) {
    for Cleaned { channels, light } in layers.iter_mut() {
        blank(light, *channels, labels, rendered);
    }
    let label = |layer: usize| &labels[layers[layer].channels[0]];
    let lights: Vec<usize> = (0..layers.len()).filter(|&layer| label(layer).treatment != Treatment::Ratio).collect();
    // `diffuse_direct` is a part of `diffuse`. Labels are in order, so a whole comes before its parts.
    let whole_of = |layer: usize| {
        let is_whole = |other: &&usize| {
            label(layer).layer.strip_prefix(&label(**other).layer).is_some_and(|rest| rest.starts_with('_'))
        };
        lights.iter().rfind(is_whole).copied()
    };
    let family = |layer: usize| {
        if label(layer).treatment == Treatment::Lobe { Family::Paths } else { Family::of(&label(layer).layer) }
    };
    let kinds: [&[Family]; 4] =
        [&[Family::LightGroups], &[Family::Paths], &[Family::Unknown], &[Family::Paths, Family::Unknown]];
    let mut sums: Vec<(Option<usize>, Vec<usize>)> = Vec::new();
    for whole in [None].into_iter().chain(lights.iter().copied().map(Some)) {
        for kinds in kinds {
            let is_part = |&layer: &usize| whole_of(layer) == whole && kinds.contains(&family(layer));
            let sum = (whole, lights.iter().copied().filter(is_part).collect::<Vec<_>>());
            if !sum.1.is_empty() && !sums.contains(&sum) {
                sums.push(sum);
            }
        }
    }
    for (whole, parts) in sums {
        let planes = |layer: usize| layers[layer].channels.map(|channel| &rendered[channel]);
        let held = held(whole.map(planes), &parts.iter().flat_map(|&part| planes(part)).collect::<Vec<_>>(), moments);
        let target = whole.map_or(picture, |whole| &layers[whole].light).clone();
        let powers = parts.iter().map(|&part| power(&layers[part], labels, rendered)).collect();
        share(layers, &parts, powers, &target, &held);
        // What that would have turned negative is taken from all, in proportion.
        let sizes = parts.iter().map(|&part| layers[part].light.map(|light| light.map(f32::abs))).collect();
        share(layers, &parts, sizes, &target, &held);
    }
}

/// A lobe can hold no light where it has no colour. So this zeroes an `image` there, if these are a lobe's `channels`.
fn blank(image: &mut Rgb, channels: [usize; 3], labels: &[Label], rendered: &[Image<1>]) {
    for (component, colour) in (0..3).filter_map(|component| Some((component, labels[channels[component]].colour?))) {
        image.merge(&rendered[colour], |pixel, [colour]| {
            from_fn(|c| if c == component && colour == 0.0 { 0.0 } else { pixel[c] })
        });
    }
}

/// The mean square of a layer's light around each pixel.
fn power(layer: &Cleaned, labels: &[Label], rendered: &[Image<1>]) -> Rgb {
    let squares = layer.light.map(|light| light.map(|value| value.clamp(-WORKING_RANGE, WORKING_RANGE).powi(2)));
    let mut power = squares.blur(&gaussian(NEARBY.0, NEARBY.1), Edge::Mirror);
    blank(&mut power, layer.channels, labels, rendered);
    power
}

/// 1 where the channels of the `parts` added up to those of the `whole`, or else of the picture.
fn held(whole: Option<[&Image<1>; 3]>, parts: &[&Image<1>], moments: &Moments) -> Image<1> {
    // The sum's miss, and the size of its terms.
    let mut balance = moments.colour.map(|[r, g, b, _]| if whole.is_none() { [r + g + b, 0.0] } else { [0.0; 2] });
    whole.iter().flatten().for_each(|plane| balance.merge(plane, |[miss, size], [value]| [miss + value, size]));
    parts.iter().for_each(|plane| balance.merge(plane, |[miss, size], [value]| [miss - value, size + value.abs()]));
    let holds = balance.map(|[miss, size]| [f32::from(miss.abs() <= TOLERANCE * size + LEAST)]);
    // The sky that shows on transparent film says nothing of the solid pixels beside it.
    let broken = match &moments.alpha {
        Some(alpha) => holds.zip(alpha, |[holds], [alpha, _]| [f32::from(holds == 0.0 && alpha >= 1.0)]),
        None => holds.map(|[holds]| [1.0 - holds]),
    };
    holds.zip(&broken.blur(&[1.0; AROUND], Edge::Zero), |[holds], [broken]| [holds * f32::from(broken == 0.0)])
}

/// Shares what the `parts` lack of the `whole` by their `weights`, where the sum `held`. None turns negative.
fn share(layers: &mut [Cleaned], parts: &[usize], weights: Vec<Rgb>, whole: &Rgb, held: &Image<1>) {
    let (mut lack, mut total) = (whole.clone(), Rgb::zeros(whole.width, whole.height));
    for (&part, weight) in parts.iter().zip(&weights) {
        lack.merge(&layers[part].light, subtract);
        total.merge(weight, add);
    }
    lack.merge(held, |lack, [held]| scale(lack, held));
    for (&part, mut gain) in parts.iter().zip(weights) {
        gain.merge(&total, |weight, total| from_fn(|c| weight[c] / total[c].max(f32::MIN_POSITIVE)));
        gain.merge(&lack, |share, lack| from_fn(|c| share[c] * lack[c]));
        layers[part].light.merge(&gain, |light, gain| {
            from_fn(|c| (light[c] + gain[c]).max(if light[c] < 0.0 { f32::MIN } else { 0.0 }))
        });
    }
}
