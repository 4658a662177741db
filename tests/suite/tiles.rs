//! Making, storing and looking up tiles.

use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};

use bluepick::files::Existing;
use bluepick::tiles::{Domain, FileOptions, Job, Options, Shape, Tile, make, optimize};
use bluepick::{Error, Model, Monitor, Progress, Temporal};
use ndarray::Array5;
use rand::RngExt;

use crate::support::{Folder, ended, random};

/// White noise, of shape `[frame, y, x, sample, dimension]`.
pub fn noise(shape: [usize; 5]) -> Tile {
    let mut random = random(3);
    Tile::from_array(Array5::from_shape_simple_fn(shape, || random.random()).view()).unwrap()
}

fn small(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::new(Shape::new(16, 19, 8));
    options.steps = Some(500);
    change(&mut options);
    options
}

#[test]
fn white_noise_scores_one() {
    let score = noise([8, 48, 48, 2, 3]).score(&Model::default()).unwrap();
    assert!(
        [score.step, score.smooth, score.step_in_pairs].iter().all(|ratio| (ratio - 1.0).abs() < 0.15),
        "{score:?}"
    );
    assert!(score.marginal_gap > 1e-3);
}

#[test]
fn every_kind_of_tile_beats_white_noise_with_uniform_marginals() {
    for (options, limit) in [
        (small(|_| ()), 0.11),
        (small(|o| o.shape.dims = 1), 0.06),
        (small(|o| o.shape.dims = 10), 0.6),
        (small(|o| o.shape.spp = 4), 0.08),
        (small(|o| o.domain = Domain::Toroidal), 0.25),
        (small(|o| o.model.taa = Some(0.2)), 0.09),
        (small(|o| o.model.temporal = Temporal::Gaussian), 0.09),
        (small(|o| o.model.temporal = Temporal::None), 0.25),
        (small(|o| (o.model.temporal, o.model.taa) = (Temporal::None, Some(0.2))), 0.12),
    ] {
        let score = optimize(&options, None, &()).unwrap().score(&options.model).unwrap();
        assert!(score.step < limit && score.marginal_gap < 1e-6, "{options:?}: {score:?}");
    }
}

#[test]
fn a_shift_costs_a_toroidal_tile_nothing() {
    let loss = |domain| {
        let tile = optimize(&small(|o| o.domain = domain), None, &()).unwrap();
        let shifted = Tile::from_array(tile.to_array().mapv(|value| (value + 0.43).fract()).view()).unwrap();
        shifted.score(&Model::default()).unwrap().step / tile.score(&Model::default()).unwrap().step
    };
    assert!(loss(Domain::Toroidal) < 1.1 && loss(Domain::Plain) > 1.5);
}

#[test]
fn the_built_in_tiles_are_good() {
    for (dims, limit) in [(2, 0.085), (10, 0.5)] {
        let score = Tile::builtin(dims).unwrap().score(&Model::default()).unwrap();
        assert!(score.step < limit && score.marginal_gap < 1e-6, "{score:?}");
    }
}

#[test]
fn a_tile_is_the_same_on_any_threads_and_instructions() {
    let folder = Folder::new();
    let run = |threads: usize, simd: &str| {
        let mut command = folder.command(&format!(
            "tile --size 9x37x8 --dims 3 --steps 40 --batch 333 --threads {threads} --force -o t.npy"
        ));
        assert_eq!(ended(command.env("BLUEPICK_SIMD", simd)).code, Some(0));
        folder.bytes("t.npy")
    };
    assert!(run(1, "") == run(3, "") && run(1, "") == run(2, "portable"));
}

pub struct StopAt(pub u64, pub AtomicU64);

impl Monitor for StopAt {
    fn progress(&self, progress: Progress<'_>) {
        self.1.store(progress.done, Ordering::Relaxed);
    }

    fn cancelled(&self) -> bool {
        self.1.load(Ordering::Relaxed) >= self.0
    }
}

#[test]
fn a_resumed_descent_gives_the_same_tile_and_checks_its_checkpoint() {
    const SAME: &str = "tile --size 16x19x8 --steps 500 -o t.npy";
    let (folder, options) = (Folder::new(), small(|_| ()));
    let mut job = Job::new(options.clone(), folder.path("t.npy"));
    assert!(matches!(make(&job, &StopAt(123, AtomicU64::new(0))), Err(Error::Cancelled)));
    folder.fails(SAME, 1, &["t.npy.checkpoint", "--resume"]);
    folder.fails(&format!("{SAME} --resume --taa 0.2"), 1, &["t.npy.checkpoint", "other settings", "taa"]);
    let whole = folder.bytes("t.npy.checkpoint");
    folder.put("t.npy.checkpoint", &whole[..whole.len() - 9]);
    folder.fails(&format!("{SAME} --resume"), 1, &["t.npy.checkpoint", "damaged"]);
    folder.put("t.npy.checkpoint", whole);
    job.existing = Existing::Resume;
    assert_eq!(make(&job, &()).unwrap().resumed_at, 123);
    assert!(Tile::read(&job.output, &job.file).unwrap() == optimize(&options, None, &()).unwrap());
    assert_eq!(folder.list(""), ["t.npy"]);
}

