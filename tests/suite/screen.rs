//! Picks on a screen: highlights, mattes and the view transform.

use bluepick::{Effort, Model, Norm, Options, Pick, View, evaluate, optimize};
use ndarray::{Array4, Array5, ArrayView4, Axis, concatenate, s};
use rand::RngExt;

use crate::picking::stream;
use crate::support::{Shot, float, part, pattern, random};

const SIDE: usize = 40;
const FRAMES: usize = 16;

fn options(pick: Pick, view: View) -> Options {
    let mut options = Options::default();
    options.pick = pick;
    options.model.view = view;
    options
}

fn picked(shot: &Shot, options: &Options) -> Array4<f32> {
    optimize(shot.candidates.view(), Some(shot.truth.view()), options).unwrap()
}

fn error(frames: ArrayView4<'_, f32>, truth: ArrayView4<'_, f32>, model: &Model) -> f64 {
    evaluate(frames, truth, model).unwrap().prelmse
}

/// A noisy wall of this `brightness`, plus a `light` that a sample hits with the chance `cover(frame, y, x)`.
fn lit(brightness: f32, light: f32, cover: impl Fn(f32, f32, f32) -> f32) -> Shot {
    let mut shot = Shot::new(FRAMES, 15, SIDE, SIDE);
    shot.candidates *= brightness;
    shot.truth *= brightness;
    let mut random = random(2);
    for (frame, y, x) in ndarray::indices((FRAMES, SIDE, SIDE)) {
        let cover = cover(frame as f32, y as f32, x as f32).clamp(0.0, 1.0);
        shot.truth.slice_mut(s![frame, y, x, ..]).mapv_inplace(|value| value + cover * light);
        for mut candidate in shot.candidates.slice_mut(s![frame, .., y, x, ..]).outer_iter_mut() {
            candidate += if random.random::<f32>() < cover { light } else { 0.0 };
        }
    }
    shot
}

#[test]
fn a_lamps_edge_leaves_the_wall_beside_it_alone_at_any_exposure() {
    let distance = |frame: f32, y: f32, x: f32| (x - 16.0 - 0.4 * frame).hypot(y - 20.0);
    for (brightness, light) in [(0.4, 2000.0), (0.4, 40.0), (0.0004, 2.0)] {
        let shot = lit(brightness, light, |frame, y, x| 5.5 - distance(frame, y, x));
        for pick in [Pick::One, Pick::Subset] {
            let result = picked(&shot, &options(pick, View::Linear));
            // Patches of 4x4 pixels that start just outside the lamp.
            let patches = ndarray::indices((FRAMES, SIDE - 3, SIDE - 3))
                .into_iter()
                .filter(|&(frame, y, x)| (8.0..11.0).contains(&distance(frame as f32, y as f32 + 1.5, x as f32 + 1.5)));
            let miss = |(frame, y, x): (usize, usize, usize)| {
                let patch = s![frame, y..y + 4, x..x + 4, ..];
                (result.slice(patch).sum() / shot.truth.slice(patch).sum() - 1.0).abs()
            };
            let worst = patches.map(miss).fold(0.0, f32::max);
            assert!(worst < 0.35, "{light}, {pick:?}: {worst}");
        }
    }
}

#[test]
fn a_subset_is_smoother_than_the_mean_on_a_lamps_edge() {
    let shot = lit(0.4, 2000.0, |frame, y, x| 8.5 - (x - 16.0 - 0.4 * frame).hypot(y - 20.0));
    let [ours, mean] = [picked(&shot, &options(Pick::Subset, View::Linear)), shot.mean()]
        .map(|frames| (frames - &shot.truth).pow2().sum());
    assert!(ours < 0.35 * mean, "{}", ours / mean);
}

