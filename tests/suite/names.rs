//! Production files whose names are easy to misread give the pixels of a plain file with the same candidates.

use exr::prelude::Text;
use ndarray::{Array2, Array4};

use crate::support::{Folder, Part, Plane, Shot, float, part};

const RGB: &[&str] = &["R", "G", "B"];
const FRAMES: usize = 3;

fn shot() -> Shot {
    Shot::new(FRAMES, 3, 20, 24)
}

fn constant(prefix: &str, letters: &str, value: impl Fn(usize) -> f32) -> Vec<Plane> {
    let values = Array2::from_shape_fn((20, 24), |(_, x)| value(x));
    letters.chars().map(|letter| float(&format!("{prefix}{letter}"), values.view())).collect()
}

fn step(x: usize) -> f32 {
    if x > 10 { 0.9 } else { 0.1 }
}

/// A folder with a file for each frame and candidate.
fn seeds(content: impl Fn(usize, usize) -> Vec<Part>) -> Folder {
    let folder = Folder::new();
    for (frame, index) in ndarray::indices((FRAMES, 3)) {
        folder.write(&format!("s{index}/c.{frame}.exr"), content(frame, index));
    }
    folder
}

fn blended(folder: &Folder, flags: &str) -> Array4<f32> {
    folder.succeeds(&format!("optimize s*/c.#.exr --pick blend --force -o o/o.#.exr {flags}"));
    folder.frames("o")
}

fn stereo(mut part: Part) -> Part {
    part.attributes.multi_view_names = Some(vec![Text::from("left"), Text::from("right")]);
    part
}

#[test]
fn passes_of_other_view_layers_and_views_play_no_part() {
    let shot = shot();
    let own = |frame, index, before: &str, after: &str| {
        let colour = shot.channels(frame, index, &format!("{before}Combined{after}."), RGB);
        [colour, constant(&format!("{before}Denoising Albedo{after}."), "RGB", step)].concat()
    };
    let other = |before: &str, after: &str| {
        let albedo = constant(&format!("{before}Denoising Albedo{after}."), "RGB", |x| step(23 - x));
        [constant(&format!("{before}Combined{after}."), "RGB", step), albedo].concat()
    };
    let plain = blended(&seeds(|frame, index| vec![part(own(frame, index, "V.", ""))]), "");
    let layers = seeds(|frame, index| vec![part([own(frame, index, "FG.", ""), other("BG.", "")].concat())]);
    assert!(blended(&layers, "--layers FG.Combined") == plain);
    assert!(blended(&layers, "--layers FG.Combined --albedo none") != plain);

    let eyes =
        seeds(|frame, index| vec![stereo(part([own(frame, index, "V.", ".right"), other("V.", ".left")].concat()))]);
    assert!(blended(&eyes, "--layers *.right") == plain);
    eyes.fails("inspect s*/c.#.exr --layers V.Combined*", 1, &["c.0.exr", "views 'left', 'right'"]);
    assert!(eyes.succeeds("inspect s*/c.#.exr").stderr.contains("only 'left' is used"));
    // A stereo reference is read in the candidates' view.
    let summary = eyes.json("optimize s*/c.#.exr --layers *.right --reference s0 -o p/o.#.exr");
    assert_eq!(summary["first_candidate"]["prelmse"], 0.0);
}

#[test]
fn eyes_in_files_of_their_own_are_not_pooled() {
    let shot = shot();
    let folder = seeds(|frame, index| {
        let mut eye = part(shot.channels(frame, index, "", RGB));
        eye.attributes.view_name = Some(Text::from(if index == 2 { "right" } else { "left" }));
        vec![eye]
    });
    folder.fails("inspect s*/c.#.exr", 1, &["s2", "the view 'right'"]);
    for eye in ["L", "R"] {
        folder.put(&format!("shot_{eye}.0.exr"), folder.bytes("s0/c.0.exr"));
    }
    folder.fails("inspect shot_*.#.exr", 1, &["shot_R", "two views"]);
}

#[test]
fn depth_is_the_same_under_every_renderers_name() {
    let shot = shot();
    let with = |depth: Vec<Plane>| {
        blended(&seeds(|frame, index| vec![part([shot.channels(frame, index, "", RGB), depth.clone()].concat())]), "")
    };
    let plain = with(constant("", "Z", step));
    let unreal = "FinalImageMovieRenderQueue_WorldDepth.";
    assert!(with([constant(unreal, "RGB", step), constant(unreal, "A", |_| 1.0)].concat()) == plain);
    assert!(with(constant("dd.y.", "T", step)) == plain && with(Vec::new()) != plain);
}

