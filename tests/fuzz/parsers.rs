//! Feeds every parser. The first byte of an input says which, and the rest is its file or argument.

#![no_main]

use std::sync::LazyLock;

use bluepick::batches::{self, Batch};
use bluepick::files::{self, Job};
use bluepick::tiles::{FileOptions, Tile};

static FOLDER: LazyLock<tempfile::TempDir> = LazyLock::new(|| {
    // The library turns the EXR crate's panics into errors, so only other panics are findings.
    let abort = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|at| at.file().contains("exr-")) {
            abort(panic)
        }
    }));
    let folder = tempfile::tempdir().unwrap();
    for name in ["a.1.exr", "a.-02.exr", "é9_10.exr", "#.exr"] {
        std::fs::write(folder.path().join(name), "").unwrap();
    }
    folder
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((kind, content)) = input.split_first() else { return };
    let name = ["t.npy", "t.png", "t.exr", "t.dat", "frame.exr", "taps.txt", "jobs.toml", "text"][usize::from(kind % 8)];
    let (path, text) = (FOLDER.path().join(name), String::from_utf8_lossy(content));
    std::fs::write(&path, content).unwrap();
    match name {
        "frame.exr" => {
            let mut job = Job::new([path], "");
            job.memory = Some(500 << 20);
            files::verify(&job, &()).ok();
        }
        "taps.txt" => drop(bluepick::Temporal::from_name_or_file(path)),
        "jobs.toml" => {
            // Naming a shot that is not there stops the run once the file is parsed, before any path in it is used.
            let mut batch = Batch::new(path);
            (batch.dry_run, batch.only) = (true, vec!["\u{fffd}".to_owned()]);
            batches::run(&batch, &()).ok();
        }
        "text" => {
            let _ = (files::parse_stepped_frames(&text), files::parse_memory(&text));
            files::inspect(&Job::new([FOLDER.path().join(text.replace('/', "").replace("..", ""))], ""), &()).ok();
        }
        _ => {
            let mut options = FileOptions::default();
            options.size = (name == "t.dat").then_some([4, 3, 2]);
            options.spp = options.size.map(|_| 2);
            Tile::read(path, &options).ok();
        }
    }
});