#[test]
fn picked_fireflies_leave_no_holes_and_add_no_light() {
    for (wall, firefly) in [(0.1, 25.0), (0.1, 10.0)] {
        let shot = lit(wall, firefly, |_, _, _| 0.4 / firefly);
        let result = picked(&shot, &options(Pick::One, View::Linear));
        // Clipped, as on a screen.
        let shown = result.mapv(|value| value.min(wall));
        let patches = shown.slice(s![8.., .., .., ..]);
        let patches = patches.windows((1, 4, 4, 3));
        let darkest = patches.into_iter().map(|patch| patch.mean().unwrap()).fold(f32::MAX, f32::min);
        let kept = result.slice(s![8.., .., .., ..]).sum() / shot.truth.slice(s![8.., .., .., ..]).sum();
        assert!(darkest > 0.4 * shown.mean().unwrap(), "{firefly}: {}", darkest / shown.mean().unwrap());
        assert!((kept - 1.0).abs() < 0.05, "{firefly}: {kept}");
    }
}

#[test]
fn stars_keep_their_light() {
    let shot = lit(0.02, 8.0, |_, y, x| if y % 8.0 == 4.0 && x % 8.0 == 4.0 { 0.12 + 0.004 * x } else { 0.0 });
    for (pick, tolerance) in [(Pick::One, 0.15), (Pick::Subset, 0.05)] {
        let stars = s![4.., 4..;8, 4..;8, ..];
        let kept = picked(&shot, &options(pick, View::Linear)).slice(stars).sum() / shot.truth.slice(stars).sum();
        assert!((kept - 1.0).abs() < tolerance, "{pick:?}: {kept}");
    }
}

#[test]
fn single_picks_keep_the_light_of_faint_stars_that_stand_or_move() {
    for (cover, speed) in [(0.05, 0.0), (0.12, 0.0), (0.12, 1.0), (0.25, 1.0)] {
        let is_star = |frame: f32, y: f32, x: f32| y % 4.0 == 1.0 && (x + speed * frame) % 4.0 == 1.0;
        let mut shot = lit(0.0, 8.0, |frame, y, x| if is_star(frame, y, x) { cover } else { 0.0 });
        shot.candidates += 0.002;
        shot.truth += 0.002;
        let result = picked(&shot, &options(Pick::One, View::Linear));
        let kept = result.sum() / shot.mean().sum();
        assert!((kept - 1.0).abs() < 0.15, "{cover}, {speed}: {kept}");
        for (frame, y, x) in ndarray::indices((FRAMES, SIDE, SIDE)) {
            let candidates = shot.candidates.slice(s![frame, .., y, x, ..]);
            assert!(candidates.outer_iter().any(|candidate| candidate == result.slice(s![frame, y, x, ..])));
        }
    }
}

#[test]
fn glints_that_hold_little_of_the_light_around_them_do_not_flash_as_stars_do() {
    let mut shot = lit(0.0, 200.0, |_, y, x| if y % 8.0 == 4.0 && x % 8.0 == 4.0 { 0.05 } else { 0.0 });
    let stripes = Array4::from_shape_fn(shot.truth.dim(), |(_, _, x, _)| if x % 2 == 0 { 0.4 } else { 2.0 });
    shot.candidates += &stripes.view().insert_axis(Axis(1));
    shot.truth += &stripes;
    let options = options(Pick::One, View::Linear);
    let ours = error(picked(&shot, &options).view(), shot.truth.view(), &options.model);
    let plain = error(shot.candidates.index_axis(Axis(1), 0), shot.truth.view(), &options.model);
    assert!(ours < 0.5 * plain, "{}", ours / plain);
}

/// A soft ball of this `brightness` on transparent film, from frame `first` on. Each sample hits or misses it.
fn matte(brightness: f32, first: usize) -> Shot {
    let cover = |frame: usize, y: usize, x: usize| {
        let distance = (x as f32 - 16.0 - 0.4 * frame as f32).hypot(y as f32 - 20.0);
        if frame < first { 0.0 } else { ((15.0 - distance) / 11.0).clamp(0.0, 1.0) }
    };
    let solid = Shot::new(FRAMES, 15, SIDE, SIDE);
    let mut random = random(3);
    let mut hit = 0.0;
    let candidates = Array5::from_shape_fn((FRAMES, 15, SIDE, SIDE, 4), |(frame, index, y, x, c)| {
        if c == 0 {
            hit = f32::from(random.random::<f32>() < cover(frame, y, x));
        }
        if c == 3 { hit } else { hit * brightness * solid.candidates[[frame, index, y, x, c]] }
    });
    let truth = Array4::from_shape_fn((FRAMES, SIDE, SIDE, 4), |(frame, y, x, c)| {
        cover(frame, y, x) * if c == 3 { 1.0 } else { brightness * solid.truth[[frame, y, x, c]] }
    });
    Shot { candidates, truth }
}

