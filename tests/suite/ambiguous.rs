//! Blends where noise is hard to tell from the picture: fireflies that both of two candidates hold, and faint shadows.

use bluepick::{Frame, Model, Optimizer, Pick, evaluate, optimize};
use ndarray::{Array3, Array4, Array5, Axis, s};
use rand::RngExt;

use crate::picking::options;
use crate::support::{Shot, random};

const WALL: f32 = 0.2;

/// Two candidates of a grey wall of 64x48, whose light is multiplied by a `factor` of x, y and two uniform numbers.
fn wall(frames: usize, factor: impl Fn(usize, usize, [f32; 2]) -> f32) -> Array5<f32> {
    let mut random = random(1);
    let grey = Array5::from_shape_fn((frames, 2, 48, 64, 1), |(_, _, y, x, _)| WALL * factor(x, y, random.random()));
    grey.broadcast((frames, 2, 48, 64, 3)).unwrap().to_owned()
}

fn blend(candidates: &Array5<f32>) -> Array4<f32> {
    optimize(candidates.view(), None, &options(|o| o.pick = Pick::Blend)).unwrap()
}

#[test]
fn a_dense_patch_of_fireflies_leaves_no_specks() {
    let (chance, height) = (0.05, 4.0);
    let candidates = wall(8, |x, y, [grain, hit]| {
        let is_firefly = x.abs_diff(32) < 14 && y.abs_diff(24) < 14 && hit < chance;
        0.9 + 0.2 * grain + if is_firefly { height } else { 0.0 }
    });
    let brightest = blend(&candidates).fold(0.0_f32, |most, &value| most.max(value));
    assert!(brightest < 1.2 * WALL * (1.0 + chance * height), "{brightest}");
}

#[test]
fn one_firefly_in_both_candidates_brings_back_no_grain_around_it() {
    let mut candidates = wall(1, |_, _, [grain, _]| 0.7 + 0.6 * grain);
    candidates.slice_mut(s![0, 0, 24, 32, ..]).fill(12.0);
    candidates.slice_mut(s![0, 1, 24, 32, ..]).fill(3.0);
    let [ours, plain] = [blend(&candidates), candidates.mean_axis(Axis(1)).unwrap()].map(|frame| {
        (&frame.slice(s![0, 15..20, 24..40, 0]) - &frame.slice(s![0, 15..20, 25..41, 0])).pow2().sum().sqrt()
    });
    assert!(ours < 0.1 * plain, "{ours} against {plain}");
}

#[test]
fn a_faint_shadow_that_slides_over_a_texture_looks_truer_than_in_the_mean() {
    let mut random = random(2);
    let tiles = Array3::from_shape_fn((12, 16, 1), |_| random.random_range(0.2..0.8));
    let albedo = Array3::from_shape_fn((48, 64, 3), |(y, x, _)| tiles[[y / 4, x / 4, 0]]);
    let is_shaded = |frame: usize, y: usize| (4..7).contains(&(y as isize - 2 * frame as isize));
    let truth = Array4::from_shape_fn((20, 48, 64, 3), |(frame, y, x, c)| {
        albedo[[y, x, c]] * if is_shaded(frame, y) { 0.82 } else { 1.0 }
    });
    let shot = Shot::of(truth, 15);
    let mut optimizer = Optimizer::new(&options(|o| o.pick = Pick::Blend)).unwrap();
    let mut finished = Vec::new();
    for candidates in shot.candidates.outer_iter() {
        let mut frame = Frame::new(candidates);
        frame.albedo = Some(albedo.view());
        finished.extend(optimizer.push(frame).unwrap());
    }
    finished.extend(optimizer.finish());
    let frames = ndarray::stack(Axis(0), &finished.iter().map(|frame| frame.image.view()).collect::<Vec<_>>()).unwrap();
    let [ours, plain] =
        [frames, shot.mean()].map(|frames| evaluate(frames.view(), shot.truth.view(), &Model::default()).unwrap());
    assert!(ours.prelmse < 0.85 * plain.prelmse && ours.relmse < 0.2 * plain.relmse, "{ours:?} against {plain:?}");
}
