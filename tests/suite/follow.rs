//! `--follow`: layers that get the picture's own picks or weights.

use bluepick::{Frame, Model, Optimizer, Pick, evaluate};
use exr::prelude::FlatSamples;
use ndarray::{Array4, Array5, Axis, s};
use rand::RngExt;

use crate::picking::options;
use crate::support::{Folder, Plane, Shot, float, half, part, pattern, plane, random};

const FRAMES: usize = 14;
const COUNT: usize = 4;
const MODES: [&str; 3] = ["one", "subset", "blend"];

/// Two lights with their own noise on a moving pattern. The key light has a shadow, and a few fireflies.
fn groups() -> [Shot; 2] {
    let mut random = random(4);
    [0, 1].map(|group| {
        let truth = Array4::from_shape_fn((FRAMES, 36, 44, 3), |(frame, y, x, c)| {
            let light = if group == 0 { f32::from(y > 12) * [1.5, 1.0, 0.5][c] } else { [0.1, 0.2, 0.4][c] };
            light * pattern(x as f32 + 0.7 * frame as f32, y as f32, c)
        });
        let mut noise = 0.0;
        let candidates = Array5::from_shape_fn((FRAMES, COUNT, 36, 44, 3), |(frame, _, y, x, c)| {
            if c == 0 {
                noise = random.random_range(0.0..1.9) + 25.0 * f32::from(random.random::<f32>() < 0.002);
            }
            half::f16::from_f32(truth[[frame, y, x, c]] * noise).to_f32()
        });
        Shot { candidates, truth }
    })
}

/// One candidate as Cycles names it. The fill light is in float.
fn cycles([key, fill]: &[Shot; 2], frame: usize, index: usize) -> Vec<Plane> {
    let channel = |(c, letter): (usize, &str)| {
        let [key, fill] = [key, fill].map(|shot| shot.candidates.slice(s![frame, index, .., .., c]));
        [
            half(&format!("V.Combined.{letter}"), (&key + &fill).view()),
            half(&format!("V.Combined_key.{letter}"), key),
            float(&format!("V.Combined_fill.{letter}"), fill),
        ]
    };
    ["R", "G", "B"].into_iter().enumerate().flat_map(channel).collect()
}

fn saved(groups: &[Shot; 2], more: impl Fn() -> Vec<Plane>) -> Folder {
    let folder = Folder::new();
    for (frame, index) in ndarray::indices((FRAMES, COUNT)) {
        let planes = cycles(groups, frame, index).into_iter().chain(more()).collect();
        folder.write(&format!("seed{index}/c.{frame:02}.exr"), vec![part(planes)]);
    }
    folder
}

fn layer(folder: &Folder, output: &str, name: &str) -> Array4<f32> {
    let frames: Vec<_> = folder.list(output).iter().map(|file| folder.channels(&format!("{output}/{file}"))).collect();
    let names = ["R", "G", "B"].map(|letter| format!("{name}.{letter}"));
    Array4::from_shape_fn((frames.len(), 36, 44, 3), |(frame, y, x, c)| frames[frame][&names[c]][[y, x]])
}

#[track_caller]
fn assert_sum(groups: &[Array4<f32>; 2], picture: &Array4<f32>) {
    let misses = (&groups[0] + &groups[1] - picture) / picture.mapv(|value| value.max(1e-4));
    assert!(
        misses.iter().all(|miss| miss.abs() < 0.005),
        "{}",
        misses.fold(0.0_f32, |most, miss| most.max(miss.abs()))
    );
}

#[test]
fn light_groups_sum_to_the_picture_in_every_mode_and_leave_it_as_it_was() {
    let groups = groups();
    let folder = saved(&groups, Vec::new);
    for mode in MODES {
        folder.succeeds(&format!("optimize seed*/c.##.exr --pick {mode} -o {mode}/o.##.exr --follow *Combined_*"));
        folder.succeeds(&format!("optimize seed*/c.##.exr --pick {mode} -o plain/o.##.exr --force"));
        assert!(folder.frames(mode) == folder.frames("plain"), "{mode}");
        assert_sum(&["V.Combined_key", "V.Combined_fill"].map(|name| layer(&folder, mode, name)), &folder.frames(mode));
        for channel in &folder.image(&format!("{mode}/o.03.exr")).layer_data[0].channel_data.list {
            let is_float = matches!(channel.sample_data, FlatSamples::F32(_));
            assert_eq!(is_float, channel.name.to_string().contains("fill"));
        }
    }
    for (shot, name) in groups.iter().zip(["V.Combined_key", "V.Combined_fill"]) {
        let blended = layer(&folder, "blend", name);
        let [ours, mean] = [&blended, &shot.mean()]
            .map(|frames| evaluate(frames.view(), shot.truth.view(), &Model::default()).unwrap());
        assert!(ours.prelmse < mean.prelmse && ours.relmse < 0.3 * mean.relmse, "{name}: {ours:?}, {mean:?}");
        assert!(blended.iter().all(|&value| value >= 0.0));
    }
}

