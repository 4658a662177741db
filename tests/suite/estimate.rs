//! `--estimate`: the gain over the plain mean, with no reference.

use bluepick::{Error, Estimate, Options, Pick, View, estimate, evaluate, optimize};
use ndarray::{Array4, Array5, Axis, s};
use rand::RngExt;
use rayon::prelude::*;

use crate::picking::options;
use crate::support::{Shot, pattern, random};

/// A shot whose detail, motion and kind of noise all come from `seed`.
fn varied(seed: u64, frames: usize, count: usize, side: usize) -> Shot {
    let mut random = random(seed);
    let zoom = random.random_range(0.3..1.2);
    let speed = random.random_range(0.0..1.0);
    let hits = random.random_range(0.3..0.9);
    let truth = Array4::from_shape_fn((frames, side, side, 3), |(frame, y, x, c)| {
        pattern(zoom * (x as f32 + speed * frame as f32), zoom * y as f32, c)
    });
    let mut noise = 0.0;
    let candidates = Array5::from_shape_fn((frames, count, side, side, 3), |(frame, _, y, x, c)| {
        if c == 0 {
            noise = f32::from(random.random::<f32>() < hits) * random.random_range(0.5..1.5) / hits;
        }
        truth[[frame, y, x, c]] * noise
    });
    Shot { candidates, truth }
}

fn at_24_fps(pick: Pick) -> Options {
    options(|o| (o.pick, o.model.fps) = (pick, Some(24.0)))
}

fn estimated(shot: &Shot, options: &Options) -> Estimate {
    estimate(shot.candidates.view(), None, options).unwrap().unwrap()
}

fn true_ratio(shot: &Shot, options: &Options) -> f64 {
    let result = optimize(shot.candidates.view(), None, options).unwrap();
    let error = |frames: &Array4<f32>| evaluate(frames.view(), shot.truth.view(), &options.model).unwrap().prelmse;
    error(&result) / error(&shot.mean())
}

#[test]
fn the_interval_holds_the_truth_in_four_shots_of_five() {
    let holds = |&seed: &u64| {
        let shot = varied(seed, 12, [4, 6, 8, 15][seed as usize % 4], 32);
        let options = at_24_fps([Pick::Blend, Pick::Subset, Pick::One][seed as usize % 3]);
        let Estimate { low, high, .. } = estimated(&shot, &options);
        (low..=high).contains(&true_ratio(&shot, &options))
    };
    let held = (0..42).into_par_iter().filter(holds).count();
    assert!(held >= 34, "{held}");
}

#[test]
fn the_interval_narrows_as_the_shot_grows_and_crops_stand_for_a_large_one() {
    let options = at_24_fps(Pick::Blend);
    let mut widest = f64::INFINITY;
    // Folds get a bounded number of pixels, so beyond that only a shot's length adds to them.
    for (side, frames) in [(24, 12), (64, 12), (320, 20)] {
        let shot = varied(50, frames, 8, side);
        let Estimate { vs_mean, low, high, .. } = estimated(&shot, &options);
        assert!(high - low < 0.8 * widest, "{side}: {low} to {high}");
        assert!(side < 64 || (vs_mean - true_ratio(&shot, &options)).abs() < 0.1, "{side}: {vs_mean}");
        widest = high - low;
    }
}

#[test]
fn picks_that_more_candidates_would_not_improve_are_not_flattered() {
    // Each candidate is black or bright, so one pick is as far off from 11 of them as from 15.
    let truth = Array4::from_shape_fn((16, 64, 64, 3), |(_, y, x, _)| if x % 8 == 4 && y % 8 == 4 { 2.5 } else { 0.1 });
    let mut random = random(3);
    let mut candidates = Shot::of(truth.clone(), 15).candidates;
    for mut pixel in candidates.slice_mut(s![.., .., 4..;8, 4..;8, ..]).lanes_mut(Axis(4)) {
        pixel.fill(if random.random() { 5.0 } else { 0.0 });
    }
    let shot = Shot { candidates, truth };
    let options = at_24_fps(Pick::One);
    let [found, truth] = [estimated(&shot, &options).vs_mean, true_ratio(&shot, &options)];
    assert!(truth > 2.0 && (found / truth - 1.0).abs() < 0.1, "{found}, {truth}");
}

