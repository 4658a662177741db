//! Tells a frame whose noise is that of the frame before, as it is if the seed never changes.
//!
//! Blending such frames removes nothing, yet they agree so well that their noise would pass for detail.

use super::record::{ALPHA, ERROR, LIGHT, Record};
use crate::image::parallel;

/// The patches that are looked at along each axis, at most; and their width and height.
const PATCHES: usize = 24;
const PATCH: [usize; 2] = [16, 4];
/// With new noise, the finest detail changes by about 0.8 of the two frames' standard errors together. It repeats if in
/// three quarters of the patches it changes by less than this: where the errors are estimated, and where they are measured.
/// Stratified candidates and wide pixel filters make the measured ones too large.
const REPEATED: [f32; 2] = [0.35, 0.2];

pub(crate) fn repeats(later: &Record, earlier: &Record) -> bool {
    let [ours, theirs] = [later.window, earlier.window];
    let starts = |own: std::ops::Range<i64>, other: std::ops::Range<i64>, side: usize| -> Vec<i64> {
        let shared = own.start.max(other.start)..own.end.min(other.end) - side as i64 + 1;
        let step = (shared.clone().count() / PATCHES).max(side);
        shared.step_by(step).collect()
    };
    let lefts = starts(ours.columns(), theirs.columns(), PATCH[0]);
    let tops = starts(ours.rows(), theirs.rows(), PATCH[1]);
    let row = |index: usize| -> Vec<f32> {
        lefts.iter().filter_map(|&left| change([later, earlier], left, tops[index])).collect()
    };
    let mut changes = parallel::map(tops.len(), row).concat();
    changes.sort_by(f32::total_cmp);
    changes.get(changes.len() * 3 / 4).is_some_and(|&change| change < REPEATED[usize::from(later.is_measured)])
}

/// How much a patch's second differences change between two frames, over their standard errors. `None` if it has no noise.
fn change(frames: [&Record; 2], left: i64, top: i64) -> Option<f32> {
    let [mut changed, mut errors] = [0.0; 2];
    for (y, x) in ndarray::indices((PATCH[1], PATCH[0] - 2)) {
        // Colour, and then alpha in keys, as the standard error counts it.
        let value = |frame: usize, channel: usize, across: usize| {
            let Record { window, fine, scale, key, .. } = frames[frame];
            let [x, y] = [(left - window.x) as usize + x + across, (top - window.y) as usize + y];
            match LIGHT.iter().position(|&light| light == channel) {
                Some(plane) => fine.light.value(plane, x, y) / scale,
                None => fine.alpha.as_ref().map_or(0.0, |alpha| alpha.value(0, x, y) * key),
            }
        };
        let bend =
            |frame, channel| value(frame, channel, 1) - 0.5 * (value(frame, channel, 0) + value(frame, channel, 2));
        changed += (0..=ALPHA).map(|channel| (bend(0, channel) - bend(1, channel)).powi(2)).sum::<f32>().sqrt();
        errors += value(0, ERROR, 1) + value(1, ERROR, 1);
    }
    (errors > 0.0).then(|| changed / errors)
}
