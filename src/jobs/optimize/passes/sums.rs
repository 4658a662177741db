//! Makes layers that were cleaned apart add up again, wherever they did as they were rendered.
//!
//! What a sum lacks is shared by the square of each layer's light, which is the least-squares correction if layers have
//! equal relative errors. So a dim layer keeps its own, and can be raised by several stops.

use std::array::from_fn;

use super::cleaner::Cleaned;
use crate::image::filter::Edge;
use crate::image::statistics::Moments;
use crate::image::{Image, Rgb, add};
use crate::io::exr::followed::Label;
use crate::io::layers::{Family, Treatment};

/// A sum held if it was off by less than this share, which is several times the rounding of a product of halves; or by
/// less than a few of the smallest halves.
const TOLERANCE: f32 = 0.01;
const LEAST: f32 = 1e-6;
/// Light in no layer may have missed a pixel by chance, so the sum must hold in this many pixels each way around it.
const AROUND: usize = 7;

/// `rendered` are the means of all followed channels, which `labels` describe; `moments` are the `picture`'s.
pub(super) fn restore(
    layers: &mut [Cleaned],
    labels: &[Label],
    rendered: &[Image<1>],
    picture: &Rgb,
    moments: &Moments,
) {
    for Cleaned { channels, light } in layers.iter_mut() {
        // A lobe can hold no light where it has no colour.
        for (component, colour) in
            channels.iter().enumerate().filter_map(|(c, &channel)| Some((c, labels[channel].colour?)))
        {
            light.merge(&rendered[colour], |pixel, [colour]| {
                from_fn(|c| if c == component && colour == 0.0 { 0.0 } else { pixel[c] })
            });
        }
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
        let brightness = |layer: usize| layers[layer].channels.map(|channel| &rendered[channel]);
        let held =
            held(whole.map(brightness), &parts.iter().flat_map(|&part| brightness(part)).collect::<Vec<_>>(), moments);
        let factors = factors(
            whole.map_or(picture, |whole| &layers[whole].light),
            parts.iter().map(|&part| &layers[part].light),
            &held,
        );
        for part in parts {
            layers[part].light.merge(&factors, |light, factors| {
                from_fn(|c| light[c] + (factors[c] * light[c].abs() + factors[3 + c]) * light[c].abs())
            });
        }
    }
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

/// For R, G and B: what a part gains for each unit of its square; and then for each unit of its size.
fn factors<'a>(whole: &Rgb, parts: impl Iterator<Item = &'a Rgb>, held: &Image<1>) -> Image<6> {
    // What the sum lacks, the sum of squares and that of sizes.
    let mut sums: Image<9> = whole.map(|whole| from_fn(|at| if at < 3 { whole[at] } else { 0.0 }));
    for part in parts {
        sums.merge(part, |sums, [r, g, b]| add(sums, [-r, -g, -b, r * r, g * g, b * b, r.abs(), g.abs(), b.abs()]));
    }
    sums.zip(held, |sums, [held]| {
        from_fn(|at| {
            let [lack, power, size] = [0, 3, 6].map(|start| sums[start + at % 3]);
            // To take more than this by squares could turn the brightest part negative.
            let by_squares = lack >= 0.0 || lack * lack <= power;
            let divisor = if by_squares { power } else { size };
            if held > 0.0 && by_squares == (at < 3) && divisor > f32::MIN_POSITIVE.sqrt() {
                lack / divisor
            } else {
                0.0
            }
        })
    })
}
