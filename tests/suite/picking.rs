//! Picking and scoring in memory.

use bluepick::{
    Effort, Error, Frame, Model, Norm, Optimizer, Options, Pick, Picked, Score, Temporal, evaluate, optimize,
};
use ndarray::{Array4, Array5, Axis, indices, s};
use rand::RngExt;

use crate::support::{Shot, random};
use crate::textbook;

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

/// The papers' method, with a `change`.
fn exact(change: impl FnOnce(&mut Options)) -> Options {
    options(|o| {
        (o.pick, o.norm) = (Pick::One, Norm::L2);
        change(o);
    })
}

fn guided(shot: &Shot, options: &Options) -> Array4<f32> {
    optimize(shot.candidates.view(), Some(shot.truth.view()), options).unwrap()
}

fn score(shot: &Shot, frames: &Array4<f32>, model: &Model) -> Score {
    evaluate(frames.view(), shot.truth.view(), model).unwrap()
}

pub fn stream(shot: &Shot, options: &Options, is_guided: bool) -> Vec<Picked> {
    let mut optimizer = Optimizer::new(options).unwrap();
    let mut picked = Vec::new();
    for (candidates, truth) in shot.candidates.outer_iter().zip(shot.truth.outer_iter()) {
        let mut frame = Frame::new(candidates);
        frame.guide = is_guided.then_some(truth);
        picked.extend(optimizer.push(frame).unwrap());
    }
    picked.extend(optimizer.finish());
    picked
}

#[test]
fn evaluate_agrees_with_the_textbook_filter() {
    let shot = Shot::new(11, 2, 13, 21);
    for alpha in [1.0, 0.2] {
        let mut shown = shot.first();
        for frame in 1..11 {
            let blend =
                &shown.index_axis(Axis(0), frame) * alpha + &shown.index_axis(Axis(0), frame - 1) * (1.0 - alpha);
            shown.index_axis_mut(Axis(0), frame).assign(&blend);
        }
        let [error, seen] = [&(shown - &shot.truth), &shot.truth]
            .map(|frames| textbook::perceive(frames.view()).split_off(8 * 13 * 21).concat());
        let mean = |term: fn((&f32, &f32)) -> f32| {
            f64::from(error.iter().zip(&seen).map(term).sum::<f32>()) / error.len() as f64
        };
        let found = score(&shot, &shot.first(), &options(|o| o.model.taa = Some(alpha.into())).model);
        assert!((found.prelmse / mean(|(e, i)| e * e / (i * i + 0.01)) - 1.0).abs() < 1e-4);
        assert!((found.l1 / mean(|(e, _)| e.abs()) - 1.0).abs() < 1e-4);
    }
}

#[test]
fn each_effort_beats_the_last_and_all_beat_the_textbook() {
    let (shot, mut sweeps) = (Shot::new(14, 15, 24, 24), 0..5);
    let mut last = score(
        &shot,
        &textbook::optimize(shot.candidates.view(), shot.truth.view(), |_| sweeps.next().is_some()),
        &Model::default(),
    )
    .prelmse;
    assert!(last < 0.1 * score(&shot, &shot.first(), &Model::default()).prelmse);
    for effort in [Effort::Fast, Effort::Default, Effort::Best] {
        let error = score(&shot, &guided(&shot, &exact(|o| o.effort = effort)), &Model::default()).prelmse;
        assert!(error < last, "{effort:?}: {error} against {last}");
        last = error;
    }
}

#[test]
fn every_size_gives_candidates_or_their_means_alpha_included() {
    for (frames, count, height, width) in [(1, 2, 1, 1), (2, 3, 1, 17), (2, 64, 5, 3), (3, 33, 35, 131), (20, 2, 2, 2)]
    {
        let shot = Shot::of(Array4::from_elem((frames, height, width, 4), 0.5), count);
        for (pick, is_guided) in [(Pick::One, true), (Pick::One, false), (Pick::Subset, true), (Pick::Subset, false)] {
            let picked = stream(&shot, &options(|o| o.pick = pick), is_guided);
            assert_eq!(picked.len(), frames);
            for (frame, y, x) in indices((frames, height, width)) {
                let members: Vec<usize> =
                    (0..64).filter(|index| picked[frame].members[[y, x]] >> index & 1 == 1).collect();
                let mean = shot
                    .candidates
                    .slice(s![frame, .., y, x, ..])
                    .select(Axis(0), &members)
                    .mean_axis(Axis(0))
                    .unwrap();
                let tolerance = if pick == Pick::One { 0.0 } else { 1e-6 };
                assert!(pick == Pick::Subset || members.len() == 1);
                assert!((mean - picked[frame].image.slice(s![y, x, ..])).iter().all(|miss| miss.abs() <= tolerance));
            }
        }
    }
}

#[test]
fn picks_do_best_by_the_model_and_norm_they_were_made_for() {
    let shot = Shot::new(16, 15, 32, 32);
    let plain = guided(&shot, &exact(|_| ()));
    for other in [
        exact(|o| o.model.taa = Some(0.2)),
        exact(|o| o.model.fps = Some(24.0)),
        exact(|o| o.model.temporal = Temporal::None),
        exact(|o| o.model.temporal = Temporal::Taps(vec![1.0, 0.0, 1.0])),
        exact(|o| (o.model.sigma, o.model.radius) = (1.485, 4)),
        exact(|o| (o.model.sigma, o.model.radius) = (8.0, 10)),
    ] {
        let [ours, theirs] = [&guided(&shot, &other), &plain].map(|frames| score(&shot, frames, &other.model).prelmse);
        assert!(ours < 0.95 * theirs, "{other:?}: {ours} against {theirs}");
    }
    let [ours, theirs] = [&guided(&shot, &exact(|o| o.norm = Norm::L1)), &plain]
        .map(|frames| score(&shot, frames, &Model::default()).l1);
    assert!(ours < theirs);
}

