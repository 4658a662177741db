//! An eye that follows the motion.

use bluepick::{Frame, Model, Optimizer, Options, Pick, evaluate, evaluate_along};
use ndarray::{Array4, Axis, s, stack};
use rand::RngExt;

use crate::support::{Folder, Shot, float, part, pattern, random};

const SIZE: (usize, usize, usize) = (16, 48, 96);

/// A wall that moves this many pixels a frame to the right and down, and its vector pass.
fn sliding([across, down]: [f32; 2], candidates: usize) -> (Shot, Array4<f32>) {
    let (frames, height, width) = SIZE;
    let truth = |(frame, y, x, c)| pattern(x as f32 - across * frame as f32, y as f32 - down * frame as f32, c);
    let vector = Array4::from_shape_fn((frames, height, width, 4), |(.., channel)| [-across, down][channel % 2]);
    (Shot::of(Array4::from_shape_fn((frames, height, width, 3), truth), candidates), vector)
}

fn model(track: bool, taa: Option<f64>) -> Model {
    let mut model = Model::default();
    (model.track, model.taa) = (track, taa);
    model
}

fn picks(shot: &Shot, vector: Option<&Array4<f32>>, model: Model) -> Array4<f32> {
    let mut options = Options::default();
    (options.pick, options.model) = (Pick::One, model);
    let mut optimizer = Optimizer::new(&options).unwrap();
    let mut frames = Vec::new();
    for (index, candidates) in shot.candidates.outer_iter().enumerate() {
        let mut frame = Frame::new(candidates);
        frame.guide = Some(shot.truth.index_axis(Axis(0), index));
        frame.vector = vector.map(|vector| vector.index_axis(Axis(0), index));
        frames.extend(optimizer.push(frame).unwrap());
    }
    frames.extend(optimizer.finish());
    stack(Axis(0), &frames.iter().map(|frame| frame.image.view()).collect::<Vec<_>>()).unwrap()
}

/// What a fixed eye sees of the part of the wall that is always in view, once whole pixels of motion are undone.
fn undone(frames: &Array4<f32>, shot: &Shot, [across, down]: [usize; 2], taa: Option<f64>) -> f64 {
    let (count, height, width) = SIZE;
    let shape = (count, height - down * count, width - across * count, 3);
    let [frames, truth] = [frames, &shot.truth].map(|all| {
        Array4::from_shape_fn(shape, |(frame, y, x, c)| all[[frame, y + down * frame, x + across * frame, c]])
    });
    // A crop cuts through the picks' pattern, so its rim counts for nothing: there the truth is made very bright.
    let rim = Array4::from_shape_fn(shape, |(_, y, x, _)| {
        30.0 * f32::from(y.min(x).min(shape.1 - 1 - y).min(shape.2 - 1 - x) == 0)
    });
    evaluate((frames + &rim).view(), (truth + &rim).view(), &model(false, taa)).unwrap().prelmse
}

#[test]
fn picks_on_a_moving_wall_are_as_good_along_its_path_as_on_a_still_one() {
    for (speed, taa, has_vectors) in [([2, 1], None, true), ([2, 0], None, false), ([1, 1], Some(0.2), true)] {
        let (still, _) = sliding([0.0; 2], 15);
        let least = undone(&picks(&still, None, model(false, taa)), &still, [0; 2], taa);
        let (shot, vector) = sliding(speed.map(|pixels| pixels as f32), 15);
        let [fixed, tracked] = [false, true].map(|track| {
            undone(&picks(&shot, has_vectors.then_some(&vector), model(track, taa)), &shot, speed, taa) / least
        });
        assert!(tracked < 1.2 && tracked < 0.7 * fixed, "{speed:?}, {taa:?}: {tracked} and {fixed}");
    }
}

