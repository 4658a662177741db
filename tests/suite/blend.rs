//! `--pick blend`: the automatic guide as the finished frame.

use bluepick::{Effort, Error, Model, Pick, evaluate, optimize};
use exr::prelude::{ImageAttributes, Vec2};
use ndarray::{Array4, Array5, Axis, s};
use rand::RngExt;

use crate::picking::options;
use crate::support::{Folder, Shot, ended, part, pattern, random};

const BLEND: &str = "optimize c.####.exr --pick blend";

fn blend(candidates: &Array5<f32>) -> Array4<f32> {
    optimize(candidates.view(), None, &options(|o| o.pick = Pick::Blend)).unwrap()
}

/// pRelMSE and relMSE as ratios to those of `mean`.
fn ratios(frames: &Array4<f32>, mean: &Array4<f32>, truth: &Array4<f32>) -> [f64; 2] {
    let [ours, plain] = [frames, mean].map(|frames| evaluate(frames.view(), truth.view(), &Model::default()).unwrap());
    [ours.prelmse / plain.prelmse, ours.relmse / plain.relmse]
}

#[test]
fn two_candidates_are_enough_and_the_light_is_kept() {
    let shot = Shot::new(16, 2, 40, 48);
    let frames = blend(&shot.candidates);
    let [perceived, raw] = ratios(&frames, &shot.mean(), &shot.truth);
    assert!(perceived < 0.35 && raw < 0.05, "{perceived}, {raw}");
    assert!((frames.sum() / shot.mean().sum() - 1.0).abs() < 0.01);
}

#[test]
fn exposure_changes_nothing_but_the_exposure() {
    let shot = Shot::new(6, 4, 24, 24);
    let plain = blend(&shot.candidates);
    for stops in [-30, -7, 30] {
        let gain = 2.0_f32.powi(stops);
        assert_eq!(blend(&(&shot.candidates * gain)) / gain, plain, "{stops}");
    }
    let misses = blend(&(&shot.candidates * 0.003)) / 0.003 / &plain - 1.0;
    assert!(misses.iter().all(|miss| miss.abs() < 0.01));
}

#[test]
fn converged_floats_come_through_unchanged_however_grainy() {
    let truth = Shot::new(7, 2, 24, 32).first();
    let candidates = Array5::from_shape_fn((7, 2, 24, 32, 3), |(frame, index, y, x, c)| {
        truth[[frame, y, x, c]] * (1.0 + 1e-6 * index as f32)
    });
    let misses = blend(&candidates) / candidates.mean_axis(Axis(1)).unwrap() - 1.0;
    assert!(misses.iter().all(|miss| miss.abs() < 1e-6));
}

#[test]
fn an_object_stays_exactly_solid_and_the_film_around_it_exactly_empty() {
    let distance = |frame: usize, y: usize, x: usize| (x as f32 - 14.0 - 1.3 * frame as f32).hypot(y as f32 - 16.0);
    let mut shot = Shot::of(Array4::from_elem((8, 32, 40, 4), 0.5), 4);
    let mut random = random(4);
    for (frame, index, y, x) in ndarray::indices((8, 4, 32, 40)) {
        let mut sample = shot.candidates.slice_mut(s![frame, index, y, x, ..]);
        sample[3] = 1.0;
        sample *= f32::from(u8::from(distance(frame, y, x) < 9.0 + random.random::<f32>()));
    }
    for ((frame, y, x, channel), &value) in blend(&shot.candidates).indexed_iter() {
        let distance = distance(frame, y, x);
        assert!((distance > 6.5 || channel < 3 || value == 1.0) && (distance < 12.5 || value == 0.0), "{x}, {y}");
    }
}

#[test]
fn a_lit_object_in_a_black_frame_is_cleaned() {
    let light = |(_, y, x, _)| if (x as f32 - 24.0).hypot(y as f32 - 20.0) < 9.0 { 1.0 } else { 2e-7 };
    let shot = Shot::of(Array4::from_shape_fn((6, 40, 48, 3), light), 4);
    let [_, raw] = ratios(&blend(&shot.candidates), &shot.mean(), &shot.truth);
    assert!(raw < 0.15, "{raw}");
}

