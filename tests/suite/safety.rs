//! Bad input is refused before any work, nothing is lost, and a broken run can be finished.

use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use bluepick::files::{Job, optimize};
use bluepick::{Error, Monitor, Progress};

use crate::support::{Folder, Shot, numbers, part};

const PICK: &str = "optimize c.####.exr -o o/o.####.exr";

/// Replaces the bytes that follow the first `marker` in a file.
fn patch(folder: &Folder, name: &str, marker: &[u8], bytes: &[u8]) {
    let mut content = folder.bytes(name);
    let at = content.windows(marker.len()).position(|window| window == marker).unwrap() + marker.len();
    content[at..at + bytes.len()].copy_from_slice(bytes);
    folder.put(name, content);
}

#[test]
fn a_bad_frame_is_named_before_anything_is_written() {
    const BAD: &str = "c.0003.exr";
    type Spoil = fn(&Folder);
    let cases: [(Spoil, &[&str]); 13] = [
        (|folder| folder.remove(BAD), &[BAD, "missing"]),
        (|folder| folder.put(BAD, ""), &[BAD, "empty"]),
        (|folder| folder.put(BAD, "a render log"), &[BAD, "not an OpenEXR file"]),
        (|folder| folder.put(BAD, folder.bytes(BAD).split_last().unwrap().1), &[BAD, "truncated"]),
        (|folder| folder.write(BAD, vec![part(Shot::new(1, 3, 8, 9).layers(0))]), &[BAD, "9x8", "8x8"]),
        (|folder| folder.write(BAD, vec![part(Shot::new(1, 2, 8, 8).layers(0))]), &[BAD, "cand2"]),
        (|folder| folder.write("r.0002.exr", vec![part(Shot::new(1, 2, 4, 4).reference(0))]), &["r.0002.exr", "4x4"]),
        (|folder| folder.remove("r.0004.exr"), &["r.0004.exr", "missing"]),
        (|folder| patch(folder, BAD, b"\x76\x2f\x31\x01\x02", &[0x08]), &[BAD, "deep", "oiiotool"]),
        (|folder| patch(folder, BAD, b"compression\0compression\0\x01\0\0\0", &[10]), &[BAD, "HTJ2K256", "convert"]),
        (|folder| patch(folder, BAD, b"compression\0compression\0\x01\0\0\0", &[13]), &[BAD, "ZSTD", "convert"]),
        (|folder| patch(folder, BAD, b"cand0.B\0\x01\0\0\0", &[0, 0, 0, 0, 2]), &[BAD, "subsampled", "convert it"]),
        (|folder| patch(folder, BAD, b"dataWindow\0box2i\0\x10\0\0\0\0\0\0\0\0\0\0\0", &[0, 0, 9]), &[BAD, "32768"]),
    ];
    for (spoil, words) in cases {
        let folder = Shot::new(4, 3, 8, 8).saved();
        spoil(&folder);
        folder.fails(&format!("{PICK} --reference r.####.exr"), 1, words);
        assert!(!folder.path("o").exists());
    }
}

#[test]
fn unusable_arguments_say_what_would_work() {
    let folder = Shot::new(2, 3, 8, 8).saved();
    folder.fails("inspect c.#####.exr", 1, &["no file matches", "c.####.exr"]);
    folder.fails("inspect .", 1, &["c.####.exr", "r.####.exr"]);
    folder.fails(&format!("{PICK} --memory 1M"), 1, &["MB", "--memory"]);
    folder.fails(&format!("{PICK} --frames 2-999999999999"), 1, &["c.0003.exr"]);
    folder.write("many.exr", vec![part(Shot::new(1, 65, 2, 2).layers(0))]);
    folder.fails("inspect many.exr", 1, &["65", "64"]);
    (0..3).for_each(|seed| {
        folder.put(&format!("seed{seed}/{}", if seed < 2 { "r.1.exr" } else { "log" }), folder.bytes("r.0001.exr"))
    });
    folder.fails("inspect seed*/r.#.exr", 1, &["seed2"]);
}

#[test]
fn damage_found_halfway_leaves_only_whole_frames() {
    let folder = Shot::new(12, 3, 8, 8).saved();
    let mut bytes = folder.bytes("c.0010.exr");
    *bytes.last_mut().unwrap() ^= 1;
    bytes.iter_mut().rev().skip(40).take(8).for_each(|byte| *byte = 0);
    folder.put("c.0010.exr", bytes);
    folder.fails(&format!("{PICK} --reference r.####.exr"), 1, &["c.0010.exr", "damaged"]);
    assert!((1..10).contains(&folder.frames("o").dim().0));
}

