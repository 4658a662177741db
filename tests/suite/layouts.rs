//! Files as renderers write them.

use bluepick::{Options, Pick};
use exr::meta::attribute::{Chromaticities, TimeCode};
use exr::prelude::*;
use ndarray::{Array2, Array4, s};

use crate::picking::options;
use crate::support::{Folder, Part, Shot, float, half, named, part, plane};

const RGB: &[&str] = &["R", "G", "B"];

fn shot() -> Shot {
    Shot::new(3, 11, 21, 37)
}

/// What the command makes of the files that `write` saves for each frame.
fn picks(arguments: &str, write: impl Fn(&Folder, usize)) -> Array4<f32> {
    let folder = Folder::new();
    (0..3).for_each(|frame| write(&folder, frame));
    folder.succeeds(&format!("optimize {arguments} --pick one -o o/o.####.exr"));
    folder.frames("o")
}

/// Single picks are exact in every sample type.
fn single() -> Options {
    options(|o| o.pick = Pick::One)
}

fn plain(shot: &Shot) -> Array4<f32> {
    bluepick::optimize(shot.candidates.view(), None, &single()).unwrap()
}

fn in_one_file(parts: impl Fn(usize) -> Vec<Part>) -> Array4<f32> {
    picks("c.#.exr", |folder, frame| folder.write(&format!("c.{frame}.exr"), parts(frame)))
}

#[test]
fn codecs_tiles_and_line_order_make_no_difference() {
    let shot = shot();
    let codecs = [
        Compression::Uncompressed,
        Compression::RLE,
        Compression::ZIP1,
        Compression::ZIP16,
        Compression::PIZ,
        Compression::PXR24,
    ];
    let layouts = [
        (Blocks::ScanLines, LineOrder::Decreasing),
        (Blocks::Tiles(Vec2(16, 5)), LineOrder::Increasing),
        (Blocks::Tiles(Vec2(64, 64)), LineOrder::Decreasing),
    ];
    for (compression, (blocks, line_order)) in
        codecs.into_iter().flat_map(|codec| layouts.map(|layout| (codec, layout)))
    {
        let encoding = Encoding { compression, blocks, line_order };
        assert!(
            in_one_file(|frame| vec![Layer { encoding, ..part(shot.layers(frame)) }]) == plain(&shot),
            "{encoding:?}"
        );
    }
}

#[test]
fn names_parts_types_and_other_channels_make_no_difference() {
    let (shot, far) = (shot(), Array2::from_elem((21, 37), 1e10));
    let all = |frame, prefix: fn(usize) -> String, names: &[&str]| {
        (0..11).flat_map(|index| shot.channels(frame, index, &prefix(index), names)).collect::<Vec<_>>()
    };
    let mixed = |frame| {
        let channel = |(index, c): (usize, usize)| if index == 4 { float } else { half }(&format!("c{index}.{}", RGB[c]), shot.candidates.slice(s![frame, index, .., .., c]));
        vec![part(ndarray::indices((11, 3)).into_iter().map(channel).collect())]
    };
    let extras = [
        "Z",
        "P.X",
        "P.Y",
        "CryptoObject00.R",
        "CryptoObject00.G",
        "CryptoObject00.B",
        "CryptoObject01.R",
        "CryptoObject01.G",
        "CryptoObject01.B",
    ];
    let forms: [&dyn Fn(usize) -> Vec<Part>; 5] = [
        &|frame| vec![part(all(frame, |index| format!("候補{index:02}."), &["red", "green", "blue"]))],
        &|frame| vec![part(all(frame, |index| format!("ViewLayer.{index:03}.Combined."), &["r", "g", "b"]))],
        &|frame| {
            (0..11)
                .map(|at| (at + frame) % 11)
                .map(|index| named(&format!("seed{index}"), shot.channels(frame, index, "", RGB)))
                .collect()
        },
        &|frame| vec![part(shot.layers(frame).into_iter().chain(extras.map(|name| float(name, far.view()))).collect())],
        &mixed,
    ];
    for (index, form) in forms.into_iter().enumerate() {
        assert!(in_one_file(form) == plain(&shot), "form {index}");
    }
}

