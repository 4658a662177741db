//! Files that released formats left behind still open. The files in `tests/stored` are never remade; a new format
//! version gets a new folder.

use bluepick::tiles::{FileOptions, Tile};

use crate::support::Folder;

fn stored(version: &str) -> Folder {
    let folder = Folder::new();
    let source = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored").join(version);
    for entry in std::fs::read_dir(source).unwrap().map(Result::unwrap) {
        std::fs::copy(entry.path(), folder.path(entry.file_name())).unwrap();
    }
    folder
}

#[test]
fn a_half_finished_batch_is_resumed() {
    let run = &stored("v1").json("batch jobs.toml")["shots"][0]["runs"][0];
    assert!(run["kept"] == 1 && run["written"] == 1, "{run}");
}

#[test]
fn a_shot_begun_with_the_first_guide_resumes_with_a_warning() {
    let folder = stored("v1");
    let kept = folder.bytes("o.1.exr");
    let stderr = folder.succeeds("batch jobs.toml").stderr;
    assert!(stderr.contains("o.1.exr") && stderr.contains("the rest of the shot will differ"), "{stderr}");
    assert!(folder.bytes("o.1.exr") == kept && folder.path("o.2.exr").exists());
}

#[test]
fn a_shot_begun_before_there_were_views_does_not_resume_with_one() {
    let folder = stored("v1");
    folder.put("jobs.toml", [folder.bytes("jobs.toml"), b"\nview = 'clip'".to_vec()].concat());
    folder.fails("batch jobs.toml", 1, &["o.1.exr", "view was \"linear\""]);
}

#[test]
fn a_second_version_stamp_is_resumed_and_still_knows_its_neighbours() {
    let folder = stored("v2");
    let run = &folder.json("batch jobs.toml")["shots"][0]["runs"][0];
    assert!(run["kept"] == 1 && run["written"] == 1, "{run}");
    folder.put("c.2.exr", folder.bytes("c.1.exr"));
    folder.fails("batch jobs.toml", 1, &["o.1.exr", "frame 2 has changed"]);
}

#[test]
fn picks_begun_before_the_robust_norm_resume_under_it_or_l2_with_a_warning() {
    for (norm, resumes) in [("", true), ("norm = 'l2'", true), ("norm = 'l1'", false)] {
        let folder = stored("v2");
        folder.put("jobs.toml", [folder.bytes("jobs.toml"), norm.into()].concat());
        let ended = folder.run("batch jobs.toml");
        assert_eq!(ended.code == Some(0), resumes, "{norm}: {}", ended.stderr);
        assert_eq!(ended.stderr.contains("another release's picker"), resumes, "{norm}: {}", ended.stderr);
        if resumes {
            assert_eq!(folder.json("batch jobs.toml --refresh")["shots"][0]["missing"], 1);
            assert!(!folder.succeeds("batch jobs.toml").stderr.contains("picker"));
        }
    }
}

#[test]
fn a_checkpoint_is_resumed() {
    let summary = stored("v1").json("tile --size 7x7x2 --temporal none --steps 20000 --batch 16 --resume -o next.npy");
    assert!(summary["resumed_at"].as_u64() > Some(0) && summary["step"].as_f64() < Some(0.5), "{summary}");
}

#[test]
fn tiles_read_alike_in_every_format() {
    let (folder, mut options) = (stored("v1"), FileOptions::default());
    (options.size, options.spp) = (Some([4, 3, 2]), Some(2));
    let [npy, exr, png, dat] = ["npy", "exr", "png", "dat"]
        .map(|kind| Tile::read(folder.path(format!("tile.{kind}")), &options).unwrap().to_array());
    assert!(npy.dim() == (2, 3, 4, 2, 3) && npy == exr && npy == dat);
    assert!((npy - png).iter().all(|miss| miss.abs() < 1e-5));
}