fn over(frames: &Array4<f32>, background: f32) -> Array4<f32> {
    &frames.slice(s![.., .., .., ..3]) + (1.0 - &frames.slice(s![.., .., .., 3..])) * background
}

#[test]
fn a_matte_keeps_its_coverage_and_gains_over_any_background() {
    for (brightness, first, norm) in [
        (1.0, 0, Norm::Robust),
        (0.0, 0, Norm::Robust),
        (64.0, 5, Norm::Robust),
        (1.0, 0, Norm::L2),
        (1.0, 3, Norm::L1),
    ] {
        let shot = matte(brightness, first);
        for (pick, limit) in [(Pick::One, 1.0), (Pick::Subset, 0.1)] {
            let mut options = options(pick, View::Linear);
            options.norm = norm;
            let result = picked(&shot, &options);
            let coverage = result.index_axis(Axis(3), 3).sum() / shot.truth.index_axis(Axis(3), 3).sum();
            assert!((coverage - 1.0).abs() < 0.02, "{brightness}, {pick:?}, {norm:?}: {coverage}");
            for background in [0.2, 4.0].map(|level| level * brightness.max(1.0)) {
                let [ours, plain] = [&result, &shot.mean()].map(|frames| {
                    error(over(frames, background).view(), over(&shot.truth, background).view(), &options.model)
                });
                assert!(ours < limit * plain, "{brightness} over {background}, {pick:?}, {norm:?}: {}", ours / plain);
            }
        }
    }
}

#[test]
fn every_pixel_of_empty_film_gets_a_pick() {
    // Most rows lie far below the ball, where no candidates differ in alpha. The guide is never quite empty.
    let ball = matte(1.0, 0);
    let candidates = concatenate![Axis(2), ball.candidates, Array5::zeros((FRAMES, 15, SIDE, SIDE, 4))];
    let guide = concatenate![Axis(1), ball.truth, Array4::zeros((FRAMES, SIDE, SIDE, 4))] + 1e-3;
    for pick in [Pick::One, Pick::Subset] {
        let shot = Shot { candidates: candidates.clone(), truth: guide.clone() };
        let picked = stream(&shot, &options(pick, View::Linear), true);
        assert!(picked.iter().flat_map(|frame| &frame.members).all(|&members| members != 0), "{pick:?}");
    }
}

#[test]
fn an_opaque_alpha_changes_no_pick() {
    let shot = Shot::new(7, 6, 20, 33);
    let opaque = concatenate![Axis(4), shot.candidates, Array5::ones((7, 6, 20, 33, 1))];
    for guide in [None, Some(shot.truth.view())] {
        let [plain, with_alpha] =
            [&shot.candidates, &opaque].map(|all| optimize(all.view(), guide, &Options::default()).unwrap());
        assert_eq!(plain, with_alpha.slice(s![.., .., .., ..3]));
    }
}

#[test]
fn a_guides_alpha_is_read_and_written_and_its_lack_is_named() {
    let shot = matte(1.0, 0);
    let folder = shot.saved();
    let alphas = |name: &str| {
        let frames: Vec<_> = (1..=FRAMES).map(|frame| folder.channels(&format!("{name}/{frame}.exr"))).collect();
        Array4::from_shape_fn((FRAMES, SIDE, SIDE, 3), |(frame, y, x, _)| frames[frame]["A"][[y, x]])
    };
    let truth = Array4::from_shape_fn((FRAMES, SIDE, SIDE, 3), |(frame, y, x, _)| shot.truth[[frame, y, x, 3]]);
    for frame in 0..FRAMES {
        let alpha = float("A", shot.truth.slice(s![frame, .., .., 3]));
        folder.write(&format!("a.{:04}.exr", frame + 1), vec![part([shot.reference(frame), vec![alpha]].concat())]);
    }
    let run = |flags: &str| folder.succeeds(&format!("optimize c.####.exr --pick subset {flags}")).stderr;
    assert!(run("--guide r.####.exr -o blind/#.exr").contains("the guide has no matte"));
    assert!(!run("--guide a.####.exr -o led/#.exr").contains("matte"));
    let [blind, led] = ["blind", "led"].map(|name| error(alphas(name).view(), truth.view(), &Model::default()));
    assert!(led < 0.2 * blind, "{led} against {blind}");
    assert!((alphas("blind").sum() / truth.sum() - 1.0).abs() < 0.02);

    run("--write-guide guide/#.exr -o auto/#.exr");
    run("--guide guide -o again/#.exr");
    assert_eq!(alphas("auto"), alphas("again"));
}