#[test]
fn a_starting_tile_is_refined_and_never_overwritten() {
    let folder = Folder::new();
    let step = |arguments: &str| folder.json(&format!("tile {arguments}"))["step"].as_f64().unwrap();
    let first = step("--size 16x16x8 --steps 150 -o a.npy");
    assert!(step("--init a.npy --steps 150 --seed 1 -o b.npy") < first);
    assert_eq!(step("--init a.npy --steps 0 -o a.exr"), first);
    folder.fails("tile --init a.npy --force -o a.npy", 1, &["never overwritten"]);
    folder.fails("tile --init a.npy --dims 4 -o c.npy", 2, &["2D", "4D"]);
    folder.fails("tile --size 6x32x4 -o c.npy", 2, &["smaller than the 7x7x8 kernel"]);
    folder.fails("tile --size 16x16x8 --dims 17 -o c.npy", 2, &["16"]);
    folder.fails("tile --size 16x16x8 -o c.txt", 2, &[".npy"]);
}

#[test]
fn every_format_reads_back() {
    for (spp, dims) in [(1, 1), (1, 2), (1, 3), (2, 2), (1, 10), (3, 5)] {
        let (tile, folder, mut options) = (noise([3, 5, 4, spp, dims]), Folder::new(), FileOptions::default());
        for (name, bits) in [
            ("t.npy", 32),
            ("t.exr", 32),
            ("e/t.##.exr", 32),
            ("t.dat", 32),
            ("t.png", 16),
            ("p/t_%d.png", 16),
            ("u.png", 8),
        ] {
            let is_bare = name == "t.dat";
            (options.size, options.spp, options.eight_bit) =
                (is_bare.then_some([4, 5, 3]), is_bare.then_some(spp), bits == 8);
            tile.write(folder.path(name), &options).unwrap();
            let back = Tile::read(folder.path(name), &options).unwrap();
            assert_eq!(back.shape(), tile.shape());
            assert!(
                (back.to_array() - tile.to_array()).iter().all(|miss| miss.abs() <= 0.5_f32.powi(bits + 1)),
                "{name}"
            );
        }
        folder.remove("p/t_2.png");
        folder.fails("evaluate --tile p", 1, &["all of its frames"]);
    }
}

#[test]
fn a_dat_file_goes_by_frame_then_x_then_y() {
    let (folder, mut options) = (Folder::new(), FileOptions::default());
    folder.put("t.dat", (0..12).map(|line| format!("{}\t0.5\r\n", line as f32 / 16.0)).collect::<String>());
    options.size = Some([2, 3, 2]);
    let tile = Tile::read(folder.path("t.dat"), &options).unwrap();
    assert_eq!(
        [(0, 1, 0), (1, 0, 0), (0, 0, 1)].map(|(x, y, frame)| 16.0 * tile.sample(x, y, frame, 0, 0)),
        [1.0, 3.0, 6.0]
    );
    folder.fails("evaluate --tile t.dat", 1, &["t.dat", "--size"]);
    folder.fails("evaluate --tile t.dat --size 2x2x2", 1, &["12 samples", "has 8"]);
}

#[test]
fn published_images_load_without_their_padding() {
    let folder = Folder::new();
    let save = |name: &str, height: u32, pixel: &dyn Fn(u8) -> [u8; 4]| {
        let mut encoder = png::Encoder::new(std::fs::File::create(folder.path(name)).unwrap(), 4, height);
        encoder.set_color(png::ColorType::Rgba);
        encoder
            .write_header()
            .unwrap()
            .write_image_data(&(0..4 * height as u8).flat_map(pixel).collect::<Vec<_>>())
            .unwrap();
    };
    (0..12).for_each(|frame| save(&format!("vec2_{frame}.png"), 4, &|at| [at, 20 * frame + at % 3, 0, 255]));
    save("grey.png", 12, &|at| [at, at, at, 255]);
    let read = |name: &str| Tile::read(folder.path(name), &FileOptions::default()).unwrap();
    assert_eq!(
        (read("vec2_#.png").shape(), read("vec2_*.png").sample(0, 0, 10, 0, 1)),
        (Shape::new(4, 4, 12), 200.5 / 256.0)
    );
    assert_eq!(read("grey.png").shape().to_string(), "4x4x3, 1D, 1 spp");
}

#[test]
fn the_c_header_looks_up_what_the_library_does() {
    let (tile, folder) = (noise([3, 5, 4, 2, 3]), Folder::new());
    tile.write(folder.path("2 tile.h"), &FileOptions::default()).unwrap();
    let program = r#"#include <stdio.h>
        #include "2 tile.h"
        int main(void) {
            for (unsigned i = 0; i < 500; i++) printf("%.9g\n", tile_2_tile_sample(i * 7, i * 3 + i / 11, i / 2, i % 5, i % 8));
            return 0;
        }"#;
    folder.put("main.c", program);
    let compiled = ended(
        Command::new("cc").current_dir(folder.path("")).args(["-std=c99", "-Wall", "-Werror", "main.c", "-o", "main"]),
    );
    assert_eq!(compiled.code, Some(0), "{}", compiled.stderr);
    let found: Vec<f32> =
        ended(&mut Command::new(folder.path("main"))).stdout.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(found, (0..500).map(|i| tile.sample(i * 7, i * 3 + i / 11, i / 2, i % 5, i % 8)).collect::<Vec<_>>());
}
