//! Job files, run here, and the scripts that go to Slurm.

use crate::safety::worst_seam;
use crate::support::{Folder, Shot};

const JOBS: &str = r#"version = 1
[defaults]
candidates = "../c.####.exr"
output = "../{name}/o.####.exr"
pick = "subset"
fps = 24

[[shot]]
name = "a"

[[shot]]
name = "broken"
candidates = ["../gone.####.exr"]

[[shot]]
name = "b"
pick = "one"
frames = "2-3"
"#;

#[test]
fn a_failed_shot_stops_no_other_and_a_second_run_does_only_what_is_missing() {
    let folder = Shot::new(4, 3, 8, 8).saved();
    folder.put("jobs/j.toml", JOBS);
    let plan = folder.run("batch jobs/j.toml --dry-run");
    assert!(plan.code == Some(1) && plan.stdout.contains("planned") && !folder.path("a").exists());

    folder.fails("batch jobs/j.toml", 1, &["broken", "gone.####.exr"]);
    folder.succeeds("optimize c.####.exr --pick subset --fps 24 -o same/o.####.exr");
    assert!(folder.frames("a") == folder.frames("same") && folder.list("b") == ["o.0002.exr", "o.0003.exr"]);

    folder.remove("a/o.0003.exr");
    let report = folder.json("batch jobs/j.toml --only a --only b");
    let shots = &report["shots"];
    assert!(report["succeeded"] == true && shots[0]["runs"][0]["written"] == 1 && shots[1]["missing"] == 0, "{report}");
}

#[test]
fn mistakes_in_a_job_file_are_named_with_their_line() {
    let folder = Folder::new();
    for (old, new, words) in [
        ("fps = 24", "fsp = 24", ["line 6", "fsp"]),
        ("pick = \"one\"", "pick = \"two\"", ["line 17", "subset"]),
        ("\"2-3\"", "\"3-2\"", ["line 18", "3-2"]),
        ("name = \"b\"", "name = \"a\"", ["line 15", "two shots"]),
        ("output =", "# output =", ["line 8", "output"]),
        ("version = 1", "version = 2\nnovelty = 1", ["version 2", "upgrade"]),
        ("version = 1", "", ["no version", "version = 1"]),
    ] {
        folder.put("j.toml", JOBS.replace(old, new));
        folder.fails("batch j.toml", 1, &[words[0], words[1], "j.toml"]);
    }
}

#[test]
fn a_job_file_from_windows_runs_in_chunks_with_no_seam() {
    let folder = Shot::new(16, 8, 64, 64).saved();
    let jobs = "\u{feff}version = 1\r\n[[shot]]\r\ncandidates = 'c.####.exr'\r\noutput = 'o/o.####.exr'\r\nchunk = 4\r\n\
        guide = 'r.####.exr'\r\npick = 'one'\r\n";
    folder.put("j.toml", jobs.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    assert_eq!(
        folder.json("batch j.toml")["shots"][0]["waves"],
        serde_json::json!([[[1, 4], [9, 12]], [[5, 8], [13, 16]]])
    );
    folder.succeeds("optimize c.####.exr --guide r.####.exr --pick one -o whole/o.####.exr");
    assert!(worst_seam(&folder, "") < 1.25);
}

/// A search path with a stand-in for sbatch, which records each call and its script, and answers with a job id.
#[cfg(unix)]
fn with_sbatch(folder: &crate::support::Folder) -> String {
    use std::os::unix::fs::PermissionsExt;

    folder.put("bin/sbatch", "#!/bin/sh\nn=$(ls calls | wc -l | tr -d ' ')\nprintf '%s\\n' \"$@\" > calls/$n\ncat > script$n\necho \"7$n;cluster\"\n");
    std::fs::set_permissions(folder.path("bin/sbatch"), std::fs::Permissions::from_mode(0o755)).unwrap();
    std::fs::create_dir(folder.path("calls")).unwrap();
    format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap())
}

#[cfg(unix)]
#[test]
fn a_slurm_task_asks_for_the_budget_and_is_told_to_keep_to_it() {
    let folder = Shot::new(1, 2, 720, 1280).saved();
    folder.put("j.toml", "version = 1\n[[shot]]\ncandidates = 'c.####.exr'\noutput = 'o/o.####.exr'");
    let path = with_sbatch(&folder);
    // Our budget gets a tenth more, and of what sbatch is given a tenth is kept spare.
    for (call, flags) in ["--memory 300MiB", "-- --mem=330M"].into_iter().enumerate() {
        let command = format!("batch j.toml --slurm --threads 1 {flags}");
        let submitted = crate::support::ended(folder.command(&command).env("PATH", &path));
        assert_eq!(submitted.code, Some(0), "{}", submitted.stderr);
        let [asked, script] = [format!("calls/{call}"), format!("script{call}")]
            .map(|name| String::from_utf8(folder.bytes(&name)).unwrap());
        assert!(
            asked.contains("--mem=330M\n") && script.contains(&format!("--memory={}", 300 << 20)),
            "{asked}{script}"
        );
        std::fs::remove_dir_all(folder.path("slurm-logs")).unwrap();
    }
}