#[test]
fn inputs_and_existing_outputs_are_kept() {
    let folder = Shot::new(2, 3, 8, 8).saved();
    let before = folder.bytes("c.0001.exr");
    let mut targets = vec!["c.####.exr", "r.####.exr", "new/../c.####.exr", "hard.####.exr"];
    std::fs::hard_link(folder.path("c.0002.exr"), folder.path("hard.0001.exr")).unwrap();
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(".", folder.path("here")).unwrap();
        std::os::unix::fs::symlink("c.0001.exr", folder.path("soft.0002.exr")).unwrap();
        targets.extend(["here/c.####.exr", "soft.####.exr"]);
    }
    for target in targets {
        folder.fails(
            &format!("optimize c.####.exr --reference r.####.exr --force -o {target}"),
            1,
            &["never overwritten"],
        );
    }
    folder.fails(&format!("{PICK} --force --report c.0001.exr"), 1, &["never overwritten"]);
    folder.fails(&format!("{PICK} --write-guide o/o.####.exr"), 1, &["two outputs"]);
    folder.put("o/o.0002.exr", "precious");
    folder.fails(PICK, 1, &["o.0002.exr", "--force"]);
    folder.fails(&format!("{PICK} --resume"), 1, &["o.0002.exr"]);
    assert!(folder.bytes("o/o.0002.exr") == b"precious" && folder.bytes("c.0001.exr") == before);
    folder.fails("optimize c.####.exr -o c.0001.exr/o.####.exr", 1, &["c.0001.exr", "cannot make the folder"]);
}

#[cfg(unix)]
#[test]
fn a_disk_that_fills_gives_a_clear_error_and_no_partial_file() {
    let folder = Shot::new(3, 3, 40, 40).saved();
    // A limit on the size of files fails a write halfway, as a full disk does.
    let script = format!("trap '' XFSZ; ulimit -f 2; exec \"$0\" {PICK}");
    let ended = crate::support::ended(std::process::Command::new("sh").current_dir(folder.path("")).args([
        "-c",
        &script,
        env!("CARGO_BIN_EXE_bluepick"),
    ]));
    assert!(
        ended.code == Some(1) && ended.stderr.contains("o.0001.exr") && ended.stderr.contains("free some space"),
        "{}",
        ended.stderr
    );
    assert!(folder.list("o").is_empty());
}

#[cfg(unix)]
#[test]
fn many_files_on_many_threads_stay_within_the_usual_limit_on_open_files() {
    let (shot, folder) = (Shot::new(12, 64, 4, 4), Folder::new());
    for (frame, index) in ndarray::indices((12, 64)) {
        folder.write(&format!("s{index}/c.{frame}.exr"), vec![part(shot.channels(frame, index, "", &["R", "G", "B"]))]);
    }
    // The default on macOS.
    let script = "ulimit -n 256; exec \"$0\" optimize 's*/c.#.exr' --threads 16 -o 'o/o.#.exr'";
    let arguments = ["-c", script, env!("CARGO_BIN_EXE_bluepick")];
    let ended = crate::support::ended(std::process::Command::new("sh").current_dir(folder.path("")).args(arguments));
    assert_eq!(ended.code, Some(0), "{}", ended.stderr);
}

/// The largest ratio of a frame's pRelMSE in `o` to that in `whole`. Only picks guided by the reference show a seam
/// plainly: the automatic guide's own error is far larger.
pub fn worst_seam(folder: &Folder, flags: &str) -> f64 {
    let [ours, whole] = ["o", "whole"]
        .map(|name| numbers(&folder.json(&format!("evaluate {name} --reference r.####.exr {flags}"))["per_frame"]));
    assert_eq!(ours.len(), whole.len());
    ours.iter().zip(whole).map(|(ours, whole)| ours / whole).fold(0.0, f64::max)
}

