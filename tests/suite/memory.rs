//! The memory estimate, against what runs really take.

use std::process::Stdio;
use std::time::Duration;

use crate::support::{Folder, Shot, part};

/// The peak resident memory of a command, in bytes, as Linux last told it before the command ended.
fn peak(folder: &Folder, arguments: &str) -> f64 {
    let mut child = folder.command(arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    let mut kilobytes = 0.0;
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
        kilobytes = line.map_or(kilobytes, |line| line.trim_end_matches("kB").trim().parse().unwrap());
        std::thread::sleep(Duration::from_millis(5));
    }
    assert!(child.wait().unwrap().success(), "{arguments}");
    1024.0 * kilobytes
}

/// Each mode, and its peak as a share of its estimate.
fn shares(size: &str, threads: usize) -> Vec<(&'static str, f64)> {
    let folder = Folder::new();
    folder.succeeds(&format!("render room --size {size} --frames 1 --candidates 15 -o c.####.exr"));
    folder.succeeds(&format!("render room --size {size} --frames 1 --converged 2 -o r.####.exr"));
    // Long enough to fill every window.
    for (frame, name) in (2..=22).flat_map(|frame| [(frame, "c"), (frame, "r")]) {
        std::fs::copy(folder.path(format!("{name}.0001.exr")), folder.path(format!("{name}.{frame:04}.exr"))).unwrap();
    }
    let modes = [
        "pick = 'blend'",
        "pick = 'subset'",
        "reference = 'r.####.exr'\neffort = 'best'",
        "guide = 'r.####.exr'",
        "guide = 'r.####.exr'\ntaa = 0.2",
        "reference = 'r.####.exr'\ntrack = true\ntaa = 0.2",
        "guide = 'r.####.exr'\ntrack = true\nvector = 'none'",
    ];
    let batch = format!("batch j.toml --threads {threads}");
    let share = |(number, mode)| {
        let shot = format!("candidates = 'c.####.exr'\noutput = '{number}/o.####.exr'\n{mode}");
        folder.put("j.toml", format!("version = 1\n[[shot]]\n{shot}"));
        let estimate = folder.json(&format!("{batch} --dry-run"))["shots"][0]["memory_bytes"].as_f64().unwrap();
        let ratio = peak(&folder, &batch) / estimate;
        println!("{mode}: {ratio}");
        (mode, ratio)
    };
    modes.into_iter().enumerate().map(share).collect()
}

#[test]
fn the_estimate_is_enough_and_not_far_too_much() {
    // Large enough for the frames to outweigh the program.
    for (mode, ratio) in shares("640x360", 2) {
        assert!((0.6..1.0).contains(&ratio), "{mode}: the peak is {ratio} of the estimate");
    }
}

#[test]
fn the_estimate_is_enough_for_many_threads_on_small_frames() {
    for (mode, ratio) in shares("160x90", 16) {
        assert!((0.1..1.0).contains(&ratio), "{mode}: the peak is {ratio} of the estimate");
    }
}

/// Frames of two seeds with light groups, in `s0` and `s1`.
fn with_groups(frames: usize, height: usize, width: usize) -> Folder {
    let (shot, folder) = (Shot::new(1, 2, height, width), Folder::new());
    for seed in 0..2 {
        let layers =
            ["", "key.", "fill.", "rim.", "sky."].map(|prefix| shot.channels(0, seed, prefix, &["R", "G", "B"]));
        folder.write(&format!("s{seed}/c.0.exr"), vec![part(layers.concat())]);
        (1..frames)
            .for_each(|frame| folder.put(&format!("s{seed}/c.{frame}.exr"), folder.bytes(&format!("s{seed}/c.0.exr"))));
    }
    folder
}

const FOLLOWED: &str = "version = 1\n[[shot]]\ncandidates = 's*/c.#.exr'\nfollow = '*'\n";

#[test]
fn the_estimate_covers_a_report_of_followed_layers() {
    let folder = with_groups(20, 216, 384);
    for pick in ["subset", "blend"] {
        folder.put("j.toml", format!("{FOLLOWED}pick = '{pick}'\noutput = '{pick}/'\nreport = '{pick}.html'"));
        let estimate = folder.json("batch j.toml --threads 2 --dry-run")["shots"][0]["memory_bytes"].as_f64().unwrap();
        let ratio = peak(&folder, "batch j.toml --threads 2") / estimate;
        println!("{pick}: {ratio}");
        assert!((0.6..1.0).contains(&ratio), "{pick}: the peak is {ratio} of the estimate");
    }
}

#[test]
fn the_estimate_covers_all_passes() {
    let folder = with_groups(17, 216, 384);
    folder.put(
        "j.toml",
        "version = 1\n[[shot]]\ncandidates = 's*/c.#.exr'\nall-passes = true\npick = 'blend'\noutput = 'o/'",
    );
    let estimate = folder.json("batch j.toml --threads 2 --dry-run")["shots"][0]["memory_bytes"].as_f64().unwrap();
    let ratio = peak(&folder, "batch j.toml --threads 2") / estimate;
    assert!((0.5..1.0).contains(&ratio), "the peak is {ratio} of the estimate");
}

#[test]
fn layers_that_are_spilled_to_a_tmpfs_count_as_memory() {
    let folder = with_groups(1, 720, 1280);
    let estimate = |temporary: &str| {
        let ended = crate::support::ended(
            folder.command("inspect s*/c.#.exr --pick blend --follow * --json").env("TMPDIR", temporary),
        );
        serde_json::from_str::<serde_json::Value>(&ended.stdout).unwrap()["memory_bytes"].as_f64().unwrap()
    };
    // The second is certainly no tmpfs.
    assert!(estimate("/dev/shm") > estimate("/proc") + 3e8);
}

#[test]
fn a_budget_is_kept_and_changes_no_pixel() {
    let folder = with_groups(17, 360, 640);
    for mode in ["--pick blend", "--pick blend --follow key", "--track --follow fill --effort fast"] {
        let found = folder.json(&format!("inspect s*/c.#.exr {mode} --threads 2"));
        let [least, all] = ["least_memory_bytes", "memory_bytes"].map(|key| found[key].as_f64().unwrap());
        let budget = (least + 0.1 * (all - least)).round();
        let run = format!("optimize s*/c.#.exr {mode} --threads 2 --frames 11-12 --force -o");
        let [free, kept] = ["a/c.#.exr".to_owned(), format!("b/c.#.exr --memory {budget}")]
            .map(|rest| peak(&folder, &format!("{run} {rest}")));
        assert!(kept < budget && budget < free, "{mode}: {kept} within {budget}, and {free} with no budget");
        assert!(folder.bytes("a/c.12.exr") == folder.bytes("b/c.12.exr"), "{mode}");
        folder.fails(&format!("{run} c/ --memory {}", least - 1.0), 1, &["at least", "--threads"]);
    }
}

#[test]
fn a_folder_that_cannot_take_the_rest_is_named_before_any_work() {
    let folder = with_groups(1, 360, 640);
    let least = &folder.json("inspect s*/c.#.exr --threads 2")["least_memory_bytes"];
    let run = format!("optimize s*/c.#.exr --threads 2 -o o/ --memory {least}");
    let ended = crate::support::ended(folder.command(&run).env("TMPDIR", folder.path("gone")));
    assert!(ended.stderr.contains("gone") && ended.stderr.contains("TMPDIR"), "{}", ended.stderr);
    assert!(!folder.path("o").exists());
}
