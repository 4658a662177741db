//! Shots rendered on twos or fives.

use ndarray::{Array2, Array4};
use serde_json::json;

use crate::support::{Folder, Shot, float, numbers, part};

/// `c.####.exr` and `r.####.exr`, from frame 1 at this `step`. Frames move a pixel to the right from each to the next.
fn saved(shot: &Shot, step: usize) -> Folder {
    let folder = Folder::new();
    let (frames, height, width, _) = shot.truth.dim();
    for frame in 0..frames {
        let vector = |(name, pixels): (&str, f32)| float(name, Array2::from_elem((height, width), pixels).view());
        let left = -1.0 / step as f32;
        let vectors = [("Vector.X", left), ("Vector.Y", 0.0), ("Vector.Z", left), ("Vector.W", 0.0)].map(vector);
        let number = 1 + step * frame;
        folder.write(&format!("c.{number:04}.exr"), vec![part([shot.layers(frame), vectors.to_vec()].concat())]);
        folder.write(&format!("r.{number:04}.exr"), vec![part(shot.reference(frame))]);
    }
    folder
}

#[test]
fn a_blend_on_twos_keeps_its_numbers_and_is_that_of_the_same_frames_on_ones() {
    let truth = |(frame, y, x, c)| crate::support::pattern(x as f32 - frame as f32, y as f32, c);
    let shot = Shot::of(Array4::from_shape_fn((6, 16, 24, 3), truth), 2);
    let [ones, twos] = [1, 2].map(|step| saved(&shot, step));
    let blend = "optimize c.####.exr --pick blend -o o/o.####.exr";
    ones.succeeds(blend);
    assert_eq!(twos.json(&format!("{blend} --frames 4-8"))["written"], 2);
    twos.put("j.toml", "version = 1\n[[shot]]\ncandidates = 'c.####.exr'\noutput = 'o/o.####.exr'\npick = 'blend'");
    assert_eq!(twos.json("batch j.toml --chunk 2")["shots"][0]["waves"], json!([[[1, 3], [9, 11]]]));
    assert_eq!(twos.list("o"), [1, 3, 5, 7, 9, 11].map(|frame| format!("o.{frame:04}.exr")));
    assert_eq!(twos.frames("o"), ones.frames("o"));

    assert_eq!(twos.json(&format!("{blend} --refresh"))["kept"], 6);
    twos.put("c.0011.exr", twos.bytes("c.0009.exr"));
    twos.fails(&format!("{blend} --resume"), 1, &["frame 11 has changed", "stale frames: 1-11x2"]);
    twos.remove("c.0007.exr");
    twos.fails(&format!("{blend} --force"), 1, &["c.0007.exr", "missing"]);
}

#[test]
fn a_step_can_be_picked_and_the_frames_between_made_later() {
    let folder = Shot::new(5, 2, 8, 8).saved();
    let run = "optimize c.####.exr -o o/o.####.exr";
    assert_eq!(folder.json(&format!("{run} --frames 1-6x2"))["frame_step"], 2);
    assert_eq!(folder.list("o"), ["o.0001.exr", "o.0003.exr", "o.0005.exr"]);
    assert!(folder.succeeds(&format!("{run} --resume")).stderr.contains("before all its neighbouring frames"));
    folder.fails(&format!("{run} --frames 1-5x0"), 2, &["step"]);
}

#[test]
fn frames_on_fives_score_as_they_do_when_each_is_shown_five_times() {
    let shot = Shot::new(16, 1, 48, 48);
    let (fives, held) = (saved(&shot, 5), Folder::new());
    for (frame, name) in (0..80).flat_map(|frame| [(frame, "c"), (frame, "r")]) {
        held.put(&format!("{name}.{:04}.exr", frame + 1), fives.bytes(&format!("{name}.{:04}.exr", frame / 5 * 5 + 1)));
    }
    for fps in [24, 60] {
        let mean = |folder: &Folder, skipped: usize| {
            let score = folder.json(&format!("evaluate c.####.exr --reference r.####.exr --fps {fps}"));
            let errors = &numbers(&score["per_frame"])[skipped..];
            errors.iter().sum::<f64>() / errors.len() as f64
        };
        let ratio = mean(&fives, 3) / mean(&held, 15);
        assert!((ratio - 1.0).abs() < 0.02, "{ratio} at {fps} fps");
    }
}