#[test]
fn patterns_folders_and_wildcards_find_the_same_frames() {
    let shot = shot();
    let name = |frame: usize| format!("plan été/v2 shot.{:04}.EXR", frame + 999);
    for arguments in [
        "plan~été/v2~shot.####.EXR",
        "plan~été/v2~shot.@@@@.EXR",
        "plan~été",
        "plan*/v2~shot.%04d.EXR",
        "plan~été/*.EXR",
    ] {
        assert!(
            picks(arguments, |folder, frame| folder.write(&name(frame), vec![part(shot.layers(frame))]))
                == plain(&shot),
            "{arguments}"
        );
    }
    let each = |name: fn(usize, usize) -> String| {
        let shot = &shot;
        move |folder: &Folder, frame| {
            (0..11)
                .for_each(|index| folder.write(&name(index, frame), vec![part(shot.channels(frame, index, "", RGB))]))
        }
    };
    let in_folders = each(|index, frame| format!("seed{index}/c_{}.exr", frame + 9));
    // A shell expands `*` in the order of the alphabet.
    let expanded = [0, 1, 10, 2, 3, 4, 5, 6, 7, 8, 9].map(|index| format!("seed{index}")).join(" ");
    assert!(picks("seed*/c_#.exr", in_folders) == plain(&shot) && picks(&expanded, in_folders) == plain(&shot));
    assert!(picks("s*_v2.$F2.exr", each(|index, frame| format!("s{index}_v2.{frame:02}.exr"))) == plain(&shot));

    let folder = Folder::new();
    (0..3).for_each(|frame| folder.write(&format!("c.{:04}.exr", frame as i32 - 1), vec![part(shot.layers(frame))]));
    folder.succeeds("optimize c.####.exr --frames -1-0 -o o/o.####.exr");
    folder.succeeds("optimize c.0001.exr -o o/single.exr");
    assert_eq!(folder.list("o"), ["o.-001.exr", "o.0000.exr", "single.exr"]);
}

#[test]
fn luminance_alone_comes_out_grey() {
    let shot = shot();
    let frames = in_one_file(|frame| {
        vec![part((0..11).flat_map(|index| shot.channels(frame, index, &format!("c{index}."), &["Y"])).collect())]
    });
    assert_eq!(frames.slice(s![.., .., .., 0]), frames.slice(s![.., .., .., 2]));
    assert!(shot.candidates.slice(s![1, .., 5, 6, 0]).iter().any(|&value| value == frames[[1, 5, 6, 1]]));
}

#[test]
fn windows_metadata_and_kept_channels_reach_the_output() {
    let (shot, folder) = (shot(), Folder::new());
    let mut shared = ImageAttributes::with_size((29, 17));
    let corner = Vec2(0.3, 0.6);
    (shared.pixel_aspect, shared.chromaticities) =
        (2.0, Some(Chromaticities { red: corner, green: corner, blue: corner, white: corner }));
    shared.time_code = Some(TimeCode { hours: 1, frame: 7, ..TimeCode::default() });
    let long = "a layer whose name is longer than the old limit.id";
    let ids = FlatSamples::U32((0..21 * 37).map(|at| u32::MAX - at).collect());
    for frame in 0..3 {
        let mut layers = part(shot.layers(frame).into_iter().chain([plane(long, ids.clone(), (21, 37))]).collect());
        layers.attributes.layer_position = Vec2(-4, -2);
        layers.attributes.other.extend(
            (0..9).map(|at| (Text::from(format!("studio:{at}").as_str()), AttributeValue::I32(at + frame as i32))),
        );
        folder.write_with(&format!("c.{frame}.exr"), shared.clone(), vec![layers]);
    }
    folder.succeeds("optimize c.#.exr --pick one --keep a~layer* -o o/o.#.exr");
    let (image, bytes) = (folder.image("o/o.2.exr"), folder.bytes("o/o.2.exr"));
    let written = &image.layer_data[0];
    assert_eq!((&image.attributes, written.attributes.layer_position), (&shared, Vec2(-4, -2)));
    assert_eq!(written.attributes.other[b"studio:5".as_slice()], AttributeValue::I32(7));
    assert!(matches!(written.channel_data.list[0].sample_data, FlatSamples::F16(_)));
    assert_eq!(
        (written.channel_data.list[3].name.to_string().as_str(), &written.channel_data.list[3].sample_data),
        (long, &ids)
    );
    assert!(folder.frames("o") == plain(&shot));
    folder.succeeds("optimize c.#.exr --pick one --keep a~layer* -o o/o.#.exr --force");
    assert!(folder.bytes("o/o.2.exr") == bytes);
    folder.fails("optimize c.#.exr --keep nothing -o p/o.#.exr", 1, &["c.0.exr", "--keep"]);
}

