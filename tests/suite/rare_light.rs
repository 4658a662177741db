//! Light that comes in rare, bright samples, with no reference to steer by.

use bluepick::{Effort, Norm, Options, Pick, evaluate, optimize};
use ndarray::{Array4, Array5, s};
use rand::RngExt;

use crate::picking::{options, stream};
use crate::support::{Shot, random};

const FRAMES: usize = 20;
const SIDE: usize = 48;

/// A noisy `wall`, plus a `light(y, x)` that each of `count` candidates finds with this `chance`.
fn shot(count: usize, wall: f32, chance: f32, light: impl Fn(f32, f32) -> f32) -> Shot {
    let mut random = random(6);
    let mut candidates = Array5::zeros((FRAMES, count, SIDE, SIDE, 3));
    for (frame, index, y, x) in ndarray::indices((FRAMES, count, SIDE, SIDE)) {
        let found = if random.random::<f32>() < chance { light(y as f32, x as f32) / chance } else { 0.0 };
        candidates.slice_mut(s![frame, index, y, x, ..]).fill(wall * random.random_range(0.3..1.7) + found);
    }
    let truth = Array4::from_shape_fn((FRAMES, SIDE, SIDE, 3), |(_, y, x, _)| wall + light(y as f32, x as f32));
    Shot { candidates, truth }
}

fn caustic(y: f32, x: f32) -> f32 {
    f32::from((x - 24.0).hypot(y - 24.0) < 11.0)
}

/// The light above the `wall`, and the perceived error, each as a ratio to the mean's.
fn against_the_mean(shot: &Shot, wall: f32, guide: Option<&Array4<f32>>, options: &Options) -> [f64; 2] {
    let result = optimize(shot.candidates.view(), guide.map(|guide| guide.view()), options).unwrap();
    let [ours, mean] = [result, shot.mean()].map(|frames| {
        let error = evaluate(frames.view(), shot.truth.view(), &options.model).unwrap().prelmse;
        [frames.iter().map(|&value| f64::from(value - wall)).sum(), error]
    });
    [ours[0] / mean[0], ours[1] / mean[1]]
}

#[test]
fn a_subset_keeps_rare_light_and_is_about_as_good_as_the_mean() {
    let stars = |y: f32, x: f32| 4.0 * f32::from(y % 9.0 == 4.0 && x % 10.0 == 5.0);
    // The guide spreads a caustic over the wall around it, and the fallback corrects that only in part.
    for (name, wall, most, shot) in [
        ("wall", 0.0, 1.02, shot(3, 0.0, 0.003, |_, _| 0.3)),
        ("dim wall", 2e-4, 1.02, shot(6, 2e-4, 0.002, |_, _| 3e-3)),
        ("stars", 0.02, 1.02, shot(5, 0.02, 0.08, stars)),
        ("caustic", 0.15, 1.08, shot(4, 0.15, 0.01, caustic)),
        ("two seeds", 0.2, 1.02, shot(2, 0.2, 0.01, |_, _| 0.15)),
    ] {
        for effort in [Effort::Fast, Effort::Default] {
            let subset = options(|o| (o.pick, o.effort) = (Pick::Subset, effort));
            let [light, error] = against_the_mean(&shot, wall, None, &subset);
            assert!((light - 1.0).abs() < 0.05 && error < most, "{name}, {effort:?}: {light} of the light at {error}");
        }
        let [light, _] = against_the_mean(&shot, wall, None, &options(|o| (o.pick, o.norm) = (Pick::Subset, Norm::L2)));
        assert!(light < 0.95, "{name} is not rare enough to try the fallback: {light}");
    }
}

#[test]
fn rare_light_is_kept_at_any_exposure_and_under_taa() {
    let shot = shot(3, 0.01, 0.003, |_, _| 0.3);
    // Under TAA picks follow the guide further, and that has lost some of this light itself.
    for (exposure, taa, tolerance) in [(3.0, None, 0.05), (0.0, Some(0.2), 0.1)] {
        let subset = options(|o| (o.pick, o.model.exposure, o.model.taa) = (Pick::Subset, exposure, taa));
        let [light, error] = against_the_mean(&shot, 0.01, None, &subset);
        assert!((light - 1.0).abs() < tolerance && error < 1.02, "{:?}: {light} of the light at {error}", subset.model);
    }
}

