//! Synthetic shots, EXR files written and read by the `exr` crate alone, and a folder to run the command in.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use exr::prelude::*;
use ndarray::{Array2, Array4, Array5, ArrayView2, Axis, s};
use rand::{RngExt, SeedableRng};
use serde_json::Value;

pub fn random(seed: u64) -> rand_xoshiro::Xoshiro256PlusPlus {
    rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A smooth pattern with detail at several scales.
pub fn pattern(x: f32, y: f32, channel: usize) -> f32 {
    0.5 + 0.2 * (0.23 * x + channel as f32).sin() * (0.17 * y).cos() + 0.15 * (0.61 * x - 0.47 * y).sin()
}

pub struct Shot {
    /// `[frame, candidate, y, x, channel]`, exact as halves.
    pub candidates: Array5<f32>,
    pub truth: Array4<f32>,
}

impl Shot {
    /// Unbiased candidates of `truth`, with noise that is mostly shared among the channels.
    pub fn of(truth: Array4<f32>, count: usize) -> Self {
        let ((frames, height, width, channels), mut random, mut shared) = (truth.dim(), random(1), 0.0);
        let candidates =
            Array5::from_shape_fn((frames, count, height, width, channels), |(frame, _, y, x, channel)| {
                if channel == 0 {
                    shared = random.random_range(0.1..1.9);
                }
                f16::from_f32(truth[[frame, y, x, channel]] * (shared + random.random_range(-0.1..0.1))).to_f32()
            });
        Self { candidates, truth }
    }

    /// The pattern, drifting.
    pub fn new(frames: usize, count: usize, height: usize, width: usize) -> Self {
        Self::of(
            Array4::from_shape_fn((frames, height, width, 3), |(frame, y, x, c)| {
                pattern(x as f32 + 0.3 * frame as f32, y as f32, c)
            }),
            count,
        )
    }

    pub fn mean(&self) -> Array4<f32> {
        self.candidates.mean_axis(Axis(1)).unwrap()
    }

    pub fn first(&self) -> Array4<f32> {
        self.candidates.index_axis(Axis(1), 0).to_owned()
    }

    /// One candidate's channels, called `prefix` and each of `names`.
    pub fn channels(&self, frame: usize, index: usize, prefix: &str, names: &[&str]) -> Vec<Plane> {
        names
            .iter()
            .enumerate()
            .map(|(c, name)| half(&format!("{prefix}{name}"), self.candidates.slice(s![frame, index, .., .., c])))
            .collect()
    }

    /// All candidates of a frame as layers `cand0`, `cand1`, ...
    pub fn layers(&self, frame: usize) -> Vec<Plane> {
        let (_, count, _, _, channels) = self.candidates.dim();
        (0..count)
            .flat_map(|index| self.channels(frame, index, &format!("cand{index}."), &["R", "G", "B", "A"][..channels]))
            .collect()
    }

    pub fn reference(&self, frame: usize) -> Vec<Plane> {
        ["R", "G", "B"]
            .iter()
            .enumerate()
            .map(|(c, name)| float(name, self.truth.slice(s![frame, .., .., c])))
            .collect()
    }

    /// A folder with `c.####.exr` and `r.####.exr`, from frame 1.
    pub fn saved(&self) -> Folder {
        let folder = Folder::new();
        for frame in 0..self.truth.dim().0 {
            folder.write(&format!("c.{:04}.exr", frame + 1), vec![part(self.layers(frame))]);
            folder.write(&format!("r.{:04}.exr", frame + 1), vec![part(self.reference(frame))]);
        }
        folder
    }
}

/// A channel and its size.
pub type Plane = (AnyChannel<FlatSamples>, (usize, usize));
pub type Part = Layer<AnyChannels<FlatSamples>>;

pub fn plane(name: &str, samples: FlatSamples, (height, width): (usize, usize)) -> Plane {
    (AnyChannel::new(Text::from_slice_unchecked(name.as_bytes()), samples), (width, height))
}

pub fn half(name: &str, values: ArrayView2<'_, f32>) -> Plane {
    plane(name, FlatSamples::F16(values.iter().map(|&value| f16::from_f32(value)).collect()), values.dim())
}

pub fn float(name: &str, values: ArrayView2<'_, f32>) -> Plane {
    plane(name, FlatSamples::F32(values.iter().copied().collect()), values.dim())
}

/// A scanline ZIP part.
pub fn part(planes: Vec<Plane>) -> Part {
    let encoding =
        Encoding { compression: Compression::ZIP16, blocks: Blocks::ScanLines, line_order: LineOrder::Increasing };
    Layer::new(
        planes[0].1,
        LayerAttributes::default(),
        encoding,
        AnyChannels::sort(planes.into_iter().map(|plane| plane.0).collect()),
    )
}

pub fn named(name: &str, planes: Vec<Plane>) -> Part {
    Layer { attributes: LayerAttributes::named(name), ..part(planes) }
}

pub struct Folder(tempfile::TempDir);

/// How a command ended.
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn put(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    pub fn remove(&self, name: &str) {
        std::fs::remove_file(self.path(name)).unwrap();
    }

    /// The names in a folder, hidden ones too; none if it is not there.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(folder)).into_iter().flatten();
        let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn write(&self, name: &str, parts: Vec<Part>) {
        self.write_with(name, ImageAttributes::with_size(parts[0].size), parts);
    }

    pub fn write_with(&self, name: &str, attributes: ImageAttributes, parts: Vec<Part>) {
        let mut bytes = std::io::Cursor::new(Vec::new());
        Image::from_layers(attributes, parts).write().to_buffered(&mut bytes).unwrap();
        self.put(name, bytes.into_inner());
    }

    pub fn image(&self, name: &str) -> FlatImage {
        read()
            .no_deep_data()
            .largest_resolution_level()
            .all_channels()
            .all_layers()
            .all_attributes()
            .pedantic()
            .from_file(self.path(name))
            .unwrap()
    }

    pub fn channels(&self, name: &str) -> BTreeMap<String, Array2<f32>> {
        let part = self.image(name).layer_data.remove(0);
        let values = |samples: &FlatSamples| {
            Array2::from_shape_vec((part.size.1, part.size.0), samples.values_as_f32().collect()).unwrap()
        };
        part.channel_data.list.iter().map(|channel| (channel.name.to_string(), values(&channel.sample_data))).collect()
    }

    /// The R, G and B of every file in a folder, as `[frame, y, x, channel]`.
    pub fn frames(&self, folder: &str) -> Array4<f32> {
        let frames: Vec<_> = self.list(folder).iter().map(|name| self.channels(&format!("{folder}/{name}"))).collect();
        let (height, width) = frames[0]["R"].dim();
        Array4::from_shape_fn((frames.len(), height, width, 3), |(frame, y, x, c)| {
            frames[frame][["R", "G", "B"][c]][[y, x]]
        })
    }

    /// The command, in this folder. Words are parted by spaces, and `~` is a space within one.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_bluepick"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace().map(|word| word.replace('~', " ")));
        command
    }

    pub fn run(&self, arguments: &str) -> Ended {
        ended(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn succeeds(&self, arguments: &str) -> Ended {
        let ended = self.run(arguments);
        assert_eq!(ended.code, Some(0), "{arguments}: {}", ended.stderr);
        ended
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.succeeds(&format!("{arguments} --json")).stdout).unwrap()
    }

    /// Expects this exit status, and each of `words` in the message.
    #[track_caller]
    pub fn fails(&self, arguments: &str, code: i32, words: &[&str]) {
        let Ended { code: found, stderr, .. } = self.run(arguments);
        assert!(
            found == Some(code) && words.iter().all(|word| stderr.contains(word)),
            "{arguments}: {found:?}, {stderr}"
        );
    }
}

pub fn ended(command: &mut Command) -> Ended {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(!stderr.contains("panicked"), "{stderr}");
    Ended { code: output.status.code(), stdout, stderr }
}

pub fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}
