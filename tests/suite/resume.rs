//! Resuming gives the frames that a fresh run would, or says which it cannot.

use exr::prelude::{Compression, Encoding, Layer};
use ndarray::s;

use crate::support::{Folder, Shot, part};

const BLEND: &str = "optimize c.####.exr --pick blend -o o/o.####.exr";

fn save(folder: &Folder, shot: &Shot, frame: usize) {
    let layer = part(shot.layers(frame - 1));
    let encoding = Encoding { compression: Compression::Uncompressed, ..layer.encoding };
    folder.write(&format!("c.{frame:04}.exr"), vec![Layer { encoding, ..layer }]);
}

fn assert_as_fresh(folder: &Folder) {
    folder.succeeds("optimize c.####.exr --pick blend -o fresh/o.####.exr --force");
    assert!(
        folder
            .list("fresh")
            .iter()
            .all(|name| folder.bytes(&format!("o/{name}")) == folder.bytes(&format!("fresh/{name}")))
    );
}

#[test]
fn one_changed_value_makes_every_frame_that_it_fed_stale() {
    let mut shot = Shot::new(24, 2, 24, 24);
    let folder = Folder::new();
    (1..=24).for_each(|frame| save(&folder, &shot, frame));
    folder.succeeds(BLEND);
    shot.candidates[[9, 1, 0, 0, 0]] += 1.0;
    save(&folder, &shot, 10);
    folder.remove("o/o.0010.exr");
    let words = ["o.0003.exr", "frame 10 has changed", "stale frames: 3-9, 11-22"];
    folder.fails(&format!("{BLEND} --resume"), 1, &words);
    folder.succeeds(&format!("{BLEND} --resume --frames 23-24"));

    let message = folder.run(&format!("{BLEND} --resume")).stderr;
    let command = message.rsplit_once("with: bluepick ").unwrap().1.replace('\'', "");
    let summary = folder.json(&command);
    assert!(summary["written"] == 20 && summary["kept"] == 4, "{summary}");
    assert_as_fresh(&folder);
}

#[test]
fn frames_made_with_other_settings_name_the_flags_that_continue_them() {
    let folder = Shot::new(3, 2, 8, 8).saved();
    let run = "optimize c.####.exr -o o/o.####.exr";
    folder.succeeds(&format!("{run} --frames 1-2 --pick one --seed 7 --exposure -1.5 --keep cand0 --keep cand1"));
    let flags = "--exposure -1.5 --keep cand0 --keep cand1 --pick one --seed 7";
    folder.fails(&format!("{run} --resume --taa 0.2"), 1, &["o.0001.exr", &format!("with {flags} and without --taa;")]);
    assert_eq!(folder.json(&format!("{run} --resume {flags}"))["kept"], 2);

    folder.succeeds(&format!("{run} --force --reference r.####.exr"));
    folder.fails(&format!("{run} --resume"), 1, &["with --reference SEQ and without --guide;"]);
}

#[test]
fn a_blend_resumes_under_any_seed_norm_and_model_but_not_another_effort() {
    let folder = Shot::new(4, 2, 8, 8).saved();
    folder.succeeds(&format!("{BLEND} --frames 1-2 --seed 3 --taa 0.5"));
    let others = "--seed 9 --norm l1 --fps 24 --sigma 1 --radius 5 --temporal none --view clip --exposure 2";
    let ended = folder.succeeds(&format!("{BLEND} --resume --quiet {others}"));
    assert_eq!(ended.stderr, "");
    // Their metadata differs in the frame rate.
    folder.succeeds("optimize c.####.exr --pick blend -o fresh/o.####.exr");
    assert_eq!(folder.frames("o"), folder.frames("fresh"));
    folder.fails(&format!("{BLEND} --resume --effort fast"), 1, &["run with --effort default;"]);
    folder.fails("optimize c.####.exr -o o/o.####.exr --resume --seed 1", 1, &["run with --pick blend;"]);
}

