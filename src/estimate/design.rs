//! Which pixels and candidates each fold gets. A small picture is repeated whole, and a large one is sampled by crops.

use std::ops::Range;

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::image::window::Window;

/// Two to run on, and two whose difference shows their own noise.
pub(crate) const LEAST_CANDIDATES: usize = 4;

/// The folds together get this many pixels of each frame, and one in [`SHARE`] besides, up to [`MOST_PIXELS`].
const BASE_PIXELS: usize = 80_000;
const SHARE: usize = 10;
const MOST_PIXELS: usize = 250_000;
/// Crops take no more than one pixel in this many, once that gives [`BASE_PIXELS`]. From 640x360 up, they then add
/// under half to the run's time.
const CROPPED_SHARE: usize = 3;
/// Folds, at most. More repeats of a small picture would add little, and more crops would be too small to track motion.
const FOLDS: usize = 12;
/// The fewest rows of a crop, if the picture has them.
const LEAST_ROWS: usize = 64;
/// One part in this of each side of a crop is not counted, because the guide lacks its surroundings there.
const MARGIN: usize = 10;
/// A whole picture is summed in up to this many blocks a side, each at least [`BLOCK`] pixels a side and [`EPOCH`]
/// frames long, which makes them nearly independent under the eye's blur.
const BLOCKS: usize = 8;
const BLOCK: usize = 10;
const EPOCH: usize = 16;

/// The pixels of each frame that all folds get together, at most.
pub(crate) fn pixels([width, height]: [usize; 2]) -> usize {
    let area = width * height;
    let budget = (BASE_PIXELS + area / SHARE).min(MOST_PIXELS);
    budget.min(if area <= budget { FOLDS * area } else { (area / CROPPED_SHARE).max(BASE_PIXELS) })
}

/// What one fold gets.
#[derive(Clone, Debug)]
pub(super) struct Trial {
    /// On the canvas.
    pub crop: Window,
    /// The blocks that are summed, counted from the crop's corner.
    pub columns: Vec<Range<usize>>,
    pub rows: Vec<Range<usize>>,
    pub kept: Vec<usize>,
    pub held: Vec<usize>,
    /// The crop's number, unless it is the whole picture.
    sample: Option<usize>,
}

impl Trial {
    /// Names the sum that a block of a frame belongs to. Different sums have independent errors.
    pub fn cluster(&self, block: usize, frame: usize) -> [usize; 2] {
        self.sample.map_or([block, frame / EPOCH], |crop| [crop, 0])
    }
}

pub(super) struct Design {
    pub trials: Vec<Trial>,
    /// All candidates over those that a fold keeps.
    pub shortfall: f64,
    /// The pixels that the folds count, over those of the picture.
    pub coverage: f64,
}

impl Design {
    pub fn new([width, height]: [usize; 2], candidates: usize, seed: u64) -> Self {
        let mut random = crate::random::stream(seed, &[]);
        // A quarter balances the noise of the stand-in against the difference between a fold and the run.
        let held = ((candidates + 2) / 4).max(2);
        let mut splits: Vec<(Vec<usize>, Vec<usize>)> = Vec::new();
        let mut order: Vec<usize> = (0..candidates).collect();
        for _ in 0..FOLDS {
            // Each round holds every candidate out, so that no firefly counts more than another.
            for _ in 0..candidates.div_ceil(held) {
                order.rotate_left(held);
                let split = (0..candidates).partition(|index| !order[..held].contains(index));
                if !splits.contains(&split) {
                    splits.push(split);
                }
            }
            order.shuffle(&mut random);
        }

        let budget = pixels([width, height]);
        let repeats = budget / (width * height);
        let trials: Vec<Trial> = if repeats > 0 {
            let blocks = |side: usize| parts(side, (side / BLOCK).clamp(1, BLOCKS)).collect();
            let crop = Window::sized(width, height);
            let trial =
                |(kept, held)| Trial { crop, columns: blocks(width), rows: blocks(height), kept, held, sample: None };
            splits.into_iter().take(repeats).map(trial).collect()
        } else {
            // Stratified sampling: one crop at a random place in each cell of a grid.
            let down = (FOLDS * height / width).isqrt().clamp(1, FOLDS);
            let across = FOLDS / down;
            let each = budget / (down * across);
            let cells =
                parts(height, down).flat_map(|rows| parts(width, across).map(move |columns| [columns, rows.clone()]));
            let trial = |(sample, [columns, rows]): (usize, [Range<usize>; 2])| {
                let (kept, held) = splits[sample % splits.len()].clone();
                let high = (each * rows.len() / columns.len()).isqrt().max(LEAST_ROWS).min(rows.len());
                let wide = (each / high).clamp(1, columns.len());
                let x = random.random_range(columns.start..=columns.end - wide);
                let y = random.random_range(rows.start..=rows.end - high);
                let crop = Window { x: x as i64, y: y as i64, width: wide, height: high };
                let inner = |side: usize| vec![Range { start: side / MARGIN, end: side - side / MARGIN }];
                Trial { crop, columns: inner(wide), rows: inner(high), kept, held, sample: Some(sample) }
            };
            cells.enumerate().map(trial).collect()
        };
        let length = |blocks: &[Range<usize>]| blocks.iter().map(Range::len).sum::<usize>();
        let counted: usize = trials.iter().map(|trial| length(&trial.columns) * length(&trial.rows)).sum();
        let shortfall = candidates as f64 / (candidates - held) as f64;
        Self { trials, shortfall, coverage: counted as f64 / (width * height) as f64 }
    }
}

/// `0..length` in `count` parts that differ by one at most.
pub(super) fn parts(length: usize, count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).map(move |part| part * length / count..(part + 1) * length / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn folds_stay_inside_the_picture_and_the_budget() {
        for size in
            [[1, 1], [192, 108], [298, 298], [300, 300], [1920, 1080], [30_000, 4], [4, 30_000], [16_384, 8_640]]
        {
            for candidates in [4, 5, 15, 64] {
                let Design { trials, .. } = Design::new(size, candidates, 1);
                let canvas = Window::sized(size[0], size[1]);
                let area: usize = trials.iter().map(|trial| trial.crop.width * trial.crop.height).sum();
                assert!((pixels(size) / 3..=pixels(size)).contains(&area), "{size:?}: {area}");
                for Trial { crop, kept, held, .. } in trials {
                    assert_eq!(canvas.union(crop), canvas);
                    assert!(kept.len() >= 2 && held.len() >= 2 && kept.len() + held.len() == candidates);
                    assert!(held.iter().all(|index| !kept.contains(index)));
                }
            }
        }
    }
}