#[test]
fn parts_of_a_pixel_blur_no_error_away() {
    // Large, since what enters the frame has no past.
    let (frames, height, width) = (14, 256, 256);
    let truth = Array4::from_elem((frames, height, width, 3), 0.5);
    let mut random = random(2);
    // With no blur in space, all frequencies count alike. Bilinear interpolation would leave a fifth.
    let noisy = truth.map(|value| value + random.random_range(-0.1..0.1));
    for taa in [None, Some(0.2)] {
        let [fixed, tracked] = [false, true].map(|track| {
            let mut model = model(track, taa);
            model.radius = 0;
            model
        });
        let usual = evaluate(noisy.view(), truth.view(), &fixed).unwrap().prelmse;
        let vector = |speed: [f32; 2]| Array4::from_shape_fn((frames, height, width, 4), |(.., axis)| speed[axis % 2]);
        let along =
            |speed| evaluate_along(noisy.view(), truth.view(), vector(speed).view(), &tracked).unwrap().prelmse / usual;
        for ratio in [[0.5, 0.5], [0.3, -0.1]].map(along) {
            assert!((0.97..1.05).contains(&ratio), "{taa:?}: {ratio}");
        }
    }
}

#[test]
fn with_no_motion_the_score_is_the_fixed_eyes() {
    let (shot, _) = sliding([0.0; 2], 4);
    let frames = picks(&shot, None, model(false, None));
    let fade = Array4::from_shape_fn((SIZE.0, 1, 1, 1), |(frame, ..)| 1.0 + 0.04 * frame as f32);
    let mut random = random(3);
    let reference = (&shot.truth * &fade).map(|value| value * random.random_range(0.95..1.05));
    for (taa, view) in
        [(None, bluepick::View::Linear), (Some(0.2), bluepick::View::Linear), (Some(0.2), bluepick::View::Reinhard)]
    {
        let [fixed, tracked] = [false, true].map(|track| {
            let mut model = model(track, taa);
            model.view = view;
            evaluate((&frames * &fade).view(), reference.view(), &model).unwrap().prelmse
        });
        assert!((tracked / fixed - 1.0).abs() < 1e-3, "{taa:?}: {tracked} against {fixed}");
    }
}

#[test]
fn a_reprojecting_taa_has_no_lag_and_a_bared_surface_no_past() {
    let (shot, vector) = sliding([1.3, -0.4], 1);
    let truth = shot.truth.view();
    for view in [bluepick::View::Linear, bluepick::View::Reinhard] {
        let [mut fixed, mut tracked] = [false, true].map(|track| model(track, Some(0.2)));
        (fixed.view, tracked.view) = (view, view);
        let lag = evaluate_along(truth, truth, vector.view(), &tracked).unwrap().prelmse;
        assert!(lag < 0.02 * evaluate(truth, truth, &fixed).unwrap().prelmse, "{lag}");
    }
    // In frame 9 the ways back and forth disagree everywhere, as at a cut.
    let mut cut = vector.clone();
    cut.slice_mut(s![9, .., .., 0]).fill(7.0);
    let mut frames = shot.truth.clone();
    frames.slice_mut(s![8, .., .., ..]).fill(3.0);
    let [whole, parted] = [vector, cut]
        .map(|vector| evaluate_along(frames.view(), truth, vector.view(), &model(true, None)).unwrap().per_frame);
    assert!(whole[9] > 1.0 && parted[8] > 0.0 && parted[9..].iter().all(|&error| error == 0.0), "{parted:?}");
}

/// `c.####.exr` with a vector pass, and `r.####.exr`.
fn saved(shot: &Shot, vector: &Array4<f32>) -> Folder {
    let folder = shot.saved();
    for (frame, vector) in vector.outer_iter().enumerate() {
        let channel = |(index, name)| float(name, vector.index_axis(Axis(2), index));
        let pass = ["Vector.X", "Vector.Y", "Vector.Z", "Vector.W"].into_iter().enumerate().map(channel);
        folder.write(
            &format!("c.{:04}.exr", frame + 1),
            vec![part(shot.layers(frame).into_iter().chain(pass).collect())],
        );
    }
    folder
}

