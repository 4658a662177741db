//! The automatic guide, on motion, cuts, flashes and fireflies.

use bluepick::{Effort, Frame, Model, Optimizer, Pick, evaluate};
use ndarray::{Array3, Array4, Axis, s};
use rand::RngExt;

use crate::picking::options;
use crate::support::{Shot, pattern, random};

/// Subset picks and guides with no reference, and optionally one vector pass for all frames.
fn unguided(shot: &Shot, vector: Option<[f32; 4]>) -> [Array4<f32>; 2] {
    unguided_at(Effort::Default, shot, vector, None)
}

fn unguided_at(
    effort: Effort,
    shot: &Shot,
    vector: Option<[f32; 4]>,
    albedo: Option<&Array4<f32>>,
) -> [Array4<f32>; 2] {
    let (_, height, width, _) = shot.truth.dim();
    let vector = vector.map(|vector| Array3::from_shape_fn((height, width, 4), |(_, _, c)| vector[c]));
    let mut optimizer = Optimizer::new(&options(|o| (o.pick, o.effort) = (Pick::Subset, effort))).unwrap();
    let mut picked = Vec::new();
    for (index, candidates) in shot.candidates.outer_iter().enumerate() {
        let mut frame = Frame::new(candidates);
        frame.vector = vector.as_ref().map(|vector| vector.view());
        frame.albedo = albedo.map(|albedo| albedo.index_axis(Axis(0), index));
        picked.extend(optimizer.push(frame).unwrap());
    }
    picked.extend(optimizer.finish());
    let images: (Vec<_>, Vec<_>) = picked.iter().map(|frame| (frame.image.view(), frame.guide.view())).unzip();
    [images.0, images.1].map(|views| ndarray::stack(Axis(0), &views).unwrap())
}

fn animated(frames: usize, value: impl Fn(usize, f32, f32, usize) -> f32) -> Shot {
    Shot::of(Array4::from_shape_fn((frames, 48, 64, 3), |(frame, y, x, c)| value(frame, x as f32, y as f32, c)), 15)
}

/// pRelMSE as a ratio to the mean's: overall, and in the worst frame.
fn against_mean(shot: &Shot, frames: &Array4<f32>) -> (f64, f64) {
    let [ours, mean] =
        [frames, &shot.mean()].map(|frames| evaluate(frames.view(), shot.truth.view(), &Model::default()).unwrap());
    (ours.prelmse / mean.prelmse, ours.per_frame.iter().zip(&mean.per_frame).map(|(a, b)| a / b).fold(0.0, f64::max))
}

#[test]
fn it_beats_the_mean_on_still_moving_and_fading_scenes() {
    for (speed, fade, limit) in [(0.0, 0.0, 0.35), (0.4, 0.0, 0.4), (1.7, 0.0, 0.5), (0.0, 0.04, 0.5)] {
        let shot = animated(20, |frame, x, y, c| {
            pattern(x + speed * frame as f32, y - 0.5 * speed * frame as f32, c) * (1.0 + fade * frame as f32)
        });
        let (overall, worst) = against_mean(&shot, &unguided(&shot, None)[0]);
        assert!(overall < limit && worst < 0.9, "speed {speed}, fade {fade}: {overall}, {worst}");
    }
}

#[test]
fn a_vector_pass_is_followed_and_a_wrong_one_is_overruled() {
    // The content moves 5 pixels left and 3 down in each frame.
    let shot = animated(18, |frame, x, y, c| pattern(x + 5.0 * frame as f32, y - 3.0 * frame as f32, c));
    let [right, wrong] = [[5.0, 3.0, 5.0, 3.0], [5.0, -3.0, 5.0, -3.0]]
        .map(|vector| against_mean(&shot, &unguided(&shot, Some(vector))[0]));
    assert!(right.0 < 0.5 && wrong.0 < 0.5 && wrong.1 < 0.9, "{right:?}, {wrong:?}");
}