#[test]
fn fireflies_whose_light_the_wall_can_make_up_for_are_dropped() {
    let shot = shot(15, 0.2, 3e-4, |_, _| 0.03);
    let [light, error] = against_the_mean(&shot, 0.0, None, &options(|o| o.pick = Pick::Subset));
    assert!((light - 1.0).abs() < 0.03 && error < 0.2, "{light} of the light at {error}");
}

#[test]
fn a_subset_leaves_a_guide_that_is_wrong_and_follows_one_that_is_right() {
    let shot = shot(8, 0.5, 1.0, |_, _| 0.0);
    let blotched = Array4::from_shape_fn(shot.truth.dim(), |(_, y, x, _)| 0.5 + 0.05 * (0.2 * (x + y) as f32).sin());
    let error = |shot: &Shot, guide, norm| {
        against_the_mean(shot, 0.0, Some(guide), &options(|o| (o.pick, o.norm) = (Pick::Subset, norm)))[1]
    };
    let [exact, robust] = [Norm::L2, Norm::Robust].map(|norm| error(&shot, &blotched, norm));
    assert!(exact > 10.0 && robust < 1.1, "{exact}, {robust}");

    // Noise that stands still, as when the seed never changes, is no fault of the guide's.
    let first = shot.candidates.slice(s![..1, .., .., .., ..]);
    let still =
        Shot { candidates: first.broadcast(shot.candidates.dim()).unwrap().to_owned(), truth: shot.truth.clone() };
    for shot in [&shot, &still] {
        let ratio = error(shot, &shot.truth, Norm::Robust);
        assert!(ratio < 0.05, "{ratio}");
    }
}

#[test]
fn what_falls_back_is_finite_and_is_named_in_the_members() {
    let mut shot = shot(4, 0.01, 0.003, |_, _| 0.3);
    shot.candidates.slice_mut(s![.., 1, ..;2, .., 0]).fill(f32::NAN);
    for pick in [Pick::One, Pick::Subset] {
        for (frame, picked) in stream(&shot, &options(|o| o.pick = pick), true).into_iter().enumerate() {
            for ((y, x), &members) in picked.members.indexed_iter() {
                let values = (0..4).filter(|index| members >> index & 1 == 1);
                let sum: f32 = values.map(|index| shot.candidates[[frame, index, y, x, 0]]).sum();
                assert!((sum / members.count_ones() as f32 / picked.image[[y, x, 0]] - 1.0).abs() < 1e-5);
            }
        }
    }
}

#[test]
fn light_that_picks_lose_is_told_with_its_figure() {
    // A seventh of the light is rare, which is too little for `one` to flash for, and the wall cannot make up for it.
    let mut shot = shot(4, 0.0, 0.002, |_, _| 0.05);
    shot.candidates += 0.3;
    shot.truth += 0.3;
    let folder = shot.saved();
    let run = |flags: &str| {
        let ended =
            folder.succeeds(&format!("optimize c.####.exr --guide r.####.exr -o o/#.exr --force --json {flags}"));
        let told = serde_json::from_str::<serde_json::Value>(&ended.stdout).unwrap()["light"].as_f64().unwrap();
        let kept = folder.frames("o").mapv(f64::from).sum() / shot.mean().mapv(f64::from).sum();
        assert!((told - kept).abs() < 1e-3, "{flags}: {told} against {kept}");
        (told, ended.stderr)
    };
    for flags in ["--pick one", "--pick one --norm l2 --exposure 2"] {
        let (light, said) = run(flags);
        assert!(
            light < 0.9 && said.contains(&format!("lost {:.1}% of the candidates' light", 100.0 * (1.0 - light))),
            "{said}"
        );
    }
    assert!(!run("").1.contains("light"));
    let picked = stream(&shot, &options(|o| o.pick = Pick::One), true);
    assert!(picked[FRAMES - 1].light.is_some_and(|light| (0.8..0.9).contains(&light)));
}
