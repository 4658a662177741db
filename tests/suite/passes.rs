//! `--all-passes`, on renders that are split as Cycles splits them.

use std::collections::BTreeMap;

use exr::prelude::AttributeValue;
use ndarray::{Array2, s};
use rand::RngExt;
use serde_json::json;

use crate::support::{Folder, float, part, pattern, random};

const SIZE: (usize, usize) = (24, 40);
/// Left of this column is a near object with ID 1.5, and right of it a far one with ID -7. Each sample hits either.
const EDGE: usize = 20;
/// From this column on, the film is transparent and the sky is in its passes alone.
const FILM: usize = 36;
const RUN: &str = "optimize s*/c.#.exr --all-passes --force -o o/o.#.exr";

type Channels = BTreeMap<String, Array2<f32>>;

/// A dim light with a pattern of its own, which the bright one's noise hides.
fn fill(y: usize, x: usize) -> f32 {
    0.01 * (1.0 + 0.8 * (0.9 * x as f32 + 0.5 * y as f32).sin())
}

fn render(frame: usize, seed: usize) -> Channels {
    let (mut random, mut channels) = (random((2 * frame + seed) as u64), Channels::new());
    for (y, x) in ndarray::indices(SIZE) {
        let is_near = x < EDGE || x == EDGE && random.random_bool(0.5);
        let [solid, sky] = if x < FILM { [1.0, 0.0] } else { [0.0, 0.3] };
        let [diffuse, glossy] = if is_near { [0.8, 0.1] } else { [0.2, 0.6] }.map(|colour| colour * solid);
        let key = [0.5, 0.3].map(|light| light * pattern(x as f32, y as f32, 0) * random.random_range(0.2..1.8));
        let fill = solid * fill(y, x) * random.random_range(0.9..1.1);
        let picture = key[0] * diffuse + key[1] * glossy + fill;
        let mut set = |layer: &str, letters: &str, value: f32| {
            for letter in letters.chars() {
                channels.entry(format!("V.{layer}.{letter}")).or_insert_with(|| Array2::zeros(SIZE))[[y, x]] = value;
            }
        };
        for (layer, value) in [
            ("Combined", picture),
            ("Combined_key", picture - fill),
            ("Combined_fill", fill + sky),
            ("Diffuse Direct", key[0] * solid),
            ("Diffuse Indirect", if solid > 0.0 { fill / diffuse } else { 0.0 }),
            ("Diffuse Color", diffuse),
            ("GlossDir", key[1] * solid),
            ("GlossCol", glossy),
            ("Emission", 0.0),
            ("Environment", sky),
            ("Shadow Catcher", if x >= FILM && y > 12 { random.random_range(0.3..0.7) } else { 1.0 }),
        ] {
            set(layer, "RGB", value);
        }
        set("Combined", "A", solid);
        set("Depth", "Z", if is_near { 2.0 } else { 9.0 });
        set("CryptoObject00", "r", if is_near { 1.5 } else { -7.0 });
        set("CryptoObject00", "g", 1.0);
        set("CryptoObject00", "ba", 0.0);
    }
    channels
}

fn saved(frames: usize) -> Folder {
    let folder = Folder::new();
    for (frame, seed) in ndarray::indices((frames, 2)) {
        let mut layer = part(render(frame, seed).iter().map(|(name, values)| float(name, values.view())).collect());
        for (key, text) in [("name", "V.CryptoObject"), ("manifest", "{\"near\":\"3fc00000\"}")] {
            layer
                .attributes
                .other
                .insert(format!("cryptomatte/1/{key}").as_str().into(), AttributeValue::Text(text.into()));
        }
        folder.write(&format!("s{seed}/c.{frame}.exr"), vec![layer]);
    }
    folder
}