#[test]
fn a_batch_names_its_own_command_and_a_changed_guide_counts() {
    let shot = Shot::new(4, 2, 8, 8);
    let folder = shot.saved();
    let jobs =
        "version = 1\n[[shot]]\nname = 'a'\ncandidates = 'c.####.exr'\nguide = 'r.####.exr'\noutput = 'o/o.####.exr'";
    folder.put("j.toml", jobs);
    folder.succeeds("batch j.toml");
    folder.put("r.0002.exr", folder.bytes("r.0003.exr"));
    folder.fails("batch j.toml", 1, &["stale frames: 1-4", "bluepick batch j.toml --only=a --refresh"]);
    assert_eq!(folder.json("batch j.toml --refresh --chunk 2")["shots"][0]["missing"], 4);
    assert_eq!(folder.json("batch j.toml")["shots"][0]["missing"], 0);
}

#[test]
fn a_neighbour_that_is_still_being_written_only_shortens_the_context() {
    let mut shot = Shot::new(12, 2, 16, 16);
    shot.candidates.slice_mut(s![10.., .., .., .., ..]).mapv_inplace(|value| 1.5 * value);
    let folder = shot.saved();
    let whole = folder.bytes("c.0010.exr");
    folder.put("c.0010.exr", &whole[..whole.len() / 2]);
    assert!(folder.succeeds(&format!("{BLEND} --frames 1-6")).stderr.contains("c.0010.exr"));
    folder.fails(&format!("{BLEND} --resume"), 1, &["c.0010.exr", "truncated"]);

    folder.put("c.0010.exr", whole);
    let warning = folder.succeeds(&format!("{BLEND} --resume")).stderr;
    assert!(warning.contains("(frames 3-6)") && warning.contains("--refresh"), "{warning}");
    assert_eq!(folder.json(&format!("{BLEND} --refresh"))["written"], 4);
    assert_as_fresh(&folder);

    // Candidates that have been cleared away leave their neighbours' outputs as they are.
    folder.remove("c.0001.exr");
    assert_eq!(folder.json(&format!("{BLEND} --refresh"))["written"], 0);
}

#[test]
fn two_shots_may_share_an_output_only_if_their_frames_differ() {
    let folder = Shot::new(4, 2, 8, 8).saved();
    let jobs = |second: &str| {
        let shots = format!("[[shot]]\nname = 'a'\nframes = '1-2'\n[[shot]]\nname = 'b'\n{second}");
        folder.put(
            "j.toml",
            format!("version = 1\n[defaults]\ncandidates = 'c.####.exr'\noutput = 'o/o.####.exr'\n{shots}"),
        );
    };
    for second in ["", "output = 'x/../o/o.%04d.exr'", "output = 'p/o.####.exr'\nwrite-guide = 'o/o.####.exr'"] {
        jobs(second);
        folder.fails("batch j.toml", 1, &["j.toml", "'a' and 'b'", "o.0001.exr"]);
        assert!(folder.list("o").is_empty());
    }
    jobs("frames = '3-4'");
    folder.succeeds("batch j.toml");
}

#[test]
fn an_output_that_is_cut_short_is_made_again_unless_it_is_anothers() {
    let folder = Shot::new(2, 2, 8, 8).saved();
    folder.succeeds(BLEND);
    let whole = folder.bytes("o/o.0002.exr");
    for length in [0, 3, 100, whole.len() - 1] {
        folder.put("o/o.0002.exr", &whole[..length]);
        folder.fails(&format!("{BLEND} --resume"), 1, &["o.0002.exr", "truncated", "--refresh"]);
        assert_eq!(folder.json(&format!("{BLEND} --resume --refresh"))["written"], 1);
        assert_eq!(folder.bytes("o/o.0002.exr"), whole);
    }
    folder.put("o/o.0002.exr", folder.bytes("r.0002.exr").split_last().unwrap().1);
    folder.fails(&format!("{BLEND} --refresh"), 1, &["o.0002.exr", "did not make it"]);
}
