//! The command line's contract.

use bluepick::Pick;
use exr::prelude::*;
use ndarray::s;
use serde_json::Value;

use crate::picking::options;
use crate::support::{Folder, Shot, ended, numbers, part};

const PICK: &str = "optimize c.####.exr -o o/o.####.exr";

#[test]
fn files_give_what_the_library_gives_and_the_summary_agrees_with_evaluate() {
    let shot = Shot::new(12, 15, 20, 37);
    let folder = shot.saved();
    let summary = folder.json(&format!("{PICK} --pick one --reference r.####.exr"));
    assert_eq!(
        folder.frames("o"),
        bluepick::optimize(shot.candidates.view(), Some(shot.truth.view()), &options(|o| o.pick = Pick::One)).unwrap()
    );
    let evaluated = folder.json("evaluate o --reference r.*.exr");
    let agree = |a: &Value, b: &Value| {
        numbers(&a["per_frame"]).iter().zip(numbers(&b["per_frame"])).all(|(a, b)| (a / b - 1.0).abs() < 1e-4)
    };
    assert!(agree(&summary, &evaluated));
    for (flags, model) in [
        ("--pick one", "--taa 0.2"),
        ("--pick subset", "--taa 0.2"),
        ("--norm l1 --effort best", ""),
        ("", "--temporal none"),
    ] {
        let summary = folder.json(&format!("{PICK} --reference r.####.exr --force {flags} {model}"));
        assert!(
            agree(&summary, &folder.json(&format!("evaluate o --reference r.####.exr {model}"))),
            "{flags} {model}"
        );
    }
    assert_eq!(
        summary["first_candidate"]["prelmse"],
        folder.json("evaluate c.%04d.exr --layers cand0 --reference r.$F4.exr")["prelmse"]
    );
    let text = folder.succeeds(&format!("{PICK} --reference r.####.exr --force")).stdout;
    assert!(
        ["candidate 0", "mean of the candidates", "the reference itself", "60 fps (the default"]
            .iter()
            .all(|words| text.contains(words)),
        "{text}"
    );
}

#[test]
fn the_default_is_a_robust_subset_in_the_command_a_job_file_and_the_library() {
    let shot = Shot::new(2, 3, 8, 8);
    let folder = shot.saved();
    folder.put("j.toml", "version = 1\n[[shot]]\ncandidates = 'c.####.exr'\noutput = 'j/#.exr'");
    for settings in [&folder.json(PICK), &folder.json("batch j.toml")["shots"][0]["runs"][0]] {
        assert!(settings["pick"] == "subset" && settings["norm"] == "robust", "{settings}");
    }
    let chosen = options(|o| (o.pick, o.norm) = (Pick::Subset, bluepick::Norm::Robust));
    let [default, chosen] =
        [Default::default(), chosen].map(|o| bluepick::optimize(shot.candidates.view(), None, &o).unwrap());
    assert_eq!(default, chosen);
}

#[test]
fn only_picks_with_no_reference_are_told_of_a_blend() {
    let folder = Shot::new(2, 3, 8, 8).saved();
    for (flags, is_told) in
        [("", true), ("--pick one", true), ("--pick blend", false), ("--reference r.####.exr", false)]
    {
        let summary = folder.succeeds(&format!("{PICK} --force {flags}")).stdout;
        assert_eq!(summary.contains("--pick blend gives cleaner frames"), is_told, "{summary}");
    }
}

#[test]
fn pixels_depend_on_the_seed_and_not_on_threads_or_instructions() {
    let folder = Shot::new(7, 5, 70, 150).saved();
    // The automatic guide is the same in every mode, and slow with emulated multiply-adds. So only the default has it.
    for mode in ["--guide r.####.exr --pick one --effort best", "--guide r.####.exr --norm l1 --taa 0.3", ""] {
        let run = |flags: &str, simd: &str| {
            assert_eq!(
                ended(folder.command(&format!("{PICK} --force {mode} {flags}")).env("BLUEPICK_SIMD", simd)).code,
                Some(0)
            );
            folder.frames("o")
        };
        let first = run("--threads 1", "");
        assert!(first == run("--threads 5", "") && first == run("", "avx2") && first == run("", "portable"));
        assert!(first != run("--seed 1", ""));
    }
}

#[test]
fn a_reference_never_reaches_picks_that_have_their_own_guide() {
    let folder = Shot::new(9, 6, 16, 16).saved();
    assert!(
        folder
            .succeeds(&format!("{PICK} --write-guide g/g.####.exr"))
            .stdout
            .contains("against the guide, not the truth")
    );
    let alone = folder.frames("o");
    for guide in ["auto", "g"] {
        let summary = folder.json(&format!("{PICK} --force --guide {guide} --reference r.####.exr"));
        assert_eq!(folder.frames("o"), alone);
        assert_eq!(summary["guide_score"]["prelmse"], folder.json("evaluate g --reference r.####.exr")["prelmse"]);
    }
}

