//! One ordinary render as the input.

use bluepick::{Error, Model, Options, Pick, evaluate, optimize};
use ndarray::{Array4, Array5, Axis, s};

use crate::picking::options;
use crate::support::{Folder, Shot, float, part, pattern};

const RGB: [&str; 3] = ["R", "G", "B"];

/// The candidates' mean, as the only one.
fn merged(shot: &Shot) -> Shot {
    let mean = shot.mean().mapv(|value| half::f16::from_f32(value).to_f32());
    Shot { candidates: mean.insert_axis(Axis(1)), truth: shot.truth.clone() }
}

/// A folder with `shot.####.exr`, from frame 1.
fn saved(shot: &Shot) -> Folder {
    let folder = Folder::new();
    for frame in 0..shot.truth.dim().0 {
        folder.write(&format!("shot.{:04}.exr", frame + 1), vec![part(shot.channels(frame, 0, "", &RGB))]);
    }
    folder
}

fn blend(candidates: &Array5<f32>) -> Array4<f32> {
    optimize(candidates.view(), None, &options(|o| o.pick = Pick::Blend)).unwrap()
}

fn relmse(frames: &Array4<f32>, shot: &Shot) -> f64 {
    evaluate(frames.view(), shot.truth.view(), &Model::default()).unwrap().relmse
}

#[test]
fn it_is_blended_by_default_as_a_shot_or_a_single_frame() {
    for (frames, most) in [(12, 0.1), (1, 0.25)] {
        let shot = merged(&Shot::new(frames, 4, 40, 48));
        let blended = optimize(shot.candidates.view(), None, &Options::default()).unwrap();
        assert_eq!(blended, blend(&shot.candidates));
        let ratio = relmse(&blended, &shot) / relmse(&shot.mean(), &shot);
        assert!(ratio < most && (blended.sum() / shot.mean().sum() - 1.0).abs() < 0.01, "{frames}: {ratio}");
    }
}

#[test]
fn candidates_that_are_copies_count_as_one_render() {
    let shot = merged(&Shot::new(3, 4, 20, 24));
    assert_eq!(blend(&shot.candidates.select(Axis(1), &[0, 0, 0])), blend(&shot.candidates));
}

#[test]
fn it_is_the_same_however_it_is_named_and_run() {
    let folder = saved(&merged(&Shot::new(9, 4, 24, 32)));
    let run = folder.succeeds("optimize shot.####.exr -o whole/o.####.exr");
    assert!(!run.stderr.contains("seed"), "{}", run.stderr);
    assert_eq!(folder.json("inspect shot.####.exr --verify")["candidates"], 1);
    // Files numbered as frames are no candidates of one frame.
    assert_eq!(folder.json("optimize shot.*.exr -o wild/o.####.exr")["pick"], "blend");
    folder.succeeds("optimize shot.####.exr -o resumed/o.####.exr --frames 4-5");
    folder.succeeds("optimize shot.####.exr -o resumed/o.####.exr --pick blend --resume");
    folder.put("j.toml", "version = 1\n[[shot]]\ncandidates = 'shot.####.exr'\noutput = 'batch/o.####.exr'\nchunk = 4");
    folder.succeeds("batch j.toml");
    for name in ["wild", "resumed", "batch"] {
        assert!(folder.frames(name) == folder.frames("whole"), "{name}");
    }
    folder.succeeds("optimize shot.0003.exr -o still.exr");
}

#[test]
fn numbered_seeds_of_one_frame_stay_candidates() {
    let (shot, folder) = (Shot::new(1, 3, 8, 8), Folder::new());
    for index in 0..3 {
        for name in [format!("seed_{index:04}.exr"), format!("take.{index:02}.exr")] {
            folder.write(&name, vec![part(shot.channels(0, index, "", &RGB))]);
        }
    }
    for pattern in ["seed_*.exr", "take.*.exr"] {
        assert_eq!(folder.json(&format!("inspect {pattern}"))["candidates"], 3, "{pattern}");
    }
}

#[test]
fn its_light_groups_follow_it_and_are_no_candidates() {
    let (shot, folder) = (merged(&Shot::new(4, 4, 16, 24)), Folder::new());
    for frame in 0..4 {
        let mut planes = shot.channels(frame, 0, "", &RGB);
        for (group, share) in [(1, 0.25), (2, 0.75)] {
            let light = |c: usize| &shot.candidates.slice(s![frame, 0, .., .., c]) * share;
            planes.extend((0..3).map(|c| float(&format!("aov{group}.{}", RGB[c]), light(c).view())));
        }
        folder.write(&format!("shot.{:04}.exr", frame + 1), vec![part(planes)]);
    }
    assert_eq!(folder.json("optimize shot.####.exr --follow aov* -o o/o.####.exr")["pick"], "blend");
    let channels = folder.channels("o/o.0002.exr");
    let misses = (&channels["aov1.G"] + &channels["aov2.G"]) / &channels["G"] - 1.0;
    assert!(misses.iter().all(|miss| miss.abs() < 3e-3));
    assert!(channels["G"] != shot.candidates.slice(s![1, 0, .., .., 1]));
}

#[test]
fn whatever_needs_more_candidates_says_so() {
    let shot = merged(&Shot::new(2, 2, 8, 8));
    let folder = saved(&shot);
    for flags in ["--pick one", "--pick subset", "--guide shot.####.exr", "--index-map i.####.exr"] {
        folder.fails(&format!("optimize shot.####.exr -o o/o.####.exr {flags}"), 2, &["one render", "2 or more"]);
    }
    folder.fails("optimize shot.####.exr -o o/o.####.exr --estimate", 1, &["one render", "4 or more candidates"]);
    let picked = optimize(shot.candidates.view(), None, &options(|o| o.pick = Pick::One));
    assert!(matches!(picked, Err(Error::Invalid(_))) && !folder.path("o").exists());
}

#[test]
fn with_a_fixed_seed_time_does_no_harm_and_the_user_is_told() {
    let noise = Shot::of(Array4::ones((1, 48, 64, 3)), 8).mean();
    for speed in [0.0, 0.3, 2.0] {
        let truth =
            Array4::from_shape_fn((12, 48, 64, 3), |(t, y, x, c)| pattern(x as f32 + speed * t as f32, y as f32, c));
        let shot = Shot { candidates: (&truth * &noise).insert_axis(Axis(1)), truth };
        let alone: Vec<_> = (0..12).map(|t| blend(&shot.candidates.select(Axis(0), &[t]))).collect();
        let alone =
            ndarray::concatenate(Axis(0), &alone.iter().map(|frames| frames.view()).collect::<Vec<_>>()).unwrap();
        let ratio = relmse(&blend(&shot.candidates), &shot) / relmse(&alone, &shot);
        assert!(ratio < 1.05, "{speed}: {ratio}");
        assert!(saved(&shot).succeeds("optimize shot.####.exr -o o/o.####.exr").stderr.contains("animated seed"));
    }
}