#[cfg(unix)]
#[test]
fn slurm_gets_two_waves_and_a_script_in_which_names_stay_text() {
    use crate::support::ended;

    let (folder, odd) = (Shot::new(6, 2, 8, 8).saved(), "it's $(touch x) 100% \"odd\"");
    let jobs = "version = 1\n[slurm]\noptions = ['--time=9']\n[[shot]]\nname = \"`touch y`; '$HOME\"\ncandidates = '../c.####.exr'\noutput = '../o/o.####.exr'\n";
    folder.put(&format!("{odd}/j.toml"), jobs);
    let path = with_sbatch(&folder);
    let submitted = ended(
        folder
            .command("batch --slurm --chunk 2")
            .arg(format!("{odd}/j.toml"))
            .args(["--", "--partition=a b"])
            .env("PATH", path),
    );
    assert!(submitted.code == Some(0) && submitted.stdout.contains("jobs 70, 71"), "{}", submitted.stderr);

    let [first, second] = ["calls/0", "calls/1"].map(|name| String::from_utf8(folder.bytes(name)).unwrap());
    assert!(
        ["--array=0-1\n", "--mem=", "--cpus-per-task=1\n", "--requeue\n", "100%% ", "--time=9\n--partition=a b\n"]
            .iter()
            .all(|part| first.contains(part)),
        "{first}"
    );
    assert!(!first.contains("--dependency") && second.ends_with("--clusters=cluster\n--dependency=afterany:70\n"));
    for (script, task) in [("script0", "0"), ("script0", "1"), ("script0", "1"), ("script1", "0")] {
        let ran = ended(
            std::process::Command::new("bash")
                .current_dir(folder.path(""))
                .arg(script)
                .env("SLURM_ARRAY_TASK_ID", task)
                .env("SLURM_RESTART_COUNT", "9"),
        );
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    }
    assert!(folder.list("o").len() == 6 && !folder.path("x").exists() && !folder.path("y").exists());
}

#[cfg(unix)]
#[test]
fn a_slurm_record_that_cannot_be_read_is_named_and_nothing_is_submitted_again() {
    use std::os::unix::fs::PermissionsExt;

    let folder = Shot::new(2, 2, 8, 8).saved();
    folder.put("j.toml", "version = 1\n[[shot]]\ncandidates = 'c.####.exr'\noutput = 'o/o.####.exr'");
    // These stand in for Slurm, whose queue holds our one task.
    for (name, script) in [("bin/sbatch", "cat >> scripts; echo 70"), ("bin/squeue", "echo 0 bluepick-shot1")] {
        folder.put(name, format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(folder.path(name), std::fs::Permissions::from_mode(0o755)).unwrap();
    }
    let path = format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap());
    let submit = |flags: &str| {
        crate::support::ended(folder.command(&format!("batch j.toml --slurm {flags}")).env("PATH", &path))
    };
    assert_eq!(submit("").code, Some(0));
    let (name, scripts) = (folder.list("slurm-logs").remove(0), folder.bytes("scripts"));

    let released = r#"{"arrays":[{"chunks":[[1,2]],"cluster":null,"id":"70","name":"bluepick-shot1"}],"version":1}"#;
    let later = released.replace(":1}", ":2}");
    for (content, said) in [
        (released, "already queued"),
        (&released[..40], "damaged"),
        ("", "damaged"),
        ("{}", "damaged"),
        (&later, "newer release"),
    ] {
        folder.put(&format!("slurm-logs/{name}"), content);
        for flags in ["", "--dry-run"] {
            let ended = submit(flags);
            assert_eq!(ended.code, Some(i32::from(content != released)), "{content}: {}", ended.stderr);
            assert!(
                ended.stderr.contains(said) && ended.stderr.contains(&name) == (content != released),
                "{}",
                ended.stderr
            );
            assert!(
                folder.bytes("scripts") == scripts && folder.bytes(&format!("slurm-logs/{name}")) == content.as_bytes()
            );
        }
    }
}
