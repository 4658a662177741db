//! An output's attributes are those of its input that are still true.

use exr::meta::attribute::{Chromaticities, TimeCode};
use exr::prelude::{AttributeValue, ImageAttributes, LayerAttributes, Text, Vec2};

use crate::support::{Folder, Part, Shot, named, part};

const RGB: &[&str] = &["R", "G", "B"];

fn noted(mut part: Part, notes: &[(&str, &str)]) -> Part {
    let entry = |&(name, value): &(&str, &str)| (Text::from(name), AttributeValue::Text(Text::from(value)));
    part.attributes.other.extend(notes.iter().map(entry));
    part
}

fn attributes(folder: &Folder, name: &str) -> LayerAttributes {
    folder.image(name).layer_data.remove(0).attributes
}

fn note(attributes: &LayerAttributes, name: &str) -> Option<String> {
    match attributes.other.get(name.as_bytes())? {
        AttributeValue::Text(text) => Some(text.to_string()),
        other => Some(format!("{other:?}")),
    }
}

#[test]
fn other_parts_give_theirs_and_a_cryptomatte_goes_with_its_channels() {
    let shot = Shot::new(1, 2, 8, 8);
    let folder = Folder::new();
    let mut albedo = noted(named("albedo", shot.channels(0, 0, "albedo.", RGB)), &[("colorInteropID", "data")]);
    albedo.attributes.owner = Some(Text::from("studio"));
    let colour = noted(named("colour", shot.layers(0)), &[("acesImageContainerFlag", "1"), ("oiio:SHA-1", "AB")]);
    let matte = |name: &str, key: &str| {
        let [title, manifest] = ["name", "manif_file"].map(|field| format!("cryptomatte/{key}/{field}"));
        noted(named(name, shot.channels(0, 0, &format!("{name}00."), RGB)), &[(&title, name), (&manifest, "ids.json")])
    };
    folder.write("in/c.exr", vec![albedo, colour, matte("Actors", "aaa"), matte("Paints", "bbb")]);
    folder.succeeds("optimize in/c.exr --keep Actors* -o o.exr --write-guide g.exr");

    let written = attributes(&folder, "o.exr");
    assert_eq!(written.owner, Some(Text::from("studio")));
    assert_eq!(note(&written, "cryptomatte/aaa/name").as_deref(), Some("Actors"));
    let manifest = std::path::PathBuf::from(note(&written, "cryptomatte/aaa/manif_file").unwrap());
    assert!(manifest.is_absolute() && manifest.ends_with("in/ids.json"));
    for name in ["cryptomatte/bbb/name", "colorInteropID", "acesImageContainerFlag", "oiio:SHA-1"] {
        assert_eq!(note(&written, name), None, "{name}");
    }
    assert_eq!(note(&attributes(&folder, "g.exr"), "cryptomatte/aaa/name"), None);
}

#[test]
fn an_eye_is_labelled_as_itself() {
    let shot = Shot::new(1, 2, 8, 8);
    let folder = Folder::new();
    let names = ["c0.", "c1.", "c0.right.", "c1.right."];
    let mut both = part(names.iter().enumerate().flat_map(|(at, name)| shot.channels(0, at % 2, name, RGB)).collect());
    both.attributes.multi_view_names = Some(vec![Text::from("left"), Text::from("right")]);
    folder.write("c.exr", vec![both]);
    for (flags, view, views) in
        [("--layers *.right", Some("right"), 0), ("", Some("left"), 0), ("--keep c0.right", None, 2)]
    {
        folder.succeeds(&format!("optimize c.exr -o o.exr --force {flags}"));
        let written = attributes(&folder, "o.exr");
        assert_eq!(
            (written.view_name, written.multi_view_names.unwrap_or_default().len()),
            (view.map(Text::from), views)
        );
    }
}

#[test]
fn a_time_code_past_frame_29_is_copied_as_it_is() {
    let folder = Folder::new();
    let mut shared = ImageAttributes::with_size((8, 8));
    shared.time_code = Some(TimeCode::default());
    folder.write_with("c.exr", shared, vec![part(Shot::new(1, 2, 8, 8).layers(0))]);
    let frame_field = |bytes: &[u8]| bytes.windows(9).position(|word| word == b"timecode\0").unwrap() + 13;
    let mut bytes = folder.bytes("c.exr");
    let at = frame_field(&bytes);
    bytes[at] = 0x37;
    folder.put("c.exr", bytes);
    folder.succeeds("optimize c.exr -o o.exr");
    let written = folder.bytes("o.exr");
    assert_eq!(written[frame_field(&written)], 0x37);
}