#[test]
fn a_job_file_in_chunks_and_the_library_follow_too() {
    let groups = groups();
    let folder = saved(&groups, Vec::new);
    folder.succeeds("optimize seed*/c.##.exr --pick blend -o whole/o.##.exr --follow Combined_key --threads 1");
    let shot =
        "candidates = 'seed*/c.##.exr'\noutput = 'b/o.##.exr'\npick = 'blend'\nchunk = 5\nfollow = ['Combined_key']";
    folder.put("j.toml", format!("version = 1\n[[shot]]\n{shot}"));
    folder.succeeds("batch j.toml");
    assert!(layer(&folder, "b", "V.Combined_key") == layer(&folder, "whole", "V.Combined_key"));
    folder.fails("optimize seed*/c.##.exr --pick blend -o whole/o.##.exr --resume", 1, &["follow was"]);

    let picture = &groups[0].candidates + &groups[1].candidates;
    for pick in [Pick::One, Pick::Subset, Pick::Blend] {
        let mut optimizer = Optimizer::new(&options(|o| o.pick = pick)).unwrap();
        let mut picked = Vec::new();
        for index in 0..FRAMES {
            let followed = groups.each_ref().map(|shot| shot.candidates.index_axis(Axis(0), index));
            let mut frame = Frame::new(picture.index_axis(Axis(0), index));
            frame.followed = &followed;
            picked.extend(optimizer.push(frame).unwrap());
        }
        picked.extend(optimizer.finish());
        let stacked = |views: Vec<_>| ndarray::stack(Axis(0), &views).unwrap();
        let layers = [0, 1].map(|group| stacked(picked.iter().map(|frame| frame.followed[group].view()).collect()));
        assert_sum(&layers, &stacked(picked.iter().map(|frame| frame.image.view()).collect()));
    }
}

#[test]
fn ids_are_refused_and_keeping_noisy_colour_warns() {
    let ids = || {
        let zero = ndarray::Array2::zeros((36, 44));
        let matte = ["R", "G", "B", "A"].map(|letter| float(&format!("V.CryptoObject00.{letter}"), zero.view()));
        let numbers = plane("V.Tag.X", FlatSamples::U32(vec![7; 36 * 44]), (36, 44));
        matte.into_iter().chain([float("V.IndexOB.X", zero.view()), numbers]).collect()
    };
    let folder = saved(&groups(), ids);
    let run = "optimize seed*/c.##.exr --frames 1-2 --effort fast -o o/o.##.exr --force";
    for (glob, name) in
        [("*Crypto*", "V.CryptoObject00"), ("IndexOB", "V.IndexOB"), ("Tag", "V.Tag"), ("*", "V.Crypto")]
    {
        folder.fails(&format!("{run} --follow {glob}"), 1, &["c.01.exr", name, "--keep"]);
    }
    folder.fails(&format!("{run} --follow rim"), 1, &["'rim'", "V.Combined_key"]);
    assert!(!folder.succeeds(&format!("{run} --keep *Crypto* --follow *_key")).stderr.contains("warning"));
    let warning = folder.succeeds(&format!("{run} --keep *_key")).stderr;
    assert!(warning.contains("one candidate's 'V.Combined_key'") && warning.contains("--follow"), "{warning}");
}

#[test]
fn kept_noise_is_a_share_of_the_plain_mean_in_every_layer() {
    let (shot, folder) = (Shot::new(2, 2, 16, 16), Folder::new());
    for (frame, seed) in ndarray::indices((2, 2)) {
        let layers = ["", "key."].map(|prefix| shot.channels(frame, seed, prefix, &["R", "G", "B"]));
        folder.write(&format!("s{seed}/c.{frame}.exr"), vec![part(layers.concat())]);
    }
    let run = "optimize s*/c.#.exr --follow key --force -o o/o.#.exr --keep-noise";
    let [clean, grainy] = [0.0, 0.25].map(|share| {
        folder.succeeds(&format!("{run} {share} --pick blend"));
        folder.channels("o/o.1.exr")
    });
    for name in ["R", "key.R"] {
        let expected = &clean[name] * 0.75 + &shot.mean().slice(s![1, .., .., 0]) * 0.25;
        assert!((expected - &grainy[name]).iter().all(|miss| miss.abs() < 1e-3), "{name}");
    }
    folder.fails(&format!("{run} 0.5"), 2, &["--pick blend"]);
    folder.fails(&format!("{run} 1.5 --pick blend"), 2, &["0 to 1"]);
}