#[test]
fn fast_effort_follows_motion_and_leaves_no_ghosts_at_any_size() {
    // With an albedo pass, cells are merged. Of an odd number each way, the last merged ones are half empty.
    for (height, width) in [(48, 64), (43, 67)] {
        let truth = Array4::from_shape_fn((16, height, width, 3), |(frame, y, x, c)| {
            let [x, y] = [x as f32 + 5.0 * frame as f32, y as f32 - 3.0 * frame as f32];
            if frame < 11 { pattern(x, y, c) } else { 0.6 * pattern(x + 9.0, y + 31.0, 2 - c) }
        });
        let shot = Shot::of(truth, 15);
        for vector in [None, Some([5.0, 3.0, 5.0, 3.0]), Some([5.0, -3.0, 5.0, -3.0])] {
            let (overall, worst) = against_mean(&shot, &unguided_at(Effort::Fast, &shot, vector, Some(&shot.truth))[1]);
            assert!(overall < 0.8 && worst < 0.9, "{width}x{height}, {vector:?}: {overall}, {worst}");
        }
    }
}

#[test]
fn cuts_flashes_and_fast_objects_leave_no_ghosts() {
    let cut =
        animated(20, |frame, x, y, c| if frame < 11 { pattern(x, y, c) } else { 0.6 * pattern(y + 9.0, x, 2 - c) });
    let flash = animated(20, |frame, x, y, c| pattern(x, y, c) * if frame == 11 { 1.5 } else { 1.0 });
    let dart = animated(20, |frame, x, y, c| {
        if (x - (7 * frame % 64) as f32).abs() < 2.0 && (y - 24.0).abs() < 9.0 { 0.05 } else { pattern(x, y, c) }
    });
    for (name, shot) in [("cut", cut), ("flash", flash), ("dart", dart)] {
        let (overall, worst) = against_mean(&shot, &unguided(&shot, None)[0]);
        assert!(overall < 0.7 && worst < 0.9, "{name}: {overall}, {worst}");
    }
}

#[test]
fn a_moving_lamp_keeps_its_edge() {
    const LAMP: f32 = 1000.0;
    const POINTS: usize = 400;
    let light = |frame: usize, x: f32, y: f32| {
        if (x - 20.0 - 0.63 * frame as f32).hypot(y - 24.0) < 8.0 { LAMP } else { 0.0 }
    };
    let mut shot = animated(24, |_, x, y, c| 0.5 * pattern(x, y, c));
    let mut random = random(1);
    for (frame, y, x) in ndarray::indices((24, 48, 64)) {
        let mut sample = || light(frame, x as f32 + random.random::<f32>(), y as f32 + random.random::<f32>());
        let truth = (0..POINTS).map(|_| sample()).sum::<f32>() / POINTS as f32;
        shot.truth.slice_mut(s![frame, y, x, ..]).mapv_inplace(|wall| wall + truth);
        shot.candidates.slice_mut(s![frame, .., y, x, ..]).outer_iter_mut().for_each(|mut wall| wall += sample());
    }
    let [_, guide] = unguided(&shot, None);
    // A softened edge is too bright on its dark side, and too dark on its bright side.
    let [outer, inner] = [0.01..0.3, 0.7..0.99].map(|covers| {
        let pixels = guide.iter().zip(&shot.truth).filter(|(_, truth)| covers.contains(&(**truth / LAMP)));
        pixels.clone().map(|(ours, truth)| (ours - truth) / LAMP).sum::<f32>() / pixels.count() as f32
    });
    assert!((outer - inner).abs() < 0.035, "{outer}, {inner}");
    let (overall, _) = against_mean(&shot, &guide);
    assert!(overall < 0.6, "{overall}");
}

#[test]
fn a_single_frame_gets_a_spatial_estimate() {
    let shot = animated(1, |_, x, _, _| if x < 30.0 { 0.2 } else { 0.8 });
    let [guide, mean] = [&unguided(&shot, None)[1], &shot.mean()]
        .map(|frames| evaluate(frames.view(), shot.truth.view(), &Model::default()).unwrap());
    assert!(guide.relmse < 0.2 * mean.relmse && guide.prelmse < mean.prelmse);
}

#[test]
fn a_firefly_is_spread_thin_and_keeps_most_of_its_energy() {
    let mut shot = animated(24, |_, _, _, _| 0.2);
    let calm = unguided(&shot, None)[1].clone();
    shot.candidates.slice_mut(s![12, 3, 24, 30, ..]).mapv_inplace(|value| value + 1500.0);
    let extra = (&unguided(&shot, None)[1] - &calm).index_axis_move(Axis(3), 0);
    // In the mean it is one pixel of 100.
    assert!((extra.sum() / 100.0 - 1.0).abs() < 0.4, "{}", extra.sum());
    assert!(
        extra.iter().all(|&value| value < 100.0 / 400.0),
        "{}",
        extra.fold(0.0_f32, |most, &value| most.max(value))
    );
}
