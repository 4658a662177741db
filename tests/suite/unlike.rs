//! Candidates that are not alike: with other sample counts, or absent from part of the frame.

use bluepick::Pick;
use exr::prelude::{AttributeValue, ImageAttributes, Vec2};
use ndarray::{Array4, Axis, s};

use crate::picking::options;
use crate::support::{Folder, Shot, float, part};

fn squared_error(frames: &Array4<f32>, truth: &Array4<f32>) -> f32 {
    (frames - truth).pow2().mean().unwrap()
}

/// A preview of one sample and a final of 16, of glitter that no guide can know.
fn preview_and_final() -> Shot {
    let glitter = Shot::of(Array4::from_elem((4, 24, 40, 3), 0.5), 18).candidates.index_axis_move(Axis(1), 17);
    let Shot { candidates, truth } = Shot::of(glitter + 0.2, 17);
    let [preview, final_] = [s![.., ..1, .., .., ..], s![.., 1.., .., .., ..]];
    let means = [preview, final_].map(|some| candidates.slice(some).mean_axis(Axis(1)).unwrap());
    Shot { candidates: ndarray::stack![Axis(1), means[0], means[1]], truth }
}

#[test]
fn a_preview_and_a_final_are_about_as_good_as_the_final() {
    let shot = preview_and_final();
    let alone = squared_error(&shot.candidates.index_axis(Axis(1), 1).to_owned(), &shot.truth);
    for pick in [Pick::Subset, Pick::Blend] {
        let ratio = |samples: &[u32]| {
            let options = options(|o| (o.pick, o.samples) = (pick, samples.to_vec()));
            squared_error(&bluepick::optimize(shot.candidates.view(), None, &options).unwrap(), &shot.truth) / alone
        };
        let [weighted, alike] = [&[1, 16][..], &[]].map(ratio);
        assert!(weighted < 1.3 && alike > 2.0, "{pick}: {weighted} weighted, and {alike} if not");
    }
}

#[test]
fn sample_counts_come_from_the_flag_or_the_metadata_and_weigh_followed_layers() {
    let shot = preview_and_final();
    let expected = bluepick::optimize(shot.candidates.view(), None, &options(|o| o.samples = vec![1, 16])).unwrap();
    let text = |count: &str| AttributeValue::Text(count.into());
    for (attribute, counts, flags) in [
        ("cycles.ViewLayer.samples", [text("4"), text("64")], ""),
        ("arnold/AA_samples", [2, 8].map(AttributeValue::I32), ""),
        ("samplesPerPixel", [1, 16].map(AttributeValue::I32), ""),
        ("unreal/aa/spatialSampleCount", [text("2"), text("32")], ""),
        ("samplesPerPixel", [9, 9].map(AttributeValue::I32), "--samples 3,48"),
    ] {
        let folder = Folder::new();
        for (frame, seed) in ndarray::indices((4, 2)) {
            let channel = |name: &str, c: usize| float(name, shot.candidates.slice(s![frame, seed, .., .., c]));
            let mut layer =
                part(["R", "G", "B", "key.R"].iter().zip([0, 1, 2, 0]).map(|(n, c)| channel(n, c)).collect());
            layer.attributes.other.insert(attribute.into(), counts[seed].clone());
            folder.write(&format!("s{seed}/c.{frame}.exr"), vec![layer]);
        }
        folder.succeeds(&format!("optimize s*/c.#.exr --follow key -o o/o.#.exr {flags}"));
        assert_eq!(folder.frames("o"), expected, "{attribute}");
        let channels = folder.channels("o/o.2.exr");
        assert!((&channels["key.R"] - &channels["R"]).iter().all(|miss| miss.abs() < 1e-5));
    }
}

#[test]
fn sample_counts_must_fit_the_candidates_and_the_job() {
    let folder = Shot::new(1, 4, 8, 8).saved();
    folder.fails("optimize c.####.exr -o o/ --samples 4,60", 2, &["--samples", "4 candidates"]);
    folder.fails("optimize c.####.exr -o o/ --samples 4,0,4,4", 2, &["above 0"]);
    folder.fails("optimize c.####.exr -o o/ --samples 4,4,4,60 --estimate", 1, &["c.####.exr", "equal"]);
    folder.put("j.toml", "version = 1\n[[shot]]\ncandidates = 'c.####.exr'\noutput = 'o/'\nsamples = [1, 1, 1, 2]");
    folder.succeeds("batch j.toml");
    folder.fails("optimize c.####.exr -o o/ --resume", 1, &["--samples 1 --samples 1 --samples 1 --samples 2"]);
}