#[test]
fn cropped_frames_are_aligned_by_position() {
    let (mut shot, cropped) = (Shot::new(4, 5, 40, 44), Folder::new());
    let window = |frame: usize, index: usize| (3 * frame..31 + 3 * frame, 9 - 3 * frame + index % 2..44 - frame);
    for (frame, index) in ndarray::indices((4, 5)) {
        let (rows, columns) = window(frame, index);
        let kept = shot.candidates.slice(s![frame, index, rows.clone(), columns.clone(), ..]).to_owned();
        shot.candidates.slice_mut(s![frame, index, .., .., ..]).fill(0.0);
        shot.candidates.slice_mut(s![frame, index, rows.clone(), columns.clone(), ..]).assign(&kept);
        let mut layer = part((0..3).map(|c| half(RGB[c], kept.slice(s![.., .., c]))).collect());
        layer.attributes.layer_position = Vec2(columns.start as i32, rows.start as i32);
        cropped.write_with(&format!("s{index}/c.{frame}.exr"), ImageAttributes::with_size((44, 40)), vec![layer]);
    }
    // A given guide counts as black outside the frame's window, as the candidates do.
    let mut guide = Array4::zeros(shot.truth.dim());
    for frame in 0..4 {
        let (rows, columns) = window(frame, 0);
        let inside = s![frame, rows, columns, ..];
        guide.slice_mut(inside).assign(&shot.truth.slice(inside));
        cropped.write(&format!("g.{frame}.exr"), vec![part(shot.reference(frame))]);
    }
    cropped.succeeds("optimize s*/c.#.exr --pick one --guide g.#.exr -o o/o.#.exr");
    let whole = bluepick::optimize(shot.candidates.view(), Some(guide.view()), &single()).unwrap();
    for frame in 0..4 {
        let (name, (rows, columns)) = (format!("o/o.{frame}.exr"), window(frame, 0));
        assert_eq!(
            cropped.image(&name).layer_data[0].attributes.layer_position,
            Vec2(columns.start as i32, rows.start as i32)
        );
        assert_eq!(cropped.channels(&name)["G"], whole.slice(s![frame, rows, columns, 1]));
    }
}

#[test]
fn alpha_keeps_its_type_and_large_halves_do_not_overflow() {
    let (folder, mut shot) = (Folder::new(), Shot::of(Array4::from_elem((1, 5, 9, 4), 0.3), 4));
    shot.candidates.slice_mut(s![.., .., 0, .., ..3]).fill(65504.0);
    shot.candidates.slice_mut(s![.., .., 4, .., ..3]).fill(-2.0);
    let alpha = Array2::from_elem((5, 9), 0.123_456_79);
    folder.write("own.exr", vec![part(shot.layers(0))]);
    folder.write(
        "shared.exr",
        vec![part(
            (0..4)
                .flat_map(|index| shot.channels(0, index, &format!("c{index}."), RGB))
                .chain([float("A", alpha.view())])
                .collect(),
        )],
    );
    folder.succeeds("optimize own.exr --pick subset -o a.exr");
    let subset = folder.channels("a.exr");
    assert_eq!((subset["R"][[0, 3]], subset["B"][[4, 3]], subset.len()), (65504.0, -2.0, 4));
    folder.succeeds("optimize shared.exr -o b.exr");
    assert_eq!(folder.channels("b.exr")["A"], alpha);
}

#[test]
fn a_negative_zero_is_picked_bit_for_bit() {
    let mut shot = Shot::of(Array4::zeros((1, 2, 2, 3)), 2);
    shot.candidates.fill(-0.0);
    let folder = shot.saved();
    folder.succeeds("optimize c.####.exr --reference r.####.exr -o o/o.#.exr");
    assert!(folder.frames("o").iter().all(|value| value.to_bits() == (-0.0_f32).to_bits()));
}

#[test]
fn passes_can_be_named_or_ignored() {
    let folder = Folder::new();
    folder.succeeds("render terrace --size 48x32 --frames 3 --candidates 3 -o c/c.#.exr");
    let run = |flags: &str| {
        folder.succeeds(&format!("optimize c -o o/o.#.exr --force {flags}"));
        folder.frames("o")
    };
    let usual = run("");
    assert!(usual == run("--albedo alb* --normal normal --depth depth --vector vector"));
    assert!(["albedo", "normal", "depth", "vector"].iter().all(|pass| usual != run(&format!("--{pass} none"))));
    folder.fails("optimize c -o p/o.#.exr --albedo diffuse", 1, &["'diffuse'", "--albedo"]);
}