#[test]
fn blenders_frame_rate_is_the_same_for_every_chunk() {
    let shot = Shot::new(4, 2, 8, 8);
    let folder = Folder::new();
    for frame in 23..27 {
        let time = format!("00:00:{:02}:{:02}", frame / 25, frame % 25);
        let notes = [("Frame", &*format!("{frame:03}")), ("Time", &time)];
        folder.write(&format!("c.{frame}.exr"), vec![noted(part(shot.layers(frame - 23)), &notes)]);
    }
    for frames in ["23", "26"] {
        let summary = folder.json(&format!("optimize c.#.exr --frames {frames} -o o/o.#.exr"));
        assert!(summary["fps"] == 25.0 && summary["fps_source"] == "file", "{summary}");
    }
    assert_eq!(folder.json("inspect c.23.exr")["fps_source"], "default");
}

#[test]
fn files_in_different_colour_spaces_are_refused_by_name() {
    let (shot, folder) = (Shot::new(1, 2, 8, 8), Folder::new());
    let aces = Chromaticities {
        red: Vec2(0.713, 0.293),
        green: Vec2(0.165, 0.83),
        blue: Vec2(0.128, 0.044),
        white: Vec2(0.3217, 0.3377),
    };
    for (name, chromaticities, space) in [
        ("silent", None, "Linear"),
        ("points", Some(aces), ""),
        ("named", None, "ACES - ACEScg"),
        ("rec709", None, "lin_rec709_scene"),
        ("studio", None, "our film"),
    ] {
        let mut layer = part(shot.reference(0));
        layer.attributes.other.insert("colorInteropID".into(), AttributeValue::Text(space.into()));
        let attributes = ImageAttributes { chromaticities, ..ImageAttributes::with_size((8, 8)) };
        folder.write_with(&format!("{name}.exr"), attributes, vec![layer]);
    }
    folder.succeeds("optimize silent.exr points.exr --guide named.exr -o o.exr");
    for (command, other) in [
        ("inspect silent.exr points.exr rec709.exr", "points.exr"),
        ("inspect studio.exr rec709.exr", "studio.exr"),
        ("optimize named.exr points.exr --reference rec709.exr -o p.exr", "named.exr"),
        ("optimize silent.exr silent.exr --guide named.exr --reference rec709.exr -o p.exr", "named.exr"),
        ("evaluate points.exr --reference rec709.exr", "points.exr"),
    ] {
        folder.fails(command, 1, &["colour space", "rec709.exr", other]);
    }
}

#[test]
fn an_output_has_the_rate_of_the_run_and_the_samples_of_all_candidates() {
    let (shot, folder) = (Shot::new(1, 2, 8, 8), Folder::new());
    for (seed, count) in ["4", "60"].into_iter().enumerate() {
        let notes = [("cycles.V.samples", count), ("cycles.Other.samples", "7")];
        folder.write(&format!("s{seed}.exr"), vec![noted(part(shot.channels(0, seed, "V.Combined.", RGB)), &notes)]);
        folder.write(
            &format!("a{seed}.exr"),
            vec![noted(part(shot.channels(0, seed, "", RGB)), &[("arnold/AA_samples", "3")])],
        );
    }
    let attributes = |arguments: &str| {
        folder.succeeds(&format!("optimize {arguments} -o o.exr --force"));
        folder.image("o.exr").layer_data.remove(0).attributes
    };
    let of_cycles = attributes("s0.exr s1.exr --fps 23.976");
    assert_eq!(of_cycles.frames_per_second, Some((24_000, 1001)));
    for (name, count) in [("cycles.V.samples", "64"), ("cycles.Other.samples", "7")] {
        assert_eq!(of_cycles.other[&Text::from(name)], AttributeValue::Text(count.into()));
    }
    assert_eq!(attributes("a0.exr a1.exr").frames_per_second, None);
    assert_eq!(folder.json("inspect o.exr")["samples"], serde_json::json!([18]));
}
