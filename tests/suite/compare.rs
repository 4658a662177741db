//! `compare`, `render` and the reports.

use serde_json::Value;

use crate::support::{Folder, Shot};

fn row<'a>(results: &'a Value, method: &str, taa: Option<f64>) -> &'a Value {
    results["rows"]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["method"] == method && row["taa"].as_f64() == taa)
        .unwrap()
}

#[test]
fn methods_rank_as_expected_and_say_what_they_used() {
    let folder = Folder::new();
    let results = folder
        .json("compare terrace --dims 2 --size 48x36 --frames 14 --converged 256 --effort fast --tile builtin-2d -o r");
    let ratio = |method: &str| row(&results, method, None)["vs_white"].as_f64().unwrap();
    let ranking = [
        "white noise",
        "spatial-only tile",
        "spatio-temporal tile",
        "mean of the candidates",
        "one pick, reference guide",
        "subset, reference guide",
    ];
    assert!(ranking.map(ratio).is_sorted_by(|a, b| a > b), "{:?}", ranking.map(ratio));
    assert!(ratio("white noise") == 1.0 && ratio("tile builtin-2d") < 0.6);
    for (method, samples, saw) in [
        ("spatio-temporal tile", 1, false),
        ("one pick, spatial only", 15, true),
        ("subset, automatic guide", 15, false),
        ("blend", 15, false),
    ] {
        let row = row(&results, method, Some(0.2));
        assert!(
            row["samples_per_pixel"] == samples && row["saw_reference"] == saw && row["seconds"].as_f64() > Some(0.0)
        );
    }
    assert_eq!(serde_json::from_slice::<Value>(&folder.bytes("r/compare.json")).unwrap(), results);
    assert_eq!(
        String::from_utf8(folder.bytes("r/compare.csv")).unwrap().lines().count(),
        1 + results["rows"].as_array().unwrap().len()
    );
    folder.fails("compare -o r", 1, &["compare.json", "--force"]);

    // The same figure by the long way round.
    folder.succeeds("render terrace --size 48x36 --frames 14 --tile builtin-2d -o t/t.#.exr");
    folder.succeeds("render terrace --size 48x36 --frames 14 --converged 256 -o c/c.#.exr");
    assert_eq!(folder.json("evaluate t --reference c")["prelmse"], row(&results, "tile builtin-2d", None)["prelmse"]);
}

#[test]
fn own_renders_are_compared_and_their_names_stay_text() {
    let folder = Shot::new(10, 6, 24, 24).saved();
    folder.succeeds("optimize c.####.exr --reference r.####.exr --pick one --norm l2 -o o/o.####.exr");
    let summary = folder.json("evaluate o --reference r.####.exr");
    let name = "=1+1,\"</script><b>";
    let results =
        folder.json(&format!("compare --candidates c.####.exr --reference r.####.exr --sequence {name}=o -o r"));
    assert!(
        [name, "one pick, reference guide"]
            .iter()
            .all(|method| row(&results, method, None)["prelmse"] == summary["prelmse"])
    );
    assert!(row(&results, name, None)["saw_reference"].is_null());
    let [csv, html] = ["r/compare.csv", "r/compare.html"].map(|name| String::from_utf8(folder.bytes(name)).unwrap());
    assert!(csv.contains("\"'=1+1,\"\"</script><b>\""));
    assert!(!html.contains("<b>") && html.matches("</script>").count() == 2 && !html.contains("://"));
    assert_eq!(folder.json("compare --reference r.####.exr --sequence a=o -o s")["rows"].as_array().unwrap().len(), 2);
    folder.fails("compare --candidates c.####.exr -o t", 2, &["--reference"]);
}

#[test]
fn optimize_and_evaluate_write_reports() {
    let folder = Shot::new(3, 2, 1, 1).saved();
    folder.succeeds("optimize c.####.exr -o o/o.####.exr --report a.html");
    folder.succeeds("evaluate o --reference r.####.exr --report b.html");
    let [picked, scored] = ["a.html", "b.html"].map(|name| String::from_utf8(folder.bytes(name)).unwrap());
    assert!(picked.contains("against the guide, not the truth") && scored.contains("data:image/png"));
    folder.put("notes.html", "precious");
    folder.succeeds("optimize c.####.exr -o o/o.####.exr --resume --report a.html");
    folder.fails(
        "optimize c.####.exr -o o/o.####.exr --resume --report notes.html",
        1,
        &["notes.html", "already exists"],
    );
    folder.fails("evaluate o --reference r.####.exr --report b.html", 1, &["b.html", "--force"]);
}

#[test]
fn still_scenes_leave_taa_no_lag() {
    let folder = Folder::new();
    let lag = |flags: &str| {
        let run = "compare terrace --dims 2 --size 24x16 --frames 12 --converged 256 --effort fast --force -o o";
        let compared = folder.json(&format!("{run} {flags}"));
        let rows = compared["rows"].as_array().unwrap();
        rows.iter().find(|row| row["method"] == "no noise, only TAA's lag").unwrap()["vs_white"].as_f64().unwrap()
    };
    let (still, moving) = (lag("--still"), lag(""));
    assert!(still < 0.02 && moving > 5.0 * still, "{still}, {moving}");
}