#[test]
fn doubtful_input_gets_one_warning() {
    let warnings = |shot: &Shot, compression| {
        let folder = Folder::new();
        for frame in 0..3 {
            let mut layers = part(shot.layers(frame));
            layers.encoding.compression = compression;
            folder.write(&format!("c.{frame}.exr"), vec![layers]);
        }
        folder.succeeds("optimize c.#.exr -q -o o/o.#.exr").stderr
    };
    let check = |change: fn(&mut Shot), compression, expected: &str| {
        let mut shot = shot();
        change(&mut shot);
        let said = warnings(&shot, compression);
        assert!(said.lines().count() == 1 && said.contains(expected), "{said}");
    };
    assert_eq!(warnings(&shot(), Compression::ZIP16), "");
    check(|_| (), Compression::B44, "lossy");
    check(
        |shot| shot.candidates.slice_mut(s![.., 2, 4, 5..7, 1]).fill(f32::NAN),
        Compression::ZIP16,
        "6 candidate values",
    );
    check(
        |shot| {
            let copy = shot.candidates.slice(s![.., 3, .., .., ..]).to_owned();
            shot.candidates.slice_mut(s![.., 7, .., .., ..]).assign(&copy)
        },
        Compression::ZIP16,
        "candidates 3 and 7",
    );
    check(|shot| shot.candidates.fill(0.5), Compression::ZIP16, "all candidates");
    check(
        |shot| {
            let copy = shot.candidates.slice(s![0..1, .., .., .., ..]).to_owned();
            shot.candidates.assign(&copy)
        },
        Compression::ZIP16,
        "repeats",
    );
}

#[test]
fn halves_saved_as_floats_give_the_same_means_and_true_floats_keep_their_precision() {
    let shot = shot();
    let made = |pick: &str, scale: Option<f32>| {
        let folder = Folder::new();
        let channel = |(index, c): (usize, usize)| {
            let (name, values) = (format!("c{index}.{}", RGB[c]), shot.candidates.slice(s![0, index, .., .., c]));
            scale.map_or_else(|| half(&name, values), |scale| float(&name, (&values * scale).view()))
        };
        folder.write("c.exr", vec![part(ndarray::indices((11, 3)).into_iter().map(channel).collect())]);
        folder.succeeds(&format!("optimize c.exr --pick {pick} -o o/o.exr"));
        folder.frames("o")
    };
    for pick in ["subset", "blend"] {
        assert_eq!(made(pick, Some(1.0)), made(pick, None));
        for scale in [1.1, 0.5_f32.powi(20), 2_f32.powi(20)] {
            assert!(made(pick, Some(scale)).iter().any(|&value| value.to_bits() & 0xff != 0), "{pick}, {scale}");
        }
    }
}

#[test]
fn outputs_take_any_compression_and_data_stays_lossless() {
    let (shot, folder) = (Shot::new(1, 2, 40, 37), Folder::new());
    let positions = shot.truth.slice(s![0, .., .., 0]);
    folder.write(
        "c.exr",
        vec![part([shot.layers(0), ["P.R", "P.G", "P.B"].map(|name| float(name, positions)).to_vec()].concat())],
    );
    let run = |codec: &str| format!("optimize c.exr --pick blend --keep P --compression {codec} -o {codec}.exr");
    folder.succeeds(&run("zip"));
    let expected = &folder.channels("zip.exr")["G"];
    for (codec, stored, most) in [
        ("zips", Compression::ZIP1, 0.0),
        ("piz", Compression::PIZ, 0.0),
        ("none", Compression::Uncompressed, 0.0),
        ("pxr24", Compression::PXR24, 0.0),
        ("dwaa", Compression::DWAA(None), 0.03),
    ] {
        folder.succeeds(&run(codec));
        let parts = folder.image(&format!("{codec}.exr")).layer_data;
        assert_eq!(parts[0].encoding.compression.to_string(), stored.to_string());
        let miss = &folder.channels(&format!("{codec}.exr"))["G"] - expected;
        assert!(miss.iter().all(|miss| miss.abs() <= most), "{codec}");
        let kept = parts.last().unwrap().channel_data.list.iter().find(|channel| channel.name == *"P.G").unwrap();
        assert!(kept.sample_data.values_as_f32().eq(positions.iter().copied()), "{codec}");
        assert_eq!(folder.json(&format!("{} --resume", run(codec)))["kept"], 1);
    }
}