#[test]
fn a_killed_run_is_finished_by_resume_with_no_seam() {
    let folder = Shot::new(40, 8, 64, 64).saved();
    folder.succeeds("optimize c.####.exr --guide r.####.exr --pick one -o whole/o.####.exr");
    let mut child = folder
        .command(&format!("{PICK} --guide r.####.exr --pick one --threads 1"))
        .stderr(Stdio::null())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    while !folder.path("o/o.0012.exr").exists() && child.try_wait().unwrap().is_none() {
        std::thread::yield_now();
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    // Whenever the kill landed, there is now a gap and a file that was being written.
    folder.remove("o/o.0005.exr");
    folder.put("o/.o.0005.exr.aB3dE9.partial", "half a frame");
    let kept = folder.bytes("o/o.0008.exr");
    assert!(folder.json(&format!("{PICK} --guide r.####.exr --pick one --resume"))["kept"].as_u64() >= Some(11));
    assert!(folder.list("o") == folder.list("whole") && folder.bytes("o/o.0008.exr") == kept);
    assert!(worst_seam(&folder, "") < 1.25);
    assert_eq!(folder.json(&format!("{PICK} --guide r.####.exr --pick one --resume"))["written"], 0);
}

#[test]
fn resume_refuses_other_settings_and_other_input() {
    let folder = Shot::new(3, 3, 8, 8).saved();
    folder.succeeds(&format!("{PICK} --frames 1-2"));
    for (flags, key) in
        [("--seed 4", "seed"), ("--pick one", "pick"), ("--taa 0.5", "taa"), ("--reference r.####.exr", "guide")]
    {
        folder.fails(&format!("{PICK} --resume {flags}"), 1, &["o.0001.exr", "other settings", key]);
    }
    assert!(folder.succeeds(&format!("{PICK} --frames 3 --seed 4")).stderr.contains("neighbouring output is ignored"));
    folder.remove("o/o.0003.exr");
    folder.put("c.0001.exr", folder.bytes("c.0003.exr"));
    folder.fails(&format!("{PICK} --resume"), 1, &["o.0001.exr", "other input"]);
}

#[test]
fn chunks_in_two_waves_leave_no_seam() {
    let folder = Shot::new(24, 15, 80, 96).saved();
    for (guide, model) in [
        ("auto", ""),
        ("r.####.exr --pick one", ""),
        ("r.####.exr --pick one", "--taa 0.2"),
        ("r.####.exr --norm l2", ""),
    ] {
        folder.succeeds(&format!("optimize c.####.exr -o whole/o.####.exr --force --guide {guide} {model}"));
        std::fs::remove_dir_all(folder.path("o")).ok();
        for frames in ["1-6", "13-18", "7-12", "19-24"] {
            folder.succeeds(&format!("{PICK} --frames {frames} --guide {guide} {model}"));
        }
        let worst = worst_seam(&folder, model);
        assert!(worst < 1.25, "{guide} {model}: {worst}");
    }
}

#[test]
fn a_monitor_can_stop_a_run() {
    struct Halfway(AtomicBool);
    impl Monitor for Halfway {
        fn progress(&self, progress: Progress<'_>) {
            self.0.store(2 * progress.done > progress.total, Ordering::Relaxed);
        }

        fn cancelled(&self) -> bool {
            self.0.load(Ordering::Relaxed)
        }
    }
    let folder = Shot::new(30, 2, 8, 8).saved();
    let job = Job::new([folder.path("c.####.exr")], folder.path("o/o.####.exr"));
    assert!(matches!(optimize(&job, &Halfway(AtomicBool::new(false))), Err(Error::Cancelled)));
    assert!((1..30).contains(&folder.frames("o").dim().0));
}

#[test]
fn a_result_that_the_wildcard_matches_is_no_candidate() {
    let (shot, folder) = (Shot::new(2, 2, 8, 8), Folder::new());
    for (frame, seed) in ndarray::indices((2, 2)) {
        folder.write(&format!("a/s{seed}/c.{frame}.exr"), vec![part(shot.channels(frame, seed, "", &["R", "G", "B"]))]);
    }
    // As another chunk of the job leaves it, just before its first frame.
    std::fs::create_dir(folder.path("a/smooth")).unwrap();
    for flags in
        ["-o a/smooth/c.#.exr --frames 0", "-o a/smooth/c.#.exr --resume", "-o a/other/o.#.exr", "-o o/o.#.exr"]
    {
        assert_eq!(folder.json(&format!("optimize a/*/c.#.exr --pick blend {flags}"))["candidates"], 2);
    }
    assert_eq!(folder.frames("o"), folder.frames("a/smooth"));
    assert!(folder.succeeds("inspect a/*").stderr.contains("smooth"));
    assert_eq!(folder.json("inspect a/smooth o")["candidates"], 2);
}

/// Runs a command as a job makes its first progress, or its last.
struct Rival<'a> {
    folder: &'a Folder,
    command: std::sync::Mutex<Option<String>>,
    is_late: bool,
}

impl bluepick::Monitor for Rival<'_> {
    fn progress(&self, progress: bluepick::Progress<'_>) {
        if !self.is_late || progress.done == progress.total {
            while self.is_late && self.folder.list("o").iter().filter(|name| name.starts_with("o.")).count() < 2 {
                std::thread::yield_now();
            }
            self.command.lock().unwrap().take().inspect(|command| drop(self.folder.succeeds(command)));
        }
    }
}

#[test]
fn of_two_different_runs_on_one_output_only_one_succeeds() {
    for (flags, is_late, succeeds) in
        [("--seed 1", false, false), ("--seed 1 --force", true, false), ("", false, true), ("--frames 3", false, true)]
    {
        let folder = Shot::new(3, 2, 8, 8).saved();
        let mut job = bluepick::files::Job::new([folder.path("c.####.exr")], folder.path("o/o.####.exr"));
        job.frames = Some(1..=2);
        let command = Some(format!("optimize c.####.exr -o o/o.####.exr {flags}")).into();
        let outcome = bluepick::files::optimize(&job, &Rival { folder: &folder, command, is_late });
        let message = outcome.err().map(|error| error.to_string());
        assert_eq!(message.is_none(), succeeds, "{flags}: {message:?}");
        if let Some(message) = message {
            assert!(message.contains("o.0001.exr") && message.contains("another run"), "{message}");
            assert_eq!(folder.json("optimize c.####.exr -o o/o.####.exr --seed 1 --resume")["kept"], 3);
        }
    }
}