/// A room lit through a gap: a fifth of the samples carry nearly all of its light.
fn sparse() -> Shot {
    let truth = Array4::from_shape_fn((FRAMES, SIDE, SIDE, 3), |(_, y, x, c)| 0.1 * pattern(x as f32, y as f32, c));
    let mut shot = Shot::of(truth, 15);
    let mut random = random(4);
    for mut colour in shot.candidates.lanes_mut(Axis(4)) {
        colour *= if random.random::<f32>() < 0.2 { 4.5 } else { 0.125 };
    }
    shot
}

#[test]
fn a_score_is_that_of_the_frames_as_they_are_shown() {
    let shot = sparse();
    type Curve = fn(f32) -> f32;
    let curves: [(View, Curve); 3] =
        [(View::Linear, |x| 8.0 * x), (View::Clip, |x| (8.0 * x).min(1.0)), (View::Reinhard, |x| x / (0.125 + x))];
    for ((view, curve), taa) in curves.into_iter().flat_map(|curve| [(curve, None), (curve, Some(0.25))]) {
        let mut displayed = shot.first();
        for frame in 1..FRAMES {
            let (before, mut now) = displayed.multi_slice_mut((s![frame - 1, .., .., ..], s![frame, .., .., ..]));
            now.zip_mut_with(&before, |now, before| *now = before + taa.unwrap_or(1.0) * (*now - before));
        }
        let expected = error(displayed.mapv(curve).view(), shot.truth.mapv(curve).view(), &Model::default());
        let mut model = Model::default();
        model.view = view;
        model.exposure = 3.0;
        model.taa = taa.map(f64::from);
        let found = error(shot.first().view(), shot.truth.view(), &model);
        assert!((found / expected - 1.0).abs() < 1e-4, "{model:?}: {found} against {expected}");
    }
}

#[test]
fn picks_for_a_view_look_better_through_it_than_linear_ones() {
    let shot = sparse();
    for (pick, view, taa, limit) in [
        (Pick::One, View::Reinhard, None, 0.1),
        (Pick::One, View::Clip, None, 0.2),
        (Pick::Subset, View::Reinhard, None, 0.3),
        (Pick::One, View::Reinhard, Some(0.3), 0.5),
    ] {
        let [linear, viewed] = [View::Linear, view].map(|view| {
            let mut options = options(pick, view);
            options.model.exposure = 4.0;
            options.model.taa = taa;
            options
        });
        let result = picked(&shot, &viewed);
        let [ours, theirs] =
            [&result, &picked(&shot, &linear)].map(|frames| error(frames.view(), shot.truth.view(), &viewed.model));
        assert!(ours < limit * theirs, "{pick:?}, {view:?}, {taa:?}: {}", ours / theirs);
        // The frames stay scene-linear.
        let is_candidate = |((frame, y, x, c), value)| {
            shot.candidates.slice(s![frame, .., y, x, c]).iter().any(|other| other == value)
        };
        assert_eq!(result.indexed_iter().all(is_candidate), pick == Pick::One);
    }
}

#[test]
fn of_candidates_that_look_alike_the_one_nearest_the_guide_is_picked() {
    let values = [900.0, 1.5, f32::INFINITY, 40.0, 6.0, f32::NAN, 12.0];
    let candidates = Array5::from_shape_fn((3, 7, 9, 20, 3), |(_, index, _, x, _)| values[(index + x) % 7]);
    let guide = Array4::from_elem((3, 9, 20, 3), 7.0);
    for effort in [Effort::Fast, Effort::Best] {
        let mut options = options(Pick::One, View::Clip);
        options.effort = effort;
        assert!(optimize(candidates.view(), Some(guide.view()), &options).unwrap().iter().all(|&value| value == 6.0));
        options.pick = Pick::Subset;
        let means = optimize(candidates.view(), Some(guide.view()), &options).unwrap();
        assert!(means.iter().all(|value| (value - 7.0).abs() <= 1.0), "{means}");
    }
}