#[test]
fn numbered_layers_that_add_up_to_the_picture_are_not_candidates() {
    let shot = shot();
    let folder = Folder::new();
    let file = |index, picture: f32| {
        let scaled = |factor: f32| Shot { candidates: &shot.candidates * factor, truth: shot.truth.clone() };
        let layers = [("", picture), ("lamp1.", 0.5), ("lamp2.", 0.5)];
        vec![part(layers.iter().flat_map(|(name, factor)| scaled(*factor).channels(0, index, name, RGB)).collect())]
    };
    (0..3).for_each(|index| folder.write(&format!("seed{index}.exr"), file(index, 1.0)));
    assert_eq!(folder.json("inspect seed*.exr")["layers"], serde_json::json!(["", "", ""]));
    assert_eq!(folder.json("inspect seed0.exr")["layers"], serde_json::json!([""]));
    // Beside their mean, they are.
    folder.write("mean.exr", file(0, 0.5));
    assert_eq!(folder.json("inspect mean.exr")["layers"], serde_json::json!(["lamp1", "lamp2"]));
}

#[test]
fn inspect_lists_every_channel_that_is_read() {
    let shot = shot();
    let folder = seeds(|frame, index| {
        let colour = ["V.Combined.", "V.Combined_key.", "V.Emit."].map(|name| shot.channels(frame, index, name, RGB));
        let depth = if index == 0 { constant("V.Depth.", "Z", step) } else { Vec::new() };
        vec![part([colour.concat(), depth, constant("V.IndexOB.", "X", step)].concat())]
    });
    let inspect = "inspect s*/c.#.exr --follow Combined_key --keep V.IndexOB";
    let found = folder.json(inspect);
    let of = |role: &str| {
        let channels = found["channels"].as_array().unwrap().iter().filter(|channel| channel["role"] == role);
        channels
            .map(|channel| format!("{}:{}", channel["sequence"], channel["name"].as_str().unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!([of("candidate").len(), of("followed").len()], [9, 9]);
    assert_eq!([of("depth"), of("kept")], [["0:V.Depth.Z"], ["0:V.IndexOB.X"]]);
    let text = folder.succeeds(inspect).stdout;
    assert!(text.contains("V.Combined.R, V.Combined.G, V.Combined.B") && text.contains("each of s1"), "{text}");
}

#[test]
fn passes_may_be_sequences_of_their_own() {
    let (shot, folder) = (Shot::new(3, 2, 16, 16), Folder::new());
    let planes = |frame: usize, names: &[&str]| -> Vec<_> {
        let channel = |(c, name): (usize, &&str)| float(name, shot.truth.slice(ndarray::s![frame, .., .., c]));
        names.iter().enumerate().map(channel).collect()
    };
    for frame in 0..3 {
        let passes = [&["albedo.R", "albedo.G", "albedo.B"][..], &["N.X", "N.Y", "N.Z"], &["Z"]]
            .map(|names| planes(frame, names));
        folder.write(&format!("all.{frame}.exr"), vec![part([shot.layers(frame), passes.concat()].concat())]);
        folder.write(&format!("shot/c.{frame}.exr"), vec![part(shot.layers(frame))]);
        for (name, channels) in
            [("a", &["R", "G", "B"][..]), ("n", &["Image.R", "Image.G", "Image.B"]), ("z/z", &["V"])]
        {
            folder.write(&format!("shot/{name}.{frame}.exr"), vec![part(planes(frame, channels))]);
        }
    }
    folder.succeeds("optimize all.#.exr -o whole/o.#.exr");
    let keys = "candidates = 'c.#.exr'\noutput = 'o/o.#.exr'\nalbedo = 'a.#.exr'\nnormal = 'n.*.exr'\ndepth = 'z/'";
    folder.put("shot/j.toml", format!("version = 1\n[[shot]]\n{keys}"));
    folder.succeeds("batch shot/j.toml");
    assert_eq!(folder.frames("shot/o"), folder.frames("whole"));

    assert_eq!(folder.json("inspect shot/*.#.exr --albedo shot/a.#.exr --normal shot/n.#.exr")["candidates"], 2);

    let run = "optimize shot/c.#.exr --albedo shot/a.#.exr --normal shot/n.#.exr --depth shot/z";
    assert_eq!(folder.json(&format!("{run} -o shot/o/o.#.exr --resume"))["kept"], 3);
    folder.fails(&format!("{run} -o shot/a.#.exr --force"), 1, &["one of the inputs"]);
    folder.fails(&format!("{run} -o o/ --vector shot/z"), 1, &["z.0.exr", "--vector"]);
    folder.put("shot/a.2.exr", folder.bytes("shot/a.1.exr"));
    folder.fails(&format!("{run} -o shot/o/o.#.exr --resume"), 1, &["frame 2 has changed"]);
    folder.remove("shot/n.1.exr");
    folder.fails(&format!("{run} -o shot/o/o.#.exr --force"), 1, &["n.1.exr", "missing"]);
}