fn greatest(values: ndarray::ArrayView2<'_, f32>) -> f32 {
    assert!(values.iter().all(|value| value.is_finite()));
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

#[test]
fn passes_rebuild_the_picture_and_data_is_never_blended() {
    let folder = saved(3);
    let seeds = [0, 1].map(|seed| render(1, seed));
    for pick in ["blend", "subset", "one"] {
        folder.succeeds(&format!("{RUN} --pick {pick}"));
        let out = folder.channels("o/o.1.exr");
        let names = |channels: &Channels| {
            channels
                .keys()
                .filter(|name| name.len() > 1 && !name.starts_with("V.Combined."))
                .cloned()
                .collect::<Vec<_>>()
        };
        assert_eq!(names(&out), names(&seeds[0]));
        let layer = |name: &str| &out[&format!("V.{name}.G")];
        let lobes = (layer("Diffuse Direct") + layer("Diffuse Indirect")) * layer("Diffuse Color")
            + layer("GlossDir") * layer("GlossCol");
        for sum in [lobes + layer("Emission") + layer("Environment"), layer("Combined_key") + layer("Combined_fill")] {
            let miss = sum - &out["G"];
            assert!(greatest(miss.slice(s![.., ..FILM])) < 1e-5, "{pick}");
            assert!(greatest((miss - 0.3).slice(s![.., FILM + 2..])) < 0.02, "{pick}: the sky was forced out");
        }
        assert_eq!(out["V.Depth.Z"], seeds[0]["V.Depth.Z"]);

        let catcher = layer("Shadow Catcher");
        assert!(greatest((catcher - 1.0).slice(s![.., ..EDGE])) < 1e-3, "{pick}");
        assert!((catcher.slice(s![15.., FILM + 1..]).mean().unwrap() - 0.5).abs() < 0.04, "{pick}");

        // The matte of the near object is its share of the samples that made the pixel, as its colour shows.
        let [first, coverage, second, rest] =
            ["r", "g", "b", "a"].map(|letter| &out[&format!("V.CryptoObject00.{letter}")]);
        let matte = first.mapv(|id| f32::from(id == 1.5)) * coverage + second.mapv(|id| f32::from(id == 1.5)) * rest;
        assert!(greatest((0.2 + 0.6 * &matte - layer("Diffuse Color")).slice(s![.., ..FILM])) < 1e-6, "{pick}");
        assert!(pick != "blend" || matte.column(EDGE).iter().any(|&share| share == 0.5));
        assert!(
            folder.image("o/o.1.exr").layer_data[0].attributes.other.contains_key(b"cryptomatte/1/manifest".as_slice())
        );
    }
}

#[test]
fn a_dim_light_group_is_cleaned_for_its_own_noise() {
    let folder = saved(3);
    let truth = Array2::from_shape_fn(SIZE, |(y, x)| fill(y, x));
    let error = |group: &Array2<f32>| (group - &truth).slice(s![.., ..FILM - 4]).pow2().mean().unwrap();
    let [own, followed] = [RUN.to_owned(), RUN.replace("--all-passes", "--follow Combined_*")].map(|run| {
        folder.succeeds(&format!("{run} --pick blend"));
        error(&folder.channels("o/o.1.exr")["V.Combined_fill.G"])
    });
    let plain = error(&((&render(1, 0)["V.Combined_fill.G"] + &render(1, 1)["V.Combined_fill.G"]) / 2.0));
    assert!(own < plain && own < 0.25 * followed, "{own}, {plain} in the mean and {followed} if it is followed");
}

#[test]
fn all_passes_come_out_alike_in_chunks_and_keep_their_share_of_noise() {
    let folder = saved(3);
    folder.succeeds(&format!("{RUN} --pick blend"));
    let whole = folder.bytes("o/o.1.exr");
    let clean = folder.channels("o/o.1.exr");
    folder.succeeds(&format!("{RUN} --pick blend --frames 1"));
    assert!(folder.bytes("o/o.1.exr") == whole);

    folder.succeeds(&format!("{RUN} --pick blend --frames 1 --keep-noise 0.25 --report page.html"));
    let grainy = folder.channels("o/o.1.exr");
    for name in ["V.Combined_key.B", "V.Combined_fill.R"] {
        let expected = 0.75 * &clean[name] + 0.125 * (&render(1, 0)[name] + &render(1, 1)[name]);
        assert!(greatest((expected - &grainy[name]).view()) < 1e-5, "{name}");
    }
}

#[test]
fn inspect_says_what_each_layer_gets() {
    let expected = json!({
        "V.Combined_key": "light", "V.Combined_fill": "copied", "V.Emission": "light", "V.Environment": "light",
        "V.Diffuse Direct": "lobe", "V.Diffuse Indirect": "lobe", "V.GlossDir": "lobe", "V.Diffuse Color": "mean",
        "V.GlossCol": "mean", "V.Shadow Catcher": "ratio", "V.Depth": "copied", "V.CryptoObject00": "merged",
    });
    assert_eq!(saved(1).json("inspect s*/c.#.exr --all-passes --keep Combined_fill")["treatments"], expected);
}
