//! Gives the edges of lamps back the sharpness that warping took from them.
//!
//! Reading a frame between its pixels spreads a step a little. Few edges show that, but a hundredth of a lamp's light
//! outshines the wall beside it. So a pixel on such a step moves toward its darkest or brightest neighbour, whichever it
//! is nearer to. This is one step of a shock filter (Osher and Rudin 1990). It makes no new extremes, and the bright
//! side of a step gains most of what the dark side loses. Stars, hair and whatever stands still are left alone.
//!
//! The constants were found by trial, on discs of several speeds and on the test rooms.

use rayon::prelude::*;

use super::weighing::DARK;
use crate::image::{Image, mix};
use crate::simd::vectorised;

/// The least ratio between the two sides of a step that is sharpened.
const CONTRAST: f32 = 6.0;
/// The filter's strength for each unit of blur, and its limit. Motion along both axes counts as twice the blur, but an
/// edge feels only the motion across it.
const STRENGTH: f32 = 1.1;
const MAX_STRENGTH: f32 = 0.3;

/// `picture` is finite, and `blur` gives the mean [blur](super::warp::Samples::blur) of the samples in pixel `x`, `y`.
pub(super) fn sharpen(picture: &mut Image<4>, key: f32, blur: impl Fn(usize, usize) -> f32 + Sync) {
    let levels = levels(picture, key);
    let change = |x, y| Some((y * levels.width + x, sharpened(picture, &levels, [x, y], blur(x, y))?));
    let of_row = |y| steep(&levels, y).filter_map(move |x| change(x, y));
    let changes: Vec<_> = (0..levels.height).into_par_iter().flat_map_iter(of_row).collect();
    for (at, pixel) in changes {
        picture.pixels[at] = pixel;
    }
}

/// The brightness over a background as bright as the key, so that a matte's edge is no step.
fn levels(picture: &Image<4>, key: f32) -> Image<1> {
    picture.map(|[r, g, b, alpha]| [((r + g + b) * (1.0 / 3.0) + key * (1.0 - alpha)).max(0.0) + key * DARK])
}

/// The pixels of row `y` that have [`CONTRAST`] within their 3x3 neighbourhood.
fn steep(levels: &Image<1>, y: usize) -> impl Iterator<Item = usize> + use<> {
    let width = levels.width;
    let [above, own, below] = [y.saturating_sub(1), y, (y + 1).min(levels.height - 1)].map(|y| levels.values(y));
    let mut lows = vec![f32::INFINITY; width + 2];
    let mut highs = vec![0.0_f32; width + 2];
    let mut surpluses = vec![0.0; width];
    vectorised!(_ => {
        let columns = above.iter().zip(own).zip(below);
        for ((low, high), ((above, &own), &below)) in lows[1..].iter_mut().zip(&mut highs[1..]).zip(columns) {
            *low = above.min(own).min(below);
            *high = above.max(own).max(below);
        }
        for ((surplus, low), high) in surpluses.iter_mut().zip(lows.windows(3)).zip(highs.windows(3)) {
            *surplus = high[0].max(high[1]).max(high[2]) - CONTRAST * low[0].min(low[1]).min(low[2]);
        }
    });
    (0..width).filter(move |&x| surpluses[x] > 0.0)
}