/// Three seeds of an opaque wall, each with an albedo, a light group and an ID, in the `[left, top, right, bottom]` that
/// `window` gives. All is zero where `is_empty(seed, x, y)`.
fn seeds(window: fn(usize) -> [usize; 4], is_empty: fn(usize, usize, usize) -> bool) -> (Folder, Shot) {
    let (mut shot, folder) = (Shot::of(Array4::from_elem((3, 32, 48, 4), 0.5), 3), Folder::new());
    shot.candidates.slice_mut(s![.., .., .., .., 3]).fill(1.0);
    for (frame, seed) in ndarray::indices((3, 3)) {
        let [left, top, right, bottom] = window(seed);
        let mut pixels = shot.candidates.slice_mut(s![frame, seed, .., .., ..]);
        for ((y, x, _), value) in pixels.indexed_iter_mut() {
            *value *= f32::from((left..right).contains(&x) && (top..bottom).contains(&y) && !is_empty(seed, x, y));
        }
        let names = ["R", "G", "B", "A", "key.R", "albedo.R", "albedo.G", "albedo.B", "id"];
        let channel = |(name, c): (&&str, usize)| float(name, pixels.slice(s![top..bottom, left..right, c]));
        let mut layer = part(names.iter().zip([0, 1, 2, 3, 0, 3, 3, 3, 3]).map(channel).collect());
        layer.attributes.layer_position = Vec2(left as i32, top as i32);
        folder.write_with(&format!("s{seed}/c.{frame}.exr"), ImageAttributes::with_size((48, 32)), vec![layer]);
    }
    (folder, shot)
}

#[test]
fn a_candidate_has_no_part_where_it_was_not_rendered() {
    const WHOLE: [usize; 4] = [0, 0, 48, 32];
    let cases = [
        seeds(|_| WHOLE, |seed, x, y| seed < 2 && (16..32).contains(&x) && y < 16),
        seeds(|seed| if seed == 0 { [3, 8, 24, 30] } else { WHOLE }, |_, _, _| false),
        seeds(|seed| [16 * seed, 0, 16 * seed + 16, 32], |_, _, _| false),
    ];
    for (number, (folder, shot)) in cases.iter().enumerate() {
        for pick in [Pick::One, Pick::Subset, Pick::Blend] {
            let run = format!("optimize s*/c.#.exr --pick {pick} --follow key --keep id -o {pick}/o.#.exr");
            let warnings = folder.succeeds(&run).stderr;
            assert!(warnings.contains("s0/c.0.exr: it is empty") && !warnings.contains("NaN"), "{warnings}");
            let frames = folder.frames(&pick.to_string());
            for block in frames.exact_chunks((3, 16, 16, 3)) {
                assert!((block.mean().unwrap() / 0.5 - 1.0).abs() < 0.06, "{number}, {pick}: {:?}", block.mean());
            }
            let channels = folder.channels(&format!("{pick}/o.1.exr"));
            assert!(channels["A"].iter().chain(&channels["id"]).all(|&value| value == 1.0), "{number}, {pick}");
            assert!((&channels["key.R"] - &channels["R"]).iter().all(|miss| miss.abs() < 1e-3), "{number}, {pick}");

            // Arrays are taken alike. The same pixels also show that the albedo is whole.
            let mut optimizer = bluepick::Optimizer::new(&options(|o| o.pick = pick)).unwrap();
            let albedo = ndarray::Array3::ones((32, 48, 3));
            let mut push = |candidates| {
                let mut frame = bluepick::Frame::new(candidates);
                frame.albedo = Some(albedo.view());
                optimizer.push(frame).unwrap()
            };
            let early: Vec<_> = shot.candidates.outer_iter().filter_map(&mut push).collect();
            for (picked, frame) in early.into_iter().chain(optimizer.finish()).zip(frames.outer_iter()) {
                assert!(
                    (&picked.image.slice(s![.., .., ..3]) - &frame).iter().all(|miss| miss.abs() < 2e-3),
                    "{number}, {pick}"
                );
            }
        }
        // Where one candidate is left, its noise is no less noise.
        assert!(squared_error(&folder.frames("blend"), &Array4::from_elem((3, 32, 48, 3), 0.5)) < 0.002, "{number}");
    }
}

#[test]
fn a_file_cropped_to_what_its_samples_hit_is_black_beyond() {
    let (folder, _) = seeds(|seed| [0, 0, if seed == 0 { 33 } else { 30 }, 32], |_, _, _| false);
    assert!(!folder.succeeds("optimize s*/c.#.exr --pick blend -o o/o.#.exr").stderr.contains("empty"));
    let fringe = folder.channels("o/o.1.exr")["A"].slice(s![.., 30..]).mean().unwrap();
    assert!((0.25..0.5).contains(&fringe), "{fringe}");
}