#[test]
fn the_view_reaches_the_summary_the_stamp_and_job_files() {
    let folder = Shot::new(5, 4, 18, 21).saved();
    let flags = "--view reinhard --exposure -1.5";
    for model in [flags.to_owned(), format!("{flags} --taa 0.3")] {
        let summary = folder.json(&format!("optimize c.####.exr --reference r.####.exr -o o/#.exr --force {model}"));
        let scored = folder.json(&format!("evaluate o --reference r.####.exr {model}"));
        assert!((summary["prelmse"].as_f64().unwrap() / scored["prelmse"].as_f64().unwrap() - 1.0).abs() < 1e-3);
        assert!([summary, scored].iter().all(|json| json["view"] == "reinhard" && json["exposure"] == -1.5));
    }
    assert!(folder.succeeds(&format!("optimize c.####.exr -o p/#.exr {flags}")).stdout.contains("this view alone"));
    folder.fails("optimize c.####.exr -o p/#.exr --resume --view clip --exposure -1.5", 1, &["view", "reinhard"]);
    folder.fails("optimize c.####.exr -o p/#.exr --resume --view reinhard", 1, &["exposure", "-1.5"]);
    folder.fails("optimize c.####.exr -o q/#.exr --exposure 99", 2, &["exposure", "stops"]);
    folder.put(
        "jobs.toml",
        "version = 1\n[[shot]]\ncandidates = 'c.####.exr'\noutput = 'j/#.exr'\nview = 'reinhard'\nexposure = -1.5",
    );
    folder.succeeds("batch jobs.toml");
    assert_eq!(folder.frames("j"), folder.frames("p"));
    assert!(folder.succeeds("tile --size 16x16x8 --steps 1 -o t.npy --view clip").stderr.contains("no effect"));
}

#[test]
fn picks_for_a_table_suit_it_even_where_it_mixes_the_channels() {
    // Reinhard's curve as a shaper, and then a cube that keeps a quarter of the saturation.
    let shaper =
        (0..1024).map(|step| 8.0 * step as f32 / 1023.0).map(|light| [(light / (1.0 + light)).powf(1.0 / 2.2); 3]);
    let corner = |at: u32| [0, 1, 2].map(|channel| 0.25 * (at >> channel & 1) as f32 + 0.25 * at.count_ones() as f32);
    let rows: Vec<String> = shaper.chain((0..8).map(corner)).map(|[r, g, b]| format!("{r} {g} {b}")).collect();
    let text = format!("LUT_1D_SIZE 1024\nLUT_1D_INPUT_RANGE 0 8\nLUT_3D_SIZE 2\n{}", rows.join("\n"));
    let folder = Shot::new(8, 6, 24, 24).saved();
    folder.put("view.cube", &text);
    for pick in ["one", "subset"] {
        let run = format!("optimize c.####.exr --reference r.####.exr --exposure 1 --pick {pick} -o o/o.####.exr");
        let [unaware, suited] = ["linear", "view.cube"].map(|view| {
            folder.succeeds(&format!("{run} --force --view {view}"));
            folder.json("evaluate o --reference r.####.exr --exposure 1 --view view.cube")["prelmse"].as_f64().unwrap()
        });
        assert!(suited < 0.8 * unaware, "{pick}: {suited} against {unaware}");
        folder.put("copy.cube", &text);
        assert_eq!(folder.json(&format!("{run} --resume --view copy.cube"))["kept"], 8);
        folder.put("other.cube", text.replace("RANGE 0 8", "RANGE 0 4"));
        folder.fails(&format!("{run} --resume --view other.cube"), 1, &["--view FILE"]);
    }
    folder.fails("inspect c.####.exr --view agx", 2, &["reinhard", ".cube"]);
}