#[test]
fn it_follows_the_view_and_taa() {
    let shot = varied(51, 14, 12, 64);
    let changes: [fn(&mut Options); 2] = [|o| o.model.view = View::Reinhard, |o| o.model.taa = Some(0.2)];
    for change in changes {
        let mut options = at_24_fps(Pick::Blend);
        change(&mut options);
        let found = estimated(&shot, &options).vs_mean;
        let truth = true_ratio(&shot, &options);
        assert!((found - truth).abs() < 0.12, "{:?}: {found}, {truth}", options.model);
    }
}

#[test]
fn the_command_gives_it_in_figures_and_words_and_writes_the_same_frames() {
    let folder = Shot::new(12, 8, 40, 40).saved();
    let run = "optimize c.####.exr --pick subset --force -o";
    assert!(folder.json(&format!("{run} plain/o.####.exr"))["estimate"].is_null());
    let alone = folder.json(&format!("{run} o/o.####.exr --estimate --threads 1"))["estimate"].clone();
    assert_eq!(folder.bytes("o/o.0005.exr"), folder.bytes("plain/o.0005.exr"));
    let [low, ratio, high] = ["low", "vs_mean", "high"].map(|key| alone[key].as_f64().unwrap());
    assert!(0.0 < low && low < ratio && ratio < high && high < 1.0, "{alone}");

    // A reference that only scores has no part in it.
    let scored = folder.json(&format!("{run} o/o.####.exr --estimate --guide auto --reference r.####.exr"));
    assert_eq!(scored["estimate"], alone);
    let said = folder.succeeds(&format!("{run} o/o.####.exr --estimate --report r.html"));
    let words = format!("8 samples look like about {}", (8.0 / ratio).round());
    assert!(said.stdout.contains(&words) && !said.stderr.contains("warning"), "{}{}", said.stdout, said.stderr);
    assert!(String::from_utf8(folder.bytes("r.html")).unwrap().contains(&words));

    let shot = "candidates = 'c.####.exr'\noutput = 'b/o.####.exr'\npick = 'subset'";
    folder.put("j.toml", format!("version = 1\n[[shot]]\n{shot}\nestimate = true"));
    assert!(folder.succeeds("batch j.toml").stdout.contains(&words));
    folder.put("j.toml", format!("version = 1\n[[shot]]\n{shot}\nestimate = 'yes'"));
    folder.fails("batch j.toml", 1, &["line 6", "true or false"]);
}

#[test]
fn it_warns_of_a_result_that_is_worse_than_the_mean() {
    let mut shot = Shot::new(10, 8, 32, 32);
    shot.truth *= 1.2;
    let said = shot.saved().succeeds("optimize c.####.exr --guide r.####.exr --estimate -o o/o.####.exr").stderr;
    assert!(said.contains("may be worse than the plain mean") && said.contains("seen the held-out"), "{said}");
}

#[test]
fn it_says_what_it_lacks() {
    let shot = Shot::new(3, 3, 8, 8);
    let folder = shot.saved();
    folder.fails("optimize c.####.exr --estimate -o o/o.####.exr", 1, &["c.####.exr", "3 candidates", "four or more"]);
    assert!(!folder.path("o").exists());
    assert!(matches!(estimate(shot.candidates.view(), None, &Options::default()), Err(Error::Invalid(_))));

    let black = Shot::of(Array4::zeros((3, 8, 8, 3)), 4).saved();
    assert!(black.succeeds("optimize c.####.exr --estimate -o o/o.####.exr").stderr.contains("too little noise"));
    assert!(
        black.succeeds("optimize c.####.exr --estimate --resume -o o/o.####.exr").stderr.contains("no frame was left")
    );
}
