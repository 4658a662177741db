//! Vertical optimisation as the papers give it: start at candidate 0, sweep in serpentine order, and price each swap
//! by walking the whole 7x7x8 kernel. It shares no code with bluepick, and knows only the default model.

use ndarray::{Array4, ArrayView4, ArrayView5, Axis, indices, s};

const SPATIAL: [f32; 7] = [0.075450, 0.133002, 0.186886, 0.209323, 0.186886, 0.133002, 0.075450];
const TEMPORAL: [f32; 8] = [0.038644, 0.389204, 0.395338, 0.173769, 0.040945, -0.006626, -0.016612, -0.014662];

/// Calls `visit` with the flat index and the weight of each pixel in which `[frame, y, x]` is perceived.
fn footprint([frames, height, width]: [usize; 3], [frame, y, x]: [usize; 3], mut visit: impl FnMut(usize, f32)) {
    for later in frame..(frame + 8).min(frames) {
        for row in y.saturating_sub(3)..(y + 4).min(height) {
            let weight = TEMPORAL[later - frame] * SPATIAL[row + 3 - y];
            for column in x.saturating_sub(3)..(x + 4).min(width) {
                visit((later * height + row) * width + column, weight * SPATIAL[column + 3 - x]);
            }
        }
    }
}

/// Adds a pixel of this `colour` to a perceived sequence.
fn splat(perceived: &mut [[f32; 3]], size: [usize; 3], place: [usize; 3], colour: [f32; 3]) {
    footprint(size, place, |at, weight| (0..3).for_each(|c| perceived[at][c] += weight * colour[c]));
}

/// `gt * gs * frames`, pixel by pixel.
pub fn perceive(frames: ArrayView4<'_, f32>) -> Vec<[f32; 3]> {
    let (count, height, width, _) = frames.dim();
    let mut perceived = vec![[0.0; 3]; count * height * width];
    for (frame, y, x) in indices((count, height, width)) {
        splat(&mut perceived, [count, height, width], [frame, y, x], [0, 1, 2].map(|c| frames[[frame, y, x, c]]));
    }
    perceived
}

/// `candidates` is `[frame, candidate, y, x, channel]`. `after_sweep` sees the picks so far, and says whether to go on.
pub fn optimize(
    candidates: ArrayView5<'_, f32>,
    guide: ArrayView4<'_, f32>,
    mut after_sweep: impl FnMut(&Array4<f32>) -> bool,
) -> Array4<f32> {
    let (frames, count, height, width, _) = candidates.dim();
    let mut picks = candidates.index_axis(Axis(1), 0).to_owned();
    let mut error = perceive((&picks - &guide).view());
    let weights: Vec<[f32; 3]> =
        perceive(guide).into_iter().map(|seen| seen.map(|value| 1.0 / (value * value + 0.01))).collect();
    loop {
        for (frame, y, step) in indices((frames, height, width)) {
            let x = if y % 2 == 0 { step } else { width - 1 - step };
            let change =
                |index: usize| [0, 1, 2].map(|c| candidates[[frame, index, y, x, c]] - picks[[frame, y, x, c]]);
            let price = |change: [f32; 3]| {
                let mut sums = [0.0; 3];
                footprint([frames, height, width], [frame, y, x], |at, tap| {
                    (0..3).for_each(|c| {
                        sums[c] += weights[at][c] * tap * change[c] * (2.0 * error[at][c] + tap * change[c])
                    });
                });
                sums.iter().sum::<f32>()
            };
            let best = (0..count).map(|index| (price(change(index)), index)).min_by(|a, b| a.0.total_cmp(&b.0));
            if let Some((_, index)) = best.filter(|best| best.0 < 0.0) {
                splat(&mut error, [frames, height, width], [frame, y, x], change(index));
                picks.slice_mut(s![frame, y, x, ..]).assign(&candidates.slice(s![frame, index, y, x, ..]));
            }
        }
        if !after_sweep(&picks) {
            return picks;
        }
    }
}