#[test]
fn alpha_is_blended_and_opaque_stays_opaque() {
    let cover = |x: usize| (1.5 - x as f32 / 24.0).clamp(0.0, 1.0);
    let truth = Array4::from_shape_fn((16, 32, 64, 4), |(_, y, x, c)| {
        cover(x) * if c == 3 { 1.0 } else { pattern(x as f32, y as f32, c) }
    });
    let mut candidates = Array5::zeros((16, 8, 32, 64, 4));
    let mut random = random(2);
    for (frame, index, y, x) in ndarray::indices((16, 8, 32, 64)) {
        if random.random::<f32>() < cover(x) {
            let hit = &truth.slice(s![frame, y, x, ..]) / cover(x);
            candidates.slice_mut(s![frame, index, y, x, ..]).assign(&hit);
        }
    }
    let frames = blend(&candidates);
    let over_white =
        |frames: &Array4<f32>| &frames.slice(s![.., .., .., ..3]) - &frames.slice(s![.., .., .., 3..]) + 1.0;
    let mean = candidates.mean_axis(Axis(1)).unwrap();
    let [perceived, raw] = ratios(&over_white(&frames), &over_white(&mean), &over_white(&truth));
    assert!(perceived < 0.6 && raw < 0.15, "{perceived}, {raw}");
    assert!(frames.slice(s![.., .., .., 3]).iter().all(|alpha| (0.0..=1.0).contains(alpha)));

    candidates.slice_mut(s![.., .., .., .., 3]).fill(1.0);
    assert!(blend(&candidates).slice(s![.., .., .., 3]).iter().all(|&alpha| alpha == 1.0));
}

#[test]
fn wild_values_give_finite_light_that_is_never_negative() {
    let mut random = random(3);
    let values = [0.0, 0.0, 1e-30, 1e-4, 0.3, 1.0, 6e4, 1e11, f32::MAX, f32::NAN, f32::INFINITY];
    for (height, width, choices) in [(1, 1, 11), (3, 37, 11), (30, 20, 7), (20, 30, 3), (9, 9, 2)] {
        let mut candidates =
            Array5::from_shape_simple_fn((5, 2, height, width, 3), || values[random.random_range(0..choices)]);
        candidates.index_axis_mut(Axis(0), 2).fill(0.0);
        assert!(blend(&candidates).iter().all(|value| (0.0..=f32::MAX).contains(value)), "{width}x{height}");
    }
}

#[test]
fn a_sun_beyond_the_range_of_a_half_keeps_its_light() {
    let mut shot = Shot::new(5, 4, 48, 48);
    shot.candidates.slice_mut(s![.., .., 28..31, 28..31, ..]).fill(3e8);
    let frames = blend(&shot.candidates);
    assert!((frames.sum() / shot.mean().sum() - 1.0).abs() < 1e-3);
    assert!(frames.slice(s![.., ..7, .., ..]).iter().all(|&value| value < 2.0));
}

/// In a large frame, a blend that nothing scores keeps only some rows of the candidates.
#[test]
fn a_large_frame_is_the_same_whether_or_not_its_candidates_are_kept() {
    let mut shot =
        Shot::of(Array4::from_shape_fn((2, 230, 301, 4), |(_, y, x, c)| pattern(x as f32, y as f32, c % 3)), 3);
    shot.candidates.slice_mut(s![.., 1, 40..44, 300, 3]).fill(f32::NAN);
    let folder = shot.saved();
    for (frame, index) in ndarray::indices((2, 3)) {
        let planes = shot.channels(frame, index, "", &["R", "G", "B", "A"]);
        folder.write(&format!("seed{index}.{:04}.exr", frame + 1), vec![part(planes)]);
    }
    for (name, command) in [
        ("kept", format!("{BLEND} --reference r.####.exr")),
        ("layers", BLEND.to_owned()),
        ("files", "optimize seed0.####.exr seed1.####.exr seed2.####.exr --pick blend".to_owned()),
    ] {
        let warnings = folder.succeeds(&format!("{command} -o {name}/o.####.exr")).stderr;
        assert!(warnings.contains("infinite: 8 candidate values"), "{name}: {warnings}");
        assert!(folder.channels(&format!("{name}/o.0002.exr")) == folder.channels("kept/o.0002.exr"), "{name}");
    }
}

#[test]
fn it_is_the_guide_and_the_same_however_it_is_run() {
    let folder = Shot::new(20, 3, 140, 35).saved();
    folder.succeeds(&format!("{BLEND} -o whole/o.####.exr --write-guide own/g.####.exr"));
    folder.succeeds("optimize c.####.exr -o picks/o.####.exr --write-guide guide/g.####.exr");
    let whole = folder.frames("whole");
    assert!(folder.frames("own") == folder.frames("guide"));
    assert!(whole == folder.frames("guide").mapv(|value| half::f16::from_f32(value).to_f32()));

    // A reference only scores.
    let summary = folder.json(&format!("{BLEND} -o scored/o.####.exr --reference r.####.exr --threads 5 --seed 3"));
    let evaluated = folder.json("evaluate scored --reference r.####.exr");
    assert!(summary["guide"] == "auto" && summary["prelmse"] == evaluated["prelmse"], "{summary}");
    folder.succeeds(&format!("{BLEND} -o single/o.####.exr --threads 1"));
    // Emulated multiply-adds are slow, so this is one frame that draws on all of its neighbours.
    let one_frame = format!("{BLEND} -o plain/o.####.exr --frames 12-12");
    assert_eq!(ended(folder.command(&one_frame).env("BLUEPICK_SIMD", "portable")).code, Some(0));
    assert!(folder.channels("plain/o.0012.exr") == folder.channels("whole/o.0012.exr"));
    folder.succeeds(&format!("{BLEND} -o resumed/o.####.exr --frames 12-13"));
    assert!(!folder.succeeds(&format!("{BLEND} -o resumed/o.####.exr --resume")).stderr.contains("will differ"));
    let shot = "candidates = 'c.####.exr'\noutput = 'batch/o.####.exr'\npick = 'blend'\nchunk = 7";
    folder.put("j.toml", format!("version = 1\n[[shot]]\n{shot}"));
    folder.succeeds("batch j.toml");
    for name in ["scored", "single", "resumed", "batch"] {
        assert!(folder.frames(name) == whole, "{name}");
    }
}

