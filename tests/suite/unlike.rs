//! Candidates that are not alike: with other sample counts, or absent from part of the frame.

use bluepick::Pick;
use exr::prelude::AttributeValue;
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