#[test]
fn the_index_map_tells_what_was_picked() {
    let shot = Shot::new(2, 12, 6, 19);
    let folder = shot.saved();
    for (pick, channel) in [("one", "index"), ("subset", "mask")] {
        folder.succeeds(&format!("{PICK} --force --pick {pick} --index-map i/i.#.exr"));
        let (frames, map) = (folder.frames("o"), folder.channels("i/i.2.exr"));
        for ((y, x), &code) in map[channel].indexed_iter() {
            let mask = if pick == "one" { 1 << code as u32 } else { code as u32 };
            let sum: f32 = shot
                .candidates
                .slice(s![1, .., y, x, 0])
                .iter()
                .enumerate()
                .filter(|(index, _)| mask >> index & 1 == 1)
                .map(|pair| pair.1)
                .sum();
            assert!((sum / mask.count_ones() as f32 / frames[[1, y, x, 0]] - 1.0).abs() < 1e-3);
        }
    }
}

#[test]
fn the_frame_rate_comes_from_the_flag_then_the_file_and_taps_from_a_file() {
    let (shot, folder) = (Shot::new(1, 2, 4, 4), Folder::new());
    let mut layers = part(shot.layers(0));
    layers.attributes.frames_per_second = Some((24, 1));
    folder.write("c.0001.exr", vec![layers]);
    for (flag, fps, source) in [("", 24.0, "file"), ("--fps 30", 30.0, "flag")] {
        let summary = folder.json(&format!("{PICK} --force {flag}"));
        assert_eq!((summary["fps"].as_f64(), summary["fps_source"].as_str()), (Some(fps), Some(source)));
    }
    let folder = Shot::new(6, 2, 8, 8).saved();
    folder.put("taps.txt", "653237 284955 48900 12907\n");
    let [ours, built_in] = ["--temporal taps.txt", "--fps 24"].map(|flags| {
        numbers(
            &folder.json(&format!("evaluate c.####.exr --layers cand1 --reference r.####.exr {flags}"))["per_frame"],
        )
    });
    assert!(ours.iter().zip(built_in).all(|(a, b)| (a / b - 1.0).abs() < 1e-4));
}

#[test]
fn inspect_reports_what_is_there() {
    let folder = Folder::new();
    folder.succeeds("render room --size 40x30 --frames 3 --candidates 4 --fps 25 -o c.####.exr");
    let found = folder.json("inspect . --verify");
    let expected = serde_json::json!({ "frames": 3, "width": 40, "height": 30, "candidates": 4, "sample_type": "half", "fps": 25.0, "not_finite": 0 });
    assert!(expected.as_object().unwrap().iter().all(|(key, value)| found[key] == *value), "{found}");
    assert_eq!(found["passes"].as_object().unwrap().len(), 4);
    assert!(found["memory_bytes"].as_u64() < folder.json("inspect . --effort best")["memory_bytes"].as_u64());
}

#[test]
fn wrong_usage_exits_with_2() {
    let folder = Shot::new(2, 2, 4, 4).saved();
    for (flags, word) in [
        ("--sigma 0", "sigma"),
        ("--taa 7", "taa"),
        ("--pick all", "subset"),
        ("--frames 9-1", "1001-1100"),
        ("--resume --force", "--force"),
        ("--memory lots", "8G"),
    ] {
        folder.fails(&format!("{PICK} {flags}"), 2, &[word]);
    }
    folder.fails("optimize c.####.exr -o one.exr", 2, &["one.exr", "####"]);
    folder.fails("render room --dims 3 -o x.#.exr", 2, &["2", "10"]);
    folder.fails("evaluate c.####.exr", 2, &["--reference"]);
    assert!(folder.list("o").is_empty());
}

#[test]
fn logs_are_plain_lines_and_every_command_has_an_example() {
    let folder = Shot::new(2, 2, 4, 4).saved();
    assert_eq!(folder.succeeds(PICK).stderr, "picking: 2/2\n");
    assert_eq!(folder.succeeds(&format!("{PICK} --force --quiet")).stderr, "");
    for command in ["", "optimize", "evaluate", "inspect", "tile", "render", "compare", "batch", "completions"] {
        let help = folder.succeeds(&format!("{command} --help")).stdout;
        assert!(
            help.contains(&format!("  bluepick {command}")) && help.lines().count() < 60 && !help.contains('\x1b'),
            "{help}"
        );
    }
    assert!(folder.succeeds("completions bash").stdout.contains("--index-map"));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (folder, (reader, writer)) = (Shot::new(2, 2, 4, 4).saved(), std::io::pipe().unwrap());
    drop(reader);
    assert!(folder.command(PICK).stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap().success());
    assert_eq!(folder.image("o/o.0002.exr").layer_data[0].encoding.compression, Compression::ZIP16);
}

#[test]
fn the_sample_shot_beats_its_mean() {
    let folder = Folder::new();
    let mut command = folder.command("optimize --guide auto --pick subset --json -o o.####.exr --reference");
    let sample = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("data/sample");
    let summary: serde_json::Value = serde_json::from_str(
        &ended(command.args(["reference.####.exr", "candidates.####.exr"].map(|name| sample.join(name)))).stdout,
    )
    .unwrap();
    assert!(summary["prelmse"].as_f64().unwrap() < 0.4 * summary["mean"]["prelmse"].as_f64().unwrap());
}