#[test]
fn fast_effort_draws_on_four_frames_before_and_two_after() {
    let shot = Shot::new(12, 4, 24, 32);
    let options = options(|o| (o.pick, o.effort) = (Pick::Blend, Effort::Fast));
    let of = |frames: std::ops::Range<usize>| {
        let blended = optimize(shot.candidates.slice(s![frames.clone(), .., .., .., ..]), None, &options).unwrap();
        blended.index_axis(Axis(0), 7 - frames.start).to_owned()
    };
    assert_eq!(of(3..10), of(0..12));
    assert!(of(4..10) != of(3..10) && of(3..9) != of(3..10));

    let folder = shot.saved();
    folder.succeeds(&format!("{BLEND} --effort fast -o whole/o.####.exr"));
    folder.succeeds(&format!("{BLEND} --effort fast --frames 6-7 -o part/o.####.exr"));
    assert_eq!(folder.bytes("part/o.0007.exr"), folder.bytes("whole/o.0007.exr"));
    let [perceived, raw] = ratios(&folder.frames("whole"), &shot.mean(), &shot.truth);
    assert!(perceived < 0.62 && raw < 0.1, "{perceived}, {raw}");
}

#[test]
fn a_large_frame_whose_candidates_are_let_go_blends_and_warns_alike() {
    let mut shot = Shot::new(2, 3, 300, 300);
    shot.candidates.slice_mut(s![0, 1, 100..107, 5, 0]).fill(f32::NAN);
    let copy = shot.candidates.slice(s![.., 0, .., .., ..]).to_owned();
    shot.candidates.slice_mut(s![.., 2, .., .., ..]).assign(&copy);
    let folder = shot.saved();
    // A reference has them kept, to score the mean.
    for (flags, name) in [("", "lean"), ("--reference r.####.exr", "kept")] {
        let said = folder.succeeds(&format!("{BLEND} {flags} -o {name}/o.####.exr")).stderr;
        assert!(said.contains("7 candidate values") && said.contains("candidates 0 and 2"), "{said}");
    }
    assert_eq!(folder.frames("lean"), folder.frames("kept"));
}

#[test]
fn what_lies_outside_a_moving_data_window_is_not_taken_for_black() {
    let folder = Folder::new();
    let shot = Shot::of(Array4::from_elem((12, 24, 24, 3), 0.5), 8);
    for frame in 0..12 {
        let mut layer = part(shot.layers(frame));
        layer.attributes.layer_position = Vec2(2 * frame as i32 - 5, frame as i32);
        folder.write_with(&format!("c.{frame:04}.exr"), ImageAttributes::with_size((48, 48)), vec![layer]);
    }
    folder.succeeds(&format!("{BLEND} -o o/o.####.exr"));
    assert_eq!(folder.image("o/o.0003.exr").layer_data[0].attributes.layer_position, Vec2(1, 3));
    let frames = folder.frames("o");
    for edge in [s![.., 0, .., ..], s![.., 23, .., ..], s![.., .., 0, ..], s![.., .., 23, ..]] {
        let mean = frames.slice(edge).mean().unwrap();
        assert!((mean - 0.5).abs() < 0.01, "{mean}");
    }
}

#[test]
fn another_guide_or_an_index_map_is_wrong_usage() {
    let shot = Shot::new(2, 2, 8, 8);
    let folder = shot.saved();
    folder.fails(&format!("{BLEND} -o o/o.####.exr --guide r.####.exr"), 2, &["--guide", "subset"]);
    folder.fails(&format!("{BLEND} -o o/o.####.exr --index-map i.####.exr"), 2, &["--index-map"]);
    let guided = optimize(shot.candidates.view(), Some(shot.truth.view()), &options(|o| o.pick = Pick::Blend));
    assert!(matches!(guided, Err(Error::Invalid(_))) && !folder.path("o").exists());

    // With no reference there is nothing to score against, and the report shows the mean beside the blend.
    let summary = folder.json(&format!("{BLEND} -o o/o.####.exr --guide auto --report r.html"));
    assert!(summary["pick"] == "blend" && summary.get("prelmse").is_none(), "{summary}");
    assert!(String::from_utf8(folder.bytes("r.html")).unwrap().contains("mean of the candidates"));
}