/// The pixel's new value, if it lies on a step.
fn sharpened(picture: &Image<4>, levels: &Image<1>, [x, y]: [usize; 2], blur: f32) -> Option<[f32; 4]> {
    if blur <= 0.0 {
        return None;
    }
    // The 5x5 pixels around it, with the picture's border repeated.
    let place = |column: usize, row: usize| {
        (y + row).saturating_sub(2).min(levels.height - 1) * levels.width
            + (x + column).saturating_sub(2).min(levels.width - 1)
    };
    let level = |at: usize| levels.pixels[at][0];
    let neighbours = (1..4).flat_map(|row| (1..4).map(move |column| place(column, row)));
    let darkest = neighbours.clone().min_by(|&a, &b| level(a).total_cmp(&level(b)))?;
    let brightest = neighbours.max_by(|&a, &b| level(a).total_cmp(&level(b)))?;
    // The bright side must fill 2x2 pixels (a morphological opening). A thinner thing has no side to gain the light.
    let pair = |column: usize, row: usize| level(place(column, row)).min(level(place(column + 1, row)));
    let blocks = (0..4).flat_map(|row| (0..4).map(move |column| pair(column, row).min(pair(column, row + 1))));
    let high = blocks.fold(0.0, f32::max).min(level(brightest));
    let low = level(darkest);
    let own = level(place(2, 2));
    if !(high > CONTRAST * low && low < own && own < high) {
        return None;
    }
    let strength = (STRENGTH * blur).min(MAX_STRENGTH) * (1.0 - CONTRAST * low / high);
    let cover = (own - low) / (high - low);
    let change = strength * (own - low) * (1.0 - cover) * (2.0 * cover - 1.0);
    let target = if change < 0.0 { darkest } else { brightest };
    Some(mix(picture.pixels[place(2, 2)], picture.pixels[target], change / (level(target) - own)))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::stream;

    fn grey(width: usize, height: usize, light: impl Fn(usize, usize) -> f32 + Sync) -> Image<4> {
        Image::from_rows(width, height, |y, row| {
            for (x, out) in row.iter_mut().enumerate() {
                let light = light(x, y);
                *out = [light, light, light, 1.0];
            }
        })
    }

    fn after(picture: &Image<4>, blur: f32) -> Image<4> {
        let mut picture = picture.clone();
        sharpen(&mut picture, 1.0, |_, _| blur);
        picture
    }

    #[test]
    fn a_lamps_edges_get_steeper_by_as_much_on_either_side() {
        let step = grey(8, 5, |x, _| [1.0, 1.0, 101.0, 1001.0, 1001.0, 901.0, 1.0, 1.0][x]);
        let sharp = after(&step, 0.3);
        let light: Vec<f32> = sharp.row(2).iter().map(|pixel| pixel[0]).collect();
        assert!(light[2] < 90.0 && light[5] > 912.0, "{light:?}");
        assert_eq!([0, 1, 3, 4, 6, 7].map(|x| light[x]), [1.0, 1.0, 1001.0, 1001.0, 1.0, 1.0]);
        assert!((light[2] + light[5] - 1002.0).abs() < 2.0, "{light:?}");
        assert_eq!(after(&step, 0.0).pixels, step.pixels);
    }

    #[test]
    fn thin_lights_and_mild_edges_are_left_alone() {
        let star = grey(7, 7, |x, y| if y == 3 { [1.0, 1.0, 90.0, 900.0, 1.0, 1.0, 1.0][x] } else { 1.0 });
        let mild = grey(6, 5, |x, _| [1.0, 1.0, 1.3, 3.7, 4.0, 4.0][x]);
        for picture in [star, mild] {
            assert_eq!(after(&picture, 0.3).pixels, picture.pixels);
        }
    }

    #[test]
    fn the_search_for_steps_misses_none() {
        let mut changed = 0;
        for (width, height) in [(1, 1), (1, 9), (2, 2), (67, 13)] {
            let picture = grey(width, height, |x, y| stream(2, &[x / 2, y / 2]).random_range(-3.0..3.0_f32).exp());
            let levels = levels(&picture, 1.0);
            for (at, (&fast, &before)) in after(&picture, 0.2).pixels.iter().zip(&picture.pixels).enumerate() {
                let plain = sharpened(&picture, &levels, [at % width, at / width], 0.2);
                assert_eq!(fast, plain.unwrap_or(before));
                changed += usize::from(fast != before);
            }
        }
        assert!(changed > 100, "{changed}");
    }
}