#[test]
fn files_chunks_and_scores_agree_and_the_stamp_records_it() {
    let (shot, vector) = sliding([2.4, 0.7], 8);
    let folder = saved(&shot, &vector);
    let score = |arguments: &str| folder.json(arguments)["prelmse"].as_f64().unwrap();
    let run = "optimize c.####.exr --reference r.####.exr --pick one";
    let along = "--reference r.####.exr --track --vector c.####.exr";
    let whole = score(&format!("{run} --track -o o/o.####.exr"));
    assert_eq!(folder.frames("o"), picks(&shot, Some(&vector), model(true, None)));
    assert!((score(&format!("evaluate o {along}")) / whole - 1.0).abs() < 1e-4);
    assert!((score("evaluate o --reference r.####.exr --track") / whole - 1.0).abs() < 0.1);
    folder.fails(&format!("{run} -o o/o.####.exr --resume"), 1, &["track was true", "run with --track;"]);

    let shot =
        "candidates = 'c.####.exr'\nreference = 'r.####.exr'\noutput = 'b/o.####.exr'\npick = 'one'\ntrack = true";
    folder.put("j.toml", format!("version = 1\n[[shot]]\n{shot}"));
    folder.succeeds("batch j.toml --chunk 6");
    let chunked = score(&format!("evaluate b {along}")) / whole;
    assert!(chunked < 1.1, "{chunked}");

    let blend = score("optimize c.####.exr --reference r.####.exr --pick blend --track -o blend/o.####.exr");
    assert!((score(&format!("evaluate blend {along}")) / blend - 1.0).abs() < 1e-3);
    folder.fails("evaluate o --reference r.####.exr --vector c.####.exr", 2, &["--track"]);
    folder.fails("evaluate o --reference r.####.exr --track --vector Motion", 1, &["r.0001.exr", "Motion"]);
    folder.fails("evaluate o --reference r.####.exr --track --vector r.####.exr", 1, &["r.0001.exr", "vector pass"]);
}

#[test]
fn the_estimate_is_for_the_same_eye() {
    let (shot, vector) = sliding([2.0, 0.0], 8);
    let folder = saved(&shot, &vector);
    let summary =
        folder.json("optimize c.####.exr --reference r.####.exr --guide auto --estimate --track --taa 0.2 -o o/");
    let actual = summary["prelmse"].as_f64().unwrap() / summary["mean"]["prelmse"].as_f64().unwrap();
    let [low, high] = ["low", "high"].map(|end| summary["estimate"][end].as_f64().unwrap());
    assert!((0.8 * low..1.2 * high).contains(&actual), "{actual} is not near {low} to {high}");
}

#[test]
fn vectors_that_are_not_finite_or_absurd_only_lose_the_past() {
    let (shot, mut vector) = sliding([1.0, 0.0], 3);
    for (index, value) in [f32::NAN, f32::INFINITY, -1e30, 9e5].into_iter().enumerate() {
        vector.slice_mut(s![.., 10 * index..10 * index + 3, .., ..]).fill(value);
    }
    let frames = picks(&shot, Some(&vector), model(true, Some(0.2)));
    let [ours, first] = [frames, shot.first()].map(|frames| {
        evaluate_along(frames.view(), shot.truth.view(), vector.view(), &model(true, Some(0.2))).unwrap().prelmse
    });
    assert!(ours < 0.5 * first, "{ours} against {first}");
}

#[test]
fn compare_reprojects_its_taa_and_tries_a_carried_tile() {
    let folder = Folder::new();
    let lag = |flags: &str| {
        let compared = folder.json(&format!("compare terrace --dims 2 --size 48x36 --frames 10 --fps 12 --converged 256 --effort fast --force -o c {flags}"));
        let rows = compared["rows"].as_array().unwrap();
        let row = |name: &str| rows.iter().find(|row| row["method"].as_str().unwrap().contains(name));
        (row("only TAA's lag").unwrap()["prelmse"].as_f64().unwrap(), row("carried").is_some())
    };
    let [fixed, tracked] = ["", "--track"].map(lag);
    assert!(tracked.0 < 0.5 * fixed.0 && tracked.1 && !fixed.1, "{tracked:?} against {fixed:?}");

    let render = "render terrace --size 64x48 --frames 8 --fps 2 --tile builtin-2d";
    folder.succeeds(&format!("{render} -o plain/t.#.exr"));
    folder.succeeds(&format!("{render} --track -o carried/t.#.exr"));
    assert!(folder.bytes("plain/t.1.exr") == folder.bytes("carried/t.1.exr"));
    assert!(folder.bytes("plain/t.8.exr") != folder.bytes("carried/t.8.exr"));
    folder.fails("render terrace --track -o c.#.exr", 2, &["--tile"]);
}