#[test]
fn the_last_frames_are_as_good_as_the_middle_and_a_subset_is_far_better() {
    let shot = Shot::new(20, 15, 48, 48);
    let [one, subset] = [Pick::One, Pick::Subset]
        .map(|pick| score(&shot, &guided(&shot, &options(|o| o.pick = pick)), &Model::default()));
    assert!(one.per_frame[17..].iter().all(|&error| error < 1.2 * one.prelmse));
    assert!(
        subset.prelmse < 0.2 * one.prelmse
            && subset.relmse < 0.4 * score(&shot, &shot.mean(), &Model::default()).relmse
    );
}

#[test]
fn one_pixel_gets_the_best_of_its_subsets() {
    let options = options(|o| (o.pick, o.norm, o.effort) = (Pick::Subset, Norm::L2, Effort::Best));
    for seed in 0..20 {
        let mut random = random(seed);
        let candidates = Array5::from_shape_simple_fn((1, 3, 1, 1, 3), || random.random::<f32>());
        let shot = Shot { candidates, truth: Array4::from_elem((1, 1, 1, 3), 0.5) };
        let miss = |pixel: Array4<f32>| (pixel - 0.5).pow2().sum();
        let of_subset = |mask: usize| {
            let members: Vec<usize> = (0..3).filter(|index| mask >> index & 1 == 1).collect();
            miss(shot.candidates.select(Axis(1), &members).mean_axis(Axis(1)).unwrap())
        };
        let ours = miss(guided(&shot, &options));
        assert!((1..8).all(|mask| ours <= of_subset(mask) + 1e-6), "seed {seed}");
    }
}

#[test]
fn what_is_not_finite_is_never_picked_and_does_not_spread() {
    let mut shot = Shot::of(Array4::from_elem((12, 20, 20, 4), 0.5), 8);
    let clean = guided(&shot, &Options::default());
    for (index, (channel, value)) in
        [(0, f32::NAN), (1, f32::INFINITY), (2, f32::NEG_INFINITY), (3, f32::NAN)].into_iter().enumerate()
    {
        shot.candidates.slice_mut(s![9, 2 * index, 5, .., channel]).fill(value);
    }
    shot.candidates.slice_mut(s![9, .., 12, 12, 1]).fill(f32::NAN);
    for (pick, is_guided) in [(Pick::One, true), (Pick::Subset, true), (Pick::One, false), (Pick::Subset, false)] {
        let picked = stream(&shot, &options(|o| o.pick = pick), is_guided);
        assert!(picked.iter().all(|frame| frame.image.iter().chain(&frame.guide).all(|value| value.is_finite())));
        assert!(picked[9].members.row(5).iter().all(|&members| members != 0 && members & 0x55 == 0));
        assert_eq!((picked[9].members[[12, 12]], picked[9].image[[12, 12, 0]]), (0, picked[9].guide[[12, 12, 0]]));
        assert!((picked[9].guide[[12, 12, 0]] - 0.5).abs() < 0.1);
    }
    let mut guide = shot.truth.clone();
    guide[[9, 3, 3, 0]] = f32::INFINITY;
    let flawed = optimize(shot.candidates.view(), Some(guide.view()), &Options::default()).unwrap();
    assert!(score(&shot, &flawed, &Model::default()).prelmse < 1.5 * score(&shot, &clean, &Model::default()).prelmse);
}

#[test]
fn extreme_values_pass_unclamped_and_no_mean_overflows() {
    for value in [-3.5, 65504.0, f32::MAX, f32::MIN, 1e-40, 0.0] {
        let candidates = Array5::from_elem((3, 15, 9, 9, 3), value);
        for change in [|_: &mut Options| (), |o: &mut Options| o.pick = Pick::One, |o: &mut Options| o.norm = Norm::L1]
        {
            let picked = optimize(candidates.view(), None, &options(change)).unwrap();
            assert!(picked.iter().all(|found| (found - value).abs() <= 1e-6 * value.abs() + 1e-42), "{value}");
        }
    }
}

#[test]
fn arrays_of_the_wrong_shape_are_refused() {
    for shape in [(0, 2, 2, 2, 3), (1, 0, 2, 2, 3), (1, 65, 2, 2, 3), (1, 2, 0, 2, 3), (1, 2, 2, 2, 2)] {
        assert!(matches!(optimize(Array5::zeros(shape).view(), None, &Options::default()), Err(Error::Invalid(_))));
    }
    let (shot, other) = (Shot::new(2, 2, 4, 4), Shot::new(2, 2, 4, 5));
    assert!(optimize(shot.candidates.view(), Some(other.truth.view()), &Options::default()).is_err());
    assert!(evaluate(shot.truth.view(), other.truth.view(), &Model::default()).is_err());
    let mut optimizer = Optimizer::new(&Options::default()).unwrap();
    let accepted =
        [&shot, &other].map(|shot| optimizer.push(Frame::new(shot.candidates.index_axis(Axis(0), 0))).is_ok());
    assert_eq!(accepted, [true, false]);
}
